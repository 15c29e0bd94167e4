//! The `trak` boxes of a file that is being written: those of our video, and those that are copied from another file.

use mp4_atom::{Co64, Ctts, CttsEntry, Elst, ElstEntry, FixedPoint, FourCC, Hdlr, Mdhd, Stco, Stsc, StscEntry, Stss};
use mp4_atom::{Stsz, StszSamples, Stts, SttsEntry, Tkhd, Vmhd};

use super::boxes::{Boxes, encode, wrap};
use super::entry::{self, VERSION_0};
use super::samples::{self, Sample};
use crate::container::extras::DEPTH_NAME;
use crate::container::headers::TrackLayout;
use crate::container::{Extras, Track};
use crate::error::Error;
use crate::picture::{FrameRate, Seconds};

/// Ticks in a second of the movie's clock, on which edit lists are given. The file of other tracks must have the same.
pub const MOVIE_TIMESCALE: u32 = 1000;
/// Tracks take turns in runs of this length, so that a player reads the file front to back.
const CHUNK_LENGTH: Seconds = Seconds(0.5);
/// The ticks in a second of a track whose rate has no fraction of small numbers.
const FINE_TIMESCALE: u32 = 1_000_000;

/// Samples that lie together in the new file.
pub struct Chunk {
    pub time: Seconds,
    /// Position and length of each run of its bytes where they lie now.
    pub extents: Vec<(u64, u64)>,
    count: u32,
    entry: u16,
    /// Among the new file's data.
    pub position: u64,
}

pub struct Trak {
    /// Without its header and its tables of chunks.
    content: Vec<u8>,
    header: Tkhd,
    pub chunks: Vec<Chunk>,
}

/// A frame of video in the spool.
pub struct Spooled {
    pub position: u64,
    pub size: u32,
    /// Its place in display order.
    pub frame: u64,
    pub is_key: bool,
}

impl Trak {
    /// Takes over a track of another file, and hides what it has after `end` in the movie's ticks.
    pub fn copy_of(trak: Boxes<'_>, end: u64) -> Result<Self, Error> {
        let timescale = trak.within(&[b"mdia"]).required::<Mdhd>()?.timescale;
        let chunks = chunks(samples::listed(trak.within(&[b"mdia", b"minf", b"stbl"]))?, timescale);
        let tables = |stbl: Boxes<'_>| stbl.without(&[b"stsc", b"stco", b"co64"]);
        let content = Boxes(&trak.without(&[b"tkhd", b"edts"])).rewritten(&[b"mdia", b"minf", b"stbl"], &tables);
        let (header, mut edits, mut left): (Tkhd, Elst, _) =
            (trak.required()?, trak.within(&[b"edts"]).required()?, end);
        for edit in &mut edits.entries {
            edit.segment_duration = edit.segment_duration.min(left);
            left -= edit.segment_duration;
        }
        let content = [wrap(b"edts", &[encode(&edits)]), content].concat();
        Ok(Self { content, header: Tkhd { duration: header.duration.min(end), ..header }, chunks })
    }

