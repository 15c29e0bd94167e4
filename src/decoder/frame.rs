//! A frame: the pictures of all views at one time, with their depth maps and cameras.

use std::time::Duration;

use super::hints::PictureHints;
use super::timestamps::FrameOrigin;
use super::views::Views;
use crate::depth::DepthImage;
use crate::formats::capture_times::{CaptureTime, CaptureTimes};
use crate::geometry::{Calibration, Camera};
use crate::h264::syntax::SeiMessage;
use crate::picture::{Picture, Plane, Seconds, VideoFormat};

/// One time step of the video: a picture for each view.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// The format of every view, which may change from one frame to the next. If the views differ in size, each picture
    /// and depth map has its own size, and this holds the largest width and height.
    pub format: VideoFormat,
    /// One entry for each view of the stream: in the order of the encoder's inputs if polyview encoded it, and by
    /// ascending `view_id` otherwise. An entry is `None` if the view was not requested or is missing from this frame.
    pub views: Vec<Option<Picture>>,
    /// Columns and rows, if the views are a camera array listed row by row.
    pub grid: Option<(usize, usize)>,
    /// Each view's camera and depth range, if the encoder was given them. A camera may move from frame to frame.
    pub calibrations: Vec<Option<Calibration>>,
    /// The name of each view's camera.
    pub names: Vec<Option<String>>,
    /// Each view's 8-bit inverse depth map, if [a depth stream](super::DecoderSettings::depth) holds one. A reader also
    /// makes one from the depth image of a view that has a depth range.
    pub depths: Vec<Option<Plane>>,
    /// Each view's exact depth images, in order of time. A depth camera with a clock of its own may have taken several
    /// for this frame, and the same image may serve the next frame too; see [`depth_image`](Self::depth_image).
    pub depth_images: Vec<Vec<DepthImage>>,
    /// For each view, whether all or part of its picture was lost or damaged and has been concealed.
    pub concealed: Vec<bool>,
    /// For each view, whether all or part of its depth map was lost or damaged and has been concealed.
    pub concealed_depths: Vec<bool>,
    /// When the frame is shown, counted from the first frame of the input. A reader always sets it. To a writer, `None`
    /// means one frame period after the previous frame.
    pub time: Option<Duration>,
    /// When each view's picture was captured. A reader always sets these. To a writer, `None` means the frame's `time`.
    pub capture_times: Vec<Option<Duration>>,
    /// Whether `capture_times` are on the cameras' own clock, as when images are named by Unix time. Otherwise they
    /// are on the same clock as `time`.
    pub has_camera_clock: bool,
    /// For each view, whether its picture is that of another frame, shown again because the camera had no new one.
    pub repeated: Vec<bool>,
    /// Whether the next frame is sure to follow after exactly one frame period.
    pub(crate) is_constant_rate: bool,
    /// How long the frame is shown, if it is the last and is held for much longer than a frame period.
    pub(crate) hold: Option<Seconds>,
    /// The SEI messages with the frame's closed captions (ATSC A/53).
    pub(crate) captions: Vec<SeiMessage>,
    /// For each view, how its picture was coded, if the decoder was asked to keep that.
    pub(crate) hints: Vec<Option<PictureHints>>,
    /// What the decoder knows of the frame's place in its stream.
    pub(crate) origin: FrameOrigin,
}

impl Frame {
    /// Creates a frame from one picture for each view, without cameras, depth or times.
    pub fn new(format: VideoFormat, views: Vec<Picture>) -> Self {
        let empty = Self::empty(format, views.len());
        Self { views: views.into_iter().map(Some).collect(), ..empty }
    }

    /// Creates a frame of `views` views, all of them absent.
    pub(crate) fn empty(format: VideoFormat, views: usize) -> Self {
        Self {
            format,
            views: vec![None; views],
            grid: None,
            calibrations: vec![None; views],
            names: vec![None; views],
            depths: vec![None; views],
            depth_images: vec![Vec::new(); views],
            concealed: vec![false; views],
            concealed_depths: vec![false; views],
            time: None,
            capture_times: vec![None; views],
            has_camera_clock: false,
            repeated: vec![false; views],
            is_constant_rate: false,
            hold: None,
            captions: Vec::new(),
            hints: vec![None; views],
            origin: FrameOrigin::default(),
        }
    }

