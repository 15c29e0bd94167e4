//! Decides, from the inputs' timestamps alone, which frame of each input every output frame shows.
//!
//! Each step starts at the earliest frame that has not been shown. Every input whose next frame is near that time moves
//! on to it, and the others repeat their last. No frame is dropped, unless a constant rate is asked for that is too low.
//! Reading, seeking and counting all run this one function, so they cannot disagree.

use crate::error::Error;
use crate::picture::{FrameRate, Seconds};

/// The fraction of a frame period by which a frame may miss its step. It is above a half, so that jitter around the
/// midpoint does not repeat and drop frames in turn.
pub const SLACK: f64 = 0.625;

/// How long after the previous frame a frame is shown whose own time is no later. It is Matroska's resolution.
const NUDGE: Seconds = Seconds(0.001);

/// Gives the time of an input's frame by their numbers, or `None` past the input's last frame.
pub type FrameTimes<'a> = &'a mut dyn FnMut(usize, u64) -> Result<Option<Seconds>, Error>;

/// The progress of one input.
#[derive(Clone, Debug, Default)]
pub struct Cursor {
    /// The input's nominal frame period.
    period: Seconds,
    /// When its last frame starts and ends, if that frame is held.
    pub hold: Option<[Seconds; 2]>,
    /// The number of its frames that have had their step.
    taken: u64,
    /// The time of the last of those.
    last: Option<Seconds>,
    /// The time of the next frame, once it has been looked up. The inner `None` is the end of the input.
    next: Option<Option<Seconds>>,
    /// Whether the current step shows a frame of this input for the first time.
    pub is_new: bool,
}

impl Cursor {
    pub fn new(period: Seconds) -> Self {
        Self { period, ..Self::default() }
    }

    /// The number of the frame that the current step shows. An input that starts late shows its first frame until then.
    pub fn frame(&self) -> u64 {
        self.taken.saturating_sub(1)
    }

    /// The time of the frame that the current step shows.
    pub fn time(&self) -> Seconds {
        self.last.or(self.next.flatten()).unwrap_or_default()
    }

    /// Whether the input may have a frame after the current one.
    pub fn has_more(&self) -> bool {
        self.next != Some(None)
    }

    /// When the current frame ends, if it is the input's last and is held.
    pub fn held_until(&self) -> Option<Seconds> {
        self.hold
            .filter(|&[from, _]| self.last.is_some_and(|last| last + self.period * 0.1 >= from))
            .map(|[_, end]| end)
    }

    /// When the input ends, if it has no further frame.
    fn end(&self) -> Seconds {
        self.held_until().or(self.last.map(|last| last + self.period)).unwrap_or(Seconds(f64::NEG_INFINITY))
    }
}

/// The conversion to a constant frame rate.
#[derive(Clone, Copy, Debug)]
pub struct ConstantRate {
    /// The rate of the output.
    pub rate: FrameRate,
    /// A longer gap is taken for a fault of the file's clock, and is closed instead of filled.
    pub longest_gap: Seconds,
}

/// Why there is no further step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// All inputs have ended.
    Together,
    /// The input `short` has ended while `long` goes on.
    Unequal { short: usize, long: usize },
}

/// The state of the pairing after some number of steps.
#[derive(Clone, Debug)]
pub struct FrameSync {
    pub cursors: Vec<Cursor>,
    /// The nominal period of the fastest input.
    period: Seconds,
    constant_rate: Option<ConstantRate>,
    /// The number of steps so far.
    pub steps: u64,
    /// The time of the current step.
    pub time: Seconds,
    /// Whether the inputs have been out of step, so that they may also end a frame apart.
    pub is_uneven: bool,
    /// The total length of the gaps that have been closed.
    pub closed: Seconds,
    /// The number of frames that the current step has passed over to keep a constant rate.
    pub dropped: u64,
}

impl FrameSync {
    pub fn new(cursors: Vec<Cursor>, constant_rate: Option<ConstantRate>) -> Self {
        let period = cursors.iter().map(|cursor| cursor.period).reduce(Seconds::min).unwrap_or_default();
        Self {
            cursors,
            period,
            constant_rate,
            steps: 0,
            time: Seconds::ZERO,
            is_uneven: false,
            closed: Seconds::ZERO,
            dropped: 0,
        }
    }

    /// Moves on to the next step, or says why there is none.
    pub fn step(&mut self, times: FrameTimes<'_>) -> Result<Result<(), End>, Error> {
        let mut due = self.next_time(times)?;
        let Some(ConstantRate { rate, longest_gap }) = self.constant_rate else {
            return Ok(due.map(|time| {
                let is_later = self.steps == 0 || time > self.time + Seconds::EPSILON * 4.0;
                self.start_step(if is_later { time } else { self.time + NUDGE.min(self.period * 0.25) });
                self.take(time);
            }));
        };
        let (slot, period) = (Seconds::of_frames(self.steps, rate), Seconds::of_frames(1, rate));
        if let Err(end) = due {
            let last_end = self.cursors.iter().map(Cursor::end).reduce(Seconds::min).unwrap_or_default();
            if self.steps == 0 || last_end - self.closed - slot <= period * SLACK {
                return Ok(Err(end));
            }
        }
        self.start_step(slot);
        // At the inputs' own rate, a frame that comes early is shown late instead of being dropped.
        let patience = period * (SLACK + if period <= self.period * 1.001 { 1.0 } else { 0.0 });
        while let Ok(time) = due {
            if time - self.closed - slot > longest_gap {
                self.closed = time - slot;
            }
            let wait = time - self.closed - slot;
            if wait > period * SLACK && self.steps > 1 {
                break;
            }
            self.dropped += u64::from(self.cursors.iter().any(|cursor| cursor.is_new));
            self.take(time);
            if wait + patience >= Seconds::ZERO {
                break;
            }
            due = self.next_time(times)?;
        }
        Ok(Ok(()))
    }

