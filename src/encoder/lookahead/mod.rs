//! The look-ahead: scenecut detection, mini-GOP decision, half-resolution motion estimation of every macroblock against
//! each reference, and MB-tree. It works on look-ahead windows of about 16 frames, with a few kernel calls for each.

mod analysis;
mod cadence;
mod camera_order;
mod exposure;
mod loop_predictor;
mod loops;
mod mbtree;
mod mini_gop;
mod overlap;
mod selective;
mod trial;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use analysis::{AnalysedFrame, AnalysedReference, Analysis, ReferenceKind};
pub use cadence::ExpectedQp;
use cadence::{ANCHOR_RANK, Cadence};
pub use camera_order::{CameraLayout, find_camera_layout};
pub use loop_predictor::displaced;
use loops::VectorLoops;
pub use mbtree::{Job, propagate};
use mini_gop::{BaseViewCosts, MiniGopDecision};
use selective::OverlapHistory;
use trial::TrialCoder;

use crate::encoder::config::{Effort, Method};
use crate::encoder::frame::Source;
use crate::encoder::structure::{GopFrame, GopPlanner, PictureId, Structure};
use crate::kernels::{Brightness, Estimate, EstimateTask, Kernels, SearchRange, SearchReference, SearchStart};
use crate::picture::Size;

/// The picture width, in samples, up to which the search ranges below apply unscaled. They grow with each further
/// multiple of it.
const RANGE_BASE_WIDTH: usize = 1024;
/// The largest factor by which picture width scales the search ranges.
const MAX_RANGE_SCALE: usize = 3;
/// The disparity search range along the baseline, in samples. Small pictures get twice this, since near objects shift
/// by a quarter of the width.
const DISPARITY_RANGE: u16 = 128;
/// The disparity search range across the baseline, in samples. Only imperfect alignment shifts anything that way.
const MISALIGNMENT_RANGE: u16 = 16;
/// The fixed part of the motion search range, in samples.
const MOTION_RANGE: u16 = 16;
/// The motion search range added for each frame of distance, in samples. Cameras pan faster than they tilt.
const MOTION_RANGE_PER_FRAME: SearchRange = SearchRange { x: 16, y: 4 };
/// The distance, in frames, beyond which the motion search range stops growing. Faster motion gets shorter mini-GOPs
/// instead.
const MAX_RANGE_FRAMES: u64 = 4;

/// Whether more frames follow those that have been pushed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InputState {
    /// More frames may follow.
    Open,
    /// The clip has ended.
    Ended,
}

/// Whether a motion estimation task also computes intra costs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum IntraCosts {
    Needed,
    Known,
}

/// Takes frames in display order and returns them analysed, in coding order.
pub struct Lookahead {
    structure: Structure,
    /// The factor on the search ranges, since larger pictures move by more samples.
    range_scale: u16,
    /// The number of sub-sample refinements in motion estimation. Each halves the step.
    refinements: u8,
    detects_scenecuts: bool,
    /// Whether B-pyramids follow the frame types with which the input was compressed before.
    follows_cadence: bool,
    expected_qp: ExpectedQp,
    /// Which views were found not to overlap. Present only with `selective`.
    overlap_history: Option<OverlapHistory>,
    matches_exposure: bool,
    balances_eyes: bool,
    /// Whether dependent views get coarser motion estimation and, in B-frames, only the nearest references (`clcmvc`).
    prunes_dependent_views: bool,
    loops: Option<VectorLoops>,
    kernels: Arc<dyn Kernels>,
    gop_planner: GopPlanner,
    /// The views, in coding order, of the frames that are waiting or still referenced.
    sources: BTreeMap<u64, Vec<Arc<Source>>>,
    /// The frames that have been pushed and not yet analysed.
    waiting: std::ops::Range<u64>,
    /// The frame number of the next IDR picture, as far as it is known.
    next_idr: u64,
    /// The frame number of a picture that must be an IDR picture.
    forced_idr: Option<u64>,
    /// The last frame's ratio of inter to intra cost, for scenecut detection; 1 after an IDR picture.
    inter_intra_ratio: f32,
    /// The samples that were compared before the first picture. The statistics count them towards that picture.
    pub compared_before: u64,
}

