//! Rate-distortion mode decision: picks each macroblock's prediction and coefficient levels by the RD cost J = D / λ +
//! R, counted in bits.
//!
//! Cheap metrics (the search kernel's SADs, then SATD) narrow the candidates. The rest are transformed and
//! trellis-quantised, which yields rate and distortion together, so only the best candidate is ever reconstructed.

mod hint;
mod inter;
mod intra;
mod measure;
mod offload;
mod partition;
mod predict;
mod psy_rd;
mod refine;
mod residual;
mod trellis;

use std::cell::Cell;

use bytemuck::Zeroable;
pub use intra::Border;
pub use measure::ssd;
use psy_rd::Texture;
pub use trellis::Rates;

use crate::cpu::Cpu;
use crate::decoder::MacroblockHint;
use crate::encoder::config::{Effort, IntraEffort};
use crate::encoder::frame::{FineQp, Lambda, MAX_QP, Pixels, ReferenceView, Steps, Tables};
use crate::encoder::plan::{MAX_REFERENCES, Modes, SearchMatches};
use crate::encoder::rate::ChromaBalance;
use crate::formats::synthesis;
use crate::h264::cabac::binarise;
use crate::h264::cabac::tables::Contexts;
use crate::h264::cabac::writer::BinCounter;
use crate::h264::coded::{CodedMacroblock, SliceSyntax};
use crate::h264::macroblock::{Block, CodedBlocks, Macroblock, MbKind, Neighbours, Qp};
use crate::h264::syntax::SliceType;
use crate::kernels::{Hints, Proposal};

/// How far the planned QP may lie from the previous macroblock's before an `mb_qp_delta` is worth its bits.
const QP_HYSTERESIS: f32 = 2.5;
/// The bits of an I_PCM macroblock, which replaces any mode that takes more.
const PCM_BITS: f32 = 3072.0;
/// The fraction of `PCM_BITS` from which a macroblock's rate alone makes I_PCM, which has no distortion, the better
/// choice.
const PCM_MARGIN: f32 = 0.9;
/// `coded_block_pattern` with all of luma and chroma, which is how neighbours and deblocking see I_PCM.
const ALL_CODED: u8 = 0x2f;

/// One candidate coding of a macroblock.
pub struct Candidate {
    /// The macroblock's syntax elements and coefficient levels.
    pub coded: CodedMacroblock,
    /// The prediction. For the best candidate it becomes the reconstruction once the decision is final.
    pub pixels: Pixels,
    /// The RD cost J, in bits.
    pub cost: f32,
}

impl Candidate {
    /// Turns the candidate into an I_PCM macroblock with the samples of `source`.
    pub fn make_pcm(&mut self, source: &Pixels) {
        let bare = Macroblock::new(MbKind::Pcm, Qp::default(), self.coded.mb.slice);
        self.pixels = *source;
        self.coded.mb = Macroblock { cbp: ALL_CODED, coded: CodedBlocks::ALL, ..bare };
    }
}

/// The best candidate so far, and the trial candidate that is being built. They are swapped when the trial wins.
pub struct BestAndTrial {
    best: Box<Candidate>,
    trial: Box<Candidate>,
}

/// The scratch memory of mode decision, reused from one macroblock to the next.
pub struct Workspace {
    candidates: BestAndTrial,
    /// The prediction of skip.
    skip: Pixels,
    /// Whether the skip prediction has been considered with a residual.
    skip_is_coded: bool,
    /// The motion of each inter candidate.
    inter_candidates: [Macroblock; inter::INTER_CANDIDATES],
    scratch: [Pixels; 3],
    /// For each weighted reference: the source with the inverse weight applied.
    weighted_sources: [Pixels; MAX_REFERENCES],
    border: Border,
    /// The samples compared in block matching so far, for each reference.
    pub compared: [u64; MAX_REFERENCES],
    /// The number of predictions whose RD cost has been computed so far.
    pub modes_tested: u64,
}

impl Default for Workspace {
    fn default() -> Self {
        let candidate =
            || Box::new(Candidate { coded: CodedMacroblock::default(), pixels: Pixels::zeroed(), cost: 0.0 });
        let skip = Zeroable::zeroed();
        let scratch = Zeroable::zeroed();
        let weighted_sources = Zeroable::zeroed();
        let candidates = BestAndTrial { best: candidate(), trial: candidate() };
        Self {
            candidates,
            skip,
            skip_is_coded: false,
            inter_candidates: Default::default(),
            scratch,
            weighted_sources,
            border: Border::EMPTY,
            compared: [0; MAX_REFERENCES],
            modes_tested: 0,
        }
    }
}

