//! A macroblock's counterpart in a view that is already coded, and the eight round it.

use crate::encoder::frame::{Decisions, Outcome};
use crate::encoder::lookahead::Side;
use crate::encoder::plan::context::Context;
use crate::encoder::structure::PictureId;
use crate::picture::Mv;

/// The coded view that a picture predicts from last.
pub struct NeighbourView<'a> {
    context: Context<'a>,
    /// Which it is.
    pub id: PictureId,
    /// Its decisions.
    pub record: &'a Decisions,
    /// The global disparity: the median of the look-ahead's vectors into it.
    disparity: Mv,
}

impl<'a> NeighbourView<'a> {
    /// Waits until it is coded.
    pub fn new(context: Context<'a>) -> Option<Self> {
        let (_, link) = context.links(Side::Across).max_by_key(|(_, link)| link.id.view)?;
        let median = |part: fn(Mv) -> i16| {
            let mut parts: Vec<i16> = link.field.iter().map(|found| part(found.mv)).collect();
            *parts.select_nth_unstable(link.field.len() / 2).1
        };
        let disparity = Mv::new(median(|mv| mv.x), median(|mv| mv.y));
        Some(Self { context, id: link.id, record: context.coded(link.id)?, disparity })
    }

    /// The counterpart of macroblock `index`.
    pub fn counterpart(&self, index: usize) -> usize {
        self.context.displaced(index, self.disparity)
    }

    /// The nine macroblocks centred on `index`; at an edge some repeat.
    pub fn nine(&self, index: usize) -> [usize; 9] {
        std::array::from_fn(|at| {
            self.context.displaced(index, Mv::new(64 * (at as i16 % 3 - 1), 64 * (at as i16 / 3 - 1)))
        })
    }

    /// The most complex way in which the counterpart of `index` or one of its neighbours was coded.
    pub fn complexity(&self, index: usize) -> Outcome {
        self.nine(self.counterpart(index)).map(|at| self.record.outcomes[at]).into_iter().fold(Outcome::Skip, Ord::max)
    }
}
