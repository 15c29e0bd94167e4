//! Dense disparity under range and total-variation constraints, after Daribo, Kaaniche, Miled, Cagnazzo and
//! Pesquet-Popescu.
//!
//! 1. [`Survey`] finds the range on small copies of the pictures.
//! 2. `matching` makes the first estimate that the paper starts from, by semi-global matching.
//! 3. `clean` replaces its occlusions and its stray values.
//! 4. `constrain` solves the paper's problem around it.
//!
//! From step 2 on, values are quarter samples above the low end of the range.

mod clean;
mod constrain;
mod matching;
mod survey;

use std::iter::repeat_n;

pub use constrain::ITERATIONS;
pub use survey::{Stereo, Survey};

use super::Primitives;
use crate::kernels::{Disparities, DisparityTask};
use crate::picture::Plane;

/// A value that is not known.
const UNKNOWN: i16 = -1;

#[inline(always)]
pub fn disparity(_: impl Primitives, task: &DisparityTask) -> Disparities {
    let survey = Survey::new(task);
    let (stereo, small) = (&survey.stereo, survey.reduced[0].size());
    let matched = matching::semi_global(stereo, &survey.reduced);
    let filled = clean::filled(stereo, clean::without_strays(stereo, &matched, small), small);
    let first = clean::median(stereo, &filled, small, &task.picture);
    survey.answer(constrain::solve(stereo, task, &first))
}

/// Values with a border of repeated edges, so that whole rows of neighbours can be taken at once.
struct Bordered<T> {
    values: Vec<T>,
    width: usize,
}

impl<T: Copy> Bordered<T> {
    const BORDER: usize = 6;

    #[inline(always)]
    fn new(values: &[T], width: usize) -> Self {
        let (height, mut padded) = (values.len() / width, Vec::new());
        for y in 0..height + 2 * Self::BORDER {
            let row = &values[y.saturating_sub(Self::BORDER).min(height - 1) * width..][..width];
            padded.extend(repeat_n(row[0], Self::BORDER));
            padded.extend_from_slice(row);
            padded.extend(repeat_n(row[width - 1], Self::BORDER));
        }
        Self { values: padded, width }
    }

    /// For each value of row `y`, its neighbour at the given offset.
    #[inline(always)]
    fn row(&self, y: usize, (across, down): (isize, isize)) -> &[T] {
        let [x, y] = [Self::BORDER.wrapping_add_signed(across), (y + Self::BORDER).wrapping_add_signed(down)];
        &self.values[y * (self.width + 2 * Self::BORDER) + x..][..self.width]
    }
}

/// The offsets of a window that reaches `reach` steps from its middle, row by row.
#[inline(always)]
fn window(reach: isize, step: isize) -> impl Iterator<Item = (isize, isize)> + Clone {
    (-reach..=reach).flat_map(move |y| (-reach..=reach).map(move |x| (step * x, step * y)))
}

/// For each sample, which of the 24 others in the 5x5 around it are darker. That is blind to exposure.
#[inline(always)]
fn census(plane: &Plane) -> Vec<u32> {
    let width = plane.size().width;
    let (bordered, mut codes) = (Bordered::new(plane.samples(), width), vec![0; plane.size().area()]);
    for (y, codes) in codes.chunks_exact_mut(width).enumerate() {
        for offset in window(2, 1) {
            for ((code, own), other) in codes.iter_mut().zip(plane.row(y)).zip(bordered.row(y, offset)) {
                *code = *code << 1 | u32::from(other < own);
            }
        }
    }
    codes
}
