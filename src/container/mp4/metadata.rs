//! Tags, and the ambisonic layout of audio, in MP4.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;

use mp4_atom::Tkhd;

use super::boxes::{Boxes, Name, find_in_file, malformed, wrap};
use super::read::{handler, timeline};
use crate::container::access_unit::big_endian;
use crate::container::{Extras, Metadata, TrackMetadata};
use crate::error::Error;
use crate::file::Bytes;

const SAMPLE_ENTRIES: [&Name; 4] = [b"mdia", b"minf", b"stbl", b"stsd"];
/// Google's Spatial Audio box.
const AMBISONICS: &Name = b"SA3D";
/// The tags that have a box of their own in `udta`, by ffprobe's names for them.
const TEXT_BOXES: [(&str, &Name); 8] = [
    ("title", b"\xa9nam"),
    ("artist", b"\xa9ART"),
    ("comment", b"\xa9cmt"),
    ("copyright", b"\xa9cpy"),
    ("date", b"\xa9day"),
    ("location", b"\xa9xyz"),
    ("make", b"\xa9mak"),
    ("model", b"\xa9mod"),
];
/// The tag that goes into the movie header.
const CREATION_TIME: &str = "creation_time";

pub fn read_metadata(mut source: Bytes) -> Result<Metadata, Error> {
    let (_, moov) = find_in_file(&mut source, b"moov")?.unwrap_or_default();
    let track = |trak: Boxes<'_>| {
        let kind = match handler(trak).get(8..12)? {
            b"soun" => "audio",
            b"sbtl" | b"subt" => "subtitle",
            _ => return None,
        };
        let timeline = timeline(Boxes(&moov), trak).unwrap_or_default();
        let ambisonics = ambisonics(trak).unwrap_or_default().to_vec();
        Some((kind, TrackMetadata { timeline, ambisonics, ..TrackMetadata::default() }))
    };
    Ok(Metadata { tracks: Boxes(&moov).all(b"trak").filter_map(track).collect(), ..Metadata::default() })
}

/// The content of a track's `SA3D` box.
fn ambisonics(trak: Boxes<'_>) -> Option<&[u8]> {
    let (_, entry) = Boxes(trak.within(&SAMPLE_ENTRIES).0.get(8..)?).children().next()?;
    // QuickTime's later versions of an audio sample entry have more fields before their boxes.
    let fields = [28, 44, 64].get(big_endian(entry.get(8..10)?) as usize)?;
    Boxes(entry.get(*fields..)?).bytes(AMBISONICS)
}

/// Gives the `tracks` of the file at `path` their `SA3D` boxes back. The file's index must be at its end.
pub fn add_ambisonics(path: &Path, tracks: &[&TrackMetadata]) -> Result<(), Error> {
    if tracks.iter().all(|track| track.ambisonics.is_empty()) {
        return Ok(());
    }
    let found = find_in_file(&mut Bytes::open(path)?, b"moov")?;
    let (position, moov) = found.ok_or_else(|| malformed("its audio has no index"))?;
    let with_box = |trak: Boxes<'_>| {
        let number = (trak.required::<Tkhd>().ok()?.track_id as usize).checked_sub(1)?;
        let content =
            Some(&tracks.get(number)?.ambisonics).filter(|own| !own.is_empty() && ambisonics(trak).is_none())?;
        Some(trak.rewritten(&SAMPLE_ENTRIES, &|stsd| {
            let (header, entries) = stsd.0.split_at(stsd.0.len().min(8));
            let extended = |(name, entry): (Name, &[u8])| wrap(&name, &[entry, &wrap(AMBISONICS, &[content])]);
            header.iter().copied().chain(Boxes(entries).children().flat_map(extended)).collect()
        }))
    };
    let child = |(name, content)| wrap(&name, &[with_box(Boxes(content)).as_deref().unwrap_or(content)]);
    let mut file = File::options().write(true).open(path)?;
    file.seek(SeekFrom::Start(position))?;
    Ok(file.write_all(&wrap(b"moov", &Vec::from_iter(Boxes(&moov).children().map(child))))?)
}

/// The children of `udta` that hold the title and the tags. Tags without a box of their own go into a list of keys.
pub fn tags(extras: &Extras) -> Vec<Vec<u8>> {
    /// The language code `und`, packed into 15 bits.
    const UNDETERMINED: u16 = 0x55c4;
    /// The type and the locale of a `data` box that holds UTF-8.
    const UTF8: [u8; 8] = [0, 0, 0, 1, 0, 0, 0, 0];
    let (mut boxes, mut keys, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let title = extras.title.iter().map(|title| ("title", title));
    for (key, value) in title.chain(extras.tags.iter().map(|(key, value)| (&key[..], value))) {
        if let Some((_, name)) = TEXT_BOXES.iter().find(|known| known.0 == key) {
            let text = &value.as_bytes()[..value.floor_char_boundary(u16::MAX.into())];
            boxes.push(wrap(name, &[&(text.len() as u16).to_be_bytes()[..], &UNDETERMINED.to_be_bytes(), text]));
        } else if key != CREATION_TIME {
            keys.push(wrap(b"mdta", &[key]));
            values.push(wrap(&(keys.len() as u32).to_be_bytes(), &[wrap(b"data", &[&UTF8[..], value.as_bytes()])]));
        }
    }
    if !keys.is_empty() {
        let handler = wrap(b"hdlr", &[&[0; 8][..], b"mdta", &[0; 13]]);
        let keys = wrap(b"keys", &[&(keys.len() as u64).to_be_bytes()[..], &keys.concat()]);
        boxes.push(wrap(b"meta", &[vec![0; 4], handler, keys, wrap(b"ilst", &values)]));
    }
    boxes
}

/// The `creation_time` tag, which is in UTC, as seconds since the start of 1904.
pub fn creation_time(extras: &Extras) -> Option<u64> {
    let (_, text) = extras.tags.iter().find(|tag| tag.0 == CREATION_TIME)?;
    let mut fields = text.split(|letter: char| !letter.is_ascii_digit()).map(|field| field.parse::<u16>().ok());
    let [year, month, day, hour, minute, second] = [(); 6].map(|()| fields.next().flatten().map(u64::from));
    // Counting from March puts the leap day at the end of the year.
    let days = |year: u64, month: u64, day: u64| {
        let (year, month) = if month > 2 { (year, month - 3) } else { (year.saturating_sub(1), month + 9) };
        365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day
    };
    Some(((days(year?, month?, day?).checked_sub(days(1904, 1, 1))? * 24 + hour?) * 60 + minute?) * 60 + second?)
}
