//! The modes and vectors of a coded picture, kept for the methods that plan later pictures from them.

use std::sync::Arc;

use crate::encoder::structure::PictureId;
use crate::h264::macroblock::{Block, Macroblock, MbKind};
use crate::kernels::Match;
use crate::picture::Picture;

/// How a macroblock was coded, from the simplest to the most complex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    /// Copied from the synthesised view.
    SynthesisSkip,
    /// Skipped.
    Skip,
    /// One partition, or direct prediction with a residual.
    Whole,
    /// Two partitions of 16x8.
    Rows,
    /// Two partitions of 8x16.
    Columns,
    /// Four, possibly divided further.
    Quadrants,
    /// Intra 16x16.
    IntraWhole,
    /// Intra 8x8, Intra 4x4 or I_PCM.
    IntraBlocks,
}

impl Outcome {
    /// All of them, in order.
    pub const ALL: [Self; 8] = [
        Self::SynthesisSkip,
        Self::Skip,
        Self::Whole,
        Self::Rows,
        Self::Columns,
        Self::Quadrants,
        Self::IntraWhole,
        Self::IntraBlocks,
    ];

    fn of(mb: &Macroblock) -> Self {
        match mb.kind {
            MbKind::Skip if mb.synthesised => Self::SynthesisSkip,
            MbKind::Skip => Self::Skip,
            MbKind::Direct | MbKind::Inter16x16 => Self::Whole,
            MbKind::Inter16x8 => Self::Rows,
            MbKind::Inter8x16 => Self::Columns,
            MbKind::Inter8x8 => Self::Quadrants,
            MbKind::Intra16x16 => Self::IntraWhole,
            MbKind::Intra4x4 | MbKind::Intra8x8 | MbKind::Pcm => Self::IntraBlocks,
        }
    }
}

/// A picture's decisions. It is kept only if a method needs it.
pub struct Decisions {
    /// By macroblock.
    pub outcomes: Vec<Outcome>,
    /// For each reference and macroblock: the vector that was coded, else the search's, else the look-ahead's; and
    /// the search's SAD, which is `u32::MAX` if there was no search.
    pub fields: Vec<(PictureId, Vec<Match>)>,
    /// What copying each macroblock from the synthesised view would have cost; empty without one.
    pub synthesis_costs: Vec<f32>,
    /// The reconstruction, if views are synthesised from it.
    pub picture: Option<Arc<Picture>>,
}

impl Decisions {
    /// Notes the next row of macroblocks, whose reference indices mean what `lists` say.
    pub fn add_row(&mut self, row: &[Macroblock], lists: &[Vec<usize>; 2]) {
        for mb in row {
            for (list, links) in lists.iter().enumerate().filter(|_| mb.kind <= MbKind::Inter16x16) {
                if let (ref_idx @ 0.., mv) = mb.motion.get(list, Block::WHOLE) {
                    self.fields[links[ref_idx as usize]].1[self.outcomes.len()].mv = mv;
                }
            }
            self.outcomes.push(Outcome::of(mb));
        }
    }

    /// The vectors into `reference`, if the picture predicts from it.
    pub fn field(&self, reference: PictureId) -> Option<&[Match]> {
        self.fields.iter().find(|(id, _)| *id == reference).map(|(_, field)| &field[..])
    }
}
