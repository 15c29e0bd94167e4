//! What the kernel that prices predictions takes and gives.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::{Pod, Zeroable};

use super::{Partitions, Pyramid, Reconstructed};
use crate::h264::inter::Weights;
use crate::picture::{Mv, PaddedPlane};

/// A position in quarter samples that no vector reaches.
pub const ANYWHERE: i32 = 1 << 20;

/// One partition's references and vectors.
#[derive(Clone, Copy, Debug, Eq)]
#[repr(C, align(4))]
pub struct Sides {
    /// By list; zero where the list is not used.
    pub mv: [Mv; 2],
    /// By list; -1 where the list is not used.
    pub ref_idx: [i8; 2],
}

impl Sides {
    /// No prediction from another picture.
    pub const NONE: Self = Self { mv: [Mv::ZERO; 2], ref_idx: [-1; 2] };

    /// The same with another side in `list`.
    #[inline(always)]
    pub fn with(mut self, list: usize, ref_idx: i8, mv: Mv) -> Self {
        (self.ref_idx[list], self.mv[list]) = (ref_idx, mv);
        self
    }
}

/// One comparison instead of six.
impl PartialEq for Sides {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let words = |sides: &Self| (bytemuck::cast::<_, u64>(sides.mv), bytemuck::cast::<_, u16>(sides.ref_idx));
        words(self) == words(other)
    }
}

/// A way of predicting one partition, and its price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Offer {
    /// By list; zero where the list is not used.
    pub mv: [Mv; 2],
    /// By list; -1 where the list is not used.
    pub ref_idx: [i8; 2],
    /// Distortion and residual, without modes and vectors, in eighths of a bit.
    pub cost: u16,
}

impl Offer {
    /// An empty place.
    pub const NONE: Self = Self { mv: [Mv::ZERO; 2], ref_idx: [-1; 2], cost: u16::MAX };

    /// `sides` at a cost in 16ths of a bit.
    #[inline(always)]
    pub fn new(Sides { mv, ref_idx }: Sides, sixteenths: u32) -> Self {
        Self { mv, ref_idx, cost: (sixteenths / 2).min(u32::from(u16::MAX) - 1) as u16 }
    }

    /// `sides` as part of another offer, or only for the next visit.
    #[inline(always)]
    pub fn unpriced(Sides { mv, ref_idx }: Sides) -> Self {
        Self { mv, ref_idx, ..Self::NONE }
    }

    /// Whether it is to be considered.
    #[inline(always)]
    pub fn is_made(&self) -> bool {
        self.cost != u16::MAX
    }

    /// What it predicts from.
    #[inline(always)]
    pub fn sides(self) -> Sides {
        Sides { mv: self.mv, ref_idx: self.ref_idx }
    }
}

/// The best ways of predicting one macroblock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Proposal {
    /// Undivided, the most promising first.
    pub wholes: [Offer; Proposal::WHOLES],
    /// The other [`Partitions`], in their order. The first of each division bears the cost of all.
    pub parts: [Offer; Partitions::COUNT - 1],
    /// Two bits for each of `wholes`: how many of the macroblocks to the right and below will probably have its motion.
    pub favours: u16,
    /// What is worth the host's time.
    pub hints: Hints,
}

/// The ways of coding a macroblock that stand a chance, one bit each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Hints(pub u16);

impl Hints {
    /// The empty set.
    pub const NONE: Self = Self(0);
    /// The 8x8 transform.
    pub const LARGE: Self = Self(1);
    /// The 4x4 transform.
    pub const SMALL: Self = Self(2);
    /// Intra prediction.
    pub const INTRA: Self = Self(4);

    /// The set with `other` too, if that `is_wanted`.
    #[inline(always)]
    pub fn with(self, other: Self, is_wanted: bool) -> Self {
        Self(self.0 | if is_wanted { other.0 } else { 0 })
    }

    /// Whether all of `other` are in the set.
    #[inline(always)]
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl Proposal {
    /// How many undivided offers there is room for.
    pub const WHOLES: usize = 6;
    /// No offer at all.
    pub const NONE: Self = Self { wholes: [Offer::NONE; _], parts: [Offer::NONE; _], favours: 0, hints: Hints::LARGE };
}

/// What the kernel is told about one macroblock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Brief {
    /// 1 / √λ for luma, in units of 2^-16: by this a coefficient becomes the root of the bits that dropping it costs.
    pub sensitivity: u32,
    /// The references that are worth trying, one bit each.
    pub references: u16,
    /// The modes that are: bit 0 for 16x8, 1 for 8x16, 2 for 8x8 and 3 for intra prediction.
    pub modes: u8,
    /// The quadrants whose co-located block stands still, for spatial direct prediction.
    pub still: u8,
}

impl Brief {
    /// The bits of [`modes`](Self::modes) that stand for divisions.
    pub const DIVISIONS: u8 = 7;
    /// The one that stands for intra prediction.
    pub const INTRA: u8 = 8;
}

/// A picture to predict from.
#[derive(Clone)]
pub struct Reference {
    /// Its samples. All rows that `span` allows are final.
    pub picture: Arc<Reconstructed>,
    /// What prediction from it is weighted with.
    pub weights: Weights,
    /// For each macroblock of the band, the vector to start from. No part is longer than 2^13.
    pub seeds: Vec<Mv>,
    /// The highest and the lowest position of a macroblock's match, in quarter samples from the top. Every macroblock of
    /// the band lies between them.
    pub span: [i32; 2],
    /// Whether it shows another view.
    pub is_across: bool,
}

/// A band of a picture to make proposals for. Bands do not depend on each other.
#[derive(Clone)]
pub struct ProposeTask {
    /// Tells it from the other tasks of its stream, since their order depends on the threads.
    pub serial: usize,
    /// The picture's luma.
    pub luma: Arc<Pyramid>,
    /// Its Cb and Cr.
    pub chroma: Arc<[PaddedPlane; 2]>,
    /// The band's rows of macroblocks.
    pub rows: Range<usize>,
    /// The distinct pictures to predict from.
    pub references: Vec<Reference>,
    /// Each list as indices into `references`. List 1 is empty in a P picture.
    pub lists: [Vec<usize>; 2],
    /// For each macroblock of the band.
    pub briefs: Vec<Brief>,
    /// Vectors lie from minus this to just below it.
    pub vector_limit: Mv,
    /// The sensitivity of chroma, in 16ths of luma's.
    pub chroma_sensitivity: u32,
    /// Whether to do about half the work: each macroblock is searched once undivided, and once in parts.
    pub is_hurried: bool,
}

impl ProposeTask {
    /// The most entries in a list.
    pub const LONGEST_LIST: usize = 8;
}

/// The answer to a [`ProposeTask`].
#[derive(Clone, Debug, Default)]
pub struct Proposals {
    /// For each macroblock of the band.
    pub macroblocks: Vec<Proposal>,
    /// The time that the CPU spent on it.
    pub cpu_time: Duration,
    /// Samples priced.
    pub compared: u64,
    /// Those of them that were predicted from other views.
    pub compared_across: u64,
}

impl Proposals {
    /// The band's row `y`, in a picture of `width` macroblocks.
    pub fn row(&self, y: usize, width: usize) -> Option<&[Proposal]> {
        self.macroblocks.chunks_exact(width).nth(y)
    }
}

/// The time is no part of the answer.
impl PartialEq for Proposals {
    fn eq(&self, other: &Self) -> bool {
        (&self.macroblocks, self.compared, self.compared_across)
            == (&other.macroblocks, other.compared, other.compared_across)
    }
}