/// The inputs of mode decision that all macroblocks of a row share.
#[derive(Clone, Copy)]
pub struct RowContext<'a> {
    /// The SIMD instruction set to use.
    pub cpu: Cpu,
    /// The analysis parameters.
    pub effort: &'a Effort,
    /// The slice's type and list lengths.
    pub syntax: SliceSyntax,
    /// The distinct reference pictures.
    pub references: &'a [ReferenceView<'a>],
    /// Each list as indices into `references`.
    pub lists: [&'a [usize]; 2],
    /// The most motion vectors that the level allows a macroblock.
    pub max_vectors: usize,
    /// Whether list 0 ends in a synthesised picture.
    pub has_synthesis: bool,
    /// Whether a skipped macroblock may copy the synthesised picture, which only CABAC can signal.
    pub synthesis_skip: bool,
    /// The chroma QP offset and weight.
    pub chroma: ChromaBalance,
    /// The quantiser and λ tables.
    pub tables: &'a Tables,
}

/// The entropy coder's state at the start of a macroblock.
#[derive(Clone, Copy)]
pub struct CoderState<'a> {
    /// The CABAC context states.
    pub contexts: &'a Contexts,
    /// The residual's bit costs derived from `contexts`, possibly a few macroblocks out of date.
    pub rates: &'a Rates,
    /// The slice's number within the picture.
    pub slice: u32,
    /// The QP that `mb_qp_delta` is relative to.
    pub previous_qp: Qp,
    /// Whether the previous macroblock sent an `mb_qp_delta` other than zero.
    pub qp_changed: bool,
}

/// The inputs of mode decision for one macroblock.
pub struct MbInput<'a> {
    /// The position of the macroblock's top left luma sample.
    pub position: (isize, isize),
    /// The macroblock's source samples.
    pub source: &'a Pixels,
    /// The neighbouring macroblocks that are already coded.
    pub neighbours: Neighbours<'a>,
    /// `colZeroFlag` of each 4x4 block of the co-located macroblock, one bit each.
    pub col_zero: u16,
    /// Whether the first inter-view reference skipped the same part of the scene, if there is such a reference.
    pub counterpart_skipped: Option<bool>,
    /// The planned QP, which sets λ.
    pub qp: FineQp,
    /// The modes that the plan allows.
    pub modes: Modes,
    /// Whether the look-ahead expects intra prediction to win.
    pub expects_intra: bool,
    /// The search kernel's results for each searched reference.
    pub found: &'a [SearchMatches],
    /// How the macroblock was coded in the input, if that is known.
    pub hint: Option<&'a MacroblockHint>,
    /// Whether the picture follows the input's frame types. Only then does the input's QP reproduce its residual.
    pub has_cadence: bool,
    /// The propose kernel's candidates, if it ran, and the QP at which it computed their costs.
    pub proposal: Option<(&'a Proposal, FineQp)>,
}

/// Everything that is constant while one macroblock is decided.
struct MbContext<'a> {
    cpu: Cpu,
    effort: &'a Effort,
    intra: &'a IntraEffort,
    syntax: SliceSyntax,
    has_synthesis: bool,
    references: &'a [ReferenceView<'a>],
    lists: [&'a [usize]; 2],
    max_vectors: usize,
    tables: &'a Tables,
    contexts: &'a Contexts,
    rates: &'a Rates,
    coder: CoderState<'a>,
    origin: (isize, isize),
    source: &'a Pixels,
    /// The source's texture, if psy-RD is on.
    texture: Option<Texture>,
    /// The bits that one unit of lost grain energy is worth.
    grain_weight: f32,
    neighbours: Neighbours<'a>,
    col_zero: u16,
    qp: Qp,
    chroma_qp: Qp,
    lambda: Lambda,
    /// The bits that one unit of squared chroma error is worth.
    chroma_weight: f32,
    steps_4x4: &'a Steps<16>,
    steps_8x8: &'a Steps<64>,
    chroma_steps: &'a Steps<16>,
    modes_tested: Cell<u64>,
}

