//! How the processor is described to the user.

use polyview::internal::Cpu;

/// The threads and instructions that the `simd` backend has.
pub fn describe_cpu() -> String {
    let instructions = if Cpu::detect().has_avx2() { "AVX2" } else { "portable code" };
    format!("{} threads, {instructions}", std::thread::available_parallelism().map_or(1, usize::from))
}
