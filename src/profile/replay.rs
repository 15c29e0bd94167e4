//! Kernels that record their results, and kernels that only play those back.
//!
//! An encoder calls each kernel from one thread, in an order that depends only on its settings and its input, so a
//! result is identified by its position among that kernel's calls. Only `propose` is called from any thread, and its
//! results are identified by their serial number.

use std::any::Any;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::cpu::Cpu;
use crate::encoder::{Journal, Step};
use crate::kernels::{
    Backend, BlendTask, Disparities, DisparityTask, Estimate, EstimateTask, Kernels, Pending, Promise, Proposals,
    ProposeTask, RemapTask, SearchResult, SearchTask, SynthesisTask, Usage,
};
use crate::picture::{PaddedPlane, Picture, Plane};

const SAME_CALLS: &str = "an encode makes the same calls every time";

/// One recorded kernel call.
struct Call {
    kernel: &'static str,
    number: usize,
    result: Box<dyn Any + Send>,
    cpu_time: Duration,
}

/// The recorded calls of one encode that have not been played back yet.
#[derive(Default)]
pub struct Recording {
    calls: Mutex<VecDeque<Call>>,
    bands: Mutex<HashMap<usize, Proposals>>,
}

impl Recording {
    fn calls(&self) -> MutexGuard<'_, VecDeque<Call>> {
        self.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn bands(&self) -> MutexGuard<'_, HashMap<usize, Proposals>> {
        self.bands.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Implements every kernel through `self.call`, which gets a function that forwards the call to another backend.
macro_rules! call_every_kernel {
    () => {
        call_every_kernel! {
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
            self.call(stringify!($kernel), |kernels| kernels.$kernel(tasks))
        }
    )*};
}

/// A backend that forwards each call, waits for it, and records its result and its CPU time.
pub struct Recorder {
    kernels: Arc<dyn Kernels>,
    recording: Arc<Recording>,
}

impl Recorder {
    pub fn new(kernels: Arc<dyn Kernels>, recording: &Arc<Recording>) -> Self {
        Self { kernels, recording: Arc::clone(recording) }
    }

    fn call<T: Clone + Send + 'static>(
        &self,
        kernel: &'static str,
        forward: impl FnOnce(&dyn Kernels) -> Pending<T>,
    ) -> Pending<T> {
        let before = self.kernels.usage();
        let result = forward(&*self.kernels).wait();
        let cpu_time =
            self.kernels.usage().since(&before).kernels.get(kernel).map_or(Duration::ZERO, |own| own.cpu_time);
        let mut calls = self.recording.calls();
        let number = calls.len();
        calls.push_back(Call { kernel, number, result: Box::new(result.clone()), cpu_time });
        Pending::deferred(|| result)
    }
}

impl Kernels for Recorder {
    fn backend(&self) -> Backend {
        self.kernels.backend()
    }

    fn cpu(&self) -> Cpu {
        self.kernels.cpu()
    }

    fn usage(&self) -> Usage {
        self.kernels.usage()
    }

    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
        let (serials, recording) = (Vec::from_iter(tasks.iter().map(|task| task.serial)), Arc::clone(&self.recording));
        let record = move |results: Vec<Proposals>| {
            recording.bands().extend(serials.into_iter().zip(results.clone()));
            promise.fulfil(results);
        };
        self.kernels.propose(tasks, Promise::new(record));
    }

    call_every_kernel!();
}

/// A backend that returns each call's recorded result at once.
pub struct Player {
    recording: Arc<Recording>,
    journal: Journal,
}

impl Player {
    pub fn new(recording: &Arc<Recording>) -> Self {
        Self { recording: Arc::clone(recording), journal: Journal::default() }
    }

    /// Makes the player log in `journal` when each call is made and when its result is needed.
    pub fn with_journal(self, journal: Journal) -> Self {
        Self { journal, ..self }
    }

    /// The CPU time that each call took when it was recorded.
    pub fn call_times(&self) -> Vec<Duration> {
        self.recording.calls().iter().map(|call| call.cpu_time).collect()
    }

    fn call<T: Send + 'static>(&self, kernel: &str, _: impl FnOnce(&dyn Kernels) -> Pending<T>) -> Pending<T> {
        let (mut calls, journal) = (self.recording.calls(), self.journal.clone());
        let next = calls.iter().position(|call| call.kernel == kernel);
        let Call { number, result, .. } = next.and_then(|index| calls.remove(index)).expect(SAME_CALLS);
        journal.note(Step::Call(number));
        Pending::deferred(move || {
            journal.note(Step::Await(number));
            *result.downcast().expect(SAME_CALLS)
        })
    }
}

impl Kernels for Player {
    fn backend(&self) -> Backend {
        Backend::Simd
    }

    fn cpu(&self) -> Cpu {
        Cpu::detect()
    }

    fn usage(&self) -> Usage {
        Usage::default()
    }

    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
        promise
            .fulfil(tasks.iter().map(|task| self.recording.bands().remove(&task.serial).expect(SAME_CALLS)).collect());
    }

    call_every_kernel!();
}
