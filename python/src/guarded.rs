//! Makes the library's objects safe to use from Python: without the GIL, from any thread, and across a fork.

use std::process;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, ThreadId};

use pyo3::prelude::*;

use crate::errors::{Error, value_error};

/// An object that one thread at a time may use, and only in the process that created it.
pub struct Guarded<T> {
    /// The object, or `None` once it is closed.
    object: Mutex<Option<T>>,
    /// The thread that is using the object.
    user: Mutex<Option<ThreadId>>,
    process: u32,
    /// The warnings of the object, once it has any.
    warnings: OnceLock<polyview::Warnings>,
}

impl<T: Send> Guarded<T> {
    pub fn new(py: Python<'_>, make: impl FnOnce() -> PyResult<T> + Send) -> PyResult<Self> {
        let object = py.detach(make)?;
        Ok(Self {
            object: Mutex::new(Some(object)),
            user: Mutex::new(None),
            process: process::id(),
            warnings: OnceLock::new(),
        })
    }

    /// Runs `work` on the object, with the GIL released.
    pub fn with<R: Send>(&self, py: Python<'_>, work: impl FnOnce(&mut T) -> PyResult<R> + Send) -> PyResult<R> {
        self.with_slot(py, |slot| work(slot.as_mut().ok_or_else(|| value_error("the file is closed"))?))
    }

    /// Passes ownership of the object to `work`, with the GIL released. `work` gets `None` if it is closed already.
    pub fn close<R: Send>(&self, py: Python<'_>, work: impl FnOnce(Option<T>) -> PyResult<R> + Send) -> PyResult<R> {
        self.with_slot(py, |slot| work(slot.take()))
    }

    fn with_slot<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Option<T>) -> PyResult<R> + Send,
    ) -> PyResult<R> {
        if self.process != process::id() {
            return Err(Error::new_err("the file belongs to the process that opened it"));
        }
        if self.is_interrupted() {
            return Err(Error::new_err("the file is in use by the call that this signal handler has interrupted"));
        }
        py.detach(|| {
            let mut slot =
                self.object.lock().map_err(|_| Error::new_err("an earlier call on this file has panicked"))?;
            *self.user() = Some(thread::current().id());
            let outcome = work(&mut slot);
            *self.user() = None;
            outcome
        })
    }

    /// Whether this thread is using the object further up its stack, as is the case inside a signal handler.
    pub fn is_interrupted(&self) -> bool {
        self.process == process::id() && *self.user() == Some(thread::current().id())
    }

    fn user(&self) -> MutexGuard<'_, Option<ThreadId>> {
        self.user.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes [`take_warnings`](Self::take_warnings) give these `warnings`.
    pub fn watch(&self, warnings: polyview::Warnings) {
        self.warnings.get_or_init(|| warnings);
    }

    pub fn take_warnings(&self) -> Vec<String> {
        if self.process != process::id() {
            return Vec::new();
        }
        let own = self.warnings.get().map(polyview::Warnings::take).unwrap_or_default();
        own.iter().map(ToString::to_string).collect()
    }
}

impl<T> Drop for Guarded<T> {
    /// Leaks the object in a forked child. Its threads do not exist there, so dropping it would wait for ever, and
    /// would remove the parent's files and end the parent's child processes.
    fn drop(&mut self) {
        if self.process != process::id() {
            std::mem::forget(self.object.get_mut().unwrap_or_else(PoisonError::into_inner).take());
        }
    }
}
