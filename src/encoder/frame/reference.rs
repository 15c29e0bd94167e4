//! A reference picture as seen from one macroblock row, and how many of its rows must be coded before that row can
//! start.

use super::reconstruction::PENDING_ROWS;
use crate::encoder::structure::WEIGHT_PRECISION;
use crate::h264::inter::{Interpolated, Weight};
use crate::kernels::{ANYWHERE, Brightness, Disparities};
use crate::picture::Mv;

/// The inverse of `weight`. Applying it to the current picture lets motion estimation use the reference unweighted.
pub fn inverse_brightness(weight: Weight) -> Brightness {
    let gain = f32::from(1u8 << WEIGHT_PRECISION) / f32::from(weight.scale);
    Brightness {
        gain: (64.0 * gain).round() as i16,
        offset: (-f32::from(weight.offset) * gain).round().clamp(-128.0, 127.0) as i16,
    }
}

/// The number of macroblock rows of a reference, which is `height` rows high, that row `y` needs if its vectors point
/// down by at most `lowest` quarter samples.
pub fn rows_needed(y: usize, lowest: i16, height: usize) -> usize {
    (y + 1 + (lowest.max(0) as usize / 4 + 1 + PENDING_ROWS).div_ceil(16)).min(height)
}

/// The largest vertical position, in quarter samples, at which a 16x16 prediction lies within the first `rows`
/// macroblock rows of a reference that is `height` rows high.
pub fn max_reference_y(rows: usize, height: usize) -> i32 {
    if rows < height { 4 * (16 * (rows - 1) - PENDING_ROWS) as i32 - 1 } else { ANYWHERE }
}

/// A reference picture with the motion vector limits of one macroblock row.
pub struct ReferenceView<'a> {
    /// The reference's samples and prediction weights.
    pub planes: Interpolated<'a>,
    /// The smallest and the largest allowed vector, in quarter samples.
    limits: [Mv; 2],
    /// The reference's index in each list, or -1 if the list does not hold it.
    pub ref_idx: [i8; 2],
    /// The inverse of the luma weight, if the reference has one.
    pub inverse_weight: Option<Weight>,
    /// The per-sample disparity into the reference, if `dense` has estimated it.
    pub disparities: Option<&'a Disparities>,
    /// The distance by which the picture's hints name this reference.
    pub hint_distance: Option<i8>,
}

impl<'a> ReferenceView<'a> {
    /// Wraps `planes` for macroblock row `y`. Predictions may lie as far down as `lowest`, and vectors within ±
    /// `limit`, both in quarter samples.
    pub fn new(planes: Interpolated<'a>, y: usize, lowest: i32, limit: Mv, ref_idx: [i8; 2]) -> Self {
        let greatest = Mv::new(limit.x - 1, (lowest - 64 * y as i32).min(i32::from(limit.y) - 1) as i16);
        let inverse_weight = planes.weights[0].map(inverse_brightness).map(|inverse| Weight {
            log2_denominator: 6,
            scale: inverse.gain,
            offset: inverse.offset,
        });
        Self { planes, limits: [-limit, greatest], ref_idx, inverse_weight, disparities: None, hint_distance: None }
    }

    /// The allowed vector that is nearest to `mv`.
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
