//! What a writer needs to copy the inputs' audio, subtitles and chapters in step with the frames.

use std::path::PathBuf;

use super::Reader;
use super::input::{Input, Retiming};
use crate::container::{Sphere, rate};
use crate::file::split_track;
use crate::picture::Seconds;

/// An input file that has more than video, and where on its clock the reader's next frame lies.
#[derive(Clone, Debug, Default)]
pub struct TrackSource {
    pub path: PathBuf,
    /// The time of the reader's next frame on the clock that the file's tracks share, which is after any edit list.
    pub start: Seconds,
    /// Whether that frame is not the file's first.
    pub starts_late: bool,
    /// Whether frames are known to be missing at the nominal rate.
    pub has_gaps: bool,
    /// Why the file's tracks cannot be copied.
    pub obstacle: Option<&'static str>,
}

impl Reader {
    /// The time of the frame that comes next, counted from the first frame of the input. For a pipe it is an estimate.
    pub(crate) fn next_time(&self) -> Seconds {
        let step = self.settings.seek.saturating_add(self.position).saturating_mul(self.steps_per_frame);
        let steps_ahead = step as f64 - self.sync.steps.saturating_sub(1) as f64;
        self.sync.time + Seconds::of_frames(1, self.clock.rate) * steps_ahead
    }

    /// The inputs that may have audio, subtitles or chapters.
    pub(crate) fn track_sources(&self) -> Vec<TrackSource> {
        let time = self.next_time();
        let source = |input: &Input| {
            let timing = input.info().timing;
            let (start, keeps_speed) = match input.retiming {
                Retiming::Linear { origin, factor } => (origin + time, (factor - 1.0).abs() < 2e-5),
                Retiming::Order(played) => {
                    (input.start + time, timing.rate.is_none_or(|own| rate::is_same(own, played)))
                }
            };
            let obstacle = match input.retiming {
                _ if input.is_pipe => Some("it is a pipe"),
                _ if !keeps_speed => Some("`fps=` changes its speed"),
                Retiming::Order(_) if timing.has_gaps => Some("`sync=order` closes its gaps"),
                _ => None,
            };
            let path = split_track(input.name()).0.to_owned();
            TrackSource {
                path,
                start,
                starts_late: start > input.first_time + Seconds::EPSILON,
                has_gaps: timing.has_gaps,
                obstacle,
            }
        };
        let mut sources = Vec::from_iter(self.inputs.iter().filter(|input| input.info().track.has_extras).map(source));
        sources.dedup_by(|a, b| a.path == b.path);
        sources
    }

    /// The projection of spherical video, by the first input that has one.
    pub(crate) fn sphere(&self) -> Option<&Sphere> {
        self.inputs.iter().find_map(|input| input.info().track.sphere.as_ref())
    }
}
