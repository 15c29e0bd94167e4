//! Walking through a Matroska file: its headers, then the blocks of all tracks.

use std::collections::HashMap;

use super::ebml::{Master, cut_off, header, malformed, marked};
use super::{NANOSECONDS, id};
use crate::container::access_unit::big_endian;
use crate::container::demuxer::MAX_PACKET_BYTES;
use crate::error::{Error, ErrorKind};
use crate::file::Bytes;
use crate::picture::Seconds;

/// The largest list of tracks, and of anything else that comes before the clusters.
const MAX_HEADER_BYTES: u64 = 4 << 20;
/// The largest index, and the most bytes of attachments.
const MAX_LIST_BYTES: u64 = 256 << 20;
/// The bit among a simple block's flags that marks a key frame.
pub const KEY: u8 = 0x80;

/// A block of any track.
pub struct RawBlock {
    pub track: u64,
    pub time: Seconds,
    /// Subtitles state one, and frames whose own is unusual.
    pub duration: Option<Seconds>,
    /// With [`KEY`] also for a block in a group.
    pub flags: u8,
    /// Its frames and their lacing. Empty unless it was asked for.
    pub payload: Vec<u8>,
    /// What else its group holds, if it is in one.
    pub group: Option<Vec<(u32, Vec<u8>)>>,
    /// Whether damage has been passed over to get to it.
    pub follows_damage: bool,
    /// From here [`Segment::next_block`] gives it again.
    pub place: Place,
}

/// A position in the file, and the time and the end of the cluster that it lies in.
#[derive(Clone, Copy)]
pub struct Place(u64, u64, Option<u64>);

pub struct Segment {
    source: Bytes,
    /// Where the segment's content starts: positions in the file count from there.
    start: u64,
    /// Of the top-level elements that are known.
    positions: HashMap<u32, u64>,
    pub info: Vec<u8>,
    pub tracks: Vec<u8>,
    /// The length of a unit of time.
    pub tick: Seconds,
    cluster_time: u64,
    /// Where the last cluster ends, if that is known.
    cluster_end: Option<u64>,
}

impl Segment {
    /// Reads the headers, and stops at the first cluster.
    pub fn open(source: Bytes) -> Result<Self, Error> {
        let (positions, info, tracks) = Default::default();
        let mut segment =
            Self { source, start: 0, positions, info, tracks, tick: Seconds::ZERO, cluster_time: 0, cluster_end: None };
        segment.read_headers()?;
        if segment.tracks.is_empty() {
            return Err(malformed("it lists no tracks"));
        }
        let scale = Master(&segment.info).number(id::TIMESTAMP_SCALE).unwrap_or(1_000_000);
        segment.tick = Seconds(scale as f64 / NANOSECONDS);
        Ok(segment)
    }

    /// Tracks may follow the clusters. A file is then searched for them, which a pipe does not allow.
    fn read_headers(&mut self) -> Result<(), Error> {
        loop {
            let position = self.source.position();
            let is_complete = !self.tracks.is_empty() && (!self.info.is_empty() || !self.has(id::INFO));
            if (is_complete || !self.is_file()) && self.source.peek(4)? == id::CLUSTER.to_be_bytes() {
                self.positions.entry(id::CLUSTER).or_insert(position);
                break;
            }
            let Some((id, size)) = header(&mut self.source)? else { break };
            match id {
                id::SEGMENT => self.start = self.source.position(),
                id::TRACKS => self.tracks = self.content(size, MAX_HEADER_BYTES)?,
                id::INFO => self.info = self.content(size, MAX_HEADER_BYTES)?,
                id::SEEK_HEAD => self.read_seek_head(size)?,
                id::CLUSTER if size.is_none() => {}
                _ => self.skip(size)?,
            }
            if [id::CLUSTER, id::CUES, id::CHAPTERS, id::ATTACHMENTS].contains(&id) {
                self.positions.entry(id).or_insert(position);
            }
        }
        self.go_to(self.first_place())
    }

