//! The input of the warps, the counterparts of OpenCV's `warpPerspective` and `remap`.

use std::sync::Arc;

use super::Kernel;
use crate::geometry::{Matrix3, map_point};
use crate::picture::{Plane, Size};

/// The distance between the nodes of a mesh, in samples.
pub(super) const CELL: usize = 8;

/// The source position of every eighth sample in each direction. The kernel interpolates between these nodes, so it needs
/// no division and no more than 32 bits.
pub struct Mesh {
    /// The number of columns and rows of nodes.
    pub(super) nodes: Size,
    /// Where each node lies in the source, in 256ths of a sample.
    pub(super) positions: Vec<[i32; 2]>,
}

impl Mesh {
    /// Samples `map`, which takes a position in a result of `size` to its position in the source.
    pub fn new(size: Size, map: impl Fn([f64; 2]) -> [f64; 2]) -> Self {
        const MAX_COORDINATE: f64 = (1 << 24) as f64;
        let nodes = Size::new(size.width.div_ceil(CELL) + 1, size.height.div_ceil(CELL) + 1);
        let node = |index: usize| {
            let position = [index % nodes.width, index / nodes.width].map(|node| (CELL * node) as f64);
            map(position).map(|exact| (256.0 * exact + 0.5).clamp(-MAX_COORDINATE, MAX_COORDINATE) as i32)
        };
        Self { nodes, positions: (0..nodes.area()).map(node).collect() }
    }
}

/// A request to warp a plane into one of the same size. Edges are replicated.
#[derive(Clone)]
pub struct RemapTask {
    pub(super) plane: Arc<Plane>,
    pub(super) mesh: Arc<Mesh>,
    /// Whether the plane is sampled with the Catmull-Rom cubic, and not bilinearly.
    pub(super) is_bicubic: bool,
}

impl RemapTask {
    /// A bilinear warp. `homography` maps a position in the result to its source position in `plane`.
    pub fn perspective(plane: Arc<Plane>, homography: &Matrix3) -> Self {
        let mesh = Arc::new(Mesh::new(plane.size(), |position| map_point(homography, position)));
        Self { plane, mesh, is_bicubic: false }
    }

    /// A bicubic warp by a `mesh` for the size of `plane`.
    pub fn bicubic(plane: Arc<Plane>, mesh: Arc<Mesh>) -> Self {
        Self { plane, mesh, is_bicubic: true }
    }

    pub(super) fn variant(&self) -> Kernel {
        if self.is_bicubic { Kernel::Remap } else { Kernel::Perspective }
    }
}
