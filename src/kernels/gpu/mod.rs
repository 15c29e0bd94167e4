//! The kernels as WGSL compute shaders.
//!
//! Two threads of its own keep the GPU fed while callers go on: one records and submits batches, and the other waits
//! for them in turn. A kernel is a [`Task`]: a file that records its dispatches and reads its results.

mod adapter;
mod atlas;
mod batch;
mod depth;
mod device;
mod estimate;
mod perspective;
mod picture;
mod propose;
mod search;
mod shader;
mod windows;

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Once};
use std::thread::{self, JoinHandle};

use rayon::ThreadPool;

pub use adapter::Adapter;
pub(super) use picture::Resident;

use super::host::Host;
use super::pending::Promise;
use super::{
    Backend, BackendError, Disparities, DisparityTask, Estimate, EstimateTask, Kernels, Pending, PerspectiveTask,
    Proposals, ProposeTask, SearchResult, SearchTask, SynthesisTask, Usage, verify,
};
use crate::cpu::Cpu;
use crate::picture::{Picture, Plane};
use batch::{Batch, Memory};
use device::{Device, Fault};

/// Batches that may be under way at once: one being recorded, one running, and those whose results are on their way.
const RING: usize = 4;

/// One kernel's input.
trait Task: Send + Sized + 'static {
    type Output: Send + 'static;
    /// Where its results will be.
    type Tickets: Send + 'static;

    fn record(&self, batch: &mut Batch<'_>) -> Self::Tickets;

    /// Records all the tasks of a call. A kernel whose tasks are small lets them share their dispatches.
    fn record_all(tasks: &[Self], batch: &mut Batch<'_>) -> Vec<Self::Tickets> {
        tasks.iter().map(|task| task.record(batch)).collect()
    }

    fn read(&self, tickets: &Self::Tickets, results: &[u8]) -> Self::Output;

    fn start_on_cpu(host: &Host, tasks: Vec<Self>, promise: Promise<Vec<Self::Output>>);
}

/// Submits a batch in the memory given, and returns what is to be done once it has run.
type Submission = Box<dyn FnOnce(&mut Memory) -> Collection + Send>;
type Collection = Box<dyn FnOnce(&Memory) + Send>;

/// The `gpu` backend. If the device fails, the CPU redoes the batches under way and all that follow.
pub struct Gpu {
    shared: Arc<Shared>,
    /// `None` only while dropping.
    submissions: Option<Sender<Submission>>,
    threads: Vec<JoinHandle<()>>,
}

struct Shared {
    device: Arc<Device>,
    host: Host,
    warning: Once,
}

impl Gpu {
    /// Opens `adapter`, and trusts it only after a self-test. `pool` is for taking over from it.
    pub fn open(adapter: &Adapter, pool: Arc<ThreadPool>) -> Result<Self, BackendError> {
        let unusable = |reason| BackendError::Unusable { adapter: adapter.to_string(), reason };
        let gpu = Self::start(adapter, Host::simd(pool)).map_err(unusable)?;
        let verdict = verify::self_test(&gpu);
        if let Some(fault) = gpu.shared.device.fault() {
            return Err(unusable(fault.clone()));
        }
        verdict.map_err(|mismatch| unusable(format!("it failed its self-test: {mismatch}")))?;
        gpu.shared.host.meter.add(|usage| *usage = Usage::default());
        tracing::info!("running the kernels on {adapter}");
        Ok(gpu)
    }

    /// Destroys the device, as a driver's reset would.
    pub fn lose_device(&self) {
        self.shared.device.handle.destroy();
    }

