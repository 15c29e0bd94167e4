//! Plans the analysis of a picture: its reference lists, prediction weights, motion search jobs and the modes worth
//! trying.
//!
//! Every macroblock starts with all modes and a search job for each reference. Each [`Planner`](draft::Planner) then
//! prunes what its fast method finds unnecessary.

mod bands;
mod context;
mod cost_pruning;
mod draft;
mod fast_mode;
mod job;
mod lists;
mod methods;
mod modes;
mod searches;
mod weights;

use std::sync::Arc;
use std::time::Duration;

pub use bands::Band;
pub use context::{Cameras, Context};
use cpu_time::ThreadTime;
pub use draft::MAX_REFERENCES;
pub use fast_mode::choose_fast_mode;
pub use methods::{dense_candidates, neighbourhood_3x3};
pub use modes::{ConditionalPruning, Modes};
use searches::SearchBatch;
pub use searches::SearchMatches;

use crate::encoder::config::Method;
use crate::encoder::frame::{FineQp, MAX_QP, rows_needed, step_size};
use crate::encoder::lookahead::{AnalysedReference, ReferenceKind, displaced};
use crate::h264::inter::Weights;
use crate::kernels::{Disparities, SearchResult, SearchTask};
use crate::picture::{Mv, Size};
use cost_pruning::{CostPruner, CostPruning};
use draft::PlanDraft;

/// How far below the search's lowest match a row's vectors may point, in quarter samples. More slack frees refinement,
/// but makes a picture wait longer for its references.
const VECTOR_SLACK: i16 = 32;

/// The search kernel's λ: the cost of one bit, in quantiser steps. It is low, since the true vector predictor is not
/// known yet.
const KERNEL_LAMBDA: f32 = 0.2;

/// The plan for one macroblock, as mode decision receives it.
#[derive(Clone, Copy)]
pub struct MacroblockPlan {
    /// The macroblock's planned QP.
    pub qp: FineQp,
    /// The modes to try.
    pub modes: Modes,
    /// The modes to drop depending on how a reference turns out to be coded.
    pub pruning: ConditionalPruning,
    /// The references to try, one bit each.
    pub reference_mask: u16,
    /// Whether the look-ahead expects intra prediction to win.
    pub expects_intra: bool,
    /// The index of the macroblock in [`Plan::neighbour`] that shows the same part of the scene.
    pub counterpart: u32,
    /// The end of this macroblock's entries in [`Plan::found`]. They start where the previous macroblock's end.
    end: u32,
}

/// Everything that is decided about a picture before mode decision starts.
pub struct Plan {
    /// The reference lists, as indices into the picture's references.
    pub lists: [Vec<usize>; 2],
    /// The explicit prediction weights of each reference.
    pub weights: Vec<Weights>,
    /// The per-sample disparity into each reference, if `dense` has estimated it.
    pub disparities: Vec<Option<Arc<Disparities>>>,
    /// The distance by which the picture's hints name each reference.
    pub hint_distances: Vec<Option<i8>>,
    /// The index of the picture's first inter-view reference.
    pub neighbour: Option<usize>,
    /// The picture's mean luma, as a multiple of that reference's.
    pub exposure: f32,
    /// The plan of each macroblock, in raster order.
    pub macroblocks: Vec<MacroblockPlan>,
    /// The motion search jobs. Empty once the search is done.
    searches: SearchBatch,
    found: Vec<SearchMatches>,
    /// For each reference and macroblock: the vector from which the propose kernel starts. Empty if that kernel is not
    /// used.
    pub seeds: Vec<Vec<Mv>>,
    /// The bands in which the picture is submitted to the propose kernel.
    pub bands: Vec<Band>,
    /// Whether the propose kernel runs in fast mode.
    pub is_fast_mode: bool,
    /// For each macroblock row and reference: the number of that reference's rows that must be coded first. The counts
    /// follow from the search alone, and vectors are kept within them, so the stream does not depend on thread timing.
    pub needs: Vec<[u16; MAX_REFERENCES]>,
    /// The number of pairs of a macroblock and a reference that are searched.
    pub searched_blocks: u64,
    /// The samples compared in block matching so far.
    pub compared: u64,
    /// The samples that the search kernel compared against inter-view references.
    pub compared_inter_view: u64,
    /// The CPU time of planning and searching.
    pub work: Duration,
}

impl Plan {
    /// The number of tasks into which a picture's search is split.
    pub const TASKS: usize = searches::TASKS;

