//! Writing frames without coding them.

mod author;
mod image;
mod layout;
mod name;
mod rig_files;
mod sink;
mod y4m;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

pub use author::{Author, RIG_FILE};
pub use layout::Layout;
use name::VideoName;
pub use rig_files::RigFiles;
pub use sink::VideoFiles;
use sink::VideoSink;

use crate::decoder::{DecodeError, Frame};
use crate::error::Error;
use crate::file::OutputFile;
use crate::geometry::{Calibration, Camera};
use crate::h264::syntax::ViewId;
use crate::picture::{Picture, VideoFormat};

/// How to write frames without coding them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportSettings {
    /// How to put all views in one video. Default: `None`, side by side if the name is that of one video.
    pub layout: Option<Layout>,
    /// The views that a layout shows, in order. Default: `None`, all.
    pub views: Option<Vec<usize>>,
    /// The number of the first frame, in the names of pictures. Default: 0.
    pub first_number: u64,
    /// Files that no output may replace. Messages name the first as where the frames are from. Default: none.
    pub inputs: Vec<PathBuf>,
}

/// Writes frames as Y4M, raw YUV or pictures. No file takes its name before [`finish`](Self::finish).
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
    sink: VideoSink,
    /// Whether its name tells views apart.
    is_per_view: bool,
    /// Who signs the rig, if the output is a folder that gets one.
    author: Option<Author>,
    /// From the first picture on.
    rig: Option<RigFiles>,
    /// The cameras that the rig names, until others come.
    calibrations: Option<Vec<Option<Calibration>>>,
    grid: Option<(usize, usize)>,
    /// Frames written so far, and pictures written one by one, by view.
    frames: u64,
    pictures: BTreeMap<usize, u64>,
    /// After it, the files are not whole frames.
    failure: Option<Error>,
}

/// Refuses a name for a folder of videos that promises one file, such as `out.mp4`.
pub fn require_folder(path: &Path) -> Result<(), Error> {
    if matches!(VideoName::parse(path), Ok(None)) {
        return Ok(());
    }
    let advice = "`polyview encode` encodes the videos in it; end the name with / to use it for a folder";
    Err(Error::usage(format!("names a file, but a folder of Y4M videos is written\n  {advice}")).in_file(path))
}

/// What `path` asks for; `None` for a folder.
fn parse(path: &Path) -> Result<Option<VideoName>, Error> {
    VideoName::parse(path).map_err(|error| Error::from(error).into_usage())
}

fn views_in(folder: &Path) -> VideoName {
    VideoName::in_folder(folder, "view%v.y4m")
}

impl Exporter {
    /// Writes what `path` names, as `polyview decode` does:
    ///
    /// | Name | Gets |
    /// |---|---|
    /// | a folder | `view0.y4m` …, `depth0.y4m` … and a `rig.toml`; with a layout, one video |
    /// | `out.y4m`, `out.yuv`, `-`, `frame%04d.png` | all views in one video |
    /// | any of those with `%v` | each view in files of its own |
    ///
    /// A folder that holds another rig is refused.
    pub fn create(path: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        let (name, layout, author) = match (parse(path)?, settings.layout) {
            (Some(name), Some(_)) if name.is_per_view() => {
                return Err(Error::usage("--layout puts all views in one video, so its name cannot have %v"));
            }
            (Some(name), _) if name.is_per_view() => (name, None, None),
            (Some(name), layout) => (name, layout.or(Some(Layout::Sbs)), None),
            (None, Some(layout)) => (VideoName::in_folder(path, format!("{layout}.y4m")), Some(layout), None),
            (None, None) => (views_in(path), None, Some(Author::Decode)),
        };
        Self::new(path, name, author, ExportSettings { layout, ..settings.clone() })
    }

    /// Writes one view, as `polyview synth --at` does. A name that tells no format gets Y4M.
    pub fn for_one_view(path: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::new(path, parse(path)?.unwrap_or_else(|| VideoName::y4m(path)), None, settings.clone())
    }

    /// Writes views that were rendered, as `polyview synth --views` does: under a name with `%v`, or into a folder with
    /// a rig of their cameras. Such a rig replaces only its like, and never that of decoded views.
    pub fn for_new_views(path: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        let path = path.as_ref();
        match parse(path)? {
            Some(name) if name.is_per_view() => Self::new(path, name, None, settings.clone()),
            Some(_) => Err(Error::usage("--views needs a folder, or a name with %v for the view, like view%v.y4m")),
            None => Self::new(path, views_in(path), Some(Author::Synth), settings.clone()),
        }
    }

    /// Writes `view0.y4m`, `view1.y4m` and so on into `folder`, without a rig, as `polyview wz decode` does.
    pub fn for_bare_views(folder: impl AsRef<Path>, settings: &ExportSettings) -> Result<Self, Error> {
        let folder = folder.as_ref();
        require_folder(folder)?;
        Author::Decode.claim(folder, &settings.inputs)?;
        std::fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
        Self::new(folder, views_in(folder), None, settings.clone())
    }

    fn new(path: &Path, name: VideoName, author: Option<Author>, settings: ExportSettings) -> Result<Self, Error> {
        author.map(|author| author.claim(path, &settings.inputs)).transpose()?;
        let (is_per_view, sink) = (name.is_per_view(), VideoSink::new(name, &settings.inputs));
        let (rig, calibrations, grid, frames, pictures, failure) = Default::default();
        let path = path.to_owned();
        Ok(Self { path, settings, sink, is_per_view, author, rig, calibrations, grid, frames, pictures, failure })
    }

