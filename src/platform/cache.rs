//! Asking for memory ahead of its use.
#![allow(unsafe_code)]

use std::sync::Arc;

/// Starts fetching, for writing, an `Arc`'s counts and the start of its value. Where another core
/// wrote them last, waiting for them is a large part of a small job.
#[inline]
pub(crate) fn prefetch<T: ?Sized>(arc: &Arc<T>) {
    let counts = Arc::as_ptr(arc)
        .cast::<u8>()
        .wrapping_sub(2 * size_of::<usize>());
    // SAFETY: a prefetch is only a hint. It changes no register or memory, and never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::asm!("prefetchw [{0}]", "prefetchw [{0} + 56]", in(reg) counts, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = counts;
}
