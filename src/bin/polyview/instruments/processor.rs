//! How the processor is described to the user.

use polyview::internal::Cpu;

use crate::console::counted;

/// The threads and instructions that the `simd` backend has.
pub fn describe_cpu() -> String {
    format!(
        "{}, {}",
        counted(std::thread::available_parallelism().map_or(1, usize::from), "thread"),
        Cpu::detect().name()
    )
}
