//! A thread on which each kernel is compiled and tested before its first use.

use std::io;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use crate::kernels::verify::Kernel;

/// What waits for kernels to be tried.
type Sequel = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct State {
    tried: Vec<Kernel>,
    /// Whether trials that nothing waits for are no longer wanted.
    is_closing: bool,
}

pub struct Trials {
    state: Arc<Mutex<State>>,
    /// `None` only while dropping.
    thread: Option<(Sender<Request>, JoinHandle<()>)>,
}

struct Request {
    kernels: Vec<Kernel>,
    sequel: Option<Sequel>,
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Trials {
    /// `test` is run at most once for each kernel.
    pub fn start(test: impl Fn(Kernel) + Send + 'static) -> io::Result<Self> {
        let (state, (sender, requests)) = (Arc::<Mutex<State>>::default(), channel());
        let shared = Arc::clone(&state);
        let thread = thread::Builder::new().name("gpu trials".into()).spawn(move || {
            for Request { kernels, sequel } in requests {
                for kernel in kernels {
                    let state = lock(&shared);
                    if !state.tried.contains(&kernel) && (sequel.is_some() || !state.is_closing) {
                        drop(state);
                        test(kernel);
                        lock(&shared).tried.push(kernel);
                    }
                }
                sequel.into_iter().for_each(|sequel| sequel());
            }
        })?;
        Ok(Self { state, thread: Some((sender, thread)) })
    }

    /// Whether all of `kernels` have been tried.
    pub fn cover(&self, kernels: &[Kernel]) -> bool {
        let state = lock(&self.state);
        kernels.iter().all(|kernel| state.tried.contains(kernel))
    }

    /// Has `kernels` tried, and then the `sequel` run.
    pub fn request(&self, kernels: Vec<Kernel>, sequel: Option<Sequel>) {
        if let Some((sender, _)) = &self.thread {
            _ = sender.send(Request { kernels, sequel });
        }
    }
}

impl Drop for Trials {
    fn drop(&mut self) {
        lock(&self.state).is_closing = true;
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            _ = thread.join();
        }
    }
}
