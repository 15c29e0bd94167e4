//! Keeps one picture below a number of bits, by raising the QP of the rows still to come.

use super::load::Load;
use crate::encoder::frame::FineQp;
use crate::h264::level::MAX_MACROBLOCK_BITS;

/// By about how many octaves a size falls when the QP rises by one.
pub const OCTAVES_A_QP: f32 = 1.1 / 6.0;
/// The part of the cap that a picture is steered to once it threatens to exceed that.
pub const AIM: f64 = 0.85;
/// The part of a picture that the model's word counts for beside real bits. It keeps the first rows from being overrated.
const MODEL_TRUST: f64 = 0.1;
/// The most by which the rest of a picture is asked to shrink. It is a rise of 44 QP, and bounds an overdrawn picture's.
const MAX_EXCESS: f64 = 256.0;
/// The next macroblock is feared to take this many times the mean so far, plus this part of the cap, since at the start
/// of a picture there is no mean.
const MEANS_A_WORST_MACROBLOCK: f64 = 4.0;
const CAP_SHARE_OF_WORST_MACROBLOCK: f64 = 1.0 / 16.0;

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
    /// Whether it has raised any QP.
    pub has_acted: bool,
}

impl Guard {
    /// `None` if the picture cannot exceed `cap` however it is coded.
    pub(super) fn new(load: &Load, expected: f64, cap: f64) -> Option<Self> {
        let (width, floor, cap) = (load.width, load.floor, cap - load.overhead);
        // Twice the longest macroblocks leave room for skip runs and emulation prevention.
        if cap > 2.0 * f64::from(MAX_MACROBLOCK_BITS) * (width * load.rows.len()) as f64 {
            return None;
        }
        let scale = expected / load.rows.iter().map(|&row| f64::from(row)).sum::<f64>();
        let mut remaining = vec![0.0; load.rows.len() + 1];
        (0..load.rows.len()).rev().for_each(|y| remaining[y] = remaining[y + 1] + scale * f64::from(load.rows[y]));
        Some(Self { remaining, width, cap, floor, rise: 0.0, expected: 0.0, has_acted: false })
    }

    /// The QP for macroblock `index`, planned to have `qp`, when the slices so far have `spent` bits.
    pub fn qp(&mut self, index: usize, qp: FineQp, spent: usize) -> FineQp {
        let (spent, y) = (spent as f64, index / self.width);
        if index.is_multiple_of(self.width) {
            let trust = MODEL_TRUST * self.remaining[0];
            let needed = self.remaining[y] * (spent + trust) / (self.expected + trust);
            let excess = (needed / (AIM * self.cap - spent).max(needed / MAX_EXCESS)).max(1.0);
            self.rise = libm::log2(excess) as f32 / OCTAVES_A_QP;
            self.expected += (self.remaining[y] - self.remaining[y + 1]) / excess;
        }
        // The last resort leaves room for one more macroblock as planned, and the cheapest coding for all the rest.
        let worst_macroblock = (MEANS_A_WORST_MACROBLOCK * spent / (index + 1) as f64
            + self.cap * CAP_SHARE_OF_WORST_MACROBLOCK)
            .min(MAX_MACROBLOCK_BITS.into());
        let is_last_resort = worst_macroblock > self.room(index, spent);
        self.has_acted |= is_last_resort || self.rise > 0.0;
        if is_last_resort { FineQp::HIGHEST } else { FineQp::new(qp.get() + self.rise) }
    }

    /// Whether macroblock `index` must be decided anew at the highest QP, having come to at most so many `bits`.
    #[inline]
    pub fn refuses(&mut self, index: usize, bits: f32, spent: usize) -> bool {
        let refuses = f64::from(bits).min(MAX_MACROBLOCK_BITS.into()) > self.room(index, spent as f64);
        self.has_acted |= refuses;
        refuses
    }

    /// The bits to spare if all macroblocks from `index` on have the cheapest coding.
    #[inline]
    fn room(&self, index: usize, spent: f64) -> f64 {
        self.cap - spent - self.floor * ((self.remaining.len() - 1) * self.width - index) as f64
    }
}
