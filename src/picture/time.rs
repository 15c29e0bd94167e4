//! Timestamps and durations in seconds.

use std::fmt;
use std::ops::{Add, Mul, Sub};
use std::time::Duration;

use super::FrameRate;

/// A timestamp on a file's own clock, or a duration, in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Seconds(pub f64);

impl Seconds {
    /// The start of a clock, or an empty duration.
    pub const ZERO: Self = Self(0.0);

    /// Times that differ by less than this are the same time, rounded in two ways.
    pub const EPSILON: Self = Self(2e-6);

    /// How long `frames` last at `rate`.
    pub fn of_frames(frames: u64, rate: FrameRate) -> Self {
        Self(frames as f64 / rate.per_second())
    }

    /// How many frames of `rate` last this long.
    pub fn in_frames(self, rate: FrameRate) -> f64 {
        self.0 * rate.per_second()
    }

    /// The time in ticks of a clock with `per_second` ticks per second, rounded to nearest. A negative time gives 0.
    pub fn in_ticks(self, per_second: f64) -> u64 {
        (self.0 * per_second).round() as u64
    }

    /// The time as a `Duration`. A negative time gives zero.
    pub fn to_duration(self) -> Duration {
        Duration::from_nanos(self.in_ticks(1e9))
    }

    /// The smaller of two times.
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    /// The larger of two times.
    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
}

impl Add for Seconds {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Seconds {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Mul<f64> for Seconds {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor)
    }
}

impl From<Duration> for Seconds {
    fn from(duration: Duration) -> Self {
        Self(duration.as_secs_f64())
    }
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} s", self.0)
    }
}
