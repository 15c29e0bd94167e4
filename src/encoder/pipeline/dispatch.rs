//! The dispatcher: takes analysed look-ahead windows through rate control, the temporal filter, planning and motion
//! search to the scheduler.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::ThreadPool;

use super::backlog::Backlog;
use super::journal::Journal;
use super::scheduler::Scheduler;
use super::{search_hints, synthesis, temporal_filter};
use crate::encoder::code::{PictureJob, StreamContext};
use crate::encoder::config::Method;
use crate::encoder::frame::{Decisions, Reconstruction};
use crate::encoder::lookahead::{AnalysedFrame, Analysis, InputState, Job, ReferenceKind};
use crate::encoder::plan::{Cameras, Context, Plan, choose_fast_mode};
use crate::encoder::rate::{FrameBudget, RateController, Summary, Windows};
use crate::encoder::structure::{GopFrame, HeaderWriter, PictureChoices, PictureId, Timeline};
use crate::kernels::{Kernels, Pending, SearchResult, SearchTask};
use crate::picture::PlanePool;

/// The number of pictures searched in one kernel call: enough that a GPU is seldom waited for, and few enough that
/// coding starts soon.
const BATCH: usize = 8;
/// The most macroblocks in a batch of several pictures, since jobs and results take hundreds of bytes a macroblock.
const BATCH_MACROBLOCKS: usize = 1 << 15;

/// Frames whose motion search is running.
struct Batch {
    frames: Vec<AnalysedFrame>,
    plans: Vec<Plan>,
    /// For each plan: whether it waits for the search. The other plans are complete.
    is_searched: Vec<bool>,
    /// The base QP that the plans were made with.
    base_qp: f32,
    search: Option<Pending<Vec<SearchResult>>>,
}

/// The part of the pipeline between the look-ahead and the scheduler.
pub struct Dispatcher {
    stream: Arc<StreamContext>,
    cameras: Cameras,
    kernels: Arc<dyn Kernels>,
    pool: Arc<ThreadPool>,
    journal: Journal,
    rate: RateController,
    headers: HeaderWriter,
    /// The times of the frames around the window that is being dispatched.
    timeline: Timeline,
    /// The pictures that are still referenced, and all pictures of the current frame.
    scheduled: HashMap<PictureId, Arc<Reconstruction>>,
    /// The number of pictures that have been handed to the scheduler.
    submitted: usize,
    planes: Arc<PlanePool>,
}

impl Dispatcher {
    /// Starts a stream.
    pub fn new(
        stream: Arc<StreamContext>,
        rate: RateController,
        cameras: Cameras,
        kernels: Arc<dyn Kernels>,
        pool: Arc<ThreadPool>,
        journal: Journal,
    ) -> Self {
        let headers = HeaderWriter::new(&stream.sequence.structure);
        Self {
            stream,
            cameras,
            kernels,
            pool,
            journal,
            rate,
            headers,
            timeline: Timeline::default(),
            scheduled: HashMap::new(),
            submitted: 0,
            planes: Arc::default(),
        }
    }

