//! A reference picture as a row of macroblocks predicts from it, and how much of it must exist by then.

use super::reconstruction::{PENDING_ROWS, Reconstruction};
use crate::encoder::structure::{WEIGHT_PRECISION, Weights};
use crate::h264::inter::{QUARTER_SAMPLE_SOURCES, Weight};
use crate::kernels::Brightness;
use crate::picture::{Layout, Mv, PlaneRef, Window};

/// A block this far beyond an edge lies wholly in repeated samples, so going further changes nothing.
const FARTHEST: isize = 20;

/// What gives the current picture the brightness of a reference with `weight`, so that the search can use the
/// reference as it is.
pub fn inverse_brightness(weight: Weight) -> Brightness {
    let gain = f32::from(1u8 << WEIGHT_PRECISION) / f32::from(weight.scale);
    Brightness {
        gain: (64.0 * gain).round() as i16,
        offset: (-f32::from(weight.offset) * gain).round().clamp(-128.0, 127.0) as i16,
    }
}

/// The macroblock rows of a reference that row `y` needs if its vectors point down by as much as `lowest` quarter
/// samples.
pub fn rows_needed(y: usize, lowest: i16, height: usize) -> usize {
    (y + 1 + (lowest.max(0) as usize / 4 + 1 + PENDING_ROWS).div_ceil(16)).min(height)
}

/// A reference as one row of macroblocks sees it.
pub struct ReferenceView<'a> {
    /// For each quarter-sample position, the two planes to average, each shifted to its sample.
    luma: [[&'a [u8]; 2]; 16],
    luma_layout: Layout,
    chroma: [PlaneRef<'a>; 2],
    /// The least and the greatest vector.
    limits: [Mv; 2],
    /// Its index in each list, or -1.
    pub ref_idx: [i8; 2],
    /// For Y, Cb and Cr.
    pub weights: Weights,
    /// What undoes the luma weight.
    pub inverse_weight: Option<Weight>,
}

impl<'a> ReferenceView<'a> {
    /// `picture` for macroblock row `y`, which may use its first `rows` rows and vectors within ± `level_limit`.
    pub fn new(
        picture: &'a Reconstruction,
        y: usize,
        rows: usize,
        level_limit: Mv,
        ref_idx: [i8; 2],
        weights: Weights,
    ) -> Self {
        let plane = |index: usize| picture.finished(index);
        let luma_layout = plane(0).layout;
        let luma = QUARTER_SAMPLE_SOURCES.map(|pair| {
            pair.map(|(x, y)| {
                let (x, y) = (usize::from(x), usize::from(y));
                &plane([0, 3, 4, 5][x % 2 + 2 * (y % 2)]).data[x / 2 + y / 2 * luma_layout.stride..]
            })
        });
        let mut greatest = level_limit - Mv::new(1, 1);
        if 16 * rows < luma_layout.size.height {
            greatest.y = (4 * (16 * (rows - y - 1) - PENDING_ROWS) - 1).min(greatest.y as usize) as i16;
        }
        let inverse_weight = weights[0].map(inverse_brightness).map(|inverse| Weight {
            log2_denominator: 6,
            scale: inverse.gain,
            offset: inverse.offset,
        });
        Self {
            luma,
            luma_layout,
            chroma: [plane(1), plane(2)],
            limits: [-level_limit, greatest],
            ref_idx,
            weights,
            inverse_weight,
        }
    }

    /// Fetches ahead for the macroblocks to the right of the one at `position`, supposing that they move by `mv` too.
    #[inline(always)]
    pub fn prefetch(&self, position: (isize, isize), mv: Mv) {
        let (x, y, step) =
            (position.0 + isize::from(mv.x >> 2), position.1 + isize::from(mv.y >> 2), position.0 as usize / 16);
        for data in [0, 2, 8, 10].map(|half_sample| self.luma[half_sample][0]) {
            PlaneRef { data, layout: self.luma_layout }.prefetch_ahead((x, y), 16, step);
        }
        self.chroma.iter().for_each(|plane| plane.prefetch_ahead((x / 2, y / 2), 8, step));
    }

    /// The nearest vector that may be used.
    #[inline(always)]
    pub fn clamp(&self, mv: Mv) -> Mv {
        let [least, greatest] = self.limits;
        Mv::new(mv.x.max(least.x).min(greatest.x), mv.y.max(least.y).min(greatest.y))
    }

    /// Whether `mv` may be used.
    #[inline(always)]
    pub fn allows(&self, mv: Mv) -> bool {
        self.clamp(mv) == mv
    }

    /// The two blocks whose mean is the luma at `position` displaced by `mv`.
    #[inline(always)]
    pub fn luma(&self, position: (isize, isize), mv: Mv) -> [Window<'a>; 2] {
        let Layout { size, stride, .. } = self.luma_layout;
        let x = (position.0 + isize::from(mv.x >> 2)).max(-FARTHEST).min(size.width as isize + 3);
        let y = (position.1 + isize::from(mv.y >> 2)).max(-FARTHEST).min(size.height as isize + 3);
        let ([a, b], at) = (self.luma[(mv.y as usize & 3) * 4 + (mv.x as usize & 3)], self.luma_layout.offset(x, y));
        [Window::new(&a[at..], stride), Window::new(&b[at..], stride)]
    }

    /// The whole samples of Cb and Cr at the luma `position` displaced by `mv`.
    #[inline(always)]
    pub fn chroma(&self, position: (isize, isize), mv: Mv) -> [Window<'a>; 2] {
        let size = self.chroma[0].layout.size;
        let x = (position.0 / 2 + isize::from(mv.x >> 3)).max(-FARTHEST / 2).min(size.width as isize);
        let y = (position.1 / 2 + isize::from(mv.y >> 3)).max(-FARTHEST / 2).min(size.height as isize);
        [self.chroma[0].at(x, y), self.chroma[1].at(x, y)]
    }
}
