//! Trial coding of a sample of macroblocks at full resolution, to choose mini-GOPs in video that has been compressed
//! before.
//!
//! What an earlier encoder added to each frame is fine detail, which the half-resolution costs cannot tell from
//! interpolation error. Quarter-sample prediction and a transform can.

use crate::cpu::Cpu;
use crate::encoder::frame::{FineQp, Source, TABLES, log2};
use crate::h264::inter::{InterBlock, Interpolated};
use crate::h264::transform::forward_8x8;
use crate::kernels::Match;
use crate::picture::{Mv, Window, WindowMut};

/// The approximate number of macroblocks that are coded in a picture.
const SAMPLED_MACROBLOCKS: usize = 96;
/// How far below the base QP the trial quantises: about as far as MB-tree takes the anchors of steady footage.
const QP_OFFSET: f32 = 11.0;
/// The RD cost, in bits, of a coefficient at the edge of the dead zone. Smaller ones cost only their squared error.
const DEAD_ZONE_BITS: f32 = 2.0;
/// The bits of a coefficient that is just large enough to be coded.
const LEVEL_BITS: f32 = 3.0;
/// The step of each iteration of the diamond search, in quarter samples.
const STEPS: [i16; 3] = [2, 1, 1];

/// The luma of one macroblock.
type Luma = [u8; 256];

/// Estimates RD costs at one QP.
pub struct TrialCoder {
    cpu: Cpu,
    /// The reciprocal of each 8x8 coefficient's dead zone, in storage order.
    scales: [f32; 64],
}

impl TrialCoder {
    /// Prepares for a stream whose base QP is about `base_qp`.
    pub fn new(cpu: Cpu, base_qp: f32) -> Self {
        let steps = &TABLES.steps_8x8[FineQp::new(base_qp - QP_OFFSET).rounded().index()];
        Self { cpu, scales: steps.thresholds.map(|threshold| 1.0 / f32::from(threshold.max(1))) }
    }

    /// The RD cost, in bits, of the sampled macroblocks of `picture`. Each of its one or two `references` comes with the
    /// look-ahead's matches.
    pub fn cost(&self, picture: &Source, references: &[(&Source, &[Match])]) -> f32 {
        let size = picture.pyramid.macroblocks();
        let planes = references.iter().map(|(source, _)| Interpolated::new(source.planes(), None, [None; 3]));
        let planes = Vec::from_iter(planes);
        let macroblock_cost = |index: usize| {
            let position = (16 * (index % size.width) as isize, 16 * (index / size.width) as isize);
            let mut source = [0; 256];
            WindowMut::new(&mut source, 16).copy_from::<16>(picture.planes()[0].at(position.0, position.1), 16);
            let predict = |list: usize| self.refine(&source, &planes[list], position, references[list].1[index].mv);
            let mut best = predict(0);
            if references.len() > 1 {
                let second = predict(1);
                let both = std::array::from_fn(|at| (u16::from(best[at]) + u16::from(second[at])).div_ceil(2) as u8);
                best = [best, second, both].into_iter().min_by_key(|luma| sad(&source, luma)).unwrap_or(best);
            }
            self.residual_cost(&source, &best)
        };
        // An odd step keeps the samples from lining up in columns.
        (0..size.area()).step_by((size.area() / SAMPLED_MACROBLOCKS) | 1).map(macroblock_cost).sum()
    }

    /// The best prediction of the macroblock at `position` that a short search from `start` finds.
    fn refine(&self, source: &Luma, reference: &Interpolated<'_>, position: (isize, isize), start: Mv) -> Luma {
        let predict = |mv: Mv| {
            let [mut luma, mut unused] = [[0; 256]; 2];
            let [out, scratch] = [&mut luma, &mut unused].map(|samples| WindowMut::new(samples, 16));
            let block = InterBlock { position, width: 16, height: 16 };
            block.predict_luma(self.cpu, [Some((reference, mv)), None], out, scratch);
            luma
        };
        let mut best = (sad(source, &predict(start)), start);
        for step in STEPS {
            let centre = best.1;
            for mv in [(-step, 0), (step, 0), (0, -step), (0, step)].map(|(x, y)| centre + Mv::new(x, y)) {
                best = std::cmp::min_by_key(best, (sad(source, &predict(mv)), mv), |(cost, _)| *cost);
            }
        }
        predict(best.1)
    }

    fn residual_cost(&self, source: &Luma, prediction: &Luma) -> f32 {
        let (mut cost, mut coefficients) = (0.0, [0; 64]);
        for (x, y) in [(0, 0), (8, 0), (0, 8), (8, 8)] {
            let [source, prediction] = [source, prediction].map(|luma| Window::new(luma, 16).at(x, y));
            forward_8x8(self.cpu, source, prediction, &mut coefficients);
            for (&coefficient, scale) in coefficients.iter().zip(self.scales) {
                let size = f32::from(coefficient).abs() * scale;
                cost += if size > 1.0 { LEVEL_BITS + 2.0 * log2(size) } else { DEAD_ZONE_BITS * size * size };
            }
        }
        cost
    }
}

fn sad(a: &Luma, b: &Luma) -> u32 {
    a.iter().zip(b).map(|(&a, &b)| u32::from(a.abs_diff(b))).sum()
}
