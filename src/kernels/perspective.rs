//! What the homography warp takes.

use std::sync::Arc;

use crate::geometry::{Matrix3, map_point};
use crate::picture::{Plane, Size};

/// The distance between the nodes of the mesh, in samples.
pub(super) const CELL: usize = 8;

/// A plane to be seen through a homography. The host projects every eighth position each way, and the kernel
/// interpolates between those, so it needs no division and no more than 32 bits.
#[derive(Clone)]
pub struct PerspectiveTask {
    pub(super) plane: Arc<Plane>,
    /// Columns and rows of the mesh.
    pub(super) nodes: Size,
    /// Where each node lies in `plane`, in 256ths of a sample.
    pub(super) mesh: Vec<[i32; 2]>,
}

impl PerspectiveTask {
    /// `homography` takes a position in the result to the position in `plane` that it shows. Edges are repeated.
    pub fn new(plane: Arc<Plane>, homography: &Matrix3) -> Self {
        const FARTHEST: f64 = (1 << 24) as f64;
        let nodes = Size::new(plane.size().width.div_ceil(CELL) + 1, plane.size().height.div_ceil(CELL) + 1);
        let node = |index: usize| {
            let position = [index % nodes.width, index / nodes.width].map(|node| (CELL * node) as f64);
            map_point(homography, position).map(|exact| (256.0 * exact + 0.5).clamp(-FARTHEST, FARTHEST) as i32)
        };
        Self { plane, nodes, mesh: (0..nodes.area()).map(node).collect() }
    }
}
