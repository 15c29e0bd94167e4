//! Writing Matroska front to back, so that it can go down a pipe. A file also gets its length and an index.

use std::collections::VecDeque;

use super::{CODEC, DEPTH_NAME, MVCC, Track, id};
use crate::formats::rig_sei::RigSei;
use crate::h264::syntax::{NalType, SeiMessage, unescape};
use crate::io::access_unit::{frames, is_dependent, nal_type, nal_units};
use crate::io::{FileError, OutputFile, Problem};
use crate::picture::{Size, VideoFormat};

/// A cluster ends at the first chance beyond this size.
const CLUSTER_BYTES: usize = 4 << 20;
/// Room for the seek head and the segment's information, which are rewritten at the end.
const SUMMARY_BYTES: usize = 256;
/// The eight-byte size that means "until the end".
const UNKNOWN_SIZE: u64 = (1 << 57) - 1;

/// Puts the encoder's packets into a Matroska file.
pub struct MatroskaWriter {
    file: OutputFile,
    format: VideoFormat,
    /// Nanoseconds in a unit of time.
    scale: u64,
    tracks: Vec<TrackState>,
    /// Where the segment's content starts in the file, once the header is written.
    segment: Option<u64>,
    /// The length of that content so far, without the open cluster.
    position: u64,
    cluster: Vec<u8>,
    cluster_time: u64,
    cues: Vec<u8>,
    instants: u64,
}

#[derive(Default)]
struct TrackState {
    /// Packets wait here for those of the other track, so that the two are interleaved.
    queue: VecDeque<Queued>,
    rig: RigSei,
}

struct Queued {
    data: Vec<u8>,
    instant: u64,
    is_key: bool,
}

impl TrackState {
    fn frames_an_instant(&self) -> u64 {
        if self.rig.alternate_frames { self.rig.positions.len() as u64 } else { 1 }
    }
}

impl MatroskaWriter {
    /// Starts a file for views of `format`, with or without a depth track.
    pub fn new(file: OutputFile, format: VideoFormat, depth: bool) -> Self {
        let tracks = (0..=usize::from(depth)).map(|_| TrackState::default()).collect();
        let (cluster, cues) = (Vec::new(), Vec::new());
        Self {
            file,
            format,
            scale: 1_000_000,
            tracks,
            segment: None,
            position: 0,
            cluster,
            cluster_time: 0,
            cues,
            instants: 0,
        }
    }

    /// Adds the packet of one `instant`. A track's packets come in decoding order, the first with parameter sets.
    pub fn write(&mut self, track: Track, data: &[u8], instant: u64, is_key: bool) -> Result<(), FileError> {
        self.tracks[track as usize].queue.push_back(Queued { data: data.to_vec(), instant, is_key });
        while self.tracks.iter().all(|track| !track.queue.is_empty()) {
            self.write_round()?;
        }
        Ok(())
    }

    /// Completes the file, which is then ready to be committed.
    pub fn finish(mut self) -> Result<OutputFile, FileError> {
        while self.tracks.iter().any(|track| !track.queue.is_empty()) {
            self.write_round()?;
        }
        let Some(segment) = self.segment else { return Ok(self.file) };
        self.close_cluster()?;
        let summary = self.summary(Some(self.position));
        self.append(&element(id::CUES, &self.cues))?;
        self.file.amend(segment - 8, &[&(1 << 56 | self.position).to_be_bytes()[..], &summary].concat())?;
        Ok(self.file)
    }

    fn write_round(&mut self) -> Result<(), FileError> {
        if self.segment.is_none() {
            self.write_header()?;
        }
        for index in 0..self.tracks.len() {
            let Some(Queued { data, instant, is_key }) = self.tracks[index].queue.pop_front() else { continue };
            self.instants = self.instants.max(instant + 1);
            let (track, units) = (&self.tracks[index], Vec::from_iter(nal_units(&data)));
            let count = track.frames_an_instant();
            let (blocks, places) = match track.rig.alternate_frames {
                true => (frames(&units), track.rig.positions.clone()),
                false => (vec![units], vec![0]),
            };
            for (order, (units, place)) in blocks.iter().zip(places).enumerate() {
                let time = (self.nanoseconds(instant * count + u64::from(place), count) + self.scale / 2) / self.scale;
                self.write_block(index, units, time, is_key && order == 0)?;
            }
        }
        Ok(())
    }

    /// How long `frames` last, when there are `count` of them to an instant.
    fn nanoseconds(&self, frames: u64, count: u64) -> u64 {
        let rate = self.format.frame_rate;
        let seconds = u128::from(frames) * u128::from(rate.denominator());
        (seconds * 1_000_000_000 / (u128::from(rate.numerator()) * u128::from(count))) as u64
    }

