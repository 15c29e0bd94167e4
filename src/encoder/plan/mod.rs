//! Turns what is known of a picture into search jobs and the modes worth trying.
//!
//! Every macroblock starts with a job for each reference and with all modes. Each [`Planner`] then takes away what
//! its method deems unnecessary, so the macroblock loop knows nothing of methods.

mod bands;
mod block;
mod by_estimate;
mod context;
mod job;
mod lists;
mod methods;
mod modes;
mod roughness;
mod weights;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use bands::Band;
pub use block::MAX_REFERENCES;
pub use context::{Cameras, Context};
pub use methods::dense_candidates;
pub use modes::{Modes, Provisos};
pub use roughness::judge_roughness;

use crate::encoder::config::Method;
use crate::encoder::frame::{FineQp, MAX_QP, inverse_brightness, rows_needed, step_size};
use crate::encoder::lookahead::{Link, Side, displaced};
use crate::h264::inter::Weights;
use crate::kernels::{
    Brightness, Disparities, Match, Partitions, Pattern, Reach, SearchJob, SearchResult, SearchTask, Target,
};
use crate::picture::{Mv, Size};
use block::BlockPlan;
use by_estimate::{ByEstimate, Verdict};

/// How many quarter samples further down than the search's lowest match a row's vectors may point.
const VECTOR_SLACK: i16 = 32;

/// The kernel's price of a bit, in quantiser steps. It is low, since the true predictor is not known yet.
const KERNEL_LAMBDA: f32 = 0.2;

/// The part of a whole-sample match's SAD that is typically left at quarter samples.
const REFINED_SAD: f32 = 0.8;

/// What the search found for one macroblock in one reference.
#[derive(Clone, Copy)]
pub struct Found {
    /// The reference, as an index into the picture's links.
    pub target: u8,
    /// By partition.
    pub matches: [Match; Partitions::COUNT],
}

/// What the macroblock loop is told about one macroblock.
#[derive(Clone, Copy)]
pub struct Direction {
    /// The quality that it is to have.
    pub qp: FineQp,
    /// The modes to try.
    pub modes: Modes,
    /// Those of them that depend on how a reference comes out.
    pub provisos: Provisos,
    /// The links to try, one bit each.
    pub links: u16,
    /// Whether the look-ahead expects intra prediction to win.
    pub is_novel: bool,
    /// The macroblock of [`Plan::neighbour`] that shows the same part of the scene.
    pub counterpart: u32,
    /// Where its entries in [`Plan::found`] end; they start where the previous macroblock's end.
    end: u32,
}

/// Where the winners of a job come from, and where they go.
struct Receipt {
    task: u8,
    target: u8,
    /// Whether they share their entry in [`Plan::found`] with those of the job before.
    is_shared: bool,
}

/// All that is settled about a picture before its macroblocks are decided.
pub struct Plan {
    /// The reference lists, as indices into the picture's links.
    pub lists: [Vec<usize>; 2],
    /// By link.
    pub weights: Vec<Weights>,
    /// By link: each sample's disparity, if a method has asked for that.
    pub disparities: Vec<Option<Arc<Disparities>>>,
    /// The link to the first view that the picture predicts from.
    pub neighbour: Option<usize>,
    /// By macroblock.
    pub directions: Vec<Direction>,
    jobs: Vec<Receipt>,
    /// Whether settled vectors are left at whole samples, although the others are not.
    walks_coarsely: bool,
    found: Vec<Found>,
    /// By link and macroblock: where the kernel that makes proposals starts. Empty if it is not used.
    pub seeds: Vec<Vec<Mv>>,
    /// The pieces that it is asked in.
    pub bands: Vec<Band>,
    /// Whether it must hurry.
    pub is_rough: bool,
    /// For each row and link, the rows of that reference that must be done first. They follow from the search alone,
    /// and vectors are kept within them, so the result does not depend on which thread is ahead.
    pub needs: Vec<[u16; MAX_REFERENCES]>,
    /// Pairs of a macroblock and a reference that are searched.
    pub searched_blocks: u64,
    /// Samples compared so far.
    pub compared: u64,
    /// Those of them that the search compared in other views.
    pub compared_across: u64,
    /// What one thread would take for the planning and the search.
    pub work: Duration,
}

impl Plan {
    /// The search comes as four tasks. Those through time and those across views are counted apart, and each has the
    /// preset's pattern for doubtful vectors and a walk for settled ones.
    pub const TASKS: usize = 4;
    const ACROSS: usize = 1;
    const SETTLED: usize = 2;

