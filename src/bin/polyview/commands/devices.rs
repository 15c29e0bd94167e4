//! `polyview devices`

use std::io::{Write, stdout};

use polyview::internal::kernels::Adapter;

use crate::console::processor::describe_cpu;
use crate::failure::Outcome;

/// List the processors that the kernels can run on
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyview devices")]
pub struct Arguments {}

pub fn run(_: Arguments) -> Outcome {
    let mut out = stdout().lock();
    writeln!(out, "CPU: {}", describe_cpu())?;
    let adapters = Adapter::all();
    for adapter in &adapters {
        let clock = if adapter.has_timestamps() { "with" } else { "without" };
        writeln!(out, "GPU: {adapter}, driver {}, {clock} timestamp queries", adapter.driver())?;
    }
    match Adapter::hardware().first() {
        None if adapters.is_empty() => writeln!(out, "No graphics adapter was found, so --backend auto uses the CPU."),
        None => {
            writeln!(out, "--backend auto uses the CPU, which is faster than a software adapter.")
        }
        Some(best) => writeln!(out, "--backend auto uses {best}, provided that it passes its self-test."),
    }?;
    Ok(())
}
