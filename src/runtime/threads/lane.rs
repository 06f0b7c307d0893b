//! The life of a lane's thread.

use std::sync::Arc;
use std::time::Duration;

use super::chores::Chore;
use super::cpu_clock::CpuClock;
use super::current;
use super::host::{LaneThread, Live, Watched};
use super::shared::{Role, Shared};
use crate::engine::{Fate, Finished, LaneId, LaneReport, NextAction, Sequel, Slot, Wait};
use crate::platform::{Class, Signals, os, thread};
use crate::report::MissCause;
use crate::runtime::job::{Exit, Remains, Work, contain};
use crate::schedule::{ProcessorId, Span, Time};

/// Long enough that the thread is sure to have blocked.
const PAUSE: Duration = Duration::from_micros(50);
/// How often a lane that is on the wrong core tells the supervisor.
const DOUBT_INTERVAL: Span = Span::from_millis(100);

/// `pinned` is the version of the placement that the thread was started under.
pub(super) fn main(shared: &Arc<Shared>, id: LaneId, processor: ProcessorId, pinned: u32) {
    if !os::PINNING_IS_INHERITED {
        os::pin(shared.cores.of(processor));
    }
    let thread = Arc::new(LaneThread::current());
    let slot = Arc::new(Watched::new(None, shared.setup.ladder.map(|_| &shared.supervisor)));
    let (hook, theirs) = (
        &shared.setup.on_thread_start,
        (thread.clone(), slot.clone()),
    );
    let has_timer = shared.timers[processor.0].get().is_some();
    shared.step(Role::Other, |state, now| {
        state.tally.thread_starts += 1;
        (state.engine).handle_enrolment(now, id, theirs, has_timer, hook.is_some());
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
        thread,
        slot,
        cpu: CpuClock::new(now),
        awake_since: now,
        spent: None,
        left_chores: false,
        blocked: None,
        pinned,
        may_doubt_at: Time::ZERO,
    };
    lane.take_turns(now);
}

/// How a job went, and what is left of it.
type Ended = (Finished, Remains);

struct Lane<'a> {
    shared: &'a Arc<Shared>,
    id: LaneId,
    processor: ProcessorId,
    thread: Arc<LaneThread>,
    slot: Slot<Live>,
    cpu: CpuClock,
    /// When the thread last blocked, as far as it knows.
    awake_since: Time,
    spent: Option<Arc<dyn Work>>,
    left_chores: bool,
    /// The signals that it blocks, unless that is all of them.
    blocked: Option<Signals>,
    pinned: u32,
    may_doubt_at: Time,
}

