//! Finds the best references and vectors for each way of dividing a macroblock, by SATD and estimated bits.

use arrayvec::ArrayVec;

use super::predict::size;
use super::refine::{IMPOSSIBLE, Refinement, Start, mvd_bits};
use super::{Site, measure};
use crate::encoder::frame::{Pixels, ReferenceView};
use crate::encoder::plan::{Found, MAX_REFERENCES, Modes, dense_candidates};
use crate::h264::macroblock::{Block, Macroblock, MbKind, Motion, SubShape};
use crate::h264::mv_prediction::Surroundings;
use crate::kernels::Match;
use crate::picture::Mv;

/// A partition also starts from the whole macroblock's vector if its own match is within this many quarter samples.
const SAME_MOTION: u32 = 12;
/// Bi-prediction is refined only if its cost is within this factor of the better side's alone.
const BI_MARGIN: f32 = 1.1;
/// What a partition's reference and vector typically take. Like all prices here, it is in 16ths of a bit.
const PARTITION_SIXTEENTHS: u32 = 64;
/// `ref_idx` is unary: a first bin that is mostly 0, and then about one and a half bits for each step.
const FIRST_REFERENCE_SIXTEENTHS: u32 = 12;
const FURTHER_REFERENCE_SIXTEENTHS: u32 = 24;
/// What `mb_type` takes beyond that of 16x16: for two partitions, and for four with their sub-macroblock types.
const HALVES_TYPE_SIXTEENTHS: u32 = 40;
const QUADRANTS_TYPE_SIXTEENTHS: u32 = 64;
/// What the type of a bi-predicted partition takes beyond that of one from a single list.
const BI_TYPE_SIXTEENTHS: u32 = 16;
/// What `sub_mb_type` takes beyond B_Direct_8x8 for a quadrant with vectors, and beyond that for a divided one.
const SENT_QUADRANT_SIXTEENTHS: u32 = 32;
const DIVIDED_QUADRANT_SIXTEENTHS: u32 = 48;

/// A prediction from one list.
#[derive(Clone, Copy)]
struct Side {
    ref_idx: i8,
    mv: Mv,
    predictor: Mv,
    /// SATD and price.
    cost: u32,
}

const UNUSED: Side = Side { ref_idx: -1, mv: Mv::ZERO, predictor: Mv::ZERO, cost: IMPOSSIBLE };

/// A prediction of one partition from either list or both.
#[derive(Clone, Copy)]
pub struct Choice {
    sides: [Side; 2],
    /// SATD and the price of references and vectors.
    pub cost: u32,
}

impl Choice {
    /// Gives `block` this motion.
    #[inline(always)]
    pub fn apply(&self, block: Block, motion: &mut Motion) {
        motion.set(0, block, self.sides[0].ref_idx, self.sides[0].mv);
        motion.set(1, block, self.sides[1].ref_idx, self.sides[1].mv);
    }
}

/// The search for one macroblock's motion.
pub struct PartitionSearch<'a> {
    site: &'a Site<'a>,
    found: &'a [Found],
    modes: Modes,
    /// The source with the brightness of each weighted reference.
    adjusted: &'a [Pixels],
    scratch: &'a mut [Pixels; 3],
    /// The vector of the whole macroblock in each reference, where it has been refined.
    whole: [Option<Mv>; MAX_REFERENCES],
    /// The references that smaller partitions may use in each list, one bit each.
    open: [u16; 2],
    /// Samples compared, by reference.
    compared: &'a mut [u64; MAX_REFERENCES],
}

impl<'a> PartitionSearch<'a> {
    /// Prepares a search that starts from what the kernel `found`.
    pub fn new(
        site: &'a Site<'a>,
        found: &'a [Found],
        modes: Modes,
        adjusted: &'a mut [Pixels],
        scratch: &'a mut [Pixels; 3],
        compared: &'a mut [u64; MAX_REFERENCES],
    ) -> Self {
        for target in found.iter().map(|found| usize::from(found.target)) {
            if let Some(inverse) = site.references[target].inverse_weight {
                adjusted[target].luma = site.source.luma;
                site.weigh(adjusted[target].luma_mut(Block::WHOLE), inverse, 16, 16);
            }
        }
        Self { site, found, modes, adjusted, scratch, whole: [None; MAX_REFERENCES], open: [u16::MAX; 2], compared }
    }

