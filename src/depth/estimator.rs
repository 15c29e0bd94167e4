//! The disparities of all views, instant after instant.

use std::sync::Arc;

use super::steady::Steady;
use crate::kernels::{DisparityTask, Kernels};
use crate::picture::Plane;

/// Views given to the kernel at once, which bounds the memory that a large rig takes.
const BATCH: usize = 4;

/// The view that each of `views` is matched against: the next in its row, or for the last the one before. Rows are
/// whole, and have two or more `columns`.
pub fn partners(views: usize, columns: usize) -> Vec<usize> {
    (0..views).map(|view| if (view + 1) % columns == 0 { view - 1 } else { view + 1 }).collect()
}

/// Matches each view against its partner, and steadies the result over time.
pub struct Estimator {
    kernels: Arc<dyn Kernels>,
    partners: Vec<usize>,
    steadies: Vec<Steady>,
}

impl Estimator {
    /// An estimator at the start of a clip whose views have these [`partners`].
    pub fn new(kernels: Arc<dyn Kernels>, partners: &[usize]) -> Self {
        Self { kernels, partners: partners.to_vec(), steadies: partners.iter().map(|_| Steady::default()).collect() }
    }

    /// For each view of the next instant, the disparity of every sample in raster order, in quarter samples.
    pub fn estimate(&mut self, lumas: &[Arc<Plane>]) -> Vec<Vec<i16>> {
        let task = |(picture, &partner): (&Arc<Plane>, &usize)| DisparityTask {
            picture: picture.clone(),
            target: lumas[partner].clone(),
        };
        let tasks: Vec<_> = lumas.iter().zip(&self.partners).map(task).collect();
        let maps = tasks.chunks(BATCH).flat_map(|batch| self.kernels.disparity(batch.to_vec()).wait());
        maps.zip(lumas).zip(&mut self.steadies).map(|((map, luma), steady)| steady.follow(luma, &map.values)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn partners_stay_within_their_row() {
        assert_eq!(partners(6, 3), [1, 2, 1, 4, 5, 4]);
    }
}
