//! What planners may look at, and which of them run.

use std::collections::HashMap;
use std::sync::Arc;

use super::Planner;
use super::depth::DepthGuide;
use super::{bayes, by_estimate, clcmvc, d_frames, dense, geometric, ivms, nine_neighbours, pdv, smcc};
use crate::encoder::Setup;
use crate::encoder::lookahead::{Analysis, Link, Side};
use crate::encoder::record::Record;
use crate::encoder::reference::Reconstruction;
use crate::encoder::settings::Method;
use crate::encoder::structure::PictureId;
use crate::picture::Mv;

/// A picture that is to be planned, and its surroundings.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The stream's settings.
    pub setup: &'a Setup,
    /// The picture.
    pub picture: &'a Analysis,
    /// The first view that it predicts from, at the same instant.
    pub neighbour: Option<&'a Analysis>,
    /// The QP that its offsets are relative to.
    pub base_qp: f32,
    /// The pictures that are scheduled and still in use.
    pub scheduled: &'a HashMap<PictureId, Arc<Reconstruction>>,
}

impl<'a> Context<'a> {
    /// The surroundings of `view` among the `pictures` of an instant.
    pub fn new(
        setup: &'a Setup,
        pictures: &'a [Analysis],
        view: usize,
        base_qp: f32,
        scheduled: &'a HashMap<PictureId, Arc<Reconstruction>>,
    ) -> Self {
        let neighbour = setup.structure.views[view].references.first().map(|&view| &pictures[view]);
        Self { setup, picture: &pictures[view], neighbour, base_qp, scheduled }
    }

    /// The planners of the methods that are on and have something to go by. Those that divide jobs come last.
    pub(super) fn planners(self, guide: Option<&'a DepthGuide<'a>>) -> Vec<Box<dyn Planner + 'a>> {
        fn boxed<'a>(planner: Option<impl Planner + 'a>) -> Option<Box<dyn Planner + 'a>> {
            planner.map(|planner| Box::new(planner) as _)
        }
        let effort = &self.setup.effort;
        let when = |method: Method| effort.uses(method).then_some(self);
        let planners = [
            boxed((!effort.exhaustive).then(|| by_estimate::ByEstimate::new(effort, self.picture))),
            boxed(when(Method::Clcmvc).and_then(clcmvc::Clcmvc::new)),
            boxed(when(Method::Pdv).and_then(pdv::Pdv::new)),
            boxed(when(Method::Smcc).and_then(smcc::Smcc::new)),
            boxed(when(Method::Bayes).and_then(bayes::Bayes::new)),
            boxed(when(Method::NineNeighbours).and_then(nine_neighbours::NineNeighbours::new)),
            boxed(when(Method::DFrames).and_then(d_frames::DFrames::new)),
            boxed(when(Method::Ivms).and(guide).map(ivms::Ivms)),
            boxed(when(Method::Geometric).and(guide).map(geometric::Geometric)),
            boxed(when(Method::Dense).and_then(dense::Dense::new)),
        ];
        planners.into_iter().flatten().collect()
    }

    /// The record of a picture, once it is coded. This blocks, and so is not for the pool's threads.
    pub(super) fn coded(&self, id: PictureId) -> Option<&'a Record> {
        self.scheduled.get(&id).map(|picture| picture.record())
    }

    /// The links on one side, with their indices.
    pub(super) fn links(&self, side: Side) -> impl DoubleEndedIterator<Item = (usize, &'a Link)> + use<'a> {
        self.picture.links.iter().enumerate().filter(move |(_, link)| link.side == side)
    }

    /// The macroblock that holds the middle of macroblock `index` displaced by `mv`, or the nearest there is.
    #[inline]
    pub(super) fn displaced(&self, index: usize, mv: Mv) -> usize {
        self.displaced_from((index % self.setup.macroblocks.width, index / self.setup.macroblocks.width), mv)
    }

    /// The same for the macroblock in column `x` and row `y`.
    #[inline]
    pub(super) fn displaced_from(&self, (x, y): (usize, usize), mv: Mv) -> usize {
        let size = self.setup.macroblocks;
        let along = |place: usize, part: i16, count: usize| {
            place.saturating_add_signed((isize::from(part) + 32) >> 6).min(count - 1)
        };
        along(y, mv.y, size.height) * size.width + along(x, mv.x, size.width)
    }
}
