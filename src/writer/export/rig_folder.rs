//! The files that make a folder of videos a rig: its depth maps and its `rig.toml`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::name::VideoName;
use super::sink::VideoSink;
use super::{Author, RIG_FILE};
use crate::error::Error;
use crate::file::OutputFile;
use crate::geometry::Calibration;
use crate::picture::{Picture, Plane, VideoFormat};
use crate::rig::{DepthSamples, Rig, RigDepth, RigView};
use crate::warning::Warnings;

/// Writes `depth0.y4m`, `depth1.y4m` and so on, numbered as their views, and a `rig.toml` that names all videos.
pub struct RigFolder {
    author: Author,
    folder: PathBuf,
    inputs: Vec<PathBuf>,
    depths: VideoSink,
    /// The rig's entry for each view, by the view's number.
    pub views: BTreeMap<usize, RigView>,
    /// The columns and rows of the cameras. The rig leaves them out unless it has all their views.
    pub grid: Option<(usize, usize)>,
    /// The format of the first picture, whose colour tags Y4M cannot store.
    format: Option<VideoFormat>,
}

impl RigFolder {
    /// Fails if `folder` holds a rig that is not `author`'s.
    pub fn claim(author: Author, folder: &Path, inputs: &[PathBuf], warnings: &Warnings) -> Result<Self, Error> {
        author.claim(folder, inputs)?;
        let depths = VideoSink::new(VideoName::in_folder(folder, "depth%v.y4m"), inputs, warnings);
        let (folder, inputs) = (folder.to_owned(), inputs.to_vec());
        Ok(Self { author, folder, inputs, depths, views: BTreeMap::new(), grid: None, format: None })
    }

    /// Writes the `depth` of the next picture of `view`, if it has any. The view's first call makes its entry in the rig.
    pub fn write(
        &mut self,
        view: usize,
        format: &VideoFormat,
        calibration: Option<&Calibration>,
        depth: Option<&Plane>,
    ) -> Result<(), Error> {
        self.format.get_or_insert(*format);
        let depth = depth.zip(calibration.and_then(|calibration| calibration.depth_range));
        let entry =
            |range| RigDepth { video: format!("depth{view}.y4m").into(), range, samples: DepthSamples::Inverse };
        self.views.entry(view).or_insert_with(|| RigView {
            depth: depth.map(|(_, range)| entry(range)),
            camera: calibration.map(|calibration| calibration.camera),
            ..RigView::new(format!("{}{view}.y4m", self.author.view_stem()))
        });
        let Some((depth, _)) = depth else { return Ok(()) };
        let format = VideoFormat { full_range: true, ..VideoFormat::new(format.size, format.frame_rate) };
        self.depths.write(view, 0, &format, &Picture::from_luma(depth.clone()))
    }

    /// Adds the depth maps and the rig to `files`, which hold the views. The rig calls each file by its `name`.
    pub fn finish(self, files: &mut Vec<OutputFile>, name: fn(&OutputFile) -> Option<&Path>) -> Result<(), Error> {
        if self.views.is_empty() {
            return Ok(());
        }
        files.extend(self.depths.into_files());
        let mut views = Vec::from_iter(self.views.into_values());
        for view in &mut views {
            for video in view.depth.iter_mut().map(|depth| &mut depth.video).chain([&mut view.video]) {
                let written = files.iter().find(|file| file.path() == self.folder.join(&video)).and_then(name);
                let written = written.map(|path| path.strip_prefix(&self.folder).unwrap_or(path));
                *video = written.unwrap_or(video).to_owned();
            }
        }
        let grid = self.grid.filter(|(columns, rows)| columns * rows == views.len());
        let (colour, light) = self.format.map(|format| (format.colour, format.light)).unwrap_or_default();
        let text = self.author.sign(&Rig { grid, views, colour, light, ..Rig::default() }.to_toml());
        files.push_mut(OutputFile::create(self.folder.join(RIG_FILE), &self.inputs)?).append(text.as_bytes())
    }
}
