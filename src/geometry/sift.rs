//! Lowe's scale-invariant feature transform (SIFT). It uses only basic arithmetic and `libm`, so every machine finds
//! the same features.

use std::f32::consts::TAU;

use super::solve;
use crate::picture::{Plane, Size};

/// The number of scales searched in each octave.
const SCALES: usize = 3;
/// The Gaussian sigma of an octave's first level, in pixels.
const BASE_SIGMA: f32 = 1.6;
/// The Gaussian sigma that the input picture is assumed to have, in pixels.
const INPUT_SIGMA: f32 = 0.5;
/// The smallest difference of Gaussians at a keypoint, in 8-bit luma levels.
const CONTRAST_THRESHOLD: f32 = 2.0;
/// The largest ratio of principal curvatures at a keypoint. A higher ratio indicates an edge.
const EDGE_RATIO: f64 = 10.0;
/// The most keypoints kept in each octave, strongest first, which bounds the matching time.
const MAX_KEYPOINTS_PER_OCTAVE: usize = 600;
const MARGIN: usize = 5;

/// A match: a position in one view and the corresponding position in the other.
pub(super) type Pair = [[f64; 2]; 2];

/// The SIFT keypoints and descriptors of one picture.
pub struct Features(Vec<Feature>);

struct Feature {
    position: [f64; 2],
    descriptor: [u8; 128],
}

/// A keypoint: an extremum of the difference of Gaussians, in the pixels of its octave.
struct Keypoint {
    position: [f32; 2],
    level: usize,
    sigma: f32,
    strength: f32,
}

impl Features {
    /// Finds and describes the features of `luma`.
    pub fn of(luma: &Plane) -> Self {
        let image = Image { size: luma.size(), values: luma.samples().iter().map(|&sample| sample.into()).collect() };
        let (mut base, mut spacing, mut features) = (image.blurred(INPUT_SIGMA, BASE_SIGMA), 1.0, Vec::new());
        while base.size.width.min(base.size.height) > 4 * MARGIN {
            let mut levels = vec![base];
            for level in 0..SCALES + 2 {
                levels.push(levels[level].blurred(sigma_at(level as f32), sigma_at(level as f32 + 1.0)));
            }
            for keypoint in find_keypoints(&levels) {
                let image = &levels[keypoint.level];
                features.extend(orientations(image, &keypoint).map(|angle| Feature {
                    position: keypoint.position.map(|along| spacing * f64::from(along)),
                    descriptor: describe(image, &keypoint, angle),
                }));
            }
            base = levels[SCALES].halved();
            spacing *= 2.0;
        }
        Self(features)
    }

    /// The number of features.
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    /// Matches each feature to its nearest neighbour in `other`, subject to Lowe's ratio test at 0.8.
    pub fn matches(&self, other: &Self) -> Vec<Pair> {
        let partner = |own: &Feature| {
            let (mut best, mut second, mut position) = (u32::MAX, u32::MAX, None);
            for candidate in &other.0 {
                let differences = own.descriptor.iter().zip(&candidate.descriptor).map(|(&a, &b)| a.abs_diff(b));
                let distance = differences.fold(0u32, |sum, step| sum.wrapping_add(u32::from(step) * u32::from(step)));
                second = second.min(distance.max(best));
                if distance < best {
                    best = distance;
                    position = Some(candidate.position);
                }
            }
            position.filter(|_| f64::from(best) < 0.64 * f64::from(second)).map(|position| [own.position, position])
        };
        let mut pairs = Vec::from_iter(self.0.iter().filter_map(partner));
        // A point with several orientations must not vote several times.
        pairs.dedup();
        pairs
    }
}

fn sigma_at(level: f32) -> f32 {
    BASE_SIGMA * libm::exp2f(level / SCALES as f32)
}

struct Image {
    size: Size,
    values: Vec<f32>,
}

impl Image {
    fn at(&self, x: usize, y: usize) -> f32 {
        self.values[y * self.size.width + x]
    }

    fn halved(&self) -> Self {
        let size = Size::new(self.size.width / 2, self.size.height / 2);
        let value = |index: usize| self.at(index % size.width * 2, index / size.width * 2);
        Self { size, values: (0..size.area()).map(value).collect() }
    }

