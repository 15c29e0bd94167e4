//! What the muxers are given: batches of coded frames with their times.

use super::access_unit::{frames, nal_units};
use super::configuration::pack;
use super::headers::TrackLayout;
use crate::picture::Seconds;

/// The next frames of each [`Track`](super::Track) in decoding order. They are whole look-ahead windows,
/// so a file that ends after a batch lacks no frame. The first batch starts with parameter sets.
pub type Batch = [Vec<CodedFrame>; 2];

/// One frame of the encoder's output, with all its views.
pub struct CodedFrame {
    /// The NAL units, with start codes.
    pub data: Vec<u8>,
    /// Whether decoding can start here.
    pub is_key: bool,
    /// The presentation time, counted from the first frame.
    pub time: Seconds,
    /// The time until the next frame in display order, or until the end of the video.
    pub duration: Seconds,
    /// Whether this is the last frame, and is shown for longer than a frame period.
    pub is_held: bool,
}

impl TrackLayout {
    /// Converts `frame` to samples in decoding order, with a length before each NAL unit. Views that are alternate
    /// pictures become a sample each, spread over at most one frame `period`.
    pub(super) fn samples(&self, frame: &CodedFrame, period: Seconds) -> Vec<CodedFrame> {
        let units = Vec::from_iter(nal_units(&frame.data));
        let Some(rig) = self.headers.rig.as_ref().filter(|rig| rig.alternate_frames) else {
            return vec![CodedFrame { data: pack(&units), ..*frame }];
        };
        let step = frame.duration.min(period) * (rig.positions.len() as f64).recip();
        let sample = |(index, (units, &position)): (usize, (&Vec<&[u8]>, &u16))| {
            let place = if rig.is_shown_in_coding_order() { index } else { position.into() };
            let (offset, is_last) = (step * place as f64, place + 1 == rig.positions.len());
            CodedFrame {
                data: pack(units),
                is_key: frame.is_key && index == 0,
                time: frame.time + offset,
                duration: if is_last { frame.duration - offset } else { step },
                is_held: frame.is_held && is_last,
            }
        };
        frames(&units).iter().zip(&rig.positions).enumerate().map(sample).collect()
    }
}

/// When the last of `frames` in display order ends.
pub(super) fn end_of(frames: &[CodedFrame]) -> Seconds {
    frames.iter().map(|frame| frame.time + frame.duration).fold(Seconds::ZERO, Seconds::max)
}
