//! The `auto` backend. It starts on the CPU, opens a GPU in the background once there is enough work for one, and from
//! then on lets the [`Router`] choose the processor for each call.

use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use rayon::ThreadPool;

use super::routing::{Call, Processor, Router};
use super::{Adapter, Gpu, Startup, Task, kernels_of, lock, self_test};
use crate::cpu::Cpu;
use crate::kernels::host::Host;
use crate::kernels::{
    Backend, BlendTask, Disparities, DisparityTask, Estimate, EstimateTask, Kernels, Pending, Promise, Proposals,
    ProposeTask, Pyramid, RemapTask, SearchResult, SearchTask, SynthesisTask, Usage,
};
use crate::picture::{PaddedPlane, Picture, Plane};
use crate::warning::Warnings;

/// The CPU time that the kernels must have used before a GPU is opened. Loading a driver and compiling shaders take
/// about as much.
const MIN_KERNEL_TIME: Duration = Duration::from_secs(1);
/// The period over which the load on the cores is measured.
const LOAD_PERIOD: Duration = Duration::from_millis(200);

/// Lists the adapters to try, in order.
type FindAdapters = Box<dyn FnOnce() -> Vec<Adapter> + Send>;

/// The `auto` backend: the CPU, and a GPU for the calls that it finishes sooner.
pub struct Auto {
    host: Host,
    warnings: Warnings,
    /// The number of cores that the thread pool can use.
    cores: f64,
    /// The function that lists the adapters, or `None` once it has been started.
    find_adapters: Mutex<Option<FindAdapters>>,
    opener: OnceLock<JoinHandle<()>>,
    gpu: Arc<OnceLock<Gpu>>,
    router: Arc<Mutex<Router>>,
    load: Mutex<Load>,
}

/// How many cores are busy with work other than kernels, such as coding rows and decoding the input.
struct Load {
    cores: f64,
    /// The start of the current period, and the CPU time spent outside the kernels by then.
    since: (Instant, Duration),
}

impl Auto {
    /// Creates the backend on `pool`. `find_adapters` is called at most once, on a thread of its own.
    pub fn new(
        pool: Arc<ThreadPool>,
        warnings: Warnings,
        find_adapters: impl FnOnce() -> Vec<Adapter> + Send + 'static,
    ) -> Self {
        let cores = pool.current_num_threads().min(thread::available_parallelism().map_or(1, usize::from));
        Self {
            host: Host::simd(pool),
            warnings,
            cores: cores as f64,
            find_adapters: Mutex::new(Some(Box::new(find_adapters))),
            opener: OnceLock::new(),
            gpu: Arc::default(),
            router: Arc::default(),
            load: Mutex::new(Load { cores: 0.0, since: (Instant::now(), ProcessTime::now().as_duration()) }),
        }
    }

    /// Starts to open the GPU in the background, unless that has been done.
    pub fn open_gpu(&self) {
        let Some(find_adapters) = lock(&self.find_adapters).take() else { return };
        let (host, slot) = (self.host.clone(), Arc::clone(&self.gpu));
        let warnings = self.warnings.clone();
        let open = move |adapter: Adapter| {
            if !adapter.is_trusted(&warnings) {
                return None;
            }
            let gpu =
                Gpu::open_with_host(&adapter, host.clone(), Startup::CpuMeanwhile, adapter.memory_limits(), &warnings);
            gpu.inspect_err(|why| warnings.add(why)).ok()
        };
        let log = tracing::dispatcher::get_default(Clone::clone);
        let opener = thread::Builder::new().name("gpu open".into()).spawn(move || {
            let find = || find_adapters().into_iter().find_map(open);
            _ = tracing::dispatcher::with_default(&log, find).map(|gpu| slot.set(gpu));
        });
        // Without the thread, the CPU simply keeps all calls.
        _ = opener.map(|opener| self.opener.set(opener));
    }

    /// The GPU, once it has proved quicker than the CPU for some call.
    fn useful_gpu(&self) -> Option<&Gpu> {
        self.gpu.get().filter(|_| lock(&self.router).has_gpu_won())
    }

    /// The cores that are free for kernels, at least 1, given the `kernel_time` that they have had on the CPU so far.
    fn free_cores(&self, kernel_time: Duration) -> f64 {
        let (mut load, now) = (lock(&self.load), Instant::now());
        let (start, before) = load.since;
        if now - start >= LOAD_PERIOD {
            let other_time = ProcessTime::now().as_duration().saturating_sub(kernel_time);
            load.cores = other_time.saturating_sub(before).div_duration_f64(now - start);
            load.since = (now, other_time);
        }
        (self.cores - load.cores).max(1.0)
    }

    fn run<T: Task>(&self, tasks: Vec<T>) -> Pending<Vec<T::Output>> {
        let (promise, pending) = Pending::new();
        self.submit(tasks, promise);
        pending
    }

    fn submit<T: Task>(&self, tasks: Vec<T>, promise: Promise<Vec<T::Output>>) {
        let Some(kernel) = tasks.first().map(Task::kernel) else { return promise.fulfil(Vec::new()) };
        let kernel_time = self.host.meter.look(Usage::cpu_time);
        if kernel_time >= MIN_KERNEL_TIME {
            self.open_gpu();
        }
        let gpu = self.gpu.get().filter(|gpu| gpu.fault().is_none() && gpu.is_ready_for(kernels_of(&tasks)));
        let max_jobs = if kernel.has_one_job_per_task() { tasks.len() as f64 } else { f64::INFINITY };
        let call = Call {
            kernel: kernel.method(),
            work: tasks.iter().map(Task::bytes).sum::<usize>() as f64,
            cores: self.free_cores(kernel_time).min(max_jobs),
        };
        let route = lock(&self.router).start(call, gpu.is_some(), Instant::now());
        let (router, meter) = (Arc::clone(&self.router), Arc::clone(&self.host.meter));
        let measured = Promise::new(move |outputs| {
            let cpu_time = meter.look(|usage| usage.kernels.get(call.kernel).map(|own| own.cpu_time));
            lock(&router).end(route, cpu_time.unwrap_or_default().as_secs_f64(), Instant::now());
            promise.fulfil(outputs);
        });
        match gpu.filter(|_| route.processor == Processor::Gpu) {
            Some(gpu) => gpu.submit(tasks, measured),
            None => T::start_on_cpu(&self.host, tasks, measured),
        }
    }
}

impl Drop for Auto {
    fn drop(&mut self) {
        if let Some(opener) = self.opener.take() {
            let is_in_driver = !opener.is_finished();
            self_test::join_or_leave(opener, is_in_driver);
        }
    }
}

impl Kernels for Auto {
    fn backend(&self) -> Backend {
        self.useful_gpu().map_or(Backend::Simd, Gpu::backend)
    }

    fn cpu(&self) -> Cpu {
        self.host.cpu()
    }

    fn usage(&self) -> Usage {
        self.host.usage()
    }

    fn pyramid(&self, luma: Arc<PaddedPlane>) -> Arc<Pyramid> {
        match self.useful_gpu() {
            Some(gpu) => gpu.pyramid(luma),
            None => self.host.pyramid(luma),
        }
    }

    run_every_kernel!();
}
