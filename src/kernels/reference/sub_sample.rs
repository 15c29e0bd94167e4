//! Refinement of a search's winners to half and then quarter samples. Twin: `refine` in `shaders/search_job.wgsl`.

use std::hint::select_unpredictable;

use super::block::{least, scaled};
use super::{Displaced, Leaders, Macroblock, Price, Primitives, RING, Tile};
use crate::kernels::Partitions;

/// Moves the leader of each `wanted` partition by up to three quarters of a sample. Returns the samples compared.
#[inline(always)]
pub fn refine<P: Primitives>(
    primitives: P,
    block: &Macroblock,
    target: Displaced<'_>,
    wanted: Partitions,
    price: Price,
    leaders: &mut Leaders,
) -> u64 {
    let mut tiles = [Tile([[0; 8]; 8]); 4];
    for (quadrant, tile) in tiles.iter_mut().enumerate() {
        *tile = primitives.tile(block.quadrant(quadrant));
    }
    step::<P, 2>(primitives, &tiles, target, wanted, price, leaders)
        + step::<P, 1>(primitives, &tiles, target, wanted, price, leaders)
}

/// Tries the ring around each leader. Partitions with the same leader share their quadrants' SADs.
#[inline(always)]
fn step<P: Primitives, const STEP: i16>(
    primitives: P,
    tiles: &[Tile; 4],
    target: Displaced<'_>,
    mut left: Partitions,
    price: Price,
    leaders: &mut Leaders,
) -> u64 {
    let (origins, mut compared) = (leaders.mv, 0);
    while let Some(first) = left.iter().next() {
        let origin = origins[first];
        let group = left & primitives.sharing(&origins, origin);
        left = left & !group;

        let mut sads = [[0; 8]; 4];
        for quadrant in Partitions(group.quadrants().into()).iter() {
            let (x, y) = Partitions::CORNERS[quadrant];
            sads[quadrant] = primitives.ring::<STEP>(&tiles[quadrant], target.moved(x, y), origin);
            compared += 8 * 64;
        }
        let mut prices = [0; 8];
        for (own, offset) in prices.iter_mut().zip(RING) {
            *own = price.of(origin + scaled(offset, STEP));
        }
        for partition in group.iter() {
            let mut costs = prices;
            for (quadrant, sads) in sads.iter().enumerate() {
                let covered = 0u32.wrapping_sub(u32::from(Partitions::QUADRANTS[partition] >> quadrant & 1));
                for (cost, sad) in costs.iter_mut().zip(sads) {
                    *cost += sad & covered;
                }
            }
            let (cost, index) = least(costs);
            let wins = cost < leaders.cost[partition];
            leaders.cost[partition] = leaders.cost[partition].min(cost);
            leaders.price[partition] = select_unpredictable(wins, prices[index], leaders.price[partition]);
            leaders.mv[partition] = select_unpredictable(wins, origin + scaled(RING[index], STEP), origin);
        }
    }
    compared
}
