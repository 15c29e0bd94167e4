//! Runs the kernels whose results only guide the search: depth averaging and dense disparity.

use std::sync::Arc;

use crate::encoder::config::{Effort, Method};
use crate::encoder::frame::Source;
use crate::encoder::lookahead::{AnalysedFrame, Analysis, ReferenceKind};
use crate::encoder::structure::Sequence;
use crate::kernels::{DisparityTask, Kernels};

/// Computes the depth means and dense disparities that the enabled methods need for the pictures of `frames`.
pub fn gather(sequence: &Sequence, effort: &Effort, kernels: &dyn Kernels, frames: &mut [AnalysedFrame]) {
    let has_inter_view_prediction =
        |picture: &&mut Analysis| picture.references.iter().any(|reference| reference.kind == ReferenceKind::InterView);
    let mut pictures: Vec<&mut Analysis> =
        frames.iter_mut().flat_map(|frame| &mut frame.pictures).filter(has_inter_view_prediction).collect();
    if effort.is_guided_by_depth() {
        let maps = pictures.iter().filter_map(|picture| picture.source.depth.clone()).collect();
        let with_depth = pictures.iter_mut().filter(|picture| picture.source.depth.is_some());
        with_depth.zip(kernels.depth_means(maps).wait()).for_each(|(picture, means)| picture.depth_means = Some(means));
    }
    if effort.uses(Method::Dense) {
        let luma = |source: &Source| Arc::new(source.planes()[0].crop(0, 0, sequence.video.size));
        let row = |view: usize| sequence.structure.views[view].place.1;
        // The estimate is horizontal, and so of no use for a view above or below.
        let beside = pictures.iter_mut().flat_map(|Analysis { id, source, references, .. }| {
            let (own, picture) = (row(id.view), luma(source));
            let references = references
                .iter_mut()
                .filter(move |reference| reference.kind == ReferenceKind::InterView && row(reference.id.view) == own);
            references
                .map(move |reference| (DisparityTask::new(Arc::clone(&picture), luma(&reference.source)), reference))
        });
        let (tasks, references): (Vec<_>, Vec<_>) = beside.unzip();
        references
            .into_iter()
            .zip(kernels.disparity(tasks).wait())
            .for_each(|(reference, disparity)| reference.disparity = Some(Arc::new(disparity)));
        for picture in pictures {
            picture.compared += picture
                .references
                .iter()
                .filter_map(|reference| Some(reference.disparity.as_ref()?.compared))
                .sum::<u64>();
        }
    }
}
