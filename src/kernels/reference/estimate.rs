//! The look-ahead's motion and costs, found coarse to fine on 8x8 blocks. Twin: `shaders/estimate.wgsl`.
//!
//! A pass reads only the pass before it, so its blocks can be taken in any order.

use super::block::{least, scaled};
use super::{Bounds, Displaced, Primitives, RING, Tile, intra};
use crate::kernels::pyramid::COARSEST;
use crate::kernels::{Brightness, Estimate, EstimateTask, Match, Pyramid};
use crate::picture::{Mv, PlaneRef, Size};

/// How far outside its level a block may start a step. A step and the refinements add less than 2 samples, which
/// keeps the final match within 16 full-size samples of the picture.
const OUTSIDE: i32 = 6;
/// The most steps in a walk downhill.
const STEPS: usize = 4;
/// A vector pays 1 for each quarter sample between it and its predictor, but no more than this in each direction,
/// so that a block can still follow a different object.
const FAR: u16 = 16;

/// Finds every macroblock's match in one target of `task`. Returns them and the number of samples compared.
#[inline(always)]
pub fn track<P: Primitives>(primitives: P, task: &EstimateTask, target: usize) -> (Vec<Match>, u64) {
    let mut level = Level::new(primitives, task, target, COARSEST);
    let reach = task.targets[target].1.at_coarsest_level();
    let mut field = Field::new(level.blocks);
    for (x, y) in raster(level.blocks) {
        let block = level.block(x, y);
        let window = block.bounds.near(Mv::ZERO, reach);
        level.tried += window.count(1);
        field.matches.push(Match { mv: primitives.scan(&block.samples, block.target, window), distortion: 0 });
    }
    for finer in (1..COARSEST).rev() {
        level = Level { tried: level.tried, ..Level::new(primitives, task, target, finer) };
        field = level.descend(&field);
        field = level.spread(&field);
    }
    level.finish(&mut field, task.refinements);
    (field.matches, level.tried * 64)
}

/// Adds the costs of the pair and of intra prediction to the tracked fields.
#[inline(always)]
pub fn complete<P: Primitives>(primitives: P, task: &EstimateTask, mut estimate: Estimate) -> Estimate {
    let blocks = task.current.macroblocks();
    if let Some(pair) = task.pair {
        let levels = pair.map(|target| Level::new(primitives, task, target, 1));
        estimate.pair.reserve_exact(blocks.area());
        for (index, (x, y)) in raster(blocks).enumerate() {
            let [first, second] = pair.map(|target| estimate.fields[target][index].mv);
            let (a, b) = (levels[0].block(x, y), levels[1].block(x, y));
            let prediction = mean(&a.prediction(first), &b.prediction(second));
            estimate.pair.push(primitives.satd(&mean(&a.samples, &b.samples), &prediction));
        }
        estimate.compared += 64 * blocks.area() as u64;
    }
    if task.intra {
        let plane = plane(primitives, &task.current, 1);
        estimate.intra.reserve_exact(blocks.area());
        for (x, y) in raster(blocks) {
            estimate.intra.push(intra::cost(primitives, plane.at(8 * x as isize - 1, 8 * y as isize - 1)));
        }
    }
    estimate
}

fn plane<P: Primitives>(primitives: P, pyramid: &Pyramid, level: usize) -> PlaneRef<'_> {
    pyramid.levels(|plane, layout| primitives.halve(plane, layout))[level]
}

#[inline(always)]
fn raster(size: Size) -> impl Iterator<Item = (usize, usize)> {
    (0..size.height).flat_map(move |y| (0..size.width).map(move |x| (x, y)))
}

#[inline(always)]
fn mean(a: &Tile, b: &Tile) -> Tile {
    Tile::from_fn(|x, y| (u16::from(a.0[y][x]) + u16::from(b.0[y][x])).div_ceil(2) as u8)
}

/// A match for each block of a level.
struct Field {
    size: Size,
    matches: Vec<Match>,
}

impl Field {
    fn new(size: Size) -> Self {
        Self { size, matches: Vec::with_capacity(size.area()) }
    }

    #[inline(always)]
    fn at(&self, x: usize, y: usize) -> Match {
        self.matches[y * self.size.width + x]
    }

    /// The vector of the block `dx` to the right of (`x`, `y`) and `dy` down, or of the nearest that exists.
    #[inline(always)]
    fn beside(&self, x: usize, y: usize, dx: isize, dy: isize) -> Mv {
        let step = |from: usize, by: isize, end: usize| if from.wrapping_add_signed(by) < end { by } else { 0 };
        let (dx, dy) = (step(x, dx, self.size.width), step(y, dy, self.size.height));
        self.at(x.wrapping_add_signed(dx), y.wrapping_add_signed(dy)).mv
    }
}

/// The current picture and a target at one size.
struct Level<'a, P> {
    primitives: P,
    current: PlaneRef<'a>,
    target: PlaneRef<'a>,
    brightness: Brightness,
    /// Blocks across and down. The last may hang over into the border.
    blocks: Size,
    /// Block comparisons so far.
    tried: u64,
}

impl<'a, P: Primitives> Level<'a, P> {
    fn new(primitives: P, task: &'a EstimateTask, target: usize, level: usize) -> Self {
        let target = &task.targets[target].0;
        let (current, brightness) = (plane(primitives, &task.current, level), target.brightness);
        let target = plane(primitives, &target.picture, level);
        Self { primitives, current, target, brightness, blocks: task.current.blocks(level), tried: 0 }
    }