impl Lookahead {
    /// Starts a clip whose pictures have `size`.
    pub fn new(
        structure: &Structure,
        effort: &Effort,
        size: Size,
        expected_qp: ExpectedQp,
        kernels: Arc<dyn Kernels>,
    ) -> Self {
        Self {
            expected_qp,
            structure: structure.clone(),
            range_scale: size.width.div_ceil(RANGE_BASE_WIDTH).min(MAX_RANGE_SCALE) as u16,
            refinements: effort.estimate_refinements,
            follows_cadence: effort.uses(Method::Cadence),
            detects_scenecuts: effort.uses(Method::SceneCut),
            overlap_history: (effort.uses(Method::Selective)
                && structure.views.iter().any(|view| !view.references.is_empty()))
            .then(OverlapHistory::default),
            matches_exposure: effort.matches_exposure,
            balances_eyes: effort.balances_eyes,
            prunes_dependent_views: effort.uses(Method::Clcmvc),
            loops: VectorLoops::new(effort, size.in_macroblocks()),
            kernels,
            gop_planner: structure.gop_planner(),
            sources: BTreeMap::new(),
            waiting: 0..0,
            next_idr: 0,
            forced_idr: None,
            inter_intra_ratio: 1.0,
            compared_before: 0,
        }
    }

    /// Takes the views of the next frame, in coding order.
    pub fn push(&mut self, views: Vec<Arc<Source>>) {
        self.sources.insert(self.waiting.end, views);
        self.waiting.end += 1;
    }

    /// Makes the latest frame an IDR frame, so that a changed SPS applies to it. This is not needed while the first
    /// frame, which gets that SPS too, is still waiting.
    pub fn request_new_sps(&mut self) {
        if self.waiting.start > 0 {
            self.forced_idr = Some(self.waiting.end - 1);
            self.advance_idr_to_forced();
        }
    }

    /// Brings the next IDR picture forward to the forced one, if that is still waiting and comes sooner.
    fn advance_idr_to_forced(&mut self) {
        self.forced_idr.take_if(|frame| *frame < self.waiting.start);
        self.next_idr = self.next_idr.min(self.forced_idr.unwrap_or(u64::MAX));
    }

    /// The number of frames that wait to be analysed.
    pub fn waiting(&self) -> usize {
        (self.waiting.end - self.waiting.start) as usize
    }

    /// Analyses the next look-ahead window, if it is complete or the input has ended.
    pub fn next_window(&mut self, input: InputState) -> Option<Vec<AnalysedFrame>> {
        let starts_sequence = self.waiting.start == self.next_idr;
        if self.waiting.is_empty()
            || (input == InputState::Open
                && self.waiting() < self.structure.window_length() + usize::from(starts_sequence))
        {
            return None;
        }
        let _span = tracing::trace_span!("look-ahead").entered();
        let mut gop_frames = Vec::new();
        if starts_sequence {
            gop_frames.push(self.gop_planner.restart(self.waiting.start));
            self.next_idr += self.structure.keyint as u64;
            self.waiting.start += 1;
            self.inter_intra_ratio = 1.0;
            self.advance_idr_to_forced();
        }
        let start = self.waiting.start - 1;
        let mut end = (start + self.structure.window_length() as u64).min(self.waiting.end - 1).min(self.next_idr - 1);
        let cadence = self.cadence(start, end);
        let ranks = cadence.ranks;
        // A window ends with an anchor, so it stops at one of the input's unless the sequence ends with it.
        if end < self.next_idr - 1 && (input == InputState::Open || end < self.waiting.end - 1) {
            let second_half = start.midpoint(end) + 1..=end;
            end = second_half.rev().find(|&frame| ranks.of(frame) == ANCHOR_RANK).unwrap_or(end);
        }
        let decision = MiniGopDecision { structure: &self.structure, cadence };
        let mut costs = BaseViewCosts::default();
        self.estimate_base_view(&decision, start, end, &mut costs);
        if self.detects_scenecuts
            && let Some(cut) = costs.find_scenecut(start, end, &mut self.inter_intra_ratio)
        {
            self.next_idr = cut;
            end = cut - 1;
            self.estimate_base_view(&decision, start, end, &mut costs);
        }
        for length in
            decision.lengths(start, end, &|frame, references| self.frame_cost(&costs, cadence, frame, references))
        {
            gop_frames.extend(self.gop_planner.next_mini_gop(length, &ranks));
        }
        self.waiting.start = end + 1;

        let mut analysed = self.analyse(gop_frames, costs);
        analysed
            .iter_mut()
            .flat_map(|frame| &mut frame.pictures)
            .for_each(|picture| picture.has_cadence = !ranks.is_empty());
        analysed
            .iter_mut()
            .take(1)
            .for_each(|first| first.pictures[0].compared += std::mem::take(&mut self.compared_before));
        let keep = analysed.last().map(|last| &last.gop_frame.keep);
        self.sources.retain(|frame, _| *frame > end || keep.is_none_or(|keep| keep.contains(frame)));
        self.loops.iter_mut().for_each(|loops| loops.retain(|frame| self.sources.contains_key(&frame)));
        Some(analysed)
    }

