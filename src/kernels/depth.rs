//! What the kernels that deal with depth take and give.

use std::sync::Arc;

use crate::geometry::{Camera, DepthRange};
use crate::picture::{Mv, Picture, Plane, Size};

/// A view that another is synthesised from.
#[derive(Clone, Debug)]
pub struct SynthesisSource {
    /// What the camera saw.
    pub texture: Arc<Picture>,
    /// Its depth map, of the same size.
    pub depth: Arc<Plane>,
    /// The camera.
    pub camera: Camera,
    /// What the depth samples stand for.
    pub depth_range: DepthRange,
}

/// A request for the picture that a camera would see.
#[derive(Clone, Debug)]
pub struct SynthesisTask {
    /// One or two views of one size, which the result has too.
    pub sources: Vec<SynthesisSource>,
    /// The camera.
    pub target: Camera,
}

/// A request for the horizontal disparity of every sample of a rectified pair.
#[derive(Clone, Debug)]
pub struct DisparityTask {
    /// The luma whose samples are to be found.
    pub picture: Arc<Plane>,
    /// The luma to find them in, of the same size. It may lie to either side.
    pub target: Arc<Plane>,
}

/// The answer to a [`DisparityTask`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disparities {
    /// The size of the pictures.
    pub size: Size,
    /// Row by row, how far to the right each sample lies in the target, in quarter samples.
    pub values: Vec<i16>,
    /// The samples compared.
    pub compared: u64,
}

impl Disparities {
    /// The vector of the sample at (`x`, `y`), or of the nearest one in the picture.
    pub fn at(&self, x: usize, y: usize) -> Mv {
        Mv::new(self.values[y.min(self.size.height - 1) * self.size.width + x.min(self.size.width - 1)], 0)
    }
}
