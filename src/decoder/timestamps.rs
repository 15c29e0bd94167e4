//! Matches a container's timestamps, which arrive with byte ranges, to the access units in those bytes.

use std::collections::VecDeque;

use super::stream::{AccessUnit, CodedSlice};
use crate::formats::capture_times::CaptureTimes;
use crate::formats::frame_message::FrameMessage;
use crate::picture::Seconds;

/// What the decoder knows of a frame's place in its stream.
#[derive(Clone, Debug, Default)]
pub struct FrameOrigin {
    /// The presentation time on the container's clock, if the container gave one.
    pub time: Option<Seconds>,
    /// The byte offset of the frame's first slice, if the frame is a random access point: neither it nor any later
    /// frame references an earlier one.
    pub entry: Option<u64>,
    /// Whether no part of the frame arrived, so that the decoder has inferred it from other headers.
    pub is_placeholder: bool,
    /// The frame's capture time SEI message.
    pub capture_times: Option<CaptureTimes>,
    /// The frame SEI message, which has the cameras that have moved and names the depth images.
    pub message: Option<FrameMessage>,
}

#[derive(Default)]
pub struct Timestamps {
    /// The number of stream bytes received.
    length: u64,
    /// Unmatched timestamps, each with the byte offset of its packet.
    waiting: VecDeque<(u64, Seconds)>,
    /// Whether an access unit has been seen. Before the first one, skipped pictures are not a loss.
    has_started: bool,
}

impl Timestamps {
    /// Records a packet of `bytes` bytes and its timestamp, if it has one.
    pub fn add(&mut self, bytes: usize, time: Option<Seconds>) {
        self.waiting.extend(time.map(|time| (self.length, time)));
        self.length += bytes as u64;
    }

    /// Returns the timestamp of `unit`, the next access unit in decoding order, and whether an earlier timestamp
    /// matched no picture. A placeholder for a lost access unit has no timestamp.
    pub fn take(&mut self, unit: &AccessUnit) -> (Option<Seconds>, bool) {
        let Some(picture) = unit.pictures.iter().find(|picture| !picture.is_lost) else { return (None, false) };
        let mut up_to = |slice: &CodedSlice| {
            Vec::from_iter(std::iter::from_fn(|| self.waiting.pop_front_if(|(start, _)| *start <= slice.offset)))
        };
        let passed = up_to(&picture.slices[0]);
        // Some muxers write each slice as a separate packet.
        picture.slices.last().map(up_to);
        (passed.last().map(|&(_, time)| time), std::mem::replace(&mut self.has_started, true) && passed.len() > 1)
    }
}
