//! A panic in a kernel ends an encode with an error, and neither aborts the process nor leaves a thread waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use polyview::internal::kernels::*;
use polyview::internal::{Cpu, encoder_on};
use polyview::{EncodeError, Picture, Plane, Preset, Size, Warnings};
use rayon::ThreadPool;

use crate::support::clip::Clip;
use crate::support::coded::settings_for;

/// Where a kernel panics.
#[derive(Clone, Copy, Debug)]
enum Place {
    /// On the thread that calls it.
    Caller,
    /// In a job on the encoder's pool.
    Job,
}

/// The `simd` backend, except that one call of one kernel panics.
struct Faulty {
    inner: Arc<dyn Kernels>,
    pool: Arc<ThreadPool>,
    kernel: &'static str,
    place: Place,
    /// The number of calls that still succeed.
    calls_left: AtomicUsize,
}

impl Faulty {
    fn is_due(&self, kernel: &str) -> bool {
        kernel == self.kernel && self.calls_left.fetch_sub(1, Ordering::Relaxed) == 0
    }

    fn panic_with<T: 'static>(&self, promise: Promise<T>) {
        let job = move || {
            let _promise = promise;
            panic!("injected");
        };
        match self.place {
            Place::Caller => job(),
            Place::Job => self.pool.spawn(job),
        }
    }
}

macro_rules! forward {
    ($($kernel:ident: $task:ty => $result:ty),*) => {$(
        fn $kernel(&self, tasks: Vec<$task>) -> Pending<Vec<$result>> {
            if !self.is_due(stringify!($kernel)) {
                return self.inner.$kernel(tasks);
            }
            let (promise, pending) = Pending::new();
            self.panic_with(promise);
            pending
        }
    )*};
}

impl Kernels for Faulty {
    fn backend(&self) -> Backend {
        self.inner.backend()
    }

    fn cpu(&self) -> Cpu {
        self.inner.cpu()
    }

    fn usage(&self) -> Usage {
        self.inner.usage()
    }

    fn pyramid(&self, luma: Arc<PaddedPlane>) -> Arc<Pyramid> {
        assert!(!self.is_due("pyramid"), "injected");
        self.inner.pyramid(luma)
    }

    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
        if self.is_due("propose") { self.panic_with(promise) } else { self.inner.propose(tasks, promise) }
    }

    forward! {
        estimate: EstimateTask => Estimate,
        search: SearchTask => SearchResult,
        blend: BlendTask => Arc<PaddedPlane>,
        depth_means: Arc<Plane> => Plane,
        synthesise: SynthesisTask => Picture,
        disparity: DisparityTask => Disparities,
        remap: RemapTask => Plane
    }
}

#[test]
fn a_panic_in_a_kernel_is_an_error() {
    let clip = Clip::new(1, Size::new(64, 48), 3, 60);
    // With three views, the first estimate detects the camera order on the caller's thread.
    let calls = [("pyramid", 0), ("pyramid", 150), ("estimate", 0), ("estimate", 5), ("search", 4), ("propose", 9)];
    for (kernel, call) in calls {
        for (place, threads) in [(Place::Caller, 1), (Place::Caller, 4), (Place::Job, 1), (Place::Job, 4)] {
            let settings = settings_for(&clip, |settings| {
                settings.preset = if kernel == "propose" { Preset::Offload } else { Preset::Medium };
                settings.threads = Some(threads);
            });
            let faulty = |pool: Arc<ThreadPool>| {
                let inner = open(Backend::Simd, pool.clone(), &Warnings::default())?;
                Ok(Arc::new(Faulty { inner, pool, kernel, place, calls_left: call.into() }) as _)
            };
            let mut encoder = encoder_on(&settings, faulty).unwrap();
            let pushed = clip.frames.iter().try_for_each(|views| encoder.push(views));
            assert!(matches!(pushed, Ok(()) | Err(EncodeError::Internal(_))));
            encoder.finish();
            assert!(std::iter::from_fn(|| encoder.pull()).count() < clip.frames.len(), "{kernel} {call} {place:?}");
            assert!(matches!(encoder.check(), Err(EncodeError::Internal(_))), "{kernel} {call} {place:?}");
        }
    }
}
