//! Results that are still being computed.

use std::sync::mpsc::channel;

/// The future result of a kernel.
#[must_use]
pub struct Pending<T>(Box<dyn FnOnce() -> T + Send>);

impl<T: Send + 'static> Pending<T> {
    /// A promise, and the means to wait for it.
    pub fn new() -> (Promise<T>, Self) {
        let (sender, receiver) = channel();
        // A caller may lose interest, as an encoder does that is dropped half way.
        let promise = Promise::new(move |result| _ = sender.send(result));
        (promise, Self::deferred(move || receiver.recv().expect("a kernel panicked")))
    }

    /// The result that `get` gives when it is waited for.
    pub(crate) fn deferred(get: impl FnOnce() -> T + Send + 'static) -> Self {
        Self(Box::new(get))
    }

    /// Blocks until the result is there. A thread of the kernels' pool must not call this: it may be the only one.
    pub fn wait(self) -> T {
        self.0()
    }
}

/// Where a kernel leaves its result.
pub struct Promise<T>(Box<dyn FnOnce(T) + Send>);

impl<T> Promise<T> {
    /// Has the result handed to `take`, on whichever thread completes it. So `take` must be brief.
    pub fn new(take: impl FnOnce(T) + Send + 'static) -> Self {
        Self(Box::new(take))
    }

    /// Hands over the result.
    pub fn keep(self, result: T) {
        self.0(result);
    }
}
