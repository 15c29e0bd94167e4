//! The part of FFV1 (RFC 9043) that stores depth: version 3 with 16-bit grey, the range coder, and keyframes only.
//!
//! Any FFV1 decoder reads these frames. This decoder reads only frames with this [`configuration`]. Section numbers are the
//! RFC's.

mod range_coder;
mod samples;
mod tables;

use std::ops::Range;

use crc::{Algorithm, CRC_32_MPEG_2, Crc, Table};
use range_coder::{INITIAL, RangeDecoder, RangeEncoder};
use samples::{QUANTISATION_STEPS, code_rows};
use tables::{ALTERNATIVE, DEFAULT};

use crate::picture::Size;

/// The CRC of slices and of the configuration record (4.9.3). It is 0 for data that ends in its own CRC.
static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&Algorithm { init: 0, ..CRC_32_MPEG_2 });
/// The bytes after a slice: its size in three, its error status in one, and its CRC.
const FOOTER_BYTES: usize = 8;
/// The most samples in a frame that may be one slice (5).
const MAX_UNSLICED_SAMPLES: usize = 352 * 288;
/// The most samples in a slice, so that even noise fits its 24-bit size.
const MAX_SLICE_SAMPLES: usize = 1 << 21;

/// The rows of each slice of a frame of `size`.
fn slices(size: Size) -> impl ExactSizeIterator<Item = Range<usize>> {
    let count = if size.area() > MAX_UNSLICED_SAMPLES { size.area().div_ceil(MAX_SLICE_SAMPLES).max(4) } else { 1 };
    (0..count).map(move |slice| slice * size.height / count..(slice + 1) * size.height / count)
}

/// The configuration record (4.3) of frames of `size`.
pub fn configuration(size: Size) -> Vec<u8> {
    let (mut coder, mut context) = (RangeEncoder::new(&DEFAULT), INITIAL);
    // Version 3.4, and the range coder with a state transition table of its own.
    [3, 4, 2].into_iter().for_each(|value| _ = coder.put_unsigned(&mut context, value));
    for (&own, &default) in ALTERNATIVE[1].iter().zip(&DEFAULT[1]).skip(1) {
        coder.put_signed(&mut context, i32::from(own) - i32::from(default));
    }
    // YCbCr in 16 bits without chroma planes, and then no subsampling and no transparency.
    for values in [[0, 16], [0, 0]] {
        values.into_iter().for_each(|value| _ = coder.put_unsigned(&mut context, value));
        coder.put_bit(&mut context[0], false);
    }
    // One column of slices, and one set of quantisation tables.
    [0, slices(size).len() as u32 - 1, 1].into_iter().for_each(|value| _ = coder.put_unsigned(&mut context, value));
    for steps in QUANTISATION_STEPS {
        let mut own = INITIAL;
        steps.iter().for_each(|&length| _ = coder.put_unsigned(&mut own, u32::from(length) - 1));
    }
    // No initial states. Slices have CRCs, and every frame is a keyframe.
    coder.put_bit(&mut context[0], false);
    [1, 1].into_iter().for_each(|value| _ = coder.put_unsigned(&mut context, value));
    with_crc(coder.finish())
}

fn with_crc(mut data: Vec<u8>) -> Vec<u8> {
    data.extend(CRC.checksum(&data).to_be_bytes());
    data
}

/// The values of the header of slice `number` (4.6): its place and size, two table indices, a progressive picture, and an
/// unknown aspect ratio.
fn slice_header(number: usize) -> [u32; 9] {
    [0, number as u32, 0, 0, 0, 0, 3, 0, 1]
}

