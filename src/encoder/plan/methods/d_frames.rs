//! `d-frames`: in a camera array every pair of neighbours sees much the same disparities, turned and scaled. A block
//! takes its vector from an earlier view, and is searched only if that fits worse than the block there suggests.

use crate::encoder::config::Weighting;
use crate::encoder::lookahead::{Analysis, Link, Side};
use crate::encoder::plan::block::{BlockPlan, Planner};
use crate::encoder::plan::context::Context;
use crate::encoder::plan::job;
use crate::kernels::{BORDER, Match};
use crate::picture::Mv;

/// Wmax at QP 22, 27, 32 and 37.
const LINEAR_PEAKS: [f32; 4] = [0.9, 1.6, 1.8, 2.3];
const QUADRATIC_PEAKS: [f32; 4] = [0.7, 1.25, 1.5, 1.7];

pub struct DFrames<'a> {
    context: Context<'a>,
    /// The earlier view's vectors, as the look-ahead has them, with their SADs at full size.
    source: Vec<Match>,
    /// Their least and their mean SAD: Cmin and Cmax.
    costs: (f32, f32),
    /// By link across: the complex factor that turns and scales the earlier view's vectors into its own.
    factors: Vec<Option<(f32, f32)>>,
}

impl<'a> DFrames<'a> {
    pub fn new(context: Context<'a>) -> Option<Self> {
        let earlier = &context.instant[context.structure.views.derivation_source(context.picture.id.view)?];
        let (link, width) = (earlier.links_across().next()?, context.macroblocks.width);
        let measure = |(index, &Match { mv, .. }): (usize, &Match)| Match {
            mv,
            distortion: sad(earlier, link, (index % width, index / width), mv).unwrap_or(u32::MAX),
        };
        let source = Vec::from_iter(link.field.iter().enumerate().map(measure));
        let costs = source.iter().filter(|found| found.distortion != u32::MAX).map(|found| found.distortion as f32);
        let (least, sum, count) =
            costs.fold((f32::MAX, 0.0, 0.0), |(least, sum, count), cost| (least.min(cost), sum + cost, count + 1.0));
        let factors = context
            .picture
            .links
            .iter()
            .map(|link| (link.side == Side::Across).then(|| factor(&source, &link.field)))
            .collect();
        (count > 0.0).then(|| Self { context, source, costs: (least, sum / count), factors })
    }

    /// x·f(x) for a source block of `cost`.
    fn threshold(&self, cost: f32, qp: f32) -> f32 {
        let (tuning, (least, mean)) = (self.context.effort.tuning, self.costs);
        let place = ((cost - least) / (mean - least).max(1.0)).min(1.0);
        let (peaks, fall) = match tuning.d_frame_weighting {
            Weighting::Linear => (LINEAR_PEAKS, place),
            Weighting::Quadratic => (QUADRATIC_PEAKS, place * place),
        };
        let steps = ((qp - 22.0) / 5.0).clamp(0.0, 3.0);
        let below = (steps as usize).min(2);
        let peak = peaks[below] + (peaks[below + 1] - peaks[below]) * (steps - below as f32);
        tuning.d_frame_threshold * cost * peak * (1.0 - fall)
    }
}

/// The SAD of the macroblock of `picture` at `place` against `link` at `mv`, interpolated bilinearly.
fn sad(picture: &Analysis, link: &Link, place: (usize, usize), mv: Mv) -> Option<u32> {
    let (x, y) = (16 * place.0 as isize, 16 * place.1 as isize);
    let (current, reference) = (picture.source.planes()[0].at(x, y), link.source.planes()[0]);
    let (left, top, size) = (x + isize::from(mv.x >> 2), y + isize::from(mv.y >> 2), reference.layout.size);
    let within = |place: isize, side: usize| (-(BORDER as isize)..side as isize).contains(&place);
    let block = (within(left, size.width) && within(top, size.height)).then(|| reference.at(left, top))?;
    let (right, down) = (mv.x as u16 & 3, mv.y as u16 & 3);
    let row = |y: usize| {
        let (own, upper, lower) = (current.row(y, 16), block.row(y, 17), block.row(y + 1, 17));
        let across = |row: &[u8], x: usize| (4 - right) * u16::from(row[x]) + right * u16::from(row[x + 1]);
        (0..16)
            .map(|x| (((4 - down) * across(upper, x) + down * across(lower, x) + 8) >> 4).abs_diff(own[x].into()))
            .sum::<u16>()
    };
    Some((0..16).map(|y| u32::from(row(y))).sum())
}

/// The factor that takes most of `from` nearest to `to`: the median of their quotients as complex numbers. Arrays are
/// numbered in every direction and spaced unevenly, so it is measured rather than assumed.
fn factor(from: &[Match], to: &[Match]) -> (f32, f32) {
    let quotient = |(from, to): (&Match, &Match)| {
        let [a, b, c, d] = [to.mv.x, to.mv.y, from.mv.x, from.mv.y].map(f32::from);
        let norm = c * c + d * d;
        (norm > 0.0).then(|| ([(a * c + b * d) / norm, (b * c - a * d) / norm], norm.sqrt()))
    };
    let mut quotients: Vec<([f32; 2], f32)> = from.iter().zip(to).filter_map(quotient).collect();
    // Longer vectors give surer quotients, and so weigh more.
    let half = quotients.iter().map(|(_, weight)| weight).sum::<f32>() / 2.0;
    let mut median = |part: usize| {
        quotients.sort_by(|a, b| a.0[part].total_cmp(&b.0[part]));
        let mut passed = 0.0;
        let middle = quotients.iter().find(|(_, weight)| {
            passed += weight;
            passed >= half
        });
        middle.map_or(0.0, |(quotient, _)| quotient[part])
    };
    (median(0), median(1))
}

impl Planner for DFrames<'_> {
    fn narrow(&self, block: &mut BlockPlan) {
        let Match { mv, distortion } = self.source[block.index];
        // Measuring `distortion` has compared a block too.
        block.compared += 256;
        let (threshold, x, y) = (self.threshold(distortion as f32, block.qp.get()), f32::from(mv.x), f32::from(mv.y));
        for job in block.jobs.iter_mut().filter(|_| threshold > 0.0) {
            let Some((real, imaginary)) = self.factors[usize::from(job.target)] else { continue };
            let derived = Mv::new((x * real - y * imaginary).round() as i16, (x * imaginary + y * real).round() as i16);
            let link = &self.context.picture.links[usize::from(job.target)];
            block.compared += 256;
            if sad(self.context.picture, link, block.place, derived).is_some_and(|sad| (sad as f32) < threshold) {
                job::fix(job, derived);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_turn_and_a_scale_are_found_despite_outliers() {
        let field =
            |vector: fn(i16) -> Mv| (0..40).map(|at| Match { mv: vector(at), distortion: 0 }).collect::<Vec<_>>();
        let turned = field(|at| if at % 5 == 0 { Mv::new(90, 7) } else { Mv::new(0, -2 * (at - 9)) });
        assert_eq!(factor(&field(|at| Mv::new(at - 9, 0)), &turned), (0.0, -2.0));
    }
}
