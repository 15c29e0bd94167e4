//! The thread pool on which a backend does its work on the CPU.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind};

/// More threads than any machine has cores: a slip, which would take the process's memory.
const MAX_THREADS: usize = 1024;

/// A pool of `threads`, or of one for each core.
pub fn thread_pool(threads: Option<usize>) -> Result<ThreadPool, Error> {
    if let Some(threads) = threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
        return Err(Error::usage(format!("threads is {threads}, but must be 1 to {MAX_THREADS}")));
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map_err(|error| Error::new(ErrorKind::Threads, format!("cannot start threads: {error}")))
}
