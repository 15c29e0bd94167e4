//! The `polyview` command: parses the command line, sets up logging and runs a subcommand.
//!
//! Each module imports only from those after it: `commands`, `instruments`, `report`, `encoding`, `options`,
//! `console`, `failure`, `spelling`.

/// Prints a line on standard error. Unlike `eprintln!`, it does not panic if the pipe has been closed.
macro_rules! tell {
    ($($message:tt)*) => {
        _ = std::io::Write::write_fmt(&mut std::io::stderr(), format_args!("{}\n", format_args!($($message)*)))
    };
}

/// Prints a line that is not an error on standard error, unless `--quiet` was given.
macro_rules! inform {
    ($($message:tt)*) => {
        if !$crate::console::is_quiet() {
            tell!($($message)*);
        }
    };
}

mod commands;
mod console;
mod encoding;
mod failure;
mod instruments;
mod options;
mod report;
mod spelling;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use polyview::internal::command::{allow_leaving_compiler, has_left_compiler};
use polyview::process::{choose_ffmpeg, choose_gpu};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{EnvFilter, Layer};

#[cfg(feature = "gpu")]
use commands::{bench, devices, verify};
use commands::{check, compare, completions, decode, demo, depth, encode, info, lose, rectify, rig, synth, wz};
use console::trace::Trace;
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
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more detail to standard error; repeat for still more. RUST_LOG overrides this
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
    /// Print errors only: no progress, warnings or summary. Requested results, such as those of info, are still printed
    #[arg(long, global = true, conflicts_with = "verbose")]
    quiet: bool,
    /// The ffmpeg to run for other codecs, audio, VMAF and XPSNR. An ffprobe beside it is used too [default: ffmpeg]
    #[arg(long, global = true, value_name = "PROGRAM")]
    ffmpeg: Option<PathBuf>,
    /// The GPU to use: its number or part of its name, as `polyview devices` lists them
    #[arg(long, global = true, value_name = "NAME")]
    adapter: Option<String>,
}

#[derive(Subcommand)]
#[expect(clippy::large_enum_variant, reason = "a process has only one")]
enum Command {
    Encode(encode::Arguments),
    Decode(decode::Arguments),
    Rectify(rectify::Arguments),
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
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        let arguments = Vec::from_iter(std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()));
        options::add_hints(error, Cli::command(), &arguments).exit()
    });
    spelling::learn_options(&Cli::command());
    if cli.quiet {
        console::silence();
    }
    let trace = match start_logging(&cli) {
        Ok(trace) => trace,
        Err(failure) => return failure.report().into(),
    };
    memory::catch_failed_threads();
    keep_freed_memory();
    allow_leaving_compiler();
    if let Some(Err(error)) = cli.adapter.as_deref().map(choose_gpu) {
        return Failure::from(error).report().into();
    }
    if let Some(Err(error)) = cli.ffmpeg.as_deref().map(choose_ffmpeg) {
        return Failure::from(error).report().into();
    }
    let outcome = interrupt::install_handlers().and_then(|()| run(cli.command, trace));
    interrupt::exit_if_signalled();
    let code = outcome.map_err(memory::explain).map_or_else(Failure::report, |()| 0);
    if has_left_compiler() {
        _ = std::io::Write::flush(&mut std::io::stdout());
        signal_hook::low_level::exit(code.into());
    }
    code.into()
}

fn run(command: Command, trace: Option<Trace>) -> Outcome {
    match command {
        Command::Encode(arguments) => encode::run(arguments, trace),
        Command::Decode(arguments) => decode::run(arguments),
        Command::Rectify(arguments) => rectify::run(arguments),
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
        Command::Completions(arguments) => completions::run(arguments, Cli::command()),
    }
}

/// Raises glibc's trim threshold. By default glibc returns freed frames to the kernel, and faulting them in again can
/// take a quarter of the run time. It stops once it has seen a larger block freed, of up to 32 MiB. The block is never
/// touched, so it costs nothing.
fn keep_freed_memory() {
    std::hint::black_box(Vec::<u8>::with_capacity(31 << 20));
}

/// Sends the log to standard error. For `encode --trace`, it also starts recording spans.
fn start_logging(cli: &Cli) -> Outcome<Option<Trace>> {
    let is_traced = matches!(&cli.command, Command::Encode(arguments) if arguments.trace.is_some());
    let level = ["warn", "info", "debug", "trace"][usize::from(cli.verbose.min(3))];
    let filter = match cli.quiet {
        true => EnvFilter::new("polyview=error"),
        false => EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(format!("polyview={level}"))),
    };
    let log = tracing_subscriber::fmt::layer()
        .with_writer(|| spelling::RespelledLog)
        .with_ansi(false)
        .without_time()
        .with_target(false)
        .log_internal_errors(false);
    let (trace, recorder) = is_traced.then(Trace::start).transpose()?.unzip();
    tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(recorder).with(log.with_filter(filter)),
    )?;
    Ok(trace)
}
