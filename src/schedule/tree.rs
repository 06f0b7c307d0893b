//! A B+ tree in EDF order, whose nodes carry a summary of all below them.
//!
//! Nodes split when full and go when empty, but never merge: these trees drain from the front, so a
//! thin node does not stay for long, and the height stays logarithmic in the items ever inserted.
//! Nodes come from a [`Stock`] and return to it.

use std::iter;

use arrayvec::ArrayVec;

use super::job::JobKey;
use super::spares::{Reusable, Spares};
use crate::platform::prefetch;

/// Small under test, so that short inputs build tall trees.
const FANOUT: usize = if cfg!(test) { 5 } else { 16 };

pub(crate) trait Item {
    type Summary: Summary;
    /// Whether there can be so many that fuller leaves are worth a slower insertion.
    const IS_NUMEROUS: bool = false;

    fn key(&self) -> JobKey;
    fn summary(&self) -> Self::Summary;
}

/// Summaries of neighbouring runs combine in O(1), which is what makes queries O(log n).
pub(crate) trait Summary: Copy {
    const EMPTY: Self;

    /// This run followed by `later`.
    fn then(self, later: Self) -> Self;
}

#[inline]
pub(super) fn summarize<I: Item>(items: &[I]) -> I::Summary {
    let each = items.iter().map(Item::summary);
    each.fold(Summary::EMPTY, Summary::then)
}

/// The summary of the items before `key`, and the other items. It reads those anyway, so a binary
/// search would only add to the time.
#[inline]
fn summarize_before<I: Item>(mut items: &[I], key: JobKey) -> (I::Summary, &[I]) {
    let mut before = I::Summary::EMPTY;
    while let [first, rest @ ..] = items
        && first.key() < key
    {
        before = before.then(first.summary());
        items = rest;
    }
    (before, items)
}

/// A leaf holds fewer than `LEAF` items.
pub(crate) struct Tree<I: Item, const LEAF: usize> {
    root: Option<Node<I, LEAF>>,
}

/// Never empty, except on its way out.
struct Node<I: Item, const LEAF: usize> {
    last: JobKey,
    summary: I::Summary,
    /// Whether `summary` lacks an item from `insert_lazily`.
    is_stale: bool,
    body: Body<I, LEAF>,
}

enum Body<I: Item, const LEAF: usize> {
    Leaf(Reusable<ArrayVec<I, LEAF>>),
    Branch(Reusable<ArrayVec<Node<I, LEAF>, FANOUT>>),
}

/// Empty nodes. A tree allocates only when its stock has run out, and never frees.
pub(crate) struct Stock<I: Item, const LEAF: usize> {
    leaves: Spares<ArrayVec<I, LEAF>>,
    branches: Spares<ArrayVec<Node<I, LEAF>, FANOUT>>,
}

impl<I: Item, const LEAF: usize> Stock<I, LEAF> {
    /// The most nodes of each kind that so many `insertions` can take, in trees that hold `items`.
    /// A leaf is split only when it is full, and each part then has room for half a leaf more.
    pub const fn needed_for(insertions: usize, items: usize) -> usize {
        const TALLEST: usize = 8;
        let splits = (items + insertions) / (LEAF / 2 - 1);
        TALLEST
            + if splits < insertions {
                splits
            } else {
                insertions
            }
    }

    /// `count` nodes of each kind, less those that `held` has.
    pub fn allocate(count: usize, held: NodeCounts) -> Self {
        Self {
            leaves: Spares::allocate(count.saturating_sub(held.leaves)),
            branches: Spares::allocate(count.saturating_sub(held.branches)),
        }
    }

    pub fn counts(&self) -> NodeCounts {
        NodeCounts {
            leaves: self.leaves.len(),
            branches: self.branches.len(),
        }
    }

    pub fn absorb(&mut self, other: &mut Self) {
        self.leaves.absorb(&mut other.leaves);
        self.branches.absorb(&mut other.branches);
    }

    /// Keeps `kept` nodes of each kind, and returns the rest.
    pub fn surplus(&mut self, kept: usize) -> Self {
        Self {
            leaves: self.leaves.surplus(kept),
            branches: self.branches.surplus(kept),
        }
    }

    fn put(&mut self, node: Node<I, LEAF>) {
        match node.body {
            Body::Leaf(items) => self.leaves.put(items),
            Body::Branch(children) => self.branches.put(children),
        }
    }
}

