//! Writing Matroska front to back, so that it can go down a pipe. A file also gets its length and an index.

use std::collections::VecDeque;

use super::copied::CopiedTracks;
use super::ebml::{element, float, master, number, variable};
use super::segment::KEY;
use super::{CODEC, NANOSECONDS, VIDEO_TRACK, id, metadata, video};
use crate::container::configuration::MVCC;
use crate::container::extras::{DEPTH_NAME, PROGRAM};
use crate::container::headers::{Sample, TrackLayout};
use crate::container::{Extras, Track};
use crate::error::Error;
use crate::file::OutputFile;
use crate::picture::{FrameRate, Seconds};

/// A cluster ends at the first chance beyond this size.
const CLUSTER_BYTES: usize = 4 << 20;
/// Room for the seek head and the segment's information, which are rewritten at the end, apart from a title.
const SUMMARY_BYTES: usize = 256;
/// The eight-byte size that means "until the end".
const UNKNOWN_SIZE: u64 = (1 << 57) - 1;
const NEVER: Seconds = Seconds(f64::INFINITY);

/// Puts the encoder's packets, and what goes with them, into a Matroska file.
pub struct MatroskaWriter {
    file: OutputFile,
    rate: FrameRate,
    extras: Extras,
    copied: Option<CopiedTracks>,
    /// Nanoseconds in a unit of time.
    scale: u64,
    /// Packets wait here for those of the other track, so that the two are interleaved.
    queues: Vec<VecDeque<Queued>>,
    /// Empty until the header is written.
    layouts: Vec<TrackLayout>,
    /// Where the segment's content starts in the file.
    segment: u64,
    /// The length of that content so far, without the open cluster.
    position: u64,
    /// The top-level elements so far that the seek head names, and their positions.
    lists: Vec<(u32, u64)>,
    cluster: Vec<u8>,
    cluster_time: u64,
    cues: Vec<u8>,
    instants: u64,
    /// That of the last block of the other tracks.
    copied_end: Seconds,
}

struct Queued {
    data: Vec<u8>,
    instant: u64,
    is_key: bool,
}

impl MatroskaWriter {
    /// Starts a file for instants at `rate`, with or without a depth track.
    pub fn new(file: OutputFile, rate: FrameRate, depth: bool, mut extras: Extras) -> Result<Self, Error> {
        let queues = Vec::from_iter((0..=usize::from(depth)).map(|_| VecDeque::new()));
        let copied = extras.tracks.take().map(|tracks| CopiedTracks::open(tracks, queues.len() as u64, &extras));
        let copied = copied.transpose().map_err(|error| Error::at(file.path(), error))?;
        let (layouts, lists, cluster, cues, copied_end) = Default::default();
        let (scale, segment, position, cluster_time, instants) = (1_000_000, 0, 0, 0, 0);
        Ok(Self {
            file,
            rate,
            extras,
            copied,
            scale,
            queues,
            layouts,
            segment,
            position,
            lists,
            cluster,
            cluster_time,
            cues,
            instants,
            copied_end,
        })
    }

    /// Adds the packet of one `instant`. A track's packets come in decoding order, the first with parameter sets.
    pub fn write(&mut self, track: Track, data: &[u8], instant: u64, is_key: bool) -> Result<(), Error> {
        self.queues[track as usize].push_back(Queued { data: data.to_vec(), instant, is_key });
        while self.queues.iter().all(|queue| !queue.is_empty()) {
            self.write_round()?;
        }
        Ok(())
    }

    /// Completes the file, which is then ready to be committed. If the film `ends_early`, so do the other tracks.
    pub fn finish(mut self, ends_early: bool) -> Result<OutputFile, Error> {
        while self.queues.iter().any(|queue| !queue.is_empty()) {
            self.write_round()?;
        }
        if self.layouts.is_empty() {
            return Ok(self.file);
        }
        self.write_copied(if ends_early { self.now() } else { NEVER })?;
        self.close_cluster()?;
        let cues = std::mem::take(&mut self.cues);
        self.append_list(id::CUES, &cues)?;
        // Only now is it known which chapters the film reaches.
        self.append_list(
            id::CHAPTERS,
            &metadata::chapters(&self.extras, Seconds::of_frames(self.instants, self.rate)),
        )?;
        let duration = if ends_early { self.now() } else { self.now().max(self.copied_end) };
        let summary = self.summary(Some(duration));
        self.file.amend(self.segment - 8, &[&(1 << 56 | self.position).to_be_bytes()[..], &summary].concat())?;
        Ok(self.file)
    }