    /// The input's cadence after `start`, up to and including `end`.
    fn cadence(&self, start: u64, end: u64) -> Cadence {
        if !self.follows_cadence {
            return Cadence::default();
        }
        Cadence::find(start, &Vec::from_iter((start..=end).map(|frame| &*self.sources[&frame][0])), self.expected_qp)
    }

    /// The cost of the base view of `frame` if it predicts from one earlier frame, or from one on each side.
    fn frame_cost(&self, costs: &BaseViewCosts, cadence: Cadence, frame: u64, references: &[u64]) -> f32 {
        /// The weight of a B-frame's cost relative to an anchor's: B-frames are quantised more coarsely and referenced
        /// less. Lower values favour longer mini-GOPs.
        const B_FRAME_WEIGHT: f32 = 0.75;
        /// The weight of a B-frame's trial cost, which falls faster with the residual than the half-resolution cost does.
        const TRIAL_B_FRAME_WEIGHT: f32 = 0.8;
        let source = |frame: u64| &*self.sources[&frame][0];
        let is_steep_fade = |start| self.matches_exposure && exposure::is_steep_fade(source(frame), source(start));
        let trial = |base_qp: f32| {
            let references = references.iter().map(|&other| (source(other), costs.matches(frame, other)));
            TrialCoder::new(self.kernels.cpu(), base_qp).cost(source(frame), &Vec::from_iter(references))
        };
        match (references, cadence.trial_qp) {
            (&[start, end], None) => B_FRAME_WEIGHT * costs.b_frame_cost(frame, start, end),
            (&[start], _) if frame > start + 1 && is_steep_fade(start) => f32::INFINITY,
            (_, None) => costs.p_frame_cost(frame, references[0]),
            ([_, _], Some(base_qp)) => TRIAL_B_FRAME_WEIGHT * trial(base_qp),
            (_, Some(base_qp)) => trial(base_qp),
        }
    }

    fn is_pruned(&self, view: usize) -> bool {
        self.prunes_dependent_views && !self.structure.views[view].references.is_empty()
    }

    fn source(&self, id: PictureId) -> &Arc<Source> {
        &self.sources[&id.frame][id.view]
    }

    fn task(
        &self,
        current: PictureId,
        references: &[PictureId],
        pair: Option<[usize; 2]>,
        intra: IntraCosts,
    ) -> EstimateTask {
        let reference = |&id: &PictureId| {
            let picture = Arc::clone(&self.source(id).pyramid);
            let seeds = self.loops.as_ref().and_then(|loops| loops.seeds(&self.source(current).pyramid, current, id));
            let search_start =
                seeds.map_or_else(|| SearchStart::Scan(self.search_range(current, id)), SearchStart::Seeds);
            (SearchReference { picture, brightness: self.brightness(current, id) }, search_start)
        };
        EstimateTask {
            current: Arc::clone(&self.source(current).pyramid),
            references: references.iter().map(reference).collect(),
            pair,
            intra: intra == IntraCosts::Needed,
            refinements: if self.is_pruned(current.view) { self.refinements.min(1) } else { self.refinements },
        }
    }

    fn brightness(&self, from: PictureId, to: PictureId) -> Brightness {
        match (self.matches_exposure, from.view == to.view) {
            (false, _) => Brightness::SAME,
            (true, true) => exposure::between_frames(self.source(from), self.source(to)),
            (true, false) => exposure::between_views(self.source(from), self.source(to)),
        }
    }

