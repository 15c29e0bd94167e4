//! `polyview verify`: compares each kernel of a backend with the scalar reference, on random input.

use std::io::{Write, stdout};
use std::sync::Arc;
use std::time::Duration;

use polyview::Backend;
use polyview::internal::kernels::{self, Adapter, BackendError, Check, Kernel};
use polyview::internal::thread_pool;

use crate::console::counted;
use crate::failure::{Failure, Outcome};
use crate::instruments::{GpuVerification, verdict};

/// Check that a backend's kernels are bit-exact with the reference backend
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyview verify --backend gpu --rounds 50")]
pub struct Arguments {
    /// auto, gpu, simd or reference [default: simd, and gpu if there is an adapter]
    #[arg(long)]
    backend: Option<Backend>,
    /// Number of runs for each kind of test content
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Random seed for the test content
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Time after which a GPU kernel counts as hung, in seconds [default: 180, plus 15 for each round]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Check this kernel on the GPU, and report to the parent process
    #[arg(long, hide = true, value_parser = kernel)]
    child: Option<Kernel>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("it must be a number above 0")
}

fn kernel(name: &str) -> Result<Kernel, &'static str> {
    Kernel::ALL.into_iter().find(|kernel| kernel.to_string() == name).ok_or("there is no such kernel")
}

pub fn run(Arguments { backend, rounds, seed, timeout, child }: Arguments) -> Outcome {
    if let Some(kernel) = child {
        let adapter = &Adapter::best().ok_or(BackendError::NoAdapter)?;
        return GpuVerification { adapter, seed, rounds, timeout }.run_as_child(kernel);
    }
    let backends = match backend {
        Some(backend) => vec![kernels::settle(backend)],
        None if Adapter::best().is_none() => {
            tracing::warn!("no graphics adapter was found, so the gpu backend is not checked");
            vec![Backend::Simd]
        }
        None => vec![Backend::Simd, Backend::Gpu],
    };
    let mut failures = 0;
    for backend in backends {
        failures += if backend == Backend::Gpu {
            let adapter = &Adapter::best().ok_or(BackendError::NoAdapter)?;
            let failures =
                check_all(backend, |kernel| GpuVerification { adapter, seed, rounds, timeout }.check(kernel))?;
            if failures == 0 {
                adapter.forget_crashes();
            }
            failures
        } else {
            let kernels = kernels::open(backend, Arc::new(thread_pool(None)?), &polyview::Warnings::default())?;
            check_all(backend, |kernel| Ok(kernels::verify_kernel(&*kernels, kernel, seed, rounds.into())))?
        };
    }
    match failures {
        0 => Ok(()),
        _ => Err(Failure::new(format!("{} failed", counted(failures, "kernel")))),
    }
}

/// Prints the result of `check` for each kernel as soon as it is known, and returns the number of failures.
fn check_all(backend: Backend, check: impl Fn(Kernel) -> Outcome<Check>) -> Outcome<usize> {
    let mut failures = 0;
    for kernel in Kernel::ALL {
        let check = check(kernel)?;
        failures += usize::from(check.mismatch.is_some());
        writeln!(stdout(), "{backend:<10} {:<21} {:>4} cases  {}", check.kernel, check.cases, verdict(&check))?;
    }
    Ok(failures)
}
