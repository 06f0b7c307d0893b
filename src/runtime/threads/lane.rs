//! The life of a lane's thread.

use std::cell::Cell;
use std::sync::Arc;

use super::chores::Chore;
use super::cpu_clock::CpuClock;
use super::current;
use super::host::{LaneThread, Live, Watched};
use super::shared::{Role, Shared};
#[cfg(unix)]
use super::watcher;
use crate::engine::{
    Assignment, Batch, BatchSlot, Enrolment, Fate, Finished, JobEnd, LaneId, LaneReport,
    NextAction, PollLimit, RESET_SLEEP, Returned, Sequel, SleepEnd, TOLERANCE, Wait, Wake,
};
use crate::platform::{Class, Signals, os, thread};
use crate::report::MissCause;
use crate::runtime::job::{Exit, Pending, Remains, Work, collecting_wakes, contain};
use crate::schedule::{ProcessorId, Span, Time};

/// How often a lane that is on the wrong core, or knows of a lost one, has the supervisor look.
const DOUBT_INTERVAL: Span = Span::from_millis(100);
/// A result's cell that is larger is not kept for a spawner to free, since none may come.
const LARGEST_KEPT: usize = 4096;

/// `pinned` is the version of the placement that the thread was started under.
pub(super) fn main(shared: &Arc<Shared>, id: LaneId, processor: ProcessorId, pinned: u32) {
    if !os::PINNING_IS_INHERITED {
        os::pin(shared.cores.of(processor));
    }
    let thread = Arc::new(LaneThread::current());
    let slot = Arc::new(Watched::new(
        Batch::default(),
        shared.setup.ladder.map(|_| &shared.supervisor),
    ));
    let hook = shared.setup.on_thread_start.lock().clone();
    let new = Enrolment {
        thread: thread.clone(),
        slot: slot.clone(),
        has_timer: shared.timers[processor.0].get().is_some(),
        has_hook: hook.is_some(),
    };
    shared.step(Role::Other, |state, now| {
        state.tally.thread_starts += 1;
        state.engine.handle_enrolment(now, id, new);
    });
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
        slot: slot.clone(),
        cpu: CpuClock::new(&thread, now),
        awake_since: now,
        spent: None,
        left_chores: false,
        blocked: None,
        pinned,
        may_doubt_at: Time::ZERO,
        run_limit: RunLimit::default(),
    };
    let executor = Arc::clone(shared);
    let collect = move |future| {
        let wake = Wake {
            since: executor.now(),
            is_inside: true,
        };
        !executor.is_inherited() && slot.with(|batch| batch.collect_wake(future, wake))
    };
    collecting_wakes(&**shared, Box::new(collect), || lane.take_turns(now));
}

/// A job that has run, and that the engine has yet to hear of.
struct Ended {
    finished: Finished,
    is_late: bool,
    remains: Remains,
    left: Option<Arc<dyn Work>>,
}

/// A reference with which to tell a job's handle how the job went, if there is anything to tell.
#[inline]
fn to_publish(
    left: &Option<Arc<dyn Work>>,
    remains: Remains,
    is_late: bool,
) -> Option<Arc<dyn Work>> {
    match remains {
        Remains::Result => left.clone(),
        Remains::Task if is_late => left.clone(),
        Remains::Task | Remains::Spent | Remains::Future => None,
    }
}

struct Lane<'a> {
    shared: &'a Arc<Shared>,
    id: LaneId,
    processor: ProcessorId,
    thread: &'a LaneThread,
    slot: BatchSlot<Live>,
    cpu: CpuClock<'a>,
    /// When the thread last blocked, as far as it knows.
    awake_since: Time,
    spent: Option<Arc<dyn Work>>,
    left_chores: bool,
    /// The signals that it blocks, unless that is all of them.
    blocked: Option<Signals>,
    pinned: u32,
    may_doubt_at: Time,
    run_limit: RunLimit,
}

/// `RLIMIT_RTTIME`, and until when that reading is good. The process may change it at any time.
#[derive(Default)]
struct RunLimit(Cell<(Option<Span>, Time)>);

impl RunLimit {
    fn get(&self, now: Time) -> Option<Span> {
        if now >= self.0.get().1 {
            self.0
                .set((os::run_limit().map(Span::from), now + Span::from_millis(1)));
        }
        self.0.get().0
    }
}

