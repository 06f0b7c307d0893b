//! Asking for memory ahead of its use.
#![allow(unsafe_code)]

use std::sync::Arc;

/// Starts fetching, for writing, an `Arc`'s counts and the start of its value. Where another core
/// wrote them last, waiting for them is a large part of a small job.
#[inline]
pub(crate) fn prefetch_arc<T: ?Sized>(arc: &Arc<T>) {
    let counts = Arc::as_ptr(arc).cast::<u8>();
    let counts = counts.wrapping_sub(2 * size_of::<usize>());
    prefetch(counts.cast::<[u8; 80]>());
}

/// Starts fetching all of a value, so that its cache lines come together and not one by one.
#[inline]
pub(crate) fn prefetch<T>(value: *const T) {
    let lines = (0..size_of::<T>()).step_by(64).chain([size_of::<T>() - 1]);
    lines.for_each(|offset| prefetch_line(value.cast::<u8>().wrapping_add(offset)));
}

#[inline]
fn prefetch_line(address: *const u8) {
    // SAFETY: a prefetch is only a hint. It changes no register or memory, and never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::asm!("prefetchw [{0}]", in(reg) address.addr(), options(nostack, nomem, preserves_flags));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
