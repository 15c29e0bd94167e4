//! `selective`: searches an inter-view reference only where it can save bits (after Khattak, 2014).
//!
//! One anchor of each look-ahead window is a probe, which is compared with every view that it may predict from. Views
//! that overlap neither at this probe nor at the previous one are not estimated in the rest of the window, nor in the
//! next window. Of the other views, each picture keeps only those that save enough.

use super::analysis::{AnalysedFrame, AnalysedReference, Analysis};
use super::overlap::{overlap, saving, total};

/// The overlap below which two views count as unrelated. Cameras around a room overlap by less than 0.005, and a wide
/// stereo pair by more than 0.15.
pub const MIN_OVERLAP: f32 = 0.02;
/// The mean intra cost of a macroblock below which a picture is black or blank, and says nothing about overlap.
pub const MIN_INTRA_COST: u64 = 32;
/// The fraction of a picture's cost that a view must save to pay for its place in the reference lists.
const MIN_SAVING: f32 = 0.012;
/// A saved fraction of cost that is too large to come from chance, however scattered the matches are.
const SIGNIFICANT_SAVING: f32 = 0.03;

/// The results of the probes. Each field lists, for each view, some of its inter-view references.
#[derive(Default)]
pub struct OverlapHistory {
    /// The references that were unrelated at their last probe. One unusual picture, such as a flash, proves nothing.
    suspects: Vec<Vec<usize>>,
    /// The references that were unrelated twice running, and are skipped until the next window has ended.
    suspended: Vec<Vec<usize>>,
}

impl OverlapHistory {
    /// Starts the history of a coded video sequence from its `idr` frame.
    pub fn new(idr: &AnalysedFrame) -> Self {
        Self { suspects: idr.pictures.iter().map(unrelated_views).collect(), suspended: Vec::new() }
    }

    /// Records the next `probe`. Views that were suspended in it stay suspect, and are checked again at the next probe.
    pub fn add(&mut self, probe: &AnalysedFrame) {
        self.suspended.resize(probe.pictures.len(), Vec::new());
        for ((picture, suspects), suspended) in probe.pictures.iter().zip(&mut self.suspects).zip(&mut self.suspended) {
            let unrelated = unrelated_views(picture);
            let was_suspended = std::mem::replace(
                suspended,
                unrelated.iter().copied().filter(|view| suspects.contains(view)).collect(),
            );
            *suspects = [unrelated, was_suspended].concat();
        }
    }

    /// Removes the suspended inter-view references from every picture of `frames`.
    pub fn remove_suspended(&self, frames: &mut [AnalysedFrame]) {
        for analysed in frames {
            analysed
                .pictures
                .iter_mut()
                .zip(&self.suspended)
                .for_each(|(picture, views)| picture.remove_inter_view_references(views));
        }
    }
}

/// The references of `picture` that may be dropped. A picture with depth keeps all, because depth finds matches beyond
/// the look-ahead's search range.
fn removable_references(picture: &Analysis) -> impl Iterator<Item = &AnalysedReference> {
    picture.inter_view_references().filter(|_| picture.source.depth.is_none())
}

/// The reference views that do not overlap `probe`.
pub fn unrelated_views(probe: &Analysis) -> Vec<usize> {
    let (intra, width) = (&probe.intra_costs, probe.source.pyramid.macroblocks().width);
    let has_detail = total(intra) >= MIN_INTRA_COST * intra.len() as u64;
    let is_unrelated = |AnalysedReference { matches, .. }: &&AnalysedReference| {
        overlap(matches, intra, width) < MIN_OVERLAP && saving(probe, matches) < SIGNIFICANT_SAVING
    };
    removable_references(probe).filter(|_| has_detail).filter(is_unrelated).map(|reference| reference.id.view).collect()
}

/// The reference views from which `picture` saves too little.
pub fn useless_views(picture: &Analysis) -> Vec<usize> {
    removable_references(picture)
        .filter(|reference| saving(picture, &reference.matches) < MIN_SAVING)
        .map(|reference| reference.id.view)
        .collect()
}
