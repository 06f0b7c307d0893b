//! Boxes that are kept for reuse, so that code under the executor's lock need not call the allocator.

use std::ops::{Deref, DerefMut};
use std::{iter, mem};

/// A box that can join a [`FreeList`] without any more memory.
#[derive(Debug, Default)]
pub(crate) struct Reusable<X>(Box<Link<X>>);

#[derive(Debug, Default)]
struct Link<X> {
    next: Option<Reusable<X>>,
    value: X,
}

impl<X> Deref for Reusable<X> {
    type Target = X;

    fn deref(&self) -> &X {
        &self.0.value
    }
}

impl<X> DerefMut for Reusable<X> {
    fn deref_mut(&mut self) -> &mut X {
        &mut self.0.value
    }
}

/// A stack, linked through the boxes themselves.
#[derive(Debug, Default)]
pub(crate) struct FreeList<X> {
    top: Option<Reusable<X>>,
    len: usize,
}

impl<X: Default> FreeList<X> {
    pub fn allocate(count: usize) -> Self {
        let mut list = Self::default();
        for _ in 0..count {
            list.put(Reusable::default());
        }
        list
    }

    /// Allocates only if the list is empty.
    pub fn take(&mut self) -> Reusable<X> {
        self.pop().unwrap_or_default()
    }

    /// Keeps `kept` boxes and returns the rest, in O(`kept`) time.
    pub fn surplus(&mut self, kept: usize) -> Self {
        let mut rest = mem::take(self);
        for boxed in iter::from_fn(|| rest.pop()).take(kept) {
            self.put(boxed);
        }
        rest
    }
}

impl<X> FreeList<X> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn put(&mut self, mut boxed: Reusable<X>) {
        boxed.0.next = self.top.take();
        self.top = Some(boxed);
        self.len += 1;
    }

    pub fn absorb(&mut self, other: &mut Self) {
        while let Some(boxed) = other.pop() {
            self.put(boxed);
        }
    }

    fn pop(&mut self) -> Option<Reusable<X>> {
        let mut boxed = self.top.take()?;
        self.top = boxed.0.next.take();
        self.len -= 1;
        Some(boxed)
    }
}

impl<X> Drop for FreeList<X> {
    /// Drops the boxes one by one. The default drop would recurse once for each, and could overflow the stack.
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}
