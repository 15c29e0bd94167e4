//! Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use polyview::internal::io::interruption;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::failure::Outcome;

/// From now on the first signal only asks us to stop, and the second ends the process.
pub fn catch() -> Outcome {
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, Arc::clone(interruption()))?;
        flag::register(signal, Arc::clone(interruption()))?;
    }
    Ok(())
}

/// Whether we have been asked to stop.
pub fn is_asked() -> bool {
    interruption().load(Ordering::Relaxed)
}
