//! What the names of an image sequence say of its timing: nothing, frame numbers, or times.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use crate::container::{Survey, rate};
use crate::error::Error;
use crate::file::sequence::runs;
use crate::picture::{FrameRate, Seconds};
use crate::source::{Clock, Timing};

/// Unix times from 2001 to 2096, in seconds.
const UNIX_TIMES: std::ops::Range<u128> = 1_000_000_000..4_000_000_000;
/// The nanoseconds in a second, a millisecond, a microsecond and a nanosecond.
const UNITS: [u128; 4] = [1_000_000_000, 1_000_000, 1000, 1];
/// The intervals between frames, in nanoseconds, by which the unit of a camera's own clock is recognised.
const PLAUSIBLE_INTERVALS: std::ops::Range<u128> = 2_000_000..2_000_000_000;

/// The timing of a sequence, and the time of each image unless that is simply its place in the sequence. Images that
/// are named by time are put in that order.
pub fn timing(files: &mut [PathBuf]) -> (Timing, Vec<Seconds>) {
    let counted = Timing { length: Some(files.len() as u64), ..Timing::default() };
    let Some(numbers) = Numbers::of(files) else { return (counted, Vec::new()) };
    if let Some(mut nanoseconds) = numbers.as_times() {
        let mut timed = Vec::from_iter(nanoseconds.iter().copied().zip(files.iter().cloned()));
        timed.sort();
        files.iter_mut().zip(timed).for_each(|(file, (_, own))| *file = own);
        nanoseconds.sort_unstable();
        let epoch = Duration::from_secs((nanoseconds[0] / UNITS[0]) as u64);
        let times = Vec::from_iter(nanoseconds.iter().map(|time| Seconds((time - epoch.as_nanos()) as f64 / 1e9)));
        let (rate, survey) = (rate::of_times(&times, &[]), Survey { times, is_complete: true, end: None });
        return (
            Timing { clock: Clock::Names, epoch, ..Timing::of_survey(&survey, rate, Seconds::ZERO) },
            survey.times,
        );
    }
    let Some(periods) = numbers.as_periods() else { return (counted, Vec::new()) };
    let times = Vec::from_iter(periods.iter().map(|periods| Seconds(periods / FrameRate::default().per_second())));
    let survey = Survey { times, is_complete: true, end: None };
    let timing = Timing::of_survey(&survey, Some(FrameRate::default()), Seconds::ZERO);
    (Timing { clock: Clock::Numbers, rate: None, ..timing }, survey.times)
}

/// The number in which the names of a sequence differ.
struct Numbers {
    /// Each name's number, times 10 to the power of `decimals`.
    values: Vec<u128>,
    /// The number of decimal places, which is 0 for whole numbers.
    decimals: u32,
}

impl Numbers {
    /// Returns `None` unless the names differ in exactly one number, whole or with decimal places.
    fn of(files: &[PathBuf]) -> Option<Self> {
        let names = Vec::from_iter(files.iter().map(|file| Vec::from_iter(runs(file.as_os_str().as_encoded_bytes()))));
        let first = names.first().filter(|first| names.iter().all(|name| name.len() == first.len()))?;
        let differing = Vec::from_iter((0..first.len()).filter(|&at| names.iter().any(|name| name[at] != first[at])));
        let number = |run: &[u8]| str::from_utf8(run).ok()?.parse::<u64>().ok().map(u128::from);
        let column = |at: usize| names.iter().map(|name| number(name[at])).collect::<Option<Vec<_>>>();
        let follows_number = |at: usize| at >= 2 && first[at - 1] == b"." && number(first[at - 2]).is_some();
        // `10.11.03` is a time of day or a date.
        let is_decimal = |at: usize| follows_number(at) && !follows_number(at - 2);
        // In a name like `cam1.0001.png`, what follows the point counts frames.
        let counts_frames = |at: usize| {
            let is_in_word = at >= 3 && first[at - 3].last().is_some_and(u8::is_ascii_alphabetic);
            let is_unix_time = number(first[at - 2]).is_some_and(|whole| UNIX_TIMES.contains(&whole));
            let is_padded = names.iter().any(|name| name[at].starts_with(b"0"));
            let is_fraction = is_padded && names.iter().any(|name| name[at].len() != first[at].len());
            let too_fast = (PLAUSIBLE_INTERVALS.start * 10u128.pow(first[at].len().min(18) as u32) / UNITS[0]).max(2);
            let counts = !is_fraction && column(at).is_some_and(|values| median_step(&values) < too_fast);
            !is_unix_time && (is_in_word || counts)
        };
        let at = match differing[..] {
            [at] if !is_decimal(at) || counts_frames(at) => return Some(Self { values: column(at)?, decimals: 0 }),
            [at] => at,
            [whole, at] if whole + 2 == at && is_decimal(at) => at,
            _ => return None,
        };
        let decimals = names.iter().map(|name| name[at].len() as u32).max().filter(|&digits| digits <= 18)?;
        let value = |name: &Vec<&[u8]>| {
            Some(
                number(name[at - 2])? * 10u128.pow(decimals)
                    + number(name[at])? * 10u128.pow(decimals - name[at].len() as u32),
            )
        };
        Some(Self { values: names.iter().map(value).collect::<Option<_>>()?, decimals })
    }

