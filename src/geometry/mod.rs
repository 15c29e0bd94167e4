//! Cameras and depth.

mod calibration;
mod camera;
mod homography;
mod pose;

pub use calibration::{Calibration, Decimal, Decimals};
pub use camera::{Camera, DepthRange, GeometryError, Matrix3, Vector3, cross, dot};
pub use homography::{Homographies, Transfer, projected_disparity};
pub use pose::between;