    /// Plans a picture, and returns the search tasks whose results [`complete`](Self::complete) the plan.
    pub fn new(context: Context<'_>) -> (Self, [SearchTask; Self::TASKS]) {
        // Thread CPU time is used because creating a planner may wait for another picture.
        let started = ThreadTime::now();
        let guide = methods::DepthGuide::new(context);
        let Context { structure, effort, macroblocks: size, picture, base_qp, .. } = context;
        let cost_pruner = (!effort.exhaustive).then(|| CostPruner::new(effort, picture));
        let (planners, searches) = methods::planners(context, guide.as_ref());
        let weigh = |reference: &AnalysedReference| match reference.kind != ReferenceKind::Synthesised
            && effort.uses(Method::Weights)
        {
            true => weights::estimate(picture, reference, size),
            false => [None; 3],
        };
        let mut plan = Self {
            lists: lists::order(structure, picture),
            weights: picture.references.iter().map(weigh).collect(),
            disparities: picture.references.iter().map(|reference| reference.disparity.clone()).collect(),
            hint_distances: picture.hint_distances(),
            neighbour: context.references(ReferenceKind::InterView).next().map(|(index, _)| index),
            exposure: context
                .neighbour
                .map_or(1.0, |other| picture.source.means[0].max(1.0) / other.source.means[0].max(1.0)),
            macroblocks: Vec::with_capacity(size.area()),
            searches: if searches { SearchBatch::new(context) } else { SearchBatch::default() },
            found: Vec::new(),
            seeds: picture.references.iter().filter(|_| effort.offload).map(AnalysedReference::vectors).collect(),
            bands: Vec::new(),
            is_fast_mode: picture.is_fast_mode,
            needs: Vec::new(),
            searched_blocks: 0,
            compared: picture.compared,
            compared_inter_view: 0,
            work: picture.work,
        };

        let all_modes = if effort.sub_8x8 { Modes::ALL } else { Modes::ALL.without(Modes::SUB_8X8) };
        let mut draft = PlanDraft::default();
        // Beyond QP 51 only λ rises, which is worthwhile only where rate control asks for it.
        let max_qp = base_qp.max(MAX_QP);
        let places = (0..size.height).flat_map(|y| (0..size.width).map(move |x| (x, y)));
        for (index, (place, offset)) in places.zip(&picture.qp_offsets).enumerate() {
            draft.index = index;
            draft.place = place;
            draft.qp = FineQp::new((base_qp + offset).min(max_qp));
            let counterpart = plan
                .neighbour
                .map_or(index, |reference| displaced(size, place, picture.references[reference].matches[index].mv));
            let pruning = cost_pruner.as_ref().map_or(CostPruning::NONE, |pruner| pruner.prune(index, draft.qp));
            let reference_mask = pruning.reference_mask & ((1 << picture.references.len()) - 1);
            draft.modes = all_modes.without(pruning.excluded);
            draft.pruning = ConditionalPruning::default();
            draft.reference_mask = reference_mask;
            draft.settled = 0;
            draft.jobs.clear();
            if searches {
                for reference_index in
                    (0..picture.references.len()).filter(|reference_index| reference_mask >> reference_index & 1 != 0)
                {
                    let mut job = job::initial(&context, place, counterpart, reference_index);
                    if pruning.skips_search {
                        let centre = job.centre;
                        job::disable_search(&mut job, centre);
                    }
                    draft.jobs.push(job);
                }
            }
            planners.iter().for_each(|planner| planner.narrow(&mut draft));
            let searched = if searches { plan.searches.add(&draft) } else { draft.reference_mask };
            plan.searched_blocks += u64::from(searched.count_ones());
            // A reference is only guaranteed to be coded as far as the row below.
            let counterpart = if counterpart < (place.1 + 2) * size.width { counterpart } else { index } as u32;
            plan.macroblocks.push(MacroblockPlan {
                qp: draft.qp,
                modes: draft.modes,
                pruning: draft.pruning,
                reference_mask: draft.reference_mask,
                expects_intra: pruning.expects_intra,
                counterpart,
                end: plan.searches.entries,
            });
        }
        plan.compared += draft.compared;

        let lambda = (KERNEL_LAMBDA * step_size(plan.mean_qp().min(MAX_QP))).ceil() as u16;
        let tasks = plan.searches.tasks(context, &plan.weights, lambda);
        plan.work += started.elapsed();
        (plan, tasks)
    }

    /// Adds `change` to every macroblock's QP.
    pub fn shift_qp(&mut self, change: f32) {
        self.macroblocks.iter_mut().for_each(|macroblock| macroblock.qp = FineQp::new(macroblock.qp.get() + change));
    }

    /// Completes the plan with the results of its search tasks.
    pub fn complete(&mut self, results: &[SearchResult], size: Size) {
        self.compared += results.iter().map(|result| result.compared).sum::<u64>();
        self.compared_inter_view = searches::compared_inter_view(results);
        self.work += results.iter().map(|result| result.cpu_time).sum::<Duration>();
        self.found = std::mem::take(&mut self.searches).collect(results);
        match self.seeds.is_empty() {
            true => self.needs = (0..size.height).map(|y| self.row_needs(y, size)).collect(),
            false => self.split_into_bands(size),
        }
    }

    /// The rows of each reference that row `y` needs. Vectors are predicted from the row above, so that row's matches
    /// count too.
    fn row_needs(&self, y: usize, size: Size) -> [u16; MAX_REFERENCES] {
        let mut lowest = [0; MAX_REFERENCES];
        for found in self.found(y.saturating_sub(1) * size.width..(y + 1) * size.width) {
            let slot = &mut lowest[usize::from(found.reference)];
            *slot = found.matches.iter().fold(*slot, |lowest, found| found.mv.y.max(lowest));
        }
        lowest.map(|lowest| rows_needed(y, lowest.saturating_add(VECTOR_SLACK), size.height) as u16)
    }

    /// The search results of the macroblocks in `range`.
    #[inline]
    pub fn found(&self, range: std::ops::Range<usize>) -> &[SearchMatches] {
        let end = |count: usize| count.checked_sub(1).map_or(0, |last| self.macroblocks[last].end as usize);
        &self.found[end(range.start)..end(range.end)]
    }

    /// The mean of the macroblocks' QPs.
    pub fn mean_qp(&self) -> f32 {
        (self.macroblocks.iter().map(|macroblock| f64::from(macroblock.qp.get())).sum::<f64>()
            / self.macroblocks.len() as f64) as f32
    }
}
