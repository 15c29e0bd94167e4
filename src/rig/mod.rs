//! Rigs: which videos belong together, and what is known of their cameras and depth. A rig is only data.

mod camera_file;
pub mod import;
mod poses;
mod toml_file;

use std::path::{Path, PathBuf};

pub use poses::Poses;
pub use toml_file::MAX_BYTES;

use crate::error::Error;
use crate::file::{expand_patterns, has_extension, sequence, split_track};
use crate::geometry::{Camera, DepthRange};
use crate::picture::{ColourDescription, FrameRate, LightLevels, SampleFormat, Size};

/// A set of synchronised videos, as a `rig.toml` describes it. [`Reader::open_rig`](crate::Reader::open_rig) reads it.
///
/// ```
/// use polyview::{Camera, DepthRange, Rig, RigView};
///
/// let k = [[1000.0, 0.0, 960.0], [0.0, 1000.0, 540.0], [0.0, 0.0, 1.0]];
/// let left = RigView::new("left.mp4")
///     .with_camera(Camera::new(k, Camera::UNTURNED, [0.0; 3])?)
///     .with_depth("depth/%04d.png", DepthRange::new(0.5, 20.0)?);
/// let rig = Rig::new([left, RigView::new("right.mp4").with_offset(2)]);
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("rig.toml");
/// rig.save(&path)?;
/// assert_eq!(Rig::load(&path)?.views()[1].offset(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rig {
    /// The views, from left to right.
    pub(crate) views: Vec<RigView>,
    /// The columns and rows of a 2-D array, whose views are listed row by row.
    pub(crate) grid: Option<(usize, usize)>,
    /// The frame size of raw YUV.
    pub(crate) size: Option<Size>,
    /// The pixel format of raw YUV.
    pub(crate) pixel_format: Option<SampleFormat>,
    /// The frame rate of videos that state none.
    pub(crate) frame_rate: Option<FrameRate>,
    /// The colour space, which overrides the videos' tags.
    pub(crate) colour: Option<ColourDescription>,
    /// The HDR metadata of videos that cannot carry it.
    pub(crate) light: LightLevels,
    /// The file that the rig was loaded from.
    pub(crate) path: Option<PathBuf>,
    /// Whether the cameras and depth maps describe the pictures as they are displayed, and not as they are stored. That
    /// is so in a rig from `polyview depth`, which has only seen the displayed pictures.
    pub(crate) describes_displayed_pictures: bool,
}

/// One video of a [`Rig`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RigView {
    pub(crate) video: PathBuf,
    pub(crate) depth: Option<RigDepth>,
    pub(crate) name: Option<String>,
    /// The camera. If it moves, its pose here is relative to those in `poses`.
    pub(crate) camera: Option<Camera>,
    /// A file, or a pattern of files, with the pose in each frame.
    pub(crate) poses: Option<PathBuf>,
    /// The number of frames to skip at the start of the video and its depth.
    pub(crate) offset: u64,
}

/// A view's depth maps.
#[derive(Clone, Debug, PartialEq)]
pub struct RigDepth {
    /// A video whose luma is the depth.
    pub video: PathBuf,
    /// The depths that the 8-bit maps span. Depth that is only kept exactly needs none.
    pub range: Option<DepthRange>,
    /// What the values in the file mean.
    pub samples: DepthSamples,
    /// The depth camera, whose pose is relative to the view's camera, if the maps are not registered to the view.
    pub camera: Option<Camera>,
    /// The time of the view's first frame on the clock of the maps, in seconds.
    pub start: Option<f64>,
}

impl RigDepth {
    /// Maps that are registered to their view.
    pub fn new(video: impl Into<PathBuf>, range: Option<DepthRange>, samples: DepthSamples) -> Self {
        Self { video: video.into(), range, samples, camera: None, start: None }
    }
}

/// What the values in a file of depth maps mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DepthSamples {
    /// Inverse depth, from `z_far` at 0 to `z_near` at the largest value that the file's bits can hold.
    Inverse,
    /// Depth itself.
    Metric {
        /// The depth of the value 1.
        unit: f64,
    },
    /// The inverse of the world's Z rather than of the camera's.
    World {
        /// The Z of the largest value and of 0.
        span: DepthRange,
    },
}

impl Rig {
    /// A rig of `views`, from left to right.
    pub fn new(views: impl IntoIterator<Item = RigView>) -> Self {
        Self { views: views.into_iter().collect(), ..Self::default() }
    }

    /// The rig that a command line names: one `.toml` file, or one video for each view. A pattern may name several
    /// videos.
    pub fn from_inputs(inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        let inputs = expand_patterns(&Vec::from_iter(inputs.into_iter().map(|input| input.as_ref().to_owned())));
        match inputs.iter().find(|path| has_extension(path, &["toml"])) {
            Some(path) if inputs.len() == 1 => Self::load(path),
            Some(path) => Err(Error::mismatch("a rig file must be the only input").in_file(path)),
            None => Ok(Self::new(inputs.into_iter().map(RigView::new))),
        }
    }

