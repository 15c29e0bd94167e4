//! Estimated depth as a rig in a folder.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{DepthEstimator, partners};
use crate::decoder::Frame;
use crate::error::Error;
use crate::geometry::DepthRange;
use crate::picture::VideoFormat;
use crate::reader::{Reader, ReaderSettings};
use crate::rig::Rig;
use crate::tools::Machine;
use crate::writer::{Author, RigFiles, VideoFiles, require_folder};

/// Estimates depth into `depth0.y4m`, `depth1.y4m` … and a `rig.toml`, as `polyview depth` does.
///
/// The rig names the reader's own videos where it can, and else copies of its views. No file takes its name before
/// [`finish`](Self::finish).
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
    rig: RigFiles,
    videos: Videos,
    frames: u64,
}

enum Videos {
    /// With what it takes to read them again.
    Originals(Vec<PathBuf>, Box<(Rig, ReaderSettings)>),
    Copies(VideoFiles),
}

impl DepthFolder {
    /// Prepares `folder` for all frames of `reader`. A folder that holds another rig is refused.
    pub fn create(folder: impl AsRef<Path>, reader: &Reader, machine: Machine) -> Result<Self, Error> {
        let (folder, inputs) = (folder.as_ref(), reader.files());
        reader.require_one_size()?;
        require_folder(folder)?;
        partners(reader.calibrations(), reader.grid()).map_err(|error| error.in_file(&inputs[0]))?;
        let rig = RigFiles::by(Author::Depth, folder, inputs)?;
        let videos = match originals(reader) {
            Some(originals) => {
                Videos::Originals(originals, Box::new((reader.rig().clone(), reader.settings().clone())))
            }
            None => Videos::Copies(VideoFiles::create(folder, "view", inputs)?),
        };
        let mut estimator = DepthEstimator::spooling_in(folder, machine)?;
        estimator.names = (0..reader.views()).map(|view| reader.path_of(view).to_owned()).collect();
        Ok(Self { estimator, format: reader.format(), grid: reader.grid(), rig, videos, frames: 0 })
    }

    /// Takes the reader's next frame.
    pub fn push(&mut self, frame: &Frame) -> Result<(), Error> {
        self.estimator.push(frame)?;
        self.frames += 1;
        let Videos::Copies(copies) = &mut self.videos else { return Ok(()) };
        let mut views = frame.views.iter().flatten().enumerate();
        let copied = views.try_for_each(|(view, picture)| copies.write(view, &self.format, picture));
        copied.map_err(Error::from).inspect_err(|error| self.estimator.failure = Some(error.clone()))
    }

    /// Writes the maps and the rig, gives all files their names, and returns the depths that the maps span.
    pub fn finish(mut self) -> Result<DepthRange, Error> {
        let frames = self.estimator.finish()?;
        if let Videos::Originals(all, reading) = &self.videos {
            let mut again = Reader::open_rig(&reading.0, &reading.1)?;
            let length = again.length()?;
            again.warnings().take();
            if length != self.frames {
                let advice = "for a part of it, give the reader the settings `seek` and `frames`";
                return Err(Error::usage(format!("has {length} frames, but {} were pushed; {advice}", self.frames))
                    .in_file(&all[0]));
            }
        }
        let (range, calibrations) = (frames.range(), frames.calibrations());
        for maps in frames {
            for (view, (map, calibration)) in maps?.iter().zip(&calibrations).enumerate() {
                self.rig.write(view, &self.format, Some(calibration), Some(map))?;
            }
        }
        match self.videos {
            Videos::Originals(all, _) => {
                all.into_iter().enumerate().for_each(|(view, own)| self.rig.name_video(view, own))
            }
            Videos::Copies(copies) => copies.commit()?,
        }
        self.rig.commit(self.grid)?;
        Ok(range)
    }
}

/// The reader's videos, if the new rig can name them as they are.
fn originals(reader: &Reader) -> Option<Vec<PathBuf>> {
    let (rig, settings) = (reader.rig(), reader.settings());
    let is_as_read = reader.views() == rig.views.len()
        && rig.views.iter().all(|view| view.offset == 0)
        && (settings.sync, settings.scale) == (None, None)
        && !settings.constant_rate;
    let is_whole = (settings.seek, settings.frames, reader.next_number()) == (0, None, 0);
    let is_same = is_as_read && is_whole && rig.size.is_none() && rig.frame_rate.is_none();
    let lasting = |path: &Path| {
        dunce::canonicalize(path).ok().filter(|path| is_same && path.is_file() && path.to_str().is_some())
    };
    rig.views.iter().map(|view| lasting(&view.video)).collect()
}

impl fmt::Debug for DepthFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DepthFolder").field(&self.estimator).finish()
    }
}
