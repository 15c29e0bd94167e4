//! How much each of COMPETE's paths counts.

use super::blend::{PATCH, Patch, Path, add_scaled, sum_over};
use crate::geometry::solve;
use crate::picture::Mv;

/// MCTI's two paths and the four inner ones.
const MOST_PATHS: usize = 6;
/// What MCTI's paths count before any evidence.
const STRAIGHT_SHARE: f32 = 1.0 / 3.0;
/// The ridge, relative to the best path's squared error.
const RIDGE: f64 = 2.0;

/// The reciprocal of a match's SAD.
pub fn fidelity(sad: u32) -> f32 {
    1.0 / (sad as f32 + 1.0)
}

/// The `straight` and the `borrowed` paths with the weights that minimise their mix's squared error.
///
/// The true patch is unknown, so the weighted mean of the `stand_ins`, the neighbours' sight of it, takes its place.
/// Its own error adds the same to every covariance, and so does not move the weights. A ridge draws them towards
/// the fidelity weights, more firmly the worse even the best path fits.
pub fn least_squares(
    straight: Mv,
    borrowed: &[Path],
    stand_ins: &[(Patch, f32)],
    fetch: impl Fn(&Path) -> Patch,
) -> Vec<Path> {
    let scale = (1.0 - STRAIGHT_SHARE) / borrowed.iter().map(|path| path.weight).sum::<f32>();
    let borrowed = borrowed.iter().map(|&path| Path { weight: scale * path.weight, ..path });
    let mut paths = Vec::from_iter(Path::pair(straight, STRAIGHT_SHARE / 2.0).into_iter().chain(borrowed));
    let (mut truth, total) = ([[0.0; PATCH]; PATCH], stand_ins.iter().map(|(_, weight)| weight * weight).sum::<f32>());
    stand_ins.iter().for_each(|(patch, weight)| add_scaled(&mut truth, patch, weight * weight / total));
    let error = |path: &Path| {
        let mut error = fetch(path);
        add_scaled(&mut error, &truth, -1.0);
        error
    };
    let errors = Vec::from_iter(paths.iter().map(error));
    let mut covariance = [[0.0; MOST_PATHS]; MOST_PATHS];
    for (row, column) in (0..errors.len()).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        covariance[row][column] = f64::from(sum_over(&errors[row], &errors[column], |a, b| a * b));
        covariance[column][row] = covariance[row][column];
    }
    let least = (0..paths.len()).map(|path| covariance[path][path]).fold(f64::MAX, f64::min);
    let ridge = RIDGE * least + (PATCH * PATCH) as f64;
    covariance.iter_mut().enumerate().for_each(|(path, row)| row[path] += ridge);
    let pull = std::array::from_fn(|path| paths.get(path).map_or(0.0, |path| ridge * f64::from(path.weight)));
    let ones = std::array::from_fn(|path| f64::from(path < paths.len()));
    if let (Some(free), Some(unit)) = (solve(covariance, pull), solve(covariance, ones)) {
        // The Lagrange multiplier that makes the weights add up to 1.
        let multiplier = (1.0 - free.iter().sum::<f64>()) / unit.iter().sum::<f64>();
        for ((path, free), unit) in paths.iter_mut().zip(free).zip(unit) {
            path.weight = (free + multiplier * unit) as f32;
        }
    }
    // A negative weight would amplify errors that the stand-ins happen to share.
    paths.retain(|path| path.weight > 0.0);
    paths
}