impl Lane<'_> {
    fn take_turns(mut self, mut now: Time) {
        let mut ended = None;
        loop {
            now = match self.turn(ended.take(), now) {
                NextAction::Run(work, job) => {
                    self.prepare();
                    ended.insert(self.run(work, job)).finished.finish
                }
                NextAction::Wait(wait) => self.wait(wait),
                NextAction::Again => self.shared.now(),
                NextAction::Sleep => {
                    thread::sleep(RESET_SLEEP.duration());
                    self.awake_since = self.shared.now();
                    self.awake_since
                }
                NextAction::Exit => return self.exit(),
            };
        }
    }

    #[inline]
    fn turn(&mut self, ended: Option<Ended>, now: Time) -> NextAction<Arc<dyn Work>> {
        self.cpu.refresh(now);
        let finished = ended.as_ref().map(|ended| ended.finished);
        let remains = ended.as_ref().map_or(Remains::Spent, |ended| ended.remains);
        let to_publish =
            (ended.as_ref()).and_then(|ended| to_publish(&ended.left, remains, ended.is_late));
        let left = ended.and_then(|ended| ended.left);
        let task = match remains {
            Remains::Task | Remains::Future => left,
            Remains::Result => None,
            Remains::Spent => {
                // A lane hands in one a turn. The rare second has most likely a handle to free it.
                self.spent = left.or(self.spent.take());
                None
            }
        };
        let spent = self.spent.take();
        let awake_since = self.awake_since;
        let left_chores = std::mem::take(&mut self.left_chores);
        let (shared, id, at_most) = (self.shared, self.id, self.cpu.at_most(Time::ZERO));
        let (limit, thread) = (std::mem::take(&mut self.run_limit), self.thread);
        let unpublished = to_publish
            .is_some()
            .then(|| &shared.unpublished[self.processor.0]);
        let mut surplus = None;
        let (_, next) = shared.step_then(
            Role::Other,
            |state, now| {
                thread.set_returning(false);
                unpublished.inspect(|it| it.add());
                let report = LaneReport {
                    lane: id,
                    finished,
                    cpu: at_most + now.since_start(),
                    awake_since,
                    left_chores,
                    run_limit: &|| limit.get(now),
                };
                let outcome = state
                    .engine
                    .handle_turn(now, &report, Returned { task, spent });
                if matches!(outcome.1, NextAction::Exit) {
                    state.tally.thread_exits();
                }
                if matches!(outcome.1, NextAction::Wait(_) | NextAction::Exit) {
                    surplus = state.engine.poll_surplus();
                }
                outcome
            },
            |(missed, ..)| {
                if let (Some(work), Some(job)) = (to_publish, finished) {
                    self.publish(&*work, *missed);
                    self.keep(work, remains, job.panicked);
                }
                unpublished.inspect(|it| it.remove());
            },
        );
        self.run_limit = limit;
        if let Some(surplus) = surplus {
            self.leave_chore(Chore::call(|| drop(surplus)));
        }
        if std::mem::take(&mut self.left_chores) {
            self.shared.call_housekeeper(false);
        }
        next
    }

    /// Runs a job, and those that follow it in its batch, until one needs a turn to be recorded.
    #[inline(never)]
    fn run(&mut self, mut work: Arc<dyn Work>, mut job: Assignment) -> Ended {
        let activity = &*self.thread.activity;
        let waited_before = activity.lock_wait();
        let mut start = self.shared.now();
        loop {
            let mut exit = Exit::default();
            current::set_job(Some(job));
            activity.set_in_job(true);
            let mut left = work.run(&mut exit);
            activity.set_in_job(false);
            let end = JobEnd {
                start,
                finish: self.shared.now(),
                sequel: self.sequel(&exit.pending),
            };
            let lock_wait = activity.lock_wait() - waited_before;
            let is_routine = job.is_batch
                && end.finish - start <= job.budget + TOLERANCE
                && lock_wait == Span::ZERO
                && exit.missed_request.is_none()
                && !exit.panicked;
            if is_routine && let Some(next) = self.advance(&mut job, &end, exit.remains, &mut left)
            {
                (work, start) = next;
                continue;
            }
            current::set_job(None);
            let finished = Finished {
                start,
                finish: end.finish,
                cpu: self.cpu.check(start, end.finish, job.budget),
                lock_wait,
                panicked: exit.panicked,
                sequel: end.sequel,
                missed_request: exit.missed_request.map(|due| self.shared.time_of(due)),
            };
            return Ended {
                finished,
                is_late: end.finish > job.key.deadline,
                remains: exit.remains,
                left,
            };
        }
    }

    /// Leaves a job that has ended with its batch. Returns the next job's closure and its start.
    #[inline(always)]
    fn advance(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        remains: Remains,
        left: &mut Option<Arc<dyn Work>>,
    ) -> Option<(Arc<dyn Work>, Time)> {
        match to_publish(left, remains, end.finish > job.key.deadline) {
            Some(ended) => self.advance_and_publish(job, end, &*ended, left),
            None => {
                let next = self
                    .slot
                    .with(|batch| batch.advance::<Live>(job, end, left))?;
                Some((next.work, end.finish))
            }
        }
    }

    #[inline(never)]
    fn advance_and_publish(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        ended: &dyn Work,
        left: &mut Option<Arc<dyn Work>>,
    ) -> Option<(Arc<dyn Work>, Time)> {
        if is_bulky(ended) {
            return None;
        }
        // Another thread may reclaim the batch and record this job before its handle has been told.
        let unpublished = &self.shared.unpublished[self.processor.0];
        unpublished.add();
        let next = self
            .slot
            .with(|batch| batch.advance::<Live>(job, end, left));
        if let Some(next) = &next {
            self.publish(ended, next.missed);
        }
        unpublished.remove();
        next.map(|next| (next.work, self.shared.now()))
    }

    /// Turns what a poll has asked for into the engine's times.
    #[inline]
    fn sequel(&self, pending: &Option<Pending>) -> Sequel {
        let Some(pending) = pending else {
            return Sequel::Done;
        };
        let time_of = |instant| self.shared.time_of(instant);
        let sleep = pending.sleep.map(|(at, latest)| SleepEnd {
            at: time_of(at),
            latest: time_of(latest),
        });
        let limit = pending.limit.map_or(PollLimit::NONE, |limit| PollLimit {
            start_within: limit.start_within.into(),
            due_by: limit.due_by.map_or(Time::NEVER, time_of),
        });
        Sequel::Pending { sleep, limit }
    }

    #[inline]
    fn publish(&mut self, work: &dyn Work, missed: Option<MissCause>) {
        if let Some(waker) = work.publish(missed) {
            self.leave_chore(Chore::Wake(waker, work.kind()));
        }
    }

    /// Sees that the last reference to a result is not dropped on this thread.
    #[inline]
    fn keep(&mut self, work: Arc<dyn Work>, remains: Remains, panicked: bool) {
        match remains {
            // If the handle has gone, the panic's payload goes with this reference.
            Remains::Result if panicked || is_bulky(&*work) => {
                self.leave_chore(Chore::Discard(work, Fate::Spent))
            }
            Remains::Result => self.spent = Some(work),
            Remains::Spent | Remains::Task | Remains::Future => {}
        }
    }

    fn leave_chore(&mut self, chore: Chore) {
        self.shared.chores.push(chore);
        self.left_chores = true;
    }

    /// Brings the thread's affinity and signal mask up to date, before it runs a job.
    #[inline]
    fn prepare(&mut self) {
        let (version, blocked) = (
            self.shared.cores.version(),
            self.shared.application_mask.get(),
        );
        if std::mem::replace(&mut self.pinned, version) != version {
            os::pin(self.shared.cores.of(self.processor));
        }
        if self.blocked.replace(blocked) != Some(blocked) {
            os::set_blocked_signals(blocked);
        }
    }

    fn wait(&mut self, wait: Wait) -> Time {
        let before = self.look_around();
        if wait != Wait::OnTimer && self.blocked.take().is_some() {
            os::block_signals();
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
        if wait != Wait::Spinning && now - before > RESET_SLEEP {
            self.awake_since = now;
        }
        let is_astray = |core| core != self.shared.cores.of(self.processor);
        let is_amiss =
            || self.shared.cores.is_displaced() || os::current_core().is_some_and(is_astray);
        if now >= self.may_doubt_at && is_amiss() {
            self.may_doubt_at = now + DOUBT_INTERVAL;
            self.ask_for_survey();
        }
        self.cpu.read(now);
        #[cfg(unix)]
        if wait == Wait::OnTimer {
            watcher::after_rest(self.shared, self.processor);
        }
        now
    }

    /// With no job waiting for it, checks the application's signal mask now and then. Returns the time.
    fn look_around(&self) -> Time {
        let now = self.shared.now();
        if !self.shared.application_mask.refresh_if_stale(now) {
            return now;
        }
        self.shared.now()
    }

    fn ask_for_survey(&self) {
        self.shared.cores.doubt();
        self.shared.supervisor.ring();
    }

    /// What follows is the destructors of the jobs' thread-locals, which have no budget.
    fn exit(self) {
        #[cfg(unix)]
        watcher::before_rest(self.shared, self.processor, false);
        current::enter(self.shared, None);
        os::block_signals();
        if self.shared.setup.ladder.is_some() {
            self.thread.os.set_class(Class::Normal);
        }
        self.look_around();
    }
}

#[inline]
fn is_bulky(work: &dyn Work) -> bool {
    size_of_val(work) > LARGEST_KEPT
}
