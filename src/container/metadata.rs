//! The metadata that ffmpeg would lose when it copies tracks, read with our own parsers.

use std::path::Path;

use super::{Container, Timeline, matroska, mp4};
use crate::file::Bytes;

/// The metadata of a Matroska or MP4 file.
#[derive(Default)]
pub struct Metadata {
    /// Each track in the file's order, with ffprobe's `codec_type` for it.
    pub(super) tracks: Vec<(&'static str, TrackMetadata)>,
    /// The content of Matroska's Chapters element.
    pub editions: Vec<u8>,
}

/// The metadata of one track.
#[derive(Clone, Debug, Default)]
pub struct TrackMetadata {
    /// MP4's edit list.
    pub timeline: Timeline,
    /// The content of MP4's `SA3D` box, which marks the channels as ambisonic. It is empty if there is none.
    pub ambisonics: Vec<u8>,
    /// The track's name in Matroska, which may be empty.
    pub name: Vec<u8>,
    /// The track's BCP 47 language tag in Matroska, which may be empty.
    pub language_tag: Vec<u8>,
}

impl Metadata {
    /// Reads the headers of a file. A file of another kind, or one that only ffmpeg can read, gives nothing.
    pub fn read(path: &Path) -> Self {
        let read = || {
            let mut bytes = Bytes::open(path).ok()?;
            match Container::detect(path, &mut bytes).ok()?? {
                Container::Matroska => matroska::read_metadata(bytes).ok(),
                Container::Mp4 => mp4::read_metadata(bytes).ok(),
                _ => None,
            }
        };
        read().unwrap_or_default()
    }

    /// The metadata of the track that has this `number` among those of its `kind`.
    pub fn track(&self, kind: &str, number: usize) -> TrackMetadata {
        self.tracks.iter().filter(|track| track.0 == kind).nth(number).map(|track| track.1.clone()).unwrap_or_default()
    }

    /// Whether the chapters say which parts of the file are played, and in what order.
    pub fn has_ordered_chapters(&self) -> bool {
        matroska::is_ordered(&self.editions)
    }
}
