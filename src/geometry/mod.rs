//! Cameras and depth.

mod camera;

pub use camera::{Camera, DepthRange, GeometryError, Matrix3, Vector3, cross, dot};
