//! Where work other than encoding runs.

use std::sync::Arc;

use crate::error::Error;
use crate::kernels::{self, Backend, Kernels, thread_pool};
use crate::warning::Warnings;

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
