//! The deblocking filter in AVX2. A register holds one sample of each of an edge's 16 lines, as words: all of luma's,
//! or Cb's in the low half and Cr's in the high half.

use std::arch::x86_64::*;

use super::{EdgeStrengths, Side, Strengths, Thresholds, coded_edges};
use crate::cpu::avx2::{RowsMut, Words, halves, load};
use crate::picture::WindowMut;

#[inline]
#[target_feature(enable = "avx2")]
fn pattern(low: [u8; 16], high: [u8; 16]) -> __m256i {
    bytemuck::cast([low, high])
}

/// The vectors of one list for the blocks on one side of all edges: two registers for the vertical edges and two for
/// the horizontal ones, in raster order.
type Vectors = [__m256i; 4];

/// A byte for each block: vertical edges in the low half and horizontal ones in the high half.
type PerBlock = __m256i;

/// The pictures and vectors of `list` before each edge (p) and behind it (q).
#[inline]
#[target_feature(enable = "avx2")]
fn motion(current: Side<'_>, [left, top]: [Side<'_>; 2], list: usize) -> [(PerBlock, Vectors); 2] {
    // A negative index selects 0.
    let pictures = |side: Side<'_>| {
        _mm_shuffle_epi8(load(&side.pictures[list]), _mm_cvtsi32_si128(load(&side.mb.motion.ref_idx[list])))
    };
    let own = pictures(current);
    let quadrants = _mm256_set_m128i(_mm_unpacklo_epi32(own, pictures(top)), _mm_unpacklo_epi32(own, pictures(left)));
    const OWN: [u8; 16] = [0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3];
    let before =
        pattern([5, 0, 0, 1, 5, 0, 0, 1, 7, 2, 2, 3, 7, 2, 2, 3], [6, 6, 7, 7, 0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3]);

    let two_rows = |side: Side<'_>, row: usize| -> __m256i { load(&side.mb.motion.mv[list][4 * row..]) };
    let (upper, lower) = (two_rows(current, 0), two_rows(current, 2));
    let shifted = [
        _mm256_alignr_epi8::<12>(upper, two_rows(left, 0)),
        _mm256_alignr_epi8::<12>(lower, two_rows(left, 2)),
        _mm256_permute2x128_si256::<0x21>(two_rows(top, 2), upper),
        _mm256_permute2x128_si256::<0x21>(upper, lower),
    ];
    [
        (_mm256_shuffle_epi8(quadrants, before), shifted),
        (_mm256_shuffle_epi8(quadrants, pattern(OWN, OWN)), [upper, lower, upper, lower]),
    ]
}

