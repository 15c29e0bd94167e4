//! Mode decision: picks each macroblock's prediction and levels by J = D / λ + R, counted in bits.
//!
//! Cheap measures (the kernel's SADs, then SATD) narrow the field. The survivors are transformed and quantised by the
//! trellis, which yields their rate and their distortion at once, so only the winner is ever reconstructed.

mod choose;
mod contrast;
mod inter;
mod intra;
mod measure;
mod partition;
mod predict;
mod refine;
mod residual;
mod trellis;

use std::cell::Cell;

use bytemuck::Zeroable;
pub use intra::Border;
pub use measure::ssd;
pub use trellis::Rates;

use crate::cpu::Cpu;
use crate::encoder::config::{Effort, IntraEffort};
use crate::encoder::frame::{FineQp, Lambda, MAX_QP, Pixels, ReferenceView, Steps, Tables, Texture};
use crate::encoder::plan::{Found, MAX_REFERENCES, Modes};
use crate::encoder::rate::ChromaBalance;
use crate::formats::synthesis;
use crate::h264::cabac::binarise;
use crate::h264::cabac::tables::Contexts;
use crate::h264::cabac::writer::BinCounter;
use crate::h264::coded::{CodedMacroblock, SliceSyntax};
use crate::h264::macroblock::{Block, CodedBlocks, Macroblock, MbKind, Neighbours, Qp};
use crate::h264::syntax::SliceType;
use crate::kernels::{Hints, Proposal};

/// How far the planned QP may lie from the previous macroblock's before a change is worth its bits.
const QP_INERTIA: f32 = 2.5;
/// What I_PCM costs. It stands in for anything dearer.
const PCM_BITS: f32 = 3072.0;
/// The part of that from which a macroblock's bits alone give way to I_PCM, which has no error at all.
const PCM_MARGIN: f32 = 0.9;
/// `coded_block_pattern` with all of luma and chroma, which is how neighbours and deblocking see I_PCM.
const ALL_CODED: u8 = 0x2f;

/// One way of coding a macroblock.
pub struct Candidate {
    /// What would be sent.
    pub coded: CodedMacroblock,
    /// The prediction; for the winner, in the end, the reconstruction.
    pub pixels: Pixels,
    /// J in bits.
    pub cost: f32,
}

impl Candidate {
    /// Sends `source` as it is.
    pub fn make_pcm(&mut self, source: &Pixels) {
        let bare = Macroblock::new(MbKind::Pcm, Qp::default(), self.coded.mb.slice);
        (self.pixels, self.coded.mb) = (*source, Macroblock { cbp: ALL_CODED, coded: CodedBlocks::ALL, ..bare });
    }
}

/// The best candidate so far, and room to build the next.
pub struct Contest {
    best: Box<Candidate>,
    trial: Box<Candidate>,
}

/// The memory that decisions work in, kept from one macroblock to the next.
pub struct Workspace {
    contest: Contest,
    /// The prediction of skip, and whether it has been tried with a residual.
    skip: Pixels,
    skip_is_coded: bool,
    /// Room for the motion of each way of sending vectors.
    proposals: [Macroblock; inter::PROPOSALS],
    scratch: [Pixels; 3],
    adjusted: [Pixels; MAX_REFERENCES],
    border: Border,
    /// Samples compared in block matching so far, by reference.
    pub compared: [u64; MAX_REFERENCES],
    /// Predictions whose true cost has been worked out so far.
    pub modes_tested: u64,
}

impl Default for Workspace {
    fn default() -> Self {
        let candidate =
            || Box::new(Candidate { coded: CodedMacroblock::default(), pixels: Pixels::zeroed(), cost: 0.0 });
        let (skip, scratch, adjusted) = (Zeroable::zeroed(), Zeroable::zeroed(), Zeroable::zeroed());
        let contest = Contest { best: candidate(), trial: candidate() };
        Self {
            contest,
            skip,
            skip_is_coded: false,
            proposals: Default::default(),
            scratch,
            adjusted,
            border: Border::EMPTY,
            compared: [0; MAX_REFERENCES],
            modes_tested: 0,
        }
    }
}

