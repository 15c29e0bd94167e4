//! Scenecut detection and adaptive B-frame placement, from the base view's look-ahead costs.
//!
//! Splitting a look-ahead window repeatedly, by the split ranks or in the middle, gives a tree of spans, any of which
//! may become a mini-GOP. Coding a span as one mini-GOP or as two changes only two frames, the one that splits it and its
//! last, so three motion estimates a frame give the cost of every choice.

use std::collections::BTreeMap;

use super::analysis::Analysis;
use super::cadence::{ANCHOR_RANK, Cadence};
use crate::encoder::structure::Structure;
use crate::kernels::{Estimate, Match};

/// The motion estimation that is needed for one picture of the base view.
#[derive(Default)]
pub struct EstimateRequest {
    /// The picture's frame number.
    pub frame: u64,
    /// The frame numbers of the references to estimate against.
    pub references: Vec<u64>,
    /// The indices in `references` of the two references whose bi-prediction cost is needed.
    pub pair: Option<[usize; 2]>,
}

impl EstimateRequest {
    /// Adds `frame` as a reference unless it is one already, and returns its index.
    fn add_reference(&mut self, frame: u64) -> usize {
        self.references.iter().position(|&known| known == frame).unwrap_or_else(|| {
            self.references.push(frame);
            self.references.len() - 1
        })
    }
}

/// The base view's motion estimates, by frame number.
#[derive(Default)]
pub struct BaseViewCosts(BTreeMap<u64, (EstimateRequest, Estimate)>);

impl BaseViewCosts {
    pub fn insert(&mut self, request: EstimateRequest, mut estimate: Estimate) {
        estimate.compared += self.0.get(&request.frame).map_or(0, |(_, earlier)| earlier.compared);
        self.0.insert(request.frame, (request, estimate));
    }

    /// Moves the estimates of a picture into its `analysis`, so that they are not computed again.
    pub fn move_into(&mut self, analysis: &mut Analysis) {
        let Some((request, mut estimate)) = self.0.remove(&analysis.id.frame) else { return };
        analysis.intra_costs = estimate.intra;
        analysis.compared = estimate.compared;
        if let Some(pair) = analysis.pair {
            // A pair's cost is computed together with its two references, so a different pair needs new estimates.
            let requested = request.pair.map(|pair| pair.map(|add_reference| request.references[add_reference]));
            if requested != Some(pair.map(|reference| analysis.references[reference].id.frame)) {
                return;
            }
            analysis.pair_costs = estimate.pair;
        }
        for reference in &mut analysis.references {
            if let Some(index) = request.references.iter().position(|&frame| frame == reference.id.frame) {
                reference.matches = std::mem::take(&mut estimate.fields[index]);
            }
        }
    }

    /// The matches of `frame` in `reference`, which must have been requested.
    pub fn matches(&self, frame: u64, reference: u64) -> &[Match] {
        let (request, estimate) = &self.0[&frame];
        &estimate.fields[request.references.iter().position(|&known| known == reference).expect("it was asked for")]
    }

    /// The cost of `frame` as a P-frame that predicts from `reference`.
    pub fn p_frame_cost(&self, frame: u64, reference: u64) -> f32 {
        let costs = self.matches(frame, reference).iter().zip(&self.0[&frame].1.intra);
        costs.map(|(found, &intra)| u64::from(found.distortion.min(intra))).sum::<u64>() as f32
    }

    /// The cost of `frame` as a B-frame between `start` and `end`.
    pub fn b_frame_cost(&self, frame: u64, start: u64, end: u64) -> f32 {
        let Estimate { intra, pair, .. } = &self.0[&frame].1;
        let costs = self.matches(frame, start).iter().zip(self.matches(frame, end)).zip(intra.iter().zip(pair));
        costs
            .map(|((a, b), (&intra, &pair))| u64::from(a.distortion.min(b.distortion).min(intra).min(pair)))
            .sum::<u64>() as f32
    }