    /// The track of `frames`, which are in decoding order and make instants at `rate`.
    pub fn of_video(track: Track, layout: &TrackLayout, frames: &[Spooled], rate: FrameRate, extras: &Extras) -> Self {
        let count = layout.headers.pictures_per_frame();
        let exact = rate
            .numerator()
            .checked_mul(count)
            .filter(|&ticks| ticks <= FINE_TIMESCALE && rate.denominator() <= FINE_TIMESCALE);
        let timescale = exact.map_or(FINE_TIMESCALE, |ticks| ticks * MOVIE_TIMESCALE.div_ceil(ticks));
        let ticks = |frame: u64| Seconds::of_frames(frame, rate).in_ticks(f64::from(timescale) / f64::from(count));
        // No frame may be shown before it is decoded. The edit list takes that delay out again.
        let lag = frames
            .iter()
            .zip(0u64..)
            .map(|(own, turn)| ticks(turn).saturating_sub(ticks(own.frame)))
            .max()
            .unwrap_or(0);
        let sample = |(&Spooled { position, size, frame, is_key }, turn): (&Spooled, u64)| {
            let (decoded, delay) = (ticks(turn), (ticks(frame) + lag - ticks(turn)).min(i32::MAX as u64) as i32);
            Sample { position, size, decoded, duration: (ticks(turn + 1) - decoded) as u32, delay, is_key, entry: 1 }
        };
        let samples = Vec::from_iter(frames.iter().zip(0..).map(sample));

        let (is_views, none, duration) = (track == Track::Views, Extras::default(), ticks(frames.len() as u64));
        let edit = |segment_duration, media_time| ElstEntry {
            segment_duration,
            media_time,
            media_rate: FixedPoint::new(1, 0),
        };
        let length = (duration * u64::from(MOVIE_TIMESCALE)).div_ceil(timescale.into());
        let wait = extras.lead.in_ticks(MOVIE_TIMESCALE.into());
        let edits = Elst {
            entries: (wait > 0).then(|| edit(wait, None)).into_iter().chain([edit(length, Some(lag))]).collect(),
        };
        let extras = if is_views { extras } else { &none };
        let [stsd, others] = entry::write(layout, extras);
        let in_this_file = wrap(
            b"dinf",
            &[wrap(b"dref", &[&VERSION_0[..], &1u32.to_be_bytes(), &wrap(b"url ", &[1u32.to_be_bytes()])])],
        );
        let mdia = [
            encode(&Mdhd { timescale, duration, language: extras.language().into(), ..Mdhd::default() }),
            encode(&Hdlr { handler: FourCC::new(b"vide"), name: if is_views { "" } else { DEPTH_NAME }.into() }),
            wrap(b"minf", &[encode(&Vmhd::default()), in_this_file, wrap(b"stbl", &[stsd, tables(&samples)])]),
        ];
        let (size, (across, down)) = (layout.format.size, layout.format.sample_aspect.unwrap_or((1, 1)));
        let width = (size.width * usize::from(across) / usize::from(down)).min(u16::MAX.into());
        let [width, height] = [width, size.height].map(|side| FixedPoint::new(side as u16, 0));
        Self {
            content: [wrap(b"edts", &[encode(&edits)]), wrap(b"mdia", &mdia), others].concat(),
            header: Tkhd {
                duration: wait + length,
                enabled: is_views,
                in_movie: true,
                width,
                height,
                ..Tkhd::default()
            },
            chunks: chunks(samples.into_iter(), timescale),
        }
    }

    /// In the movie's ticks.
    pub fn duration(&self) -> u64 {
        self.header.duration
    }

    /// The box, for data that start at `start` in the file. Positions take 64 bits if the file `is_large`.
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

/// The tables of durations, delays, key frames and sizes.
fn tables(samples: &[Sample]) -> Vec<u8> {
    let durations = samples.chunk_by(|a, b| a.duration == b.duration);
    let durations = durations.map(|run| SttsEntry { sample_count: run.len() as u32, sample_delta: run[0].duration });
    let delays = samples.chunk_by(|a, b| a.delay == b.delay);
    let delays = delays.map(|run| CttsEntry { sample_count: run.len() as u32, sample_offset: run[0].delay.into() });
    let keys = samples.iter().zip(1..).filter_map(|(sample, number)| sample.is_key.then_some(number));
    let sizes = StszSamples::Different { sizes: samples.iter().map(|sample| sample.size).collect() };
    let tables = [
        encode(&Stts { entries: durations.collect() }),
        encode(&Ctts { entries: delays.collect() }),
        encode(&Stss { entries: keys.collect() }),
        encode(&Stsz { samples: sizes }),
    ];
    tables.concat()
}

fn chunks(samples: impl Iterator<Item = Sample>, timescale: u32) -> Vec<Chunk> {
    let mut chunks: Vec<Chunk> = Vec::new();
    for Sample { position, size, decoded, entry, .. } in samples {
        let time = Seconds(decoded as f64 / f64::from(timescale.max(1)));
        let chunk = match chunks.last_mut() {
            Some(open) if open.entry == entry && time - open.time < CHUNK_LENGTH => open,
            _ => chunks.push_mut(Chunk { time, extents: Vec::new(), count: 0, entry, position: 0 }),
        };
        chunk.count += 1;
        match chunk.extents.last_mut() {
            Some((start, length)) if *start + *length == position => *length += u64::from(size),
            _ => chunk.extents.push((position, size.into())),
        }
    }
    chunks
}
