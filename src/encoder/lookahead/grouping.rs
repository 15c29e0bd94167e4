//! Finds scene cuts and chooses the lengths of groups, from the base view's costs.
//!
//! Halving a window again and again gives a tree of spans, any of which may become a group. A span coded as one
//! group and as two differs in only two pictures, its middle and its end, so three estimates a picture price them all.

use std::collections::BTreeMap;

use super::Analysis;
use crate::encoder::structure::midpoint;
use crate::kernels::{Estimate, Match};

/// What a cost counts in a B picture, which is quantised more coarsely and less predicted from than a key picture.
const B_WEIGHT: f32 = 0.75;

/// What to estimate for one instant of the base view.
#[derive(Default)]
pub struct Question {
    pub instant: u64,
    pub targets: Vec<u64>,
    pub pair: Option<[usize; 2]>,
}

impl Question {
    fn target(&mut self, instant: u64) -> usize {
        self.targets.iter().position(|&known| known == instant).unwrap_or_else(|| {
            self.targets.push(instant);
            self.targets.len() - 1
        })
    }
}

/// The answers, by instant.
#[derive(Default)]
pub struct Costs(BTreeMap<u64, (Question, Estimate)>);

impl Costs {
    pub fn insert(&mut self, question: Question, mut estimate: Estimate) {
        estimate.compared += self.0.get(&question.instant).map_or(0, |(_, earlier)| earlier.compared);
        self.0.insert(question.instant, (question, estimate));
    }

    /// Moves what is known of a picture into its analysis.
    pub fn hand_over(&mut self, analysis: &mut Analysis) {
        let Some((question, mut estimate)) = self.0.remove(&analysis.id.instant) else { return };
        (analysis.intra_costs, analysis.compared) = (estimate.intra, estimate.compared);
        if let Some(pair) = analysis.pair {
            // A pair is priced while both its sides are estimated, so another pair means starting afresh.
            let asked = question.pair.map(|pair| pair.map(|target| question.targets[target]));
            if asked != Some(pair.map(|link| analysis.links[link].id.instant)) {
                return;
            }
            analysis.pair_costs = estimate.pair;
        }
        for link in &mut analysis.links {
            if let Some(index) = question.targets.iter().position(|&instant| instant == link.id.instant) {
                link.field = std::mem::take(&mut estimate.fields[index]);
            }
        }
    }

    fn field(&self, instant: u64, reference: u64) -> &[Match] {
        let (question, estimate) = &self.0[&instant];
        &estimate.fields[question.targets.iter().position(|&known| known == reference).expect("it was asked for")]
    }

    /// The cost of `instant` as a P picture.
    fn forward(&self, instant: u64, reference: u64) -> f32 {
        let costs = self.field(instant, reference).iter().zip(&self.0[&instant].1.intra);
        costs.map(|(found, &intra)| u64::from(found.distortion.min(intra))).sum::<u64>() as f32
    }

    /// The cost of `instant` as a B picture.
    fn between(&self, instant: u64, start: u64, end: u64) -> f32 {
        let Estimate { intra, pair, .. } = &self.0[&instant].1;
        let costs = self.field(instant, start).iter().zip(self.field(instant, end)).zip(intra.iter().zip(pair));
        costs
            .map(|((a, b), (&intra, &pair))| u64::from(a.distortion.min(b.distortion).min(intra).min(pair)))
            .sum::<u64>() as f32
    }

    /// The first instant after `start` that the one before hardly helps to predict, where that is a sudden change.
    /// `novelty` carries the last instant's ratio of inter to intra cost from one window to the next.
    pub fn find_cut(&self, start: u64, end: u64, novelty: &mut f32) -> Option<u64> {
        const UNRELATED: f32 = 0.8;
        const SUDDEN: f32 = 0.25;
        (start + 1..=end).find(|&instant| {
            let intra: u64 = self.0[&instant].1.intra.iter().map(|&cost| u64::from(cost)).sum();
            let before = std::mem::replace(novelty, self.forward(instant, instant - 1) / (intra + 1) as f32);
            *novelty > UNRELATED && *novelty > before + SUDDEN
        })
    }
}

/// What groups may be.
pub struct Grouping {
    pub longest: usize,
    pub adaptive: bool,
}

impl Grouping {
    /// What must be estimated for the instants after `start` up to `end`.
    pub fn questions(&self, start: u64, end: u64, cuts: bool) -> Vec<Question> {
        let mut questions: Vec<Question> =
            (start + 1..=end).map(|instant| Question { instant, ..Question::default() }).collect();
        if cuts {
            questions.iter_mut().for_each(|question| _ = question.target(question.instant - 1));
        }
        let mut spans = Vec::from_iter((self.adaptive && end > start).then_some((start, end)));
        let place = |instant: u64| (instant - start - 1) as usize;
        while let Some((from, to)) = spans.pop() {
            let allowed = to - from <= self.longest as u64;
            if allowed {
                questions[place(to)].target(from);
            }
            if let Some(middle) = midpoint(from, to) {
                let question = &mut questions[place(middle)];
                question.pair = allowed.then(|| [question.target(from), question.target(to)]);
                spans.extend([(from, middle), (middle, to)]);
            }
        }
        questions
    }

    /// The lengths of the groups that cover the instants after `start` up to `end`.
    pub fn lengths(&self, start: u64, end: u64, costs: &Costs) -> Vec<usize> {
        let count = (end - start) as usize;
        if self.adaptive && count > 0 {
            self.best(start, end, costs).lengths
        } else {
            (0..count).step_by(self.longest).map(|done| self.longest.min(count - done)).collect()
        }
    }

    fn best(&self, start: u64, end: u64, costs: &Costs) -> Span {
        let length = (end - start) as usize;
        let Some(middle) = midpoint(start, end) else {
            return Span { lengths: vec![1], cost: costs.forward(end, start), inside: 0.0 };
        };
        let (first, second) = (self.best(start, middle, costs), self.best(middle, end, costs));
        let mut span =
            Span { lengths: [first.lengths, second.lengths].concat(), cost: first.cost + second.cost, inside: 0.0 };
        if length <= self.longest {
            span.inside = first.inside + second.inside + B_WEIGHT * costs.between(middle, start, end);
            let whole = costs.forward(end, start) + span.inside;
            if whole <= span.cost {
                (span.lengths, span.cost) = (vec![length], whole);
            }
        }
        span
    }
}

/// The best way to code a span.
struct Span {
    lengths: Vec<usize>,
    cost: f32,
    /// The cost of all its pictures but the last as B pictures.
    inside: f32,
}