    fn write_block(&mut self, track: usize, units: &[&[u8]], time: u64, is_key: bool) -> Result<(), FileError> {
        let is_entry = is_key && track == Track::Views as usize;
        let offset = |start: u64| i16::try_from(time as i64 - start as i64).ok();
        if is_entry || !(1..CLUSTER_BYTES).contains(&self.cluster.len()) || offset(self.cluster_time).is_none() {
            self.close_cluster()?;
            (self.cluster, self.cluster_time) = (number(id::TIMESTAMP, time), time);
        }
        if is_entry {
            let place = [number(id::CUE_TRACK, 1), number(id::CUE_CLUSTER_POSITION, self.position)];
            self.cues
                .extend(master(id::CUE_POINT, &[number(id::CUE_TIME, time), master(id::CUE_TRACK_POSITIONS, &place)]));
        }
        let mut block = vec![0x81 + track as u8];
        block.extend(offset(self.cluster_time).unwrap_or(0).to_be_bytes());
        block.push(u8::from(is_key) << 7);
        for unit in units {
            block.extend((unit.len() as u32).to_be_bytes());
            block.extend_from_slice(unit);
        }
        self.cluster.extend(element(id::SIMPLE_BLOCK, &block));
        Ok(())
    }

    fn close_cluster(&mut self) -> Result<(), FileError> {
        let cluster = std::mem::take(&mut self.cluster);
        if cluster.is_empty() { Ok(()) } else { self.append(&element(id::CLUSTER, &cluster)) }
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        self.position += bytes.len() as u64;
        self.file.append(bytes)
    }

    fn write_header(&mut self) -> Result<(), FileError> {
        let entries: Option<Vec<_>> = (0..self.tracks.len()).map(|index| self.describe_track(index)).collect();
        let no_sets = || Problem::Malformed("its stream does not start with parameter sets".into());
        let entries = entries.ok_or_else(|| FileError::new(self.file.path(), no_sets()))?;
        // Milliseconds are the custom, but cannot tell the frames of a fast camera apart.
        while self.scale > 1 && self.nanoseconds(1, self.tracks[0].frames_an_instant()) < 2 * self.scale {
            self.scale /= 10;
        }
        let kind =
            [element(id::DOC_TYPE, b"matroska"), number(id::DOC_TYPE_VERSION, 4), number(id::DOC_TYPE_READ_VERSION, 2)];
        let start = [&master(id::EBML, &kind)[..], &id::SEGMENT.to_be_bytes(), &UNKNOWN_SIZE.to_be_bytes()].concat();
        self.file.append(&start)?;
        self.segment = Some(start.len() as u64);
        self.append(&[self.summary(None), master(id::TRACKS, &entries)].concat())
    }

    /// The first [`SUMMARY_BYTES`] of the segment. Once the place of the `cues` is known, so is the duration.
    fn summary(&self, cues: Option<u64>) -> Vec<u8> {
        let seek = |target: u32, position: u64| {
            master(
                id::SEEK,
                &[element(id::SEEK_ID, &target.to_be_bytes()), element(id::SEEK_POSITION, &position.to_be_bytes())],
            )
        };
        let head = |info: u64| {
            let seeks = [(id::INFO, Some(info)), (id::TRACKS, Some(SUMMARY_BYTES as u64)), (id::CUES, cues)];
            master(id::SEEK_HEAD, &Vec::from_iter(seeks.iter().filter_map(|&(target, at)| Some(seek(target, at?)))))
        };
        let program = concat!("polyview ", env!("CARGO_PKG_VERSION")).as_bytes();
        let mut info = vec![
            number(id::TIMESTAMP_SCALE, self.scale),
            element(id::MUXING_APP, program),
            element(id::WRITING_APP, program),
        ];
        let duration = self.nanoseconds(self.instants, 1) as f64 / self.scale as f64;
        info.extend(cues.map(|_| element(id::DURATION, &duration.to_be_bytes())));
        let mut bytes = [head(head(0).len() as u64), master(id::INFO, &info)].concat();
        bytes.push(id::VOID as u8);
        bytes.extend((0x4000 | (SUMMARY_BYTES - bytes.len() - 2) as u16).to_be_bytes());
        bytes.resize(SUMMARY_BYTES, 0);
        bytes
    }

