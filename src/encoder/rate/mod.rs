//! Rate control: constant QP, CRF and average bit rate, each with an optional VBV.
//!
//! A macroblock's QP is a base QP plus an offset from MB-tree and adaptive quantisation. With a fixed QP or CRF the
//! base QP never moves. With a bit rate or a VBV it is chosen anew for each frame, from a model of the coming sizes
//! that real sizes correct. Real sizes are always read a fixed number of frames late, so that thread timing cannot
//! change the stream.

mod bitrate;
mod cascade;
mod chroma;
mod complexity;
mod curve;
mod eye_balance;
mod forecast;
mod level_limit;
mod one_pass;
mod refinement;
mod row_vbv;
mod size_model;
mod two_pass;
mod vbv;

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender, channel};

use bitrate::BitrateControl;
use cascade::cascade;
pub use chroma::ChromaBalance;
use complexity::Complexity;
use curve::{RateCurve, lowest_qp};
pub use eye_balance::eye_balance_qp_offset;
use forecast::{Forecast, FrameSize};
pub use level_limit::exceeds_level_limit;
use refinement::ReferenceDetail;
pub use row_vbv::RowVbv;
use size_model::SizeModel;
pub use two_pass::{Pass, Summary};
use vbv::Vbv;

use crate::cpu::Cpu;
use crate::encoder::config::{Effort, EncodeError, Method, RateControl, WarningSink};
use crate::encoder::lookahead::{AnalysedFrame, Analysis, ExpectedQp, InputState, Job, propagate};
use crate::encoder::structure::{GopFrame, Sequence, Timeline};
use crate::kernels::propagate_panic;

/// The number of frames that may still be in flight when the next frame's QP is chosen. It trades the freshness of real
/// sizes for parallelism.
const FEEDBACK_LAG: usize = 3;

/// The offset from a CRF to the QP of a block that nothing predicts from, chosen so that quality is about that of x264.
const CRF_OFFSET: f32 = 7.5;
/// The offset from a CRF to the QP of a P-frame when MB-tree is off.
const CRF_OFFSET_WITHOUT_MBTREE: f32 = 1.0;
/// The rise in QP when the frame rate doubles. As in x264, a picture that is shown for longer gets more bits.
const QP_PER_FRAME_RATE_DOUBLING: f32 = 2.4;
/// The frame rate, in frames a second, at which a CRF needs no correction.
const CRF_FRAME_RATE: f64 = 25.0;
/// The range to which the frame rate is clamped for the CRF correction.
const FRAME_RATE_RANGE: (f64, f64) = (1.0, 100.0);
/// The CRF at which the first look-ahead window of a bit rate encode is analysed, before the size model is used.
const FIRST_GUESS_CRF: f32 = 26.0;

/// The most by which the base QP falls from one frame to the next. Sudden falls waste bits on pictures that gain
/// nothing from them.
const MAX_QP_DROP: f32 = 2.0;
/// The most by which the base QP falls in the first frames, when the size model has only just seen real sizes.
const MAX_EARLY_QP_DROP: f32 = 6.0;
/// The number of frames to which `MAX_EARLY_QP_DROP` applies.
const EARLY_FRAMES: usize = 2;
/// The most by which a B-frame's base QP may lie below the last anchor's. A B-frame that is finer than its references
/// takes many more bits than its complexity predicts.
const MAX_QP_DROP_BELOW_ANCHOR: f32 = 10.0;
/// The largest fraction of its cap that a picture is expected to take when there is no size feedback. The uncorrected
/// model is no reason for row-level VBV to act before it sees real bits.
const OPEN_LOOP_CAP_SHARE: f64 = 0.5;
/// The factor by which a picture is assumed to have been shrunk if row-level VBV raised its QP.
const ROW_VBV_CORRECTION: f64 = 1.25;

/// The distance, in frames, between the pictures of a window that are sampled for the chroma QP offset.
const CHROMA_STRIDE: usize = 8;
/// How far below the base QP chroma is sampled with MB-tree: about the mean QP offset of the blocks that matter.
const TYPICAL_MBTREE_OFFSET: f32 = 5.0;

/// Rate control's decisions for one picture.
pub struct FrameBudget {
    /// The offset to add to the QPs that the picture was planned with.
    pub qp_change: f32,
    /// The chroma QP offset and weight of the picture's coded video sequence.
    pub chroma: ChromaBalance,
    /// Keeps the picture within the bits that the level and the VBV allow. `None` if it cannot exceed them.
    pub row_vbv: Option<RowVbv>,
    /// The fullness, in bits, of each VBV buffer at the picture's removal time. Exact for the first picture of an IDR
    /// frame.
    pub fullness: Vec<f64>,
    /// The channel on which the coder reports the picture's size in bits, if rate control needs it.
    pub feedback: Option<Sender<usize>>,
}

