//! `clcmvc`: prunes modes, directions, references and range by how the neighbouring view was coded. Its two other
//! range rules are `pdv` and `smcc`, which it switches on.

use super::context::Context;
use super::neighbourhood::NeighbourView;
use super::{BlockPlan, Modes, Planner, job};
use crate::encoder::lookahead::Side;
use crate::encoder::record::Outcome;
use crate::encoder::structure::PictureId;
use crate::kernels::Match;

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
        let index = block.index;
        let (in_time, across) = (self.estimate(index, false), self.estimate(index, true));
        let best = in_time.min(across);
        let step = crate::encoder::decide::step_size(block.qp.get());
        let rel = best / step;
        let mut unneeded = match self.neighbour.complexity(index) {
            // The neighbour's skips vouch only for prediction through time.
            Outcome::SynthesisSkip | Outcome::Skip if in_time <= tune!("clskip", 1.0) * across && rel < tune!("clquiet", 1e9) => { if tune!("clfix", 1.0) > 0.0 { let l = self.context.picture.best_link(index).unwrap().0; block.jobs.retain(|job| { job::fix(job, job.centre); usize::from(job.target) == l }); Modes::DIVIDED | Modes::INTRA } else { Modes::ALL } }
            Outcome::SynthesisSkip | Outcome::Skip | Outcome::Whole if rel < tune!("clwhole", 1e9) => Modes::DIVIDED | Modes::INTRA,
            Outcome::Rows | Outcome::Columns if rel < tune!("clwhole", 1e9) => Modes::QUADRANTS | Modes::SUB_8X8 | Modes::INTRA,
            _ if tune!("clintra", 1e9) * best < self.context.picture.intra_costs[index] as f32 => Modes::INTRA,
            _ => Modes::ALL.without(Modes::ALL),
        };
        if rel < tune!("clrefs", 1e9) { unneeded = unneeded | Modes::OTHER_REFERENCES; }
        if rel < tune!("clflat", 0.0) { unneeded = unneeded | Modes::DIVIDED; }
        block.modes = block.modes.without(unneeded);
        block.jobs.retain(|job| { let t = usize::from(job.target); let l = &self.context.picture.links; (l[t].field[index].distortion as f32) < (best + step) * tune!("clfar", 1e9) && (tune!("clnear", 0.0) == 0.0 || t == 0 || l[t].side == Side::Across || l[t-1].side != l[t].side) });

        let (halvings, disparity_pays) = match self.homogeneity(index) {
            Homogeneity::Even => (2, tune!("cleven", 1.0) * across < in_time),
            Homogeneity::Medium => (1, tune!("clmed", 0.8) * across < in_time),
            Homogeneity::Uneven => (0, true),
        };
        block.jobs.retain(|job| {
            job::limit_range(job, (self.context.setup.effort.range >> halvings).max(1));
            disparity_pays || self.context.picture.links[usize::from(job.target)].side != Side::Across
        });
    }
}
