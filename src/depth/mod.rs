//! Exact depth images, and depth estimation from rectified views.
//!
//! An [`Estimator`] gives the disparity maps of each frame. A depth map's 8 bits span one range throughout a clip, so a
//! [`Sampler`] then draws from all the maps, and a [`DepthMapping`] fitted to those samples converts disparity to
//! depth.

mod estimator;
mod image;
mod outliers;
mod rectified;
mod sampler;
mod scale;
mod temporal_filter;

pub use estimator::{Estimator, partners};
pub use image::DepthImage;
pub use outliers::repair_far_outliers;
pub use rectified::{Misalignment, misalignment, unrelated_view};
pub use sampler::Sampler;
pub use scale::{DepthMapping, MappingError};