/// The two look-ahead windows that rate control sees at a time.
pub struct Windows<'a> {
    /// The window that is to be coded.
    pub current: &'a mut [AnalysedFrame],
    /// The following window, which may be empty.
    pub next: &'a mut [AnalysedFrame],
    /// The times of the frames of both windows.
    pub timeline: &'a Timeline,
    /// Whether the clip ends with `next`.
    pub input: InputState,
}

/// A frame that has been admitted and whose real size has not been read yet.
struct PendingFrame {
    complexities: Vec<Complexity>,
    qp: f32,
    /// The bits that the frame is expected to take beyond its complexity, because it is finer than its references.
    refinement: f64,
    /// The most bits that each picture may take.
    caps: Vec<f64>,
    sizes: Vec<Receiver<usize>>,
}

/// Chooses the QPs and size caps of one stream.
pub struct RateController {
    cpu: Cpu,
    /// The QP of a block that nothing predicts from if MB-tree is on, and otherwise the QP of a P-frame.
    base_qp: f32,
    /// The base QP before the VBV raises it.
    steady_qp: f32,
    /// The `steady_qp` of the last anchor.
    anchor_qp: f32,
    /// Average bit rate control, present if the rate is a bit rate.
    bitrate: Option<BitrateControl>,
    buffers: Vec<Vbv>,
    /// Whether the user asked for a fixed QP and has not yet been warned that it had to rise.
    warn_if_qp_rises: bool,
    warnings: WarningSink,
    model: SizeModel,
    reference_detail: ReferenceDetail,
    chroma: ChromaBalance,
    /// The complexity of each picture of the frames that are analysed but not yet admitted.
    lookahead: VecDeque<Vec<Complexity>>,
    /// Whether the clip ends with the frames in `lookahead`.
    ending: bool,
    pending: VecDeque<PendingFrame>,
    admitted: usize,
    /// The number of scenecuts before the next window, and the frame number of the last IDR picture before it.
    scene: (usize, u64),
}

impl RateController {
    /// Creates the controller for `rate`. Fails if `pass` is one of two and `rate` is not a bit rate.
    pub fn new(
        sequence: &Sequence,
        rate: RateControl,
        pass: &Pass,
        effort: &Effort,
        cpu: Cpu,
        warnings: WarningSink,
    ) -> Result<Self, EncodeError> {
        let frame_rate = sequence.video.frame_rate.per_second();
        let doublings = libm::log2(frame_rate.clamp(FRAME_RATE_RANGE.0, FRAME_RATE_RANGE.1) / CRF_FRAME_RATE);
        let frame_rate_offset = QP_PER_FRAME_RATE_DOUBLING * doublings as f32;
        let offset = if effort.uses(Method::Propagation) {
            CRF_OFFSET + effort.tune_parameters.crf_offset
        } else {
            CRF_OFFSET_WITHOUT_MBTREE
        };
        let of_crf = |crf: f32| crf + frame_rate_offset + offset;
        let (base_qp, bits_per_second) = match rate {
            RateControl::Qp(qp) => (f32::from(qp), None),
            RateControl::Crf(crf) => (of_crf(crf), None),
            RateControl::Bitrate(kilobits) => (of_crf(FIRST_GUESS_CRF), Some(1000.0 * f64::from(kilobits))),
        };
        if bits_per_second.is_none() && !matches!(pass, Pass::Only) {
            return Err(EncodeError::Settings("`two_pass=true` needs `bitrate=`".into()));
        }
        Ok(Self {
            cpu,
            base_qp,
            steady_qp: base_qp,
            anchor_qp: base_qp,
            bitrate: bits_per_second.map(|rate| BitrateControl::new(rate, pass, sequence)).transpose()?,
            buffers: sequence.buffers.iter().map(|&model| Vbv::new(model, sequence)).collect(),
            warn_if_qp_rises: matches!(rate, RateControl::Qp(_)),
            warnings,
            model: SizeModel::default(),
            reference_detail: ReferenceDetail::default(),
            chroma: ChromaBalance::default(),
            lookahead: VecDeque::new(),
            ending: false,
            pending: VecDeque::new(),
            admitted: 0,
            scene: (0, 0),
        })
    }

