//! Gives the encoder's packets their times, and groups them into batches after which a file is playable.

use std::collections::VecDeque;

use crate::container::{Batch, CodedFrame, DepthImageTrack, Track, messages};
use crate::encoder::Packet;
use crate::formats::gop_structure::GopStructureMessage;
use crate::picture::Seconds;

/// A batch of views ends at the first chance after this many bytes, however short it is.
const BATCH_BYTES: usize = 4 << 20;

/// Cuts the packets into batches. The cuts depend only on the packets, and not on when they arrive.
#[derive(Default)]
pub struct Batcher {
    /// The least duration of a batch, but for the last.
    duration: Seconds,
    has_depth: bool,
    /// The packets of each track that are in no batch yet, in decoding order.
    queues: [VecDeque<Queued>; 2],
    /// The number of each track's frames that are in batches. The depth track never has fewer than the views.
    batched: [u64; 2],
    /// The presentation times from the first frame of the views that is in no batch. The end of the video is last.
    times: VecDeque<Seconds>,
    /// For each frame of the views that is in no batch, the packets of each track of depth images.
    depth_images: VecDeque<Vec<(DepthImageTrack, Vec<CodedFrame>)>>,
    /// The number of frames in the video, once it has ended.
    length: Option<u64>,
    holds_last_frame: bool,
}

struct Queued {
    packet: Packet,
    /// The number of frames that a stream with this packet must have, or else a decoder finds some of them lost.
    needed_frames: u64,
}

impl Batcher {
    /// Prepares batches of at least `duration`. If it `has_depth`, each batch waits for the depth of its frames.
    pub fn new(duration: Seconds, has_depth: bool) -> Self {
        Self { duration, has_depth, ..Self::default() }
    }

    /// Notes the presentation time and the depth images of the next frame in display order.
    pub fn add_frame(&mut self, time: Seconds, depth_images: Vec<(DepthImageTrack, Vec<CodedFrame>)>) {
        self.depth_images.push_back(depth_images);
        self.times.push_back(time);
    }

    /// Notes that the video ends at `time`.
    pub fn end_at(&mut self, time: Seconds, holds_last_frame: bool) {
        self.length = Some(self.batched[0] + self.times.len() as u64);
        self.times.push_back(time);
        self.holds_last_frame = holds_last_frame;
    }

    pub fn add_packet(&mut self, track: Track, mut packet: Packet) {
        packet.pictures.clear();
        // A GOP structure message announces all frames of its look-ahead window. It comes with the window's first
        // anchor, or with the keyframe before that.
        let mask =
            messages(&packet.data).find_map(|sei| GopStructureMessage::parse(&sei)).map_or(0, |gop| gop.anchor_mask);
        let first = if packet.is_key { 0 } else { mask.trailing_zeros() + 1 };
        let announced = (u32::BITS - mask.leading_zeros()).saturating_sub(first);
        self.queues[track as usize]
            .push_back(Queued { needed_frames: packet.frame + 1 + u64::from(announced), packet });
    }

    /// Returns the next batch, if all of its packets have arrived.
    pub fn next_batch(&mut self) -> Option<Batch> {
        let is_enough = |end: u64, bytes: usize| {
            let is_long = |time: Seconds| time - self.times[0] + Seconds::EPSILON >= self.duration;
            self.time(end).is_some_and(|time| is_long(time) || bytes >= BATCH_BYTES || self.length == Some(end))
        };
        let views_end = self.cut(Track::Views, is_enough)?;
        let depth_end = match self.has_depth && self.batched[1] < views_end {
            true => self.cut(Track::Depth, |end, _| end >= views_end && self.time(end).is_some())?,
            false => self.batched[1],
        };
        let coded = [self.take(Track::Views, views_end), self.take(Track::Depth, depth_end)];
        let depth_images = self.depth_images.drain(..coded[0].len()).reduce(|mut all, next| {
            all.iter_mut().zip(next).for_each(|((_, packets), (_, more))| packets.extend(more));
            all
        });
        self.times.drain(..coded[0].len());
        self.batched = [views_end, depth_end];
        Some(Batch { coded, depth_images: depth_images.unwrap_or_default() })
    }

    /// The least number of frames at which `track` could end as a complete stream, and that `is_enough` with the bytes
    /// of the packets up to there.
    fn cut(&self, track: Track, is_enough: impl Fn(u64, usize) -> bool) -> Option<u64> {
        let (mut end, mut bytes) = (0, 0);
        self.queues[track as usize].iter().zip(self.batched[track as usize] + 1..).find_map(|(queued, count)| {
            end = end.max(queued.needed_frames);
            bytes += queued.packet.data.len();
            ((end == count || self.length == Some(count)) && is_enough(count, bytes)).then_some(count)
        })
    }

    fn time(&self, frame: u64) -> Option<Seconds> {
        self.times.get((frame - self.batched[0]) as usize).copied()
    }

    /// Removes the packets of `track` before frame `end`.
    fn take(&mut self, track: Track, end: u64) -> Vec<CodedFrame> {
        let packets = self.queues[track as usize].drain(..(end - self.batched[track as usize]) as usize);
        let timed = |Packet { data, frame, is_key, .. }| {
            let [time, next] = [frame, frame + 1].map(|frame| self.times[(frame - self.batched[0]) as usize]);
            let is_held = self.holds_last_frame && self.length == Some(frame + 1);
            CodedFrame { data, is_key, time, duration: next - time, is_held }
        };
        packets.map(|queued| timed(queued.packet)).collect()
    }
}
