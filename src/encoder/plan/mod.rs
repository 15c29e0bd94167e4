//! Turns what is known of a picture into search jobs and the modes worth trying.
//!
//! Every macroblock starts with a job for each reference and with all modes. Each [`Planner`] then takes away what
//! its method deems unnecessary, so the macroblock loop knows nothing of methods.

mod by_estimate;
mod lists;
mod modes;

use std::sync::Arc;

use arrayvec::ArrayVec;
use by_estimate::ByEstimate;
pub use modes::Modes;

use super::Setup;
use super::decide::{FineQp, step_size};
use super::lookahead::{Analysis, Side};
use super::reference::rows_needed;
use super::settings::Method;
use super::weights::{self, Weights};
use crate::kernels::{Brightness, Match, Partitions, Reach, SearchJob, SearchResult, SearchTask, Target};
use crate::picture::{Mv, Size};

/// The most distinct pictures that one picture predicts from. Stereo High allows no more in a list.
pub const MAX_REFERENCES: usize = 8;

/// How many quarter samples further down than the search's lowest match a row's vectors may point.
const VECTOR_SLACK: i16 = 32;

/// What is to be done for one macroblock.
pub struct BlockPlan {
    /// Its number in raster order.
    pub index: usize,
    /// The quality that it is to have.
    pub qp: FineQp,
    /// The searches. Those of one target stay together, and may share its partitions out among them.
    pub jobs: ArrayVec<SearchJob, { MAX_REFERENCES * Partitions::COUNT }>,
    /// The modes to try.
    pub modes: Modes,
}

/// A way of saving work.
pub trait Planner {
    /// Takes jobs, range, partitions or modes from `block`, or centres its jobs better.
    fn narrow(&self, block: &mut BlockPlan);
}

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
    /// Where its entries in [`Plan::found`] end; they start where the previous macroblock's end.
    end: u32,
}

/// All that is settled about a picture before its macroblocks are decided.
pub struct Plan {
    /// The reference lists, as indices into the picture's links.
    pub lists: [Vec<usize>; 2],
    /// By link.
    pub weights: Vec<Weights>,
    /// By macroblock.
    pub directions: Vec<Direction>,
    /// The target of each job, and whether it shares its entry in `found` with the job before.
    jobs: Vec<(u8, bool)>,
    found: Vec<Found>,
    /// For each row and link, the rows of that reference that must be done first. They follow from the search alone,
    /// and vectors are kept within them, so the result does not depend on which thread is ahead.
    pub needs: Vec<[u16; MAX_REFERENCES]>,
    /// Pairs of a macroblock and a reference that are searched.
    pub searched_blocks: u64,
    /// Samples compared by the kernels.
    pub compared: u64,
}

impl Plan {
    /// Plans `picture`, whose QPs are relative to `base_qp`, and gives the search that completes the plan.
    pub fn new(setup: &Setup, picture: &Analysis, base_qp: f32, neighbour: Option<&Analysis>) -> (Self, SearchTask) {
        let (effort, size) = (&setup.effort, setup.macroblocks);
        let weigh =
            |link| if effort.uses(Method::Weights) { weights::estimate(picture, link, size) } else { [None; 3] };
        let mut plan = Self {
            lists: lists::order(setup, picture),
            weights: picture.links.iter().map(weigh).collect(),
            directions: Vec::with_capacity(size.area()),
            jobs: Vec::new(),
            found: Vec::new(),
            needs: Vec::new(),
            searched_blocks: 0,
            compared: picture.compared,
        };
        let mut planners: Vec<Box<dyn Planner>> = Vec::new();
        if !effort.exhaustive {
            planners.push(Box::new(ByEstimate::new(effort, picture)));
        }

        let mut jobs = Vec::with_capacity(size.area() * picture.links.len());
        let everything = if effort.sub_8x8 { Modes::ALL } else { Modes::ALL.without(Modes::SUB_8X8) };
        let mut block = BlockPlan { index: 0, qp: FineQp::default(), jobs: ArrayVec::new(), modes: everything };
        // Beyond 51 only λ rises, which is worth it only where rate control asks for it.
        let (mut entries, ceiling) = (0, base_qp.max(51.0));
        for (index, qp) in
            picture.qp_offsets.iter().map(|offset| FineQp::new((base_qp + offset).min(ceiling))).enumerate()
        {
            (block.index, block.qp, block.modes) = (index, qp, everything);
            block.jobs.clear();
            block.jobs.extend(
                (0..picture.links.len()).map(|target| first_job(picture, neighbour, size, index, target, effort.range)),
            );
            planners.iter().for_each(|planner| planner.narrow(&mut block));
            for same_target in block.jobs.chunk_by(|a, b| a.target == b.target) {
                plan.jobs.extend(same_target.iter().enumerate().map(|(place, job)| (job.target as u8, place > 0)));
                plan.searched_blocks += u64::from(same_target.iter().any(|job| job.reach != Reach::default()));
                entries += 1;
            }
            jobs.extend_from_slice(&block.jobs);
            plan.directions.push(Direction { qp, modes: block.modes, end: entries });
        }

        let target = |(link, weights): (&super::lookahead::Link, &Weights)| Target {
            picture: Arc::clone(&link.source.pyramid),
            brightness: weights[0].map_or(Brightness::SAME, weights::inverse),
        };
        let task = SearchTask {
            current: Arc::clone(&picture.source.pyramid),
            targets: picture.links.iter().zip(&plan.weights).map(target).collect(),
            jobs,
            pattern: effort.pattern,
            lambda: (tune!("klam", 0.2) * step_size(plan.mean_qp().min(51.0))).ceil() as u16,
            sub_sample: effort.kernel_sub_sample,
        };
        (plan, task)
    }

