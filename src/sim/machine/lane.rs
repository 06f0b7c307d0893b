//! A virtual lane: the loop of `runtime/threads/lane`, as a state machine in virtual time.
//!
//! The lane acts only when its thread wakes or has finished computing. It must then tell the kernel either
//! to compute some more or to block it.

use super::closures::Work;
use super::event_queue::Event;
use super::journal::{Fact, Told};
use super::kernel::CpuTime;
use super::script::{Act, Runs, Script, Waking};
use super::world::{Virtual, WaitStart, World};
use crate::engine::{
    Assignment, Awaited, BatchSlot, Enrolment, Finished, JobEnd, LaneId, LaneReport, NextAction,
    Observation, PollLimit, PollOutcome, RESET_SLEEP, Returned, SleepEnd, TOLERANCE, Wait,
};
use crate::schedule::{ProcessorId, Span, Time};

/// The job that a lane is running.
#[derive(Clone, Copy)]
struct Running {
    work: Work,
    assignment: Assignment,
    start: Time,
    /// The lane's CPU time at the start.
    cpu: CpuTime,
}

#[derive(Clone, Copy)]
enum State {
    Starting,
    /// The lane is on its way to a turn, or has exited.
    BeforeTurn,
    /// The lane waits, or has been woken and is on its way to a turn.
    Waiting(Wait),
    Computing(Running),
    /// The job is blocked, or has been unblocked and is about to return.
    Blocked(Running, Act),
}

pub(super) struct Lane {
    id: LaneId,
    processor: ProcessorId,
    slot: BatchSlot<Virtual>,
    state: State,
    /// When the lane last woke from blocking.
    awake_since: Time,
    /// The CPU time with real-time priority that the lane had used by then.
    real_time_at_wake: Span,
    /// When the lane last began to wait.
    waits_since: Time,
}

impl Lane {
    pub fn new(id: LaneId, processor: ProcessorId) -> Self {
        Self {
            id,
            processor,
            slot: Default::default(),
            state: State::Starting,
            awake_since: Time::ZERO,
            real_time_at_wake: Span::ZERO,
            waits_since: Time::ZERO,
        }
    }

    /// What the supervisor sees when it inspects this lane.
    pub fn observe(&self, world: &mut World) -> Observation {
        let thread = self.id.index();
        Observation {
            cpu: Some(self.cpu(world).total),
            blocked: world
                .hardware
                .has_proc
                .then(|| !world.kernel.is_ready(thread)),
            run_limit: world.hardware.run_limit,
            in_job: matches!(self.state, State::Computing(_) | State::Blocked(..)),
        }
    }

    /// The lane's thread can run again.
    pub fn handle_wake(&mut self, world: &mut World) {
        world.note(|| Fact::LaneWoke(self.id));
        if matches!(self.state, State::Waiting(Wait::Spinning)) {
            // A spinner yields to all others, so the kernel is not told of it.
            world.counters.cpu += world.now - self.waits_since;
        } else {
            self.awake_since = world.now;
            self.real_time_at_wake = self.cpu(world).real_time;
        }
        self.compute(world, world.hardware.turn);
    }

    /// The lane's thread has finished what it was last told to compute.
    pub fn handle_computed(&mut self, world: &mut World) {
        let id = self.id;
        if world.journal.is_kept() {
            let unbroken = self.cpu(world).real_time - self.real_time_at_wake;
            world.counters.longest_unbroken = world.counters.longest_unbroken.max(unbroken);
        }
        match self.state {
            State::Starting => {
                let new_lane = Enrolment {
                    thread: (),
                    slot: self.slot.clone(),
                    has_timer: true,
                    has_hook: false,
                };
                world.step(|engine, now| engine.handle_enrolment(now, id, new_lane));
                self.state = State::BeforeTurn;
                self.compute(world, world.hardware.turn);
            }
            State::BeforeTurn | State::Waiting(_) => self.turn(world, None, None),
            State::Computing(job) => self.act(world, job),
            State::Blocked(job, act) => {
                if matches!(act, Act::Spawn { .. }) {
                    world.step(|engine, now| engine.handle_wait_end(now, id));
                }
                self.finish(world, job, act);
            }
        }
    }

