//! A lossy channel, for trying concealment.

use std::collections::BTreeSet;
use std::ops::Range;

use super::error::{DecodeError, Stop, Warnings};
use super::stream::{Item, Parser};
use crate::h264::references::ViewReferences;
use crate::h264::syntax::{NalType, find_start_code};

/// A picture, or a slice of one, that can be lost.
#[derive(Clone, Debug)]
pub struct Parcel {
    /// Its instant in display order, from 0.
    pub frame: usize,
    /// As the decoder numbers views.
    pub view: usize,
    /// For a slice, the address of its first macroblock.
    pub first_macroblock: Option<u32>,
    /// Its NAL units, with their start codes and prefix NAL units.
    bytes: Vec<Range<usize>>,
}

impl Parcel {
    /// The pictures of `stream`, or its `slices`, in the order in which they are sent.
    pub fn all_of(stream: &[u8], slices: bool) -> Result<Vec<Self>, DecodeError> {
        let mut parser = Parser::new(usize::MAX);
        parser.push(stream);
        parser.finish();
        let (mut books, mut found) = (Vec::<ViewReferences<()>>::new(), Vec::new());
        let (mut sequence, mut origin) = (0usize, 0);
        while let Some(item) = parser.next(&mut Warnings::default()) {
            let unit = match item {
                Ok(Item::Unit(unit)) => unit,
                Ok(Item::Outline(..)) => continue,
                Err(Stop::CutOff) => break,
                Err(Stop::Error(error)) => return Err(error),
            };
            books.resize_with(books.len().max(unit.views.count()), Default::default);
            sequence += usize::from(unit.restarts_order());
            for picture in &unit.pictures {
                let (books, marking) = (&mut books[picture.view_order], &picture.header().marking);
                let current = books.start_picture(picture.sps(), &picture.nal, picture.header());
                books.finish_picture(&current, marking, ());
                let poc = if marking.forgets_all() { 0 } else { i64::from(current.poc) };
                origin = if unit.restarts_order() { poc } else { origin };
                let place = unit.views.place(picture.view_order, poc - origin);
                for together in picture.slices.chunks(if slices { 1 } else { usize::MAX }) {
                    let bytes = together.iter().map(|slice| extent(stream, slice.offset as usize)).collect();
                    let first_macroblock = slices.then_some(together[0].header.first_mb);
                    let parcel = Self { frame: 0, view: place.view, first_macroblock, bytes };
                    found.push(((sequence, place.instant), parcel));
                }
            }
        }
        let instants = Vec::from_iter(BTreeSet::from_iter(found.iter().map(|&(instant, _)| instant)));
        let number = |(instant, parcel)| Self { frame: instants.partition_point(|&other| other < instant), ..parcel };
        Ok(found.into_iter().map(number).collect())
    }

    /// `stream` without those of its parcels that are `lost`, which are in order.
    pub fn remove(stream: &[u8], lost: &[Self]) -> Vec<u8> {
        let (mut rest, mut from) = (Vec::with_capacity(stream.len()), 0);
        for range in lost.iter().flat_map(|parcel| &parcel.bytes) {
            rest.extend_from_slice(&stream[from..range.start.max(from)]);
            from = range.end;
        }
        rest.extend_from_slice(&stream[from..]);
        rest
    }
}

/// The bytes of the NAL unit at `offset`, with the zeros and any prefix NAL unit before it.
fn extent(stream: &[u8], offset: usize) -> Range<usize> {
    let without_zeros = |end: usize| stream[..end].iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let end = find_start_code(&stream[offset..]).map_or(stream.len(), |length| without_zeros(offset + length));
    let start = without_zeros(offset - 1);
    match stream[..start] {
        [.., 0, 0, 1, header, _, _, _] if NalType(header & 31) == NalType::PREFIX => without_zeros(start - 5)..end,
        _ => start..end,
    }
}

/// Gilbert and Elliott's channel: it loses everything while it is bad, and nothing while it is good.
pub struct Channel {
    random: fastrand::Rng,
    rate: f64,
    /// The chance of losing a parcel after one that came, and after one that was lost.
    chances: [f64; 2],
}

impl Channel {
    /// Loses the share `rate` of all parcels: in runs that are `burst` long on average, or else independently.
    pub fn new(rate: f64, burst: Option<f64>, seed: u64) -> Self {
        let chances = burst.map_or([rate; 2], |burst| [rate / (burst * (1.0 - rate)), 1.0 - 1.0 / burst]);
        Self { random: fastrand::Rng::with_seed(seed), rate, chances }
    }

    /// Those of `parcels` that it loses.
    pub fn losses(&mut self, parcels: &[Parcel]) -> Vec<Parcel> {
        let mut chance = self.rate;
        let is_lost = |_: &&Parcel| {
            let is_lost = self.random.f64() < chance;
            chance = self.chances[usize::from(is_lost)];
            is_lost
        };
        parcels.iter().filter(is_lost).cloned().collect()
    }
}
