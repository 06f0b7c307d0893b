//! An EDF queue that answers "how much slack would this job leave?" in O(log n).
//!
//! Most traffic is at the two ends: jobs leave at the head, and jobs with equal relative deadlines
//! arrive in deadline order. So both ends are short flat buffers where those steps are O(1), and
//! only the middle of a long queue is a tree.

mod demand;
#[cfg(test)]
mod tests;

use super::job::{Job, JobKey};
use super::time::Span;
use super::tree::{End, Item, Stock, Summary, Tree, summarize};
pub(crate) use demand::Demand;

/// The size of the tree's leaves. It is small under test, so that short inputs build tall trees.
const LEAF: usize = if cfg!(test) { 6 } else { 22 };
/// How many jobs move between an end and the tree at once. The leaf keeps room for insertions.
const SPILL: usize = LEAF - 2;

pub(crate) type QueueStock<T> = Stock<Job<T>, LEAF>;

/// A queue, divided at a key.
struct Cut {
    work_before: Span,
    /// The demand of the jobs from the key on.
    rest: Demand,
}

/// Jobs in EDF order: `front`, then `middle`, then `back`. `front` is empty only if all are.
pub(crate) struct Queue<T> {
    /// In reverse, so that the head is last.
    front: Vec<Job<T>>,
    /// `tails[i]` is the demand of `front[..=i]`: that job and those behind it in `front`.
    tails: Vec<Demand>,
    middle: Tree<Job<T>, LEAF>,
    back: Vec<Job<T>>,
    back_demand: Demand,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self {
            front: Vec::new(),
            tails: Vec::new(),
            middle: Tree::new(),
            back: Vec::new(),
            back_demand: Demand::EMPTY,
        }
    }

    /// Gives the ends all the room that they will ever need.
    pub fn reserve(&mut self) {
        self.front.reserve(2 * SPILL);
        self.tails.reserve(2 * SPILL);
        self.back.reserve(SPILL);
    }

    pub fn is_empty(&self) -> bool {
        self.front.is_empty()
    }

    /// The job that EDF runs first.
    pub fn head(&self) -> Option<&Job<T>> {
        self.front.last()
    }

    /// The job that is `behind` places behind the head, if it is in the short buffer at the front.
    #[inline]
    pub fn near_head(&self, behind: usize) -> Option<&Job<T>> {
        self.front.iter().nth_back(behind)
    }

    pub fn last_key(&self) -> Option<JobKey> {
        let in_back = self.back.last().map(Item::key);
        in_back
            .or(self.middle.last_key())
            .or(self.front.first().map(Item::key))
    }

    #[inline]
    pub fn get(&self, key: JobKey) -> Option<&Job<T>> {
        let has_key = |job: &&Job<T>| job.key == key;
        let head = self.head().filter(has_key);
        head.or_else(|| self.first_where(|other| other >= key).filter(has_key))
    }

    /// The job that EDF runs next after one at `key`.
    pub fn after(&self, key: JobKey) -> Option<&Job<T>> {
        self.first_where(|other| other > key)
    }

    pub fn head_data(&mut self) -> Option<&mut T> {
        self.front.last_mut().map(|job| &mut job.data)
    }

    #[inline]
    pub fn demand(&self) -> Demand {
        let rest = self.middle.summary().then(self.back_demand);
        self.front_demand().then(rest)
    }

    /// The demand, looking only at the deadlines behind the head's.
    pub fn demand_behind_head(&self) -> Demand {
        let front = self.tails.iter().nth_back(1).unwrap_or(&Demand::EMPTY);
        let behind = front.then(self.middle.summary()).then(self.back_demand);
        behind.behind(self.head().map_or(Span::ZERO, |head| head.work))
    }

    /// The demand if `job` joined, looking only at the deadlines that it would affect: its own and
    /// the later ones. Inlined, it works out only the fields that the caller reads.
    #[inline(always)]
    pub fn demand_with<U>(&self, job: &Job<U>) -> Demand {
        let Cut { work_before, rest } = self.cut(job.key);
        job.summary().then(rest).behind(work_before)
    }

    /// The work that EDF would do before a job at `key`.
    pub fn work_before(&self, key: JobKey) -> Span {
        self.cut(key).work_before
    }

    #[inline]
    pub fn insert(&mut self, job: Job<T>, stock: &mut QueueStock<T>) {
        if self.is_empty() || self.front_reaches(job.key) {
            self.insert_in_front(job, stock);
        } else if self.middle.reaches(job.key) {
            self.middle.insert(job, stock);
        } else {
            self.insert_in_back(job, stock);
        }
    }

    #[inline]
    pub fn pop(&mut self, stock: &mut QueueStock<T>) -> Option<Job<T>> {
        let head = self.front.pop()?;
        self.tails.pop();
        if self.front.is_empty() {
            self.refill_front(stock);
        }
        Some(head)
    }

    #[inline]
    pub fn remove(&mut self, key: JobKey, stock: &mut QueueStock<T>) -> Option<Job<T>> {
        if self.head()?.key == key {
            self.pop(stock)
        } else if self.front_reaches(key) {
            let at = self.index_in_front(key)?;
            let job = self.front.remove(at);
            self.refresh_tails(at);
            Some(job)
        } else if self.middle.reaches(key) {
            self.middle.remove(key, stock)
        } else {
            let job = self.back.remove(index_in(&self.back, key)?);
            self.back_demand = summarize(&self.back);
            Some(job)
        }
    }

    /// Lets `edit` change the job at `key`, but not that key.
    pub fn edit<R>(
        &mut self,
        key: JobKey,
        stock: &mut QueueStock<T>,
        edit: impl FnOnce(&mut Job<T>) -> R,
    ) -> Option<R> {
        let edit_in = |jobs: &mut [Job<T>], at: usize| edit(&mut jobs[at]);
        if self.front_reaches(key) {
            let at = self.index_in_front(key)?;
            let result = edit_in(&mut self.front, at);
            self.refresh_tails(at);
            Some(result)
        } else if self.middle.reaches(key) {
            self.middle.edit_leaf(Some(key), stock, |jobs| {
                index_in(jobs, key).map(|at| edit_in(jobs, at))
            })?
        } else {
            let at = index_in(&self.back, key)?;
            let result = edit_in(&mut self.back, at);
            self.back_demand = summarize(&self.back);
            Some(result)
        }
    }

    /// The first job whose key `reaches`. That test must be false up to some key, and true from there on.
    fn first_where(&self, reaches: impl Fn(JobKey) -> bool + Copy) -> Option<&Job<T>> {
        let in_front = self.front.partition_point(|job| reaches(job.key));
        (self.front[..in_front].last())
            .or_else(|| self.middle.first_reaching(reaches))
            .or_else(|| self.back.iter().find(|job| reaches(job.key)))
    }

    fn front_demand(&self) -> Demand {
        self.tails.last().copied().unwrap_or(Demand::EMPTY)
    }

    /// Whether `key` belongs in `front`.
    fn front_reaches(&self, key: JobKey) -> bool {
        self.front.first().is_some_and(|last| key <= last.key)
    }

    fn index_in_front(&self, key: JobKey) -> Option<usize> {
        self.front.iter().rposition(|job| job.key == key)
    }

    #[inline(always)]
    fn cut(&self, key: JobKey) -> Cut {
        let front = self.front_demand();
        let middle = self.middle.summary();
        if self.front_reaches(key) {
            let jobs_after = self.front.partition_point(|job| job.key >= key);
            let after = self.tails[jobs_after - 1];
            Cut {
                work_before: front.work - after.work,
                rest: after.then(middle.then(self.back_demand)),
            }
        } else if self.middle.reaches(key) {
            let (before, after) = self.middle.cut(key);
            Cut {
                work_before: front.work + before.work,
                rest: after.then(self.back_demand),
            }
        } else {
            let after = summarize(&self.back[self.index_for_back(key)..]);
            let before = self.back_demand.work - after.work;
            Cut {
                work_before: front.work + middle.work + before,
                rest: after,
            }
        }
    }

    /// The index at which a job with `key` would join `back`.
    fn index_for_back(&self, key: JobKey) -> usize {
        let earlier = self.back.iter().rposition(|job| job.key < key);
        earlier.map_or(0, |at| at + 1)
    }

    #[inline]
    fn insert_in_front(&mut self, job: Job<T>, stock: &mut QueueStock<T>) {
        let mut at = self.front.partition_point(|other| other.key > job.key);
        self.front.insert(at, job);
        if self.front.len() == 2 * SPILL {
            let later_half = self.front.drain(..SPILL).rev();
            self.middle.add_leaf(End::Front, later_half, stock);
            at = 0;
        }
        self.refresh_tails(at);
    }

    fn insert_in_back(&mut self, job: Job<T>, stock: &mut QueueStock<T>) {
        let at = self.index_for_back(job.key);
        if at == self.back.len() {
            self.back_demand = self.back_demand.then(job.summary());
            self.back.push(job);
        } else {
            self.back.insert(at, job);
            self.back_demand = summarize(&self.back);
        }
        if self.back.len() == SPILL {
            self.middle.add_leaf(End::Back, self.back.drain(..), stock);
            self.back_demand = Demand::EMPTY;
        }
    }

    #[inline]
    fn refill_front(&mut self, stock: &mut QueueStock<T>) {
        let front = &mut self.front;
        let from_middle = self
            .middle
            .edit_leaf(None, stock, |jobs| front.extend(jobs.drain(..).rev()));
        if from_middle.is_none() {
            front.extend(self.back.drain(..).rev());
            self.back_demand = Demand::EMPTY;
        }
        self.refresh_tails(0);
    }

    /// Works out `tails` again, from the index `from` to the head.
    #[inline]
    fn refresh_tails(&mut self, from: usize) {
        self.tails.truncate(from);
        let mut tail = self.front_demand();
        for job in &self.front[from..] {
            tail = job.summary().then(tail);
            self.tails.push(tail);
        }
    }
}

fn index_in<T>(sorted: &[Job<T>], key: JobKey) -> Option<usize> {
    sorted.binary_search_by_key(&key, Item::key).ok()
}
