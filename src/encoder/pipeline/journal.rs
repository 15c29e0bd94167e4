//! A trace of what the pipeline did and waited for, from which its speed on other machines is projected.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use cpu_time::ThreadTime;
use rayon::ThreadPool;

use super::backlog::Backlog;
use crate::encoder::code::PictureJob;
use crate::encoder::structure::PictureId;
use crate::kernels::{Pending, catch_panic, propagate_panic};

/// One event on the caller's thread or on the thread of a pipeline stage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// The thread used this much CPU time.
    Work(Duration),
    /// The thread ran jobs of these lengths on the pool, and waited for them.
    Jobs(Vec<Duration>),
    /// The thread started the job with this number on the pool.
    Spawn(usize),
    /// The thread waited for the job with this number.
    Join(usize),
    /// The thread sent work to the thread with this number.
    Post(usize),
    /// The thread waited for the next work sent to it.
    Receive,
    /// The thread made the kernel call with this number.
    Call(usize),
    /// The thread waited for the result of the kernel call with this number.
    Await(usize),
    /// The thread handed the next picture to the scheduler.
    Submit,
    /// The thread waited until the unfinished pictures among this many from the stream's start fitted the backlog.
    AwaitRoom(Backlog, usize),
}

/// The record of one macroblock row.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// The CPU time that coding the row took.
    pub time: Duration,
    /// For each reference: its number in coding order, and how many of its rows must be coded first.
    pub needs: Vec<(usize, usize)>,
}

/// The record of one band, which goes to the propose kernel once its first row's references are coded.
#[derive(Clone, Debug)]
pub struct BandRecord {
    /// The picture's number in coding order.
    pub picture: usize,
    /// The band's macroblock rows.
    pub rows: Range<usize>,
    /// The number of macroblocks in the band.
    pub macroblocks: usize,
    /// The CPU time that the host took to build the kernel's task.
    pub preparation: Duration,
    /// The CPU time that the kernel took on a CPU backend.
    pub kernel: Duration,
}

/// The trace of a whole encode. It omits waits for the sizes or mode decisions of earlier pictures, so it does not
/// describe encodes with a limited rate, or with methods that plan from coded pictures.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// The steps of each thread, in order.
    pub threads: Vec<Vec<Step>>,
    /// The CPU time of each job of a [`Step::Spawn`].
    pub jobs: Vec<Duration>,
    /// The rows of each picture, in coding order.
    pub pictures: Vec<Vec<Row>>,
    /// The bands of all pictures, in coding order.
    pub bands: Vec<BandRecord>,
}

#[derive(Default)]
struct JournalState {
    history: History,
    numbers: HashMap<PictureId, usize>,
    /// Each thread of the history, and its CPU time at its last step.
    clocks: Vec<(ThreadId, Duration)>,
}

impl JournalState {
    /// The number of `thread` in the history.
    fn number_of(&mut self, thread: ThreadId) -> usize {
        self.clocks.iter().position(|&(known, _)| known == thread).unwrap_or_else(|| {
            self.clocks.push((thread, Duration::ZERO));
            self.history.threads.push(Vec::new());
            self.clocks.len() - 1
        })
    }
}

/// Records a [`History`]. The default journal records nothing, and reads no clock.
#[derive(Clone, Default)]
pub struct Journal(Option<Arc<Mutex<JournalState>>>);

impl Journal {
    /// Starts recording for an encoder that the current thread will call.
    pub fn start() -> Self {
        let mut state = JournalState::default();
        let caller = state.number_of(thread::current().id());
        state.clocks[caller].1 = thread_clock();
        Self(Some(Arc::new(Mutex::new(state))))
    }

    /// Returns everything that has been recorded.
    pub fn finish(self) -> History {
        self.write(|state| std::mem::take(&mut state.history)).unwrap_or_default()
    }

    /// Records `step` for the current thread, after the CPU time that it has used since its last step.
    pub fn note(&self, step: Step) {
        self.write(|state| {
            let (now, own) = (thread_clock(), state.number_of(thread::current().id()));
            let work = now - std::mem::replace(&mut state.clocks[own].1, now);
            state.history.threads[own].extend([Step::Work(work), step]);
        });
    }

    /// Records that the current thread sends work to `thread`.
    pub(super) fn post(&self, thread: ThreadId) {
        self.write(|state| state.number_of(thread)).into_iter().for_each(|number| self.note(Step::Post(number)));
    }

