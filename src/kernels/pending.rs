//! Futures and promises for the results of asynchronous kernel calls.

use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, PoisonError};

/// The future result of a kernel.
#[must_use]
pub struct Pending<T>(Box<dyn FnOnce() -> T + Send>);

impl<T: Send + 'static> Pending<T> {
    /// Creates a promise and the future that receives its value.
    pub fn new() -> (Promise<T>, Self) {
        let (sender, receiver) = channel();
        // The receiver may be gone, as when an encoder is dropped half way.
        let promise = Promise::new(move |result| _ = sender.send(result));
        let wait =
            move || tracing::trace_span!("wait for a job").in_scope(|| receiver.recv().expect("a kernel panicked"));
        (promise, Self::deferred(wait))
    }

    /// A future whose value is computed by `get` when it is waited for.
    pub(crate) fn deferred(get: impl FnOnce() -> T + Send + 'static) -> Self {
        Self(Box::new(get))
    }

    /// Blocks until the result is ready. A thread of the kernels' pool must not call this, because it may be the pool's
    /// only thread.
    ///
    /// # Panics
    ///
    /// Panics if the promise has been dropped, as it is when its kernel panics.
    pub fn wait(self) -> T {
        self.0()
    }
}

/// The sending side of a future, through which a kernel delivers its result.
pub struct Promise<T>(Box<dyn FnOnce(T) + Send>);

impl<T> Promise<T> {
    /// A promise that passes its value to the callback `take`. The callback runs on whichever thread completes the
    /// work, so it must be brief.
    pub fn new(take: impl FnOnce(T) + Send + 'static) -> Self {
        Self(Box::new(take))
    }

    /// Fulfils the promise with `result`.
    pub fn fulfil(self, result: T) {
        self.0(result);
    }
}

impl<T: Send + 'static> Promise<Vec<T>> {
    /// Splits the promise into `count` parts, which may be fulfilled in any order. The last one fulfils this promise
    /// with the concatenation of all parts.
    pub fn in_parts(self, count: usize) -> Vec<Self> {
        if count == 0 {
            self.fulfil(Vec::new());
            return Vec::new();
        }
        let combined = Arc::new(Mutex::new((self, Vec::from_iter((0..count).map(|_| Vec::new())))));
        let parts = std::iter::repeat_n(combined, count).enumerate().map(|(index, combined)| {
            Self::new(move |results| {
                combined.lock().unwrap_or_else(PoisonError::into_inner).1[index] = results;
                if let Some(combined) = Arc::into_inner(combined) {
                    let (promise, parts) = combined.into_inner().unwrap_or_else(PoisonError::into_inner);
                    promise.fulfil(parts.into_iter().flatten().collect());
                }
            })
        });
        parts.collect()
    }
}
