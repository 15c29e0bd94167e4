//! An input picture as the encoder keeps it.

use std::sync::Arc;

use super::decide::Pixels;
use crate::h264::macroblock::Block;
use crate::kernels::{BORDER, Kernels, Pyramid};
use crate::picture::{Layout, PaddedPlane, Picture, Plane, PlaneRef, Size};

/// A picture padded to whole macroblocks, with its luma ready for the kernels.
pub struct Source {
    /// The luma.
    pub pyramid: Arc<Pyramid>,
    chroma: [PaddedPlane; 2],
    /// The mean of Y, Cb and Cr, from every eighth row.
    pub means: [f32; 3],
    /// Its depth map, if that guides the search.
    pub depth: Option<Arc<Plane>>,
    /// Its depth map as a decoder will have it, if views are synthesised from it.
    pub decoded_depth: Option<Arc<Plane>>,
}

impl Source {
    /// Copies `picture`.
    pub fn new(picture: &Picture, kernels: &dyn Kernels) -> Self {
        let Size { width, height } = picture.size().in_macroblocks();
        let [y, cb, cr] = picture.planes();
        let luma = PaddedPlane::from_plane(y, Layout::new(Size::new(16 * width, 16 * height), BORDER));
        let chroma =
            [cb, cr].map(|plane| PaddedPlane::from_plane(plane, Layout::new(Size::new(8 * width, 8 * height), 0)));
        let means = picture.planes().each_ref().map(|plane| {
            let rows = (0..plane.size().height).step_by(8);
            let count = rows.len() * plane.size().width;
            rows.map(|y| u64::from(plane.row(y).iter().map(|&sample| u32::from(sample)).sum::<u32>())).sum::<u64>()
                as f32
                / count as f32
        });
        Self { pyramid: kernels.pyramid(Arc::new(luma)), chroma, means, depth: None, decoded_depth: None }
    }

    /// Y, Cb and Cr.
    #[inline]
    pub fn planes(&self) -> [PlaneRef<'_>; 3] {
        [self.pyramid.luma().view(), self.chroma[0].view(), self.chroma[1].view()]
    }

    /// Copies out the macroblock in column `x` and row `y`.
    #[inline]
    pub fn load(&self, x: isize, y: isize, out: &mut Pixels) {
        let ([luma, cb, cr], [mut to_luma, mut to_cb, mut to_cr]) = (self.planes(), out.planes_mut(Block::WHOLE));
        luma.prefetch_ahead((16 * x, 16 * y), 16, x as usize);
        [cb, cr].iter().for_each(|plane| plane.prefetch_ahead((8 * x, 8 * y), 8, x as usize));
        to_luma.copy_from::<16>(luma.at(16 * x, 16 * y), 16);
        to_cb.copy_from::<8>(cb.at(8 * x, 8 * y), 8);
        to_cr.copy_from::<8>(cr.at(8 * x, 8 * y), 8);
    }
}