    /// Records that the current thread takes the next work that it was sent.
    pub(super) fn receive(&self) {
        self.note(Step::Receive);
    }

    /// Starts `work` on `pool`, for any thread outside the pool to wait for. A panic is passed on to that thread.
    pub(super) fn spawn<T: Send + 'static>(
        &self,
        pool: &ThreadPool,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let add_job = |state: &mut JournalState| {
            state.history.jobs.push(Duration::ZERO);
            state.history.jobs.len() - 1
        };
        let number = self.write(add_job).unwrap_or_default();
        let (promise, pending) = Pending::new();
        self.note(Step::Spawn(number));
        let [on_pool, on_waiter] = [self.clone(), self.clone()];
        pool.spawn(move || {
            let (output, time) = on_pool.timed(|| catch_panic(work));
            on_pool.write(|state| state.history.jobs[number] = time);
            promise.fulfil(output);
        });
        Pending::deferred(move || {
            on_waiter.note(Step::Join(number));
            pending.wait().unwrap_or_else(|message| propagate_panic(message))
        })
    }

    /// Runs `work` on each of `items` on `pool`, and waits for the results.
    pub(super) fn on_pool<I: Send, O: Send>(
        &self,
        pool: &ThreadPool,
        items: Vec<I>,
        work: impl Fn(I) -> O + Sync,
    ) -> Vec<O> {
        // A parallel iterator would make a pool thread wait for the others, and it might start coding rows meanwhile.
        let mut results = Vec::from_iter(items.iter().map(|_| None));
        pool.in_place_scope(|scope| {
            for (item, result) in items.into_iter().zip(&mut results) {
                scope.spawn(|_| *result = Some(self.timed(|| work(item))));
            }
        });
        let (outputs, times) = results.into_iter().flatten().unzip();
        self.note(Step::Jobs(times));
        outputs
    }

    /// Records that `job` goes to the scheduler.
    pub(super) fn submit(&self, job: &PictureJob) {
        self.note(Step::Submit);
        self.write(|JournalState { history, numbers, .. }| {
            let row = |needs: &[u16]| {
                // A synthesised reference has the picture's own id, which has no number yet.
                let references = job.references.iter().zip(needs);
                let needs = references.filter_map(|((id, _), &rows)| Some((*numbers.get(id)?, rows.into()))).collect();
                Row { time: Duration::ZERO, needs }
            };
            history.bands.extend(job.plan.bands.iter().map(|band| BandRecord {
                picture: history.pictures.len(),
                rows: band.rows.clone(),
                macroblocks: job.macroblocks_of(band),
                preparation: Duration::ZERO,
                kernel: Duration::ZERO,
            }));
            history.pictures.push(job.plan.needs.iter().map(|needs| row(needs)).collect());
            numbers.insert(job.id, numbers.len());
        });
    }

    /// Runs `work`, and adds its CPU time to row `y` of the picture with `number` in coding order.
    pub(super) fn for_row<T>(&self, number: usize, y: usize, work: impl FnOnce() -> T) -> T {
        let (output, time) = self.timed(work);
        self.write(|state| state.history.pictures[number][y].time += time);
        output
    }

    /// Runs `work`, and records its CPU time as the preparation of band `serial`.
    pub(super) fn for_band<T>(&self, serial: usize, work: impl FnOnce() -> T) -> T {
        let (output, time) = self.timed(work);
        self.write(|state| state.history.bands[serial].preparation = time);
        output
    }

    /// Records that the kernel took `time` for band `serial`.
    pub(super) fn record_kernel_time(&self, serial: usize, time: Duration) {
        self.write(|state| state.history.bands[serial].kernel = time);
    }

    fn timed<T>(&self, work: impl FnOnce() -> T) -> (T, Duration) {
        let start = self.0.is_some().then(thread_clock);
        (work(), start.map_or(Duration::ZERO, |start| thread_clock() - start))
    }

    fn write<T>(&self, entry: impl FnOnce(&mut JournalState) -> T) -> Option<T> {
        Some(entry(&mut self.0.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

/// The CPU time of the current thread, which neither waiting nor a busy machine advances.
fn thread_clock() -> Duration {
    ThreadTime::now().as_duration()
}