    /// Does what the job's script says once the job has computed.
    fn act(&mut self, world: &mut World, job: Running) {
        let id = self.id;
        let script = world.closures.get(job.work).script;
        let blocks = match script.then {
            Act::Block(length) => {
                world.after(length, Event::Lane(id));
                true
            }
            Act::Spawn { joins } => {
                let then = Act::Return;
                let child = world.spawn(Script { then, ..script }, None, None);
                let awaited = child.filter(|_| joins);
                if let Some(child) = awaited {
                    world.closures.get(child).joiner = Some(id);
                    world.step(|engine, now| engine.handle_wait_begin(now, id, Awaited::Job));
                }
                awaited.is_some()
            }
            Act::Cancel => {
                if let Some(&latest) = world.tickets.front() {
                    world.cancel(latest);
                }
                false
            }
            Act::Return | Act::Panic | Act::Wake(_) | Act::DropSlowly(_) => false,
        };
        if blocks {
            world.note(|| Fact::Blocked(id));
            self.state = State::Blocked(job, script.then);
            world.counters.count_switch();
            world.kernel.block(id.index(), world.now);
        } else {
            self.finish(world, job, script.then);
        }
    }

    /// Ends the job, and goes on to the next one of its batch or else takes a turn.
    fn finish(&mut self, world: &mut World, job: Running, act: Act) {
        let now = world.now;
        let cpu = self.cpu(world);
        let RunEnd {
            next_poll: poll_outcome,
            is_last,
        } = end_run(world, &self.slot, job.work, act);
        world.closures.get(job.work).is_running = false;
        world.note(|| Fact::Ended {
            lane: self.id,
            cpu: cpu.total - job.cpu.total,
            real_time: cpu.real_time - job.cpu.real_time,
            is_last,
        });
        let seems_overrun = now - job.start > job.assignment.budget + TOLERANCE;
        let finished = Finished {
            start: job.start,
            finish: now,
            cpu: seems_overrun.then(|| cpu.total - job.cpu.total),
            lock_wait: Span::ZERO,
            panicked: act == Act::Panic,
            poll_outcome,
            missed_request: None,
        };
        let is_routine = job.assignment.is_batch && !finished.panicked && !seems_overrun;
        let mut task = (!is_last).then_some(job.work);
        let end = JobEnd {
            start: job.start,
            finish: now,
            poll_outcome,
        };
        let mut assignment = job.assignment;
        let next = if is_routine {
            let mut batch = self.slot.borrow_mut();
            batch.advance::<Virtual>(&mut assignment, &end, &mut task)
        } else {
            None
        };
        match next {
            Some(next) => {
                if let Some(cause) = next.missed {
                    world.note(|| Fact::Missed(self.id, cause));
                }
                self.run(world, next.work, assignment, world.hardware.member);
            }
            None => self.turn(world, Some(finished), task),
        }
        if let Act::Wake(length) = act {
            world.leave_chore(job.work.id, length);
            world.call_housekeeper();
        }
        if is_last {
            world.end_closure(job.work);
        }
    }

    fn turn(&mut self, world: &mut World, finished: Option<Finished>, task: Option<Work>) {
        let id = self.id;
        let limit = world.hardware.run_limit;
        let cpu = self.cpu(world).total;
        let report = LaneReport {
            lane: id,
            finished,
            cpu,
            awake_since: self.awake_since,
            left_chores: false,
            run_limit: &|| limit,
        };
        let returned = Returned { task, spent: None };
        let (missed, next) = world.step(|engine, now| engine.handle_turn(now, &report, returned));
        if let Some(cause) = missed {
            world.note(|| Fact::Missed(id, cause));
        }
        self.state = State::BeforeTurn;
        match next {
            NextAction::Run(work, job) => self.run(world, work, job, world.hardware.turn),
            NextAction::Wait(wait) => {
                self.state = State::Waiting(wait);
                self.waits_since = world.now;
                match world.begin_wait(id, self.processor, wait) {
                    WaitStart::Waiting => self.leave_core(world),
                    WaitStart::AlreadyOver => self.compute(world, world.hardware.turn),
                }
            }
            NextAction::Again => self.compute(world, world.hardware.turn),
            NextAction::Sleep => {
                world.counters.count_switch();
                world.after(RESET_SLEEP, Event::Lane(id));
                self.leave_core(world);
            }
            NextAction::Exit => {
                world.counters.cpu += cpu;
                self.leave_core(world);
            }
        }
    }

