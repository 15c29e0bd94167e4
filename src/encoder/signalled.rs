//! What a stream says of itself, and whether its rate bears that out.

use super::Setup;
use crate::h264::level::Level;
use crate::h264::syntax::profile;

/// The profile and the level that a stream signals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Signalled {
    /// "High", "Stereo High" or "Multiview High".
    pub profile: &'static str,
    /// That of all views together.
    pub level: Level,
    /// Whether the packets so far have passed the level's bit rate, which only a
    /// [`level`](crate::EncoderSettings::level) or a [`limit`](crate::EncoderSettings::limit) in the settings prevents.
    pub rate_exceeded: bool,
}

/// Follows a decoder that is fed at a level's highest rate.
struct Bucket {
    level: Level,
    /// The bits that its buffer lacks of being full.
    drawn: f64,
    total: f64,
    ran_dry: bool,
}

impl Bucket {
    fn take(&mut self, bytes: usize, seconds: f64) {
        let bits = 8.0 * bytes as f64;
        self.total += bits;
        self.ran_dry |= self.drawn + bits > self.level.max_buffer_bits() as f64;
        self.drawn = (self.drawn + bits - seconds * self.level.max_bit_rate() as f64).max(0.0);
    }

    /// A clip that is too short to run the buffer dry is judged by its mean rate, from a second on.
    fn is_exceeded(&self, seconds: f64) -> bool {
        self.ran_dry || seconds >= 1.0 && self.total > seconds * self.level.max_bit_rate() as f64
    }
}

/// Holds the sizes of a stream's packets against its levels.
pub struct RateWatch {
    /// For the base view, and for all views.
    buckets: [Bucket; 2],
    seconds: f64,
}

impl RateWatch {
    /// At the start of a stream.
    pub fn new(setup: &Setup) -> Self {
        let bucket = |level: Level| Bucket { level, drawn: 0.0, total: 0.0, ran_dry: false };
        Self { buckets: [setup.levels.base, setup.levels.whole].map(bucket), seconds: 0.0 }
    }

    /// Takes the bytes of an instant: those of the view that is coded first, and those of all.
    pub fn add(&mut self, setup: &Setup, bytes: [usize; 2]) {
        let duration = 1.0 / setup.video.frame_rate.per_second();
        self.seconds += duration;
        self.buckets.iter_mut().zip(bytes).for_each(|(bucket, bytes)| bucket.take(bytes, duration));
    }

    /// The verdict so far.
    pub fn signalled(&self, setup: &Setup) -> Signalled {
        let exceeded = self.buckets.iter().any(|bucket| bucket.is_exceeded(self.seconds));
        Signalled {
            profile: profile::name(setup.sets.of_view(1).0.profile_idc),
            level: setup.levels.whole,
            rate_exceeded: exceeded && setup.buffers.is_empty(),
        }
    }
}