    /// Increases the image's Gaussian blur from sigma `from` to sigma `to`.
    fn blurred(&self, from: f32, to: f32) -> Self {
        let (variance, Size { width, height }) = (to * to - from * from, self.size);
        let radius = (3.0 * variance.sqrt()) as usize + 1;
        let gaussian = |tap: usize| libm::expf(-(tap.abs_diff(radius).pow(2) as f32) / (2.0 * variance));
        let total: f32 = (0..=2 * radius).map(gaussian).sum();
        let taps = Vec::from_iter((0..=2 * radius).map(|tap| gaussian(tap) / total));
        let add = |sums: &mut [f32], values: &[f32], weight: f32| {
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        };
        let (mut values, mut line) = (vec![0.0; self.values.len()], vec![0.0; width + 2 * radius]);
        for (y, out) in values.chunks_mut(width).enumerate() {
            line.fill(0.0);
            for (tap, &weight) in taps.iter().enumerate() {
                let row = (y + tap).saturating_sub(radius).min(height - 1);
                add(&mut line[radius..], &self.values[row * width..][..width], weight);
            }
            let (first, last) = (line[radius], line[radius + width - 1]);
            line[..radius].fill(first);
            line[radius + width..].fill(last);
            taps.iter().enumerate().for_each(|(tap, &weight)| add(out, &line[tap..], weight));
        }
        Self { size: self.size, values }
    }

    /// Calls `visit` with the offset from `centre`, the magnitude and the angle of each gradient within `radius`.
    fn gradients(&self, centre: [f32; 2], radius: f32, mut visit: impl FnMut([f32; 2], f32, f32)) {
        let span = |centre: f32, side: usize| {
            ((centre - radius) as usize).max(1)..((centre + radius) as usize + 1).min(side - 1)
        };
        for y in span(centre[1], self.size.height) {
            for x in span(centre[0], self.size.width) {
                let (dx, dy) = (self.at(x + 1, y) - self.at(x - 1, y), self.at(x, y + 1) - self.at(x, y - 1));
                let offset = [x as f32 - centre[0], y as f32 - centre[1]];
                visit(offset, (dx * dx + dy * dy).sqrt(), libm::atan2f(dy, dx));
            }
        }
    }
}

fn find_keypoints(levels: &[Image]) -> Vec<Keypoint> {
    let (Size { width, height }, mut found) = (levels[0].size, Vec::new());
    for level in 1..=SCALES {
        for (x, y) in (MARGIN..height - MARGIN).flat_map(|y| (MARGIN..width - MARGIN).map(move |x| (x, y))) {
            let difference = |[dx, dy, ds]: [isize; 3]| {
                let (x, y) = (x.wrapping_add_signed(dx), y.wrapping_add_signed(dy));
                let level = level.wrapping_add_signed(ds);
                levels[level + 1].at(x, y) - levels[level].at(x, y)
            };
            let own = difference([0; 3]);
            let mut around = (0..27).map(|index| [index % 3 - 1, index / 3 % 3 - 1, index / 9 - 1]);
            if own.abs() >= CONTRAST_THRESHOLD
                && around.all(|step| own * difference(step) <= own * own)
                && let Some([dx, dy, ds]) = refine_keypoint(|step| difference(step).into())
            {
                let (position, sigma) = ([x as f32 + dx, y as f32 + dy], sigma_at(level as f32 + ds));
                found.push(Keypoint { position, level, sigma, strength: own.abs() });
            }
        }
    }
    found.sort_by(|a, b| b.strength.total_cmp(&a.strength));
    found.truncate(MAX_KEYPOINTS_PER_OCTAVE);
    found
}

