//! An allocator that lets a program end in its own way when memory runs out.

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, but where that fails, `give_up` is called in place of Rust's abort.
pub struct Allocator {
    give_up: extern "C" fn() -> !,
}

impl Allocator {
    /// `give_up` should not allocate. Being `extern "C"`, it cannot unwind.
    pub const fn new(give_up: extern "C" fn() -> !) -> Self {
        Self { give_up }
    }

    fn checked(&self, block: *mut u8) -> *mut u8 {
        if block.is_null() {
            (self.give_up)();
        }
        block
    }
}

// SAFETY: every block comes from `System` and goes back to it unchanged, and nothing here unwinds.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: `System` asks just what our caller has promised.
        self.checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as for `alloc`.
        self.checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: as for `alloc`, and the block is one of `System`'s.
        self.checked(unsafe { System.realloc(block, layout, new_size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as for `realloc`.
        unsafe { System.dealloc(block, layout) }
    }
}
