//! Reading one H.264 track of a Matroska file back as Annex B, front to back and without seeking.

use std::io::{self, BufRead, BufReader, Read};

use super::{CODEC, DEPTH_NAME, MVCC, Track, id};
use crate::io::Problem;
use crate::io::access_unit::{START_CODE, nal_type};

/// The largest list of tracks that we read.
const MAX_TRACKS_BYTES: u64 = 4 << 20;
/// The largest block: above the 125 MB of the largest coded picture buffer that any level has.
const MAX_BLOCK_BYTES: u64 = 256 << 20;

/// Gives the access units of one track.
pub struct MatroskaReader<R> {
    source: Elements<BufReader<R>>,
    entry: Entry,
    has_depth: bool,
}

#[derive(Default)]
struct Entry {
    number: u64,
    /// Bytes in the length before each NAL unit.
    length_bytes: usize,
    /// Those of the track's header, until the first block is read.
    parameter_sets: Vec<Vec<u8>>,
    codec: String,
    is_depth: bool,
    is_encoded: bool,
}

impl<R: Read> MatroskaReader<R> {
    /// Reads up to the list of tracks. A file with one H.264 track gives that, whichever `track` is asked for.
    pub fn open(source: R, track: Track) -> Result<Self, Problem> {
        let mut source = Elements(BufReader::with_capacity(1 << 16, source));
        let tracks = loop {
            match source.header()? {
                Some((id::SEGMENT, _)) => {}
                Some((id::TRACKS, size)) => break source.content(size, MAX_TRACKS_BYTES)?,
                Some((id::CLUSTER, _)) | None => return Err(malformed("it lists no tracks before its pictures")),
                Some((_, size)) => source.skip(size)?,
            }
        };
        let entries = children(&tracks)?.into_iter().filter(|child| child.0 == id::TRACK_ENTRY);
        let mut entries = entries.map(|(_, content)| Entry::parse(&content)).collect::<Result<Vec<_>, _>>()?;
        let position = |depth: bool| entries.iter().position(|entry| entry.codec == CODEC && entry.is_depth == depth);
        // A depth track that was taken out on its own is a video like any other.
        let (texture, depth) = (position(false).or(position(true)), position(false).and(position(true)));
        let Some(texture) = texture else {
            let codecs = Vec::from_iter(
                entries.iter().take(8).map(|entry| format!("{:.40}", entry.codec.escape_debug().to_string())),
            );
            return Err(Problem::Unsupported(format!("has no H.264 track (it has: {})", codecs.join(", "))));
        };
        let entry = entries.swap_remove(depth.filter(|_| track == Track::Depth).unwrap_or(texture));
        if entry.is_encoded {
            let advice = "rewrite it with mkvmerge --compression -1:none";
            return Err(Problem::Unsupported(format!("its track is compressed or encrypted; {advice}")));
        }
        if entry.length_bytes == 0 {
            return Err(malformed("its H.264 track has no configuration record"));
        }
        Ok(Self { source, entry, has_depth: depth.is_some() })
    }

    /// Whether the file has a depth track.
    pub fn has_depth(&self) -> bool {
        self.has_depth
    }

    /// The next block as NAL units with start codes; `None` after the last.
    pub fn next_block(&mut self) -> Result<Option<Vec<u8>>, Problem> {
        loop {
            match self.source.header()? {
                None => return Ok(None),
                // Walking into these, and never out, makes their sizes irrelevant: live streams give none.
                Some((id::CLUSTER | id::BLOCK_GROUP, _)) => {}
                Some((id::SIMPLE_BLOCK | id::BLOCK, size)) => {
                    let block = self.source.content(size, MAX_BLOCK_BYTES)?;
                    let mut rest = Elements(&block[..]);
                    if rest.size()? == Some(self.entry.number) {
                        return self.entry.unpack(rest.0).map(Some);
                    }
                }
                Some((id::EBML, _)) => {
                    let advice = "join .264 pieces with cat, and .mkv pieces with mkvmerge";
                    return Err(Problem::Unsupported(format!("holds a second Matroska file; {advice}")));
                }
                Some((_, size)) => self.source.skip(size)?,
            }
        }
    }
}

impl Entry {
    fn parse(content: &[u8]) -> Result<Self, Problem> {
        let (mut entry, mut private, mut mapped) = (Self::default(), Vec::new(), None);
        let text = |content: &[u8]| String::from_utf8_lossy(content).trim_end_matches('\0').to_owned();
        for (id, content) in children(content)? {
            match id {
                id::TRACK_NUMBER => entry.number = big_endian(&content),
                id::CODEC_ID => entry.codec = text(&content),
                id::NAME => entry.is_depth = text(&content) == DEPTH_NAME,
                id::CODEC_PRIVATE => private = content,
                id::CONTENT_ENCODINGS => entry.is_encoded = true,
                id::BLOCK_ADDITION_MAPPING => {
                    let fields = children(&content)?;
                    if fields.contains(&(id::BLOCK_ADD_ID_TYPE, MVCC.into())) {
                        mapped = fields.into_iter().find(|field| field.0 == id::BLOCK_ADD_ID_EXTRA_DATA);
                    }
                }
                _ => {}
            }
        }
        if let Some((sets, rest)) = parameter_sets(&private).filter(|_| entry.codec == CODEC) {
            let appended = rest.windows(4).position(|name| name == MVCC).map(|at| &rest[at + 4..]);
            let mvc = appended.or(mapped.as_ref().map(|field| &field.1[..])).and_then(parameter_sets);
            entry.parameter_sets = [sets, mvc.unwrap_or_default().0].concat();
            entry.length_bytes = usize::from(private[4] & 3) + 1;
        }
        Ok(entry)
    }