    /// When the instants so far end.
    fn now(&self) -> Seconds {
        self.extras.lead + Seconds::of_frames(self.instants, self.rate)
    }

    fn ticks(&self, time: Seconds) -> u64 {
        time.in_ticks(NANOSECONDS / self.scale as f64)
    }

    /// How long a frame of a video track lasts.
    fn period(&self, track: usize) -> Seconds {
        Seconds(1.0 / self.rate.per_second() / f64::from(self.layouts[track].headers.pictures_per_frame()))
    }

    fn write_round(&mut self) -> Result<(), Error> {
        if self.layouts.is_empty() {
            self.write_header()?;
        }
        for track in 0..self.queues.len() {
            let Some(Queued { data, instant, is_key }) = self.queues[track].pop_front() else { continue };
            if track == Track::Views as usize {
                self.write_copied(self.now())?;
                self.instants += 1;
            }
            for Sample { data, frame, is_key } in self.layouts[track].samples(&data, instant, is_key) {
                let time = self.ticks(self.extras.lead + Seconds(frame as f64 * self.period(track).0));
                if is_key && track == Track::Views as usize {
                    self.close_cluster()?;
                    let place = [number(id::CUE_TRACK, 1), number(id::CUE_CLUSTER_POSITION, self.position)];
                    self.cues.extend(master(
                        id::CUE_POINT,
                        &[number(id::CUE_TIME, time), master(id::CUE_TRACK_POSITIONS, &place)],
                    ));
                }
                let block = self.block(track as u64 + 1, time, if is_key { KEY } else { 0 }, &data)?;
                self.cluster.extend(element(id::SIMPLE_BLOCK, &block));
            }
        }
        Ok(())
    }

    /// Writes the blocks of the other tracks that start before `time`.
    fn write_copied(&mut self, time: Seconds) -> Result<(), Error> {
        loop {
            let next = self.copied.as_mut().map_or(Ok(None), |copied| copied.next_before(time));
            let Some(block) = next.map_err(|error| self.blame(error))? else { return Ok(()) };
            self.copied_end = self.copied_end.max(block.time + block.duration.unwrap_or_default());
            let flags = if block.group.is_some() { block.flags & !KEY } else { block.flags };
            let content = self.block(block.track, self.ticks(block.time), flags, &block.payload)?;
            let Some(others) = block.group else {
                self.cluster.extend(element(id::SIMPLE_BLOCK, &content));
                continue;
            };
            let mut group = vec![element(id::BLOCK, &content)];
            group.extend(block.duration.map(|duration| number(id::BLOCK_DURATION, self.ticks(duration))));
            group.extend(others.iter().map(|(id, content)| element(*id, content)));
            self.cluster.extend(master(id::BLOCK_GROUP, &group));
        }
    }

    /// The content of a block, for which the open cluster is made fit.
    fn block(&mut self, track: u64, time: u64, flags: u8, payload: &[u8]) -> Result<Vec<u8>, Error> {
        let offset = |start: u64| i16::try_from(time as i64 - start as i64).ok();
        if !(1..CLUSTER_BYTES).contains(&self.cluster.len()) || offset(self.cluster_time).is_none() {
            self.close_cluster()?;
            (self.cluster, self.cluster_time) = (number(id::TIMESTAMP, time), time);
        }
        Ok([&variable(track)[..], &offset(self.cluster_time).unwrap_or(0).to_be_bytes(), &[flags], payload].concat())
    }

    fn close_cluster(&mut self) -> Result<(), Error> {
        let cluster = std::mem::take(&mut self.cluster);
        if cluster.is_empty() { Ok(()) } else { self.append(&element(id::CLUSTER, &cluster)) }
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.position += bytes.len() as u64;
        self.file.append(bytes)
    }

    /// Appends a top-level element that the seek head will name, unless it is empty.
    fn append_list(&mut self, id: u32, content: &[u8]) -> Result<(), Error> {
        if content.is_empty() {
            return Ok(());
        }
        self.lists.push((id, self.position));
        self.append(&element(id, content))
    }

