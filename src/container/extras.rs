//! What a writer puts beside the views.

use std::fs::File;

use super::Sphere;
use crate::picture::Seconds;

/// The name of the track that holds depth maps.
pub(super) const DEPTH_NAME: &str = "depth";
/// How our files name their writer.
pub(super) const PROGRAM: &str = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));

/// The streams that an encoder makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Track {
    /// The views.
    Views,
    /// Their depth maps.
    Depth,
}

/// All of a film but its pictures. Times count from the first picture.
#[derive(Debug, Default)]
pub struct Extras {
    /// Sound, subtitles and attachments, in a file of the kind that is being written. Its clock starts at the lead.
    pub tracks: Option<File>,
    /// For how long there is sound before the first picture.
    pub lead: Seconds,
    /// Whether the film starts in the middle of those tracks, so that what comes earlier is to be left out.
    pub starts_late: bool,
    /// In order of time.
    pub chapters: Vec<Chapter>,
    /// The film's name.
    pub title: Option<String>,
    /// That of the video, by its three letters in ISO 639-2.
    pub language: Option<String>,
    /// How the video lies on a sphere.
    pub sphere: Option<Sphere>,
}

/// A place to jump to.
#[derive(Clone, Debug, PartialEq)]
pub struct Chapter {
    /// When it starts.
    pub start: Seconds,
    /// Its name, which may be empty.
    pub title: String,
}

impl Extras {
    pub(super) fn language(&self) -> &str {
        let is_code = |code: &&str| code.len() == 3 && code.bytes().all(|letter| letter.is_ascii_lowercase());
        self.language.as_deref().filter(is_code).unwrap_or("und")
    }

    /// The chapters of a film whose pictures start at `lead` and last for `length`, on the file's clock.
    pub(super) fn chapters(&self, lead: Seconds, length: Seconds) -> Vec<Chapter> {
        let moved = |Chapter { start, title }: &Chapter| Chapter {
            start: if *start > Seconds::ZERO { *start + lead } else { Seconds::ZERO },
            title: title.clone(),
        };
        self.chapters.iter().filter(|chapter| chapter.start < length).map(moved).collect()
    }
}
