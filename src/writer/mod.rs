//! Writing files: encoding into a container, and exporting uncompressed frames.
//!
//! A frame gets its presentation time from `clock`, or is put on a constant rate by `repeater`. The encoder's packets
//! are grouped by `batcher`, and `muxer` writes each batch so that the file is playable after it.

mod batcher;
mod clock;
mod continuity;
mod copy;
mod depth_images;
mod depth_loss;
mod export;
mod muxer;
mod recon;
mod repeater;
mod settings;
mod sound;
mod statistics;

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use batcher::Batcher;
use clock::Clock;
use continuity::Continuity;
use depth_images::{CodedImages, DepthImageCoder};
use depth_loss::DepthLoss;
pub use export::{Author, ExportSettings, Exporter, Layout, RIG_FILE, VideoFiles, require_folder};
use muxer::{Muxer, Names};
use recon::Recon;
use repeater::{REPEAT_WARNING, Repeater};
pub use settings::WriterSettings;
pub use sound::Sound;
pub use statistics::{DepthError, KernelStatistics, KernelTimes, Statistics, ViewStatistics};

use crate::container::Track;
use crate::decoder::Frame;
use crate::depth::DepthImage;
use crate::encoder::{Encoder, EncoderSettings, FrameProperties, Method, Packet, Pass, needs_depth_maps};
use crate::error::Error;
use crate::file::{OutputFile, is_pipe};
use crate::formats::frame_message::FrameMessage;
use crate::geometry::Calibration;
use crate::picture::{Picture, Plane};
use crate::warning::Warnings;

type Observer = Box<dyn FnMut(&Packet) + Send>;

/// Encodes views, with their depth and audio, into Matroska, MP4 or a raw stream, as `polyview encode` does.
///
/// Until [`finish`](Self::finish), the file has a name like `out.partial.mkv`, and is playable even if the process is
/// killed. If writing fails, that file is kept, and the error names it. If the caller's input fails,
/// [`keep_partial`](Self::keep_partial) keeps it. Otherwise, dropping the writer removes it. An older file of the final
/// name is replaced only by a complete one.
///
/// ```
/// use polyview::{EncoderSettings, FrameRate, Picture, Reader, Size, VideoFormat, Writer, WriterSettings};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("stereo.mkv");
/// let format = VideoFormat::new(Size::new(64, 48), FrameRate::default());
/// let mut writer = Writer::create(&path, WriterSettings::new(EncoderSettings::new(format, 2)))?;
/// for _ in 0..10 {
///     writer.write(&[Picture::new(format.size), Picture::new(format.size)])?;
/// }
/// assert_eq!(writer.finish()?.frames, 10);
/// assert_eq!(Reader::open(&path)?.length()?, 10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Writer {
    path: PathBuf,
    settings: EncoderSettings,
    sound: Sound,
    warnings: Warnings,
    names: Names,
    pass: PassState,
    /// Whether the output can store timestamps, and so a variable frame rate.
    has_timestamps: bool,
    /// The number of frames in the first of two passes, once it has ended.
    first_pass_frames: Option<u64>,
    continuity: Continuity,
    /// Present if depth images are kept exactly.
    depth_images: Option<DepthImageCoder>,
    /// Present if depth images are kept only as 8-bit maps.
    depth_loss: Option<DepthLoss>,
    batcher: Batcher,
    /// The open files, or the error that has closed them.
    muxer: Result<Muxer, Error>,
    /// The files that were kept after that error.
    kept: Vec<PathBuf>,
    recon: Option<Recon>,
    statistics: Statistics,
    started: Instant,
    observer: Option<Observer>,
}

/// What starts afresh in each pass.
struct PassState {
    encoder: Encoder,
    is_first: bool,
    needs_depth: bool,
    frames: u64,
    /// The times of the frames that the caller has given.
    input_clock: Clock,
    /// The times of the frames that are encoded. They differ from the caller's if the output has no timestamps.
    clock: Clock,
    repeater: Repeater,
}

