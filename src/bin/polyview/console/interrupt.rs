//! Handles Ctrl-C and SIGTERM: removes the temporary files, or lets an encode stop gracefully.
//!
//! SIGHUP is left alone, so that `nohup` works. Like SIGKILL, it leaves each video playable under its partial name.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::thread;
use std::time::Duration;

use polyview::process;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::low_level;

use super::memory;
use crate::failure::Outcome;

/// How often the watcher thread polls for a signal. Not every system lets a handler wake a thread.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// The stack size of the watcher thread, which only removes files.
const STACK_BYTES: usize = 256 << 10;

/// Whether the first signal requests a graceful stop instead of ending the process.
static STOPS_GRACEFULLY: AtomicBool = AtomicBool::new(false);
/// The signal that ends the process, or 0.
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);

/// Installs signal handlers that remove the temporary files before the process ends.
pub fn install_handlers() -> Outcome {
    for signal in [SIGINT, SIGTERM] {
        let handler = move || {
            if !STOPS_GRACEFULLY.load(Ordering::SeqCst) || process::interrupt() {
                FATAL_SIGNAL.store(signal, Ordering::SeqCst);
                process::abandon_outputs();
            }
        };
        // SAFETY: the handler touches only atomics.
        unsafe { low_level::register(signal, handler) }?;
    }
    let watcher = thread::Builder::new().name("signals".into()).stack_size(STACK_BYTES).spawn(|| {
        loop {
            thread::sleep(POLL_INTERVAL);
            exit_if_signalled();
        }
    });
    watcher.map(drop).map_err(memory::no_threads)
}

/// If a fatal signal has arrived, removes the temporary files and ends the process as that signal would.
pub fn exit_if_signalled() {
    let signal = FATAL_SIGNAL.load(Ordering::SeqCst);
    if signal != 0 {
        process::remove_outputs();
        _ = low_level::emulate_default_handler(signal);
    }
}

/// Makes the first signal request a graceful stop. A second signal still ends the process.
pub fn stop_gracefully() {
    STOPS_GRACEFULLY.store(true, Ordering::SeqCst);
}
