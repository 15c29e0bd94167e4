//! `smcc`: two views at two instants form a loop. Going round it by motion and then disparity must end where disparity
//! and then motion does, so three known sides predict the fourth.

use super::neighbourhood::NeighbourView;
use crate::encoder::frame::Decisions;
use crate::encoder::lookahead::Side;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;
use crate::encoder::structure::PictureId;
use crate::kernels::Match;
use crate::picture::Mv;

/// The range is the length of the estimate, which would leave a still block none.
const LEAST_RANGE: u16 = 2;

pub struct Smcc<'a> {
    context: Context<'a>,
    neighbour: NeighbourView<'a>,
    /// The nearest earlier picture of this view.
    earlier: (PictureId, &'a Decisions),
    /// That picture's motion and its neighbour's, and the instants that they span; `None` for an IDR picture.
    earlier_motion: Option<([&'a [Match]; 2], i32)>,
    /// By link: the same instant's picture in the linked view, for links across.
    linked: Vec<Option<&'a Decisions>>,
}

impl<'a> Smcc<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        let (neighbour, id) = (NeighbourView::new(context)?, context.links(Side::Past).next()?.1.id);
        let record = context.coded(id)?;
        let earlier_motion =
            record.fields.first().filter(|(target, _)| target.instant < id.instant).and_then(|(target, own)| {
                let in_neighbour = |id: PictureId| PictureId { view: neighbour.id.view, ..id };
                let theirs = context.coded(in_neighbour(id))?.field(in_neighbour(*target))?;
                Some(([&own[..], theirs], (id.instant - target.instant) as i32))
            });
        let linked = context
            .picture
            .links
            .iter()
            .map(|link| (link.side == Side::Across).then(|| context.coded(link.id)).flatten());
        Some(Self { context, neighbour, earlier: (id, record), earlier_motion, linked: linked.collect() })
    }

    /// The motion of macroblock `index` to `instant`: the neighbour's, plus by how much the two differed before.
    fn motion(&self, index: usize, instant: u64) -> Option<Mv> {
        let counterpart = self.neighbour.counterpart(index);
        let theirs = self.neighbour.record.field(PictureId { instant, ..self.neighbour.id })?[counterpart].mv;
        let Some(([own, other], span)) = self.earlier_motion else { return Some(theirs) };
        let (difference, distance) =
            (own[index].mv - other[counterpart].mv, self.context.picture.id.instant.wrapping_sub(instant) as i32);
        let scaled = |part: i16| (i32::from(part) * distance / span).clamp(-1024, 1024) as i16;
        Some(theirs + Mv::new(scaled(difference.x), scaled(difference.y)))
    }

    /// The disparity of macroblock `index` into link `target`, and by how much it differs from the earlier one.
    fn disparity(&self, index: usize, target: usize) -> Option<(Mv, Mv)> {
        let (id, record) = self.earlier;
        let corner = PictureId { view: self.context.picture.links[target].id.view, ..id };
        let motion = self.motion(index, id.instant)?;
        let before = record.field(corner)?[self.context.displaced(index, motion)].mv;
        let change = motion - self.linked[target]?.field(corner)?[self.context.displaced(index, before)].mv;
        Some((before + change, change))
    }
}

impl Planner for Smcc<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        for job in &mut block.jobs {
            let link = &self.context.picture.links[usize::from(job.target)];
            let estimate = match link.side {
                Side::Past | Side::Future => self.motion(block.index, link.id.instant).map(|motion| (motion, motion)),
                Side::Across => self.disparity(block.index, job.target.into()),
                Side::Synthesised => None,
            };
            if let Some((centre, doubt)) = estimate {
                job::recentre(
                    job,
                    centre,
                    doubt.x.unsigned_abs().max(doubt.y.unsigned_abs()).div_ceil(4).max(LEAST_RANGE),
                );
            }
        }
    }
}
