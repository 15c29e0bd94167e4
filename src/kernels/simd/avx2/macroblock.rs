//! Primitives on whole macroblocks. Partition 0 lives in scalar registers, and the other eight in a vector's lanes.

use std::arch::x86_64::*;
use std::hint::select_unpredictable;
use std::mem::offset_of;

use bytemuck::cast;

use crate::kernels::reference::{Bounds, Displaced, Leaders, Macroblock, Price};
use crate::kernels::simd::Rows;
use crate::kernels::{Partitions, SearchJob};
use crate::picture::{Mv, Window};

/// Rows `y` and `y + 8`, so that the four lanes of `vpsadbw` are the four quadrants.
#[inline]
#[target_feature(enable = "avx2")]
fn row_pair(rows: Rows<'_, 16, 16>, y: usize) -> __m256i {
    _mm256_set_m128i(rows.get(y + 8), rows.get(y))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn macroblock(window: Window<'_>) -> Macroblock {
    let mut block = Macroblock([[0; 32]; 8]);
    for (y, pair) in block.0.iter_mut().enumerate() {
        *pair = cast(row_pair(Rows::of(window), y));
    }
    block
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn starts(job: &SearchJob, limits: Bounds) -> [Mv; 6] {
    // The job's words from the centre on: that, the reach, the five seeds, and one more.
    let words: __m256i = bytemuck::pod_read_unaligned(&bytemuck::bytes_of(job)[offset_of!(SearchJob, centre)..]);
    let above = _mm256_max_epi16(words, _mm256_set1_epi32(cast(limits.min)));
    let within = _mm256_min_epi16(above, _mm256_set1_epi32(cast(limits.max)));
    let rounded = _mm256_and_si256(_mm256_add_epi16(within, _mm256_set1_epi16(2)), _mm256_set1_epi16(!3));
    let [centre, _, a, b, c, d, e, _]: [Mv; 8] = cast(rounded);
    [centre, a, b, c, d, e]
}

#[inline]
fn parts<T: bytemuck::Pod>(values: &[T; Partitions::COUNT]) -> __m256i {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[1..]))
}

#[inline]
#[target_feature(enable = "avx2")]
fn set_of(whole: bool, parts: __m256i) -> Partitions {
    Partitions(u16::from(whole) | (_mm256_movemask_ps(_mm256_castsi256_ps(parts)) as u16) << 1)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn sharing(vectors: &[Mv; Partitions::COUNT], mv: Mv) -> Partitions {
    set_of(vectors[0] == mv, _mm256_cmpeq_epi32(parts(vectors), _mm256_set1_epi32(cast(mv))))
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn visit(
    block: &Macroblock,
    target: Displaced<'_>,
    vectors: &[Mv],
    price: Price,
    leaders: &mut Leaders,
) -> Partitions {
    let own: &[__m256i; 8] = &cast(block.0);
    // The quadrants' SADs are in the even lanes, and lane 1 is zero.
    let (first, second) = (_mm256_setr_epi32(0, 4, 0, 2, 0, 2, 4, 6), _mm256_setr_epi32(2, 6, 4, 6, 1, 1, 1, 1));
    let (whole_before, costs_before) = (leaders.cost[0], parts(&leaders.cost));
    let (mut whole, mut costs) = (whole_before, costs_before);
    let (mut whole_mv, mut mvs) = (cast::<_, u32>(leaders.mv[0]), parts(&leaders.mv));
    let (mut whole_price, mut prices) = (leaders.price[0], parts(&leaders.price));
    for &mv in vectors {
        let rows = Rows::at(target, mv);
        let mut quadrants = _mm256_setzero_si256();
        for (y, &pair) in own.iter().enumerate() {
            quadrants = _mm256_add_epi32(quadrants, _mm256_sad_epu8(pair, row_pair(rows, y)));
        }
        let sads = _mm256_add_epi32(
            _mm256_permutevar8x32_epi32(quadrants, first),
            _mm256_permutevar8x32_epi32(quadrants, second),
        );
        let price = price.of(mv);
        let rivals = _mm256_add_epi32(sads, _mm256_set1_epi32(price as i32));
        let wins = _mm256_cmpgt_epi32(costs, rivals);
        mvs = _mm256_blendv_epi8(mvs, _mm256_set1_epi32(cast(mv)), wins);
        prices = _mm256_blendv_epi8(prices, _mm256_set1_epi32(price as i32), wins);
        costs = _mm256_min_epi32(costs, rivals);

        let halves = _mm_cvtsi128_si64(_mm256_castsi256_si128(sads));
        let rival = halves as u32 + (halves >> 32) as u32 + price;
        whole_price = select_unpredictable(rival < whole, price, whole_price);
        whole_mv = select_unpredictable(rival < whole, cast(mv), whole_mv);
        whole = whole.min(rival);
    }
    (leaders.cost[0], leaders.price[0], leaders.mv[0]) = (whole, whole_price, cast(whole_mv));
    leaders.price[1..].copy_from_slice(&cast::<_, [u32; 8]>(prices));
    leaders.cost[1..].copy_from_slice(&cast::<_, [u32; 8]>(costs));
    leaders.mv[1..].copy_from_slice(&cast::<_, [Mv; 8]>(mvs));
    set_of(whole < whole_before, _mm256_cmpgt_epi32(costs_before, costs))
}
