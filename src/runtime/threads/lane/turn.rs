//! A lane's *turn*: the step in which it reports its last job, and learns what to do next.
//!
//! The job's handle is told after the engine, once the executor's lock is free. The job's cell then goes to
//! another thread, because freeing it could run a destructor or wait for the allocator.

use std::mem;
use std::sync::Arc;

use super::Lane;
use super::ended_job::{EndedJob, cell_to_publish, is_too_large_to_keep};
use crate::engine::{ChoreUrgency, Fate, Finished, LaneReport, NextAction, Returned};
use crate::runtime::job::{CellContents, Work};
use crate::runtime::threads::chores::Chore;
use crate::runtime::threads::shared::Role;
use crate::schedule::Time;

impl Lane<'_> {
    /// Reports the job that has `ended`, if any, tells its handle, and returns what to do next.
    #[inline]
    pub(super) fn turn(&mut self, ended: Option<EndedJob>, now: Time) -> NextAction<Arc<dyn Work>> {
        self.cpu.refresh_if_stale(now);
        let finished = ended.as_ref().map(|ended| ended.finished);
        let contents = ended
            .as_ref()
            .map_or(CellContents::Spent, |ended| ended.contents);
        let to_publish = ended
            .as_ref()
            .and_then(|ended| cell_to_publish(&ended.cell, contents, ended.is_late));
        let cell = ended.and_then(|ended| ended.cell);
        let returned = self.cells_to_return(cell, contents);

        // The second closure below borrows all of `self`, so the first works on these copies.
        let Self {
            shared,
            id,
            thread,
            awake_since,
            ..
        } = *self;
        let left_chores = mem::take(&mut self.left_chores);
        let cpu_at_time_zero = self.cpu.at_most(Time::ZERO);
        let run_limit = mem::take(&mut self.run_limit);
        let unpublished = to_publish
            .is_some()
            .then(|| &shared.unpublished[self.processor.0]);
        // A lane that is about to go idle takes the engine's surplus memory, for a housekeeper to free.
        let mut surplus = None;
        let (_, next) = shared.step_then(
            Role::Other,
            |state, now| {
                thread.set_returning(false);
                if let Some(unpublished) = unpublished {
                    unpublished.add();
                }
                let report = LaneReport {
                    lane: id,
                    finished,
                    cpu: cpu_at_time_zero + now.since_start(),
                    awake_since,
                    left_chores,
                    run_limit: &|| run_limit.get(now),
                };
                let outcome = state.engine.handle_turn(now, &report, returned);
                let (_, next) = &outcome;
                if matches!(next, NextAction::Exit) {
                    state.thread_stats.thread_exits();
                }
                if matches!(next, NextAction::Wait(_) | NextAction::Exit) {
                    surplus = state.engine.poll_surplus();
                }
                outcome
            },
            |(missed, _)| {
                if let (Some(cell), Some(finished)) = (to_publish, finished) {
                    self.publish(&*cell, *missed);
                    self.pass_on_cell(cell, contents, &finished);
                }
                if let Some(unpublished) = unpublished {
                    unpublished.remove();
                }
            },
        );
        self.run_limit = run_limit;

        if let Some(surplus) = surplus {
            self.leave_chore(Chore::call(|| drop(surplus)));
        }
        if mem::take(&mut self.left_chores) {
            self.shared.call_housekeeper(ChoreUrgency::Normal);
        }
        next
    }

    /// Sorts out which cells go back to the engine in this turn: a task's, which will run again, and a spent
    /// one, for a spawner to free.
    #[inline(always)]
    fn cells_to_return(
        &mut self,
        cell: Option<Arc<dyn Work>>,
        contents: CellContents,
    ) -> Returned<Arc<dyn Work>> {
        let task = match contents {
            CellContents::Task | CellContents::Future => cell,
            CellContents::Result => {
                // The turn has another reference, with which it tells the handle. That must be the lane's
                // last, because the turn then gives it to another thread.
                drop(cell);
                None
            }
            CellContents::Spent => {
                // A turn returns only one spent cell. In the rare case of two, the older is dropped here.
                // It held a result, so its handle most likely still has a reference, and frees it.
                self.spent = cell.or(self.spent.take());
                None
            }
        };
        let spent = self.spent.take();
        Returned { task, spent }
    }

    /// Gives a reference to a result's cell to another thread, so that the lane need not free the cell.
    #[inline]
    fn pass_on_cell(&mut self, cell: Arc<dyn Work>, contents: CellContents, finished: &Finished) {
        match contents {
            // If the handle is gone, the cell still holds the panic's payload, whose destructor is user
            // code.
            CellContents::Result if finished.panicked || is_too_large_to_keep(&*cell) => {
                self.leave_chore(Chore::Discard(cell, Fate::Spent));
            }
            CellContents::Result => self.spent = Some(cell),
            CellContents::Spent | CellContents::Task | CellContents::Future => {}
        }
    }
}
