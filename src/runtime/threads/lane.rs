//! The main loop of a *lane*: a thread that is pinned to one processor's core, and runs its jobs.
//!
//! A lane alternates between a *turn* and whatever that turn tells it to do. A turn is one step, in which
//! the lane reports its last job and learns whether to run another, wait or exit. Within a batch, the
//! lane goes from job to job without a turn, as long as each job goes to plan.
//!
//! # What must stay true
//!
//! - A handle is told of its job's end only after the job has been handed to the engine or to its batch.
//!   A report that is taken after `join` therefore includes the job.
//! - Between jobs a lane should run no user code, because no budget covers that time. Foreign wakers and
//!   destructors go to a housekeeper as chores, and spent cells go to a later `spawn` to be freed.

use std::mem;
use std::sync::Arc;

use super::boosted_lock::BoostedLock;
use super::chores::{Chore, ChoreUrgency};
use super::cpu_clock::CpuClock;
use super::current;
use super::ended_job::{EndedJob, cell_to_publish, is_too_large_to_keep, next_poll};
use super::host::Live;
use super::lane_masks::LaneMasks;
use super::lane_thread::LaneThread;
use super::run_limit::RunLimit;
use super::shared::{Role, Shared};
#[cfg(unix)]
use super::watcher;
use crate::engine::{
    Assignment, Batch, BatchSlot, Enrolment, Fate, Finished, JobEnd, LaneId, LaneReport,
    NextAction, RESET_SLEEP, Returned, TOLERANCE, Wait, Wake,
};
use crate::platform::{Class, os, thread};
use crate::report::MissCause;
use crate::runtime::job::{Exit, Remains, Work, collecting_wakes, contain};
use crate::schedule::{ProcessorId, Span, Time};

/// `pinned_version` is the version of the core map under which the supervisor started this thread.
pub(super) fn main(shared: &Arc<Shared>, id: LaneId, processor: ProcessorId, pinned_version: u32) {
    if !os::PINNING_IS_INHERITED {
        os::pin(shared.cores.of(processor));
    }
    let thread = Arc::new(LaneThread::current());
    let booster = shared.setup.priorities.map(|_| &shared.supervisor);
    let batch = Arc::new(BoostedLock::new(Batch::default(), booster));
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
    /// A cell that is done with. The next turn gives it to the engine, for a spawner to free.
    spent: Option<Arc<dyn Work>>,
    /// Whether the lane has queued chores of which the engine has not been told.
    left_chores: bool,
    masks: LaneMasks,
    run_limit: RunLimit,
}

/// The job that follows in a batch.
struct NextJob {
    work: Arc<dyn Work>,
    start: Time,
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

