//! A slab whose items never move, and which can grow without calling the allocator.
//!
//! `shortage` says which chunk the slab needs next. The caller allocates that while the executor's lock is
//! free, and hands it to `extend`.

use std::mem;
use std::ops::{Index, IndexMut};

use crate::platform::prefetch;

/// Each chunk is twice as long as the last.
const FIRST_CHUNK: usize = 16;
const MOST_CHUNKS: usize = 28;

pub(crate) struct Slab<X> {
    chunks: Vec<Chunk<X>>,
    /// The head of the list of vacant places, each of which holds the index of the next.
    vacant: Option<u32>,
    /// Places from here on have never been used.
    fresh: u32,
    len: usize,
}

pub(crate) struct Chunk<X>(Box<[Place<X>]>);

enum Place<X> {
    Taken(X),
    Vacant(Option<u32>),
}

/// Which chunk a slab needs next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChunkNumber(usize);

impl<X> Chunk<X> {
    pub fn allocate(number: ChunkNumber) -> Self {
        let places = (0..FIRST_CHUNK << number.0).map(|_| Place::Vacant(None));
        Self(places.collect())
    }
}

impl<X> Slab<X> {
    pub fn new() -> Self {
        Self {
            chunks: Vec::with_capacity(MOST_CHUNKS),
            vacant: None,
            fresh: 0,
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Every index in use is below this.
    pub fn end(&self) -> u32 {
        self.fresh
    }

    /// What to allocate, if there is no room for `more` items.
    #[inline]
    pub fn shortage(&self, more: usize) -> Option<ChunkNumber> {
        let capacity = (FIRST_CHUNK << self.chunks.len()) - FIRST_CHUNK;
        (self.len + more > capacity).then_some(ChunkNumber(self.chunks.len()))
    }

    /// Takes the chunk, unless another thread has brought the same one first.
    pub fn extend(&mut self, chunk: &mut Option<Chunk<X>>) {
        let length = FIRST_CHUNK << self.chunks.len();
        if let Some(chunk) = chunk.take_if(|chunk| chunk.0.len() == length) {
            self.chunks.push(chunk);
        }
    }

    /// Allocates only if `shortage` was ignored.
    pub fn insert(&mut self, item: X) -> u32 {
        if let Some(number) = self.shortage(1) {
            self.chunks.push(Chunk::allocate(number));
        }
        let index = self.vacant.unwrap_or(self.fresh);
        self.fresh = self.fresh.max(index + 1);
        self.len += 1;
        match mem::replace(self.place(index), Place::Taken(item)) {
            Place::Vacant(earlier) => self.vacant = earlier,
            Place::Taken(_) => unreachable!("the list of vacant places names a taken one"),
        }
        index
    }

    pub fn remove(&mut self, index: u32) -> X {
        let vacant = Place::Vacant(self.vacant.replace(index));
        self.len -= 1;
        match mem::replace(self.place(index), vacant) {
            Place::Taken(item) => item,
            Place::Vacant(_) => unreachable!("an item is removed only once"),
        }
    }

    #[inline]
    pub fn get(&self, index: u32) -> Option<&X> {
        let (chunk, offset) = locate(index);
        match &self.chunks.get(chunk)?.0[offset] {
            Place::Taken(item) => Some(item),
            Place::Vacant(_) => None,
        }
    }

    /// A hint that the item will be needed soon.
    #[inline]
    pub fn prefetch(&self, index: u32) {
        let (chunk, offset) = locate(index);
        prefetch(self.chunks[chunk].0.as_ptr().wrapping_add(offset));
    }

    #[inline]
    fn place(&mut self, index: u32) -> &mut Place<X> {
        let (chunk, offset) = locate(index);
        &mut self.chunks[chunk].0[offset]
    }
}

/// The number of the chunk that holds `index`, and the offset within that chunk.
#[inline]
fn locate(index: u32) -> (usize, usize) {
    let shifted = index as usize + FIRST_CHUNK;
    let chunk = (shifted / FIRST_CHUNK).ilog2() as usize;
    (chunk, shifted - (FIRST_CHUNK << chunk))
}

impl<X> Index<u32> for Slab<X> {
    type Output = X;

    #[inline]
    fn index(&self, index: u32) -> &X {
        self.get(index).expect("the item is there")
    }
}

impl<X> IndexMut<u32> for Slab<X> {
    #[inline]
    fn index_mut(&mut self, index: u32) -> &mut X {
        match self.place(index) {
            Place::Taken(item) => item,
            Place::Vacant(_) => unreachable!("the item is there"),
        }
    }
}
