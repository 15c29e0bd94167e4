//! One source on the reader's clock: its edit list and offset applied, and its frames fetched by number.

use std::path::Path;
use std::time::Duration;

use crate::decoder::Frame;
use crate::error::{Error, ErrorKind};
use crate::picture::{FrameRate, Seconds};
use crate::source::{IndexCost, SourceInfo, VideoSource};

/// Up to this many frames are decoded and dropped, instead of looking for a keyframe.
pub const NEAR: u64 = 16;
/// An edit list's times are rounded to milliseconds, as a rule.
const EDIT_ROUNDING: Seconds = Seconds(0.0005);

/// A function that returns true when long work should stop.
pub type ShouldStop<'a> = &'a mut dyn FnMut() -> bool;

/// Where the time of a frame is taken from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    /// From the frame itself, by reading up to it. It is the only way for a pipe.
    Reading,
    /// From the source's index.
    Index,
}

/// A run of a source's frames that its edit list shows.
struct Run {
    /// The number of the run's first frame among all that are shown.
    start: u64,
    /// The source's number for that frame.
    first: u64,
    count: u64,
    /// What is added to the source's times.
    shift: Seconds,
}

/// How an input's times become those of the reader.
#[derive(Clone, Copy)]
pub enum Retiming {
    /// The time since `origin` is multiplied by `factor`.
    Linear { origin: Seconds, factor: f64 },
    /// The times are ignored, and the frames follow one another at this rate.
    Order(FrameRate),
}

/// A source whose frames are numbered from its offset on, as its edit list shows them.
pub struct Input {
    pub source: Box<dyn VideoSource>,
    pub is_pipe: bool,
    runs: Vec<Run>,
    /// The number of shown frames that are skipped at the start.
    offset: u64,
    /// The time of the first frame that is shown, before the offset.
    pub first_time: Seconds,
    /// The time of frame 0 on the file's clock.
    pub start: Seconds,
    pub retiming: Retiming,
    /// The source's number for its next frame.
    position: u64,
    /// The error that the source gave at `position`.
    failure: Option<Error>,
    /// A frame that has been read and may be wanted again, with its number.
    kept: Option<(u64, Frame)>,
}

impl Input {
    pub fn new(source: Box<dyn VideoSource>, is_pipe: bool) -> Result<Self, Error> {
        let mut input = Self {
            source,
            is_pipe,
            runs: Vec::new(),
            offset: 0,
            first_time: Seconds::ZERO,
            start: Seconds::ZERO,
            retiming: Retiming::Linear { origin: Seconds::ZERO, factor: 1.0 },
            position: 0,
            failure: None,
            kept: None,
        };
        input.runs = input.find_runs().map_err(|error| error.in_file(input.name()))?;
        // An error in the first frame is reported when that is read.
        input.first_time = input.unrounded_time(0, Lookup::Reading).ok().flatten().unwrap_or_default();
        input.start = input.first_time;
        Ok(input)
    }

    pub fn info(&self) -> &SourceInfo {
        self.source.info()
    }

    pub fn name(&self) -> &Path {
        &self.info().name
    }

