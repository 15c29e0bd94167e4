//! Encoding into a file.

mod continuity;
mod copy;
mod export;
mod muxer;
mod recon;
mod settings;
mod sound;
mod statistics;

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use continuity::Continuity;
pub use export::{Author, ExportSettings, Exporter, Layout, RIG_FILE, RigFiles, VideoFiles, require_folder};
use muxer::{Muxer, Names};
use recon::Recon;
pub use settings::WriterSettings;
pub use sound::Sound;
pub use statistics::{KernelStatistics, KernelTimes, Statistics, ViewStatistics};
use tracing::subscriber::{NoSubscriber, with_default};

use crate::container::Track;
use crate::decoder::Frame;
use crate::encoder::{Encoder, EncoderSettings, Method, Packet, as_coded, needs_depth_maps};
use crate::error::Error;
use crate::file::OutputFile;
use crate::picture::{Picture, Plane, VideoFormat};

type Observer = Box<dyn FnMut(&Packet) + Send>;

/// Encodes views, with their depth and sound, into Matroska, MP4 or a raw stream, as `polyview encode` does.
///
/// No file takes its name before [`finish`](Self::finish). A writer that is dropped leaves nothing behind, and an older
/// file of that name unharmed.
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
    encoder: Encoder,
    is_first_pass: bool,
    needs_depth: bool,
    /// The frames of this pass.
    frames: u64,
    /// Those of the first pass, once it has ended.
    frames_before: Option<u64>,
    continuity: Continuity,
    names: Names,
    muxer: Muxer,
    recon: Option<Recon>,
    statistics: Statistics,
    started: Instant,
    observer: Option<Observer>,
    /// What has left the files incomplete for good.
    failure: Option<Error>,
}

impl Writer {
    /// Checks `settings`, and starts the file at `path`, or standard output for `-`.
    pub fn create(path: impl AsRef<Path>, mut settings: WriterSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        settings.settle();
        settings.recon.as_deref().map(require_folder).transpose()?;
        settings.encoder.check()?;
        let mut names = Names::new(&settings);
        let muxer = Muxer::open(path, &settings, &mut names)?;
        let WriterSettings { encoder: settings, sound, recon, two_pass, .. } = settings;
        let recon = recon.map(|folder| Recon::create(&folder, &names.inputs, &settings)).transpose()?;
        let started = Instant::now();
        let of_this_pass = if two_pass { for_first_pass(&settings) } else { settings.clone() };
        let needs_depth = needs_depth_maps(&of_this_pass);
        let encoder = match two_pass {
            // The second pass gives the same warnings.
            true => with_default(NoSubscriber::new(), || Encoder::first_pass(of_this_pass)),
            false => Encoder::new(of_this_pass),
        }?;
        Ok(Self {
            path: path.to_owned(),
            settings,
            sound,
            encoder,
            is_first_pass: two_pass,
            needs_depth,
            frames: 0,
            frames_before: None,
            continuity: Continuity::default(),
            names,
            muxer,
            recon,
            statistics: Statistics::default(),
            started,
            observer: None,
            failure: None,
        })
    }

    /// Whether it has a use for depth maps in this pass: it codes them, or is guided by them.
    pub fn needs_depth(&self) -> bool {
        self.needs_depth
    }

    /// The format of the pictures in the stream. It is that of the views, unless two are packed into one.
    pub fn coded_format(&self) -> VideoFormat {
        as_coded(&self.settings).video
    }

    /// Shows `observer` each packet of the views from now on, in coding order: for progress, or for its reports.
    pub fn on_packet(&mut self, observer: impl FnMut(&Packet) + Send + 'static) {
        self.observer = Some(Box::new(observer));
    }

    /// Starts a file of the caller's that goes with this one. It must be neither an input nor another output.
    pub fn side_file(&mut self, path: impl AsRef<Path>) -> Result<OutputFile, Error> {
        self.names.create(path.as_ref())
    }

    /// Takes the views of the next instant, left to right. Blocks while too much is waiting to be coded. Views that do
    /// not fit the settings are refused, and the writer goes on without them.
    pub fn write(&mut self, views: &[Picture]) -> Result<(), Error> {
        self.write_with_depth(views, &[])
    }

    /// The same, with a depth map for each view that has a depth range, in the same order.
    pub fn write_with_depth(&mut self, views: &[Picture], depth: &[Plane]) -> Result<(), Error> {
        self.write_views(views.iter().map(Cow::Borrowed).collect(), depth)
    }

    fn write_views(&mut self, views: Vec<Cow<'_, Picture>>, depth: &[Plane]) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.encoder
            .push_views(views, depth, Default::default())
            .map_err(|error| Error::from(error).in_file(&self.path))?;
        self.frames += 1;
        self.pass_on_packets()
    }

