//! The GPU backend on adapters that are small, slow to start or faulty.

use std::sync::Arc;
use std::time::{Duration, Instant};

use polyview::internal::encoder_on;
use polyview::internal::kernels::{Auto, Gpu, Kernels, MemoryLimits, Startup, verify};
use polyview::internal::profile::encode_clip;
use polyview::{Backend, Plane, Preset, Size};

use crate::support::clip::Clip;
use crate::support::coded::Coded;
use crate::support::{needs, polyview};

fn pool() -> Arc<rayon::ThreadPool> {
    Arc::new(rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap())
}

/// Opens a device that enforces this limit on its buffers and bindings, as a real device enforces its own.
fn small_gpu(kibibytes: u64) -> Option<Arc<Gpu>> {
    let room = MemoryLimits { binding: kibibytes << 10, buffer: kibibytes << 10, budget: 1 << 30 };
    Some(Arc::new(Gpu::open_within(&needs::adapter()?, pool(), Startup::Untested, room).unwrap()))
}

fn maps(count: usize, side: usize) -> Vec<Arc<Plane>> {
    (0..count).map(|map| Arc::new(Plane::from_fn(Size::new(side, side), |x, y| (x + 3 * y + 7 * map) as u8))).collect()
}

/// Whether the `gpu` gives the CPU's means of `maps`.
fn has_right_means(gpu: &Gpu, maps: Vec<Arc<Plane>>) -> bool {
    let simd = polyview::internal::kernels::open(Backend::Simd, pool(), &Default::default()).unwrap();
    gpu.depth_means(maps.clone()).wait() == simd.depth_means(maps).wait()
}

#[test]
fn a_rig_that_is_large_for_the_gpu_stays_on_it() {
    // The luma planes of this one look-ahead window exceed each limit. The references of one band must fit together.
    let clip = Clip::new(1, Size::new(96, 64), 6, 9);
    for (preset, kibibytes) in [(Preset::Medium, 256), (Preset::Slow, 256), (Preset::Offload, 768)] {
        let Some(gpu) = small_gpu(kibibytes) else { return };
        let expected = Coded::new(&clip, |settings| settings.preset = preset);
        let mut encoder = encoder_on(&expected.settings, |_| Ok(gpu.clone())).unwrap();
        assert!(encode_clip(&mut encoder, &clip.frames).unwrap() == expected.stream(), "{preset}");
        assert_eq!((gpu.backend(), gpu.usage().cpu_time()), (Backend::Gpu, Duration::ZERO), "{preset}");
    }
}

#[test]
fn pictures_beyond_the_memory_budget_are_evicted_and_uploaded_again() {
    let Some(adapter) = needs::adapter() else { return };
    let clip = Clip::new(1, Size::new(96, 64), 6, 20);
    let expected = Coded::new(&clip, |settings| settings.preset = Preset::Offload);
    let [roomy, tight] = [1 << 30, 1 << 20].map(|budget| {
        let room = MemoryLimits { binding: 64 << 20, buffer: 64 << 20, budget };
        let gpu = Arc::new(Gpu::open_within(&adapter, pool(), Startup::Untested, room).unwrap());
        let mut encoder = encoder_on(&expected.settings, |_| Ok(gpu.clone())).unwrap();
        assert!(encode_clip(&mut encoder, &clip.frames).unwrap() == expected.stream(), "{budget}");
        assert_eq!((gpu.backend(), gpu.usage().cpu_time()), (Backend::Gpu, Duration::ZERO), "{budget}");
        gpu.usage().bytes_up
    });
    assert!(tight > 2 * roomy, "{tight} and {roomy} bytes were uploaded");
}

#[test]
fn a_call_is_cut_into_batches_and_only_what_cannot_be_cut_goes_to_the_cpu() {
    let Some(gpu) = small_gpu(64) else { return };
    // Each map takes 4,352 bytes, so seven fill half a binding.
    assert!(has_right_means(&gpu, maps(30, 64)));
    assert_eq!((gpu.usage().waits, gpu.usage().cpu_time()), (5, Duration::ZERO));

    assert!(has_right_means(&gpu, [maps(1, 64), maps(1, 272), maps(2, 64)].concat()));
    assert_eq!((gpu.usage().waits, gpu.backend()), (7, Backend::Gpu));
    assert!(!gpu.usage().cpu_time().is_zero());
}

