//! Intra mode decision.

use arrayvec::ArrayVec;

use super::{Contest, Site, measure};
use crate::encoder::plan::Modes;
use crate::h264::cabac::context::{self, Category};
use crate::h264::cabac::writer::bin_cost;
use crate::h264::coded::{Area, CodedMacroblock};
use crate::h264::intra::{Available, Edge, WholeMode, predict_chroma, predict_luma_16x16};
use crate::h264::macroblock::{Block, MbKind};
use crate::h264::transform;
use crate::picture::{Window, WindowMut};

/// By what factor smaller blocks may be hoped to lower the SATD of Intra 16x16.
const BLOCKS_GAIN: f32 = 1.5;
/// What each `intra_chroma_pred_mode` typically takes, in 16ths of a bit. It is unary, and DC is the commonest.
const CHROMA_MODE_SIXTEENTHS: [u32; 4] = [16, 40, 48, 48];
/// The whole bits of `rem_intra4x4_pred_mode`, which every mode but the predicted one sends.
const UNPREDICTED_MODE_BITS: u32 = 3;
/// Each block to come is guessed at this part of the mean cost of those so far, which errs on the side of going on.
const REMAINDER_GUESS: f32 = 0.5;

/// The unfiltered samples round a macroblock, with room for the macroblock itself. Each plane starts with the sample
/// above and to the left of it.
pub struct Border {
    /// Luma, with eight samples of the macroblock to the upper right.
    pub luma: [u8; 17 * Self::STRIDE],
    /// Cb and Cr.
    pub chroma: [[u8; 9 * Self::STRIDE]; 2],
}

impl Border {
    /// The distance between rows in all three planes.
    pub const STRIDE: usize = 32;

    /// All zero.
    pub const EMPTY: Self = Self { luma: [0; 17 * Self::STRIDE], chroma: [[0; 9 * Self::STRIDE]; 2] };

    #[inline(always)]
    fn around(&self, block: Block) -> Window<'_> {
        let (x, y) = block.corner();
        Window::new(&self.luma, Self::STRIDE).at(x, y)
    }

    #[inline(always)]
    fn inside(&mut self, block: Block) -> WindowMut<'_> {
        let (x, y) = block.corner();
        WindowMut::new(&mut self.luma[(y + 1) * Self::STRIDE + x + 1..], Self::STRIDE)
    }
}

/// The chroma that all intra candidates share.
struct Chroma {
    coded: CodedMacroblock,
    prediction: [[u8; 64]; 2],
    cost: f32,
}

