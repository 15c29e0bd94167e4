//! Input that needs no download: a rendered scene, and the kernels' benchmarks on it.

mod scene;
mod workload;

pub use scene::{Scene, Shot};
pub use workload::{Answer, Workload};
