//! The presets' own planner: spends search where the look-ahead's costs say that it can pay.

use super::block::{BlockPlan, Planner};
use super::job;
use super::modes::Modes;
use crate::encoder::config::Effort;
use crate::encoder::frame::step_size;
use crate::encoder::lookahead::Analysis;

/// Drops references that predict far worse than the best, and divides only macroblocks whose residual will be coded.
pub struct ByEstimate<'a> {
    effort: &'a Effort,
    picture: &'a Analysis,
    /// The quantiser's step by QP.
    steps: [f32; 52],
}

impl<'a> ByEstimate<'a> {
    pub fn new(effort: &'a Effort, picture: &'a Analysis) -> Self {
        Self { effort, picture, steps: std::array::from_fn(|qp| step_size(qp as f32)) }
    }
}

impl Planner for ByEstimate<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let Self { effort, picture, .. } = *self;
        let (index, step) = (block.index, self.steps[block.qp.rounded().index()]);
        let Some((_, single)) = picture.best_link(index) else { return };
        let pair = picture.pair.filter(|_| picture.pair_costs[index] < single);
        let best = pair.map_or(single, |_| picture.pair_costs[index]) as f32;

        if picture.intra_costs[index] as f32 > (best + step) * effort.intra_estimate_margin {
            block.modes = block.modes.without(Modes::INTRA);
        }
        let (quiet, whole) = (best < effort.quiet_cost * step, best < effort.whole_cost * step);
        if whole {
            block.modes = block.modes.without(Modes::DIVIDED);
        }
        block.jobs.retain(|job| {
            let target = usize::from(job.target);
            if quiet {
                job::fix(job, job.centre);
            }
            let cost = picture.links[target].field[index].distortion as f32;
            cost <= (single as f32 + step) * effort.search_margin || pair.is_some_and(|pair| pair.contains(&target))
        });
    }
}