    fn refine(&mut self, target: usize, block: Block, predictor: Mv, start: Start<'_>) -> (Mv, u32) {
        let reference = &self.site.references[target];
        let source = if reference.inverse_weight.is_some() { &self.adjusted[target] } else { self.site.source };
        let refinement = Refinement::new(self.site, source, block, reference, predictor);
        let mut probe = refinement.run(block, start, &mut self.compared[target]);
        if let Some(field) = reference.disparities {
            let offers = dense_candidates(field, self.site.origin, block);
            let rival = refinement.run(block, Start::Among(&offers), &mut self.compared[target]);
            probe = if rival.cost < probe.cost { rival } else { probe };
        }
        (probe.mv, probe.cost)
    }

    #[inline(always)]
    fn ref_price(&self, list: usize, ref_idx: i8) -> u32 {
        let bits = FIRST_REFERENCE_SIXTEENTHS + FURTHER_REFERENCE_SIXTEENTHS * ref_idx as u32;
        if self.site.lists[list].len() > 1 { self.site.lambda.price(bits) } else { 0 }
    }

    #[inline(always)]
    fn side_price(&self, list: usize, side: &Side) -> u32 {
        self.site.lambda.price(mvd_bits(side.mv - side.predictor)) + self.ref_price(list, side.ref_idx)
    }

    /// The [`choices`](Self::choices) for the whole macroblock, which come before those for its parts.
    pub fn undivided(&mut self) -> [Choice; 3] {
        let choices = self.choices(&Motion::NONE, Block::WHOLE, 0);
        if let Some(best) =
            choices.iter().min_by_key(|choice| choice.cost).filter(|_| !self.modes.contains(Modes::OTHER_REFERENCES))
        {
            self.open = best.sides.map(|side| if side.ref_idx >= 0 { 1 << side.ref_idx } else { 0 });
        }
        choices
    }

    /// The best prediction from list 0, from list 1 and from both for `block`, the kernel's partition `index`.
    fn choices(&mut self, motion: &Motion, block: Block, index: usize) -> [Choice; 3] {
        let site = self.site;
        // Rank by what the kernel saw, so that only promising references are refined.
        let mut ranking = [const { ArrayVec::<(Side, usize), MAX_REFERENCES>::new_const() }; 2];
        let mut least = IMPOSSIBLE;
        for (list, ranking) in ranking.iter_mut().enumerate().take(site.syntax.slice_type.lists()) {
            let around = Surroundings::new(&site.neighbours, motion, list, block);
            for found in self.found {
                let (target, Match { mv, distortion }) = (usize::from(found.target), found.matches[index]);
                let ref_idx = site.references[target].ref_idx[list];
                if ref_idx >= 0 && self.open[list] >> ref_idx & 1 != 0 && distortion != u32::MAX {
                    let mut side = Side { ref_idx, mv, predictor: around.predict(ref_idx), cost: distortion };
                    side.cost += self.side_price(list, &side);
                    least = least.min(side.cost);
                    let place = ranking.iter().take_while(|(other, _)| other.cost <= side.cost).count();
                    ranking.push((side, target));
                    (place..ranking.len() - 1).rev().for_each(|at| ranking.swap(at, at + 1));
                }
            }
        }
        let mut best = [UNUSED; 2];
        for (list, ranking) in ranking.iter().enumerate() {
            for (rank, &(mut side, target)) in ranking.iter().enumerate().take(site.effort.refined_references) {
                let margin = if rank == 0 { site.effort.list_margin } else { site.effort.reference_margin };
                let rival = if rank == 0 { least } else { ranking[0].0.cost };
                if side.cost as f32 > rival as f32 * margin {
                    break;
                }
                if list == 1 && best[0].ref_idx >= 0 && site.lists[0][best[0].ref_idx as usize] == target {
                    // The same picture in the other list: only the price differs.
                    side.mv = best[0].mv;
                    side.cost = best[0].cost - self.side_price(0, &best[0]) + self.side_price(1, &side);
                } else {
                    let near = |other: Mv| (other - side.mv).length() <= SAME_MOTION || site.effort.exhaustive;
                    let inherited = self.whole[target].filter(|&mv| near(mv)).unwrap_or(side.mv);
                    let start = Start::Coarse([side.mv, side.predictor, inherited]);
                    (side.mv, side.cost) = self.refine(target, block, side.predictor, start);
                    side.cost += self.ref_price(list, side.ref_idx);
                    self.whole[target] = if index == 0 { Some(side.mv) } else { self.whole[target] };
                }
                best[list] = if side.cost < best[list].cost { side } else { best[list] };
            }
        }
        let both = if best[0].ref_idx >= 0 && best[1].ref_idx >= 0 {
            self.both(block, best)
        } else {
            Choice { sides: [UNUSED; 2], cost: IMPOSSIBLE }
        };
        [
            Choice { sides: [best[0], UNUSED], cost: best[0].cost },
            Choice { sides: [UNUSED, best[1]], cost: best[1].cost },
            both,
        ]
    }

