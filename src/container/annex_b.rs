//! Raw streams (Annex B), and a base view and a dependent view that lie in two files.

use std::io::Read;

use super::access_unit::{nal_units, starts_picture};
use super::demuxer::{Demuxer, Opened, Packet};
use super::{Codec, Container, Select, TrackInfo, VideoTracks};
use crate::error::Error;
use crate::file::Bytes;
use crate::h264::syntax::find_start_code;

const READ_BYTES: usize = 1 << 16;
/// A picture that is larger than this, or what is no H.264 at all, is given in pieces.
const MAX_PIECE_BYTES: usize = 16 << 20;
/// A start code, the longest NAL unit header, and the byte that starts a slice header.
const UNIT_START: usize = 3 + 4 + 1;

/// Cuts a stream, byte for byte as it is, into pictures, each with the headers before it.
struct Pictures {
    source: Bytes,
    buffer: Vec<u8>,
    /// No start code that is yet to be looked at begins before this.
    searched: usize,
    /// Where the last slice ended, and whether it has.
    slice: Option<Option<usize>>,
    has_ended: bool,
}

pub(super) fn open(mut source: Bytes, select: Select<'_>) -> Result<Opened, Error> {
    let codec = hevc_kind(&source.peek(UNIT_START)?).unwrap_or_default();
    let pictures = Pictures { source, buffer: Vec::new(), searched: 0, slice: None, has_ended: false };
    let tracks = VideoTracks::choose(vec![String::new()], select)?;
    Ok((TrackInfo { container: Some(Container::Raw), codec, tracks, ..TrackInfo::default() }, Box::new(pictures)))
}

/// HEVC starts with a VPS, an SPS, a delimiter or SEI, of layer 0. No stream of H.264 starts with these bytes.
fn hevc_kind(start: &[u8]) -> Option<Codec> {
    matches!(nal_units(start).next()?, [0x40 | 0x42 | 0x46 | 0x4e, 1, ..]).then_some(Codec::Hevc)
}

/// Whether a piece of HEVC has slices whose `nuh_layer_id` is above 0.
pub(super) fn has_hevc_layers(stream: &[u8]) -> bool {
    nal_units(stream).any(|unit| matches!(unit, &[first @ ..0x40, second, ..] if first & 1 != 0 || second >> 3 != 0))
}

impl Pictures {
    /// Where the first picture in the buffer ends, if the next has started.
    fn find_end(&mut self) -> Option<usize> {
        while let Some(at) = find_start_code(&self.buffer[self.searched..]).map(|at| self.searched + at) {
            self.searched = at;
            let unit = &self.buffer.get(at..at + UNIT_START)?[3..];
            // Zeros before the start code belong to it.
            let previous_end = self.buffer[..at].iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            let slice_end = self.slice.as_mut().map(|end| *end.get_or_insert(previous_end));
            self.searched += 3;
            if let Some(is_first) = starts_picture(unit) {
                self.slice = Some(None);
                if is_first && slice_end.is_some() {
                    return slice_end;
                }
            }
        }
        self.searched = self.searched.max(self.buffer.len().saturating_sub(2));
        None
    }

    fn take(&mut self, length: usize) -> Packet {
        self.searched = self.searched.saturating_sub(length);
        self.slice = self.slice.map(|_| None);
        Packet { data: self.buffer.drain(..length).collect(), ..Packet::default() }
    }
}

impl Demuxer for Pictures {
    fn next(&mut self) -> Result<Option<Packet>, Error> {
        loop {
            let length = self.buffer.len();
            if let Some(end) = self.find_end() {
                return Ok(Some(self.take(end)));
            } else if self.has_ended || length > MAX_PIECE_BYTES {
                return Ok((length > 0).then(|| self.take(length)));
            }
            self.buffer.resize(length + READ_BYTES, 0);
            let count = self.source.read(&mut self.buffer[length..]);
            self.buffer.truncate(length + count.as_ref().unwrap_or(&0));
            self.has_ended = count? == 0;
        }
    }
}

/// Gives a picture of the base view, then one of the dependent view: together they are an access unit.
pub(super) struct Pair {
    views: [Box<dyn Demuxer>; 2],
    heads: [Option<Packet>; 2],
    /// Whose turn it is, where there are no times to go by.
    turn: usize,
}

impl Pair {
    pub fn new(views: [Box<dyn Demuxer>; 2]) -> Self {
        Self { views, heads: [None, None], turn: 0 }
    }
}

impl Demuxer for Pair {
    fn next(&mut self) -> Result<Option<Packet>, Error> {
        for (view, head) in self.views.iter_mut().zip(&mut self.heads).filter(|(_, head)| head.is_none()) {
            *head = view.next()?;
        }
        let view = match self.heads.each_ref().map(|head| head.as_ref().map(|packet| packet.decoding_time)) {
            [Some(Some(base)), Some(Some(dependent))] => usize::from(dependent < base),
            [Some(_), Some(_)] => self.turn,
            [base, _] => usize::from(base.is_none()),
        };
        self.turn = 1 - view;
        Ok(self.heads[view].take().map(|packet| Packet { time: packet.time.filter(|_| view == 0), ..packet }))
    }
}
