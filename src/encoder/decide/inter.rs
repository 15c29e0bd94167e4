//! Inter mode decision: skip first, then the partitions by SATD, then the best few by their true cost.

use arrayvec::ArrayVec;

use super::partition::{IMPOSSIBLE, PartitionSearch};
use super::refine::diamond;
use super::{Contest, Site, Workspace, measure};
use crate::encoder::plan::{Found, Modes};
use crate::h264::macroblock::{Block, CodedBlocks, Macroblock, MbKind, Motion};
use crate::h264::mv_prediction::{self, Surroundings};
use crate::h264::syntax::SliceType;

impl Site<'_> {
    /// Enters skip, and the same prediction with a residual. Returns its motion, unless that reaches into rows of a
    /// reference that may not exist yet.
    pub(super) fn try_skip(&self, work: &mut Workspace) -> Option<Motion> {
        let mut mb = self.macroblock(MbKind::Skip);
        if self.syntax.slice_type == SliceType::B {
            mb.motion = mv_prediction::spatial_direct(&self.neighbours, self.still);
        } else {
            mb.motion.set(0, Block::WHOLE, 0, mv_prediction::p_skip(&self.neighbours));
        }
        for list in (0..2).filter(|&list| mb.motion.ref_idx[list][0] >= 0) {
            let reference = self.reference(list, mb.motion.ref_idx[list][0]);
            if ![0, 2, 8, 10].into_iter().all(|corner| reference.allows(mb.motion.mv[list][corner])) {
                return None;
            }
        }
        self.predict(&mb, &mut work.skip, &mut work.scratch[0]);
        let error = self.luma_error(&work.skip) + self.chroma_error(&work.skip);
        (work.contest.trial.coded.mb, work.contest.trial.pixels) = (mb, work.skip);
        self.enter(&mut work.contest, error);
        if error > self.effort.certain_skip {
            mb.kind = if self.syntax.slice_type == SliceType::B { MbKind::Direct } else { MbKind::Inter16x16 };
            mb.direct = if mb.kind == MbKind::Direct { 15 } else { 0 };
            let trial = &mut *work.contest.trial;
            trial.coded.mb = mb;
            let change =
                self.code_chroma(&work.skip, &mut trial.coded) + self.code_luma_8x8(&work.skip, &mut trial.coded);
            if trial.coded.mb.cbp != 0 {
                trial.pixels = work.skip;
                self.enter(&mut work.contest, error + change);
            }
        }
        Some(mb.motion)
    }

    /// Whether skip has won so clearly that nothing else need be tried.
    pub(super) fn skip_is_enough(&self, work: &Workspace, found: &[Found]) -> bool {
        let best = &work.contest.best;
        if best.coded.mb.kind != MbKind::Skip || best.cost == f32::INFINITY || self.effort.exhaustive {
            return false;
        }
        let searched = found.iter().fold(IMPOSSIBLE, |least, found| least.min(found.matches[0].distortion));
        best.cost < self.effort.likely_skip
            || measure::sad(self.cpu, &self.source.luma, &best.pixels.luma)
                < searched + self.lambda.price(self.effort.skip_slack)
    }

    /// Enters the best ways of sending vectors. Returns the least SATD cost, for intra prediction to beat.
    pub(super) fn try_inter(&self, work: &mut Workspace, found: &[Found], modes: Modes, skip: Option<&Motion>) -> u32 {
        let effort = self.effort;
        let mut search = PartitionSearch::new(self, found, modes, &mut work.adjusted, &mut work.scratch);
        let skip_satd = skip.map_or(IMPOSSIBLE, |_| search.satd(Block::WHOLE, Some(&work.skip)));
        let mut proposals = ArrayVec::<(u32, Macroblock), 6>::new();
        let mut least = IMPOSSIBLE;
        for choice in
            search.choices(&Motion::NONE, Block::WHOLE, 0).into_iter().filter(|choice| choice.cost < IMPOSSIBLE)
        {
            let mut mb = self.macroblock(MbKind::Inter16x16);
            choice.apply(Block::WHOLE, &mut mb.motion);
            proposals.push((choice.cost, mb));
            least = least.min(choice.cost);
        }
        let skip_holds = work.contest.best.coded.mb.kind == MbKind::Skip && skip_satd <= least && !effort.exhaustive;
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
        for (promise, kind) in kinds.into_iter().take(effort.divisions) {
            if promise >= IMPOSSIBLE || promise as f32 > whole_promise * effort.division_margin {
                break;
            }
            let mut mb = self.macroblock(kind);
            let bound = (least.min(skip_satd) as f32 * effort.contest_margin).min(IMPOSSIBLE as f32) as u32;
            let cost = search.divide(&mut mb, direct, bound);
            if cost < IMPOSSIBLE {
                proposals.push((cost, mb));
                least = least.min(cost);
            }
        }
        work.compared += search.compared;

        least = least.min(skip_satd);
        for _ in 0..effort.contestants {
            let Some((cost, mb)) = proposals.iter_mut().min_by_key(|(cost, _)| *cost) else { break };
            if *cost >= IMPOSSIBLE || *cost as f32 > least as f32 * effort.contest_margin {
                break;
            }
            *cost = IMPOSSIBLE;
            if skip != Some(&mb.motion) {
                self.try_motion(work, mb, effort.exhaustive);
            }
        }
        if skip_holds && work.contest.best.coded.mb.kind == MbKind::Skip { 0 } else { least }
    }

    /// Enters the motion of `mb`.
    fn try_motion(&self, work: &mut Workspace, mb: &Macroblock, both_transforms: bool) {
        let trial = &mut *work.contest.trial;
        trial.coded.mb = *mb;
        self.predict(mb, &mut trial.pixels, &mut work.scratch[0]);
        let large = mb.allows_transform_8x8();
        let prediction = both_transforms.then_some(trial.pixels);
        self.code_inter(&mut work.contest, large);
        if let Some(prediction) = prediction.filter(|_| large) {
            (work.contest.trial.coded.mb, work.contest.trial.pixels) = (*mb, prediction);
            self.code_inter(&mut work.contest, false);
        }
    }

    /// Codes and enters the trial, whose motion and prediction are in place.
    fn code_inter(&self, contest: &mut Contest, transform_8x8: bool) {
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
            let to_predictor = Some(predictor).filter(|&predictor| (2..=8).contains(&(predictor - centre).length()));
            for mv in diamond(1).into_iter().map(|step| centre + step).chain(to_predictor) {
                if self.reference(list, ref_idx).allows(mv) {
                    mb.motion.set(list, block, ref_idx, mv);
                    self.try_motion(work, &mb, false);
                }
            }
        }
    }
}
