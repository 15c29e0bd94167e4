//! Stereo matching of all views, frame by frame.

use std::sync::Arc;

use super::temporal_filter::TemporalFilter;
use crate::geometry::{Camera, Transfer, map_point};
use crate::kernels::{DisparityTask, Kernels};
use crate::picture::{Plane, Size};

/// The number of views given to the kernel at once, which bounds the memory that a large rig takes.
const BATCH: usize = 4;

/// For each of `views`, the view that it is matched against: the next in its row, or the previous one for the last in a
/// row. All rows must be full, with at least two `columns`.
pub fn partners(views: usize, columns: usize) -> Vec<usize> {
    (0..views).map(|view| if (view + 1) % columns == 0 { view - 1 } else { view + 1 }).collect()
}

/// Estimates each view's disparity against its partner, and filters the result over time.
pub struct Estimator {
    kernels: Arc<dyn Kernels>,
    partners: Vec<usize>,
    /// For each view, the mapping to its partner if the cameras are known.
    transfers: Vec<Option<Transfer>>,
    filters: Vec<TemporalFilter>,
}

impl Estimator {
    /// Creates an estimator at the start of a clip whose views have these [`partners`].
    pub fn new(kernels: Arc<dyn Kernels>, partners: &[usize], cameras: Option<&[Camera]>) -> Self {
        let transfer =
            |(view, &partner): (usize, &usize)| cameras.map(|cameras| Transfer::new(&cameras[view], &cameras[partner]));
        Self {
            kernels,
            partners: partners.to_vec(),
            transfers: partners.iter().enumerate().map(transfer).collect(),
            filters: partners.iter().map(|_| TemporalFilter::default()).collect(),
        }
    }

    /// Estimates the disparity map of each view of the next frame, in raster order and in quarter pixels.
    pub fn estimate(&mut self, lumas: &[Arc<Plane>]) -> Vec<Vec<i16>> {
        let task = |((picture, &partner), transfer): ((&Arc<Plane>, &usize), &Option<Transfer>)| {
            let mut task = DisparityTask::new(picture.clone(), lumas[partner].clone());
            transfer.iter().for_each(|transfer| exclude_beyond_infinity(&mut task.limits, transfer, picture.size()));
            task
        };
        let tasks: Vec<_> = lumas.iter().zip(&self.partners).zip(&self.transfers).map(task).collect();
        let maps = tasks.chunks(BATCH).flat_map(|batch| self.kernels.disparity(batch.to_vec()).wait());
        maps.zip(lumas).zip(&mut self.filters).map(|((map, luma), filter)| filter.apply(luma, &map.values)).collect()
    }
}

/// Narrows the disparity `limits` of a picture of `size` to those of points in front of the cameras.
fn exclude_beyond_infinity([lowest, highest]: &mut [i32; 2], transfer: &Transfer, size: Size) {
    let corners =
        [[0, 0], [size.width, 0], [0, size.height], [size.width, size.height]].map(|corner| corner.map(|at| at as f64));
    let at_infinity =
        corners.map(|corner| (map_point(&transfer.at_infinity, corner)[0] - corner[0]).round() as i32).into_iter();
    let within = |disparity: Option<i32>| disparity.unwrap_or(0).clamp(-(size.width as i32), size.width as i32);
    if transfer.parallax[0] > 0.0 {
        *lowest = within(at_infinity.min());
    } else {
        *highest = within(at_infinity.max());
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