    /// Adds the next frame.
    pub fn write(&mut self, frame: &Frame) -> Result<(), Error> {
        self.grid = frame.grid;
        let number = self.settings.first_number.saturating_add(self.frames);
        self.guarded(|this| match this.settings.layout {
            Some(layout) => this.write_together(layout, number, frame),
            None => this.write_apart(number, frame),
        })?;
        self.frames += 1;
        Ok(())
    }

    /// Adds the next picture of one `view`, so that a frame of many need never be in memory at once. It cannot go with
    /// a layout.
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
            Ok(this.rig.iter_mut().try_for_each(|rig| rig.write(view, format, calibration.as_ref(), None))?)
        })
    }

    /// Writes nothing once writing has failed.
    fn guarded(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if let Some(author) = self.author.filter(|_| self.rig.is_none()) {
            self.rig = Some(RigFiles::by(author, &self.path, &self.settings.inputs)?);
        }
        write(self).inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn write_together(&mut self, layout: Layout, number: u64, frame: &Frame) -> Result<(), Error> {
        let (Frame { format, views, .. }, count) = (frame, frame.views.len());
        let order = self.settings.views.clone().unwrap_or_else(|| (0..count).collect());
        if let Some(view) = order.iter().copied().find(|&view| view >= count).or(order.is_empty().then_some(0)) {
            return Err(Error::from(DecodeError::NoSuchView { view, count }).in_file(self.source()));
        }
        let shown =
            |view: usize| views[view].as_ref().map_or_else(|| Cow::Owned(Picture::new(format.size)), Cow::Borrowed);
        let shown = Vec::from_iter(order.into_iter().map(shown));
        shown.iter().try_for_each(|picture| self.require_samples(picture))?;
        let (pictures, format) = layout.pack(shown, *format);
        let mut numbered = (number.saturating_mul(pictures.len() as u64)..=u64::MAX).zip(&pictures);
        numbered.try_for_each(|(number, picture)| self.write_picture(0, number, &format, picture))
    }

    fn write_apart(&mut self, number: u64, frame: &Frame) -> Result<(), Error> {
        let Frame { format, views, depths, calibrations, .. } = frame;
        if self.rig.is_some() && self.frames == 0 {
            self.calibrations = Some(calibrations.clone());
        }
        if self.calibrations.take_if(|first| !first.iter().flatten().eq(calibrations.iter().flatten())).is_some() {
            tracing::warn!("{}: the cameras change; rig.toml keeps those of the first frame", self.source().display());
        }
        for (view, picture) in views.iter().enumerate().filter_map(|(view, picture)| Some((view, picture.as_ref()?))) {
            if let Some(map) = depths.get(view).and_then(Option::as_ref).filter(|map| map.size() != picture.size()) {
                let fault = format!("view {view} is {}, but its depth map {}", picture.size(), map.size());
                return Err(Error::mismatch(fault).in_file(self.source()));
            }
            self.write_picture(view, number, format, picture)?;
            // The rig describes only the first part of a view whose size changes.
            if let Some(rig) = self.rig.as_mut().filter(|_| self.sink.is_in_first_part(view)) {
                let (calibration, depth) = (calibrations.get(view), depths.get(view));
                rig.write(view, format, calibration.and_then(Option::as_ref), depth.and_then(Option::as_ref))?;
            }
        }
        Ok(())
    }

    fn write_picture(
        &mut self,
        view: usize,
        number: u64,
        format: &VideoFormat,
        picture: &Picture,
    ) -> Result<(), Error> {
        self.require_samples(picture)?;
        if view > 0 && !self.is_per_view {
            return Err(Error::usage(format!("holds one view, so view {view} has no place")).in_file(&self.path));
        }
        Ok(self.sink.write(view, number, format, picture)?)
    }

    fn require_samples(&self, picture: &Picture) -> Result<(), Error> {
        match picture.size().area() {
            0 => Err(Error::usage(format!("a picture of {} cannot be written", picture.size())).in_file(&self.path)),
            _ => Ok(()),
        }
    }

    fn source(&self) -> &Path {
        self.settings.inputs.first().unwrap_or(&self.path)
    }

    /// Gives the files their names. It is an error if there are none.
    pub fn finish(self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let (source, files) = (self.source().to_owned(), self.into_files(false)?);
        if files.is_empty() {
            return Err(Error::mismatch("holds no whole picture of the views asked for").in_file(source));
        }
        OutputFile::commit_all(files)
    }

    /// For an input that has failed: keeps the frames so far under names like `view0.partial.y4m`, and returns those.
    /// Nothing is kept if it is the writing that has failed.
    pub fn keep_partial(self) -> Result<Vec<PathBuf>, Error> {
        if self.failure.is_some() {
            return Ok(Vec::new());
        }
        let mut files = self.into_files(true)?;
        files.retain(|file| file.is_renamed());
        files.iter_mut().for_each(OutputFile::mark_partial);
        let names = files.iter().map(|file| file.path().to_owned()).collect();
        OutputFile::commit_all(files).map(|()| names)
    }

    fn into_files(self, is_partial: bool) -> Result<Vec<OutputFile>, Error> {
        let mut files = self.sink.into_files()?;
        if let Some(rig) = self.rig.filter(|_| !files.is_empty()) {
            files.extend(rig.into_files(self.grid, is_partial)?);
        }
        Ok(files)
    }
}

impl fmt::Debug for Exporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exporter").field("path", &self.path).field("frames", &self.frames).finish()
    }
}
