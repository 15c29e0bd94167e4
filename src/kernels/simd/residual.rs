//! The cost of residuals in vectors.

use crate::cpu::vector::{Products, Words, load};
use crate::h264::transform::transpose_8;
use crate::kernels::reference::{Scale, TilePair};

/// Each half of a register holds a line of one block.
#[inline]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub fn residual_costs(source: &TilePair, prediction: &TilePair, scale: &Scale) -> [u32; 2] {
    let mut rows = [Words::splat(0); 8];
    for (y, row) in rows.iter_mut().enumerate() {
        *row = Words::widen(load(&source[16 * y..])) - Words::widen(load(&prediction[16 * y..]));
    }
    let rows = scale.transform.apply(transpose_8(scale.transform.apply(transpose_8(rows))));
    let twice = |line: &[i16; 8]| Words::of_halves(load(line), load(line));
    let (mut sum, mut near) = (Products::zero(), Words::splat(0));
    for (y, row) in rows.into_iter().enumerate() {
        let sizes = row.abs().min(Words::splat(i16::MAX >> scale.shift)) << scale.shift as usize;
        let roots = sizes.scale(twice(&scale.gains[y % 4]));
        let dropped = roots.min(twice(&scale.knees[y]));
        let excess = roots - dropped;
        sum = sum.with(dropped, dropped).with(excess, Words::splat(Scale::FAR_SLOPE));
        near = near + excess.min(Words::splat(Scale::NEAR));
    }
    let [left, right] = sum.totals(Products::zero().with(near, Words::splat(1)));
    [scale.total(left[0], left[1]), scale.total(right[0], right[1])]
}
