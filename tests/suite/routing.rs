//! The stream does not depend on which processor runs a kernel call, or on how long the call takes.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use polyview::internal::kernels::*;
use polyview::internal::profile::encode_clip;
use polyview::internal::{Cpu, encoder_on, thread_pool};
use polyview::{Backend, Picture, Plane, Preset, Size};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::needs;

/// Sends each call to the CPU or the GPU at random, and holds back the GPU's results for a random time.
struct RandomRouter {
    cpu: Arc<dyn Kernels>,
    gpu: Arc<Gpu>,
    random: Mutex<fastrand::Rng>,
    gpu_share: f32,
    max_delay: Duration,
}

impl RandomRouter {
    fn route(&self) -> (&dyn Kernels, Duration) {
        let mut random = self.random.lock().unwrap();
        match random.f32() < self.gpu_share {
            true => (&*self.gpu, self.max_delay.mul_f32(random.f32())),
            false => (&*self.cpu, Duration::ZERO),
        }
    }
}

macro_rules! route {
    ($($kernel:ident: $task:ty => $result:ty),*) => {$(
        fn $kernel(&self, tasks: Vec<$task>) -> Pending<Vec<$result>> {
            let (kernels, delay) = self.route();
            let (promise, delayed) = Pending::new();
            let pending = kernels.$kernel(tasks);
            thread::spawn(move || {
                thread::sleep(delay);
                promise.fulfil(pending.wait());
            });
            delayed
        }
    )*};
}

impl Kernels for RandomRouter {
    fn backend(&self) -> Backend {
        Backend::Gpu
    }

    fn cpu(&self) -> Cpu {
        self.cpu.cpu()
    }

    fn usage(&self) -> Usage {
        self.cpu.usage()
    }

    fn pyramid(&self, luma: Arc<PaddedPlane>) -> Arc<Pyramid> {
        self.route().0.pyramid(luma)
    }

    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
        let (kernels, delay) = self.route();
        let deliver = move |proposals| {
            thread::spawn(move || {
                thread::sleep(delay);
                promise.fulfil(proposals);
            });
        };
        kernels.propose(tasks, Promise::new(deliver));
    }

    route! {
        estimate: EstimateTask => Estimate,
        search: SearchTask => SearchResult,
        blend: BlendTask => Arc<PaddedPlane>,
        depth_means: Arc<Plane> => Plane,
        synthesise: SynthesisTask => Picture,
        disparity: DisparityTask => Disparities,
        remap: RemapTask => Plane
    }
}

/// Encodes a clip through a [`RandomRouter`], compares the stream with the CPU's, and returns the usage of the CPU
/// and of the GPU.
fn encode_routed(preset: Preset, gpu_share: f32, max_delay: Duration) -> Option<[Usage; 2]> {
    let pool = Arc::new(thread_pool(Some(1)).unwrap());
    let gpu = Arc::new(Gpu::open(&needs::adapter()?, pool.clone(), Startup::Untested).unwrap());
    let cpu = open(Backend::Simd, pool, &Default::default()).unwrap();
    let clip = Clip::new(2, Size::new(96, 64), 2, 20);
    let mut expected = Coded::new(&clip, |settings| settings.preset = preset);
    expected.settings.threads = Some(3);
    let router = Arc::new(RandomRouter { cpu, gpu, random: fastrand::Rng::with_seed(7).into(), gpu_share, max_delay });
    let mut encoder = encoder_on(&expected.settings, |_| Ok(router.clone())).unwrap();
    assert!(encode_clip(&mut encoder, &clip.frames).unwrap() == expected.stream(), "{preset}");
    assert!(router.gpu.backend() == Backend::Gpu && router.gpu.usage().dispatches > 0, "{preset}");
    Some([router.cpu.usage(), router.gpu.usage()])
}

#[test]
fn calls_that_are_routed_at_random_give_the_same_bytes() {
    for (preset, kernel) in [(Preset::Offload, "propose"), (Preset::Medium, "estimate")] {
        let Some([cpu, gpu]) = encode_routed(preset, 0.5, Duration::from_millis(5)) else { return };
        assert!(cpu.kernels[kernel].cpu_tasks > 0 && gpu.kernels[kernel].gpu_tasks > 0, "{preset}");
    }
}

#[test]
fn a_very_slow_gpu_gives_the_same_bytes() {
    let Some([_, gpu]) = encode_routed(Preset::Offload, 1.0, Duration::from_millis(250)) else { return };
    assert_eq!(gpu.kernels["propose"].gpu_share(), 1.0);
}
