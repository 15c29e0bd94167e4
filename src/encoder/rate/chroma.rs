//! Shares bits between luma and chroma.
//!
//! Quality is judged as (6·Y + U + V) / 8 in decibels, so a squared error counts in inverse proportion to its plane's
//! mean. Where chroma is smooth its error is small, each bit of it counts for more, and it deserves a finer step;
//! where it is as noisy as luma it does not.

use bytemuck::Zeroable;

use crate::cpu::Cpu;
use crate::encoder::frame::{FineQp, Pixels, QPS_A_DOUBLED_LAMBDA, Source, TABLES};
use crate::h264::macroblock::Block;
use crate::h264::transform::{ZIGZAG_4X4, forward_4x4_quad};
use crate::picture::{Size, Window};

/// About how many macroblocks of a picture are looked at. The stride is made odd, so that they fall in no columns.
const SAMPLED_MACROBLOCKS: usize = 128;
/// An AC coefficient of fewer steps than this is taken to be dropped, and so to be its own error.
const LOST_BELOW: f32 = 0.75;
/// The squared error, in steps, that any other is taken to keep.
const CODED_ERROR: f32 = 0.04;
/// The weight of chroma where its error equals luma's. A chroma plane has a sixth of luma's say over a quarter of the
/// samples, which makes 2/3; but prediction leaves it less of its error than unpredicted blocks show.
const CHROMA_WORTH: f32 = 0.9;
/// The least weight, which is a QP offset of +1.
const LEAST_WEIGHT: f32 = 0.75;

/// How chroma is quantised relative to luma, for a whole sequence.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChromaBalance {
    /// `chroma_qp_index_offset`.
    pub qp_offset: i8,
    /// What a squared error in chroma counts, one in luma being 1.
    pub weight: f32,
}

impl ChromaBalance {
    /// The balance for pictures like `sources`, of `size` macroblocks, at about `qp`, from the error that quantising a
    /// few blocks makes. Grey pictures would ask for any weight, and get the `most`.
    pub fn new<'a>(cpu: Cpu, size: Size, sources: impl Iterator<Item = &'a Source>, qp: f32, most: f32) -> Self {
        let steps = &TABLES.small[FineQp::new(qp).rounded().index()].steps;
        let error = |block: Window<'_>| {
            let mut coefficients = [0; 64];
            forward_4x4_quad(cpu, block, Window::new(&[0; 8], 0), &mut coefficients);
            let levels = (0..64).map(|at| {
                f32::from(coefficients[at / 16 * 16 + usize::from(ZIGZAG_4X4[at % 16])]) * steps[at % 16].reciprocal
            });
            levels
                .enumerate()
                .map(|(at, level)| if at % 16 != 0 && level.abs() < LOST_BELOW { level * level } else { CODED_ERROR })
                .sum::<f32>()
        };
        let (mut pixels, mut luma, mut chroma) = (Pixels::zeroed(), 0.0, 0.0);
        for source in sources {
            for index in (0..size.area()).step_by((size.area() / SAMPLED_MACROBLOCKS) | 1) {
                source.load((index % size.width) as isize, (index / size.width) as isize, &mut pixels);
                luma += error(pixels.luma(Block::QUADRANTS[0])) + error(pixels.luma(Block::QUADRANTS[3]));
                chroma += error(pixels.chroma(0)) + error(pixels.chroma(1));
            }
        }
        let weight = (CHROMA_WORTH * luma / chroma).clamp(LEAST_WEIGHT, most);
        Self { qp_offset: (-QPS_A_DOUBLED_LAMBDA * libm::log2f(weight)).round() as i8, weight }
    }
}
