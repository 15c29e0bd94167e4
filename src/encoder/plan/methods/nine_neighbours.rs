//! `nine-neighbours`: the baseline for `bayes`. A macroblock is skipped if the one at the same place in the previous
//! view and its eight neighbours were all skipped in the same way.

use super::neighbourhood::NeighbourView;
use crate::encoder::frame::Outcome;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::modes::Modes;

pub struct NineNeighbours<'a>(NeighbourView<'a>);

impl<'a> NineNeighbours<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        // As with `bayes`, the previous view must itself have had a synthesised one to choose.
        NeighbourView::new(context).filter(|view| !view.record.synthesis_costs.is_empty()).map(Self)
    }
}

impl Planner for NineNeighbours<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let outcomes = self.0.nine(block.index).map(|at| self.0.record.outcomes[at]);
        if outcomes[0] <= Outcome::Skip && outcomes == [outcomes[0]; 9] {
            block.modes = block.modes.without(Modes::ALL);
        }
    }
}
