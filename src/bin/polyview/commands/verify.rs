//! `polyview verify`

use std::io::{Write, stdout};
use std::sync::Arc;

use polyview::Backend;
use polyview::internal::kernels::{self, Adapter, BackendError, Gpu, Start};
use polyview::internal::thread_pool;

use crate::console::counted;
use crate::failure::{Failure, Outcome};

/// Check that a backend's kernels give exactly the reference's results
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyview verify --backend gpu --rounds 50")]
pub struct Arguments {
    /// auto, gpu, simd or reference [default: simd, and gpu if there is an adapter]
    #[arg(long)]
    backend: Option<Backend>,
    /// How often to try each kind of content
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Chooses the random input
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

pub fn run(arguments: Arguments) -> Outcome {
    let pool = Arc::new(thread_pool(None)?);
    let backends = match arguments.backend {
        Some(backend) => vec![backend],
        None if Adapter::all().is_empty() => {
            tracing::warn!("no graphics adapter was found, so the gpu backend is not checked");
            vec![Backend::Simd]
        }
        None => vec![Backend::Simd, Backend::Gpu],
    };
    let mut failures = 0;
    for backend in backends {
        let kernels = match kernels::settle(backend) {
            Backend::Gpu => {
                Arc::new(Gpu::open(&Adapter::best().ok_or(BackendError::NoAdapter)?, pool.clone(), Start::Untested)?)
            }
            on_cpu => kernels::open(on_cpu, pool.clone())?,
        };
        let name = kernels.name();
        for check in kernels::verify(&*kernels, arguments.seed, arguments.rounds.into()) {
            failures += usize::from(check.mismatch.is_some());
            let verdict = check.mismatch.map_or("ok".into(), |why| format!("FAILED: {why}"));
            writeln!(stdout(), "{name:<10} {:<21} {:>4} cases  {verdict}", check.kernel, check.cases)?;
        }
    }
    match failures {
        0 => Ok(()),
        _ => Err(Failure::new(format!("the reference disagrees with {}", counted(failures, "kernel")))),
    }
}
