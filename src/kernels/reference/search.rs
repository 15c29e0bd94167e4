//! Full-size block matching for all partitions of a macroblock at once. Twin: `shaders/search.wgsl`.
//!
//! Every pattern but the full one works in rounds. A round queues the same offsets around the leader of each partition
//! that moved in the round before, and then tries the whole queue for all partitions. So a GPU can try a round's
//! positions side by side, and a CPU has few branches to mispredict.

use super::block::scaled;
use super::{Bounds, Displaced, Primitives, RING, sub_sample};
use crate::kernels::{Brightness, Match, Partitions, Pattern, SearchJob, SearchResult, SearchTask};
use crate::picture::{Mv, Window};

/// How far outside the picture a whole-sample match may lie. Sub-sample refinement adds less than 1.
const OUTSIDE: i32 = 15;
/// The most rounds of [`Pattern::Seeded`].
const SEEDED_ROUNDS: usize = 6;
/// The most rounds of the large diamond.
const DIAMOND_ROUNDS: usize = 64;
/// The most rounds of the test zone's star refinement.
const STAR_ROUNDS: usize = 8;
/// The spacing of the test zone's raster in samples, and how far the first star must lead for the raster to be run.
const RASTER: usize = 5;

/// The small diamond, and then diamonds of eight points with a radius of 2, 4, 8 ... 256 samples.
const STAR: [Mv; 68] = {
    let mut star = [Mv::ZERO; 68];
    let mut index = 0;
    while index < star.len() {
        let (radius, point) = (4 << ((index + 4) / 8), if index < 4 { index } else { (index + 4) % 8 });
        star[index] = scaled(RING[point], if point < 4 { radius } else { radius / 2 });
        index += 1;
    }
    star
};

/// The price of vectors: lambda times the bits of their difference from the centre as se(v) (9.1.1).
#[derive(Clone, Copy)]
pub struct Price {
    centre: Mv,
    lambda: u32,
}

impl Price {
    #[inline(always)]
    pub fn of(self, mv: Mv) -> u32 {
        let half_bits = |difference: i16| (2 * u32::from(difference.unsigned_abs()) + 1).ilog2();
        let difference = mv - self.centre;
        self.lambda * 2 * (half_bits(difference.x) + half_bits(difference.y) + 1)
    }
}

/// Each partition's best vector so far, and its SAD plus price.
#[derive(Clone, Copy)]
pub struct Leaders {
    pub cost: [u32; Partitions::COUNT],
    pub mv: [Mv; Partitions::COUNT],
}

/// Runs some of the jobs of `task`.
#[inline(always)]
pub fn search<P: Primitives>(primitives: P, task: &SearchTask, jobs: &[SearchJob]) -> SearchResult {
    let mut result = SearchResult { winners: Vec::with_capacity(jobs.len()), compared: 0 };
    let mut queue = Queue { vectors: [Mv::ZERO; Queue::CAPACITY], length: 0, seen: [Queue::NOTHING; _] };
    let mut adjusted = [[0; 16]; 16];
    for job in jobs {
        let target = &task.targets[usize::from(job.target)];
        let (x, y) = (16 * usize::from(job.mb_x), 16 * usize::from(job.mb_y));
        let mut block = task.current.luma().view().at(x as isize, y as isize);
        if target.brightness != Brightness::SAME {
            for (y, row) in adjusted.iter_mut().enumerate() {
                row.copy_from_slice(block.row(y, 16));
            }
            target.brightness.apply(adjusted.as_flattened_mut());
            block = Window::new(adjusted.as_flattened(), 16);
        }
        let plane = target.picture.luma().view();
        let limits = Bounds::of_block(plane, x, y, 16, OUTSIDE);
        let longest = 4 * Bounds::LONGEST as i16;
        let centre = Bounds { min: Mv::new(-longest, -longest), max: Mv::new(longest, longest) }.clamp(job.centre);
        queue.seen.fill(Queue::NOTHING);
        let mut search = Search {
            primitives,
            block,
            target: Displaced::new(plane, x, y),
            wanted: job.partitions & Partitions::ALL,
            limits,
            window: limits.near(nearest(limits, centre), job.reach.in_search()),
            price: Price { centre, lambda: task.lambda.into() },
            leaders: Leaders { cost: [i32::MAX as u32; _], mv: [Mv::ZERO; _] },
            queue: &mut queue,
            tried: 0,
        };
        search.run(job, task.pattern);
        result.compared += search.tried * 64 * u64::from(search.wanted.quadrants().count_ones());
        if task.sub_sample {
            let Search { block, target, wanted, price, ref mut leaders, .. } = search;
            result.compared += sub_sample::refine(primitives, block, target, wanted, price, leaders);
        }
        let mut winners = [Match::NONE; Partitions::COUNT];
        for (partition, winner) in winners.iter_mut().enumerate() {
            if search.wanted.contains(partition) {
                *winner = search.leader(partition);
            }
        }
        result.winners.push(winners);
    }
    result
}

