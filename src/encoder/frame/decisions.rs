//! The modes of a coded picture, kept for the methods that plan later pictures from them.

use std::sync::Arc;

use crate::h264::macroblock::{Macroblock, MbKind};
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

    /// That of `mb`.
    #[inline]
    pub fn of(mb: &Macroblock) -> Self {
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
    /// What copying each macroblock from the synthesised view would have cost; empty without one.
    pub synthesis_costs: Vec<f32>,
    /// The reconstruction, if views are synthesised from it.
    pub picture: Option<Arc<Picture>>,
}

impl Decisions {
    /// Those of a picture with these `synthesis_costs`, before its first row.
    pub fn new(synthesis_costs: Vec<f32>) -> Self {
        Self { outcomes: Vec::new(), synthesis_costs, picture: None }
    }
}
