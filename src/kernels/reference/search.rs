//! Full-size block matching for all partitions of a macroblock at once. Twin: `shaders/search_*.wgsl`.
//!
//! Every pattern but the full one works in rounds. A round queues the same offsets around the leader of each partition
//! that moved in the round before, and then tries the whole queue for all partitions. So a GPU can try a round's
//! positions side by side, and a CPU has few branches to mispredict.

use super::block::scaled;
use super::{Bounds, Displaced, Leaders, Macroblock, Price, Primitives, RING, sub_sample};
use crate::kernels::{Match, Partitions, Pattern, SearchJob, SearchResult, SearchTask};
use crate::picture::{Mv, Walk};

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

/// Runs some of the jobs of `task`.
#[inline(always)]
pub fn search<P: Primitives>(primitives: P, task: &SearchTask, jobs: &[SearchJob]) -> SearchResult {
    let (started, mut result) = (
        std::time::Instant::now(),
        SearchResult { winners: Vec::with_capacity(jobs.len()), ..SearchResult::default() },
    );
    let mut queue = Queue { vectors: [Mv::ZERO; Queue::CAPACITY], length: 0, seen: [Queue::NOTHING; _] };
    for job in jobs {
        let target = &task.targets[usize::from(job.target)];
        let (x, y) = (16 * usize::from(job.mb_x), 16 * usize::from(job.mb_y));
        let current = Displaced::new(task.current.luma().view(), x, y);
        let mut block = primitives.macroblock(current.window(Mv::ZERO));
        target.brightness.apply(block.0.as_flattened_mut());
        let plane = target.picture.luma().view();
        let limits = Bounds::of_block(plane, x, y, 16, OUTSIDE);
        let longest = 4 * Bounds::LONGEST as i16;
        let centre = Bounds { min: Mv::new(-longest, -longest), max: Mv::new(longest, longest) }.clamp(job.centre);
        let (starts, target) = (primitives.starts(job, limits), Displaced::new(plane, x, y));
        look_ahead(current, Mv::ZERO, job);
        look_ahead(target, starts[0], job);
        queue.seen.fill(Queue::NOTHING);
        let mut search = Search {
            primitives,
            block: &block,
            target,
            wanted: job.partitions & Partitions::ALL,
            limits,
            window: limits.near(starts[0], job.reach.in_search()),
            price: Price { centre, lambda: task.lambda.into() },
            leaders: Leaders { cost: [i32::MAX as u32; _], price: [0; _], mv: [Mv::ZERO; _] },
            queue: &mut queue,
            tried: 0,
        };
        search.run(job, starts, task.pattern);
        result.compared += search.tried * 64 * u64::from(search.wanted.quadrants().count_ones());
        if task.sub_sample {
            let Search { block, target, wanted, price, ref mut leaders, .. } = search;
            result.compared += sub_sample::refine(primitives, block, target, wanted, price, leaders);
        }
        let mut winners = [Match::NONE; Partitions::COUNT];
        for (partition, winner) in winners.iter_mut().enumerate() {
            *winner =
                std::hint::select_unpredictable(search.wanted.contains(partition), search.leader(partition), *winner);
        }
        result.winners.push(winners);
    }
    SearchResult { cpu_time: started.elapsed(), ..result }
}

/// Jobs come in raster order, with like vectors. So each fetches ahead from its match at `mv`, in the cache line after
/// next and with two rows to spare above and below.
#[inline(always)]
fn look_ahead(plane: Displaced<'_>, mv: Mv, job: &SearchJob) {
    let corner = plane.index(mv).wrapping_sub(2 * plane.stride);
    Walk { side: 16, rows: 20, lead: 128 }.prefetch(plane.data, corner, plane.stride, job.mb_x.into());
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
    block: &'a Macroblock,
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
    fn run(&mut self, job: &SearchJob, starts: [Mv; 6], pattern: Pattern) {
        for start in starts {
            self.queue.offer(start);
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
        let Leaders { cost, price, mv } = &self.leaders;
        Match { mv: mv[partition], distortion: cost[partition] - price[partition] }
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