    /// The numbers in nanoseconds, if they are times: seconds with decimal places, Unix times, or large numbers whose
    /// steps are plausible in some unit.
    fn as_times(&self) -> Option<Vec<u128>> {
        let (first, step) = (self.values[0], median_step(&self.values));
        if self.decimals > 0 {
            let scale = 10u128.pow(self.decimals);
            let times = Vec::from_iter(
                self.values.iter().map(|value| value / scale * UNITS[0] + value % scale * UNITS[0] / scale),
            );
            return Some(times).filter(|_| first / scale < UNIX_TIMES.end);
        }
        let is_date = [14, 17].contains(&first.to_string().len()) && first.to_string().starts_with("20");
        let is_unix_time = |unit: &u128| step > 1 && UNIX_TIMES.contains(&(first * unit / UNITS[0]));
        let is_plausible =
            |unit: &u128| first >= UNIX_TIMES.start && step >= 1000 && PLAUSIBLE_INTERVALS.contains(&(step * unit));
        let unit =
            UNITS.into_iter().find(is_unix_time).or(UNITS.into_iter().find(is_plausible)).filter(|_| !is_date)?;
        Some(self.values.iter().map(|value| value * unit).collect())
    }

    /// The numbers in frame periods, if they rise evenly enough to count frames of which few are missing.
    fn as_periods(&self) -> Option<Vec<f64>> {
        let (values, median) = (&self.values, median_step(&self.values));
        let steps = values.windows(2).map(|pair| pair[1].checked_sub(pair[0]).filter(|&step| step > 0));
        let steps = steps.collect::<Option<Vec<_>>>()?;
        let smallest = *steps.iter().min()?;
        // Numbers such as 0, 33, 67, 100 are even apart from their rounding.
        let is_rounded = median >= 10
            && 3 * steps.iter().filter(|step| 4 * step.abs_diff(median) <= median).count() >= 2 * steps.len();
        let period =
            if steps.iter().all(|step| step % smallest == 0) { smallest } else { is_rounded.then_some(median)? };
        let is_dense = (values[values.len() - 1] - values[0]) / period < 2 * values.len() as u128;
        is_dense.then(|| values.iter().map(|&value| value as f64 / period as f64).collect())
    }
}

fn median_step(values: &[u128]) -> u128 {
    let mut steps = Vec::from_iter(values.windows(2).map(|pair| pair[1].abs_diff(pair[0])));
    steps.sort_unstable();
    steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or(0)
}

