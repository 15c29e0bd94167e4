//! How far a coefficient lies from its guess: a Laplacian whose scale is a weighted sum of clues. The weights are
//! fitted to the bins decoded so far, so nothing here sees the source. All values are in quantiser steps.

use super::bands::{BANDS, SIGN};
use super::turbo::{CERTAIN, NAT};
use crate::picture::Size;

const CLUES: usize = 11;
const LEAST_SCALE: f32 = 0.01;
const FITTING_ROUNDS: usize = 6;

/// What hints at the size of one coefficient's error.
pub type Clues = [f32; CLUES];

/// The weight of each clue.
#[derive(Clone, Copy, Debug)]
pub struct Model([f32; CLUES]);

impl Model {
    /// For the first frame's DC band, and for its lowest others.
    pub const FIRST_DC: Self = Self([0.04, 0.3, 0.5, 0.7, 0.03, 0.04, 0.3, 0.0, 0.0, 0.0, 0.0]);
    pub const FIRST_AC: Self = Self([0.03, 0.13, 0.25, 0.4, 0.04, 0.03, 0.13, 0.08, 0.1, 0.07, 0.06]);

    pub fn scale(&self, clues: &Clues) -> f32 {
        self.0.iter().zip(clues).fold(LEAST_SCALE, |sum, (weight, clue)| sum + weight * clue)
    }

    /// Raises the likelihood of the `seen` bins, each relative to its guess, by expectation and maximisation.
    pub fn fit(&mut self, seen: &[(Clues, [f32; 2])]) {
        for _ in 0..FITTING_ROUNDS {
            // The ones keep a weight as it is if its clue is never there.
            let (mut found, mut expected) = ([1.0; CLUES], [1.0; CLUES]);
            for (clues, bin) in seen {
                let scale = self.scale(clues);
                let error = moments(*bin, scale).1.min(20.0 * scale);
                for ((found, expected), clue) in found.iter_mut().zip(&mut expected).zip(clues) {
                    *found += clue * (error / (scale * scale));
                    *expected += clue * (1.0 / scale);
                }
            }
            for ((weight, found), expected) in self.0.iter_mut().zip(found).zip(expected) {
                // Bins say little, which makes the plain step timid; its square gets there in half the rounds.
                let step = (found / expected).clamp(0.5, 2.0);
                *weight = (*weight * step * step).clamp(0.001, 8.0);
            }
        }
    }
}

/// The mean and the mean magnitude of a Laplacian error that is known to lie between `low` and `high`.
pub fn moments([low, high]: [f32; 2], scale: f32) -> (f32, f32) {
    // The mass of the first `width` of one side, and its first moment.
    let side = |width: f32| {
        let width = (width / scale).clamp(0.01, 30.0);
        let rest = libm::expf(-width);
        (1.0 - rest, scale * (1.0 - (1.0 + width) * rest))
    };
    if low >= 0.0 || high <= 0.0 {
        let (mass, moment) = side(high - low);
        let distance = low.abs().min(high.abs()) + moment / mass;
        return (if low >= 0.0 { distance } else { -distance }, distance);
    }
    let (below, above) = (side(-low), side(high));
    ((above.1 - below.1) / (below.0 + above.0), (above.1 + below.1) / (below.0 + above.0))
}

/// What the receiver knows of a frame's errors, block by block.
pub struct Evidence {
    grids: [Size; 3],
    pub guess: Vec<[f32; BANDS]>,
    /// How much the predictions behind the guess disagree.
    spread: Vec<[f32; BANDS]>,
    /// Its mean in the block and around it, and how busy the block is.
    unrest: [Vec<f32>; 2],
    texture: Vec<f32>,
    /// What decoding has added to the guess.
    pub corrections: Vec<[f32; BANDS]>,
    /// Their mean magnitude in the block and around it.
    surprise: [Vec<f32>; 2],
}

impl Evidence {
    pub fn new(grids: [Size; 3], guess: Vec<[f32; BANDS]>, spread: Vec<[f32; BANDS]>) -> Self {
        let busy = |block: &[f32; BANDS]| block[1..].iter().map(|value| value.abs().min(1.0)).sum::<f32>() / 15.0;
        let (texture, corrections) = (guess.iter().map(busy).collect(), vec![[0.0; BANDS]; guess.len()]);
        let (unrest, surprise) = (means(grids, &spread, BANDS), means(grids, &corrections, 1));
        Self { grids, guess, spread, unrest, texture, corrections, surprise }
    }

    /// The blocks before this are luma.
    pub fn luma_blocks(&self) -> usize {
        self.grids[0].area()
    }

