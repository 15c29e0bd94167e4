//! The files that sound, subtitles and chapters come from.

use std::path::Path;

use serde_json::Value;

use super::Donor;
use crate::container::{Chapter, FfmpegInput, TRANSPORT_WRAP};
use crate::error::Error;
use crate::file::ffmpeg::{list, printable, time};
use crate::picture::Seconds;

/// A donor, and what ffprobe says of it.
pub struct Probed {
    pub donor: Donor,
    pub input: FfmpegInput,
    answer: Value,
}

impl Probed {
    pub fn new(mut donor: Donor) -> Result<Self, Error> {
        let input = FfmpegInput::new(&donor.path)?;
        let answer = input.probe("-show_format -show_streams -show_chapters")?;
        if let Some(theirs) =
            time(&answer["format"]["start_time"]).filter(|_| answer["format"]["format_name"] == "mpegts")
        {
            // Where the clock wraps, ffmpeg may count from one turn earlier.
            donor.start =
                donor.start - Seconds(((donor.start - theirs).0 / TRANSPORT_WRAP.0).round() * TRANSPORT_WRAP.0);
        }
        Ok(Self { donor, input, answer })
    }

    /// A file that gives nothing but sound, of which the film passes over so much.
    pub fn of_sound(path: &Path, passed: Seconds) -> Result<Self, Error> {
        let starts_late = passed > Seconds::ZERO;
        let mut probed = Self::new(Donor { path: path.to_owned(), start: Seconds::ZERO, starts_late, obstacle: None })?;
        let first = probed.streams("audio").next().ok_or_else(|| Error::at(path, Error::mismatch("has no audio")))?;
        // Sound that was recorded with a video keeps its place against that.
        let reference = probed.streams("video").next().unwrap_or(first);
        probed.donor.start = time(&probed.stream(reference)["start_time"]).unwrap_or_default() + passed;
        let streams = probed.answer["streams"].as_array_mut().into_iter().flatten();
        streams.filter(|stream| stream["codec_type"] != "audio").for_each(|other| *other = Value::Null);
        (probed.answer["chapters"], probed.answer["format"]["tags"]) = (Value::Null, Value::Null);
        Ok(probed)
    }

    pub fn is_transport_stream(&self) -> bool {
        self.input.is_piped()
    }

    pub fn has_cover(&self) -> bool {
        self.streams("video").any(|index| self.stream(index)["disposition"]["attached_pic"] == 1)
    }

    pub fn title(&self) -> Option<&str> {
        self.answer["format"]["tags"]["title"].as_str()
    }

    /// That of a stream, unless it is undetermined.
    pub fn language(&self, index: usize) -> Option<&str> {
        self.stream(index)["tags"]["language"].as_str().filter(|&code| code != "und")
    }

    pub fn stream(&self, index: usize) -> &Value {
        &self.answer["streams"][index]
    }

    /// The indices of its streams of one `codec_type`.
    pub fn streams(&self, kind: &str) -> impl Iterator<Item = usize> {
        list(&self.answer["streams"])
            .iter()
            .enumerate()
            .filter(move |(_, stream)| stream["codec_type"] == kind)
            .map(|(index, _)| index)
    }

    /// A stream in words.
    pub fn describe(&self, index: usize) -> String {
        let stream = self.stream(index);
        let codec = stream["codec_name"].as_str().or(stream["codec_tag_string"].as_str()).unwrap_or("unknown");
        let language = self.language(index).map_or(String::new(), |code| format!(", {code}"));
        let kind = stream["codec_type"].as_str().unwrap_or("other");
        format!("{kind} track {index} ({}) of {}", printable(&format!("{codec}{language}")), self.donor.path.display())
    }

    pub fn chapters(&self) -> Vec<Chapter> {
        let chapter = |chapter: &Value| {
            let [start, end] =
                [time(&chapter["start_time"])?, time(&chapter["end_time"])?].map(|time| time - self.donor.start);
            let title = chapter["tags"]["title"].as_str().unwrap_or_default().into();
            (end > Seconds::ZERO || !self.donor.starts_late)
                .then_some(Chapter { start: start.max(Seconds::ZERO), title })
        };
        list(&self.answer["chapters"]).iter().filter_map(chapter).collect()
    }
}
