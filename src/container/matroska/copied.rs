//! The copied tracks, read block by block from the Matroska file that ffmpeg has made of them.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fs::File;

use super::ebml::{Master, element, master, number};
use super::metadata::text_element;
use super::segment::{RawBlock, Segment};
use super::{AUDIO_TRACK, NANOSECONDS, id};
use crate::container::Extras;
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::Seconds;

/// How far the clock of a file of copied tracks is ahead. Audio may start before 0, where Matroska has no timestamps.
pub const TRACKS_HEAD_START: Seconds = Seconds(86_400.0);
/// The most packets before time 0 that prime an audio decoder. If there are more, an edit list has cut them away.
const MAX_PRIMING_PACKETS: usize = 3;
/// The codecs of subtitles that have no duration, and show until the next packet.
const UNTIMED_SUBTITLES: [&[u8]; 2] = [b"S_HDMV/PGS", b"S_DVBSUB"];

pub struct CopiedTracks {
    segment: Segment,
    /// The number of video tracks, which is added to the number of each copied track.
    videos: u64,
    /// For each audio track, the duration of the packets before time 0 that only prime its decoder.
    priming: HashMap<u64, Seconds>,
    /// The blocks that have been read ahead. It is empty only at the end of the file.
    queue: VecDeque<RawBlock>,
}

impl CopiedTracks {
    /// Opens `file`. Blocks before time 0 are left out, except subtitles that are still showing, and the priming of audio
    /// that is copied from its start.
    pub fn open(file: File, videos: u64, extras: &Extras) -> Result<Self, Error> {
        let length = file.metadata()?.len();
        let segment = Segment::open(Bytes::file(file, length))?;
        let mut tracks = Self { segment, videos, priming: HashMap::new(), queue: VecDeque::new() };
        // For each track, the time of its first block, the number of its blocks before time 0, and the last of them.
        let mut early = BTreeMap::new();
        while let Some(block) = tracks.next_block()?.filter(|block| block.time < Seconds::ZERO) {
            let (first, count, _) = early.remove(&block.track).unwrap_or((block.time, 0, None));
            early.insert(block.track, (first, count + 1, Some(block)));
        }
        for entry in Master(&tracks.segment.tracks).all(id::TRACK_ENTRY) {
            let track = entry.number(id::TRACK_NUMBER).unwrap_or(0);
            let Some((first, count, Some(last))) = early.remove(&track) else { continue };
            if UNTIMED_SUBTITLES.contains(&entry.text(id::CODEC_ID))
                && last.duration.unwrap_or_default() == Seconds::ZERO
            {
                tracks.queue.push_back(RawBlock { track: videos + track, time: Seconds::ZERO, ..last });
            } else if entry.number(id::TRACK_TYPE) == Some(AUDIO_TRACK)
                && count <= MAX_PRIMING_PACKETS
                && !extras.starts_late
            {
                tracks.priming.insert(track, Seconds::ZERO - first);
            }
        }
        tracks.segment.go_to(tracks.segment.first_place())?;
        tracks.read_ahead().map(|()| tracks)
    }

    /// The TrackEntry elements, renumbered. Priming that has no CodecDelay yet gets one.
    pub fn entries(&self, extras: &Extras) -> Vec<u8> {
        let entry = |(index, entry): (usize, Master<'_>)| {
            let track = entry.number(id::TRACK_NUMBER).unwrap_or(0);
            let field = |(id, content)| match id {
                id::TRACK_NUMBER | id::TRACK_UID => number(id, self.videos + track),
                _ => element(id, content),
            };
            let mut fields = Vec::from_iter(entry.children().map(field));
            let priming = self.priming.get(&track).filter(|_| entry.bytes(id::CODEC_DELAY).is_none());
            fields.extend(priming.map(|priming| number(id::CODEC_DELAY, priming.in_ticks(NANOSECONDS))));
            let metadata = extras.track_metadata.get(index).filter(|_| entry.bytes(id::LANGUAGE_BCP47).is_none());
            fields.extend(metadata.and_then(|metadata| text_element(id::LANGUAGE_BCP47, &metadata.language_tag)));
            master(id::TRACK_ENTRY, &fields)
        };
        Master(&self.segment.tracks).all(id::TRACK_ENTRY).enumerate().flat_map(entry).collect()
    }

    /// The content of the Attachments element, such as the fonts of subtitles.
    pub fn attachments(&mut self) -> Result<Vec<u8>, Error> {
        self.segment.list(id::ATTACHMENTS)
    }

    /// The next block, if it starts before `time`.
    pub fn next_before(&mut self, time: Seconds) -> Result<Option<RawBlock>, Error> {
        let block = self.queue.pop_front_if(|next| next.time < time);
        self.read_ahead().map(|()| block)
    }

    fn read_ahead(&mut self) -> Result<(), Error> {
        while self.queue.is_empty()
            && let Some(mut block) = self.next_block()?
        {
            block.time = block.time + self.priming.get(&block.track).copied().unwrap_or_default();
            block.track += self.videos;
            if block.time < Seconds::ZERO {
                // A subtitle that is showing at the start goes on showing.
                block.duration = block.duration.map(|duration| duration + std::mem::take(&mut block.time));
                if block.duration.is_none_or(|rest| rest <= Seconds::ZERO) {
                    continue;
                }
            }
            self.queue.push_back(block);
        }
        Ok(())
    }

    /// The file's next block, with its time on the output's clock.
    fn next_block(&mut self) -> Result<Option<RawBlock>, Error> {
        let tick = self.segment.tick;
        let moved =
            |block: RawBlock| RawBlock { time: tick * ((block.time - TRACKS_HEAD_START).0 / tick.0).round(), ..block };
        Ok(self.segment.next_block(|_| true)?.map(moved))
    }
}
