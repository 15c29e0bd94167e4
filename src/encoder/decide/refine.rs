//! Refines one block's vector to quarter samples, on the reconstructed reference and against the true predictor.

use super::{Site, measure};
use crate::cpu::Cpu;
use crate::encoder::frame::{Lambda, Pixels, ReferenceView};
use crate::h264::macroblock::Block;
use crate::picture::{Mv, Window};

/// The cost of what cannot be done; a few of these still add up without overflow.
pub const IMPOSSIBLE: u32 = u32::MAX / 8;

/// Steps of a vector, in quarter samples.
const QUARTER: i16 = 1;
const HALF: i16 = 2;
const WHOLE: i16 = 4;
/// No search has looked at a block below 8x8, so it may walk this many times as many whole samples as quarter ones.
const WHOLE_MOVES_A_QUARTER_MOVE: u8 = 2;

/// What a vector difference of zero takes, and what any other takes beyond its logarithm, in 16ths of a bit.
const ZERO_MVD_SIXTEENTHS: u8 = 12;
const MVD_BASE_SIXTEENTHS: usize = 28;

/// What CABAC takes on average for one part of a vector difference, in 16ths of a bit.
const MVD_SIXTEENTHS: [u8; 256] = {
    let (mut bits, mut size) = ([ZERO_MVD_SIXTEENTHS; 256], 1usize);
    while size < 256 {
        // 2·log2(size + 1), as for an Exp-Golomb code, the logarithm interpolated between powers of two.
        let whole = (size + 1).ilog2() as usize;
        let sixteenths = 32 * whole + ((32 * (size + 1)) >> whole) - 32 + MVD_BASE_SIXTEENTHS;
        bits[size] = if sixteenths < 255 { sixteenths as u8 } else { 255 };
        size += 1;
    }
    bits
};

/// The bits of a vector difference, in 16ths.
#[inline(always)]
pub fn mvd_bits(mvd: Mv) -> u32 {
    let part = |part: i16| u32::from(MVD_SIXTEENTHS[usize::from(part.unsigned_abs().min(255))]);
    part(mvd.x) + part(mvd.y)
}

/// A vector and its SATD plus the price of its difference.
#[derive(Clone, Copy)]
pub struct Probe {
    /// The vector.
    pub mv: Mv,
    /// Its cost.
    pub cost: u32,
}

/// Where a refinement starts.
#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// At a whole-sample match, and at two more vectors that may already be finer.
    Coarse([Mv; 3]),
    /// Near the optimum: only quarter-sample steps are tried.
    Fine(Mv),
    /// At a larger block's vector, from which this one may be some samples away.
    Inherited(Mv),
    /// At the best of vectors that are each near an optimum.
    Among(&'a [Mv; 6]),
}

/// One block to be matched in one reference.
pub struct Refinement<'a> {
    cpu: Cpu,
    source: Window<'a>,
    reference: &'a ReferenceView<'a>,
    position: (isize, isize),
    predictor: Mv,
    lambda: Lambda,
    /// How often a diamond may move at each step size.
    moves: u8,
    /// SATD counts half when the block is one side of a bi-prediction.
    shift: u32,
}

impl<'a> Refinement<'a> {
    /// Matches the samples of `block` in `source`.
    #[inline(always)]
    pub fn new(
        site: &Site<'_>,
        source: &'a Pixels,
        block: Block,
        reference: &'a ReferenceView<'a>,
        predictor: Mv,
    ) -> Self {
        let (cpu, lambda, moves) = (site.cpu, site.lambda, site.effort.refinement_moves);
        Self {
            cpu,
            source: source.luma(block),
            reference,
            position: site.position(block),
            predictor,
            lambda,
            moves,
            shift: 0,
        }
    }

    /// For a `source` that is twice the picture minus the other side's prediction.
    #[inline(always)]
    pub fn one_side(self) -> Self {
        Self { shift: 1, moves: self.moves.max(1), ..self }
    }

    /// The best vector that was found for `block`. Adds the samples compared to `compared`.
    pub fn run(&self, block: Block, start: Start<'_>, compared: &mut u64) -> Probe {
        match (block.width, block.height) {
            (4, 4) => self.sized::<16, 16>(start, compared),
            (4, _) => self.sized::<16, 8>(start, compared),
            (_, 4) => self.sized::<8, 16>(start, compared),
            (2, 2) => self.sized::<8, 8>(start, compared),
            (2, _) => self.sized::<8, 4>(start, compared),
            (_, 2) => self.sized::<4, 8>(start, compared),
            _ => self.sized::<4, 4>(start, compared),
        }
    }

