//! H.264 as Matroska and MP4 hold it (ISO/IEC 14496-15): parameter sets in a record, and a length before each NAL unit.

use super::access_unit::{START_CODE, big_endian, nal_type};

/// The name of the MVC decoder configuration record.
pub(super) const MVCC: [u8; 4] = *b"mvcC";

/// What it takes to make a track's samples Annex B.
#[derive(Clone, Debug, Default)]
pub(super) struct Configuration {
    /// Bytes in the length before each NAL unit, or 0 for a codec that has no NAL units.
    length_bytes: usize,
    parameter_sets: Vec<Vec<u8>>,
    /// Whether they have been given since the start or the last seek.
    pub has_given_sets: bool,
}

impl Configuration {
    /// Reads an AVC or MVC record, and the MVC record that comes with it or is appended to it.
    pub fn parse(record: &[u8], mvc: Option<&[u8]>) -> Option<Self> {
        let (sets, rest) = parameter_sets(record)?;
        let appended = rest.windows(4).position(|name| name == MVCC).map(|at| &rest[at + 4..]);
        let parameter_sets = [sets, appended.or(mvc).and_then(parameter_sets).unwrap_or_default().0].concat();
        Some(Self { length_bytes: usize::from(record[4] & 3) + 1, parameter_sets, has_given_sets: false })
    }

    /// Reads enough of an HEVC record to find the NAL units of a sample.
    pub fn of_hevc(record: &[u8]) -> Option<Self> {
        Some(Self { length_bytes: usize::from(record.get(21)? & 3) + 1, ..Self::default() })
    }

    /// Whether `sample` is a whole number of NAL units, none of them empty.
    fn has_valid_lengths(&self, mut sample: &[u8]) -> bool {
        while let Some(length) = sample.split_off(..self.length_bytes).map(big_endian) {
            if length == 0 || sample.split_off(..length as usize).is_none() {
                return false;
            }
        }
        sample.is_empty()
    }

    /// Converts a sample to NAL units with start codes. A length that is too long takes what there is, for the decoder
    /// to judge. What follows zeroed bytes is dropped, because it would be read as NAL units of random types.
    pub fn unpack(&mut self, mut sample: &[u8]) -> Vec<u8> {
        if self.length_bytes == 0 {
            return sample.to_vec();
        }
        let (mut units, mut stream) = (Vec::new(), Vec::with_capacity(sample.len()));
        while let Some(length) = sample.split_off(..self.length_bytes).map(big_endian) {
            if length == 0 && !self.has_valid_lengths(sample) {
                break;
            }
            units.extend(sample.split_off(..sample.len().min(length as usize)).filter(|unit| !unit.is_empty()));
        }
        let is_in_band = |set: &Vec<u8>| units.iter().take(64).any(|unit| nal_type(unit) == nal_type(set));
        let is_given = std::mem::replace(&mut self.has_given_sets, true) || self.parameter_sets.iter().all(is_in_band);
        for unit in self.parameter_sets.iter().filter(|_| !is_given).map(Vec::as_slice).chain(units) {
            stream.extend_from_slice(&START_CODE);
            stream.extend_from_slice(unit);
        }
        stream
    }
}

/// The parameter sets of an AVC or MVC record, and what follows them.
fn parameter_sets(record: &[u8]) -> Option<(Vec<Vec<u8>>, &[u8])> {
    let (mut rest, mut sets) = (record.get(5..)?, Vec::new());
    for mask in [0x1f, 0xff] {
        for _ in 0..rest.split_off_first()? & mask {
            let length = big_endian(rest.split_off(..2)?);
            sets.push(rest.split_off(..length as usize)?.to_vec());
        }
    }
    Some((sets, rest))
}

/// NAL units as a sample, each behind a length of four bytes.
pub(super) fn pack(units: &[&[u8]]) -> Vec<u8> {
    let mut sample = Vec::with_capacity(units.iter().map(|unit| 4 + unit.len()).sum());
    for unit in units {
        sample.extend((unit.len() as u32).to_be_bytes());
        sample.extend_from_slice(unit);
    }
    sample
}

/// The record of a High-profile base view.
pub(super) fn avc_record(sps: &[&[u8]], pps: &[&[u8]]) -> Option<Vec<u8>> {
    /// 4:2:0, 8 bits of luma and of chroma, no SPS extensions.
    const HIGH: [u8; 4] = [0xfd, 0xf8, 0xf8, 0];
    Some([&record(0xff, 0xe0, sps, pps)?[..], &HIGH].concat())
}

/// The record of all views, whose `sps` end in the subset SPS.
pub(super) fn mvc_record(sps: &[&[u8]], pps: &[&[u8]]) -> Option<Vec<u8>> {
    record(0xbf, 0, sps, pps)
}

/// A record with the profile and level of the last of `sps`. `flags` ends in the size of a NAL unit's length, and
/// `reserved` holds the bits above the count of `sps`.
fn record(flags: u8, reserved: u8, sps: &[&[u8]], pps: &[&[u8]]) -> Option<Vec<u8>> {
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