    /// `block` starts after the track's number.
    fn unpack(&mut self, block: &[u8]) -> Result<Vec<u8>, Problem> {
        let damaged = || malformed("a NAL unit is longer than its block");
        let (&[_, _, flags], mut rest) = block.split_first_chunk().ok_or_else(damaged)?;
        if flags & 6 != 0 {
            return Err(Problem::Unsupported("its video is laced; rewrite it with mkvmerge --disable-lacing".into()));
        }
        let mut units = Vec::new();
        while !rest.is_empty() {
            let length = big_endian(rest.split_off(..self.length_bytes).ok_or_else(damaged)?);
            units.extend(Some(rest.split_off(..length as usize).ok_or_else(damaged)?).filter(|unit| !unit.is_empty()));
        }
        let mut sets = std::mem::take(&mut self.parameter_sets);
        if sets.iter().all(|set| units.iter().take(64).any(|unit| nal_type(unit) == nal_type(set))) {
            sets.clear();
        }
        let mut stream = Vec::with_capacity(block.len());
        for unit in sets.iter().map(Vec::as_slice).chain(units) {
            stream.extend_from_slice(&START_CODE);
            stream.extend_from_slice(unit);
        }
        Ok(stream)
    }
}

/// The parameter sets of an AVC or MVC decoder configuration record, and what follows them.
fn parameter_sets(record: &[u8]) -> Option<(Vec<Vec<u8>>, &[u8])> {
    let (mut rest, mut sets) = (record.get(5..)?, Vec::new());
    for mask in [0x1f, 0xff] {
        for _ in 0..rest.split_off_first()? & mask {
            let length = big_endian(rest.split_off(..2)?);
            sets.push(rest.split_off(..length as usize)?.to_vec());
        }
    }
    Some((sets, rest))
}

fn children(content: &[u8]) -> Result<Vec<(u32, Vec<u8>)>, Problem> {
    let (mut elements, mut children) = (Elements(content), Vec::new());
    while let Some((id, size)) = elements.header()? {
        children.push((id, elements.content(size, MAX_TRACKS_BYTES)?));
    }
    Ok(children)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn malformed(why: &str) -> Problem {
    Problem::Malformed(format!("is damaged Matroska: {why}"))
}

fn cut_off() -> Problem {
    io::Error::new(io::ErrorKind::UnexpectedEof, "is cut off inside a Matroska element").into()
}

/// EBML (RFC 8794): an id, a size and the content, again and again. A size of `None` is unknown.
struct Elements<R>(R);

impl<R: BufRead> Elements<R> {
    fn header(&mut self) -> Result<Option<(u32, Option<u64>)>, Problem> {
        if self.0.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let id = u32::try_from(self.marked()?.0).map_err(|_| malformed("an element's id is too long"))?;
        Ok(Some((id, self.size()?)))
    }

    /// An integer whose first set bit tells its length, with that bit and the bit's own value.
    fn marked(&mut self) -> Result<(u64, u64), Problem> {
        let (first, mut bytes) = (*self.0.fill_buf()?.first().ok_or_else(cut_off)?, [0; 8]);
        let bytes =
            bytes.get_mut(..=first.leading_zeros() as usize).ok_or_else(|| malformed("a number is too long"))?;
        self.0
            .read_exact(bytes)
            .map_err(|error| if error.kind() == io::ErrorKind::UnexpectedEof { cut_off() } else { error.into() })?;
        Ok((big_endian(bytes), 1 << (7 * bytes.len())))
    }

    fn size(&mut self) -> Result<Option<u64>, Problem> {
        let (value, marker) = self.marked()?;
        Ok(Some(value - marker).filter(|&size| size != marker - 1))
    }

    fn copy(&mut self, size: Option<u64>, sink: &mut impl io::Write) -> Result<(), Problem> {
        let size = size.ok_or_else(|| malformed("an element has no size"))?;
        if io::copy(&mut (&mut self.0).take(size), sink)? < size { Err(cut_off()) } else { Ok(()) }
    }

    fn skip(&mut self, size: Option<u64>) -> Result<(), Problem> {
        self.copy(size, &mut io::sink())
    }

    /// Memory grows with the bytes that come, not with the size that is claimed.
    fn content(&mut self, size: Option<u64>, limit: u64) -> Result<Vec<u8>, Problem> {
        if let Some(size) = size.filter(|&size| size > limit) {
            return Err(Problem::Unsupported(format!("has a Matroska element of {size} bytes; the limit is {limit}")));
        }
        let mut content = Vec::new();
        self.copy(size, &mut content).map(|()| content)
    }
}
