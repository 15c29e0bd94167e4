//! Shares bits between luma and chroma.
//!
//! Quality is judged as (6·Y + U + V) / 8 in decibels, so a squared error counts in inverse proportion to its plane's
//! mean. Where chroma is smooth its error is small, each bit of it counts for more, and it deserves a finer step;
//! where it is as noisy as luma it does not.

use bytemuck::Zeroable;

use crate::encoder::Setup;
use crate::encoder::decide::{FineQp, Pixels, TABLES};
use crate::encoder::source::Source;
use crate::h264::macroblock::Block;
use crate::h264::transform::{ZIGZAG_4X4, forward_4x4_quad};
use crate::picture::Window;

/// How chroma is quantised relative to luma, for a whole sequence.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChromaBalance {
    /// `chroma_qp_index_offset`.
    pub qp_offset: i8,
    /// What a squared error in chroma counts, one in luma being 1.
    pub weight: f32,
}

impl ChromaBalance {
    /// The balance for pictures like `sources` at about `qp`, from the error that quantising a few blocks makes.
    pub fn new<'a>(setup: &Setup, sources: impl Iterator<Item = &'a Source>, qp: f32) -> Self {
        let (size, steps) = (setup.macroblocks, &TABLES.small[FineQp::new(qp).rounded().index()].steps);
        let error = |block: Window<'_>| {
            let mut coefficients = [0; 64];
            forward_4x4_quad(setup.cpu, block, Window::new(&[0; 8], 0), &mut coefficients);
            let levels = (0..64).map(|at| {
                f32::from(coefficients[at / 16 * 16 + usize::from(ZIGZAG_4X4[at % 16])]) * steps[at % 16].reciprocal
            });
            // In steps: what lies in the dead zone is lost, and the rest is rounded.
            levels
                .enumerate()
                .map(|(at, level)| if at % 16 != 0 && level.abs() < 0.75 { level * level } else { 0.04 })
                .sum::<f32>()
        };
        let (mut pixels, mut luma, mut chroma) = (Pixels::zeroed(), 0.0, 0.0);
        for source in sources {
            for index in (0..size.area()).step_by((size.area() / 128) | 1) {
                source.load((index % size.width) as isize, (index / size.width) as isize, &mut pixels);
                luma += error(pixels.luma(Block::QUADRANTS[0])) + error(pixels.luma(Block::QUADRANTS[3]));
                chroma += error(pixels.chroma(0)) + error(pixels.chroma(1));
            }
        }
        // A chroma plane has a sixth of luma's say over a quarter of the samples, which makes 2/3. Prediction leaves
        // it less of its error than these unpredicted blocks show, so the best factor is measured to be higher.
        let weight = (0.9 * luma / chroma).clamp(0.75, 3.5);
        Self { qp_offset: (-3.0 * libm::log2f(weight)).round() as i8, weight }
    }
}
