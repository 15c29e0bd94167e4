//! Keeps one picture below a number of bits, by raising the QP of the rows still to come.

use super::model::{Load, OCTAVES_A_QP};
use crate::encoder::decide::FineQp;

/// The part of the cap that a picture is steered to once it threatens to exceed that.
pub const AIM: f64 = 0.85;

/// Watches the bits of a picture in the making.
#[derive(Clone)]
pub struct Guard {
    /// The expected bits of all rows from each one on.
    remaining: Vec<f64>,
    width: usize,
    /// The cap, less what the headers may take.
    cap: f64,
    floor: f64,
    /// The present rise in QP.
    rise: f32,
    /// What the rows so far were expected to take, given the rise that they had.
    expected: f64,
}

impl Guard {
    pub(super) fn new(load: &Load, expected: f64, cap: f64) -> Self {
        let scale = expected / load.rows.iter().map(|&row| f64::from(row)).sum::<f64>();
        let mut remaining = vec![0.0; load.rows.len() + 1];
        (0..load.rows.len()).rev().for_each(|y| remaining[y] = remaining[y + 1] + scale * f64::from(load.rows[y]));
        Self { remaining, width: load.width, cap: cap - load.overhead, floor: load.floor, rise: 0.0, expected: 0.0 }
    }

    /// The QP for macroblock `index`, planned to have `qp`, when the slices so far have `spent` bits.
    pub fn qp(&mut self, index: usize, qp: FineQp, spent: usize) -> FineQp {
        let (spent, y) = (spent as f64, index / self.width);
        if index.is_multiple_of(self.width) {
            // A tenth of the picture's worth of trust in the model keeps the first rows from being overrated.
            let trust = 0.1 * self.remaining[0];
            let needed = self.remaining[y] * (spent + trust) / (self.expected + trust);
            let excess = (needed / (AIM * self.cap - spent).max(needed / 256.0)).max(1.0);
            self.rise = libm::log2(excess) as f32 / OCTAVES_A_QP;
            self.expected += (self.remaining[y] - self.remaining[y + 1]) / excess;
        }
        // The last resort leaves room for one more macroblock as planned, and the cheapest coding for all the rest.
        let left = (self.remaining.len() - 1) * self.width - index;
        let worst_macroblock = (4.0 * spent / (index + 1) as f64 + self.cap / 16.0).min(3200.0);
        if spent + worst_macroblock + self.floor * left as f64 > self.cap {
            FineQp::HIGHEST
        } else {
            FineQp::new(qp.get() + self.rise)
        }
    }
}
