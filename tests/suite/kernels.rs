//! The kernels: that they find what is there, and that all backends agree.

use std::sync::Arc;

use polyview::internal::kernels::*;
use polyview::{Plane, Size};

use crate::support::{needs, polyview};

const SIZE: Size = Size::new(512, 128);

fn pool(threads: usize) -> Arc<rayon::ThreadPool> {
    Arc::new(rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap())
}

fn simd() -> Arc<dyn Kernels> {
    open(Backend::Simd, pool(2), &Default::default()).unwrap()
}

/// A texture with detail at every scale, in which `mv(x, y)` leads from each sample to the same one in `still()`.
fn moved(mv: impl Fn(usize, usize) -> Mv) -> Arc<Pyramid> {
    let octave = |u: i32, v: i32, period: i32| {
        let corner = |i, j| fastrand::Rng::with_seed(((u / period + i) * 7919 + v / period + j) as u64).i32(0..80);
        let row = |j| corner(0, j) * (period - u % period) + corner(1, j) * (u % period);
        (row(0) * (period - v % period) + row(1) * (v % period)) / (period * period)
    };
    let plane = Plane::from_fn(SIZE, |x, y| {
        let (u, v) = (4 * x as i32 + i32::from(mv(x, y).x) + 4096, 4 * y as i32 + i32::from(mv(x, y).y) + 4096);
        (octave(u, v, 17) + octave(u, v, 43) + octave(u, v, 110)) as u8
    });
    simd().pyramid(Arc::new(PaddedPlane::from_plane(&plane, Layout::new(SIZE, BORDER))))
}

fn still() -> SearchReference {
    SearchReference { picture: moved(|_, _| Mv::ZERO), brightness: Brightness::SAME }
}

fn estimate_task(current: Arc<Pyramid>) -> EstimateTask {
    let references = vec![(still(), SearchStart::Scan(SearchRange { x: 256, y: 16 }))];
    EstimateTask { current, references, pair: Some([0, 0]), intra: true, refinements: 2 }
}

fn search_task(current: Arc<Pyramid>, pattern: Pattern, sub_sample: bool) -> SearchTask {
    let range = SearchRange { x: 24, y: 20 };
    let job = SearchJob { mb_x: 9, mb_y: 3, partitions: Partitions::ALL, range, ..SearchJob::default() };
    SearchTask { current, references: vec![still()], jobs: vec![job], pattern, lambda: 1, sub_sample }
}

#[test]
fn motion_estimation_finds_a_disparity_of_over_200_samples_without_seeds() {
    let truth = Mv::new(4 * 218, -4 * 6);
    let estimate = simd().estimate(vec![estimate_task(moved(|_, _| truth))]).wait().remove(0);
    // These macroblocks are visible in both pictures.
    for index in (1..8).flat_map(|row| (0..18).map(move |column| 32 * row + column)) {
        assert_eq!(estimate.fields[0][index], Match { mv: truth, distortion: 0 }, "macroblock {index}");
        assert_eq!(estimate.pair[index], 0);
        assert!(estimate.intra[index] > 200);
    }
}

#[test]
fn every_search_pattern_finds_two_partitions_to_the_quarter_sample() {
    for (pattern, far) in [(Pattern::Seeded, 0), (Pattern::Diamond, 0), (Pattern::TestZone, 60), (Pattern::Full, 72)] {
        let [upper, lower] = [Mv::new(far + 7, -2), Mv::new(-5, far + 5)];
        let current = moved(|_, y| if y % 16 < 8 { upper } else { lower });
        let winners = simd().search(vec![search_task(current, pattern, true)]).wait()[0].winners[0];
        for (partition, truth) in [(1, upper), (2, lower), (5, upper), (6, upper), (7, lower), (8, lower)] {
            assert!((winners[partition].mv - truth).length() <= 1, "{pattern:?} {partition}: {winners:?}");
        }
    }
}

#[test]
fn samples_compared_are_counted_exactly() {
    let mut task = search_task(still().picture, Pattern::Full, false);
    let run = |task: &SearchTask| simd().search(vec![task.clone()]).wait().remove(0);
    assert_eq!(run(&task).compared, 256 * (1 + 49 * 41));
    task.pattern = Pattern::Seeded;
    assert_eq!(run(&task).compared, 256 * 5, "the start and its four neighbours, once each");
    task.jobs[0].early_exit_sad = 1;
    assert_eq!(run(&task).compared, 256);
    task.jobs[0].partitions = Partitions(1 << 6);
    task.sub_sample = true;
    let result = run(&task);
    assert_eq!(result.compared, 64 * (5 + 8 + 8));
    assert_eq!([result.winners[0][0], result.winners[0][6]], [Match::NONE, Match::default()]);
}