/// Where both pairs of predictions have the same picture and vectors less than a sample apart.
#[inline]
#[target_feature(enable = "avx2")]
fn alike(pairs: [[&(PerBlock, Vectors); 2]; 2]) -> PerBlock {
    let distance = |[p, q]: [&(PerBlock, Vectors); 2], at: usize| _mm256_abs_epi16(_mm256_subs_epi16(p.1[at], q.1[at]));
    let near = |at: usize| {
        let whole_samples = _mm256_srli_epi16::<2>(_mm256_or_si256(distance(pairs[0], at), distance(pairs[1], at)));
        _mm256_cmpeq_epi32(whole_samples, _mm256_setzero_si256())
    };
    let packed = _mm256_packs_epi16(_mm256_packs_epi32(near(0), near(1)), _mm256_packs_epi32(near(2), near(3)));
    let same = |[p, q]: [&(PerBlock, Vectors); 2]| _mm256_cmpeq_epi8(p.0, q.0);
    let in_order = _mm256_permutevar8x32_epi32(packed, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    _mm256_and_si256(in_order, _mm256_and_si256(same(pairs[0]), same(pairs[1])))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn inter_strengths(current: Side<'_>, neighbours: [Side<'_>; 2]) -> Strengths {
    let ([p0, q0], [p1, q1]) = (motion(current, neighbours, 0), motion(current, neighbours, 1));
    let continuous = _mm256_or_si256(alike([[&p0, &q0], [&p1, &q1]]), alike([[&p0, &q1], [&p1, &q0]]));
    let moved = _mm256_andnot_si256(continuous, _mm256_set1_epi8(1));

    let coded = _mm256_set1_epi32(bytemuck::cast(coded_edges(current, neighbours)));
    let coded = _mm256_shuffle_epi8(coded, bytemuck::cast([[0u8; 8], [1; 8], [2; 8], [3; 8]]));
    let bits = _mm256_set1_epi64x(i64::from_le_bytes([1, 2, 4, 8, 16, 32, 64, 128]));
    let coded = _mm256_and_si256(_mm256_cmpeq_epi8(_mm256_and_si256(coded, bits), bits), _mm256_set1_epi8(2));

    let by_edge = pattern(
        [0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15],
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
    );
    bytemuck::cast(_mm256_shuffle_epi8(_mm256_max_epu8(moved, coded), by_edge))
}

/// The thresholds of each line.
#[derive(Clone, Copy)]
struct Limits {
    /// 0 where bS is 0.
    alpha: Words,
    beta: Words,
    tc0: Words,
}

impl Limits {
    /// `segments` holds the index of each line's segment.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(strengths: EdgeStrengths, [low, high]: [Thresholds; 2], segments: [u8; 16]) -> Self {
        let (low, high) = (bytemuck::cast(low), bytemuck::cast(high));
        let table = _mm256_setr_epi64x(low, low, high, high);
        // An index with its top bit set selects 0, which makes words of bytes.
        let pick = |table: __m256i, bytes: __m256i| {
            Words::new(_mm256_shuffle_epi8(table, _mm256_or_si256(bytes, _mm256_set1_epi16(i16::MIN))))
        };
        let strengths = pick(_mm256_set1_epi32(bytemuck::cast(strengths)), _mm256_cvtepu8_epi16(load(&segments)));
        Self {
            alpha: only(less(splat(0), strengths), pick(table, _mm256_set1_epi16(4))),
            beta: pick(table, _mm256_set1_epi16(6)),
            tc0: pick(table, strengths.get()),
        }
    }

    /// filterSamplesFlag (8-468), or `None` if no line has it.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn filtered_lines(self, [p1, p0, q0, q1]: [Words; 4]) -> Option<Words> {
        let lines = only(near(p0, q0, self.alpha), only(near(p1, p0, self.beta), near(q1, q0, self.beta)));
        (_mm256_testz_si256(lines.get(), lines.get()) == 0).then_some(lines)
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: i16) -> Words {
    Words::new(_mm256_set1_epi16(value))
}

/// -1 where `a < b`, else 0.
#[inline]
#[target_feature(enable = "avx2")]
fn less(a: Words, b: Words) -> Words {
    Words::new(_mm256_cmpgt_epi16(b.get(), a.get()))
}

#[inline]
#[target_feature(enable = "avx2")]
fn near(a: Words, b: Words, limit: Words) -> Words {
    less(Words::new(_mm256_abs_epi16((a - b).get())), limit)
}

#[inline]
#[target_feature(enable = "avx2")]
fn only(mask: Words, value: Words) -> Words {
    Words::new(_mm256_and_si256(mask.get(), value.get()))
}

#[inline]
#[target_feature(enable = "avx2")]
fn choose(mask: Words, set: Words, clear: Words) -> Words {
    Words::new(_mm256_blendv_epi8(clear.get(), set.get(), mask.get()))
}

#[inline]
#[target_feature(enable = "avx2")]
fn within(value: Words, limit: Words) -> Words {
    Words::new(_mm256_max_epi16(_mm256_min_epi16(value.get(), limit.get()), (splat(0) - limit).get()))
}

/// `(value + half) >> bits`.
#[inline]
#[target_feature(enable = "avx2")]
fn rounded(value: Words, bits: u32) -> Words {
    Words::new(_mm256_mulhrs_epi16(value.get(), _mm256_set1_epi16(1 << (15 - bits))))
}

/// p0 and q0 for bS below 4, not yet clipped.
#[inline]
#[target_feature(enable = "avx2")]
fn normal([p1, p0, q0, q1]: [Words; 4], tc: Words) -> [Words; 2] {
    let delta = within(rounded(Words::new(_mm256_slli_epi16::<2>((q0 - p0).get())) + p1 - q1, 3), tc);
    [p0 + delta, q0 - delta]
}

