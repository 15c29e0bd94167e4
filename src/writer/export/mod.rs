//! Exporting uncompressed frames.

mod author;
mod depth_images;
mod image;
mod layout;
mod name;
mod rig_folder;
mod sink;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

pub use author::{Author, RIG_FILE};
pub use layout::Layout;
use name::VideoName;
pub use name::require_folder;
use rig_folder::RigFolder;
pub use sink::VideoFiles;
use sink::VideoSink;

use super::continuity::Continuity;
use super::repeater::{REPEAT_WARNING, Repeater};
use crate::decoder::{DecodeError, Frame};
use crate::error::{Error, ErrorKind};
use crate::file::OutputFile;
use crate::geometry::{Calibration, Camera};
use crate::h264::syntax::ViewId;
use crate::picture::{Picture, VideoFormat};
use crate::warning::Warnings;

/// The settings of an [`Exporter`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportSettings {
    /// How to put all views in one video. Default: `None`, side by side if the name is that of one video.
    pub layout: Option<Layout>,
    /// The views that a layout shows, in order. Default: `None`, all.
    pub views: Option<Vec<usize>>,
    /// The number of the first frame, in the names of images. Default: 0.
    pub first_number: u64,
    /// Files that no output may replace. Messages name the first as the source of the frames. Default: none.
    pub inputs: Vec<PathBuf>,
}

/// Writes frames as Y4M, raw YUV or images.
///
/// Until [`finish`](Self::finish), the files have names like `view0.partial.y4m`. Dropping the exporter removes them,
/// and [`keep_partial`](Self::keep_partial) keeps them.
///
/// ```no_run
/// use polyview::{ExportSettings, Exporter, Reader};
///
/// let mut exporter = Exporter::create("view%v/%04d.png", &ExportSettings::default())?;
/// for frame in Reader::open("take.mkv")? {
///     exporter.write(&frame?)?;
/// }
/// exporter.finish()?;
/// # Ok::<(), polyview::Error>(())
/// ```
pub struct Exporter {
    path: PathBuf,
    settings: ExportSettings,
    warnings: Warnings,
    sink: VideoSink,
    /// The depth maps and the rig, if the output is a folder that gets them.
    pub(crate) rig: Option<RigFolder>,
    continuity: Continuity,
    repeater: Repeater,
    frames: u64,
    /// The number of pictures of each view that have been written one by one.
    pictures: BTreeMap<usize, u64>,
    /// The error that has stopped the writing.
    failure: Option<Error>,
}

impl Exporter {
    /// Writes what `path` names, as `polyview decode` does:
    ///
    /// | Name | Gets |
    /// |---|---|
    /// | a folder | `view0.y4m` …, `depth0.y4m` or `depth0/` … and a `rig.toml`; with a layout, one video |
    /// | `out.y4m`, `out.yuv`, `-`, `frame%04d.png` | all views in one video |
    /// | any of those with `%v` | each view in files of its own |
    ///
    /// A folder that holds another rig is refused.
    pub fn create(path: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        let (name, layout) = match (VideoName::parse(path)?, settings.layout) {
            (Some(name), Some(_)) if name.is_per_view() => {
                return Err(Error::usage("`layout=` puts all views in one video, so its name cannot have %v"));
            }
            (Some(name), _) if name.is_per_view() => (name, None),
            (Some(name), layout) => (name, layout.or(Some(Layout::Sbs))),
            (None, Some(layout)) => (VideoName::in_folder(path, format!("{layout}.y4m")), Some(layout)),
            (None, None) => return Self::in_folder(path, Author::Decode, settings.clone(), Warnings::default()),
        };
        Ok(Self::new(path, name, ExportSettings { layout, ..settings.clone() }, Warnings::default()))
    }

    /// Writes one view, as `polyview synth --at` does. A name without an extension gets Y4M.
    pub fn for_one_view(path: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        Ok(Self::new(path.as_ref(), VideoName::parse_file(path.as_ref())?, settings.clone(), Warnings::default()))
    }

    /// Writes rendered views, as `polyview synth --views` does: under a name with `%v`, or into a folder with a rig of
    /// their cameras. Such a rig replaces only another of rendered views.
    pub fn for_new_views(path: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        match VideoName::parse(path)? {
            Some(name) if name.is_per_view() => Ok(Self::new(path, name, settings.clone(), Warnings::default())),
            Some(_) => Err(Error::usage("`views=` needs a folder, or a name with %v for the view, like view%v.y4m")),
            None => Self::in_folder(path, Author::Synth, settings.clone(), Warnings::default()),
        }
    }

