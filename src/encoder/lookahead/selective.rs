//! `selective`: a view is searched only where it can pay.
//!
//! One key picture of each window is a probe, and is held against every view that it may predict from. Cameras that
//! show nothing of each other there, nor at the probe before, are not even estimated in the rest of the window and in the
//! next. Of the others, each picture keeps only those that save something.

use super::analysis::{AnalysedUnit, Analysis, Link};
use super::overlap::{overlap, saving, total};

/// Cameras round a room overlap by less than 0.005, and a wide stereo pair by more than 0.15.
const LEAST_OVERLAP: f32 = 0.02;
/// A picture with less intra cost a macroblock is black or blank, and says nothing of what the cameras see.
const LEAST_DETAIL: u64 = 32;
/// The saving below which a view's place in the lists costs more bits than it spares.
const LEAST_SAVING: f32 = 0.012;
/// A saving that chance does not give, however scattered the matches are.
const SURE_SAVING: f32 = 0.03;

/// What the probes have found. Each list has, for each view, some of those that it may predict from.
#[derive(Default)]
pub struct Verdicts {
    /// Those that were unrelated when they were last looked at. One odd picture, such as a flash, proves nothing.
    suspects: Vec<Vec<usize>>,
    /// Those that were so twice running, and are passed over until the next window has ended.
    resting: Vec<Vec<usize>>,
}

impl Verdicts {
    /// Those at the start of a sequence, from its `idr` picture.
    pub fn new(idr: &AnalysedUnit) -> Self {
        Self { suspects: idr.pictures.iter().map(unrelated_views).collect(), resting: Vec::new() }
    }

    /// Takes in the next `probe`. The views that rested in it stay suspect, and are looked at again in the next.
    pub fn add(&mut self, probe: &AnalysedUnit) {
        self.resting.resize(probe.pictures.len(), Vec::new());
        for ((picture, suspects), resting) in probe.pictures.iter().zip(&mut self.suspects).zip(&mut self.resting) {
            let unrelated = unrelated_views(picture);
            let rested =
                std::mem::replace(resting, unrelated.iter().copied().filter(|view| suspects.contains(view)).collect());
            *suspects = [unrelated, rested].concat();
        }
    }

    /// Takes from each view of `units` its links into the views that rest.
    pub fn cut_links(&self, units: &mut [AnalysedUnit]) {
        for analysed in units {
            analysed.pictures.iter_mut().zip(&self.resting).for_each(|(picture, views)| picture.drop_views(views));
        }
    }
}

/// The links of `picture` that may be dropped. Depth finds matches beyond the look-ahead's reach, so with it none may.
fn on_trial(picture: &Analysis) -> impl Iterator<Item = &Link> {
    picture.links_across().filter(|_| picture.source.depth.is_none())
}

/// The views that show nothing of the `probe`.
pub fn unrelated_views(probe: &Analysis) -> Vec<usize> {
    let (intra, width) = (&probe.intra_costs, probe.source.pyramid.macroblocks().width);
    let has_detail = total(intra) >= LEAST_DETAIL * intra.len() as u64;
    let is_unrelated =
        |Link { field, .. }: &&Link| overlap(field, intra, width) < LEAST_OVERLAP && saving(probe, field) < SURE_SAVING;
    on_trial(probe).filter(|_| has_detail).filter(is_unrelated).map(|link| link.id.view).collect()
}

/// The views that `picture` gains too little from.
pub fn useless_views(picture: &Analysis) -> Vec<usize> {
    on_trial(picture).filter(|link| saving(picture, &link.field) < LEAST_SAVING).map(|link| link.id.view).collect()
}
