//! The kernels: motion estimation, mode costs, temporal filtering and depth processing on whole pictures. One trait has
//! three implementations that agree bit for bit.

mod blend;
mod depth;
#[cfg(feature = "gpu")]
mod gpu;
mod host;
mod motion;
mod pending;
mod proposal;
mod pyramid;
mod reconstructed;
#[cfg_attr(not(feature = "gpu"), allow(unused_imports, reason = "it also exports what only the GPU backend needs"))]
mod reference;
mod remap;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod simd;
mod threads;
mod tuning;
mod unwind;
mod usage;
mod verify;
mod warp;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use rayon::ThreadPool;

pub use blend::{BlendTask, Neighbour, Strength};
pub use depth::*;
#[cfg(feature = "gpu")]
pub use gpu::{
    Adapter, Auto, Gpu, MemoryLimits, Startup, allow_leaving_compiler, has_left_compiler, remove_crash_markers,
    shader_sources,
};
pub use motion::*;
pub use pending::{Pending, Promise};
pub use proposal::*;
pub use pyramid::{BORDER, Pyramid};
pub use reconstructed::Reconstructed;
pub use remap::{Mesh, RemapTask};
pub use threads::thread_pool;
pub use tuning::tuned;
pub(crate) use unwind::{catch_panic, propagate_panic};
pub use usage::{KernelUsage, Stage, Usage};
pub use verify::{Check, Kernel, verify, verify_kernel};

use crate::cpu::Cpu;
use crate::error::{Error, ErrorKind};
use crate::picture::{PaddedPlane, Picture, Plane};
use crate::warning::Warnings;
use host::Host;

/// The kernels of one backend. No call blocks: work goes to the thread pool or to the GPU, and the caller waits for its
/// result later.
pub trait Kernels: Send + Sync {
    /// The backend that does the work; never [`Backend::Auto`], and [`Backend::Simd`] once a GPU has failed.
    fn backend(&self) -> Backend;

    /// The backend's name, as on the command line.
    fn name(&self) -> &'static str {
        self.backend().name()
    }

    /// The instruction set for the pixel routines that stay on the host.
    fn cpu(&self) -> Cpu;

    /// The time and the traffic of all calls so far.
    fn usage(&self) -> Usage;

    /// Prepares a picture for motion estimation. `luma` is a whole number of macroblocks with a border of at least
    /// [`BORDER`].
    fn pyramid(&self, luma: Arc<PaddedPlane>) -> Arc<Pyramid> {
        Arc::new(Pyramid::new(luma))
    }

    /// Runs the look-ahead's motion estimation and cost estimates. The results are in the order of `tasks`.
    fn estimate(&self, tasks: Vec<EstimateTask>) -> Pending<Vec<Estimate>>;

    /// Runs full-size motion searches. The results are in the order of `tasks`.
    fn search(&self, tasks: Vec<SearchTask>) -> Pending<Vec<SearchResult>>;

    /// Finds the best inter predictions of each macroblock, with their RD costs. The threads that code rows call this
    /// and cannot wait, so the results go to `promise`.
    fn propose(&self, tasks: Vec<ProposeTask>, promise: Promise<Vec<Proposals>>);

    /// Runs the motion-compensated temporal filter. Each result has the layout of its picture.
    fn blend(&self, tasks: Vec<BlendTask>) -> Pending<Vec<Arc<PaddedPlane>>>;

    /// The rounded mean of each 8x8 block of depth maps, which are extended to whole macroblocks by repeating edges.
    fn depth_means(&self, planes: Vec<Arc<Plane>>) -> Pending<Vec<Plane>>;

    /// Synthesises views from texture and depth.
    fn synthesise(&self, tasks: Vec<SynthesisTask>) -> Pending<Vec<Picture>>;

    /// Estimates the disparity of every sample.
    fn disparity(&self, tasks: Vec<DisparityTask>) -> Pending<Vec<Disparities>>;

    /// Warps planes by homographies, or by any other smooth maps.
    fn remap(&self, tasks: Vec<RemapTask>) -> Pending<Vec<Plane>>;
}

/// Where motion estimation and the other pixel kernels run. The output is the same, byte for byte, whichever is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// [`Simd`](Self::Simd), and a hardware GPU for whatever work it is measured to finish sooner.
    #[default]
    Auto,
    /// The best graphics adapter, even one that is emulated in software.
    Gpu,
    /// The CPU, with AVX2 or NEON where it has it.
    Simd,
    /// The CPU, with the scalar code that defines the results.
    Reference,
}

