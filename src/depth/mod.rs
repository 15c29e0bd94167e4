//! Depth maps from rectified views.
//!
//! An [`Estimator`] gives the disparities of each instant. A depth map's 8 bits span one range throughout a clip, so
//! a [`Sampler`] then draws from all of them, and the [`Scale`] that holds those samples turns each into depth.

mod estimator;
mod rectified;
mod sampler;
mod scale;
mod steady;

pub use estimator::{Estimator, partners};
pub use rectified::{Misalignment, misalignment};
pub use sampler::Sampler;
pub use scale::{Scale, ScaleError};