    fn read_seek_head(&mut self, size: Option<u64>) -> Result<(), Error> {
        for seek in Master(&self.content(size, MAX_HEADER_BYTES)?).all(id::SEEK) {
            if let (Some(id), Some(position)) = (seek.number(id::SEEK_ID), seek.number(id::SEEK_POSITION))
                && id != u64::from(id::CLUSTER)
            {
                self.positions.insert(id as u32, self.start.saturating_add(position));
            }
        }
        Ok(())
    }

    pub fn is_file(&self) -> bool {
        self.source.is_file()
    }

    /// Whether the file is known to have the top-level element `id`.
    pub fn has(&self, id: u32) -> bool {
        self.positions.contains_key(&id)
    }

    /// The content of the top-level element `id` of a file; empty if it is missing or damaged.
    pub fn list(&mut self, id: u32) -> Result<Vec<u8>, Error> {
        let (Some(&position), place) = (self.positions.get(&id), self.place()) else { return Ok(Vec::new()) };
        self.source.go_to(position)?;
        let content = match header(&mut self.source) {
            Ok(Some((found, size))) if found == id => self.content(size, MAX_LIST_BYTES).unwrap_or_default(),
            _ => Vec::new(),
        };
        self.go_to(place).map(|()| content)
    }

    pub fn place(&self) -> Place {
        Place(self.source.position(), self.cluster_time, self.cluster_end)
    }

    /// The place of the first cluster.
    pub fn first_place(&self) -> Place {
        Place(self.positions.get(&id::CLUSTER).copied().unwrap_or(self.source.position()), 0, None)
    }

    pub fn position(&self) -> u64 {
        self.source.position()
    }

    pub fn go_to(&mut self, Place(position, cluster_time, cluster_end): Place) -> Result<(), Error> {
        (self.cluster_time, self.cluster_end) = (cluster_time, cluster_end);
        Ok(self.source.go_to(position)?)
    }

    pub fn go_to_end(&mut self) -> Result<(), Error> {
        Ok(self.source.go_to(u64::MAX)?)
    }

    /// The next block, with its payload if its track `is_wanted`. Damage costs the rest of its cluster.
    pub fn next_block(&mut self, is_wanted: impl Fn(u64) -> bool) -> Result<Option<RawBlock>, Error> {
        let mut follows_damage = false;
        loop {
            match self.next_undamaged(&is_wanted) {
                Err(error)
                    if error.kind() == ErrorKind::Malformed && !error.is_truncation() && self.find_cluster()? =>
                {
                    follows_damage = true
                }
                block => return Ok(block?.map(|block| RawBlock { follows_damage, ..block })),
            }
        }
    }

    fn next_undamaged(&mut self, is_wanted: impl Fn(u64) -> bool) -> Result<Option<RawBlock>, Error> {
        loop {
            let place = self.place();
            let Some((id, size)) = header(&mut self.source)? else { return Ok(None) };
            let end = size.map(|size| self.source.position().saturating_add(size));
            // A top-level element ends a cluster whatever its size says.
            let cluster_end =
                self.cluster_end.filter(|&cluster_end| place.0 < cluster_end && !id::TOP_LEVEL.contains(&id));
            if cluster_end
                .is_some_and(|cluster_end| !id::IN_CLUSTER.contains(&id) || end.is_none_or(|end| end > cluster_end))
            {
                return Err(malformed("a cluster holds what does not fit into it"));
            }
            match id {
                // Live streams give no size, so clusters are walked into and never out of.
                id::CLUSTER => self.cluster_end = end,
                id::TIMESTAMP => self.cluster_time = big_endian(&self.content(size, 8)?),
                id::SIMPLE_BLOCK => return self.simple_block(size, place, is_wanted).map(Some),
                id::BLOCK_GROUP => return self.group(size, place).map(Some),
                id::EBML => {
                    let advice = "join .264 pieces with cat, and .mkv pieces with mkvmerge";
                    return Err(Error::unsupported(format!("holds a second Matroska file; {advice}")));
                }
                _ => self.skip(size)?,
            }
        }
    }