    /// Creates `folder` at once, for views, depth maps and a rig that `author` signs.
    pub(crate) fn for_rig(
        folder: &Path,
        author: Author,
        inputs: &[PathBuf],
        warnings: Warnings,
    ) -> Result<Self, Error> {
        require_folder(folder)?;
        let settings = ExportSettings { inputs: inputs.to_vec(), ..ExportSettings::default() };
        let exporter = Self::in_folder(folder, author, settings, warnings)?;
        std::fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
        Ok(exporter)
    }

    fn in_folder(folder: &Path, author: Author, settings: ExportSettings, warnings: Warnings) -> Result<Self, Error> {
        let rig = Some(RigFolder::claim(author, folder, &settings.inputs, &warnings)?);
        let name = VideoName::in_folder(folder, format!("{}%v.y4m", author.view_stem()));
        Ok(Self { rig, ..Self::new(folder, name, settings, warnings) })
    }

    fn new(path: &Path, name: VideoName, settings: ExportSettings, warnings: Warnings) -> Self {
        Self {
            path: path.to_owned(),
            sink: VideoSink::new(name, &settings.inputs, &warnings),
            settings,
            warnings,
            rig: None,
            continuity: Continuity::default(),
            repeater: Repeater::default(),
            frames: 0,
            pictures: BTreeMap::new(),
            failure: None,
        }
    }

    /// The exporter's warnings. The returned list also gets those of [`finish`](Self::finish).
    pub fn warnings(&self) -> Warnings {
        self.warnings.clone()
    }

    /// Adds the next frame.
    ///
    /// These formats have a constant rate. If the frame's [time](Frame::time) leaves a gap, the previous frame is
    /// repeated to fill it, with a warning. Set the time to `None` to write the frame directly after the previous one.
    pub fn write(&mut self, frame: &Frame) -> Result<(), Error> {
        let mut repeater = std::mem::take(&mut self.repeater);
        let written = self.guarded(|this| repeater.write(Cow::Borrowed(frame), |frame| this.write_once(&frame)));
        if repeater.has_repeated {
            self.warnings.about(&self.path, REPEAT_WARNING);
        }
        self.repeater = repeater;
        written
    }

    /// Adds the next picture of one `view`, so that the views of a frame need not all be in memory at once. It cannot be
    /// used with a layout.
    pub fn write_view(
        &mut self,
        view: usize,
        picture: &Picture,
        format: &VideoFormat,
        camera: Option<Camera>,
    ) -> Result<(), Error> {
        if self.settings.layout.is_some() {
            return Err(Error::usage("a layout needs whole frames").in_file(&self.path));
        }
        if view >= ViewId::COUNT {
            let refusal = format!("view is {view}, but must be below {}", ViewId::COUNT);
            return Err(Error::usage(refusal).in_file(&self.path));
        }
        let count = self.pictures.entry(view).or_default();
        let number = self.settings.first_number.saturating_add(*count);
        *count += 1;
        self.guarded(|this| {
            this.write_picture(view, number, format, picture)?;
            let calibration = camera.map(|camera| Calibration::new(camera, None));
            this.rig.iter_mut().try_for_each(|rig| rig.write(view, format, calibration.as_ref(), None))
        })
    }

