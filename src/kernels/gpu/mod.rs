//! The kernels as WGSL compute shaders.
//!
//! Each kernel implements [`Task`], which records its dispatches and reads its results. A call is split into batches
//! that fit the device, and the threads of the [`Ring`] submit them.

/// Implements the kernels of [`Kernels`] for a type that has the methods `run` and `submit`.
macro_rules! run_every_kernel {
    () => {
        fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
            self.submit(tasks, promise);
        }

        run_every_kernel! {
            estimate: EstimateTask => Estimate,
            search: SearchTask => SearchResult,
            blend: BlendTask => Arc<PaddedPlane>,
            depth_means: Arc<Plane> => Plane,
            synthesise: SynthesisTask => Picture,
            disparity: DisparityTask => Disparities,
            remap: RemapTask => Plane
        }
    };
    ($($kernel:ident: $task:ty => $result:ty),*) => {$(
        fn $kernel(&self, tasks: Vec<$task>) -> Pending<Vec<$result>> {
            self.run(tasks)
        }
    )*};
}

mod adapter;
mod atlas;
mod auto;
mod batch;
mod blend;
mod cache;
mod constants;
mod copy;
mod crash;
mod depth;
mod device;
mod estimate;
mod memory;
mod picture;
mod propose;
mod remap;
mod resident;
mod ring;
mod routing;
mod search;
mod self_test;
mod shader;
mod timestamps;
mod upload;
mod windows;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rayon::ThreadPool;

pub use adapter::Adapter;
pub use auto::Auto;
pub use crash::remove_crash_markers;
pub use device::MemoryLimits;
pub(super) use resident::Resident;
pub use self_test::{allow_leaving_compiler, has_left_compiler};
pub use shader::shader_sources;

use super::host::Host;
use super::pending::Promise;
use super::verify::{self, Kernel};
use super::{
    Backend, BackendError, BlendTask, Disparities, DisparityTask, Estimate, EstimateTask, Kernels, Pending, Proposals,
    ProposeTask, Pyramid, RemapTask, SearchResult, SearchTask, SynthesisTask, Usage,
};
use crate::cpu::Cpu;
use crate::picture::{PaddedPlane, Picture, Plane};
use crate::warning::Warnings;
use batch::Batch;
use device::{Device, Fault};
use memory::{Finished, Slot, Workspace};
use ring::Ring;
use self_test::SelfTests;

/// The input of one kernel, and how to run it on the GPU.
trait Task: Send + Sized + 'static {
    type Output: Send + 'static;
    /// The positions of the task's results in those of its batch.
    type Tickets: Send + 'static;

    fn kernel(&self) -> Kernel;

    /// The approximate size in bytes of the task's inputs and results. Scratch memory does not count, since a batch
    /// reuses it.
    fn bytes(&self) -> usize;

    /// Records the task's uploads and dispatches in `batch`.
    fn record(&self, batch: &mut Batch<'_>) -> Self::Tickets;

    /// Records all the tasks of a batch. A kernel whose tasks are small lets them share their dispatches.
    fn record_all(tasks: &[Self], batch: &mut Batch<'_>) -> Vec<Self::Tickets> {
        tasks.iter().map(|task| task.record(batch)).collect()
    }

    /// Builds the task's output from the `results` of its batch.
    fn read(&self, tickets: &Self::Tickets, results: &[u8]) -> Self::Output;

    /// Runs `tasks` on the CPU instead.
    fn start_on_cpu(host: &Host, tasks: Vec<Self>, promise: Promise<Vec<Self::Output>>);
}

/// How the first calls of a kernel are handled, while its shaders are still being compiled and tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Startup {
    /// The calls wait until the kernel is ready.
    Blocking,
    /// The calls run on the CPU until the kernel is ready.
    CpuMeanwhile,
    /// The calls run without a self-test, which [`verify`](super::verify()) needs in order to report what is wrong.
    Untested,
}

/// The `gpu` backend. If the device fails, or a kernel fails its self-test, the CPU redoes the batches in flight and
/// does all later ones.
pub struct Gpu {
    startup: Startup,
    /// The self-test thread. It must be dropped before the ring, which it feeds.
    self_tests: Option<SelfTests>,
    ring: Arc<Ring>,
    shared: Arc<Shared>,
}

/// The state that the backend shares with the ring's threads.
struct Shared {
    device: Arc<Device>,
    host: Host,
    warnings: Warnings,
}

