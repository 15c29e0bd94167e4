//! Frame-level threading: codes many pictures in parallel, each a few rows behind its references.
//!
//! No thread ever waits for a row. A worker takes the oldest picture that can continue, codes a few rows and puts it
//! back. With nothing to do it ends, and a new one starts when a row or a picture arrives. So the pool's threads are
//! always free for the kernels, and rate estimates see the entropy coder's true state, which wavefront threading would
//! not allow.
//!
//! A panic in any job fails the stream: unfinished pictures are abandoned, and every thread that waits for one wakes.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use rayon::{ThreadPool, Yield};

use super::backlog::Backlog;
use super::journal::{Journal, Step};
use super::proposer::{CallLimits, Proposer, Request};
use crate::encoder::code::{CodedPicture, PictureCoder, PictureJob, StreamContext};
use crate::encoder::frame::Decisions;
use crate::kernels::{Kernels, Promise, Proposals, catch_panic};

/// The number of macroblocks that a worker codes before it looks for more urgent work.
const QUANTUM: usize = 512;

/// The most pictures that may hold their memory at once: for each thread one that it codes and one that it may switch
/// to, plus the oldest.
pub fn max_pictures_in_progress(threads: usize) -> usize {
    2 * threads + 1
}

/// Whether a call waits for pictures that are still being coded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// The call waits for them.
    Block,
    /// The call returns at once with what is ready.
    Poll,
}

enum Slot {
    Idle(Box<PictureCoder>),
    /// A worker is coding the picture. If it panics, this handle keeps the job's channels open until the failure is
    /// recorded, so that the cause is reported and not a consequence.
    Busy {
        _job: Arc<PictureJob>,
    },
    Done(Box<CodedPicture>),
    /// The stream failed before the picture was finished.
    Abandoned,
}

#[derive(Default)]
struct Queue {
    /// The pictures that have not been taken yet, in coding order.
    slots: VecDeque<Slot>,
    /// The number of the first slot, counted from the start of the stream.
    first: usize,
    workers: usize,
    /// The number of pictures that hold memory.
    started: usize,
    /// The number of pictures that are finished, counted from the start of the stream.
    finished: usize,
    /// Whether the stream has been cancelled, so that no thread may wait for it any longer.
    is_cancelled: bool,
    /// The message of the first panic in any of the stream's jobs. A failed stream is cancelled too.
    failure: Option<String>,
    proposer: Proposer,
    /// The kernels. `None` once the scheduler is dropped, after which no more work is started.
    kernels: Option<Arc<dyn Kernels>>,
}

struct Shared {
    stream: Arc<StreamContext>,
    pool: Arc<ThreadPool>,
    threads: usize,
    journal: Journal,
    queue: Mutex<Queue>,
    picture_done: Condvar,
}

/// Takes pictures in coding order and returns them coded, in the same order.
pub struct Scheduler {
    shared: Arc<Shared>,
}

/// Cancels a scheduler's stream when it is dropped.
pub struct Canceller(Arc<Shared>);

impl Canceller {
    /// Whether the stream has been cancelled.
    pub fn is_cancelled(&self) -> bool {
        self.0.lock().is_cancelled
    }

    /// Fails the stream because of a panic with `message`.
    pub fn fail(&self, message: String) {
        self.0.fail(message);
    }
}

impl Drop for Canceller {
    fn drop(&mut self) {
        self.0.lock().is_cancelled = true;
        self.0.picture_done.notify_all();
    }
}

/// Fails the stream if a propose kernel drops its promise, as it does when it panics. No thread waits for proposals, so
/// none would notice.
struct ProposalGuard(Option<Arc<Shared>>);

impl ProposalGuard {
    /// Hands the kernel's `results` to a job that passes them to the pictures of `requests`.
    fn deliver(mut self, requests: Vec<Request>, results: Vec<Proposals>) {
        if let Some(shared) = self.0.take() {
            shared.spawn(move |shared| shared.deliver(requests, results));
        }
    }
}

impl Drop for ProposalGuard {
    fn drop(&mut self) {
        // This thread may hold the queue's lock, so the failure is recorded by a job.
        if let Some(shared) = self.0.take() {
            shared.spawn(|shared| shared.fail("a kernel panicked".into()));
        }
    }
}

