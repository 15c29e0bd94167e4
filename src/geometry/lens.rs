//! Lens distortion, in OpenCV's two models.

use super::{GeometryError, Vector3, solve};

/// The most iterations with which a distortion is inverted.
const ITERATIONS: usize = 20;

/// A lens's distortion, with OpenCV's coefficients in OpenCV's order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Distortion {
    /// A pinhole camera.
    #[default]
    None,
    /// The rational model of `cv::calibrateCamera`: k1, k2, p1, p2, k3, k4, k5 and k6.
    Rational([f64; 8]),
    /// The equidistant model of `cv::fisheye`: k1, k2, k3 and k4.
    Fisheye([f64; 4]),
}

impl Distortion {
    /// The rational model with up to eight `coefficients`. Those that are left out are 0.
    pub fn rational(coefficients: &[f64]) -> Result<Self, GeometryError> {
        let all = padded(coefficients)?;
        Ok(if all == [0.0; 8] { Self::None } else { Self::Rational(all) })
    }

    /// The fisheye model with up to four `coefficients`. Those that are left out are 0.
    pub fn fisheye(coefficients: &[f64]) -> Result<Self, GeometryError> {
        padded(coefficients).map(Self::Fisheye)
    }

    /// The rational model that is closest to another radial one, unless it is off by more than `tolerance` somewhere.
    /// `undistort` takes each radius up to `max_radius` to what it would be without the lens. All are in focal lengths.
    pub(crate) fn fit(undistort: impl Fn(f64) -> f64, max_radius: f64, tolerance: f64) -> Option<Self> {
        const SAMPLES: usize = 64;
        /// Keeps the normal equations solvable for a lens with almost no distortion.
        const RIDGE: f64 = 1e-11;
        let radii =
            (1..=SAMPLES).map(|step| max_radius * step as f64 / SAMPLES as f64).map(|seen| (undistort(seen), seen));
        let (mut normal, mut right): ([[f64; 4]; 4], _) =
            (std::array::from_fn(|i| std::array::from_fn(|j| RIDGE * f64::from(i == j))), [0.0; 4]);
        for (ideal, seen) in radii.clone() {
            // seen · (1 + k4·r² + k5·r⁴) = r · (1 + k1·r² + k2·r⁴) is linear in the coefficients.
            let r2 = ideal * ideal;
            let terms = [ideal * r2, ideal * r2 * r2, -seen * r2, -seen * r2 * r2];
            for ((sums, right), factor) in normal.iter_mut().zip(&mut right).zip(terms) {
                sums.iter_mut().zip(terms).for_each(|(sum, other)| *sum += factor * other);
                *right += factor * (seen - ideal);
            }
        }
        let [k1, k2, k4, k5] = solve(normal, right)?;
        let fitted = Self::rational(&[k1, k2, 0.0, 0.0, 0.0, k4, k5]).ok()?;
        radii
            .into_iter()
            .all(|(ideal, seen)| (fitted.apply([ideal, 0.0, 1.0])[0] - seen).abs() <= tolerance)
            .then_some(fitted)
    }

    /// The model's coefficients.
    pub fn coefficients(&self) -> &[f64] {
        match self {
            Self::None => &[],
            Self::Rational(coefficients) => coefficients,
            Self::Fisheye(coefficients) => coefficients,
        }
    }

    /// Where a point in camera coordinates is seen, in focal lengths from the principal point.
    pub(super) fn apply(&self, [x, y, z]: Vector3) -> [f64; 2] {
        match *self {
            Self::None => [x / z, y / z],
            Self::Rational([k1, k2, p1, p2, k3, k4, k5, k6]) => {
                let (x, y) = (x / z, y / z);
                let r2 = x * x + y * y;
                let radial = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)));
                [
                    x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
                    y * radial + p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
                ]
            }
            Self::Fisheye([k1, k2, k3, k4]) => {
                let radius = libm::hypot(x, y).max(f64::MIN_POSITIVE);
                let angle = libm::atan2(radius, z);
                let a2 = angle * angle;
                let distorted = angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))));
                [x / radius * distorted, y / radius * distorted]
            }
        }
    }

    /// The point at depth 1 that [`apply`](Self::apply) puts at `seen`, by Newton's method.
    pub(super) fn invert(&self, seen: [f64; 2]) -> [f64; 2] {
        const STEP: f64 = 1e-6;
        let mut point = seen;
        for _ in (0..ITERATIONS).filter(|_| *self != Self::None) {
            let at = |right: f64, down: f64| self.apply([point[0] + right, point[1] + down, 1.0]);
            let here = at(0.0, 0.0);
            let [[a, c], [b, d]] = [at(STEP, 0.0), at(0.0, STEP)].map(|to| [0, 1].map(|i| (to[i] - here[i]) / STEP));
            let (error, determinant) = ([seen[0] - here[0], seen[1] - here[1]], a * d - b * c);
            // Beyond the radius at which the model folds back, there is no such point.
            if determinant < 1e-9 || libm::hypot(error[0], error[1]) < 1e-12 {
                break;
            }
            point[0] += (d * error[0] - b * error[1]) / determinant;
            point[1] += (a * error[1] - c * error[0]) / determinant;
        }
        point
    }

    /// Returns this lens's distortion for a camera that `turn` has rotated about its optical axis.
    pub(super) fn turned(self, turn: impl Fn(Vector3) -> Vector3) -> Self {
        let Self::Rational(mut coefficients) = self else { return self };
        // The tangential coefficients (p2, p1) turn like a vector.
        [coefficients[3], coefficients[2], _] = turn([coefficients[3], coefficients[2], 0.0]);
        Self::Rational(coefficients)
    }
}

fn padded<const COUNT: usize>(coefficients: &[f64]) -> Result<[f64; COUNT], GeometryError> {
    if !coefficients.iter().all(|value| value.is_finite()) {
        return Err(GeometryError::NotFinite("distortion"));
    } else if coefficients.iter().skip(COUNT).any(|&value| value != 0.0) {
        return Err(GeometryError::TooManyCoefficients(COUNT));
    }
    Ok(std::array::from_fn(|index| coefficients.get(index).copied().unwrap_or(0.0)))
}
