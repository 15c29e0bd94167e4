//! Converts the times of input frames to presentation times in the output.

use std::time::Duration;

use crate::container::rate;
use crate::decoder::Frame;
use crate::error::Error;
use crate::picture::{FrameRate, Seconds};

/// The clock of one output. Its first frame is at 0.
#[derive(Clone, Copy)]
pub struct Clock {
    /// The nominal frame rate.
    rate: FrameRate,
    /// The input time and the presentation time of the first frame that had a time.
    origin: Option<(Duration, Seconds)>,
    /// The presentation time of the latest frame.
    latest: Option<Seconds>,
    /// How long the latest frame is shown, if it is held.
    pub hold: Option<Seconds>,
}

impl Clock {
    pub fn new(rate: FrameRate) -> Self {
        Self { rate, origin: None, latest: None, hold: None }
    }

    /// The clock after one more frame, which follows after a frame period.
    pub fn after_period(self) -> Self {
        let time = self.latest.map_or(Seconds::ZERO, |latest| latest + Seconds::of_frames(1, self.rate));
        Self { latest: Some(self.snapped(time)), hold: None, ..self }
    }

    /// The clock after `frame`. If the output has another frame rate than the frame, the speed changes to match.
    pub fn after(self, frame: &Frame) -> Result<Self, Error> {
        let own_rate = Some(frame.format.frame_rate).filter(|&own| own != self.rate);
        let stretch = own_rate.filter(|&own| frame.is_constant_rate || !rate::is_same(own, self.rate));
        let stretch = stretch.map_or(1.0, |own| own.per_second() / self.rate.per_second());
        let next = Self { hold: frame.hold.map(|hold| hold * stretch), ..self.after_period() };
        let Some(input_time) = frame.time else { return Ok(next) };
        let Some((input_origin, origin)) = self.origin else {
            return Ok(Self { origin: Some((input_time, next.time())), ..next });
        };
        let time = self.snapped(origin + Seconds::from(input_time.saturating_sub(input_origin)) * stretch);
        if time < self.time() + Seconds::EPSILON {
            let previous = Seconds::from(input_origin) + (self.time() - origin) * stretch.recip();
            let fault =
                format!("a frame's time of {} is not after the previous one of {previous}", Seconds::from(input_time));
            return Err(Error::mismatch(fault)
                .with_note("times must increase; a frame without a time follows after one period"));
        }
        Ok(Self { latest: Some(time), ..next })
    }

    /// The presentation time of the latest frame.
    pub fn time(&self) -> Seconds {
        self.latest.unwrap_or_default()
    }

    /// When the latest frame ends.
    pub fn end(&self) -> Seconds {
        self.hold.map_or_else(|| self.after_period().time(), |hold| self.snapped(self.time() + hold))
    }

    /// Removes the rounding error from a time that is a whole number of frame periods.
    fn snapped(&self, time: Seconds) -> Seconds {
        let nearest = Seconds::of_frames(time.in_frames(self.rate).round() as u64, self.rate);
        if (nearest - time).0.abs() < Seconds::EPSILON.0 { nearest } else { time }
    }
}
