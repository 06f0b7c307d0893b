//! An EDF queue that answers "how much slack would this job leave?" in O(log n).
//!
//! Most traffic is at the two ends: jobs leave at the head, and jobs with equal relative deadlines
//! arrive in deadline order. So both ends are short flat buffers where those steps are O(1), and
//! only the middle of a long queue is a tree.

mod summary;
#[cfg(test)]
mod tests;
mod tree;

use std::mem;

use super::{Job, JobKey, Span, Time};
use summary::{Cut, Summary};
use tree::{LEAF, Tree};

/// One short of a full leaf, so that the leaf can take an insertion without reallocating.
const FULL_BACK: usize = LEAF - 1;

/// Jobs in EDF order: `front`, then `middle`, then `back`. `front` is empty only if all are.
#[derive(Debug)]
pub(crate) struct Queue<T> {
    /// In reverse, so that the head is last.
    front: Vec<Job<T>>,
    /// `tails[i]` summarises `front[..=i]`: that job and those behind it in `front`.
    tails: Vec<Summary>,
    middle: Tree<T>,
    back: Vec<Job<T>>,
    back_summary: Summary,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self {
            front: Vec::new(),
            tails: Vec::new(),
            middle: Tree::new(),
            back: Vec::new(),
            back_summary: Summary::EMPTY,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.front.is_empty()
    }

    /// The job that EDF runs first.
    pub fn head(&self) -> Option<&Job<T>> {
        self.front.last()
    }

    pub fn last_key(&self) -> Option<JobKey> {
        let key = |job: &Job<T>| job.key;
        let in_back = self.back.last().map(key);
        in_back
            .or(self.middle.last_key())
            .or(self.front.first().map(key))
    }

    pub fn work(&self) -> Span {
        self.front_summary().work + self.middle.summary().work + self.back_summary.work
    }

    pub fn head_data(&mut self) -> Option<&mut T> {
        self.front.last_mut().map(|job| &mut job.data)
    }

    /// The last time at which work can begin with every deadline still met.
    pub fn latest_start(&self) -> Time {
        let rest = self.middle.summary().then(self.back_summary);
        self.front_summary().then(rest).latest_start
    }

    /// The last time at which work could begin if a job of `work` joined at `key`, looking only at
    /// the deadlines that it would affect: its own and the later ones.
    pub fn latest_start_with(&self, key: JobKey, work: Span) -> Time {
        let cut = self.cut(key);
        cut.after.latest_start.min(key.deadline) - cut.work_before - work
    }

    /// The work that EDF would do before a job at `key`.
    pub fn work_before(&self, key: JobKey) -> Span {
        self.cut(key).work_before
    }

    pub fn insert(&mut self, job: Job<T>) {
        if self.is_empty() || self.front_reaches(job.key) {
            self.insert_in_front(job);
        } else if self.middle.reaches(job.key) {
            self.middle.insert(job);
        } else {
            self.insert_in_back(job);
        }
    }

    /// Adds jobs that are in order, and all come after those already here.
    pub fn append(&mut self, mut jobs: impl ExactSizeIterator<Item = Job<T>>) {
        while jobs.len() > 0 {
            let before = self.back.len();
            self.back.extend(jobs.by_ref().take(FULL_BACK - before));
            self.back_summary = self
                .back_summary
                .then(Summary::of_all(&self.back[before..]));
            self.spill_back();
        }
        self.refill_front();
    }

    pub fn pop(&mut self) -> Option<Job<T>> {
        let head = self.front.pop()?;
        self.tails.pop();
        self.refill_front();
        Some(head)
    }

    /// Pops jobs for as long as `wanted` agrees.
    pub fn pop_while(
        &mut self,
        mut wanted: impl FnMut(&Job<T>) -> bool,
        into: &mut impl Extend<Job<T>>,
    ) {
        while !self.is_empty() {
            let kept = self
                .front
                .iter()
                .rposition(|job| !wanted(job))
                .map_or(0, |at| at + 1);
            into.extend(self.front.drain(kept..).rev());
            self.tails.truncate(kept);
            if kept > 0 {
                return;
            }
            self.refill_front();
        }
    }

