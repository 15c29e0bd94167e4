//! Prefetching for code that walks along a row of blocks.
//!
//! Such a walk reads many rows a little at a time, which are too many short runs for the processor to foresee. A cache
//! line spans several blocks, so each block asks for a share of the rows in a line further on. By the time that the
//! walk gets there all of them have been fetched, as long as the blocks move alike.

/// In bytes.
const CACHE_LINE: usize = 64;

/// What a walk reads, and how early it asks for it.
#[derive(Clone, Copy)]
pub struct Walk {
    /// The width of a block, which divides a cache line.
    pub side: usize,
    /// The rows read for each block; a multiple of the blocks in a cache line.
    pub rows: usize,
    /// How far to the right of the current block to fetch, in samples.
    pub lead: usize,
}

impl Walk {
    /// Fetches the share of block `step`, whose first row starts at `samples[corner]`. What lies outside `samples`
    /// does no harm.
    #[inline(always)]
    pub fn prefetch(self, samples: &[u8], corner: usize, stride: usize, step: usize) {
        let sharers = CACHE_LINE / self.side;
        let share = self.rows / sharers;
        let first = corner.wrapping_add(step % sharers * share * stride + self.lead);
        for row in 0..share {
            prefetch(samples.as_ptr().wrapping_add(first).wrapping_add(row * stride));
        }
    }
}

#[inline(always)]
fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes no state.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
