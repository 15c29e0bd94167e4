//! `bayes`: what it would cost to copy a macroblock from the synthesised view tells which modes can win. For each mode
//! that cost is taken to be log-normal, as fitted on the previous view, and unlikely modes are not tried.

use super::neighbourhood::previous_view;
use crate::encoder::frame::{Decisions, Outcome};
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::modes::Modes;

/// A mode's share of the macroblocks, and the distribution of the cost's logarithm among them.
#[derive(Clone, Copy, Default)]
struct Class {
    count: f64,
    mean: f64,
    variance: f64,
}

impl Class {
    fn fit(record: &Decisions, outcome: Outcome) -> Self {
        /// Keeps a class with few members from claiming a single cost.
        const LEAST_VARIANCE: f64 = 0.05;
        let members = record.outcomes.iter().zip(&record.synthesis_costs).filter(|&(&found, _)| found == outcome);
        let logs: Vec<f64> = members.map(|(_, &cost)| libm::log(cost.into())).collect();
        let (count, divisor) = (logs.len() as f64, logs.len().max(1) as f64);
        let mean = logs.iter().sum::<f64>() / divisor;
        Self {
            count,
            mean,
            variance: LEAST_VARIANCE + logs.iter().map(|log| (log - mean) * (log - mean)).sum::<f64>() / divisor,
        }
    }

    /// P(m)·p(x|m), up to a factor that all classes share.
    fn score(&self, log_cost: f64) -> f64 {
        let distance = log_cost - self.mean;
        self.count * libm::exp(-distance * distance / (2.0 * self.variance)) / self.variance.sqrt()
    }
}

pub struct Bayes<'a> {
    classes: [Class; 8],
    costs: &'a [f32],
    tolerance: f64,
}

impl<'a> Bayes<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        let costs = Some(&context.picture.synthesis_costs[..]).filter(|costs| !costs.is_empty())?;
        let record = previous_view(context)?;
        let tolerance = context.effort.tuning.bayes_tolerance.into();
        Some(Self { classes: Outcome::ALL.map(|outcome| Class::fit(record, outcome)), costs, tolerance })
    }
}

impl Planner for Bayes<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let log_cost = libm::log(self.costs[block.index].into());
        let scores = self.classes.map(|class| class.score(log_cost));
        let (best, total) = (scores.into_iter().fold(0.0, f64::max), scores.iter().sum::<f64>());
        let likely = |outcome: Outcome| best - scores[outcome as usize] <= self.tolerance * total;
        // Both skips are always tried: they cost next to nothing. Every other mode builds on a simpler one.
        let needs = [
            (Outcome::Whole, Modes::WHOLE),
            (Outcome::Rows, Modes::WHOLE | Modes::HALVES_16X8),
            (Outcome::Columns, Modes::WHOLE | Modes::HALVES_8X16),
            (Outcome::Quadrants, Modes::WHOLE | Modes::QUADRANTS | Modes::SUB_8X8),
            (Outcome::IntraWhole, Modes::INTRA_16X16),
            (Outcome::IntraBlocks, Modes::INTRA),
        ];
        let all = Modes::WHOLE | Modes::DIVIDED | Modes::INTRA;
        let unneeded =
            needs.into_iter().filter(|&(outcome, _)| likely(outcome)).fold(all, |rest, (_, modes)| rest.without(modes));
        block.modes = block.modes.without(unneeded);
    }
}
