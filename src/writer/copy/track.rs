//! A track that is to be copied, and the codecs that can hold it without loss.

use serde_json::Value;

use crate::container::{Container, TrackMetadata};

/// ffmpeg's name for leaving a track's codec as it is.
pub const COPY: &str = "copy";
const TEXT_SUBTITLES: [&str; 6] = ["subrip", "ass", "ssa", "mov_text", "webvtt", "text"];

/// A stream of a source file.
#[derive(Clone)]
pub struct Track {
    /// The index of the source file.
    pub source: usize,
    /// ffprobe's index of the stream in that file.
    pub stream: usize,
    /// ffprobe's `codec_type`.
    pub kind: &'static str,
    /// What messages call the track.
    pub name: String,
    /// ffmpeg's name for the codec to write.
    pub codec: &'static str,
    pub metadata: TrackMetadata,
}

/// A codec that `container` can hold, and that keeps every sample and channel of uncompressed audio or every word of
/// text subtitles. `stream` is ffprobe's description.
pub fn lossless_codec(stream: &Value, container: Container) -> Option<&'static str> {
    let (codec, is_mp4) = (stream["codec_name"].as_str()?, container == Container::Mp4);
    if !codec.starts_with("pcm_") {
        return TEXT_SUBTITLES.contains(&codec).then_some(if is_mp4 { "mov_text" } else { "srt" });
    }
    let pcm = match stream["sample_fmt"].as_str()?.trim_end_matches('p') {
        "u8" | "s16" => "pcm_s16le",
        "s32" if stream["bits_per_raw_sample"] != "32" => "pcm_s24le",
        "s32" => "pcm_s32le",
        "flt" => "pcm_f32le",
        "dbl" => "pcm_f64le",
        _ => return None,
    };
    // ffmpeg would remix more than two channels into one of the few layouts that ALAC has.
    Some(match (pcm, stream["channels"].as_u64()?) {
        ("pcm_s16le" | "pcm_s24le", ..=2) if is_mp4 => "alac",
        ("pcm_s16le" | "pcm_s24le", ..=8) if is_mp4 => "flac",
        _ => pcm,
    })
}