impl Workspace {
    /// Chooses a macroblock's mode and reconstructs it. `border` is called to load the neighbouring samples only if
    /// intra prediction is tried.
    #[inline(always)]
    pub fn decide(
        &mut self,
        row: &RowContext<'_>,
        coder: CoderState<'_>,
        input: &MbInput<'_>,
        border: impl FnOnce(&mut Border),
    ) -> &mut Candidate {
        let mb_context = MbContext::new(row, coder, input);
        let MbInput { modes, found, .. } = *input;
        self.candidates.best.cost = f32::INFINITY;
        let mut inter_satd = refine::IMPOSSIBLE;
        if let Some((proposal, costed_at)) = input.proposal {
            let rescaled = (input.qp > costed_at).then(|| mb_context.rescale_costs(proposal, costed_at));
            mb_context.choose_from_proposal(
                self,
                rescaled.as_ref().unwrap_or(proposal),
                rescaled.is_some(),
                row.synthesis_skip,
            );
            if let Some(hint) = input.hint {
                mb_context.try_hint(self, hint, mb_context.skip().map(|skip| skip.motion).as_ref());
            }
            inter_satd = if input.expects_intra || proposal.hints.contains(Hints::INTRA) {
                mb_context.best_inter_satd(self)
            } else {
                0
            };
        } else if row.syntax.slice_type != SliceType::I {
            found.iter().for_each(|found| {
                row.references[usize::from(found.reference)].planes.prefetch(input.position, found.matches[0].mv)
            });
            let skip = mb_context.try_skip(self);
            if row.synthesis_skip {
                mb_context.try_synthesis_skip(self);
            }
            let is_hinted = input.hint.is_some_and(|hint| mb_context.try_hint(self, hint, skip.as_ref()));
            let is_decided = is_hinted && modes.contains(Modes::HINT_ONLY);
            inter_satd = match is_decided || mb_context.skip_is_enough(self, found, input.counterpart_skipped) {
                true => 0,
                false => mb_context.try_inter(self, found, modes, skip.as_ref()),
            };
        }
        if let Some(texture) = mb_context.texture.as_ref().filter(|_| row.syntax.slice_type == SliceType::B) {
            mb_context.try_single_lists(self, texture);
        }
        let undecided = self.candidates.best.cost == f32::INFINITY;
        if undecided || (inter_satd > 0 && modes.contains(Modes::INTRA_16X16)) {
            border(&mut self.border);
            mb_context.try_intra(
                &mut self.candidates,
                &mut self.border,
                modes,
                if undecided { refine::IMPOSSIBLE } else { inter_satd },
            );
        }
        if row.effort.rd_refine {
            mb_context.rd_refine(self);
        }
        if row.effort.transform_4x4 && input.proposal.is_none() {
            mb_context.try_transform_4x4(&mut self.candidates);
        }
        self.modes_tested += mb_context.modes_tested.get();

        let best = &mut *self.candidates.best;
        debug_assert!(best.cost.is_finite(), "the best candidate is left over from an earlier macroblock");
        if best.cost > PCM_BITS && mb_context.rate_exceeds_pcm(best) {
            best.make_pcm(input.source);
        } else if best.coded.mb.has_residual() {
            mb_context.reconstruct(best);
        } else {
            best.coded.mb.qp = coder.previous_qp;
        }
        best
    }
}

