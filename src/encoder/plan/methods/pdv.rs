//! `pdv`: disparity changes little in time, so the search starts from the previous picture's and need not go far.

use super::neighbourhood::NeighbourView;
use crate::encoder::frame::Outcome;
use crate::encoder::lookahead::Side;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;
use crate::encoder::structure::PictureId;
use crate::kernels::Match;

pub struct Pdv<'a> {
    neighbour: NeighbourView<'a>,
    /// By link: the disparities of the nearest earlier picture.
    previous: Vec<Option<&'a [Match]>>,
    /// How many instants earlier that is: 1 at the highest temporal level, 2 at the next.
    distance: u64,
    range: u16,
}

impl<'a> Pdv<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        let (neighbour, earlier) = (NeighbourView::new(context)?, context.links(Side::Past).next()?.1.id);
        let record = context.coded(earlier)?;
        let previous = context.picture.links.iter().map(|link| {
            record.field(PictureId { view: link.id.view, ..earlier }).filter(|_| link.side == Side::Across)
        });
        let distance = context.picture.id.instant - earlier.instant;
        Some(Self { neighbour, previous: previous.collect(), distance, range: context.effort.range })
    }
}

impl Planner for Pdv<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let simplicity = match self.neighbour.complexity(block.index) {
            Outcome::SynthesisSkip | Outcome::Skip | Outcome::Whole => 2,
            Outcome::Rows | Outcome::Columns => 1,
            _ => 0,
        };
        let halvings = match self.distance {
            1 => simplicity + 1,
            2 => simplicity,
            _ => 0,
        };
        for job in &mut block.jobs {
            if let Some(previous) = self.previous[usize::from(job.target)] {
                job::recentre(job, previous[block.index].mv, (self.range >> halvings).max(1));
            }
        }
    }
}
