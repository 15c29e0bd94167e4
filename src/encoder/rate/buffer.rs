//! The decoder's buffer of coded pictures (Annex C), filled at the highest rate and paused when full.

use super::model::Load;
use crate::encoder::settings::RateLimit;
use crate::h264::syntax::{Hrd, Schedule};
use crate::picture::FrameRate;

/// By what factor a picture may exceed its expected size before it is held back, if the buffer has the room.
const HEADROOM: f64 = 2.0;
/// How full the buffer is when the first picture is due.
const INITIAL_FULLNESS: f64 = 0.9;
/// The part of the bits at hand that an instant is planned to take at most.
const SAFE_SHARE: f64 = 0.75;

/// The buffer at the moment when the next access unit is due.
#[derive(Clone, Debug)]
pub struct Buffer {
    /// Bits a second.
    rate: u64,
    /// Bits.
    size: u64,
    /// The bits that arrive from one instant to the next.
    inflow: f64,
    /// The views, from the first coded, whose bits pass through it.
    views: usize,
    /// Whether each view is an access unit of its own.
    alternate_frames: bool,
    fullness: f64,
    overrun: bool,
}

impl Buffer {
    /// The buffer for `limit` on the first `views` views, rounded down to what `hrd_parameters( )` can say.
    pub fn new(limit: RateLimit, views: usize, frame_rate: FrameRate, alternate_frames: bool) -> Self {
        let (rate, size) =
            (1000 * u64::from(limit.kilobits_per_second) / 64 * 64, 1000 * u64::from(limit.buffer_kilobits) / 16 * 16);
        let fullness = INITIAL_FULLNESS * size as f64;
        Self {
            rate,
            size,
            inflow: rate as f64 / frame_rate.per_second(),
            views,
            alternate_frames,
            fullness,
            overrun: false,
        }
    }

    /// What the VUI says of it.
    pub fn hrd(&self) -> Hrd {
        let schedule =
            Schedule { bit_rate_value: (self.rate / 64) as u32, cpb_size_value: (self.size / 16) as u32, cbr: false };
        Hrd {
            bit_rate_scale: 0,
            cpb_size_scale: 0,
            schedules: vec![schedule],
            initial_cpb_removal_delay_length: (self.delays(0.0)[1].max(1) + 1).ilog2() + 1,
            cpb_removal_delay_length: 32,
            dpb_output_delay_length: 12,
            time_offset_length: 0,
        }
    }

    /// `initial_cpb_removal_delay` and its offset, in 90 kHz ticks, when the buffer holds `fullness` bits.
    pub fn delays(&self, fullness: f64) -> [u32; 2] {
        let ticks = |bits: f64| (90_000.0 * bits / self.rate as f64) as u32;
        let delay = ticks(fullness).max(1);
        [delay, ticks(self.size as f64).saturating_sub(delay)]
    }

    /// The bits at hand.
    pub fn fullness(&self) -> f64 {
        self.fullness
    }

    pub(super) fn is_full(&self) -> bool {
        self.fullness >= self.size as f64
    }

    /// Takes out the pictures of an instant, and tells whether they left a safe margin.
    pub(super) fn remove(&mut self, sizes: impl Iterator<Item = f64>) -> bool {
        let (before, views, mut total) = (self.fullness, self.views, 0.0);
        for (view, size) in sizes.take(views).enumerate() {
            total += size;
            self.fullness -= size;
            if self.alternate_frames || view + 1 == views {
                let inflow = if self.alternate_frames { self.inflow / views as f64 } else { self.inflow };
                self.fullness = (self.fullness.max(0.0) + inflow).min(self.size as f64);
            }
        }
        total <= SAFE_SHARE * before
    }

    /// Like [`remove`](Self::remove), with a warning the first time that the bits were not there.
    pub(super) fn remove_for_real(&mut self, sizes: &[f64]) {
        if sizes[..self.views].iter().sum::<f64>() > self.fullness && !std::mem::replace(&mut self.overrun, true) {
            tracing::warn!("even the cheapest coding does not fit the buffer; raise --maxrate, --bufsize or --level");
        }
        self.remove(sizes.iter().copied());
    }

    /// Whether enough is left, after a horizon of `instants`, for whatever comes next.
    pub(super) fn has_recovered(&self, instants: usize) -> bool {
        self.fullness >= (0.5 * self.size as f64).min(0.5 * self.inflow * instants as f64)
    }

    /// The most bits that each of its pictures of the next instant may take.
    pub(super) fn caps(&self, loads: &[Load], expected: &[f64]) -> Vec<f64> {
        let (loads, expected) = (&loads[..self.views], &expected[..self.views]);
        let (least, total) = (loads.iter().map(Load::least_bits).sum::<f64>(), expected.iter().sum::<f64>());
        // Two ticks' worth are kept back, for the rounding of the delays that the stream states.
        let at_hand = self.fullness - self.rate as f64 / 45_000.0;
        share_out(at_hand.min(least + HEADROOM * total + self.inflow / 2.0), loads, expected)
    }

    /// Whether it holds too little to let the next instant be much larger than `expected`.
    pub(super) fn is_tight(&self, expected: &[f64]) -> bool {
        self.fullness < HEADROOM * expected[..self.views].iter().sum::<f64>()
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
