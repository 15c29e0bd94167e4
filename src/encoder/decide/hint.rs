//! `hints`: tries the prediction and the QP with which a macroblock was coded in the input.

use std::ops::RangeInclusive;

use super::inter::TransformSize;
use super::{MbContext, Workspace};
use crate::decoder::MacroblockHint;
use crate::encoder::frame::FineQp;
use crate::h264::macroblock::{Block, Macroblock, MbKind, Motion, Qp};
use crate::h264::syntax::SliceType;

/// The differences from the planned QP at which a hint's QP is used instead. Coefficients that have been quantised with a
/// step before lose little to it again.
const QP_DIFFERENCES: RangeInclusive<f32> = -2.0..=6.0;

/// The QP of `hint`, if it is to be used in place of the `planned` one.
#[inline(always)]
pub fn hinted_qp(hint: &MacroblockHint, planned: FineQp) -> Option<Qp> {
    let is_near = QP_DIFFERENCES.contains(&(f32::from(hint.qp.get()) - planned.get()));
    (hint.has_residual && is_near).then_some(hint.qp)
}

impl MbContext<'_> {
    /// Evaluates the motion of `hint`, and returns whether this picture has the references for it. `skip` is the motion
    /// that needs no vectors.
    pub(super) fn try_hint(&self, work: &mut Workspace, hint: &MacroblockHint, skip: Option<&Motion>) -> bool {
        let Some(motion) = self.hinted_motion(hint) else { return false };
        let (is_skip, best) = (skip == Some(&motion), &work.candidates.best);
        let is_best = best.cost.is_finite() && best.coded.mb.motion == motion;
        let is_tried = if self.effort.offload { is_best } else { is_skip && work.skip_is_coded };
        if is_tried {
            return true;
        }
        let trial = &mut *work.candidates.trial;
        trial.coded.mb = if is_skip { self.skip_with_residual(&motion) } else { self.partitioned(motion, skip) };
        self.predict(&trial.coded.mb, &mut trial.pixels, &mut work.scratch[0]);
        self.code_inter(&mut work.candidates, TransformSize::Size8x8);
        true
    }

    /// The motion of `hint` in this picture's lists, if they hold its references.
    fn hinted_motion(&self, hint: &MacroblockHint) -> Option<Motion> {
        let mut motion = Motion::NONE;
        for (index, block) in Block::BLOCKS_8X8.into_iter().enumerate() {
            for (hinted_list, distance, mv) in hint.predictions(index) {
                let reference = self.references.iter().find(|reference| reference.hint_distance == Some(distance))?;
                let is_free = |&list: &usize| reference.ref_idx[list] >= 0 && motion.ref_idx[list][index] < 0;
                let list = [hinted_list, 1 - hinted_list].into_iter().find(is_free)?;
                motion.set(list, block, reference.ref_idx[list], reference.allows(mv).then_some(mv)?);
            }
        }
        hint.is_inter().then_some(motion)
    }

    /// The macroblock with the fewest partitions that has `motion`.
    fn partitioned(&self, motion: Motion, skip: Option<&Motion>) -> Macroblock {
        let of = |motion: &Motion, block: Block| [motion.get(0, block), motion.get(1, block)];
        let [a, b, c, d] = Block::BLOCKS_8X8.map(|block| of(&motion, block));
        let kind = match (a == b && c == d, a == c && b == d) {
            (true, true) => MbKind::Inter16x16,
            (true, false) => MbKind::Inter16x8,
            (false, true) => MbKind::Inter8x16,
            (false, false) => MbKind::Inter8x8,
        };
        let mut mb = Macroblock { motion, ..self.macroblock(kind) };
        if let Some(direct) = skip.filter(|_| kind == MbKind::Inter8x8 && self.syntax.slice_type == SliceType::B) {
            for block in Block::BLOCKS_8X8 {
                mb.direct |= u8::from(of(direct, block) == of(&motion, block)) << block.index_8x8();
            }
        }
        mb
    }
}
