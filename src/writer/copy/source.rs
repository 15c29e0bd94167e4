//! A file that audio, subtitles and chapters are copied from, as ffprobe describes it.

use std::path::Path;

use serde_json::Value;

use crate::container::{Chapter, FfmpegInput, TRANSPORT_WRAP};
use crate::error::Error;
use crate::file::ffmpeg::{list, printable, time};
use crate::picture::Seconds;
use crate::reader::TrackSource;

/// The options that have ffmpeg look further into an MPEG stream for audio that starts late: one minute, and then ten.
/// It holds what it has looked at in memory, so the search is also limited in bytes.
const LONGER_SEARCHES: [&str; 2] = ["-analyzeduration 60M -probesize 200M", "-analyzeduration 600M -probesize 1G"];
/// Tags that describe how the input was written, and would be wrong for the output.
const TECHNICAL_TAGS: [&str; 8] = [
    "major_brand",
    "minor_version",
    "compatible_brands",
    "encoder",
    "duration",
    "timecode",
    "com.apple.quicktime.spatial",
    "title",
];

/// A file with tracks to copy.
pub struct SourceFile {
    pub input: FfmpegInput,
    /// The time of the output's first frame on the file's clock.
    pub start: Seconds,
    /// Whether the output's first frame is not the file's first.
    pub starts_late: bool,
    /// The options that ffmpeg needs to find the file's streams.
    pub search_options: &'static str,
    probed: Value,
}

impl SourceFile {
    pub fn open(&TrackSource { ref path, start, starts_late, .. }: &TrackSource) -> Result<Self, Error> {
        let input = FfmpegInput::new(path)?;
        let probe = |options: &str| input.probe(&format!("{options} -show_format -show_streams -show_chapters"));
        let mut file = Self { probed: probe("")?, input: input.clone(), start, starts_late, search_options: "" };
        for search_options in LONGER_SEARCHES {
            if file.may_have_late_audio() {
                let probed = probe(&format!("{search_options} -fflags nobuffer"))?;
                let longer = Self { probed, input: input.clone(), search_options, ..file };
                if longer.usable_audio() > file.usable_audio() {
                    file = longer;
                }
            }
        }
        if let Some(first) = time(&file.probed["format"]["start_time"]).filter(|_| input.is_piped()) {
            // Where an MPEG clock wraps around, ffmpeg may count from one period earlier.
            file.start = start - TRANSPORT_WRAP * ((start - first).0 / TRANSPORT_WRAP.0).round();
        }
        Ok(file)
    }

    /// Opens a file that is not an input, of which the output skips the first `skipped` seconds.
    pub fn open_audio(path: &Path, skipped: Seconds) -> Result<Self, Error> {
        let starts_late = skipped > Seconds::ZERO;
        let mut file = Self::open(&TrackSource { path: path.into(), starts_late, ..TrackSource::default() })?;
        // Audio that was recorded with a video keeps its place against that video.
        let reference = file.videos().chain(file.streams("audio")).next().unwrap_or_default();
        file.start = time(&file.stream(reference)["start_time"]).unwrap_or_default() + skipped;
        Ok(file)
    }

    /// A transport stream announces its audio in advance, but a program stream does not.
    fn may_have_late_audio(&self) -> bool {
        let announced = self.streams("audio").count().max((self.probed["format"]["format_name"] == "mpeg").into());
        self.input.is_piped() && self.usable_audio() < announced
    }

    fn usable_audio(&self) -> usize {
        self.streams("audio").filter(|&index| !self.is_empty_audio(index)).count()
    }

    /// Whether a stream is audio of which ffprobe has found no packet.
    pub fn is_empty_audio(&self, index: usize) -> bool {
        self.stream(index)["codec_type"] == "audio" && self.stream(index)["channels"] == 0
    }

    pub fn path(&self) -> &Path {
        self.input.path()
    }

    /// ffprobe's description of a stream.
    pub fn stream(&self, index: usize) -> &Value {
        &self.probed["streams"][index]
    }

    /// The indices of the streams of one `codec_type`.
    pub fn streams(&self, kind: &str) -> impl Iterator<Item = usize> {
        (0..list(&self.probed["streams"]).len()).filter(move |&index| self.stream(index)["codec_type"] == kind)
    }

    /// The indices of the video streams, without cover art.
    pub fn videos(&self) -> impl Iterator<Item = usize> {
        self.streams("video").filter(|&index| self.stream(index)["disposition"]["attached_pic"] != 1)
    }

    pub fn has_cover(&self) -> bool {
        self.videos().count() < self.streams("video").count()
    }

    pub fn title(&self) -> Option<String> {
        self.probed["format"]["tags"]["title"].as_str().map(String::from)
    }

    /// The file's tags other than its title.
    pub fn tags(&self) -> Vec<(String, String)> {
        let is_technical = |key: &str| TECHNICAL_TAGS.iter().any(|start| key.starts_with(start));
        let tags = self.probed["format"]["tags"].as_object().into_iter().flatten();
        let tags = tags.filter_map(|(key, value)| Some((key.to_lowercase(), value.as_str()?.to_owned())));
        // ffprobe repeats some tags with their language appended.
        tags.filter(|(key, _)| !is_technical(key) && !key.ends_with("-eng")).collect()
    }

    /// The language of a stream, unless it is undetermined.
    pub fn language(&self, index: usize) -> Option<&str> {
        self.stream(index)["tags"]["language"].as_str().filter(|&code| code != "und")
    }

    /// Names a stream for a message.
    pub fn describe(&self, index: usize) -> String {
        let stream = self.stream(index);
        let codec = stream["codec_name"].as_str().or(stream["codec_tag_string"].as_str()).unwrap_or("unknown");
        let language = self.language(index).map_or(String::new(), |code| format!(", {code}"));
        let kind = stream["codec_type"].as_str().unwrap_or("other");
        format!("{kind} track {index} ({}) of {}", printable(&format!("{codec}{language}")), self.path().display())
    }

    /// The chapters that the output reaches, with times from its first frame.
    pub fn chapters(&self) -> Vec<Chapter> {
        let chapter = |chapter: &Value| {
            let [start, end] =
                [time(&chapter["start_time"])?, time(&chapter["end_time"])?].map(|time| time - self.start);
            let title = chapter["tags"]["title"].as_str().unwrap_or_default().into();
            (end > Seconds::ZERO || !self.starts_late).then_some(Chapter { start: start.max(Seconds::ZERO), title })
        };
        list(&self.probed["chapters"]).iter().filter_map(chapter).collect()
    }
}
