//! Accounts of what the kernels cost.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use cpu_time::ThreadTime;

/// What a backend's work has cost. All but the first figure are zero without a GPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Time that the CPU spent computing kernels, summed over threads.
    pub cpu_time: Duration,
    /// Time that the host spent staging data and recording commands for the GPU.
    pub upload_time: Duration,
    /// Time that the GPU spent computing, by its own clock; zero if it has no timestamp queries.
    pub gpu_time: Duration,
    /// Time that the host spent copying results out of the GPU's buffers.
    pub readback_time: Duration,
    /// Bytes sent to the GPU.
    pub bytes_up: u64,
    /// Bytes read back from it.
    pub bytes_down: u64,
    /// Compute dispatches.
    pub dispatches: u64,
    /// Times that the host waited for the GPU.
    pub waits: u64,
}

impl Usage {
    /// What has been added since the reading `earlier`.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            cpu_time: self.cpu_time - earlier.cpu_time,
            upload_time: self.upload_time - earlier.upload_time,
            gpu_time: self.gpu_time - earlier.gpu_time,
            readback_time: self.readback_time - earlier.readback_time,
            bytes_up: self.bytes_up - earlier.bytes_up,
            bytes_down: self.bytes_down - earlier.bytes_down,
            dispatches: self.dispatches - earlier.dispatches,
            waits: self.waits - earlier.waits,
        }
    }
}

/// A [`Usage`] that many threads add to.
#[derive(Default)]
pub(super) struct Meter(Mutex<Usage>);

impl Meter {
    pub fn read(&self) -> Usage {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, change: impl FnOnce(&mut Usage)) {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner));
    }

    /// Runs `work` and charges its CPU time to the `account` chosen.
    pub fn time<T>(&self, account: fn(&mut Usage) -> &mut Duration, work: impl FnOnce() -> T) -> T {
        let start = ThreadTime::now();
        let result = work();
        let elapsed = start.elapsed();
        self.add(|usage| *account(usage) += elapsed);
        result
    }
}