    /// Plans `window` and hands its pictures to `scheduler`. `next` is the following window, or empty, and `input` says
    /// whether the clip ends with it. `timeline` covers both windows.
    pub fn dispatch(
        &mut self,
        mut window: Vec<AnalysedFrame>,
        next: &mut [AnalysedFrame],
        timeline: Timeline,
        input: InputState,
        scheduler: &Scheduler,
    ) {
        let _span = tracing::trace_span!("dispatch").entered();
        let StreamContext { sequence, effort, .. } = &*self.stream;
        let run = |jobs: Vec<Job<'_>>| _ = self.journal.on_pool(&self.pool, jobs, |job| job());
        self.timeline = timeline;
        self.headers.start_window(&sequence.structure, &Vec::from_iter(window.iter().map(|frame| &frame.gop_frame)));
        let windows = Windows { current: &mut window, next, timeline: &self.timeline, input };
        self.rate.prepare(sequence, effort, windows, run);
        if effort.offload {
            choose_fast_mode(&mut window, self.rate.base_qp());
        }
        if effort.uses(Method::TemporalFilter) {
            let tasks = temporal_filter::plan(&window, next, &effort.tune_parameters, self.rate.base_qp());
            temporal_filter::apply(&*self.kernels, tasks, &mut window);
        }
        if self.stream.effort.learns_from_coded_pictures() {
            let frames = window.into_iter().take_while(|_| !scheduler.is_cancelled());
            return frames.for_each(|frame| self.dispatch_serially(frame, scheduler));
        }
        let pictures = (BATCH_MACROBLOCKS / self.stream.sequence.macroblocks.area()).clamp(1, BATCH);
        // The next batch is always submitted before the previous one is awaited, so that the kernels are never idle.
        let (mut frames, mut previous) = (window.into_iter().peekable(), None);
        while frames.peek().is_some() {
            // Search results are large, so they are not made long before they are used.
            scheduler.wait_for(Backlog::DEMAND, self.submitted);
            if scheduler.is_cancelled() {
                return;
            }
            let batch = self
                .search(frames.by_ref().take(pictures.div_ceil(self.stream.sequence.structure.views.len())).collect());
            previous.replace(batch).into_iter().for_each(|batch| self.finish_batch(batch, scheduler));
        }
        previous.into_iter().for_each(|batch| self.finish_batch(batch, scheduler));
    }

    /// The statistics of a first pass. Waits until every dispatched frame is coded.
    pub fn summary(&mut self) -> Option<Summary> {
        self.rate.summary()
    }

    /// The planners' inputs for `view` among the `pictures` of one frame.
    fn context<'a>(&'a self, pictures: &'a [Analysis], view: usize, base_qp: f32) -> Context<'a> {
        let StreamContext { sequence, effort, .. } = &*self.stream;
        Context {
            structure: &sequence.structure,
            effort,
            macroblocks: sequence.macroblocks,
            cameras: &self.cameras,
            picture: &pictures[view],
            frame: pictures,
            neighbour: pictures[view].inter_view_references().next().map(|reference| &pictures[reference.id.view]),
            base_qp,
            scheduled: &self.scheduled,
        }
    }

    fn search(&self, mut frames: Vec<AnalysedFrame>) -> Batch {
        let _span = tracing::trace_span!("plan").entered();
        search_hints::gather(&self.stream.sequence, &self.stream.effort, &*self.kernels, &mut frames);
        let base_qp = self.rate.base_qp();
        let contexts = frames
            .iter()
            .flat_map(|frame| (0..frame.pictures.len()).map(|view| self.context(&frame.pictures, view, base_qp)));
        let (plans, tasks): (_, Vec<_>) =
            self.journal.on_pool(&self.pool, contexts.collect(), plan).into_iter().unzip();
        let is_searched = tasks.iter().map(Option::is_some).collect();
        let tasks = Vec::from_iter(tasks.into_iter().flatten().flatten());
        let search = (!tasks.is_empty()).then(|| self.kernels.search(tasks));
        Batch { frames, plans, is_searched, base_qp, search }
    }

    fn finish_batch(
        &mut self,
        Batch { frames, mut plans, is_searched, base_qp, search }: Batch,
        scheduler: &Scheduler,
    ) {
        let _span = tracing::trace_span!("schedule").entered();
        let results = search.map_or(Vec::new(), Pending::wait);
        let size = self.stream.sequence.macroblocks;
        let searched = plans.iter_mut().zip(is_searched).filter_map(|(plan, is_searched)| is_searched.then_some(plan));
        let jobs = searched.zip(results.chunks(Plan::TASKS)).collect();
        self.journal.on_pool(&self.pool, jobs, |(plan, results)| plan.complete(results, size));
        let mut plans = plans.into_iter();
        for AnalysedFrame { gop_frame, pictures } in frames {
            let budgets = self.rate.admit(&self.stream.sequence, &gop_frame, &pictures, base_qp);
            for ((picture, budget), plan) in pictures.iter().zip(budgets).zip(&mut plans) {
                self.schedule(&gop_frame, picture, plan, budget, scheduler);
            }
            self.release_references(&gop_frame);
        }
    }

