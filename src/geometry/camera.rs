//! The camera model, and the quantisation of depth.

use super::Distortion;
use crate::error::Error;
use crate::picture::{PixelMap, Size};

/// A point or a direction.
pub type Vector3 = [f64; 3];
/// A 3x3 matrix in row-major order.
pub type Matrix3 = [Vector3; 3];

/// Why the given numbers are not a valid camera or depth range.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GeometryError {
    /// An entry is infinite or NaN.
    #[error("`{0}` holds a value that is not a finite number")]
    NotFinite(&'static str),
    /// The intrinsic matrix K is singular.
    #[error("`k` is singular: its focal lengths must not be 0")]
    SingularIntrinsics,
    /// K is not upper triangular with a 1 in its last corner.
    #[error("`k` must have the form [[fx, s, cx], [0, fy, cy], [0, 0, 1]]")]
    MalformedIntrinsics,
    /// R is not a rotation: it scales, shears or reflects.
    #[error("`r` is not a rotation: its rows must be orthonormal and its determinant +1")]
    NotRotation,
    /// A lens model has been given more coefficients than it has.
    #[error("the lens model has only {0} distortion coefficients; thin prism and tilt terms are not supported")]
    TooManyCoefficients(usize),
    /// The depth range is empty or extends behind the camera.
    #[error("z_near ({near}) must be above 0 and below z_far ({far})")]
    DepthRange {
        /// The nearest depth given.
        near: f64,
        /// The farthest depth given.
        far: f64,
    },
}

/// A camera in OpenCV's convention. The world point X is at R·X + t in camera coordinates, with x right, y down
/// and z forward, and the lens's distortion and then the intrinsic matrix K map that to pixels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Camera {
    k: Matrix3,
    r: Matrix3,
    t: Vector3,
    distortion: Distortion,
}

// No entry is ever NaN.
impl Eq for Camera {}
impl Eq for DepthRange {}

impl Camera {
    /// The identity rotation: that of a camera that looks along the world's z axis.
    pub const UNTURNED: Matrix3 = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    /// The allowed deviation of R from orthonormal. Published calibrations give rotations to as few as four decimals.
    const ROTATION_TOLERANCE: f64 = 2e-3;

    /// A pinhole camera with intrinsics `k`, rotation `r` and translation `t`.
    pub fn new(k: Matrix3, r: Matrix3, t: Vector3) -> Result<Self, GeometryError> {
        for (name, values) in [("k", k.as_flattened()), ("r", r.as_flattened()), ("t", &t[..])] {
            if !values.iter().all(|value| value.is_finite()) {
                return Err(GeometryError::NotFinite(name));
            }
        }
        if determinant(&k).abs() < 1e-12 {
            return Err(GeometryError::SingularIntrinsics);
        }
        if k[1][0] != 0.0 || k[2] != [0.0, 0.0, 1.0] {
            return Err(GeometryError::MalformedIntrinsics);
        }
        let orthonormal = |i: usize, j: usize| (dot(r[i], r[j]) - f64::from(i == j)).abs() < Self::ROTATION_TOLERANCE;
        if !(0..3).all(|i| (0..3).all(|j| orthonormal(i, j))) || determinant(&r) < 0.0 {
            return Err(GeometryError::NotRotation);
        }
        Ok(Self { k, r, t, distortion: Distortion::None })
    }

    /// This camera with a lens that has `distortion`.
    #[must_use]
    pub fn with_distortion(self, distortion: Distortion) -> Self {
        Self { distortion, ..self }
    }

    /// This camera without lens distortion.
    #[must_use]
    pub fn pinhole(self) -> Self {
        self.with_distortion(Distortion::None)
    }

    /// This camera in a world that has the coordinates of the camera `base`.
    pub(crate) fn relative_to(&self, base: &Self) -> Self {
        self.mounted_on(&base.with_inverse_pose())
    }

    /// This camera, whose pose is relative to the camera `base`, in the world of `base`.
    pub(crate) fn mounted_on(&self, base: &Self) -> Self {
        let t = [0, 1, 2].map(|i| dot(self.r[i], base.t) + self.t[i]);
        Self { r: product(&self.r, &base.r), t, ..*self }
    }

    /// Like [`relative_to`](Self::relative_to), for a camera that stands exactly where `base` does.
    pub(crate) fn turned_from(&self, base: &Self) -> Self {
        let r = if self.r == base.r { Self::UNTURNED } else { self.relative_to(base).r };
        Self { r, t: [0.0; 3], ..*self }
    }

