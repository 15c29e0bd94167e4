//! The coded picture buffers that a stream promises to keep to (Annex C), as its VUI and SEI state them.

use crate::encoder::config::RateLimit;
use crate::h264::syntax::{Hrd, Schedule};

/// The rate of the clock that initial delays are counted in.
pub const TICKS_A_SECOND: f64 = 90_000.0;
/// The units of `bit_rate_value` and `cpb_size_value` at a scale of 0, in bits (E.2.2).
const RATE_UNIT: u64 = 64;
const SIZE_UNIT: u64 = 16;

/// A buffer that is filled at the highest rate, and paused when full.
#[derive(Clone, Copy, Debug)]
pub struct BufferModel {
    /// Bits a second.
    pub rate: u64,
    /// Bits.
    pub size: u64,
    /// The views, from the first coded, whose bits pass through it.
    pub views: usize,
}

impl BufferModel {
    /// The buffer for `limit` on the first `views` views, rounded down to what `hrd_parameters( )` can say.
    pub fn new(limit: RateLimit, views: usize) -> Self {
        let bits = |kilobits: u32, unit: u64| 1000 * u64::from(kilobits) / unit * unit;
        Self { rate: bits(limit.kilobits_per_second, RATE_UNIT), size: bits(limit.buffer_kilobits, SIZE_UNIT), views }
    }

    /// What the VUI says of it.
    pub fn hrd(&self) -> Hrd {
        let schedule = Schedule {
            bit_rate_value: (self.rate / RATE_UNIT) as u32,
            cpb_size_value: (self.size / SIZE_UNIT) as u32,
            cbr: false,
        };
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
        let ticks = |bits: f64| (TICKS_A_SECOND * bits / self.rate as f64) as u32;
        let delay = ticks(fullness).max(1);
        [delay, ticks(self.size as f64).saturating_sub(delay)]
    }
}
