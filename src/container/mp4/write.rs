//! Writing MP4. While frames arrive, the file is fragmented, so that it is playable at any time. At the end it is
//! rewritten as an ordinary file, with the copied tracks and with its index at the front.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use mp4_atom::{FixedPoint, Mfhd, Mvhd, Trex};

use super::boxes::{Boxes, encode, find_in_file, malformed, wrap};
use super::metadata;
use super::track::{MOVIE_TIMESCALE, Trak};
use super::video::VideoTrack;
use crate::container::{Batch, Chapter, CodedFrame, Extras};
use crate::error::Error;
use crate::file::{Bytes, OutputFile};
use crate::picture::{FrameRate, Seconds};
use crate::warning::Warnings;

/// The most chapters that a `chpl` box holds, and the most bytes in a chapter's title.
const MAX_CHAPTERS: usize = 255;

/// Muxes coded frames and copied tracks into an MP4 file.
pub struct Mp4Writer {
    /// The output.
    pub file: OutputFile,
    /// The copied tracks, the chapters and the tags.
    pub extras: Extras,
    /// Holds the fragments if the output is a pipe, which gets only the finished file.
    spool: Option<File>,
    rate: FrameRate,
    /// The views, and then any tracks of depth. It is empty until the first batch.
    tracks: Vec<VideoTrack>,
    fragments: u32,
    /// The length of the fragmented file.
    length: u64,
}

impl Mp4Writer {
    /// Starts a file with the nominal frame `rate`.
    pub fn new(file: OutputFile, rate: FrameRate, extras: Extras) -> Result<Self, Error> {
        let spool = file.partial_path().is_none().then(tempfile::tempfile).transpose()?;
        Ok(Self { file, extras, spool, rate, tracks: Vec::new(), fragments: 0, length: 0 })
    }

    /// Writes `batch` as one fragment.
    pub fn write(&mut self, batch: &Batch) -> Result<(), Error> {
        if self.tracks.is_empty() {
            self.tracks = batch
                .tracks()?
                .into_iter()
                .zip(1..)
                .map(|(content, id)| VideoTrack::new(id, content, self.rate))
                .collect();
        }
        let period = Seconds::of_frames(1, self.rate);
        let samples = Vec::from_iter(self.tracks.iter().map(|track| track.content.samples(batch, period)));
        self.fragments += 1;
        // The offsets in the `moof` box depend on its own length.
        let moof_bytes = self.moof(&samples, 0).len() as u64;
        let moof = self.moof(&samples, moof_bytes + 8);
        if self.length == 0 {
            let traks = Vec::from_iter(self.tracks.iter().map(|track| track.empty_trak(&self.extras)));
            let trex = |track_id| encode(&Trex { track_id, default_sample_description_index: 1, ..Trex::default() });
            let mvex = wrap(b"mvex", &Vec::from_iter((1..=traks.len() as u32).map(trex)));
            self.append(&header(b"iso6", &traks, &self.extras, &mvex, 0, false))?;
        }
        self.append(&moof)?;
        self.append(&mdat_header(samples.iter().map(|samples| bytes_in(samples)).sum(), false))?;
        for (track, samples) in samples.iter().enumerate() {
            self.tracks[track].add(samples, self.length);
            samples.iter().try_for_each(|sample| self.append(&sample.data))?;
        }
        self.file.checkpoint()
    }

    /// The `moof` box for each track's `samples`, whose data start `offset` bytes after its own start.
    fn moof(&mut self, samples: &[Vec<CodedFrame>], mut offset: u64) -> Vec<u8> {
        let mut parts = vec![encode(&Mfhd { sequence_number: self.fragments })];
        for (track, samples) in self.tracks.iter_mut().zip(samples).filter(|(_, samples)| !samples.is_empty()) {
            parts.push(track.traf(samples, offset));
            offset += bytes_in(samples);
        }
        wrap(b"moof", &parts)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length += bytes.len() as u64;
        self.spool.as_mut().map_or_else(|| self.file.write_all(bytes), |spool| spool.write_all(bytes))
    }

    /// The duration of the video so far.
    pub fn duration(&self) -> Seconds {
        self.tracks.first().map_or(Seconds::ZERO, |views| views.end)
    }

