//! Sorts a picture's motion search jobs into tasks for the search kernel, and collects the results by macroblock.

use std::sync::Arc;

use super::context::Context;
use super::draft::PlanDraft;
use crate::encoder::config::Method;
use crate::encoder::frame::inverse_brightness;
use crate::encoder::lookahead::{AnalysedReference, ReferenceKind};
use crate::h264::inter::Weights;
use crate::kernels::{
    Brightness, Match, Partitions, Pattern, SearchJob, SearchRange, SearchReference, SearchResult, SearchTask,
};

/// The number of search tasks of a picture. Temporal and inter-view jobs are kept apart for the statistics. Each kind
/// has one task with the preset's pattern for uncertain vectors, and one with a local search for settled ones.
pub const TASKS: usize = 4;
/// The bit of a task's number that marks inter-view jobs.
const INTER_VIEW: usize = 1;
/// The bit of a task's number that marks jobs with settled vectors.
const SETTLED: usize = 2;

/// The typical SAD after quarter-sample refinement, as a fraction of the full-sample SAD.
const REFINED_SAD: f32 = 0.8;

/// The search kernel's results for one macroblock in one reference.
#[derive(Clone, Copy)]
pub struct SearchMatches {
    /// The index of the reference among the picture's references.
    pub reference: u8,
    /// The best match of each partition.
    pub matches: [Match; Partitions::COUNT],
}

/// Records which task holds a job, and which reference its results belong to.
struct JobRecord {
    task: u8,
    reference: u8,
    /// Whether the job's results are merged into the [`SearchMatches`] of the previous job.
    is_shared: bool,
}

/// The motion search jobs of one picture.
#[derive(Default)]
pub struct SearchBatch {
    /// The jobs of each task, until the tasks are made.
    jobs: [Vec<SearchJob>; TASKS],
    records: Vec<JobRecord>,
    /// The inter-view references, one bit each.
    inter_view: u16,
    /// The references whose settled jobs go into a task of their own, one bit each.
    may_settle: u16,
    /// Whether settled vectors are left at full samples, although the others are refined.
    settled_at_full_sample: bool,
    /// The number of [`SearchMatches`] that the jobs so far will give.
    pub entries: u32,
}

impl SearchBatch {
    /// Reserves room for one job for each macroblock and reference of the picture.
    pub fn new(context: Context<'_>) -> Self {
        let effort = context.effort;
        let area = context.macroblocks.area();
        let references = context.picture.references.len();
        let inter_view = context
            .references(ReferenceKind::InterView)
            .fold(0u16, |inter_view, (reference, _)| inter_view | 1 << reference);
        let inter_view_count = inter_view.count_ones() as usize;
        Self {
            jobs: [references - inter_view_count, inter_view_count, 0, 0].map(|count| Vec::with_capacity(area * count)),
            inter_view,
            // If the preset's pattern is a local search anyway, one task is faster than two.
            may_settle: if effort.pattern == Pattern::Seeded { 0 } else { u16::MAX },
            settled_at_full_sample: effort.kernel_sub_sample && effort.uses(Method::Clcmvc),
            ..Self::default()
        }
    }

    /// Adds the jobs of `draft`, with the partitions that its modes need. Returns a mask of the references that are
    /// searched with a non-zero range.
    #[inline]
    pub fn add(&mut self, draft: &PlanDraft) -> u16 {
        let (wanted, mut previous, mut searched) = (draft.modes.partitions(), None, 0);
        for &job in draft.jobs.iter().filter(|job| !(job.partitions & wanted).is_empty()) {
            let has = |mask: u16| usize::from(mask >> job.reference & 1);
            let task = INTER_VIEW * has(self.inter_view) + SETTLED * has(draft.settled & self.may_settle);
            let is_shared = previous.replace(job.reference) == Some(job.reference);
            self.records.push(JobRecord { task: task as u8, reference: job.reference as u8, is_shared });
            self.jobs[task].push(SearchJob { partitions: job.partitions & wanted, ..job });
            self.entries += u32::from(!is_shared);
            searched |= u16::from(job.range != SearchRange::default()) << job.reference;
        }
        searched
    }

    /// Turns the jobs into kernel tasks, for references with these `weights` and with `lambda` as the cost of one bit.
    pub fn tasks(&mut self, context: Context<'_>, weights: &[Weights], lambda: u16) -> [SearchTask; TASKS] {
        let Context { effort, picture, .. } = context;
        let is_recompressed = context.picture.has_cadence && context.picture.source.hints.is_none();
        let search_reference = |(reference, weights): (&AnalysedReference, &Weights)| SearchReference {
            picture: Arc::clone(&reference.source.pyramid),
            brightness: weights[0].map_or(Brightness::SAME, inverse_brightness),
        };
        std::array::from_fn(|task| SearchTask {
            current: Arc::clone(&picture.source.pyramid),
            references: picture.references.iter().zip(weights).map(search_reference).collect(),
            jobs: std::mem::take(&mut self.jobs[task]),
            pattern: if task & SETTLED != 0 { Pattern::Seeded } else { effort.pattern },
            lambda,
            sub_sample: (effort.kernel_sub_sample || effort.sub_sample_with_cadence && is_recompressed)
                && !self.is_coarse(task),
        })
    }

    fn is_coarse(&self, task: usize) -> bool {
        self.settled_at_full_sample && task & SETTLED != 0
    }

    /// The best matches from the tasks' `results`, in the order in which the jobs were added.
    pub fn collect(self, results: &[SearchResult]) -> Vec<SearchMatches> {
        let mut winners: [_; TASKS] = std::array::from_fn(|task| results[task].winners.iter());
        let mut found = Vec::<SearchMatches>::with_capacity(self.entries as usize);
        for &JobRecord { task, reference, is_shared } in &self.records {
            let mut matches = *winners[usize::from(task)].next().expect("every job has its winners");
            if self.is_coarse(task.into()) {
                let searched = matches.iter_mut().filter(|found| **found != Match::NONE);
                searched.for_each(|found| found.distortion = (REFINED_SAD * found.distortion as f32) as u32);
            }
            match found.last_mut().filter(|_| is_shared) {
                Some(entry) => entry.matches.iter_mut().zip(matches).for_each(|(kept, new)| {
                    *kept = if new.distortion < kept.distortion { new } else { *kept };
                }),
                None => found.push(SearchMatches { reference, matches }),
            }
        }
        found
    }
}

/// The samples that the tasks with these `results` compared against inter-view references.
pub fn compared_inter_view(results: &[SearchResult]) -> u64 {
    results[INTER_VIEW].compared + results[INTER_VIEW | SETTLED].compared
}
