//! Inter mode decision: skip first, then the partitions by SATD, then the best few by their true cost.

use std::ops::RangeInclusive;

use super::partition::PartitionSearch;
use super::refine::{IMPOSSIBLE, diamond};
use super::{Contest, Site, Workspace, measure};
use crate::encoder::plan::{Found, Modes};
use crate::h264::macroblock::{Block, CodedBlocks, Macroblock, MbKind, Motion};
use crate::h264::mv_prediction::{self, Surroundings};
use crate::h264::syntax::SliceType;
use crate::picture::Mv;

/// Factors on the bounds within which a skip is taken at once, where the same part of the scene was skipped in the
/// view that this one predicts from, and where it was not. Views of one scene mostly agree.
const TRUST_IF_COUNTERPART_SKIPPED: f32 = 1.5;
const TRUST_IF_COUNTERPART_CODED: f32 = 0.5;
/// The distances to its predictor, in quarter samples, at which a vector is also tried on it. A nearer predictor is
/// among the steps anyway, and a farther one predicts too badly.
const PREDICTOR_PULL: RangeInclusive<u32> = 2..=8;

/// The proposals are 16x16 from list 0, list 1 and both; then the three divisions; then skip's motion with a residual.
const FIRST_DIVISION: usize = 3;
const UNSKIPPED: usize = 6;
pub const PROPOSALS: usize = 7;

