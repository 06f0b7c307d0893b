//! What the virtual application and its jobs ask of the executor: spawns, wakes and cancellations.
//!
//! Each request reaches the engine in the same way as the runtime's does, and is noted in the journal.

use std::collections::VecDeque;

use super::closures::Work;
use super::event_queue::Event;
use super::journal::Fact;
use super::script::{Runs, Script};
use super::world::{Virtual, World};
use crate::engine::{
    BatchSlot, Refusal, ReleasePattern, Request, TaskId, Ticket, Wake, try_join_group,
};
use crate::schedule::{JobId, Span, Time};

/// How many of the latest jobs and tasks a command can name.
const MOST_REMEMBERED: usize = 64;

impl World {
    /// Spawns a job, or with `runs` a task or future. Returns `None` if it is refused.
    pub fn spawn(
        &mut self,
        script: Script,
        start: Option<Time>,
        runs: Option<Runs>,
    ) -> Option<Work> {
        let work = self.closures.add(script, start.unwrap_or(self.now), runs);
        let request = Request {
            id: work.id,
            origin: script.origin,
            start,
            due: script.due,
            budget: script.budget,
            start_within: script.start_within,
            producer: 0,
        };
        self.counters.closure_added();
        self.note(|| Fact::Spawned(work.id, Box::new((script, start, runs))));
        let verdict = match runs {
            None => self.submit(&request, work),
            Some(runs) => self.start_task(&request, runs, work),
        };
        if let Err(reason) = verdict {
            self.note(|| Fact::Refused(work.id, reason));
            self.end_closure(work);
            return None;
        }
        Some(work)
    }

    /// `is_undelayed` tells whether one of the executor's own threads makes the wake.
    pub fn wake_future(&mut self, task: TaskId, id: JobId, is_undelayed: bool) {
        let at = self.now;
        let latest = if is_undelayed { at } else { Time::NEVER };
        self.note(|| Fact::PollWanted { id, at, latest });
        let wake = Wake {
            since: at,
            is_undelayed,
        };
        self.step(|engine, now| engine.handle_wake(now, task, wake));
    }

    /// Wakes a future as a job on a lane does: the lane's batch keeps the wake if it can.
    pub fn wake_from_lane(&mut self, batch: &BatchSlot<Virtual>, task: TaskId, id: JobId) {
        let at = self.now;
        let wake = Wake {
            since: at,
            is_undelayed: true,
        };
        if batch.borrow_mut().collect_wake(task, wake) {
            self.note(|| Fact::PollWanted { id, at, latest: at });
        } else {
            self.wake_future(task, id, true);
        }
    }

    /// Has a future wake the peer that has waited longest, and then wait itself for up to `timeout`.
    pub fn wake_peer(
        &mut self,
        batch: &BatchSlot<Virtual>,
        task: TaskId,
        id: JobId,
        timeout: Span,
    ) {
        if let Some((peer_task, peer_id)) = self.waiting_for_peers.pop_front() {
            self.wake_from_lane(batch, peer_task, peer_id);
        }
        self.waiting_for_peers.push_back((task, id));
        self.after(timeout, Event::PeerTimeout(id));
    }

    /// Wakes the future from outside, unless a peer has woken it meanwhile.
    pub fn end_wait_for_peer(&mut self, id: JobId) {
        let index = self
            .waiting_for_peers
            .iter()
            .position(|(_, waiting)| *waiting == id);
        if let Some((task, id)) = index.and_then(|index| self.waiting_for_peers.remove(index)) {
            self.wake_future(task, id, false);
        }
    }

    pub fn cancel(&mut self, ticket: Ticket) {
        if let Some(work) = self.step(|engine, now| engine.handle_cancel(now, ticket)) {
            assert_eq!(work.id, ticket.id, "another job was cancelled");
            self.note(|| Fact::Cancelled(work.id));
            self.note(|| Fact::Dropped(work.id));
            self.end_closure(work);
        }
    }

    fn submit(&mut self, request: &Request, work: Work) -> Result<(), Refusal> {
        let in_batch =
            try_join_group::<Virtual>(&self.slots, request, || self.now, &mut Some(work));
        let ticket = if let Some((ticket, _)) = in_batch {
            ticket
        } else {
            let verdict = self.step(|engine, now| engine.handle_spawn(now, request, work));
            verdict.map_err(|(reason, _)| reason)?
        };
        remember(&mut self.tickets, ticket);
        Ok(())
    }

    fn start_task(&mut self, request: &Request, runs: Runs, work: Work) -> Result<(), Refusal> {
        let pattern = match runs {
            Runs::Periodic { period, count } => ReleasePattern::Periodic {
                period,
                left: count,
            },
            Runs::Polls { .. } => ReleasePattern::Future,
        };
        let verdict = self.step(|engine, now| engine.handle_task(now, request, pattern, work));
        let task = match verdict {
            Ok(task) => task,
            Err((reason, _)) => {
                self.task_refusal = Some(reason);
                return Err(reason);
            }
        };
        if pattern == ReleasePattern::Future {
            self.closures.get(work).future = Some(task);
        }
        remember(&mut self.tasks, (task, work));
        Ok(())
    }
}

fn remember<T>(recent: &mut VecDeque<T>, item: T) {
    recent.truncate(MOST_REMEMBERED - 1);
    recent.push_front(item);
}
