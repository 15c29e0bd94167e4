//! Where work other than encoding runs.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind};
use crate::kernels::{self, Backend, BackendError, Kernels};
use crate::warning::Warnings;

/// More threads than any machine has cores: a slip, which would take the process's memory.
const MAX_THREADS: usize = 1024;

/// Where synthesis, depth estimation and Wyner-Ziv decoding run. Their results do not depend on it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Machine {
    /// Default: automatic.
    pub backend: Backend,
    /// 1 to 1024. Default: `None`, one for each core.
    pub threads: Option<usize>,
}

impl Machine {
    pub(super) fn kernels(self, warnings: &Warnings) -> Result<Arc<dyn Kernels>, Error> {
        Ok(kernels::open(self.backend, Arc::new(thread_pool(self.threads)?), warnings)?)
    }
}

/// A pool of `threads`, or of one for each core.
pub fn thread_pool(threads: Option<usize>) -> Result<ThreadPool, Error> {
    if let Some(threads) = threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
        return Err(Error::usage(format!("threads is {threads}, but must be 1 to {MAX_THREADS}")));
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map_err(|error| Error::new(ErrorKind::Threads, format!("cannot start threads: {error}")))
}

impl From<BackendError> for Error {
    fn from(error: BackendError) -> Self {
        Self::new(ErrorKind::Backend, error)
    }
}