#[track_caller]
fn assert_verified(kernels: &dyn Kernels, rounds: usize) {
    for check in verify(kernels, 7, rounds) {
        assert_eq!(check.mismatch, None, "{}", check.kernel);
    }
}

#[test]
fn simd_equals_the_reference() {
    assert_verified(&*simd(), 8);
}

#[test]
fn the_gpu_equals_the_reference() {
    let Some(adapter) = needs::adapter() else { return };
    let gpu = Gpu::open(&adapter, pool(1), Startup::Untested).unwrap();
    assert_verified(&gpu, 3);
    assert_eq!((gpu.backend(), gpu.usage().cpu_time()), (Backend::Gpu, Default::default()));
}

fn noise(size: Size, border: usize, seed: u64) -> Arc<Pyramid> {
    let mut random = fastrand::Rng::with_seed(seed);
    let plane = Plane::from_fn(size, |_, _| random.u8(..));
    simd().pyramid(Arc::new(PaddedPlane::from_plane(&plane, Layout::new(size, border))))
}

/// A search of 2x2 macroblocks of noise, whose `jobs` go through the macroblocks and two references in turn.
fn noise_search(pattern: Pattern, jobs: u16, range: SearchRange, border: usize, seed: u64) -> SearchTask {
    let picture = |index: u64| noise(Size::new(32, 32), border, 3 * seed + index);
    let job = |index: u16| SearchJob {
        mb_x: index / 2 % 2,
        mb_y: index / 4 % 2,
        reference: index % 2,
        partitions: Partitions::ALL,
        centre: Mv::new(index as i16 % 61, 0),
        range,
        ..SearchJob::default()
    };
    let references =
        [1, 2].map(|index| SearchReference { picture: picture(index), brightness: Brightness::SAME }).into();
    let jobs = (0..jobs).map(job).collect();
    SearchTask { current: picture(0), references, jobs, pattern, lambda: 20 + seed as u16, sub_sample: seed > 0 }
}

/// Checks one call of the GPU against the CPU, and returns how many dispatches it took.
#[track_caller]
fn dispatches_of<T: PartialEq + Send + 'static>(gpu: &Gpu, call: impl Fn(&dyn Kernels) -> Pending<T>) -> u64 {
    let before = gpu.usage().dispatches;
    assert!(call(gpu).wait() == call(&*simd()).wait());
    assert_eq!(gpu.backend(), Backend::Gpu);
    gpu.usage().dispatches - before
}

#[test]
fn searches_share_a_gpu_dispatch_until_it_is_too_long_or_the_atlas_is_full() {
    use Pattern::*;
    let Some(adapter) = needs::adapter() else { return };
    // With these limits the atlas has 64 MiB, whatever the adapter's memory.
    let limits = MemoryLimits { binding: 128 << 20, buffer: 256 << 20, budget: 4 << 30 };
    let gpu = Gpu::open_within(&adapter, pool(1), Startup::Blocking, limits).unwrap();
    let dispatches = |tasks: Vec<SearchTask>| dispatches_of(&gpu, |kernels| kernels.search(tasks.clone()));
    let (near, far) = (SearchRange { x: 6, y: 5 }, SearchRange { x: 256, y: 128 });

    let patterns = [Seeded, TestZone, Full, Diamond, Full, TestZone, Seeded];
    let mixed = patterns.into_iter().zip(0..).map(|(pattern, seed)| noise_search(pattern, 11, near, BORDER, seed));
    // A dispatch copies six of the 21 pictures into the atlas. Then there is one dispatch for each search shader.
    assert_eq!(dispatches(mixed.collect()), 4 + 3);

    // 63 such jobs fill a submission, so both cuts fall among the jobs of one reference. Each task's pictures are
    // copied when a dispatch first needs them.
    assert_eq!(dispatches((0..2).map(|seed| noise_search(Full, 70, far, BORDER, seed)).collect()), 2 + 3);

    // With this border the atlas holds five pictures. The second task's own picture is copied for both rounds.
    assert_eq!(dispatches((0..2).map(|seed| noise_search(Seeded, 11, near, 1728, seed)).collect()), 2 * (1 + 1));
}

#[test]
fn a_full_search_too_long_for_one_gpu_submission_is_split_into_bands() {
    let Some(adapter) = needs::adapter() else { return };
    let gpu = Gpu::open(&adapter, pool(1), Startup::Blocking).unwrap();
    // The coarsest level has 521 rows of one block. So narrow a picture keeps the true work far below the estimate.
    let [current, picture] = [0, 1].map(|seed| noise(Size::new(16, 521 * 64), BORDER, seed));
    let dispatches = |x: u16| {
        let reference = SearchReference { picture: picture.clone(), brightness: Brightness::SAME };
        let references = vec![(reference, SearchStart::Scan(SearchRange { x, y: u16::MAX }))];
        let task = EstimateTask { current: current.clone(), references, pair: None, intra: false, refinements: 0 };
        dispatches_of(&gpu, |kernels| kernels.estimate(vec![task.clone()]))
    };
    assert_eq!(dispatches(u16::MAX), dispatches(0) + 1);
}