    /// The statistics of a first pass. Waits until every admitted frame is coded.
    pub fn summary(&mut self) -> Option<Summary> {
        while !self.pending.is_empty() {
            self.read_oldest_sizes();
        }
        self.bitrate.as_ref()?.summary.clone()
    }

    /// Whether QPs depend on the sizes of earlier pictures.
    fn has_feedback(&self) -> bool {
        self.bitrate.is_some() || !self.buffers.is_empty()
    }

    /// The current base QP.
    pub fn base_qp(&self) -> f32 {
        self.base_qp
    }

    /// What the settings tell of the base QP before any picture has been seen.
    pub fn expected_qp(&self, sequence: &Sequence) -> ExpectedQp {
        let (macroblocks, frame_rate) = (sequence.macroblocks.area(), sequence.video.frame_rate.per_second());
        let average =
            self.bitrate.iter().map(|bitrate| bitrate.bits_per_frame() / sequence.structure.views.len() as f64);
        let peaks = sequence.buffers.iter().map(|buffer| buffer.rate as f64 / frame_rate / buffer.views as f64);
        ExpectedQp {
            constant: self.bitrate.is_none().then_some(self.base_qp),
            max_macroblock_bits: average.chain(peaks).reduce(f64::min).map(|bits| bits as f32 / macroblocks as f32),
        }
    }

