//! The program tables (2.4.4): the association table names the program maps, and those name the streams.
//!
//! One program is followed: the first that has video. An SSIF file alternates between two transport streams whose maps
//! differ under one PID and version, so a map replaces only the kinds of stream that it lists.

use std::collections::{HashMap, HashSet};

use super::packets::{Packets, Pid, TransportPacket};
use crate::container::Codec;
use crate::container::access_unit::big_endian;
use crate::container::demuxer::MAX_WAITING_BYTES;
use crate::error::Error;

const ASSOCIATION_PID: Pid = 0;
const SECTION_CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
/// The `stream_type` of an MVC sub-bitstream (table 2-34).
const MVC_STREAM_TYPE: u8 = 0x20;

#[derive(Clone, Default)]
pub struct Tables {
    /// For each PID that carries tables, the section so far.
    sections: HashMap<Pid, Vec<u8>>,
    /// The numbers of the programs in the latest association table.
    programs: Vec<usize>,
    /// The number of the program that is followed.
    program: Option<usize>,
    /// The PIDs of that program's map and of all its streams.
    pids: HashSet<Pid>,
    /// The program's video streams, other than a dependent view.
    pub videos: Vec<(Pid, Codec)>,
    /// The PID of the dependent view.
    pub dependent: Option<Pid>,
    /// Whether the program has streams that are not video.
    pub has_other_streams: bool,
    /// Whether another program has video too.
    pub has_other_programs: bool,
}

impl Tables {
    /// Reads packets until the tables are `sufficient`. A file then goes back to its start, because the video may begin
    /// before the first tables that are intact.
    pub fn read(packets: &mut Packets, sufficient: impl Fn(&Self) -> bool) -> Result<Self, Error> {
        let (mut tables, start) = (Self::default(), packets.position());
        while !sufficient(&tables)
            && packets.position() < MAX_WAITING_BYTES as u64
            && let Some(mut packet) = packets.next()?
        {
            tables.take(&mut packet);
        }
        if packets.source.is_file() {
            packets.go_to(start)?;
        }
        Ok(tables)
    }

    /// Whether `pid` carries the association table or a part of the program that is followed.
    pub fn is_in_program(&self, pid: Pid) -> bool {
        pid == ASSOCIATION_PID || self.pids.contains(&pid)
    }

    /// Takes any packet, and reads the table that it completes.
    pub fn take(&mut self, packet: &mut TransportPacket) {
        let (pid, starts_unit, mut payload) = (packet.pid(), packet.starts_unit(), &*packet.payload());
        if pid != ASSOCIATION_PID && !self.sections.contains_key(&pid) {
            return;
        }
        let section = self.sections.entry(pid).or_default();
        if starts_unit {
            section.clear();
            payload = payload.split_first().and_then(|(&pointer, rest)| rest.get(pointer.into()..)).unwrap_or_default();
        }
        if starts_unit || !section.is_empty() {
            section.extend_from_slice(payload);
        }
        let Some(length) = section.get(1..3).map(|length| 3 + field(length, 12)).filter(|&all| all <= section.len())
        else {
            return;
        };
        let section = std::mem::take(section);
        let body = section.get(8..length.saturating_sub(4)).filter(|_| SECTION_CRC.checksum(&section[..length]) == 0);
        match (section[0], body) {
            (0, Some(programs)) => {
                self.programs.clear();
                for program in programs.as_chunks::<4>().0 {
                    self.programs.push(field(program, 16));
                    self.sections.entry(field(&program[2..], 13) as Pid).or_default();
                }
            }
            (2, Some(map @ [_, _, _, _, ..])) => self.read_map(pid, field(&section[3..], 16), map),
            _ => {}
        }
    }

    fn read_map(&mut self, map_pid: Pid, program: usize, map: &[u8]) {
        let (mut streams, mut rest) = (Vec::new(), map.get(4 + field(&map[2..], 12)..));
        while let Some((entry, after)) = rest.and_then(<[u8]>::split_first_chunk::<5>) {
            streams.push((entry[0], field(&entry[1..], 13) as Pid));
            rest = after.get(field(&entry[3..], 12)..);
        }
        let videos = Vec::from_iter(streams.iter().filter_map(|&(kind, pid)| Some((pid, video_codec(kind)?))));
        let dependent = streams.iter().find(|stream| stream.0 == MVC_STREAM_TYPE).map(|stream| stream.1);
        if videos.is_empty() && dependent.is_none() {
            return;
        }
        // A recording that is joined on may number its program differently.
        if self.program.is_some_and(|own| own != program && self.programs.contains(&own)) {
            self.has_other_programs = true;
            return;
        }
        self.program = Some(program);
        self.pids.extend(streams.iter().map(|stream| stream.1).chain([map_pid]));
        self.has_other_streams |= streams.len() > videos.len() + usize::from(dependent.is_some());
        self.dependent = dependent.or(self.dependent);
        if !videos.is_empty() {
            self.videos = videos;
        }
    }
}

/// The low `bits` of the first two `bytes`.
fn field(bytes: &[u8], bits: u32) -> usize {
    big_endian(&bytes[..2]) as usize & ((1 << bits) - 1)
}

/// The codec of a `stream_type` that is video (table 2-34).
fn video_codec(stream_type: u8) -> Option<Codec> {
    Some(match stream_type {
        0x1b => Codec::H264,
        0x24 => Codec::Hevc,
        0x01 | 0x02 => Codec::named(b"MPEG-2"),
        0x10 => Codec::named(b"MPEG-4 Visual"),
        0x33 => Codec::named(b"VVC"),
        0xea => Codec::named(b"VC-1"),
        _ => return None,
    })
}