impl Scheduler {
    /// A scheduler that works on `pool`.
    pub fn new(stream: Arc<StreamContext>, kernels: Arc<dyn Kernels>, pool: Arc<ThreadPool>, journal: Journal) -> Self {
        let shared = Shared {
            stream,
            threads: pool.current_num_threads(),
            pool,
            journal,
            queue: Mutex::new(Queue { kernels: Some(kernels), ..Queue::default() }),
            picture_done: Condvar::new(),
        };
        Self { shared: Arc::new(shared) }
    }

    /// Returns a guard that ends all waits for room when it is dropped. Pictures that have been submitted continue.
    pub fn canceller(&self) -> Canceller {
        Canceller(Arc::clone(&self.shared))
    }

    /// Whether the stream has been cancelled.
    pub fn is_cancelled(&self) -> bool {
        self.shared.lock().is_cancelled
    }

    /// Fails the stream because of a panic with `message`.
    pub fn fail(&self, message: String) {
        self.shared.fail(message);
    }

    /// The message of the panic that has failed the stream, if one has.
    pub fn failure(&self) -> Option<String> {
        self.shared.lock().failure.clone()
    }

    /// Adds a picture, with the record for its mode `decisions` if later pictures are planned from them.
    pub fn submit(&self, job: PictureJob, decisions: Option<Decisions>) {
        self.shared.journal.submit(&job);
        let (job, mut queue) = (Arc::new(job), self.shared.lock());
        if queue.failure.is_some() {
            return;
        }
        queue.proposer.add(&job);
        queue.slots.push_back(Slot::Idle(Box::new(PictureCoder::new(job, decisions))));
        self.shared.start_ready_work(queue);
    }

    /// Blocks until no more of the stream's first `pictures` are unfinished than `backlog` allows. They need not have
    /// been submitted yet.
    pub fn wait_for(&self, backlog: Backlog, pictures: usize) {
        let _span = tracing::trace_span!("wait for room").entered();
        self.shared.journal.note(Step::AwaitRoom(backlog, pictures));
        let limits = self.shared.limits(&self.shared.lock()).filter(|_| self.shared.stream.effort.offload);
        let allowed = backlog.scaled(limits.map_or(1, |limits| limits.backlog_factor)).pictures(self.shared.threads);
        drop(self.shared.wait(|queue| pictures.saturating_sub(queue.finished) <= allowed || queue.is_cancelled));
    }

    /// Removes the oldest `count` pictures if they are finished. With [`Wait::Block`], `None` means that fewer were
    /// submitted, or that the stream has failed.
    pub fn take(&self, count: usize, wait: Wait) -> Option<Vec<CodedPicture>> {
        let ready = |queue: &Queue| queue.slots.iter().take(count).all(|slot| matches!(slot, Slot::Done(_)));
        let mut queue = self.shared.wait(|queue| wait == Wait::Poll || ready(queue) || queue.failure.is_some());
        (queue.slots.len() >= count && ready(&queue)).then(|| {
            queue.first += count;
            queue
                .slots
                .drain(..count)
                .filter_map(|slot| if let Slot::Done(picture) = slot { Some(*picture) } else { None })
                .collect()
        })
    }
}