    /// Sets the QP offsets of the pictures of the current window. `run` runs jobs in parallel and waits for them.
    pub fn prepare(
        &mut self,
        sequence: &Sequence,
        effort: &Effort,
        Windows { current: window, next, timeline, input }: Windows<'_>,
        run: impl Fn(Vec<Job<'_>>),
    ) {
        let _span = tracing::trace_span!("rate control").entered();
        let uses_mbtree = effort.uses(Method::Propagation);
        // The offsets depend a little on the base QP, which at first is only a guess.
        let rounds = if self.has_feedback() && self.admitted == 0 { 2 } else { 1 };
        for _ in 0..rounds {
            if uses_mbtree {
                propagate(window, next, effort, self.base_qp, &run);
            } else {
                window.iter_mut().chain(&mut *next).for_each(|analysed| cascade(effort, analysed));
            }
            if self.has_feedback() {
                let mut scene = self.scene;
                let complexities = |(AnalysedFrame { gop_frame, pictures }, index): (&AnalysedFrame, usize)| {
                    scene = scene_of(sequence, gop_frame, scene);
                    let timed = |picture: &Analysis| Complexity {
                        intra_curve: Complexity::intra_curve(picture),
                        interval: timeline.interval(gop_frame.frame),
                        removal_interval: timeline.removal_interval(sequence, index, picture.id.view),
                        ..Complexity::new(sequence, gop_frame, picture, scene.0, self.base_qp)
                    };
                    pictures.iter().map(timed).collect()
                };
                self.lookahead = window.iter().chain(&*next).zip(self.admitted..).map(complexities).collect();
                self.ending = input == InputState::Ended;
                if self.admitted == 0 {
                    self.steady_qp = self.bitrate_qp();
                    self.base_qp = self.vbv_qp();
                }
            }
        }
        self.scene = scene_of(sequence, &window[0].gop_frame, self.scene);
        // The PPS of a Blu-ray stream must not change.
        if window[0].gop_frame.idr && (sequence.bluray.is_none() || self.admitted == 0) {
            let samples = window.iter().step_by(CHROMA_STRIDE).map(|analysed| &*analysed.pictures[0].source);
            let qp = self.base_qp - if uses_mbtree { TYPICAL_MBTREE_OFFSET } else { 0.0 };
            self.chroma = ChromaBalance::new(
                self.cpu,
                sequence.macroblocks,
                samples,
                qp,
                effort.tune_parameters.max_chroma_weight,
            );
        }
    }

    /// Decides the budget of each picture of the next frame, which was planned at the base QP `planned_qp`. May wait
    /// for the sizes of earlier frames.
    pub fn admit(
        &mut self,
        sequence: &Sequence,
        gop_frame: &GopFrame,
        pictures: &[Analysis],
        planned_qp: f32,
    ) -> Vec<FrameBudget> {
        if !self.has_feedback() {
            let complexities: Vec<Complexity> =
                pictures.iter().map(|picture| Complexity::new(sequence, gop_frame, picture, 0, self.base_qp)).collect();
            let expected = self.model.sizes(&complexities, self.base_qp);
            let budget = |(view, cap): (usize, f64)| FrameBudget {
                qp_change: 0.0,
                chroma: self.chroma,
                row_vbv: RowVbv::new(&complexities[view], expected[view].min(OPEN_LOOP_CAP_SHARE * cap), cap),
                fullness: Vec::new(),
                feedback: None,
            };
            return level_limit::caps(sequence, &complexities, &expected).into_iter().enumerate().map(budget).collect();
        }
        // The size model starts uncorrected, so the first frames are awaited and the lag then grows by one every two
        // frames. An IDR picture must signal the exact VBV fullness, so it waits for all earlier frames.
        let lag = if gop_frame.idr && !self.buffers.is_empty() { 0 } else { (self.admitted / 2).min(FEEDBACK_LAG) };
        while self.pending.len() > lag || (!self.pending.is_empty() && (self.is_tight() || self.must_wait_for_sizes()))
        {
            self.read_oldest_sizes();
        }
        let lowest = self.steady_qp - if self.admitted < EARLY_FRAMES { MAX_EARLY_QP_DROP } else { MAX_QP_DROP };
        self.steady_qp = self.bitrate_qp().max(lowest);
        match gop_frame.level {
            0 => self.anchor_qp = self.steady_qp,
            _ => self.steady_qp = self.steady_qp.max(self.anchor_qp - MAX_QP_DROP_BELOW_ANCHOR),
        }
        self.base_qp = self.vbv_qp();
        if self.base_qp > self.steady_qp && std::mem::take(&mut self.warn_if_qp_rises) {
            self.warnings.add(format_args!(
                "from frame {} on, the QP is raised wherever the level's bit rate requires it",
                gop_frame.frame
            ));
        }
        let worst_case = self.worst_case_buffers();
        let (expected, caps) = self.caps(sequence, &worst_case);
        let complexities = self.lookahead.pop_front().expect("every frame is prepared before it is admitted");
        let (senders, sizes): (Vec<_>, Vec<_>) = complexities.iter().map(|_| channel()).unzip();
        let budget = |(view, sender): (usize, Sender<usize>)| FrameBudget {
            qp_change: self.base_qp - planned_qp,
            chroma: self.chroma,
            row_vbv: RowVbv::new(&complexities[view], expected[view], caps[view]),
            fullness: worst_case.iter().map(Vbv::fullness).collect(),
            feedback: Some(sender),
        };
        let budgets = senders.into_iter().enumerate().map(budget).collect();
        let refinement = self.reference_detail.frame_bits(&complexities).at(self.base_qp);
        self.reference_detail.record(&complexities, self.base_qp);
        self.pending.push_back(PendingFrame { complexities, qp: self.base_qp, refinement, caps, sizes });
        self.admitted += 1;
        budgets
    }

    /// The expected bits of each picture of the next frame, and the most bits that each may take.
    fn caps(&self, sequence: &Sequence, buffers: &[Vbv]) -> (Vec<f64>, Vec<f64>) {
        let complexities = &self.lookahead[0];
        let mut expected = self.model.sizes(complexities, self.base_qp);
        let mut caps = vec![f64::INFINITY; complexities.len()];
        if let Some(bitrate) = &self.bitrate {
            // A second pass has better estimates than the size model.
            let estimates = bitrate.estimate_bits(&self.forecast(), self.base_qp);
            let total = expected.iter().sum::<f64>();
            expected.iter_mut().for_each(|bits| *bits *= estimates.next.max(1.0) / total);
        }
        let others = buffers.iter().map(|buffer| buffer.caps(complexities, &expected));
        for others in others.chain([level_limit::caps(sequence, complexities, &expected)]) {
            caps.iter_mut().zip(others).for_each(|(cap, other)| *cap = cap.min(other));
        }
        (expected, caps)
    }

    /// Waits for the real sizes of the oldest pending frame, and updates the size model, the bit count and the VBV.
    fn read_oldest_sizes(&mut self) {
        let Some(PendingFrame { complexities, qp, caps, sizes, .. }) = self.pending.pop_front() else { return };
        let receive =
            |size: &Receiver<usize>| size.recv().unwrap_or_else(|_| propagate_panic("a picture was not coded"));
        let sizes: Vec<f64> = sizes.iter().map(|size| receive(size) as f64).collect();
        let learn = |(view, complexity): (usize, &Complexity)| {
            let factor = if sizes[view] > row_vbv::TARGET_SHARE * caps[view] { ROW_VBV_CORRECTION } else { 1.0 };
            self.model.learn(complexity, qp, factor * sizes[view]) * factor.recip()
        };
        let bits: RateCurve = complexities.iter().enumerate().map(learn).sum();
        let frame = FrameSize::new(&complexities, bits);
        self.bitrate.iter_mut().for_each(|bitrate| bitrate.record(frame, qp));
        for buffer in &mut self.buffers {
            if buffer.would_underflow(&sizes) {
                self.warnings.add("VBV underflow even at the lowest quality; raise `maxrate=`, `bufsize=` or `level=`");
            }
            buffer.remove(&complexities, sizes.iter().copied());
        }
    }

    /// The VBV buffers as they would be if every pending picture took its whole cap.
    fn worst_case_buffers(&self) -> Vec<Vbv> {
        let mut buffers = self.buffers.clone();
        for buffer in &mut buffers {
            self.pending.iter().for_each(|frame| _ = buffer.remove(&frame.complexities, frame.caps.iter().copied()));
        }
        buffers
    }

    /// Whether assuming the worst of the pending frames would leave the next frame too few bits.
    fn is_tight(&self) -> bool {
        let expected = self.model.sizes(&self.lookahead[0], self.base_qp);
        self.worst_case_buffers().iter().any(|buffer| buffer.is_tight(&expected))
    }

    fn forecast(&self) -> Forecast {
        let pending = |PendingFrame { complexities, qp, .. }: &PendingFrame| {
            (*qp, self.model.sizes(complexities, *qp).iter().sum())
        };
        Forecast {
            pending: self.pending.iter().map(pending).collect(),
            pending_periods: self.pending.iter().map(|frame| frame.complexities[0].interval).sum(),
            lookahead: self
                .lookahead
                .iter()
                .map(|complexities| FrameSize::new(complexities, self.model.curve(complexities)))
                .collect(),
            refinement: self.reference_detail.total_bits(self.lookahead.iter())
                + RateCurve::from_fn(|_| self.pending.iter().map(|frame| frame.refinement).sum()),
            ending: self.ending,
        }
    }

    /// Whether the pending frames are large enough to upset the average bit rate.
    fn must_wait_for_sizes(&self) -> bool {
        self.bitrate
            .as_ref()
            .is_some_and(|bitrate| bitrate.must_wait(&bitrate.estimate_bits(&self.forecast(), self.base_qp)))
    }

    /// The base QP that meets the average bit rate, or `steady_qp` if there is no target.
    fn bitrate_qp(&mut self) -> f32 {
        let forecast = self.bitrate.is_some().then(|| self.forecast());
        let steady = self.steady_qp;
        self.bitrate.as_mut().zip(forecast).map_or(steady, |(bitrate, forecast)| bitrate.qp(&forecast, steady))
    }

    /// The lowest base QP, no lower than `steady_qp`, that keeps every VBV buffer safe to the end of the look-ahead.
    fn vbv_qp(&self) -> f32 {
        self.buffers.iter().map(|buffer| self.vbv_qp_for(buffer.clone())).fold(self.steady_qp, f32::max)
    }

    fn vbv_qp_for(&self, mut now: Vbv) -> f32 {
        let remove = |buffer: &mut Vbv, complexities: &[Complexity], qp: f32| {
            buffer.remove(complexities, complexities.iter().map(|complexity| self.model.bits(complexity, qp)))
        };
        self.pending.iter().for_each(|frame| _ = remove(&mut now, &frame.complexities, frame.qp));
        let mean_interval = |pictures: &Vec<Complexity>| {
            pictures.iter().map(|picture| picture.removal_interval).sum::<f64>() / pictures.len() as f64
        };
        let periods = self.lookahead.iter().map(mean_interval).sum();
        let is_safe = |qp: f32| {
            let mut buffer = now.clone();
            for complexities in &self.lookahead {
                let safe = remove(&mut buffer, complexities, qp);
                // Once the buffer is full again, saving bits now helps no later picture.
                if !safe || buffer.is_full() {
                    return safe;
                }
            }
            self.ending || buffer.has_recovered(periods)
        };
        if is_safe(self.steady_qp) { self.steady_qp } else { lowest_qp(|qp| qp > self.steady_qp && is_safe(qp)) }
    }
}

/// Updates the number of scenecuts and the frame number of the last IDR picture for `gop_frame`.
fn scene_of(sequence: &Sequence, gop_frame: &GopFrame, (cuts, start): (usize, u64)) -> (usize, u64) {
    match gop_frame.idr {
        true => (cuts + usize::from(gop_frame.frame - start < sequence.structure.keyint as u64), gop_frame.frame),
        false => (cuts, start),
    }
}
