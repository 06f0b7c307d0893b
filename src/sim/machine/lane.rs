//! A virtual lane: what the runtime's lane does, in virtual time.

use super::agenda::Event;
use super::closures::Work;
use super::journal::{Fact, Told};
use super::kernel::CpuTime;
use super::script::{Act, Runs, Script, Waking};
use super::world::{Virtual, World};
use crate::engine::{
    Assignment, Awaited, BatchSlot, Enrolment, Finished, JobEnd, LaneId, LaneReport, NextAction,
    Observation, PollLimit, RESET_SLEEP, Returned, Sequel, SleepEnd, TOLERANCE, Wait,
};
use crate::schedule::{ProcessorId, Span, Time};

#[derive(Clone, Copy)]
struct Running {
    work: Work,
    told: Assignment,
    start: Time,
    /// The lane's CPU time at the start.
    cpu: CpuTime,
}

#[derive(Clone, Copy)]
enum State {
    Starting,
    /// Waiting, or on its way to a turn.
    Between(Option<Wait>),
    Computing(Running),
    /// Its job is blocked, or has been and is about to return.
    Blocked(Running, Act),
}

pub(super) struct Lane {
    id: LaneId,
    processor: ProcessorId,
    slot: BatchSlot<Virtual>,
    state: State,
    /// When it last woke, and its real-time CPU time then.
    awake_since: (Time, Span),
    /// When it last began to wait.
    waits_since: Time,
}

impl Lane {
    pub fn new(id: LaneId, processor: ProcessorId) -> Self {
        Self {
            id,
            processor,
            slot: Default::default(),
            state: State::Starting,
            awake_since: (Time::ZERO, Span::ZERO),
            waits_since: Time::ZERO,
        }
    }

    pub fn observe(&self, world: &mut World) -> Observation {
        let thread = self.id.index();
        Observation {
            cpu: Some(world.kernel.cpu(thread, world.now).total),
            blocked: (world.hardware.has_proc).then(|| !world.kernel.is_ready(thread)),
            run_limit: world.hardware.run_limit,
            in_job: matches!(self.state, State::Computing(_) | State::Blocked(..)),
        }
    }

    /// Its thread can run again.
    pub fn handle_wake(&mut self, world: &mut World) {
        world.note(|| Fact::LaneWoke(self.id));
        if matches!(self.state, State::Between(Some(Wait::Spinning))) {
            // A spinner yields to all others, so the kernel is not told of it.
            world.witness.cpu += world.now - self.waits_since;
        } else {
            self.awake_since = (
                world.now,
                world.kernel.cpu(self.id.index(), world.now).real_time,
            );
        }
        self.compute(world, world.hardware.turn);
    }

    /// It has computed all that it was to.
    pub fn handle_computed(&mut self, world: &mut World) {
        let id = self.id;
        if world.journal.is_kept() {
            let unbroken = world.kernel.cpu(id.index(), world.now).real_time - self.awake_since.1;
            world.witness.longest_unbroken = world.witness.longest_unbroken.max(unbroken);
        }
        match self.state {
            State::Starting => {
                let new = Enrolment {
                    thread: (),
                    slot: self.slot.clone(),
                    has_timer: true,
                    has_hook: false,
                };
                world.step(|engine, now| engine.handle_enrolment(now, id, new));
                self.state = State::Between(None);
                self.compute(world, world.hardware.turn);
            }
            State::Between(_) => self.turn(world, None, None),
            State::Computing(job) => self.act(world, job),
            State::Blocked(job, act) => {
                if matches!(act, Act::Spawn { .. }) {
                    world.step(|engine, now| engine.handle_wait_end(now, id));
                }
                self.finish(world, job, act);
            }
        }
    }

    fn act(&mut self, world: &mut World, job: Running) {
        let (id, script) = (self.id, world.closures.get(job.work).script);
        let blocks = match script.then {
            Act::Block(length) => {
                world.after(length, Event::Lane(id));
                true
            }
            Act::Spawn { joins } => {
                let then = Act::Return;
                let child = world.spawn(Script { then, ..script }, None, None);
                let child = child.filter(|_| joins).inspect(|child| {
                    world.closures.get(*child).joiner = Some(id);
                    world.step(|engine, now| engine.handle_wait_begin(now, id, Awaited::Job));
                });
                child.is_some()
            }
            Act::Cancel => {
                world
                    .tickets
                    .front()
                    .copied()
                    .inspect(|it| world.cancel(*it));
                false
            }
            Act::Return | Act::Panic | Act::Wake(_) | Act::DropSlowly(_) => false,
        };
        if blocks {
            world.note(|| Fact::Blocked(id));
            self.state = State::Blocked(job, script.then);
            world.witness.switch();
            world.kernel.block(id.index(), world.now);
        } else {
            self.finish(world, job, script.then);
        }
    }

