//! Runs the kernels whose results only guide the search: depth averaging and dense disparity.

use std::sync::Arc;

use crate::encoder::config::{Effort, Method};
use crate::encoder::frame::Source;
use crate::encoder::lookahead::{AnalysedUnit, Analysis, Side};
use crate::encoder::structure::Sequence;
use crate::kernels::{DisparityTask, Kernels};

/// Gives the pictures of `units` what the methods that are on will ask of them.
pub fn gather(sequence: &Sequence, effort: &Effort, kernels: &dyn Kernels, units: &mut [AnalysedUnit]) {
    let predicts_across = |picture: &&mut Analysis| picture.links.iter().any(|link| link.side == Side::Across);
    let mut pictures: Vec<&mut Analysis> =
        units.iter_mut().flat_map(|unit| &mut unit.pictures).filter(predicts_across).collect();
    if effort.is_guided_by_depth() {
        let maps = pictures.iter().filter_map(|picture| picture.source.depth.clone()).collect();
        let with_depth = pictures.iter_mut().filter(|picture| picture.source.depth.is_some());
        with_depth.zip(kernels.depth_means(maps).wait()).for_each(|(picture, means)| picture.depth_means = Some(means));
    }
    if effort.uses(Method::Dense) {
        let luma = |source: &Source| Arc::new(source.planes()[0].crop(0, 0, sequence.video.size));
        let row = |view: usize| sequence.structure.views[view].place.1;
        // The estimate is horizontal, and so of no use for a view above or below.
        let beside = pictures.iter_mut().flat_map(|Analysis { id, source, links, .. }| {
            let (own, picture) = (row(id.view), luma(source));
            let links = links.iter_mut().filter(move |link| link.side == Side::Across && row(link.id.view) == own);
            links.map(move |link| (DisparityTask { picture: Arc::clone(&picture), target: luma(&link.source) }, link))
        });
        let (tasks, links): (Vec<_>, Vec<_>) = beside.unzip();
        links
            .into_iter()
            .zip(kernels.disparity(tasks).wait())
            .for_each(|(link, disparity)| link.disparity = Some(Arc::new(disparity)));
        for picture in pictures {
            picture.compared +=
                picture.links.iter().filter_map(|link| Some(link.disparity.as_ref()?.compared)).sum::<u64>();
        }
    }
}
