//! Ctrl-C and SIGTERM.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::thread;
use std::time::Duration;

use polyview::process;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::low_level;

use super::memory;
use crate::failure::Outcome;

/// The pause between looks for a signal. A handler can wake no thread on every system.
const PAUSE: Duration = Duration::from_millis(50);
/// The watcher only removes files.
const STACK_BYTES: usize = 256 << 10;

/// Whether the first signal only asks us to stop.
static IS_PATIENT: AtomicBool = AtomicBool::new(false);
/// The signal that ends the process, or 0.
static FATAL: AtomicI32 = AtomicI32::new(0);

/// From now on a signal removes the temporary files before it ends the process.
pub fn watch() -> Outcome {
    for signal in [SIGINT, SIGTERM] {
        let handler = move || {
            if !IS_PATIENT.load(Ordering::SeqCst) || process::interrupt() {
                FATAL.store(signal, Ordering::SeqCst);
                process::abandon_outputs();
            }
        };
        // SAFETY: the handler touches only atomics.
        unsafe { low_level::register(signal, handler) }?;
    }
    let watcher = thread::Builder::new().name("signals".into()).stack_size(STACK_BYTES).spawn(|| {
        loop {
            thread::sleep(PAUSE);
            obey();
        }
    });
    watcher.map(drop).map_err(memory::no_threads)
}

/// Ends the process as a signal would have, if one has come.
pub fn obey() {
    let signal = FATAL.load(Ordering::SeqCst);
    if signal != 0 {
        process::remove_outputs();
        _ = low_level::emulate_default_handler(signal);
    }
}

/// From now on the first signal only asks us to stop, and the second ends the process.
pub fn catch() {
    IS_PATIENT.store(true, Ordering::SeqCst);
}