/// Codes the `values` of a frame of `size` on up to `threads` threads. `adjust` is given each value and its prediction,
/// and returns the value to store.
pub fn encode(values: &[u16], size: Size, threads: usize, adjust: impl Fn(u16, u16) -> u16 + Sync) -> Vec<u8> {
    let encode_slice = |(number, rows): &(usize, Range<usize>)| {
        let (mut coder, mut context) = (RangeEncoder::new(&ALTERNATIVE), INITIAL);
        if *number == 0 {
            // `keyframe`
            coder.put_bit(&mut 128, true);
        }
        slice_header(*number).into_iter().for_each(|value| _ = coder.put_unsigned(&mut context, value));
        let mut rows = values[rows.start * size.width..rows.end * size.width].to_vec();
        code_rows(&mut rows, size.width, |sample, value| {
            let value = adjust(value, sample.prediction);
            let difference = i32::from(value.wrapping_sub(sample.prediction)) * sample.sign;
            coder.put_signed(sample.context, (difference as i16).into());
            value
        });
        let mut data = coder.finish();
        data.extend(((data.len() as u32) << 8).to_be_bytes());
        with_crc(data)
    };
    let slices = Vec::from_iter(slices(size).enumerate());
    let encode_all = |slices: &[_]| Vec::from_iter(slices.iter().map(encode_slice)).concat();
    let (own, others) = slices.split_at(slices.len().div_ceil(threads));
    std::thread::scope(|scope| {
        let others = Vec::from_iter(others.chunks(own.len()).map(|slices| scope.spawn(|| encode_all(slices))));
        let mut frame = encode_all(own);
        for thread in others {
            frame.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        frame
    })
}

/// The data of each slice of `frame`, or `None` for a slice that is damaged or missing.
fn split(mut frame: &[u8], size: Size) -> Vec<Option<&[u8]>> {
    let mut last_slice = || {
        let &[high, middle, low, ..] = frame.last_chunk::<FOOTER_BYTES>()?;
        let length = u32::from_be_bytes([0, high, middle, low]) as usize;
        let slice = frame.split_off(frame.len().checked_sub(length + FOOTER_BYTES)?..)?;
        // Zeroed bytes have a CRC of 0 too.
        (length > 0 && CRC.checksum(slice) == 0).then_some(slice)
    };
    let mut found = Vec::from_iter(slices(size).map(|_| last_slice()));
    found.reverse();
    found
}

/// Whether every slice of `frame` is there, and passes its CRC.
pub fn is_intact(frame: &[u8], size: Size) -> bool {
    split(frame, size).iter().all(Option::is_some)
}

/// The CRC of the last slice, which tells one `frame` from another.
pub fn checksum(frame: &[u8]) -> u32 {
    frame.last_chunk().map_or(0, |&crc| u32::from_be_bytes(crc))
}

/// Decodes a `frame` of `size`. The samples of damaged slices are 0.
pub fn decode(frame: &[u8], size: Size) -> Vec<u16> {
    let mut values = vec![0; size.area()];
    for (number, (rows, data)) in slices(size).zip(split(frame, size)).enumerate() {
        let Some(data) = data else { continue };
        let (mut coder, mut context) = (RangeDecoder::new(data, &ALTERNATIVE), INITIAL);
        let is_keyframe = number > 0 || coder.bit(&mut 128);
        let header = [(); 9].map(|()| coder.unsigned(&mut context).map_or(0, |(value, _)| value as u32));
        if is_keyframe && header == slice_header(number) {
            code_rows(&mut values[rows.start * size.width..rows.end * size.width], size.width, |sample, _| {
                sample.prediction.wrapping_add((coder.signed(sample.context) * sample.sign) as u16)
            });
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_come_back_and_damage_costs_only_its_slice() {
        let mut random = fastrand::Rng::with_seed(1);
        for (width, height, spread) in [(1, 1, 65535), (1, 9, 65535), (33, 2, 3), (401, 259, 65535), (400, 300, 40)] {
            let (size, base) = (Size::new(width, height), random.u16(..));
            let values = Vec::from_iter((0..size.area()).map(|_| base.wrapping_add(random.u16(..=spread))));
            let mut frame = encode(&values, size, 1, |value, _| value);
            assert!(is_intact(&frame, size) && decode(&frame, size) == values, "{size}");
            assert!(encode(&values, size, 3, |value, _| value) == frame, "{size}");

            frame[0] ^= 1;
            let (damaged, lost) = (decode(&frame, size), slices(size).next().unwrap().end * width);
            assert!(!is_intact(&frame, size) && damaged[..lost].iter().all(|&value| value == 0));
            assert!(damaged[lost..] == values[lost..], "{size}");
        }
    }
}