#[test]
fn verify_catches_a_backend_that_is_slightly_wrong() {
    struct Hasty(Arc<dyn Kernels>);
    impl Kernels for Hasty {
        fn blend(&self, mut tasks: Vec<BlendTask>) -> Pending<Vec<Arc<PaddedPlane>>> {
            tasks.iter_mut().for_each(|task| task.neighbours.truncate(7));
            self.0.blend(tasks)
        }

        fn depth_means(&self, planes: Vec<Arc<Plane>>) -> Pending<Vec<Plane>> {
            self.0.depth_means(planes.into_iter().rev().collect())
        }

        fn synthesise(&self, mut tasks: Vec<SynthesisTask>) -> Pending<Vec<polyview::Picture>> {
            tasks.iter_mut().for_each(|task| task.sources.truncate(1));
            self.0.synthesise(tasks)
        }

        fn disparity(&self, mut tasks: Vec<DisparityTask>) -> Pending<Vec<Disparities>> {
            tasks.iter_mut().for_each(|task| std::mem::swap(&mut task.picture, &mut task.target));
            self.0.disparity(tasks)
        }

        fn remap(&self, tasks: Vec<RemapTask>) -> Pending<Vec<Plane>> {
            self.0.remap(tasks.into_iter().rev().collect())
        }

        fn backend(&self) -> Backend {
            self.0.backend()
        }
        fn cpu(&self) -> polyview::internal::Cpu {
            self.0.cpu()
        }
        fn usage(&self) -> Usage {
            self.0.usage()
        }
        fn estimate(&self, mut tasks: Vec<EstimateTask>) -> Pending<Vec<Estimate>> {
            tasks.iter_mut().for_each(|task| task.refinements = task.refinements.min(1));
            self.0.estimate(tasks)
        }
        fn search(&self, mut tasks: Vec<SearchTask>) -> Pending<Vec<SearchResult>> {
            tasks.iter_mut().for_each(|task| task.lambda = task.lambda.saturating_add(1));
            self.0.search(tasks)
        }
        fn propose(&self, mut tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>) {
            tasks.iter_mut().for_each(|task| task.chroma_cost_scale -= 1);
            self.0.propose(tasks, promise);
        }
    }
    assert!(verify(&Hasty(simd()), 7, 1).iter().all(|check| check.mismatch.is_some()));
}

#[test]
fn pictures_stay_on_the_gpu_and_the_cpu_takes_over_when_it_is_lost() {
    let Some(adapter) = needs::adapter() else { return };
    let gpu = Gpu::open(&adapter, pool(1), Startup::Blocking).unwrap();
    let current = moved(|x, _| Mv::new(x as i16 / 9, 3));
    let (estimate, search) = (estimate_task(current.clone()), search_task(current, Pattern::TestZone, true));
    let start =
        |kernels: &dyn Kernels| (kernels.estimate(vec![estimate.clone()]), kernels.search(vec![search.clone()]));
    let finish = |(a, b): (Pending<_>, Pending<_>)| (a.wait(), b.wait());

    let expected = finish(start(&gpu));
    let first = gpu.usage();
    assert!(expected == finish(start(&gpu)));
    assert!(first.bytes_up > 3 * SIZE.area() as u64 && gpu.usage().bytes_up - first.bytes_up < 4096);
    assert_eq!((gpu.usage().waits, gpu.backend()), (4, Backend::Gpu));

    let mut under_way: Vec<_> = (0..6).map(|_| start(&gpu)).collect();
    assert!(expected == finish(under_way.remove(0)));
    gpu.lose_device();
    under_way.push(start(&gpu));
    assert!(under_way.into_iter().all(|pending| finish(pending) == expected));
    assert_eq!(gpu.backend(), Backend::Simd);
    assert!(!gpu.usage().cpu_time().is_zero());
}

#[test]
fn auto_never_takes_a_software_adapter() {
    let has_hardware = Adapter::all().iter().any(|adapter| !adapter.is_software());
    assert!(has_hardware || open(Backend::Auto, pool(1), &Default::default()).unwrap().backend() == Backend::Simd);
}

#[test]
fn the_commands_list_devices_and_verify_a_backend() {
    assert!(polyview().arg("devices").succeeds().contains("--backend auto"));
    let report = polyview().words("verify --backend simd --rounds 1").succeeds();
    assert_eq!(report.lines().filter(|line| line.starts_with("simd") && line.ends_with("ok")).count(), 12, "{report}");
    assert!(polyview().words("verify --backend fpga").fails_with(2).contains("`fpga` is none of"));
}