    /// Runs `write`, unless an earlier write has failed.
    fn guarded(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        write(self).inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn write_once(&mut self, frame: &Frame) -> Result<(), Error> {
        let number = self.settings.first_number.saturating_add(self.frames);
        self.frames += 1;
        match self.settings.layout {
            Some(layout) => self.write_packed(layout, number, frame),
            None => self.write_separately(number, frame),
        }
    }

    fn write_packed(&mut self, layout: Layout, number: u64, frame: &Frame) -> Result<(), Error> {
        let (Frame { format, views, .. }, count) = (frame, frame.views.len());
        let order = self.settings.views.clone().unwrap_or_else(|| (0..count).collect());
        if let Some(view) = order.iter().copied().find(|&view| view >= count).or(order.is_empty().then_some(0)) {
            return Err(Error::at(self.source(), DecodeError::NoSuchView { view, count }));
        }
        let shown =
            |view: usize| views[view].as_ref().map_or_else(|| Cow::Owned(Picture::new(format.size)), Cow::Borrowed);
        let shown = Vec::from_iter(order.into_iter().map(shown));
        shown.iter().try_for_each(|picture| self.require_pixels(picture))?;
        let (pictures, format) = layout.pack(shown, *format);
        let mut numbered = (number.saturating_mul(pictures.len() as u64)..=u64::MAX).zip(&pictures);
        numbered.try_for_each(|(number, picture)| self.write_picture(0, number, &format, picture))
    }

    fn write_separately(&mut self, number: u64, frame: &Frame) -> Result<(), Error> {
        let Frame { format, views, depths, calibrations, .. } = frame;
        if self.rig.is_some() && (self.continuity.has_other_colour(frame) | self.continuity.has_other_intrinsics(frame))
        {
            let change = "the cameras' intrinsics or the colour tags change; rig.toml keeps those of the first frame";
            self.warnings.about(self.source(), change);
        }
        for (view, picture) in views.iter().enumerate().filter_map(|(view, picture)| Some((view, picture.as_ref()?))) {
            let depth = depths.get(view).and_then(Option::as_ref);
            if let Some(map) = depth.filter(|map| map.size() != picture.size()) {
                let fault = format!("view {view} is {}, but its depth map {}", picture.size(), map.size());
                return Err(Error::mismatch(fault).in_file(self.source()));
            }
            self.write_picture(view, number, format, picture)?;
            // The rig describes only the first part of a view whose size changes.
            if let Some(rig) = self.rig.as_mut().filter(|_| self.sink.is_in_first_part(view)) {
                rig.grid = frame.grid;
                let depth = depth.filter(|_| frame.depth_image(view).is_none());
                rig.write(view, format, calibrations.get(view).and_then(Option::as_ref), depth)?;
                rig.write_exact(view, frame)?;
            }
        }
        Ok(())
    }

    /// Writes `picture` as frame `number` of `view`, and nothing to the rig.
    pub(crate) fn write_picture(
        &mut self,
        view: usize,
        number: u64,
        format: &VideoFormat,
        picture: &Picture,
    ) -> Result<(), Error> {
        self.require_pixels(picture)?;
        if view > 0 && !self.sink.name.is_per_view() {
            return Err(Error::usage(format!("holds one view, so view {view} has no place")).in_file(&self.path));
        }
        self.sink.write(view, number, format, picture)
    }

    fn require_pixels(&self, picture: &Picture) -> Result<(), Error> {
        match picture.size().area() {
            0 => Err(Error::usage(format!("a picture of {} cannot be written", picture.size())).in_file(&self.path)),
            _ => Ok(()),
        }
    }

    /// The file that messages name as the source of the frames.
    fn source(&self) -> &Path {
        self.settings.inputs.first().unwrap_or(&self.path)
    }

    /// Gives the files their final names. It is an error if no picture has been written.
    pub fn finish(self) -> Result<(), Error> {
        if let Some(error) = self.failure.clone() {
            return Err(error.with_kept(&self.keep_partial()?));
        }
        self.sink.warn_of_stale_images();
        if let Some(stale) = self.rig.as_ref().and_then(RigFolder::stale_depth_image) {
            self.warnings.about(&stale, "is an older depth image, which this video does not replace; remove those");
        }
        let (source, files) = (self.source().to_owned(), self.into_files()?);
        if files.is_empty() {
            return Err(Error::mismatch("holds no whole picture of the views asked for").in_file(source));
        }
        OutputFile::commit_all(files)
    }

    /// Ends an export whose input or disk has failed. It leaves the frames so far under their partial names, and
    /// returns those. Nothing is kept if the exporter has refused a frame.
    pub fn keep_partial(self) -> Result<Vec<PathBuf>, Error> {
        if self.failure.as_ref().is_some_and(|error| !matches!(error.kind(), ErrorKind::Io(_))) {
            return Ok(Vec::new());
        }
        let mut files = self.sink.into_files();
        // The videos are worth keeping even if there is no room for their rig.
        _ = self.rig.map(|rig| rig.finish(&mut files, OutputFile::partial_path));
        Ok(OutputFile::keep_all(files))
    }

    /// All files, ready to be committed.
    pub(crate) fn into_files(self) -> Result<Vec<OutputFile>, Error> {
        let mut files = self.sink.into_files();
        match self.rig.map_or(Ok(()), |rig| rig.finish(&mut files, |_| None)) {
            Ok(()) => Ok(files),
            Err(error) => Err(error.with_kept(&OutputFile::keep_all(files))),
        }
    }
}

impl fmt::Debug for Exporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exporter").field("path", &self.path).field("frames", &self.frames).finish()
    }
}