impl Gpu {
    /// Opens `adapter`. `pool` runs the work that falls back to the CPU.
    pub fn open(adapter: &Adapter, pool: Arc<ThreadPool>, startup: Startup) -> Result<Self, BackendError> {
        Self::open_within(adapter, pool, startup, adapter.memory_limits())
    }

    /// Like [`open`](Self::open), and says in `warnings` why work falls back to the CPU.
    pub(super) fn open_with_warnings(
        adapter: &Adapter,
        pool: Arc<ThreadPool>,
        startup: Startup,
        warnings: &Warnings,
    ) -> Result<Self, BackendError> {
        Self::open_with_host(adapter, Host::simd(pool), startup, adapter.memory_limits(), warnings)
    }

    /// Opens `adapter` as if it had these `memory_limits`.
    pub fn open_within(
        adapter: &Adapter,
        pool: Arc<ThreadPool>,
        startup: Startup,
        memory_limits: MemoryLimits,
    ) -> Result<Self, BackendError> {
        Self::open_with_host(adapter, Host::simd(pool), startup, memory_limits, &Warnings::default())
    }

    /// Opens `adapter` with `host` as its CPU fallback, whose counters it shares.
    fn open_with_host(
        adapter: &Adapter,
        host: Host,
        startup: Startup,
        memory_limits: MemoryLimits,
        warnings: &Warnings,
    ) -> Result<Self, BackendError> {
        let _marker = adapter.watch_for_crash();
        let gpu = Device::open(adapter, memory_limits).and_then(|device| {
            Self::on(adapter.clone(), device, host, startup, warnings).map_err(|error| error.to_string())
        });
        let gpu = gpu.map_err(|reason| BackendError::Unusable { adapter: adapter.to_string(), reason })?;
        tracing::info!("running the kernels on {adapter}");
        Ok(gpu)
    }

    /// The entry points that have been compiled so far.
    pub fn compiled(&self) -> Vec<&'static str> {
        self.shared.device.compiled()
    }

    /// Why the CPU has taken over, if it has.
    pub fn fault(&self) -> Option<&str> {
        self.shared.device.fault().map(String::as_str)
    }

    /// Destroys the device, as a driver's reset would.
    pub fn lose_device(&self) {
        self.shared.device.handle.destroy();
    }

    fn on(
        adapter: Adapter,
        device: Device,
        host: Host,
        startup: Startup,
        warnings: &Warnings,
    ) -> std::io::Result<Self> {
        let (ring, device) = (Arc::new(Ring::start(&device)?), Arc::new(device));
        let untested = |host: Host| {
            let shared = Shared { device: device.clone(), host, warnings: warnings.clone() };
            Self { startup: Startup::Untested, self_tests: None, ring: ring.clone(), shared: Arc::new(shared) }
        };
        // The self-tests use a second backend on the same device, so that they do not count in the statistics.
        let twin = (startup != Startup::Untested).then(|| untested(host.with_new_meter()));
        let self_test = |twin: Self| {
            SelfTests::start(move |kernel| {
                let _marker = adapter.watch_for_crash();
                twin.test(kernel);
            })
        };
        Ok(Self { startup, self_tests: twin.map(self_test).transpose()?, ..untested(host) })
    }

    fn test(&self, kernel: Kernel) {
        let _span = tracing::trace_span!("self-test", kernel = kernel.method()).entered();
        let device = &self.shared.device;
        if device.fault().is_none() {
            match verify::self_test(self, kernel) {
                Ok(()) => device.cache.iter().for_each(|cache| cache.save()),
                Err(mismatch) => _ = device.mark_failed(format!("it failed its self-test: {mismatch}")),
            }
        }
    }

    fn run<T: Task>(&self, tasks: Vec<T>) -> Pending<Vec<T::Output>> {
        let (promise, pending) = Pending::new();
        self.submit(tasks, promise);
        pending
    }

    /// Whether all of `kernels` have been compiled and tested. If not, their self-tests are started.
    fn is_ready_for(&self, kernels: Vec<Kernel>) -> bool {
        let due = self.self_tests.as_ref().filter(|self_tests| !self_tests.have_tested(&kernels));
        due.map(|self_tests| self_tests.request(kernels, None)).is_none()
    }

    fn submit<T: Task>(&self, tasks: Vec<T>, promise: Promise<Vec<T::Output>>) {
        match &self.self_tests {
            Some(self_tests) if !self.is_ready_for(kernels_of(&tasks)) => {
                if self.startup == Startup::CpuMeanwhile {
                    return T::start_on_cpu(&self.shared.host, tasks, promise);
                }
                let (shared, ring) = (self.shared.clone(), self.ring.clone());
                self_tests.request(kernels_of(&tasks), Some(Box::new(move || shared.send(&ring, tasks, promise))));
            }
            _ => self.shared.send(&self.ring, tasks, promise),
        }
    }
}

