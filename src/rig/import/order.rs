//! The order of a rig's views, from where its cameras stand.

use super::CameraSet;
use crate::geometry::{Camera, Vector3, dot};

/// The columns and rows of a camera array.
type Grid = (usize, usize);

impl CameraSet {
    /// The indices of `cameras` left to right; for an array, row by row from the top, with its shape. `None` for
    /// cameras in no such arrangement, such as a ring or a dome.
    pub fn arrangement(cameras: &[Camera]) -> Option<(Vec<usize>, Option<Grid>)> {
        let mean =
            |axis: usize| -> Vector3 { [0, 1, 2].map(|i| cameras.iter().map(|camera| camera.r()[axis][i]).sum()) };
        let (right, down, ahead) = (mean(0), mean(1), mean(2));
        if cameras.iter().any(|camera| dot(camera.r()[2], ahead) <= 0.0) {
            return None;
        }
        let places = Vec::from_iter(cameras.iter().map(|camera| [right, down].map(|axis| dot(axis, camera.centre()))));
        let sort =
            |order: &mut [usize], axis: usize| order.sort_by(|&a, &b| places[a][axis].total_cmp(&places[b][axis]));
        let extent = |some: &[usize], axis: usize| {
            let values = some.iter().map(|&index| places[index][axis]);
            values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
        };
        let (mut order, count) = (Vec::from_iter(0..cameras.len()), cameras.len());
        sort(&mut order, 0);
        // In a row, each step is mostly sideways.
        if order.windows(2).all(|pair| extent(pair, 1) <= extent(pair, 0)) {
            return Some((order, None));
        }
        sort(&mut order, 1);
        let is_level = |&columns: &usize| {
            let spacing = extent(&order, 1) / (count / columns - 1) as f64;
            order.chunks(columns).all(|row| extent(row, 1) < spacing / 3.0)
        };
        let columns = (2..=count / 2).rev().filter(|columns| count % columns == 0).find(is_level)?;
        order.chunks_mut(columns).for_each(|row| sort(row, 0));
        Some((order, Some((columns, count / columns))))
    }
}
