//! `homogeneity`: where a macroblock moves as its neighbours do, a wide search finds nothing that a walk does not. This is
//! the range rule of `clcmvc`, which goes by the look-ahead's own field and so serves the base view too.

use super::neighbourhood::nine;
use crate::encoder::frame::step_size;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;

/// The summed distance of the eight neighbours' vectors, in quarter samples, up to which motion is even.
const EVEN: u32 = 36;
/// How far the search strays where it is not, in samples.
const UNEVEN_RANGE: u16 = 32;

pub struct Homogeneity<'a>(pub Context<'a>);

impl Planner for Homogeneity<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let (index, picture) = (block.index, self.0.picture);
        let Some((_, best)) = picture.best_link(index) else { return };
        let (around, close) = (nine(self.0.macroblocks, block.place), best as f32 + step_size(block.qp.get()));
        for job in &mut block.jobs {
            let (target, field) = (usize::from(job.target), &picture.links[usize::from(job.target)].field);
            // Only a reference that is likely to win is worth the doubt.
            let is_settled = picture.is_behind_another(target)
                || field[index].distortion as f32 > close
                || around.iter().map(|&at| (field[at].mv - field[index].mv).length()).sum::<u32>() <= EVEN;
            block.settled |= u16::from(is_settled) << target;
            job::limit_range(job, if is_settled { u16::MAX } else { UNEVEN_RANGE });
        }
    }
}
