//! Inter mode decision: tries skip first, ranks the partition modes by SATD, and computes the RD cost of the best few.

use std::ops::RangeInclusive;

use super::partition::PartitionSearch;
use super::refine::{IMPOSSIBLE, diamond};
use super::{BestAndTrial, MbContext, Workspace, measure};
use crate::encoder::plan::{Modes, SearchMatches};
use crate::h264::macroblock::{Block, CodedBlocks, Macroblock, MbKind, Motion};
use crate::h264::mv_prediction::{self, MvNeighbours};
use crate::h264::syntax::SliceType;
use crate::picture::Mv;

/// The factor on the early-skip thresholds where the inter-view reference skipped the same part of the scene. Views of
/// one scene mostly agree.
const SKIP_FACTOR_IF_COUNTERPART_SKIPPED: f32 = 1.5;
/// The factor on the early-skip thresholds where the inter-view reference coded the same part of the scene.
const SKIP_FACTOR_IF_COUNTERPART_CODED: f32 = 0.5;
/// The distances from its predictor, in quarter samples, at which RD refinement also tries the predictor itself. A
/// nearer predictor is among the diamond's steps anyway, and a farther one predicts too badly.
const PREDICTOR_DISTANCES: RangeInclusive<u32> = 2..=8;

/// The index of the first partitioned inter candidate. The three before it are 16x16 from list 0, list 1 and both.
const FIRST_PARTITIONED: usize = 3;
/// The index of the inter candidate that has skip's motion and a residual.
const SKIP_WITH_RESIDUAL: usize = 6;
/// The number of inter candidates of a macroblock.
pub const INTER_CANDIDATES: usize = 7;

/// The transform that a luma residual is coded with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TransformSize {
    Size4x4,
    Size8x8,
}

/// The transforms that an inter prediction is tried with.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TransformSearch {
    /// Only the largest that its partitions allow.
    Largest,
    /// Every one that its partitions allow.
    All,
}