impl<I: Item, const LEAF: usize> Default for Stock<I, LEAF> {
    fn default() -> Self {
        Self::allocate(0, NodeCounts::default())
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NodeCounts {
    pub leaves: usize,
    pub branches: usize,
}

impl NodeCounts {
    pub fn least(self) -> usize {
        self.leaves.min(self.branches)
    }
}

#[derive(Clone, Copy)]
pub(super) enum End {
    Front,
    Back,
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
                    // The root's children are in the cache, as all of a short queue is.
                    if !std::mem::take(&mut is_root) {
                        child.body.prefetch();
                    }
                    (earlier, summarize(later))
                }
            };
            before = before.then(earlier);
            after = later.then(after);
        }
        (before, after)
    }

    /// The first item whose summary is `wanted`, which must hold of a run just when it does of an
    /// item in it.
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

    /// Shows `visit` the items whose summaries are `wanted`, in order, until it returns false.
    /// Returns whether it never did.
    pub fn all_where(
        &self,
        wanted: impl Fn(I::Summary) -> bool,
        mut visit: impl FnMut(&I) -> bool,
    ) -> bool {
        self.root
            .iter()
            .all(|root| root.all_where(&wanted, &mut visit))
    }

    /// The first item whose key `reaches`, which must hold of all keys from some key on.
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

    /// Brings the summaries up to date. Nothing but `insert_lazily` may come before this.
    #[inline]
    pub fn refresh(&mut self) {
        if let Some(root) = self.root.as_mut().filter(|root| root.is_stale) {
            root.refresh_stale();
        }
    }

    /// Moves the first items whose summaries are `wanted` to `taken`, until that holds `most`.
    /// `wanted` must hold of a run just when it does of an item in it.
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
        let heir = match self.root.as_mut().map(|root| &mut root.body) {
            Some(Body::Branch(children)) if children.len() <= 1 => children.pop(),
            Some(Body::Leaf(items)) if items.is_empty() => None,
            _ => return,
        };
        if let Some(old) = std::mem::replace(&mut self.root, heir) {
            stock.put(old);
        }
    }

    fn grow(&mut self, sibling: Option<Node<I, LEAF>>, stock: &mut Stock<I, LEAF>) {
        if let Some(sibling) = sibling {
            let mut children = stock.branches.take();
            children.extend(self.root.take().into_iter().chain([sibling]));
            self.root = Some(Node::new(Body::Branch(children)));
        }
    }
}

impl<I: Item, const LEAF: usize> Item for Node<I, LEAF> {
    type Summary = I::Summary;

    fn key(&self) -> JobKey {
        self.last
    }

    fn summary(&self) -> I::Summary {
        self.summary
    }
}

impl<I: Item, const LEAF: usize> Node<I, LEAF> {
    fn new(body: Body<I, LEAF>) -> Self {
        let (last, summary) = body.digest().expect("a new node holds an item");
        Self {
            last,
            summary,
            is_stale: false,
            body,
        }
    }

    fn all_where(
        &self,
        wanted: &impl Fn(I::Summary) -> bool,
        visit: &mut impl FnMut(&I) -> bool,
    ) -> bool {
        !wanted(self.summary)
            || match &self.body {
                Body::Leaf(items) => items
                    .iter()
                    .all(|item| !wanted(item.summary()) || visit(item)),
                Body::Branch(children) => {
                    children.iter().all(|child| child.all_where(wanted, visit))
                }
            }
    }

    fn refresh(&mut self) {
        if let Some((last, summary)) = self.body.digest() {
            self.last = last;
            self.summary = summary;
        }
    }

    fn refresh_stale(&mut self) {
        if let Body::Branch(children) = &mut self.body {
            let stale = children.iter_mut().filter(|child| child.is_stale);
            stale.for_each(Self::refresh_stale);
        }
        self.is_stale = false;
        self.refresh();
    }

    /// Hands the item back if its leaf would have to be split.
    fn insert_if_room(&mut self, item: I) -> Result<(), I> {
        let key = item.key();
        let mut node = self;
        loop {
            node.body.prefetch();
            let last = node.last.max(key);
            match &mut node.body {
                Body::Leaf(items) if items.len() + 1 == LEAF => return Err(item),
                Body::Leaf(items) => {
                    let at = items.partition_point(|other| other.key() < key);
                    items.insert(at, item);
                    node.is_stale = true;
                    node.last = last;
                    return Ok(());
                }
                Body::Branch(children) => {
                    node.is_stale = true;
                    node.last = last;
                    let at = child_for(children, key);
                    node = &mut children[at];
                }
            }
        }
    }

    fn take_where(
        &mut self,
        wanted: &impl Fn(I::Summary) -> bool,
        most: usize,
        taken: &mut Vec<I>,
        stock: &mut Stock<I, LEAF>,
    ) {
        if taken.len() == most || !wanted(self.summary) {
            return;
        }
        match &mut self.body {
            Body::Leaf(items) => {
                let mut at = 0;
                while at < items.len() && taken.len() < most {
                    let run = items[at..].iter().take(most - taken.len());
                    let count = run.take_while(|item| wanted(item.summary())).count();
                    if count > 0 {
                        taken.extend(items.drain(at..at + count));
                    }
                    at += 1;
                }
            }
            Body::Branch(children) => {
                let mut at = 0;
                while at < children.len() && taken.len() < most {
                    children[at].take_where(wanted, most, taken, stock);
                    if children[at].body.is_empty() {
                        stock.put(children.remove(at));
                    } else {
                        at += 1;
                    }
                }
            }
        }
        self.refresh();
    }