    fn finish(&mut self, world: &mut World, job: Running, act: Act) {
        let (now, cpu) = (world.now, world.kernel.cpu(self.id.index(), world.now));
        let (sequel, is_last) = go_on(world, &self.slot, job.work, act);
        world.closures.get(job.work).is_running = false;
        world.note(|| Fact::Ended {
            lane: self.id,
            cpu: cpu.total - job.cpu.total,
            real_time: cpu.real_time - job.cpu.real_time,
            is_last,
        });
        let finished = Finished {
            start: job.start,
            finish: now,
            cpu: (now - job.start > job.told.budget + TOLERANCE).then(|| cpu.total - job.cpu.total),
            lock_wait: Span::ZERO,
            panicked: act == Act::Panic,
            sequel,
            missed_request: None,
        };
        let may_go_on = job.told.is_batch && !finished.panicked && finished.cpu.is_none();
        let mut task = (!is_last).then_some(job.work);
        let end = JobEnd {
            start: job.start,
            finish: now,
            sequel,
        };
        let mut told = job.told;
        let next = may_go_on.then(|| {
            self.slot
                .borrow_mut()
                .advance::<Virtual>(&mut told, &end, &mut task)
        });
        match next.flatten() {
            Some(next) => {
                if let Some(cause) = next.missed {
                    world.note(|| Fact::Missed(self.id, cause));
                }
                self.run(world, next.work, told, world.hardware.member);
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
        let (id, limit) = (self.id, world.hardware.run_limit);
        let cpu = world.kernel.cpu(id.index(), world.now).total;
        let report = LaneReport {
            lane: id,
            finished,
            cpu,
            awake_since: self.awake_since.0,
            left_chores: false,
            run_limit: &|| limit,
        };
        let returned = Returned { task, spent: None };
        let (missed, next) = world.step(|engine, now| engine.handle_turn(now, &report, returned));
        if let Some(cause) = missed {
            world.note(|| Fact::Missed(id, cause));
        }
        self.state = State::Between(None);
        let goes_on = match next {
            NextAction::Run(work, job) => return self.run(world, work, job, world.hardware.turn),
            NextAction::Wait(wait) => {
                (self.state, self.waits_since) = (State::Between(Some(wait)), world.now);
                !world.wait(id, self.processor, wait)
            }
            NextAction::Again => true,
            NextAction::Sleep => {
                world.witness.switch();
                world.after(RESET_SLEEP, Event::Lane(id));
                false
            }
            NextAction::Exit => {
                world.witness.cpu += cpu;
                false
            }
        };
        if goes_on {
            return self.compute(world, world.hardware.turn);
        }
        world.note(|| Fact::LaneWaits(id));
        world.kernel.block(id.index(), world.now);
    }

    /// The executor's `cost` comes first. Its time on the core is the job's, as far as clocks tell.
    fn run(&mut self, world: &mut World, work: Work, job: Assignment, cost: Span) {
        let told = Told {
            arrival: job.key.arrival,
            budget: job.budget,
            skipped: job.skipped,
        };
        let (now, cpu) = (world.now, world.kernel.cpu(self.id.index(), world.now));
        let closure = world.closures.get(work);
        assert!(!closure.is_running, "two runs of task {} overlap", work.id);
        assert!(now >= closure.not_before, "job {} started early", work.id);
        closure.is_running = true;
        self.state = State::Computing(Running {
            work,
            told: job,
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

    fn compute(&self, world: &mut World, length: Span) {
        world.kernel.compute(self.id.index(), length, world.now);
    }
}

/// At the end of a run, sees to a future's next poll. Returns what the engine is told of that, and
/// whether the closure is done with.
#[inline]
fn go_on(world: &mut World, batch: &BatchSlot<Virtual>, work: Work, act: Act) -> (Sequel, bool) {
    let (id, closure) = (work.id, world.closures.get(work));
    let (Some(Runs::Polls { count, gap, by }), Some(task)) = (&mut closure.runs, closure.future)
    else {
        return (Sequel::Done, closure.runs.is_none());
    };
    *count -= 1;
    if *count == 0 || act == Act::Panic {
        return (Sequel::Done, true);
    }
    let (gap, by, task) = (*gap, *by, task);
    let pending = |sleep| Sequel::Pending {
        sleep,
        limit: PollLimit::NONE,
    };
    match by {
        Waking::Sleep => {
            let (at, latest) = (world.now + gap, world.now + gap + gap);
            closure.not_before = at;
            world.note(|| Fact::PollWanted { id, at, latest });
            return (pending(Some(SleepEnd { at, latest })), false);
        }
        Waking::AfterPoll => world.after(gap, Event::WakeFuture(task, id)),
        Waking::DuringPoll => {}
        Waking::Peer => world.wake_peer(batch, (task, id), gap),
        Waking::Yield => world.wake_from_lane(batch, task, id),
    }
    (pending(None), false)
}
