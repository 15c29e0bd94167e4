//! The threads, kernels and logs that an encoder's streams share.

use std::sync::Arc;

use rayon::ThreadPool;

use super::journal::Journal;
use crate::encoder::config::WarningSink;
use crate::kernels::Kernels;

/// Everything that a pipeline needs besides its settings.
#[derive(Clone)]
pub struct Resources {
    /// The pool that runs kernels, short jobs and macroblock rows.
    pub pool: Arc<ThreadPool>,
    /// The backend's kernels.
    pub kernels: Arc<dyn Kernels>,
    /// The record of the work, for profiling.
    pub journal: Journal,
    /// The destination of warnings.
    pub warnings: WarningSink,
}
