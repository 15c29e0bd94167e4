//! Aligns two uncalibrated cameras from feature matches, so that a point has one row in both pictures.
//!
//! The model is that of affine epipolar geometry: each camera is rolled, and the second is also zoomed and moved up or
//! down. A match then satisfies y₁ = a·y₂ + b·x₂ + c + d·(x₂ − x₁), where the last term is the first camera's roll.

use super::ransac::SplitMix;
use super::rectify::fit;
use super::sift::Pair;
use super::{Camera, Features, solve};
use crate::picture::Size;

/// The number of random samples that RANSAC tries.
const ITERATIONS: usize = 1000;
/// The largest vertical error of an inlier, in pixels.
const INLIER_THRESHOLD: f64 = 1.0;
/// The fewest inliers, and their least share of all matches, for the cameras to count as seeing one scene.
const MIN_INLIERS: (usize, f64) = (16, 0.3);
/// The disparity, in pixels, of an imagined match that says that the first camera is level. It decides for a flat scene.
const LEVEL_PRIOR: f64 = 10.0;
/// The largest roll, in radians, and the largest difference in zoom.
const MAX_CORRECTION: f64 = 0.25;

/// The coefficients a to d, for positions that count from the picture's centre.
type Model = [f64; 4];

fn terms(&[[x1, _], [x2, y2]]: &Pair) -> [f64; 4] {
    [y2, x2, 1.0, x2 - x1]
}

fn least_squares(pairs: &[Pair]) -> Option<Model> {
    let (mut normal, mut right) = ([[0.0; 4]; 4], [0.0; 4]);
    normal[3][3] = LEVEL_PRIOR * LEVEL_PRIOR;
    for pair in pairs {
        for ((sums, right), factor) in normal.iter_mut().zip(&mut right).zip(terms(pair)) {
            sums.iter_mut().zip(terms(pair)).for_each(|(sum, other)| *sum += factor * other);
            *right += factor * pair[0][1];
        }
    }
    solve(normal, right).filter(|&[a, b, _, d]| [a - 1.0, b, d].iter().all(|part| part.abs() < MAX_CORRECTION))
}

/// Finds nominal cameras for two views of `size`, and the aligned cameras to warp them to. `features` has those of both
/// views in each of some frames. Returns `None` if the views share too little.
pub fn aligned(features: &[[Features; 2]], size: Size) -> Option<[Vec<Camera>; 2]> {
    let [cx, cy] = [size.width, size.height].map(|side| (side as f64 - 1.0) / 2.0);
    let matches = features.iter().flat_map(|[first, second]| first.matches(second));
    let pairs = Vec::from_iter(matches.map(|pair| pair.map(|[x, y]| [x - cx, y - cy])));
    let needed = MIN_INLIERS.0.max((MIN_INLIERS.1 * pairs.len() as f64) as usize);
    let inliers = |model: Model| {
        let row = |pair: &Pair| terms(pair).iter().zip(model).map(|(term, factor)| term * factor).sum::<f64>();
        Vec::from_iter(pairs.iter().copied().filter(|pair| (row(pair) - pair[0][1]).abs() < INLIER_THRESHOLD))
    };
    let mut random = SplitMix(1);
    let samples =
        (0..ITERATIONS).filter(|_| pairs.len() >= needed).map(|_| [(); 4].map(|()| pairs[random.below(pairs.len())]));
    let mut consensus = samples.filter_map(|sample| least_squares(&sample)).map(inliers).max_by_key(Vec::len)?;
    for _ in 0..3 {
        consensus = inliers(least_squares(&consensus)?);
    }
    let [a, b, c, d] = least_squares(&consensus).filter(|_| consensus.len() >= needed)?;
    // The aligned row is y₁ + d·x₁ in the first view, and a·y₂ + (b + d)·x₂ + c in the second.
    let camera = |along_x: f64, along_y: f64, offset: f64| {
        let scale = libm::hypot(along_x, along_y);
        let (sin, cos, focal) = (along_x / scale, along_y / scale, size.width as f64 / scale);
        let k = [[focal, 0.0, cx - offset * sin / scale], [0.0, focal, cy - offset * cos / scale], [0.0, 0.0, 1.0]];
        Camera::new(k, [[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]], [0.0; 3]).ok()
    };
    let cameras = vec![camera(d, 1.0, 0.0)?, camera(b + d, a, c)?];
    let targets = fit(&cameras, &[size; 2], Camera::UNTURNED)?;
    Some([cameras, targets])
}
