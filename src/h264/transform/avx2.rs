//! The transforms in AVX2. A register holds one line of up to four 4x4 or two 8x8 blocks.

use std::arch::x86_64::*;

use super::butterfly::{forward_4, forward_8, inverse_4, inverse_8};
use crate::cpu::avx2::{Rows, RowsMut, Words, halves, load, store};
use crate::picture::{Window, WindowMut};

/// `[body(0), body(1), ...]` in line. Closures handed to `array::from_fn` would not be inlined across the change of
/// instruction set.
macro_rules! lines {
    (4, |$index:ident| $body:expr) => { lines!([0, 1, 2, 3], |$index| $body) };
    (8, |$index:ident| $body:expr) => { lines!([0, 1, 2, 3, 4, 5, 6, 7], |$index| $body) };
    ([$($value:literal),*], |$index:ident| $body:expr) => { [$({ let $index: usize = $value; $body }),*] };
}

/// Interleaves four lines so that each result holds two columns of four values in each half.
#[inline]
#[target_feature(enable = "avx2")]
fn interleave(a: Words, b: Words, c: Words, d: Words) -> [__m256i; 4] {
    let (ab_low, ab_high) = (_mm256_unpacklo_epi16(a.get(), b.get()), _mm256_unpackhi_epi16(a.get(), b.get()));
    let (cd_low, cd_high) = (_mm256_unpacklo_epi16(c.get(), d.get()), _mm256_unpackhi_epi16(c.get(), d.get()));
    [
        _mm256_unpacklo_epi32(ab_low, cd_low),
        _mm256_unpackhi_epi32(ab_low, cd_low),
        _mm256_unpacklo_epi32(ab_high, cd_high),
        _mm256_unpackhi_epi32(ab_high, cd_high),
    ]
}