    /// Moves all QPs by `change`.
    pub fn shift_qp(&mut self, change: f32) {
        self.directions.iter_mut().for_each(|direction| direction.qp = FineQp::new(direction.qp.get() + change));
    }

    /// Takes in the search's result.
    pub fn complete(&mut self, result: SearchResult, size: Size) {
        self.compared += result.compared;
        self.found.reserve_exact(self.directions.last().map_or(0, |last| last.end as usize));
        for ((target, shared), matches) in std::mem::take(&mut self.jobs).into_iter().zip(result.winners) {
            match self.found.last_mut().filter(|_| shared) {
                Some(entry) => entry.matches.iter_mut().zip(matches).for_each(|(kept, new)| {
                    *kept = if new.distortion < kept.distortion { new } else { *kept };
                }),
                None => self.found.push(Found { target, matches }),
            }
        }
        self.needs = (0..size.height).map(|y| self.row_needs(y, size)).collect();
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

/// The search of all partitions round the look-ahead's vector. It is seeded with the vectors of the four adjacent
/// macroblocks, one of which gives way to the motion that the `neighbour` view has at the same point of the scene.
#[inline]
fn first_job(
    picture: &Analysis,
    neighbour: Option<&Analysis>,
    size: Size,
    index: usize,
    target: usize,
    range: u16,
) -> SearchJob {
    let (link, x, y) = (&picture.links[target], index % size.width, index / size.width);
    let clamped = |x: isize, y: isize| {
        y.clamp(0, size.height as isize - 1) as usize * size.width + x.clamp(0, size.width as isize - 1) as usize
    };
    let beside = |dx: isize, dy: isize| link.field[clamped(x as isize + dx, y as isize + dy)].mv;
    let mut seeds = [beside(-1, 0), beside(1, 0), beside(0, -1), beside(0, 1), Mv::ZERO];
    if let Some(neighbour) = neighbour.filter(|_| link.side != Side::Across && tune!("nseed", 1.0) > 0.0)
        && let Some(twin) = neighbour.links.get(target).filter(|twin| twin.id.instant == link.id.instant)
        && let Some(across) = picture.links.iter().find(|link| link.id == neighbour.id)
    {
        let (disparity, blocks) = (across.field[index].mv, |part: i16| (isize::from(part) + 32) >> 6);
        seeds[3] = twin.field[clamped(x as isize + blocks(disparity.x), y as isize + blocks(disparity.y))].mv;
    }
    SearchJob {
        mb_x: x as u16,
        mb_y: y as u16,
        target: target as u16,
        partitions: Partitions::ALL,
        centre: link.field[index].mv,
        reach: Reach { x: range, y: range },
        seeds,
        good_enough: 0,
    }
}
