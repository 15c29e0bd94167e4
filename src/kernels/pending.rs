//! Results that are still being computed.

use std::sync::mpsc::{Receiver, Sender, channel};

/// The future result of a kernel.
#[must_use]
pub struct Pending<T>(Receiver<T>);

impl<T> Pending<T> {
    pub(super) fn new() -> (Promise<T>, Self) {
        let (sender, receiver) = channel();
        (Promise(sender), Self(receiver))
    }

    /// Blocks until the result is there. A thread of the kernels' pool must not call this: it may be the only one.
    pub fn wait(self) -> T {
        self.0.recv().expect("a kernel panicked")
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