    /// This camera with the R and t that take its coordinates to the world's.
    pub(crate) fn with_inverse_pose(&self) -> Self {
        Self { r: inverse(&self.r), t: self.centre(), ..*self }
    }

    /// The camera of a picture that has been scaled `from` one size `to` another.
    pub(crate) fn scaled(&self, from: Size, to: Size) -> Self {
        let (x, y) = (to.width as f64 / from.width as f64, to.height as f64 / from.height as f64);
        // The corner of the picture, which stays in place, is at -0.5.
        if from == to { *self } else { self.mapped([[x, 0.0, (x - 1.0) / 2.0], [0.0, y, (y - 1.0) / 2.0]]) }
    }

    /// The camera of the same picture after its pixels have been moved by `map`, as a crop, a rotation or scaling does.
    /// The camera is turned about its axis so that K stays upper triangular, and a mirror makes its focal length in x
    /// negative.
    pub(crate) fn mapped(&self, map: PixelMap) -> Self {
        let [top, middle] = map.map(|row| [0, 1, 2].map(|j| dot(row, self.k.map(|k_row| k_row[j]))));
        let length = libm::hypot(middle[0], middle[1]);
        let (sin, cos) = (middle[0] / length, middle[1] / length);
        let turn = |[x, y, z]: Vector3| [cos * x - sin * y + 0.0, sin * x + cos * y + 0.0, z];
        let columns = [0, 1, 2].map(|j| turn(self.r.map(|row| row[j])));
        Self {
            k: [turn(top), [0.0, length, middle[2]], [0.0, 0.0, 1.0]],
            r: [0, 1, 2].map(|i| columns.map(|column| column[i])),
            t: turn(self.t),
            distortion: self.distortion.turned(turn),
        }
    }

    /// For a column, a row and a Z in the world, returns the depth at which that pixel's ray reaches that Z.
    pub(crate) fn depth_of_world_z(&self) -> impl Fn(usize, usize, f64) -> f64 + use<> {
        let start = self.centre()[2];
        let [corner, right, down] =
            [[0.0, 0.0, 1.0], [1.0, 0.0, 1.0], [0.0, 1.0, 1.0]].map(|at| self.pinhole().unproject(at)[2] - start);
        move |x, y, z| (z - start) / (corner + x as f64 * (right - corner) + y as f64 * (down - corner))
    }

    /// The intrinsic matrix K.
    pub fn k(&self) -> Matrix3 {
        self.k
    }

    /// The rotation R from the world to the camera.
    pub fn r(&self) -> Matrix3 {
        self.r
    }

    /// The translation t: the world's origin in camera coordinates.
    pub fn t(&self) -> Vector3 {
        self.t
    }

    /// The lens's distortion.
    pub fn distortion(&self) -> Distortion {
        self.distortion
    }

    /// The camera centre in world coordinates.
    pub fn centre(&self) -> Vector3 {
        inverse(&self.r).map(|row| -dot(row, self.t))
    }

    /// The distance between the two cameras' centres.
    pub fn distance_to(&self, other: &Self) -> f64 {
        let (own, other) = (self.centre(), other.centre());
        let between = [0, 1, 2].map(|i| own[i] - other[i]);
        dot(between, between).sqrt()
    }

    /// Projects a world point to its column and row, in pixels, and its depth.
    pub fn project(&self, world: Vector3) -> Vector3 {
        let seen = [0, 1, 2].map(|i| dot(self.r[i], world) + self.t[i]);
        if self.distortion == Distortion::None {
            // View synthesis prediction depends on the rounding of exactly this expression.
            return [dot(self.k[0], seen) / seen[2], dot(self.k[1], seen) / seen[2], seen[2]];
        }
        let [x, y] = self.distortion.apply(seen);
        [dot(self.k[0], [x, y, 1.0]), dot(self.k[1], [x, y, 1.0]), seen[2]]
    }

    /// Back-projects a column, row and depth to a world point: the inverse of [`project`](Self::project).
    pub fn unproject(&self, [column, row, depth]: Vector3) -> Vector3 {
        let y = (row - self.k[1][2]) / self.k[1][1];
        let x = (column - self.k[0][2] - self.k[0][1] * y) / self.k[0][0];
        let [x, y] = self.distortion.invert([x, y]);
        let moved = [x * depth - self.t[0], y * depth - self.t[1], depth - self.t[2]];
        inverse(&self.r).map(|row| dot(row, moved))
    }
}

/// The depths that an 8-bit depth map spans: 1/Z = v/255 · (1/near − 1/far) + 1/far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DepthRange {
    near: f64,
    far: f64,
}

