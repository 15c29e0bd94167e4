//! `smcc`: the other three sides of a loop through two views and two instants predict a vector, and the search need go
//! no further than the look-ahead's differs from that.

use crate::encoder::lookahead::Link;
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;

pub struct Smcc<'a>(&'a [Link]);

impl<'a> Smcc<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        context.picture.links.iter().any(|link| link.detour.is_some()).then_some(Self(&context.picture.links))
    }
}

impl Planner for Smcc<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let place = block.place;
        job::expect(block, |target| Some(self.0[target].detour.as_ref()?.vector(place)));
    }
}
