//! `nine-neighbours`: the baseline for `bayes`. A macroblock is skipped if the one at the same place in the previous
//! view and its eight neighbours were all skipped in the same way.

use super::neighbourhood::{nine, previous_view};
use crate::encoder::frame::Outcome;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::modes::Modes;
use crate::picture::Size;

pub struct NineNeighbours<'a> {
    outcomes: &'a [Outcome],
    macroblocks: Size,
}

impl<'a> NineNeighbours<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        Some(Self { outcomes: &previous_view(context)?.outcomes, macroblocks: context.macroblocks })
    }
}

impl Planner for NineNeighbours<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let outcomes = nine(self.macroblocks, block.place).map(|at| self.outcomes[at]);
        if outcomes[0] <= Outcome::Skip && outcomes == [outcomes[0]; 9] {
            block.modes = block.modes.without(Modes::ALL);
        }
    }
}