impl DepthRange {
    /// Creates the range from `near`, the depth of map value 255, to `far`, the depth of map value 0.
    pub fn new(near: f64, far: f64) -> Result<Self, GeometryError> {
        if near > 0.0 && near < far && far.is_finite() {
            Ok(Self { near, far })
        } else {
            Err(GeometryError::DepthRange { near, far })
        }
    }

    /// The nearest depth, z_near, which has map value 255.
    pub fn near(self) -> f64 {
        self.near
    }

    /// The farthest depth, z_far, which has map value 0.
    pub fn far(self) -> f64 {
        self.far
    }

    /// The depth of the 8-bit map value `sample`.
    pub fn depth(self, sample: u8) -> f64 {
        1.0 / (f64::from(sample) / 255.0 * (1.0 / self.near - 1.0 / self.far) + 1.0 / self.far)
    }

    /// The 8-bit map value closest to `depth`. A depth outside the range is clamped.
    pub fn sample(self, depth: f64) -> u8 {
        (255.0 * (1.0 / depth - 1.0 / self.far) / (1.0 / self.near - 1.0 / self.far) + 0.5) as u8
    }
}

/// The dot product.
#[inline]
pub fn dot(a: Vector3, b: Vector3) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The cross product.
#[inline]
pub fn cross(a: Vector3, b: Vector3) -> Vector3 {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub(super) fn normalised(vector: Vector3) -> Vector3 {
    vector.map(|part| part / dot(vector, vector).sqrt())
}

pub(super) fn product(a: &Matrix3, b: &Matrix3) -> Matrix3 {
    a.map(|row| [0, 1, 2].map(|column| dot(row, b.map(|row| row[column]))))
}

/// Inverts a matrix. It is used for rotations too, because a rounded rotation's transpose is not exactly its inverse.
pub(super) fn inverse(matrix @ &[a, b, c]: &Matrix3) -> Matrix3 {
    let (columns, determinant) = ([cross(b, c), cross(c, a), cross(a, b)], determinant(matrix));
    [0, 1, 2].map(|row| columns.map(|column| column[row] / determinant))
}

fn determinant(&[a, b, c]: &Matrix3) -> f64 {
    dot(a, cross(b, c))
}

impl From<GeometryError> for Error {
    fn from(error: GeometryError) -> Self {
        Self::mismatch(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const K: Matrix3 = [[500.0, 2.0, 320.0], [0.0, 400.0, 240.0], [0.0, 0.0, 1.0]];
    const R: Matrix3 = [[0.8, 0.0, -0.6], [0.0, 1.0, 0.0], [0.6, 0.0, 0.8]];

    #[test]
    fn projection_follows_the_stated_convention_and_inverts() {
        let camera = Camera::new(K, R, [7.0, 0.0, 2.0]).unwrap();
        // R·X + t = (1, 2, 10).
        let (world, seen) = ([0.0, 2.0, 10.0], [370.4, 320.0, 10.0]);
        for (got, want) in [(camera.project(world), seen), (camera.unproject(seen), world)] {
            assert!((0..3).all(|i| (got[i] - want[i]).abs() < 1e-9), "{got:?}");
        }
    }

    #[test]
    fn impossible_cameras_are_refused_by_name() {
        let refusal = |k, r, t| Camera::new(k, r, t).unwrap_err();
        assert_eq!(refusal([[0.0; 3], K[1], K[2]], R, [0.0; 3]), GeometryError::SingularIntrinsics);
        assert_eq!(refusal([K[0], K[1], [1.0, 0.0, 1.0]], R, [0.0; 3]), GeometryError::MalformedIntrinsics);
        assert_eq!(refusal(K, [R[1], R[0], R[2]], [0.0; 3]), GeometryError::NotRotation);
        assert_eq!(refusal(K, K, [0.0; 3]), GeometryError::NotRotation);
        assert_eq!(refusal(K, R, [f64::NAN; 3]), GeometryError::NotFinite("t"));
    }

    #[test]
    fn depth_samples_are_linear_in_inverse_depth() {
        let range = DepthRange::new(1.0, 6.0).unwrap();
        assert!((range.depth(102) - 2.0).abs() < 1e-12);
        assert!((0..=255).all(|sample| range.sample(range.depth(sample)) == sample));
        assert_eq!([range.sample(0.5), range.sample(100.0)], [255, 0]);
        assert!([(2.0, 2.0), (0.0, 1.0), (f64::NAN, 1.0)].iter().all(|&(n, f)| DepthRange::new(n, f).is_err()));
    }
}