impl Drop for Scheduler {
    /// Drops the kernels on this thread, because a GPU backend waits for its own threads when it is dropped.
    fn drop(&mut self) {
        let kernels = self.shared.lock().kernels.take();
        drop(kernels);
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait(&self, until: impl Fn(&Queue) -> bool) -> MutexGuard<'_, Queue> {
        self.picture_done.wait_while(self.lock(), |queue| !until(queue)).unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `job` on the pool. A panic in it fails the stream.
    fn spawn(self: &Arc<Self>, job: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let shared = Arc::clone(self);
        self.pool.spawn(move || catch_panic(|| job(&shared)).unwrap_or_else(|message| shared.fail(message)));
    }

    /// Records a panic's `message`, and abandons the unfinished pictures. Dropping their jobs wakes the dispatcher, if
    /// it waits for a size or for mode decisions.
    fn fail(&self, message: String) {
        let mut queue = self.lock();
        queue.failure.get_or_insert(message);
        queue.is_cancelled = true;
        queue.proposer.clear();
        queue.slots.iter_mut().filter(|slot| !matches!(slot, Slot::Done(_))).for_each(|slot| *slot = Slot::Abandoned);
        drop(queue);
        self.picture_done.notify_all();
    }

    /// The index of the oldest picture that can continue. Memory is bounded by starting only a limited number at once,
    /// but the oldest of all may always start, since the others may be waiting for it.
    fn runnable(&self, queue: &Queue) -> Option<usize> {
        let room = queue.started < max_pictures_in_progress(self.threads);
        queue.kernels.as_ref()?;
        let oldest = queue.slots.iter().position(|slot| !matches!(slot, Slot::Done(_)))?;
        (oldest..queue.slots.len()).find(|&place| match &queue.slots[place] {
            Slot::Idle(picture) => (room || place == oldest || picture.has_started()) && picture.is_ready(),
            _ => false,
        })
    }

    /// The call limits of the current backend, which changes if a GPU is lost.
    fn limits(&self, queue: &Queue) -> Option<CallLimits> {
        queue.kernels.as_ref().map(|kernels| CallLimits::of(kernels.backend(), self.threads))
    }

    /// Submits the bands that are ready to the propose kernel, and starts another worker if there is work for one.
    fn start_ready_work(self: &Arc<Self>, mut queue: MutexGuard<'_, Queue>) {
        let call = self.limits(&queue).and_then(|limits| queue.proposer.start_call(limits));
        let starts_worker = queue.workers < self.threads && self.runnable(&queue).is_some();
        queue.workers += usize::from(starts_worker);
        drop(queue);
        if let Some(requests) = call {
            self.spawn(move |shared| shared.submit_proposals(requests));
        }
        if starts_worker {
            self.spawn(Self::work);
        }
    }

    fn submit_proposals(self: &Arc<Self>, requests: Vec<Request>) {
        let _span = tracing::trace_span!("prepare proposals").entered();
        let task = |request @ Request { job, serial, .. }: &Request| {
            self.journal.for_band(*serial, || job.propose_task(&self.stream.sequence, request.band(), *serial))
        };
        let tasks = requests.iter().map(task).collect();
        let queue = self.lock();
        if let Some(kernels) = &queue.kernels {
            let guard = ProposalGuard(Some(Arc::clone(self)));
            kernels.propose(tasks, Promise::new(move |results| guard.deliver(requests, results)));
        }
        self.start_ready_work(queue);
    }

    fn deliver(self: &Arc<Self>, requests: Vec<Request>, results: Vec<Proposals>) {
        for (request, proposals) in requests.into_iter().zip(results) {
            self.journal.record_kernel_time(request.serial, proposals.cpu_time);
            request.band().proposals.get_or_init(|| proposals);
        }
        let mut queue = self.lock();
        queue.proposer.end_call();
        self.start_ready_work(queue);
    }

    /// Codes rows until none is ready. All other jobs of the pool go first, since they feed the queue.
    fn work(self: &Arc<Self>) {
        // One of those jobs may be another worker, of this stream or of the depth stream. Running it inside this one
        // would stall this one, so it is set aside here and queued again for any idle thread to take.
        thread_local!(static SET_ASIDE: RefCell<Option<Vec<Arc<Shared>>>> = const { RefCell::new(None) });
        if SET_ASIDE.with_borrow_mut(|workers| workers.as_mut().map(|workers| workers.push(Arc::clone(self)))).is_some()
        {
            return;
        }
        while self.code_quantum() {
            SET_ASIDE.set(Some(Vec::new()));
            while rayon::yield_now() == Some(Yield::Executed) {}
            SET_ASIDE.take().into_iter().flatten().for_each(|worker| worker.spawn(Self::work));
        }
    }

    /// Codes a few rows of the oldest picture that can continue. If there is none, ends the worker and returns false.
    fn code_quantum(self: &Arc<Self>) -> bool {
        let mut queue = self.lock();
        let Some(place) = self.runnable(&queue) else {
            queue.workers -= 1;
            return false;
        };
        let Slot::Idle(mut picture) = std::mem::replace(&mut queue.slots[place], Slot::Abandoned) else {
            unreachable!("a runnable picture is idle")
        };
        queue.slots[place] = Slot::Busy { _job: Arc::clone(picture.job()) };
        let number = queue.first + place;
        queue.started += usize::from(!picture.has_started());
        self.start_ready_work(queue);

        let span = tracing::trace_span!("code rows", picture = number, row = picture.next_row()).entered();
        for _ in 0..QUANTUM.div_ceil(self.stream.sequence.macroblocks.width) {
            #[cfg(test)]
            tests::inject_panic(picture.job());
            self.journal.for_row(number, picture.next_row(), || picture.code_row(&self.stream));
            self.start_ready_work(self.lock());
            if !picture.is_ready() {
                break;
            }
        }
        let finished = picture.is_finished();
        let slot = match finished {
            true => {
                Slot::Done(self.journal.for_row(number, picture.next_row() - 1, || picture.finish(&self.stream).into()))
            }
            false => Slot::Idle(picture),
        };
        span.exit();
        let mut queue = self.lock();
        if queue.failure.is_some() {
            return false;
        }
        let place = number - queue.first;
        queue.slots[place] = slot;
        queue.started -= usize::from(finished);
        queue.finished += usize::from(finished);
        drop(queue);
        if finished {
            self.picture_done.notify_all();
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::borrow::Cow;
    use std::time::Duration;

    use super::*;
    use crate::demo::Scene;
    use crate::encoder::{EncodeError, Encoder, EncoderSettings, FrameProperties, Method, Preset, RateControl};
    use crate::geometry::Calibration;
    use crate::h264::syntax::SeiMessage;
    use crate::kernels::Backend;
    use crate::picture::{FrameRate, Picture, Plane, Size, VideoFormat};

    const MARK: &[u8] = b"panic in this picture";

    /// Panics in a picture that has an SEI message of `MARK`, once the other threads have had time to wait for it.
    pub fn inject_panic(job: &PictureJob) {
        if job.source.sei.windows(MARK.len()).any(|bytes| bytes == MARK) {
            std::thread::sleep(Duration::from_millis(100));
            panic!("injected");
        }
    }

    #[test]
    fn a_panic_in_a_row_is_an_error_after_the_packets_before_it() {
        const SIZE: Size = Size::new(64, 48);
        let picture = Picture::from_luma(Plane::from_fn(SIZE, |x, y| (x * y) as u8));
        let depth = vec![Plane::filled(SIZE, 100); 2];
        // The dispatcher waits for room, for sizes and for mode decisions, respectively.
        let cases: [fn(&mut EncoderSettings); 3] = [
            |settings| settings.preset = Preset::Offload,
            |settings| settings.rate = RateControl::Bitrate(100),
            |settings| {
                let scene = Scene::new(SIZE, 2);
                let calibration =
                    |view| Calibration { camera: scene.camera(view), depth_range: Some(scene.depth_range()) };
                settings.calibrations = vec![Some(calibration(0)), Some(calibration(1))];
                settings.depth_qp = Some(30);
                settings.enable.push(Method::Vsp);
            },
        ];
        for (change, threads) in cases.into_iter().flat_map(|change| [(change, 1), (change, 4)]) {
            let mut settings = EncoderSettings::new(VideoFormat::new(SIZE, FrameRate::default()), 2);
            settings.backend = Backend::Simd;
            settings.threads = Some(threads);
            settings.gop = Some(1);
            change(&mut settings);
            let mut encoder = Encoder::new(settings).unwrap();
            let pushed = (0..200).try_for_each(|frame| {
                let sei = Vec::from_iter((frame == 20).then(|| SeiMessage { payload_type: 5, payload: MARK.into() }));
                encoder.push_views(
                    vec![Cow::Borrowed(&picture); 2],
                    &depth,
                    FrameProperties { sei, ..Default::default() },
                )
            });
            encoder.finish();
            let packets = std::iter::from_fn(|| encoder.pull()).count();
            assert!((1..=20).contains(&packets), "{packets}");
            for result in [pushed, encoder.check()] {
                assert!(matches!(&result, Err(EncodeError::Internal(message)) if message == "injected"), "{result:?}");
            }
        }
    }
}
