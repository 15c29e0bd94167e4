//! Assembles the frame that a step of the pairing stands for.

use std::time::Duration;

use super::Reader;
use super::depth::DepthInput;
use super::input::{Lookup, Retiming};
use super::sync::Cursor;
use crate::decoder::{DecodeError, Frame};
use crate::error::Error;
use crate::geometry::Calibration;
use crate::picture::{Seconds, VideoFormat};
use crate::source::Clock;

impl Reader {
    /// Reads frame `number` of the whole input, or returns `None` if it is past the last.
    pub(super) fn read_frame(&mut self, number: u64) -> Result<Option<Frame>, Error> {
        let first_step = number.saturating_mul(self.steps_per_frame);
        let Some(mut frame) = self.read_step(first_step)? else { return Ok(None) };
        if self.steps_per_frame == 2 {
            let Some(second) = self.read_step(first_step + 1)? else { return Ok(None) };
            frame.append(second);
            if self.described[0].filter.stereo.is_some_and(|stereo| stereo.right_first) {
                frame.reverse_views();
            }
        }
        let format = if self.inputs.len() == 1 { self.overrides.apply(frame.format) } else { self.format };
        frame.format = VideoFormat { frame_rate: self.format.frame_rate, ..format };
        frame.grid = self.grid_override.or(frame.grid.filter(|_| self.inputs.len() == 1));
        frame.is_constant_rate = self.clock.is_constant;
        self.check_views(frame.views.len())?;
        for view in 0..frame.views.len() {
            frame.views[view].take_if(|_| !self.is_wanted(view));
            frame.depths[view].take_if(|_| !self.is_wanted(view) || !self.wants_depth);
            frame.depth_images[view].retain(|_| self.is_wanted(view) && self.wants_depth);
        }
        if let Some(rectifier) = &self.rectifier {
            frame = rectifier.frame(frame).map_err(|error| error.in_file(self.inputs[0].name()))?;
        }
        self.check_rigid(&frame, number)?;
        if self.converts_depth {
            frame.convert_depth_images();
        }
        Ok(Some(frame))
    }

    /// Fails if a view that is asked for is not among `count`.
    pub(super) fn check_views(&self, count: usize) -> Result<(), Error> {
        let missing = self.settings.decoder.views.iter().flatten().find(|&&view| view >= count);
        missing.map_or(Ok(()), |&view| Err(Error::at(self.inputs[0].name(), DecodeError::NoSuchView { view, count })))
    }

    fn is_wanted(&self, view: usize) -> bool {
        self.settings.decoder.views.as_ref().is_none_or(|wanted| wanted.contains(&view))
    }

    /// Reads the views of all inputs at one step.
    fn read_step(&mut self, step: u64) -> Result<Option<Frame>, Error> {
        if !self.go_to_step(step)? {
            return Ok(None);
        }
        let (current, mut stored) = (self.sync.clone(), Vec::new());
        for (index, cursor) in current.cursors.iter().enumerate() {
            let is_wanted = self.described[index].views.clone().any(|view| self.is_wanted(view));
            let input = &mut self.inputs[index];
            let unread = || Ok(Some(Frame::empty(input.info().format, input.info().sizes.len())));
            let frame = match if is_wanted { input.frame(cursor.frame(), &mut self.should_stop) } else { unread() } {
                Err(error) if error.is_truncation() && self.settings.shortest => {
                    self.warnings.add(format!("{error}; the frames before it are taken"));
                    self.has_unequal_inputs = true;
                    return Ok(None);
                }
                Err(error) if error.is_truncation() => {
                    return Err(error.with_note("with `shortest=true`, the video ends there"));
                }
                frame => frame?,
            };
            stored.push(
                frame.ok_or_else(|| Error::malformed("has fewer frames than its index lists").in_file(input.name()))?,
            );
        }
        self.repeats.add(&current);
        // Only a frame that the next step shows again is copied. An error on the way there is met again in its turn.
        if self.clock.may_repeat && self.go_to_step(step + 1).unwrap_or(false) {
            for (index, (now, next)) in current.cursors.iter().zip(&self.sync.cursors).enumerate() {
                if now.frame() == next.frame() {
                    self.inputs[index].keep(now.frame(), stored[index].clone());
                }
            }
        }
        let mut whole: Option<Frame> = None;
        for (index, (frame, cursor)) in stored.into_iter().zip(&current.cursors).enumerate() {
            let part = self.complete(index, frame, cursor).map_err(|error| error.in_file(self.inputs[index].name()))?;
            match &mut whole {
                Some(whole) if whole.has_camera_clock != part.has_camera_clock => {
                    whole.append(part);
                    whole.has_camera_clock = false;
                    let times = self
                        .described
                        .iter()
                        .zip(&current.cursors)
                        .flat_map(|(own, cursor)| own.views.clone().map(|_| cursor.time()));
                    whole.capture_times.iter_mut().zip(times).for_each(|(own, time)| *own = Some(time.to_duration()));
                }
                Some(whole) => whole.append(part),
                None => whole = Some(part),
            }
        }
        let held_until = current
            .cursors
            .iter()
            .map(Cursor::held_until)
            .collect::<Option<Vec<_>>>()
            .filter(|_| !self.clock.is_constant);
        let hold = held_until.and_then(|ends| ends.into_iter().reduce(Seconds::min)).map(|end| end - current.time);
        self.last_read = Some(current);
        Ok(whole.map(|frame| Frame {
            time: self.last_read.as_ref().map(|sync| sync.time.to_duration()),
            hold,
            ..frame
        }))
    }

