//! Works out a source's frame rate and length from its timestamps.

use super::{Clock, IndexCost, Timing};
use crate::container::{Container, Stream, Survey, rate};
use crate::error::Error;
use crate::picture::{FrameRate, Seconds};

/// Muxers guess the duration of the last frame. A duration of more than this many periods is intended.
const HELD_PERIODS: f64 = 2.5;
/// A longer duration of the last frame is a fault of the file.
const LONGEST_HOLD: Seconds = Seconds(600.0);
/// A survey that stops in the middle may have gaps among this many of its last frames.
const REORDERED_FRAMES: usize = 16;

impl Timing {
    /// The timing of a container's track, whose frames are each `pictures_per_frame` packets.
    pub(super) fn of_stream(stream: &mut Stream, pictures_per_frame: u32) -> Result<Self, Error> {
        let (survey, has_times) = (stream.survey()?, stream.next_time().is_some());
        let (track, coded_rate) = (stream.info(), stream.headers().frame_rate());
        let stated = Vec::from_iter(coded_rate.into_iter().chain(track.frame_rate));
        // The container's rate counts, but the stream may have its exact fraction.
        let exact = |own: FrameRate| stated.iter().copied().find(|&other| rate::is_same(own, other));
        let container_rate = track.frame_rate.and_then(exact);
        let measured = container_rate.filter(|_| track.is_own).or_else(|| rate::of_times(&survey.times, &stated));
        let rate = measured.or(container_rate).or(coded_rate);
        let are_all_equal = survey.times.len() > 1 && survey.times.first() == survey.times.last();
        let mut timing = Self { rate, ..Self::default() };
        if track.container != Some(Container::Raw) && (has_times || !survey.times.is_empty()) && !are_all_equal {
            timing = Self::of_survey(&survey, rate, track.tick);
            timing.end = timing.end.or(track.end);
            timing.index_cost = match track.container {
                Some(Container::Mp4) => IndexCost::Free,
                Some(Container::Matroska) if !survey.times.is_empty() => IndexCost::Headers,
                _ => IndexCost::Stream,
            };
            // The times of a transport stream are only a sample, with gaps of its own.
            timing.has_gaps &= track.container != Some(Container::Transport);
        }
        timing.rate = rate.map(|rate| rate.scaled(1, pictures_per_frame).unwrap_or(rate));
        timing.length = timing.length.map(|packets| packets.div_ceil(pictures_per_frame.into()));
        timing.held_from = timing.held_from.filter(|_| pictures_per_frame == 1);
        Ok(timing)
    }

    /// The timing of frames at the nominal `rate`, whose times have been rounded to `tick`.
    pub(super) fn of_survey(
        Survey { times, is_complete, end }: &Survey,
        rate: Option<FrameRate>,
        tick: Seconds,
    ) -> Self {
        let length = is_complete.then_some(times.len() as u64);
        let timing = Self { clock: Clock::Timestamps, rate, length, rounding: tick * 0.5, ..Self::default() };
        let Some(((&first, &last), rate)) = times.first().zip(times.last()).zip(rate) else { return timing };
        let held_until = end.filter(|&end| (end - last).in_frames(rate) > HELD_PERIODS && end - last < LONGEST_HOLD);
        let settled = &times[..times.len().saturating_sub(if *is_complete { 0 } else { REORDERED_FRAMES })];
        // The first time is rounded too, so the others may be a whole tick from where it puts them.
        let is_regular = times.iter().all(|&time| {
            let periods = (time - first).in_frames(rate);
            (periods - periods.round()).abs() <= tick.in_frames(rate)
        });
        Self {
            rounding: if is_regular { tick } else { timing.rounding },
            end: held_until.or(is_complete.then(|| last + Seconds::of_frames(1, rate))),
            held_from: held_until.map(|_| last),
            has_gaps: settled.last().is_some_and(|&last| (last - first).in_frames(rate) > settled.len() as f64 - 0.5),
            ..timing
        }
    }
}