    /// Moves on to the next id of a cluster. False if there is none.
    fn find_cluster(&mut self) -> Result<bool, Error> {
        const STRIDE: usize = 1 << 12;
        let wanted = id::CLUSTER.to_be_bytes();
        self.cluster_end = None;
        loop {
            let ahead = self.source.peek(STRIDE + wanted.len() - 1)?;
            let found = ahead.windows(wanted.len()).position(|bytes| bytes == wanted);
            self.source.skip(found.unwrap_or(STRIDE))?;
            if found.is_some() || ahead.len() < STRIDE {
                return Ok(found.is_some());
            }
        }
    }

    fn simple_block(
        &mut self,
        size: Option<u64>,
        place: Place,
        is_wanted: impl Fn(u64) -> bool,
    ) -> Result<RawBlock, Error> {
        let start = self.source.position();
        let mut block = block_header(&mut self.source, place, self.tick)?;
        let rest = size.and_then(|size| size.checked_sub(self.source.position() - start));
        match is_wanted(block.track) {
            true => block.payload = self.content(rest, MAX_PACKET_BYTES)?,
            false => self.skip(rest)?,
        }
        Ok(block)
    }

    fn group(&mut self, size: Option<u64>, place: Place) -> Result<RawBlock, Error> {
        let content = self.content(size, MAX_PACKET_BYTES)?;
        let (group, no_block) = (Master(&content), || malformed("a block group has no block"));
        let mut rest = group.bytes(id::BLOCK).ok_or_else(no_block)?;
        let block = block_header(&mut rest, place, self.tick).map_err(|_| no_block())?;
        let key = if group.bytes(id::REFERENCE_BLOCK).is_none() { KEY } else { 0 };
        let others = group
            .children()
            .filter(|child| ![id::BLOCK, id::BLOCK_DURATION].contains(&child.0))
            .map(|(id, content)| (id, content.to_vec()));
        Ok(RawBlock {
            flags: block.flags & !KEY | key,
            payload: rest.to_vec(),
            group: Some(others.collect()),
            duration: group.number(id::BLOCK_DURATION).map(|ticks| Seconds(ticks as f64 * self.tick.0)),
            ..block
        })
    }

    fn skip(&mut self, size: Option<u64>) -> Result<(), Error> {
        let end = self.source.position().saturating_add(known(size)?);
        self.source.go_to(end)?;
        if self.source.position() < end { Err(cut_off()) } else { Ok(()) }
    }

    fn content(&mut self, size: Option<u64>, limit: u64) -> Result<Vec<u8>, Error> {
        let size = known(size)?;
        if size > limit {
            return Err(Error::unsupported(format!("has a Matroska element of {size} bytes; the limit is {limit}")));
        }
        Some(self.source.up_to(size)?).filter(|content| content.len() as u64 == size).ok_or_else(cut_off)
    }
}

fn known(size: Option<u64>) -> Result<u64, Error> {
    size.ok_or_else(|| malformed("an element has no size"))
}

fn block_header(source: &mut impl std::io::BufRead, place: Place, tick: Seconds) -> Result<RawBlock, Error> {
    let ((track, marker), mut fields) = (marked(source)?, [0; 3]);
    source.read_exact(&mut fields).map_err(|_| cut_off())?;
    let ticks = place.1 as f64 + f64::from(i16::from_be_bytes([fields[0], fields[1]]));
    Ok(RawBlock {
        track: track - marker,
        time: Seconds(ticks * tick.0),
        flags: fields[2],
        payload: Vec::new(),
        group: None,
        follows_damage: false,
        duration: None,
        place,
    })
}
