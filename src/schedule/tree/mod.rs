//! A B+ tree in EDF order, whose nodes carry a summary of all below them.
//!
//! Nodes split when full and go when empty, but never merge: these trees drain from the front, so a
//! thin node does not stay for long, and the height stays logarithmic in the items ever inserted.
//! Nodes come from a [`Stock`] and return to it.

mod node;
mod summary;

use std::iter;

use arrayvec::ArrayVec;

use super::job::JobKey;
pub(super) use node::End;
use node::{Body, Node};
pub(crate) use node::{NodeCounts, Stock};
pub(super) use summary::summarize;
use summary::summarize_before;
pub(crate) use summary::{Item, Summary};

/// A leaf holds fewer than `LEAF` items.
pub(crate) struct Tree<I: Item, const LEAF: usize> {
    root: Option<Node<I, LEAF>>,
}

impl<I: Item, const LEAF: usize> Tree<I, LEAF> {
    pub fn new() -> Self {
        Self { root: None }
    }

    #[inline]
    pub fn summary(&self) -> I::Summary {
        debug_assert!(self.root.as_ref().is_none_or(|root| !root.is_stale));
        self.root
            .as_ref()
            .map_or(Summary::EMPTY, |root| root.summary)
    }

    pub fn last_key(&self) -> Option<JobKey> {
        self.root.as_ref().map(|root| root.last)
    }

    /// Whether some item here has `key` or a later one.
    pub fn reaches(&self, key: JobKey) -> bool {
        self.root.as_ref().is_some_and(|root| key <= root.last)
    }

    /// The summaries of the items before `key`, and of the rest.
    #[inline(always)]
    pub fn cut(&self, key: JobKey) -> (I::Summary, I::Summary) {
        let mut before = I::Summary::EMPTY;
        let mut after = I::Summary::EMPTY;
        let mut next = self.root.as_ref();
        let mut is_root = true;
        while let Some(node) = next.take() {
            let (earlier, later) = match &node.body {
                Body::Leaf(items) => {
                    let (earlier, rest) = summarize_before(items, key);
                    (earlier, summarize(rest))
                }
                Body::Branch(children) => {
                    let (earlier, rest) = summarize_before(children, key);
                    let Some((child, later)) = rest.split_first() else {
                        return (before.then(earlier), after);
                    };
                    next = Some(child);
                    // The root's children are used so often that they are in the cache already.
                    if !is_root {
                        child.body.prefetch();
                    }
                    is_root = false;
                    (earlier, summarize(later))
                }
            };
            before = before.then(earlier);
            after = later.then(after);
        }
        (before, after)
    }

    /// The first item whose summary is `wanted`. That test must be true of a sequence's summary exactly when it
    /// is true of some item in the sequence.
    pub fn first_where(&self, wanted: impl Fn(I::Summary) -> bool) -> Option<&I> {
        let mut node = self.root.as_ref().filter(|root| wanted(root.summary))?;
        loop {
            match &node.body {
                Body::Leaf(items) => return items.iter().find(|item| wanted(item.summary())),
                Body::Branch(children) => {
                    node = children.iter().find(|child| wanted(child.summary))?;
                }
            }
        }
    }

    /// Whether `visit` returns true for all the items whose summaries are `wanted`. It visits them in order, and
    /// stops at the first false.
    pub fn all_where(
        &self,
        wanted: impl Fn(I::Summary) -> bool,
        mut visit: impl FnMut(&I) -> bool,
    ) -> bool {
        self.root
            .iter()
            .all(|root| root.all_where(&wanted, &mut visit))
    }

    /// The first item whose key `reaches`. That test must be false up to some key, and true from there on.
    pub fn first_reaching(&self, reaches: impl Fn(JobKey) -> bool) -> Option<&I> {
        let mut node = self.root.as_ref()?;
        loop {
            match &node.body {
                Body::Leaf(items) => return items.iter().find(|item| reaches(item.key())),
                Body::Branch(children) => {
                    node = children.iter().find(|child| reaches(child.last))?;
                }
            }
        }
    }

