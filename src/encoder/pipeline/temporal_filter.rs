//! Motion-compensated temporal filter: blends a reference picture with the pictures that predict from it.
//!
//! A reference's noise costs bits twice: once to code, and again in every picture that must undo it. The mean of the
//! pictures is the best reference for them all, and the filtered picture loses little as long as it changes by less
//! than quantisation would change it anyway.

use std::sync::Arc;

use crate::encoder::config::TuneParameters;
use crate::encoder::frame::{MAX_QP, step_size};
use crate::encoder::lookahead::{AnalysedFrame, AnalysedReference, Analysis};
use crate::kernels::{BlendTask, Kernels, Match, Neighbour, Strength};
use crate::picture::{Mv, Size};

/// The largest distance, in frames, of a dependent picture that is blended in. Only pictures of the same view are used,
/// since other views differ too much to help.
const MAX_DISTANCE: u64 = 8;
/// The fewest dependents with which a picture is filtered. In a full hierarchy that is every fourth picture.
const MIN_DEPENDENTS: usize = 3;
/// The QP reduction by MB-tree from which a block is filtered.
const MIN_MBTREE_GAIN: f32 = 1.0;
/// The QP reduction by MB-tree from which a block is filtered at full strength.
const FULL_MBTREE_GAIN: f32 = 7.0;
/// The weight of a perfect match at full strength, where the block itself has weight 64.
const MAX_WEIGHT: f32 = 48.0;
/// The fraction by which the weights are lowered where the tune keeps grain.
const GRAIN_RELIEF: f32 = 0.6;
/// The SAD at which a match has half weight, in quantiser steps at a QP halfway between the block's and its
/// dependents'.
const TOLERANCE: f32 = 12.0;
/// The lowest base QP at which video that has been compressed before is filtered. Its B-frames were predicted from the
/// anchors as they are, and finer coding would have to undo the filter in each.
const MIN_QP_WITH_CADENCE: f32 = 33.5;

/// The blend tasks for `window`, each with its picture's index among all pictures of the window. QP offsets must be
/// set.
pub fn plan(
    window: &[AnalysedFrame],
    next: &[AnalysedFrame],
    tune: &TuneParameters,
    base_qp: f32,
) -> Vec<(usize, BlendTask)> {
    let all = Vec::from_iter(window.iter().chain(next).flat_map(|frame| &frame.pictures));
    let task = |(index, picture): (usize, &Analysis)| {
        let distance = |dependent: &Analysis| dependent.id.frame.abs_diff(picture.id.frame);
        let near = all[index..]
            .iter()
            .filter(|dependent| dependent.id.view == picture.id.view && distance(dependent) <= MAX_DISTANCE);
        let mut dependents = Vec::from_iter(near.filter_map(|&dependent| {
            Some((dependent, dependent.references.iter().find(|reference| reference.id == picture.id)?))
        }));
        dependents.sort_by_key(|(dependent, _)| distance(dependent));
        dependents.truncate(BlendTask::MAX_NEIGHBOURS);
        let size = picture.source.pyramid.macroblocks();
        let neighbour = |&(dependent, reference): &(&Analysis, &AnalysedReference)| Neighbour {
            picture: Arc::clone(&dependent.source.pyramid),
            seeds: reversed(&reference.matches, size),
        };
        let task = || BlendTask {
            current: Arc::clone(&picture.source.pyramid),
            neighbours: dependents.iter().map(neighbour).collect(),
            strengths: (0..size.area()).map(|index| strength(picture, index, tune, base_qp)).collect(),
        };
        let is_worthwhile = !picture.has_cadence || base_qp >= MIN_QP_WITH_CADENCE;
        (dependents.len() >= MIN_DEPENDENTS && is_worthwhile).then(|| (index, task()))
    };
    window.iter().flat_map(|frame| &frame.pictures).enumerate().filter_map(task).collect()
}

/// Runs the `tasks`, and replaces the source luma of the filtered pictures of `window`.
pub fn apply(kernels: &dyn Kernels, tasks: Vec<(usize, BlendTask)>, window: &mut [AnalysedFrame]) {
    let _span = tracing::trace_span!("temporal filter").entered();
    if tasks.is_empty() {
        return;
    }
    let (indices, tasks): (Vec<_>, _) = tasks.into_iter().unzip();
    let mut pictures = Vec::from_iter(window.iter_mut().flat_map(|frame| &mut frame.pictures));
    for (index, luma) in indices.into_iter().zip(kernels.blend(tasks).wait()) {
        pictures[index].source = Arc::new(pictures[index].source.filtered(kernels.pyramid(luma)));
    }
}

/// Approximately inverts a vector field: from a dependent's `matches` into a picture, gives the vector of each of that
/// picture's macroblocks into the dependent.
fn reversed(matches: &[Match], size: Size) -> Vec<Mv> {
    let back = |index: usize| {
        // A macroblock is 64 quarter samples wide.
        let from = |at: usize, by: i16, end: usize| at.saturating_add_signed((32 - isize::from(by)) >> 6).min(end - 1);
        let guess = matches[index].mv;
        let x = from(index % size.width, guess.x, size.width);
        let y = from(index / size.width, guess.y, size.height);
        Mv::ZERO - matches[y * size.width + x].mv
    };
    (0..size.area()).map(back).collect()
}

fn strength(picture: &Analysis, index: usize, tune: &TuneParameters, base_qp: f32) -> Strength {
    let offset = picture.qp_offsets[index];
    // How much MB-tree has lowered the block's QP.
    let mbtree_gain = picture.source.qp_offset(index) - offset;
    let step = step_size((base_qp + offset + mbtree_gain / 2.0).min(MAX_QP));
    let share = ((mbtree_gain - MIN_MBTREE_GAIN) / (FULL_MBTREE_GAIN - MIN_MBTREE_GAIN)).clamp(0.0, 1.0);
    let share = share * (1.0 - GRAIN_RELIEF * tune.grain_share(base_qp));
    Strength {
        tolerance: ((TOLERANCE * step) as u16).clamp(1, Strength::MAX_TOLERANCE),
        weight: ((MAX_WEIGHT * share) as u8).min(Strength::UNITY),
        limit: ((step + 0.5) as u8).min(Strength::MAX_LIMIT),
    }
}