    #[inline(always)]
    fn block(&self, x: usize, y: usize) -> Block<'a, P> {
        let mut samples = self.primitives.tile(self.current.at(8 * x as isize, 8 * y as isize));
        self.brightness.apply(samples.0.as_flattened_mut());
        let bounds = Bounds::of_block(self.target, 8 * x, 8 * y, 8, OUTSIDE);
        Block { primitives: self.primitives, samples, target: Displaced::new(self.target, 8 * x, 8 * y), bounds }
    }

    /// Starts each block from the best of its three nearest parents and zero, and walks downhill.
    #[inline(always)]
    fn descend(&mut self, parents: &Field) -> Field {
        let mut field = Field::new(self.blocks);
        for (x, y) in raster(self.blocks) {
            let block = self.block(x, y);
            let outwards = |child: usize| 2 * (child as isize & 1) - 1;
            let parent = |dx, dy| scaled(parents.beside(x / 2, y / 2, dx, dy), 2);
            let predictor = parent(0, 0);
            let start = block.best_of([predictor, parent(outwards(x), 0), parent(0, outwards(y)), Mv::ZERO], predictor);
            self.tried += 4;
            field.matches.push(block.walk(start, predictor, &mut self.tried));
        }
        field
    }

    /// Lets each block take a neighbour's vector if that is cheaper, and walk on from there.
    #[inline(always)]
    fn spread(&mut self, before: &Field) -> Field {
        let mut field = Field::new(self.blocks);
        for (x, y) in raster(self.blocks) {
            let mut own = before.at(x, y);
            let beside = |dx, dy| before.beside(x, y, dx, dy);
            let neighbours @ [left, above, right, _] = [beside(-1, 0), beside(0, -1), beside(1, 0), beside(0, 1)];
            if neighbours != [own.mv; 4] {
                let (block, predictor) = (self.block(x, y), Mv::median(left, above, right));
                let rival = block.best_of(neighbours, predictor);
                self.tried += 4;
                if cost(rival, predictor) < cost(own, predictor) {
                    own = block.walk(rival, predictor, &mut self.tried);
                }
            }
            field.matches.push(own);
        }
        field
    }

    /// Refines the half-size vectors, and turns them into full-size ones with their SATD.
    #[inline(always)]
    fn finish(&mut self, field: &mut Field, refinements: u8) {
        for ((x, y), found) in raster(self.blocks).zip(&mut field.matches) {
            let block = self.block(x, y);
            if refinements > 0 {
                *found = block.refine::<2>(*found);
            }
            if refinements > 1 {
                *found = block.refine::<1>(*found);
            }
            let mv = scaled(found.mv, 2);
            *found = Match { mv, distortion: self.primitives.satd(&block.samples, &block.prediction(mv)) };
        }
        self.tried += (8 * u64::from(refinements.min(2)) + 1) * self.blocks.area() as u64;
    }
}

struct Block<'a, P> {
    primitives: P,
    samples: Tile,
    target: Displaced<'a>,
    bounds: Bounds,
}

impl<P: Primitives> Block<'_, P> {
    #[inline(always)]
    fn best_of(&self, mut vectors: [Mv; 4], predictor: Mv) -> Match {
        for mv in &mut vectors {
            *mv = self.bounds.clamp(*mv);
        }
        let sads = self.primitives.four(&self.samples, self.target, vectors);
        let mut costs = sads;
        for (cost, mv) in costs.iter_mut().zip(vectors) {
            *cost += price(mv, predictor);
        }
        let (_, index) = least(costs);
        Match { mv: vectors[index], distortion: sads[index] }
    }

    #[inline(always)]
    fn walk(&self, mut best: Match, predictor: Mv, tried: &mut u64) -> Match {
        for _ in 0..STEPS {
            let mut costs = self.primitives.ring::<4>(&self.samples, self.target, best.mv);
            *tried += 8;
            for (cost, offset) in costs.iter_mut().zip(RING) {
                *cost += price(best.mv + scaled(offset, 4), predictor);
            }
            let (lowest, index) = least(costs);
            if lowest >= cost(best, predictor) {
                break;
            }
            let mv = best.mv + scaled(RING[index], 4);
            best = Match { mv, distortion: lowest - price(mv, predictor) };
            if !self.bounds.contains(mv) {
                break;
            }
        }
        best
    }

    #[inline(always)]
    fn refine<const STEP: i16>(&self, best: Match) -> Match {
        let (distortion, index) = least(self.primitives.ring::<STEP>(&self.samples, self.target, best.mv));
        let rival = Match { mv: best.mv + scaled(RING[index], STEP), distortion };
        std::hint::select_unpredictable(distortion < best.distortion, rival, best)
    }

    /// The half-size match that a full-size vector points to.
    #[inline(always)]
    fn prediction(&self, mv: Mv) -> Tile {
        self.primitives.interpolate(self.target, Mv::new(mv.x >> 1, mv.y >> 1))
    }
}

#[inline(always)]
fn price(mv: Mv, predictor: Mv) -> u32 {
    let distance = mv - predictor;
    u32::from(distance.x.unsigned_abs().min(FAR) + distance.y.unsigned_abs().min(FAR))
}

#[inline(always)]
fn cost(found: Match, predictor: Mv) -> u32 {
    found.distortion + price(found.mv, predictor)
}
