//! Takes analysed windows through rate control, planning and search to the scheduler.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::headers::HeaderWriter;
use super::lookahead::{AnalysedUnit, Analysis, Side};
use super::picture_coder::{PictureCoder, PictureJob};
use super::plan::{Context, Plan};
use super::rate::{Allowance, RateController};
use super::record::Record;
use super::reference::{PlanePool, Reconstruction};
use super::scheduler::Scheduler;
use super::structure::{PictureId, Unit};
use super::{Setup, guides, vsp};
use crate::kernels::{Kernels, Pending, SearchResult};

/// Pictures that are searched in one kernel call: enough that a GPU is seldom waited for, and few enough that coding
/// starts soon.
const BATCH: usize = 8;
/// Large pictures come in smaller batches, since jobs and results take hundreds of bytes a macroblock.
const BATCH_MACROBLOCKS: usize = 1 << 15;

/// Units whose search is under way.
struct Batch {
    units: Vec<AnalysedUnit>,
    plans: Vec<Plan>,
    /// The base QP that they were planned with.
    base_qp: f32,
    search: Pending<Vec<SearchResult>>,
}

/// The part of the pipeline between the look-ahead and the scheduler.
pub struct Dispatcher {
    setup: Arc<Setup>,
    kernels: Arc<dyn Kernels>,
    pool: Arc<ThreadPool>,
    rate: RateController,
    headers: HeaderWriter,
    /// The pictures that are still to be predicted from, and all those of the current instant.
    scheduled: HashMap<PictureId, Arc<Reconstruction>>,
    planes: Arc<PlanePool>,
}

impl Dispatcher {
    /// Starts a stream.
    pub fn new(setup: Arc<Setup>, kernels: Arc<dyn Kernels>, pool: Arc<ThreadPool>, rate: RateController) -> Self {
        let headers = HeaderWriter::new(&setup.structure);
        Self { setup, kernels, pool, rate, headers, scheduled: HashMap::new(), planes: Arc::default() }
    }

    /// Hands `window` to `scheduler`. `next` is the window after it, as far as there is one.
    pub fn dispatch(&mut self, mut window: Vec<AnalysedUnit>, next: &mut [AnalysedUnit], scheduler: &Scheduler) {
        self.pool.install(|| self.rate.prepare(&self.setup, &mut window, next));
        if self.setup.effort.learns_from_coded_pictures() {
            return window.into_iter().for_each(|unit| self.one_by_one(unit, scheduler));
        }
        let pictures = (BATCH_MACROBLOCKS / self.setup.macroblocks.area()).clamp(1, BATCH);
        // The next batch is always submitted before the last is waited for, so that the kernels never run dry.
        let (mut units, mut previous) = (window.into_iter().peekable(), None);
        while units.peek().is_some() {
            // Search results are large, so they are not made long before they are used.
            scheduler.wait_for_demand();
            let batch = self.search(units.by_ref().take(pictures.div_ceil(self.setup.structure.views.len())).collect());
            previous.replace(batch).into_iter().for_each(|batch| self.finish_batch(batch, scheduler));
        }
        previous.into_iter().for_each(|batch| self.finish_batch(batch, scheduler));
    }

    fn search(&self, mut units: Vec<AnalysedUnit>) -> Batch {
        guides::gather(&self.setup, &*self.kernels, &mut units);
        let (setup, scheduled, base_qp) = (&*self.setup, &self.scheduled, self.rate.base_qp());
        let contexts = units.iter().flat_map(|unit| {
            (0..unit.pictures.len()).map(move |view| Context::new(setup, &unit.pictures, view, base_qp, scheduled))
        });
        let contexts: Vec<Context<'_>> = contexts.collect();
        let (plans, tasks): (_, Vec<_>) = self.pool.install(|| contexts.into_par_iter().map(Plan::new).unzip());
        Batch { units, plans, base_qp, search: self.kernels.search(tasks.into_flattened()) }
    }

    fn finish_batch(&mut self, Batch { units, mut plans, base_qp, search }: Batch, scheduler: &Scheduler) {
        let (results, size) = (search.wait(), self.setup.macroblocks);
        self.pool.install(|| {
            plans
                .par_iter_mut()
                .zip(results.par_chunks(Plan::TASKS))
                .for_each(|(plan, results)| plan.complete(results, size))
        });
        let mut plans = plans.into_iter();
        for AnalysedUnit { unit, pictures } in units {
            let allowances = self.rate.admit(&self.setup, &unit, &pictures, base_qp);
            for ((picture, allowance), plan) in pictures.iter().zip(allowances).zip(&mut plans) {
                self.schedule(&unit, picture, plan, allowance, scheduler);
            }
            self.forget(&unit);
        }
    }

    /// For methods that plan a picture from how others came out: each is searched only when those are coded.
    fn one_by_one(&mut self, mut analysed: AnalysedUnit, scheduler: &Scheduler) {
        guides::gather(&self.setup, &*self.kernels, std::slice::from_mut(&mut analysed));
        let (AnalysedUnit { unit, mut pictures }, base_qp) = (analysed, self.rate.base_qp());
        for (view, allowance) in self.rate.admit(&self.setup, &unit, &pictures, base_qp).into_iter().enumerate() {
            vsp::add_synthesised_link(&self.setup, &*self.kernels, &mut pictures[view], &self.scheduled, base_qp);
            let (mut plan, tasks) = Plan::new(Context::new(&self.setup, &pictures, view, base_qp, &self.scheduled));
            plan.complete(&self.kernels.search(tasks.into()).wait(), self.setup.macroblocks);
            self.schedule(&unit, &pictures[view], plan, allowance, scheduler);
        }
        self.forget(&unit);
    }

    fn schedule(
        &mut self,
        unit: &Unit,
        picture: &Analysis,
        mut plan: Plan,
        allowance: Allowance,
        scheduler: &Scheduler,
    ) {
        let (setup, structure, id) = (&*self.setup, &self.setup.structure, picture.id);
        if allowance.qp_change != 0.0 {
            plan.shift_qp(allowance.qp_change);
        }
        let references = picture.links.iter().map(|link| match link.side {
            Side::Synthesised => (link.id, Reconstruction::of_source(setup, &link.source, Arc::clone(&self.planes))),
            _ => (link.id, Arc::clone(&self.scheduled[&link.id])),
        });
        let output = Arc::new(Reconstruction::new(setup.macroblocks, Arc::clone(&self.planes)));
        let job = PictureJob {
            id,
            source: Arc::clone(&picture.source),
            header: self.headers.next(setup, unit, picture, &plan, &allowance),
            record: setup.effort.learns_from_coded_pictures().then(|| Record::new(picture, &plan)),
            plan,
            references: references.collect(),
            allowance,
            output: Arc::clone(&output),
            is_predicted_from: structure.is_predicted_from(unit, id.view),
        };
        self.scheduled.insert(id, output);
        scheduler.submit(PictureCoder::new(job));
    }

    /// Lets go of the pictures that nothing after `unit` predicts from.
    fn forget(&mut self, unit: &Unit) {
        let structure = &self.setup.structure;
        self.scheduled.retain(|&id, _| structure.retention.is_needed_after(id, unit, structure.views.len()));
    }
}
