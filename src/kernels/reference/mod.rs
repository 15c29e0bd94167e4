//! The definition of every kernel, in plain scalar Rust.
//!
//! Each kernel is written once, over the few [`Primitives`] that touch samples. `simd` supplies its own primitives and
//! has the rest inlined around them, which is why so much here is `inline(always)`. The shaders are separate twins.
//!
//! Motion vectors are in quarter samples of the current pyramid level. Of equal costs, the candidate tried first wins.

pub mod blend;
mod block;
mod candidates;
mod depth_means;
pub mod disparity;
pub mod estimate;
mod intra;
mod lanczos;
mod primitives;
pub mod propose;
mod remap;
pub mod search;
mod sub_sample;
pub mod synthesis;

pub use blend::blend;
pub use block::{Block, Bounds, Candidate, Displaced, Macroblock, Prediction, RING, Tile, TilePair};
pub use candidates::{BestCandidates, MvCost};
pub use depth_means::{depth_means, mean_blocks};
pub use disparity::{DisparityRange, ITERATIONS, Stereo, disparity};
pub use estimate::{add_mode_costs, estimate_motion};
pub use lanczos::TAPS;
pub use primitives::{Plain, Primitives};
pub use propose::propose;
pub use remap::remap;
pub use search::search;
pub use synthesis::{Rendered, Surfaces, Synthesis, project, render, retouch};
