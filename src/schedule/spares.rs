//! Boxes that are kept for reuse, so that those who must not call the allocator need not.

use std::ops::{Deref, DerefMut};
use std::{iter, mem};

/// A box that can join [`Spares`] without any more memory.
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
pub(crate) struct Spares<X> {
    top: Option<Reusable<X>>,
    len: usize,
}

impl<X: Default> Spares<X> {
    pub fn allocate(count: usize) -> Self {
        let mut spares = Self::default();
        for _ in 0..count {
            spares.put(Reusable::default());
        }
        spares
    }

    /// Allocates only if there is no spare.
    pub fn take(&mut self) -> Reusable<X> {
        self.pop().unwrap_or_default()
    }

    /// Keeps `kept` and returns the rest, in time that depends on `kept` alone.
    pub fn surplus(&mut self, kept: usize) -> Self {
        let mut rest = mem::take(self);
        for spare in iter::from_fn(|| rest.pop()).take(kept) {
            self.put(spare);
        }
        rest
    }
}

impl<X> Spares<X> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn put(&mut self, mut spare: Reusable<X>) {
        spare.0.next = self.top.take();
        self.top = Some(spare);
        self.len += 1;
    }

    pub fn absorb(&mut self, other: &mut Self) {
        while let Some(spare) = other.pop() {
            self.put(spare);
        }
    }

    fn pop(&mut self) -> Option<Reusable<X>> {
        let mut spare = self.top.take()?;
        self.top = spare.0.next.take();
        self.len -= 1;
        Some(spare)
    }
}

impl<X> Drop for Spares<X> {
    /// One by one: the derived drop would recurse as deep as the stack is high.
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}