    /// Plans a picture, and gives the search that completes the plan.
    pub fn new(context: Context<'_>) -> (Self, [SearchTask; Self::TASKS]) {
        let guide = methods::DepthGuide::new(context);
        let Context { structure, effort, macroblocks: size, picture, base_qp, .. } = context;
        let by_estimate = (!effort.exhaustive).then(|| ByEstimate::new(effort, picture));
        let (planners, searches) = methods::planners(context, guide.as_ref());
        // Only now, since making a planner may mean waiting for another picture, which is no work.
        let started = Instant::now();
        let weigh = |link: &Link| match link.side != Side::Synthesised && effort.uses(Method::Weights) {
            true => weights::estimate(picture, link, size),
            false => [None; 3],
        };
        let mut plan = Self {
            lists: lists::order(structure, picture),
            weights: picture.links.iter().map(weigh).collect(),
            disparities: picture.links.iter().map(|link| link.disparity.clone()).collect(),
            neighbour: context.links(Side::Across).next().map(|(index, _)| index),
            directions: Vec::with_capacity(size.area()),
            jobs: Vec::new(),
            walks_coarsely: effort.kernel_sub_sample && effort.uses(Method::Clcmvc),
            found: Vec::new(),
            seeds: picture.links.iter().filter(|_| effort.offload).map(Link::vectors).collect(),
            bands: Vec::new(),
            is_rough: picture.is_rough,
            needs: Vec::new(),
            searched_blocks: 0,
            compared: picture.compared,
            compared_across: 0,
            work: picture.work,
        };

        let mut jobs = [const { Vec::new() }; Self::TASKS];
        for (task, jobs) in jobs.iter_mut().enumerate().take(Self::SETTLED).filter(|_| searches) {
            let is_own = |link: &&Link| (link.side == Side::Across) == (task == Self::ACROSS);
            jobs.reserve(size.area() * picture.links.iter().filter(is_own).count());
        }
        // Where the preset's pattern is a walk anyway, one task is quicker than two.
        let may_settle = if effort.pattern == Pattern::Seeded { 0 } else { u16::MAX };
        let everything = if effort.sub_8x8 { Modes::ALL } else { Modes::ALL.without(Modes::SUB_8X8) };
        let mut block = BlockPlan::default();
        // Beyond 51 only λ rises, which is worth it only where rate control asks for it.
        let (mut entries, ceiling) = (0, base_qp.max(MAX_QP));
        let places = (0..size.height).flat_map(|y| (0..size.width).map(move |x| (x, y)));
        for (index, (place, offset)) in places.zip(&picture.qp_offsets).enumerate() {
            (block.index, block.place, block.qp) = (index, place, FineQp::new((base_qp + offset).min(ceiling)));
            let counterpart =
                plan.neighbour.map_or(index, |link| displaced(size, place, picture.links[link].field[index].mv));
            let verdict = by_estimate.as_ref().map_or(Verdict::ANYTHING, |judge| judge.verdict(index, block.qp));
            let links = verdict.links & ((1 << picture.links.len()) - 1);
            (block.modes, block.provisos) = (everything.without(verdict.hopeless), Provisos::default());
            (block.links, block.settled) = (links, 0);
            block.jobs.clear();
            if searches {
                for target in (0..picture.links.len()).filter(|target| links >> target & 1 != 0) {
                    let mut job = job::first(&context, place, counterpart, target);
                    if verdict.is_quiet {
                        let centre = job.centre;
                        job::fix(&mut job, centre);
                    }
                    block.jobs.push(job);
                }
            }
            planners.iter().for_each(|planner| planner.narrow(&mut block));
            let (wanted, mut previous, mut searched) = (block.modes.partitions(), None, 0u16);
            for &job in block.jobs.iter().filter(|job| !(job.partitions & wanted).is_empty()) {
                let is_shared = previous.replace(job.target) == Some(job.target);
                let task = Self::ACROSS * usize::from(picture.links[usize::from(job.target)].side == Side::Across)
                    + Self::SETTLED * usize::from((block.settled & may_settle) >> job.target & 1);
                plan.jobs.push(Receipt { task: task as u8, target: job.target as u8, is_shared });
                jobs[task].push(SearchJob { partitions: job.partitions & wanted, ..job });
                searched |= u16::from(job.reach != Reach::default()) << job.target;
                entries += u32::from(!is_shared);
            }
            plan.searched_blocks += u64::from(if searches { searched } else { block.links }.count_ones());
            // A reference is sure to be coded only as far as the row below.
            let counterpart = if counterpart < (place.1 + 2) * size.width { counterpart } else { index } as u32;
            plan.directions.push(Direction {
                qp: block.qp,
                modes: block.modes,
                provisos: block.provisos,
                links: block.links,
                is_novel: verdict.is_novel,
                counterpart,
                end: entries,
            });
        }
        plan.compared += block.compared;

        let target = |(link, weights): (&Link, &Weights)| Target {
            picture: Arc::clone(&link.source.pyramid),
            brightness: weights[0].map_or(Brightness::SAME, inverse_brightness),
        };
        let lambda = (KERNEL_LAMBDA * step_size(plan.mean_qp().min(MAX_QP))).ceil() as u16;
        let tasks = std::array::from_fn(|task| SearchTask {
            current: Arc::clone(&picture.source.pyramid),
            targets: picture.links.iter().zip(&plan.weights).map(target).collect(),
            jobs: std::mem::take(&mut jobs[task]),
            pattern: if task & Self::SETTLED != 0 { Pattern::Seeded } else { effort.pattern },
            lambda,
            sub_sample: effort.kernel_sub_sample && !(plan.walks_coarsely && task & Self::SETTLED != 0),
        });
        plan.work += started.elapsed();
        (plan, tasks)
    }