/// The whole-sample vector in `bounds` that is nearest to `mv`.
#[inline(always)]
fn nearest(bounds: Bounds, mv: Mv) -> Mv {
    let mv = bounds.clamp(mv);
    Mv::new((mv.x + 2) & !3, (mv.y + 2) & !3)
}

/// The vectors to be tried in this round.
struct Queue {
    vectors: [Mv; Self::CAPACITY],
    length: usize,
    /// The last vector queued for this job with each hash. Forgetting one costs no more than trying it again.
    seen: [Mv; 128],
}

impl Queue {
    /// More than a star for each partition.
    const CAPACITY: usize = 1024;
    /// No whole-sample vector.
    const NOTHING: Mv = Mv::new(-1, -1);

    #[inline(always)]
    fn offer(&mut self, mv: Mv) {
        let slot = &mut self.seen[((mv.x >> 2) + 11 * (mv.y >> 2)) as usize % 128];
        self.vectors[self.length % Self::CAPACITY] = mv;
        self.length += usize::from(*slot != mv);
        *slot = mv;
    }
}

/// One job under way.
struct Search<'a, P> {
    primitives: P,
    block: Window<'a>,
    target: Displaced<'a>,
    wanted: Partitions,
    /// The vectors that keep the block near the picture.
    limits: Bounds,
    /// Those of them that are within the job's reach.
    window: Bounds,
    price: Price,
    leaders: Leaders,
    queue: &'a mut Queue,
    /// Vectors tried so far.
    tried: u64,
}

impl<P: Primitives> Search<'_, P> {
    #[inline(always)]
    fn run(&mut self, job: &SearchJob, pattern: Pattern) {
        self.queue.offer(nearest(self.limits, job.centre));
        for seed in job.seeds {
            self.queue.offer(nearest(self.limits, seed));
        }
        self.try_queue();
        if self.wanted.quadrants() == 0b1111 && self.leader(0).distortion < job.good_enough {
            return;
        }
        let (small, large) = (&STAR[..4], &STAR[4..12]);
        match pattern {
            Pattern::Seeded => self.walk(self.wanted, small, SEEDED_ROUNDS),
            Pattern::Diamond => {
                self.walk(self.wanted, large, DIAMOND_ROUNDS);
                self.round(self.wanted, small);
            }
            Pattern::TestZone => {
                let reach = job.reach.in_search();
                let star = &STAR[..4 + 8 * reach.x.max(reach.y).max(1).ilog2() as usize];
                let starts = self.leaders.mv;
                let mut moved = self.round(self.wanted, star);
                if moved.iter().any(|index| (self.leaders.mv[index] - starts[index]).length() > 4 * RASTER as u32) {
                    moved = moved | self.raster(RASTER);
                }
                self.walk(moved, star, STAR_ROUNDS);
            }
            Pattern::Full => _ = self.raster(1),
        }
    }

    #[inline(always)]
    fn leader(&self, partition: usize) -> Match {
        let mv = self.leaders.mv[partition];
        Match { mv, distortion: self.leaders.cost[partition] - self.price.of(mv) }
    }

    /// Runs rounds until no wanted partition moves.
    #[inline(always)]
    fn walk(&mut self, mut moved: Partitions, offsets: &[Mv], rounds: usize) {
        for _ in 0..rounds {
            if moved.is_empty() {
                break;
            }
            moved = self.round(moved, offsets);
        }
    }

    /// Tries `offsets` around the leaders of `origins`. Returns the wanted partitions that moved.
    #[inline(always)]
    fn round(&mut self, mut origins: Partitions, offsets: &[Mv]) -> Partitions {
        while let Some(first) = origins.iter().next() {
            let origin = self.leaders.mv[first];
            origins = origins & !self.primitives.sharing(&self.leaders.mv, origin);
            let bounds = if self.window.contains(origin) { self.window } else { self.limits };
            for &offset in offsets {
                if bounds.contains(origin + offset) {
                    self.queue.offer(origin + offset);
                }
            }
        }
        self.try_queue()
    }

    /// Tries the window at a spacing of `step` samples, whatever was tried before.
    #[inline(always)]
    fn raster(&mut self, step: usize) -> Partitions {
        let mut moved = Partitions::default();
        let Bounds { min, max } = self.window;
        let length = (max.x - min.x) as usize / (4 * step) + 1;
        for y in (min.y..=max.y).step_by(4 * step) {
            for (index, mv) in self.queue.vectors[..length].iter_mut().enumerate() {
                *mv = Mv::new(min.x + (4 * step * index) as i16, y);
            }
            self.queue.length = length;
            moved = moved | self.try_queue();
        }
        moved
    }

    #[inline(always)]
    fn try_queue(&mut self) -> Partitions {
        let length = std::mem::take(&mut self.queue.length);
        self.tried += length as u64;
        let vectors = &self.queue.vectors[..length];
        self.primitives.visit(self.block, self.target, vectors, self.price, &mut self.leaders) & self.wanted
    }
}
