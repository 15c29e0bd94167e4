//! Luma interpolation in AVX2. Each half of a register works down its own strip of eight columns: the left and right
//! of a wide block, or the top and bottom of a narrow one.

use std::arch::x86_64::*;

use crate::cpu::avx2::{Rows, RowsMut, byte_pairs, halves};
use crate::h264::inter::avx2::round;
use crate::picture::{Window, WindowMut};

/// The two strips of a source.
#[derive(Clone, Copy)]
struct Strips<'a>([Rows<'a, 16>; 2]);

impl<'a> Strips<'a> {
    /// `rows` rows of the strips that start at `corner`, for a block whose strips are `steps` rows high.
    #[inline(always)]
    fn new<const WIDTH: usize>(corner: Window<'a>, steps: usize, rows: usize) -> Self {
        let second = if WIDTH == 16 { corner.at(8, 0) } else { corner.at(0, steps) };
        Self([Rows::new(corner, rows), Rows::new(second, rows)])
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn load(self, y: usize) -> __m256i {
        _mm256_set_m128i(self.0[1].load(y), self.0[0].load(y))
    }

    /// The horizontal filter of row `y`, unrounded.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn across(self, y: usize) -> __m256i {
        let pairs = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
        let row = self.load(y);
        let from = |step: i8| _mm256_shuffle_epi8(row, _mm256_add_epi8(pairs, _mm256_set1_epi8(step)));
        six_taps(from(0), from(2), from(4))
    }
}

/// The filter of three pairs of bytes, unrounded.
#[inline]
#[target_feature(enable = "avx2")]
fn six_taps(first: __m256i, middle: __m256i, last: __m256i) -> __m256i {
    let taps = |pair: __m256i, a: i8, b: i8| _mm256_maddubs_epi16(pair, byte_pairs(a, b));
    _mm256_add_epi16(_mm256_add_epi16(taps(first, 1, -5), taps(middle, 20, 20)), taps(last, -5, 1))
}

/// `(value + half) >> bits`, clipped, in the low eight bytes of each half.
#[inline]
#[target_feature(enable = "avx2")]
fn to_bytes(value: __m256i, bits: u32) -> __m256i {
    let rounded = round(value, bits);
    _mm256_packus_epi16(rounded, rounded)
}

/// Yields the diagonal half samples (j) for rows 0, 1 and so on, with the unrounded horizontal ones above and below.
#[inline]
#[target_feature(enable = "avx2")]
fn diagonal<const WIDTH: usize>(source: Window<'_>, steps: usize) -> impl FnMut(usize) -> (__m256i, [__m256i; 2]) {
    let strips = Strips::new::<WIDTH>(source, steps, steps + 5);
    let mut rows = [strips.across(0), strips.across(1), strips.across(2), strips.across(3), strips.across(4)];
    move |y| {
        let ([a, b, c, d, e], f) = (rows, strips.across(y + 5));
        rows = [b, c, d, e, f];
        let (outer, near, inner) = (_mm256_add_epi16(a, f), _mm256_add_epi16(b, e), _mm256_add_epi16(c, d));
        // (outer - 5 near + 20 inner) / 16 in steps that fit 16 bits. The one sum that can saturate does so only
        // where the result is clipped anyway.
        let quarter = _mm256_srai_epi16::<2>(_mm256_sub_epi16(outer, near));
        let sixteenth = _mm256_srai_epi16::<2>(_mm256_adds_epi16(quarter, _mm256_sub_epi16(inner, near)));
        (to_bytes(_mm256_add_epi16(sixteenth, inner), 6), [c, d])
    }
}

