//! The audio, subtitles, chapters and tags that a muxer writes with the video.

use std::fs::File;

use super::{Sphere, TrackMetadata};
use crate::picture::Seconds;

/// The name of the track that holds depth maps.
pub(super) const DEPTH_NAME: &str = "depth";
/// The name of the track that holds the depth images of `view`.
pub fn depth_track_name(view: usize) -> String {
    format!("{DEPTH_NAME} {view}")
}

/// The name of the writing application in our files.
pub(super) const PROGRAM: &str = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));

/// The streams that an encoder makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Track {
    /// The views.
    Views,
    /// The depth maps of the views.
    Depth,
}

/// Everything in an output file other than its video. Times count from the first frame.
#[derive(Debug, Default)]
pub struct Extras {
    /// The copied tracks, in a file of the output's container. Its time 0 is `lead` before the first frame.
    pub tracks: Option<File>,
    /// The duration of video for which the tracks have been copied, or `None` if they have been copied whole.
    pub copied_duration: Option<Seconds>,
    /// The metadata of each of the copied tracks.
    pub track_metadata: Vec<TrackMetadata>,
    /// The metadata of the input's video track.
    pub video_metadata: TrackMetadata,
    /// How long before the first frame the audio starts.
    pub lead: Seconds,
    /// Whether the video starts in the middle of the copied tracks, so that their earlier packets are to be left out.
    pub starts_late: bool,
    /// The chapters, in order of time.
    pub chapters: Vec<Chapter>,
    /// The content of the input's Matroska Chapters element, and what is added to its times. Unless it is empty, it
    /// takes the place of `chapters`.
    pub editions: Option<(Vec<u8>, Seconds)>,
    /// The file's title.
    pub title: Option<String>,
    /// The file's other tags, with ffprobe's keys in lower case.
    pub tags: Vec<(String, String)>,
    /// The language of the video, as a three-letter code of ISO 639-2.
    pub language: Option<String>,
    /// The projection of spherical video.
    pub sphere: Option<Sphere>,
}

/// A chapter mark.
#[derive(Clone, Debug, PartialEq)]
pub struct Chapter {
    /// When the chapter starts.
    pub start: Seconds,
    /// The chapter's title, which may be empty.
    pub title: String,
}

impl Extras {
    /// The video's language code, or `und` if there is no valid one.
    pub(super) fn language(&self) -> &str {
        let is_code = |code: &&str| code.len() == 3 && code.bytes().all(|letter| letter.is_ascii_lowercase());
        self.language.as_deref().filter(is_code).unwrap_or("und")
    }

    /// The chapters of a video that starts at `lead` and lasts for `length`, on the file's clock.
    pub(super) fn chapters(&self, lead: Seconds, length: Seconds) -> Vec<Chapter> {
        let moved = |Chapter { start, title }: &Chapter| Chapter {
            start: if *start > Seconds::ZERO { *start + lead } else { Seconds::ZERO },
            title: title.clone(),
        };
        self.chapters.iter().filter(|chapter| chapter.start < length).map(moved).collect()
    }
}
