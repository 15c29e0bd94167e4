//! `polyview devices`

use std::io::{Write, stdout};

use polyview::internal::Cpu;

use crate::failure::Outcome;

/// List the processors that the kernels can run on
#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_: Arguments) -> Outcome {
    let instructions = if Cpu::detect().has_avx2() { "AVX2" } else { "portable code" };
    writeln!(stdout(), "CPU: {} threads, {instructions}", std::thread::available_parallelism()?)?;
    Ok(())
}
