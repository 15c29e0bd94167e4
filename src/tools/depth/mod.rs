//! Estimating depth from rectified views.
//!
//! Depth maps have one scale throughout, which is not known before the last frame. So disparities wait in a temporary
//! file, and become depth in a second pass.

mod folder;

use std::fmt;
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use folder::DepthFolder;

use super::Machine;
use crate::decoder::Frame;
use crate::depth::{self, DepthMapping, Estimator, MappingError, Misalignment, Sampler};
use crate::error::Error;
use crate::geometry::{Calibration, Camera, DepthRange};
use crate::kernels::Kernels;
use crate::picture::{Plane, Size};
use crate::warning::Warnings;

/// Estimates a depth map for every view of a clip whose cameras stand side by side and are rectified.
///
/// Each view is matched against the next in its row. The cameras and the grid are those of the first frame; a single
/// row without cameras gets nominal ones. [`DepthFolder`] does the same into files.
///
/// ```no_run
/// use polyview::{DepthEstimator, Machine, Reader, ReaderSettings, Rig};
///
/// let mut estimator = DepthEstimator::new(Machine::default())?;
/// for frame in Reader::open_rig(&Rig::from_inputs(["left.mp4", "right.mp4"])?, &ReaderSettings::default())? {
///     estimator.push(&frame?)?;
/// }
/// let maps = estimator.finish()?;
/// let range = maps.range();
/// for views in maps {
///     println!("the top left corner is {} away", range.depth(views?[0].samples()[0]));
/// }
/// # Ok::<(), polyview::Error>(())
/// ```
pub struct DepthEstimator {
    kernels: Arc<dyn Kernels>,
    spool: Spool,
    /// What messages call the views, if they have names.
    names: Vec<PathBuf>,
    /// From the first frame on.
    clip: Option<Clip>,
    frames: usize,
    /// After it, the spool is not whole frames.
    failure: Option<Error>,
    warnings: Warnings,
}

struct Clip {
    size: Size,
    cameras: Option<Vec<Camera>>,
    partners: Vec<usize>,
    estimator: Estimator,
}

impl DepthEstimator {
    /// An estimator whose disparities wait among the system's temporary files, at two bytes a sample.
    pub fn new(machine: Machine) -> Result<Self, Error> {
        Self::spooling_in(std::env::temp_dir(), machine)
    }

    /// One whose disparities wait in `folder`.
    pub fn spooling_in(folder: impl AsRef<Path>, machine: Machine) -> Result<Self, Error> {
        let warnings = Warnings::default();
        let (kernels, spool) = (machine.kernels(&warnings)?, Spool::create(folder.as_ref())?);
        Ok(Self { kernels, spool, names: Vec::new(), clip: None, frames: 0, failure: None, warnings })
    }

    /// The warnings about the cameras and the backend.
    pub fn warnings(&self) -> Warnings {
        self.warnings.clone()
    }

    /// Takes the next frame, which must have all views, at one size.
    pub fn push(&mut self, frame: &Frame) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let lumas = Vec::from_iter(frame.views.iter().flatten().map(|picture| Arc::new(picture.luma().clone())));
        let (views, size) =
            self.clip.as_ref().map_or((frame.views.len(), frame.format.size), |clip| (clip.partners.len(), clip.size));
        if lumas.len() != views || size.area() == 0 || lumas.iter().any(|luma| luma.size() != size) {
            return Err(Error::mismatch(format!("frame {} does not have {views} views of {size}", self.frames)));
        }
        let clip = match self.clip.take() {
            Some(clip) => clip,
            None => self.start(frame, &lumas)?,
        };
        let maps = self.clip.insert(clip).estimator.estimate(&lumas);
        self.frames += 1;
        let spooled = maps.iter().try_for_each(|values| self.spool.append(values));
        spooled.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn start(&self, frame: &Frame, lumas: &[Arc<Plane>]) -> Result<Clip, Error> {
        let calibrations = Vec::from_iter((0..lumas.len()).map(|view| frame.calibrations.get(view).copied().flatten()));
        let partners = partners(&calibrations, frame.grid)?;
        if let Some(view) = depth::unrelated_view(lumas, &partners) {
            let pair = name_pair(&self.names, view, &partners);
            return Err(Error::mismatch(format!(
                "{pair} share too little for stereo matching: their features do not lie in the same rows"
            )));
        }
        if let Some(Misalignment { view, rows }) = depth::misalignment(&*self.kernels, lumas, &partners) {
            let pair = name_pair(&self.names, view, &partners);
            self.warnings
                .add(format!("{pair} are not rectified: matches lie {rows} rows apart, so depth will be poor"));
        }
        let cameras: Option<Vec<_>> = calibrations.iter().map(|known| known.map(|known| known.camera)).collect();
        let estimator = Estimator::new(Arc::clone(&self.kernels), &partners, cameras.as_deref());
        Ok(Clip { size: frame.format.size, cameras, partners, estimator })
    }

