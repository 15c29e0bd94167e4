//! What the block-matching kernels take and give.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::Pyramid;
use crate::picture::Mv;

/// A picture to match against.
#[derive(Clone)]
pub struct Target {
    /// Its luma.
    pub picture: Arc<Pyramid>,
    /// Applied to the *current* block before matching, to give it the target's brightness.
    pub brightness: Brightness,
}

/// Maps a sample to `clamp(((sample * gain + 32) >> 6) + offset, 0, 255)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Brightness {
    /// In 64ths, from 0 to 127.
    pub gain: i16,
    /// From -128 to 127.
    pub offset: i16,
}

impl Brightness {
    /// Leaves samples as they are.
    pub const SAME: Self = Self { gain: 64, offset: 0 };
}

/// How far a search may stray from its centre, in whole samples of the full-size picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Reach {
    /// To the left and to the right.
    pub x: u16,
    /// Up and down.
    pub y: u16,
}

/// A vector and how well it predicts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Match {
    /// From the block to its match.
    pub mv: Mv,
    /// The distortion alone, without the price of the vector.
    pub distortion: u32,
}

impl Match {
    /// Stands for a partition that was not searched.
    pub const NONE: Self = Self { mv: Mv::ZERO, distortion: u32::MAX };
}

/// The look-ahead's question about one picture: how does each macroblock move, and what would it cost?
///
/// It is answered coarse to fine down to half size, where a macroblock is 8x8 samples. Costs are half the sum of
/// the absolute 4x4 Hadamard coefficients of such a block's residual.
#[derive(Clone)]
pub struct EstimateTask {
    /// The picture in question.
    pub current: Arc<Pyramid>,
    /// What to match it against, each with the reach of the exhaustive search at the coarsest level.
    pub targets: Vec<(Target, Reach)>,
    /// Two indices into `targets` whose matches are also tried averaged.
    pub pair: Option<[usize; 2]>,
    /// Whether to cost intra prediction too.
    pub intra: bool,
    /// Halvings of the step after the whole-sample search at half size: 0, 1 or 2.
    pub refinements: u8,
}

/// The answer to an [`EstimateTask`]. Every list holds the macroblocks in raster order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Estimate {
    /// The best match in each target.
    pub fields: Vec<Vec<Match>>,
    /// The cost of the pair's average; empty without a pair.
    pub pair: Vec<u32>,
    /// The cost of the best of DC, horizontal, vertical and plane prediction; empty unless asked for.
    pub intra: Vec<u32>,
    /// Samples compared.
    pub compared: u64,
}

/// The order in which a search visits whole-sample positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    /// The centre and the seeds, then a short walk downhill from each partition's best.
    Seeded,
    /// The large diamond from the centre until it rests, then the small one.
    Diamond,
    /// Test zone: expanding diamonds, a raster if the best lies far out, then star refinement.
    TestZone,
    /// Every position within reach.
    Full,
}

/// A set of a macroblock's nine partitions. Bit 0 is 16x16, bits 1 and 2 the upper and lower 16x8, bits 3 and 4 the
/// left and right 8x16, and bits 5 to 8 the 8x8 quadrants in raster order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Partitions(pub u16);

impl Partitions {
    /// How many there are.
    pub const COUNT: usize = 9;
    /// The macroblock undivided.
    pub const WHOLE: Self = Self(1);
    /// All nine.
    pub const ALL: Self = Self(0x1ff);
    /// The 8x8 quadrants that each partition covers, one bit each.
    pub const QUADRANTS: [u8; Self::COUNT] = [0b1111, 0b0011, 0b1100, 0b0101, 0b1010, 1, 2, 4, 8];

    /// Whether partition `index` is in the set.
    pub fn contains(self, index: usize) -> bool {
        self.0 >> index & 1 != 0
    }
}

/// One macroblock to be matched in one target. Jobs do not depend on each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct SearchJob {
    /// The macroblock's column.
    pub mb_x: u16,
    /// The macroblock's row.
    pub mb_y: u16,
    /// An index into [`SearchTask::targets`].
    pub target: u16,
    /// The partitions wanted. Quadrants that none of them covers are not compared.
    pub partitions: Partitions,
    /// The middle of the search window, and the predictor against which vectors are priced.
    pub centre: Mv,
    /// Half the size of the window.
    pub reach: Reach,
    /// Further starting points. They may repeat, and may lie outside the window, which then does not apply to them.
    pub seeds: [Mv; 5],
    /// The search ends after the starting points if the whole macroblock's SAD is below this.
    pub good_enough: u32,
}

/// A picture's search jobs.
#[derive(Clone)]
pub struct SearchTask {
    /// The picture whose blocks are matched.
    pub current: Arc<Pyramid>,
    /// What the jobs match them against.
    pub targets: Vec<Target>,
    /// The jobs.
    pub jobs: Vec<SearchJob>,
    /// How each job searches.
    pub pattern: Pattern,
    /// The price of one bit of vector, in units of SAD.
    pub lambda: u16,
    /// Whether winners are refined to quarter samples.
    pub sub_sample: bool,
}

/// The answer to a [`SearchTask`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SearchResult {
    /// For each job, each partition's winner with its SAD, or [`Match::NONE`] if it was not wanted.
    pub winners: Vec<[Match; Partitions::COUNT]>,
    /// Samples compared.
    pub compared: u64,
}
