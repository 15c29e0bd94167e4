//! The two CPU backends, `simd` and `reference`, which split each call into jobs for the thread pool.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::ThreadPool;

use super::pending::Promise;
use super::reference::{self, Plain};
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use super::simd;
use super::usage::Meter;
use super::verify::Kernel;
use super::{
    Backend, BlendTask, Disparities, DisparityTask, Estimate, EstimateTask, Kernels, Match, Pattern, Pending,
    Proposals, ProposeTask, RemapTask, SearchJob, SearchResult, SearchTask, SynthesisTask, Usage,
};
use crate::cpu::Cpu;
use crate::picture::{PaddedPlane, Picture, Plane};

/// Calls a function of `reference`, or the copy of it that `simd` has compiled around its own primitives.
macro_rules! run {
    ($cpu:expr, $name:ident($($argument:expr),*)) => {
        match $cpu {
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            cpu if let Some(vectors) = simd::Vectors::new(cpu) => vectors.$name($($argument),*),
            _ => reference::$name(Plain, $($argument),*),
        }
    };
}

// After the macro, which it uses.
mod depth;

/// A backend that runs the kernels on the CPU.
#[derive(Clone)]
pub(super) struct Host {
    backend: Backend,
    cpu: Cpu,
    pool: Arc<ThreadPool>,
    pub meter: Arc<Meter>,
}

impl Host {
    pub fn reference(pool: Arc<ThreadPool>) -> Self {
        Self { backend: Backend::Reference, cpu: Cpu::PLAIN, pool, meter: Arc::default() }
    }

    pub fn simd(pool: Arc<ThreadPool>) -> Self {
        Self { backend: Backend::Simd, cpu: Cpu::detect(), pool, meter: Arc::default() }
    }

    /// A copy of this backend with counters of its own.
    #[cfg(feature = "gpu")]
    pub fn with_new_meter(&self) -> Self {
        Self { meter: Arc::default(), ..self.clone() }
    }

    /// Starts motion estimation. One job searches a whole picture in one reference, which takes about a millisecond at
    /// 1080p and keeps both in one core's cache. A second job for each task then adds the bi-prediction and intra
    /// costs.
    pub fn start_estimate(&self, tasks: Vec<EstimateTask>, promise: Promise<Vec<Estimate>>) {
        let (cpu, call) = (self.cpu, self.call(Kernel::Estimate, tasks.len()));
        let tasks: Vec<_> = tasks.into_iter().map(Arc::new).collect();
        let references =
            tasks.iter().flat_map(|task| (0..task.references.len()).map(|reference| (task.clone(), reference)));
        let estimate_motion =
            move |(task, reference): (Arc<EstimateTask>, usize)| run!(cpu, estimate_motion(&task, reference));
        call.clone().fan_out(references.collect(), estimate_motion, move |fields: Vec<(Vec<Match>, u64)>| {
            let mut fields = fields.into_iter();
            let gather = |task: Arc<EstimateTask>| {
                let (fields, compared): (_, Vec<u64>) = fields.by_ref().take(task.references.len()).unzip();
                (task, Estimate { fields, compared: compared.iter().sum(), ..Estimate::default() })
            };
            let add_mode_costs =
                move |(task, with_motion): (Arc<EstimateTask>, _)| run!(cpu, add_mode_costs(&task, with_motion));
            call.fan_out(tasks.into_iter().map(gather).collect(), add_mode_costs, |estimates| {
                promise.fulfil(estimates)
            });
        });
    }

