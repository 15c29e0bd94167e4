//! Looks at pictures before they are coded: where scenes change, how long groups should be, and how each macroblock
//! moves against each of its references. It works on windows of about 16 instants, two kernel calls a window.

mod grouping;
mod propagation;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use grouping::{Costs, Grouping};
pub use propagation::propagate;

use super::Setup;
use super::settings::Method;
use super::source::Source;
use super::structure::{PictureId, Timeline, Unit};
use crate::kernels::{Brightness, Disparities, Estimate, EstimateTask, Kernels, Match, Reach, Target};
use crate::picture::Plane;

/// Where a reference lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Earlier in the same view.
    Past,
    /// Later in the same view.
    Future,
    /// In another view.
    Across,
    /// In this view, as synthesised from others.
    Synthesised,
}

/// One reference of a picture.
pub struct Link {
    /// Which picture.
    pub id: PictureId,
    /// Where it lies.
    pub side: Side,
    /// Its source.
    pub source: Arc<Source>,
    /// Each macroblock's match in it, with the cost at half size.
    pub field: Vec<Match>,
    /// Each sample's disparity into it, if a method asks for that.
    pub disparity: Option<Disparities>,
}

/// What the look-ahead knows of one picture.
pub struct Analysis {
    /// Which picture.
    pub id: PictureId,
    /// Its samples.
    pub source: Arc<Source>,
    /// Its references.
    pub links: Vec<Link>,
    /// The two links that are likeliest to be used together.
    pub pair: Option<[usize; 2]>,
    /// Each macroblock's cost with both of those.
    pub pair_costs: Vec<u32>,
    /// Each macroblock's cost with intra prediction.
    pub intra_costs: Vec<u32>,
    /// How much finer than the rate control's base each macroblock deserves to be quantised, as a change of QP.
    /// Empty until [`propagate`] has run.
    pub qp_offsets: Vec<f32>,
    /// The mean depth of each 8x8 block, if a method asks for that.
    pub depth_means: Option<Plane>,
    /// What copying each macroblock from the synthesised view would cost, in bits; empty without one.
    pub synthesis_costs: Vec<f32>,
    /// Samples compared.
    pub compared: u64,
    /// The time spent on this picture alone since the look-ahead.
    pub work: Duration,
}

impl Analysis {
    /// The link that predicts macroblock `index` best, and its cost.
    #[inline]
    pub fn best_link(&self, index: usize) -> Option<(usize, u32)> {
        self.links.iter().map(|link| link.field[index].distortion).enumerate().min_by_key(|&(_, cost)| cost)
    }
}

/// An instant that is ready to be planned.
pub struct AnalysedUnit {
    /// Its place in time.
    pub unit: Unit,
    /// Its views in coding order.
    pub pictures: Vec<Analysis>,
}

/// Turns instants in display order into analysed units in coding order.
pub struct Lookahead {
    setup: Arc<Setup>,
    kernels: Arc<dyn Kernels>,
    timeline: Timeline,
    /// The views, in coding order, of instants that wait or are still predicted from.
    sources: BTreeMap<u64, Vec<Arc<Source>>>,
    /// The first instant that waits, and the first that has not come yet.
    waiting: std::ops::Range<u64>,
    /// Where the next sequence starts, as far as is known.
    next_idr: u64,
    /// How well the last instant was predicted from the one before, for telling cuts.
    novelty: f32,
}

impl Lookahead {
    /// Starts a clip.
    pub fn new(setup: Arc<Setup>, kernels: Arc<dyn Kernels>) -> Self {
        let timeline = setup.structure.timeline();
        Self { setup, kernels, timeline, sources: BTreeMap::new(), waiting: 0..0, next_idr: 0, novelty: 1.0 }
    }

    /// Takes the next instant's views, in coding order.
    pub fn push(&mut self, views: Vec<Arc<Source>>) {
        self.sources.insert(self.waiting.end, views);
        self.waiting.end += 1;
    }

    /// The instants that wait.
    pub fn waiting(&self) -> usize {
        (self.waiting.end - self.waiting.start) as usize
    }

    /// Analyses the next window, if it is complete or the clip has `ended`.
    pub fn next_window(&mut self, ended: bool) -> Option<Vec<AnalysedUnit>> {
        let starts_sequence = self.waiting.start == self.next_idr;
        if self.waiting.is_empty()
            || (!ended && self.waiting() < self.setup.structure.window_length() + usize::from(starts_sequence))
        {
            return None;
        }
        let mut units = Vec::new();
        if starts_sequence {
            units.push(self.timeline.restart(self.waiting.start));
            self.next_idr += self.setup.keyint as u64;
            self.waiting.start += 1;
            self.novelty = 1.0;
        }
        let start = self.waiting.start - 1;
        let mut end =
            (start + self.setup.structure.window_length() as u64).min(self.waiting.end - 1).min(self.next_idr - 1);
        let mut costs = Costs::default();
        self.estimate_base_view(start, end, &mut costs);
        if self.setup.effort.uses(Method::SceneCut)
            && let Some(cut) = costs.find_cut(start, end, &mut self.novelty)
        {
            (self.next_idr, end) = (cut, cut - 1);
            self.estimate_base_view(start, end, &mut costs);
        }
        for length in self.grouping().lengths(start, end, &costs) {
            units.extend(self.timeline.group(length));
        }
        self.waiting.start = end + 1;

        let analysed = self.analyse(units, costs);
        let keep = analysed.last().map(|last| &last.unit.keep);
        self.sources.retain(|instant, _| *instant > end || keep.is_none_or(|keep| keep.contains(instant)));
        Some(analysed)
    }