impl Site<'_> {
    /// Enters skip, and the same prediction with a residual. Returns its motion, unless that reaches into rows of a
    /// reference that may not exist yet.
    pub(super) fn try_skip(&self, work: &mut Workspace) -> Option<Motion> {
        work.skip_is_coded = false;
        let mb = self.skip()?;
        let error = self.enter_skip(work, &mb);
        work.skip_is_coded = error < self.effort.hopeless_skip;
        if work.skip_is_coded && error > self.effort.certain_skip {
            self.try_unskipped(work, &mb.motion, error);
        }
        Some(mb.motion)
    }

    /// The skipped macroblock, unless it reaches into rows of a reference that may not exist yet.
    #[inline(always)]
    pub(super) fn skip(&self) -> Option<Macroblock> {
        let mut mb = self.macroblock(MbKind::Skip);
        if self.syntax.slice_type == SliceType::B {
            mb.motion = mv_prediction::spatial_direct(&self.neighbours, self.still);
        } else {
            mb.motion.set(0, Block::WHOLE, 0, mv_prediction::p_skip(&self.neighbours));
        }
        for list in (0..2).filter(|&list| mb.motion.ref_idx[list][0] >= 0) {
            let reference = self.reference(list, mb.motion.ref_idx[list][0]);
            if !Block::QUADRANTS.into_iter().all(|quadrant| reference.allows(mb.motion.mv[list][quadrant.raster()])) {
                return None;
            }
        }
        Some(mb)
    }

    /// Predicts and enters the skipped `mb`, and returns its distortion.
    #[inline(always)]
    pub(super) fn enter_skip(&self, work: &mut Workspace, mb: &Macroblock) -> f32 {
        self.predict(mb, &mut work.skip, &mut work.scratch[0]);
        let error = self.luma_error(&work.skip) + self.chroma_error(&work.skip);
        (work.contest.trial.coded.mb, work.contest.trial.pixels) = (*mb, work.skip);
        self.enter(&mut work.contest, error);
        error
    }

    /// Enters the prediction of skip, which has this `motion` and `error`, with a residual.
    #[inline(always)]
    fn try_unskipped(&self, work: &mut Workspace, motion: &Motion, error: f32) {
        let trial = &mut *work.contest.trial;
        trial.coded.mb = self.unskipped(motion);
        let change = self.code_chroma(&work.skip, &mut trial.coded) + self.code_luma_8x8(&work.skip, &mut trial.coded);
        if trial.coded.mb.cbp != 0 {
            trial.pixels = work.skip;
            self.enter(&mut work.contest, error + change);
        }
    }

    /// Enters the skip that copies the synthesised view, which is the last of list 0.
    pub(super) fn try_synthesis_skip(&self, work: &mut Workspace) {
        let trial = &mut *work.contest.trial;
        trial.coded.mb = Macroblock { synthesised: true, ..self.macroblock(MbKind::Skip) };
        trial.coded.mb.motion.set(0, Block::WHOLE, self.lists[0].len() as i8 - 1, Mv::ZERO);
        self.predict(&trial.coded.mb, &mut trial.pixels, &mut work.scratch[0]);
        let error = self.luma_error(&trial.pixels) + self.chroma_error(&trial.pixels);
        self.enter(&mut work.contest, error);
    }

    /// The macroblock that has the `motion` of skip and may have a residual.
    #[inline(always)]
    pub(super) fn unskipped(&self, motion: &Motion) -> Macroblock {
        let kind = if self.syntax.slice_type == SliceType::B { MbKind::Direct } else { MbKind::Inter16x16 };
        Macroblock { motion: *motion, ..self.macroblock(kind) }
    }

    /// Whether skip has won so clearly that nothing else need be tried.
    pub(super) fn skip_is_enough(&self, work: &Workspace, found: &[Found], counterpart_skipped: Option<bool>) -> bool {
        let best = &work.contest.best;
        if best.coded.mb.kind != MbKind::Skip || !work.skip_is_coded || self.effort.exhaustive {
            return false;
        }
        let searched = found.iter().fold(IMPOSSIBLE, |least, found| least.min(found.matches[0].distortion));
        let trust = counterpart_skipped
            .map_or(1.0, |skipped| if skipped { TRUST_IF_COUNTERPART_SKIPPED } else { TRUST_IF_COUNTERPART_CODED });
        best.cost < trust * self.effort.likely_skip
            || measure::sad(self.cpu, &self.source.luma, &best.pixels.luma)
                < searched + self.lambda.price((trust * self.effort.skip_slack as f32) as u32)
    }

    /// Enters the best ways of sending vectors. Returns the least SATD cost, for intra prediction to beat.
    pub(super) fn try_inter(&self, work: &mut Workspace, found: &[Found], modes: Modes, skip: Option<&Motion>) -> u32 {
        let effort = self.effort;
        let mut search =
            PartitionSearch::new(self, found, modes, &mut work.adjusted, &mut work.scratch, &mut work.compared);
        let skip_satd = skip.map_or(IMPOSSIBLE, |_| search.satd(Block::WHOLE, Some(&work.skip)));
        let (proposals, mut costs) = (&mut work.proposals, [IMPOSSIBLE; PROPOSALS]);
        for (place, choice) in search.undivided().iter().enumerate().filter(|(_, choice)| choice.cost < IMPOSSIBLE) {
            (proposals[place], costs[place]) = (self.macroblock(MbKind::Inter16x16), choice.cost);
            choice.apply(Block::WHOLE, &mut proposals[place].motion);
        }
        let mut least = costs[0].min(costs[1]).min(costs[2]);
        let skip_holds = work.skip_is_coded
            && work.contest.best.coded.mb.kind == MbKind::Skip
            && skip_satd <= least
            && !effort.exhaustive;
        if let Some(motion) = skip.filter(|_| !work.skip_is_coded) {
            (proposals[UNSKIPPED], costs[UNSKIPPED]) = (self.unskipped(motion), skip_satd);
        }
        least = least.min(skip_satd);
        let direct = skip.filter(|_| self.syntax.slice_type == SliceType::B).map(|motion| (motion, &work.skip));
        let whole_promise = search.promise(MbKind::Inter16x16) as f32;
        let mut kinds = [
            (MbKind::Inter16x8, Modes::HALVES_16X8),
            (MbKind::Inter8x16, Modes::HALVES_8X16),
            (MbKind::Inter8x8, Modes::QUADRANTS),
        ]
        .map(|(kind, mode)| {
            (if modes.contains(mode) && !skip_holds { search.promise(kind) } else { IMPOSSIBLE }, kind)
        });
        kinds.sort_unstable();
        for (place, (promise, kind)) in (FIRST_DIVISION..).zip(kinds).take(effort.divisions) {
            if promise >= IMPOSSIBLE || promise as f32 > whole_promise * effort.division_margin {
                break;
            }
            proposals[place] = self.macroblock(kind);
            let bound = (least as f32 * effort.contest_margin).min(IMPOSSIBLE as f32) as u32;
            costs[place] = search.divide(&mut proposals[place], direct, bound);
            least = least.min(costs[place]);
        }

        for _ in 0..effort.contestants {
            let (cost, place) = costs.into_iter().zip(0..).fold((IMPOSSIBLE, 0), Ord::min);
            if cost >= IMPOSSIBLE || cost as f32 > least as f32 * effort.contest_margin {
                break;
            }
            costs[place] = IMPOSSIBLE;
            if skip != Some(&work.proposals[place].motion) || !work.skip_is_coded {
                work.contest.trial.coded.mb = work.proposals[place];
                self.try_motion(work, effort.exhaustive);
            }
        }
        if skip_holds && work.contest.best.coded.mb.kind == MbKind::Skip { 0 } else { least }
    }

    /// Predicts and enters the trial, whose motion is in place.
    pub(super) fn try_motion(&self, work: &mut Workspace, both_transforms: bool) {
        let trial = &mut *work.contest.trial;
        self.predict(&trial.coded.mb, &mut trial.pixels, &mut work.scratch[0]);
        let large = trial.coded.mb.allows_transform_8x8();
        if large && both_transforms {
            let uncoded = (trial.coded.mb, trial.pixels);
            self.code_inter(&mut work.contest, false);
            (work.contest.trial.coded.mb, work.contest.trial.pixels) = uncoded;
        }
        self.code_inter(&mut work.contest, large);
    }

    /// Codes and enters the trial, whose motion and prediction are in place.
    pub(super) fn code_inter(&self, contest: &mut Contest, transform_8x8: bool) {
        let super::Candidate { coded, pixels, .. } = &mut *contest.trial;
        let luma = if transform_8x8 { self.code_luma_8x8(pixels, coded) } else { self.code_luma_4x4(pixels, coded) };
        let cost = self.luma_error(pixels) + luma + self.chroma_error(pixels) + self.code_chroma(pixels, coded);
        self.enter(contest, cost);
    }

    /// The winner's modes and motion, without what coding it has added.
    fn bare_winner(&self, contest: &Contest) -> Macroblock {
        let winner = contest.best.coded.mb;
        Macroblock { cbp: 0, transform_8x8: false, coded: CodedBlocks(0), ..winner }
    }

    /// Tries the winning prediction with the 4x4 transform.
    pub(super) fn try_small_transform(&self, contest: &mut Contest) {
        let winner = &contest.best.coded.mb;
        if winner.kind > MbKind::Skip
            && (winner.transform_8x8 || self.effort.small_transform_always)
            && winner.allows_transform_8x8()
        {
            (contest.trial.coded.mb, contest.trial.pixels) = (self.bare_winner(contest), contest.best.pixels);
            self.code_inter(contest, false);
        }
    }

    /// Moves each of the winner's vectors by a quarter sample, or onto its predictor, where the true cost falls.
    pub(super) fn polish(&self, work: &mut Workspace) {
        let winner = self.bare_winner(&work.contest);
        for (list, &block) in (0..2).flat_map(|list| winner.kind.partitions().iter().map(move |block| (list, block))) {
            if !winner.sends(list, block) || !winner.allows_transform_8x8() {
                continue;
            }
            let mut mb = self.bare_winner(&work.contest);
            let (ref_idx, centre) = mb.motion.get(list, block);
            let predictor = Surroundings::new(&self.neighbours, &mb.motion, list, block).predict(ref_idx);
            let to_predictor =
                Some(predictor).filter(|&predictor| PREDICTOR_PULL.contains(&(predictor - centre).length()));
            for mv in diamond(1).into_iter().map(|step| centre + step).chain(to_predictor) {
                if self.reference(list, ref_idx).allows(mv) {
                    mb.motion.set(list, block, ref_idx, mv);
                    work.contest.trial.coded.mb = mb;
                    self.try_motion(work, false);
                }
            }
        }
    }
}
