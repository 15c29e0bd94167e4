//! The command's dealings with its terminal and process: signals, out-of-memory errors, progress and `--quiet`.

pub mod interrupt;
pub mod memory;
pub mod progress;
pub mod trace;

use std::sync::atomic::{AtomicBool, Ordering};

static IS_QUIET: AtomicBool = AtomicBool::new(false);

/// Turns off progress, notes and summaries, for `--quiet`.
pub fn silence() {
    IS_QUIET.store(true, Ordering::Relaxed);
}

/// Whether `--quiet` was given.
pub fn is_quiet() -> bool {
    IS_QUIET.load(Ordering::Relaxed)
}

/// Formats `count` and `noun`, which is made plural unless the count is 1.
pub fn counted(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// Prints the `warnings` that have arisen since they were last printed.
pub fn print_warnings(warnings: &polyview::Warnings) {
    warnings.take().iter().for_each(|warning| tracing::warn!("{warning}"));
}
