//! What goes beside the videos of a decoded rig: its depth maps and its rig.toml.

use std::path::{Path, PathBuf};

use super::{DepthSamples, FileError, Grid, OutputFile, Rig, RigDepth, RigView, VideoFiles};
use crate::geometry::Calibration;
use crate::picture::{Picture, Plane, VideoFormat};

/// Writes `depth0.y4m`, `depth1.y4m` and so on, numbered as their views, and a `rig.toml` that names them.
pub struct RigFiles {
    folder: PathBuf,
    inputs: Vec<PathBuf>,
    depths: VideoFiles,
    views: Vec<Option<RigView>>,
}

impl RigFiles {
    /// Prepares the files in `folder`, which is created if need be. None may be one of `inputs`.
    pub fn create(folder: &Path, inputs: &[PathBuf]) -> Result<Self, FileError> {
        let depths = VideoFiles::create(folder, "depth", inputs)?;
        Ok(Self { folder: folder.to_owned(), inputs: inputs.to_vec(), depths, views: Vec::new() })
    }

    /// Takes what goes with one picture of `view`. The view's first picture gives its entry in the rig, which names
    /// the video `view0.y4m` or the like.
    pub fn write(
        &mut self,
        view: usize,
        format: &VideoFormat,
        calibration: Option<&Calibration>,
        depth: Option<&Plane>,
    ) -> Result<(), FileError> {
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
    pub fn commit(self, grid: Option<Grid>) -> Result<(), FileError> {
        let views: Vec<RigView> = self.views.into_iter().flatten().collect();
        let grid = grid.filter(|grid| grid.columns * grid.rows == views.len());
        let mut file = OutputFile::create(&self.folder.join("rig.toml"), &self.inputs)?;
        file.append(Rig { grid, views, ..Rig::default() }.to_toml().as_bytes())?;
        self.depths.commit()?;
        file.commit()
    }
}
