//! The presentation times of a track's packets in display order. The index grows only as far as it is asked about.

use super::demuxer::{Demuxer, KeyId, ListedPacket};
use crate::error::Error;
use crate::picture::Seconds;

/// A listed packet's place in display order is final once this many more have been listed.
const MAX_REORDERING: usize = 1024;
/// The frame rate is measured over this many packets, or over this many bytes of a file that must be read for them.
const SURVEYED_PACKETS: usize = 50_000;
const SURVEYED_BYTES: u64 = 256 << 20;

/// The answer to a question about a packet's time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lookup {
    /// The packet is shown at this time.
    Time(Seconds),
    /// The track has no such packet.
    End,
    /// The container cannot tell, so the stream itself must be parsed.
    Unknown,
}

/// The times of a track's packets, or of a sample of them.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// The presentation times in rising order.
    pub times: Vec<Seconds>,
    /// Whether these are the times of all packets.
    pub is_complete: bool,
    /// When the last frame ends, if the survey is complete and the container states that.
    pub end: Option<Seconds>,
}

#[derive(Default)]
pub(super) struct PacketIndex {
    /// The presentation times in rising order.
    times: Vec<Seconds>,
    /// The keyframes in decoding order.
    keys: Vec<(Seconds, KeyId)>,
    /// The latest time so far, and the stated duration of that packet.
    latest: Option<(Seconds, Option<Seconds>)>,
    /// How far into the file the packets have been listed, in bytes.
    listed_bytes: u64,
    is_complete: bool,
    /// Whether the packets have turned out not to be one for each picture.
    is_inexact: bool,
}

impl PacketIndex {
    /// The time of packet `number` in display order.
    pub fn time(&mut self, demuxer: &mut dyn Demuxer, number: usize) -> Result<Lookup, Error> {
        while !self.is_complete && !self.is_inexact && self.times.len() <= number.saturating_add(MAX_REORDERING) {
            self.extend(demuxer)?;
        }
        Ok(match self.times.get(number) {
            _ if self.is_inexact => Lookup::Unknown,
            Some(&time) => Lookup::Time(time),
            None => Lookup::End,
        })
    }

    /// The number of listed packets that are shown before `time`.
    pub fn count_before(&self, time: Seconds) -> usize {
        self.times.partition_point(|&own| own < time)
    }

    /// The listed keyframes that are shown no later than `time`, from the latest back to the track's first packet.
    pub fn keys_until(&self, time: Seconds) -> impl Iterator<Item = (Seconds, KeyId)> + '_ {
        let count = self.keys.partition_point(|key| key.0 <= time).max(1);
        self.keys.iter().take(count).rev().copied()
    }

    /// Whether another listed packet has the same time, so that the time does not tell the two apart.
    pub fn is_shared(&self, time: Seconds) -> bool {
        self.times.get(self.count_before(time) + 1) == Some(&time)
    }

    pub fn survey(&mut self, demuxer: &mut dyn Demuxer) -> Result<Survey, Error> {
        while !self.is_complete && self.times.len() < SURVEYED_PACKETS && self.listed_bytes < SURVEYED_BYTES {
            self.extend(demuxer)?;
        }
        let is_complete = self.is_complete && !self.is_inexact;
        let end = self.latest.and_then(|(time, duration)| Some(time + duration?)).filter(|_| is_complete);
        Ok(Survey { times: self.times.clone(), is_complete, end })
    }

    fn extend(&mut self, demuxer: &mut dyn Demuxer) -> Result<(), Error> {
        let (listing, sorted) = (demuxer.list_packets()?, self.times.len().saturating_sub(MAX_REORDERING));
        for ListedPacket { time, duration, key } in listing.packets {
            self.times.push(time);
            self.keys.extend(key.map(|key| (time, key)));
            if self.latest.is_none_or(|latest| latest.0 <= time) {
                self.latest = Some((time, duration));
            }
        }
        self.times[sorted..].sort_by(|a, b| a.0.total_cmp(&b.0));
        self.is_inexact |= !listing.is_exact;
        self.is_complete = listing.continues_at.is_none();
        self.listed_bytes = listing.continues_at.unwrap_or(0);
        Ok(())
    }
}
