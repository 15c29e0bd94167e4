//! Reading one video track of a Matroska file.

use std::collections::VecDeque;

use super::ebml::{Master, malformed, marked};
use super::segment::{KEY, Place, RawBlock, Segment};
use super::{CODEC, FFV1_CODEC, NANOSECONDS, VIDEO_TRACK, id, video};
use crate::container::configuration::{Configuration, MVCC};
use crate::container::demuxer::{Demuxer, KeyId, ListedPacket, Listing, MAX_PACKET_BYTES, Opened, Packet};
use crate::container::{Codec, Container, Select, TrackInfo, VideoTracks, rate};
use crate::error::{Error, ErrorKind};
use crate::file::Bytes;
use crate::picture::Seconds;

/// Matroska has no table of timestamps, so block headers are read for them, this many at a time.
const LISTED_BLOCKS: usize = 1024;
/// The bit among a block's flags that marks a frame which is decoded but not shown.
const INVISIBLE: u8 = 8;
/// The bits among a block's flags that tell how it holds several frames.
const LACING: u8 = 6;

struct Reader {
    segment: Segment,
    track: u64,
    configuration: Configuration,
    compression: Compression,
    /// How long each frame of a lace lasts.
    period: Option<Seconds>,
    /// When the last frame is shown, judging by the duration of the file.
    last_frame_time: Option<Seconds>,
    /// The rest of a lace.
    frames: VecDeque<Packet>,
    /// Where the next listing starts.
    listed_until: Place,
    /// The latest time that has been listed.
    latest_listed: Option<Seconds>,
    /// Where each listed keyframe is.
    keys: Vec<Place>,
}

/// Whether the frames of a block are needed, or only its header.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Payload {
    Read,
    Skip,
}

/// How each frame is compressed in the container.
enum Compression {
    /// These bytes have been taken from its start.
    Stripped(Vec<u8>),
    Zlib,
}

pub fn open(source: Bytes, select: Select<'_>) -> Result<Opened, Error> {
    let segment = Segment::open(source)?;
    let (header, entries) = (Master(&segment.info), Master(&segment.tracks).all(id::TRACK_ENTRY));
    let (videos, others): (Vec<_>, Vec<_>) =
        entries.partition(|entry| entry.number(id::TRACK_TYPE) == Some(VIDEO_TRACK));
    let names = videos.iter().map(|entry| String::from_utf8_lossy(entry.text(id::NAME)).into_owned());
    let tracks = VideoTracks::choose(names.collect(), select)?;
    let entry = videos[tracks.chosen];

    let private = entry.master(id::CODEC_PRIVATE).0;
    let (codec, configuration) = match entry.text(id::CODEC_ID) {
        name if name == CODEC.as_bytes() => {
            let mapping = entry
                .all(id::BLOCK_ADDITION_MAPPING)
                .find(|mapping| mapping.bytes(id::BLOCK_ADD_ID_TYPE) == Some(&MVCC));
            let configuration =
                Configuration::parse(private, mapping.and_then(|mapping| mapping.bytes(id::BLOCK_ADD_ID_EXTRA_DATA)));
            (Codec::H264, configuration.ok_or_else(|| malformed("its H.264 track has no configuration record"))?)
        }
        b"V_MPEGH/ISO/HEVC" => (Codec::Hevc, Configuration::of_hevc(private).unwrap_or_default()),
        name if name == FFV1_CODEC.as_bytes() => (Codec::Ffv1(private.into()), Configuration::default()),
        // Some versions of ffmpeg put FFV1's record behind a BITMAPINFOHEADER, which starts with the length of both.
        b"V_MS/VFW/FOURCC" if private.get(16..20) == Some(b"FFV1") => {
            let length = private.first_chunk().map_or(0, |&length| u32::from_le_bytes(length) as usize);
            (Codec::Ffv1(private.get(40..length).unwrap_or_default().into()), Configuration::default())
        }
        name => (Codec::named(name), Configuration::default()),
    };
    let period = entry.number(id::DEFAULT_DURATION).map(|nanoseconds| Seconds(nanoseconds as f64 / NANOSECONDS));
    let is_named = header.bytes(id::TITLE).is_some() || !matches!(entry.text(id::LANGUAGE), b"" | b"und");
    let info = TrackInfo {
        container: Some(Container::Matroska),
        codec,
        tracks,
        frame_rate: period.and_then(rate::of_period),
        is_own: header.text(id::WRITING_APP).starts_with(env!("CARGO_PKG_NAME").as_bytes()),
        tick: segment.tick,
        end: header.float(id::DURATION).map(|ticks| segment.tick * ticks),
        has_extras: is_named || segment.has(id::CHAPTERS) || !others.is_empty(),
        ..video::read(entry.master(id::VIDEO))
    };
    let reader = Reader {
        track: entry.number(id::TRACK_NUMBER).unwrap_or(0),
        configuration,
        compression: Compression::of(entry)?,
        period,
        last_frame_time: info.end.zip(period).map(|(end, period)| end - period),
        frames: VecDeque::new(),
        listed_until: segment.first_place(),
        latest_listed: None,
        keys: Vec::new(),
        segment,
    };
    Ok((info, Box::new(reader)))
}

