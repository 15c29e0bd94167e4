//! Gives each frame of a moving camera its pose.

use super::Reader;
use super::input::Lookup;
use crate::error::Error;
use crate::geometry::Calibration;
use crate::picture::Seconds;
use crate::source::{Clock, IndexCost};
use crate::words::counted;

impl Reader {
    /// Fails if input `index` has poses without times, and its index shows that there is not one for each frame.
    pub(super) fn check_pose_count(&mut self, index: usize) -> Result<(), Error> {
        let (input, described) = (&mut self.inputs[index], &self.described[index]);
        let (Some(poses), Some(path)) = (&described.poses, &described.entry.poses) else { return Ok(()) };
        let (timing, count) = (input.info().timing, poses.poses.len() as u64);
        if !poses.times.is_empty() || input.is_pipe || timing.index_cost == IndexCost::Stream || self.settings.shortest
        {
            return Ok(());
        }
        let end = count.saturating_sub(input.offset());
        let has_one_each = input.file_time(end.saturating_sub(1), Lookup::Index)?.is_some()
            && input.file_time(end, Lookup::Index)?.is_none();
        let last =
            input.length_hint().map_or(Ok(None), |length| input.file_time(length.saturating_sub(1), Lookup::Index))?;
        let numbers =
            last.map(|last| (last - input.first_time).in_frames(input.info().format.frame_rate).round() as u64 + 1);
        if has_one_each || timing.clock == Clock::Numbers && numbers == Some(count) {
            return Ok(());
        }
        let why = format!("has {}, but needs one for each frame of {}", counted(count, "pose"), input.name().display());
        Err(Error::mismatch(why).in_file(path))
    }

    /// The calibration of the moving camera of input `index` in frame `number`, which has `time` on its file's clock.
    pub(super) fn moved_calibration(
        &self,
        index: usize,
        number: u64,
        time: Seconds,
    ) -> Result<Option<Calibration>, Error> {
        let (input, described) = (&self.inputs[index], &self.described[index]);
        let (Some(poses), Some(path), Some(known)) =
            (&described.poses, &described.entry.poses, described.calibrations[0])
        else {
            return Ok(described.calibrations[0]);
        };
        let (elapsed, rate) = (time - input.first_time, input.info().format.frame_rate);
        let at = |wanted: f64| {
            let (pose, distance) = poses.at(wanted)?;
            if distance > Seconds::of_frames(2, rate).0 {
                self.warnings.about(path, "has no pose within two frame periods of some frames; they get the nearest");
            }
            Some(pose)
        };
        let has_one_each = input.length_hint().map(|length| length + input.offset()) == Some(poses.poses.len() as u64);
        let pose = match (poses.times.first(), input.info().timing.clock) {
            (Some(_), Clock::Names) => at(input.camera_time(time).as_secs_f64()),
            (Some(first), _) if !has_one_each => at(first + elapsed.0),
            // The poses of images that are missing are passed over.
            (None, Clock::Numbers) if !has_one_each => {
                poses.poses.get(elapsed.in_frames(rate).round() as usize).copied()
            }
            _ => poses.poses.get((number + input.offset()) as usize).copied(),
        };
        let pose = pose.ok_or_else(|| {
            Error::mismatch(format!("has no pose for frame {number} of {}", input.name().display())).in_file(path)
        })?;
        Ok(Some(Calibration::new(known.camera.mounted_on(&pose), known.depth_range)))
    }
}
