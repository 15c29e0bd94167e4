//! Input and output of the `propose` kernel, which does the motion estimation and inter mode costs of the `offload`
//! preset.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::{Pod, Zeroable};

use super::{Partitions, Pyramid, Reconstructed};
use crate::h264::inter::Weights;
use crate::picture::{Mv, PaddedPlane};

/// A distance in quarter samples that is beyond any motion vector. In [`Reference::span`] it means "no limit".
pub const ANYWHERE: i32 = 1 << 20;

/// The L0 and L1 motion of one partition.
#[derive(Clone, Copy, Debug, Eq)]
#[repr(C, align(4))]
pub struct BlockMotion {
    /// The motion vector of each list, or zero if the list is not used.
    pub mv: [Mv; 2],
    /// The reference index of each list, or -1 if the list is not used.
    pub ref_idx: [i8; 2],
}

impl BlockMotion {
    /// Motion that uses neither list.
    pub const NONE: Self = Self { mv: [Mv::ZERO; 2], ref_idx: [-1; 2] };

    /// Returns a copy with the reference index and the vector of `list` replaced.
    #[inline(always)]
    pub fn with(mut self, list: usize, ref_idx: i8, mv: Mv) -> Self {
        self.ref_idx[list] = ref_idx;
        self.mv[list] = mv;
        self
    }
}

/// Compares two words without a branch, where the derived code would compare six fields.
impl PartialEq for BlockMotion {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let vectors = |motion: &Self| bytemuck::cast::<_, u64>(motion.mv);
        let indices = |motion: &Self| u64::from(bytemuck::cast::<_, u16>(motion.ref_idx));
        (vectors(self) ^ vectors(other)) | (indices(self) ^ indices(other)) == 0
    }
}

/// The motion of one partition, with its estimated cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct MotionCandidate {
    /// The motion vector of each list, or zero if the list is not used.
    pub mv: [Mv; 2],
    /// The reference index of each list, or -1 if the list is not used.
    pub ref_idx: [i8; 2],
    /// The RD cost of the residual in eighths of a bit, without modes and vectors. `u16::MAX` means that it has none.
    pub cost: u16,
}

impl MotionCandidate {
    /// An empty entry of a [`Proposal`].
    pub const NONE: Self = Self { mv: [Mv::ZERO; 2], ref_idx: [-1; 2], cost: u16::MAX };

    /// A candidate whose cost is given in sixteenths of a bit.
    #[inline(always)]
    pub fn new(BlockMotion { mv, ref_idx }: BlockMotion, sixteenths: u32) -> Self {
        Self { mv, ref_idx, cost: (sixteenths / 2).min(u32::from(u16::MAX) - 1) as u16 }
    }

    /// A candidate that only carries motion: that of a later partition, or a starting point for the next pass.
    #[inline(always)]
    pub fn without_cost(BlockMotion { mv, ref_idx }: BlockMotion) -> Self {
        Self { mv, ref_idx, ..Self::NONE }
    }

    /// Whether the candidate has a cost, and so takes part in mode decision.
    #[inline(always)]
    pub fn has_cost(&self) -> bool {
        self.cost != u16::MAX
    }

    /// The candidate's reference indices and vectors.
    #[inline(always)]
    pub fn motion(self) -> BlockMotion {
        BlockMotion { mv: self.mv, ref_idx: self.ref_idx }
    }
}

/// The best inter candidates of one macroblock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Proposal {
    /// The 16x16 candidates, cheapest first.
    pub candidates_16x16: [MotionCandidate; Proposal::CANDIDATES_16X16],
    /// The 16x8, 8x16 and 8x8 partitions, in the order of [`Partitions`]. The first partition of each mode holds the
    /// cost of the whole macroblock.
    pub partitions: [MotionCandidate; Partitions::COUNT - 1],
    /// Two bits for each 16x16 candidate: how many of the right and lower neighbours will probably have the same motion.
    pub neighbour_matches: u16,
    /// The transforms and modes that the host should try.
    pub hints: Hints,
}

impl Proposal {
    /// The most 16x16 candidates that a proposal holds.
    pub const CANDIDATES_16X16: usize = 6;
    /// A proposal without candidates.
    pub const NONE: Self = Self {
        candidates_16x16: [MotionCandidate::NONE; _],
        partitions: [MotionCandidate::NONE; _],
        neighbour_matches: 0,
        hints: Hints::TRANSFORM_8X8,
    };
}

/// A set of coding tools that may win in a macroblock, one bit each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Hints(pub u16);

