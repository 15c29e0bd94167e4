//! A `trak` box of a file that is being written, with its samples grouped into chunks.

use mp4_atom::{Co64, Elst, Mdhd, Stco, Stsc, StscEntry, Tkhd};

use super::boxes::{Boxes, encode, wrap};
use super::samples::{self, Sample};
use crate::error::Error;
use crate::picture::Seconds;

/// The timescale of the movie, in which edit lists are given. A file whose tracks are copied must have the same.
pub const MOVIE_TIMESCALE: u32 = 1000;
/// Tracks are interleaved in chunks of this duration, so that a player reads the file front to back.
const CHUNK_DURATION: Seconds = Seconds(0.5);

/// Samples that lie together in the new file.
pub struct Chunk {
    /// The decoding time of the first sample.
    pub time: Seconds,
    /// The position and length of each run of the chunk's bytes in the file that they are copied from.
    pub extents: Vec<(u64, u64)>,
    count: u32,
    entry: u16,
    /// The position in the new file, counted from the first sample.
    pub position: u64,
}

pub struct Trak {
    header: Tkhd,
    /// The content of the box, without its header and its chunk tables.
    content: Vec<u8>,
    pub chunks: Vec<Chunk>,
}

impl Trak {
    pub fn new(header: Tkhd, content: Vec<u8>, samples: impl Iterator<Item = Sample>, timescale: u32) -> Self {
        let mut chunks: Vec<Chunk> = Vec::new();
        for Sample { position, size, decoded, entry, .. } in samples {
            let time = Seconds(decoded as f64 / f64::from(timescale.max(1)));
            let chunk = match chunks.last_mut() {
                Some(open) if open.entry == entry && time - open.time < CHUNK_DURATION => open,
                _ => chunks.push_mut(Chunk { time, extents: Vec::new(), count: 0, entry, position: 0 }),
            };
            chunk.count += 1;
            match chunk.extents.last_mut() {
                Some((start, length)) if *start + *length == position => *length += u64::from(size),
                _ => chunk.extents.push((position, size.into())),
            }
        }
        Self { header, content, chunks }
    }

    /// Copies a track of another file. Its edit list is cut at `end`, in the movie's ticks.
    pub fn copy_of(trak: Boxes<'_>, end: u64) -> Result<Self, Error> {
        let timescale = trak.within(&[b"mdia"]).required::<Mdhd>()?.timescale;
        let samples = samples::listed(trak.within(&[b"mdia", b"minf", b"stbl"]))?;
        let tables = |stbl: Boxes<'_>| stbl.without(&[b"stsc", b"stco", b"co64"]);
        let content = Boxes(&trak.without(&[b"tkhd", b"edts"])).rewritten(&[b"mdia", b"minf", b"stbl"], &tables);
        let header: Tkhd = trak.required()?;
        let (mut edits, mut left) = (trak.within(&[b"edts"]).required::<Elst>()?, end);
        for edit in &mut edits.entries {
            edit.segment_duration = edit.segment_duration.min(left);
            left -= edit.segment_duration;
        }
        let content = [wrap(b"edts", &[encode(&edits)]), content].concat();
        Ok(Self::new(Tkhd { duration: header.duration.min(end), ..header }, content, samples, timescale))
    }

    /// The track's duration in the movie's ticks.
    pub fn duration(&self) -> u64 {
        self.header.duration
    }

    /// The box, for a file whose samples begin at `start`. Positions take 64 bits if the file `is_large`.
    pub fn write(&self, track_id: u32, start: u64, is_large: bool) -> Vec<u8> {
        let run = |(chunk, first_chunk): (&Chunk, u32)| StscEntry {
            first_chunk,
            samples_per_chunk: chunk.count,
            sample_description_index: chunk.entry.into(),
        };
        let mut runs = Vec::from_iter(self.chunks.iter().zip(1..).map(run));
        runs.dedup_by_key(|run| (run.samples_per_chunk, run.sample_description_index));
        let positions = self.chunks.iter().map(|chunk| start + chunk.position);
        let positions = match is_large {
            true => encode(&Co64 { entries: positions.collect() }),
            false => encode(&Stco { entries: positions.map(|position| position as u32).collect() }),
        };
        let runs = encode(&Stsc { entries: runs });
        let content =
            Boxes(&self.content).rewritten(&[b"mdia", b"minf", b"stbl"], &|stbl| [stbl.0, &runs, &positions].concat());
        wrap(b"trak", &[encode(&Tkhd { track_id, ..self.header.clone() }), content])
    }
}
