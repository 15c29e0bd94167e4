//! How much an error shows in each macroblock.

use super::source::Source;
use super::texture::Texture;
use crate::cpu::Cpu;
use crate::encoder::config::Masking;

/// The variance at which an error counts once. It is about the median of ordinary footage.
const ORDINARY_VARIANCE: f32 = 50.0;
/// The variance at which darkness counts half.
const FLAT_VARIANCE: f32 = 16.0;
/// The luma below which errors count more, and that of black.
const DARK: f32 = 80.0;
const BLACK: f32 = 16.0;
/// A variance plus one is looked up by its exponent and so many further bits. It is below 2^14.
const FRACTION_BITS: u32 = 3;
const SHIFT: u32 = f32::MANTISSA_DIGITS - 1 - FRACTION_BITS;
const VARIANCES: usize = 16 << FRACTION_BITS;

/// A [`Masking`] as tables.
pub struct Visibility {
    /// The weight, and what it has more in black.
    by_variance: [[f32; 2]; VARIANCES],
    /// How near to black, from 0 to 1.
    by_luma: [f32; 256],
}

impl Visibility {
    /// Fills the tables.
    pub fn new(Masking { power, floor, darkness }: Masking) -> Self {
        let variance = |index: usize| f32::from_bits(1f32.to_bits() + ((2 * index as u32 + 1) << (SHIFT - 1))) - 1.0;
        let masked = |index: usize| {
            let weight = libm::powf((ORDINARY_VARIANCE + floor) / (variance(index) + floor), power);
            [weight, weight * darkness * FLAT_VARIANCE / (variance(index) + FLAT_VARIANCE)]
        };
        let dark = |luma: usize| ((DARK - luma as f32) / (DARK - BLACK)).clamp(0.0, 1.0);
        Self { by_variance: std::array::from_fn(masked), by_luma: std::array::from_fn(dark) }
    }

    /// The weight of a squared error in each macroblock: the mean of its blocks', so that a flat one beside an edge
    /// still counts.
    pub fn of(&self, cpu: Cpu, source: &Source) -> Vec<f32> {
        let (luma, size) = (source.planes()[0], source.pyramid.macroblocks());
        let mut weights = Vec::with_capacity(size.area());
        cpu.compiled(
            #[inline(always)]
            || {
                for (x, y) in (0..size.height as isize).flat_map(|y| (0..size.width as isize).map(move |x| (x, y))) {
                    let (Texture { sums, energies }, mut weight) = (Texture::of(cpu, luma.at(16 * x, 16 * y)), 0.0);
                    for (sum, energy) in sums.into_iter().zip(energies) {
                        let index = ((energy / 64.0 + 1.0).to_bits() - 1f32.to_bits()) >> SHIFT;
                        let [own, more] = self.by_variance[index as usize % VARIANCES];
                        weight += own + more * self.by_luma[sum as usize / 64 % 256];
                    }
                    weights.push(weight / 4.0);
                }
            },
        );
        weights
    }
}