    /// Takes note that `bands` bands have their corrections.
    pub fn update(&mut self, bands: usize) {
        self.surprise = means(self.grids, &self.corrections, bands);
    }

    pub fn clues(&self, block: usize, band: usize) -> Clues {
        let (around, corrections) = (self.unrest[1][block], &self.corrections[block]);
        let size = if band == 0 { self.texture[block] } else { self.guess[block][band].abs() };
        let lower = |exists: bool, by: usize| if exists { corrections[band - by].abs() } else { 0.0 };
        [
            1.0,
            self.spread[block][band].abs(),
            self.unrest[0][block],
            around,
            size.min(1.0),
            self.texture[block],
            (size * around).sqrt() * around.min(1.0).sqrt(),
            self.surprise[0][block],
            self.surprise[1][block],
            (lower(band >= 4, 4) + lower(!band.is_multiple_of(4), 1)) / 2.0,
            size.min(4.0) * self.surprise[1][block],
        ]
    }
}

/// The summed magnitudes of each block over `count`, and the mean of that over the 3x3 blocks around it.
fn means(grids: [Size; 3], blocks: &[[f32; BANDS]], count: usize) -> [Vec<f32>; 2] {
    let own =
        Vec::from_iter(blocks.iter().map(|block| block.iter().map(|value| value.abs()).sum::<f32>() / count as f32));
    let mut around = Vec::with_capacity(own.len());
    for Size { width, height } in grids {
        let plane = &own[around.len()..];
        let near = |at: usize, side: usize| [at.saturating_sub(1), at, (at + 1).min(side - 1)];
        for y in 0..height {
            let column = |x: usize| near(y, height).iter().map(|y| plane[y * width + x]).sum::<f32>();
            around.extend((0..width).map(|x| near(x, width).map(column).iter().sum::<f32>() / 9.0));
        }
    }
    [own, around]
}

/// The distribution of one coefficient.
#[derive(Clone, Copy)]
pub struct Belief {
    pub guess: f32,
    pub scale: f32,
}

impl Belief {
    /// The probability of an error above `distance`. e^-x is taken as (1 + x/8)^-8, which is what a Laplacian becomes
    /// when its scale is itself a little uncertain: a surprise then costs the turbo decoder far less.
    fn above(self, distance: f32) -> f64 {
        let root = f64::from(7.0 * self.scale) / f64::from(7.0 * self.scale + distance.abs());
        let fourth = (root * root) * (root * root);
        if distance < 0.0 { 1.0 - 0.5 * fourth * fourth } else { 0.5 * fourth * fourth }
    }

    fn beyond(self, edge: f32) -> f64 {
        self.above(edge - self.guess) + self.above(edge + self.guess)
    }

    /// The log-likelihood ratio of `bit` of an index whose higher magnitude bits are those of `known`, or of its sign.
    pub fn given_higher(self, edges: &[f32], known: u16, bit: u8) -> i16 {
        let known = usize::from(known);
        if bit == SIGN {
            let side = |guess: f32| self.above(edges[known] - guess) - self.above(edges[known + 1] - guess);
            return if known == 0 { -CERTAIN } else { ratio(side(-self.guess), side(self.guess)) };
        }
        let [low, middle, high] = [0, 1, 2].map(|half| self.beyond(edges[known + (half << bit)]));
        ratio(middle - high, low - middle)
    }

    /// The same for a magnitude whose lower bits are those of `known`, from the eight nearest that have them.
    pub fn given_lower(self, edges: &[f32], known: u16, bit: u8) -> i16 {
        let count = (edges.len() - 1) >> bit;
        let first = (self.guess.abs() as usize >> bit).saturating_sub(3).min(count.saturating_sub(8));
        let mut masses = [0.0; 2];
        for upper in first..count.min(first + 8) {
            let magnitude = upper << bit | usize::from(known);
            masses[upper % 2] += self.beyond(edges[magnitude]) - self.beyond(edges[magnitude + 1]);
        }
        ratio(masses[1], masses[0])
    }
}

fn ratio(one: f64, zero: f64) -> i16 {
    let odds = (one.max(1e-18) / zero.max(1e-18)) as f32;
    ((f32::from(NAT) * libm::logf(odds)) as i16).clamp(-CERTAIN, CERTAIN)
}

/// The entropy in bits of a bit with each magnitude of log-likelihood ratio.
pub fn entropies() -> Vec<f32> {
    let entropy = |ratio: i16| {
        let p = 1.0 / (1.0 + libm::exp(f64::from(ratio) / f64::from(NAT)));
        (-p * libm::log2(p) - (1.0 - p) * libm::log2(1.0 - p)) as f32
    };
    (0..=CERTAIN).map(entropy).collect()
}