    /// Refreshes a node that has grown. If it is now full, returns its later part.
    fn split(&mut self, stock: &mut Stock<I, LEAF>) -> Option<Self> {
        // Items that come in order would otherwise leave every node half empty.
        let grew_at_end = |last: Option<JobKey>| last != Some(self.last);
        let kept = |len: usize, last| if grew_at_end(last) { len - 1 } else { len / 2 };
        let later = match &mut self.body {
            Body::Leaf(items) if items.is_full() => {
                let mut later = stock.leaves.take();
                let kept = kept(LEAF, last_key(items));
                later.extend(items.drain(kept..));
                Some(Body::Leaf(later))
            }
            Body::Branch(nodes) if nodes.is_full() => {
                let mut later = stock.branches.take();
                let kept = kept(FANOUT, last_key(nodes));
                later.extend(nodes.drain(kept..));
                Some(Body::Branch(later))
            }
            _ => None,
        };
        self.refresh();
        later.map(Self::new)
    }

    fn insert(&mut self, item: I, stock: &mut Stock<I, LEAF>) -> Option<Self> {
        self.body.prefetch();
        match &mut self.body {
            Body::Leaf(items) => {
                let at = items.partition_point(|other| other.key() < item.key());
                items.insert(at, item);
            }
            Body::Branch(children) => {
                let mut at = child_for(children, item.key());
                if I::IS_NUMEROUS && share_with_neighbour(children, at) {
                    at = child_for(children, item.key());
                }
                if let Some(sibling) = children[at].insert(item, stock) {
                    children.insert(at + 1, sibling);
                }
            }
        }
        self.split(stock)
    }

    /// Returns a node that belongs just after this one.
    fn add_leaf(&mut self, end: End, leaf: Self, stock: &mut Stock<I, LEAF>) -> Option<Self> {
        let (children, at) = match (&mut self.body, end) {
            (Body::Leaf(_), End::Front) => return Some(std::mem::replace(self, leaf)),
            (Body::Leaf(_), End::Back) => return Some(leaf),
            (Body::Branch(children), End::Front) => (children, 0),
            (Body::Branch(children), End::Back) => {
                let last = children.len() - 1;
                (children, last)
            }
        };
        if let Some(sibling) = children[at].add_leaf(end, leaf, stock) {
            children.insert(at + 1, sibling);
        }
        self.split(stock)
    }

    fn edit_leaf<R>(
        &mut self,
        key: Option<JobKey>,
        stock: &mut Stock<I, LEAF>,
        edit: impl FnOnce(&mut ArrayVec<I, LEAF>) -> R,
    ) -> R {
        let result = match &mut self.body {
            Body::Leaf(items) => edit(items),
            Body::Branch(children) => {
                let at = key.map_or(0, |key| child_for(children, key));
                let result = children[at].edit_leaf(key, stock, edit);
                if children[at].body.is_empty() {
                    stock.put(children.remove(at));
                }
                result
            }
        };
        self.refresh();
        result
    }
}

impl<I: Item, const LEAF: usize> Body<I, LEAF> {
    fn is_empty(&self) -> bool {
        match self {
            Self::Leaf(items) => items.is_empty(),
            Self::Branch(children) => children.is_empty(),
        }
    }

    /// A search would otherwise wait for its cache lines one after another.
    #[inline]
    fn prefetch(&self) {
        match self {
            Self::Leaf(items) => prefetch::<ArrayVec<I, LEAF>>(&**items),
            Self::Branch(children) => prefetch::<ArrayVec<Node<I, LEAF>, FANOUT>>(&**children),
        }
    }

    fn digest(&self) -> Option<(JobKey, I::Summary)> {
        Some(match self {
            Self::Leaf(items) => (last_key(items)?, summarize(items)),
            Self::Branch(children) => (last_key(children)?, summarize(children)),
        })
    }
}

/// Spares the leaf `at` a split, if a neighbour has room for some of its items. Splitting alone
/// leaves a third of the memory unused. Returns whether any moved.
fn share_with_neighbour<I: Item, const LEAF: usize>(
    nodes: &mut [Node<I, LEAF>],
    at: usize,
) -> bool {
    let room = |at: usize| match &nodes.get(at)?.body {
        Body::Leaf(items) => Some(LEAF - 1 - items.len()),
        Body::Branch(_) => None,
    };
    if room(at) != Some(0) {
        return false;
    }
    let other = std::cmp::max_by_key(at.wrapping_sub(1), at + 1, |neighbour| room(*neighbour));
    let count = room(other).unwrap_or(0) / 2;
    let pair = nodes
        .get_disjoint_mut([at, other])
        .ok()
        .filter(|_| count > 0);
    let Some(
        [
            Node {
                body: Body::Leaf(full),
                ..
            },
            Node {
                body: Body::Leaf(roomy),
                ..
            },
        ],
    ) = pair
    else {
        return false;
    };
    if other < at {
        roomy.extend(full.drain(..count));
    } else {
        roomy.extend(full.drain(LEAF - 1 - count..));
        roomy.rotate_right(count);
    }
    nodes[at].refresh();
    nodes[other].refresh();
    true
}

fn last_key(items: &[impl Item]) -> Option<JobKey> {
    items.last().map(Item::key)
}

fn child_for(children: &[impl Item], key: JobKey) -> usize {
    let reaching = children.partition_point(|child| child.key() < key);
    reaching.min(children.len() - 1)
}