    /// Dispatches a frame one picture at a time, for methods that plan a picture from the coding results of others.
    fn dispatch_serially(&mut self, mut analysed: AnalysedFrame, scheduler: &Scheduler) {
        search_hints::gather(
            &self.stream.sequence,
            &self.stream.effort,
            &*self.kernels,
            std::slice::from_mut(&mut analysed),
        );
        let (AnalysedFrame { gop_frame, mut pictures }, base_qp) = (analysed, self.rate.base_qp());
        for (view, budget) in
            self.rate.admit(&self.stream.sequence, &gop_frame, &pictures, base_qp).into_iter().enumerate()
        {
            synthesis::add_reference(
                &self.stream.sequence,
                &self.stream.effort,
                &*self.kernels,
                &mut pictures[view],
                &self.scheduled,
                base_qp,
            );
            let (mut plan, tasks) = plan(self.context(&pictures, view, base_qp));
            if let Some(tasks) = tasks {
                plan.complete(&self.kernels.search(tasks.into()).wait(), self.stream.sequence.macroblocks);
            }
            self.schedule(&gop_frame, &pictures[view], plan, budget, scheduler);
        }
        self.release_references(&gop_frame);
    }

    fn schedule(
        &mut self,
        gop_frame: &GopFrame,
        picture: &Analysis,
        mut plan: Plan,
        budget: FrameBudget,
        scheduler: &Scheduler,
    ) {
        let (StreamContext { sequence, effort, cpu, .. }, id) = (&*self.stream, picture.id);
        if budget.qp_change != 0.0 {
            plan.shift_qp(budget.qp_change);
        }
        let references = picture.references.iter().map(|reference| match reference.kind {
            ReferenceKind::Synthesised => (
                reference.id,
                Reconstruction::of_source(*cpu, sequence.macroblocks, &reference.source, Arc::clone(&self.planes)),
            ),
            _ => (reference.id, Arc::clone(&self.scheduled[&reference.id])),
        });
        let output = Arc::new(Reconstruction::new(sequence.macroblocks, Arc::clone(&self.planes)));
        let decisions = effort.learns_from_coded_pictures().then(|| Decisions::new(picture.synthesis_costs.clone()));
        let job = PictureJob {
            id,
            source: Arc::clone(&picture.source),
            header: self.headers.next(sequence, &self.timeline, gop_frame, &choices(picture, &plan, &budget)),
            plan,
            references: references.collect(),
            budget,
            output: Arc::clone(&output),
            is_predicted_from: sequence.structure.is_predicted_from(gop_frame, id.view),
            has_cadence: picture.has_cadence,
        };
        self.scheduled.insert(id, output);
        self.submitted += 1;
        scheduler.submit(job, decisions);
    }

    /// Drops the pictures that nothing after `gop_frame` predicts from.
    fn release_references(&mut self, gop_frame: &GopFrame) {
        let structure = &self.stream.sequence.structure;
        self.scheduled.retain(|&id, _| structure.marking_rules.is_needed_after(id, gop_frame, structure.views.len()));
    }
}

/// Plans a picture, and returns the search that the plan waits for. A plan without search jobs is completed at once.
fn plan(context: Context<'_>) -> (Plan, Option<[SearchTask; Plan::TASKS]>) {
    let (mut plan, tasks) = Plan::new(context);
    if tasks.iter().any(|task| !task.jobs.is_empty()) {
        return (plan, Some(tasks));
    }
    plan.complete(&vec![SearchResult::default(); Plan::TASKS], context.macroblocks);
    (plan, None)
}

/// The parts of `plan` and `budget` that the headers of `picture` signal.
fn choices<'a>(picture: &'a Analysis, plan: &Plan, budget: &'a FrameBudget) -> PictureChoices<'a> {
    let is_coded = |reference: &&usize| picture.references[**reference].kind != ReferenceKind::Synthesised;
    let entries = |list: &Vec<usize>| {
        list.iter()
            .filter(is_coded)
            .map(|&reference| (picture.references[reference].id, plan.weights[reference]))
            .collect()
    };
    PictureChoices {
        view: picture.id.view,
        lists: plan.lists.each_ref().map(entries),
        has_synthesis: !plan.lists[0].iter().all(|reference| is_coded(&reference)),
        chroma_qp_offset: budget.chroma.qp_offset,
        fullness: &budget.fullness,
        sei: &picture.source.sei,
    }
}
