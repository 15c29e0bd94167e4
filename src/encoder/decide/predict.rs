//! Inter prediction from references whose half samples are interpolated beforehand.

use super::Site;
use crate::encoder::frame::{Pixels, ReferenceView};
use crate::encoder::structure::WEIGHT_PRECISION;
use crate::h264::inter::{self, Weight};
use crate::h264::macroblock::{Block, Macroblock, MbKind, Motion};
use crate::picture::{Mv, WindowMut};

impl<'a> Site<'a> {
    #[inline(always)]
    pub(super) fn reference(&self, list: usize, ref_idx: i8) -> &'a ReferenceView<'a> {
        &self.references[self.lists[list][ref_idx as usize]]
    }

    /// Writes the unweighted luma of `block` displaced by `mv` to its place in `out`.
    #[inline]
    pub(super) fn fetch_luma(&self, reference: &ReferenceView<'_>, block: Block, mv: Mv, out: &mut Pixels) {
        let (width, height) = size(block);
        inter::mean(self.cpu, reference.luma(self.position(block), mv), out.luma_mut(block), width, height);
    }

    #[inline(always)]
    fn fetch(&self, reference: &ReferenceView<'_>, block: Block, mv: Mv, out: &mut Pixels) {
        self.fetch_luma(reference, block, mv, out);
        let (width, height) = size(block);
        let eighths = (mv.x as u8 & 7, mv.y as u8 & 7);
        inter::chroma(
            self.cpu,
            reference.chroma(self.position(block), mv),
            eighths,
            out.chroma_mut(block),
            width / 2,
            height / 2,
        );
    }

    /// Predicts one block, all of which has the motion of its corner.
    fn predict_block(&self, motion: &Motion, block: Block, out: &mut Pixels, second: &mut Pixels) {
        let (width, height) = size(block);
        let sizes = [(width, height), (width / 2, height / 2), (width / 2, height / 2)];
        match [motion.get(0, block), motion.get(1, block)] {
            [(ref_0 @ 0.., mv_0), (ref_1 @ 0.., mv_1)] => {
                let (a, b) = (self.reference(0, ref_0), self.reference(1, ref_1));
                self.fetch(a, block, mv_0, out);
                self.fetch(b, block, mv_1, second);
                for (plane, (first, second)) in
                    out.planes_mut(block).into_iter().zip(second.planes_mut(block)).enumerate()
                {
                    let (width, height) = sizes[plane];
                    match [a.weights[plane], b.weights[plane]] {
                        [None, None] => inter::average(self.cpu, first, second.as_window(), width, height),
                        weights => {
                            let weights = weights.map(|weight| weight.unwrap_or(Weight::unity(WEIGHT_PRECISION)));
                            inter::weight_both(self.cpu, first, second.as_window(), weights, width, height);
                        }
                    }
                }
            }
            [first, second] => {
                let (list, (ref_idx, mv)) = if first.0 >= 0 { (0, first) } else { (1, second) };
                let reference = self.reference(list, ref_idx);
                self.fetch(reference, block, mv, out);
                if reference.weights != [None; 3] {
                    for ((samples, weight), (width, height)) in
                        out.planes_mut(block).into_iter().zip(reference.weights).zip(sizes)
                    {
                        weight.inspect(|&weight| self.weigh(samples, weight, width, height));
                    }
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn weigh(&self, samples: WindowMut<'_>, weight: Weight, width: usize, height: usize) {
        inter::weight(self.cpu, samples, weight, width, height);
    }

    /// Predicts an inter macroblock. `scratch` holds the second half of bi-prediction on the way.
    pub(super) fn predict(&self, mb: &Macroblock, out: &mut Pixels, scratch: &mut Pixels) {
        let motion = &mb.motion;
        let uniform = || motion.mv.iter().all(|mv| [mv[2], mv[8], mv[10]] == [mv[0]; 3]);
        let partitions = match mb.kind {
            MbKind::Skip | MbKind::Direct if uniform() => &[Block::WHOLE][..],
            MbKind::Skip | MbKind::Direct => &Block::QUADRANTS,
            kind => kind.partitions(),
        };
        for &partition in partitions {
            for block in mb.sub_shapes[partition.quadrant()].blocks(partition) {
                self.predict_block(motion, block, out, scratch);
            }
        }
    }
}

/// A block's width and height in luma samples.
#[inline(always)]
pub(super) fn size(block: Block) -> (usize, usize) {
    (4 * usize::from(block.width), 4 * usize::from(block.height))
}