    /// Starts a job. The lane first computes for `cost`, the executor's own time, and the job's start and
    /// CPU time count from after that.
    fn run(&mut self, world: &mut World, work: Work, job: Assignment, cost: Span) {
        let told = Told {
            arrival: job.key.arrival,
            budget: job.budget,
            skipped: job.skipped,
        };
        let now = world.now;
        let cpu = self.cpu(world);
        let closure = world.closures.get(work);
        assert!(!closure.is_running, "two runs of task {} overlap", work.id);
        assert!(now >= closure.not_before, "job {} started early", work.id);
        closure.is_running = true;
        self.state = State::Computing(Running {
            work,
            assignment: job,
            start: now + cost,
            cpu: CpuTime {
                total: cpu.total + cost,
                real_time: cpu.real_time + cost,
            },
        });
        let compute = closure.take_compute();
        if let Some(Runs::Polls {
            count: 2..,
            gap,
            by: Waking::DuringPoll,
        }) = closure.runs
            && let Some(task) = closure.future
        {
            world.after(gap, Event::WakeFuture(task, work.id));
        }
        world.note(|| Fact::Started {
            id: work.id,
            lane: self.id,
            compute,
            told,
        });
        self.compute(world, cost + compute);
    }

    #[inline]
    fn cpu(&self, world: &mut World) -> CpuTime {
        world.kernel.cpu(self.id.index(), world.now)
    }

    fn leave_core(&self, world: &mut World) {
        world.note(|| Fact::LaneWaits(self.id));
        world.kernel.block(self.id.index(), world.now);
    }

    fn compute(&self, world: &mut World, length: Span) {
        world.kernel.compute(self.id.index(), length, world.now);
    }
}

struct RunEnd {
    /// What the engine is told of a future's next poll.
    next_poll: PollOutcome,
    /// Whether the closure is gone after this run. A periodic task's is not: the engine hands it back.
    is_last: bool,
}

/// Ends one run. For a future that is not done, this arranges for whatever wakes it next.
#[inline]
fn end_run(world: &mut World, batch: &BatchSlot<Virtual>, work: Work, act: Act) -> RunEnd {
    let id = work.id;
    let closure = world.closures.get(work);
    let (Some(Runs::Polls { count, gap, by }), Some(task)) = (&mut closure.runs, closure.future)
    else {
        return RunEnd {
            next_poll: PollOutcome::Done,
            is_last: closure.runs.is_none(),
        };
    };
    *count -= 1;
    if *count == 0 || act == Act::Panic {
        return RunEnd {
            next_poll: PollOutcome::Done,
            is_last: true,
        };
    }
    let gap = *gap;
    let mut sleep = None;
    match *by {
        Waking::Sleep => {
            let at = world.now + gap;
            let latest = at + gap;
            closure.not_before = at;
            world.note(|| Fact::PollWanted { id, at, latest });
            sleep = Some(SleepEnd { at, latest });
        }
        Waking::AfterPoll => world.after(gap, Event::WakeFuture(task, id)),
        Waking::DuringPoll => {}
        Waking::Peer => world.wake_peer(batch, task, id, gap),
        Waking::Yield => world.wake_from_lane(batch, task, id),
    }
    let limit = PollLimit::NONE;
    RunEnd {
        next_poll: PollOutcome::Pending { sleep, limit },
        is_last: false,
    }
}
