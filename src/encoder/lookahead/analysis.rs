//! The look-ahead's results: each picture with its references, and each macroblock's cost against them.

use std::sync::Arc;
use std::time::Duration;

use super::loop_predictor::LoopPredictor;
use crate::encoder::frame::Source;
use crate::encoder::structure::{GopFrame, PictureId};
use crate::kernels::{Disparities, Match};
use crate::picture::{Mv, Plane};

/// The kind of a reference picture, relative to the picture that predicts from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReferenceKind {
    /// An earlier picture of the same view.
    Past,
    /// A later picture of the same view.
    Future,
    /// A picture of another view in the same frame.
    InterView,
    /// A picture of this view that is synthesised from other views.
    Synthesised,
}

/// One reference of a picture, with the look-ahead's motion estimation against it.
pub struct AnalysedReference {
    /// The reference picture's frame and view.
    pub id: PictureId,
    /// Whether the reference is past, future, inter-view or synthesised.
    pub kind: ReferenceKind,
    /// The reference's source picture.
    pub source: Arc<Source>,
    /// Each macroblock's best vector into the reference, with its cost at half resolution. Empty until estimated.
    pub matches: Vec<Match>,
    /// The per-sample disparity into the reference, if `dense` is on.
    pub disparity: Option<Arc<Disparities>>,
    /// The predictor of these vectors from another view or frame, if `pdv` or `smcc` is on and its inputs are known.
    pub loop_predictor: Option<LoopPredictor>,
}

impl AnalysedReference {
    /// Each macroblock's vector into this reference, in quarter samples.
    pub fn vectors(&self) -> Vec<Mv> {
        self.matches.iter().map(|found| found.mv).collect()
    }
}

/// The look-ahead's analysis of one picture. Per-macroblock vectors are in raster order.
pub struct Analysis {
    /// The picture's frame and view.
    pub id: PictureId,
    /// The source picture.
    pub source: Arc<Source>,
    /// The picture's references, ordered by kind and then by distance.
    pub references: Vec<AnalysedReference>,
    /// The indices of the two references that are likeliest to be used together for bi-prediction.
    pub pair: Option<[usize; 2]>,
    /// Each macroblock's cost with bi-prediction from `pair`.
    pub pair_costs: Vec<u32>,
    /// Each macroblock's cost with intra prediction.
    pub intra_costs: Vec<u32>,
    /// Each macroblock's QP offset from rate control's base QP, from MB-tree and adaptive quantisation. Empty until
    /// rate control has run.
    pub qp_offsets: Vec<f32>,
    /// Whether the look-ahead window follows the frame types with which the input was compressed before.
    pub has_cadence: bool,
    /// Whether the look-ahead window is so hard to predict that the propose kernel runs in fast mode.
    pub is_fast_mode: bool,
    /// The mean depth of each 8x8 block, if `geometric` or `ivms` is on.
    pub depth_means: Option<Plane>,
    /// The RD cost, in bits, of copying each macroblock from the synthesised view; empty if there is no such view.
    pub synthesis_costs: Vec<f32>,
    /// The number of samples compared in block matching so far.
    pub compared: u64,
    /// The time spent on this picture alone after the look-ahead.
    pub work: Duration,
}

impl Analysis {
    /// The references in other views.
    pub fn inter_view_references(&self) -> impl Iterator<Item = &AnalysedReference> {
        self.references.iter().filter(|reference| reference.kind == ReferenceKind::InterView)
    }

    /// The distance by which the picture's hints name each reference.
    pub fn hint_distances(&self) -> Vec<Option<i8>> {
        let order = |source: &Source| Some(source.hints.as_ref()?.display_order);
        let distance =
            |reference: &AnalysedReference| (order(&self.source)? - order(&reference.source)?).try_into().ok();
        self.references.iter().map(distance).collect()
    }

    /// Removes the references in `views`, and the bi-prediction pair if it includes one of them.
    pub fn remove_inter_view_references(&mut self, views: &[usize]) {
        let pair = self.pair.map(|pair| pair.map(|reference| self.references[reference].id));
        self.references.retain(|reference| !views.contains(&reference.id.view));
        let index_of = |id| self.references.iter().position(|reference| reference.id == id);
        self.pair = pair.and_then(|[first, second]| Some([index_of(first)?, index_of(second)?]));
        if self.pair.is_none() {
            self.pair_costs = Vec::new();
        }
    }

    /// Whether `reference` is temporal, and a nearer reference exists in the same direction.
    #[inline]
    pub fn is_farther_temporal(&self, reference: usize) -> bool {
        let kind = self.references[reference].kind;
        matches!(kind, ReferenceKind::Past | ReferenceKind::Future)
            && reference > 0
            && self.references[reference - 1].kind == kind
    }

    /// The index and the cost of the reference that predicts macroblock `index` best.
    #[inline]
    pub fn best_reference(&self, index: usize) -> Option<(usize, u32)> {
        self.best_reference_among(self.references.len(), index)
    }

    /// Like [`best_reference`](Self::best_reference), among the first `count` references only.
    #[inline]
    pub fn best_reference_among(&self, count: usize, index: usize) -> Option<(usize, u32)> {
        self.references[..count]
            .iter()
            .map(|reference| reference.matches[index].distortion)
            .enumerate()
            .min_by_key(|&(_, cost)| cost)
    }
}

/// An analysed frame, ready for rate control and planning.
pub struct AnalysedFrame {
    /// The frame's place in the prediction structure.
    pub gop_frame: GopFrame,
    /// The analysis of each view, in coding order.
    pub pictures: Vec<Analysis>,
}
