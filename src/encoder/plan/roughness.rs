//! Tells video on which the kernel that makes proposals must hurry.
//!
//! That kernel's work grows with the residual, since more macroblocks are divided and more vectors walk. But where the
//! residual takes most of the bits, the last refinements of the prediction save the smallest part of them. A window is
//! judged as a whole: the few rough key pictures of a calm one deserve all the care that they can get.

use crate::encoder::frame::{FineQp, step_size};
use crate::encoder::lookahead::{AnalysedUnit, Analysis};

/// The look-ahead's mean cost of a macroblock, in quantiser steps, above which a window is rough.
const ROUGH: f64 = 18.0;
/// One macroblock in so many is looked at.
const STRIDE: usize = 17;

/// Marks the pictures of `window` if it is rough. Their QP offsets must be known.
pub fn judge_roughness(window: &mut [AnalysedUnit], base_qp: f32) {
    let costs = window.iter().flat_map(|unit| &unit.pictures).flat_map(|picture| costs(picture, base_qp));
    let is_rough = costs.map(|cost| f64::from(cost) - ROUGH).sum::<f64>() > 0.0;
    window.iter_mut().flat_map(|unit| &mut unit.pictures).for_each(|picture| picture.is_rough = is_rough);
}

fn costs(picture: &Analysis, base_qp: f32) -> impl Iterator<Item = f32> {
    picture.qp_offsets.iter().enumerate().step_by(STRIDE).filter_map(move |(index, offset)| {
        let (_, single) = picture.best_link(index)?;
        let best = picture.pair.map_or(single, |_| picture.pair_costs[index].min(single));
        Some(best as f32 / step_size(FineQp::new(base_qp + offset).get()))
    })
}