    /// Runs `tasks`, and returns their costs at each picture's own brightness.
    fn run(&self, tasks: Vec<EstimateTask>) -> Vec<Estimate> {
        let gains = |task: &EstimateTask| Vec::from_iter(task.references.iter().map(|(own, _)| own.brightness.gain));
        let scales = Vec::from_iter(tasks.iter().map(|task| (gains(task), task.pair)));
        let mut estimates = if tasks.is_empty() { Vec::new() } else { self.kernels.estimate(tasks).wait() };
        estimates.iter_mut().zip(scales).for_each(|(estimate, (gains, pair))| exposure::undo(&gains, pair, estimate));
        estimates
    }

    /// The search range at the coarsest pyramid level, in samples. Finer levels can move somewhat further.
    fn search_range(&self, from: PictureId, to: PictureId) -> SearchRange {
        let scale = self.range_scale;
        if from.view != to.view {
            let (far, near) = (DISPARITY_RANGE * (1 + scale), MISALIGNMENT_RANGE * scale);
            let [from, to] = [from, to].map(|id| self.structure.views[id.view].place);
            return if from.1 == to.1 { SearchRange { x: far, y: near } } else { SearchRange { x: near, y: far } };
        }
        let frames = from.frame.abs_diff(to.frame).min(MAX_RANGE_FRAMES) as u16;
        let along = |speed: u16| (MOTION_RANGE + speed * frames) * scale;
        SearchRange { x: along(MOTION_RANGE_PER_FRAME.x), y: along(MOTION_RANGE_PER_FRAME.y) }
    }

    /// Adds to `costs` the estimates that scenecut detection and mini-GOP decision need from `start` to `end`.
    fn estimate_base_view(&self, decision: &MiniGopDecision<'_>, start: u64, end: u64, costs: &mut BaseViewCosts) {
        let base = |frame: u64| PictureId { frame, view: 0 };
        let requests = decision.requests(start, end, self.detects_scenecuts);
        let task = |request: &mini_gop::EstimateRequest| {
            let references: Vec<PictureId> = request.references.iter().copied().map(base).collect();
            self.task(base(request.frame), &references, request.pair, IntraCosts::Needed)
        };
        let estimates = self.run(requests.iter().map(task).collect());
        requests.into_iter().zip(estimates).for_each(|(request, estimate)| costs.insert(request, estimate));
    }

    /// Estimates every picture of `gop_frames` against every reference, reusing the estimates in `costs`.
    fn analyse(&mut self, gop_frames: Vec<GopFrame>, mut costs: BaseViewCosts) -> Vec<AnalysedFrame> {
        let mut analysed: Vec<AnalysedFrame> = gop_frames
            .into_iter()
            .map(|gop_frame| {
                let pictures = (0..self.structure.views.len())
                    .map(|view| self.start_analysis(&gop_frame, view, &mut costs))
                    .collect();
                AnalysedFrame { gop_frame, pictures }
            })
            .collect();
        if self.overlap_history.is_some() || self.loops.is_some() {
            self.estimate_ends(&mut analysed);
        }
        self.estimate(&mut analysed);
        for picture in analysed.iter_mut().flat_map(|frame| &mut frame.pictures) {
            picture.pair.take_if(|_| picture.pair_costs.is_empty());
            self.loops.iter().for_each(|loops| loops.set_predictors(picture));
        }
        for AnalysedFrame { gop_frame, pictures } in analysed.iter_mut().filter(|_| self.overlap_history.is_some()) {
            for picture in pictures {
                match gop_frame.idr {
                    // An IDR picture gains most from inter-view prediction, so it keeps every view that overlaps it.
                    true => picture.remove_inter_view_references(&selective::unrelated_views(picture)),
                    // Balancing the eyes needs the second eye's reference to the first.
                    false if self.balances_eyes => {}
                    false => picture.remove_inter_view_references(&selective::useless_views(picture)),
                }
            }
        }
        analysed
    }

    /// Estimates the IDR picture of `window` and its last anchor, the probe, before the other frames. They show which
    /// cameras overlap, and their disparities seed those of the frames between them.
    fn estimate_ends(&mut self, mut window: &mut [AnalysedFrame]) {
        if window.first().is_some_and(|first| first.gop_frame.idr) {
            let (idr, rest) = window.split_at_mut(1);
            window = rest;
            self.loops.iter_mut().for_each(|loops| loops.retain(|_| false));
            self.estimate(idr);
            self.overlap_history.iter_mut().for_each(|history| *history = OverlapHistory::new(&idr[0]));
        }
        let Some(probe) = window.iter().rposition(|analysed| analysed.gop_frame.level == 0) else { return };
        self.overlap_history.iter().for_each(|history| history.remove_suspended(window));
        self.estimate(&mut window[probe..=probe]);
        if let Some(overlap_history) = &mut self.overlap_history {
            overlap_history.add(&window[probe]);
            overlap_history.remove_suspended(window);
        }
    }

