//! Results that are still being computed.

use std::sync::mpsc::{Sender, channel};

/// The future result of a kernel.
#[must_use]
pub struct Pending<T>(Box<dyn FnOnce() -> T + Send>);

impl<T: Send + 'static> Pending<T> {
    pub(super) fn new() -> (Promise<T>, Self) {
        let (sender, receiver) = channel();
        (Promise(sender), Self::deferred(move || receiver.recv().expect("a kernel panicked")))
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

/// The giving end of a [`Pending`].
pub(super) struct Promise<T>(Sender<T>);

impl<T> Promise<T> {
    pub(super) fn keep(self, result: T) {
        // A caller may lose interest, as an encoder does that is dropped half way.
        let _ = self.0.send(result);
    }
}
