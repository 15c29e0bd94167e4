//! The fast methods, one file a paper. docs/methods.md has their sources and what they give.

mod bayes;
mod clcmvc;
mod d_frames;
mod dense;
mod depth_guide;
mod geometric;
mod homogeneity;
mod ivms;
mod neighbourhood;
mod nine_neighbours;
mod pdv;
mod smcc;

pub use dense::candidates as dense_candidates;
pub use depth_guide::DepthGuide;
pub use neighbourhood::nine;

use super::block::Planner;
use super::context::Context;
use crate::encoder::config::Method;

type Boxed<'a> = Box<dyn Planner + 'a>;

/// The planners of the methods that are on and have something to go by, and whether the search kernel is to run. Those
/// that divide jobs come last.
pub fn planners<'a>(context: Context<'a>, guide: Option<&'a DepthGuide<'a>>) -> (Vec<Boxed<'a>>, bool) {
    fn boxed<'a>(planner: Option<impl Planner + 'a>) -> Option<Boxed<'a>> {
        planner.map(|planner| Box::new(planner) as _)
    }
    let when = |method: Method| context.effort.uses(method).then_some(context);
    // These work through the search kernel, and so start it in a preset that has none.
    let steering = [
        boxed(when(Method::Bayes).and_then(bayes::Bayes::new)),
        boxed(when(Method::NineNeighbours).and_then(nine_neighbours::NineNeighbours::new)),
        boxed(when(Method::DFrames).and_then(d_frames::DFrames::new)),
        boxed(when(Method::Ivms).and(guide).map(ivms::Ivms)),
        boxed(when(Method::Geometric).and(guide).map(geometric::Geometric)),
        boxed(when(Method::Dense).and_then(dense::Dense::new)),
    ];
    let searches = context.effort.searches || steering.iter().any(Option::is_some);
    let in_search = |method: Method| when(method).filter(|_| searches);
    let narrowing = [
        boxed(when(Method::Clcmvc).map(clcmvc::Clcmvc)),
        boxed(in_search(Method::Homogeneity).map(homogeneity::Homogeneity)),
        boxed(in_search(Method::Pdv).and_then(pdv::Pdv::new)),
        boxed(in_search(Method::Smcc).and_then(smcc::Smcc::new)),
    ];
    (narrowing.into_iter().chain(steering).flatten().collect(), searches)
}