/// Stores `row(0)`, `row(1)` and so on.
#[inline]
#[target_feature(enable = "avx2")]
fn fill<const WIDTH: usize>(out: WindowMut<'_>, steps: usize, mut row: impl FnMut(usize) -> __m256i) {
    let mut out = RowsMut::<WIDTH>::new(out, if WIDTH == 16 { steps } else { 2 * steps });
    for y in 0..steps {
        let strips = row(y);
        if WIDTH == 16 {
            out.store(y, halves(_mm256_permute4x64_epi64::<0b10_00>(strips))[0]);
        } else {
            out.store(y, halves(strips)[0]);
            out.store(y + steps, halves(strips)[1]);
        }
    }
}

/// Stores what `blend` makes of each row's vertical half samples (h of figure 8-4).
#[inline]
#[target_feature(enable = "avx2")]
fn fill_below<const WIDTH: usize>(
    out: WindowMut<'_>,
    steps: usize,
    strips: Strips<'_>,
    mut blend: impl FnMut(usize, __m256i) -> __m256i,
) {
    let pair = |y: usize| _mm256_unpacklo_epi8(strips.load(y), strips.load(y + 1));
    let (mut pairs, mut last) = ([pair(0), pair(1), pair(2), pair(3)], strips.load(4));
    fill::<WIDTH>(out, steps, |y| {
        let row = strips.load(y + 5);
        let ([a, b, c, d], e) = (pairs, _mm256_unpacklo_epi8(last, row));
        (pairs, last) = ([b, c, d, e], row);
        blend(y, to_bytes(six_taps(a, c, e), 5))
    });
}

#[target_feature(enable = "avx2")]
pub fn interpolate<const WIDTH: usize>(source: Window<'_>, quarters: (u8, u8), out: WindowMut<'_>, height: usize) {
    let steps = if WIDTH == 16 { height } else { height / 2 }.min(16);
    // Of two neighbouring whole samples, the three-quarter position is nearer to the second.
    let (x, y) = (usize::from(quarters.0 == 3), usize::from(quarters.1 == 3));
    let strips = |x: usize, y: usize, rows: usize| Strips::new::<WIDTH>(source.at(x, y), steps, rows);
    let whole = || strips(2 + x, 2 + y, steps);
    let rows = || strips(0, 2 + y, steps);
    let columns = || strips(2 + x, 0, steps + 5);
    match quarters {
        (0, 0) => {
            let (source, mut out) = (Rows::<WIDTH>::new(source.at(2, 2), height), RowsMut::<WIDTH>::new(out, height));
            (0..height).for_each(|y| out.store(y, source.load(y)));
        }
        (2, 0) => {
            let rows = rows();
            fill::<WIDTH>(out, steps, |y| to_bytes(rows.across(y), 5));
        }
        (_, 0) => {
            let (rows, whole) = (rows(), whole());
            fill::<WIDTH>(out, steps, |y| _mm256_avg_epu8(to_bytes(rows.across(y), 5), whole.load(y)));
        }
        (0, 2) => fill_below::<WIDTH>(out, steps, columns(), |_, below| below),
        (0, _) => {
            let whole = whole();
            fill_below::<WIDTH>(out, steps, columns(), |y, below| _mm256_avg_epu8(below, whole.load(y)));
        }
        (2, _) | (_, 2) => {
            let mut diagonal = diagonal::<WIDTH>(source, steps);
            if quarters == (2, 2) {
                fill::<WIDTH>(out, steps, |y| diagonal(y).0);
            } else if quarters.0 == 2 {
                fill::<WIDTH>(out, steps, |y| {
                    let (centre, [upper, lower]) = diagonal(y);
                    _mm256_avg_epu8(centre, to_bytes(if quarters.1 == 1 { upper } else { lower }, 5))
                });
            } else {
                fill_below::<WIDTH>(out, steps, columns(), |y, below| _mm256_avg_epu8(diagonal(y).0, below));
            }
        }
        _ => {
            let rows = rows();
            fill_below::<WIDTH>(out, steps, columns(), |y, below| _mm256_avg_epu8(below, to_bytes(rows.across(y), 5)));
        }
    }
}
