//! Checks a backend against the reference, on random input and on the worst that each kernel can be given.

mod blend;
mod depth;
mod propose;
mod remap;

use std::fmt::{self, Debug};
use std::sync::Arc;

use fastrand::Rng;

use super::host::Host;
use super::{
    BORDER, Backend, Brightness, EstimateTask, Kernels, Partitions, Pattern, Pyramid, SearchJob, SearchRange,
    SearchReference, SearchStart, SearchTask, Seeds,
};
use crate::picture::{Layout, Mv, PaddedPlane, Plane, Size};

/// A kernel, or a variant of one that has shaders of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is described by its method in `Kernels`")]
pub enum Kernel {
    Estimate,
    Search(Pattern),
    Propose,
    Blend,
    DepthMeans,
    Synthesis,
    Disparity,
    Perspective,
    Remap,
}

impl Kernel {
    /// Every kernel and variant.
    pub const ALL: [Self; 12] = [
        Self::Estimate,
        Self::Search(Pattern::Seeded),
        Self::Search(Pattern::Diamond),
        Self::Search(Pattern::TestZone),
        Self::Search(Pattern::Full),
        Self::Propose,
        Self::Blend,
        Self::DepthMeans,
        Self::Synthesis,
        Self::Disparity,
        Self::Perspective,
        Self::Remap,
    ];

    /// The name of its method in [`Kernels`], under which statistics and traces list it.
    pub fn method(self) -> &'static str {
        match self {
            Self::Estimate => "estimate",
            Self::Search(_) => "search",
            Self::Propose => "propose",
            Self::Blend => "blend",
            Self::DepthMeans => "depth_means",
            Self::Synthesis => "synthesise",
            Self::Disparity => "disparity",
            Self::Perspective | Self::Remap => "remap",
        }
    }

    /// Whether the CPU backends keep each task on one core.
    pub fn has_one_job_per_task(self) -> bool {
        matches!(self, Self::Propose | Self::DepthMeans | Self::Disparity | Self::Perspective | Self::Remap)
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Estimate => "pyramid and estimate",
            Self::Search(pattern) => return write!(f, "search, {pattern:?}"),
            Self::Propose => "propose",
            Self::Blend => "temporal filter",
            Self::DepthMeans => "depth means",
            Self::Synthesis => "view synthesis",
            Self::Disparity => "dense disparity",
            Self::Perspective => "homography warp",
            Self::Remap => "rectification warp",
        })
    }
}

/// The result of verifying one kernel.
#[derive(Clone, Debug)]
pub struct Check {
    /// The kernel, and its variant if it has several.
    pub kernel: String,
    /// The number of test cases.
    pub cases: usize,
    /// The first difference from the reference.
    pub mismatch: Option<String>,
}

/// Tests every kernel on each kind of content `rounds` times, and once with the largest search range. The pyramid has
/// no check of its own, since every level of it affects what `estimate` finds.
pub fn verify(kernels: &dyn Kernels, seed: u64, rounds: usize) -> Vec<Check> {
    let (backend, cases) = (kernels.backend(), cases(seed, rounds));
    Kernel::ALL.into_iter().map(|kernel| check(kernels, backend, kernel, &cases)).collect()
}

/// Tests one `kernel` on the cases that [`verify`] uses.
pub fn verify_kernel(kernels: &dyn Kernels, kernel: Kernel, seed: u64, rounds: usize) -> Check {
    check(kernels, kernels.backend(), kernel, &cases(seed, rounds))
}

fn cases(seed: u64, rounds: usize) -> Vec<Case> {
    let mut random = Rng::with_seed(seed);
    let mut cases = Vec::new();
    for (index, content) in Content::ALL.into_iter().cycle().take(rounds * Content::ALL.len()).enumerate() {
        // The first is the smallest picture there is.
        let size = if index == 0 { Size::new(1, 1) } else { Size::new(random.usize(1..=11), random.usize(1..=6)) };
        cases.push(Case { content, macroblocks: size, jobs: 24, has_max_range: false, seed: random.u64(..) });
    }
    cases.push(Case { content: Content::Slopes, macroblocks: Size::new(35, 19), jobs: 2, has_max_range: true, seed });
    cases
}

/// A few milliseconds of [`verify`], for deciding whether to trust a GPU with `kernel`.
#[cfg(feature = "gpu")]
pub(super) fn self_test(kernels: &dyn Kernels, kernel: Kernel) -> Result<(), String> {
    let case = |content| Case { content, macroblocks: Size::new(5, 3), jobs: 6, has_max_range: false, seed: 1 };
    let Check { mismatch, .. } = check(kernels, Backend::Gpu, kernel, &[Content::Slopes, Content::Extremes].map(case));
    mismatch.map_or(Ok(()), |why| Err(format!("{kernel}: {why}")))
}

