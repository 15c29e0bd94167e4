//! Lowe's scale-invariant feature transform. Basic arithmetic and `libm` only, so every machine finds the same.

use std::f32::consts::TAU;

use super::solve;
use crate::picture::{Plane, Size};

/// Scales searched in each octave.
const SCALES: usize = 3;
/// The blur of an octave's first level, and that assumed of the picture.
const BASE_BLUR: f32 = 1.6;
const OWN_BLUR: f32 = 0.5;
/// The least difference of Gaussians at a feature, in sample values.
const CONTRAST: f32 = 2.0;
/// The largest ratio of principal curvatures; beyond it lies an edge.
const EDGE_RATIO: f64 = 10.0;
/// Only the strongest of each octave are kept, which bounds the time of matching.
const MOST_IN_OCTAVE: usize = 600;
const MARGIN: usize = 5;

/// A position in one view, and in the other.
pub(super) type Pair = [[f64; 2]; 2];

/// The features of one picture.
pub struct Features(Vec<Feature>);

struct Feature {
    position: [f64; 2],
    descriptor: [u8; 128],
}

/// An extremum of the difference of Gaussians, in its octave's samples.
struct Extremum {
    position: [f32; 2],
    level: usize,
    blur: f32,
    strength: f32,
}

impl Features {
    /// Finds and describes the features of `luma`.
    pub fn of(luma: &Plane) -> Self {
        let image = Image { size: luma.size(), values: luma.samples().iter().map(|&sample| sample.into()).collect() };
        let (mut base, mut spacing, mut features) = (image.blurred(OWN_BLUR, BASE_BLUR), 1.0, Vec::new());
        while base.size.width.min(base.size.height) > 4 * MARGIN {
            let mut levels = vec![base];
            for level in 0..SCALES + 2 {
                levels.push(levels[level].blurred(blur_at(level as f32), blur_at(level as f32 + 1.0)));
            }
            for extremum in extrema(&levels) {
                let image = &levels[extremum.level];
                features.extend(orientations(image, &extremum).map(|angle| Feature {
                    position: extremum.position.map(|along| spacing * f64::from(along)),
                    descriptor: describe(image, &extremum, angle),
                }));
            }
            (base, spacing) = (levels[SCALES].halved(), 2.0 * spacing);
        }
        Self(features)
    }

    /// Each feature with its nearest in `other`, if that is nearer than 0.8 of the distance to the second.
    pub(super) fn matches(&self, other: &Self) -> Vec<Pair> {
        let partner = |own: &Feature| {
            let (mut best, mut second, mut position) = (u32::MAX, u32::MAX, None);
            for candidate in &other.0 {
                let differences = own.descriptor.iter().zip(&candidate.descriptor).map(|(&a, &b)| a.abs_diff(b));
                let distance = differences.fold(0u32, |sum, step| sum.wrapping_add(u32::from(step) * u32::from(step)));
                second = second.min(distance.max(best));
                if distance < best {
                    (best, position) = (distance, Some(candidate.position));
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

fn blur_at(level: f32) -> f32 {
    BASE_BLUR * libm::exp2f(level / SCALES as f32)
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

    /// Takes a Gaussian blur of `from` to one of `to`.
    fn blurred(&self, from: f32, to: f32) -> Self {
        let (variance, Size { width, height }) = (to * to - from * from, self.size);
        let radius = (3.0 * variance.sqrt()) as usize + 1;
        let bell = |tap: usize| libm::expf(-(tap.abs_diff(radius).pow(2) as f32) / (2.0 * variance));
        let total: f32 = (0..=2 * radius).map(bell).sum();
        let taps = Vec::from_iter((0..=2 * radius).map(|tap| bell(tap) / total));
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

    /// Calls `visit` with the offset from `centre`, the length and the angle of each gradient within `radius`.
    fn gradients(&self, centre: [f32; 2], radius: f32, mut visit: impl FnMut([f32; 2], f32, f32)) {
        let span = |centre: f32, side: usize| {
            ((centre - radius) as usize).max(1)..((centre + radius) as usize + 1).min(side - 1)
        };
        for y in span(centre[1], self.size.height) {
            for x in span(centre[0], self.size.width) {
                let (across, down) = (self.at(x + 1, y) - self.at(x - 1, y), self.at(x, y + 1) - self.at(x, y - 1));
                let offset = [x as f32 - centre[0], y as f32 - centre[1]];
                visit(offset, (across * across + down * down).sqrt(), libm::atan2f(down, across));
            }
        }
    }
}

fn extrema(levels: &[Image]) -> Vec<Extremum> {
    let (Size { width, height }, mut found) = (levels[0].size, Vec::new());
    for level in 1..=SCALES {
        for (x, y) in (MARGIN..height - MARGIN).flat_map(|y| (MARGIN..width - MARGIN).map(move |x| (x, y))) {
            let difference = |[across, down, up]: [isize; 3]| {
                let (x, y) = (x.wrapping_add_signed(across), y.wrapping_add_signed(down));
                let level = level.wrapping_add_signed(up);
                levels[level + 1].at(x, y) - levels[level].at(x, y)
            };
            let own = difference([0; 3]);
            let mut around = (0..27).map(|index| [index % 3 - 1, index / 3 % 3 - 1, index / 9 - 1]);
            if own.abs() >= CONTRAST
                && around.all(|step| own * difference(step) <= own * own)
                && let Some([across, down, up]) = peak(|step| difference(step).into())
            {
                let (position, blur) = ([x as f32 + across, y as f32 + down], blur_at(level as f32 + up));
                found.push(Extremum { position, level, blur, strength: own.abs() });
            }
        }
    }
    found.sort_by(|a, b| b.strength.total_cmp(&a.strength));
    found.truncate(MOST_IN_OCTAVE);
    found
}

/// The offset of the extremum of the quadratic through the neighbours, unless it is far off or on an edge.
fn peak(value: impl Fn([isize; 3]) -> f64) -> Option<[f32; 3]> {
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

/// The peaks of the histogram of gradient directions that reach 0.8 of the highest.
fn orientations(image: &Image, extremum: &Extremum) -> impl Iterator<Item = f32> {
    const BINS: usize = 36;
    let (mut histogram, deviation) = ([0.0; BINS], 1.5 * extremum.blur);
    image.gradients(extremum.position, 3.0 * deviation, |[x, y], length, angle| {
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

/// Histograms of 8 directions in 4x4 cells, turned by `orientation`.
fn describe(image: &Image, extremum: &Extremum, orientation: f32) -> [u8; 128] {
    let (mut bins, cell, (sin, cos)) = ([0.0f32; 128], 3.0 * extremum.blur, libm::sincosf(orientation));
    // The two whole numbers around a positive place, with their shares.
    let shares = |place: f32| {
        let part = place - place as usize as f32;
        [(place as usize, 1.0 - part), (place as usize + 1, part)]
    };
    image.gradients(extremum.position, 3.5 * cell, |[x, y], length, angle| {
        let (u, v) = ((cos * x + sin * y) / cell, (cos * y - sin * x) / cell);
        if u.abs() >= 2.5 || v.abs() >= 2.5 {
            return;
        }
        let weight = length * libm::expf(-(u * u + v * v) / 8.0);
        let cells = |along: f32| shares(along + 2.5).into_iter().filter(|(cell, _)| (1..=4).contains(cell));
        for (row, down) in cells(v) {
            for (column, across) in cells(u) {
                for (direction, share) in shares(8.0 * ((angle - orientation) / TAU + 2.0)) {
                    bins[32 * (row - 1) + 8 * (column - 1) + direction % 8] += weight * down * across * share;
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
