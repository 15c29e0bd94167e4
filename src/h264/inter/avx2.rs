//! Inter prediction in AVX2.

use std::arch::x86_64::*;

use super::Weight;
use crate::cpu::avx2::{Rows, RowsMut, byte_pairs, halves, load, store, word_pairs};
use crate::picture::{Window, WindowMut};

/// Sixteen words, clipped to bytes.
#[inline]
#[target_feature(enable = "avx2")]
fn narrow(words: __m256i) -> __m128i {
    let [low, high] = halves(words);
    _mm_packus_epi16(low, high)
}

/// `(value + half) >> bits`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn round(value: __m256i, bits: u32) -> __m256i {
    _mm256_mulhrs_epi16(value, _mm256_set1_epi16(1 << (15 - bits)))
}

/// The six-tap filter of bytes, unrounded.
#[inline]
#[target_feature(enable = "avx2")]
fn six_taps(bytes: [__m128i; 6]) -> __m256i {
    let pair = |a: usize, b: usize| _mm256_add_epi16(_mm256_cvtepu8_epi16(bytes[a]), _mm256_cvtepu8_epi16(bytes[b]));
    let inner = _mm256_sub_epi16(_mm256_slli_epi16::<2>(pair(2, 3)), pair(1, 4));
    _mm256_add_epi16(pair(0, 5), _mm256_mullo_epi16(inner, _mm256_set1_epi16(5)))
}

#[target_feature(enable = "avx2")]
pub fn half_sample_row(source: Window<'_>, scratch: &mut [i16], [right, below, diagonal]: [&mut [u8]; 3]) {
    let count = right.len() / 16;
    let row = |y: usize| &source.row(y, 16 * (count + 1)).as_chunks::<16>().0[..=count];
    let rows = [row(0), row(1), row(2), row(3), row(4), row(5)];
    let scratch = &mut scratch[..16 * (count + 1)];
    for (x, out) in scratch.as_chunks_mut::<16>().0.iter_mut().enumerate() {
        let at = |y: usize| load(&rows[y][x]);
        store(out, six_taps([at(0), at(1), at(2), at(3), at(4), at(5)]));
    }
    let pairs = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    let middle = rows[2].as_flattened();
    let outputs = right.chunks_exact_mut(16).zip(below.chunks_exact_mut(16)).zip(diagonal.chunks_exact_mut(16));
    for (x, ((right, below), diagonal)) in outputs.enumerate() {
        let (samples, columns) = (&middle[16 * x..][..24], &scratch[16 * x..][..21]);
        let samples = _mm256_set_m128i(load(&samples[8..]), load(samples));
        let taps = |step: i8, first: i8, second: i8| {
            let shifted = _mm256_shuffle_epi8(samples, _mm256_add_epi8(pairs, _mm256_set1_epi8(step)));
            _mm256_maddubs_epi16(shifted, byte_pairs(first, second))
        };
        store(
            right,
            narrow(round(_mm256_add_epi16(_mm256_add_epi16(taps(0, 1, -5), taps(2, 20, 20)), taps(4, -5, 1)), 5)),
        );
        store(below, narrow(round(load(&columns[2..]), 5)));

        // The second filter needs 32 bits: even and odd outputs are summed apart, then interleaved.
        let sum = |first: usize| {
            let taps =
                |step: usize, a: i16, b: i16| _mm256_madd_epi16(load(&columns[first + step..]), word_pairs(a, b));
            let sum = _mm256_add_epi32(_mm256_add_epi32(taps(0, 1, -5), taps(2, 20, 20)), taps(4, -5, 1));
            _mm256_add_epi32(sum, _mm256_set1_epi32(512))
        };
        store(
            diagonal,
            narrow(_mm256_blend_epi16::<0xaa>(_mm256_srai_epi32::<10>(sum(0)), _mm256_slli_epi32::<6>(sum(1)))),
        );
    }
}