#[test]
fn every_kernel_keeps_within_a_small_gpu() {
    let Some(gpu) = small_gpu(512) else { return };
    verify(&*gpu, 3, 1).into_iter().for_each(|check| assert_eq!(check.mismatch, None, "{}", check.kernel));
    assert!(gpu.usage().dispatches > 0);
}

#[test]
fn a_kernel_is_compiled_and_tested_at_its_first_use_and_the_test_is_not_counted() {
    let Some(adapter) = needs::adapter() else { return };
    let gpu = Gpu::open(&adapter, pool(), Startup::Blocking).unwrap();
    assert!(gpu.compiled().is_empty());
    assert!(has_right_means(&gpu, maps(1, 64)));
    assert_eq!(
        (gpu.compiled(), gpu.usage().dispatches, gpu.usage().cpu_time()),
        (vec!["depth_means"], 1, Duration::ZERO)
    );
}

#[test]
fn the_cpu_answers_until_the_gpu_is_ready() {
    let Some(adapter) = needs::adapter() else { return };
    let gpu = Gpu::open(&adapter, pool(), Startup::CpuMeanwhile).unwrap();
    assert!(has_right_means(&gpu, maps(1, 64)));
    assert!(gpu.usage().dispatches == 0 && !gpu.usage().cpu_time().is_zero());
    while gpu.usage().dispatches == 0 {
        assert!(has_right_means(&gpu, maps(1, 64)) && gpu.backend() == Backend::Gpu);
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn calls_that_wait_for_a_test_which_fails_are_answered_by_the_cpu() {
    let Some(adapter) = needs::adapter() else { return };
    let gpu = Gpu::open(&adapter, pool(), Startup::Blocking).unwrap();
    gpu.lose_device();
    assert!(has_right_means(&gpu, maps(2, 64)));
    assert_eq!((gpu.backend(), gpu.usage().waits), (Backend::Simd, 0));
}

#[test]
fn auto_shares_the_calls_between_both_processors_and_writes_the_same_bytes() {
    let Some(adapter) = needs::adapter() else { return };
    let clip = Clip::new(1, Size::new(96, 64), 2, 20);
    let expected = Coded::new(&clip, |settings| settings.preset = Preset::Offload);
    let auto = Arc::new(Auto::new(pool(), Default::default(), || vec![adapter]));
    assert!(auto.backend() == Backend::Simd);
    auto.open_gpu();
    // The GPU is given a kernel only once that has been compiled, which goes on beside the encodes.
    let start = Instant::now();
    while !["estimate", "propose"]
        .iter()
        .all(|name| auto.usage().kernels.get(name).is_some_and(|own| own.gpu_tasks > 0))
    {
        assert!(start.elapsed() < Duration::from_secs(600), "the GPU was never tried");
        let mut encoder = encoder_on(&expected.settings, |_| Ok(auto.clone())).unwrap();
        assert!(encode_clip(&mut encoder, &clip.frames).unwrap() == expected.stream());
        std::thread::sleep(Duration::from_millis(100));
    }
    assert!(auto.usage().kernels["propose"].cpu_tasks > 0);
}

#[test]
fn the_bench_report_describes_the_adapter_and_every_kernel() {
    let Some(adapter) = needs::adapter() else { return };
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("bench.html");
    polyview().words("bench --size 32x32 --frames 0 --backend simd,gpu --report").arg(&page).succeeds();
    let page = std::fs::read_to_string(page).unwrap();
    for wanted in [&adapter.driver(), "largest binding", env!("CARGO_PKG_VERSION"), "search, TestZone", "dispatches"] {
        assert!(page.contains(wanted), "{wanted}");
    }
    assert_eq!(page.matches("<td>ok\n").count(), 12);
}

#[test]
fn a_named_adapter_is_used_even_if_it_is_slower_than_the_cpu() {
    assert!(polyview().words("devices --adapter no-such-card").fails_with(2).contains("is called `no-such-card`"));
    if needs::adapter().is_some() {
        assert!(polyview().words("devices --adapter 1").succeeds().contains("since --adapter names it"));
        let folder = tempfile::tempdir().unwrap();
        let views = Clip::new(1, Size::new(32, 32), 2, 2).write(folder.path());
        let encode = polyview().words("encode --adapter 1").args(views).arg("-o").arg(folder.path().join("out.264"));
        assert!(encode.succeeds().contains("on gpu"));
        let trial = polyview().words("devices --adapter 1 --size 32x32 --frames 3").succeeds();
        assert_eq!(trial.matches("fps; on the GPU: ").count(), 4, "{trial}");
    }
}
