//! Writing MP4 with its index at the front. The index is known last, so the frames wait in a spool until then.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};

use mp4_atom::{FixedPoint, Mvhd};

use super::boxes::{Boxes, encode, find_in_file, malformed, wrap};
use super::metadata;
use super::track::{MOVIE_TIMESCALE, Spooled, Trak};
use crate::container::headers::{Sample, TrackLayout};
use crate::container::{Chapter, Extras, Track};
use crate::error::Error;
use crate::file::Bytes;
use crate::file::OutputFile;
use crate::picture::{FrameRate, Seconds};

/// The most chapters that a `chpl` box holds, and the most bytes in the name of one.
const MAX_CHAPTERS: usize = 255;

/// Puts the encoder's packets, and what goes with them, into an MP4 file.
pub struct Mp4Writer {
    file: OutputFile,
    rate: FrameRate,
    spool: BufWriter<File>,
    spooled_bytes: u64,
    /// By [`Track`].
    tracks: [Option<(TrackLayout, Vec<Spooled>)>; 2],
    instants: u64,
}

impl Mp4Writer {
    /// Starts a file for instants at `rate`.
    pub fn new(file: OutputFile, rate: FrameRate) -> Result<Self, Error> {
        let spool =
            BufWriter::new(tempfile::tempfile_in(file.folder()).map_err(|error| Error::at(file.path(), error))?);
        Ok(Self { file, rate, spool, spooled_bytes: 0, tracks: [None, None], instants: 0 })
    }

    /// Adds the packet of one `instant`. A track's packets come in decoding order, the first with parameter sets.
    pub fn write(&mut self, track: Track, data: &[u8], instant: u64, is_key: bool) -> Result<(), Error> {
        let mut write = || {
            let (layout, frames) = match &mut self.tracks[track as usize] {
                Some(started) => started,
                none => none.insert((TrackLayout::of(data)?, Vec::new())),
            };
            for Sample { data, frame, is_key } in layout.samples(data, instant, is_key) {
                self.spool.write_all(&data)?;
                frames.push(Spooled { position: self.spooled_bytes, size: data.len() as u32, frame, is_key });
                self.spooled_bytes += data.len() as u64;
            }
            self.instants = self.instants.max(instant + 1);
            Ok(())
        };
        write().map_err(|error: Error| Error::at(self.file.path(), error))
    }

    /// What is being written.
    pub fn file(&self) -> &OutputFile {
        &self.file
    }

    /// How long the pictures so far last.
    pub fn length(&self) -> Seconds {
        Seconds::of_frames(self.instants, self.rate)
    }

    /// Writes the file, which is then ready to be committed. If the film `ends_early`, no track outlasts it.
    pub fn finish(mut self, extras: Extras, ends_early: bool) -> Result<OutputFile, Error> {
        self.assemble(extras, ends_early).map_err(|error| Error::at(self.file.path(), error))?;
        Ok(self.file)
    }

