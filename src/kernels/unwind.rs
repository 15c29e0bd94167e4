//! Turns panics in jobs into error messages.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Runs `job`, and returns the message of its panic if it has one. The caller must not rely on any state that a failed
/// job has left half changed.
pub(crate) fn catch_panic<T>(job: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(job)).map_err(|payload| match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => payload.downcast_ref::<&str>().copied().unwrap_or("a thread panicked").into(),
    })
}

/// Unwinds a thread that waits for a job which has panicked. The panic hook, which has already reported that job's
/// panic, does not run again.
pub(crate) fn propagate_panic(message: impl Into<String>) -> ! {
    resume_unwind(Box::new(message.into()))
}