    fn start_step(&mut self, time: Seconds) {
        self.cursors.iter_mut().for_each(|cursor| cursor.is_new = false);
        self.steps += 1;
        self.time = time;
        self.dropped = 0;
    }

    /// The time of the earliest frame that has not been shown, if all inputs last that long.
    fn next_time(&mut self, times: FrameTimes<'_>) -> Result<Result<Seconds, End>, Error> {
        for (input, cursor) in self.cursors.iter_mut().enumerate().filter(|(_, cursor)| cursor.next.is_none()) {
            cursor.next = Some(times(input, cursor.taken)?);
        }
        let upcoming = self.cursors.iter().enumerate().filter_map(|(input, cursor)| Some((input, cursor.next??)));
        let Some((long, time)) = upcoming.min_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { return Ok(Err(End::Together)) };
        let needed = time + self.period * (1.0 - SLACK - if self.is_uneven { 1.0 } else { 0.0 });
        let short = self.cursors.iter().position(|cursor| cursor.next == Some(None) && cursor.end() < needed);
        Ok(short.map_or(Ok(time), |short| Err(End::Unequal { short, long })))
    }

    /// Moves on every input whose next frame belongs with the earliest one, which is at `time`.
    fn take(&mut self, time: Seconds) {
        // In a burst of frames, a whole nominal period would reach as far as the next frame.
        let leaders = self.cursors.iter().filter(|cursor| cursor.next == Some(Some(time)));
        let interval = leaders.filter_map(|cursor| Some(time - cursor.last?)).fold(self.period, Seconds::min);
        for cursor in &mut self.cursors {
            match cursor.next.flatten().filter(|&own| own <= time + interval.max(Seconds::ZERO) * SLACK) {
                Some(own) => {
                    *cursor = Cursor { taken: cursor.taken + 1, last: Some(own), next: None, is_new: true, ..*cursor }
                }
                None => self.is_uneven = true,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The frames that each step shows of inputs whose `times` are in periods, with 10 of those to the second.
    fn shown(times: &[&[f64]], rate: Option<u32>) -> Vec<Vec<u64>> {
        let constant_rate =
            rate.map(|rate| ConstantRate { rate: FrameRate::new(rate, 1).unwrap(), longest_gap: Seconds(60.0) });
        let mut sync = FrameSync::new(vec![Cursor::new(Seconds(0.1)); times.len()], constant_rate);
        let mut time = |input: usize, frame: u64| Ok(times[input].get(frame as usize).map(|time| Seconds(time / 10.0)));
        let mut shown = vec![Vec::new(); times.len()];
        while sync.step(&mut time).unwrap().is_ok() {
            shown.iter_mut().zip(&sync.cursors).for_each(|(frames, cursor)| frames.push(cursor.frame()));
        }
        shown
    }

    #[test]
    fn every_frame_of_every_input_gets_a_step() {
        assert_eq!(shown(&[&[0.0, 0.1, 0.1, 50.0]], None), [[0, 1, 2, 3]]);
        assert_eq!(shown(&[&[0.0, 1.0, 3.0], &[0.2, 2.1, 3.2]], None), [[0, 1, 1, 2], [0, 0, 1, 2]]);
        assert_eq!(shown(&[&[0.0, 1.0, 2.0], &[2.0]], None), [[0, 1, 2], [0, 0, 0]]);
        assert_eq!(
            shown(&[&[0.0, 0.5, 1.0, 1.5, 2.0], &[0.0, 0.5, 1.5, 2.0]], None),
            [[0, 1, 2, 3, 4], [0, 1, 1, 2, 3]]
        );
    }

    #[test]
    fn a_constant_rate_fills_gaps_and_drops_only_what_it_must() {
        assert_eq!(shown(&[&[0.0, 1.0, 4.0, 5.0]], Some(10)), [[0, 1, 1, 1, 2, 3]]);
        assert_eq!(shown(&[&[0.0, 1.0, 1.05, 3.0]], Some(10)), [[0, 1, 2, 3]]);
        assert_eq!(shown(&[&[0.0, 1.55, 2.45, 3.55, 4.3]], Some(10)), [[0, 1, 2, 3, 4]]);
        assert_eq!(shown(&[&[0.0, 1.0, 2.0, 3.0, 4.0, 5.0]], Some(5)), [[0, 1, 3, 5]]);
        assert_eq!(shown(&[&[0.0, 1.0, 1e9, 1e9 + 2.0]], Some(10)), [[0, 1, 2, 2, 3]]);
    }
}
