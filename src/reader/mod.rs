//! Reading any input frame by frame, with all its views.
//!
//! `open` makes an `Input` of each video, and `clock` puts them on one clock. `sync` then pairs their frames by their
//! times alone; one input is simply the case of one. `frames` fetches what a step of that pairing shows and passes it
//! through `filter`, and `seek` runs the same pairing over the sources' indices.

mod audio_sync;
mod clock;
mod depth;
mod depth_options;
mod filter;
mod format;
mod frames;
mod input;
mod open;
mod other_tracks;
mod poses;
mod rectify;
mod repeats;
mod seek;
mod settings;
mod sync;

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clock::{ClockSettings, CommonClock};
use depth::DepthInput;
use format::{Overrides, common_format};
use input::{Input, cannot_go_back};
use open::{InputViews, open_inputs};
pub use other_tracks::TrackSource;
pub use rectify::Correction;
use rectify::Rectifier;
use repeats::Repeats;
pub use settings::{Pairing, ReaderSettings};
use sync::FrameSync;

use crate::decoder::Frame;
use crate::error::Error;
use crate::file::{is_pipe, split_track};
use crate::geometry::Calibration;
use crate::picture::{Seconds, Size, VideoFormat};
use crate::rig::Rig;
use crate::source::{IndexCost, Packing, SourceOptions};
use crate::warning::Warnings;
use crate::words::counted;

/// Gives the [`Frame`]s of an input: all views of one time step at a time, with their depth and cameras.
///
/// It takes what `polyview encode` takes: H.264 and MVC in any container, a `rig.toml`, Y4M, raw YUV, images, what an
/// installed ffmpeg reads, and `-` for standard input. Every frame comes with its own [time](Frame::time).
///
/// ```no_run
/// let mut reader = polyview::Reader::open("take.mkv")?;
/// println!("{} frames of {} views", reader.length()?, reader.views());
/// reader.seek(20);
/// for frame in reader {
///     let frame = frame?;
///     println!("{:?} at {:?}", frame.views[0], frame.time);
/// }
/// # Ok::<(), polyview::Error>(())
/// ```
pub struct Reader {
    rig: Rig,
    /// The settings, with `seek_time` converted to frames and added to `seek`.
    settings: ReaderSettings,
    options: SourceOptions,
    warnings: Warnings,
    inputs: Vec<Input>,
    /// The views of each input.
    described: Vec<InputViews>,
    /// The depth maps that the rig names for each input, once they have been needed.
    depths: Vec<Option<DepthInput>>,
    files: Vec<PathBuf>,
    is_pipe: bool,
    /// Whether every frame must have the views and sizes of the first.
    is_uniform: bool,
    format: VideoFormat,
    overrides: Overrides,
    grid_override: Option<(usize, usize)>,
    sizes: Vec<Size>,
    calibrations: Vec<Option<Calibration>>,
    clock: CommonClock,
    /// The steps of the pairing that make one frame: 2 if the eyes are alternate frames, and otherwise 1.
    steps_per_frame: u64,
    sync: FrameSync,
    /// Earlier states of `sync`, at regular intervals from its start on.
    checkpoints: Vec<FrameSync>,
    /// The state of `sync` at the last step that was read.
    last_read: Option<FrameSync>,
    repeats: Repeats,
    wants_depth: bool,
    /// Whether views with depth images also get 8-bit maps.
    converts_depth: bool,
    rectifier: Option<Rectifier>,
    /// Whether the cameras have been rectified together, and so must not move against one another.
    must_be_rigid: bool,
    /// The number of the frame that is read next.
    position: u64,
    /// The error that a seek has met, which is due at the next read.
    seek_error: Option<Error>,
    /// Whether the iterator has given an error since the last seek.
    has_failed: bool,
    /// Whether one input has been found to end before another.
    has_unequal_inputs: bool,
    length: Option<u64>,
    should_stop: Box<dyn FnMut() -> bool + Send>,
}

