//! The virtual closures of the jobs, tasks and futures that the engine holds.
//!
//! Each closure must leave the engine exactly once, and not while it runs. A breach of that panics here.

use super::script::{Runs, Script};
use crate::engine::{LaneId, TaskId};
use crate::schedule::{JobId, Span, Time};

/// What the engine holds in place of a closure.
#[derive(Clone, Copy, Debug)]
pub(super) struct Work {
    /// The closure's index in the slab. A later closure may reuse the index, but never the id.
    index: usize,
    pub id: JobId,
}

pub(super) struct Closure {
    id: JobId,
    pub script: Script,
    /// No run may start before this.
    pub not_before: Time,
    pub slow_runs: SlowRuns,
    /// How the runs of a task or future come about. It is `None` for a job.
    pub runs: Option<Runs>,
    /// The id by which a future is woken, once the engine has accepted it.
    pub future: Option<TaskId>,
    pub is_running: bool,
    /// The lane whose job waits for this one.
    pub joiner: Option<LaneId>,
}

impl Closure {
    /// How long the run that now starts computes for.
    #[inline]
    pub fn take_compute(&mut self) -> Span {
        if self.slow_runs.count == 0 {
            return self.script.compute;
        }
        self.slow_runs.count -= 1;
        self.slow_runs.compute
    }
}

/// The next `count` runs of a task compute for `compute`, whatever its script says.
#[derive(Default)]
pub(super) struct SlowRuns {
    pub count: u64,
    pub compute: Span,
}

#[derive(Default)]
pub(super) struct Closures {
    slab: Vec<Option<Closure>>,
    vacant: Vec<usize>,
    next_id: u64,
}

impl Closures {
    pub fn add(&mut self, script: Script, not_before: Time, runs: Option<Runs>) -> Work {
        let id = JobId(self.next_id);
        self.next_id += 1;
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.slab.push(None);
            self.slab.len() - 1
        });
        self.slab[index] = Some(Closure {
            id,
            script,
            not_before,
            slow_runs: SlowRuns::default(),
            runs,
            future: None,
            is_running: false,
            joiner: None,
        });
        Work { index, id }
    }

    /// Returns `None` if the closure has been removed.
    #[inline]
    pub fn find(&mut self, work: Work) -> Option<&mut Closure> {
        self.slab[work.index]
            .as_mut()
            .filter(|closure| closure.id == work.id)
    }

    #[inline]
    pub fn get(&mut self, work: Work) -> &mut Closure {
        let closure = self.find(work);
        closure.unwrap_or_else(|| panic!("job {} came out of the engine twice", work.id))
    }

    /// Returns the lane that waits for this closure, if any.
    pub fn remove(&mut self, work: Work) -> Option<LaneId> {
        let closure = self.get(work);
        assert!(
            !closure.is_running,
            "job {} was dropped while it ran",
            work.id
        );
        let joiner = closure.joiner;
        self.slab[work.index] = None;
        self.vacant.push(work.index);
        joiner
    }
}