/// What the macroblocks of a row have in common.
#[derive(Clone, Copy)]
pub struct RowContext<'a> {
    /// The instruction set.
    pub cpu: Cpu,
    /// How hard to try.
    pub effort: &'a Effort,
    /// The slice's type and list lengths.
    pub syntax: SliceSyntax,
    /// The distinct reference pictures.
    pub references: &'a [ReferenceView<'a>],
    /// Each list as indices into `references`.
    pub lists: [&'a [usize]; 2],
    /// The most vectors that the level allows a macroblock.
    pub max_vectors: usize,
    /// Whether list 0 ends in a synthesised picture.
    pub has_synthesis: bool,
    /// Whether a skip may copy that, which only CABAC can say.
    pub synthesis_skip: bool,
    /// How chroma is quantised.
    pub chroma: ChromaBalance,
    /// Steps and λ.
    pub tables: &'a Tables,
}

/// What the entropy coder knows when it comes to a macroblock.
#[derive(Clone, Copy)]
pub struct CoderState<'a> {
    /// The probabilities.
    pub contexts: &'a Contexts,
    /// The same as bits of the residual, possibly a few macroblocks old.
    pub rates: &'a Rates,
    /// The slice's number within the picture.
    pub slice: u32,
    /// The QP that `mb_qp_delta` is relative to.
    pub previous_qp: Qp,
    /// Whether the previous macroblock sent an `mb_qp_delta` other than zero.
    pub qp_changed: bool,
}

/// One macroblock, to be decided.
pub struct Question<'a> {
    /// Its top left luma sample.
    pub position: (isize, isize),
    /// Its samples.
    pub source: &'a Pixels,
    /// Its coded neighbours.
    pub neighbours: Neighbours<'a>,
    /// The blocks of the co-located macroblock that stand still.
    pub still: u16,
    /// Whether the same part of the scene was skipped in the view that this one predicts from, if there is one.
    pub counterpart_skipped: Option<bool>,
    /// The quality wanted.
    pub qp: FineQp,
    /// The modes that the plan allows.
    pub modes: Modes,
    /// Whether the look-ahead expects intra prediction to win.
    pub is_novel: bool,
    /// What the search kernel found.
    pub found: &'a [Found],
    /// The predictions that a kernel has priced, if one has, and for which quality.
    pub proposal: Option<(&'a Proposal, FineQp)>,
}

/// Everything that is fixed while one macroblock is decided.
struct Site<'a> {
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
    /// That of the source, if lost contrast counts.
    texture: Option<Texture>,
    neighbours: Neighbours<'a>,
    still: u16,
    qp: Qp,
    chroma_qp: Qp,
    lambda: Lambda,
    /// The bits that one unit of squared chroma error is worth.
    chroma_weight: f32,
    small_steps: &'a Steps<16>,
    large_steps: &'a Steps<64>,
    chroma_steps: &'a Steps<16>,
    modes_tested: Cell<u64>,
}

