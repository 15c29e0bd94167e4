//! The decoder's buffer of coded pictures (Annex C), filled at the highest rate and paused when full.

use super::load::Load;
use crate::encoder::structure::{BufferModel, Sequence, TICKS_A_SECOND};

/// By what factor a picture may exceed its expected size before it is held back, if the buffer has the room.
const HEADROOM: f64 = 2.0;
/// How full the buffer is when the first picture is due.
const INITIAL_FULLNESS: f64 = 0.9;
/// The part of the bits at hand that an instant is planned to take at most.
const SAFE_SHARE: f64 = 0.75;

/// The part of the buffer, or of what flows in until then if that is less, that must be at hand at the horizon. The
/// picture after it may be an IDR one.
const RESERVE: f64 = 0.5;
/// The part of an instant's inflow that it may take beyond its headroom, so that a tiny estimate is no tiny cap.
const INFLOW_SHARE: f64 = 0.5;

/// The buffer at the moment when the next access unit is due.
#[derive(Clone, Debug)]
pub struct Buffer {
    model: BufferModel,
    /// The bits that arrive from one instant to the next.
    inflow: f64,
    /// Whether each view is an access unit of its own.
    alternate_frames: bool,
    fullness: f64,
    overrun: bool,
}

impl Buffer {
    /// The buffer of `model` at the start of `sequence`.
    pub fn new(model: BufferModel, sequence: &Sequence) -> Self {
        Self {
            model,
            inflow: model.rate as f64 / sequence.video.frame_rate.per_second(),
            alternate_frames: sequence.structure.alternate_frames,
            fullness: INITIAL_FULLNESS * model.size as f64,
            overrun: false,
        }
    }

    /// The bits at hand.
    pub fn fullness(&self) -> f64 {
        self.fullness
    }

    pub(super) fn is_full(&self) -> bool {
        self.fullness >= self.model.size as f64
    }

    /// Takes out the pictures of an instant, and tells whether they left a safe margin.
    pub(super) fn remove(&mut self, sizes: impl Iterator<Item = f64>) -> bool {
        let (before, views, mut total) = (self.fullness, self.model.views, 0.0);
        for (view, size) in sizes.take(views).enumerate() {
            total += size;
            self.fullness -= size;
            if self.alternate_frames || view + 1 == views {
                let inflow = if self.alternate_frames { self.inflow / views as f64 } else { self.inflow };
                self.fullness = (self.fullness.max(0.0) + inflow).min(self.model.size as f64);
            }
        }
        total <= SAFE_SHARE * before
    }

    /// Like [`remove`](Self::remove), with a warning the first time that the bits were not there.
    pub(super) fn remove_for_real(&mut self, sizes: &[f64]) {
        if sizes[..self.model.views].iter().sum::<f64>() > self.fullness && !std::mem::replace(&mut self.overrun, true)
        {
            tracing::warn!("even the cheapest coding does not fit the buffer; raise --maxrate, --bufsize or --level");
        }
        self.remove(sizes.iter().copied());
    }

    /// Whether enough is left, after a horizon of `instants`, for whatever comes next.
    pub(super) fn has_recovered(&self, instants: usize) -> bool {
        self.fullness >= (RESERVE * self.model.size as f64).min(RESERVE * self.inflow * instants as f64)
    }

    /// The most bits that each picture of the next instant may take, for the views that pass through this buffer.
    pub(super) fn caps(&self, loads: &[Load], expected: &[f64]) -> Vec<f64> {
        let (loads, expected) = (&loads[..self.model.views], &expected[..self.model.views]);
        let (least, total) = (loads.iter().map(Load::least_bits).sum::<f64>(), expected.iter().sum::<f64>());
        // Two ticks' worth are kept back, for the rounding of the delays that the stream states.
        let at_hand = self.fullness - self.model.rate as f64 / (TICKS_A_SECOND / 2.0);
        share_out(at_hand.min(least + HEADROOM * total + INFLOW_SHARE * self.inflow), loads, expected)
    }

    /// Whether it holds too little to let the next instant be much larger than `expected`.
    pub(super) fn is_tight(&self, expected: &[f64]) -> bool {
        self.fullness < HEADROOM * expected[..self.model.views].iter().sum::<f64>()
    }
}

/// Gives each picture the least that it needs, and shares the rest of `bits` mostly by the `expected` sizes.
pub(super) fn share_out(bits: f64, loads: &[Load], expected: &[f64]) -> Vec<f64> {
    /// The part that is shared equally, in case the model is wrong.
    const EVEN_SHARE: f64 = 0.1;
    let spare = (bits - loads.iter().map(Load::least_bits).sum::<f64>()).max(0.0);
    let total = expected.iter().sum::<f64>();
    let share = |expected: f64| (1.0 - EVEN_SHARE) * expected / total + EVEN_SHARE / loads.len() as f64;
    loads.iter().zip(expected).map(|(load, &expected)| load.least_bits() + spare * share(expected)).collect()
}
