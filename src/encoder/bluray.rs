//! What 3D Blu-ray discs ask of their video. The format's book is not public; these are the constraints that muxers,
//! encoders and authoring notes have published.

use super::settings::{EncoderSettings, Method, RateLimit, StreamFormat};
use crate::h264::level::Level;
use crate::h264::syntax::{BitSink, BitWriter, SeiMessage, UserData};
use crate::picture::{FrameRate, Size, VideoFormat};

/// Of both views.
pub const LEVEL: Level = Level::PLAYERS;
/// The buffer of both views together.
pub const LIMIT: RateLimit = RateLimit { kilobits_per_second: 60_000, buffer_kilobits: 60_000 };
/// That of the base view alone, which is all that a 2-D player reads.
const BASE_LIMIT: RateLimit = RateLimit { kilobits_per_second: 40_000, buffer_kilobits: 30_000 };
/// Three B pictures in a row, of which the middle one is a reference.
pub const LONGEST_GROUP: usize = 4;
/// In place of the level's MinCR.
pub const MIN_CR: f64 = 4.0;
/// Slices a picture. Four are required, and six often quoted.
pub const SLICES: usize = 6;

/// The sizes and rates that discs have, with each rate's code in offset metadata.
const FORMATS: [(Size, (u32, u32), u32); 3] = [
    (Size::new(1920, 1080), (24_000, 1001), 1),
    (Size::new(1280, 720), (50, 1), 6),
    (Size::new(1280, 720), (60_000, 1001), 7),
];

const OFFSET_METADATA_UUID: [u8; 16] = 0x17ee8c60_f84d_11d9_8cd6_0800200c9a66_u128.to_be_bytes();

fn frame_rate_code(video: &VideoFormat) -> Option<u32> {
    let is_it = |&(size, (frames, seconds), _): &(Size, (u32, u32), u32)| {
        size == video.size && FrameRate::new(frames, seconds) == Some(video.frame_rate)
    };
    FORMATS.into_iter().find(is_it).map(|(.., code)| code)
}

/// The base view's own limit, where both views have `limit`.
pub fn base_limit(limit: RateLimit) -> RateLimit {
    RateLimit {
        kilobits_per_second: limit.kilobits_per_second.min(BASE_LIMIT.kilobits_per_second),
        buffer_kilobits: limit.buffer_kilobits.min(BASE_LIMIT.buffer_kilobits),
    }
}

/// The most frames from one IDR picture to the next: a second's worth.
pub fn longest_sequence(frame_rate: FrameRate) -> usize {
    frame_rate.per_second().round() as usize
}

/// Why no disc can have a stream with `settings`, if none can.
pub fn objection(settings: &EncoderSettings) -> Option<String> {
    let EncoderSettings { video, views, .. } = *settings;
    let exceeds = |limit: RateLimit| {
        limit.kilobits_per_second > LIMIT.kilobits_per_second || limit.buffer_kilobits > LIMIT.buffer_kilobits
    };
    let problem = if views != 2 {
        format!("has two views, not {views}")
    } else if frame_rate_code(&video).is_none() {
        let (size, rate) = (video.size, video.frame_rate);
        format!("is 1920x1080 at 24000/1001 frames a second, or 1280x720 at 50 or 60000/1001; not {size} at {rate}")
    } else if let Some((width, height)) = video.sample_aspect.filter(|(width, height)| width != height) {
        format!("has square samples, not samples of {width}:{height}")
    } else if settings.format != StreamFormat::Mvc || settings.enable.contains(&Method::Vsp) {
        "is standard MVC, so neither the avc format nor `vsp` can go with it".into()
    } else if let Some(level) = settings.level.filter(|&level| level != LEVEL) {
        format!("has level {LEVEL}, not {level}")
    } else if let Some(gop) = settings.gop.filter(|&gop| gop > LONGEST_GROUP) {
        format!("has groups of at most {LONGEST_GROUP} frames, not {gop}")
    } else if settings.limit.is_some_and(exceeds) {
        format!(
            "has a maxrate of at most {} and a bufsize of at most {}",
            LIMIT.kilobits_per_second, LIMIT.buffer_kilobits
        )
    } else {
        return None;
    };
    Some(format!("3D Blu-ray video {problem}"))
}

/// The message that tells a player at what depth to show subtitles during the `frames` frames from the instant `start`.
/// It has one offset sequence, in which every frame has `offset`.
pub fn offset_metadata(video: &VideoFormat, start: u64, frames: usize, offset: i8) -> SeiMessage {
    let rate = video.frame_rate;
    let pts = start * 90_000 * u64::from(rate.denominator()) / u64::from(rate.numerator());
    let marked = |value: u64, length: u32| (1 << length | value as u32 & ((1 << length) - 1), length + 1);
    let fields = [
        (u32::from_be_bytes(*b"OFMD"), 32),
        marked(frame_rate_code(video).expect("the format has been checked").into(), 7),
        ((pts >> 30 & 7) as u32, 8),
        marked(pts >> 15, 15),
        marked(pts, 15),
        marked(1, 7), // the number of sequences
        (frames as u32, 8),
        marked(0, 15),
    ];
    let mut writer = BitWriter::default();
    fields.into_iter().for_each(|(value, length)| writer.bits(value, length));
    for _ in 0..frames {
        writer.flag(offset < 0); // the direction: behind the screen
        writer.bits(offset.unsigned_abs().into(), 7);
    }
    UserData { uuid: OFFSET_METADATA_UUID, data: writer.into_bytes() }.write().nested_for_all_views()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offset_metadata_has_the_published_layout() {
        let video = VideoFormat::new(Size::new(1280, 720), FrameRate::new(50, 1).unwrap());
        // 50 frames are 90,000 ticks, or 2 · 2¹⁵ + 0x5f90.
        let message = offset_metadata(&video, 50, 2, -3);
        assert_eq!((message.payload_type, &message.payload[..7]), (37, &[0x40, 5, 32, 0x17, 0xee, 0x8c, 0x60][..]));
        assert_eq!(&message.payload[19..], b"OFMD\x86\0\x80\x02\xdf\x90\x81\x02\x80\0\x83\x83");
    }
}