    pub fn start_search(&self, tasks: Vec<SearchTask>, promise: Promise<Vec<SearchResult>>) {
        let (cpu, call) = (self.cpu, self.call(Kernel::Search(Pattern::Seeded), tasks.len()));
        let (mut pieces, mut counts) = (Vec::new(), Vec::new());
        for task in tasks.into_iter().map(Arc::new) {
            // Each piece takes a few tenths of a millisecond.
            let length = match task.pattern {
                Pattern::Seeded | Pattern::Diamond => 1024,
                Pattern::TestZone => 128,
                Pattern::Full => 16,
            };
            let jobs = task.jobs.len();
            counts.push(jobs.div_ceil(length));
            pieces.extend((0..jobs).step_by(length).map(|start| (task.clone(), start..jobs.min(start + length))));
        }
        let search = move |(task, range): (Arc<SearchTask>, std::ops::Range<usize>)| {
            let jobs: &[SearchJob] = &task.jobs[range];
            run!(cpu, search(&task, jobs))
        };
        call.fan_out(pieces, search, move |pieces: Vec<SearchResult>| {
            let mut rest = &pieces[..];
            let join = |count: usize| {
                let own = rest.split_off(..count).expect("a result for every piece");
                let winners = own.iter().map(|piece| &piece.winners[..]).collect::<Vec<_>>().concat();
                SearchResult {
                    winners,
                    cpu_time: own.iter().map(|piece| piece.cpu_time).sum(),
                    compared: own.iter().map(|piece| piece.compared).sum(),
                }
            };
            promise.fulfil(counts.into_iter().map(join).collect());
        });
    }

    pub fn start_blend(&self, tasks: Vec<BlendTask>, promise: Promise<Vec<Arc<PaddedPlane>>>) {
        /// The number of macroblocks in a job, which is about a millisecond's work.
        const MACROBLOCKS: usize = 512;
        let call = self.call(Kernel::Blend, tasks.len());
        let (cpu, senders) = (self.cpu, gather(tasks.len(), |planes| promise.fulfil(planes)));
        for (task, done) in tasks.into_iter().map(Arc::new).zip(senders) {
            let size = task.current.macroblocks();
            let rows = MACROBLOCKS.div_ceil(size.width);
            let bands = (0..size.height).step_by(rows).map(|top| (task.clone(), top..size.height.min(top + rows)));
            let blend = move |(task, rows): (Arc<BlendTask>, _)| run!(cpu, blend(&task, rows));
            call.fan_out(bands.collect(), blend, move |bands: Vec<Vec<u8>>| {
                done(task.plane(bands.iter().flat_map(|band| band.chunks(16 * size.width))));
            });
        }
    }

    pub fn start_remap(&self, tasks: Vec<RemapTask>, promise: Promise<Vec<Plane>>) {
        let (cpu, call) = (self.cpu, self.call(tasks.first().map_or(Kernel::Remap, RemapTask::variant), tasks.len()));
        call.fan_out(tasks, move |task| run!(cpu, remap(&task)), |planes| promise.fulfil(planes));
    }

    /// Starts a call of `kernel`, and counts its `tasks` in the statistics.
    fn call(&self, kernel: Kernel, tasks: usize) -> Call {
        let kernel = kernel.method();
        self.meter.add(|usage| usage.kernel(kernel).cpu_tasks += tasks as u64);
        Call { kernel, cpu: self.cpu, pool: Arc::clone(&self.pool), meter: Arc::clone(&self.meter) }
    }
}

/// Starts the jobs of one kernel call, and counts their time.
#[derive(Clone)]
struct Call {
    kernel: &'static str,
    cpu: Cpu,
    pool: Arc<ThreadPool>,
    meter: Arc<Meter>,
}

impl Call {
    /// Runs `work` on each input as a job of its own. The job that ends last calls `then` with all results in order,
    /// so that no thread waits for another.
    fn fan_out<I: Send + 'static, O: Send + 'static>(
        &self,
        inputs: Vec<I>,
        work: impl Fn(I) -> O + Copy + Send + 'static,
        then: impl FnOnce(Vec<O>) + Send + 'static,
    ) {
        let senders = gather(inputs.len(), then);
        for (input, done) in inputs.into_iter().zip(senders) {
            let (kernel, meter) = (self.kernel, self.meter.clone());
            self.pool.spawn(move || {
                let _span = tracing::trace_span!("kernel", kernel).entered();
                // Rayon would abort the process for a panic. The broken promise reports it instead.
                _ = super::catch_panic(|| done(meter.time(|usage| &mut usage.kernel(kernel).cpu_time, || work(input))));
            });
        }
    }
}

/// The results collected so far, and the callback that gets all of them.
type Gathering<O, F> = Mutex<(Vec<Option<O>>, F)>;