impl MbContext<'_> {
    /// Evaluates skip, and the same prediction with a residual. Returns skip's motion, unless that points into rows of
    /// a reference that may not be coded yet.
    pub(super) fn try_skip(&self, work: &mut Workspace) -> Option<Motion> {
        work.skip_is_coded = false;
        let mb = self.skip()?;
        let error = self.compare_skip(work, &mb);
        work.skip_is_coded = error < self.effort.skip_residual_limit;
        if work.skip_is_coded && error > self.effort.early_skip_distortion {
            self.try_skip_with_residual(work, &mb.motion, error);
        }
        Some(mb.motion)
    }

    /// The skipped macroblock, unless its motion points into rows of a reference that may not be coded yet.
    #[inline(always)]
    pub(super) fn skip(&self) -> Option<Macroblock> {
        let mut mb = self.macroblock(MbKind::Skip);
        if self.syntax.slice_type == SliceType::B {
            mb.motion = mv_prediction::spatial_direct(&self.neighbours, self.col_zero);
        } else {
            mb.motion.set(0, Block::FULL_16X16, 0, mv_prediction::p_skip(&self.neighbours));
        }
        for list in (0..2).filter(|&list| mb.motion.ref_idx[list][0] >= 0) {
            let reference = self.reference(list, mb.motion.ref_idx[list][0]);
            if !Block::BLOCKS_8X8.into_iter().all(|block_8x8| reference.allows(mb.motion.mv[list][block_8x8.raster()]))
            {
                return None;
            }
        }
        Some(mb)
    }

    /// Predicts and evaluates the skipped `mb`, and returns its distortion in bits.
    #[inline(always)]
    pub(super) fn compare_skip(&self, work: &mut Workspace, mb: &Macroblock) -> f32 {
        self.predict(mb, &mut work.skip, &mut work.scratch[0]);
        let error = self.luma_error(&work.skip) + self.chroma_error(&work.skip);
        work.candidates.trial.coded.mb = *mb;
        work.candidates.trial.pixels = work.skip;
        self.compare_trial(&mut work.candidates, error);
        error
    }

    /// Evaluates the skip prediction, which has this `motion` and distortion `error`, with a residual.
    #[inline(always)]
    fn try_skip_with_residual(&self, work: &mut Workspace, motion: &Motion, error: f32) {
        let trial = &mut *work.candidates.trial;
        trial.coded.mb = self.skip_with_residual(motion);
        let change = self.code_chroma(&work.skip, &mut trial.coded) + self.code_luma_8x8(&work.skip, &mut trial.coded);
        if trial.coded.mb.cbp != 0 {
            trial.pixels = work.skip;
            self.compare_trial(&mut work.candidates, error + change);
        }
    }

    /// Evaluates the skip that copies the synthesised view, which is the last entry of list 0.
    pub(super) fn try_synthesis_skip(&self, work: &mut Workspace) {
        let trial = &mut *work.candidates.trial;
        trial.coded.mb = Macroblock { synthesised: true, ..self.macroblock(MbKind::Skip) };
        trial.coded.mb.motion.set(0, Block::FULL_16X16, self.lists[0].len() as i8 - 1, Mv::ZERO);
        self.predict(&trial.coded.mb, &mut trial.pixels, &mut work.scratch[0]);
        let error = self.luma_error(&trial.pixels) + self.chroma_error(&trial.pixels);
        self.compare_trial(&mut work.candidates, error);
    }

    /// The macroblock that has the `motion` of skip and may have a residual: B_Direct_16x16 or P_L0_16x16.
    #[inline(always)]
    pub(super) fn skip_with_residual(&self, motion: &Motion) -> Macroblock {
        let kind = if self.syntax.slice_type == SliceType::B { MbKind::Direct } else { MbKind::Inter16x16 };
        Macroblock { motion: *motion, ..self.macroblock(kind) }
    }

    /// Early skip: whether skip has won so clearly that no other mode need be tried.
    pub(super) fn skip_is_enough(
        &self,
        work: &Workspace,
        found: &[SearchMatches],
        counterpart_skipped: Option<bool>,
    ) -> bool {
        let best = &work.candidates.best;
        if best.coded.mb.kind != MbKind::Skip || !work.skip_is_coded || self.effort.exhaustive {
            return false;
        }
        let searched = found.iter().fold(IMPOSSIBLE, |least, found| least.min(found.matches[0].distortion));
        let factor = counterpart_skipped.map_or(1.0, |skipped| {
            if skipped { SKIP_FACTOR_IF_COUNTERPART_SKIPPED } else { SKIP_FACTOR_IF_COUNTERPART_CODED }
        });
        let reachable = (searched as f32 * self.effort.searched_sad_factor) as u32;
        best.cost < factor * self.effort.early_skip_cost
            || measure::sad(self.cpu, &self.source.luma, &best.pixels.luma)
                < reachable + self.lambda.bit_cost((factor * self.effort.skip_slack as f32) as u32)
    }

    /// Evaluates the best inter modes with explicit vectors. Returns the lowest SATD cost for intra prediction to beat,
    /// or 0 if skip is clearly best.
    pub(super) fn try_inter(
        &self,
        work: &mut Workspace,
        found: &[SearchMatches],
        modes: Modes,
        skip: Option<&Motion>,
    ) -> u32 {
        let effort = self.effort;
        let mut search =
            PartitionSearch::new(self, found, modes, &mut work.weighted_sources, &mut work.scratch, &mut work.compared);
        let skip_satd = skip.map_or(IMPOSSIBLE, |_| search.satd(Block::FULL_16X16, Some(&work.skip)));
        let inter_candidates = &mut work.inter_candidates;
        let mut costs = [IMPOSSIBLE; INTER_CANDIDATES];
        for (index, choice) in search.search_16x16().iter().enumerate().filter(|(_, choice)| choice.cost < IMPOSSIBLE) {
            inter_candidates[index] = self.macroblock(MbKind::Inter16x16);
            costs[index] = choice.cost;
            choice.apply(Block::FULL_16X16, &mut inter_candidates[index].motion);
        }
        let mut least = costs[0].min(costs[1]).min(costs[2]);
        let skip_holds = work.skip_is_coded
            && work.candidates.best.coded.mb.kind == MbKind::Skip
            && skip_satd <= least
            && !effort.exhaustive;
        if let Some(motion) = skip.filter(|_| !work.skip_is_coded) {
            inter_candidates[SKIP_WITH_RESIDUAL] = self.skip_with_residual(motion);
            costs[SKIP_WITH_RESIDUAL] = skip_satd;
        }
        least = least.min(skip_satd);
        let direct = skip.filter(|_| self.syntax.slice_type == SliceType::B).map(|motion| (motion, &work.skip));
        let estimate_16x16 = search.sad_estimate(MbKind::Inter16x16) as f32;
        let mut kinds = [
            (MbKind::Inter16x8, Modes::INTER_16X8),
            (MbKind::Inter8x16, Modes::INTER_8X16),
            (MbKind::Inter8x8, Modes::INTER_8X8),
        ]
        .map(|(kind, mode)| {
            (if modes.contains(mode) && !skip_holds { search.sad_estimate(kind) } else { IMPOSSIBLE }, kind)
        });
        kinds.sort_unstable();
        for (index, (sad_estimate, kind)) in (FIRST_PARTITIONED..).zip(kinds).take(effort.partition_modes) {
            if sad_estimate >= IMPOSSIBLE || sad_estimate as f32 > estimate_16x16 * effort.partition_margin {
                break;
            }
            inter_candidates[index] = self.macroblock(kind);
            let bound = (least as f32 * effort.rd_margin).min(IMPOSSIBLE as f32) as u32;
            costs[index] = search.search_partitions(&mut inter_candidates[index], direct, bound);
            least = least.min(costs[index]);
        }

        for _ in 0..effort.rd_candidates {
            let (cost, index) = costs.into_iter().zip(0..).fold((IMPOSSIBLE, 0), Ord::min);
            if cost >= IMPOSSIBLE || cost as f32 > least as f32 * effort.rd_margin {
                break;
            }
            costs[index] = IMPOSSIBLE;
            if skip != Some(&work.inter_candidates[index].motion) || !work.skip_is_coded {
                work.candidates.trial.coded.mb = work.inter_candidates[index];
                self.try_motion(work, if effort.exhaustive { TransformSearch::All } else { TransformSearch::Largest });
            }
        }
        if skip_holds && work.candidates.best.coded.mb.kind == MbKind::Skip { 0 } else { least }
    }

    /// Predicts and evaluates the trial candidate, whose motion must be set.
    fn try_motion(&self, work: &mut Workspace, transforms: TransformSearch) {
        let trial = &mut *work.candidates.trial;
        self.predict(&trial.coded.mb, &mut trial.pixels, &mut work.scratch[0]);
        let allows_8x8 = trial.coded.mb.allows_transform_8x8();
        if allows_8x8 && transforms == TransformSearch::All {
            let uncoded = (trial.coded.mb, trial.pixels);
            self.code_inter(&mut work.candidates, TransformSize::Size4x4);
            work.candidates.trial.coded.mb = uncoded.0;
            work.candidates.trial.pixels = uncoded.1;
        }
        self.code_inter(&mut work.candidates, if allows_8x8 { TransformSize::Size8x8 } else { TransformSize::Size4x4 });
    }

    /// Quantises the residual of the trial candidate, whose motion and prediction must be set, and evaluates it.
    pub(super) fn code_inter(&self, candidates: &mut BestAndTrial, transform: TransformSize) {
        let super::Candidate { coded, pixels, .. } = &mut *candidates.trial;
        let luma = match transform {
            TransformSize::Size8x8 => self.code_luma_8x8(pixels, coded),
            TransformSize::Size4x4 => self.code_luma_4x4(pixels, coded),
        };
        let cost = self.luma_error(pixels) + luma + self.chroma_error(pixels) + self.code_chroma(pixels, coded);
        self.compare_trial(candidates, cost);
    }

    /// The best candidate's modes and motion, with its residual removed.
    fn best_without_residual(&self, candidates: &BestAndTrial) -> Macroblock {
        let best = candidates.best.coded.mb;
        Macroblock { cbp: 0, transform_8x8: false, coded: CodedBlocks(0), ..best }
    }

    /// Tries the best inter prediction with the 4x4 transform.
    pub(super) fn try_transform_4x4(&self, candidates: &mut BestAndTrial) {
        let best = &candidates.best.coded.mb;
        if best.kind > MbKind::Skip
            && (best.transform_8x8 || self.effort.transform_4x4_always)
            && best.allows_transform_8x8()
        {
            candidates.trial.coded.mb = self.best_without_residual(candidates);
            candidates.trial.pixels = candidates.best.pixels;
            self.code_inter(candidates, TransformSize::Size4x4);
        }
    }

    /// RD refinement: moves each of the best candidate's vectors by a quarter sample, or to its predictor, if that
    /// lowers the RD cost.
    pub(super) fn rd_refine(&self, work: &mut Workspace) {
        let best = self.best_without_residual(&work.candidates);
        for (list, &block) in (0..2).flat_map(|list| best.kind.partitions().iter().map(move |block| (list, block))) {
            if !best.sends(list, block) || !best.allows_transform_8x8() {
                continue;
            }
            let mut mb = self.best_without_residual(&work.candidates);
            let (ref_idx, centre) = mb.motion.get(list, block);
            let predictor = MvNeighbours::new(&self.neighbours, &mb.motion, list, block).predict(ref_idx);
            let to_predictor =
                Some(predictor).filter(|&predictor| PREDICTOR_DISTANCES.contains(&(predictor - centre).length()));
            for mv in diamond(1).into_iter().map(|step| centre + step).chain(to_predictor) {
                if self.reference(list, ref_idx).allows(mv) {
                    mb.motion.set(list, block, ref_idx, mv);
                    work.candidates.trial.coded.mb = mb;
                    self.try_motion(work, TransformSearch::Largest);
                }
            }
        }
    }
}
