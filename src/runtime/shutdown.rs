//! Stopping.
//!
//! 1. In one step the phase becomes `Draining`. From then on every `spawn` is refused, so a racing
//!    one is either in a queue already or gets its closure back.
//! 2. In that same step the timetable is emptied (jobs for later are cancelled, tasks end), and
//!    every processor with work is turned on. A processor with work never turns off.
//! 3. Queued jobs may be cancelled: at once, or when a timeout ends. A job leaves its queue under
//!    the lock, for a lane or for the canceller, and so it runs once or is counted.
//! 4. A lane that finds no job exits, and calls the dispatcher.
//! 5. When no job and no lane is left, the dispatcher sets `Stopped`, wakes the owner and exits.
//! 6. The owner joins the threads, unless it is one of them or has stopped waiting. Steps 4 and 5
//!    need nothing from the owner.

use std::sync::Arc;
use std::time::Duration;

use super::JoinError;
use super::cell::Work;
use super::crew::Crew;
use super::state::{Phase, Shared, State};
use crate::platform::{OsThread, thread};
use crate::schedule::{ProcessorId, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// Run what is queued. After the timeout, cancel the rest and wait no longer.
    Drain(Duration),
    /// Cancel what is queued, and wait for what is running.
    Cancel,
}

pub(super) fn shut_down(shared: &Shared, threads: Vec<thread::JoinHandle<()>>, ending: Ending) {
    let (cancelled, from_within) = shared.step(|state| {
        let mut cancelled = state.close();
        if ending == Ending::Cancel {
            cancelled.append(&mut state.cancel_queues());
        }
        state.flush();
        (
            cancelled,
            state.threads().any(|it| it == OsThread::current()),
        )
    });
    discard(cancelled);
    if from_within {
        return;
    }
    let timeout = match ending {
        Ending::Drain(timeout) => timeout,
        Ending::Cancel => Duration::MAX,
    };
    if !shared.wait_until(timeout, |state| state.phase == Phase::Stopped) {
        return discard(shared.step(State::cancel_queues));
    }
    let lanes: Vec<_> = {
        let mut state = shared.state.lock();
        let lanes = state.crews.iter_mut().flat_map(|crew| &mut crew.lanes);
        lanes.filter_map(|lane| lane.handle.take()).collect()
    };
    // A lane past its last turn can still get here, through a waker or a thread-local.
    let is_other = |it: &thread::JoinHandle<()>| it.thread().id() != thread::current().id();
    for thread in lanes.into_iter().chain(threads).filter(is_other) {
        // A panic here would be the executor's own, and the panic hook has shown it.
        _ = thread.join();
    }
}

fn discard(cancelled: Vec<Arc<dyn Work>>) {
    for work in cancelled {
        work.discard(JoinError::Cancelled);
    }
}

impl State {
    /// Starts all waiting work now.
    pub fn flush(&mut self) {
        for id in self.schedule.processor_ids() {
            self.schedule.handle_flush(id);
            self.schedule.note_change(id);
            self.crews[id.0].hurried = true;
        }
    }

    /// Cancels the jobs on a processor that have not started. The caller discards them.
    pub fn cancel_queue(&mut self, id: ProcessorId) -> Vec<Arc<dyn Work>> {
        self.collect_hand(id);
        let jobs = self.schedule.handle_cancel_all(id, |job| !job.is_waiting());
        jobs.into_iter()
            .filter_map(|job| self.cancelled(job))
            .collect()
    }

    pub fn is_drained(&self) -> bool {
        self.waiting == 0 && self.crews.iter().all(Crew::is_vacant)
    }

    /// The dispatcher's last act.
    pub fn stop(&mut self) {
        self.phase = Phase::Stopped;
        self.subscribers.wake_all();
        if let Some(thread) = self.dispatcher.thread.take() {
            self.tally.thread_exits(thread);
        }
    }

    /// The executor's threads that have not yet taken their last turn.
    pub fn threads(&self) -> impl Iterator<Item = OsThread> {
        let lanes = self.crews.iter().flat_map(|crew| &crew.lanes);
        let lanes = lanes.filter_map(|lane| Some(lane.thread.as_ref()?.os));
        lanes.chain(self.dispatcher.thread)
    }

    fn close(&mut self) -> Vec<Arc<dyn Work>> {
        self.phase = Phase::Draining;
        self.dispatcher.call();
        let mut cancelled = Vec::new();
        while let Some(planned) = self.timetable.pop_due(Time::NEVER) {
            let id = planned.job.key.id;
            match self.tasks.get_mut(&id) {
                Some(task) => {
                    task.next = None;
                    self.retire_task(id);
                }
                None => cancelled.extend(self.cancelled(planned.job)),
            }
        }
        cancelled
    }

    fn cancel_queues(&mut self) -> Vec<Arc<dyn Work>> {
        // With the last job gone, no lane may be left to tell the dispatcher.
        self.dispatcher.call();
        let processors = self.schedule.processor_ids();
        processors.flat_map(|id| self.cancel_queue(id)).collect()
    }
}
