//! Estimates explicit prediction weights (8.4.2.3) for references that differ in brightness or colour, as the cameras
//! of one rig often do.

use crate::encoder::lookahead::{AnalysedReference, Analysis, ReferenceKind};
use crate::encoder::structure::WEIGHT_PRECISION;
use crate::h264::inter::{Weight, Weights};
use crate::picture::{PlaneRef, Size};

/// The weight scale that means a gain of 1.
const UNITY: f32 = (1 << WEIGHT_PRECISION) as f32;
/// The change in a plane's mean, in sample values, below which a view's brightness counts as steady.
const STEADY_MEAN: f32 = 0.75;
/// The number of macroblocks sampled, to which the square root of the picture's macroblock count is added.
const MIN_SAMPLES: usize = 24;
/// A macroblock has no true match if its cost is above this multiple of its intra cost plus `MISMATCH_OFFSET`.
const MISMATCH_FACTOR: u32 = 2;
/// The fixed part of the look-ahead cost above which a macroblock has no true match.
const MISMATCH_OFFSET: u32 = 512;
/// The fewest matched macroblocks from which a weight is estimated.
const MIN_PAIRS: usize = 8;
/// The mean error, in sample values, below which no weight is needed.
const NEGLIGIBLE_ERROR: f32 = 0.4;
/// The number of iterations of reweighted least squares.
const ROUNDS: usize = 4;
/// The variance, in squared sample values, of a prior with slope 1. It keeps the fit stable on flat pictures.
const PRIOR_VARIANCE: f64 = 4.0;
/// The largest fraction of the unweighted error that a weight may leave and still be worth its bits and its time.
const MAX_ERROR_RATIO: f32 = 0.8;

/// Fits a gain and an offset to the means of matched macroblocks, for each component where that clearly reduces the
/// error.
pub fn estimate(picture: &Analysis, reference: &AnalysedReference, size: Size) -> Weights {
    // Within one view brightness seldom changes, and then shows in the mean.
    let steady = picture.source.means.iter().zip(reference.source.means).all(|(a, b)| (a - b).abs() < STEADY_MEAN);
    if steady && reference.kind != ReferenceKind::InterView {
        return [None; 3];
    }
    // An odd step keeps the samples from lining up in columns.
    let step = (size.area() / (MIN_SAMPLES + size.area().isqrt())) | 1;
    let mut means: [Vec<(f32, f32)>; 3] = Default::default();
    for index in (0..size.area()).step_by(step).filter(|&index| {
        reference.matches[index].distortion <= MISMATCH_FACTOR * picture.intra_costs[index] + MISMATCH_OFFSET
    }) {
        let x = 16 * (index % size.width) as isize;
        let y = 16 * (index / size.width) as isize;
        let mv = reference.matches[index].mv;
        let to_x = x + ((isize::from(mv.x) + 2) >> 2);
        let to_y = y + ((isize::from(mv.y) + 2) >> 2);
        if (0..=16 * (size.width as isize - 1)).contains(&to_x) && (0..=16 * (size.height as isize - 1)).contains(&to_y)
        {
            let (from, to) = (picture.source.planes(), reference.source.planes());
            means[0].push((mean::<16>(to[0], to_x, to_y), mean::<16>(from[0], x, y)));
            (1..3).for_each(|plane| {
                means[plane].push((mean::<8>(to[plane], to_x / 2, to_y / 2), mean::<8>(from[plane], x / 2, y / 2)))
            });
        }
    }
    let [luma, cb, cr] = means.each_ref().map(|means| fit(means));
    // One flag covers both chroma components.
    let chroma = |own: Option<Weight>| own.or(cb.or(cr).map(|_| Weight::unity(WEIGHT_PRECISION)));
    [luma, chroma(cb), chroma(cr)]
}

#[inline]
fn mean<const SIZE: usize>(plane: PlaneRef<'_>, x: isize, y: isize) -> f32 {
    let (block, mut columns) = (plane.at(x, y), [0u16; SIZE]);
    for y in 0..SIZE {
        columns.iter_mut().zip(block.row(y, SIZE)).for_each(|(sum, &sample)| *sum += u16::from(sample));
    }
    f32::from(columns.iter().sum::<u16>()) / (SIZE * SIZE) as f32
}

/// The weight that maps the first value of each pair to the second, if it is worth its bits.
fn fit(pairs: &[(f32, f32)]) -> Option<Weight> {
    /// The error, in sample values, at which a pair counts as a mismatch. Larger errors are clamped to it.
    const OUTLIER: f32 = 6.0;
    let error = |(scale, offset): (f32, f32), &(x, y): &(f32, f32)| (x * scale / UNITY + offset - y).abs();
    let total = |line: (f32, f32)| pairs.iter().map(|pair| error(line, pair).min(OUTLIER)).sum::<f32>();
    let unweighted = total((UNITY, 0.0));
    if pairs.len() < MIN_PAIRS || unweighted < NEGLIGIBLE_ERROR * pairs.len() as f32 {
        return None;
    }
    // Least squares, reweighted towards least absolute errors. Starting from no weight resists outliers, and starting
    // from all pairs alike finds a large gain.
    let refine = |line: (f32, f32)| least_squares(pairs, |pair| 1.0 / (0.5 + error(line, pair)));
    let [near, far] =
        [(UNITY, 0.0), least_squares(pairs, |_| 1.0)].map(|start| (0..ROUNDS).fold(start, |line, _| refine(line)));
    let line = if total(far) < total(near) { far } else { near };
    let worthwhile = total(line) < MAX_ERROR_RATIO * unweighted;
    worthwhile.then_some(Weight { log2_denominator: WEIGHT_PRECISION, scale: line.0 as i16, offset: line.1 as i16 })
}

/// The scale and offset, as they can be signalled, that fit the `pairs` best when each counts by its `weight`.
fn least_squares(pairs: &[(f32, f32)], weight: impl Fn(&(f32, f32)) -> f32) -> (f32, f32) {
    let [mut n, mut sx, mut sy, mut sxx, mut sxy] = [0.0f64; 5];
    for pair in pairs {
        let [weight, x, y] = [weight(pair), pair.0, pair.1].map(f64::from);
        n += weight;
        sx += weight * x;
        sy += weight * y;
        sxx += weight * x * x;
        sxy += weight * x * y;
    }
    let slope = (sxy - sx * sy / n + PRIOR_VARIANCE * n) / (sxx - sx * sx / n + PRIOR_VARIANCE * n);
    let scale = (slope as f32 * UNITY).round().clamp(UNITY / 2.0 + 1.0, 2.0 * UNITY - 1.0);
    (scale, (((sy - sx * f64::from(scale / UNITY)) / n) as f32).round().clamp(-127.0, 127.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_is_found_among_outliers_and_equal_pictures_get_no_weight() {
        let pairs = |gain: f32, offset: f32| -> Vec<(f32, f32)> {
            (20..200)
                .map(|x| (x as f32, if x % 9 == 0 { 255.0 - x as f32 } else { gain * x as f32 + offset }))
                .collect()
        };
        assert_eq!(fit(&pairs(1.125, -7.0)), Some(Weight { log2_denominator: 5, scale: 36, offset: -7 }));
        assert_eq!(fit(&pairs(1.0, 0.0)), None);
    }
}
