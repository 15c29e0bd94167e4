//! Writing Matroska front to back, so that it is playable at any time and can go down a pipe. At the end, a file also
//! gets its duration and its cues.

use super::copied::CopiedTracks;
use super::ebml::{element, float, master, number, variable};
use super::segment::KEY;
use super::{CODEC, FFV1_CODEC, NANOSECONDS, VIDEO_TRACK, id, metadata, video};
use crate::container::batch::VideoContent;
use crate::container::configuration::MVCC;
use crate::container::extras::PROGRAM;
use crate::container::{Batch, CodedFrame, Extras};
use crate::error::Error;
use crate::ffv1;
use crate::file::OutputFile;
use crate::picture::{FrameRate, Seconds};
use crate::warning::Warnings;

/// A cluster is closed once it has this many bytes.
const CLUSTER_BYTES: usize = 4 << 20;
/// The room for the SeekHead and Info elements, which are rewritten at the end. A title adds to it.
const SUMMARY_BYTES: usize = 256;
/// The eight-byte element size that means "until the end of the file".
const UNKNOWN_SIZE: u64 = (1 << 57) - 1;
const NEVER: Seconds = Seconds(f64::INFINITY);

/// Muxes coded frames and copied tracks into a Matroska file.
pub struct MatroskaWriter {
    /// The output.
    pub file: OutputFile,
    rate: FrameRate,
    extras: Extras,
    copied: Option<CopiedTracks>,
    /// The views, and then any tracks of depth. It is empty until the first batch.
    tracks: Vec<VideoContent>,
    /// The nanoseconds in a tick.
    scale: u64,
    progress: Progress,
}

/// What has been written so far.
#[derive(Default)]
struct Progress {
    /// The position of the segment's content in the file.
    segment_start: u64,
    /// The length of the segment's content, without the open cluster.
    position: u64,
    /// The id and position of each top-level element that the SeekHead names.
    elements: Vec<(u32, u64)>,
    /// The content of the open cluster.
    cluster: Vec<u8>,
    /// The timestamp of the open cluster, in ticks.
    cluster_time: u64,
    /// The content of the Cues element.
    cues: Vec<u8>,
    /// The first free timestamp of each video track, in ticks.
    next_ticks: Vec<u64>,
    /// The duration of the video.
    duration: Seconds,
    /// When the last block of the copied tracks ends.
    copied_end: Seconds,
}

/// A sample of a video track, with its timestamps in ticks.
struct VideoBlock {
    track: usize,
    sample: CodedFrame,
    ticks: u64,
    /// The decoding time, which is not stored. Tracks are interleaved by it.
    decoding_ticks: u64,
}

impl MatroskaWriter {
    /// Starts a file with the nominal frame `rate`.
    pub fn new(file: OutputFile, rate: FrameRate, extras: Extras) -> Self {
        Self { file, rate, extras, copied: None, tracks: Vec::new(), scale: 1_000_000, progress: Progress::default() }
    }

    /// Writes `batch`, interleaved with the copied tracks, and closes its last cluster.
    pub fn write(&mut self, batch: &Batch) -> Result<(), Error> {
        if self.tracks.is_empty() {
            self.write_header(batch)?;
        }
        let mut blocks = Vec::from_iter((0..self.tracks.len()).flat_map(|track| self.blocks(track, batch)));
        blocks.sort_by_key(|block| block.decoding_ticks);
        for block in blocks {
            self.write_copied(Seconds(block.decoding_ticks as f64 * self.scale as f64 / NANOSECONDS))?;
            self.write_video(block)?;
        }
        self.progress.duration = self.progress.duration.max(batch.end());
        self.write_copied(self.extras.lead + self.progress.duration)?;
        self.close_cluster()?;
        self.file.checkpoint()
    }

    /// Completes the file. If the video `ends_early`, no copied track outlasts it.
    pub fn finish(&mut self, ends_early: bool, warnings: &Warnings) -> Result<(), Error> {
        let is_outlasted = |copied: &Seconds| *copied < self.progress.duration && self.copied.is_some();
        if let Some(Seconds(copied)) = self.extras.copied_duration.filter(is_outlasted) {
            let loss = format!("its audio and subtitles end after {copied:.0} s, since the video has a long gap");
            warnings.about(self.file.path(), format!("{loss}; without `frames=` they are copied whole"));
        }
        let mut end = self.extras.lead + self.progress.duration;
        if !ends_early {
            self.write_copied(NEVER)?;
            self.close_cluster()?;
            end = end.max(self.progress.copied_end);
        }
        let cues = std::mem::take(&mut self.progress.cues);
        self.append_element(id::CUES, &cues)?;
        // Only now is it known which chapters the video reaches.
        self.append_element(id::CHAPTERS, &metadata::chapters(&self.extras, self.progress.duration))?;
        let size = (1 << 56 | self.progress.position).to_be_bytes();
        self.file.amend(self.progress.segment_start - 8, &[&size[..], &self.summary(Some(end))].concat())
    }

