//! Predicts a picture's size from the look-ahead's costs: bits = scale · Σ cost / step^γ, with a scale that is
//! learnt for each class of picture.

use crate::encoder::lookahead::Analysis;
use crate::encoder::structure::{Sequence, Unit, header_bits};

/// The base QPs that rate control may choose from.
pub const QP_RANGE: (f32, f32) = (0.0, 80.0);
/// γ / 6: by how many octaves the size falls when the QP rises by one.
pub const OCTAVES_A_QP: f32 = 1.1 / 6.0;
/// The QP at which loads are stated.
const PIVOT: f32 = 30.0;
/// Intra pictures; then key pictures and four levels of B pictures, without and with references across views.
const CLASSES: usize = 2 * (2 + B_LEVELS as usize);
const B_LEVELS: u8 = 4;
/// The top of the table of size factors, which has an entry for each QP offset from here down to −51.
const MAX_OFFSET: f32 = 12.0;
/// The bits of the cheapest macroblock: Intra 16x16 without levels under each entropy coder, and a skip.
const LEAST_INTRA_CABAC_BITS: f64 = 2.0;
const LEAST_INTRA_CAVLC_BITS: f64 = 12.0;
const LEAST_SKIP_BITS: f64 = 0.5;
/// The part of their upper bound that a picture's headers typically take.
const TYPICAL_OVERHEAD: f64 = 0.5;
/// The least that a picture's macroblocks are taken to have cost, so that no scale falls to zero.
const LEAST_PICTURE_BITS: f64 = 8.0;
/// How closely a QP is searched for; well below the eighth that it is rounded to.
const QP_PRECISION: f32 = 0.05;

/// How hard a picture is.
pub struct Load {
    class: usize,
    /// Σ cost / step^γ for each row of macroblocks, at the pivot QP.
    pub rows: Vec<f32>,
    total: f64,
    /// The bits of its headers.
    pub overhead: f64,
    /// The bits that a macroblock takes at the least.
    pub floor: f64,
    /// Macroblocks in a row.
    pub width: usize,
    /// Whether it starts a sequence, and so says little about the pictures to come.
    pub idr: bool,
}

impl Load {
    /// That of `picture`, whose QP offsets are known.
    pub fn new(sequence: &Sequence, unit: &Unit, picture: &Analysis) -> Self {
        /// Stands for modes and vectors, which cost bits even where the residual costs none.
        const SIDE_INFORMATION: f32 = 16.0;
        let size = sequence.macroblocks;
        // By how much a block's size grows, for each whole QP offset from the highest down.
        let factors: [f32; 64] = std::array::from_fn(|index| libm::exp2f((index as f32 - MAX_OFFSET) * OCTAVES_A_QP));
        let block = |index: usize| {
            let inter = picture
                .best_link(index)
                .map_or(u32::MAX, |(_, cost)| cost)
                .min(*picture.pair_costs.get(index).unwrap_or(&u32::MAX));
            (inter.min(picture.intra_costs[index]) as f32 + SIDE_INFORMATION)
                * factors[((MAX_OFFSET + 0.5 - picture.qp_offsets[index]) as usize).min(factors.len() - 1)]
        };
        let rows: Vec<f32> =
            (0..size.height).map(|y| (y * size.width..(y + 1) * size.width).map(block).sum()).collect();
        let across = !sequence.structure.views[picture.id.view].references.is_empty();
        let intra = picture.links.is_empty();
        Self {
            class: usize::from(across) + 2 * if unit.idr { 0 } else { 1 + usize::from(unit.level.min(B_LEVELS)) },
            total: rows.iter().map(|&row| f64::from(row)).sum(),
            rows,
            overhead: header_bits(sequence, unit, picture.id.view) as f64,
            floor: match (intra, sequence.sets.of_view(0).1.cabac) {
                (true, true) => LEAST_INTRA_CABAC_BITS,
                (true, false) => LEAST_INTRA_CAVLC_BITS,
                (false, _) => LEAST_SKIP_BITS,
            },
            width: size.width,
            idr: unit.idr,
        }
    }

    /// The fewest bits that the picture can be sure to fit in.
    pub fn least_bits(&self) -> f64 {
        self.overhead + self.floor * (self.width * self.rows.len()) as f64
    }

    fn at(&self, qp: f32) -> f64 {
        self.total * f64::from(libm::exp2f((PIVOT - qp) * OCTAVES_A_QP))
    }
}

/// What has been learnt.
#[derive(Default)]
pub struct Model {
    /// By class: the fading sums of real bits and of loads.
    seen: [(f64, f64); CLASSES],
    /// The same over all inter classes, the loads weighted by their priors: what a class not yet seen goes by.
    overall: (f64, f64),
}

impl Model {
    /// Bits for a unit of load, as measured on a range of footage.
    const PRIORS: [f64; CLASSES] = [0.115, 0.12, 0.14, 0.12, 0.14, 0.115, 0.125, 0.11, 0.105, 0.1, 0.075, 0.085];
    /// How much of its past a class keeps at each picture.
    const MEMORY: f64 = 0.7;

    /// The size of a picture at the base `qp`.
    pub fn bits(&self, load: &Load, qp: f32) -> f64 {
        let scale = match (self.seen[load.class], self.overall) {
            ((bits, loads), _) if loads > 0.0 => bits / loads,
            (_, (bits, expected)) if expected > 0.0 => Self::PRIORS[load.class] * bits / expected,
            _ => Self::PRIORS[load.class],
        };
        TYPICAL_OVERHEAD * load.overhead + scale * load.at(qp)
    }

    /// The size of each of several.
    pub fn sizes(&self, loads: &[Load], qp: f32) -> Vec<f64> {
        loads.iter().map(|load| self.bits(load, qp)).collect()
    }

    /// Their sum.
    pub fn total(&self, loads: &[Load], qp: f32) -> f64 {
        loads.iter().map(|load| self.bits(load, qp)).sum()
    }

    /// Takes in the real size of a picture.
    pub fn learn(&mut self, load: &Load, qp: f32, bits: f64) {
        let bits = (bits - TYPICAL_OVERHEAD * load.overhead).max(LEAST_PICTURE_BITS);
        let fade = |(old_bits, old_load): (f64, f64), load: f64| {
            (Self::MEMORY * old_bits + bits, Self::MEMORY * old_load + load)
        };
        self.seen[load.class] = fade(self.seen[load.class], load.at(qp));
        if !load.idr {
            self.overall = fade(self.overall, Self::PRIORS[load.class] * load.at(qp));
        }
    }
}

/// The lowest QP from `low` on for which `is_enough` holds, given that it then holds for all higher ones.
pub fn lowest_qp(mut low: f32, is_enough: impl Fn(f32) -> bool) -> f32 {
    let mut high = QP_RANGE.1;
    while high - low > QP_PRECISION {
        let middle = low.midpoint(high);
        *if is_enough(middle) { &mut high } else { &mut low } = middle;
    }
    high
}
