//! The files that make a folder of videos a rig: its depth, its poses and its `rig.toml`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::depth_images::{DepthImageFiles, rig_entry};
use super::name::VideoName;
use super::sink::VideoSink;
use super::{Author, RIG_FILE};
use crate::decoder::Frame;
use crate::error::Error;
use crate::file::OutputFile;
use crate::geometry::{Calibration, Camera};
use crate::picture::{Picture, Plane, VideoFormat};
use crate::rig::{DepthSamples, Poses, Rig, RigDepth, RigView};
use crate::warning::Warnings;

/// Writes `depth0.y4m`, `depth1.y4m` and so on, numbered as their views, and a `rig.toml` that names all videos.
pub struct RigFolder {
    author: Author,
    folder: PathBuf,
    inputs: Vec<PathBuf>,
    depths: VideoSink,
    confidence: VideoSink,
    depth_images: DepthImageFiles,
    /// Each view's runs of frames with one camera, and their lengths.
    cameras: BTreeMap<usize, Vec<(Camera, usize)>>,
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
        let confidence = VideoSink::new(VideoName::in_folder(folder, "confidence%v.y4m"), inputs, warnings);
        let (folder, inputs) = (folder.to_owned(), inputs.to_vec());
        Ok(Self {
            author,
            folder,
            inputs,
            depths,
            confidence,
            depth_images: DepthImageFiles::default(),
            cameras: BTreeMap::new(),
            views: BTreeMap::new(),
            grid: None,
            format: None,
        })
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
        let entry = |range| RigDepth::new(format!("depth{view}.y4m"), Some(range), DepthSamples::Inverse);
        self.views.entry(view).or_insert_with(|| RigView {
            depth: depth.map(|(_, range)| entry(range)),
            camera: calibration.map(|calibration| calibration.camera),
            ..RigView::new(format!("{}{view}.y4m", self.author.view_stem()))
        });
        if let Some(&Calibration { camera, .. }) = calibration {
            let runs = self.cameras.entry(view).or_default();
            match runs.last_mut().filter(|run| run.0 == camera) {
                Some(run) => run.1 += 1,
                None => runs.push((camera, 1)),
            }
        }
        let Some((depth, _)) = depth else { return Ok(()) };
        self.depths.write(view, 0, &map_format(format), &Picture::from_luma(depth.clone()))
    }

    /// Writes the next confidence mask of `view`. The rig does not name it.
    pub fn write_confidence(&mut self, view: usize, format: &VideoFormat, mask: Plane) -> Result<(), Error> {
        self.confidence.write(view, 0, &map_format(format), &Picture::from_luma(mask))
    }

    /// Writes the name and the depth images that `view` has in `frame`, after [`write`](Self::write).
    pub fn write_exact(&mut self, view: usize, frame: &Frame) -> Result<(), Error> {
        if let Some(entry) = self.views.get_mut(&view) {
            entry.name = entry.name.take().or_else(|| frame.names.get(view)?.clone());
            entry.depth = entry.depth.take().or_else(|| rig_entry(view, frame));
        }
        self.depth_images.write(&self.folder, &self.inputs, view, frame)
    }

    /// An older depth image that the rig would name too.
    pub fn stale_depth_image(&self) -> Option<PathBuf> {
        self.depth_images.stale_image(&self.folder)
    }

    /// Adds the depth, the poses and the rig to `files`, which hold the views. The rig calls each file by its `name`.
    pub fn finish(mut self, files: &mut Vec<OutputFile>, name: fn(&OutputFile) -> Option<&Path>) -> Result<(), Error> {
        if self.views.is_empty() {
            return Ok(());
        }
        files.extend(self.depths.into_files().into_iter().chain(self.confidence.into_files()));
        files.append(&mut self.depth_images.files);
        for (view, entry) in &mut self.views {
            let Some(runs) = self.cameras.get(view) else { continue };
            if runs.iter().any(|(own, _)| (own.r(), own.t()) != (runs[0].0.r(), runs[0].0.t())) {
                let cameras =
                    Vec::from_iter(runs.iter().flat_map(|&(camera, count)| std::iter::repeat_n(camera, count)));
                let path = self.folder.join(entry.poses.insert(format!("poses{view}.txt").into()));
                files.push_mut(OutputFile::create(path, &self.inputs)?).append(Poses::to_text(&cameras).as_bytes())?;
                entry.camera = entry.camera.map(|camera| camera.turned_from(&camera));
            }
        }
        let mut views = Vec::from_iter(self.views.into_values());
        for view in &mut views {
            for video in view.paths_mut() {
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

/// The format of the maps that go with views in `format`.
fn map_format(format: &VideoFormat) -> VideoFormat {
    VideoFormat { full_range: true, ..VideoFormat::new(format.size, format.frame_rate) }
}
