//! The times of a stream's frames, and the HRD schedule that follows from them (C.1.2, C.2.2).
//!
//! Times are counted in *periods*, the duration of one frame at the nominal rate. In constant-rate video every interval
//! is exactly 1.

use std::collections::VecDeque;

use super::hrd::DPB_OUTPUT_DELAY_BITS;
use super::sequence::Sequence;

/// The clock ticks that an access unit lasts at the nominal rate (E.2.1).
const TICKS_PER_PERIOD: i64 = 2;

#[derive(Clone, Copy)]
struct FrameTime {
    /// The periods since the previous frame.
    interval: f64,
    /// The clock ticks by which the frame is output later than at the nominal rate. It never falls, so access units are
    /// never closer together than the level has been chosen for.
    lateness: i64,
}

/// The times of the latest frames. The default timeline has none, and describes constant-rate video.
///
/// Access units leave the CPB at the output times of the pictures a reorder delay earlier, like a container's decoding
/// timestamps. The DPB therefore goes through the same states as at a constant rate.
#[derive(Clone, Default)]
pub struct Timeline {
    /// The latest frames, in display order.
    frames: VecDeque<FrameTime>,
    /// The number of the first frame in `frames`.
    first: u64,
    /// The periods, not rounded to ticks, by which the latest frame is later than at the nominal rate.
    drift: f64,
}

impl Timeline {
    /// Adds the next frame of `sequence`, which is shown `interval` periods after the previous one.
    pub fn push(&mut self, sequence: &Sequence, interval: f64) {
        let (structure, delay) = (&sequence.structure, sequence.sets.output_delay);
        // `dpb_output_delay` must be able to span a mini-GOP and the reorder delay, even if every interval is long.
        let units = units_per_frame(sequence);
        let span = units * (structure.gop + delay.div_ceil(units) + 1);
        let max_ticks = (((1 << DPB_OUTPUT_DELAY_BITS) - 1) / span) as i64;
        let max_interval = (max_ticks / TICKS_PER_PERIOD).max(1) as f64;
        self.drift += interval.min(max_interval) - 1.0;
        let lateness = ((TICKS_PER_PERIOD as f64 * self.drift).round() as i64).max(self.latest_lateness());
        self.frames.push_back(FrameTime { interval, lateness });
        // The window that is dispatched, the next one and an incomplete one may each start with an IDR frame.
        if self.frames.len() > 3 * (structure.window_length() + 1) + delay {
            self.frames.pop_front();
            self.first += 1;
        }
    }

    /// Whether any frame so far is output at another clock tick than at the nominal rate.
    pub fn is_variable(&self) -> bool {
        self.latest_lateness() > 0
    }

    /// The periods from the previous frame to `frame`, which must be one of the latest.
    pub fn interval(&self, frame: u64) -> f64 {
        self.frames[(frame - self.first) as usize].interval
    }

    /// The output time, in clock ticks, of the access unit with `index` in display order.
    pub fn output_time(&self, sequence: &Sequence, index: i64) -> i64 {
        let units = units_per_frame(sequence) as i64;
        let lateness = u64::try_from(index.div_euclid(units)).map_or(0, |frame| {
            self.frames.get((frame - self.first) as usize).map_or(self.latest_lateness(), |time| time.lateness)
        });
        TICKS_PER_PERIOD * index + units * lateness
    }

    /// The CPB removal time, in clock ticks, of the access unit with `index` in coding order.
    pub fn removal_time(&self, sequence: &Sequence, index: i64) -> i64 {
        self.output_time(sequence, index - sequence.sets.output_delay as i64)
    }

    /// The time from the removal of a picture's access unit to the next removal, as a multiple of the nominal time. The
    /// picture is `view` of the frame with `index` in coding order.
    pub fn removal_interval(&self, sequence: &Sequence, index: usize, view: usize) -> f64 {
        let units = units_per_frame(sequence);
        let index = (index * units + view % units) as i64;
        (self.removal_time(sequence, index + 1) - self.removal_time(sequence, index)) as f64 / TICKS_PER_PERIOD as f64
    }

    fn latest_lateness(&self) -> i64 {
        self.frames.back().map_or(0, |time| time.lateness)
    }
}

/// The number of access units in a frame: one, or one for each view if the views are alternate frames.
pub(super) fn units_per_frame(sequence: &Sequence) -> usize {
    if sequence.structure.alternate_frames { sequence.structure.views.len() } else { 1 }
}