    /// Moves all QPs by `change`.
    pub fn shift_qp(&mut self, change: f32) {
        self.directions.iter_mut().for_each(|direction| direction.qp = FineQp::new(direction.qp.get() + change));
    }

    /// Takes in the results of the search tasks.
    pub fn complete(&mut self, results: &[SearchResult], size: Size) {
        for (task, result) in results.iter().enumerate() {
            self.compared += result.compared;
            self.compared_across += if task & Self::ACROSS != 0 { result.compared } else { 0 };
            self.work += result.cpu_time;
        }
        let mut winners: [_; Self::TASKS] = std::array::from_fn(|task| results[task].winners.iter());
        self.found.reserve_exact(self.directions.last().map_or(0, |last| last.end as usize));
        for Receipt { task, target, is_shared } in std::mem::take(&mut self.jobs) {
            let mut matches = *winners[usize::from(task)].next().expect("every job has its winners");
            if self.walks_coarsely && usize::from(task) & Self::SETTLED != 0 {
                let searched = matches.iter_mut().filter(|found| **found != Match::NONE);
                searched.for_each(|found| found.distortion = (REFINED_SAD * found.distortion as f32) as u32);
            }
            match self.found.last_mut().filter(|_| is_shared) {
                Some(entry) => entry.matches.iter_mut().zip(matches).for_each(|(kept, new)| {
                    *kept = if new.distortion < kept.distortion { new } else { *kept };
                }),
                None => self.found.push(Found { target, matches }),
            }
        }
        match self.seeds.is_empty() {
            true => self.needs = (0..size.height).map(|y| self.row_needs(y, size)).collect(),
            false => self.divide_into_bands(size),
        }
    }

    /// Vectors are predicted from the row above, so a row may point as far down as that one's matches too.
    fn row_needs(&self, y: usize, size: Size) -> [u16; MAX_REFERENCES] {
        let mut lowest = [0; MAX_REFERENCES];
        for found in self.found(y.saturating_sub(1) * size.width..(y + 1) * size.width) {
            let slot = &mut lowest[usize::from(found.target)];
            *slot = found.matches.iter().fold(*slot, |lowest, found| found.mv.y.max(lowest));
        }
        lowest.map(|lowest| rows_needed(y, lowest.saturating_add(VECTOR_SLACK), size.height) as u16)
    }

    /// What the search found for the macroblocks in `range`.
    #[inline]
    pub fn found(&self, range: std::ops::Range<usize>) -> &[Found] {
        let end = |count: usize| count.checked_sub(1).map_or(0, |last| self.directions[last].end as usize);
        &self.found[end(range.start)..end(range.end)]
    }

    /// The mean of the macroblocks' QPs.
    pub fn mean_qp(&self) -> f32 {
        (self.directions.iter().map(|direction| f64::from(direction.qp.get())).sum::<f64>()
            / self.directions.len() as f64) as f32
    }
}
