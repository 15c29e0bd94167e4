//! A pipeline stage on a thread of its own, which runs the jobs that it is sent in order.

use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};

use tracing::dispatcher;

use super::journal::Journal;
use super::scheduler::Canceller;
use crate::encoder::config::EncodeError;
use crate::kernels::catch_panic;

type Job<S> = Box<dyn FnOnce(&mut S) + Send>;

/// A thread that owns a state of type `S`. A panic on it fails the stream.
pub struct Stage<S> {
    /// `None` once the thread has been joined.
    thread: Option<(Sender<Job<S>>, JoinHandle<()>)>,
    journal: Journal,
}

impl<S: Send + 'static> Stage<S> {
    /// Starts the thread. It runs no further job once the encode is cancelled, and cancels the encode when it ends, so
    /// that no thread waits for pictures that will never come.
    pub fn start(name: &str, mut state: S, canceller: Canceller, journal: &Journal) -> Result<Self, EncodeError> {
        let (jobs, queue) = channel::<Job<S>>();
        let own_journal = journal.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            for job in queue.iter().take_while(|_| !canceller.is_cancelled()) {
                own_journal.receive();
                if let Err(message) = catch_panic(|| job(&mut state)) {
                    return canceller.fail(message);
                }
            }
        });
        let thread = thread.map_err(|error| EncodeError::Threads(error.to_string()))?;
        Ok(Self { thread: Some((jobs, thread)), journal: journal.clone() })
    }

    /// Queues `job` and returns at once. The job logs to the current thread's `tracing` subscriber.
    pub fn post(&mut self, job: impl FnOnce(&mut S) + Send + 'static) {
        let Some((jobs, thread)) = &self.thread else { return };
        self.journal.post(thread.thread().id());
        let log = dispatcher::get_default(Clone::clone);
        if jobs.send(Box::new(move |state| dispatcher::with_default(&log, || job(state)))).is_err() {
            self.join();
        }
    }

    /// Runs `job` after all earlier ones, and waits for its result. `None` means that the encode has been cancelled, or
    /// has failed.
    pub fn call<T: Send + 'static>(&mut self, job: impl FnOnce(&mut S) -> T + Send + 'static) -> Option<T> {
        let (sender, result) = channel();
        self.post(move |state| _ = sender.send(job(state)));
        result.recv().inspect_err(|_| self.join()).ok()
    }
}

impl<S> Stage<S> {
    /// Waits for the thread to end.
    fn join(&mut self) {
        let Some((jobs, thread)) = self.thread.take() else { return };
        drop(jobs);
        // Jobs catch their panics, so the result says nothing.
        _ = thread.join();
    }
}

impl<S> Drop for Stage<S> {
    fn drop(&mut self) {
        self.join();
    }
}
