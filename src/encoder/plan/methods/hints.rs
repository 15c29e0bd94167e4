//! `hints`: takes a macroblock's motion from the input, without a search, where it is coded about as finely again.

use crate::encoder::plan::context::Context;
use crate::encoder::plan::draft::{PlanDraft, Planner};
use crate::encoder::plan::job::disable_search;
use crate::encoder::plan::modes::Modes;

pub struct TrustedHints<'a> {
    context: Context<'a>,
    /// The distance by which the hints name each reference.
    distances: Vec<Option<i8>>,
    max_qp_rise: f32,
}

impl<'a> TrustedHints<'a> {
    /// Returns `None` if the picture has no hints, or the preset always searches.
    pub fn new(context: Context<'a>) -> Option<Self> {
        context.picture.source.hints.as_ref()?;
        Some(Self {
            context,
            distances: context.picture.hint_distances(),
            max_qp_rise: context.effort.trusted_hint_qp_rise?,
        })
    }
}

impl Planner for TrustedHints<'_> {
    fn narrow(&self, draft: &mut PlanDraft) {
        let Context { picture, macroblocks, .. } = self.context;
        let row = picture.source.hints.as_ref().and_then(|hints| hints.row(draft.place.1, macroblocks));
        let Some(hint) = row.map(|row| &row[draft.place.0]) else { return };
        let predictions = || (0..4).flat_map(|block| hint.predictions(block));
        let is_fine = draft.qp.get() - f32::from(hint.qp.get()) < self.max_qp_rise;
        if !(is_fine
            && hint.is_inter()
            && predictions().all(|(_, distance, _)| self.distances.contains(&Some(distance))))
        {
            return;
        }
        draft.modes = draft.modes | Modes::HINT_ONLY;
        // The jobs' vectors decide how many rows of each reference the picture waits for, so each takes the lowest hint.
        for job in &mut draft.jobs {
            let own =
                predictions().filter(|&(_, distance, _)| self.distances[usize::from(job.reference)] == Some(distance));
            let lowest = own.map(|(_, _, mv)| mv).max_by_key(|mv| mv.y);
            disable_search(job, lowest.unwrap_or(job.centre));
        }
    }
}
