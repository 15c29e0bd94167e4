//! The `polyview` command.
//!
//! Each module imports only from those after it: `commands`, `instruments`, `report`, `encoding`, `options`,
//! `console`, `failure`.

/// Like `eprintln!`, but a reader that has left is no reason to panic.
macro_rules! tell {
    ($($message:tt)*) => {
        _ = std::io::Write::write_fmt(&mut std::io::stderr(), format_args!("{}\n", format_args!($($message)*)))
    };
}

mod commands;
mod console;
mod encoding;
mod failure;
mod instruments;
mod options;
mod report;

use std::process::ExitCode;

use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use polyview::process::{allow_leaving_compiler, choose_gpu, has_left_compiler};
use tracing_subscriber::EnvFilter;

#[cfg(feature = "gpu")]
use commands::{bench, devices, verify};
use commands::{check, compare, completions, decode, demo, depth, encode, info, lose, rig, synth, wz};
use console::{interrupt, memory};
use failure::{Failure, Outcome};

#[global_allocator]
static ALLOCATOR: memory::Allocator = memory::Allocator;

/// A fast H.264/MVC encoder and decoder for stereo and multi-camera video
#[derive(Parser)]
#[command(version)]
#[command(after_help = "Examples:
  polyview demo
  polyview encode left.mp4 right.mp4 -o stereo.mkv
  polyview decode stereo.mkv -o views")]
struct Call {
    #[command(subcommand)]
    command: Command,
    /// Log more to standard error; repeat for yet more. RUST_LOG overrides this
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
    /// The GPU to use: its number or part of its name, as `polyview devices` lists them
    #[arg(long, global = true, value_name = "NAME")]
    adapter: Option<String>,
}

#[derive(Subcommand)]
enum Command {
    Encode(encode::Arguments),
    Decode(decode::Arguments),
    Depth(depth::Arguments),
    Synth(synth::Arguments),
    Lose(lose::Arguments),
    Wz(wz::Arguments),
    Info(info::Arguments),
    Check(check::Arguments),
    Rig(rig::Arguments),
    Demo(demo::Arguments),
    Compare(compare::Arguments),
    #[cfg(feature = "gpu")]
    Bench(bench::Arguments),
    #[cfg(feature = "gpu")]
    Devices(devices::Arguments),
    #[cfg(feature = "gpu")]
    Verify(verify::Arguments),
    Completions(completions::Arguments),
}

fn main() -> ExitCode {
    let call = Call::parse();
    start_logging(call.verbose);
    memory::catch_failed_threads();
    keep_freed_memory();
    allow_leaving_compiler();
    if let Some(Err(error)) = call.adapter.as_deref().map(choose_gpu) {
        return Failure::from(error).report().into();
    }
    let outcome = interrupt::watch().and_then(|()| run(call.command));
    interrupt::obey();
    let code = outcome.map_err(memory::explain).map_or_else(Failure::report, |()| 0);
    if has_left_compiler() {
        _ = std::io::Write::flush(&mut std::io::stdout());
        signal_hook::low_level::exit(code.into());
    }
    code.into()
}

fn run(command: Command) -> Outcome {
    match command {
        Command::Encode(arguments) => encode::run(arguments),
        Command::Decode(arguments) => decode::run(arguments),
        Command::Depth(arguments) => depth::run(arguments),
        Command::Synth(arguments) => synth::run(arguments),
        Command::Lose(arguments) => lose::run(arguments),
        Command::Wz(arguments) => wz::run(arguments),
        Command::Info(arguments) => info::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Rig(arguments) => rig::run(arguments),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Compare(arguments) => compare::run(arguments),
        #[cfg(feature = "gpu")]
        Command::Bench(arguments) => bench::run(arguments),
        #[cfg(feature = "gpu")]
        Command::Devices(arguments) => devices::run(arguments),
        #[cfg(feature = "gpu")]
        Command::Verify(arguments) => verify::run(arguments),
        Command::Completions(arguments) => completions::run(arguments, Call::command()),
    }
}

/// glibc hands freed frames back to the kernel, and faulting them in again can take a quarter of the time. It stops
/// doing so once it has seen a larger block freed, of up to 32 MiB. The block is never touched, so it costs nothing.
fn keep_freed_memory() {
    std::hint::black_box(Vec::<u8>::with_capacity(31 << 20));
}

fn start_logging(verbosity: u8) {
    let level = ["warn", "info", "debug", "trace"][usize::from(verbosity.min(3))];
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(format!("polyview={level}")));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .without_time()
        .with_target(false)
        .log_internal_errors(false)
        .init();
}
