//! Splits streams for the `h264-reader` crate.

use h264_reader::nal::{Nal, RefNal};

/// The NAL units of a byte stream.
pub fn units(stream: &[u8]) -> Vec<RefNal<'_>> {
    let starts: Vec<usize> =
        (0..stream.len()).filter(|&at| stream[at..].starts_with(&[0, 0, 1])).chain([stream.len()]).collect();
    let trimmed = |unit: &[u8]| unit.iter().rposition(|&byte| byte != 0).unwrap() + 1;
    starts
        .windows(2)
        .map(|pair| &stream[pair[0] + 3..pair[1]])
        .map(|unit| RefNal::new(&unit[..trimmed(unit)], &[], true))
        .collect()
}

pub fn nal_type(nal: &RefNal<'_>) -> u8 {
    nal.header().unwrap().nal_unit_type().id()
}