    /// Finds the first scenecut after `start`, up to `end`: a frame whose inter cost suddenly comes close to its intra
    /// cost. `inter_intra_ratio` carries the last frame's ratio of the two from one window to the next.
    pub fn find_scenecut(&self, start: u64, end: u64, inter_intra_ratio: &mut f32) -> Option<u64> {
        /// The ratio of inter to intra cost above which prediction saves too little to be worth a reference.
        const SCENECUT_RATIO: f32 = 0.8;
        /// The least rise of that ratio from one frame to the next. It keeps noise and fast motion, which are always
        /// hard to predict, from counting as cuts.
        const MIN_RATIO_RISE: f32 = 0.25;
        (start + 1..=end).find(|&frame| {
            let intra: u64 = self.0[&frame].1.intra.iter().map(|&cost| u64::from(cost)).sum();
            let before = std::mem::replace(inter_intra_ratio, self.p_frame_cost(frame, frame - 1) / (intra + 1) as f32);
            *inter_intra_ratio > SCENECUT_RATIO && *inter_intra_ratio > before + MIN_RATIO_RISE
        })
    }
}

/// Gives the weighted cost of a frame with the given references.
pub type FrameCost<'a> = &'a dyn Fn(u64, &[u64]) -> f32;

/// Chooses the mini-GOP lengths of a look-ahead window.
pub struct MiniGopDecision<'a> {
    /// The stream's limits on mini-GOPs. Unless it is adaptive, every mini-GOP is as long as possible.
    pub structure: &'a Structure,
    /// Says where spans are split.
    pub cadence: Cadence,
}

impl MiniGopDecision<'_> {
    /// The motion estimation that is needed for the frames after `start`, up to and including `end`.
    pub fn requests(&self, start: u64, end: u64, detects_scenecuts: bool) -> Vec<EstimateRequest> {
        let mut requests: Vec<EstimateRequest> =
            (start + 1..=end).map(|frame| EstimateRequest { frame, ..EstimateRequest::default() }).collect();
        if detects_scenecuts {
            requests.iter_mut().for_each(|request| _ = request.add_reference(request.frame - 1));
        }
        let mut spans = Vec::from_iter((self.structure.adaptive && end > start).then_some((start, end)));
        let index_of = |frame: u64| (frame - start - 1) as usize;
        while let Some((from, to)) = spans.pop() {
            let allowed = self.may_be_mini_gop(from, to);
            if allowed {
                requests[index_of(to)].add_reference(from);
            }
            if let Some(middle) = self.cadence.ranks.split(from, to) {
                let request = &mut requests[index_of(middle)];
                request.pair = allowed.then(|| [request.add_reference(from), request.add_reference(to)]);
                spans.extend([(from, middle), (middle, to)]);
            }
        }
        requests
    }

    /// The lengths of the mini-GOPs that cover the frames after `start`, up to and including `end`.
    pub fn lengths(&self, start: u64, end: u64, costs: FrameCost<'_>) -> Vec<usize> {
        let count = (end - start) as usize;
        if self.structure.adaptive && count > 0 {
            self.best(start, end, costs).lengths
        } else {
            (0..count).step_by(self.structure.gop).map(|done| self.structure.gop.min(count - done)).collect()
        }
    }

    /// Whether the frames after `start`, up to and including `end`, may be one mini-GOP.
    fn may_be_mini_gop(&self, start: u64, end: u64) -> bool {
        let Cadence { ranks, keeps_anchors, .. } = &self.cadence;
        let loses_anchor = *keeps_anchors && (start + 1..end).any(|frame| ranks.of(frame) == ANCHOR_RANK);
        end - start <= self.structure.gop as u64 && self.structure.allows_pyramid(ranks, start, end) && !loses_anchor
    }

    fn best(&self, start: u64, end: u64, costs: FrameCost<'_>) -> Span {
        let length = (end - start) as usize;
        let Some(middle) = self.cadence.ranks.split(start, end) else {
            return Span { lengths: vec![1], cost: costs(end, &[start]), b_frames_cost: 0.0 };
        };
        let (first, second) = (self.best(start, middle, costs), self.best(middle, end, costs));
        let mut span = Span {
            lengths: [first.lengths, second.lengths].concat(),
            cost: first.cost + second.cost,
            b_frames_cost: 0.0,
        };
        if self.may_be_mini_gop(start, end) {
            span.b_frames_cost = first.b_frames_cost + second.b_frames_cost + costs(middle, &[start, end]);
            let single_cost = costs(end, &[start]) + span.b_frames_cost;
            if single_cost <= span.cost {
                span.lengths = vec![length];
                span.cost = single_cost;
            }
        }
        span
    }
}

/// The cheapest split of a span of frames into mini-GOPs.
struct Span {
    lengths: Vec<usize>,
    cost: f32,
    /// The cost of coding all of the span's frames but the last as B-frames.
    b_frames_cost: f32,
}