    fn ticks(&self, time: Seconds) -> u64 {
        time.in_ticks(NANOSECONDS / self.scale as f64)
    }

    /// The nominal duration of a block of a video track.
    fn period(&self, track: usize) -> Seconds {
        Seconds(1.0 / self.rate.per_second() / f64::from(self.tracks[track].pictures_per_frame()))
    }

    /// The blocks of a video track in `batch`. Two that would be rounded to the same timestamp are moved a tick apart.
    fn blocks(&mut self, track: usize, batch: &Batch) -> Vec<VideoBlock> {
        let samples = self.tracks[track].samples(batch, Seconds::of_frames(1, self.rate)).into_iter();
        let mut blocks =
            Vec::from_iter(samples.map(|sample| VideoBlock { track, sample, ticks: 0, decoding_ticks: 0 }));
        let mut display_order = Vec::from_iter(0..blocks.len());
        display_order.sort_by(|&a, &b| blocks[a].sample.time.0.total_cmp(&blocks[b].sample.time.0));
        for (place, index) in display_order.into_iter().enumerate() {
            let ticks = self.ticks(self.extras.lead + blocks[index].sample.time).max(self.progress.next_ticks[track]);
            blocks[index].ticks = ticks;
            blocks[place].decoding_ticks = ticks;
            self.progress.next_ticks[track] = ticks + 1;
        }
        blocks
    }

    fn write_video(&mut self, VideoBlock { track, sample, ticks, .. }: VideoBlock) -> Result<(), Error> {
        if sample.is_key && track == 0 {
            self.close_cluster()?;
            let place = [number(id::CUE_TRACK, 1), number(id::CUE_CLUSTER_POSITION, self.progress.position)];
            let point = [number(id::CUE_TIME, ticks), master(id::CUE_TRACK_POSITIONS, &place)];
            self.progress.cues.extend(master(id::CUE_POINT, &point));
        }
        // Only a block group can state a duration. It marks a frame that is not a keyframe with a ReferenceBlock.
        let group = sample.is_held.then(|| {
            let reference = (!sample.is_key).then(|| element(id::REFERENCE_BLOCK, &[0]));
            Vec::from_iter([number(id::BLOCK_DURATION, self.ticks(sample.duration))].into_iter().chain(reference))
        });
        self.write_block(track as u64 + 1, ticks, if sample.is_key { KEY } else { 0 }, &sample.data, group)
    }

    /// Writes the blocks of the copied tracks that start before `time`.
    fn write_copied(&mut self, time: Seconds) -> Result<(), Error> {
        while let Some(block) = self.copied.as_mut().map_or(Ok(None), |copied| copied.next_before(time))? {
            self.progress.copied_end = self.progress.copied_end.max(block.time + block.duration.unwrap_or_default());
            let group = block.group.map(|others| {
                let duration = block.duration.map(|duration| number(id::BLOCK_DURATION, self.ticks(duration)));
                Vec::from_iter(duration.into_iter().chain(others.iter().map(|(id, content)| element(*id, content))))
            });
            self.write_block(block.track, self.ticks(block.time), block.flags, &block.payload, group)?;
        }
        Ok(())
    }

    /// Adds a SimpleBlock, or a BlockGroup with the other elements in `group`. It starts a new cluster if it must.
    fn write_block(
        &mut self,
        track: u64,
        ticks: u64,
        flags: u8,
        payload: &[u8],
        group: Option<Vec<Vec<u8>>>,
    ) -> Result<(), Error> {
        let offset = |start: u64| i16::try_from(ticks as i64 - start as i64).ok();
        if !(1..CLUSTER_BYTES).contains(&self.progress.cluster.len()) || offset(self.progress.cluster_time).is_none() {
            self.close_cluster()?;
            self.progress.cluster = number(id::TIMESTAMP, ticks);
            self.progress.cluster_time = ticks;
        }
        let offset = offset(self.progress.cluster_time).unwrap_or(0).to_be_bytes();
        let block = |flags: u8| [&variable(track)[..], &offset, &[flags], payload].concat();
        self.progress.cluster.extend(match group {
            Some(others) => master(id::BLOCK_GROUP, &[element(id::BLOCK, &block(flags & !KEY)), others.concat()]),
            None => element(id::SIMPLE_BLOCK, &block(flags)),
        });
        Ok(())
    }

