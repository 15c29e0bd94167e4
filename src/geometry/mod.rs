//! Multiple-view geometry: cameras and lenses, depth ranges, homographies, rectification and feature matching.

mod align;
mod calibration;
mod camera;
mod depth_scale;
mod homography;
mod lens;
mod linear;
mod pose;
mod ransac;
mod rectify;
mod sift;

pub use align::aligned;
pub use calibration::{Calibration, Decimal, Decimals};
pub use camera::{Camera, DepthRange, GeometryError, Matrix3, Vector3, cross, dot};
pub use depth_scale::DepthScale;
pub use homography::{Homographies, Transfer, projected_disparity};
pub use lens::Distortion;
pub use linear::solve;
pub use pose::between;
pub use ransac::{SplitMix, find_homography, map_point};
pub use rectify::{pixel_map, rectified, undistorted};
pub use sift::Features;
