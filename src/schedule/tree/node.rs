//! A tree's nodes, and the stock that they come from.
//!
//! A node's `last` is the latest key below it, and its `summary` covers all that is below it, unless the
//! node is marked as stale. No method returns with a node that is full.

use arrayvec::ArrayVec;

use super::summary::{Item, summarize};
use crate::platform::prefetch;
use crate::schedule::free_list::{FreeList, Reusable};
use crate::schedule::job::JobKey;

/// The size of a branch. It is small under test, so that short inputs build tall trees.
const FANOUT: usize = if cfg!(test) { 5 } else { 16 };

/// A node is never empty, except just before it returns to the stock.
pub(super) struct Node<I: Item, const LEAF: usize> {
    pub(super) last: JobKey,
    pub(super) summary: I::Summary,
    /// Whether `summary` lacks an item from `insert_lazily`.
    pub(super) is_stale: bool,
    pub(super) body: Body<I, LEAF>,
}

pub(super) enum Body<I: Item, const LEAF: usize> {
    Leaf(Reusable<ArrayVec<I, LEAF>>),
    Branch(Reusable<ArrayVec<Node<I, LEAF>, FANOUT>>),
}

/// Empty nodes. A tree allocates only when its stock has run out, and never frees.
pub(crate) struct Stock<I: Item, const LEAF: usize> {
    pub(super) leaves: FreeList<ArrayVec<I, LEAF>>,
    pub(super) branches: FreeList<ArrayVec<Node<I, LEAF>, FANOUT>>,
}

impl<I: Item, const LEAF: usize> Stock<I, LEAF> {
    /// The most nodes of each kind that a number of `insertions` can use up, in trees that hold `items`.
    /// A leaf is split only when it is full, and each part then has room for half a leaf more.
    pub const fn needed_for(insertions: usize, items: usize) -> usize {
        const TALLEST: usize = 8;
        let splits = (items + insertions) / (LEAF / 2 - 1);
        // An insertion splits at most one leaf.
        let splits = if splits < insertions {
            splits
        } else {
            insertions
        };
        TALLEST + splits
    }

    /// `count` nodes of each kind, less those that `held` has.
    pub fn allocate(count: usize, held: NodeCounts) -> Self {
        Self {
            leaves: FreeList::allocate(count.saturating_sub(held.leaves)),
            branches: FreeList::allocate(count.saturating_sub(held.branches)),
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

    pub(super) fn put(&mut self, node: Node<I, LEAF>) {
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
pub(in crate::schedule) enum End {
    Front,
    Back,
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
    pub(super) fn new(body: Body<I, LEAF>) -> Self {
        let (last, summary) = body.digest().expect("a new node holds an item");
        Self {
            last,
            summary,
            is_stale: false,
            body,
        }
    }

    pub(super) fn all_where(
        &self,
        wanted: &impl Fn(I::Summary) -> bool,
        visit: &mut impl FnMut(&I) -> bool,
    ) -> bool {
        if !wanted(self.summary) {
            return true;
        }
        match &self.body {
            Body::Leaf(items) => items
                .iter()
                .all(|item| !wanted(item.summary()) || visit(item)),
            Body::Branch(children) => children.iter().all(|child| child.all_where(wanted, visit)),
        }
    }

    fn refresh(&mut self) {
        if let Some((last, summary)) = self.body.digest() {
            self.last = last;
            self.summary = summary;
        }
    }

    pub(super) fn refresh_stale(&mut self) {
        if let Body::Branch(children) = &mut self.body {
            let stale = children.iter_mut().filter(|child| child.is_stale);
            stale.for_each(Self::refresh_stale);
        }
        self.is_stale = false;
        self.refresh();
    }

    /// Hands the item back if its leaf would have to be split.
    pub(super) fn insert_if_room(&mut self, item: I) -> Result<(), I> {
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

    pub(super) fn take_where(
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
                    let following = items[at..].iter().take(most - taken.len());
                    let count = following.take_while(|item| wanted(item.summary())).count();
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
        // A node that grew at its end splits off only its last item. If it split in the middle, items that
        // come in order would leave every node half empty.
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

    /// If this node has to split, returns the new node that belongs just after it.
    pub(super) fn insert(&mut self, item: I, stock: &mut Stock<I, LEAF>) -> Option<Self> {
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

    /// Like `insert`, for a whole leaf at one end.
    pub(super) fn add_leaf(
        &mut self,
        end: End,
        leaf: Self,
        stock: &mut Stock<I, LEAF>,
    ) -> Option<Self> {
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

    pub(super) fn edit_leaf<R>(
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
    pub(super) fn prefetch(&self) {
        match self {
            Self::Leaf(items) => prefetch::<ArrayVec<I, LEAF>>(&**items),
            Self::Branch(children) => prefetch::<ArrayVec<Node<I, LEAF>, FANOUT>>(&**children),
        }
    }

    /// The last key and the summary of all that is here. `None` if there is nothing.
    fn digest(&self) -> Option<(JobKey, I::Summary)> {
        Some(match self {
            Self::Leaf(items) => (last_key(items)?, summarize(items)),
            Self::Branch(children) => (last_key(children)?, summarize(children)),
        })
    }
}

/// If the leaf `at` is about to split, moves some of its items to a neighbour that has room. With splitting
/// alone, a third of the memory would be unused. Returns whether any items moved.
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
    if count == 0 {
        return false;
    }
    let Ok([full, roomy]) = nodes.get_disjoint_mut([at, other]) else {
        return false;
    };
    let (Body::Leaf(full), Body::Leaf(roomy)) = (&mut full.body, &mut roomy.body) else {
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

/// The index of the child under which `key` belongs.
fn child_for(children: &[impl Item], key: JobKey) -> usize {
    let reaching = children.partition_point(|child| child.key() < key);
    reaching.min(children.len() - 1)
}
