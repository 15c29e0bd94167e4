//! What goes beside the videos of a decoded rig: its depth maps and its rig.toml.

use std::path::{Path, PathBuf};

use super::{Author, RIG_FILE, VideoFiles};
use crate::error::Error;
use crate::file::{OutputFile, partial_name};
use crate::geometry::Calibration;
use crate::picture::{Picture, Plane, VideoFormat};
use crate::rig::{DepthSamples, Rig, RigDepth, RigView};

/// Writes `depth0.y4m`, `depth1.y4m` and so on, numbered as their views, and a `rig.toml` that names them.
pub struct RigFiles {
    author: Author,
    folder: PathBuf,
    inputs: Vec<PathBuf>,
    depths: VideoFiles,
    views: Vec<Option<RigView>>,
    /// What the first picture's format has that Y4M cannot carry.
    format: Option<VideoFormat>,
}

impl RigFiles {
    /// Prepares the files of `decode`.
    pub fn create(folder: &Path, inputs: &[PathBuf]) -> Result<Self, Error> {
        Self::by(Author::Decode, folder, inputs)
    }

    /// Prepares the files in `folder`, which is created if need be, and must hold no rig but one of `author`'s. None
    /// may be one of `inputs`.
    pub fn by(author: Author, folder: &Path, inputs: &[PathBuf]) -> Result<Self, Error> {
        author.claim(folder, inputs)?;
        let depths = VideoFiles::create(folder, "depth", inputs)?;
        Ok(Self { author, folder: folder.to_owned(), inputs: inputs.to_vec(), depths, views: Vec::new(), format: None })
    }

    /// Takes what goes with one picture of `view`. The view's first picture gives its entry in the rig, which names
    /// the video `view0.y4m` or the like.
    pub fn write(
        &mut self,
        view: usize,
        format: &VideoFormat,
        calibration: Option<&Calibration>,
        depth: Option<&Plane>,
    ) -> Result<(), Error> {
        self.format.get_or_insert(*format);
        if self.views.len() <= view {
            self.views.resize(view + 1, None);
        }
        let depth = depth.zip(calibration.and_then(|calibration| calibration.depth_range));
        self.views[view].get_or_insert_with(|| RigView {
            video: format!("view{view}.y4m").into(),
            depth: depth.map(|(_, range)| RigDepth {
                video: self.depths.name(view),
                range,
                samples: DepthSamples::Inverse,
            }),
            camera: calibration.map(|calibration| calibration.camera),
            offset: 0,
        });
        let Some((depth, _)) = depth else { return Ok(()) };
        let mut format = VideoFormat::new(format.size, format.frame_rate);
        format.full_range = true;
        self.depths.write(view, &format, &Picture::from_luma(depth.clone()))
    }

    /// Has the rig name `video` as what `view` filmed.
    pub fn name_video(&mut self, view: usize, video: PathBuf) {
        if let Some(Some(view)) = self.views.get_mut(view) {
            view.video = video;
        }
    }

    /// Writes the rig, and gives all files their names. `grid` is left out unless all its views are there.
    pub fn commit(self, grid: Option<(usize, usize)>) -> Result<(), Error> {
        OutputFile::commit_all(self.into_files(grid, false)?)
    }

    /// Writes the rig, and returns it and the depth maps, to be committed. If it `is_partial`, it names all videos as
    /// [`OutputFile::mark_partial`] does.
    pub fn into_files(self, grid: Option<(usize, usize)>, is_partial: bool) -> Result<Vec<OutputFile>, Error> {
        let mut views: Vec<RigView> = self.views.into_iter().flatten().collect();
        for view in views.iter_mut().filter(|_| is_partial) {
            for video in view.depth.iter_mut().map(|depth| &mut depth.video).chain([&mut view.video]) {
                *video = partial_name(video);
            }
        }
        let grid = grid.filter(|(columns, rows)| columns * rows == views.len());
        let (colour, light) = self.format.map(|format| (format.colour, format.light)).unwrap_or_default();
        let rig = Rig { grid, views, colour, light, ..Rig::default() };
        let mut file = OutputFile::create(&self.folder.join(RIG_FILE), &self.inputs)?;
        file.append(self.author.sign(&rig.to_toml()).as_bytes())?;
        file.close()?;
        let mut files = self.depths.into_files()?;
        files.push(file);
        Ok(files)
    }
}
