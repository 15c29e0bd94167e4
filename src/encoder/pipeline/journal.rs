//! A record of what the pipeline did and waited for, from which its speed on other machines is projected.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cpu_time::ThreadTime;
use rayon::ThreadPool;
use rayon::prelude::*;

use super::backlog::Backlog;
use crate::encoder::code::PictureJob;
use crate::encoder::structure::PictureId;

/// One thing that the caller's thread did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// It worked for so long.
    Work(Duration),
    /// It had the pool run jobs of these lengths, and waited for them.
    Jobs(Vec<Duration>),
    /// It made the kernel call with this number.
    Call(usize),
    /// It waited for that call's result.
    Await(usize),
    /// It handed the next picture to the scheduler.
    Submit,
    /// It waited until no more pictures were unfinished than this allows.
    AwaitRoom(Backlog),
}

/// One row of macroblocks.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// How long it took to code.
    pub time: Duration,
    /// The number of each reference in coding order, and how many of its rows must be done first.
    pub needs: Vec<(usize, usize)>,
}

/// Rows of a picture whose proposals are made together, once the first of them has its references.
#[derive(Clone, Debug)]
pub struct BandRecord {
    /// The picture's number in coding order.
    pub picture: usize,
    /// Which rows.
    pub rows: Range<usize>,
    /// How many macroblocks they have.
    pub macroblocks: usize,
    /// How long it took the host to put the task.
    pub briefing: Duration,
    /// How long it took a CPU to answer it.
    pub kernel: Duration,
}

/// A whole encode. Waits for the sizes or the decisions of earlier pictures are not in it, so it does not describe
/// limited rates or the methods that learn from coded pictures.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// In order.
    pub steps: Vec<Step>,
    /// The rows of each picture, in coding order.
    pub pictures: Vec<Vec<Row>>,
    /// The bands of all pictures, in the same order.
    pub bands: Vec<BandRecord>,
}

#[derive(Default)]
struct Pages {
    history: History,
    numbers: HashMap<PictureId, usize>,
    /// The CPU time of the caller's thread at the last step.
    clock: Duration,
}

/// Takes down a [`History`]. The default one takes down nothing, and reads no clock.
#[derive(Clone, Default)]
pub struct Journal(Option<Arc<Mutex<Pages>>>);

impl Journal {
    /// A journal for an encoder that the current thread will call.
    pub fn start() -> Self {
        Self(Some(Arc::new(Mutex::new(Pages { clock: thread_clock(), ..Pages::default() }))))
    }

    /// All that has been taken down.
    pub fn finish(self) -> History {
        self.note(Step::AwaitRoom(Backlog::NONE));
        self.write(|pages| std::mem::take(&mut pages.history)).unwrap_or_default()
    }

    /// Notes `step` of the caller's thread, after the work that it has done since the last.
    pub fn note(&self, step: Step) {
        self.write(|pages| {
            let now = thread_clock();
            pages.history.steps.extend([Step::Work(now - std::mem::replace(&mut pages.clock, now)), step]);
        });
    }

    /// Runs `work` on each of `items` on `pool`, and waits for the results.
    pub(in crate::encoder) fn on_pool<I: Send, O: Send>(
        &self,
        pool: &ThreadPool,
        items: Vec<I>,
        work: impl Fn(I) -> O + Sync,
    ) -> Vec<O> {
        let (outputs, times) = pool.install(|| items.into_par_iter().map(|item| self.timed(|| work(item))).unzip());
        self.note(Step::Jobs(times));
        outputs
    }

    /// Notes that `job` goes to the scheduler.
    pub(super) fn submit(&self, job: &PictureJob) {
        self.note(Step::Submit);
        self.write(|Pages { history, numbers, .. }| {
            let row = |needs: &[u16]| {
                // A synthesised reference has the picture's own id, which has no number yet.
                let links = job.references.iter().zip(needs);
                let needs = links.filter_map(|((id, _), &rows)| Some((*numbers.get(id)?, rows.into()))).collect();
                Row { time: Duration::ZERO, needs }
            };
            history.bands.extend(job.plan.bands.iter().map(|band| BandRecord {
                picture: history.pictures.len(),
                rows: band.rows.clone(),
                macroblocks: job.macroblocks_of(band),
                briefing: Duration::ZERO,
                kernel: Duration::ZERO,
            }));
            history.pictures.push(job.plan.needs.iter().map(|needs| row(needs)).collect());
            numbers.insert(job.id, numbers.len());
        });
    }

    /// Runs `work`, and books its time to row `y` of the picture that was submitted `number`th.
    pub(super) fn for_row<T>(&self, number: usize, y: usize, work: impl FnOnce() -> T) -> T {
        let (output, time) = self.timed(work);
        self.write(|pages| pages.history.pictures[number][y].time += time);
        output
    }

    /// Runs `work`, and books its time as the briefing of band `serial`.
    pub(super) fn for_band<T>(&self, serial: usize, work: impl FnOnce() -> T) -> T {
        let (output, time) = self.timed(work);
        self.write(|pages| pages.history.bands[serial].briefing = time);
        output
    }

    /// Notes that the kernel took `time` over band `serial`.
    pub(super) fn answered(&self, serial: usize, time: Duration) {
        self.write(|pages| pages.history.bands[serial].kernel = time);
    }

    fn timed<T>(&self, work: impl FnOnce() -> T) -> (T, Duration) {
        let start = self.0.is_some().then(thread_clock);
        (work(), start.map_or(Duration::ZERO, |start| thread_clock() - start))
    }

    fn write<T>(&self, entry: impl FnOnce(&mut Pages) -> T) -> Option<T> {
        Some(entry(&mut self.0.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

/// The CPU time of the current thread, which neither waiting nor a busy machine advances.
fn thread_clock() -> Duration {
    ThreadTime::now().as_duration()
}
