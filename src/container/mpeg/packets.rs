//! Finding the packets of a transport stream (2.4.3.2), which take 188, 192 or 204 bytes.

use crate::container::access_unit::big_endian;
use crate::error::Error;
use crate::file::Bytes;

const SYNC: u8 = 0x47;
const PACKET_BYTES: usize = 188;
/// The distance between packets: plain, with a disc's arrival time, and with Reed-Solomon parity.
const STRIDES: [usize; 3] = [PACKET_BYTES, 192, 204];
/// This many sync bytes at the right distances are no accident.
const SYNC_RUN: usize = 5;
/// The most bytes of damage before the first packet.
const MAX_LEADING_BYTES: usize = 4 << 20;
const READ_BYTES: u64 = 1 << 15;

pub type Pid = u16;

pub struct TransportPacket(pub [u8; PACKET_BYTES]);

impl TransportPacket {
    pub fn pid(&self) -> Pid {
        big_endian(&self.0[1..3]) as Pid & 0x1fff
    }

    /// Whether a PES packet or a section starts in this packet.
    pub fn starts_unit(&self) -> bool {
        self.0[1] & 0x40 != 0
    }

    pub fn is_scrambled(&self) -> bool {
        self.0[3] >> 6 != 0
    }

    pub fn continuity_counter(&self) -> u8 {
        self.0[3] & 15
    }

    /// The payload, which may be empty.
    pub fn payload(&mut self) -> &mut [u8] {
        payload(&mut self.0)
    }

    /// The payload of `packet` if a PES packet or a section starts in it, and otherwise nothing.
    pub fn pes_start(packet: &mut [u8; PACKET_BYTES]) -> &mut [u8] {
        if Self(*packet).starts_unit() { payload(packet) } else { &mut [] }
    }
}

fn payload(packet: &mut [u8; PACKET_BYTES]) -> &mut [u8] {
    let (has_field, has_payload) = (packet[3] & 0x20 != 0, packet[3] & 0x10 != 0);
    let start = if has_field { 5 + usize::from(packet[4]) } else { 4 };
    packet.get_mut(start..).filter(|_| has_payload).unwrap_or_default()
}

/// The offset of the first packet and the distance between two, if one starts within `reach` bytes.
fn framing(source: &mut Bytes, reach: usize) -> Result<Option<(usize, usize)>, Error> {
    let start = source.peek(reach + (SYNC_RUN - 1) * STRIDES[2])?;
    let is_in_step =
        |&(offset, stride): &(usize, usize)| (0..SYNC_RUN).all(|run| start.get(offset + run * stride) == Some(&SYNC));
    Ok((0..reach.min(start.len())).flat_map(|offset| STRIDES.map(|stride| (offset, stride))).find(is_in_step))
}

pub fn starts_like_transport_stream(source: &mut Bytes) -> Result<bool, Error> {
    Ok(framing(source, STRIDES[2])?.is_some())
}

pub struct Packets {
    pub source: Bytes,
    stride: usize,
    buffer: Vec<u8>,
    /// Where the next packet should start in `buffer`.
    at: usize,
    /// Whether the stream has ended inside a packet.
    pub is_cut_off: bool,
}

impl Packets {
    pub fn new(mut source: Bytes) -> Result<Self, Error> {
        let reach = if starts_like_transport_stream(&mut source)? { STRIDES[2] } else { MAX_LEADING_BYTES };
        let unknown = || Error::unsupported("is not a transport stream, or is encrypted");
        let (at, stride) = framing(&mut source, reach)?.ok_or_else(unknown)?;
        Ok(Self { source, stride, buffer: Vec::new(), at, is_cut_off: false })
    }

    /// The position in the file of the next packet.
    pub fn position(&self) -> u64 {
        self.source.position() + self.at as u64 - self.buffer.len() as u64
    }

    /// Goes to `position` in a file. If no packet starts there, the next is found.
    pub fn go_to(&mut self, position: u64) -> Result<(), Error> {
        self.buffer.clear();
        self.at = 0;
        self.is_cut_off = false;
        Ok(self.source.go_to(position)?)
    }

    /// The next packet. Bytes that are not packets are skipped.
    pub fn next(&mut self) -> Result<Option<TransportPacket>, Error> {
        let mut is_lost = false;
        loop {
            while self.buffer.len() <= self.at + self.stride {
                self.at -= self.buffer.drain(..self.at.min(self.buffer.len())).len();
                let more = self.source.up_to(READ_BYTES)?;
                if more.is_empty() {
                    break;
                }
                self.buffer.extend(more);
            }
            let Some(&packet) = self.buffer.get(self.at..).and_then(<[u8]>::first_chunk::<PACKET_BYTES>) else {
                self.is_cut_off = !is_lost && self.buffer.get(self.at) == Some(&SYNC);
                return Ok(None);
            };
            let next_is_in_step = || self.buffer.get(self.at + self.stride).is_none_or(|&next| next == SYNC);
            if packet[0] == SYNC && (!is_lost || next_is_in_step()) {
                self.at += self.stride;
                return Ok(Some(TransportPacket(packet)));
            }
            self.at += 1;
            is_lost = true;
        }
    }
}
