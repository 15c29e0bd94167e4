//! The tracks that go beside the video, taken block by block from a Matroska file of their own.

use std::collections::HashMap;
use std::fs::File;

use super::ebml::{Master, element, master, number};
use super::segment::{RawBlock, Segment};
use super::{NANOSECONDS, id};
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::Seconds;

/// How far the clock of that file must be ahead, since Matroska has no times before 0 and sound may start there.
pub const TRACKS_HEAD_START: Seconds = Seconds(86_400.0);
/// More packets than this before the start are what an edit has cut away.
const MAX_PRIMING_PACKETS: usize = 3;
/// The TrackType of sound.
const AUDIO_TRACK: u64 = 2;

pub struct Carried {
    segment: Segment,
    /// What is added to the number of each track: the count of video tracks.
    videos: u64,
    /// By track: how long it sounds before the film starts, only so that its decoder is ready by then.
    priming: HashMap<u64, Seconds>,
    next: Option<RawBlock>,
}

impl Carried {
    /// What comes before the film's start is left out, but for the priming of sound that `starts_late` has not cut.
    pub fn open(file: File, videos: u64, starts_late: bool) -> Result<Self, Error> {
        let length = file.metadata()?.len();
        let mut segment = Segment::open(Bytes::file(file, length))?;
        let mut early: HashMap<u64, Vec<Seconds>> = HashMap::new();
        while !starts_late
            && let Some(block) = segment.next_block(|_| false)?
            && on_our_clock(block.time, &segment) < Seconds::ZERO
        {
            early.entry(block.track).or_default().push(on_our_clock(block.time, &segment));
        }
        segment.go_to(segment.first_place())?;
        let is_sound = |entry: &Master<'_>| entry.number(id::TRACK_TYPE) == Some(AUDIO_TRACK);
        let tracks = Master(&segment.tracks)
            .all(id::TRACK_ENTRY)
            .filter(is_sound)
            .filter_map(|entry| entry.number(id::TRACK_NUMBER));
        let priming = |track: u64| {
            Some((track, Seconds::ZERO - early.get(&track).filter(|times| times.len() <= MAX_PRIMING_PACKETS)?[0]))
        };
        let mut carried = Self { priming: tracks.filter_map(priming).collect(), segment, videos, next: None };
        carried.next = carried.read()?;
        Ok(carried)
    }

    /// The entries of its tracks, numbered anew. CodecDelay takes the priming out again, if it does not already.
    pub fn entries(&self) -> impl Iterator<Item = Vec<u8>> {
        Master(&self.segment.tracks).all(id::TRACK_ENTRY).map(|entry| {
            let track = entry.number(id::TRACK_NUMBER).unwrap_or(0);
            let field = |(id, content)| match id {
                id::TRACK_NUMBER | id::TRACK_UID => number(id, self.videos + track),
                _ => element(id, content),
            };
            let priming = self.priming.get(&track).filter(|_| entry.bytes(id::CODEC_DELAY).is_none());
            let delay = priming.map(|priming| number(id::CODEC_DELAY, priming.in_ticks(NANOSECONDS)));
            master(id::TRACK_ENTRY, &Vec::from_iter(entry.children().map(field).chain(delay)))
        })
    }

    /// The content of its Attachments element, such as the fonts of subtitles.
    pub fn attachments(&mut self) -> Result<Vec<u8>, Error> {
        self.segment.list(id::ATTACHMENTS)
    }

    /// The next block, if it starts before `time`.
    pub fn next_before(&mut self, time: Seconds) -> Result<Option<RawBlock>, Error> {
        let Some(block) = self.next.take_if(|next| next.time < time) else { return Ok(None) };
        self.next = self.read()?;
        Ok(Some(block))
    }

    fn read(&mut self) -> Result<Option<RawBlock>, Error> {
        while let Some(mut block) = self.segment.next_block(|_| true)? {
            block.time =
                on_our_clock(block.time, &self.segment) + self.priming.get(&block.track).copied().unwrap_or_default();
            block.track += self.videos;
            if block.time < Seconds::ZERO {
                // A subtitle that is showing at the start goes on showing.
                block.duration = block.duration.map(|duration| duration + std::mem::take(&mut block.time));
                if block.duration.is_none_or(|rest| rest <= Seconds::ZERO) {
                    continue;
                }
            }
            return Ok(Some(block));
        }
        Ok(None)
    }
}

fn on_our_clock(time: Seconds, Segment { tick, .. }: &Segment) -> Seconds {
    Seconds(((time - TRACKS_HEAD_START).0 / tick.0).round() * tick.0)
}
