//! `pdv`: disparity changes little in time, so the search need go no further than it has changed since the nearest
//! picture. The look-ahead starts from another instant's disparities too.

use crate::encoder::lookahead::{Link, Side};
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;

pub struct Pdv<'a>(&'a [Link]);

impl<'a> Pdv<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        context.links(Side::Across).any(|(_, link)| link.detour.is_some()).then_some(Self(&context.picture.links))
    }
}

impl Planner for Pdv<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let index = block.index;
        job::expect(block, |target| {
            let link = &self.0[target];
            Some(link.detour.as_ref().filter(|_| link.side == Side::Across)?.along[index])
        });
    }
}
