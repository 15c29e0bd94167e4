//! Works out how much each macroblock's distortion counts, by following predictions backwards through time and across
//! views.
//!
//! A block's own distortion counts as much as it shows. It counts again in every block predicted from it, as far as that block's
//! error is inherited rather than new: wholly where the residual is far below the quantiser's step, and hardly at
//! all where the residual is coded anyway. The QP then follows from the total.

use std::collections::HashMap;

use super::analysis::{AnalysedUnit, Analysis, Side};
use crate::encoder::config::{Effort, Method};
use crate::encoder::frame::{QPS_A_DOUBLED_LAMBDA, log2, step_size};
use crate::encoder::structure::PictureId;
use crate::picture::{Mv, Size};

/// The look-ahead's cost, in quantiser steps, at which half of a block's error is inherited.
const KNEE: f32 = 7.0;
/// Where the residual is coded, a better reference still saves bits: this part of what prediction saves over intra.
const CODED_SHARE: f32 = 0.65;

/// Fills in the QP offsets of `window` and of the `next`, beyond which nothing is known. `base_qp` is that of a block
/// from which nothing is predicted.
pub fn propagate(window: &mut [AnalysedUnit], next: &mut [AnalysedUnit], effort: &Effort, size: Size, base_qp: f32) {
    let (foresight, even_eyes) = (effort.taste.foresight, effort.uses(Method::EvenEyes));
    let mut flow = Flow { size, step: step_size(base_qp), even_eyes, inherited: HashMap::new() };
    for picture in window.iter_mut().chain(next).rev().flat_map(|unit| unit.pictures.iter_mut().rev()) {
        picture.qp_offsets = flow.pass_on(picture);
        // λ falls in proportion as the weight rises.
        for (index, value) in picture.qp_offsets.iter_mut().enumerate() {
            let own = picture.source.weight(index);
            *value = -QPS_A_DOUBLED_LAMBDA * (foresight * log2(own + *value) + (1.0 - foresight) * log2(own));
        }
    }
}

struct Flow {
    /// In macroblocks.
    size: Size,
    step: f32,
    /// Whether each view is weighed as if it were alone, so that the one that is predicted from gains nothing by that.
    even_eyes: bool,
    /// How much each macroblock's distortion counts in the pictures passed so far.
    inherited: HashMap<PictureId, Vec<f32>>,
}

impl Flow {
    /// Credits the references of `picture` with what it owes them, and returns what it has inherited itself.
    fn pass_on(&mut self, picture: &Analysis) -> Vec<f32> {
        let count = self.size.area();
        let mut take = |id: PictureId| self.inherited.remove(&id).unwrap_or_else(|| vec![0.0; count]);
        let own = take(picture.id);
        let mut credits: Vec<Vec<f32>> = picture.links.iter().map(|link| take(link.id)).collect();
        let knee = KNEE * self.step;
        let positions = (0..self.size.height).flat_map(|y| (0..self.size.width).map(move |x| (x, y)));
        // Links across views come last.
        let heeded = picture.links.partition_point(|link| !self.even_eyes || link.side != Side::Across);
        let pair = picture.pair.filter(|pair| pair.iter().all(|&link| link < heeded));
        for (index, position) in positions.enumerate() {
            let Some((link, single)) = picture.best_link_among(heeded, index) else { break };
            let pair = pair.filter(|_| picture.pair_costs[index] < single);
            let cost = pair.map_or(single, |_| picture.pair_costs[index]) as f32;
            let weight = picture.source.weight(index) + own[index];
            let below_step = knee * knee / (knee * knee + cost * cost * weight);
            let predicted = (1.0 - cost / (picture.intra_costs[index] + 1) as f32).max(0.0);
            let amount = weight * (below_step + (1.0 - below_step) * CODED_SHARE * predicted);
            let mut credit = |link: usize, amount: f32| {
                spread(&mut credits[link], self.size, position, picture.links[link].field[index].mv, amount);
            };
            match pair {
                Some(pair) => pair.into_iter().for_each(|link| credit(link, amount / 2.0)),
                None => credit(link, amount),
            }
        }
        self.inherited.extend(picture.links.iter().map(|link| link.id).zip(credits));
        own
    }
}

/// Shares `amount` among the macroblocks that the one at `position`, displaced by `mv`, overlaps.
#[inline]
fn spread(credits: &mut [f32], size: Size, position: (usize, usize), mv: Mv, amount: f32) {
    // A macroblock is 64 quarter samples wide.
    let (x, y) =
        (position.0.wrapping_add_signed((mv.x >> 6).into()), position.1.wrapping_add_signed((mv.y >> 6).into()));
    let (right, down) = (f32::from(mv.x & 63) / 64.0, f32::from(mv.y & 63) / 64.0);
    for (y, amount) in [(y, amount * (1.0 - down)), (y.wrapping_add(1), amount * down)] {
        for (x, amount) in [(x, amount * (1.0 - right)), (x.wrapping_add(1), amount * right)] {
            if x < size.width && y < size.height {
                credits[y * size.width + x] += amount;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credit_is_shared_by_overlap_and_lost_outside_the_picture() {
        let mut credits = [0.0; 4];
        spread(&mut credits, Size::new(2, 2), (0, 0), Mv::new(16, -32), 8.0);
        assert_eq!(credits, [3.0, 1.0, 0.0, 0.0]);
    }
}