impl PassState {
    fn start(mut settings: EncoderSettings, pass: Pass, warnings: &Warnings) -> Result<Self, Error> {
        let (is_first, clock) = (matches!(pass, Pass::First), Clock::new(settings.video.frame_rate));
        if is_first {
            // These have no bearing on the bits of the views.
            settings.block_maps = false;
            settings.reconstruct = false;
            settings.depth_qp = settings.depth_qp.filter(|_| settings.enable.contains(&Method::Vsp));
        }
        let (encoder, needs_depth) =
            (Encoder::for_pass(&settings, pass, warnings.clone())?, needs_depth_maps(&settings));
        Ok(Self { encoder, is_first, needs_depth, frames: 0, input_clock: clock, clock, repeater: Repeater::default() })
    }
}

impl Writer {
    /// Checks `settings`, and starts the file at `path`, or standard output for `-`.
    pub fn create(path: impl AsRef<Path>, mut settings: WriterSettings) -> Result<Self, Error> {
        let (path, warnings) = (path.as_ref(), Warnings::default());
        settings.settle();
        settings.recon.as_deref().map(require_folder).transpose()?;
        settings.encoder.check()?;
        if !(settings.depth_error >= 0.0 && settings.depth_error.is_finite()) {
            return Err(Error::usage("`depth_error=` must be 0 or more"));
        }
        let measures_loss = !settings.exact_depth && settings.encoder.depth_qp.is_some();
        settings.encoder.reconstruct |= measures_loss;
        let mut names = Names::new(&settings);
        let muxer = Muxer::open(path, &settings, &mut names, &warnings)?;
        let WriterSettings { encoder: settings, sound, recon, two_pass, exact_depth, depth_error, .. } = settings;
        Ok(Self {
            path: path.to_owned(),
            recon: recon.map(|folder| Recon::create(&folder, &names.inputs, &settings, &warnings)).transpose()?,
            started: Instant::now(),
            pass: PassState::start(settings.clone(), if two_pass { Pass::First } else { Pass::Only }, &warnings)?,
            has_timestamps: muxer.has_timestamps() && !settings.bluray,
            batcher: muxer.batcher(settings.depth_qp.is_some()),
            muxer: Ok(muxer),
            depth_images: exact_depth
                .then(|| DepthImageCoder::new(depth_error, settings.threads, settings.video.frame_rate)),
            depth_loss: measures_loss.then(DepthLoss::default),
            settings,
            sound,
            warnings,
            names,
            first_pass_frames: None,
            continuity: Continuity::default(),
            kept: Vec::new(),
            statistics: Statistics::default(),
            observer: None,
        })
    }

    /// The writer's warnings. The returned list also gets those of [`finish`](Self::finish).
    pub fn warnings(&self) -> Warnings {
        self.warnings.clone()
    }

    /// Whether this pass uses depth, either to code it or to guide the search.
    pub fn needs_depth(&self) -> bool {
        self.pass.needs_depth || self.depth_images.is_some() && !self.pass.is_first
    }

    /// Calls `observer` with each further packet of the views, in decoding order, to show progress or read its reports.
    pub fn on_packet(&mut self, observer: impl FnMut(&Packet) + Send + 'static) {
        self.observer = Some(Box::new(observer));
    }

    /// Takes the views of the next frame, left to right. The frame is shown one period after the previous one.
    ///
    /// This blocks while too much is waiting to be coded. Views that do not fit the settings are refused, and the writer
    /// goes on without them.
    pub fn write(&mut self, views: &[Picture]) -> Result<(), Error> {
        self.write_with_depth(views, &[])
    }