/// Returns `count` functions that each take one result. The one called last calls `then` with all results in order. If
/// any is dropped instead, as by a job that panics, `then` is dropped too, which breaks its promise.
fn gather<O: Send, F: FnOnce(Vec<O>) + Send>(count: usize, then: F) -> Vec<impl FnOnce(O) + Send> {
    if count == 0 {
        then(Vec::new());
        return Vec::new();
    }
    let shared = Arc::new(Mutex::new(((0..count).map(|_| None).collect::<Vec<_>>(), then)));
    // All handles exist before the first is used, so exactly one finds that it is the last.
    let sender = |(index, shared): (usize, Arc<Gathering<O, F>>)| {
        move |output| {
            shared.lock().unwrap_or_else(PoisonError::into_inner).0[index] = Some(output);
            if let Some(last) = Arc::into_inner(shared) {
                let (outputs, then) = last.into_inner().unwrap_or_else(PoisonError::into_inner);
                if let Some(outputs) = outputs.into_iter().collect() {
                    then(outputs);
                }
            }
        }
    };
    std::iter::repeat_n(shared, count).enumerate().map(sender).collect()
}

impl Kernels for Host {
    fn backend(&self) -> Backend {
        self.backend
    }

    fn cpu(&self) -> Cpu {
        self.cpu
    }

    fn usage(&self) -> Usage {
        self.meter.read()
    }

    fn estimate(&self, tasks: Vec<EstimateTask>) -> Pending<Vec<Estimate>> {
        let (promise, pending) = Pending::new();
        self.start_estimate(tasks, promise);
        pending
    }

    fn search(&self, tasks: Vec<SearchTask>) -> Pending<Vec<SearchResult>> {
        let (promise, pending) = Pending::new();
        self.start_search(tasks, promise);
        pending
    }

    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
        let (cpu, call) = (self.cpu, self.call(Kernel::Propose, tasks.len()));
        call.fan_out(tasks, move |task| run!(cpu, propose(&task)), |proposals| promise.fulfil(proposals));
    }

    fn blend(&self, tasks: Vec<BlendTask>) -> Pending<Vec<Arc<PaddedPlane>>> {
        let (promise, pending) = Pending::new();
        self.start_blend(tasks, promise);
        pending
    }

    fn depth_means(&self, planes: Vec<Arc<Plane>>) -> Pending<Vec<Plane>> {
        let (promise, pending) = Pending::new();
        self.start_depth_means(planes, promise);
        pending
    }

    fn synthesise(&self, tasks: Vec<SynthesisTask>) -> Pending<Vec<Picture>> {
        let (promise, pending) = Pending::new();
        self.start_synthesis(tasks, promise);
        pending
    }

    fn remap(&self, tasks: Vec<RemapTask>) -> Pending<Vec<Plane>> {
        let (promise, pending) = Pending::new();
        self.start_remap(tasks, promise);
        pending
    }

    fn disparity(&self, tasks: Vec<DisparityTask>) -> Pending<Vec<Disparities>> {
        let (promise, pending) = Pending::new();
        self.start_disparity(tasks, promise);
        pending
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "a kernel panicked")]
    fn a_lost_job_breaks_the_promise_instead_of_shortening_the_results() {
        let (promise, pending) = Pending::new();
        let mut senders = gather(2, |results: Vec<u8>| promise.fulfil(results));
        drop(senders.pop());
        senders.remove(0)(7);
        pending.wait();
    }

    #[test]
    fn a_panic_in_a_job_breaks_its_promise_on_a_pool_without_a_panic_handler() {
        let host = Host::simd(Arc::new(rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap()));
        let divide = |divisors: Vec<u32>| {
            let (promise, pending) = Pending::new();
            host.call(Kernel::Blend, 1).fan_out(divisors, |divisor| 6 / divisor, |results| promise.fulfil(results));
            crate::kernels::catch_panic(|| pending.wait())
        };
        assert!(divide(vec![2, 0, 3]).is_err());
        assert_eq!(divide(vec![2, 3]), Ok(vec![3, 2]));
    }
}
