//! Time, for the real arithmetic of Annex C.

use std::ops::{Add, Sub};

use crate::h264::syntax::Timing;

const ATTOSECONDS: i128 = 10i128.pow(18);

/// An instant or a span in attoseconds. Each step rounds by less than one, so that after days of video the error is
/// still far below [`Self::is_after`]'s margin, which in turn is far below the time of one bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(i128);

impl Time {
    const MARGIN: Self = Self(ATTOSECONDS / 100_000_000_000);

    /// The time of `count` things at `rate` a second, which is above 0.
    pub fn of(count: u64, rate: u64) -> Self {
        Self(i128::from(count) * ATTOSECONDS / i128::from(rate))
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / ATTOSECONDS as f64
    }

    /// Whether it is later than `other` by more than rounding.
    pub fn is_after(self, other: Self) -> bool {
        self - other > Self::MARGIN
    }
}

// Arithmetic saturates, for a damaged stream can name any time.
impl Add for Time {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Time {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

/// The clock tick tc (C-1).
#[derive(Clone, Copy)]
pub struct Tick(Timing);

impl Tick {
    pub fn new(timing: Timing) -> Option<Self> {
        (timing.num_units_in_tick > 0 && timing.time_scale > 0).then_some(Self(timing))
    }

    pub fn is_fixed_rate(self) -> bool {
        self.0.fixed_frame_rate
    }

    pub fn times(self, count: u64) -> Time {
        Time::of(count.saturating_mul(self.0.num_units_in_tick.into()), self.0.time_scale.into())
    }

    /// `span` rounded up to whole ticks.
    pub fn round_up(self, span: Time) -> Time {
        self.times(((span - Time::MARGIN).seconds() / self.times(1).seconds()).ceil() as u64)
    }
}