    /// Like [`write`](Self::write), with a depth map for each view that has a depth range, in the order of the views.
    pub fn write_with_depth(&mut self, views: &[Picture], depth: &[Plane]) -> Result<(), Error> {
        let clock = self.pass.clock.after_period();
        let images = self.code_depth_images(&[], clock)?;
        self.encode(views.iter().map(Cow::Borrowed).collect(), depth, images, FrameProperties::default(), clock)?;
        self.pass.input_clock = self.pass.input_clock.after_period();
        self.pass.repeater.count_untimed_frame();
        Ok(())
    }

    /// Like [`write`](Self::write), for a frame with its depth, cameras, times and captions. It must have all its views.
    ///
    /// Matroska and MP4 keep the frame's [time](Frame::time), counted from the first frame that is written. A time that
    /// is not after the previous one is refused. A raw stream or a Blu-ray stream has a constant rate, so frames are
    /// repeated to fill the gaps in it, with a warning.
    pub fn write_frame(&mut self, frame: Frame) -> Result<(), Error> {
        if let Some(view) = frame.views.iter().position(Option::is_none) {
            return Err(Error::mismatch(format!("frame {} lacks view {view}", self.pass.frames)).in_file(&self.path));
        }
        let clock = self.pass.input_clock.after(&frame).map_err(|error| error.in_file(&self.path))?;
        if self.pass.needs_depth {
            continuity::check_depth_ranges(&frame, &self.settings).map_err(|error| error.in_file(&self.path))?;
        }
        if self.continuity.has_other_colour(&frame) {
            self.warnings.about(&self.path, "the colour tags change; the file keeps those of the first frame");
        }
        if self.has_timestamps {
            self.encode_frame(frame, clock)?;
        } else {
            let mut repeater = std::mem::take(&mut self.pass.repeater);
            let encode = |frame: Cow<'_, Frame>| self.encode_frame(frame.into_owned(), self.pass.clock.after_period());
            let written = repeater.write(Cow::Owned(frame), encode);
            if repeater.has_repeated {
                self.warnings.about(&self.path, REPEAT_WARNING);
            }
            self.pass.repeater = repeater;
            written?;
        }
        self.pass.input_clock = clock;
        Ok(())
    }

    fn encode_frame(&mut self, mut frame: Frame, clock: Clock) -> Result<(), Error> {
        let images = self.code_depth_images(&frame.depth_images, clock)?;
        let moved = |(view, (own, stated)): (usize, (&Option<Calibration>, &Option<Calibration>))| {
            Some((view as u16, own.zip(*stated).filter(|(own, stated)| own.camera != stated.camera)?.0.camera))
        };
        let cameras = frame.calibrations.iter().zip(&self.settings.calibrations).enumerate().filter_map(moved);
        let message = FrameMessage {
            cameras: cameras.filter(|_| !self.settings.format.is_packed()).collect(),
            depths: images.as_ref().map_or(Vec::new(), |images| images.entries.clone()),
        };
        if self.pass.needs_depth {
            frame.calibrations.clone_from(&self.settings.calibrations);
            frame.move_cameras(&message.cameras);
            frame.convert_depth_images();
        }
        if let Some(recon) = &mut self.recon {
            recon.moved_cameras.insert(self.pass.frames, message.cameras.clone());
        }
        if let Some(loss) = self.depth_loss.as_mut().filter(|_| !self.pass.is_first) {
            loss.expect(self.pass.frames, &frame, &self.settings).map_err(|error| error.in_file(&self.path))?;
        }
        let capture_times = frame.capture_times_message().map(|times| times.write());
        let sei = capture_times.into_iter().chain(message.write()).chain(frame.captions).collect();
        let properties = FrameProperties { time: None, sei, hints: frame.hints };
        let range = |view: usize| self.settings.calibrations.get(view)?.as_ref()?.depth_range;
        let maps = Vec::from_iter(frame.depths.into_iter().enumerate().filter_map(|(view, map)| range(view).and(map)));
        self.encode(frame.views.into_iter().flatten().map(Cow::Owned).collect(), &maps, images, properties, clock)
    }

