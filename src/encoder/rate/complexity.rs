//! Picture complexity: predicts a picture's bits at every QP from the look-ahead's costs.
//!
//! A macroblock's bits follow from its cost in quantiser steps. Its modes and its coefficients each take none below a
//! knee, and a fixed number for each doubling far above it. The constants were fitted to seven clips at two rates each.

use std::sync::LazyLock;

use super::curve::RateCurve;
use crate::encoder::frame::log2;
use crate::encoder::lookahead::Analysis;
use crate::encoder::structure::{GopFrame, Sequence, header_bits};

/// The bits of an Intra 16x16 macroblock without coefficients, with CABAC.
const MIN_INTRA_CABAC_BITS: f64 = 2.0;
/// The bits of an Intra 16x16 macroblock without coefficients, with CAVLC.
const MIN_INTRA_CAVLC_BITS: f64 = 12.0;
/// The bits of a skipped macroblock.
const MIN_SKIP_BITS: f64 = 0.5;
/// The number of bins in the cost histogram. A macroblock's bin is the base QP at which its cost is one quantiser step.
const BINS: usize = 128;

/// The bits of an intra and of an inter macroblock, indexed by its bin plus [`BINS`] minus the base QP.
static BITS: LazyLock<[[f32; 2 * BINS]; 2]> = LazyLock::new(|| {
    let rise = |steps: f32, knee: f32, power: f32| libm::log2f(1.0 + libm::powf(steps / knee, power));
    let steps: [f32; 2 * BINS] = std::array::from_fn(|index| libm::exp2f((index as f32 - BINS as f32) / 6.0));
    [
        steps.map(|steps| 0.02 + 0.26 * rise(steps, 1.0, 2.0) + 77.0 * rise(steps, 30.0, 1.9)),
        steps.map(|steps| 0.02 + 1.57 * rise(steps, 1.0, 2.0) + 88.0 * rise(steps, 37.0, 3.3)),
    ]
});

/// The histogram bin of a macroblock with this look-ahead `cost` and `qp_offset`.
fn bin(cost: u32, qp_offset: f32) -> usize {
    // The step is 1 at QP 4.
    ((6.0 * log2(cost as f32 + 0.01) + 4.5 - qp_offset) as usize).min(BINS - 1)
}

/// The bits of an `intra` or inter macroblock in each bin, at the base `qp`.
fn bits_by_bin(intra: bool, qp: usize) -> &'static [f32] {
    &BITS[usize::from(!intra)][BINS - qp.min(BINS)..][..BINS]
}

/// The size of a picture with these `counts` of macroblocks in each bin.
fn curve_of(counts: &[u32; BINS], intra: bool) -> RateCurve {
    let total =
        |qp: usize| counts.iter().zip(bits_by_bin(intra, qp)).map(|(&count, bits)| count as f32 * bits).sum::<f32>();
    RateCurve::from_fn(|qp| total(qp).into())
}

/// A frame's type and level in the hierarchy, for statistics that are kept for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameClass(usize);

impl FrameClass {
    /// The number of classes: IDR frames, anchors, and four levels of B-frames.
    pub const COUNT: usize = 6;
    pub const IDR: Self = Self(0);

    fn of(gop_frame: &GopFrame) -> Self {
        if gop_frame.idr { Self::IDR } else { Self((1 + usize::from(gop_frame.level)).min(Self::COUNT - 1)) }
    }

    /// Whether the frame is an IDR frame or ends a mini-GOP.
    pub fn is_anchor(self) -> bool {
        self.0 <= 1
    }

    pub fn index(self) -> usize {
        self.0
    }
}

/// The complexity of one picture.
pub struct Complexity {
    pub class: FrameClass,
    /// Whether the picture's view predicts from other views.
    pub is_dependent_view: bool,
    /// The number of scenecuts before the picture.
    pub scene: usize,
    /// The bits that the picture's macroblocks would take on average footage.
    pub curve: RateCurve,
    /// The bits that they would take with intra prediction alone. It is zero unless rate control has size feedback.
    pub intra_curve: RateCurve,
    /// The expected bits of each macroblock row, at the base QP that was current when this was computed.
    pub rows: Vec<f32>,
    /// An upper bound on the bits of the picture's headers.
    pub overhead: f64,
    /// The part of `overhead` that the caller's SEI messages take, which is exact.
    pub sei_bits: f64,
    /// The time from the previous frame in display order, in nominal periods.
    pub interval: f64,
    /// The time from the CPB removal of the picture's access unit to the next, as a multiple of the nominal time.
    pub removal_interval: f64,
    /// The fewest bits that a macroblock takes.
    pub min_macroblock_bits: f64,
    /// The picture's width, in macroblocks.
    pub width: usize,
}

impl Complexity {
    /// Computes the complexity of `picture`, whose QP offsets must be set, at the nominal frame rate.
    pub fn new(sequence: &Sequence, gop_frame: &GopFrame, picture: &Analysis, scene: usize, base_qp: f32) -> Self {
        let (size, intra) = (sequence.macroblocks, picture.references.is_empty());
        let mut counts = [0u32; BINS];
        let mut rows = vec![0.0; size.height];
        let at_base = bits_by_bin(intra, base_qp as usize);
        for (y, row) in rows.iter_mut().enumerate() {
            for index in y * size.width..(y + 1) * size.width {
                let inter = picture.best_reference(index).map_or(u32::MAX, |(_, cost)| cost);
                let cost =
                    inter.min(*picture.pair_costs.get(index).unwrap_or(&u32::MAX)).min(picture.intra_costs[index]);
                let bin = bin(cost, picture.qp_offsets[index]);
                counts[bin] += 1;
                *row += at_base[bin];
            }
        }
        let sei_bits = 8.0 * picture.source.sei.len() as f64;
        Self {
            class: FrameClass::of(gop_frame),
            is_dependent_view: !sequence.structure.views[picture.id.view].references.is_empty(),
            scene,
            curve: curve_of(&counts, intra),
            intra_curve: RateCurve::ZERO,
            rows,
            overhead: header_bits(sequence, gop_frame, picture.id.view) as f64 + sei_bits,
            sei_bits,
            interval: 1.0,
            removal_interval: 1.0,
            min_macroblock_bits: match (intra, sequence.sets.of_view(0).1.cabac) {
                (true, true) => MIN_INTRA_CABAC_BITS,
                (true, false) => MIN_INTRA_CAVLC_BITS,
                (false, _) => MIN_SKIP_BITS,
            },
            width: size.width,
        }
    }

    /// The bits that `picture`, whose QP offsets must be set, would take as an I picture.
    pub fn intra_curve(picture: &Analysis) -> RateCurve {
        let mut counts = [0; BINS];
        picture.intra_costs.iter().zip(&picture.qp_offsets).for_each(|(&cost, &offset)| counts[bin(cost, offset)] += 1);
        curve_of(&counts, true)
    }

    pub fn macroblocks(&self) -> f64 {
        (self.width * self.rows.len()) as f64
    }

    /// The smallest size, in bits, that the picture is sure to fit in.
    pub fn min_bits(&self) -> f64 {
        self.overhead + self.min_macroblock_bits * self.macroblocks()
    }
}