    fn start(adapter: &Adapter, host: Host) -> Result<Self, Fault> {
        let device = Arc::new(Device::open(adapter, host.meter.clone())?);
        let (submissions, to_submit) = channel::<Submission>();
        let (collections, to_collect) = channel::<(Collection, Memory)>();
        let (spares, spare): (_, Receiver<Memory>) = channel();
        (0..RING).for_each(|_| _ = spares.send(Memory::new(&device)));
        let submitter = thread::Builder::new().name("gpu submit".into()).spawn(move || {
            for (submit, mut memory) in to_submit.iter().zip(spare) {
                _ = collections.send((submit(&mut memory), memory));
            }
        });
        let collector = thread::Builder::new().name("gpu collect".into()).spawn(move || {
            for (collect, memory) in to_collect {
                collect(&memory);
                _ = spares.send(memory);
            }
        });
        let threads =
            [submitter, collector].into_iter().collect::<Result<_, _>>().map_err(|error| error.to_string())?;
        Ok(Self {
            shared: Arc::new(Shared { device, host, warning: Once::new() }),
            submissions: Some(submissions),
            threads,
        })
    }

    fn run<T: Task>(&self, tasks: Vec<T>) -> Pending<Vec<T::Output>> {
        let (promise, pending) = Pending::new();
        self.submit(tasks, promise);
        pending
    }

    fn submit<T: Task>(&self, tasks: Vec<T>, promise: Promise<Vec<T::Output>>) {
        if tasks.is_empty() {
            return promise.keep(Vec::new());
        }
        let shared = self.shared.clone();
        let submission: Submission = Box::new(move |memory| {
            let record = || {
                let mut batch = Batch::new(&shared.device);
                let tickets = T::record_all(&tasks, &mut batch);
                Ok((tickets, batch.submit(memory)))
            };
            let submitted = shared.device.meter.time(|usage| &mut usage.upload_time, || shared.device.attempt(record));
            Box::new(move |memory| {
                let collected = submitted.and_then(|(tickets, submitted)| {
                    let read = |results: &[u8]| {
                        tasks.iter().zip(&tickets).map(|(task, own)| task.read(own, results)).collect()
                    };
                    shared.device.attempt(|| submitted.collect(&shared.device, memory, read))
                });
                match collected {
                    Ok(outputs) => promise.keep(outputs),
                    Err(fault) => {
                        shared.warning.call_once(|| tracing::warn!("the CPU takes over from the GPU: {fault}"));
                        T::start_on_cpu(&shared.host, tasks, promise);
                    }
                }
            })
        });
        if let Some(submissions) = &self.submissions {
            _ = submissions.send(submission);
        }
    }
}

impl Drop for Gpu {
    /// Some drivers crash if the process ends while a thread is still inside them.
    fn drop(&mut self) {
        self.submissions = None;
        self.threads.drain(..).for_each(|thread| _ = thread.join());
        // Buffers grow and are used again, so this is about the most that it ever was.
        if let Some(report) = self.shared.device.handle.generate_allocator_report() {
            tracing::info!("the GPU held {} MB", report.total_reserved_bytes / 1_000_000);
        }
    }
}

impl Kernels for Gpu {
    fn backend(&self) -> Backend {
        if self.shared.device.fault().is_some() { Backend::Simd } else { Backend::Gpu }
    }

    fn cpu(&self) -> Cpu {
        self.shared.host.cpu()
    }

    fn usage(&self) -> Usage {
        self.shared.host.usage()
    }

    fn estimate(&self, tasks: Vec<EstimateTask>) -> Pending<Vec<Estimate>> {
        self.run(tasks)
    }

    fn search(&self, tasks: Vec<SearchTask>) -> Pending<Vec<SearchResult>> {
        self.run(tasks)
    }

    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
        self.submit(tasks, promise);
    }

    fn depth_means(&self, planes: Vec<Arc<Plane>>) -> Pending<Vec<Plane>> {
        self.run(planes)
    }

    fn synthesise(&self, tasks: Vec<SynthesisTask>) -> Pending<Vec<Picture>> {
        self.run(tasks)
    }

    fn perspective(&self, tasks: Vec<PerspectiveTask>) -> Pending<Vec<Plane>> {
        self.run(tasks)
    }

    fn disparity(&self, tasks: Vec<DisparityTask>) -> Pending<Vec<Disparities>> {
        self.run(tasks)
    }
}
