//! Matches a decoder's frames to the container's packets, so that every timestamp gives exactly one frame.
//!
//! Damage makes a decoder drop some frames and infer others. The container's index knows nothing of that, yet frame
//! numbers must mean the same in reading as in seeking. So a packet that gave no frame gets a copy of the frame before,
//! and an inferred frame is kept only where the container has lost packets itself.

use std::collections::VecDeque;

use crate::container::{Container, Packet, starts_frame};
use crate::decoder::Frame;
use crate::picture::Seconds;

/// The most frames that wait for a later frame's timestamp.
const MAX_UNTIMED_FRAMES: usize = 64;
/// The frame periods by which a timestamp must be out of order to be taken for corrupt.
const OUTLIER_PERIODS: f64 = 4.0;
/// The most frames that fill one gap.
const MAX_FILLED_FRAMES: f64 = 100_000.0;

/// Takes packets and decoded frames, and gives frames with their times.
pub struct FrameQueue {
    /// The container, or `None` if the packets have no usable times.
    container: Option<Container>,
    /// The nominal duration of a frame.
    period: Seconds,
    /// The number of packets that make one frame.
    packets_per_frame: usize,
    /// The times of the packets whose frames have not come yet, in rising order.
    pending: VecDeque<Seconds>,
    /// The latest time of any packet.
    latest: Option<Seconds>,
    /// The second latest. A single wrong timestamp does not change it.
    before_latest: Option<Seconds>,
    /// What is added to the packets' times to close jumps of the clock.
    offset: Seconds,
    /// The time of the frame at which a seek has resumed. Earlier frames are dropped.
    resumed_at: Option<Seconds>,
    /// Frames without a time that wait for the next frame with one.
    untimed: VecDeque<Frame>,
    /// Frames and their times. `None` stands for a copy of the frame before.
    ready: VecDeque<(Seconds, Option<Frame>)>,
    /// The time of the last frame that became ready.
    last: Option<Seconds>,
    /// A copy of the last frame that was given, if one may be needed.
    previous: Option<Frame>,
    /// Whether a frame may turn out to be missing, so that copies are worth making.
    keeps_copies: bool,
    /// Whether the container has lost packets.
    has_lost_packets: bool,
}

impl FrameQueue {
    pub fn new(container: Option<Container>, period: Seconds, packets_per_frame: usize) -> Self {
        Self {
            container,
            period,
            packets_per_frame,
            pending: VecDeque::new(),
            latest: None,
            before_latest: None,
            offset: Seconds::ZERO,
            resumed_at: None,
            untimed: VecDeque::new(),
            ready: VecDeque::new(),
            last: None,
            previous: None,
            keeps_copies: false,
            has_lost_packets: false,
        }
    }

    /// Starts again at the frame with `time`, or at the start of the stream.
    pub fn restart(&mut self, time: Option<Seconds>) {
        *self = Self { resumed_at: time, ..Self::new(self.container, self.period, self.packets_per_frame) };
    }

    /// Whether the clock has jumped back, and the pieces have been joined.
    pub fn has_joined(&self) -> bool {
        self.offset != Seconds::ZERO
    }

    /// Notes a packet on its way to the decoder, and returns the time to decode it with.
    pub fn add_packet(&mut self, packet: &Packet) -> Option<Seconds> {
        let (starts_frame, is_mp4) = (starts_frame(&packet.data), self.container == Some(Container::Mp4));
        self.has_lost_packets |= packet.follows_damage;
        self.keeps_copies |= packet.follows_damage || starts_frame.is_none();
        let mut time = packet.time.filter(|_| self.container.is_some())? + self.offset;
        // Some muxers write each slice as a packet of its own.
        if !is_mp4 && starts_frame != Some(true) && self.pending.contains(&time) {
            return None;
        }
        if let Some(latest) = self.latest.filter(|&latest| !is_mp4 && time < latest + self.period * 0.5) {
            if packet.data.is_empty() && packet.follows_damage {
                return None;
            } else if packet.is_key && self.before_latest.is_some_and(|before| time + self.period * 0.5 < before) {
                self.offset = self.offset + latest + self.period - time;
                time = latest + self.period;
            }
        }
        let lower = self.latest.map(|latest| latest.min(time));
        self.before_latest = self.before_latest.into_iter().chain(lower).reduce(Seconds::max);
        self.latest = Some(self.latest.map_or(time, |latest| latest.max(time)));
        if self.resumed_at.is_none_or(|start| time >= start) {
            self.pending.insert(self.pending.partition_point(|&other| other <= time), time);
        }
        Some(time)
    }

    /// Notes that no more packets will come, so that the last frames may be needed twice.
    pub fn end_packets(&mut self) {
        self.keeps_copies |= self.container.is_some();
    }

    /// Takes the decoder's next frame.
    pub fn add_frame(&mut self, frame: Frame) {
        let Some(time) = frame.origin.time else {
            // In MP4, a frame that was decoded without a time is hidden by the container.
            if frame.origin.is_placeholder || self.container != Some(Container::Mp4) {
                self.untimed.push_back(frame);
            }
            if self.container.is_none() || self.untimed.len() > MAX_UNTIMED_FRAMES {
                self.release_oldest_untimed();
            }
            return;
        };
        if self.is_outlier(time) {
            self.pending.pop_back();
            self.latest = self.before_latest;
            return self.untimed.push_back(frame);
        }
        let missing = self.take_pending_before(time);
        let own = self.pending.front().copied().filter(|&own| own <= time);
        self.fill(missing, Some(own.unwrap_or(time)));
        if let Some(own) = own {
            self.pending.drain(..self.packets_per_frame.min(self.pending.len()));
            self.push(own, Some(frame));
        }
    }

