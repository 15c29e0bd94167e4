//! The inputs and results of the view synthesis and dense disparity kernels.

use std::sync::Arc;

use crate::geometry::{Camera, DepthRange};
use crate::picture::{Mv, Picture, Plane, Size};

/// A source view for depth-image-based rendering (DIBR).
#[derive(Clone, Debug)]
pub struct SynthesisSource {
    /// The view's picture.
    pub texture: Arc<Picture>,
    /// The view's depth map, of the same size as `texture`.
    pub depth: Arc<Plane>,
    /// The camera that took the view.
    pub camera: Camera,
    /// The distances that the depth map's values stand for.
    pub depth_range: DepthRange,
}

/// A request to synthesise the view of a virtual camera.
#[derive(Clone, Debug)]
pub struct SynthesisTask {
    /// One or two source views. They and the result all have the same size.
    pub sources: Vec<SynthesisSource>,
    /// The virtual camera.
    pub target: Camera,
}

/// A request for the horizontal disparity of every sample of a rectified pair.
#[derive(Clone, Debug)]
pub struct DisparityTask {
    /// The luma plane whose disparity is wanted.
    pub picture: Arc<Plane>,
    /// The luma of the other view, of the same size. Its camera may be to the left or to the right.
    pub target: Arc<Plane>,
    /// The lowest and the highest disparity that the cameras allow, in pixels.
    pub limits: [i32; 2],
}

impl DisparityTask {
    /// A task for cameras that are not known.
    pub fn new(picture: Arc<Plane>, target: Arc<Plane>) -> Self {
        Self { picture, target, limits: [i16::MIN.into(), i16::MAX.into()] }
    }
}

/// A dense disparity map: the result of a [`DisparityTask`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disparities {
    /// The size of the pictures.
    pub size: Size,
    /// The disparity of each pixel in raster order, in quarter samples. It is positive if the match in the other view
    /// lies to the right.
    pub values: Vec<i16>,
    /// The number of sample comparisons made.
    pub compared: u64,
}

impl Disparities {
    /// The disparity vector at (`x`, `y`), with the position clamped to the picture.
    pub fn at(&self, x: usize, y: usize) -> Mv {
        Mv::new(self.values[y.min(self.size.height - 1) * self.size.width + x.min(self.size.width - 1)], 0)
    }
}
