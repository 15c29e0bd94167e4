//! Estimated depth as a rig in a folder.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{DepthEstimator, partners};
use crate::decoder::Frame;
use crate::error::Error;
use crate::geometry::{Calibration, Camera, DepthRange};
use crate::picture::VideoFormat;
use crate::reader::{Reader, ReaderSettings};
use crate::rig::Rig;
use crate::tools::Machine;
use crate::warning::Warnings;
use crate::writer::{Author, Exporter, require_folder};

/// Estimates depth into `depth0.y4m`, `depth1.y4m` …, `confidence0.y4m` … and a `rig.toml`, as `polyview depth` does.
///
/// The rig names the reader's own videos where it can, and otherwise copies of its views. The files get their final
/// names at [`finish`](Self::finish).
///
/// ```no_run
/// use polyview::{DepthFolder, Machine, Reader};
///
/// let reader = Reader::open("stereo.mkv")?;
/// let mut folder = DepthFolder::create("deep", &reader, Machine::default())?;
/// for frame in reader {
///     folder.push(&frame?)?;
/// }
/// println!("the nearest point is {} away", folder.finish()?.near());
/// # Ok::<(), polyview::Error>(())
/// ```
pub struct DepthFolder {
    estimator: DepthEstimator,
    format: VideoFormat,
    grid: Option<(usize, usize)>,
    names: Vec<Option<String>>,
    /// The camera of each view in each frame, since cameras may move together.
    cameras: Vec<Option<Camera>>,
    exporter: Exporter,
    /// The videos that the rig names, unless it names copies of the views.
    originals: Option<Originals>,
    frames: u64,
}

/// The input videos, with the rig and the settings that open them again.
struct Originals {
    paths: Vec<PathBuf>,
    rig: Rig,
    settings: ReaderSettings,
}

impl DepthFolder {
    /// Prepares `folder` for all frames of `reader`. A folder that holds another rig is refused.
    pub fn create(folder: impl AsRef<Path>, reader: &Reader, machine: Machine) -> Result<Self, Error> {
        let (folder, inputs) = (folder.as_ref(), reader.files());
        reader.require_one_size()?;
        require_folder(folder)?;
        partners(reader.calibrations(), reader.grid()).map_err(|error| error.in_file(&inputs[0]))?;
        let exporter = Exporter::for_rig(folder, Author::Depth, inputs, Warnings::default())?;
        let mut estimator = DepthEstimator::spooling_in(folder, machine)?;
        estimator.names = (0..reader.views()).map(|view| reader.path_of(view).to_owned()).collect();
        Ok(Self {
            estimator,
            format: reader.format(),
            grid: reader.grid(),
            names: reader.names(),
            cameras: Vec::new(),
            exporter,
            originals: originals(reader),
            frames: 0,
        })
    }

    /// The warnings about the cameras and the backend.
    pub fn warnings(&self) -> Warnings {
        self.estimator.warnings()
    }

    /// Takes the reader's next frame.
    pub fn push(&mut self, frame: &Frame) -> Result<(), Error> {
        self.estimator.push(frame)?;
        self.frames += 1;
        self.cameras.extend((0..frame.views.len()).map(|view| Some((*frame.calibrations.get(view)?)?.camera)));
        let mut copies = frame.views.iter().flatten().enumerate().filter(|_| self.originals.is_none());
        let copied = copies.try_for_each(|(view, picture)| self.exporter.write_picture(view, 0, &self.format, picture));
        copied.inspect_err(|error| self.estimator.failure = Some(error.clone()))
    }

    /// Writes the maps and the rig, gives all files their names, and returns the depths that the maps span.
    pub fn finish(mut self) -> Result<DepthRange, Error> {
        let mut frames = self.estimator.finish()?;
        if let Some(Originals { paths, rig, settings }) = &self.originals {
            let mut again = Reader::open_rig(rig, settings)?;
            let length = again.length()?;
            again.warnings().take();
            if length != self.frames {
                let advice = "for a part of it, give the reader `seek=` and `frames=`";
                return Err(Error::usage(format!("has {length} frames, but {} were pushed; {advice}", self.frames))
                    .in_file(&paths[0]));
            }
        }
        let (range, calibrations) = (frames.range(), frames.calibrations());
        let rig = self.exporter.rig.as_mut().expect("the exporter was created with a rig");
        rig.grid = self.grid;
        let mut cameras = self.cameras.into_iter();
        while let Some(maps) = frames.next() {
            for (view, (map, confidence)) in maps?.iter().zip(frames.confidence()).enumerate() {
                let camera = cameras.next().flatten().unwrap_or(calibrations[view].camera);
                rig.write(view, &self.format, Some(&Calibration::new(camera, Some(range))), Some(map))?;
                rig.write_confidence(view, &self.format, confidence.clone())?;
            }
        }
        rig.views.values_mut().zip(self.names).for_each(|(view, name)| view.name = name);
        for (view, path) in rig.views.values_mut().zip(self.originals.into_iter().flat_map(|own| own.paths)) {
            view.video = path;
        }
        self.exporter.finish().map(|()| range)
    }
}

/// The reader's videos, if the new rig can name them as they are.
fn originals(reader: &Reader) -> Option<Originals> {
    let (rig, settings) = (reader.rig(), reader.settings());
    let is_as_read = reader.views() == rig.views.len()
        && rig.views.iter().all(|view| view.offset == 0)
        && !reader.is_warping()
        && (settings.sync, settings.scale) == (None, None);
    let is_whole = (settings.seek, settings.frames, reader.next_number()) == (0, None, 0);
    let is_same = is_as_read && is_whole && rig.size.is_none() && rig.frame_rate.is_none();
    let lasting = |path: &Path| {
        dunce::canonicalize(path).ok().filter(|path| is_same && path.is_file() && path.to_str().is_some())
    };
    let paths = rig.views.iter().map(|view| lasting(&view.video)).collect::<Option<_>>()?;
    Some(Originals { paths, rig: rig.clone(), settings: settings.clone() })
}

impl fmt::Debug for DepthFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DepthFolder").field(&self.estimator).finish()
    }
}
