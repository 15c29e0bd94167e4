//! Dense disparity.

use super::Primitives;
use crate::kernels::{Disparities, DisparityTask};

/// Gives each 8x8 block the whole-sample disparity of least SAD within a quarter of the width.
#[inline(always)]
pub fn disparity(_: impl Primitives, task: &DisparityTask) -> Disparities {
    let size = task.picture.size();
    let (mut values, reach) = (vec![0; size.area()], size.width as isize / 4);
    for top in (0..size.height).step_by(8) {
        for left in (0..size.width).step_by(8) {
            let (rows, columns) = (top..size.height.min(top + 8), left..size.width.min(left + 8));
            let cost = |shift: &isize| {
                let start = left.checked_add_signed(*shift).filter(|start| start + columns.len() <= size.width);
                let Some(start) = start else { return u32::MAX };
                let pairs = |y| task.picture.row(y)[columns.clone()].iter().zip(&task.target.row(y)[start..]);
                rows.clone().flat_map(pairs).map(|(&a, &b)| u32::from(a.abs_diff(b))).sum()
            };
            let best = (-reach..=reach).min_by_key(cost).unwrap_or(0);
            rows.for_each(|y| values[y * size.width..][columns.clone()].fill(4 * best as i16));
        }
    }
    Disparities { size, values, compared: size.area() as u64 * (2 * reach as u64 + 1) }
}