impl Reader {
    /// Opens one input with the default settings.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with(path, &ReaderSettings::default())
    }

    /// Opens one input, as `polyview decode` does. The frames of one video are given as they are coded: one may lack a
    /// view, and their size and cameras may change.
    pub fn open_with(path: impl AsRef<Path>, settings: &ReaderSettings) -> Result<Self, Error> {
        let mut reader = Self::open_rig(&Rig::from_inputs([path])?, settings)?;
        reader.is_uniform = reader.inputs.len() > 1 || reader.rig.path.is_some();
        Ok(reader)
    }

    /// Opens a compressed stream. It is another name for [`open_with`](Self::open_with).
    pub fn open_stream(path: impl AsRef<Path>, settings: &ReaderSettings) -> Result<Self, Error> {
        Self::open_with(path, settings)
    }

    /// Opens the videos of `rig`, as `polyview encode` does. Every frame has all views at their first sizes, and videos
    /// that do not belong together are an error.
    pub fn open_rig(rig: &Rig, settings: &ReaderSettings) -> Result<Self, Error> {
        settings.check(rig)?;
        let warnings = Warnings::default();
        let options = settings.source_options(rig, &warnings);
        let (mut inputs, described) = open_inputs(rig, settings, &options)?;
        let is_alternate = described[0].filter.stereo.is_some_and(|stereo| stereo.packing == Packing::Frames);
        let steps_per_frame = if is_alternate { 2 } else { 1 };
        let has_offsets = !settings.offsets.is_empty()
            || settings.sync == Some(Pairing::Audio)
            || rig.views.iter().any(|view| view.offset > 0);
        let timing =
            ClockSettings { settings, default_rate: rig.frame_rate, has_offsets, steps_per_frame, warnings: &warnings };
        let clock = clock::synchronise(&mut inputs, &timing)?;

        let overrides = Overrides { colour: options.colour, full_range: settings.full_range, light: rig.light };
        let own_format =
            |(input, views): (&Input, &InputViews)| Ok(overrides.apply(views.filter.format(input.info().format)?));
        let formats = inputs.iter().zip(&described).map(own_format).collect::<Result<Vec<_>, Error>>()?;
        let frame_rate = clock.rate.scaled(1, steps_per_frame).unwrap_or(clock.rate);
        let others = inputs
            .iter()
            .flat_map(|input| [&input.info().depth_file, &input.info().depth_images_file])
            .flatten()
            .cloned();
        let others = others.chain(settings.dependent.iter().map(|path| split_track(path).0.to_owned()));
        let files = Vec::from_iter(rig.path.iter().cloned().chain(rig.files()).chain(others));
        let mut reader = Self {
            rig: Rig {
                views: described.iter().map(|views| views.entry.clone()).collect(),
                grid: rig.grid.or(inputs[0].info().grid.filter(|_| inputs.len() == 1)),
                size: options.size,
                pixel_format: options.pixel_format,
                colour: options.colour,
                ..rig.clone()
            },
            settings: ReaderSettings { seek_time: Duration::ZERO, ..settings.clone() },
            format: VideoFormat { frame_rate, ..common_format(&inputs, &formats, &warnings)? },
            options,
            warnings,
            depths: inputs.iter().map(|_| None).collect(),
            is_pipe: files.iter().any(|file| is_pipe(file)),
            files,
            is_uniform: true,
            overrides,
            grid_override: rig.grid,
            sizes: described.iter().flat_map(|views| views.sizes.iter().copied()).collect(),
            calibrations: described.iter().flat_map(|views| views.calibrations.iter().copied()).collect(),
            inputs,
            described,
            steps_per_frame: steps_per_frame.into(),
            sync: clock.start.clone(),
            checkpoints: vec![clock.start.clone()],
            clock,
            last_read: None,
            repeats: Repeats::default(),
            wants_depth: true,
            converts_depth: true,
            rectifier: None,
            must_be_rigid: false,
            position: 0,
            seek_error: None,
            has_failed: false,
            has_unequal_inputs: false,
            length: None,
            should_stop: Box::new(|| false),
        };
        reader.check_views(reader.views())?;
        if !settings.seek_time.is_zero() {
            reader.settings.seek = reader.frame_at(settings.seek_time.into())?.saturating_add(settings.seek);
        }
        for index in 0..reader.inputs.len() {
            let InputViews { entry, views, .. } = &reader.described[index];
            let (first_view, depth) = (views.start, entry.depth_video());
            // Only their bits tell whether maps are exact. An error is met again if they are read.
            if depth.is_some_and(|video| !is_pipe(video)) && entry.depth_unit().is_none() {
                _ = reader.open_depth(index);
            }
            reader.check_pose_count(index)?;
            reader.calibrations[first_view] = reader.moved_calibration(index, 0, reader.inputs[index].start)?;
        }
        reader.seek(0);
        settings.correction.map_or(Ok(()), |correction| reader.start_correcting(correction))?;
        Ok(reader)
    }

    /// What all views share, at the first frame. Its size is the smallest that holds each. If the frame rate varies,
    /// the format has the highest that is kept up.
    pub fn format(&self) -> VideoFormat {
        self.format
    }

    /// The number of frames that the settings `seek` and `seek_time` skip at the start of the input.
    pub fn skipped_frames(&self) -> u64 {
        self.settings.seek
    }

    /// The number of views.
    pub fn views(&self) -> usize {
        self.sizes.len()
    }

    /// The size of each view.
    pub fn sizes(&self) -> &[Size] {
        &self.sizes
    }

    /// The camera of each view, with a depth range if the view has depth maps.
    pub fn calibrations(&self) -> &[Option<Calibration>] {
        &self.calibrations
    }

    /// The name of each view's camera.
    pub fn names(&self) -> Vec<Option<String>> {
        let of_input = |(input, own): (&Input, &InputViews)| {
            let name = |view: usize| {
                own.entry
                    .name
                    .clone()
                    .filter(|_| own.views.len() == 1)
                    .or_else(|| input.info().names.get(view)?.clone())
            };
            Vec::from_iter((0..own.views.len()).map(name))
        };
        self.inputs.iter().zip(&self.described).flat_map(of_input).collect()
    }

    /// Goes back to frame `number` as if the frames after it had not been read.
    fn rewind_to(&mut self, number: u64) {
        self.repeats = Repeats::default();
        self.last_read = None;
        self.seek(number);
    }

    /// Columns and rows, if the views are a camera array listed row by row.
    pub fn grid(&self) -> Option<(usize, usize)> {
        self.rig.grid
    }

    /// The videos that are read.
    pub fn rig(&self) -> &Rig {
        &self.rig
    }

    /// Every file involved, none of which an output should replace.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// The reader's warnings. Those about repeated and dropped frames come when the last frame has been read.
    pub fn warnings(&self) -> Warnings {
        self.warnings.clone()
    }

    /// Fails unless all views have one size.
    pub fn require_one_size(&self) -> Result<(), Error> {
        let Some(view) = self.sizes.iter().position(|&size| size != self.sizes[0]) else { return Ok(()) };
        let (own, first, wanted) = (self.sizes[view], self.path_of(0).display(), self.sizes[0]);
        let why = format!("has a size of {own}, but {first} has {wanted}; only `encode` takes unequal views");
        Err(Error::mismatch(why).in_file(self.path_of(view)))
    }

    /// Fails now if reading would fail at the end, because the views or their depth differ in length or a file is cut
    /// off. It does so only where the files' indices tell that quickly.
    pub fn check_lengths(&mut self) -> Result<(), Error> {
        let ends = Vec::from_iter(self.inputs.iter().map(|input| Some(input.end_hint()? - input.start)));
        let are_unequal = |pair: &[Option<Seconds>]| pair[0].zip(pair[1]).is_some_and(|(a, b)| (a - b).0.abs() > 0.001);
        let has_depth = self.wants_depth && self.rig.views.iter().any(|view| view.depth.is_some());
        let affordable =
            if ends.windows(2).any(are_unequal) || has_depth { IndexCost::Headers } else { IndexCost::Free };
        for index in (0..self.inputs.len()).filter(|_| has_depth).collect::<Vec<_>>() {
            self.open_depth(index)?;
        }
        if self.inputs.iter().any(|input| input.is_pipe || input.info().timing.index_cost > affordable) {
            return Ok(());
        }
        let end = self.find_end()?;
        self.length = Some(self.length_at(&end)?);
        self.check_depth_ends(&end, affordable)
    }

    /// About how many frames there are, if the input tells. It costs nothing, and is good for showing progress.
    pub fn length_hint(&self) -> Option<u64> {
        let steps = |input: &Input| match input.retiming {
            input::Retiming::Linear { origin, factor } if self.clock.may_repeat => {
                Some(((input.end_hint()? - origin) * factor).in_frames(self.clock.rate).round() as u64)
            }
            input::Retiming::Order(own) if own != self.clock.rate => {
                Some(Seconds::of_frames(input.length_hint()?, own).in_frames(self.clock.rate).round() as u64)
            }
            _ => input.length_hint(),
        };
        let all = self.inputs.iter().filter_map(steps).min().map(|steps| steps / self.steps_per_frame);
        self.length.or(all
            .map(|all| all.saturating_sub(self.settings.seek))
            .into_iter()
            .chain(self.settings.frames)
            .min())
    }

    /// Exactly how many frames there are. The first call reads the input's index, or all of it if it has none. A pipe
    /// has no length, and nor has an input whose end is an error.
    pub fn length(&mut self) -> Result<u64, Error> {
        if self.is_pipe {
            let refusal = Error::usage("is read from a pipe, and its length is not known before its end");
            return Err(refusal.in_file(self.path_of(0)));
        }
        let length = match self.length {
            Some(length) => length,
            None => self.find_end().and_then(|end| self.length_at(&end))?,
        };
        Ok(*self.length.insert(length))
    }

    /// The number of frames that the reader gives, if the pairing ends in the state `end`. It is an error if there are
    /// none.
    fn length_at(&self, end: &FrameSync) -> Result<u64, Error> {
        let (frames, seek) = (end.steps / self.steps_per_frame, self.settings.seek);
        let why = match frames {
            0 => "has no frames".into(),
            _ if frames <= seek => format!("has {}, so `seek={seek}` leaves none", counted(frames, "frame")),
            _ => return Ok(frames - seek),
        };
        let short = end.cursors.iter().position(|cursor| !cursor.has_more()).unwrap_or(0);
        Err(Error::mismatch(why).in_file(self.inputs[short].name()))
    }

    /// The number of the frame that comes next, from 0.
    pub fn next_number(&self) -> u64 {
        self.position
    }

    /// Makes the frame with this `number` come next. Decoding is left to [`read`](Self::read), which starts from the
    /// keyframe before it, and gives `None` if it is beyond the last. A pipe only goes forward.
    pub fn seek(&mut self, number: u64) {
        if number != self.position && number == 0 {
            self.report();
        }
        self.position = number;
        self.has_failed = false;
        self.seek_error = None;
        // The frame's time is found at once, because the audio of a writer starts there.
        if let Some(step) = self.next_step().filter(|&step| !self.is_pipe && (step > 0 || self.sync.steps > 0)) {
            self.seek_error = self.go_to_step(step).err();
        }
    }

    /// The first step of the frame that comes next, unless the setting `frames` excludes that.
    fn next_step(&self) -> Option<u64> {
        let is_wanted = self.settings.frames.is_none_or(|frames| self.position < frames);
        is_wanted.then(|| self.settings.seek.saturating_add(self.position).saturating_mul(self.steps_per_frame))
    }

    /// Makes the reader call `should_stop` regularly while it seeks or finds the length. If that returns true, the work
    /// ends with [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted), and may be asked for again.
    pub fn stop_when(&mut self, should_stop: impl FnMut() -> bool + Send + 'static) {
        self.should_stop = Box::new(should_stop);
    }

    /// The next frame; `None` after the last. After an error the position stays, and another frame can be sought.
    pub fn read(&mut self) -> Result<Option<Frame>, Error> {
        let _span = tracing::trace_span!("read input").entered();
        self.seek_error.take().map_or(Ok(()), Err)?;
        let Some(step) = self.next_step() else {
            self.report();
            return Ok(None);
        };
        let steps_read = self.last_read.as_ref().map_or(0, |last| last.steps);
        if self.is_pipe && step < steps_read.max(self.sync.steps.saturating_sub(1)) {
            return Err(cannot_go_back().in_file(self.path_of(0)));
        }
        let frame = self.read_frame(step / self.steps_per_frame).inspect_err(|_| self.report())?;
        self.position += u64::from(frame.is_some());
        if frame.is_none() {
            self.report();
            match self.last_read.clone().filter(|last| last.steps == step) {
                Some(last) => {
                    for (input, cursor) in self.inputs.iter_mut().zip(&last.cursors).filter(|_| !self.settings.shortest)
                    {
                        input.check_end(cursor.frame())?;
                    }
                    self.check_depth_ends(&last, IndexCost::Stream)?;
                }
                None if self.position == 0 => {
                    let mut end = self.sync.clone();
                    end.steps = end.steps.min(step);
                    self.length_at(&end)?;
                }
                None => {}
            }
        }
        Ok(frame)
    }

    /// Fails unless the depth maps end with their views, which end in the state `end`. Maps whose index costs more than
    /// is `affordable` are not checked.
    fn check_depth_ends(&mut self, end: &FrameSync, affordable: IndexCost) -> Result<(), Error> {
        let is_limited =
            self.settings.frames.is_some_and(|frames| end.steps >= self.settings.seek.saturating_add(frames));
        if self.settings.shortest || is_limited || !self.wants_depth {
            return Ok(());
        }
        for (index, cursor) in end.cursors.iter().enumerate() {
            let time = self.file_time(index, cursor)?;
            if let Some(depth) = self.depths[index].as_mut().filter(|depth| depth.index_cost() <= affordable) {
                depth.check_end(&self.inputs[index], cursor.frame(), time)?;
            }
        }
        Ok(())
    }

    fn report(&mut self) {
        self.repeats.report(&self.inputs, self.clock.rate, &self.warnings);
    }

    /// Whether the frames have ended before a file did, because of the settings `frames` or `shortest`.
    pub(crate) fn is_cut_short(&self) -> bool {
        self.has_unequal_inputs || self.next_step().is_none()
    }

    /// The file that `view` comes from.
    pub(crate) fn path_of(&self, view: usize) -> &Path {
        self.inputs[self.described.partition_point(|own| own.views.end <= view)].name()
    }

    pub(crate) fn set_wants_depth(&mut self, wants_depth: bool) {
        self.wants_depth = wants_depth;
    }

    pub(crate) fn wants_depth(&self) -> bool {
        self.wants_depth
    }

    pub(crate) fn is_warping(&self) -> bool {
        self.rectifier.is_some()
    }

    pub(crate) fn settings(&self) -> &ReaderSettings {
        &self.settings
    }
}

/// Gives what [`read`](Reader::read) gives, and ends after an error. `nth` and `skip` seek.
impl Iterator for Reader {
    type Item = Result<Frame, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let outcome = if self.has_failed { None } else { self.read().transpose() };
        self.has_failed |= matches!(outcome, Some(Err(_)));
        outcome
    }

    fn nth(&mut self, count: usize) -> Option<Self::Item> {
        self.position = self.position.saturating_add(count as u64);
        self.next()
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.report();
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Vec::from_iter(self.inputs.iter().map(Input::name));
        f.debug_struct("Reader").field("inputs", &names).field("position", &self.position).finish()
    }
}
