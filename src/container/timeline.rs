//! Edit lists: which parts of a track are shown, and when.

use crate::picture::Seconds;

/// The most audio that an edit list skips only because it primes the decoder.
const LONGEST_PRIMING: Seconds = Seconds(0.15);

/// One part of a track that is shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edit {
    /// The timestamp at which the part starts in the track.
    pub media_start: Seconds,
    /// How long the part lasts. It is infinite for a part that runs to the end of the track.
    pub duration: Seconds,
    /// When the part starts on the clock that all tracks of the file share.
    pub start: Seconds,
}

impl Edit {
    /// The timestamp at which the part ends in the track.
    pub fn media_end(&self) -> Seconds {
        self.media_start + self.duration
    }

    /// What is added to a timestamp in this part to get the time at which it is shown.
    pub fn shift(&self) -> Seconds {
        self.start - self.media_start
    }
}

/// The parts of a track that are shown, in the order in which they are shown. If there are none, the whole track is
/// shown at its own timestamps.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timeline {
    /// The parts.
    pub edits: Vec<Edit>,
}

impl Timeline {
    /// Whether an edit that is not at the start of the file skips something.
    pub fn has_cuts(&self) -> bool {
        self.edits.len() > 1 || self.skips_start() && self.edits[0].start > LONGEST_PRIMING
    }

    /// Whether the first edit skips more than an audio decoder's priming.
    pub fn skips_start(&self) -> bool {
        self.edits.first().is_some_and(|edit| edit.media_start > LONGEST_PRIMING)
    }
}
