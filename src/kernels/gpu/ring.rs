//! Two threads that keep the GPU fed while callers go on: one records and submits batches, and the other waits for them
//! in turn.

use std::io;
use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};

use super::device::Device;
use super::memory::{Staging, Workspace};

/// Batches that may be under way at once: one being recorded, one running, and those whose results are on their way.
const BATCHES: usize = 4;

/// Submits a batch, and returns what is to be done once it has run.
pub type Submission = Box<dyn FnOnce(&mut Workspace, &mut Staging) -> Collection + Send>;
pub type Collection = Box<dyn FnOnce(&Staging) + Send>;

pub struct Ring {
    /// `None` only while dropping.
    submissions: Option<Sender<Submission>>,
    threads: Vec<JoinHandle<()>>,
}

impl Ring {
    pub fn start(device: &Device) -> io::Result<Self> {
        let (submissions, to_submit) = channel::<Submission>();
        let (collections, to_collect) = channel::<(Collection, Staging)>();
        let ((spares, spare), mut workspace) = (channel(), Workspace::new(device));
        (0..BATCHES).for_each(|_| _ = spares.send(Staging::new(device)));
        let handle = device.handle.clone();
        let submitter = thread::Builder::new().name("gpu submit".into()).spawn(move || {
            for (submit, mut staging) in to_submit.iter().zip(spare) {
                _ = collections.send((submit(&mut workspace, &mut staging), staging));
            }
            // Buffers grow and are used again, so this is about the most that it ever was.
            if let Some(report) = handle.generate_allocator_report() {
                tracing::info!("the GPU held {} MB", report.total_reserved_bytes / 1_000_000);
            }
        })?;
        let collector = thread::Builder::new().name("gpu collect".into()).spawn(move || {
            for (collect, staging) in to_collect {
                collect(&staging);
                _ = spares.send(staging);
            }
        })?;
        Ok(Self { submissions: Some(submissions), threads: vec![submitter, collector] })
    }

    pub fn push(&self, submission: Submission) {
        if let Some(submissions) = &self.submissions {
            _ = submissions.send(submission);
        }
    }
}

impl Drop for Ring {
    /// Some drivers crash if the process ends while a thread is still inside them.
    fn drop(&mut self) {
        self.submissions = None;
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}