    /// Whether `time`, which is that of the decoder's next frame, is corrupt: it is far ahead of all other packets,
    /// although the frames of some of those are still to come.
    fn is_outlier(&self, time: Seconds) -> bool {
        let mut latest = self.pending.iter().rev().copied();
        self.container != Some(Container::Mp4)
            && self.packets_per_frame == 1
            && !self.has_lost_packets
            && latest.next() == Some(time)
            && latest.next().is_some_and(|other| time - other > self.period * OUTLIER_PERIODS)
    }

    /// Ends the stream. If it `is_whole`, packets that gave no frame get one too.
    pub fn finish(&mut self, is_whole: bool) {
        let mut missing = self.take_pending_before(Seconds(f64::INFINITY));
        missing.extend(self.pending.drain(..).next());
        if !is_whole || self.last.is_none() && self.untimed.is_empty() {
            missing.clear();
        }
        match missing.pop() {
            Some(last) if self.has_lost_packets => {
                self.fill(missing, Some(last));
                self.push(last, None);
            }
            last => self.fill(missing.into_iter().chain(last).collect(), None),
        }
    }

    /// The time of the next frame, if one is ready.
    pub fn next_time(&self) -> Option<Seconds> {
        Some(self.ready.front()?.0)
    }

    /// The next frame, if it has been decoded itself.
    pub fn peek(&self) -> Option<&Frame> {
        self.ready.iter().find_map(|(_, frame)| frame.as_ref())
    }

    /// Gives the next frame that is ready.
    pub fn pop(&mut self) -> Option<Frame> {
        let (_, frame) = self.ready.pop_front()?;
        let Some(frame) = frame else {
            let mut copy = self.previous.as_ref().or(self.peek())?.clone();
            copy.concealed = copy.views.iter().map(Option::is_some).collect();
            copy.captions.clear();
            copy.origin = Default::default();
            return Some(copy);
        };
        let is_needed = self.keeps_copies || self.ready.front().is_some_and(|next| next.1.is_none());
        self.previous = is_needed.then(|| frame.clone());
        Some(frame)
    }

    /// Removes the frames whose packets all come before `time`, and returns their times.
    fn take_pending_before(&mut self, time: Seconds) -> Vec<Seconds> {
        let mut missing = Vec::new();
        while self.pending.get(self.packets_per_frame - 1).is_some_and(|&last| last < time) {
            missing.extend(self.pending.drain(..self.packets_per_frame).next());
        }
        missing
    }

    /// Whether frames that the decoder has inferred stand for packets that the container does not list.
    fn keeps_placeholders(&self) -> bool {
        self.has_lost_packets || matches!(self.container, None | Some(Container::Transport))
    }

    fn release_oldest_untimed(&mut self) {
        let keeps_placeholders = self.keeps_placeholders();
        if let Some(frame) = self.untimed.pop_front().filter(|frame| keeps_placeholders || !frame.origin.is_placeholder)
        {
            let periods = self.last.map_or(0.0, |last| last.0 / self.period.0 + 1.0);
            self.push(self.period * if self.container.is_none() { periods.round() } else { periods }, Some(frame));
        }
    }

    /// Queues the frames between the last one and the one at `end`: one for each of the `missing` packets, and more if
    /// the untimed frames call for them.
    fn fill(&mut self, mut missing: Vec<Seconds>, end: Option<Seconds>) {
        if self.last.is_none() && self.resumed_at.is_none() {
            // A recording that starts in the middle of a GOP starts with its first frame that can be decoded.
            missing.drain(..missing.len().saturating_sub(self.untimed.len()));
        }
        let real = self.untimed.iter().filter(|frame| !frame.origin.is_placeholder).count();
        let gap = end.zip(self.last).map(|(end, last)| end - last);
        let room = gap.map(|gap| ((gap.0 / self.period.0).round() - 1.0).clamp(0.0, MAX_FILLED_FRAMES) as usize);
        let inferred = match room {
            Some(room) if self.has_lost_packets => room,
            _ if self.keeps_placeholders() => self.untimed.len().min(room.unwrap_or(usize::MAX)),
            _ => 0,
        };
        let count = real.max(inferred);
        if count > missing.len() {
            let step = gap.map_or(self.period, |gap| self.period.min(gap * (count as f64 + 1.0).recip()));
            let before = self.last.unwrap_or(end.unwrap_or(step * count as f64) - step * (count as f64 + 1.0));
            missing = (1..=count).map(|index| before + step * index as f64).collect();
        }
        let mut placeholders = missing.len() - real;
        let mut frames = std::mem::take(&mut self.untimed).into_iter().filter(|frame| {
            let is_kept = !frame.origin.is_placeholder || placeholders > 0;
            placeholders -= usize::from(is_kept && frame.origin.is_placeholder);
            is_kept
        });
        missing.into_iter().for_each(|time| self.push(time, frames.next()));
    }

    fn push(&mut self, time: Seconds, frame: Option<Frame>) {
        let time = self.last.map_or(time, |last| last.max(time));
        self.last = Some(time);
        self.ready.push_back((time, frame));
    }
}
