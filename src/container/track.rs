//! What a container says of a video track, and how a track is chosen.

use std::fmt;

use super::extras::DEPTH_NAME;
use super::{Container, Sphere, Timeline};
use crate::error::Error;
use crate::file::ffmpeg::printable;
use crate::h264::syntax::FramePacking;
use crate::picture::{ColourDescription, FrameRate, LightLevels, Seconds, Size, Transform};

/// Which video of a file to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Select<'a> {
    /// The main video, with all its views.
    Views,
    /// The track that is named `depth`, or else the main video.
    Depth,
    /// The video track with this name, or with this number from 0.
    Track(&'a str),
    /// The base view of a transport stream that keeps the views apart.
    Base,
    /// The dependent view of a transport stream that keeps the views apart.
    Dependent,
}

/// The video tracks of a file, and the one that is being read.
#[derive(Clone, Debug, Default)]
pub struct VideoTracks {
    /// The name of each track, which may be empty.
    pub names: Vec<String>,
    /// The number of the track that is being read.
    pub chosen: usize,
}

impl VideoTracks {
    /// Chooses among tracks with these `names`.
    pub fn choose(names: Vec<String>, select: Select<'_>) -> Result<Self, Error> {
        let mut tracks = Self { names, chosen: 0 };
        if tracks.names.is_empty() {
            return Err(Error::malformed("holds no video"));
        }
        // A depth track that is alone in its file is a video like any other.
        let main = (0..tracks.names.len()).find(|&track| !tracks.is_depth(track)).unwrap_or(0);
        tracks.chosen = match select {
            Select::Depth => tracks.depth().unwrap_or(main),
            Select::Track(wanted) => {
                let by_number = wanted.parse().ok().filter(|&number| number < tracks.names.len());
                let by_name = || tracks.names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
                let missing = || Error::usage(format!("has no video track `{}`; it has {tracks}", printable(wanted)));
                by_number.or_else(by_name).ok_or_else(missing)?
            }
            _ => main,
        };
        Ok(tracks)
    }

    /// Whether `track` is named `depth`.
    pub fn is_depth(&self, track: usize) -> bool {
        self.names[track].eq_ignore_ascii_case(DEPTH_NAME)
    }

    /// The track that is named `depth`, if the file has another video beside it.
    pub fn depth(&self) -> Option<usize> {
        (0..self.names.len()).find(|&track| self.is_depth(track)).filter(|_| self.names.len() > 1)
    }
}

/// Lists the tracks as in `#0, #1 (depth)`.
impl fmt::Display for VideoTracks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |(number, name): (usize, &String)| match &name[..] {
            "" | "VideoHandler" => format!("#{number}"),
            name => format!("#{number} ({})", printable(name)),
        };
        f.write_str(&Vec::from_iter(self.names.iter().enumerate().take(32).map(describe)).join(", "))
    }
}

/// How a video is coded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Codec {
    /// H.264, with or without MVC.
    #[default]
    H264,
    /// H.265 with one layer.
    Hevc,
    /// H.265 with a second layer, which Apple's spatial video has for its second eye.
    MvHevc,
    /// FFV1, with its configuration record.
    Ffv1(Vec<u8>),
    /// Any other codec, by the container's name for it.
    Other(String),
}

impl Codec {
    /// Another codec. The name comes from the file, so it is kept short and printable.
    pub(super) fn named(name: &[u8]) -> Self {
        Self::Other(format!("{:.40}", name.escape_ascii().to_string()))
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::H264 => "H.264",
            Self::Hevc => "HEVC",
            Self::MvHevc => "MV-HEVC",
            Self::Ffv1(_) => "FFV1",
            Self::Other(name) => name,
        })
    }
}

/// What a container says of a video track.
#[derive(Clone, Debug, Default)]
pub struct TrackInfo {
    /// The kind of file; `None` for one that has no demuxer here.
    pub container: Option<Container>,
    /// How the video is coded.
    pub codec: Codec,
    /// All video tracks of the file.
    pub tracks: VideoTracks,
    /// The frame rate that the container states, which the timestamps may contradict.
    pub frame_rate: Option<FrameRate>,
    /// Whether polyview wrote the file, so that the stated frame rate can be trusted.
    pub is_own: bool,
    /// Whether the clock restarts, and the demuxer has joined the pieces.
    pub is_joined: bool,
    /// The resolution of the timestamps.
    pub tick: Seconds,
    /// When the track ends, or else when the whole file does.
    pub end: Option<Seconds>,
    /// The track's edit list.
    pub timeline: Timeline,
    /// How each frame holds two eyes.
    pub packing: Option<FramePacking>,
    /// Whether the frames hold two eyes in a layout that is not supported.
    pub has_other_stereo: bool,
    /// Which eye the base view of MVC is: 0 for the left, 1 for the right.
    pub base_eye: Option<usize>,
    /// The frame size before the crop.
    pub size: Option<Size>,
    /// The shape at which the cropped frame is displayed, before any rotation. Only its aspect ratio counts.
    pub display_size: Option<Size>,
    /// The crop and the orientation.
    pub transform: Transform,
    /// Whether the track is to be rotated by an angle that is not a multiple of 90 degrees.
    pub is_tilted: bool,
    /// The colour space.
    pub colour: Option<ColourDescription>,
    /// Whether luma spans 0 to 255.
    pub full_range: bool,
    /// The light levels of HDR.
    pub light: LightLevels,
    /// The projection of spherical video.
    pub sphere: Option<Sphere>,
    /// Whether the dependent view is a stream of its own.
    pub has_views_apart: bool,
    /// Whether the file has tracks that are not video, or chapters, or tags.
    pub has_extras: bool,
}
