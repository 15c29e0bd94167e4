//! Copies a transport or program stream with the jumps of its clock closed, for ffmpeg to read.
//!
//! The video decides by how much each recording is moved. Audio that closed its own jumps would slip at every join by
//! the difference between the two tracks' lengths. Of a transport stream, only the video's program is copied.

use std::io::{self, BufRead, BufWriter, Read, Write};
use std::path::Path;

use super::clock::{self, Clock, Timestamp};
use super::packets::{Packets, TransportPacket};
use super::tables::Tables;
use crate::container::Container;
use crate::container::access_unit::big_endian;
use crate::error::Error;
use crate::file::Bytes;

/// The start code of a program stream's pack header (2.5.3.3).
pub const PACK_START: [u8; 4] = [0, 0, 1, 0xba];
/// The start code of a picture in MPEG-1 and MPEG-2 video.
const PICTURE_START: [u8; 4] = [0, 0, 1, 0];
/// The most bytes that are held back while waiting for the next picture.
const MAX_HELD_BYTES: usize = 12 << 20;

/// The two kinds of MPEG-2 system stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    /// A transport stream (2.4).
    Transport,
    /// A program stream (2.5).
    Program,
}

impl System {
    /// The kind of the file called `name` that starts with `bytes`, if it is either.
    pub fn detect(name: &Path, bytes: &mut Bytes) -> Option<Self> {
        match Container::detect(name, bytes).ok()? {
            Some(Container::Transport) => Some(Self::Transport),
            _ => (bytes.peek(PACK_START.len()).ok()? == PACK_START).then_some(Self::Program),
        }
    }

    /// The PTS and DTS in a packet of this kind of stream.
    fn timestamps(self, packet: &mut [u8]) -> &mut [Timestamp] {
        let pes = match self {
            Self::Transport => packet.first_chunk_mut().map(TransportPacket::pes_start).unwrap_or_default(),
            Self::Program => packet,
        };
        clock::header(pes).map(|(_, timestamps)| timestamps).unwrap_or_default()
    }
}

/// Writes `source` to `sink` with a clock that never jumps.
pub fn copy_continuous(system: System, source: Bytes, sink: impl Write) -> Result<(), Error> {
    let sink = BufWriter::with_capacity(1 << 16, sink);
    let mut copy = Retimer { system, sink, held: Vec::new(), held_bytes: 0, clock: None };
    match system {
        System::Transport => copy_transport(source, &mut copy)?,
        System::Program => copy_program(source, &mut copy)?,
    }
    copy.release(copy.clock)?;
    Ok(copy.sink.flush()?)
}

fn copy_transport(source: Bytes, copy: &mut Retimer<impl Write>) -> Result<(), Error> {
    let mut packets = Packets::new(source)?;
    let mut tables = Tables::read(&mut packets, |tables| !tables.videos.is_empty())?;
    while let Some(mut packet) = packets.next()? {
        tables.take(&mut packet);
        // A stream without video is audio, and is copied whole.
        if tables.videos.is_empty() || tables.is_in_program(packet.pid()) {
            let is_video = tables.videos.first().is_some_and(|video| video.0 == packet.pid());
            copy.push(packet.0.to_vec(), is_video.then_some(1))?;
        }
    }
    Ok(())
}

/// Only some pictures of a program stream have timestamps, so the pictures between them are counted.
fn copy_program(mut source: Bytes, copy: &mut Retimer<impl Write>) -> Result<(), Error> {
    let (mut video_id, mut pictures, mut last_bytes) = (None, 0, 0u32);
    while let Some(mut packet) = next_program_packet(&mut source)? {
        let is_video = matches!(packet[3], 0xe0..=0xef) && *video_id.get_or_insert(packet[3]) == packet[3];
        let header = clock::header(&mut packet).map(|(length, timestamps)| (length, !timestamps.is_empty()));
        let Some((header_bytes, has_time)) = header.filter(|_| is_video) else {
            copy.push(packet, None)?;
            continue;
        };
        let since_last_time = has_time.then(|| std::mem::take(&mut pictures).max(1));
        for &byte in packet.iter().skip(header_bytes) {
            last_bytes = last_bytes << 8 | u32::from(byte);
            pictures += u64::from(last_bytes == u32::from_be_bytes(PICTURE_START));
        }
        copy.push(packet, since_last_time)?;
    }
    Ok(())
}

/// The next pack header or PES packet of a program stream (2.5.3). Anything else is skipped.
fn next_program_packet(source: &mut Bytes) -> io::Result<Option<Vec<u8>>> {
    while !source.fill_buf()?.is_empty() {
        let length = match source.peek(14)?[..] {
            [0, 0, 1, 0xba, 0x40..=0x7f, .., stuffing] => 14 + u64::from(stuffing & 7),
            [0, 0, 1, 0xba, ..] => 12,
            [0, 0, 1, 0xbb..=0xff, high, low, ..] => 6 + big_endian(&[high, low]),
            _ => {
                source.consume(1);
                continue;
            }
        };
        let mut packet = Vec::new();
        return source.take(length).read_to_end(&mut packet).map(|_| Some(packet));
    }
    Ok(None)
}

/// Rewrites the timestamps of the packets that pass through it.
struct Retimer<W> {
    system: System,
    sink: W,
    /// The packets since the last video timestamp. The next one shows which recording each belongs to.
    held: Vec<Vec<u8>>,
    held_bytes: usize,
    clock: Option<Clock>,
}

impl<W: Write> Retimer<W> {
    /// Takes the next packet. For a packet of the video, `pictures` counts those since the last timestamp.
    fn push(&mut self, mut packet: Vec<u8>, pictures: Option<u64>) -> io::Result<()> {
        let before = self.clock;
        match (self.system.timestamps(&mut packet).last().map(clock::read), pictures) {
            (Some(time), Some(pictures)) => {
                self.clock.get_or_insert(Clock::new(time)).advance(time, pictures);
                self.release(before)?;
            }
            (Some(time), None) => self.clock.iter_mut().for_each(|clock| clock.follow_other_track(time)),
            (None, _) => {}
        }
        if self.held_bytes > MAX_HELD_BYTES {
            self.release(before)?;
        }
        self.held_bytes += packet.len();
        self.held.push(packet);
        Ok(())
    }

    /// Writes the packets between two pictures, the first of which had the clock `before`. Each packet is moved like
    /// the picture that is nearer to it in time.
    fn release(&mut self, before: Option<Clock>) -> io::Result<()> {
        self.held_bytes = 0;
        for mut packet in self.held.drain(..) {
            let timestamps = self.system.timestamps(&mut packet);
            let nearer = |time| [before, self.clock].into_iter().flatten().min_by_key(|clock| clock.distance(time));
            if let [shown, decoded] = timestamps
                && !clock::is_plausible_delay(clock::read(shown), clock::read(decoded))
            {
                clock::write(shown, clock::read(decoded));
            }
            if let Some(picture) = timestamps.last().map(clock::read).and_then(nearer) {
                timestamps
                    .iter_mut()
                    .for_each(|timestamp| clock::write(timestamp, picture.moved(clock::read(timestamp))));
            }
            self.sink.write_all(&packet)?;
        }
        Ok(())
    }
}
