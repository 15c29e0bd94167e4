//! The demuxer for MPEG-2 transport streams.
//!
//! A 3D disc has each view in a stream of its own, and its SSIF file alternates between long runs of the two. So each
//! view waits in a queue until the other has caught up.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use super::clock::{self, Clock, Ticks, seconds};
use super::packets::{Packets, Pid, TransportPacket};
use super::tables::Tables;
use crate::container::demuxer::{Demuxer, ListedPacket, Listing, MAX_WAITING_BYTES, Opened, Packet, cut_off};
use crate::container::{Codec, Container, Select, TrackInfo, VideoTracks};
use crate::error::Error;
use crate::file::Bytes;
use crate::picture::Seconds;
use crate::warning::Warnings;

/// The message for a file that has no base view.
pub const ONLY_DEPENDENT: &str = "holds only a dependent view; give the base view's file, and this one as `dependent=`";

/// The frame rate is measured at this many places in a file, each over this many pictures or bytes.
const SURVEYED_PLACES: u64 = 16;
const SURVEYED_PICTURES: usize = 48;
const SURVEYED_BYTES: u64 = 4 << 20;

const BASE: usize = 0;
const DEPENDENT: usize = 1;

struct Transport {
    name: PathBuf,
    packets: Packets,
    tables: Tables,
    /// The number of the wanted video among the program's.
    track: usize,
    codec: Codec,
    /// The base view and the dependent view, if they are wanted.
    views: [Option<Elementary>; 2],
    has_ended: bool,
    warnings: Warnings,
}

/// Assembles the PES packets of one view.
#[derive(Default)]
struct Elementary {
    counter: Option<u8>,
    /// The packet that is being assembled, without its PES header.
    open: Option<Packet>,
    /// The bytes of that header that are still to come.
    header_left: usize,
    queue: VecDeque<Packet>,
    queued_bytes: usize,
    clock: Option<Clock>,
}

pub fn open(name: &Path, source: Bytes, select: Select<'_>, warnings: &Warnings) -> Result<Opened, Error> {
    let mut packets = Packets::new(source)?;
    let has_wanted = |tables: &Tables| {
        if select == Select::Dependent { tables.dependent.is_some() } else { !tables.videos.is_empty() }
    };
    let tables = Tables::read(&mut packets, has_wanted)?;
    match (tables.videos.len(), tables.dependent) {
        _ if has_wanted(&tables) => {}
        (0, None) => return Err(Error::unsupported("is a transport stream whose tables name no video")),
        (0, Some(_)) => return Err(Error::unsupported(ONLY_DEPENDENT)),
        _ => return Err(Error::unsupported("holds no dependent view")),
    }
    let tracks = VideoTracks::choose(vec![String::new(); tables.videos.len().max(1)], select)?;
    let (track, is_dependent) = (tracks.chosen, select == Select::Dependent);
    let codec = if is_dependent { Codec::H264 } else { tables.videos[track].1.clone() };
    let info = TrackInfo {
        container: Some(Container::Transport),
        codec: codec.clone(),
        tracks,
        tick: seconds(1),
        has_views_apart: tables.dependent.is_some() && !tables.videos.is_empty() && track == 0,
        has_extras: tables.has_other_streams,
        ..TrackInfo::default()
    };
    let views = [!is_dependent, select != Select::Base && track == 0].map(|wanted| wanted.then(Elementary::default));
    let (name, warnings) = (name.to_owned(), warnings.clone());
    Ok((info, Box::new(Transport { name, packets, tables, track, codec, views, has_ended: false, warnings })))
}

impl Transport {
    /// The current PIDs of the base view and the dependent view.
    fn pids(&self, tables: &Tables) -> [Option<Pid>; 2] {
        [tables.videos.get(self.track).map(|video| video.0), tables.dependent]
    }

    fn read_packet(&mut self) -> Result<(), Error> {
        let Some(mut packet) = self.packets.next()? else {
            self.has_ended = true;
            self.views.iter_mut().flatten().for_each(Elementary::close);
            if self.tables.has_other_programs {
                self.warnings.about(&self.name, "has several programs with video; only the first is read");
            }
            return Ok(());
        };
        self.tables.take(&mut packet);
        let Some(index) = self.pids(&self.tables).iter().position(|&pid| pid == Some(packet.pid())) else {
            let clock = self.views[BASE].as_mut().and_then(|base| base.clock.as_mut());
            if let Some((clock, [_, time])) = clock.zip(times(&mut packet))
                && self.tables.is_in_program(packet.pid())
            {
                clock.follow_other_track(time);
            }
            return Ok(());
        };
        let Some(view) = &mut self.views[index] else { return Ok(()) };
        if packet.is_scrambled() && view.clock.is_none() {
            return Err(Error::unsupported("its video is encrypted"));
        }
        if let Some((_, codec)) = self.tables.videos.get(self.track).filter(|own| index == BASE && own.1 != self.codec)
        {
            return Err(Error::unsupported(format!("its video changes from {} to {codec}", self.codec)));
        }
        if let Some(time) = view.take(packet).filter(|_| index == BASE) {
            self.warnings.about(&self.name, format!("its timestamps jump at {time}; the pieces are joined"));
        }
        Ok(())
    }

    /// The views that are wanted and that the tables have named.
    fn present(&self) -> impl Iterator<Item = &Elementary> {
        self.views.iter().zip(self.pids(&self.tables)).filter_map(|(view, pid)| pid.and(view.as_ref()))
    }