/// Locks `mutex`, even if a thread has panicked while holding it, as wgpu does for some losses of the device.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The kernels and variants that `tasks` need.
fn kernels_of<T: Task>(tasks: &[T]) -> Vec<Kernel> {
    let mut kernels = Vec::from_iter(tasks.iter().map(Task::kernel));
    kernels.dedup();
    kernels
}

impl Shared {
    /// Splits a call into batches, and queues them on the ring.
    fn send<T: Task>(self: &Arc<Self>, ring: &Ring, tasks: Vec<T>, promise: Promise<Vec<T::Output>>) {
        let (mut batches, mut left) = (Vec::<Vec<T>>::new(), 0);
        for task in tasks {
            let bytes = task.bytes();
            match batches.last_mut().filter(|_| bytes <= left) {
                Some(batch) => batch.push(task),
                None => {
                    left = self.device.memory_limits.batch_bytes();
                    batches.push(vec![task]);
                }
            }
            left = left.saturating_sub(bytes);
        }
        for (promise, tasks) in promise.in_parts(batches.len()).into_iter().zip(batches) {
            let shared = Arc::clone(self);
            ring.push(Box::new(move |slot, workspace| {
                match shared.device.attempt(|| shared.run_batch(&tasks, slot, workspace)) {
                    Ok(Some(outputs)) => promise.fulfil(outputs),
                    failed => {
                        shared.warn(failed.err(), tasks[0].kernel());
                        T::start_on_cpu(&shared.host, tasks, promise);
                    }
                }
            }));
        }
    }

    /// Runs `tasks` as one batch and waits for their results. `None` means that the batch is too large for the device.
    fn run_batch<T: Task>(
        &self,
        tasks: &[T],
        slot: &mut Slot,
        workspace: &Mutex<Workspace>,
    ) -> Result<Option<Vec<T::Output>>, Fault> {
        let (kernel, meter) = (tasks[0].kernel().method(), &*self.host.meter);
        let _span = tracing::trace_span!("batch", kernel, tasks = tasks.len()).entered();
        let mut batch = Batch::new(&self.device, meter);
        let tickets = meter.time(|usage| &mut usage.upload_time, || T::record_all(tasks, &mut batch));
        if !batch.fits() {
            return Ok(None);
        }
        let submitted = meter.time(|usage| &mut usage.upload_time, || slot.submit(&batch, workspace))?;
        let read = |results: &[u8]| {
            let read_all = || tasks.iter().zip(&tickets).map(|(task, own)| task.read(own, results)).collect();
            meter.time(|usage| &mut usage.readback_time, read_all)
        };
        let Finished { output, stages } = slot.collect(&self.device, submitted, read)?;
        meter.add(|usage| {
            usage.bytes_up += batch.inputs.len() as u64;
            usage.bytes_down += batch.result_bytes;
            usage.dispatches += batch.dispatches.len() as u64;
            usage.waits += 1;
            let own = usage.kernel(kernel);
            own.gpu_tasks += tasks.len() as u64;
            for (stage, nanoseconds) in stages {
                *own.gpu_times.entry(stage).or_default() += Duration::from_nanos(nanoseconds.end - nanoseconds.start);
            }
        });
        Ok(Some(output))
    }

    /// Warns that a batch of `kernel` runs on the CPU: because of a `fault`, or else because of its size.
    fn warn(&self, fault: Option<Fault>, kernel: Kernel) {
        match fault {
            Some(fault) => self.warnings.add(format_args!("the CPU takes over from the GPU: {fault}")),
            None => self.warnings.add(format_args!("the CPU does what is too large for the GPU: {kernel}")),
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

    /// The luma is uploaded at once, while it is in this core's cache, unless much is already waiting for a submission
    /// or the pictures have used up their budget.
    fn pyramid(&self, luma: Arc<PaddedPlane>) -> Arc<Pyramid> {
        let (pyramid, device, meter) = (Pyramid::new(luma), &self.shared.device, &*self.shared.host.meter);
        let is_queue_short = device.uploads.queued_bytes() < device.memory_limits.round_bytes() as u64;
        if is_queue_short && device.has_room_for_picture(pyramid.layout(0).bytes()) {
            let upload = || device.attempt(|| Ok(device.upload_luma(meter, &pyramid)));
            _ = meter.time(|usage| &mut usage.upload_time, upload);
        }
        Arc::new(pyramid)
    }

    run_every_kernel!();
}