impl Lane<'_> {
    fn take_turns(mut self, mut now: Time) {
        let mut ended = None;
        loop {
            now = match self.turn(ended.take(), now) {
                NextAction::Run {
                    work,
                    budget,
                    is_batch,
                } => {
                    self.prepare();
                    let mut last = self.run(work, budget, self.shared.now());
                    if is_batch {
                        last = self.run_rest_of_batch(last);
                    }
                    ended.insert(last).0.finish
                }
                NextAction::Wait(wait) => self.wait(wait),
                NextAction::Again => self.shared.now(),
                NextAction::Pause => {
                    thread::sleep(PAUSE);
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
        let (finished, mut remains) = ended.unzip();
        if let Some(Remains::Spent(spent)) = remains.take_if(|it| matches!(it, Remains::Spent(_))) {
            // A lane hands in one a turn. The rare second has most likely a handle to free it.
            drop(self.spent.replace(spent));
        }
        let mut report = LaneReport {
            finished,
            spent: self.spent.take(),
            cpu: Span::ZERO,
            awake_since: self.awake_since,
            left_chores: std::mem::take(&mut self.left_chores),
        };
        let (shared, id, at_most) = (self.shared, self.id, self.cpu.at_most(Time::ZERO));
        let (_, next, surplus) = shared.step_then(
            Role::Other,
            |state, now| {
                report.cpu = at_most + now.since_start();
                let run_limit = || os::run_limit().map(Span::from);
                let (missed, next) = state.engine.handle_turn(now, id, report, run_limit);
                let rests = matches!(next, NextAction::Wait(_) | NextAction::Exit);
                if matches!(next, NextAction::Exit) {
                    state.tally.thread_exits();
                }
                let surplus = rests.then(|| state.engine.poll_surplus()).flatten();
                (missed, next, surplus)
            },
            |(missed, ..)| {
                if let (Some(remains), Some(job)) = (remains, finished) {
                    self.spent = self.publish(remains, *missed, job.panicked);
                }
            },
        );
        if let Some(surplus) = surplus {
            self.leave_chore(Chore::Call(Box::new(|| drop(surplus))));
        }
        if std::mem::take(&mut self.left_chores) {
            self.shared.call_housekeeper(false);
        }
        next
    }

    /// Runs the members after the one that has `ended`, until one needs a turn to be recorded.
    fn run_rest_of_batch(&mut self, mut ended: Ended) -> Ended {
        loop {
            let (job, mut remains) = ended;
            if job.panicked || job.cpu.is_some() {
                return (job, remains);
            }
            let (mut spent, has_handle) = match remains {
                Remains::Spent(spent) => {
                    remains = Remains::Nothing;
                    (Some(spent), false)
                }
                Remains::Result(ref work) => (Some(Arc::clone(work)), true),
                _ => (None, false),
            };
            let next = self.slot.with(|batch| {
                let batch = batch.as_mut()?;
                batch.advance::<Live>(job.start, job.finish, &mut spent)
            });
            let Some((work, budget)) = next else {
                return (
                    job,
                    spent
                        .filter(|_| !has_handle)
                        .map_or(remains, Remains::Spent),
                );
            };
            let mut start = job.finish;
            if has_handle {
                self.publish(remains, None, false);
                start = self.shared.now();
            }
            ended = self.run(work, budget, start);
        }
    }

    #[inline]
    fn run(&mut self, work: Arc<dyn Work>, budget: Span, start: Time) -> Ended {
        self.thread.set_in_job(true);
        let Exit {
            panicked,
            pending,
            remains,
        } = work.run();
        self.thread.set_in_job(false);
        let finish = self.shared.now();
        let time_of = |instant| self.shared.time_of(instant);
        let finished = Finished {
            start,
            finish,
            cpu: self.cpu.check(start, finish, budget),
            panicked,
            sequel: pending.map_or(Sequel::Done, |until| Sequel::Pending(until.map(time_of))),
        };
        (finished, remains)
    }

    /// Tells the handle. Returns what is then spent.
    #[inline]
    fn publish(
        &mut self,
        remains: Remains,
        missed: Option<MissCause>,
        panicked: bool,
    ) -> Option<Arc<dyn Work>> {
        let (Remains::Result(work) | Remains::Task(work)) = &remains else {
            return None;
        };
        if let Some(waker) = work.publish(missed) {
            self.leave_chore(Chore::Wake(waker));
        }
        match remains {
            // If the handle has gone, the panic's payload goes with this reference.
            Remains::Result(work) if panicked => {
                self.leave_chore(Chore::Discard(work, Fate::Spent))
            }
            Remains::Result(work) => return Some(work),
            _ => {}
        }
        None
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
        match wait {
            Wait::OnTimer => self.shared.timer(self.processor).wait(),
            Wait::Parked => thread::park(),
            Wait::Spinning => self.thread.spin(),
        }
        let now = self.shared.now();
        if wait != Wait::Spinning && now - before > Span::from(PAUSE) {
            self.awake_since = now;
        }
        let is_astray = |core| core != self.shared.cores.of(self.processor);
        if now >= self.may_doubt_at && os::current_core().is_some_and(is_astray) {
            self.may_doubt_at = now + DOUBT_INTERVAL;
            self.ask_for_survey();
        }
        self.cpu.read(now);
        now
    }

    /// With no job waiting for it, checks now and then what else may have changed. Returns the time.
    fn look_around(&self) -> Time {
        let now = self.shared.now();
        if !self.shared.application_mask.refresh_if_stale(now) {
            return now;
        }
        if self.shared.cores.is_displaced() {
            self.ask_for_survey();
        }
        self.shared.now()
    }

    fn ask_for_survey(&self) {
        self.shared.cores.doubt();
        self.shared.supervisor.ring();
    }

    /// What follows is the destructors of the jobs' thread-locals, which have no budget.
    fn exit(self) {
        current::enter(self.shared, None);
        os::block_signals();
        if self.shared.setup.ladder.is_some() {
            self.thread.os.set_class(Class::Normal);
        }
        self.look_around();
    }
}