    /// Skips `frames` at the start, so that the frame after them is frame 0.
    pub fn skip_start(&mut self, frames: u64) -> Result<(), Error> {
        if frames > 0 {
            let lookup = if self.is_pipe { Lookup::Reading } else { Lookup::Index };
            let too_long = || Error::mismatch(format!("has no frames after an offset of {frames}"));
            self.offset = frames;
            self.start = self.file_time(0, lookup)?.ok_or_else(|| too_long().in_file(self.name()))?;
        }
        Ok(())
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    fn find_runs(&mut self) -> Result<Vec<Run>, Error> {
        let (edits, mut runs, mut start) = (self.info().track.timeline.edits.clone(), Vec::new(), 0);
        if edits.is_empty() {
            return Ok(vec![Run { start, first: 0, count: u64::MAX, shift: Seconds::ZERO }]);
        }
        for (index, edit) in edits.iter().enumerate() {
            let (first, end) = (self.count_before(edit.media_start)?, self.count_before(edit.media_end())?);
            // A last part that reaches the track's end also takes whatever the index does not know of.
            let is_open = index + 1 == edits.len() && self.source.time_of(end)?.is_none();
            runs.push(Run { start, first, count: if is_open { u64::MAX } else { end - first }, shift: edit.shift() });
            start += end - first;
        }
        Ok(runs)
    }

    /// The number of the source's frames before `time`, by a binary search of its index.
    fn count_before(&mut self, time: Seconds) -> Result<u64, Error> {
        let (mut low, mut high) = (0, u64::from(u32::MAX));
        while low < high {
            let middle = low.midpoint(high);
            match self.source.time_of(middle)? {
                Some(own) if own + EDIT_ROUNDING < time => low = middle + 1,
                _ => high = middle,
            }
        }
        Ok(low)
    }

    /// The source's number for frame `number`, and what is added to its time.
    fn locate(&self, number: u64) -> Option<(u64, Seconds)> {
        let shown = number.checked_add(self.offset)?;
        let run = &self.runs[self.runs.partition_point(|run| run.start <= shown) - 1];
        (shown - run.start < run.count).then(|| (run.first.saturating_add(shown - run.start), run.shift))
    }

    /// The number of frames, if it is known or can be estimated.
    pub fn length_hint(&self) -> Option<u64> {
        let timing = &self.info().timing;
        let by_time = || Some((timing.end? - self.first_time).in_frames(timing.rate?).round() as u64);
        let (stored, last) = (timing.length.or_else(by_time)?, self.runs.last()?);
        Some((last.start + last.count.min(stored.saturating_sub(last.first))).saturating_sub(self.offset))
    }

    /// When the last frame ends on the file's clock, if that is known or can be estimated.
    pub fn end_hint(&self) -> Option<Seconds> {
        let (timing, edit) = (&self.info().timing, self.info().track.timeline.edits.last());
        let counted = || Some(Seconds::of_frames(timing.length?, self.info().format.frame_rate));
        let end = timing.end.or_else(counted)?;
        Some(edit.map_or(end, |edit| end.min(edit.media_end()) + edit.shift()))
    }

    /// The times of the last frame's start and end on the reader's clock, if that frame is held.
    pub fn hold(&self) -> Option<[Seconds; 2]> {
        let (from, shift) = (self.info().timing.held_from?, self.runs.last()?.shift);
        let Retiming::Linear { origin, factor } = self.retiming else { return None };
        Some([from + shift, self.end_hint()?].map(|time| (time - origin) * factor))
    }

    /// The time of frame `number` on the reader's clock, or `None` if it is past the last.
    pub fn time(&mut self, number: u64, lookup: Lookup) -> Result<Option<Seconds>, Error> {
        Ok(self.file_time(number, lookup)?.map(|time| match self.retiming {
            Retiming::Linear { origin, factor } => (time - origin) * factor,
            Retiming::Order(rate) => Seconds::of_frames(number, rate),
        }))
    }

    /// The time of frame `number` on the file's clock, with the container's rounding undone.
    pub fn file_time(&mut self, number: u64, lookup: Lookup) -> Result<Option<Seconds>, Error> {
        let (timing, time) = (self.info().timing, self.unrounded_time(number, lookup)?);
        let exact = |time: Seconds| {
            let periods = (time - self.first_time).in_frames(timing.rate?).round();
            let exact = self.first_time + Seconds::of_frames(periods as u64, timing.rate?);
            ((exact - time).0.abs() <= timing.rounding.0 * 1.001).then_some(exact)
        };
        Ok(time.map(|time| exact(time).unwrap_or(time)))
    }

    fn unrounded_time(&mut self, number: u64, lookup: Lookup) -> Result<Option<Seconds>, Error> {
        let Some((own, shift)) = self.locate(number) else { return Ok(None) };
        let time = if lookup == Lookup::Index || self.info().timing.index_cost == IndexCost::Free {
            self.source.time_of(own)
        } else {
            self.keep_previous(number)
                .and_then(|()| self.go_to(own, &mut || false))
                .and_then(|is_there| if is_there { self.guarded(|source| source.next_time()) } else { Ok(None) })
        };
        Ok(time.map_err(|error| error.in_file(self.name()))?.map(|time| time + shift))
    }

    /// Before moving on to frame `number`, reads the one before it if that is next, since it may yet be wanted.
    fn keep_previous(&mut self, number: u64) -> Result<(), Error> {
        let is_next = |&previous: &u64| self.locate(previous).is_some_and(|(own, _)| own == self.position);
        if let Some(previous) = number.checked_sub(1).filter(is_next) {
            let frame = self.fetch(previous, &mut || false, |source| source.read())?;
            self.kept = frame.map(|frame| (previous, frame));
        }
        Ok(())
    }

    /// Frame `number`, or `None` if it is past the last.
    pub fn frame(&mut self, number: u64, should_stop: ShouldStop<'_>) -> Result<Option<Frame>, Error> {
        match self.kept.take_if(|kept| kept.0 == number) {
            Some((_, frame)) => Ok(Some(frame)),
            None => self.fetch(number, should_stop, |source| source.read()),
        }
    }

    /// Fails if frame `last` has just been read, and the source has an error after it that its index does not show.
    pub fn check_end(&mut self, last: u64) -> Result<(), Error> {
        if self.locate(last).is_some_and(|(own, _)| own + 1 == self.position) && self.failure.is_none() {
            self.guarded(|source| source.next_time()).map_err(|error| error.in_file(self.name()))?;
        }
        Ok(())
    }

    /// Keeps `frame`, so that frame `number` can be given again without going back.
    pub fn keep(&mut self, number: u64, frame: Frame) {
        self.kept = Some((number, frame));
    }

    /// Moves the source to frame `number`, and consumes that frame with `read`.
    pub fn fetch<T>(
        &mut self,
        number: u64,
        should_stop: ShouldStop<'_>,
        read: impl FnOnce(&mut dyn VideoSource) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        let Some((own, _)) = self.locate(number) else { return Ok(None) };
        let item =
            self.go_to(own, should_stop).and_then(|is_there| if is_there { self.guarded(read) } else { Ok(None) });
        self.position += u64::from(matches!(item, Ok(Some(_))));
        item.map_err(|error| error.in_file(self.name()))
    }

    /// Makes the source's frame `own` its next. Returns false if the source ends before that.
    fn go_to(&mut self, own: u64, should_stop: ShouldStop<'_>) -> Result<bool, Error> {
        let is_near = own.checked_sub(self.position).is_some_and(|ahead| ahead <= NEAR);
        let has_failed_before = self.failure.is_some() && own != self.position;
        if self.is_pipe && own < self.position {
            return Err(cannot_go_back());
        } else if !self.is_pipe && (!is_near || has_failed_before) {
            self.position = self.source.seek(own)?;
            self.failure = None;
        }
        while self.position < own {
            if should_stop() {
                return Err(interrupted());
            } else if !self.guarded(|source| source.skip())? {
                return Ok(false);
            }
            self.position += 1;
        }
        Ok(true)
    }

    /// Calls the source, unless it has failed at this frame already.
    fn guarded<T>(&mut self, call: impl FnOnce(&mut dyn VideoSource) -> Result<T, Error>) -> Result<T, Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        call(&mut *self.source).inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// The time on the cameras' own clock of the frame that has `time` on the file's clock.
    pub fn camera_time(&self, time: Seconds) -> Duration {
        self.info().timing.epoch + time.to_duration()
    }
}

/// The error for a seek that a pipe cannot do.
pub fn cannot_go_back() -> Error {
    Error::usage("is read from a pipe, and cannot go back")
}

/// The error for work that the caller has stopped.
pub fn interrupted() -> Error {
    Error::new(ErrorKind::Interrupted, "interrupted")
}
