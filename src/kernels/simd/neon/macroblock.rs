//! Primitives on whole macroblocks. Partition 0 lives in scalar registers, the halves in one vector's lanes, and the
//! quadrants in another's.

use std::arch::aarch64::*;

use bytemuck::{Pod, cast};

use crate::cpu::vector::{Sads, load, store};
use crate::kernels::Partitions;
use crate::kernels::reference::{Displaced, Leaders, Macroblock, Price};
use crate::kernels::simd::Rows;
use crate::picture::{Mv, Window};

#[inline]
#[target_feature(enable = "neon")]
pub fn macroblock(window: Window<'_>) -> Macroblock {
    let rows = Rows::<16, 16>::of(window);
    Macroblock(std::array::from_fn(|y| cast::<[uint8x16_t; 2], _>([rows.get(y), rows.get(y + 8)])))
}

#[inline]
fn parts<T: Pod>(values: &[T; Partitions::COUNT]) -> [uint32x4_t; 2] {
    load(&values[1..])
}

#[inline]
#[target_feature(enable = "neon")]
fn set_of(whole: bool, halves: uint32x4_t, quadrants: uint32x4_t) -> Partitions {
    let flags = vuzp1q_u16(cast(halves), cast(quadrants));
    Partitions(u16::from(whole) | vaddvq_u16(vandq_u16(flags, cast([2u16, 4, 8, 16, 32, 64, 128, 256]))))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sharing(vectors: &[Mv; Partitions::COUNT], mv: Mv) -> Partitions {
    let ([halves, quadrants], wanted) = (parts(vectors), vdupq_n_u32(cast(mv)));
    set_of(vectors[0] == mv, vceqq_u32(halves, wanted), vceqq_u32(quadrants, wanted))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn visit(
    block: &Macroblock,
    target: Displaced<'_>,
    vectors: &[Mv],
    price: Price,
    leaders: &mut Leaders,
) -> Partitions {
    let (whole_before, before) = (leaders.cost[0], parts(&leaders.cost));
    let (mut costs, mut mvs, mut prices) = (before, parts(&leaders.mv), parts(&leaders.price));
    for &mv in vectors {
        let (rows, price) = (Rows::<16, 16>::at(target, mv), price.of(mv));
        let sads = (0..8).fold(Sads::zero(), |sads, y| sads.between(cast(block.0[y]), [rows.get(y), rows.get(y + 8)]));
        let quadrants = sads.totals();
        let (upper, lower) = (vget_low_u32(quadrants), vget_high_u32(quadrants));
        let halves = vcombine_u32(vpadd_u32(upper, lower), vadd_u32(upper, lower));
        for (part, sads) in [halves, quadrants].into_iter().enumerate() {
            let rivals = vaddq_u32(sads, vdupq_n_u32(price));
            let wins = vcltq_u32(rivals, costs[part]);
            mvs[part] = vbslq_u32(wins, vdupq_n_u32(cast(mv)), mvs[part]);
            prices[part] = vbslq_u32(wins, vdupq_n_u32(price), prices[part]);
            costs[part] = vminq_u32(costs[part], rivals);
        }
        let rival = vaddvq_u32(quadrants) + price;
        if rival < leaders.cost[0] {
            (leaders.cost[0], leaders.price[0], leaders.mv[0]) = (rival, price, mv);
        }
    }
    store(&mut leaders.cost[1..], costs);
    store(&mut leaders.price[1..], prices);
    store(&mut leaders.mv[1..], mvs);
    set_of(leaders.cost[0] < whole_before, vcltq_u32(costs[0], before[0]), vcltq_u32(costs[1], before[1]))
}