    pub fn remove(&mut self, key: JobKey) -> Option<Job<T>> {
        if self.head()?.key == key {
            self.pop()
        } else if self.front_reaches(key) {
            let at = self.front.iter().rposition(|job| job.key == key)?;
            let job = self.front.remove(at);
            self.refresh_tails(at);
            Some(job)
        } else if self.middle.reaches(key) {
            self.middle.edit_leaf(Some(key), |jobs| take(jobs, key))?
        } else {
            let job = take(&mut self.back, key)?;
            self.back_summary = Summary::of_all(&self.back);
            Some(job)
        }
    }

    /// Takes `done` off the work of the job at `key`, down to zero. A negative `done` gives back.
    pub fn charge(&mut self, key: JobKey, done: Span) {
        let reduce = |job: &mut Job<T>| job.work = (job.work - done).max(Span::ZERO);
        if let Some(at) = self.front.iter().rposition(|job| job.key == key) {
            reduce(&mut self.front[at]);
            self.refresh_tails(at);
        } else if let Some(mut job) = self.remove(key) {
            reduce(&mut job);
            self.insert(job);
        }
    }

    fn front_summary(&self) -> Summary {
        self.tails.last().copied().unwrap_or(Summary::EMPTY)
    }

    fn front_reaches(&self, key: JobKey) -> bool {
        self.front.first().is_some_and(|last| key <= last.key)
    }

    fn cut(&self, key: JobKey) -> Cut {
        let front = self.front_summary();
        let middle = self.middle.summary();
        if self.front_reaches(key) {
            let after = self.tails[self.front.partition_point(|job| job.key >= key) - 1];
            let work_before = front.work - after.work;
            Cut { work_before, after }.between(Span::ZERO, middle.then(self.back_summary))
        } else if self.middle.reaches(key) {
            self.middle.cut(key).between(front.work, self.back_summary)
        } else {
            let cut = if self.back.last().is_none_or(|last| last.key < key) {
                Cut::all_before(self.back_summary)
            } else {
                Cut::within(&self.back, self.back.partition_point(|job| job.key < key))
            };
            cut.between(front.work + middle.work, Summary::EMPTY)
        }
    }

    fn insert_in_front(&mut self, job: Job<T>) {
        let mut at = self.front.partition_point(|other| other.key > job.key);
        self.front.insert(at, job);
        if self.front.len() > 2 * LEAF {
            for job in self.front.drain(..LEAF) {
                self.middle.insert(job);
            }
            at = 0;
        }
        self.refresh_tails(at);
    }

    fn insert_in_back(&mut self, job: Job<T>) {
        if self.back.last().is_none_or(|last| last.key < job.key) {
            self.back_summary = self.back_summary.then(Summary::of(&job));
            self.back.push(job);
        } else {
            let at = self.back.partition_point(|other| other.key < job.key);
            self.back.insert(at, job);
            self.back_summary = Summary::of_all(&self.back);
        }
        self.spill_back();
    }

    fn spill_back(&mut self) {
        if self.back.len() == FULL_BACK {
            let full = mem::replace(&mut self.back, Vec::with_capacity(LEAF));
            self.middle.append_leaf(full);
            self.back_summary = Summary::EMPTY;
        }
    }

    fn refill_front(&mut self) {
        if !self.front.is_empty() {
            return;
        }
        match self.middle.edit_leaf(None, mem::take) {
            Some(leaf) => self.front.extend(leaf.into_iter().rev()),
            None => {
                self.front.extend(self.back.drain(..).rev());
                self.back_summary = Summary::EMPTY;
            }
        }
        self.refresh_tails(0);
    }

    fn refresh_tails(&mut self, from: usize) {
        self.tails.truncate(from);
        let mut tail = self.front_summary();
        self.tails.extend(self.front[from..].iter().map(|job| {
            tail = Summary::of(job).then(tail);
            tail
        }));
    }
}

fn take<T>(sorted: &mut Vec<Job<T>>, key: JobKey) -> Option<Job<T>> {
    let at = sorted.binary_search_by_key(&key, |job| job.key).ok()?;
    Some(sorted.remove(at))
}
