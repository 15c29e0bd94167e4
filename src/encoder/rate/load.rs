//! How hard a picture is, by the look-ahead's costs.
//!
//! A macroblock's bits follow from its cost in quantiser steps. Its modes and its levels each take none below a knee, and
//! a fixed number for each doubling far above it. The constants were fitted to seven clips at two rates each.

use std::sync::LazyLock;

use super::curve::Curve;
use crate::encoder::frame::log2;
use crate::encoder::lookahead::Analysis;
use crate::encoder::structure::{Sequence, Unit, header_bits};

/// The bits of the cheapest macroblock: Intra 16x16 without levels under each entropy coder, and a skip.
const LEAST_INTRA_CABAC_BITS: f64 = 2.0;
const LEAST_INTRA_CAVLC_BITS: f64 = 12.0;
const LEAST_SKIP_BITS: f64 = 0.5;
/// Macroblocks are counted by the base QP at which their cost is one step.
const BINS: usize = 128;

/// The bits of an intra and of an inter macroblock, by its bin plus [`BINS`] minus the base QP.
static BITS: LazyLock<[[f32; 2 * BINS]; 2]> = LazyLock::new(|| {
    let rise = |steps: f32, knee: f32, power: f32| libm::log2f(1.0 + libm::powf(steps / knee, power));
    let steps: [f32; 2 * BINS] = std::array::from_fn(|index| libm::exp2f((index as f32 - BINS as f32) / 6.0));
    [
        steps.map(|steps| 0.02 + 0.26 * rise(steps, 1.0, 2.0) + 77.0 * rise(steps, 30.0, 1.9)),
        steps.map(|steps| 0.02 + 1.57 * rise(steps, 1.0, 2.0) + 88.0 * rise(steps, 37.0, 3.3)),
    ]
});

/// Where a picture stands in the hierarchy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tier(usize);

impl Tier {
    /// IDR pictures, key pictures, and four levels of B pictures.
    pub const COUNT: usize = 6;
    pub const IDR: Self = Self(0);

    fn of(unit: &Unit) -> Self {
        if unit.idr { Self::IDR } else { Self((1 + usize::from(unit.level)).min(Self::COUNT - 1)) }
    }

    pub fn index(self) -> usize {
        self.0
    }
}

/// One picture.
pub struct Load {
    pub tier: Tier,
    /// Whether it predicts from other views.
    pub across: bool,
    /// The number of cuts before it.
    pub scene: usize,
    /// The bits of its macroblocks on average footage.
    pub curve: Curve,
    /// The same for each row of them, at the base QP that it was made for.
    pub rows: Vec<f32>,
    /// The bits of its headers at the most.
    pub overhead: f64,
    /// The bits that a macroblock takes at the least.
    pub floor: f64,
    /// Macroblocks in a row.
    pub width: usize,
}

impl Load {
    /// That of `picture`, whose QP offsets are known.
    pub fn new(sequence: &Sequence, unit: &Unit, picture: &Analysis, scene: usize, base_qp: f32) -> Self {
        let (size, intra) = (sequence.macroblocks, picture.links.is_empty());
        let bits = |qp: usize| &BITS[usize::from(!intra)][BINS - qp.min(BINS)..][..BINS];
        let (mut counts, mut rows, at_base) = ([0u32; BINS], vec![0.0; size.height], bits(base_qp as usize));
        for (y, row) in rows.iter_mut().enumerate() {
            for index in y * size.width..(y + 1) * size.width {
                let inter = picture.best_link(index).map_or(u32::MAX, |(_, cost)| cost);
                let cost =
                    inter.min(*picture.pair_costs.get(index).unwrap_or(&u32::MAX)).min(picture.intra_costs[index]);
                // The step is 1 at QP 4.
                let bin = (6.0 * log2(cost as f32 + 0.01) + 4.5 - picture.qp_offsets[index]) as usize;
                counts[bin.min(BINS - 1)] += 1;
                *row += at_base[bin.min(BINS - 1)];
            }
        }
        let total = |qp: usize| counts.iter().zip(bits(qp)).map(|(&count, bits)| count as f32 * bits).sum::<f32>();
        Self {
            tier: Tier::of(unit),
            across: !sequence.structure.views[picture.id.view].references.is_empty(),
            scene,
            curve: Curve::from_fn(|qp| total(qp).into()),
            rows,
            overhead: header_bits(sequence, unit, picture.id.view) as f64,
            floor: match (intra, sequence.sets.of_view(0).1.cabac) {
                (true, true) => LEAST_INTRA_CABAC_BITS,
                (true, false) => LEAST_INTRA_CAVLC_BITS,
                (false, _) => LEAST_SKIP_BITS,
            },
            width: size.width,
        }
    }

    pub fn macroblocks(&self) -> f64 {
        (self.width * self.rows.len()) as f64
    }

    /// The fewest bits that the picture can be sure to fit in.
    pub fn least_bits(&self) -> f64 {
        self.overhead + self.floor * self.macroblocks()
    }
}
