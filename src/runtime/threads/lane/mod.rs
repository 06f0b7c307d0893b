//! The main loop of a *lane*: a thread that is pinned to one processor's core, and runs its jobs.
//!
//! A lane alternates between a *turn* and whatever that turn tells it to do. A turn is one step, in which
//! the lane reports its last job and learns whether to run another, wait or exit. Within a batch, the
//! lane goes from job to job without a turn, as long as each job goes to plan.
//!
//! `turn.rs` takes a turn, `run.rs` runs jobs, and `idle.rs` waits and exits.
//!
//! # What must stay true
//!
//! - A handle is told of its job's end only after the job has been handed to the engine or to its batch.
//!   A report that is taken after `join` therefore includes the job.
//! - Between jobs a lane should run no user code, because no budget covers that time. Foreign wakers and
//!   destructors go to a housekeeper as chores, and spent cells go to a later `spawn` to be freed.

mod cpu_clock;
mod ended_job;
mod idle;
mod masks;
mod run;
mod run_limit;
mod turn;

use std::sync::Arc;

use super::boosted_lock::BoostedLock;
use super::chores::Chore;
use super::current;
use super::host::Live;
use super::lane_thread::LaneThread;
use super::shared::{Role, Shared};
use crate::engine::{Batch, BatchSlot, Enrolment, LaneId, NextAction, RESET_SLEEP, Wake};
use crate::platform::{os, thread};
use crate::report::MissCause;
use crate::runtime::job::{Work, collecting_wakes, contain};
use crate::schedule::{ProcessorId, Time};
use cpu_clock::CpuClock;
use masks::LaneMasks;
use run_limit::RunLimit;

/// `pinned_version` is the version of the core map under which the supervisor started this thread.
pub(super) fn main(shared: &Arc<Shared>, id: LaneId, processor: ProcessorId, pinned_version: u32) {
    if !os::PINNING_IS_INHERITED {
        os::pin(shared.cores.of(processor));
    }
    let thread = Arc::new(LaneThread::current());
    let supervisor = shared.setup.priorities.map(|_| &shared.supervisor);
    let batch = Arc::new(BoostedLock::new(Batch::default(), supervisor));
    let hook = shared.setup.on_thread_start.lock().clone();
    let new_lane = Enrolment {
        thread: thread.clone(),
        slot: batch.clone(),
        has_timer: shared.timers[processor.0].get().is_some(),
        has_hook: hook.is_some(),
    };
    shared.step(Role::Other, |state, now| {
        state.thread_stats.thread_starts += 1;
        state.engine.handle_enrolment(now, id, new_lane);
    });
    // The hook is not a job, so while it runs the thread does not count as a lane.
    current::enter(shared, None);
    if let Some(hook) = hook {
        contain(|| hook());
    }
    current::enter(shared, Some(id));
    let now = shared.now();
    let lane = Lane {
        shared,
        id,
        processor,
        thread: &thread,
        batch: batch.clone(),
        cpu: CpuClock::new(&thread, now),
        awake_since: now,
        spent: None,
        left_chores: false,
        masks: LaneMasks::new(pinned_version),
        run_limit: RunLimit::default(),
    };
    // When a job wakes a future, the lane's batch keeps that wake until the next turn, if it can.
    let executor = Arc::clone(shared);
    let collect = move |future| {
        let wake = Wake {
            since: executor.now(),
            is_undelayed: true,
        };
        !executor.is_in_forked_child() && batch.with(|batch| batch.collect_wake(future, wake))
    };
    collecting_wakes(&**shared, Box::new(collect), || lane.take_turns(now));
}

struct Lane<'a> {
    shared: &'a Arc<Shared>,
    id: LaneId,
    processor: ProcessorId,
    thread: &'a LaneThread,
    /// The jobs that this lane may run without a turn. Another thread's step may take them back.
    batch: BatchSlot<Live>,
    cpu: CpuClock<'a>,
    /// When the thread last woke from a wait in which it surely blocked. `RLIMIT_RTTIME` counts from there.
    awake_since: Time,
    /// A cell that is only memory to free. The next turn gives it to the engine, for a spawner to free.
    spent: Option<Arc<dyn Work>>,
    /// Whether the lane has queued chores, and has not yet told the engine.
    left_chores: bool,
    masks: LaneMasks,
    run_limit: RunLimit,
}

impl Lane<'_> {
    fn take_turns(mut self, mut now: Time) {
        let mut ended = None;
        loop {
            match self.turn(ended.take(), now) {
                NextAction::Run(work, job) => {
                    self.masks.update(self.shared, self.processor);
                    let last_job = ended.insert(self.run(work, job));
                    now = last_job.finished.finish;
                }
                NextAction::Wait(wait) => now = self.wait(wait),
                NextAction::Again => now = self.shared.now(),
                NextAction::Sleep => {
                    thread::sleep(RESET_SLEEP.duration());
                    now = self.shared.now();
                    self.awake_since = now;
                }
                NextAction::Exit => return self.exit(),
            }
        }
    }

    /// Tells a job's handle how the job went.
    #[inline]
    fn publish(&mut self, cell: &dyn Work, missed: Option<MissCause>) {
        if let Some(waker) = cell.publish(missed) {
            self.leave_chore(Chore::Wake(waker, cell.kind()));
        }
    }

    fn leave_chore(&mut self, chore: Chore) {
        self.shared.chores.push(chore);
        self.left_chores = true;
    }
}