    fn assemble(&mut self, mut extras: Extras, ends_early: bool) -> Result<(), Error> {
        let videos = [Track::Views, Track::Depth].into_iter().zip(&self.tracks).filter_map(|(track, started)| {
            started.as_ref().map(|(layout, frames)| Trak::of_video(track, layout, frames, self.rate, &extras))
        });
        // Each with the index of the source that holds its samples.
        let mut traks = Vec::from_iter(videos.map(|trak| (trak, 0)));
        self.spool.rewind()?;
        let mut sources = vec![Bytes::file(self.spool.get_ref().try_clone()?, self.spooled_bytes)];
        if let Some(file) = extras.tracks.take() {
            let length = file.metadata()?.len();
            let source = sources.push_mut(Bytes::file(file, length));
            let (_, moov) = find_in_file(source, b"moov")?.ok_or_else(|| malformed("its audio has no index"))?;
            // A track that has no edit list has no samples.
            for trak in Boxes(&moov).all(b"trak").filter(|trak| trak.bytes(b"edts").is_some()) {
                traks.push((Trak::copy_of(trak, if ends_early { traks[0].0.duration() } else { u64::MAX })?, 1));
            }
        }

        let mut chunks = Vec::from_iter(
            traks.iter_mut().flat_map(|(trak, source)| trak.chunks.iter_mut().map(|chunk| (chunk, *source))),
        );
        chunks.sort_by(|a, b| a.0.time.0.total_cmp(&b.0.time.0));
        let (mut extents, mut data_bytes) = (Vec::new(), 0);
        for (chunk, source) in chunks {
            chunk.position = data_bytes;
            data_bytes += chunk.extents.iter().map(|(_, length)| length).sum::<u64>();
            extents.extend(chunk.extents.drain(..).map(|extent| (source, extent)));
        }
        let traks = Vec::from_iter(traks.into_iter().map(|(trak, _)| trak));
        let user_data = self.user_data(&extras);
        let head = |start: u64, is_large: bool| head(&traks, &user_data, data_bytes, start, is_large);
        let is_large = head(0, false).len() as u64 + data_bytes > u32::MAX.into();
        self.file.write_all(&head(head(0, is_large).len() as u64, is_large))?;
        for (source, (position, length)) in extents {
            sources[source].go_to(position)?;
            if io::copy(&mut (&mut sources[source]).take(length), &mut self.file)? < length {
                return Err(malformed("its audio is truncated"));
            }
        }
        Ok(())
    }

    /// The title, and the chapters in Nero's form.
    fn user_data(&self, extras: &Extras) -> Vec<u8> {
        const TICKS_A_SECOND: f64 = 1e7;
        let (mut parts, mut chapters) = (metadata::tags(extras), extras.chapters(extras.lead, self.length()));
        if chapters.len() > MAX_CHAPTERS {
            tracing::warn!(
                "{}: MP4 holds only the first {MAX_CHAPTERS} of {} chapters",
                self.file.path().display(),
                chapters.len()
            );
            chapters.truncate(MAX_CHAPTERS);
        }
        if !chapters.is_empty() {
            // Version 1, a reserved word, and the count.
            let mut list = vec![1, 0, 0, 0, 0, 0, 0, 0, chapters.len() as u8];
            for Chapter { start, title } in chapters {
                let title = &title.as_bytes()[..title.floor_char_boundary(MAX_CHAPTERS)];
                list.extend([&start.in_ticks(TICKS_A_SECOND).to_be_bytes()[..], &[title.len() as u8], title].concat());
            }
            parts.push(wrap(b"chpl", &[list]));
        }
        if parts.is_empty() { Vec::new() } else { wrap(b"udta", &parts) }
    }
}

/// All that comes before the samples, which take `data_bytes` from `start` on.
fn head(traks: &[Trak], user_data: &[u8], data_bytes: u64, start: u64, is_large: bool) -> Vec<u8> {
    let duration = traks.iter().map(Trak::duration).max().unwrap_or(0);
    let (rate, volume, next_track_id) = (FixedPoint::new(1, 0), FixedPoint::new(1, 0), traks.len() as u32 + 1);
    let mut moov =
        vec![encode(&Mvhd { timescale: MOVIE_TIMESCALE, duration, rate, volume, next_track_id, ..Mvhd::default() })];
    moov.extend(traks.iter().zip(1..).map(|(trak, id)| trak.write(id, start, is_large)));
    moov.push(user_data.to_vec());
    let mdat = match is_large {
        true => [&1u32.to_be_bytes()[..], b"mdat", &(16 + data_bytes).to_be_bytes()].concat(),
        false => [((8 + data_bytes) as u32).to_be_bytes(), *b"mdat"].concat(),
    };
    [wrap(b"ftyp", &[b"isom", &[0, 0, 2, 0], b"isom", b"iso2", b"avc1", b"mp41"]), wrap(b"moov", &moov), mdat].concat()
}