    /// The rig's videos. One video may hold several views.
    pub fn views(&self) -> Vec<RigView> {
        self.views.clone()
    }

    /// The columns and rows of a 2-D array, whose views are listed row by row.
    pub fn grid(&self) -> Option<(usize, usize)> {
        self.grid
    }

    /// Makes the rig a 2-D array, whose views are listed row by row.
    #[must_use]
    pub fn with_grid(self, columns: usize, rows: usize) -> Self {
        Self { grid: Some((columns, rows)), ..self }
    }

    /// Sets the frame rate of videos that state none, such as images and raw YUV.
    #[must_use]
    pub fn with_frame_rate(self, rate: FrameRate) -> Self {
        Self { frame_rate: Some(rate), ..self }
    }

    /// Sets the frame size and the pixel format of raw YUV.
    #[must_use]
    pub fn with_raw_format(self, size: Size, samples: SampleFormat) -> Self {
        Self { size: Some(size), pixel_format: Some(samples), ..self }
    }

    /// Every file that the rig names, including each image of a sequence.
    pub fn files(&self) -> Vec<PathBuf> {
        let depths = self.views.iter().filter_map(|view| Some(&view.depth.as_ref()?.video));
        let files = |video: &PathBuf| {
            sequence::list(video).ok().flatten().unwrap_or_else(|| vec![split_track(video).0.to_owned()])
        };
        let poses = self.views.iter().filter_map(|view| view.poses.as_deref()).flat_map(poses::files);
        self.views.iter().map(|view| &view.video).chain(depths).flat_map(files).chain(poses).collect()
    }
}

impl RigView {
    /// One camera's video: any input that a [`Reader`](crate::Reader) takes. `take.mkv#1` names a video track.
    pub fn new(video: impl Into<PathBuf>) -> Self {
        Self { video: video.into(), ..Self::default() }
    }

    /// Sets the calibration, which is for the pixels as they are stored, before any crop or rotation tag applies.
    #[must_use]
    pub fn with_camera(self, camera: Camera) -> Self {
        Self { camera: Some(camera), ..self }
    }

    /// Adds a video of inverse depth, which spans `range` with all its bits. Depth needs a camera.
    #[must_use]
    pub fn with_depth(self, video: impl Into<PathBuf>, range: DepthRange) -> Self {
        Self { depth: Some(RigDepth::new(video, Some(range), DepthSamples::Inverse)), ..self }
    }

    /// Adds a video of depth itself, in which the value 1 is `unit`. It is kept exactly, and its 8-bit form spans `range`.
    #[must_use]
    pub fn with_metric_depth(self, video: impl Into<PathBuf>, range: DepthRange, unit: f64) -> Self {
        Self { depth: Some(RigDepth::new(video, Some(range), DepthSamples::Metric { unit })), ..self }
    }

    /// Adds a video of depth itself, in which the value 1 is `unit`. If it is not registered to the view, `camera` is the
    /// depth camera, with its pose relative to the view's.
    #[must_use]
    pub fn with_exact_depth(self, video: impl Into<PathBuf>, unit: f64, camera: Option<Camera>) -> Self {
        Self { depth: Some(RigDepth { camera, ..RigDepth::new(video, None, DepthSamples::Metric { unit }) }), ..self }
    }

    /// Names the camera.
    #[must_use]
    pub fn with_name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Makes the camera move by the camera-to-world poses in a file, or in a pattern of files. The pose of the view's own
    /// camera is then relative to those.
    #[must_use]
    pub fn with_poses(self, poses: impl Into<PathBuf>) -> Self {
        Self { poses: Some(poses.into()), ..self }
    }

    /// The camera's name.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The files that the view names, as they are written in a rig.
    pub(crate) fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.depth.iter_mut().map(|depth| &mut depth.video).chain([&mut self.video]).chain(&mut self.poses)
    }

    /// Sets the number of frames to skip at the start of the video and its depth.
    #[must_use]
    pub fn with_offset(self, frames: u64) -> Self {
        Self { offset: frames, ..self }
    }

    /// The camera's video.
    pub fn video(&self) -> &Path {
        &self.video
    }

    /// The camera's calibration.
    pub fn camera(&self) -> Option<Camera> {
        self.camera
    }

    /// The video of the depth maps, and the depths that they span, if the rig states those.
    pub fn depth(&self) -> Option<(&Path, DepthRange)> {
        self.depth.as_ref().and_then(|depth| Some((&*depth.video, depth.range?)))
    }

    /// The video of the depth maps.
    pub fn depth_video(&self) -> Option<&Path> {
        self.depth.as_ref().map(|depth| &*depth.video)
    }

    /// The depth of the value 1, if the depth video holds depth itself and not inverse depth.
    pub fn depth_unit(&self) -> Option<f64> {
        if let DepthSamples::Metric { unit } = self.depth.as_ref()?.samples { Some(unit) } else { None }
    }

    /// The number of frames to skip at the start of the video and its depth.
    pub fn offset(&self) -> u64 {
        self.offset
    }
}