impl Compression {
    fn of(entry: Master<'_>) -> Result<Self, Error> {
        const FRAMES: u64 = 1;
        let (zlib, stripping) = (0, 3);
        let encodings = Vec::from_iter(entry.master(id::CONTENT_ENCODINGS).all(id::CONTENT_ENCODING));
        let Some(encoding) = encodings.first() else { return Ok(Self::Stripped(Vec::new())) };
        if encodings.iter().any(|encoding| encoding.number(id::CONTENT_ENCODING_TYPE).unwrap_or(0) != 0) {
            return Err(Error::unsupported("its video is encrypted"));
        }
        let (compression, scope) =
            (encoding.master(id::CONTENT_COMPRESSION), encoding.number(id::CONTENT_ENCODING_SCOPE));
        match compression
            .number(id::CONTENT_COMP_ALGO)
            .or(Some(zlib))
            .filter(|_| encodings.len() == 1 && scope.unwrap_or(FRAMES) == FRAMES)
        {
            Some(method) if method == zlib => Ok(Self::Zlib),
            Some(method) if method == stripping => {
                Ok(Self::Stripped(compression.master(id::CONTENT_COMP_SETTINGS).0.to_vec()))
            }
            _ => Err(Error::unsupported(
                "its track is compressed in a rare way; rewrite it with mkvmerge --compression -1:none",
            )),
        }
    }

    fn undo(&self, frame: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Stripped(start) => Some([start, frame].concat()),
            Self::Zlib => {
                miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(frame, MAX_PACKET_BYTES as usize).ok()
            }
        }
    }
}

/// The frames of a block (RFC 9559, 10.3).
fn unlace(flags: u8, mut rest: &[u8]) -> Option<Vec<&[u8]>> {
    let (xiph, fixed) = (2, 4);
    let lacing = flags & LACING;
    let others = if lacing == 0 { 0 } else { usize::from(*rest.split_off_first()?) };
    let mut sizes: Vec<usize> = Vec::new();
    for _ in 0..others {
        sizes.push(if lacing == xiph {
            let digits = rest.split_off(..=rest.iter().position(|&digit| digit != 255)?)?;
            digits.iter().copied().map(usize::from).sum()
        } else if lacing == fixed {
            rest.len() / (others + 1)
        } else {
            // EBML lacing gives the first size, and then signed differences.
            let (value, marker) = marked(&mut rest).ok()?;
            let base = sizes.last().map_or(0, |&last| last as i64 - (marker as i64 / 2 - 1));
            usize::try_from(base + (value - marker) as i64).ok().filter(|&size| size <= rest.len())?
        });
    }
    let frames: Option<Vec<_>> = sizes.into_iter().map(|size| rest.split_off(..size)).collect();
    Some([frames?, vec![rest]].concat())
}