/// Fails if `files` are two or more sequences whose numbers overlap, such as colour and depth images in one folder.
pub fn require_one_sequence(files: &[PathBuf]) -> Result<(), Error> {
    let mut sequences = BTreeMap::<PathBuf, Vec<Vec<u128>>>::new();
    for file in files {
        let (mut pattern, mut numbers) = (String::new(), Vec::new());
        for run in runs(file.file_name().unwrap_or_default().as_encoded_bytes()).map(String::from_utf8_lossy) {
            let before = pattern.trim_end_matches(['_', '-']).to_lowercase();
            // The number in `cam1_0001.png` names a sequence. That in `cam1.png` or `cam_0001.png` does not.
            let is_camera = run.len() <= 2 && ["cam", "camera", "view"].iter().any(|word| before.ends_with(word));
            let number = run.parse::<u128>().ok().filter(|_| !is_camera);
            pattern += if number.is_some() { "*" } else { &run };
            numbers.extend(number);
        }
        if !numbers.is_empty() {
            sequences.entry(file.with_file_name(pattern)).or_default().push(numbers);
        }
    }
    let is_long = |numbers: &Vec<_>| numbers.len() > 1 || files.len() == sequences.len();
    let spans = sequences.iter().filter(|(_, numbers)| is_long(numbers));
    let mut spans =
        Vec::from_iter(spans.map(|(pattern, own)| (pattern.parent(), own.iter().min(), own.iter().max(), pattern)));
    spans.sort();
    if !spans.windows(2).any(|pair| pair[0].0 == pair[1].0 && pair[1].1 <= pair[0].2) {
        return Ok(());
    }
    let patterns = Vec::from_iter(spans.iter().take(8).map(|span| format!("'{}'", span.3.display())));
    Err(Error::mismatch(format!("holds several image sequences; name each by its pattern: {}", patterns.join(" and "))))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The clock of these names, and their times in milliseconds from the first.
    fn timed(names: &str) -> (Clock, Vec<u64>) {
        let (timing, times) = timing(&mut Vec::from_iter(names.split(' ').map(PathBuf::from)));
        (timing.clock, times.iter().map(|&time| (time - times[0]).in_ticks(1e3)).collect())
    }

    #[test]
    fn names_give_numbers_only_if_nothing_else_differs() {
        assert_eq!(timed("cam1/f9_v2.png cam1/f10_v2.png cam1/f012_v2.png"), (Clock::Numbers, vec![0, 40, 120]));
        assert_eq!(timed("cam1.0001.png cam1.0002.png shot.0003.png").0, Clock::Count);
        assert_eq!(timed("cam1.0001.png cam1.0003.png cam1.0005.png"), (Clock::Numbers, vec![0, 40, 80]));
        for names in ["sh_010.1001.png sh_010.1003.png sh_010.1005.png", "10.11.03.png 10.11.06.png 10.11.09.png"] {
            assert_eq!(timed(names), (Clock::Numbers, vec![0, 40, 80]), "{names}");
        }
        for names in ["1.png", "a.png b.png", "1_1.png 1_2.png 2_1.png", "1.png 2.jpg", "01.png 1.png", "1.png 2.png 3"]
        {
            assert_eq!(timed(names).0, Clock::Count, "{names}");
        }
    }

    #[test]
    fn sequences_whose_numbers_overlap_are_refused() {
        let check = |names: &str| require_one_sequence(&Vec::from_iter(names.split(' ').map(PathBuf::from)));
        for names in ["cam0_1.png cam0_2.png cam1_1.png cam1_2.png", "d_10.png d_30.png rgb_11.png rgb_31.png"] {
            assert!(check(names).is_err(), "{names}");
        }
        for names in ["a_8.png a_9.png b_1.png b_2.png", "view1.png view2.png", "1.png 2.png cover1.png"] {
            assert!(check(names).is_ok(), "{names}");
        }
    }

    #[test]
    fn names_are_times_in_any_unit() {
        for names in [
            "1700000000.95.png 1700000001.0.png 1700000001.1.png",
            "t_0.05.png t_0.1.png t_0.2.png",
            "1700000000950.png 1700000001000.png 1700000001100.png",
            "1700000000950000000.png 1700000001000000000.png 1700000001100000000.png",
            "520950000000.png 521000000000.png 521100000000.png",
        ] {
            assert_eq!(timed(names), (Clock::Names, vec![0, 50, 150]), "{names}");
        }
        assert_ne!(timed("20240102030405.png 20240102040405.png 20240102050405.png").0, Clock::Names);
    }
}