impl<'a> MbContext<'a> {
    #[inline(always)]
    fn new(row: &RowContext<'a>, coder: CoderState<'a>, input: &MbInput<'a>) -> Self {
        let RowContext { cpu, effort, syntax, has_synthesis, references, lists, max_vectors, chroma, tables, .. } =
            *row;
        // λ follows the planned QP exactly, even where the coded QP stays the same.
        let keeps_qp = (input.qp.get().min(MAX_QP) - f32::from(coder.previous_qp.get())).abs() < QP_HYSTERESIS;
        let hinted_qp = input
            .hint
            .filter(|_| effort.takes_hinted_qp && input.has_cadence)
            .and_then(|hint| hint::hinted_qp(hint, input.qp));
        let qp = hinted_qp.unwrap_or(if keeps_qp { coder.previous_qp } else { input.qp.rounded() });
        let tune = &effort.tune_parameters;
        let (chroma_qp, lambda) = (qp.chroma(chroma.qp_offset.into()), tables.lambda(input.qp));
        Self {
            cpu,
            effort,
            intra: effort
                .fast_intra
                .as_ref()
                .filter(|_| syntax.slice_type != SliceType::I && !input.expects_intra)
                .unwrap_or(&effort.intra),
            syntax,
            has_synthesis,
            references,
            lists,
            max_vectors,
            tables,
            contexts: coder.contexts,
            rates: coder.rates,
            coder,
            origin: input.position,
            source: input.source,
            texture: (tune.psy_rd > 0.0).then(|| Texture::of(cpu, input.source)),
            grain_weight: tune.psy_grain * tune.grain_share(input.qp.get()) * lambda.per_squared_error,
            neighbours: input.neighbours,
            col_zero: input.col_zero,
            qp,
            chroma_qp,
            lambda,
            chroma_weight: lambda.per_squared_error * chroma.weight,
            steps_4x4: &tables.steps_4x4[qp.index()],
            steps_8x8: &tables.steps_8x8[qp.index()],
            chroma_steps: &tables.steps_4x4[chroma_qp.index()],
            modes_tested: Cell::new(0),
        }
    }

    #[inline(always)]
    fn macroblock(&self, kind: MbKind) -> Macroblock {
        Macroblock::new(kind, self.qp, self.coder.slice)
    }

    /// The top left luma sample of `block` in the picture.
    #[inline(always)]
    fn position(&self, block: Block) -> (isize, isize) {
        let (x, y) = block.corner();
        (self.origin.0 + x as isize, self.origin.1 + y as isize)
    }

    #[inline(always)]
    fn count_mode(&self) {
        self.modes_tested.set(self.modes_tested.get() + 1);
    }

    /// The distortion of luma without a residual, in bits.
    #[inline(always)]
    fn luma_error(&self, pixels: &Pixels) -> f32 {
        ssd(self.cpu, &self.source.luma, &pixels.luma) as f32 * self.lambda.per_squared_error
    }

    /// The distortion of chroma without a residual, in bits.
    #[inline(always)]
    fn chroma_error(&self, pixels: &Pixels) -> f32 {
        ssd(self.cpu, self.source.chroma.as_flattened(), pixels.chroma.as_flattened()) as f32 * self.chroma_weight
    }

    /// Completes the trial's RD cost, and makes it the best candidate if it is cheaper. `cost` is its distortion plus
    /// the rate of its residual. Returns the complete cost, or `cost` if that alone already loses.
    fn compare_trial(&self, candidates: &mut BestAndTrial, cost: f32) -> f32 {
        self.count_mode();
        if cost >= candidates.best.cost {
            return cost;
        }
        let cost = cost + self.texture.as_ref().map_or(0.0, |texture| self.psy_cost(texture, &candidates.trial));
        let coded = &mut candidates.trial.coded;
        let mut counter = BinCounter { contexts: self.contexts, bits: cost };
        binarise::skip_flag(&mut counter, self.syntax, &self.neighbours, &coded.mb);
        if self.has_synthesis {
            synthesis::write_flag(&mut counter, &self.neighbours, &coded.mb);
        }
        if coded.mb.kind != MbKind::Skip {
            binarise::modes(&mut counter, self.syntax, &self.neighbours, coded);
        }
        if coded.mb.has_residual() {
            binarise::qp_delta(&mut counter, self.qp.delta_from(self.coder.previous_qp), self.coder.qp_changed);
        }
        candidates.trial.cost = counter.bits;
        if counter.bits < candidates.best.cost {
            std::mem::swap(&mut candidates.best, &mut candidates.trial);
        }
        counter.bits
    }

    /// Whether the rate of `candidate` alone comes close to I_PCM's. A margin is needed because the rate is only an
    /// estimate.
    #[cold]
    fn rate_exceeds_pcm(&self, candidate: &mut Candidate) -> bool {
        let mut counter = BinCounter { contexts: self.contexts, bits: 0.0 };
        if candidate.coded.mb.has_residual() {
            binarise::modes(&mut counter, self.syntax, &self.neighbours, &mut candidate.coded);
            binarise::residual(&mut counter, &self.neighbours, &candidate.coded);
        }
        counter.bits > PCM_MARGIN * PCM_BITS
    }
}