    /// Codes each view's depth `images` for a frame at the time of `clock`, if this pass keeps them.
    fn code_depth_images(&self, images: &[Vec<DepthImage>], clock: Clock) -> Result<Option<CodedImages>, Error> {
        let Some(coder) = self.depth_images.as_ref().filter(|_| !self.pass.is_first) else { return Ok(None) };
        let is_raw = self.muxer.as_ref().is_ok_and(|muxer| !muxer.has_timestamps());
        if images.iter().any(|own| !own.is_empty()) && is_raw && is_pipe(&self.path) {
            let advice = "`container=mkv` keeps them, and `no_depth=true` leaves them out";
            return Err(Error::usage(format!("a raw stream in a pipe has no place for depth images; {advice}")));
        }
        coder.code(images, clock.time()).map(Some).map_err(|error| error.in_file(&self.path))
    }

    /// Encodes a frame at the time of `clock`, which becomes the pass's clock unless the frame is refused.
    fn encode(
        &mut self,
        views: Vec<Cow<'_, Picture>>,
        depth: &[Plane],
        images: Option<CodedImages>,
        properties: FrameProperties,
        clock: Clock,
    ) -> Result<(), Error> {
        self.muxer.as_ref().map_err(Error::clone)?;
        let pushed =
            self.pass.encoder.push_views(views, depth, FrameProperties { time: Some(clock.time()), ..properties });
        if pushed.is_ok() {
            self.pass.clock = clock;
            self.pass.frames += 1;
            if !self.pass.is_first {
                let packets =
                    self.depth_images.as_mut().zip(images).map_or(Vec::new(), |(coder, images)| coder.accept(images));
                self.statistics.add_depth_images(
                    packets.iter().flat_map(|(_, packets)| packets).map(|packet| packet.data.len() as u64).sum(),
                );
                self.batcher.add_frame(clock.time(), packets);
            }
        }
        self.write_packets().map_err(|error| self.fail(error))?;
        pushed.map_err(|error| Error::at(&self.path, error))
    }

    /// Writes the packets that are ready, or all of them once the encoder has been finished.
    fn write_packets(&mut self) -> Result<(), Error> {
        loop {
            let depth = self.pass.encoder.pull_depth().map(|packet| (Track::Depth, packet));
            let Some((track, mut packet)) = depth.or_else(|| Some((Track::Views, self.pass.encoder.pull()?))) else {
                return Ok(self.pass.encoder.check()?);
            };
            self.observer.iter_mut().filter(|_| track == Track::Views).for_each(|observer| observer(&packet));
            if self.pass.is_first {
                continue;
            }
            let _span = tracing::trace_span!("write output").entered();
            self.statistics.add(track, &packet);
            self.depth_loss.iter_mut().filter(|_| track == Track::Depth).for_each(|loss| loss.add(&packet));
            self.recon.as_mut().map_or(Ok(()), |recon| recon.add(track, &mut packet))?;
            self.batcher.add_packet(track, packet);
            self.write_batches()?;
        }
    }

    fn write_batches(&mut self) -> Result<(), Error> {
        let muxer = self.muxer.as_mut().map_err(|error| error.clone())?;
        std::iter::from_fn(|| self.batcher.next_batch()).try_for_each(|batch| muxer.write(&batch, &mut self.names))
    }

    /// Closes the files because of `error`, and keeps what they hold. Returns the error with their names.
    fn fail(&mut self, error: Error) -> Error {
        let files = std::mem::replace(&mut self.muxer, Err(error.clone())).map(Muxer::into_files);
        self.kept.extend(OutputFile::keep_all(files.into_iter().flatten().rev()));
        self.recon = None;
        let error = error.in_file(&self.path).with_kept(&self.kept);
        self.muxer = Err(error.clone());
        error
    }

