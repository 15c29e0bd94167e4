//! The HRD parameters (Annex C, E.1.2): the coded picture buffers, or VBV buffers, that a stream signals in VUI and
//! SEI.

use crate::encoder::config::RateLimit;
use crate::h264::syntax::{Hrd, Schedule};

/// The frequency, in hertz, of the clock that initial removal delays are counted in.
pub const TICKS_PER_SECOND: f64 = 90_000.0;
/// The length of `dpb_output_delay` in picture timing SEI.
pub const DPB_OUTPUT_DELAY_BITS: u32 = 12;
/// The unit of `bit_rate_value` at a scale of 0, in bits a second (E.2.2).
const RATE_UNIT: u64 = 64;
/// The unit of `cpb_size_value` at a scale of 0, in bits (E.2.2).
const SIZE_UNIT: u64 = 16;

/// A variable-bit-rate coded picture buffer: it fills at the maximum rate, and input pauses while it is full.
#[derive(Clone, Copy, Debug)]
pub struct CpbParameters {
    /// The input rate, in bits a second.
    pub rate: u64,
    /// The buffer size, in bits.
    pub size: u64,
    /// The number of views, from the first in coding order, whose bits pass through the buffer.
    pub views: usize,
}

impl CpbParameters {
    /// The buffer for `limit` on the first `views` views, rounded down to what `hrd_parameters( )` can express.
    pub fn new(limit: RateLimit, views: usize) -> Self {
        let bits = |kilobits: u32, unit: u64| 1000 * u64::from(kilobits) / unit * unit;
        Self { rate: bits(limit.kilobits_per_second, RATE_UNIT), size: bits(limit.buffer_kilobits, SIZE_UNIT), views }
    }

    /// The `hrd_parameters( )` that describe this buffer in the VUI.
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
            dpb_output_delay_length: DPB_OUTPUT_DELAY_BITS,
            time_offset_length: 0,
        }
    }

    /// `initial_cpb_removal_delay` and its offset, in 90 kHz ticks, when the buffer holds `fullness` bits.
    pub fn delays(&self, fullness: f64) -> [u32; 2] {
        let ticks = |bits: f64| (TICKS_PER_SECOND * bits / self.rate as f64) as u32;
        let delay = ticks(fullness).max(1);
        [delay, ticks(self.size as f64).saturating_sub(delay)]
    }
}
