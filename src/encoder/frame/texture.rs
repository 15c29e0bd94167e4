//! How bright and how busy the four 8x8 blocks of a macroblock are.

use crate::cpu::{Cpu, dispatch};
use crate::picture::Window;

/// Each block in raster order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Texture {
    /// The sum of its 64 samples.
    pub sums: [u32; 4],
    /// The sum of their squared distances from their mean.
    pub energies: [f32; 4],
}

impl Texture {
    /// That of the 16x16 samples at the corner of `luma`.
    #[inline(always)]
    pub fn of(cpu: Cpu, luma: Window<'_>) -> Self {
        let moments: [[u32; 2]; 4] = dispatch!(cpu, moments(luma));
        let mut texture = Self::default();
        for (block, [sum, squares]) in moments.into_iter().enumerate() {
            (texture.sums[block], texture.energies[block]) = (sum, (64 * squares - sum * sum) as i32 as f32 / 64.0);
        }
        texture
    }
}

mod plain {
    use crate::picture::Window;

    /// The sum of each block's samples, and of their squares.
    pub fn moments(luma: Window<'_>) -> [[u32; 2]; 4] {
        [(0, 0), (8, 0), (0, 8), (8, 8)].map(|(x, y)| {
            let samples = (0..8).flat_map(|row| luma.at(x, y).row(row, 8)).map(|&sample| u32::from(sample));
            samples.fold([0; 2], |[sum, squares], sample| [sum + sample, squares + sample * sample])
        })
    }
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector {
    use crate::cpu::vector::{Products, Rows, Words};
    use crate::picture::Window;

    #[inline]
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    pub fn moments(luma: Window<'_>) -> [[u32; 2]; 4] {
        let (rows, mut halves) = (Rows::<16>::new(luma, 16), [[[0; 2]; 2]; 2]);
        for (half, blocks) in halves.iter_mut().enumerate() {
            let (mut sums, mut squares) = (Words::splat(0), Products::zero());
            for y in 0..8 {
                let row = Words::widen(rows.load(8 * half + y));
                (sums, squares) = (sums + row, squares.with(row, row));
            }
            *blocks = Products::zero().with(sums, Words::splat(1)).totals(squares);
        }
        bytemuck::cast(halves)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_measure_as_the_plain_code_does() {
        let mut random = fastrand::Rng::with_seed(3);
        for least in [0, 200, 255] {
            let samples: [u8; 320] = std::array::from_fn(|_| random.u8(least..));
            let [fast, plain] = [Cpu::detect(), Cpu::PLAIN].map(|cpu| Texture::of(cpu, Window::new(&samples, 20)));
            assert_eq!(fast, plain);
            assert_eq!(plain.energies == [0.0; 4], least == 255);
        }
    }
}
