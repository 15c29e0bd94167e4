//! Detects from a first frame how cameras stand: in a line in another order than their views, or far apart.

use std::borrow::Cow;
use std::sync::Arc;

use super::overlap::{overlap, total};
use super::selective::{MIN_INTRA_COST, MIN_OVERLAP};
use crate::encoder::frame::Source;
use crate::kernels::{Brightness, EstimateTask, Kernels, SearchRange, SearchReference, SearchStart};
use crate::picture::{Picture, Plane, Size};

/// The largest area, in samples, of the thumbnails that are compared. Every pair of views is compared, so views are
/// first halved until they fit.
const THUMBNAIL_AREA: usize = 1 << 18;
/// The disparity search range, in samples of the thumbnails.
const SEARCH_RANGE: SearchRange = SearchRange { x: 128, y: 16 };
/// The most views whose order is detected. More cameras make too many pairs, and are rarely listed by hand.
const MAX_VIEWS: usize = 16;
/// The fewest macroblocks of a thumbnail from which views may be found to be unrelated.
const MIN_MACROBLOCKS: usize = 200;
/// How much the summed overlap of neighbouring views must rise for the detected order to replace the given one.
const MIN_OVERLAP_GAIN: f32 = 0.1;

/// What a first frame shows of how the cameras stand.
#[derive(Default)]
pub struct CameraLayout {
    /// The input positions in an order in which neighbours overlap clearly more than in the given order, if there is one.
    pub order: Option<Vec<usize>>,
    /// Whether all views show detail, and no two overlap, as with cameras around a room.
    pub are_unrelated: bool,
    /// The number of samples compared.
    pub compared: u64,
}

/// Compares every pair of `views`.
pub fn find_camera_layout(views: &[Cow<'_, Picture>], kernels: &dyn Kernels) -> CameraLayout {
    if !(3..=MAX_VIEWS).contains(&views.len()) {
        return CameraLayout::default();
    }
    let pyramid = |view: &Picture| Source::new(&Picture::from_luma(thumbnail(view.luma())), kernels).pyramid;
    let pyramids = Vec::from_iter(views.iter().map(|view| pyramid(view)));
    let task = |view: usize| EstimateTask {
        current: Arc::clone(&pyramids[view]),
        references: pyramids[..view]
            .iter()
            .map(|other| {
                (
                    SearchReference { picture: Arc::clone(other), brightness: Brightness::SAME },
                    SearchStart::Scan(SEARCH_RANGE),
                )
            })
            .collect(),
        pair: None,
        intra: true,
        refinements: 2,
    };
    let estimates = kernels.estimate((1..views.len()).map(task).collect()).wait();
    let width = pyramids[0].macroblocks().width;
    let rows = estimates
        .iter()
        .map(|estimate| Vec::from_iter(estimate.fields.iter().map(|matches| overlap(matches, &estimate.intra, width))));
    let overlaps = Vec::from_iter(rows);
    let overlap_of = |a: usize, b: usize| overlaps[a.max(b) - 1][a.min(b)];
    let sum = |line: &[usize]| line.windows(2).map(|pair| overlap_of(pair[0], pair[1])).sum::<f32>();
    let (line, given) = (join_nearest(views.len(), overlap_of), Vec::from_iter(0..views.len()));
    let has_detail =
        |intra: &[u32]| intra.len() >= MIN_MACROBLOCKS && total(intra) >= MIN_INTRA_COST * intra.len() as u64;
    CameraLayout {
        order: (sum(&line) > sum(&given) + MIN_OVERLAP_GAIN).then_some(line),
        are_unrelated: estimates.iter().all(|estimate| has_detail(&estimate.intra))
            && overlaps.iter().flatten().all(|&own| own < MIN_OVERLAP / 2.0),
        compared: estimates.iter().map(|estimate| estimate.compared).sum(),
    }
}

/// Orders `count` views in a line, by repeatedly joining the two chain ends that overlap most.
fn join_nearest(count: usize, overlap_of: impl Fn(usize, usize) -> f32) -> Vec<usize> {
    let mut pairs = Vec::from_iter((0..count).flat_map(|a| (0..a).map(move |b| (a, b))));
    pairs.sort_by(|&(a, b), &(c, d)| overlap_of(c, d).total_cmp(&overlap_of(a, b)));
    let mut lines = Vec::from_iter((0..count).map(|view| vec![view]));
    for (a, b) in pairs {
        let ending_in = |view: usize| lines.iter().position(|line| [line.first(), line.last()].contains(&Some(&view)));
        let Some((first, second)) = ending_in(a).zip(ending_in(b)).filter(|(first, second)| first != second) else {
            continue;
        };
        let mut rest = std::mem::take(&mut lines[second]);
        if rest[0] != b {
            rest.reverse();
        }
        if lines[first][0] == a {
            lines[first].reverse();
        }
        lines[first].append(&mut rest);
    }
    lines.concat()
}

fn thumbnail(luma: &Plane) -> Plane {
    let Size { width, height } = luma.size();
    let fits = |&step: &usize| luma.size().area() <= THUMBNAIL_AREA * step * step;
    let step = (0..).map(|halvings| 1 << halvings).find(fits).unwrap_or(1).min(width).min(height);
    Plane::from_fn(Size::new(width / step, height / step), |x, y| {
        let samples = (0..step).flat_map(|row| &luma.row(step * y + row)[step * x..][..step]);
        (samples.map(|&sample| usize::from(sample)).sum::<usize>() / (step * step)) as u8
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn views_are_joined_at_the_ends_that_overlap_most() {
        let places = [3.0f32, 0.0, 4.1, 1.3, 2.0, 9.0];
        let line = join_nearest(places.len(), |a, b| -(places[a] - places[b]).abs());
        assert!(line == [1, 3, 4, 0, 2, 5] || line == [5, 2, 0, 4, 3, 1], "{line:?}");
    }
}