    /// Finds the range that holds the clip's depths, and gives its maps.
    pub fn finish(self) -> Result<DepthMaps, Error> {
        let Self { mut spool, names, clip, frames, failure, warnings, .. } = self;
        failure.map_or(Ok(()), Err)?;
        let Clip { size, cameras, partners, .. } =
            clip.ok_or_else(|| Error::usage("depth needs at least one frame"))?;
        let (mut values, mut sampler) = (vec![0; size.area()], Sampler::new(size, partners.len(), frames));
        spool.rewind()?;
        for view in (0..frames).flat_map(|_| 0..partners.len()) {
            spool.read(&mut values)?;
            sampler.draw(view, &values);
        }
        spool.rewind()?;
        let scale = DepthMapping::new(cameras, &partners, &sampler).map_err(|error| match error {
            MappingError::NotSideBySide(view) => {
                let pair = name_pair(&names, view, &partners);
                Error::mismatch(format!("the cameras of {pair} do not stand side by side"))
            }
            MappingError::Geometry(error) => error.into(),
        })?;
        let rows = scale.max_vertical_disparity();
        if rows > 1.0 {
            warnings.add(format!(
                "the cameras are not rectified: matches lie up to {rows:.1} rows apart, which harms depth"
            ));
        }
        Ok(DepthMaps {
            spool,
            scale,
            disparities: vec![values; partners.len()],
            confidence: Vec::new(),
            partners,
            frames_left: frames,
        })
    }
}

/// The depth maps of a clip: for each frame in turn, one for each view.
pub struct DepthMaps {
    spool: Spool,
    scale: DepthMapping,
    /// The disparities of each view in the frame that was given last.
    disparities: Vec<Vec<i16>>,
    confidence: Vec<Plane>,
    partners: Vec<usize>,
    frames_left: usize,
}

impl DepthMaps {
    /// The depths that the samples span: in the cameras' units, or in spacings of the nominal cameras.
    pub fn range(&self) -> DepthRange {
        self.scale.range()
    }

    /// The camera of each view, with that range.
    pub fn calibrations(&self) -> Vec<Calibration> {
        (0..self.partners.len()).map(|view| self.scale.calibration(view)).collect()
    }

    /// For each view of the frame that was given last, a mask that is 0 where depth is doubtful and 255 elsewhere. A pixel is
    /// doubtful if the other view does not see it, or gives it another depth.
    pub fn confidence(&self) -> &[Plane] {
        &self.confidence
    }

    fn next_maps(&mut self) -> Result<Vec<Plane>, Error> {
        self.disparities.iter_mut().try_for_each(|values| self.spool.read(values))?;
        let check = |(view, &partner): (usize, &usize)| self.scale.confidence(view, partner, &self.disparities);
        self.confidence = self.partners.iter().enumerate().map(check).collect();
        let map = |(view, confidence): (usize, &Plane)| {
            let mut map = self.scale.depth_map(view, &self.disparities[view]);
            depth::repair_far_outliers(&mut map, self.scale.range(), confidence);
            map
        };
        Ok(self.confidence.iter().enumerate().map(map).collect())
    }
}

impl Iterator for DepthMaps {
    type Item = Result<Vec<Plane>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.frames_left = self.frames_left.checked_sub(1)?;
        Some(self.next_maps().inspect_err(|_| self.frames_left = 0))
    }
}

/// The view that each is matched against, if the rig is one that depth can be estimated for.
fn partners(cameras: &[Option<Calibration>], grid: Option<(usize, usize)>) -> Result<Vec<usize>, Error> {
    let count = cameras.len();
    let (columns, rows) = grid.unwrap_or((count, 1));
    if columns < 2 || columns.checked_mul(rows) != Some(count) {
        return Err(Error::usage("depth needs two or more views side by side, in whole rows"));
    }
    let without = cameras.iter().position(Option::is_none);
    if let Some(view) = without.filter(|_| columns < count || cameras.iter().any(Option::is_some)) {
        let rule = "give cameras for all views, or for none of a single row";
        return Err(Error::mismatch(format!("view {view} has no camera; {rule}")));
    }
    Ok(depth::partners(count, columns))
}

/// `view` and its partner, for a message.
fn name_pair(names: &[PathBuf], view: usize, partners: &[usize]) -> String {
    let name = |view: usize| names.get(view).map_or_else(|| format!("view {view}"), |name| name.display().to_string());
    format!("{} and {}", name(view), name(partners[view]))
}

/// Disparity maps that wait for the scale.
struct Spool {
    file: File,
    folder: PathBuf,
}

impl Spool {
    fn create(folder: &Path) -> Result<Self, Error> {
        let file = tempfile::tempfile_in(folder).map_err(|error| Error::at(folder, error))?;
        Ok(Self { file, folder: folder.to_owned() })
    }

    fn append(&mut self, values: &[i16]) -> Result<(), Error> {
        self.file.write_all(bytemuck::cast_slice(values)).map_err(|error| Error::at(&self.folder, error))
    }

    fn rewind(&mut self) -> Result<(), Error> {
        self.file.rewind().map_err(|error| Error::at(&self.folder, error))
    }

    fn read(&mut self, values: &mut [i16]) -> Result<(), Error> {
        self.file.read_exact(bytemuck::cast_slice_mut(values)).map_err(|error| Error::at(&self.folder, error))
    }
}

impl fmt::Debug for DepthEstimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DepthEstimator").field("frames", &self.frames).finish()
    }
}

impl fmt::Debug for DepthMaps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DepthMaps").field("range", &self.range()).field("frames_left", &self.frames_left).finish()
    }
}