    fn close_cluster(&mut self) -> Result<(), Error> {
        let cluster = std::mem::take(&mut self.progress.cluster);
        if cluster.is_empty() { Ok(()) } else { self.append(&element(id::CLUSTER, &cluster)) }
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.progress.position += bytes.len() as u64;
        self.file.append(bytes)
    }

    /// Appends a top-level element that the SeekHead will name, unless it is empty.
    fn append_element(&mut self, id: u32, content: &[u8]) -> Result<(), Error> {
        if content.is_empty() {
            return Ok(());
        }
        self.progress.elements.push((id, self.progress.position));
        self.append(&element(id, content))
    }

    fn write_header(&mut self, batch: &Batch) -> Result<(), Error> {
        self.tracks = batch.tracks()?;
        self.progress.next_ticks = vec![0; self.tracks.len()];
        let copied =
            self.extras.tracks.take().map(|file| CopiedTracks::open(file, self.tracks.len() as u64, &self.extras));
        self.copied = copied.transpose()?;
        // Milliseconds are the custom, but cannot tell the frames of a fast camera apart.
        while self.scale > 1 && self.period(0).in_ticks(NANOSECONDS) < 2 * self.scale {
            self.scale /= 10;
        }
        let kind =
            [element(id::DOC_TYPE, b"matroska"), number(id::DOC_TYPE_VERSION, 4), number(id::DOC_TYPE_READ_VERSION, 2)];
        let start = [&master(id::EBML, &kind)[..], &id::SEGMENT.to_be_bytes(), &UNKNOWN_SIZE.to_be_bytes()].concat();
        self.file.append(&start)?;
        self.progress.segment_start = start.len() as u64;
        self.append(&self.summary(None))?;
        let videos = (0..self.tracks.len()).map(|track| self.entry(track));
        self.append_element(
            id::TRACKS,
            &Vec::from_iter(videos.chain(self.copied.iter().map(|copied| copied.entries(&self.extras)))).concat(),
        )?;
        if self.file.partial_path().is_none() {
            // A pipe gets no SeekHead entry that points to its end, so its chapters come first.
            self.append_element(id::CHAPTERS, &metadata::chapters(&self.extras, NEVER))?;
            self.extras.chapters.clear();
            self.extras.editions = None;
        }
        self.append_element(id::TAGS, &metadata::tags(&self.extras))?;
        let attachments = self.copied.as_mut().map_or(Ok(Vec::new()), CopiedTracks::attachments)?;
        self.append_element(id::ATTACHMENTS, &attachments)
    }

    /// The SeekHead and Info elements, padded to the same length with and without the `duration`.
    fn summary(&self, duration: Option<Seconds>) -> Vec<u8> {
        let seek = |&(target, position): &(u32, u64)| {
            master(
                id::SEEK,
                &[element(id::SEEK_ID, &target.to_be_bytes()), element(id::SEEK_POSITION, &position.to_be_bytes())],
            )
        };
        let head = |info: u64| {
            master(id::SEEK_HEAD, &Vec::from_iter([(id::INFO, info)].iter().chain(&self.progress.elements).map(seek)))
        };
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

    /// The TrackEntry of a video track.
    fn entry(&self, track: usize) -> Vec<u8> {
        let (content, is_views, none) = (&self.tracks[track], self.tracks[track].is_views(), Extras::default());
        let extras = if is_views { &self.extras } else { &none };
        let mut entry = vec![
            number(id::TRACK_NUMBER, track as u64 + 1),
            number(id::TRACK_UID, track as u64 + 1),
            number(id::TRACK_TYPE, VIDEO_TRACK),
            number(id::FLAG_DEFAULT, is_views.into()),
            number(id::FLAG_LACING, 0),
            number(id::DEFAULT_DURATION, self.period(track).in_ticks(NANOSECONDS).max(1)),
            element(id::LANGUAGE, extras.language().as_bytes()),
            element(
                id::CODEC_ID,
                if matches!(content, VideoContent::H264(..)) { CODEC } else { FFV1_CODEC }.as_bytes(),
            ),
        ];
        entry.extend((!is_views).then(|| element(id::NAME, content.name().as_bytes())));
        entry.extend(metadata::of_video(extras));
        let layout = match content {
            VideoContent::H264(_, layout) => layout,
            VideoContent::DepthImages(track) => {
                let video = master(id::VIDEO, &video::progressive(track.size));
                entry.extend([element(id::CODEC_PRIVATE, &ffv1::configuration(track.size)), video]);
                return master(id::TRACK_ENTRY, &entry);
            }
        };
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
}