    /// Writes one side's weighted luma to `scratch[list]`.
    fn fetch(&mut self, list: usize, block: Block, side: &Side) {
        let (reference, (width, height)) = (self.site.reference(list, side.ref_idx), size(block));
        self.site.fetch_luma(reference, block, side.mv, &mut self.scratch[list]);
        if let Some(weight) = reference.planes.weights[0] {
            self.site.weigh(self.scratch[list].luma_mut(block), weight, width, height);
        }
    }

    /// Bi-prediction from two sides, each then refined against what the other leaves over.
    fn both(&mut self, block: Block, mut sides: [Side; 2]) -> Choice {
        let site = self.site;
        self.fetch(0, block, &sides[0]);
        self.fetch(1, block, &sides[1]);
        let cost = |search: &mut Self, sides: &[Side; 2]| {
            search.satd(block, None) + search.side_price(0, &sides[0]) + search.side_price(1, &sides[1])
        };
        let mut best = Choice { sides, cost: cost(self, &sides) };
        let single = sides[0].cost.min(sides[1].cost);
        let passes = if block == Block::WHOLE { site.effort.bi_passes.0 } else { site.effort.bi_passes.1 };
        if best.cost as f32 > single as f32 * BI_MARGIN && !site.effort.exhaustive {
            return best;
        }
        let weaker = usize::from(sides[1].cost > sides[0].cost);
        for list in (weaker..).map(|pass| pass % 2).take(passes) {
            let reference: &ReferenceView<'_> = site.reference(list, sides[list].ref_idx);
            let [first, second, rest] = &mut *self.scratch;
            let other = if list == 0 { second } else { first };
            let rows = 16 * block.corner().1..16 * (block.corner().1 + size(block).1);
            let samples = site.source.luma[rows.clone()].iter().zip(&other.luma[rows.clone()]);
            for (rest, (&source, &other)) in rest.luma[rows].iter_mut().zip(samples) {
                *rest =
                    source.saturating_add(source.saturating_sub(other)).saturating_sub(other.saturating_sub(source));
            }
            if let Some(inverse) = reference.inverse_weight {
                site.weigh(rest.luma_mut(block), inverse, size(block).0, size(block).1);
            }
            let refinement = Refinement::new(site, rest, block, reference, sides[list].predictor).one_side();
            let mv = refinement
                .run(
                    block,
                    Start::Fine(sides[list].mv),
                    &mut self.compared[site.lists[list][sides[list].ref_idx as usize]],
                )
                .mv;
            if mv != sides[list].mv {
                sides[list].mv = mv;
                self.fetch(list, block, &sides[list]);
                let cost = cost(self, &sides);
                best = if cost < best.cost { Choice { sides, cost } } else { best };
            }
        }
        best
    }

    /// The SATD of `block` against `prediction`, or else against the mean of the two sides in `scratch`.
    pub fn satd(&mut self, block: Block, prediction: Option<&Pixels>) -> u32 {
        let (cpu, source) = (self.site.cpu, self.site.source.luma(block));
        let pair =
            prediction.map_or([self.scratch[0].luma(block), self.scratch[1].luma(block)], |one| [one.luma(block); 2]);
        self.compared[0] += (size(block).0 * size(block).1) as u64;
        match (block.width, block.height) {
            (4, 4) => measure::satd::<16, 16>(cpu, source, pair),
            (4, _) => measure::satd::<16, 8>(cpu, source, pair),
            (_, 4) => measure::satd::<8, 16>(cpu, source, pair),
            _ => measure::satd::<8, 8>(cpu, source, pair),
        }
    }

    /// What the kernel's SADs promise for `kind`: the least of each partition, and a typical price.
    pub fn promise(&self, kind: MbKind) -> u32 {
        let least = |index: usize| {
            self.found.iter().fold(IMPOSSIBLE, |least, found| least.min(found.matches[index].distortion))
        };
        let count = kind.partitions().len();
        (first_index(kind)..).take(count).map(least).sum::<u32>()
            + self.site.lambda.price(PARTITION_SIXTEENTHS * count as u32)
    }