impl Backend {
    /// Every backend.
    pub const ALL: &[Self] = &[Self::Auto, Self::Gpu, Self::Simd, Self::Reference];

    /// The name on the command line and in statistics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Gpu => "gpu",
            Self::Simd => "simd",
            Self::Reference => "reference",
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Backend {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.iter().copied().find(|backend| backend.name() == text);
        found.ok_or_else(|| {
            format!("`{text}` is none of {}", Vec::from_iter(Self::ALL.iter().map(|backend| backend.name())).join(", "))
        })
    }
}

/// Why [`Backend::Gpu`] cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BackendError {
    /// No driver offers an adapter.
    #[error("no graphics adapter was found; install a Vulkan, Metal or DirectX 12 driver, or use `backend=simd`")]
    NoAdapter,
    /// The adapter would not start.
    #[error("{adapter} cannot be used: {reason}")]
    Unusable {
        /// The adapter's name.
        adapter: String,
        /// What went wrong.
        reason: String,
    },
    /// The crate was built without its `gpu` feature.
    #[error("this build of polyview has no GPU backend; build it with the `gpu` feature, or use `backend=simd`")]
    NotBuilt,
}

impl From<BackendError> for Error {
    fn from(error: BackendError) -> Self {
        Self::new(ErrorKind::Backend, error)
    }
}

/// Starts a backend, which does its work on the CPU as short jobs on `pool`. Whenever it falls back from a GPU to
/// the CPU, it says why in `warnings`.
pub fn open(backend: Backend, pool: Arc<ThreadPool>, warnings: &Warnings) -> Result<Arc<dyn Kernels>, BackendError> {
    open_for(backend, pool, None, warnings)
}

/// Starts a backend for a job of about this many `macroblocks` in all, if known. With `auto`, a long job opens the GPU
/// at once.
pub fn open_for(
    backend: Backend,
    pool: Arc<ThreadPool>,
    macroblocks: Option<u64>,
    warnings: &Warnings,
) -> Result<Arc<dyn Kernels>, BackendError> {
    Ok(match backend {
        Backend::Reference => Arc::new(Host::reference(pool)),
        Backend::Simd => Arc::new(Host::simd(pool)),
        #[cfg(feature = "gpu")]
        Backend::Gpu => {
            let adapter = Adapter::best().ok_or(BackendError::NoAdapter)?;
            Arc::new(Gpu::open_with_warnings(&adapter, pool, Startup::Blocking, warnings)?)
        }
        #[cfg(not(feature = "gpu"))]
        Backend::Gpu => return Err(BackendError::NotBuilt),
        Backend::Auto => open_auto(&pool, macroblocks, warnings).unwrap_or_else(|| Arc::new(Host::simd(pool))),
    })
}

/// Opens [`Backend::Auto`] on a machine that may have a GPU. An adapter that the user has chosen gets all calls.
#[cfg(feature = "gpu")]
fn open_auto(pool: &Arc<ThreadPool>, macroblocks: Option<u64>, warnings: &Warnings) -> Option<Arc<dyn Kernels>> {
    /// The number of macroblocks, about 250 pictures of 1080p, from which a job is sure to outlast the start-up of a
    /// GPU.
    const LONG_JOB: u64 = 2_000_000;
    if let Some(chosen) = Adapter::chosen() {
        let open = || Gpu::open_with_warnings(&chosen, Arc::clone(pool), Startup::CpuMeanwhile, warnings);
        let gpu = chosen.is_trusted(warnings).then(open)?;
        return Some(Arc::new(gpu.inspect_err(|why| warnings.add(why)).ok()?));
    }
    let auto =
        Adapter::may_have_hardware().then(|| Auto::new(Arc::clone(pool), warnings.clone(), Adapter::hardware))?;
    if macroblocks >= Some(LONG_JOB) {
        auto.open_gpu();
    }
    Some(Arc::new(auto))
}

#[cfg(not(feature = "gpu"))]
fn open_auto(_: &Arc<ThreadPool>, _: Option<u64>, _: &Warnings) -> Option<Arc<dyn Kernels>> {
    None
}

/// Resolves [`Backend::Auto`] to the best backend that it could use, and returns any other unchanged. Measurements need
/// one processor at a time.
#[cfg(feature = "gpu")]
pub fn settle(backend: Backend) -> Backend {
    match backend {
        Backend::Auto if Adapter::chosen().is_some() || !Adapter::hardware().is_empty() => Backend::Gpu,
        Backend::Auto => Backend::Simd,
        named => named,
    }
}
