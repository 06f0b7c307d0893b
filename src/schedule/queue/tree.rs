//! The middle of a long queue: a B+ tree whose nodes carry the [`Summary`] of all below them.
//!
//! Nodes split when full and go when empty, but never merge: a queue drains from the front, so a
//! thin node does not stay for long, and the height stays logarithmic in the jobs ever inserted.

use super::summary::{Cut, Summary};
use crate::schedule::{Job, JobKey, Span};

/// The most jobs in a leaf. Small under test, so that short inputs build tall trees.
pub(super) const LEAF: usize = if cfg!(test) { 4 } else { 32 };
const FANOUT: usize = if cfg!(test) { 3 } else { 16 };

#[derive(Debug)]
pub(super) struct Tree<T> {
    root: Option<Node<T>>,
}

/// Never empty, except on its way out.
#[derive(Debug)]
struct Node<T> {
    last: JobKey,
    summary: Summary,
    body: Body<T>,
}

#[derive(Debug)]
enum Body<T> {
    Leaf(Vec<Job<T>>),
    Branch(Vec<Node<T>>),
}

impl<T> Tree<T> {
    pub fn new() -> Self {
        Self { root: None }
    }

    pub fn summary(&self) -> Summary {
        self.root.as_ref().map_or(Summary::EMPTY, |r| r.summary)
    }

    pub fn last_key(&self) -> Option<JobKey> {
        self.root.as_ref().map(|root| root.last)
    }

    /// Whether some job here has `key` or a later one.
    pub fn reaches(&self, key: JobKey) -> bool {
        self.root.as_ref().is_some_and(|root| key <= root.last)
    }

    pub fn cut(&self, key: JobKey) -> Cut {
        match &self.root {
            Some(root) => root.cut(key),
            None => Cut::all_before(Summary::EMPTY),
        }
    }

    pub fn insert(&mut self, job: Job<T>) {
        match &mut self.root {
            Some(root) => {
                let sibling = root.insert(job);
                self.grow(sibling);
            }
            None => self.append_leaf(vec![job]),
        }
    }

    /// Adds sorted jobs that all come after those already here.
    pub fn append_leaf(&mut self, jobs: Vec<Job<T>>) {
        let leaf = Node::new(Body::Leaf(jobs));
        match &mut self.root {
            Some(root) => {
                let sibling = root.append(leaf);
                self.grow(sibling);
            }
            None => self.root = Some(leaf),
        }
    }

    /// Lets `edit` change the leaf where `key` belongs (the first leaf for `None`).
    pub fn edit_leaf<R>(
        &mut self,
        key: Option<JobKey>,
        edit: impl FnOnce(&mut Vec<Job<T>>) -> R,
    ) -> Option<R> {
        let root = self.root.as_mut()?;
        let result = root.edit_leaf(key, edit);
        if root.is_empty() {
            self.root = None;
        } else if let Body::Branch(children) = &mut root.body
            && children.len() == 1
        {
            self.root = children.pop();
        }
        Some(result)
    }

    fn grow(&mut self, sibling: Option<Node<T>>) {
        if let Some(sibling) = sibling {
            let children = self.root.take().into_iter().chain([sibling]).collect();
            self.root = Some(Node::new(Body::Branch(children)));
        }
    }
}

impl<T> Node<T> {
    fn new(body: Body<T>) -> Self {
        let (last, summary) = body.digest().expect("a new node holds a job");
        Self {
            last,
            summary,
            body,
        }
    }

    fn is_empty(&self) -> bool {
        match &self.body {
            Body::Leaf(jobs) => jobs.is_empty(),
            Body::Branch(children) => children.is_empty(),
        }
    }

    fn refresh(&mut self) {
        if let Some(digest) = self.body.digest() {
            (self.last, self.summary) = digest;
        }
    }

    /// Refreshes a node that has grown. If it is now too full, returns its later half.
    fn split(&mut self) -> Option<Self> {
        let later = match &mut self.body {
            Body::Leaf(jobs) if jobs.len() >= LEAF => Some(Body::Leaf(halve(jobs, LEAF))),
            Body::Branch(nodes) if nodes.len() > FANOUT => Some(Body::Branch(halve(nodes, FANOUT))),
            _ => None,
        };
        self.refresh();
        later.map(Self::new)
    }

    fn cut(&self, key: JobKey) -> Cut {
        match &self.body {
            Body::Leaf(jobs) => Cut::within(jobs, jobs.partition_point(|job| job.key < key)),
            Body::Branch(children) => {
                let at = child_for(children, key);
                let earlier = children[..at]
                    .iter()
                    .fold(Span::ZERO, |work, child| work + child.summary.work);
                children[at]
                    .cut(key)
                    .between(earlier, combine(&children[at + 1..]))
            }
        }
    }

    fn insert(&mut self, job: Job<T>) -> Option<Self> {
        match &mut self.body {
            Body::Leaf(jobs) => jobs.insert(jobs.partition_point(|j| j.key < job.key), job),
            Body::Branch(children) => {
                let at = child_for(children, job.key);
                if let Some(sibling) = children[at].insert(job) {
                    children.insert(at + 1, sibling);
                }
            }
        }
        self.split()
    }

    fn append(&mut self, leaf: Self) -> Option<Self> {
        let Body::Branch(children) = &mut self.body else {
            return Some(leaf);
        };
        let sibling = children.last_mut()?.append(leaf);
        children.extend(sibling);
        self.split()
    }

    fn edit_leaf<R>(&mut self, key: Option<JobKey>, edit: impl FnOnce(&mut Vec<Job<T>>) -> R) -> R {
        let result = match &mut self.body {
            Body::Leaf(jobs) => edit(jobs),
            Body::Branch(children) => {
                let at = key.map_or(0, |key| child_for(children, key));
                let result = children[at].edit_leaf(key, edit);
                if children[at].is_empty() {
                    children.remove(at);
                }
                result
            }
        };
        self.refresh();
        result
    }
}

impl<T> Body<T> {
    fn digest(&self) -> Option<(JobKey, Summary)> {
        Some(match self {
            Self::Leaf(jobs) => (jobs.last()?.key, Summary::of_all(jobs)),
            Self::Branch(children) => (children.last()?.last, combine(children)),
        })
    }
}

fn child_for<T>(children: &[Node<T>], key: JobKey) -> usize {
    children
        .partition_point(|child| child.last < key)
        .min(children.len() - 1)
}

fn combine<T>(nodes: &[Node<T>]) -> Summary {
    nodes
        .iter()
        .fold(Summary::EMPTY, |sum, node| sum.then(node.summary))
}

fn halve<I>(items: &mut Vec<I>, capacity: usize) -> Vec<I> {
    let mut later = Vec::with_capacity(capacity);
    later.extend(items.drain(items.len() / 2..));
    later
}
