//! The primitives in AVX2 and NEON, and the kernels compiled around them.

#[cfg_attr(target_arch = "x86_64", path = "avx2/mod.rs")]
#[cfg_attr(target_arch = "aarch64", path = "neon/mod.rs")]
mod native;
mod residual;
mod ring;

use std::ops::Range;

use native::{macroblock, tile, warp};

use super::reference::propose::cost::{ErrorSums, TransformCost};
use super::reference::{
    self, BestCandidates, Block, Bounds, Candidate, Displaced, Macroblock, MvCost, Prediction, Primitives, Rendered,
    Surfaces, Synthesis, Tile, TilePair,
};
use super::{
    BlendTask, Disparities, DisparityTask, Estimate, EstimateTask, Match, Partitions, Proposals, ProposeTask,
    RemapTask, SearchJob, SearchResult, SearchTask,
};
use crate::cpu::Cpu;
use crate::picture::{Mv, Plane, Window};

/// The SIMD primitives. A value of this type proves that the processor supports AVX2 or NEON.
#[derive(Clone, Copy)]
pub struct Vectors(Cpu);

/// Defines methods that each run a kernel of `reference`, inlined into a function with the SIMD features enabled.
macro_rules! kernels {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        pub fn $name(self, $($argument: $type),*) -> $result {
            #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt"))]
            #[cfg_attr(target_arch = "aarch64", target_feature(enable = "neon"))]
            fn $name(proof: Vectors, $($argument: $type),*) -> $result {
                reference::$name(proof, $($argument),*)
            }
            // SAFETY: `self` exists only if the features were detected.
            unsafe { $name(self, $($argument),*) }
        }
    )*};
}

impl Vectors {
    pub fn new(cpu: Cpu) -> Option<Self> {
        cpu.has_vectors().then_some(Self(cpu))
    }

    kernels! {
        fn estimate_motion(task: &EstimateTask, reference: usize) -> (Vec<Match>, u64);
        fn add_mode_costs(task: &EstimateTask, with_motion: Estimate) -> Estimate;
        fn search(task: &SearchTask, jobs: &[SearchJob]) -> SearchResult;
        fn propose(task: &ProposeTask) -> Proposals;
        fn blend(task: &BlendTask, rows: Range<usize>) -> Vec<u8>;
        fn depth_means(depth: &Plane) -> Plane;
        fn project(task: &Synthesis, source: usize, rows: Range<usize>) -> Surfaces;
        fn render(task: &Synthesis, seen: &[Vec<Surfaces>], rows: Range<usize>) -> Rendered;
        fn retouch(task: &Synthesis, whole: &Rendered, rows: Range<usize>) -> [Vec<u8>; 3];
        fn remap(task: &RemapTask) -> Plane;
        fn disparity(task: &DisparityTask) -> Disparities;
    }
}

/// Defines methods that each call the function of the same name in a SIMD module. Those functions check their own
/// bounds.
macro_rules! primitives {
    ($(fn $module:ident::$name:ident$(<$($constant:ident: $kind:ty),*>)?($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        #[allow(unused_unsafe, reason = "shared routines ask for no feature on ARM")]
        fn $name$(<$(const $constant: $kind),*>)?(self, $($argument: $type),*) -> $result {
            // SAFETY: `self` exists only if the features were detected.
            unsafe { $module::$name$(::<$($constant),*>)?($($argument),*) }
        }
    )*};
}

impl Primitives for Vectors {
    #[inline(always)]
    fn cpu(self) -> Cpu {
        self.0
    }

    primitives! {
        fn tile::halve_row(upper: &[u8], lower: &[u8], out: &mut [u8]) -> ();
        fn tile::tile(window: Window<'_>) -> Tile;
        fn tile::mean(a: &Tile, b: &Tile) -> Tile;
        fn tile::interpolate(reference: Displaced<'_>, mv: Mv) -> Tile;
        fn tile::cheapest_of(block: &Block<'_>, vectors: &[Mv; 4], predictor: Mv) -> Candidate;
        fn tile::cheapest_around<STEP: i16>(block: &Block<'_>, centre: Mv, predictor: Option<Mv>) -> Candidate;
        fn tile::ring<STEP: i16>(block: &Tile, reference: Displaced<'_>, centre: Mv) -> [u32; 8];
        fn tile::scan(block: &Tile, reference: Displaced<'_>, window: Bounds) -> Mv;
        fn tile::satd(a: &Tile, b: &Tile) -> u32;
        fn macroblock::macroblock(window: Window<'_>) -> Macroblock;
        fn macroblock::partitions_with_mv(vectors: &[Mv; Partitions::COUNT], mv: Mv) -> Partitions;
        fn macroblock::try_vectors(
            block: &Macroblock, reference: Displaced<'_>, vectors: &[Mv], mv_cost: MvCost, best: &mut BestCandidates
        ) -> Partitions;
        fn residual::transform_costs(source: &TilePair, prediction: &TilePair, model: &TransformCost) -> [u32; 2];
        fn residual::error_sums<WIDTH: usize, HEIGHT: usize>(
            source: Window<'_>, prediction: Prediction<'_>
        ) -> [ErrorSums; 4];
        fn warp::interpolate_lanczos(samples: &[u8], start: usize, stride: usize, phases: [usize; 2]) -> i32;
    }

    #[cfg(target_arch = "x86_64")]
    primitives! {
        fn macroblock::starts(job: &SearchJob, limits: Bounds) -> [Mv; 6];
        fn warp::divide(dividend: i32, divisor: i32) -> i32;
    }
}

/// `HEIGHT` rows of `WIDTH` bytes that are known to lie in a buffer, so that loading them needs no further check.
#[derive(Clone, Copy)]
struct Rows<'a, const WIDTH: usize, const HEIGHT: usize> {
    data: &'a [u8],
    stride: usize,
}

impl<'a, const WIDTH: usize, const HEIGHT: usize> Rows<'a, WIDTH, HEIGHT> {
    #[inline(always)]
    fn new(data: &'a [u8], start: usize, stride: usize) -> Self {
        // Narrowed so that the product below cannot overflow.
        let stride = stride as u32 as usize;
        let last_start = data.len() as isize - ((HEIGHT - 1) * stride + WIDTH) as isize;
        assert!(last_start >= 0 && start <= last_start as usize, "a block lies outside its plane");
        // SAFETY: `start` is no more than `last_start`, which is less than the length.
        Self { data: unsafe { data.get_unchecked(start..) }, stride }
    }

    #[inline(always)]
    fn of(window: Window<'a>) -> Self {
        Self::new(window.data, 0, window.stride)
    }

    #[inline(always)]
    fn at(reference: Displaced<'a>, mv: Mv) -> Self {
        Self::new(reference.data, reference.index(mv), reference.stride)
    }

    /// Row `y`, as a value of `WIDTH` bytes.
    #[inline(always)]
    fn get<T: bytemuck::Pod>(self, y: usize) -> T {
        assert!(y < HEIGHT && size_of::<T>() == WIDTH);
        // SAFETY: `new` checked that all rows lie in `data`, and any bytes make a `Pod`.
        unsafe { self.data.as_ptr().add(y * self.stride).cast::<T>().read_unaligned() }
    }
}