    /// Reports the job that has `ended`, if any, tells its handle, and returns what to do next.
    #[inline]
    fn turn(&mut self, ended: Option<EndedJob>, now: Time) -> NextAction<Arc<dyn Work>> {
        self.cpu.refresh_if_stale(now);
        let finished = ended.as_ref().map(|ended| ended.finished);
        let remains = ended.as_ref().map_or(Remains::Spent, |ended| ended.remains);
        let to_publish = ended
            .as_ref()
            .and_then(|ended| cell_to_publish(&ended.cell, remains, ended.is_late));
        let cell = ended.and_then(|ended| ended.cell);
        let task = match remains {
            Remains::Task | Remains::Future => cell,
            Remains::Result => {
                // `to_publish` must be the lane's last reference, which it then hands to another thread.
                drop(cell);
                None
            }
            Remains::Spent => {
                // A turn takes only one spent cell. In the rare case of two, the older is dropped here.
                // That one held a result, so its handle most likely still has a reference, and frees it.
                self.spent = cell.or(self.spent.take());
                None
            }
        };
        let spent = self.spent.take();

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
                let returned = Returned { task, spent };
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
                    self.pass_on_cell(cell, remains, &finished);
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

    /// Runs a job, and those that follow it in its batch. Returns the first that needs a turn.
    #[inline(never)]
    fn run(&mut self, mut work: Arc<dyn Work>, mut job: Assignment) -> EndedJob {
        let activity = &*self.thread.activity;
        let waited_before = activity.lock_wait();
        let mut start = self.shared.now();
        loop {
            let mut exit = Exit::default();
            current::set_job(Some(job));
            activity.set_in_job(true);
            let mut cell = work.run(&mut exit);
            activity.set_in_job(false);
            let end = JobEnd {
                start,
                finish: self.shared.now(),
                poll_outcome: next_poll(self.shared, &exit.pending),
            };
            let lock_wait = activity.lock_wait() - waited_before;
            // A batch can record only a job about which there is nothing unusual to say.
            let is_routine = job.is_batch
                && end.finish - start <= job.budget + TOLERANCE
                && lock_wait == Span::ZERO
                && exit.missed_request.is_none()
                && !exit.panicked;
            if is_routine && let Some(next) = self.advance(&mut job, &end, exit.remains, &mut cell)
            {
                work = next.work;
                start = next.start;
                continue;
            }
            current::set_job(None);
            let finished = Finished {
                start,
                finish: end.finish,
                cpu: self.cpu.measure_overrun(start, end.finish, job.budget),
                lock_wait,
                panicked: exit.panicked,
                poll_outcome: end.poll_outcome,
                missed_request: exit.missed_request.map(|due| self.shared.time_of(due)),
            };
            return EndedJob {
                finished,
                is_late: end.finish > job.key.deadline,
                remains: exit.remains,
                cell,
            };
        }
    }

    /// Hands an ended job and its `cell` to the batch, and makes `job` describe the next one. Returns
    /// `None`, and changes nothing, if the ended job needs a turn.
    #[inline(always)]
    fn advance(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        remains: Remains,
        cell: &mut Option<Arc<dyn Work>>,
    ) -> Option<NextJob> {
        let is_late = end.finish > job.key.deadline;
        if let Some(to_publish) = cell_to_publish(cell, remains, is_late) {
            return self.advance_and_publish(job, end, &*to_publish, cell);
        }
        let next = self
            .batch
            .with(|batch| batch.advance::<Live>(job, end, cell))?;
        // So little has happened since the last job's end that the clock is not read again.
        Some(NextJob {
            work: next.work,
            start: end.finish,
        })
    }

    /// The rest of `advance`, for a job whose handle must be told.
    #[inline(never)]
    fn advance_and_publish(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        to_publish: &dyn Work,
        cell: &mut Option<Arc<dyn Work>>,
    ) -> Option<NextJob> {
        if is_too_large_to_keep(to_publish) {
            return None;
        }
        // Another thread may take the batch back, and record this job, before its handle has been told.
        let unpublished = &self.shared.unpublished[self.processor.0];
        unpublished.add();
        let next = self
            .batch
            .with(|batch| batch.advance::<Live>(job, end, cell));
        if let Some(next) = &next {
            self.publish(to_publish, next.missed);
        }
        unpublished.remove();
        next.map(|next| NextJob {
            work: next.work,
            start: self.shared.now(),
        })
    }

    /// Tells a job's handle how the job went.
    #[inline]
    fn publish(&mut self, cell: &dyn Work, missed: Option<MissCause>) {
        if let Some(waker) = cell.publish(missed) {
            self.leave_chore(Chore::Wake(waker, cell.kind()));
        }
    }

    /// Gives a reference to a result's cell to another thread, so that the lane need not free the cell.
    #[inline]
    fn pass_on_cell(&mut self, cell: Arc<dyn Work>, remains: Remains, finished: &Finished) {
        match remains {
            // If the handle is gone, the cell still holds the panic's payload, whose destructor is user
            // code.
            Remains::Result if finished.panicked || is_too_large_to_keep(&*cell) => {
                self.leave_chore(Chore::Discard(cell, Fate::Spent));
            }
            Remains::Result => self.spent = Some(cell),
            Remains::Spent | Remains::Task | Remains::Future => {}
        }
    }

    fn leave_chore(&mut self, chore: Chore) {
        self.shared.chores.push(chore);
        self.left_chores = true;
    }

    /// Waits as the engine has said, and returns the time at which the wait ended.
    fn wait(&mut self, wait: Wait) -> Time {
        let before = self.refresh_application_mask();
        if wait != Wait::OnTimer {
            self.masks.block_signals();
        }
        #[cfg(unix)]
        watcher::before_rest(self.shared, self.processor, wait == Wait::OnTimer);
        match wait {
            Wait::OnTimer => self.shared.timer(self.processor).wait(),
            Wait::Parked => thread::park(),
            Wait::Spinning => self.thread.spin(),
        }
        self.thread.set_returning(true);
        let now = self.shared.now();
        // A shorter wait may have ended before the thread blocked.
        let has_blocked = wait != Wait::Spinning && now - before > RESET_SLEEP;
        if has_blocked {
            self.awake_since = now;
        }
        self.masks.check_core(self.shared, self.processor, now);
        self.cpu.read(now);
        #[cfg(unix)]
        if wait == Wait::OnTimer {
            watcher::after_rest(self.shared, self.processor);
        }
        now
    }

    /// Reads the application's signal mask again if that is due, and returns the time afterwards. The
    /// reading is slow, so a lane takes it only when it has no job.
    fn refresh_application_mask(&self) -> Time {
        let now = self.shared.now();
        if self.shared.application_mask.refresh_if_stale(now) {
            self.shared.now()
        } else {
            now
        }
    }

    /// Makes this an ordinary thread. The destructors of the jobs' thread-locals run next, and they have
    /// no budget.
    fn exit(self) {
        #[cfg(unix)]
        watcher::before_rest(self.shared, self.processor, false);
        current::enter(self.shared, None);
        os::block_signals();
        if self.shared.setup.priorities.is_some() {
            self.thread.os.set_class(Class::Normal);
        }
        self.refresh_application_mask();
    }
}