/// p0 for bS of 4, where the wide filter does not apply.
#[inline]
#[target_feature(enable = "avx2")]
fn strong_narrow(lines: Words, p1: Words, p0: Words, q1: Words) -> Words {
    choose(lines, rounded(p1 + p1 + p0 + q1, 2), p0)
}

/// Filters p3 to q3.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_luma(samples: [Words; 8], strengths: EdgeStrengths, thresholds: Thresholds) -> Option<[Words; 8]> {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = samples;
    let limits = Limits::new(strengths, [thresholds; 2], [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3]);
    let lines = limits.filtered_lines([p1, p0, q0, q1])?;
    let (smooth_p, smooth_q) = (only(lines, near(p2, p0, limits.beta)), only(lines, near(q2, q0, limits.beta)));
    if strengths[0] < 4 {
        let mean = Words::new(_mm256_avg_epu16(p0.get(), q0.get()));
        let second =
            |p2: Words, p1: Words, smooth: Words| p1 + within(((p2 + mean) >> 1) - p1, only(smooth, limits.tc0));
        let [p0, q0] = normal([p1, p0, q0, q1], only(lines, limits.tc0) - smooth_p - smooth_q);
        return Some([p3, p2, second(p2, p1, smooth_p), p0, q0, second(q2, q1, smooth_q), q2, q3]);
    }
    let small_step = near(p0, q0, (limits.alpha >> 2) + splat(2));
    let side = |[p3, p2, p1, p0, q0, q1]: [Words; 6], smooth: Words| {
        let (wide, middle) = (only(smooth, small_step), p1 + p0 + q0);
        let (four, outer) = (p2 + middle, p3 + p2);
        [
            choose(wide, rounded(four + middle + q1, 3), strong_narrow(lines, p1, p0, q1)),
            choose(wide, rounded(four, 2), p1),
            choose(wide, rounded(four + outer + outer, 3), p2),
        ]
    };
    let (p, q) = (side([p3, p2, p1, p0, q0, q1], smooth_p), side([q3, q2, q1, q0, p0, p1], smooth_q));
    Some([p3, p[2], p[1], p[0], q[0], q[1], q[2], q3])
}

/// Clips two registers to bytes, `a`'s before `b`'s in each half.
#[inline]
#[target_feature(enable = "avx2")]
fn pack(a: Words, b: Words) -> __m256i {
    _mm256_packus_epi16(a.get(), b.get())
}

/// The inverse of [`pack`].
#[inline]
#[target_feature(enable = "avx2")]
fn unpack(bytes: __m256i) -> [Words; 2] {
    let zero = _mm256_setzero_si256();
    [Words::new(_mm256_unpacklo_epi8(bytes, zero)), Words::new(_mm256_unpackhi_epi8(bytes, zero))]
}

/// Transposes an 8x8 block of bytes in each half, given its rows interleaved in pairs. Each result holds two columns.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let (upper_left, upper_right) = (_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b));
    let (lower_left, lower_right) = (_mm256_unpacklo_epi16(c, d), _mm256_unpackhi_epi16(c, d));
    [
        _mm256_unpacklo_epi32(upper_left, lower_left),
        _mm256_unpackhi_epi32(upper_left, lower_left),
        _mm256_unpacklo_epi32(upper_right, lower_right),
        _mm256_unpackhi_epi32(upper_right, lower_right),
    ]
}

/// Clips two registers to bytes and interleaves them.
#[inline]
#[target_feature(enable = "avx2")]
fn pack_interleaved(a: Words, b: Words) -> __m256i {
    const ORDER: [u8; 16] = [0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15];
    _mm256_shuffle_epi8(pack(a, b), pattern(ORDER, ORDER))
}