    pub fn insert(&mut self, item: I, stock: &mut Stock<I, LEAF>) {
        match &mut self.root {
            Some(root) => {
                let sibling = root.insert(item, stock);
                self.grow(sibling, stock);
            }
            None => self.add_leaf(End::Back, iter::once(item), stock),
        }
    }

    /// Like `insert`, but leaves the summaries out of date until `refresh`. Many insertions then
    /// share the cost of working them out.
    pub fn insert_lazily(&mut self, item: I, stock: &mut Stock<I, LEAF>) {
        let Some(root) = &mut self.root else {
            return self.insert(item, stock);
        };
        if let Err(item) = root.insert_if_room(item) {
            self.refresh();
            self.insert(item, stock);
        }
    }

    /// Brings the summaries up to date. After `insert_lazily`, this must come before any other method.
    #[inline]
    pub fn refresh(&mut self) {
        if let Some(root) = self.root.as_mut().filter(|root| root.is_stale) {
            root.refresh_stale();
        }
    }

    /// Moves the first items whose summaries are `wanted` to `taken`, until that holds `most`.
    /// `wanted` must be a test as for `first_where`.
    pub fn take_where(
        &mut self,
        wanted: impl Fn(I::Summary) -> bool,
        most: usize,
        taken: &mut Vec<I>,
        stock: &mut Stock<I, LEAF>,
    ) {
        if let Some(root) = &mut self.root {
            root.take_where(&wanted, most, taken, stock);
            self.shrink(stock);
        }
    }

    pub fn remove(&mut self, key: JobKey, stock: &mut Stock<I, LEAF>) -> Option<I> {
        self.edit_leaf(Some(key), stock, |items| {
            let at = items.binary_search_by_key(&key, Item::key).ok()?;
            Some(items.remove(at))
        })?
    }

    /// Adds sorted items, fewer than `LEAF`, that all lie beyond one end of those already here.
    pub(super) fn add_leaf(
        &mut self,
        end: End,
        items: impl Iterator<Item = I>,
        stock: &mut Stock<I, LEAF>,
    ) {
        let mut leaf = stock.leaves.take();
        leaf.extend(items);
        let leaf = Node::new(Body::Leaf(leaf));
        match &mut self.root {
            Some(root) => {
                let sibling = root.add_leaf(end, leaf, stock);
                self.grow(sibling, stock);
            }
            None => self.root = Some(leaf),
        }
    }

    /// Lets `edit` change or remove items in the leaf where `key` belongs (the first for `None`).
    pub(super) fn edit_leaf<R>(
        &mut self,
        key: Option<JobKey>,
        stock: &mut Stock<I, LEAF>,
        edit: impl FnOnce(&mut ArrayVec<I, LEAF>) -> R,
    ) -> Option<R> {
        let root = self.root.as_mut()?;
        let result = root.edit_leaf(key, stock, edit);
        self.shrink(stock);
        Some(result)
    }

    /// Replaces a root that has only one child by that child, and drops one that is empty.
    fn shrink(&mut self, stock: &mut Stock<I, LEAF>) {
        let new_root = match self.root.as_mut().map(|root| &mut root.body) {
            Some(Body::Branch(children)) if children.len() <= 1 => children.pop(),
            Some(Body::Leaf(items)) if items.is_empty() => None,
            _ => return,
        };
        if let Some(old) = std::mem::replace(&mut self.root, new_root) {
            stock.put(old);
        }
    }

    /// If the root has split off a `sibling`, puts a new root above the two.
    fn grow(&mut self, sibling: Option<Node<I, LEAF>>, stock: &mut Stock<I, LEAF>) {
        if let Some(sibling) = sibling {
            let mut children = stock.branches.take();
            children.extend(self.root.take().into_iter().chain([sibling]));
            self.root = Some(Node::new(Body::Branch(children)));
        }
    }
}