    /// The exact depth image of `view` that was taken nearest to the frame's time.
    pub fn depth_image(&self, view: usize) -> Option<&DepthImage> {
        let distance = |image: &DepthImage| image.delay.unwrap_or(0.0).abs();
        self.depth_images.get(view)?.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// Replaces the camera of each view that is listed in `moved`.
    pub(crate) fn move_cameras(&mut self, moved: &[(u16, Camera)]) {
        for &(view, camera) in moved {
            self.calibrations.get_mut(usize::from(view)).into_iter().flatten().for_each(|known| known.camera = camera);
        }
    }

    /// Makes the 8-bit map of each view that lacks one, and has a depth image and a depth range.
    pub(crate) fn convert_depth_images(&mut self) {
        for view in 0..self.views.len().min(self.depths.len()) {
            let convert = || {
                let (known, size) = ((*self.calibrations.get(view)?)?, self.views[view].as_ref()?.size());
                Some(self.depth_image(view)?.to_inverse(&known.camera, size, known.depth_range?))
            };
            if self.depths[view].is_none() {
                self.depths[view] = convert();
            }
        }
    }

    /// Adds the views of `other` after this frame's own. The captions are those of the first frame that has any.
    pub(crate) fn append(&mut self, other: Self) {
        self.views.extend(other.views);
        self.calibrations.extend(other.calibrations);
        self.names.extend(other.names);
        self.depths.extend(other.depths);
        self.depth_images.extend(other.depth_images);
        self.concealed.extend(other.concealed);
        self.concealed_depths.extend(other.concealed_depths);
        self.capture_times.extend(other.capture_times);
        self.repeated.extend(other.repeated);
        self.hints.extend(other.hints);
        if self.captions.is_empty() {
            self.captions = other.captions;
        }
    }

    pub(crate) fn reverse_views(&mut self) {
        self.views.reverse();
        self.calibrations.reverse();
        self.names.reverse();
        self.depths.reverse();
        self.depth_images.reverse();
        self.concealed.reverse();
        self.concealed_depths.reverse();
        self.capture_times.reverse();
        self.repeated.reverse();
        self.hints.reverse();
        self.origin.capture_times.iter_mut().for_each(|stored| stored.views.reverse());
    }

    /// The message that stores the frame's capture times and repeats, unless its `time` says all that it would.
    pub(crate) fn capture_times_message(&self) -> Option<CaptureTimes> {
        /// A smaller difference between two times, in nanoseconds, is rounding.
        const ROUNDING: i64 = 1000;
        let nanoseconds = |time: Duration| i64::try_from(time.as_nanos()).unwrap_or(i64::MAX);
        let time = nanoseconds(self.time.unwrap_or_default());
        let zero = if self.has_camera_clock { 0 } else { time };
        let view = |view: usize| CaptureTime {
            nanoseconds: self.capture_times.get(view).copied().flatten().map_or(time, nanoseconds) - zero,
            is_repeat: self.repeated.get(view) == Some(&true),
        };
        let views = Vec::from_iter((0..self.views.len()).map(view));
        let is_needed =
            self.has_camera_clock || views.iter().any(|view| view.is_repeat || view.nanoseconds.abs() > ROUNDING);
        is_needed.then_some(CaptureTimes { is_absolute: self.has_camera_clock, views })
    }

    /// Crops each picture and depth map to its view's own size.
    pub(super) fn without_margins(mut self, views: &Views) -> Self {
        for (view, (picture, map)) in self.views.iter_mut().zip(&mut self.depths).enumerate() {
            let size = views.size_of(view, self.format.size);
            *picture = picture.take().map(|picture| picture.crop_top_left(size));
            *map = map.take().map(|map| map.crop_top_left(size));
        }
        self
    }
}
