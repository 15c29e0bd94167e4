//! A view's calibration, and the decimal format in which a stream stores it.

use super::{Camera, DepthRange, GeometryError};

/// A view's camera and the range of its depth maps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Calibration {
    /// The camera's intrinsics and extrinsics.
    pub camera: Camera,
    /// The range of depths that the view's depth maps span, if it has any.
    pub depth_range: Option<DepthRange>,
}

impl Calibration {
    /// Creates the calibration of a view seen by `camera`.
    pub fn new(camera: Camera, depth_range: Option<DepthRange>) -> Self {
        Self { camera, depth_range }
    }

    /// Rounds the calibration as the codec uses it: to a pinhole camera with seven significant digits. Fails only if the rounded numbers are
    /// not a valid camera or depth range.
    pub fn quantised(&self) -> Result<Self, GeometryError> {
        Self::from_decimals(&self.decimals(), self.depth_range.is_some())
    }

    /// The stored numbers: fx, s, cx, fy, cy, then R row by row, t, z_near and z_far. Without a depth range, the last
    /// two are 0.
    pub(crate) fn decimals(&self) -> Decimals {
        let (k, r, t) = (self.camera.k(), self.camera.r(), self.camera.t());
        let range = self.depth_range.map_or([0.0; 2], |range| [range.near(), range.far()]);
        let numbers = [&k[0], &k[1][1..], r.as_flattened(), &t, &range].concat();
        std::array::from_fn(|index| Decimal::nearest(numbers[index]))
    }

    pub(crate) fn from_decimals(decimals: &Decimals, has_range: bool) -> Result<Self, GeometryError> {
        let [fx, skew, cx, fy, cy, pose @ .., near, far] = decimals.map(Decimal::value);
        let rows: &[[f64; 3]] = pose.as_chunks().0;
        let k = [[fx, skew, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]];
        let camera = Camera::new(k, [rows[0], rows[1], rows[2]], rows[3])?;
        Ok(Self::new(camera, has_range.then(|| DepthRange::new(near, far)).transpose()?))
    }
}

/// The 19 stored numbers of a [`Calibration`].
pub type Decimals = [Decimal; 19];

/// A decimal floating-point number: a signed 25-bit significand above a signed 7-bit power of ten. Unlike a binary
/// float, it reproduces exactly the number that a calibration file held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Decimal(pub i32);

impl Decimal {
    const LARGEST: i32 = 9_999_999;

    fn nearest(value: f64) -> Self {
        // Printing and parsing are correctly rounded, so every machine gets the same result.
        let text = format!("{value:.6e}").replace('.', "");
        let parts = text.split_once('e').and_then(|(digits, power)| Some((digits.parse().ok()?, power.parse().ok()?)));
        let (digits, power): (i32, i32) = parts.expect("a finite number prints as digits and a power");
        match power - 6 {
            power if digits == 0 || power < -64 => Self(0),
            64.. => Self((digits.signum() * Self::LARGEST) << 7 | 63),
            power => Self(digits << 7 | power & 127),
        }
    }

    fn value(self) -> f64 {
        format!("{}e{}", self.0 >> 7, self.0 << 25 >> 25).parse().expect("two integers make a number")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seven_digits_survive_and_rounding_twice_changes_nothing() {
        for exact in [0.0, 1.0, -2241.26, 11206.28, -9.999999e-20, 1e60] {
            assert_eq!(Decimal::nearest(exact).value(), exact);
        }
        for (value, rounded) in [(1.0 / 3.0, 0.3333333), (-0.99999999, -1.0), (1e-300, 0.0), (1e300, 9.999999e69)] {
            assert_eq!(Decimal::nearest(value).value(), rounded);
            assert_eq!(Decimal::nearest(rounded), Decimal::nearest(value));
        }
    }
}
