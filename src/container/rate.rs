//! The frame rate that timestamps tell of.

use crate::picture::{FrameRate, Seconds};

/// Matroska rounds times to this, and so do the files that are made from it.
const ROUNDING: f64 = 0.001;
/// Rates that differ by less than this part are one, written in two ways: 23.976 and 24000/1001.
const SAME: f64 = 2e-5;
/// A camera's clock may be off by this part. It is a little under the step from 29.97 to 30.
const DRIFT: f64 = 9e-4;
/// The part of a period by which a frame of a steady camera may be off.
const JITTER: f64 = 0.1;
/// Frames for which a varying rate must be kept up to count.
const SUSTAINED_FRAMES: usize = 12;

/// Whether two rates differ by no more than rounding.
pub fn is_same(a: FrameRate, b: FrameRate) -> bool {
    is_near(a, b.per_second(), SAME)
}

fn is_near(rate: FrameRate, per_second: f64, tolerance: f64) -> bool {
    (rate.per_second() / per_second - 1.0).abs() <= tolerance
}

/// The nearest of the whole rates and of NTSC's, which are 1000/1001 of a multiple of 6.
fn customary(per_second: f64) -> Option<FrameRate> {
    let ntsc = ((per_second / 6.0).round() as u32).checked_mul(6000).and_then(|frames| FrameRate::new(frames, 1001));
    let distance = |rate: &FrameRate| (rate.per_second() - per_second).abs();
    FrameRate::new(per_second.round() as u32, 1)
        .into_iter()
        .chain(ntsc)
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
}

/// A customary rate within `tolerance` of `per_second`, or else that to five digits.
fn rounded(per_second: f64, tolerance: f64) -> Option<FrameRate> {
    let seconds = std::iter::successors(Some(1u32), |scale| scale.checked_mul(10))
        .find(|&scale| per_second * f64::from(scale) >= 1e4);
    let as_it_is = || FrameRate::new((per_second * f64::from(seconds?)).round() as u32, seconds?);
    customary(per_second).filter(|&rate| is_near(rate, per_second, tolerance)).or_else(as_it_is)
}

/// The rate of frames that last for `period`.
pub fn of_period(period: Seconds) -> Option<FrameRate> {
    rounded(period.0.recip(), SAME)
}

/// The one of two spellings of a rate that is customary, or else the first.
pub fn tidier(a: FrameRate, b: FrameRate) -> FrameRate {
    if customary(b.per_second()) == Some(b) { b } else { a }
}

/// The rate at which each frame of the rising `times` has a time step of its own: the camera's if it only dropped
/// frames, and otherwise the highest that it kept up. One of the `stated` rates is preferred, the first most.
pub fn of_times(times: &[Seconds], stated: &[FrameRate]) -> Option<FrameRate> {
    // A camera whose timestamps only jitter has a frame for every time step at its mean rate.
    let mean = times.last().map(|&last| (times.len() - 1) as f64 / (last - times[0]).0).and_then(customary);
    let is_in_place = |rate| {
        times.iter().zip(0..).all(|(&time, frame)| ((time - times[0]).in_frames(rate) - f64::from(frame)).abs() < 0.5)
    };
    let mut gaps = Vec::from_iter(times.windows(2).map(|pair| (pair[1] - pair[0]).0).filter(|&gap| gap > 0.0));
    gaps.sort_by(f64::total_cmp);
    let (period, precision, tolerance) = match steady_period(&gaps) {
        Some((period, span)) => (period, ROUNDING / span, DRIFT),
        None if mean.is_some_and(is_in_place) => return mean,
        None => {
            let frames = SUSTAINED_FRAMES.min(times.len().saturating_sub(1)).max(1);
            let spans = times.windows(frames + 1).map(|run| (run[frames] - run[0]).0);
            let mut spans = Vec::from_iter(spans.filter(|&span| span > 0.0));
            spans.sort_by(f64::total_cmp);
            // A burst after a stall is not the camera's rate.
            let span = *spans.get(spans.len() / 20)?;
            (span / frames as f64, 2.0 * JITTER / frames as f64 + ROUNDING / span, 0.0)
        }
    };
    let (per_second, precision) = (period.recip(), precision.clamp(SAME, JITTER));
    let confirmed = stated.iter().copied().find(|&rate| is_near(rate, per_second, precision));
    confirmed.or_else(|| rounded(per_second, precision.max(tolerance)))
}

/// If nearly all the sorted `gaps` are multiples of one period: that, and the span over which it was measured.
fn steady_period(gaps: &[f64]) -> Option<(f64, f64)> {
    let slack = |period: f64| (JITTER * period + ROUNDING).min(period / 2.0);
    let short = *gaps.get(gaps.len() / 10)?;
    let singles = Vec::from_iter(gaps.iter().filter(|&gap| (gap - short).abs() <= slack(short)));
    let rough = singles.iter().copied().sum::<f64>() / singles.len() as f64;
    let multiples = gaps.iter().map(|&gap| (gap, (gap / rough).round()));
    let fitting =
        Vec::from_iter(multiples.filter(|&(gap, count)| count > 0.0 && (gap - count * rough).abs() <= slack(rough)));
    let (span, periods) = fitting.iter().fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1));
    (20 * fitting.len() >= 19 * gaps.len()).then_some((span / periods, span))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rate of `frames` frames at `time`, as Matroska rounds it.
    fn measured(frames: u32, time: impl Fn(f64) -> f64, stated: &[&str]) -> String {
        let times = Vec::from_iter((0..frames).map(|frame| Seconds((time(frame.into()) * 1e3).round() / 1e3)));
        of_times(&times, &Vec::from_iter(stated.iter().map(|rate| rate.parse().unwrap()))).unwrap().to_string()
    }

    #[test]
    fn a_steady_rate_shows_through_rounding_drops_and_wrong_claims() {
        assert_eq!(measured(600, |n| n * 1.001 / 60.0, &["90000"]), "60000/1001");
        assert_eq!(measured(600, |n| n / 60.0, &[]), "60/1");
        assert_eq!(measured(9, |n| n * 3001.0 / 9e4, &["90000/3001"]), "90000/3001");
        assert_eq!(measured(300, |n| n / 12.5, &[]), "25/2");
        assert_eq!(measured(296, |n| (n + if n < 30.0 { 0.0 } else { 4.0 }) / 30.0, &["29.6"]), "30/1");
        assert_eq!(measured(180, |n| n.max(2.0 * n - 60.0) / 30.0, &["18"]), "30/1");
        assert_eq!(measured(270, |n| (n + (n / 9.0).floor()) / 30.0, &["27"]), "30/1");
        assert_eq!(measured(2000, |n| n / 240.0, &[]), "240/1");
    }

    #[test]
    fn a_varying_rate_counts_by_the_highest_that_is_kept_up() {
        assert_eq!(measured(300, |n| if n < 120.0 { n / 24.0 } else { 5.0 + (n - 120.0) / 30.0 }, &["27.27"]), "30/1");
        assert_eq!(measured(300, |n| (n + 0.3 * (n % 2.0)) / 25.0, &[]), "25/1");
        assert_eq!(measured(600, |n| n / 30.0 + 0.012 * (n * n * 0.618).fract(), &[]), "30/1");
        assert_eq!(of_times(&[Seconds::ZERO; 5], &[]), None);
    }
}