    /// The cost of `mv`.
    #[inline(always)]
    fn cost<const WIDTH: usize, const HEIGHT: usize>(&self, mv: Mv) -> u32 {
        let satd = measure::satd::<WIDTH, HEIGHT>(self.cpu, self.source, self.reference.planes.luma(self.position, mv));
        (satd >> self.shift) + self.lambda.price(mvd_bits(mv - self.predictor))
    }

    fn sized<const WIDTH: usize, const HEIGHT: usize>(&self, start: Start<'_>, compared: &mut u64) -> Probe {
        let mut cost = |mv: Mv| {
            if !self.reference.allows(mv) {
                return IMPOSSIBLE;
            }
            *compared += (WIDTH * HEIGHT) as u64;
            self.cpu.compiled(
                #[inline(always)]
                || self.cost::<WIDTH, HEIGHT>(mv),
            )
        };
        let first = self.reference.clamp(match start {
            Start::Coarse([mv, ..]) | Start::Fine(mv) | Start::Inherited(mv) | Start::Among(&[mv, ..]) => mv,
        });
        let mut best = Probe { mv: first, cost: cost(first) };
        match start {
            Start::Fine(_) => {}
            Start::Among([_, others @ ..]) => others.iter().for_each(|&mv| best.challenge(mv, cost(mv))),
            Start::Coarse([_, second, third]) => {
                for (mv, fresh) in [(second, second != first), (third, third != first && third != second)] {
                    if fresh {
                        best.challenge(mv, cost(mv));
                    }
                }
                if (best.mv.x | best.mv.y) & 3 == 0 {
                    best.interpolate(&mut cost);
                } else if self.moves == 0 {
                    best.descend(QUARTER, 1, &mut cost);
                }
            }
            Start::Inherited(_) => {
                best.challenge(self.predictor, cost(self.predictor));
                best.descend(WHOLE, WHOLE_MOVES_A_QUARTER_MOVE * self.moves, &mut cost);
                best.interpolate(&mut cost);
            }
        }
        best.descend(QUARTER, self.moves, &mut cost);
        best
    }
}

impl Probe {
    #[inline(always)]
    fn challenge(&mut self, mv: Mv, cost: u32) {
        *self = std::hint::select_unpredictable(cost < self.cost, Self { mv, cost }, *self);
    }

    /// Tries the four half-sample neighbours, and then the lowest point of the parabolas through them.
    #[inline(always)]
    fn interpolate(&mut self, cost: &mut impl FnMut(Mv) -> u32) {
        let centre = *self;
        let mut costs = [0; 4];
        for (step, slot) in diamond(HALF).into_iter().zip(&mut costs) {
            *slot = cost(centre.mv + step);
            self.challenge(centre.mv + step, *slot);
        }
        let lowest = |before: u32, after: u32| {
            let (slope, curvature) = (before as i32 - after as i32, (before + after) as i32 - 2 * centre.cost as i32);
            let steps = i16::from(2 * slope.abs() > curvature) + i16::from(2 * slope.abs() > 3 * curvature);
            steps * slope.signum() as i16
        };
        let step = Mv::new(lowest(costs[0], costs[1]), lowest(costs[2], costs[3]));
        if step != Mv::ZERO && (step.length() != 2 || step.x & 1 != 0) {
            self.challenge(centre.mv + step, cost(centre.mv + step));
        }
    }

    /// Walks downhill in steps of `size` quarter samples, at most `moves` times.
    #[inline(always)]
    fn descend(&mut self, size: i16, moves: u8, cost: &mut impl FnMut(Mv) -> u32) {
        let mut previous = self.mv;
        for _ in 0..moves {
            let centre = self.mv;
            for mv in diamond(size).map(|step| centre + step) {
                if mv != previous {
                    self.challenge(mv, cost(mv));
                }
            }
            if self.mv == centre {
                break;
            }
            previous = centre;
        }
    }
}

/// Left, right, up and down.
#[inline(always)]
pub fn diamond(size: i16) -> [Mv; 4] {
    [Mv::new(-size, 0), Mv::new(size, 0), Mv::new(0, -size), Mv::new(0, size)]
}