impl Reader {
    /// The next block of the track that is being read.
    fn own_block(&mut self, payload: Payload) -> Result<Option<RawBlock>, Error> {
        let mut follows_damage = false;
        while let Some(block) = self.segment.next_block(|track| payload == Payload::Read && track == self.track)? {
            follows_damage |= block.follows_damage;
            if block.track == self.track {
                return Ok(Some(RawBlock { follows_damage, ..block }));
            }
        }
        if follows_damage { Err(malformed("its last blocks are lost")) } else { Ok(None) }
    }
}

impl Demuxer for Reader {
    fn next(&mut self) -> Result<Option<Packet>, Error> {
        let block = match if self.frames.is_empty() { self.own_block(Payload::Read) } else { Ok(None) } {
            // No cluster follows the damage, so an empty packet marks how far the lost frames went.
            Err(error) if error.kind() == ErrorKind::Malformed && !error.is_truncation() => {
                self.segment.go_to_end()?;
                return Ok(Some(Packet { time: self.last_frame_time, follows_damage: true, ..Packet::default() }));
            }
            block => block?,
        };
        if let Some(block) = block {
            let frames = unlace(block.flags, &block.payload).ok_or_else(|| malformed("a block's lacing is wrong"))?;
            let mut room = MAX_PACKET_BYTES as usize;
            for (index, frame) in frames.into_iter().enumerate() {
                let frame = self.compression.undo(frame).filter(|frame| frame.len() <= room);
                let frame = frame.ok_or_else(|| malformed("a block cannot be unpacked"))?;
                room -= frame.len();
                let later = self.period.map(|period| block.time + Seconds(period.0 * index as f64));
                let time = if index == 0 { Some(block.time) } else { later };
                let (data, follows_damage) = (self.configuration.unpack(&frame), block.follows_damage && index == 0);
                self.frames.push_back(Packet {
                    data,
                    time,
                    is_key: block.flags & KEY != 0 && index == 0,
                    follows_damage,
                    decoding_time: None,
                });
            }
        }
        Ok(self.frames.pop_front())
    }

    fn list_packets(&mut self) -> Result<Listing, Error> {
        if !self.segment.is_file() {
            return Ok(Listing::default());
        }
        let (here, mut listing) = (self.segment.place(), Listing { is_exact: true, ..Listing::default() });
        self.segment.go_to(self.listed_until)?;
        while listing.packets.len() < LISTED_BLOCKS {
            listing.continues_at = None;
            let block = self.own_block(Payload::Skip).unwrap_or_else(|error| {
                listing.is_exact &= error.is_truncation();
                None
            });
            let Some(RawBlock { time, duration, flags, follows_damage, place, .. }) = block else { break };
            if flags & LACING != 0 {
                listing = Listing::default();
                break;
            }
            let is_key = flags & KEY != 0 || self.keys.is_empty();
            let is_new = self.latest_listed.is_none_or(|latest| latest < time);
            let is_repeat = listing.packets.last().is_some_and(|last| last.time == time);
            listing.is_exact &= !follows_damage && flags & INVISIBLE == 0 && !is_repeat && (is_new || !is_key);
            listing.packets.push(ListedPacket { time, duration, key: is_key.then_some(self.keys.len()) });
            listing.continues_at = Some(self.segment.position());
            self.keys.extend(is_key.then_some(place));
            self.latest_listed = if is_new { Some(time) } else { self.latest_listed };
        }
        self.listed_until = self.segment.place();
        self.segment.go_to(here).map(|()| listing)
    }

    fn seek(&mut self, key: KeyId) -> Result<(), Error> {
        self.configuration.has_given_sets = false;
        self.frames.clear();
        self.segment.go_to(self.keys[key])
    }
}
