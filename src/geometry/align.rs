//! Aligns two uncalibrated cameras from feature matches, so that a point has one row in both pictures.
//!
//! The first camera is rolled by d, which gives a point the row v = y₁ + d·x₁. The second is also zoomed, moved up or down,
//! and turned: v = (a·y₂ + (b + d)·x₂ + c) / (1 − e·x₂ − f·y₂). Positions count from the centre, in picture widths.

use super::camera::{inverse, normalised, product};
use super::ransac::SplitMix;
use super::rectify::fit;
use super::sift::Pair;
use super::{Camera, Features, Matrix3, cross, dot, solve};
use crate::picture::Size;

/// The number of random samples that RANSAC tries.
const ITERATIONS: usize = 1000;
/// The largest vertical error of an inlier, in pixels.
const INLIER_THRESHOLD: f64 = 1.0;
/// The fewest inliers, and their least share of all matches, for the cameras to count as seeing one scene.
const MIN_INLIERS: (usize, f64) = (16, 0.3);
/// The weight with which d, e and f are drawn to 0. It decides where the matches do not, as in a flat scene.
const PRIOR_WEIGHT: f64 = 1e-4;
/// The largest roll or turn, in radians, and the largest difference in zoom.
const MAX_CORRECTION: f64 = 0.25;

/// The coefficients a to f.
type Model = [f64; 6];

/// The factors of the coefficients in the linear equation for y₁. The last two need an estimate of the first camera's `roll`.
fn terms(&[[x1, y1], [x2, y2]]: &Pair, roll: f64) -> Model {
    let row = y1 + roll * x1;
    [y2, x2, 1.0, x2 - x1, row * x2, row * y2]
}

fn least_squares(pairs: &[Pair], roll: f64) -> Option<Model> {
    let (mut normal, mut right) = ([[0.0; 6]; 6], [0.0; 6]);
    (3..6).for_each(|index| normal[index][index] = PRIOR_WEIGHT);
    for pair in pairs {
        for ((sums, right), factor) in normal.iter_mut().zip(&mut right).zip(terms(pair, roll)) {
            sums.iter_mut().zip(terms(pair, roll)).for_each(|(sum, other)| *sum += factor * other);
            *right += factor * pair[0][1];
        }
    }
    solve(normal, right)
        .filter(|&[a, b, _, d, e, f]| [a - 1.0, b, d, e, f].iter().all(|part| part.abs() < MAX_CORRECTION))
}

/// Finds nominal cameras for two views of `size`, and the aligned cameras to warp them to. `features` has those of both
/// views in each of some frames. Returns `None` if the views share too little.
pub fn aligned(features: &[[Features; 2]], size: Size) -> Option<[Vec<Camera>; 2]> {
    let ([cx, cy], width) = ([size.width, size.height].map(|side| (side as f64 - 1.0) / 2.0), size.width as f64);
    let matches = features.iter().flat_map(|[first, second]| first.matches(second));
    let pairs = Vec::from_iter(matches.map(|pair| pair.map(|[x, y]| [(x - cx) / width, (y - cy) / width])));
    let needed = MIN_INLIERS.0.max((MIN_INLIERS.1 * pairs.len() as f64) as usize);
    let inliers = |model: Model| {
        let row =
            |pair: &Pair| terms(pair, model[3]).iter().zip(model).map(|(term, factor)| term * factor).sum::<f64>();
        Vec::from_iter(pairs.iter().copied().filter(|pair| (row(pair) - pair[0][1]).abs() * width < INLIER_THRESHOLD))
    };
    let mut random = SplitMix(1);
    let samples =
        (0..ITERATIONS).filter(|_| pairs.len() >= needed).map(|_| [(); 6].map(|()| pairs[random.below(pairs.len())]));
    let mut model =
        samples.filter_map(|sample| least_squares(&sample, 0.0)).max_by_key(|&model| inliers(model).len())?;
    for _ in 0..8 {
        model = least_squares(&inliers(model), model[3])?;
    }
    let [a, b, c, d, e, f] = (inliers(model).len() >= needed).then_some(model)?;
    let warps = [[[1.0, -d, 0.0], [d, 1.0, 0.0], [0.0, 0.0, 1.0]], [[a, -b - d, 0.0], [b + d, a, c], [-e, -f, 1.0]]];
    let to_pixels = [[width, 0.0, cx], [0.0, width, cy], [0.0, 0.0, 1.0]];
    let cameras =
        warps.iter().map(|warp| decompose(product(&to_pixels, &inverse(warp)))).collect::<Option<Vec<_>>>()?;
    let targets = fit(&cameras, &[size; 2], Camera::UNTURNED)?;
    Some([cameras, targets])
}

/// The camera at the origin whose K·R is a multiple of `projection`, by RQ decomposition.
fn decompose([top, middle, bottom]: Matrix3) -> Option<Camera> {
    let (ahead, right) = (normalised(bottom), normalised(cross(middle, bottom)));
    let r = [right, cross(ahead, right), ahead];
    let [top, [_, focal, centre]] = [top, middle].map(|row| r.map(|axis| dot(row, axis) / dot(bottom, ahead)));
    Camera::new([top, [0.0, focal, centre], [0.0, 0.0, 1.0]], r, [0.0; 3]).ok()
}