/// The low (even `index`) or high (odd) quadwords of each half of `a` and `b`.
#[inline]
#[target_feature(enable = "avx2")]
fn quadwords(index: usize, a: __m256i, b: __m256i) -> Words {
    Words::new(if index.is_multiple_of(2) { _mm256_unpacklo_epi64(a, b) } else { _mm256_unpackhi_epi64(a, b) })
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose_4([a, b, c, d]: [Words; 4]) -> [Words; 4] {
    let columns = interleave(a, b, c, d);
    lines!(4, |x| quadwords(x, columns[x / 2], columns[2 + x / 2]))
}

/// Transposes the 8x8 block in each half of the registers.
#[inline]
#[target_feature(enable = "avx2")]
pub fn transpose_8([a, b, c, d, e, f, g, h]: [Words; 8]) -> [Words; 8] {
    let (upper, lower) = (interleave(a, b, c, d), interleave(e, f, g, h));
    lines!(8, |x| quadwords(x, upper[x / 2], lower[x / 2]))
}

#[inline]
#[target_feature(enable = "avx2")]
fn difference(source: __m128i, prediction: __m128i) -> Words {
    Words::new(_mm256_cvtepu8_epi16(source)) - Words::new(_mm256_cvtepu8_epi16(prediction))
}

/// `prediction + ((residual + 32) >> 6)`, clipped, in the low eight bytes of each half.
#[inline]
#[target_feature(enable = "avx2")]
fn reconstruct(prediction: __m128i, residual: Words) -> [__m128i; 2] {
    let rounded = _mm256_mulhrs_epi16(residual.get(), _mm256_set1_epi16(1 << 9));
    let sum = _mm256_add_epi16(_mm256_cvtepu8_epi16(prediction), rounded);
    halves(_mm256_packus_epi16(sum, sum))
}

#[target_feature(enable = "avx2")]
pub fn forward_4x4(source: Window<'_>, prediction: Window<'_>, out: &mut [i16; 16]) {
    let (source, prediction) = (Rows::<4>::new(source, 4), Rows::<4>::new(prediction, 4));
    let [a, b, c, d] = forward_4(transpose_4(forward_4(lines!(4, |y| difference(source.load(y), prediction.load(y))))));
    store(
        out,
        _mm256_permute2x128_si256::<0x20>(quadwords(0, a.get(), b.get()).get(), quadwords(0, c.get(), d.get()).get()),
    );
}

#[target_feature(enable = "avx2")]
pub fn forward_4x4_quad(source: Window<'_>, prediction: Window<'_>, out: &mut [i16; 64]) {
    let (source, prediction) = (Rows::<8>::new(source, 8), Rows::<8>::new(prediction, 8));
    let both = |rows: Rows<'_, 8>, y: usize| _mm_unpacklo_epi64(rows.load(y), rows.load(y + 4));
    let [a, b, c, d] =
        forward_4(transpose_4(forward_4(lines!(4, |y| difference(both(source, y), both(prediction, y))))));
    for side in 0..2 {
        let (first, second) = (quadwords(side, a.get(), b.get()).get(), quadwords(side, c.get(), d.get()).get());
        store(&mut out[16 * side..], _mm256_permute2x128_si256::<0x20>(first, second));
        store(&mut out[32 + 16 * side..], _mm256_permute2x128_si256::<0x31>(first, second));
    }
}

#[target_feature(enable = "avx2")]
pub fn forward_8x8(source: Window<'_>, prediction: Window<'_>, out: &mut [i16; 64]) {
    let (source, prediction) = (Rows::<8>::new(source, 8), Rows::<8>::new(prediction, 8));
    let columns = forward_8(transpose_8(forward_8(lines!(8, |y| difference(source.load(y), prediction.load(y))))));
    for x in 0..4 {
        store(&mut out[16 * x..], _mm256_permute2x128_si256::<0x20>(columns[2 * x].get(), columns[2 * x + 1].get()));
    }
}

#[target_feature(enable = "avx2")]
pub fn forward_8x8_pair(source: Window<'_>, prediction: Window<'_>, out: &mut [[i16; 64]; 2]) {
    let (source, prediction) = (Rows::<16>::new(source, 8), Rows::<16>::new(prediction, 8));
    let columns = forward_8(transpose_8(forward_8(lines!(8, |y| difference(source.load(y), prediction.load(y))))));
    for x in 0..4 {
        let (first, second) = (columns[2 * x].get(), columns[2 * x + 1].get());
        store(&mut out[0][16 * x..], _mm256_permute2x128_si256::<0x20>(first, second));
        store(&mut out[1][16 * x..], _mm256_permute2x128_si256::<0x31>(first, second));
    }
}

#[target_feature(enable = "avx2")]
pub fn add_4x4(coefficients: &mut [i16; 16], picture: WindowMut<'_>) {
    let mut picture = RowsMut::<4>::new(picture, 4);
    let columns = lines!(4, |x| Words::new(_mm256_zextsi128_si256(_mm_cvtsi64_si128(load(&coefficients[4 * x..])))));
    let rows = inverse_4(transpose_4(inverse_4(columns)));
    lines!(4, |y| picture.store(y, reconstruct(picture.load(y), rows[y])[0]));
    *coefficients = [0; 16];
}

#[target_feature(enable = "avx2")]
pub fn add_4x4_quad(coefficients: &mut [i16; 64], picture: WindowMut<'_>) {
    let mut picture = RowsMut::<8>::new(picture, 8);
    let two_columns = |at: usize| _mm256_set_m128i(load(&coefficients[32 + at..]), load(&coefficients[at..]));
    let columns = lines!(4, |x| quadwords(x, two_columns(x / 2 * 8), two_columns(16 + x / 2 * 8)));
    let rows = inverse_4(transpose_4(inverse_4(columns)));
    lines!(4, |y| {
        let [upper, lower] = reconstruct(_mm_unpacklo_epi64(picture.load(y), picture.load(y + 4)), rows[y]);
        picture.store(y, upper);
        picture.store(y + 4, lower);
    });
    *coefficients = [0; 64];
}

#[target_feature(enable = "avx2")]
pub fn add_8x8(coefficients: &mut [i16; 64], picture: WindowMut<'_>) {
    let mut picture = RowsMut::<8>::new(picture, 8);
    let columns = lines!(8, |x| Words::new(_mm256_zextsi128_si256(load(&coefficients[8 * x..]))));
    let rows = inverse_8(transpose_8(inverse_8(columns)));
    lines!(8, |y| picture.store(y, reconstruct(picture.load(y), rows[y])[0]));
    *coefficients = [0; 64];
}