/// Refines a keypoint by a quadratic fit, and returns its offset. Returns `None` if the offset is large or the keypoint
/// is on an edge.
fn refine_keypoint(value: impl Fn([isize; 3]) -> f64) -> Option<[f32; 3]> {
    let at = |steps: &[(usize, isize)]| {
        let mut offset = [0; 3];
        steps.iter().for_each(|&(axis, step)| offset[axis] += step);
        value(offset)
    };
    let curvature = |a: usize, b: usize| match a == b {
        true => at(&[(a, 1)]) + at(&[(a, -1)]) - 2.0 * at(&[]),
        false => {
            (at(&[(a, 1), (b, 1)]) + at(&[(a, -1), (b, -1)]) - at(&[(a, 1), (b, -1)]) - at(&[(a, -1), (b, 1)])) / 4.0
        }
    };
    let hessian = [0, 1, 2].map(|a| [0, 1, 2].map(|b| curvature(a, b)));
    let (trace, determinant) =
        (hessian[0][0] + hessian[1][1], hessian[0][0] * hessian[1][1] - hessian[0][1] * hessian[1][0]);
    let is_corner = trace * trace * EDGE_RATIO < (EDGE_RATIO + 1.0) * (EDGE_RATIO + 1.0) * determinant;
    let offset = solve(hessian, [0, 1, 2].map(|axis| (at(&[(axis, -1)]) - at(&[(axis, 1)])) / 2.0))?;
    (is_corner && offset.iter().all(|along| along.abs() < 1.0)).then(|| offset.map(|along| along as f32))
}

/// The keypoint's orientations in radians: the peaks of the gradient histogram that reach 0.8 of the highest.
fn orientations(image: &Image, keypoint: &Keypoint) -> impl Iterator<Item = f32> {
    const BINS: usize = 36;
    let (mut histogram, deviation) = ([0.0; BINS], 1.5 * keypoint.sigma);
    image.gradients(keypoint.position, 3.0 * deviation, |[x, y], length, angle| {
        let bin = ((angle / TAU + 1.0) * BINS as f32 + 0.5) as usize % BINS;
        histogram[bin] += length * libm::expf(-(x * x + y * y) / (2.0 * deviation * deviation));
    });
    let around = |histogram: &[f32; BINS], bin: usize| [BINS - 1, 0, 1].map(|step| histogram[(bin + step) % BINS]);
    for _ in 0..2 {
        histogram = std::array::from_fn(|bin| around(&histogram, bin).iter().sum());
    }
    let highest = histogram.into_iter().fold(0.0, f32::max);
    (0..BINS).filter_map(move |bin| {
        let [before, own, after] = around(&histogram, bin);
        (own > before && own > after && own >= 0.8 * highest)
            .then(|| (bin as f32 + 0.5 * (before - after) / (before + after - 2.0 * own)) * TAU / BINS as f32)
    })
}

/// Builds the SIFT descriptor: histograms of 8 directions in 4x4 cells, rotated by `orientation`.
fn describe(image: &Image, keypoint: &Keypoint, orientation: f32) -> [u8; 128] {
    let (mut bins, cell, (sin, cos)) = ([0.0f32; 128], 3.0 * keypoint.sigma, libm::sincosf(orientation));
    // The two integers around a positive position, with their linear interpolation weights.
    let shares = |place: f32| {
        let part = place - place as usize as f32;
        [(place as usize, 1.0 - part), (place as usize + 1, part)]
    };
    image.gradients(keypoint.position, 3.5 * cell, |[x, y], length, angle| {
        let (u, v) = ((cos * x + sin * y) / cell, (cos * y - sin * x) / cell);
        if u.abs() >= 2.5 || v.abs() >= 2.5 {
            return;
        }
        let weight = length * libm::expf(-(u * u + v * v) / 8.0);
        let cells = |along: f32| shares(along + 2.5).into_iter().filter(|(cell, _)| (1..=4).contains(cell));
        for (row, y_weight) in cells(v) {
            for (column, x_weight) in cells(u) {
                for (direction, share) in shares(8.0 * ((angle - orientation) / TAU + 2.0)) {
                    bins[32 * (row - 1) + 8 * (column - 1) + direction % 8] += weight * y_weight * x_weight * share;
                }
            }
        }
    });
    let normalised = |bins: [f32; 128]| {
        let length = bins.iter().map(|bin| bin * bin).sum::<f32>().sqrt().max(f32::EPSILON);
        bins.map(|bin| bin / length)
    };
    normalised(normalised(bins).map(|bin| bin.min(0.2))).map(|bin| (512.0 * bin) as u8)
}