/// Compares one kernel of `kernels` with the reference. It is a mismatch too if they fall back from `backend` to the
/// CPU.
fn check(kernels: &dyn Kernels, backend: Backend, kernel: Kernel, cases: &[Case]) -> Check {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| "reference".into())
        .build()
        .expect("a thread for the reference");
    let reference = Host::reference(Arc::new(pool));
    // Each backend gets pictures of its own, or the second would reuse the pyramid levels that the first has built.
    let backends: [&dyn Kernels; 2] = [kernels, &reference];
    let compare = |case: &Case| match kernel {
        Kernel::Estimate => case.compare_estimates(backends),
        Kernel::Search(pattern) => case.compare_searches(backends, pattern),
        Kernel::Propose => case.compare_proposals(backends),
        Kernel::Blend => case.compare_blends(backends),
        Kernel::DepthMeans => case.compare_depth_means(backends),
        Kernel::Synthesis => case.compare_synthesis(backends),
        Kernel::Disparity => case.compare_disparity(backends),
        Kernel::Perspective | Kernel::Remap => case.compare_remap(backends, kernel),
    };
    let mismatch = cases.iter().find_map(|case| compare(case).err().map(|why| format!("{why}, in {case:?}")));
    let mismatch =
        mismatch.or_else(|| (kernels.backend() != backend).then(|| "the device failed and the CPU took over".into()));
    Check { kernel: kernel.to_string(), cases: cases.len(), mismatch }
}

fn same<T: PartialEq + Debug>(what: &str, found: &[T], expected: &[T]) -> Result<(), String> {
    match (0..found.len().max(expected.len())).find(|&index| found.get(index) != expected.get(index)) {
        Some(index) => Err(format!("{what} {index} is {:?}, not {:?}", found.get(index), expected.get(index))),
        None => Ok(()),
    }
}

/// The kind of picture in a test case.
#[derive(Clone, Copy, Debug)]
enum Content {
    /// Smooth, shifted and slightly noisy gradients, on which searches move far and sub-sample refinement pays.
    Slopes,
    /// White noise, in which nothing matches.
    Noise,
    /// Black against white: the largest SADs, and every position ties.
    Opposites,
    /// Random squares of black and white: the largest coefficients and gradients.
    Extremes,
    /// Stripes with a short period, so that distant positions tie.
    Stripes,
}

/// Which side of a comparison a test picture is on. Only [`Content::Opposites`] tells them apart.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Current,
    Reference,
}

impl Role {
    fn random(random: &mut Rng) -> Self {
        if random.bool() { Self::Current } else { Self::Reference }
    }
}

impl Content {
    const ALL: [Self; 5] = [Self::Slopes, Self::Noise, Self::Opposites, Self::Extremes, Self::Stripes];

    fn plane(self, size: Size, role: Role, random: &mut Rng) -> Plane {
        let (right, down, salt) = (random.usize(..90), random.usize(..40), random.u64(..));
        let grain = 1 << random.u32(0..4);
        let triangle = |phase: usize, period: usize| (phase % period).abs_diff(period / 2) * 200 / period;
        Plane::from_fn(size, |x, y| match self {
            Self::Slopes => {
                let (u, v) = (4 * x + right, 4 * y + down);
                (triangle(u + v / 3, 410) + triangle(v + u * u / 2000, 230) + random.usize(..6)) as u8
            }
            Self::Noise => random.u8(..),
            Self::Opposites => 255 * u8::from(role == Role::Current),
            Self::Extremes => 255 * u8::from(Rng::with_seed(salt ^ (x / grain * 4099 + y / grain) as u64).bool()),
            Self::Stripes => 60 * ((x + right) / 2 % 3 + (y + down) / 4 % 2) as u8,
        })
    }
}

/// The parameters of a test case, from which the same tasks can be built for each backend.
#[derive(Clone, Copy, Debug)]
struct Case {
    content: Content,
    macroblocks: Size,
    jobs: usize,
    /// Whether every search range is the largest possible.
    has_max_range: bool,
    seed: u64,
}

impl Case {
    fn compare_estimates(&self, backends: [&dyn Kernels; 2]) -> Result<(), String> {
        let [found, expected] =
            backends.map(|backend| backend.estimate(self.estimates(backend))).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        found.iter().zip(&expected).try_for_each(|(found, expected)| {
            same("match", &found.fields.concat(), &expected.fields.concat())?;
            same("pair cost", &found.pair, &expected.pair)?;
            same("intra cost", &found.intra, &expected.intra)?;
            same("samples compared", &[found.compared], &[expected.compared])
        })
    }

    fn compare_searches(&self, backends: [&dyn Kernels; 2], pattern: Pattern) -> Result<(), String> {
        let [found, expected] =
            backends.map(|backend| backend.search(self.searches(backend, pattern))).map(|pending| pending.wait());
        same("tasks", &[found.len()], &[expected.len()])?;
        found.iter().zip(&expected).try_for_each(|(found, expected)| {
            same("job", &found.winners, &expected.winners)?;
            same("samples compared", &[found.compared], &[expected.compared])
        })
    }

