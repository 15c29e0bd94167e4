//! Repeats frames, so that an output that cannot store timestamps still keeps time.

use std::borrow::Cow;
use std::time::Duration;

use crate::decoder::Frame;
use crate::error::Error;
use crate::picture::Seconds;

/// A longer gap is taken for a jump of the clock, and is closed instead of filled.
const LONGEST_GAP: Seconds = Seconds(3600.0);
/// The warning for an output in which frames have been repeated.
pub const REPEAT_WARNING: &str = "cannot store timestamps, so frames are repeated to fill the gaps between them";

/// Converts frames with their own times to their nominal frame rate. It never drops one.
#[derive(Default)]
pub struct Repeater {
    /// The time of the first frame that had one.
    origin: Option<Duration>,
    /// The number of frame periods that have been filled since then.
    periods: u64,
    /// The previous frame, marked as a repeat.
    previous: Option<Frame>,
    /// Whether any frame has been repeated.
    pub has_repeated: bool,
}

impl Repeater {
    /// Passes `frame` to `write`, after as many repeats of the previous frame as fill the gap before it.
    pub fn write(
        &mut self,
        frame: Cow<'_, Frame>,
        mut write: impl FnMut(Cow<'_, Frame>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(time) = frame.time.filter(|_| !frame.is_constant_rate) else {
            return write(frame).map(|()| self.count_untimed_frame());
        };
        let rate = frame.format.frame_rate;
        let periods = |time: Seconds| time.in_frames(rate).round() as u64;
        let start = periods(time.saturating_sub(self.origin.unwrap_or(time)).into());
        if start > self.periods + periods(LONGEST_GAP) {
            self.periods = start;
        }
        self.repeat_until(start, &mut write)?;
        let repeat = Frame { repeated: vec![true; frame.views.len()], captions: Vec::new(), ..Frame::clone(&frame) };
        let end = start + frame.hold.map_or(0, periods);
        write(frame)?;
        self.origin.get_or_insert(time);
        self.periods += 1;
        self.previous = Some(repeat);
        self.repeat_until(end, &mut write)
    }

    /// Notes that a frame has been written one period after the previous one. It is not repeated.
    pub fn count_untimed_frame(&mut self) {
        self.periods += u64::from(self.origin.is_some());
        self.previous = None;
    }

    fn repeat_until(
        &mut self,
        end: u64,
        write: &mut impl FnMut(Cow<'_, Frame>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        while let Some(previous) = self.previous.as_ref().filter(|_| self.periods < end) {
            write(Cow::Borrowed(previous))?;
            self.periods += 1;
            self.has_repeated = true;
        }
        Ok(())
    }
}
