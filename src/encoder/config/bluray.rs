//! The video constraints of 3D Blu-ray discs. The format's specification is not public; these are the constraints that
//! muxers, encoders and authoring notes have published.

use super::settings::{EncoderSettings, Method, RateLimit, StreamFormat};
use crate::h264::level::Level;
use crate::picture::{FrameRate, Size, VideoFormat};

/// The H.264 level of both views.
pub const LEVEL: Level = Level::HARDWARE_PLAYERS;
/// The VBV limit of both views together.
pub const LIMIT: RateLimit = RateLimit { kilobits_per_second: 60_000, buffer_kilobits: 60_000 };
/// The VBV limit of the base view alone, which is all that a 2-D player reads.
const BASE_LIMIT: RateLimit = RateLimit { kilobits_per_second: 40_000, buffer_kilobits: 30_000 };
/// The longest mini-GOP, in frames: three consecutive B-frames, of which the middle one is a reference, and an anchor.
pub const MAX_MINI_GOP: usize = 4;
/// The minimum compression ratio, which replaces the level's MinCR.
pub const MIN_CR: f64 = 4.0;
/// The number of slices in a picture. Four are required, and six are often quoted.
pub const SLICES: usize = 6;

/// The picture sizes and frame rates that discs allow, with each rate's code in offset metadata.
const FORMATS: [(Size, (u32, u32), u32); 3] = [
    (Size::new(1920, 1080), (24_000, 1001), 1),
    (Size::new(1280, 720), (50, 1), 6),
    (Size::new(1280, 720), (60_000, 1001), 7),
];

/// The frame rate code for offset metadata, or `None` if discs do not allow the size and rate of `video`.
pub fn frame_rate_code(video: &VideoFormat) -> Option<u32> {
    let matches_video = |&(size, (frames, seconds), _): &(Size, (u32, u32), u32)| {
        size == video.size && FrameRate::new(frames, seconds) == Some(video.frame_rate)
    };
    FORMATS.into_iter().find(matches_video).map(|(.., code)| code)
}

/// The VBV limit of the base view alone, given the `limit` of both views together.
pub fn base_limit(limit: RateLimit) -> RateLimit {
    RateLimit {
        kilobits_per_second: limit.kilobits_per_second.min(BASE_LIMIT.kilobits_per_second),
        buffer_kilobits: limit.buffer_kilobits.min(BASE_LIMIT.buffer_kilobits),
    }
}

/// The longest distance between IDR pictures, in frames: one second.
pub fn max_keyint(frame_rate: FrameRate) -> usize {
    frame_rate.per_second().round() as usize
}

/// Explains why `settings` cannot give a Blu-ray stream, or returns `None` if they can.
pub fn incompatibility(settings: &EncoderSettings) -> Option<String> {
    let EncoderSettings { video, views, .. } = *settings;
    let exceeds = |limit: RateLimit| {
        limit.kilobits_per_second > LIMIT.kilobits_per_second || limit.buffer_kilobits > LIMIT.buffer_kilobits
    };
    let problem = if views != 2 {
        format!("has two views, not {views}")
    } else if settings.format != StreamFormat::Mvc {
        format!("must be standard MVC, so `format={}` cannot be used", settings.format)
    } else if settings.enable.contains(&Method::Vsp) {
        "must be standard MVC, so `enable=vsp` cannot be used".into()
    } else if let Some(size) = settings.view_sizes.iter().find(|&&size| size != video.size) {
        format!("needs eyes of equal size, not {size} and {}", video.size)
    } else if frame_rate_code(&video).is_none() {
        let (size, rate) = (video.size, video.frame_rate);
        format!("is 1920x1080 at 24000/1001 frames a second, or 1280x720 at 50 or 60000/1001; not {size} at {rate}")
    } else if let Some((width, height)) = video.sample_aspect.filter(|(width, height)| width != height) {
        format!("has square pixels, not a pixel aspect ratio of {width}:{height}")
    } else if let Some(level) = settings.level.filter(|&level| level != LEVEL) {
        format!("has level {LEVEL}, so `level={level}` cannot be used")
    } else if let Some(gop) = settings.gop.filter(|&gop| gop > MAX_MINI_GOP) {
        format!("has mini-GOPs of at most {MAX_MINI_GOP} frames, not {gop}; lower `gop=` or `bframes=`")
    } else if settings.limit.is_some_and(exceeds) {
        format!("allows at most `maxrate={}` and `bufsize={}`", LIMIT.kilobits_per_second, LIMIT.buffer_kilobits)
    } else {
        return None;
    };
    Some(format!("3D Blu-ray video {problem}"))
}
