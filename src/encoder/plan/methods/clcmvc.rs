//! `clcmvc`: prunes modes, directions, references and range by how the neighbouring view was coded. Its two other
//! range rules are `pdv` and `smcc`, which it switches on.
//!
//! The neighbour is blind to what only this view sees. So each of its verdicts stands only if the look-ahead's cost
//! here, counted in quantiser steps, is low enough for it to be believable.

use super::neighbourhood::NeighbourView;
use crate::encoder::frame::{Outcome, step_size};
use crate::encoder::lookahead::Side;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;
use crate::encoder::plan::modes::Modes;
use crate::encoder::structure::PictureId;
use crate::kernels::Match;

/// The costs below which the neighbour's skips, its larger partitions, and the whole macroblock's choice of
/// references are trusted; and below which no division pays whatever the neighbour did.
const SKIP_COST: f32 = 5.0;
const PARTITION_COST: f32 = 8.0;
const REFERENCE_COST: f32 = 6.0;
const FLAT_COST: f32 = 3.0;
/// Intra prediction, and a reference, are dropped if their cost is this many times the best.
const INTRA_MARGIN: f32 = 1.2;
const REFERENCE_MARGIN: f32 = 3.0;

/// How evenly the nine macroblocks of the neighbouring view move.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Homogeneity {
    Even,
    Medium,
    Uneven,
}

pub struct Clcmvc<'a> {
    context: Context<'a>,
    neighbour: NeighbourView<'a>,
    /// The neighbour's forward motion.
    motion: &'a [Match],
}

impl<'a> Clcmvc<'a> {
    /// Anchor pictures are left alone: the neighbour's modes there answer another question.
    pub fn new(context: Context<'a>) -> Option<Self> {
        let (earlier, neighbour) = (context.links(Side::Past).next()?.1.id, NeighbourView::new(context)?);
        let motion = neighbour.record.field(PictureId { view: neighbour.id.view, ..earlier })?;
        Some(Self { context, neighbour, motion })
    }

    fn homogeneity(&self, index: usize) -> Homogeneity {
        let nine = self.neighbour.nine(self.neighbour.counterpart(index)).map(|at| self.motion[at].mv);
        // Nine times the mean deviation from the middle one, in quarter samples.
        match nine.iter().map(|&mv| (mv - nine[4]).length()).sum::<u32>() {
            ..=9 => Homogeneity::Even,
            10..=45 => Homogeneity::Medium,
            _ => Homogeneity::Uneven,
        }
    }

    /// The look-ahead's least cost among the links across, or among the others.
    fn estimate(&self, index: usize, across: bool) -> f32 {
        let links = self.context.picture.links.iter().filter(|link| (link.side == Side::Across) == across);
        links.map(|link| link.field[index].distortion).min().unwrap_or(u32::MAX) as f32
    }
}

impl Planner for Clcmvc<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let (index, picture, step) = (block.index, self.context.picture, step_size(block.qp.get()));
        let (in_time, across, complexity) =
            (self.estimate(index, false), self.estimate(index, true), self.neighbour.complexity(index));
        let best = in_time.min(across);
        let below = |steps: f32| best < steps * step;
        let rules = [
            (below(FLAT_COST) || (complexity <= Outcome::Whole && below(PARTITION_COST)), Modes::DIVIDED),
            (complexity <= Outcome::Columns && below(PARTITION_COST), Modes::QUADRANTS | Modes::SUB_8X8 | Modes::INTRA),
            (picture.intra_costs[index] as f32 > INTRA_MARGIN * best, Modes::INTRA),
            (below(REFERENCE_COST), Modes::OTHER_REFERENCES),
        ];
        block.modes = rules
            .into_iter()
            .filter(|&(holds, _)| holds)
            .fold(block.modes, |modes, (_, unneeded)| modes.without(unneeded));

        if complexity <= Outcome::Skip && in_time <= across && below(SKIP_COST) {
            // Early skip. One unsearched vector stays, since skip's own may come from something else that moves.
            let best = picture.best_link(index).map(|(link, _)| link as u16);
            block.jobs.retain(|job| Some(job.target) == best);
            return block.jobs.iter_mut().for_each(|job| job::fix(job, job.centre));
        }
        // The more evenly things move, the clearer another view's advantage must be for it to be searched.
        let (halvings, disparity_pays) = match self.homogeneity(index) {
            Homogeneity::Even => (2, 0.6 * across < in_time),
            Homogeneity::Medium => (1, 0.5 * across < in_time),
            Homogeneity::Uneven => (0, true),
        };
        block.jobs.retain(|job| {
            job::limit_range(job, (self.context.effort.range >> halvings).max(1));
            let (target, links) = (usize::from(job.target), &picture.links);
            let wanted = match links[target].side {
                Side::Across => disparity_pays,
                side => target == 0 || links[target - 1].side != side,
            };
            wanted && (links[target].field[index].distortion as f32) < REFERENCE_MARGIN * (best + step)
        });
    }
}
