//! The fast methods, one file a paper. docs/methods.md has their sources and what they give.

mod bayes;
mod clcmvc;
mod d_frames;
mod dense;
mod depth_guide;
mod geometric;
mod ivms;
mod neighbourhood;
mod nine_neighbours;
mod pdv;
mod smcc;

pub use depth_guide::DepthGuide;

use super::block::Planner;
use super::context::Context;
use crate::encoder::config::Method;

/// The planners of the methods that are on and have something to go by. Those that divide jobs come last.
pub fn planners<'a>(context: Context<'a>, guide: Option<&'a DepthGuide<'a>>) -> Vec<Box<dyn Planner + 'a>> {
    fn boxed<'a>(planner: Option<impl Planner + 'a>) -> Option<Box<dyn Planner + 'a>> {
        planner.map(|planner| Box::new(planner) as _)
    }
    let when = |method: Method| context.effort.uses(method).then_some(context);
    let planners = [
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
