//! What is known of a source once it is open.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Stereo;
use crate::container::TrackInfo;
use crate::error::Error;
use crate::geometry::Calibration;
use crate::picture::{FrameRate, SampleFormat, Seconds, Size, Transform, VideoFormat};

/// A source's description, taken from its headers and its first frame.
#[derive(Clone, Debug)]
pub struct SourceInfo {
    /// The name under which errors are reported.
    pub name: PathBuf,
    /// The format of the frames that the source gives. Its rate is 25 if the source states none.
    pub format: VideoFormat,
    /// The size of each view.
    pub sizes: Vec<Size>,
    /// The camera of each view, with a depth range if the view has depth maps.
    pub calibrations: Vec<Option<Calibration>>,
    /// The name of each view's camera.
    pub names: Vec<Option<String>>,
    /// Whether each view has exact depth images.
    pub has_depth_images: Vec<bool>,
    /// The columns and rows, if the views are a camera array.
    pub grid: Option<(usize, usize)>,
    /// How the frames are timed.
    pub timing: Timing,
    /// What the container says of the track, or the default if there is no container.
    pub track: TrackInfo,
    /// How the tags say that each frame holds two eyes.
    pub stereo: Option<Stereo>,
    /// Whether the views are coded as alternate pictures, which the decoder separates.
    pub is_frame_alternate: bool,
    /// The frame size in the file, to which a rig's camera refers.
    pub stored_size: Size,
    /// The crop and the orientation for display.
    pub transform: Transform,
    /// Whether the source has applied `transform` itself.
    pub is_transformed: bool,
    /// The pixel format in the file, by ffmpeg's name for it.
    pub pixel_format: String,
    /// The bits of one sample in the file.
    pub bits: u32,
    /// What the conversion to 8-bit 4:2:0 loses, in words.
    pub conversion: Option<String>,
    /// The file that the depth maps of an H.264 stream come from.
    pub depth_file: Option<PathBuf>,
    /// The file that the depth images of an H.264 stream come from.
    pub depth_images_file: Option<PathBuf>,
    /// The error for an H.264 stream that says it has depth maps, but whose depth stream is missing.
    pub missing_depth: Option<Error>,
}

impl SourceInfo {
    /// Describes one view in `format` whose frames have no timestamps.
    pub(super) fn new(name: &Path, format: VideoFormat, stored: SampleFormat) -> Self {
        Self {
            name: name.to_owned(),
            format,
            sizes: vec![format.size],
            calibrations: vec![None],
            names: vec![None],
            has_depth_images: vec![false],
            grid: None,
            timing: Timing::default(),
            track: TrackInfo::default(),
            stereo: None,
            is_frame_alternate: false,
            stored_size: format.size,
            transform: Transform::default(),
            is_transformed: false,
            pixel_format: stored.to_string(),
            bits: stored.bits,
            conversion: stored.conversion(),
            depth_file: None,
            depth_images_file: None,
            missing_depth: None,
        }
    }
}

/// Where a source's frame times come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clock {
    /// There are none, so frame `n` is at `n` periods of the format's frame rate.
    #[default]
    Count,
    /// The names of images have numbers, which count periods of the format's frame rate.
    Numbers,
    /// The names of images are times, which count from the source's `epoch`.
    Names,
    /// A container gives timestamps.
    Timestamps,
}

/// What it takes to look up the time of a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum IndexCost {
    /// Nothing: it is known or can be computed.
    Free,
    /// Reading the container's packet headers up to the frame.
    Headers,
    /// Reading the whole stream up to the frame. A pipe cannot do that.
    #[default]
    Stream,
}

/// What a source says of its frames' times before they are read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    /// Where the times come from.
    pub clock: Clock,
    /// The frame rate, if the source has one. If the rate varies, this is the highest that is kept up.
    pub rate: Option<FrameRate>,
    /// The time from which [`Clock::Names`] counts.
    pub epoch: Duration,
    /// A time that is this near to a whole number of frame periods has been rounded from it.
    pub rounding: Seconds,
    /// The number of frames, if it is known or can be estimated.
    pub length: Option<u64>,
    /// When the last frame ends, if that is known or can be estimated.
    pub end: Option<Seconds>,
    /// The time of the last frame, if it is held until `end` for much longer than a frame period.
    pub held_from: Option<Seconds>,
    /// Whether frames are known to be missing at that rate.
    pub has_gaps: bool,
    /// What it takes to look up the time of a frame.
    pub index_cost: IndexCost,
}
