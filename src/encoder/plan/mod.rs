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

use arrayvec::ArrayVec;
pub use bands::Band;
pub use block::MAX_REFERENCES;
pub use context::{Cameras, Context};
pub use modes::Modes;
pub use roughness::judge_roughness;

use crate::encoder::config::Method;
use crate::encoder::frame::{Decisions, FineQp, MAX_QP, inverse_brightness, rows_needed, step_size};
use crate::encoder::lookahead::{Analysis, Link, Side};
use crate::encoder::structure::PictureId;
use crate::h264::inter::Weights;
use crate::kernels::{Brightness, Match, Partitions, Reach, SearchJob, SearchResult, SearchTask, Target};
use crate::picture::{Mv, Size};
use block::BlockPlan;
use by_estimate::{ByEstimate, Verdict};

/// How many quarter samples further down than the search's lowest match a row's vectors may point.
const VECTOR_SLACK: i16 = 32;

/// The kernel's price of a bit, in quantiser steps. It is low, since the true predictor is not known yet.
const KERNEL_LAMBDA: f32 = 0.2;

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
    /// The links to try, one bit each.
    pub links: u16,
    /// Whether the look-ahead expects intra prediction to win.
    pub is_novel: bool,
    /// The macroblock of [`Plan::neighbour`] that shows the same part of the scene.
    pub counterpart: u32,
    /// Where its entries in [`Plan::found`] end; they start where the previous macroblock's end.
    end: u32,
}

/// All that is settled about a picture before its macroblocks are decided.
pub struct Plan {
    /// The reference lists, as indices into the picture's links.
    pub lists: [Vec<usize>; 2],
    /// By link.
    pub weights: Vec<Weights>,
    /// The link to the first view that the picture predicts from.
    pub neighbour: Option<usize>,
    /// By macroblock.
    pub directions: Vec<Direction>,
    /// The target of each job, and whether it shares its entry in `found` with the job before.
    jobs: Vec<(u8, bool)>,
    /// By link: which of the search tasks has its jobs.
    tasks: Vec<usize>,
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
    /// The search comes as two tasks, through time and across views, so that they are counted apart.
    pub const TASKS: usize = 2;

    /// Plans a picture, and gives the search that completes the plan.
    pub fn new(context: Context<'_>) -> (Self, [SearchTask; Self::TASKS]) {
        let guide = methods::DepthGuide::new(context);
        let Context { structure, effort, macroblocks: size, picture, base_qp, .. } = context;
        let by_estimate = (!effort.exhaustive).then(|| ByEstimate::new(effort, picture));
        let planners = methods::planners(context, guide.as_ref());
        // Only now, since making a planner may mean waiting for another picture, which is no work.
        let started = Instant::now();
        let weigh = |link: &Link| match link.side != Side::Synthesised && effort.uses(Method::Weights) {
            true => weights::estimate(picture, link, size),
            false => [None; 3],
        };
        let mut plan = Self {
            lists: lists::order(structure, picture),
            weights: picture.links.iter().map(weigh).collect(),
            neighbour: context.links(Side::Across).next().map(|(index, _)| index),
            directions: Vec::with_capacity(size.area()),
            jobs: Vec::new(),
            tasks: picture.links.iter().map(|link| usize::from(link.side == Side::Across)).collect(),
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

        let searches = effort.searches || !planners.is_empty();
        let targets = |task: usize| plan.tasks.iter().filter(|&&own| searches && own == task).count();
        let mut jobs = [0, 1].map(|task| Vec::with_capacity(size.area() * targets(task)));
        let everything = if effort.sub_8x8 { Modes::ALL } else { Modes::ALL.without(Modes::SUB_8X8) };
        let mut block =
            BlockPlan { index: 0, qp: FineQp::default(), jobs: ArrayVec::new(), modes: everything, compared: 0 };
        // Beyond 51 only λ rises, which is worth it only where rate control asks for it.
        let (mut entries, ceiling) = (0, base_qp.max(MAX_QP));
        let places = (0..size.height).flat_map(|y| (0..size.width).map(move |x| (x, y)));
        for (index, (place, offset)) in places.zip(&picture.qp_offsets).enumerate() {
            (block.index, block.qp, block.modes) = (index, FineQp::new((base_qp + offset).min(ceiling)), everything);
            let counterpart =
                plan.neighbour.map_or(index, |link| context.displaced_from(place, picture.links[link].field[index].mv));
            let verdict = by_estimate.as_ref().map_or(Verdict::ANYTHING, |judge| judge.verdict(index, block.qp));
            block.modes = block.modes.without(verdict.hopeless);
            let mut links = verdict.links & ((1 << picture.links.len()) - 1);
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
                planners.iter().for_each(|planner| planner.narrow(&mut block));
                links = block.jobs.iter().fold(0, |links, job| links | 1 << job.target);
            }
            let (wanted, mut previous, mut searched) = (block.modes.partitions(), None, 0u16);
            for &job in block.jobs.iter().filter(|job| !(job.partitions & wanted).is_empty()) {
                let shared = previous.replace(job.target) == Some(job.target);
                plan.jobs.push((job.target as u8, shared));
                jobs[plan.tasks[usize::from(job.target)]]
                    .push(SearchJob { partitions: job.partitions & wanted, ..job });
                searched |= u16::from(job.reach != Reach::default()) << job.target;
                entries += u32::from(!shared);
            }
            plan.searched_blocks += u64::from(if searches { searched } else { links }.count_ones());
            // A reference is sure to be coded only as far as the row below.
            let counterpart = if counterpart < (place.1 + 2) * size.width { counterpart } else { index } as u32;
            plan.directions.push(Direction {
                qp: block.qp,
                modes: block.modes,
                links,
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
        let tasks = jobs.map(|jobs| SearchTask {
            current: Arc::clone(&picture.source.pyramid),
            targets: picture.links.iter().zip(&plan.weights).map(target).collect(),
            jobs,
            pattern: effort.pattern,
            lambda,
            sub_sample: effort.kernel_sub_sample,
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
        self.compared_across = results[1].compared;
        self.compared += results[0].compared + results[1].compared;
        self.work += results[0].cpu_time + results[1].cpu_time;
        let mut winners = [0, 1].map(|task| results[task].winners.iter());
        self.found.reserve_exact(self.directions.last().map_or(0, |last| last.end as usize));
        for (target, shared) in std::mem::take(&mut self.jobs) {
            let matches = *winners[self.tasks[usize::from(target)]].next().expect("every job has its winners");
            match self.found.last_mut().filter(|_| shared) {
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

    /// What is known of `picture` before its macroblocks are decided.
    pub fn decisions(&self, picture: &Analysis) -> Decisions {
        let unsearched = |field: &[Match]| field.iter().map(|found| Match { mv: found.mv, ..Match::NONE }).collect();
        let mut fields: Vec<(PictureId, Vec<Match>)> =
            picture.links.iter().map(|link| (link.id, unsearched(&link.field))).collect();
        for index in 0..self.directions.len() {
            for found in self.found(index..index + 1).iter().filter(|found| found.matches[0] != Match::NONE) {
                fields[usize::from(found.target)].1[index] = found.matches[0];
            }
        }
        Decisions {
            outcomes: Vec::with_capacity(self.directions.len()),
            fields,
            synthesis_costs: picture.synthesis_costs.clone(),
            picture: None,
        }
    }

    /// The mean of the macroblocks' QPs.
    pub fn mean_qp(&self) -> f32 {
        (self.directions.iter().map(|direction| f64::from(direction.qp.get())).sum::<f64>()
            / self.directions.len() as f64) as f32
    }
}