    /// Computes the estimates that `analysed` lacks. Motion that a loop can seed is estimated after the loop's other
    /// sides.
    fn estimate(&mut self, analysed: &mut [AnalysedFrame]) {
        if self.loops.as_ref().is_some_and(|loops| loops.seeds_motion) {
            let deferred = loops::deferred_pictures(analysed);
            self.estimate_references(analysed, |id, reference| {
                reference.kind == ReferenceKind::InterView || !deferred.contains(&id)
            });
        }
        self.estimate_references(analysed, |_, _| true);
    }

    /// Estimates the missing references for which `is_due` holds, and the missing intra costs, in one kernel call.
    fn estimate_references(
        &mut self,
        analysed: &mut [AnalysedFrame],
        is_due: impl Fn(PictureId, &AnalysedReference) -> bool,
    ) {
        let (mut pending, mut tasks) = (Vec::new(), Vec::new());
        for picture in analysed.iter_mut().flat_map(|frame| &mut frame.pictures) {
            let is_missing = |&reference: &usize| {
                picture.references[reference].matches.is_empty() && is_due(picture.id, &picture.references[reference])
            };
            let references = Vec::from_iter((0..picture.references.len()).filter(is_missing));
            if !references.is_empty() || picture.intra_costs.is_empty() {
                let index_of = |reference: usize| references.iter().position(|&pending| pending == reference);
                let pair = picture.pair.and_then(|[first, second]| Some([index_of(first)?, index_of(second)?]));
                let ids = Vec::from_iter(references.iter().map(|&reference| picture.references[reference].id));
                let intra = if picture.intra_costs.is_empty() { IntraCosts::Needed } else { IntraCosts::Known };
                tasks.push(self.task(picture.id, &ids, pair, intra));
                pending.push((picture, references));
            }
        }
        let estimates = self.run(tasks);
        for ((picture, references), Estimate { fields, pair, intra, compared }) in pending.into_iter().zip(estimates) {
            for (reference, matches) in references.into_iter().zip(fields) {
                picture.references[reference].matches = matches;
            }
            picture.pair_costs.extend(pair);
            picture.intra_costs.extend(intra);
            picture.compared += compared;
        }
        self.loops.iter_mut().for_each(|loops| loops.record(analysed));
    }

    /// Creates a picture's analysis with its references, and with any estimates that `costs` already holds.
    fn start_analysis(&self, gop_frame: &GopFrame, view: usize, costs: &mut BaseViewCosts) -> Analysis {
        let id = PictureId { frame: gop_frame.frame, view };
        let mut references = self.structure.references(gop_frame, view);
        if self.is_pruned(view) && gop_frame.level > 0 {
            references[..2].iter_mut().for_each(|temporal| temporal.truncate(1));
        }
        let [past, future, inter_view] = references.each_ref().map(Vec::len);
        let pair = match (past, future, inter_view) {
            (_, 1.., _) => Some([0, past]),
            (_, _, 2..) => Some([past, past + 1]),
            (1.., _, 1) if self.structure.bi_predicted_anchors => Some([0, past]),
            _ => None,
        };
        let kinds = [ReferenceKind::Past, ReferenceKind::Future, ReferenceKind::InterView].into_iter().zip(references);
        let new_reference = |kind: ReferenceKind, id: PictureId| AnalysedReference {
            id,
            kind,
            source: Arc::clone(self.source(id)),
            matches: Vec::new(),
            disparity: None,
            loop_predictor: None,
        };
        let mut analysis = Analysis {
            id,
            source: Arc::clone(self.source(id)),
            references: kinds.flat_map(|(kind, ids)| ids.into_iter().map(move |id| new_reference(kind, id))).collect(),
            pair,
            pair_costs: Vec::new(),
            intra_costs: Vec::new(),
            qp_offsets: Vec::new(),
            has_cadence: false,
            is_fast_mode: false,
            depth_means: None,
            synthesis_costs: Vec::new(),
            compared: 0,
            work: Duration::ZERO,
        };
        if view == 0 {
            costs.move_into(&mut analysis);
        }
        analysis
    }
}
