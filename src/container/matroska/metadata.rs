//! Chapters, tags and track names in Matroska.

use super::ebml::{Master, element, master, number};
use super::segment::Segment;
use super::{AUDIO_TRACK, NANOSECONDS, SUBTITLE_TRACK, VIDEO_TRACK, id};
use crate::container::extras::DEPTH_NAME;
use crate::container::{Chapter, Extras, Metadata, TrackMetadata};
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::Seconds;

/// Chapters that are nested deeper than this are left out.
const MAX_CHAPTER_DEPTH: usize = 16;

pub fn read_metadata(source: Bytes) -> Result<Metadata, Error> {
    let mut segment = Segment::open(source)?;
    let track = |entry: Master<'_>| {
        let kind = match entry.number(id::TRACK_TYPE)? {
            VIDEO_TRACK => "video",
            AUDIO_TRACK => "audio",
            SUBTITLE_TRACK => "subtitle",
            _ => return None,
        };
        let [name, language_tag] = [id::NAME, id::LANGUAGE_BCP47].map(|id| entry.text(id).to_vec());
        Some((kind, TrackMetadata { name, language_tag, ..TrackMetadata::default() }))
    };
    let tracks = Master(&segment.tracks).all(id::TRACK_ENTRY).filter_map(track).collect();
    Ok(Metadata { tracks, editions: segment.list(id::CHAPTERS)? })
}

/// Whether the content of a Chapters element has an ordered edition.
pub fn is_ordered(editions: &[u8]) -> bool {
    Master(editions).all(id::EDITION_ENTRY).any(|edition| edition.number(id::EDITION_FLAG_ORDERED) == Some(1))
}

/// An element that holds `text`, or nothing if that is empty.
pub fn text_element(id: u32, text: &[u8]) -> Option<Vec<u8>> {
    (!text.is_empty()).then(|| element(id, text))
}

/// The Name and LanguageBCP47 elements of the video's TrackEntry.
pub fn of_video(extras: &Extras) -> impl Iterator<Item = Vec<u8>> {
    let TrackMetadata { name, language_tag, .. } = &extras.video_metadata;
    // The name that marks depth maps would make the views look like those.
    let name = text_element(id::NAME, name).filter(|_| !name.eq_ignore_ascii_case(DEPTH_NAME.as_bytes()));
    name.into_iter().chain(text_element(id::LANGUAGE_BCP47, language_tag))
}

/// The content of the Tags element.
pub fn tags(extras: &Extras) -> Vec<u8> {
    let simple = |(key, value): &(String, String)| {
        let name = element(id::TAG_NAME, key.to_uppercase().as_bytes());
        master(id::SIMPLE_TAG, &[name, element(id::TAG_STRING, value.as_bytes())])
    };
    let tags = Vec::from_iter(extras.tags.iter().flat_map(simple));
    if tags.is_empty() { tags } else { master(id::TAG, &[element(id::TARGETS, &[]), tags]) }
}

/// The content of the Chapters element, with the chapters that start within a video of `duration`.
pub fn chapters(extras: &Extras, duration: Seconds) -> Vec<u8> {
    if let Some((editions, shift)) = extras.editions.as_ref().filter(|editions| !editions.0.is_empty()) {
        return moved(Master(editions), *shift, extras.lead + duration, 0);
    }
    let atom = |(Chapter { start, title }, uid): (Chapter, u64)| {
        let mut atom = vec![number(id::CHAPTER_UID, uid), number(id::CHAPTER_TIME_START, start.in_ticks(NANOSECONDS))];
        atom.extend(text_element(id::CHAP_STRING, title.as_bytes()).map(|title| element(id::CHAPTER_DISPLAY, &title)));
        master(id::CHAPTER_ATOM, &atom)
    };
    let atoms = Vec::from_iter(extras.chapters(extras.lead, duration).into_iter().zip(1..).map(atom));
    if atoms.is_empty() { Vec::new() } else { master(id::EDITION_ENTRY, &atoms) }
}

/// The children of a Chapters, EditionEntry or ChapterAtom element, with `shift` added to their times. Chapters that
/// start after `end` are left out, and so are references to the input's tracks.
fn moved(parent: Master<'_>, shift: Seconds, end: Seconds, depth: usize) -> Vec<u8> {
    let time = |parent: Master<'_>, id| Seconds(parent.number(id).unwrap_or(0) as f64 / NANOSECONDS);
    let child = |(id, content)| match id {
        id::CRC | id::VOID | id::CHAPTER_TRACK => None,
        id::CHAPTER_TIME_START if time(parent, id) == Seconds::ZERO => Some(number(id, 0)),
        id::CHAPTER_TIME_START | id::CHAPTER_TIME_END => {
            Some(number(id, (time(parent, id) + shift).min(end).in_ticks(NANOSECONDS)))
        }
        id::CHAPTER_ATOM
            if depth > MAX_CHAPTER_DEPTH || time(Master(content), id::CHAPTER_TIME_START) + shift >= end =>
        {
            None
        }
        id::EDITION_ENTRY | id::CHAPTER_ATOM if depth <= MAX_CHAPTER_DEPTH => {
            let content = moved(Master(content), shift, end, depth + 1);
            (id == id::CHAPTER_ATOM || Master(&content).bytes(id::CHAPTER_ATOM).is_some())
                .then(|| element(id, &content))
        }
        _ => Some(element(id, content)),
    };
    parent.children().filter_map(child).flatten().collect()
}
