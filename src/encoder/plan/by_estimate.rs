//! The presets' own planner: spends search where the look-ahead's costs say that it can pay.

use super::modes::Modes;
use crate::encoder::config::Effort;
use crate::encoder::frame::{FineQp, step_size};
use crate::encoder::lookahead::Analysis;

/// The margin on a macroblock's inter cost within which its intra cost makes it novel.
const NOVEL_MARGIN: f32 = 1.125;

/// What the look-ahead's costs say of one macroblock.
pub struct Verdict {
    /// The links that are worth a search, one bit each.
    pub links: u16,
    /// The modes that cannot pay.
    pub hopeless: Modes,
    /// Whether the look-ahead's vectors are good enough as they are.
    pub is_quiet: bool,
    /// Whether its references predict it hardly better than its neighbours do.
    pub is_novel: bool,
}

impl Verdict {
    /// Rules nothing out.
    pub const ANYTHING: Self = Self { links: u16::MAX, hopeless: Modes::NONE, is_quiet: false, is_novel: false };
}

/// Drops references that predict far worse than the best, and divides only macroblocks whose residual will be coded.
pub struct ByEstimate<'a> {
    effort: &'a Effort,
    picture: &'a Analysis,
    /// The quantiser's step by QP.
    steps: [f32; 52],
}

impl<'a> ByEstimate<'a> {
    pub fn new(effort: &'a Effort, picture: &'a Analysis) -> Self {
        Self { effort, picture, steps: std::array::from_fn(|qp| step_size(qp as f32)) }
    }

    /// That on macroblock `index`, which is to be coded at `qp`.
    #[inline]
    pub fn verdict(&self, index: usize, qp: FineQp) -> Verdict {
        let Self { effort, picture, .. } = *self;
        let step = self.steps[qp.rounded().index()];
        let Some((_, single)) = picture.best_link(index) else { return Verdict::ANYTHING };
        let pair = picture.pair.filter(|_| picture.pair_costs[index] < single);
        let best = pair.map_or(single, |_| picture.pair_costs[index]) as f32;

        let mut hopeless = Modes::NONE;
        if picture.intra_costs[index] as f32 > (best + step) * effort.intra_estimate_margin {
            hopeless = hopeless | Modes::INTRA;
        }
        if best < effort.whole_cost * step {
            hopeless = hopeless | Modes::DIVIDED;
        }
        let mut links = pair.map_or(0, |[first, second]| 1 << first | 1 << second);
        for (target, link) in picture.links.iter().enumerate() {
            let is_close = link.field[index].distortion as f32 <= (single as f32 + step) * effort.search_margin;
            links |= u16::from(is_close) << target;
        }
        let is_novel = (picture.intra_costs[index] as f32) < NOVEL_MARGIN * best;
        Verdict { links, hopeless, is_quiet: best < effort.quiet_cost * step, is_novel }
    }
}
