//! Prepares input pictures on the thread pool, so that the caller's thread need not copy them.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, PoisonError, RwLock};

use rayon::ThreadPool;

use super::journal::Journal;
use super::resources::Resources;
use crate::encoder::frame::{AqTables, Source};
use crate::kernels::{Kernels, Pending};
use crate::picture::{Picture, Plane};

/// The most jobs that may be unfinished at once. Each holds two copies of its picture, so a long queue would cost
/// memory.
const MAX_JOBS: usize = 4;

/// Starts one job for each input picture.
pub struct InputJobs {
    /// The kernels, which jobs only borrow: a GPU must be closed by the encoder's owner, and not by a job that outlives
    /// it.
    kernels: Arc<RwLock<Option<Arc<dyn Kernels>>>>,
    pool: Arc<ThreadPool>,
    journal: Journal,
    /// A channel for each of the latest jobs, which is closed when that job has ended.
    latest: VecDeque<Receiver<()>>,
}

impl InputJobs {
    /// Creates an empty queue whose jobs will run on the pool of `resources`.
    pub fn new(resources: &Resources) -> Self {
        let Resources { pool, kernels, journal, .. } = resources.clone();
        Self { kernels: Arc::new(RwLock::new(Some(kernels))), pool, journal, latest: VecDeque::new() }
    }

    /// Pads `picture`, measures it for adaptive quantisation, and uploads it if there is a GPU. The result must be
    /// awaited before `self` is dropped, or not at all.
    pub fn start(
        &mut self,
        picture: Picture,
        depth: Option<Arc<Plane>>,
        aq_tables: Option<Arc<AqTables>>,
    ) -> Pending<Source> {
        if self.latest.len() == MAX_JOBS {
            self.latest.pop_front().into_iter().for_each(|oldest| _ = oldest.recv());
        }
        let (running, ended) = channel();
        self.latest.push_back(ended);
        let (storage, kernels) = (Source::storage(picture.size()), Arc::clone(&self.kernels));
        let source = self.journal.spawn(&self.pool, move || {
            let _running = running;
            let _span = tracing::trace_span!("prepare input").entered();
            let kernels = kernels.read().unwrap_or_else(PoisonError::into_inner);
            let kernels = kernels.as_deref()?;
            let mut source = Source::new_in(storage, &picture, kernels);
            source.aq_weights = aq_tables.map_or(Vec::new(), |aq_tables| aq_tables.of(kernels.cpu(), &source));
            source.depth = depth;
            Some(source)
        });
        Pending::deferred(|| source.wait().expect("the pipeline is dropped before the input jobs"))
    }
}

impl Drop for InputJobs {
    fn drop(&mut self) {
        self.kernels.write().unwrap_or_else(PoisonError::into_inner).take();
    }
}