    fn grouping(&self) -> Grouping {
        Grouping { longest: self.setup.structure.gop, adaptive: self.setup.structure.adaptive }
    }

    fn source(&self, id: PictureId) -> &Arc<Source> {
        &self.sources[&id.instant][id.view]
    }

    fn task(&self, current: PictureId, targets: &[PictureId], pair: Option<[usize; 2]>, intra: bool) -> EstimateTask {
        let target = |&id: &PictureId| {
            let picture = Arc::clone(&self.source(id).pyramid);
            (Target { picture, brightness: Brightness::SAME }, self.reach(current, id))
        };
        EstimateTask {
            current: Arc::clone(&self.source(current).pyramid),
            targets: targets.iter().map(target).collect(),
            pair,
            intra,
            refinements: self.setup.effort.estimate_refinements,
        }
    }

    /// How far the coarsest search looks. Finer levels can walk somewhat further.
    fn reach(&self, from: PictureId, to: PictureId) -> Reach {
        let scale = self.setup.video.size.width.div_ceil(1024).min(3) as u16;
        if from.view != to.view {
            let (far, near) = (128 + 128 * scale, 16 * scale);
            let [from, to] = [from, to].map(|id| self.setup.structure.views[id.view].place);
            return if from.1 == to.1 { Reach { x: far, y: near } } else { Reach { x: near, y: far } };
        }
        let distance = from.instant.abs_diff(to.instant).min(4) as u16;
        Reach { x: (16 + 16 * distance) * scale, y: (16 + 4 * distance) * scale }
    }

    /// Adds to `costs` what the choice of groups from `start` to `end` needs, and the search for a cut.
    fn estimate_base_view(&self, start: u64, end: u64, costs: &mut Costs) {
        let base = |instant: u64| PictureId { instant, view: 0 };
        let questions = self.grouping().questions(start, end, self.setup.effort.uses(Method::SceneCut));
        let task = |question: &grouping::Question| {
            let targets: Vec<PictureId> = question.targets.iter().copied().map(base).collect();
            self.task(base(question.instant), &targets, question.pair, true)
        };
        let estimates = self.kernels.estimate(questions.iter().map(task).collect()).wait();
        questions.into_iter().zip(estimates).for_each(|(question, estimate)| costs.insert(question, estimate));
    }

    /// Estimates every picture of `units` against every reference, but for what `costs` already holds.
    fn analyse(&self, units: Vec<Unit>, mut costs: Costs) -> Vec<AnalysedUnit> {
        let mut analysed: Vec<AnalysedUnit> = units
            .into_iter()
            .map(|unit| {
                let pictures =
                    (0..self.setup.structure.views.len()).map(|view| self.outline(&unit, view, &mut costs)).collect();
                AnalysedUnit { unit, pictures }
            })
            .collect();
        let is_open = |picture: &&mut Analysis| {
            picture.intra_costs.is_empty() || picture.links.iter().any(|link| link.field.is_empty())
        };
        let open: Vec<&mut Analysis> =
            analysed.iter_mut().flat_map(|unit| &mut unit.pictures).filter(is_open).collect();
        let task = |picture: &&mut Analysis| {
            let targets: Vec<PictureId> =
                picture.links.iter().filter(|link| link.field.is_empty()).map(|link| link.id).collect();
            let pair = picture.pair.filter(|_| targets.len() == picture.links.len());
            self.task(picture.id, &targets, pair, picture.intra_costs.is_empty())
        };
        let estimates = self.kernels.estimate(open.iter().map(task).collect()).wait();
        for (picture, Estimate { fields, pair, intra, compared }) in open.into_iter().zip(estimates) {
            picture
                .links
                .iter_mut()
                .filter(|link| link.field.is_empty())
                .zip(fields)
                .for_each(|(link, field)| link.field = field);
            picture.pair_costs.extend(pair);
            picture.intra_costs.extend(intra);
            picture.compared += compared;
        }
        for picture in analysed.iter_mut().flat_map(|unit| &mut unit.pictures) {
            picture.pair.take_if(|_| picture.pair_costs.is_empty());
        }
        analysed
    }

    /// A picture's links, with whatever `costs` knows of them.
    fn outline(&self, unit: &Unit, view: usize, costs: &mut Costs) -> Analysis {
        let id = PictureId { instant: unit.instant, view };
        let references = self.setup.structure.references(unit, view);
        let [past, future, across] = references.each_ref().map(Vec::len);
        let pair = match (past, future, across) {
            (_, 1.., _) => Some([0, past]),
            (_, _, 2..) => Some([past, past + 1]),
            (1.., _, 1) if self.setup.structure.bi_predicted_keys => Some([0, past]),
            _ => None,
        };
        let sides = [Side::Past, Side::Future, Side::Across].into_iter().zip(references);
        let link = |side: Side, id: PictureId| Link {
            id,
            side,
            source: Arc::clone(self.source(id)),
            field: Vec::new(),
            disparity: None,
        };
        let mut analysis = Analysis {
            id,
            source: Arc::clone(self.source(id)),
            links: sides.flat_map(|(side, ids)| ids.into_iter().map(move |id| link(side, id))).collect(),
            pair,
            pair_costs: Vec::new(),
            intra_costs: Vec::new(),
            qp_offsets: Vec::new(),
            depth_means: None,
            synthesis_costs: Vec::new(),
            compared: 0,
            work: Duration::ZERO,
        };
        if view == 0 {
            costs.hand_over(&mut analysis);
        }
        analysis
    }
}