    /// Turns a stored frame of input `index` into its views, with their cameras, depth maps and capture times.
    fn complete(&mut self, index: usize, stored: Frame, cursor: &Cursor) -> Result<Frame, Error> {
        let (input, described) = (&self.inputs[index], &self.described[index]);
        let mut frame = described.filter.frame(stored, input.info())?;
        let (number, takes_depth) = (cursor.frame(), self.wants_depth && self.is_wanted(described.views.start));
        if self.is_uniform {
            self.check_uniform(index, &frame, number)?;
        }
        if described.entry.camera.is_some() {
            frame.calibrations.clone_from(&described.calibrations);
        } else if self.is_uniform && self.steps_per_frame == 1 {
            // A stream's cameras may move, but nothing else of the first frame's calibration may change.
            let moved = |(own, first): (&Option<Calibration>, &Option<Calibration>)| {
                first.map(|first| Calibration::new(own.unwrap_or(first).camera, first.depth_range))
            };
            frame.calibrations = frame.calibrations.iter().zip(&described.calibrations).map(moved).collect();
        } else if input.info().missing_depth.is_some() {
            frame.calibrations.iter_mut().flatten().for_each(|known| known.depth_range = None);
        }
        if let [name] = &mut frame.names[..] {
            *name = described.entry.name.clone().or(name.take());
        }
        if described.entry.depth.is_some() && takes_depth {
            let time = self.file_time(index, cursor)?;
            self.open_depth(index)?;
            let (input, described) = (&self.inputs[index], &self.described[index]);
            let depth = self.depths[index].as_mut().expect("it has just been opened");
            depth.attach(&mut frame, (input, described), number, time, &mut self.should_stop)?;
        }
        if self.described[index].poses.is_some() {
            let time = self.file_time(index, cursor)?;
            frame.calibrations[0] = self.moved_calibration(index, number, time)?;
        }
        self.set_capture_times(index, &mut frame, cursor)?;
        if !cursor.is_new {
            frame.repeated.fill(true);
            frame.captions.clear();
        }
        Ok(frame)
    }

    /// Opens the depth maps that the rig names for input `index`, unless they are open.
    pub(super) fn open_depth(&mut self, index: usize) -> Result<(), Error> {
        if let (Some(depth), None) = (&self.described[index].entry.depth, &self.depths[index]) {
            self.depths[index] =
                Some(DepthInput::open(depth, &self.inputs[index], &self.described[index], &self.options)?);
        }
        Ok(())
    }

    /// The time on its file's clock of the frame of input `index` that `cursor` is at.
    pub(super) fn file_time(&mut self, index: usize, cursor: &Cursor) -> Result<Seconds, Error> {
        let input = &mut self.inputs[index];
        Ok(match input.retiming {
            Retiming::Linear { origin, factor } => origin + cursor.time() * factor.recip(),
            Retiming::Order(_) if matches!(input.info().timing.clock, Clock::Numbers | Clock::Names) => {
                input.file_time(cursor.frame(), Lookup::Index)?.unwrap_or_default()
            }
            Retiming::Order(_) => input.start + Seconds::of_frames(cursor.frame(), input.info().format.frame_rate),
        })
    }

    /// Takes the capture times from the stream's own message, from the names of images, or else from the timestamp.
    fn set_capture_times(&mut self, index: usize, frame: &mut Frame, cursor: &Cursor) -> Result<(), Error> {
        let time = match self.inputs[index].info().timing.clock {
            Clock::Names => {
                frame.has_camera_clock = true;
                let time = self.file_time(index, cursor)?;
                self.inputs[index].camera_time(time)
            }
            _ => cursor.time().to_duration(),
        };
        frame.capture_times.fill(Some(time));
        let Some(stored) = frame.origin.capture_times.take().filter(|stored| stored.views.len() == frame.views.len())
        else {
            return Ok(());
        };
        let zero = if stored.is_absolute { 0 } else { time.as_nanos() as i64 };
        frame.has_camera_clock = stored.is_absolute;
        for (view, own) in stored.views.iter().enumerate() {
            frame.capture_times[view] = Some(Duration::from_nanos(zero.saturating_add(own.nanoseconds).max(0) as u64));
            frame.repeated[view] = own.is_repeat;
        }
        Ok(())
    }

    /// Fails unless frame `number` of input `index` has the views, sizes and depth maps that its first frame had.
    fn check_uniform(&self, index: usize, frame: &Frame, number: u64) -> Result<(), Error> {
        let described = &self.described[index];
        let count = described.sizes.len() / self.steps_per_frame as usize;
        let wanted = (0..count).filter(|view| self.is_wanted(described.views.start + view));
        for view in wanted {
            let (size, known) = (described.sizes[view], described.calibrations[view]);
            let has_depth = described.entry.camera.is_none()
                && !self.has_depth_images(described.views.start + view)
                && known.is_some_and(|known| known.depth_range.is_some());
            return Err(Error::mismatch(
                match frame.views.get(view).and_then(Option::as_ref).filter(|_| frame.views.len() == count) {
                    None => format!("at frame {number}, its views differ from the {count} that it starts with"),
                    Some(picture) if picture.size() != size => format!(
                        "changes size from {size} to {} at frame {number}; pass `scale=` with the size that all frames should get",
                        picture.size()
                    ),
                    Some(_) if has_depth && self.wants_depth && frame.depths[view].is_none() => {
                        format!("lacks depth at frame {number}; `no_depth=true` leaves all depth out")
                    }
                    Some(_) => continue,
                },
            ));
        }
        Ok(())
    }
}
