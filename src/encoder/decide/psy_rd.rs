//! Psy-RD: an RD penalty for smoothing texture and grain away.
//!
//! A block's squared error is the error in its mean, plus the error in its pattern, plus the square of its change in
//! contrast. The eye notices the last far more than the second, since one grain looks much like another. Grain is a
//! small part of most blocks' contrast, so it is also measured by itself, as the energy of the highest frequencies.

use super::inter::TransformSize;
use super::{Candidate, MbContext, Workspace};
use crate::cpu::Cpu;
use crate::encoder::frame::{BlockVariance, Pixels};
use crate::h264::macroblock::{Block, MbKind};

/// The scan positions of an 8x8 block, and of four 4x4 blocks, that count as grain.
const GRAIN_POSITIONS: [u64; 2] = [u64::MAX << 21, 0xffc0_ffc0_ffc0_ffc0];
/// The grain that such a coefficient adds, as a multiple of its energy. It stands for the lower frequencies too.
const GRAIN_PER_COEFFICIENT: f32 = 1.5;
/// The cost of lost grain, in bits, from which a bi-predicted macroblock is tried with one list.
const SINGLE_LIST_BITS: f32 = 8.0;

/// The measures of a macroblock's luma that psy-RD preserves.
pub struct Texture {
    /// The AC energy of each 8x8 block.
    energies: [f32; 4],
    /// The energy of white noise that would give the macroblock's highest frequencies.
    grain: f32,
}

impl Texture {
    #[inline(always)]
    pub fn of(cpu: Cpu, pixels: &Pixels) -> Self {
        let difference = |pair: [u8; 2]| i16::from(pair[0]) - i16::from(pair[1]);
        let (pairs, mut grain) = (pixels.luma.as_chunks::<2>().0, 0);
        for rows in pairs.as_chunks::<16>().0 {
            for x in 0..8 {
                let diagonal = i32::from(difference(rows[x]) - difference(rows[8 + x]));
                grain += diagonal * diagonal;
            }
        }
        Self { energies: BlockVariance::of(cpu, pixels.luma(Block::FULL_16X16)).energies, grain: grain as f32 }
    }
}

/// The amplitude that is lost when the energy falls from `source` to `coded`.
#[inline(always)]
fn lost(source: f32, coded: f32) -> f32 {
    (source.sqrt() - coded.sqrt()).max(0.0)
}

impl MbContext<'_> {
    /// The cost, in bits, of the texture that the candidate lacks compared with the `source`.
    #[inline]
    pub(super) fn psy_cost(&self, source: &Texture, candidate: &Candidate) -> f32 {
        let coded = self.texture(candidate);
        let contrast = (0..4).map(|block| lost(source.energies[block], coded.energies[block]).powi(2)).sum::<f32>();
        contrast * self.effort.tune_parameters.psy_rd * self.lambda.per_squared_error + self.grain_cost(source, &coded)
    }

    #[inline(always)]
    fn grain_cost(&self, source: &Texture, coded: &Texture) -> f32 {
        lost(source.grain, coded.grain).powi(2) * self.grain_weight
    }

    /// The texture of a candidate. It is not reconstructed, so each of its coefficients is assumed to add the energy of one
    /// quantiser step.
    #[inline(always)]
    fn texture(&self, Candidate { coded, pixels, .. }: &Candidate) -> Texture {
        let (mut texture, energy) = (Texture::of(self.cpu, pixels), self.steps_8x8.steps[0].energy);
        // The luma of I_NxN is reconstructed already.
        if coded.mb.kind > MbKind::Intra8x8 && coded.mb.cbp & 15 != 0 {
            for block_8x8 in (0..4).filter(|block_8x8| coded.mb.cbp >> block_8x8 & 1 != 0) {
                let mask = coded.luma[block_8x8].mask;
                let fine = mask & GRAIN_POSITIONS[usize::from(!coded.mb.transform_8x8)];
                texture.energies[block_8x8] += mask.count_ones() as f32 * energy;
                texture.grain += fine.count_ones() as f32 * GRAIN_PER_COEFFICIENT * energy;
            }
        }
        texture
    }

    /// Tries each list of the best candidate by itself, if it is bi-predicted and lacks grain. The mean of two pictures
    /// has only half the energy of their grain, which SATD takes for a gain.
    pub(super) fn try_single_lists(&self, work: &mut Workspace, source: &Texture) {
        let best = &work.candidates.best;
        let motion = best.coded.mb.motion;
        let is_bi_predicted = best.cost.is_finite() && motion.ref_idx[0][0].min(motion.ref_idx[1][0]) >= 0;
        if !is_bi_predicted
            || self.grain_weight == 0.0
            || self.grain_cost(source, &self.texture(best)) < SINGLE_LIST_BITS
        {
            return;
        }
        for list in 0..2 {
            let trial = &mut *work.candidates.trial;
            let (ref_idx, mv) = motion.get(list, Block::FULL_16X16);
            trial.coded.mb = self.macroblock(MbKind::Inter16x16);
            trial.coded.mb.motion.set(list, Block::FULL_16X16, ref_idx, mv);
            self.predict(&trial.coded.mb, &mut trial.pixels, &mut work.scratch[0]);
            self.code_inter(&mut work.candidates, TransformSize::Size8x8);
        }
    }
}
