//! The fast methods, one to a file. docs/methods.md gives their sources and measured results.

mod bayes;
mod clcmvc;
mod d_frames;
mod dense;
mod depth_guide;
mod geometric;
mod hints;
mod homogeneity;
mod ivms;
mod neighbourhood;
mod nine_neighbours;
mod pdv;
mod smcc;

pub use dense::candidates as dense_candidates;
pub use depth_guide::DepthGuide;
pub use neighbourhood::neighbourhood_3x3;

use super::context::Context;
use super::draft::Planner;
use crate::encoder::config::Method;

type Boxed<'a> = Box<dyn Planner + 'a>;

/// Returns the planners of the enabled methods that apply to this picture, and whether the search kernel must run.
/// Planners that split jobs come last.
pub fn planners<'a>(context: Context<'a>, guide: Option<&'a DepthGuide<'a>>) -> (Vec<Boxed<'a>>, bool) {
    fn boxed<'a>(planner: Option<impl Planner + 'a>) -> Option<Boxed<'a>> {
        planner.map(|planner| Box::new(planner) as _)
    }
    let when = |method: Method| context.effort.uses(method).then_some(context);
    // These methods work through the search kernel, so they start it even in a preset that does not search.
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
        boxed(in_search(Method::Hints).and_then(hints::TrustedHints::new)),
        boxed(when(Method::Clcmvc).map(clcmvc::Clcmvc)),
        boxed(in_search(Method::Homogeneity).map(homogeneity::Homogeneity)),
        boxed(in_search(Method::Pdv).and_then(pdv::Pdv::new)),
        boxed(in_search(Method::Smcc).and_then(smcc::Smcc::new)),
    ];
    (narrowing.into_iter().chain(steering).flatten().collect(), searches)
}
