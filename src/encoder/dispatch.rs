//! Takes analysed windows through rate control, planning and search to the scheduler.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::Setup;
use super::headers::HeaderWriter;
use super::lookahead::AnalysedUnit;
use super::picture_coder::{PictureCoder, PictureJob};
use super::plan::Plan;
use super::rate::RateController;
use super::reference::{PlanePool, Reconstruction};
use super::scheduler::Scheduler;
use super::structure::PictureId;
use crate::kernels::{Kernels, Pending, SearchResult};

/// Pictures that are searched in one kernel call: enough that a GPU is seldom waited for, and few enough that coding
/// starts soon.
const BATCH: usize = 8;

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
    /// The pictures that are still to be predicted from.
    references: HashMap<PictureId, Arc<Reconstruction>>,
    planes: Arc<PlanePool>,
}

impl Dispatcher {
    /// Starts a stream.
    pub fn new(setup: Arc<Setup>, kernels: Arc<dyn Kernels>, pool: Arc<ThreadPool>, rate: RateController) -> Self {
        let headers = HeaderWriter::new(&setup.structure);
        Self { setup, kernels, pool, rate, headers, references: HashMap::new(), planes: Arc::default() }
    }

    /// Hands `window` to `scheduler`. `next` is the window after it, as far as there is one.
    pub fn dispatch(&mut self, mut window: Vec<AnalysedUnit>, next: &mut [AnalysedUnit], scheduler: &Scheduler) {
        self.pool.install(|| self.rate.prepare(&self.setup, &mut window, next));
        // The next batch is always submitted before the last is waited for, so that the kernels never run dry.
        let (mut units, mut previous) = (window.into_iter().peekable(), None);
        while units.peek().is_some() {
            let batch = self.search(units.by_ref().take(BATCH.div_ceil(self.setup.structure.views.len())).collect());
            previous.replace(batch).into_iter().for_each(|batch| self.schedule(batch, scheduler));
        }
        previous.into_iter().for_each(|batch| self.schedule(batch, scheduler));
    }

    fn search(&self, units: Vec<AnalysedUnit>) -> Batch {
        let (setup, base_qp) = (&*self.setup, self.rate.base_qp());
        let pictures: Vec<_> =
            units.iter().flat_map(|unit| unit.pictures.iter().map(move |picture| (unit, picture))).collect();
        let plan = || {
            let plans = pictures.par_iter().map(|&(unit, picture)| {
                let neighbour =
                    setup.structure.views[picture.id.view].references.first().map(|&view| &unit.pictures[view]);
                Plan::new(setup, picture, base_qp, neighbour)
            });
            plans.unzip()
        };
        let (plans, tasks) = self.pool.install(plan);
        Batch { units, plans, base_qp, search: self.kernels.search(tasks) }
    }

    fn schedule(&mut self, Batch { units, mut plans, base_qp, search }: Batch, scheduler: &Scheduler) {
        let (setup, structure, results) = (&*self.setup, &self.setup.structure, search.wait());
        self.pool.install(|| {
            plans.par_iter_mut().zip(results).for_each(|(plan, result)| plan.complete(result, setup.macroblocks))
        });
        let mut plans = plans.into_iter();
        for AnalysedUnit { unit, pictures } in units {
            let allowances = self.rate.admit(&unit, &pictures, base_qp);
            for ((picture, allowance), mut plan) in pictures.into_iter().zip(allowances).zip(&mut plans) {
                if allowance.qp_change != 0.0 {
                    plan.shift_qp(allowance.qp_change);
                }
                let (id, links) = (picture.id, Vec::from_iter(picture.links.iter().map(|link| link.id)));
                let output = Arc::new(Reconstruction::new(setup.macroblocks, Arc::clone(&self.planes)));
                self.references.insert(id, Arc::clone(&output));
                scheduler.submit(PictureCoder::new(PictureJob {
                    id,
                    source: picture.source,
                    header: self.headers.next(setup, &unit, id.view, &links, &plan, &allowance),
                    plan,
                    references: links.iter().map(|link| (*link, Arc::clone(&self.references[link]))).collect(),
                    allowance,
                    output,
                    is_predicted_from: structure.is_needed_after(id, &unit, id.view)
                        || structure.views[id.view].last_user > 0,
                }));
            }
            self.references.retain(|&id, _| structure.is_needed_after(id, &unit, structure.views.len()));
        }
    }
}
