//! The profile and level that a stream signals, and a check of its bit rate against that level.

use std::collections::VecDeque;

use crate::encoder::structure::Sequence;
use crate::h264::level::Level;
use crate::h264::syntax::profile;

/// The profile and the level that a stream signals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Signalled {
    /// The profile's name: "High", "Stereo High" or "Multiview High".
    pub profile: &'static str,
    /// The level of all views together.
    pub level: Level,
    /// Whether the packets so far have exceeded the level's bit rate. Only a [`level`](crate::EncoderSettings::level)
    /// or a [`limit`](crate::EncoderSettings::limit) in the settings prevents that.
    pub rate_exceeded: bool,
}

/// A leaky-bucket model of a decoder's buffer that is filled at a level's maximum bit rate.
struct LeakyBucket {
    level: Level,
    /// The bits by which the buffer is short of full.
    deficit: f64,
    total: f64,
    has_underflowed: bool,
}

impl LeakyBucket {
    /// Removes `bytes`, `seconds` after the previous removal.
    fn take(&mut self, bytes: usize, seconds: f64) {
        let bits = 8.0 * bytes as f64;
        self.total += bits;
        self.deficit = (self.deficit - seconds * self.level.max_bit_rate() as f64).max(0.0) + bits;
        self.has_underflowed |= self.deficit > self.level.max_buffer_bits() as f64;
    }

    /// Whether the level's rate is exceeded. A clip too short to empty the buffer is judged by its mean rate, once it
    /// is a second long.
    fn is_exceeded(&self, seconds: f64) -> bool {
        self.has_underflowed || seconds >= 1.0 && self.total > seconds * self.level.max_bit_rate() as f64
    }
}

/// Checks the sizes of a stream's packets against its levels.
pub struct LevelMonitor {
    /// The buffer of the base view, and the buffer of all views.
    buckets: [LeakyBucket; 2],
    seconds: f64,
    /// The time before each coming packet, in nominal periods. Packets take the times of the frames in display order.
    intervals: VecDeque<f64>,
}

impl LevelMonitor {
    /// Starts with full buffers.
    pub fn new(sequence: &Sequence) -> Self {
        let bucket = |level: Level| LeakyBucket { level, deficit: 0.0, total: 0.0, has_underflowed: false };
        Self {
            buckets: [sequence.levels.base, sequence.levels.all_views].map(bucket),
            seconds: 0.0,
            intervals: VecDeque::new(),
        }
    }

    /// Notes that a frame has been pushed, `interval` nominal periods after the previous one.
    pub fn expect_frame(&mut self, interval: f64) {
        self.intervals.push_back(interval);
    }

    /// Adds one frame's size in bytes: that of the base view, and that of all views.
    pub fn add(&mut self, sequence: &Sequence, bytes: [usize; 2]) {
        let interval = self.intervals.pop_front().expect("a frame is pushed before it is coded");
        let duration = interval / sequence.video.frame_rate.per_second();
        self.seconds += duration;
        self.buckets.iter_mut().zip(bytes).for_each(|(bucket, bytes)| bucket.take(bytes, duration));
    }

    /// The signalled profile and level, and whether the frames so far exceed the level's rate.
    pub fn signalled(&self, sequence: &Sequence) -> Signalled {
        let exceeded = self.buckets.iter().any(|bucket| bucket.is_exceeded(self.seconds));
        Signalled {
            profile: profile::name(sequence.sets.of_view(1).0.profile_idc),
            level: sequence.levels.all_views,
            rate_exceeded: exceeded && sequence.buffers.is_empty(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoder::config::{Effort, EncoderSettings};
    use crate::picture::{FrameRate, Size, VideoFormat};

    #[test]
    fn the_rate_is_measured_over_the_real_time() {
        let settings = EncoderSettings::new(VideoFormat::new(Size::new(64, 48), FrameRate::new(50, 1).unwrap()), 1);
        let sequence = Sequence::new(&settings, &Effort::new(&settings)).unwrap();
        // Frames of this size reach the level's rate at 30 frames a second.
        let bytes = sequence.levels.base.max_bit_rate() as usize / 8 / 30;
        let is_exceeded = |interval: f64| {
            let mut monitor = LevelMonitor::new(&sequence);
            for _ in 0..500 {
                monitor.expect_frame(interval);
                monitor.add(&sequence, [bytes; 2]);
            }
            monitor.signalled(&sequence).rate_exceeded
        };
        assert_eq!([1.0, 2.0].map(is_exceeded), [true, false]);
    }
}
