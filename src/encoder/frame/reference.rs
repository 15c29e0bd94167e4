//! A reference picture as a row of macroblocks predicts from it, and how much of it must exist by then.

use super::reconstruction::PENDING_ROWS;
use crate::encoder::structure::WEIGHT_PRECISION;
use crate::h264::inter::{Interpolated, Weight};
use crate::kernels::{ANYWHERE, Brightness, Disparities};
use crate::picture::Mv;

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

/// The lowest position, in quarter samples, of a macroblock's match within the first `rows` macroblock rows of a reference
/// of `height`.
pub fn lowest_match(rows: usize, height: usize) -> i32 {
    if rows < height { 4 * (16 * (rows - 1) - PENDING_ROWS) as i32 - 1 } else { ANYWHERE }
}

/// A reference as one row of macroblocks sees it.
pub struct ReferenceView<'a> {
    /// Its samples and weights.
    pub planes: Interpolated<'a>,
    /// The least and the greatest vector.
    limits: [Mv; 2],
    /// Its index in each list, or -1.
    pub ref_idx: [i8; 2],
    /// What undoes the luma weight.
    pub inverse_weight: Option<Weight>,
    /// Each sample's disparity into it, if that has been estimated.
    pub disparities: Option<&'a Disparities>,
}

impl<'a> ReferenceView<'a> {
    /// `planes` for macroblock row `y`, whose matches may lie as low as `lowest` and whose vectors within ± `limit`.
    pub fn new(planes: Interpolated<'a>, y: usize, lowest: i32, limit: Mv, ref_idx: [i8; 2]) -> Self {
        let greatest = Mv::new(limit.x - 1, (lowest - 64 * y as i32).min(i32::from(limit.y) - 1) as i16);
        let inverse_weight = planes.weights[0].map(inverse_brightness).map(|inverse| Weight {
            log2_denominator: 6,
            scale: inverse.gain,
            offset: inverse.offset,
        });
        Self { planes, limits: [-limit, greatest], ref_idx, inverse_weight, disparities: None }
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
}