    fn write_header(&mut self) -> Result<(), Error> {
        let first = |queue: &VecDeque<Queued>| TrackLayout::of(queue.front().map_or(&[][..], |first| &first.data));
        self.layouts = self.queues.iter().map(first).collect::<Result<_, _>>().map_err(|error| self.blame(error))?;
        // Milliseconds are the custom, but cannot tell the frames of a fast camera apart.
        while self.scale > 1 && self.period(0).in_ticks(NANOSECONDS) < 2 * self.scale {
            self.scale /= 10;
        }
        let kind =
            [element(id::DOC_TYPE, b"matroska"), number(id::DOC_TYPE_VERSION, 4), number(id::DOC_TYPE_READ_VERSION, 2)];
        let start = [&master(id::EBML, &kind)[..], &id::SEGMENT.to_be_bytes(), &UNKNOWN_SIZE.to_be_bytes()].concat();
        self.file.append(&start)?;
        self.segment = start.len() as u64;
        self.append(&self.summary(None))?;
        let videos = (0..self.layouts.len()).map(|track| self.entry(track));
        self.append_list(
            id::TRACKS,
            &Vec::from_iter(videos.chain(self.copied.iter().map(|copied| copied.entries(&self.extras)))).concat(),
        )?;
        if !self.file.is_renamed() {
            // Nothing will point to the end.
            self.append_list(id::CHAPTERS, &metadata::chapters(&self.extras, NEVER))?;
            self.extras.chapters.clear();
            self.extras.editions = None;
        }
        self.append_list(id::TAGS, &metadata::tags(&self.extras))?;
        let attachments = self.copied.as_mut().map_or(Ok(Vec::new()), CopiedTracks::attachments);
        self.append_list(id::ATTACHMENTS, &attachments.map_err(|error| self.blame(error))?)
    }

    /// The start of the segment, whose length is the same with and without the `duration`.
    fn summary(&self, duration: Option<Seconds>) -> Vec<u8> {
        let seek = |&(target, position): &(u32, u64)| {
            master(
                id::SEEK,
                &[element(id::SEEK_ID, &target.to_be_bytes()), element(id::SEEK_POSITION, &position.to_be_bytes())],
            )
        };
        let head =
            |info: u64| master(id::SEEK_HEAD, &Vec::from_iter([(id::INFO, info)].iter().chain(&self.lists).map(seek)));
        let title = self.extras.title.as_ref().map_or(Vec::new(), |title| element(id::TITLE, title.as_bytes()));
        let length = SUMMARY_BYTES + title.len();
        let program = |id: u32| element(id, PROGRAM.as_bytes());
        let mut info =
            vec![number(id::TIMESTAMP_SCALE, self.scale), program(id::MUXING_APP), program(id::WRITING_APP), title];
        info.extend(duration.map(|duration| float(id::DURATION, duration.0 * NANOSECONDS / self.scale as f64)));
        let mut bytes = [head(head(0).len() as u64), master(id::INFO, &info)].concat();
        bytes.push(id::VOID as u8);
        bytes.extend((0x4000 | (length - bytes.len() - 2) as u16).to_be_bytes());
        bytes.resize(length, 0);
        bytes
    }

    fn entry(&self, track: usize) -> Vec<u8> {
        let (layout, is_views, none) = (&self.layouts[track], track == Track::Views as usize, Extras::default());
        let extras = if is_views { &self.extras } else { &none };
        let mut entry = vec![
            number(id::TRACK_NUMBER, track as u64 + 1),
            number(id::TRACK_UID, track as u64 + 1),
            number(id::TRACK_TYPE, VIDEO_TRACK),
            number(id::FLAG_DEFAULT, is_views.into()),
            number(id::FLAG_LACING, 0),
            number(id::DEFAULT_DURATION, self.period(track).in_ticks(NANOSECONDS).max(1)),
            element(id::LANGUAGE, extras.language().as_bytes()),
            element(id::CODEC_ID, CODEC.as_bytes()),
        ];
        entry.extend((!is_views).then(|| element(id::NAME, DEPTH_NAME.as_bytes())));
        entry.extend(metadata::of_video(extras));
        let mut private = layout.avc_record.clone();
        if let Some(record) = &layout.mvc_record {
            // The specification has the record in a mapping; LAV Filters looks for it behind the base view's.
            private.extend([&(4 + record.len() as u32).to_be_bytes()[..], &MVCC, record].concat());
            let mapping = [element(id::BLOCK_ADD_ID_TYPE, &MVCC), element(id::BLOCK_ADD_ID_EXTRA_DATA, record)];
            entry.push(master(id::BLOCK_ADDITION_MAPPING, &mapping));
        }
        entry.extend([element(id::CODEC_PRIVATE, &private), video::write(layout, extras)]);
        master(id::TRACK_ENTRY, &entry)
    }

    fn blame(&self, error: Error) -> Error {
        Error::at(self.file.path(), error)
    }
}
