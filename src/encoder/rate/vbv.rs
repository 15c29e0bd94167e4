//! The VBV: a model of the decoder's coded picture buffer (Annex C), which fills at the maximum rate until it is full.

use super::complexity::Complexity;
use crate::encoder::structure::{CpbParameters, Sequence, TICKS_PER_SECOND};

/// The factor by which a picture may exceed its expected size before row-level VBV acts, if the buffer has room.
const HEADROOM: f64 = 2.0;
/// The fullness at the first picture's removal time, as a fraction of the buffer size. This is x264's `vbv-init`.
const INITIAL_FULLNESS: f64 = 0.9;
/// The largest fraction of the buffered bits that one frame is planned to take.
const SAFE_SHARE: f64 = 0.75;

/// The fullness required at the end of the look-ahead, as a fraction of the buffer size or, if that is less, of the
/// inflow until then. The next picture may be an IDR picture.
const END_RESERVE: f64 = 0.5;
/// The fraction of one frame's inflow that a frame may take beyond `HEADROOM`, so that a tiny estimate does not give a
/// tiny cap.
const INFLOW_SHARE: f64 = 0.5;

/// The fraction of the bits left in the buffer after that which a frame may take as well, in equal parts for its pictures.
/// The frames that are coded at the same time each take it from what the earlier ones may leave.
const ROOM_SHARE: f64 = 0.33;

/// The state of a VBV buffer just before the next access unit is removed.
#[derive(Clone, Debug)]
pub struct Vbv {
    model: CpbParameters,
    /// The bits that arrive between one frame and the next at the nominal frame rate.
    inflow: f64,
    /// Whether each view is an access unit of its own.
    alternate_frames: bool,
    fullness: f64,
}

impl Vbv {
    /// Creates the buffer that `model` describes, as it is at the start of the stream.
    pub fn new(model: CpbParameters, sequence: &Sequence) -> Self {
        Self {
            model,
            inflow: model.rate as f64 / sequence.video.frame_rate.per_second(),
            alternate_frames: sequence.structure.alternate_frames,
            fullness: INITIAL_FULLNESS * model.size as f64,
        }
    }

    /// The bits in the buffer.
    pub fn fullness(&self) -> f64 {
        self.fullness
    }

    pub(super) fn is_full(&self) -> bool {
        self.fullness >= self.model.size as f64
    }

    /// Removes one frame whose pictures have these `complexities` and `sizes` in bits, and returns whether that left a
    /// safe margin.
    pub(super) fn remove(&mut self, complexities: &[Complexity], sizes: impl Iterator<Item = f64>) -> bool {
        let (before, views, mut total) = (self.fullness, self.model.views, 0.0);
        for (view, size) in sizes.take(views).enumerate() {
            total += size;
            self.fullness -= size;
            if self.alternate_frames || view + 1 == views {
                let inflow = if self.alternate_frames { self.inflow / views as f64 } else { self.inflow };
                let inflow = inflow * complexities[view].removal_interval;
                self.fullness = (self.fullness.max(0.0) + inflow).min(self.model.size as f64);
            }
        }
        total <= SAFE_SHARE * before
    }

    /// Whether the buffer holds too few bits for a frame whose pictures have `sizes` in bits.
    pub(super) fn would_underflow(&self, sizes: &[f64]) -> bool {
        sizes[..self.model.views].iter().sum::<f64>() > self.fullness
    }

    /// Whether the buffer holds enough, after a look-ahead of this many nominal `periods`, for whatever comes next.
    pub(super) fn has_recovered(&self, periods: f64) -> bool {
        self.fullness >= (END_RESERVE * self.model.size as f64).min(END_RESERVE * self.inflow * periods)
    }

    /// The most bits that each picture of the next frame may take, for the views that pass through this buffer.
    pub(super) fn caps(&self, complexities: &[Complexity], expected: &[f64]) -> Vec<f64> {
        let complexities = &complexities[..self.model.views];
        let expected = &expected[..self.model.views];
        let min_total = complexities.iter().map(Complexity::min_bits).sum::<f64>();
        let total = expected.iter().sum::<f64>();
        // Two clock ticks of inflow are kept back, because the signalled delays are rounded.
        let available = self.fullness - self.model.rate as f64 / (TICKS_PER_SECOND / 2.0);
        let usual = available.min(min_total + HEADROOM * total + INFLOW_SHARE * self.inflow);
        // A roomy buffer is no reason to starve a picture whose size the model has got wrong.
        let spare = ROOM_SHARE * (available - usual) / complexities.len() as f64;
        distribute(usual, complexities, expected).into_iter().map(|cap| cap + spare).collect()
    }

    /// Whether the buffer holds too little to let the next frame be much larger than `expected`.
    pub(super) fn is_tight(&self, expected: &[f64]) -> bool {
        self.fullness < HEADROOM * expected[..self.model.views].iter().sum::<f64>()
    }
}

/// Distributes `bits` among the pictures of a frame: each gets its minimum, and the rest goes mostly by `expected`
/// size.
pub(super) fn distribute(bits: f64, complexities: &[Complexity], expected: &[f64]) -> Vec<f64> {
    /// The fraction that is distributed equally, in case the size model is wrong.
    const EQUAL_SHARE: f64 = 0.1;
    let spare = (bits - complexities.iter().map(Complexity::min_bits).sum::<f64>()).max(0.0);
    let total = expected.iter().sum::<f64>();
    let share = |expected: f64| (1.0 - EQUAL_SHARE) * expected / total + EQUAL_SHARE / complexities.len() as f64;
    complexities
        .iter()
        .zip(expected)
        .map(|(complexity, &expected)| complexity.min_bits() + spare * share(expected))
        .collect()
}
