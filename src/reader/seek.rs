//! Running the pairing to a frame, to a time, or to the end.

use super::Reader;
use super::input::{Lookup, NEAR, interrupted};
use super::sync::{End, FrameSync};
use crate::error::Error;
use crate::picture::Seconds;
use crate::source::IndexCost;
use crate::words::counted;

/// While seeking, the state of the pairing is saved after every so many steps, so that a later seek can start there.
const CHECKPOINT_STEPS: u64 = 1024;
/// While a stream is parsed for its index, the caller is asked whether to stop after every so many steps.
const STOP_CHECK_STEPS: u64 = 8;

impl Reader {
    /// Runs the pairing until `step` is its current step. Returns false if the inputs end before that.
    pub(super) fn go_to_step(&mut self, step: u64) -> Result<bool, Error> {
        let is_near = step.saturating_add(1).checked_sub(self.sync.steps).is_some_and(|ahead| ahead <= NEAR);
        let lookup = if is_near || self.is_pipe { Lookup::Reading } else { Lookup::Index };
        let saved = &self.checkpoints[((step / CHECKPOINT_STEPS) as usize).min(self.checkpoints.len() - 1)];
        if lookup == Lookup::Index && (self.sync.steps > step || saved.steps > self.sync.steps) {
            self.sync = saved.clone();
        }
        let decodes = self.inputs.iter().any(|input| input.info().timing.index_cost != IndexCost::Free);
        while self.sync.steps <= step {
            if lookup == Lookup::Reading && decodes && self.sync.steps < step && (self.should_stop)() {
                return Err(interrupted().in_file(self.inputs[0].name()));
            }
            if let Some(end) = self.advance(lookup)? {
                return self.accept_end(end).map(|()| false);
            }
        }
        Ok(true)
    }

    /// Takes one step, or returns why there is none.
    fn advance(&mut self, lookup: Lookup) -> Result<Option<End>, Error> {
        let Self { inputs, sync, checkpoints, settings, warnings, .. } = self;
        if lookup == Lookup::Index {
            let is_slow = inputs.iter().any(|input| input.info().timing.index_cost == IndexCost::Stream);
            let interval = if is_slow { STOP_CHECK_STEPS } else { CHECKPOINT_STEPS };
            if (sync.steps + 1) % interval == 0 && (self.should_stop)() {
                return Err(interrupted().in_file(inputs[0].name()));
            }
            if sync.steps == checkpoints.len() as u64 * CHECKPOINT_STEPS {
                checkpoints.push(sync.clone());
            }
        }
        let mut time = |input: usize, number: u64| match inputs[input].time(number, lookup) {
            Err(error) if error.is_truncation() && settings.shortest => {
                warnings.add(format!("{error}; the frames before it are taken"));
                Ok(None)
            }
            Err(error) if error.is_truncation() => Err(error.with_note("with `shortest=true`, the video ends there")),
            time => time,
        };
        Ok(sync.step(&mut time)?.err())
    }

    /// Fails if the inputs must not end as they have.
    fn accept_end(&mut self, end: End) -> Result<(), Error> {
        let (steps, frames) = (self.sync.steps, self.sync.steps / self.steps_per_frame);
        self.has_unequal_inputs = end != End::Together;
        match end {
            _ if self.settings.shortest => Ok(()),
            End::Together if steps % self.steps_per_frame != 0 => {
                let why = format!(
                    "has {}, so the last has no partner; pass `shortest=true` to leave it out",
                    counted(steps, "frame")
                );
                Err(Error::mismatch(why).in_file(self.inputs[0].name()))
            }
            End::Together => Ok(()),
            End::Unequal { short, long } => {
                let (long, count) = (self.inputs[long].name().display(), counted(frames, "frame"));
                let error = Error::mismatch(format!("ends after {count}, but {long} goes on")).with_note(format!(
                    "pass `shortest=true` to take the first {frames}, or `offsets=` if the cameras did not start together"
                ));
                let note = "frames are paired by timestamp; `sync=order` pairs them in file order";
                Err(if self.sync.is_uneven { error.with_note(note) } else { error }.in_file(self.inputs[short].name()))
            }
        }
    }

    /// The number of the frame that is nearest to `time`, or of the one after the last.
    pub(super) fn frame_at(&mut self, time: Seconds) -> Result<u64, Error> {
        let (lookup, period) =
            (if self.is_pipe { Lookup::Reading } else { Lookup::Index }, Seconds::of_frames(1, self.format.frame_rate));
        while self.sync.steps == 0 || self.sync.time + period * 0.5 < time {
            if self.advance(lookup)?.is_some() {
                return Ok(self.sync.steps.div_ceil(self.steps_per_frame));
            }
        }
        Ok((self.sync.steps - 1).div_ceil(self.steps_per_frame))
    }

    /// Runs the pairing by the index to the end of the frames that are asked for, and returns its state there. The
    /// reader's own position stays as it is.
    pub(super) fn find_end(&mut self) -> Result<FrameSync, Error> {
        let end = self.settings.frames.map_or(u64::MAX, |frames| self.settings.seek.saturating_add(frames));
        let last_step = end.saturating_mul(self.steps_per_frame) - 1;
        let saved = self.checkpoints[((last_step / CHECKPOINT_STEPS) as usize).min(self.checkpoints.len() - 1)].clone();
        let current = std::mem::replace(&mut self.sync, saved);
        let mut run = || {
            while self.sync.steps <= last_step {
                if let Some(end) = self.advance(Lookup::Index)? {
                    return self.accept_end(end);
                }
            }
            Ok(())
        };
        let outcome = run();
        let end = std::mem::replace(&mut self.sync, current);
        outcome.map(|()| end)
    }
}