impl Workspace {
    /// Decides a macroblock and reconstructs it. `border` is asked for the samples round it only if intra prediction
    /// is tried.
    #[inline(always)]
    pub fn decide(
        &mut self,
        row: &RowContext<'_>,
        coder: CoderState<'_>,
        question: &Question<'_>,
        border: impl FnOnce(&mut Border),
    ) -> &mut Candidate {
        let site = Site::new(row, coder, question);
        let Question { modes, found, .. } = *question;
        self.contest.best.cost = f32::INFINITY;
        let mut rival = refine::IMPOSSIBLE;
        if let Some((proposal, priced_at)) = question.proposal {
            let repriced = (question.qp > priced_at).then(|| site.repriced(proposal, priced_at));
            site.choose(self, repriced.as_ref().unwrap_or(proposal), repriced.is_some(), row.synthesis_skip);
            rival = if question.is_novel || proposal.hints.contains(Hints::INTRA) { site.intra_rival(self) } else { 0 };
        } else if row.syntax.slice_type != SliceType::I {
            found.iter().for_each(|found| {
                row.references[usize::from(found.target)].planes.prefetch(question.position, found.matches[0].mv)
            });
            let skip = site.try_skip(self);
            if row.synthesis_skip {
                site.try_synthesis_skip(self);
            }
            rival = match site.skip_is_enough(self, found, question.counterpart_skipped) {
                true => 0,
                false => site.try_inter(self, found, modes, skip.as_ref()),
            };
        }
        let undecided = self.contest.best.cost == f32::INFINITY;
        if undecided || (rival > 0 && modes.contains(Modes::INTRA_16X16)) {
            border(&mut self.border);
            site.try_intra(
                &mut self.contest,
                &mut self.border,
                modes,
                if undecided { refine::IMPOSSIBLE } else { rival },
            );
        }
        if row.effort.polish {
            site.polish(self);
        }
        if row.effort.small_transform && question.proposal.is_none() {
            site.try_small_transform(&mut self.contest);
        }
        self.modes_tested += site.modes_tested.get();

        let winner = &mut *self.contest.best;
        debug_assert!(winner.cost.is_finite(), "this is the winner of an earlier macroblock");
        if winner.cost > PCM_BITS && site.rate_exceeds_pcm(winner) {
            winner.make_pcm(question.source);
        } else if winner.coded.mb.has_residual() {
            site.reconstruct(winner);
        } else {
            winner.coded.mb.qp = coder.previous_qp;
        }
        winner
    }
}

impl<'a> Site<'a> {
    #[inline(always)]
    fn new(row: &RowContext<'a>, coder: CoderState<'a>, question: &Question<'a>) -> Self {
        let RowContext { cpu, effort, syntax, has_synthesis, references, lists, max_vectors, chroma, tables, .. } =
            *row;
        // λ follows the plan exactly even where the QP stays.
        let stays = (question.qp.get().min(MAX_QP) - f32::from(coder.previous_qp.get())).abs() < QP_INERTIA;
        let qp = if stays { coder.previous_qp } else { question.qp.rounded() };
        let (chroma_qp, lambda) = (qp.chroma(chroma.qp_offset.into()), tables.lambda(question.qp));
        Self {
            cpu,
            effort,
            intra: effort
                .intra_beside_inter
                .as_ref()
                .filter(|_| syntax.slice_type != SliceType::I && !question.is_novel)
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
            origin: question.position,
            source: question.source,
            texture: if effort.taste.texture > 0.0 {
                Some(Texture::of(cpu, question.source.luma(Block::WHOLE)))
            } else {
                None
            },
            neighbours: question.neighbours,
            still: question.still,
            qp,
            chroma_qp,
            lambda,
            chroma_weight: lambda.per_squared_error * chroma.weight,
            small_steps: &tables.small[qp.index()],
            large_steps: &tables.large[qp.index()],
            chroma_steps: &tables.small[chroma_qp.index()],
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

    /// Lets the trial compete. `cost` is its distortion and its residual's bits; returns that with all other bits.
    fn enter(&self, contest: &mut Contest, cost: f32) -> f32 {
        self.count_mode();
        if cost >= contest.best.cost {
            return cost;
        }
        let cost = cost + self.texture.as_ref().map_or(0.0, |texture| self.lost_contrast(texture, &contest.trial));
        let coded = &mut contest.trial.coded;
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
        contest.trial.cost = counter.bits;
        if counter.bits < contest.best.cost {
            std::mem::swap(&mut contest.best, &mut contest.trial);
        }
        counter.bits
    }

    /// Whether the bits alone come close to I_PCM's, the count being only an estimate.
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
