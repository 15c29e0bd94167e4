//! The inputs of a picture's coder.

use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::cpu::Cpu;
use crate::encoder::config::Effort;
use crate::encoder::frame::{ModeClass, Reconstruction, ReferenceView, Source, max_reference_y};
use crate::encoder::plan::{ConditionalPruning, MAX_REFERENCES, MacroblockPlan, Modes, Plan, neighbourhood_3x3};
use crate::encoder::rate::{FrameBudget, eye_balance_qp_offset};
use crate::encoder::structure::{PictureHeader, PictureId, Sequence};

/// The parameters that all pictures of a stream are coded and reported with.
pub struct StreamContext {
    /// The stream's constant parameters.
    pub sequence: Arc<Sequence>,
    /// The analysis parameters.
    pub effort: Effort,
    /// The analysis parameters for macroblocks that may use early exits.
    pub early_exit_effort: Effort,
    /// The SIMD instruction set to use.
    pub cpu: Cpu,
    /// Whether reports carry reconstructions.
    pub reconstruct: bool,
    /// Whether reports carry the mode of each macroblock.
    pub block_maps: bool,
}

/// A picture for which everything but mode decision is done.
pub struct PictureJob {
    /// The picture's frame and view.
    pub id: PictureId,
    /// The source picture.
    pub source: Arc<Source>,
    /// The picture's preamble, NAL unit header and slice header.
    pub header: PictureHeader,
    /// The picture's plan, with the results of the motion search.
    pub plan: Plan,
    /// The picture's references, in the order in which the plan indexes them.
    pub references: Vec<(PictureId, Arc<Reconstruction>)>,
    /// Rate control's decisions for the picture.
    pub budget: FrameBudget,
    /// The reconstruction that coding writes.
    pub output: Arc<Reconstruction>,
    /// Whether any picture predicts from this one.
    pub is_predicted_from: bool,
    /// Whether the picture follows the frame types with which the input was compressed before.
    pub has_cadence: bool,
}

impl Drop for PictureJob {
    fn drop(&mut self) {
        self.output.close_decisions();
    }
}

impl PictureJob {
    /// Whether `reference` is a picture of another view, or is synthesised from other views.
    pub fn is_inter_view(&self, reference: usize) -> bool {
        self.references[reference].0.frame == self.id.frame
    }

    /// Each reference, with the number of its macroblock rows that row `y` needs.
    pub(super) fn needs(&self, y: usize) -> impl Iterator<Item = (&Reconstruction, usize)> {
        self.references.iter().zip(self.plan.needs[y]).map(|((_, picture), rows)| (&**picture, usize::from(rows)))
    }

    /// Whether enough rows of every reference are coded for row `y` to start.
    pub fn has_references_for(&self, y: usize) -> bool {
        self.needs(y).all(|(picture, rows)| picture.has_rows(rows))
    }

    /// The references with the vector limits of macroblock row `y`.
    pub(super) fn reference_views<'a>(
        &'a self,
        sequence: &Sequence,
        y: usize,
    ) -> ArrayVec<ReferenceView<'a>, MAX_REFERENCES> {
        let view = |(reference, (picture, rows)): (usize, (&'a Reconstruction, usize))| {
            let index_in =
                |list: &Vec<usize>| list.iter().position(|&entry| entry == reference).map_or(-1, |at| at as i8);
            let ref_idx = self.plan.lists.each_ref().map(index_in);
            let planes = picture.samples().interpolated(self.plan.weights[reference], self.plan.bands.is_empty());
            let lowest = max_reference_y(rows, sequence.macroblocks.height);
            let mut view = ReferenceView::new(planes, y, lowest, sequence.vector_limit, ref_idx);
            view.disparities = self.plan.disparities[reference].as_deref();
            view.hint_distance = self.plan.hint_distances[reference];
            view
        };
        self.needs(y).enumerate().map(view).collect()
    }

    /// The co-located picture of spatial direct prediction. In MVC an inter-view reference is not a short-term
    /// reference, and so never sets `colZeroFlag` (H.8.4).
    pub(super) fn colocated(&self, sequence: &Sequence) -> Option<&Reconstruction> {
        let reference = *self.plan.lists[1].first()?;
        (sequence.structure.alternate_frames || !self.is_inter_view(reference)).then_some(&self.references[reference].1)
    }

    /// The QP offset of row `y` that keeps this view's quality near its inter-view reference's; 0 without `even-eyes`.
    pub(super) fn eye_balance_qp_offset(&self, effort: &Effort, y: usize) -> f32 {
        let first = self.plan.neighbour.filter(|_| effort.balances_eyes).map(|reference| &self.references[reference].1);
        first.map_or(0.0, |first| eye_balance_qp_offset(first.error(y), self.output.error(y), y, self.plan.exposure))
    }

    /// Whether the first inter-view reference skipped the part of the scene that macroblock `index` shows.
    pub(super) fn is_counterpart_skipped(&self, index: usize) -> Option<bool> {
        Some(
            self.references[self.plan.neighbour?].1.mode_class(self.plan.macroblocks[index].counterpart as usize)
                <= ModeClass::Skip,
        )
    }

    /// The modes that macroblock `index` tries, pruned by how the macroblocks around its counterpart were coded. A
    /// picture without inter-view references uses its first reference for that.
    #[inline]
    pub(super) fn modes(&self, sequence: &Sequence, index: usize) -> Modes {
        let MacroblockPlan { modes, pruning, counterpart, .. } = self.plan.macroblocks[index];
        if pruning == ConditionalPruning::default() {
            return modes;
        }
        let guide = &self.references[self.plan.neighbour.unwrap_or(0)].1;
        let width = sequence.macroblocks.width;
        let around =
            neighbourhood_3x3(sequence.macroblocks, (counterpart as usize % width, counterpart as usize / width));
        // A reference is only guaranteed to be coded as far as the row below.
        let coded = around.into_iter().filter(|&other| other < (index / width + 2) * width);
        modes.without(pruning.for_class(coded.map(|other| guide.mode_class(other)).fold(ModeClass::Skip, Ord::max)))
    }
}