/// Cb is in the low half of each register and Cr in the high half.
#[target_feature(enable = "avx2")]
pub fn chroma<const WIDTH: usize>(sources: [Window<'_>; 2], eighths: (u8, u8), out: [WindowMut<'_>; 2], height: usize) {
    let (cb, cr) = (Rows::<16>::new(sources[0], height + 1), Rows::<16>::new(sources[1], height + 1));
    let [out_cb, out_cr] = out;
    let (mut out_cb, mut out_cr) = (RowsMut::<WIDTH>::new(out_cb, height), RowsMut::<WIDTH>::new(out_cr, height));
    if eighths == (0, 0) {
        for y in 0..height {
            out_cb.store(y, cb.load(y));
            out_cr.store(y, cr.load(y));
        }
        return;
    }
    let (dx, dy) = (eighths.0 as i8 & 7, eighths.1 as i8 & 7);
    let (upper, lower) = (byte_pairs((8 - dx) * (8 - dy), dx * (8 - dy)), byte_pairs((8 - dx) * dy, dx * dy));
    let pairs = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    let row = |y: usize| _mm256_shuffle_epi8(_mm256_set_m128i(cr.load(y), cb.load(y)), pairs);
    let mut above = row(0);
    for y in 0..height {
        let below = row(y + 1);
        let blend = round(_mm256_add_epi16(_mm256_maddubs_epi16(above, upper), _mm256_maddubs_epi16(below, lower)), 6);
        let [cb, cr] = halves(_mm256_packus_epi16(blend, blend));
        out_cb.store(y, cb);
        out_cr.store(y, cr);
        above = below;
    }
}

#[target_feature(enable = "avx2")]
pub fn mean<const WIDTH: usize>([a, b]: [Window<'_>; 2], out: WindowMut<'_>, height: usize) {
    let (a, b, mut out) =
        (Rows::<WIDTH>::new(a, height), Rows::<WIDTH>::new(b, height), RowsMut::<WIDTH>::new(out, height));
    for y in 0..height {
        out.store(y, _mm_avg_epu8(a.load(y), b.load(y)));
    }
}

#[target_feature(enable = "avx2")]
pub fn average<const WIDTH: usize>(first: WindowMut<'_>, second: Window<'_>, height: usize) {
    let (mut first, second) = (RowsMut::<WIDTH>::new(first, height), Rows::<WIDTH>::new(second, height));
    for y in 0..height {
        first.store(y, _mm_avg_epu8(first.load(y), second.load(y)));
    }
}

#[target_feature(enable = "avx2")]
pub fn weight<const WIDTH: usize>(block: WindowMut<'_>, weight: Weight, height: usize) {
    let mut block = RowsMut::<WIDTH>::new(block, height);
    let (scale, offset) = (_mm256_set1_epi16(weight.scale), _mm256_set1_epi16(weight.offset));
    let half = _mm256_set1_epi16(1 << weight.log2_denominator >> 1);
    let shift = _mm_cvtsi32_si128(weight.log2_denominator.into());
    for y in 0..height {
        let scaled = _mm256_add_epi16(_mm256_mullo_epi16(_mm256_cvtepu8_epi16(block.load(y)), scale), half);
        block.store(y, narrow(_mm256_adds_epi16(_mm256_sra_epi16(scaled, shift), offset)));
    }
}

#[target_feature(enable = "avx2")]
pub fn weight_both<const WIDTH: usize>(first: WindowMut<'_>, second: Window<'_>, [a, b]: [Weight; 2], height: usize) {
    let (mut first, second) = (RowsMut::<WIDTH>::new(first, height), Rows::<WIDTH>::new(second, height));
    let (scales, shift) = (word_pairs(a.scale, b.scale), _mm_cvtsi32_si128(i32::from(a.log2_denominator) + 1));
    // The offset joins the rounding term, ahead of the shift.
    let bias = _mm256_set1_epi32((i32::from(a.offset + b.offset + 1) | 1) << a.log2_denominator);
    let blend = |pairs: __m128i| {
        _mm256_sra_epi32(_mm256_add_epi32(_mm256_madd_epi16(_mm256_cvtepu8_epi16(pairs), scales), bias), shift)
    };
    for y in 0..height {
        let (a, b) = (first.load(y), second.load(y));
        let left = blend(_mm_unpacklo_epi8(a, b));
        let right = if WIDTH == 16 { blend(_mm_unpackhi_epi8(a, b)) } else { left };
        first.store(y, narrow(_mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi32(left, right))));
    }
}