#[target_feature(enable = "avx2")]
pub fn luma<const VERTICAL: bool>(window: WindowMut<'_>, strengths: EdgeStrengths, thresholds: Thresholds) {
    if VERTICAL {
        let mut rows = RowsMut::<8>::new(window, 16);
        let row = |y: usize| _mm256_set_m128i(rows.load(y + 8), rows.load(y));
        let pair = |y: usize| _mm256_unpacklo_epi8(row(y), row(y + 1));
        let [a, b, c, d] = transpose([pair(0), pair(2), pair(4), pair(6)]);
        let columns = [unpack(a), unpack(b), unpack(c), unpack(d)];
        let samples = *columns.as_flattened().first_chunk().expect("eight columns");
        let Some(out) = filter_luma(samples, strengths, thresholds) else { return };
        let pair = |x: usize| pack_interleaved(out[x], out[x + 1]);
        for (index, two_rows) in transpose([pair(0), pair(2), pair(4), pair(6)]).into_iter().enumerate() {
            for (y, half) in [2 * index, 2 * index + 8].into_iter().zip(halves(two_rows)) {
                rows.store(y, half);
                rows.store(y + 1, _mm_unpackhi_epi64(half, half));
            }
        }
    } else {
        let mut rows = RowsMut::<16>::new(window, 8);
        let row = |y: usize| Words::new(_mm256_cvtepu8_epi16(rows.load(y)));
        let samples = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)];
        let Some(out) = filter_luma(samples, strengths, thresholds) else { return };
        let mut store = |first: usize, second: usize| {
            let [a, b] = halves(_mm256_permute4x64_epi64::<0b11_01_10_00>(pack(out[first], out[second])));
            rows.store(first, a);
            rows.store(second, b);
        };
        store(2, 3);
        store(4, 5);
        if strengths[0] == 4 {
            store(1, 6);
        }
    }
}

/// Filters p1 to q1, and gives p0 and q0.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_chroma(samples: [Words; 4], strengths: EdgeStrengths, thresholds: [Thresholds; 2]) -> Option<[Words; 2]> {
    let [p1, p0, q0, q1] = samples;
    let limits = Limits::new(strengths, thresholds, [0, 0, 1, 1, 2, 2, 3, 3, 0, 0, 1, 1, 2, 2, 3, 3]);
    let lines = limits.filtered_lines(samples)?;
    Some(if strengths[0] < 4 {
        normal(samples, only(lines, limits.tc0) - lines)
    } else {
        [strong_narrow(lines, p1, p0, q1), strong_narrow(lines, q1, q0, p1)]
    })
}

#[target_feature(enable = "avx2")]
pub fn chroma<const VERTICAL: bool>([cb, cr]: [WindowMut<'_>; 2], strengths: EdgeStrengths, both: [Thresholds; 2]) {
    if VERTICAL {
        let (mut cb, mut cr) = (RowsMut::<4>::new(cb, 8), RowsMut::<4>::new(cr, 8));
        let row = |y: usize| _mm256_set_m128i(cr.load(y), cb.load(y));
        let pair = |y: usize| _mm256_unpacklo_epi8(row(y), row(y + 1));
        let [left, right, ..] = transpose([pair(0), pair(2), pair(4), pair(6)]);
        let ([p1, p0], [q0, q1]) = (unpack(left), unpack(right));
        let Some([p0, q0]) = filter_chroma([p1, p0, q0, q1], strengths, both) else { return };
        let (left, right) = (pack_interleaved(p1, p0), pack_interleaved(q0, q1));
        for (y, four_rows) in [(0, _mm256_unpacklo_epi16(left, right)), (4, _mm256_unpackhi_epi16(left, right))] {
            for (rows, half) in [&mut cb, &mut cr].into_iter().zip(halves(four_rows)) {
                rows.store(y, half);
                rows.store(y + 1, _mm_srli_si128::<4>(half));
                rows.store(y + 2, _mm_srli_si128::<8>(half));
                rows.store(y + 3, _mm_srli_si128::<12>(half));
            }
        }
    } else {
        let (mut cb, mut cr) = (RowsMut::<8>::new(cb, 4), RowsMut::<8>::new(cr, 4));
        let row = |y: usize| Words::new(_mm256_cvtepu8_epi16(_mm_unpacklo_epi64(cb.load(y), cr.load(y))));
        let Some([p0, q0]) = filter_chroma([row(0), row(1), row(2), row(3)], strengths, both) else { return };
        for (rows, half) in [&mut cb, &mut cr].into_iter().zip(halves(pack(p0, q0))) {
            rows.store(1, half);
            rows.store(2, _mm_unpackhi_epi64(half, half));
        }
    }
}