    /// Fills in the motion of `mb`, whose kind has two or four partitions, and returns its cost. Gives up when that
    /// passes `bound`. `direct` is the motion and the prediction that a quadrant may take over for free.
    pub fn divide(&mut self, mb: &mut Macroblock, direct: Option<(&Motion, &Pixels)>, bound: u32) -> u32 {
        let lambda = self.site.lambda;
        let mut total =
            lambda.price(if mb.kind == MbKind::Inter8x8 { QUADRANTS_TYPE_SIXTEENTHS } else { HALVES_TYPE_SIXTEENTHS });
        let count = mb.kind.partitions().len() as u32;
        for (done, (index, &block)) in (1..).zip((first_index(mb.kind)..).zip(mb.kind.partitions())) {
            let [first, second, mut both] = self.choices(&mb.motion, block, index);
            both.cost += lambda.price(BI_TYPE_SIXTEENTHS);
            let single = if second.cost < first.cost { second } else { first };
            let best = if both.cost < single.cost { both } else { single };
            let mut cost = best.cost;
            best.apply(block, &mut mb.motion);
            if mb.kind == MbKind::Inter8x8 {
                if self.modes.contains(Modes::SUB_8X8) && single.cost < IMPOSSIBLE {
                    cost = self.subdivide(mb, block, &single, cost);
                }
                if let Some((motion, prediction)) = direct {
                    cost += lambda.price(SENT_QUADRANT_SIXTEENTHS);
                    let satd = self.satd(block, Some(prediction));
                    if satd < cost {
                        cost = satd;
                        mb.direct |= 1 << block.quadrant();
                        mb.sub_shapes[block.quadrant()] = SubShape::Whole;
                        (0..2).for_each(|list| {
                            mb.motion.set(list, block, motion.get(list, block).0, motion.get(list, block).1)
                        });
                    }
                }
            }
            total += cost;
            // The partitions still to come are guessed at half their even share of the bound.
            if cost >= IMPOSSIBLE || total > bound - bound / (2 * count) * (count - done) {
                return IMPOSSIBLE;
            }
        }
        total
    }

    /// Tries the partitions below 8x8 of `quadrant`, in the reference of `single`, against a cost of `least`. They
    /// use one list only, which keeps within every level's limit on small bi-predicted blocks.
    fn subdivide(&mut self, mb: &mut Macroblock, quadrant: Block, single: &Choice, mut least: u32) -> u32 {
        let site = self.site;
        let list = usize::from(single.sides[0].ref_idx < 0);
        let parent = single.sides[list];
        let target = site.lists[list][parent.ref_idx as usize];
        // Each other quadrant has at most one vector a list, unless it has been divided too.
        let vectors = |shape: SubShape| shape.blocks(quadrant).count().max(site.syntax.slice_type.lists());
        let others = mb.sub_shapes.into_iter().map(vectors).sum::<usize>() - vectors(SubShape::Whole);
        for shape in [SubShape::Rows, SubShape::Columns, SubShape::Quarters] {
            let undivided = mb.sub_shapes[quadrant.quadrant()] == SubShape::Whole;
            if others + vectors(shape) > site.max_vectors
                || (shape == SubShape::Quarters && undivided && !site.effort.exhaustive)
            {
                continue;
            }
            let mut motion = mb.motion;
            single.apply(quadrant, &mut motion);
            let mut cost = self.ref_price(list, parent.ref_idx) + site.lambda.price(DIVIDED_QUADRANT_SIXTEENTHS);
            for block in shape.blocks(quadrant) {
                let predictor = Surroundings::new(&site.neighbours, &motion, list, block).predict(parent.ref_idx);
                let (mv, block_cost) = self.refine(target, block, predictor, Start::Inherited(parent.mv));
                motion.set(list, block, parent.ref_idx, mv);
                cost += block_cost;
            }
            if cost < least {
                (least, mb.motion, mb.sub_shapes[quadrant.quadrant()]) = (cost, motion, shape);
            }
        }
        least
    }
}

/// The kernel's index of the first partition of `kind`.
fn first_index(kind: MbKind) -> usize {
    match kind {
        MbKind::Inter16x8 => 1,
        MbKind::Inter8x16 => 3,
        MbKind::Inter8x8 => 5,
        _ => 0,
    }
}
