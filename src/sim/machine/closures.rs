//! The virtual jobs and tasks that the engine holds, each of which must leave it exactly once.

use super::script::{Runs, Script};
use crate::engine::{LaneId, TaskId};
use crate::schedule::{JobId, Time};

/// What the engine holds in place of a closure.
#[derive(Clone, Copy, Debug)]
pub(super) struct Work {
    place: usize,
    pub id: JobId,
}

pub(super) struct Closure {
    id: JobId,
    pub script: Script,
    /// No run may start before this.
    pub not_before: Time,
    /// A job's. A task's runs have theirs from the engine.
    pub deadline: Option<Time>,
    pub task: Option<(Runs, Option<TaskId>)>,
    pub is_running: bool,
    /// The lane that waits for it.
    pub joiner: Option<LaneId>,
}

#[derive(Default)]
pub(super) struct Closures {
    places: Vec<Option<Closure>>,
    vacant: Vec<usize>,
    next_id: u64,
}

impl Closures {
    pub fn add(&mut self, script: Script, not_before: Time, runs: Option<Runs>) -> Work {
        let id = JobId(self.next_id);
        self.next_id += 1;
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.places.push(None);
            self.places.len() - 1
        });
        self.places[place] = Some(Closure {
            id,
            script,
            not_before,
            deadline: runs.is_none().then(|| script.due.from(not_before)),
            task: runs.map(|runs| (runs, None)),
            is_running: false,
            joiner: None,
        });
        Work { place, id }
    }

    #[inline]
    pub fn get(&mut self, work: Work) -> &mut Closure {
        let closure = self.places[work.place]
            .as_mut()
            .filter(|it| it.id == work.id);
        closure.unwrap_or_else(|| panic!("job {} came out of the engine twice", work.id))
    }

    pub fn remove(&mut self, work: Work) -> Option<LaneId> {
        let closure = self.get(work);
        assert!(
            !closure.is_running,
            "job {} was dropped while it ran",
            work.id
        );
        let joiner = closure.joiner;
        self.places[work.place] = None;
        self.vacant.push(work.place);
        joiner
    }
}