    /// The presentation times of the first pictures from the current position on, and before the position `end`.
    fn sample_times(&mut self, end: u64) -> Result<Vec<Ticks>, Error> {
        let (mut sample, mut clock, pid) = (Vec::new(), None, self.pids(&self.tables)[BASE]);
        while sample.len() < SURVEYED_PICTURES
            && self.packets.position() < end
            && let Some(mut packet) = self.packets.next()?
        {
            if let Some([shown, decoded]) = times(&mut packet).filter(|_| Some(packet.pid()) == pid) {
                let clock = clock.get_or_insert(Clock::new(decoded));
                clock.advance(decoded, 1);
                sample.extend(clock.presentation_time(shown));
            }
        }
        Ok(sample)
    }
}

/// The presentation time and the decoding time of the PES packet that starts in `packet`.
fn times(packet: &mut TransportPacket) -> Option<[Ticks; 2]> {
    let (_, timestamps) = clock::header(TransportPacket::pes_start(&mut packet.0))?;
    Some([timestamps.first()?, timestamps.last()?].map(clock::read))
}

impl Elementary {
    /// Takes the view's next transport packet. Returns the time at which the clock jumps, if it does so here.
    fn take(&mut self, mut packet: TransportPacket) -> Option<Seconds> {
        let (starts_unit, counter, times) =
            (packet.starts_unit(), Some(packet.continuity_counter()), times(&mut packet));
        let (payload, mut jump) = (packet.payload(), None);
        let data = self.open.as_ref().map_or(&[][..], |open| &open.data);
        // A packet may be sent twice.
        if payload.is_empty() || std::mem::replace(&mut self.counter, counter) == counter && ends_alike(data, payload) {
            return None;
        }
        if starts_unit || data.len() > MAX_WAITING_BYTES {
            self.close();
        }
        if let Some((length, _)) = clock::header(payload).filter(|_| starts_unit) {
            let mut time = None;
            if let Some([shown, decoded]) = times {
                let clock = self.clock.get_or_insert(Clock::new(decoded));
                jump = (!clock.advance(decoded, 1)).then_some(seconds(clock.now));
                time = clock.presentation_time(shown).map(seconds);
            }
            let decoding_time = self.clock.map(|clock| seconds(clock.now));
            self.open = Some(Packet { time, decoding_time, ..Packet::default() });
            self.header_left = length;
        }
        let skipped = self.header_left.min(payload.len());
        self.header_left -= skipped;
        self.open.iter_mut().for_each(|open| open.data.extend_from_slice(&payload[skipped..]));
        jump
    }

    /// Queues the packet that is being assembled.
    fn close(&mut self) {
        if let Some(packet) = self.open.take() {
            self.queued_bytes += packet.data.capacity() + size_of::<Packet>();
            self.queue.push_back(packet);
        }
    }
}

/// Whether `payload` repeats the end of `data`. If `data` is the shorter, the rest of `payload` is a PES header.
fn ends_alike(data: &[u8], payload: &[u8]) -> bool {
    !data.is_empty() && (data.ends_with(payload) || payload.ends_with(data))
}

impl Demuxer for Transport {
    fn next(&mut self) -> Result<Option<Packet>, Error> {
        while !self.has_ended
            && (self.present().any(|view| view.queue.is_empty()) || self.present().next().is_none())
            && self.present().map(|view| view.queued_bytes).sum::<usize>() <= MAX_WAITING_BYTES
        {
            self.read_packet()?;
        }
        let next = match self.views.each_ref().map(|view| view.as_ref()?.queue.front()) {
            [Some(base), Some(dependent)] if dependent.decoding_time < base.decoding_time => DEPENDENT,
            [Some(_), _] => BASE,
            [None, Some(_)] => DEPENDENT,
            [None, None] if self.packets.is_cut_off => return Err(cut_off("a transport packet")),
            [None, None] => return Ok(None),
        };
        let Some(view) = &mut self.views[next] else { return Ok(None) };
        let Some(packet) = view.queue.pop_front() else { return Ok(None) };
        view.queued_bytes -= packet.data.capacity() + size_of::<Packet>();
        Ok(Some(Packet { time: packet.time.filter(|_| next == BASE), ..packet }))
    }

    /// Samples the timestamps at places all through a file, since the frame rate of a broadcast may change.
    fn list_packets(&mut self) -> Result<Listing, Error> {
        let (mut listing, here, is_cut_off) = (Listing::default(), self.packets.position(), self.packets.is_cut_off);
        let Some(remaining) = self.packets.source.remaining() else { return Ok(listing) };
        let (length, mut latest, mut resume) = (self.packets.source.position() + remaining, 0, 0);
        for place in 0..SURVEYED_PLACES {
            let start = (length / SURVEYED_PLACES * place).max(resume);
            self.packets.go_to(start)?;
            let sample = self.sample_times(start + SURVEYED_BYTES)?;
            resume = self.packets.position();
            let Some(&first) = sample.iter().min() else { continue };
            // Each sample is put a second after the one before, whatever the clock has done between them.
            let moved = Vec::from_iter(sample.iter().map(|time| time - first + latest + 90_000));
            latest = moved.iter().copied().fold(latest, Ticks::max);
            listing.packets.extend(moved.into_iter().map(|time| ListedPacket {
                time: seconds(time),
                duration: None,
                key: None,
            }));
        }
        self.packets.go_to(here)?;
        self.packets.is_cut_off = is_cut_off;
        Ok(listing)
    }
}