    /// The same for a frame from a [`Reader`](crate::Reader), which must have all its views, and depth of the range
    /// that the settings state.
    pub fn write_frame(&mut self, frame: Frame) -> Result<(), Error> {
        if let Some(view) = frame.views.iter().position(Option::is_none) {
            return Err(Error::mismatch(format!("frame {} lacks view {view}", self.frames)).in_file(&self.path));
        }
        if !self.is_first_pass {
            self.continuity.check(&frame, &self.settings, self.needs_depth, &self.path)?;
        }
        let has_range = |view: usize| self.settings.calibrations.get(view)?.as_ref()?.depth_range;
        let maps = frame.depths.into_iter().enumerate().filter_map(|(view, map)| has_range(view).and(map));
        let maps = Vec::from_iter(maps);
        self.write_views(frame.views.into_iter().flatten().map(Cow::Owned).collect(), &maps)
    }

    /// Ends the first of [two passes](WriterSettings::two_pass). The same clip must now be written again.
    pub fn second_pass(&mut self) -> Result<(), Error> {
        if !self.is_first_pass || self.frames == 0 {
            return Err(Error::usage("a second pass needs two-pass, and the frames of a first").in_file(&self.path));
        }
        self.encoder.finish();
        with_default(NoSubscriber::new(), || self.pass_on_packets())?;
        let summary = self.encoder.summary().expect("a first pass that is finished has a summary");
        self.encoder = Encoder::second_pass(self.settings.clone(), &summary)?;
        self.needs_depth = needs_depth_maps(&self.settings);
        (self.is_first_pass, self.frames_before, self.frames) = (false, Some(self.frames), 0);
        Ok(())
    }

    /// Codes what is held back, and gives the files their names. If the film ends before its [`Sound`]'s input does,
    /// the sound ends with it.
    pub fn finish(self) -> Result<Statistics, Error> {
        let ends_early = self.sound.outlasts(self.frames);
        if let Some(before) = self.frames_before.filter(|&before| before != self.frames) {
            let (path, frames) = (self.path.display(), self.frames);
            tracing::warn!("{path}: the passes had {before} and {frames} frames, so the target bitrate may be missed");
        }
        let (statistics, files) = self.complete(ends_early)?;
        OutputFile::commit_all(files)?;
        Ok(statistics)
    }

    /// Like [`finish`](Self::finish), but leaves it to the caller to [commit](OutputFile::commit_all) the files. The main
    /// one comes last, so that it never appears without the others. If the film `ends_early`, so does its sound.
    pub fn complete(mut self, ends_early: bool) -> Result<(Statistics, Vec<OutputFile>), Error> {
        self.failure.take().map_or(Ok(()), Err)?;
        if self.is_first_pass || self.frames == 0 {
            let lack = if self.frames == 0 { "no frame was given" } else { "the second pass is missing" };
            return Err(Error::usage(format!("{lack}; nothing is written")).in_file(&self.path));
        }
        self.encoder.finish();
        self.pass_on_packets()?;
        self.statistics.close(&self.encoder, self.settings.video.frame_rate, self.started.elapsed());
        let mut files = self.muxer.finish(ends_early)?;
        files.extend(self.recon.map(Recon::into_files).transpose()?.into_iter().flatten());
        Ok((self.statistics, files.into_iter().rev().collect()))
    }

    /// Leaves the [reconstruction](WriterSettings::recon) out after all, as for a clip that was interrupted.
    pub(crate) fn discard_recon(&mut self) {
        self.recon = None;
    }

    fn pass_on_packets(&mut self) -> Result<(), Error> {
        let mut pass_on = || {
            while let Some(packet) = self.encoder.pull_depth() {
                self.store(Track::Depth, packet)?;
            }
            while let Some(packet) = self.encoder.pull() {
                self.observer.iter_mut().for_each(|observer| observer(&packet));
                self.store(Track::Views, packet)?;
            }
            Ok(())
        };
        pass_on().inspect_err(|error: &Error| self.failure = Some(error.clone()))
    }

    fn store(&mut self, track: Track, mut packet: Packet) -> Result<(), Error> {
        let _span = tracing::trace_span!("write output").entered();
        if self.is_first_pass {
            return Ok(());
        }
        match track {
            Track::Views => self.statistics.add(&packet),
            Track::Depth => self.statistics.add_depth(&packet),
        }
        self.muxer.write(track, &packet)?;
        self.recon.as_mut().map_or(Ok(()), |recon| recon.add(track, &mut packet))
    }
}

/// `settings` without what has no bearing on the bits of the views.
fn for_first_pass(settings: &EncoderSettings) -> EncoderSettings {
    let mut first = settings.clone();
    (first.block_maps, first.reconstruct) = (false, false);
    first.depth_qp.take_if(|_| !settings.enable.contains(&Method::Vsp));
    first
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("path", &self.path).field("frames", &self.frames).finish()
    }
}
