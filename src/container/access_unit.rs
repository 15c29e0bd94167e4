//! Taking coded pictures apart into NAL units, for the files that arrange them otherwise than Annex B does.

use crate::formats::synthesis;
use crate::h264::syntax::{NalType, RecoveryPoint, SeiMessage, find_start_code, unescape};

pub(super) const START_CODE: [u8; 4] = [0, 0, 0, 1];
/// The `payloadType` of mvc_scalable_nesting( ).
const MVC_NESTING: u8 = 37;
/// The `payloadType` of user_data_unregistered( ).
const USER_DATA: u8 = 5;

pub(super) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The NAL units of a piece of Annex B stream, without start codes. None is empty.
pub(super) fn nal_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = find_start_code(stream).map(|at| &stream[at + 3..]);
    let units = std::iter::from_fn(move || {
        let here = rest?;
        let end = find_start_code(here);
        rest = end.map(|at| &here[at + 3..]);
        Some(&here[..end.unwrap_or(here.len())])
    });
    units.filter_map(|unit| Some(&unit[..=unit.iter().rposition(|&byte| byte != 0)?]))
}

pub(super) fn nal_type(unit: &[u8]) -> NalType {
    NalType(unit.first().map_or(0, |header| header & 31))
}

/// Whether the first Exp-Golomb code after the header is 0: the id of a PPS, or the first macroblock of a slice.
fn starts_with_zero(unit: &[u8]) -> bool {
    unit.get(1).is_some_and(|&byte| byte >= 0x80)
}

/// For a slice of any view, whether it is the first of its picture. `None` for other NAL units.
pub(super) fn starts_picture(unit: &[u8]) -> Option<bool> {
    /// The bytes of nal_unit_header_mvc_extension( ).
    const EXTENSION: usize = 3;
    match nal_type(unit) {
        NalType::SLICE | NalType::IDR_SLICE => Some(starts_with_zero(unit)),
        NalType::SLICE_EXTENSION | synthesis::SLICE_EXTENSION => {
            Some(unit.get(EXTENSION..).is_some_and(starts_with_zero))
        }
        _ => None,
    }
}

/// The messages of all SEI NAL units in `stream`.
pub fn messages(stream: &[u8]) -> impl Iterator<Item = SeiMessage> {
    let units = nal_units(stream).filter(|unit| nal_type(unit) == NalType::SEI);
    units.flat_map(|unit| Vec::from_iter(SeiMessage::parse_all(&unescape(&unit[1..]))))
}

/// Whether decoding can start at `packet` with nothing that came before, and is exact from there on.
pub(super) fn is_entry(packet: &[u8]) -> bool {
    let has = |wanted: NalType| nal_units(packet).any(|unit| nal_type(unit) == wanted);
    let recovers = |message| RecoveryPoint::parse(&message).is_some_and(|point| point.recovery_frame_cnt == 0);
    has(NalType::SPS) && (has(NalType::IDR_SLICE) || messages(packet).any(recovers))
}

/// Whether only the views beyond the base view need a NAL unit of ours.
pub(super) fn is_dependent(unit: &[u8]) -> bool {
    match nal_type(unit) {
        NalType::DEPENDENT_DELIMITER | NalType::SUBSET_SPS | NalType::SLICE_EXTENSION => true,
        NalType::PPS => !starts_with_zero(unit),
        NalType::SEI => unit.get(1) == Some(&MVC_NESTING),
        _ => false,
    }
}

/// Parts a packet into the base view's stream and the dependent view's, as tsMuxer takes them.
pub fn split_views(packet: &[u8]) -> [Vec<u8>; 2] {
    let mut streams = [Vec::new(), Vec::new()];
    // A dependent picture's delimiter follows the base view's slices, and so that view's parameter sets and SEI too.
    let (delimiters, others): (Vec<_>, Vec<_>) =
        nal_units(packet).partition(|unit| nal_type(unit) == NalType::DEPENDENT_DELIMITER);
    for unit in delimiters.into_iter().chain(others) {
        let stream = &mut streams[usize::from(is_dependent(unit))];
        stream.extend_from_slice(&START_CODE);
        stream.extend_from_slice(unit);
    }
    streams
}

/// The access units of a packet whose views are alternate frames (7.4.1.2.3).
pub(super) fn frames<'a>(units: &[&'a [u8]]) -> Vec<Vec<&'a [u8]>> {
    let is_slice = |unit: &[u8]| matches!(nal_type(unit), NalType::SLICE | NalType::IDR_SLICE);
    units.chunk_by(|last, next| !is_slice(last) || is_slice(next) && !starts_with_zero(next)).map(Vec::from).collect()
}

/// Whether a packet holds the first slice of a picture: `None` if it holds no slice at all.
pub fn starts_frame(packet: &[u8]) -> Option<bool> {
    nal_units(packet).find_map(starts_picture)
}

/// Removes the SEI NAL units with unregistered user data, which include all of polyview's own messages.
pub fn without_user_data(packet: &[u8]) -> Vec<u8> {
    let is_user_data = |unit: &&[u8]| nal_type(unit) == NalType::SEI && unit.get(1) == Some(&USER_DATA);
    nal_units(packet)
        .filter(|unit| !is_user_data(unit))
        .flat_map(|unit| [&START_CODE[..], unit])
        .flatten()
        .copied()
        .collect()
}