    /// Learns a track's layout from its first packet, and returns its entry.
    fn describe_track(&mut self, index: usize) -> Option<Vec<u8>> {
        let first = self.tracks[index].queue.front()?.data.clone();
        let of_type = |wanted: NalType| Vec::from_iter(nal_units(&first).filter(|unit| nal_type(unit) == wanted));
        let rig = |unit: &&[u8]| {
            SeiMessage::parse_all(&unescape(&unit[1..])).find_map(|message| RigSei::parse(&message)?.ok())
        };
        self.tracks[index].rig = of_type(NalType::SEI).iter().find_map(rig)?;
        let (track, is_texture) = (&self.tracks[index], index == Track::Views as usize);

        let (sps, subset, pps) = (of_type(NalType::SPS), of_type(NalType::SUBSET_SPS), of_type(NalType::PPS));
        let base_pps = Vec::from_iter(pps.iter().copied().filter(|unit| !is_dependent(unit)));
        let mut private = configuration(0xff, 0xe0, &sps, &base_pps)?;
        // High profile adds: 4:2:0, 8 bits of luma and of chroma, no SPS extensions.
        private.extend([0xfd, 0xf8, 0xf8, 0]);
        let mut entry = vec![
            number(id::TRACK_NUMBER, index as u64 + 1),
            number(id::TRACK_UID, index as u64 + 1),
            number(id::TRACK_TYPE, 1),
            number(id::FLAG_DEFAULT, is_texture.into()),
            number(id::FLAG_LACING, 0),
            number(id::DEFAULT_DURATION, self.nanoseconds(1, track.frames_an_instant()).max(1)),
            element(id::LANGUAGE, b"und"),
            element(id::CODEC_ID, CODEC.as_bytes()),
        ];
        entry.extend((!is_texture).then(|| element(id::NAME, DEPTH_NAME.as_bytes())));
        let mut video = dimensions(&self.format);
        if !subset.is_empty() {
            // The specification has the record in a mapping; LAV Filters looks for it behind the base view's.
            let record = configuration(0xbf, 0, &[sps, subset].concat(), &pps)?;
            private.extend([&(4 + record.len() as u32).to_be_bytes()[..], &MVCC, &record].concat());
            let mapping = [element(id::BLOCK_ADD_ID_TYPE, &MVCC), element(id::BLOCK_ADD_ID_EXTRA_DATA, &record)];
            entry.push(master(id::BLOCK_ADDITION_MAPPING, &mapping));
            if let [base, _] = track.rig.positions[..] {
                // Both eyes in one block: 13 with the left one first, 14 with the right.
                video.push(number(id::STEREO_MODE, 13 + u64::from(base)));
            }
        }
        entry.extend([element(id::CODEC_PRIVATE, &private), master(id::VIDEO, &video)]);
        Some(master(id::TRACK_ENTRY, &entry))
    }
}

fn dimensions(format: &VideoFormat) -> Vec<Vec<u8>> {
    const PROGRESSIVE: u64 = 2;
    let Size { width, height } = format.size;
    let [width, height] = [width, height].map(|side| side.next_multiple_of(2) as u64);
    let mut video = vec![
        number(id::FLAG_INTERLACED, PROGRESSIVE),
        number(id::PIXEL_WIDTH, width),
        number(id::PIXEL_HEIGHT, height),
    ];
    if let Some((across, down)) = format.sample_aspect.filter(|(across, down)| across != down) {
        let stretch =
            |side: u64, by: u16, over: u16| (side * u64::from(by.max(over)) + u64::from(over / 2)) / u64::from(over);
        video.extend([
            number(id::DISPLAY_WIDTH, stretch(width, across, down)),
            number(id::DISPLAY_HEIGHT, stretch(height, down, across)),
        ]);
    }
    video
}

/// An AVC or MVC decoder configuration record, with the profile and level of the last of `sps`. `flags` ends in the
/// size of a NAL unit's length, and `reserved` holds the bits above the count of `sps`.
fn configuration(flags: u8, reserved: u8, sps: &[&[u8]], pps: &[&[u8]]) -> Option<Vec<u8>> {
    let mut record = [&[1], sps.last()?.get(1..4)?, &[flags]].concat();
    for (sets, above) in [(sps, reserved), (pps, 0)] {
        record.push(above | sets.len() as u8);
        for set in sets {
            record.extend(u16::try_from(set.len()).ok()?.to_be_bytes());
            record.extend_from_slice(set);
        }
    }
    Some(record)
}

fn element(id: u32, content: &[u8]) -> Vec<u8> {
    let length = content.len() as u64;
    // A size of all ones is reserved.
    let width = ((length + 1).ilog2() / 7 + 1) as usize;
    let size = (1 << (7 * width) | length).to_be_bytes();
    [&id.to_be_bytes()[id.leading_zeros() as usize / 8..], &size[8 - width..], content].concat()
}

fn number(id: u32, value: u64) -> Vec<u8> {
    element(id, &value.to_be_bytes()[(value | 1).leading_zeros() as usize / 8..])
}

fn master(id: u32, children: &[Vec<u8>]) -> Vec<u8> {
    element(id, &children.concat())
}