impl Site<'_> {
    /// Enters the intra modes that stand a chance against inter prediction with an SATD cost of `rival`.
    pub(super) fn try_intra(&self, contest: &mut Contest, border: &mut Border, modes: Modes, rival: u32) {
        let available = Available::new(&self.neighbours);
        let bound = rival as f32 * self.intra.margin;
        let (luma_mode, whole_satd) = self.best_16x16(border, available, &mut contest.trial.pixels.luma);
        if whole_satd as f32 > bound * BLOCKS_GAIN {
            return;
        }
        let chroma = self.code_intra_chroma(contest, border, available);
        let is_smooth = self.intra.roughest_16x16.is_none_or(|most| whole_satd < self.lambda.price(most));
        let is_last_resort = contest.best.cost == f32::INFINITY && !modes.contains(Modes::INTRA_8X8);
        if whole_satd as f32 <= bound && (is_smooth || is_last_resort) {
            let trial = self.start_intra(contest, MbKind::Intra16x16, &chroma);
            trial.coded.luma_mode = luma_mode;
            predict_luma_16x16(luma_mode, border.around(Block::WHOLE), available, &mut trial.pixels.luma);
            let cost = self.luma_error(&trial.pixels) + self.code_luma_16x16(&trial.pixels, &mut trial.coded);
            self.enter(contest, cost + chroma.cost);
        }
        if modes.contains(Modes::INTRA_8X8) {
            let cost = self.cpu.compiled(
                #[inline(always)]
                || self.try_blocks::<8>(contest, border, available, &chroma),
            );
            let close = cost < contest.best.cost * self.intra.margin_4x4;
            let flat = contest.best.coded.mb.cbp & 15 == 0 && contest.best.coded.mb.kind.is_intra();
            if (!close || flat) && !self.effort.exhaustive {
                return;
            }
        }
        if modes.contains(Modes::INTRA_4X4) {
            self.cpu.compiled(
                #[inline(always)]
                || self.try_blocks::<4>(contest, border, available, &chroma),
            );
        }
    }

    fn best_16x16(&self, border: &Border, available: Available, scratch: &mut [u8; 256]) -> (WholeMode, u32) {
        let mut best = (WholeMode::Dc, u32::MAX);
        for mode in WholeMode::LUMA.into_iter().filter(|&mode| available.allows(mode)) {
            predict_luma_16x16(mode, border.around(Block::WHOLE), available, scratch);
            let satd = measure::satd::<16, 16>(self.cpu, self.source.luma(Block::WHOLE), [Window::new(scratch, 16); 2]);
            best = if satd < best.1 { (mode, satd) } else { best };
        }
        best
    }

    fn code_intra_chroma(&self, contest: &mut Contest, border: &Border, available: Available) -> Chroma {
        let pixels = &mut contest.trial.pixels;
        let predict = |number: usize, out: &mut [[u8; 64]; 2]| {
            for (around, out) in border.chroma.iter().zip(out) {
                predict_chroma(WholeMode::CHROMA[number], Window::new(around, Border::STRIDE), available, out);
            }
        };
        let mut ranking = ArrayVec::<(u32, usize), 4>::new();
        for number in (0..4).filter(|&number| available.allows(WholeMode::CHROMA[number])) {
            predict(number, &mut pixels.chroma);
            let satd = measure::satd::<8, 16>(self.cpu, self.source.chroma(0), [pixels.chroma(0); 2]);
            ranking.push((satd + self.lambda.price(CHROMA_MODE_SIXTEENTHS[number]), number));
        }
        ranking.sort_unstable();
        let mut best: Option<(f32, Chroma)> = None;
        for &(_, number) in ranking.iter().take(self.intra.modes.1) {
            predict(number, &mut pixels.chroma);
            let mut coded = CodedMacroblock { mb: self.macroblock(MbKind::Intra16x16), ..Default::default() };
            coded.mb.chroma_mode = number as u8;
            let cost = self.chroma_error(pixels) + self.code_chroma(pixels, &mut coded);
            // About a bit for each bin of the mode beyond the first, one for DC levels and one more for AC levels.
            let total = cost + number.min(2) as f32 + f32::from(coded.mb.cbp >> 4);
            if best.as_ref().is_none_or(|(least, _)| total < *least) {
                best = Some((total, Chroma { coded, prediction: pixels.chroma, cost }));
            }
        }
        best.expect("DC prediction is always allowed").1
    }

    fn start_intra<'c>(&self, contest: &'c mut Contest, kind: MbKind, chroma: &Chroma) -> &'c mut super::Candidate {
        let trial = &mut *contest.trial;
        trial.coded.mb = chroma.coded.mb;
        trial.coded.mb.kind = kind;
        trial.coded.mb.transform_8x8 = kind == MbKind::Intra8x8;
        (trial.coded.chroma, trial.coded.dc) = (chroma.coded.chroma, chroma.coded.dc);
        trial.pixels.chroma = chroma.prediction;
        trial
    }

    /// Codes the macroblock as I_NxN with blocks of `SIZE`, and returns its cost. Gives up, with an estimate, once
    /// it cannot win.
    #[inline(always)]
    fn try_blocks<const SIZE: usize>(
        &self,
        contest: &mut Contest,
        border: &mut Border,
        available: Available,
        chroma: &Chroma,
    ) -> f32 {
        let (kind, step) = if SIZE == 8 { (MbKind::Intra8x8, 4) } else { (MbKind::Intra4x4, 1) };
        let budget = if self.effort.exhaustive { f32::INFINITY } else { contest.best.cost - chroma.cost };
        let trial = self.start_intra(contest, kind, chroma);
        let (mut cost, mut mode_bits, mut empty_flags) = (0.0, 0.0, 0.0);
        for index in (0..16).step_by(step) {
            let block = Block { width: SIZE as u8 / 4, height: SIZE as u8 / 4, ..Block::luma_4x4(index) };
            let outcome = self.code_block::<SIZE>(&mut trial.coded, border, available.within(block), block, index % 4);
            cost += outcome.cost;
            mode_bits += outcome.mode_bits;
            empty_flags += outcome.flag_bits;
            if (index + step) % 4 == 0 {
                // A quadrant without levels sends no flags.
                let has_levels = trial.coded.luma[index / 4].mask != 0;
                trial.coded.mb.cbp |= u8::from(has_levels) << (index / 4);
                cost -= if has_levels { 0.0 } else { empty_flags };
                empty_flags = 0.0;
                let done = (index + step) as f32 / 16.0;
                if (cost + mode_bits) * (1.0 + REMAINDER_GUESS * (1.0 - done) / done) > budget && index + step < 16 {
                    return (cost + mode_bits) / done + chroma.cost;
                }
            }
        }
        trial.pixels.luma_mut(Block::WHOLE).copy_from::<16>(border.inside(Block::WHOLE).as_window(), 16);
        self.enter(contest, cost + chroma.cost)
    }

    /// Chooses the mode of one block, codes it, and reconstructs it in `border`. `index` is a 4x4 block's place in
    /// its quadrant.
    #[inline(always)]
    fn code_block<const SIZE: usize>(
        &self,
        coded: &mut CodedMacroblock,
        border: &mut Border,
        available: Available,
        block: Block,
        index: usize,
    ) -> BlockOutcome {
        let (cpu, source) = (self.cpu, self.source.luma(block));
        // Nine predictions of 8x8, or nine of 4x4 and a spare that fills the last register.
        let mut storage = [[0; 16]; 36];
        let predictions = &mut storage[..if SIZE == 8 { 36 } else { 10 }];
        Edge::<SIZE>::new(cpu, border.around(block), available).predict_all(cpu, predictions.as_flattened_mut());
        let prediction = |mode: usize| &predictions.as_flattened()[mode * SIZE * SIZE..][..SIZE * SIZE];
        let mut satds = [0; 10];
        if SIZE == 8 {
            (0..9).for_each(|mode| {
                satds[mode] = measure::satd::<8, 8>(cpu, source, [Window::new(prediction(mode), 8); 2])
            });
        } else {
            satds = measure::satd_4x4_each(cpu, source, predictions.first_chunk().expect("ten blocks"));
        }
        let predicted = usize::from(self.neighbours.predicted_intra_mode(&coded.mb, block));
        let (allowed, penalty) = (available.directional_modes(), self.lambda.price(16 * UNPREDICTED_MODE_BITS));
        // A key sorts by cost, and carries the mode in its low four bits.
        let mut keys: [u32; 9] = std::array::from_fn(|mode| {
            let key = (satds[mode] + if mode == predicted { 0 } else { penalty }) << 4 | mode as u32;
            if allowed >> mode & 1 != 0 { key } else { u32::MAX }
        });

        let mut samples = [0; 64];
        WindowMut::new(&mut samples, SIZE).copy_from::<SIZE>(source, SIZE);
        let area = &mut coded.luma[block.quadrant()];
        if index == 0 {
            area.mask = 0;
        }
        let (context, earlier) = match SIZE {
            8 => (self.neighbours.cbp_luma_context(coded.mb.cbp, block.quadrant()), 0),
            _ => (
                self.neighbours.coded_around(true).context(Category::Luma4x4, coded.mb.coded, block.raster()),
                area.mask,
            ),
        };
        let code = |mode: usize, area: &mut Area| {
            cpu.compiled(
                #[inline(always)]
                || {
                    self.count_mode();
                    area.mask = earlier;
                    let error = measure::ssd(cpu, &samples[..SIZE * SIZE], prediction(mode)) as f32
                        * self.lambda.per_squared_error;
                    let flag = bin_cost(self.contexts, context::PREDICTED_INTRA_MODE, mode == predicted);
                    BlockOutcome {
                        cost: error
                            + self.code_residual::<SIZE>(
                                source,
                                Window::new(prediction(mode), SIZE),
                                context,
                                (area, index),
                            ),
                        mode_bits: flag + if mode == predicted { 0.0 } else { UNPREDICTED_MODE_BITS as f32 },
                        flag_bits: if SIZE == 4 { bin_cost(self.contexts, context, false) } else { 0.0 },
                    }
                },
            )
        };
        let least = |keys: &[u32; 9]| keys.iter().fold(u32::MAX, |least, &key| least.min(key));
        let first = least(&keys);
        let mut mode = first as usize & 15;
        let mut outcome = code(mode, area);
        keys[mode] = u32::MAX;
        for _ in 1..self.intra.modes.0 {
            let key = least(&keys);
            if key == u32::MAX || (key as f32 > first as f32 * self.intra.mode_margin && !self.effort.exhaustive) {
                break;
            }
            let (rival_mode, mut rival_area) = (key as usize & 15, *area);
            keys[rival_mode] = u32::MAX;
            let rival = code(rival_mode, &mut rival_area);
            if rival.cost + rival.mode_bits < outcome.cost + outcome.mode_bits {
                (mode, outcome, *area) = (rival_mode, rival, rival_area);
            }
        }

        block.fill(&mut coded.mb.intra_modes, mode as u8);
        border.inside(block).copy_from::<SIZE>(Window::new(prediction(mode), SIZE), SIZE);
        if area.mask != earlier {
            coded.mb.coded.0 |= u32::from(block.mask());
            match SIZE {
                8 => self.add_8x8(area, border.inside(block)),
                _ => self.add_4x4(area, index, border.inside(block)),
            }
        }
        outcome
    }

    /// `context` is that of the bin which tells whether the block has levels.
    #[inline(always)]
    fn code_residual<const SIZE: usize>(
        &self,
        source: Window<'_>,
        prediction: Window<'_>,
        context: usize,
        out: (&mut Area, usize),
    ) -> f32 {
        if SIZE == 8 {
            let mut coefficients = [0; 64];
            transform::forward_8x8(self.cpu, source, prediction, &mut coefficients);
            self.quantise_8x8(&coefficients, self.flag_cost(context), out.0)
        } else {
            let mut coefficients = [0; 16];
            transform::forward_4x4(self.cpu, source, prediction, &mut coefficients);
            let candidates = measure::above_4x4(self.cpu, &coefficients, &self.small_steps.thresholds);
            self.quantise_4x4(Category::Luma4x4, (&coefficients, candidates), context, out)
        }
    }
}

/// What coding one block of an I_NxN macroblock came to, in bits.
struct BlockOutcome {
    /// Distortion and residual.
    cost: f32,
    mode_bits: f32,
    /// What its `coded_block_flag` costs if it is 0.
    flag_bits: f32,
}