impl Hints {
    /// The empty set.
    pub const NONE: Self = Self(0);
    /// The 8x8 transform.
    pub const TRANSFORM_8X8: Self = Self(1);
    /// The 4x4 transform.
    pub const TRANSFORM_4X4: Self = Self(2);
    /// Intra prediction.
    pub const INTRA: Self = Self(4);

    /// Returns the set with `other` added if `is_wanted` is true.
    #[inline(always)]
    pub fn with(self, other: Self, is_wanted: bool) -> Self {
        Self(self.0 | if is_wanted { other.0 } else { 0 })
    }

    /// Whether every member of `other` is in the set.
    #[inline(always)]
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

/// The kernel's parameters for one macroblock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct MbParameters {
    /// 1 / √λ for luma, in units of 2^-16. An error times this scale, squared, is its distortion in bits.
    pub cost_scale: u32,
    /// One bit for each of [`ProposeTask::references`] that is to be searched.
    pub references: u16,
    /// The modes to try: bit 0 for 16x8, 1 for 8x16, 2 for 8x8 and 3 for intra prediction.
    pub modes: u8,
    /// `colZeroFlag` of each 8x8 block, for spatial direct prediction (8.4.1.2.2).
    pub col_zero: u8,
}

impl MbParameters {
    /// The bits of [`modes`](Self::modes) for 16x8, 8x16 and 8x8.
    pub const PARTITIONS: u8 = 7;
    /// The bit of [`modes`](Self::modes) for intra prediction.
    pub const INTRA: u8 = 8;
}

/// A reference picture of a [`ProposeTask`].
#[derive(Clone)]
pub struct Reference {
    /// The reconstructed picture. All rows that `span` allows are final.
    pub picture: Arc<Reconstructed>,
    /// The weights of explicit weighted prediction from this picture. All weights of a task, for luma and for chroma,
    /// must have the same `log2_denominator`, because the shader takes only one.
    pub weights: Weights,
    /// The look-ahead's vector for each macroblock of the band. No component is longer than 2^13.
    pub seeds: Vec<Mv>,
    /// The highest and the lowest position of a macroblock's match, in quarter samples from the top of the picture. Every
    /// macroblock of the band lies between them.
    pub span: [i32; 2],
    /// Whether the picture belongs to another view.
    pub is_inter_view: bool,
}

/// A band of macroblock rows to search. Bands do not depend on each other.
#[derive(Clone)]
pub struct ProposeTask {
    /// The band's number within its stream. It identifies the task, because the order of calls depends on the threads.
    pub serial: usize,
    /// The source picture's luma.
    pub luma: Arc<Pyramid>,
    /// The source picture's Cb and Cr.
    pub chroma: Arc<[PaddedPlane; 2]>,
    /// The band's rows of macroblocks.
    pub rows: Range<usize>,
    /// The distinct reference pictures.
    pub references: Vec<Reference>,
    /// L0 and L1 as indices into `references`. L1 is empty in a P-frame.
    pub lists: [Vec<usize>; 2],
    /// The parameters of each macroblock of the band.
    pub mb_parameters: Vec<MbParameters>,
    /// The level's limit on motion vectors: each component lies in `-limit..limit`.
    pub vector_limit: Mv,
    /// The cost scale of chroma, in sixteenths of luma's.
    pub chroma_cost_scale: u32,
    /// Whether to search less, which suits video whose residual takes most of the bits.
    pub is_fast_mode: bool,
}

impl ProposeTask {
    /// The most entries in a reference list.
    pub const LONGEST_LIST: usize = 8;
}

/// The result of a [`ProposeTask`].
#[derive(Clone, Debug, Default)]
pub struct Proposals {
    /// The proposal for each macroblock of the band, in raster order.
    pub macroblocks: Vec<Proposal>,
    /// The time that the CPU spent on the task. It is zero if a GPU ran it.
    pub cpu_time: Duration,
    /// The number of samples compared.
    pub compared: u64,
    /// The number of compared samples that were predicted from other views.
    pub compared_inter_view: u64,
}

impl Proposals {
    /// The band's row `y`, in a picture that is `width` macroblocks wide.
    pub fn row(&self, y: usize, width: usize) -> Option<&[Proposal]> {
        self.macroblocks.chunks_exact(width).nth(y)
    }
}

/// Results are compared without their CPU time.
impl PartialEq for Proposals {
    fn eq(&self, other: &Self) -> bool {
        (&self.macroblocks, self.compared, self.compared_inter_view)
            == (&other.macroblocks, other.compared, other.compared_inter_view)
    }
}
