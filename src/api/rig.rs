//! Rigs: which videos belong together, and what is known of their cameras and depth.

use std::path::{self, Path, PathBuf};

use super::Error;
use crate::geometry::{Camera, DepthRange};
use crate::io::{self, DepthSamples, Grid, RigDepth, SampleFormat};
use crate::picture::{FrameRate, Size};

/// A set of synchronised videos, as a `rig.toml` describes it. [`Reader::open_rig`](super::Reader::open_rig) reads it.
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
#[derive(Clone, Debug, PartialEq)]
pub struct Rig {
    pub(super) inner: io::Rig,
    /// The names that it was made from.
    pub(super) inputs: Vec<PathBuf>,
}

/// One video of a [`Rig`].
#[derive(Clone, Debug, PartialEq)]
pub struct RigView {
    inner: io::RigView,
    offset: u64,
}

impl Rig {
    /// A rig of `views`, from left to right.
    pub fn new(views: impl IntoIterator<Item = RigView>) -> Self {
        let mut inner = io::Rig::default();
        (inner.views, inner.reading.offsets) = views.into_iter().map(|view| (view.inner, view.offset)).unzip();
        // Without offsets, videos are paired by their clocks.
        if inner.reading.offsets.iter().all(|&offset| offset == 0) {
            inner.reading.offsets.clear();
        }
        Self { inner, inputs: Vec::new() }
    }

    /// Reads a rig file. The paths in it are taken relative to its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(Self { inner: io::Rig::load(path.as_ref())?, inputs: vec![path.as_ref().to_owned()] })
    }

    /// The rig that a command line names: one `.toml` file, or one video a view. A pattern may name several videos.
    pub fn from_inputs(inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        let inputs = Vec::from_iter(inputs.into_iter().map(|input| input.as_ref().to_owned()));
        Ok(Self { inner: io::Rig::from_inputs(&inputs)?, inputs })
    }

    /// Writes a rig file. It names videos in or below its folder from there, and others by their whole path.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let (path, mut rig) = (path.as_ref(), self.inner.clone());
        let reading = &rig.reading;
        if reading.packing.is_some() || reading.right_first || reading.frame_rate.is_some() || reading.full_range {
            let settings = "a rig file cannot hold a reader's `packed`, `swap_eyes`, `fps` or `full_range`";
            return Err(Error::usage(settings).in_file(path));
        }
        let whole = |path: &Path| path::absolute(path).map_err(|error| Error::io(path, error));
        let folder = whole(path)?.parent().map(Path::to_owned).unwrap_or_default();
        for view in &mut rig.views {
            for video in view.depth.iter_mut().map(|depth| &mut depth.video).chain([&mut view.video]) {
                let own = whole(video)?;
                *video = own.strip_prefix(&folder).unwrap_or(&own).to_owned();
                if video.to_str().is_none() {
                    return Err(Error::usage("a rig file cannot hold a name that is not Unicode").in_file(own));
                }
            }
        }
        let text = rig.to_toml();
        io::Rig::parse(&text, &folder).map_err(|problem| Error::usage(problem).in_file(path))?;
        Ok(io::OutputFile::save(path, &self.inner.files(), text.as_bytes())?)
    }

    /// Its videos. One video may hold several views.
    pub fn views(&self) -> Vec<RigView> {
        let view = |(index, view): (usize, &io::RigView)| RigView {
            inner: view.clone(),
            offset: self.inner.reading.offset(index),
        };
        self.inner.views.iter().enumerate().map(view).collect()
    }

    /// The columns and rows of a 2-D array, whose views are listed row by row.
    pub fn grid(&self) -> Option<(usize, usize)> {
        self.inner.grid.map(|grid| (grid.columns, grid.rows))
    }

    /// The same rig as such an array.
    #[must_use]
    pub fn with_grid(mut self, columns: usize, rows: usize) -> Self {
        self.inner.grid = Some(Grid { columns, rows });
        self
    }

    /// The same rig with the frame rate of videos that state none: pictures and raw YUV.
    #[must_use]
    pub fn with_frame_rate(mut self, rate: FrameRate) -> Self {
        self.inner.frame_rate = Some(rate);
        self
    }

    /// The same rig with the `size` of its raw YUV, and how that is stored.
    #[must_use]
    pub fn with_raw_format(mut self, size: Size, samples: SampleFormat) -> Self {
        (self.inner.size, self.inner.reading.samples) = (Some(size), Some(samples));
        self
    }

    /// Every file that it names, each picture of a sequence included.
    pub fn files(&self) -> Vec<PathBuf> {
        self.inner.files()
    }
}

impl RigView {
    /// What one camera filmed: any input that a [`Reader`](super::Reader) takes.
    pub fn new(video: impl Into<PathBuf>) -> Self {
        Self { inner: io::RigView { video: video.into(), ..io::RigView::default() }, offset: 0 }
    }

    /// The same with its calibration.
    #[must_use]
    pub fn with_camera(mut self, camera: Camera) -> Self {
        self.inner.camera = Some(camera);
        self
    }

    /// The same with a video of inverse depth, which spans `range` with all its bits. Depth needs a camera.
    #[must_use]
    pub fn with_depth(mut self, video: impl Into<PathBuf>, range: DepthRange) -> Self {
        self.inner.depth = Some(RigDepth { video: video.into(), range, samples: DepthSamples::Inverse });
        self
    }

    /// The same with a video of depth itself, in which the value 1 is `unit`. It is kept as 8 bits within `range`.
    #[must_use]
    pub fn with_metric_depth(mut self, video: impl Into<PathBuf>, range: DepthRange, unit: f64) -> Self {
        self.inner.depth = Some(RigDepth { video: video.into(), range, samples: DepthSamples::Metric { unit } });
        self
    }

    /// The same for a video that has so many `frames` before the first that all share.
    #[must_use]
    pub fn with_offset(self, frames: u64) -> Self {
        Self { offset: frames, ..self }
    }

    /// What it filmed.
    pub fn video(&self) -> &Path {
        &self.inner.video
    }

    /// Its calibration.
    pub fn camera(&self) -> Option<Camera> {
        self.inner.camera
    }

    /// The video of its depth maps, and the depths that they span.
    pub fn depth(&self) -> Option<(&Path, DepthRange)> {
        self.inner.depth.as_ref().map(|depth| (&*depth.video, depth.range))
    }

    /// What the value 1 stands for, if that video holds depth itself and not inverse depth.
    pub fn depth_unit(&self) -> Option<f64> {
        if let DepthSamples::Metric { unit } = self.inner.depth.as_ref()?.samples { Some(unit) } else { None }
    }

    /// The frames that it has before the first that all share.
    pub fn offset(&self) -> u64 {
        self.offset
    }
}

impl Camera {
    /// Reads a TOML file with the keys `k`, `r` and `t`, which mean what they do in a rig.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(io::load_camera(path.as_ref())?)
    }
}