    /// Ends the first of [two passes](WriterSettings::two_pass). The same clip must now be written again.
    pub fn second_pass(&mut self) -> Result<(), Error> {
        if !self.pass.is_first || self.pass.frames == 0 {
            return Err(Error::usage("a second pass needs two-pass, and the frames of a first").in_file(&self.path));
        }
        self.pass.encoder.finish();
        self.write_packets()?;
        let summary = self.pass.encoder.summary().expect("a first pass that has succeeded has a summary");
        self.first_pass_frames = Some(self.pass.frames);
        self.pass = PassState::start(self.settings.clone(), Pass::Second(summary), &self.warnings)?;
        Ok(())
    }

    /// Codes the delayed frames, and gives the files their final names. If the video ends before the input of its
    /// [`Sound`] does, the audio ends with it.
    pub fn finish(self) -> Result<Statistics, Error> {
        let frames = self.pass.frames;
        if let Some(first) = self.first_pass_frames.filter(|&first| first != frames) {
            let fault = format!("the passes had {first} and {frames} frames, so the target bitrate may be missed");
            self.warnings.about(&self.path, fault);
        }
        let ends_early = self.sound.outlasts(frames);
        let (statistics, files) = self.complete(ends_early)?;
        OutputFile::commit_all(files).map(|()| statistics)
    }

    /// Ends a video whose input has failed. It codes the delayed frames, leaves the files under their partial names,
    /// and returns those, the main one first. The list is empty for a pipe, and if no frame has been written.
    pub fn keep_partial(mut self) -> Result<Vec<PathBuf>, Error> {
        if self.muxer.is_err() || self.pass.is_first || self.pass.frames == 0 {
            return Ok(self.kept);
        }
        self.discard_recon();
        Ok(OutputFile::keep_all(self.complete(true)?.1.into_iter().rev()))
    }

    /// Removes the files, including any that were kept because writing failed.
    pub fn discard(self) {
        self.kept.iter().for_each(|path| _ = std::fs::remove_file(path));
    }

    /// Like [`finish`](Self::finish), but leaves it to the caller to [commit](OutputFile::commit_all) or
    /// [keep](OutputFile::keep_all) the files. The main one comes last, so that it never appears without the others.
    /// If the video `ends_early`, so does its audio.
    pub fn complete(mut self, ends_early: bool) -> Result<(Statistics, Vec<OutputFile>), Error> {
        self.muxer.as_ref().map_err(Error::clone)?;
        if self.pass.is_first || self.pass.frames == 0 {
            let lack = if self.pass.frames == 0 { "no frame was given" } else { "the second pass is missing" };
            return Err(Error::usage(format!("{lack}; nothing is written")).in_file(&self.path));
        }
        let mut files = self.flush(ends_early).map_err(|error| self.fail(error))?;
        self.statistics.close(&self.pass.encoder, self.pass.clock.end(), self.started.elapsed());
        self.statistics.depth_error = self.depth_loss.as_ref().and_then(DepthLoss::error);
        files.extend(self.muxer?.into_files());
        Ok((self.statistics, files))
    }

    /// Writes the rest of every file, and returns those of the reconstruction.
    fn flush(&mut self, ends_early: bool) -> Result<Vec<OutputFile>, Error> {
        self.pass.encoder.finish();
        self.batcher.end_at(self.pass.clock.end(), self.pass.clock.hold.is_some());
        self.write_packets()?;
        self.write_batches()?;
        self.muxer.iter_mut().try_for_each(|muxer| muxer.finish(ends_early, &self.warnings))?;
        self.recon.take().map_or(Ok(Vec::new()), Recon::into_files)
    }

    /// Starts a further output of the caller's, which must be neither an input nor another output.
    pub(crate) fn side_file(&mut self, path: &Path) -> Result<OutputFile, Error> {
        self.names.create(path)
    }

    /// Removes the [reconstruction](WriterSettings::recon), and writes no more of it.
    pub(crate) fn discard_recon(&mut self) {
        self.recon = None;
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("path", &self.path).field("frames", &self.pass.frames).finish()
    }
}
