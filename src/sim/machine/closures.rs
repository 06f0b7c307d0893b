//! The virtual jobs and tasks that the engine holds, each of which must leave it exactly once.

use super::script::{Runs, Script};
use crate::engine::{LaneId, TaskId};
use crate::schedule::{JobId, Span, Time};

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
    /// So many of its next runs compute for this long, whatever the script says.
    pub slow_runs: (u64, Span),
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
            slow_runs: (0, Span::ZERO),
            task: runs.map(|runs| (runs, None)),
            is_running: false,
            joiner: None,
        });
        Work { place, id }
    }

    /// `None` if it is gone.
    #[inline]
    pub fn find(&mut self, work: Work) -> Option<&mut Closure> {
        self.places[work.place]
            .as_mut()
            .filter(|it| it.id == work.id)
    }

    #[inline]
    pub fn get(&mut self, work: Work) -> &mut Closure {
        let closure = self.find(work);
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