    fn pictures(&self, kernels: &dyn Kernels, random: &mut Rng) -> (Arc<Pyramid>, Vec<SearchReference>) {
        let size = Size::new(16 * self.macroblocks.width, 16 * self.macroblocks.height);
        let brightness = match random.u8(..4) {
            0 => Brightness { gain: 127, offset: -128 },
            1 => Brightness { gain: random.i16(0..=127), offset: random.i16(-128..=127) },
            _ => Brightness { gain: random.i16(58..=70), offset: random.i16(-9..=9) },
        };
        let mut picture = |role, border| {
            let plane = self.content.plane(size, role, random);
            kernels.pyramid(Arc::new(PaddedPlane::from_plane(&plane, Layout::new(size, border))))
        };
        let references = [(Brightness::SAME, BORDER), (brightness, BORDER + 48)];
        let references = references
            .map(|(brightness, border)| SearchReference { picture: picture(Role::Reference, border), brightness });
        (picture(Role::Current, BORDER), references.into())
    }

    fn range(&self, random: &mut Rng, max: u16) -> SearchRange {
        let mut side = || if self.has_max_range { u16::MAX } else { random.u16(..=max) };
        SearchRange { x: side(), y: side() }
    }

    fn estimates(&self, kernels: &dyn Kernels) -> Vec<EstimateTask> {
        let random = &mut Rng::with_seed(self.seed);
        let (current, references) = self.pictures(kernels, random);
        let task = |refinements: u8| {
            // Intra alone, then one reference, then two with their bi-prediction.
            let chosen = references.iter().rev().take(refinements.into()).cloned();
            let references = chosen.map(|reference| (reference, SearchStart::Scan(self.range(random, 300)))).collect();
            let pair = (refinements > 1).then_some([1, 0]);
            EstimateTask { current: current.clone(), references, pair, intra: refinements != 1, refinements }
        };
        let mut tasks: Vec<_> = (0..3).map(task).collect();
        tasks.push(EstimateTask { refinements: 0, ..tasks[1].clone() });
        // A GPU runs a call's tasks together, and must keep their pairs apart.
        tasks.push(EstimateTask { pair: Some([0, 0]), intra: false, refinements: 1, ..tasks[2].clone() });
        // Seeds together with an exhaustive search, and then seeds alone.
        for scans in [1, 0] {
            let mut task = tasks[2].clone();
            for (_, search_start) in &mut task.references[scans..] {
                *search_start = SearchStart::Seeds(Seeds::new(&task.current, |_| self.vector(random)));
            }
            tasks.push(task);
        }
        // Another size starts another round, in the memory of the first.
        let (current, references) = Self { macroblocks: Size::new(2, 1), ..*self }.pictures(kernels, random);
        let references = references
            .into_iter()
            .map(|reference| (reference, SearchStart::Scan(SearchRange { x: 16, y: 8 })))
            .collect();
        tasks.push(EstimateTask { current, references, pair: Some([0, 1]), intra: true, refinements: 1 });
        tasks
    }

    fn searches(&self, kernels: &dyn Kernels, pattern: Pattern) -> Vec<SearchTask> {
        let random = &mut Rng::with_seed(self.seed);
        let (current, references) = self.pictures(kernels, random);
        let task = |(sub_sample, jobs): (bool, usize)| SearchTask {
            current: current.clone(),
            references: references.clone(),
            jobs: (0..jobs).map(|_| self.job(random, if pattern == Pattern::Full { 12 } else { 70 })).collect(),
            pattern,
            lambda: [0, 1, random.u16(2..90), random.u16(2..90), u16::MAX][random.usize(..5)],
            sub_sample,
        };
        [(false, self.jobs), (true, self.jobs), (true, 0)].map(task).into()
    }

    fn vector(&self, random: &mut Rng) -> Mv {
        match random.u8(..10) {
            _ if self.has_max_range => Mv::ZERO,
            0 => Mv::new(i16::MIN, i16::MAX),
            1 => Mv::new(random.i16(..), random.i16(..)),
            2..5 => Mv::ZERO,
            _ => Mv::new(random.i16(-90..90), random.i16(-50..50)),
        }
    }

    fn job(&self, random: &mut Rng, range: u16) -> SearchJob {
        let Size { width, height } = self.macroblocks;
        let (centre, seeds) = (self.vector(random), std::array::from_fn(|_| self.vector(random)));
        let (x, y) =
            if self.has_max_range { (width / 2, height / 2) } else { (random.usize(..width), random.usize(..height)) };
        SearchJob {
            mb_x: x as u16,
            mb_y: y as u16,
            reference: random.u16(..2),
            partitions: Partitions([0x1ff, 0x1ff, 1, 1 << random.u16(..9), random.u16(..0x200)][random.usize(..5)]),
            centre,
            range: self.range(random, range),
            seeds,
            early_exit_sad: if self.has_max_range || random.bool() { 0 } else { random.u32(..4000) },
        }
    }
}