    /// Rewrites the file in its final form. If the video `ends_early`, no copied track outlasts it.
    pub fn finish(&mut self, ends_early: bool, warnings: &Warnings) -> Result<(), Error> {
        let mut fragments = match self.spool.take() {
            Some(spool) => spool,
            None => File::open(self.file.partial_path().expect("only a pipe has a spool"))?,
        };
        fragments.rewind()?;
        let mut sources = vec![Bytes::file(fragments, self.length)];
        let mut traks = Vec::from_iter(self.tracks.iter().map(|track| track.full_trak(&self.extras)));
        if let Some(file) = self.extras.tracks.take() {
            let (length, end) = (file.metadata()?.len(), if ends_early { traks[0].duration() } else { u64::MAX });
            let source = sources.push_mut(Bytes::file(file, length));
            let (_, moov) = find_in_file(source, b"moov")?.ok_or_else(|| malformed("its audio has no index"))?;
            // A track that has no edit list has no samples.
            for trak in Boxes(&moov).all(b"trak").filter(|trak| trak.bytes(b"edts").is_some()) {
                traks.push(Trak::copy_of(trak, end)?);
            }
        }

        let mut chunks = Vec::from_iter(traks.iter_mut().enumerate().flat_map(|(index, trak)| {
            let source = usize::from(index >= self.tracks.len());
            trak.chunks.iter_mut().map(move |chunk| (chunk, source))
        }));
        chunks.sort_by(|a, b| a.0.time.0.total_cmp(&b.0.time.0));
        let (mut extents, mut data_bytes) = (Vec::new(), 0);
        for (chunk, source) in chunks {
            chunk.position = data_bytes;
            data_bytes += chunk.extents.iter().map(|(_, length)| length).sum::<u64>();
            extents.extend(chunk.extents.drain(..).map(|extent| (source, extent)));
        }
        let user_data = self.user_data(warnings);
        let head = |start: usize, is_large: bool| {
            [
                header(b"iso2", &traks, &self.extras, &user_data, start as u64, is_large),
                mdat_header(data_bytes, is_large),
            ]
            .concat()
        };
        let is_large = head(0, false).len() as u64 + data_bytes > u32::MAX.into();
        self.file.rewrite(move |sink| {
            sink.write_all(&head(head(0, is_large).len(), is_large))?;
            for (source, (position, length)) in extents {
                sources[source].go_to(position)?;
                if io::copy(&mut (&mut sources[source]).take(length), sink)? < length {
                    return Err(malformed("a sample is truncated"));
                }
            }
            Ok(())
        })
    }

    /// The `udta` box with the tags, and with the chapters in Nero's format.
    fn user_data(&self, warnings: &Warnings) -> Vec<u8> {
        const TICKS_PER_SECOND: f64 = 1e7;
        let (mut parts, mut chapters) =
            (metadata::tags(&self.extras), self.extras.chapters(self.extras.lead, self.duration()));
        if chapters.len() > MAX_CHAPTERS {
            let loss = format!("MP4 holds only the first {MAX_CHAPTERS} of {} chapters", chapters.len());
            warnings.about(self.file.path(), loss);
            chapters.truncate(MAX_CHAPTERS);
        }
        if !chapters.is_empty() {
            // The box starts with version 1, a reserved word, and the count.
            let mut list = vec![1, 0, 0, 0, 0, 0, 0, 0, chapters.len() as u8];
            for Chapter { start, title } in chapters {
                let title = &title.as_bytes()[..title.floor_char_boundary(MAX_CHAPTERS)];
                list.extend(
                    [&start.in_ticks(TICKS_PER_SECOND).to_be_bytes()[..], &[title.len() as u8], title].concat(),
                );
            }
            parts.push(wrap(b"chpl", &[list]));
        }
        if parts.is_empty() { Vec::new() } else { wrap(b"udta", &parts) }
    }
}

fn bytes_in(samples: &[CodedFrame]) -> u64 {
    samples.iter().map(|sample| sample.data.len() as u64).sum()
}

/// The `ftyp` box with `brand`, and a `moov` box that ends in the boxes `more`. The samples begin at `start`.
fn header(brand: &[u8; 4], traks: &[Trak], extras: &Extras, more: &[u8], start: u64, is_large: bool) -> Vec<u8> {
    let duration = traks.iter().map(Trak::duration).max().unwrap_or(0);
    let (rate, volume, next_track_id) = (FixedPoint::new(1, 0), FixedPoint::new(1, 0), traks.len() as u32 + 1);
    let creation_time = metadata::creation_time(extras).unwrap_or(0);
    let mut moov = vec![encode(&Mvhd {
        timescale: MOVIE_TIMESCALE,
        duration,
        rate,
        volume,
        next_track_id,
        creation_time,
        ..Mvhd::default()
    })];
    moov.extend(traks.iter().zip(1..).map(|(trak, id)| trak.write(id, start, is_large)));
    moov.push(more.to_vec());
    [wrap(b"ftyp", &[b"isom", &[0, 0, 2, 0], b"isom", brand, b"avc1", b"mp41"]), wrap(b"moov", &moov)].concat()
}

fn mdat_header(data_bytes: u64, is_large: bool) -> Vec<u8> {
    match is_large {
        true => [&1u32.to_be_bytes()[..], b"mdat", &(16 + data_bytes).to_be_bytes()].concat(),
        false => [((8 + data_bytes) as u32).to_be_bytes(), *b"mdat"].concat(),
    }
}
