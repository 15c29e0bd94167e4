//! The cost of residuals in AVX2.

use std::arch::x86_64::*;

use crate::cpu::avx2::{Words, halves, load};
use crate::h264::transform::transpose_8;
use crate::kernels::reference::{Scale, TilePair};

/// Each half of a register holds a line of one block.
#[inline]
#[target_feature(enable = "avx2")]
pub fn residual_costs(source: &TilePair, prediction: &TilePair, scale: &Scale) -> [u32; 2] {
    let mut rows = [Words::new(_mm256_setzero_si256()); 8];
    for (y, row) in rows.iter_mut().enumerate() {
        let (source, prediction) = (load(&source[16 * y..]), load(&prediction[16 * y..]));
        *row = Words::new(_mm256_sub_epi16(_mm256_cvtepu8_epi16(source), _mm256_cvtepu8_epi16(prediction)));
    }
    let rows = scale.transform.apply(transpose_8(scale.transform.apply(transpose_8(rows))));
    let (cap, shift) = (_mm256_set1_epi16(i16::MAX >> scale.shift), _mm_cvtsi32_si128(scale.shift as i32));
    let [mut squares, mut near, mut far] = [_mm256_setzero_si256(); 3];
    for (y, row) in rows.into_iter().enumerate() {
        let sizes = _mm256_sll_epi16(_mm256_min_epi16(_mm256_abs_epi16(row.get()), cap), shift);
        let roots = _mm256_mulhrs_epi16(sizes, _mm256_broadcastsi128_si256(load(&scale.gains[y % 4])));
        let dropped = _mm256_min_epi16(roots, _mm256_broadcastsi128_si256(load(&scale.knees[y])));
        let excess = _mm256_sub_epi16(roots, dropped);
        squares = _mm256_add_epi32(squares, _mm256_madd_epi16(dropped, dropped));
        near = _mm256_add_epi16(near, _mm256_min_epi16(excess, _mm256_set1_epi16(Scale::NEAR)));
        far = _mm256_add_epi32(far, _mm256_madd_epi16(excess, _mm256_set1_epi16(Scale::FAR_SLOPE)));
    }
    let pairs = _mm256_hadd_epi32(_mm256_add_epi32(squares, far), _mm256_madd_epi16(near, _mm256_set1_epi16(1)));
    let [left, right] = halves(_mm256_hadd_epi32(pairs, pairs));
    let total = |sums: __m128i| scale.total(_mm_cvtsi128_si32(sums) as u32, _mm_extract_epi32::<1>(sums) as u32);
    [total(left), total(right)]
}
