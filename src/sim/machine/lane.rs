//! A virtual lane: what the runtime's lane does, in virtual time.

use super::closures::Work;
use super::script::{Act, Runs, Script};
use super::world::{Event, Virtual, World};
use crate::engine::{
    Finished, LaneId, LaneReport, NextAction, Observation, PAUSE, Sequel, SleepEnd, Slot,
    TOLERANCE, Wait,
};
use crate::schedule::{ProcessorId, Span, Time};

#[derive(Clone, Copy)]
struct Running {
    work: Work,
    budget: Span,
    is_batch: bool,
    start: Time,
    /// The lane's CPU time at the start, in all and with real-time priority.
    cpu: (Span, Span),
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
    slot: Slot<Virtual>,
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
            cpu: Some(world.kernel.cpu(thread, world.now).0),
            blocked: (world.hardware.has_proc).then(|| !world.kernel.is_ready(thread)),
            in_job: matches!(self.state, State::Computing(_) | State::Blocked(..)),
        }
    }

    /// Its thread can run again.
    pub fn handle_wake(&mut self, world: &mut World) {
        if matches!(self.state, State::Between(Some(Wait::Spinning))) {
            // A spinner yields to all others, so the kernel is not told of it.
            world.witness.cpu += world.now - self.waits_since;
        } else {
            self.awake_since = (world.now, world.kernel.cpu(self.id.index(), world.now).1);
        }
        self.compute(world, world.hardware.turn);
    }

    /// It has computed all that it was to.
    pub fn handle_computed(&mut self, world: &mut World) {
        let (id, unbroken) = (self.id, world.kernel.cpu(self.id.index(), world.now).1);
        let longest = &mut world.witness.longest_unbroken;
        *longest = (*longest).max(unbroken - self.awake_since.1);
        match self.state {
            State::Starting => {
                let thread = ((), self.slot.clone());
                world.step(|engine, now| engine.handle_enrolment(now, id, thread, true, false));
                self.state = State::Between(None);
                self.compute(world, world.hardware.turn);
            }
            State::Between(_) => _ = self.turn(world, None),
            State::Computing(job) => self.act(world, job),
            State::Blocked(job, act) => {
                if matches!(act, Act::Spawn { .. }) {
                    world.step(|engine, now| engine.handle_join(now, id, false));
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
                    world.step(|engine, now| engine.handle_join(now, id, true));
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
            Act::Return | Act::Panic | Act::Wake(_) => false,
        };
        if blocks {
            world.blocked_at[self.processor.0] = world.now;
            self.state = State::Blocked(job, script.then);
            world.witness.switch();
            world.kernel.block(id.index(), world.now);
        } else {
            self.finish(world, job, script.then);
        }
    }

    fn finish(&mut self, world: &mut World, job: Running, act: Act) {
        let (now, cpu) = (world.now, world.kernel.cpu(self.id.index(), world.now));
        let (closure, witness) = (world.closures.get(job.work), &mut world.witness);
        closure.is_running = false;
        witness.runs += 1;
        if world.blocked_at[self.processor.0] < job.start {
            witness.longest_excess = (witness.longest_excess).max(cpu.1 - job.cpu.1 - job.budget);
        }
        let (mut sequel, mut is_over) = (Sequel::Done, closure.task.is_none());
        let (deadline, is_owed) = (closure.deadline, closure.script.is_owed);
        if let Some((Runs::Polls { count, gap, sleeps }, Some(task))) = &mut closure.task {
            *count -= 1;
            is_over = *count == 0 || act == Act::Panic;
            if !is_over {
                (sequel, closure.not_before) = (
                    Sequel::Pending(sleeps.then_some(SleepEnd {
                        at: now + *gap,
                        latest: Time::HORIZON,
                    })),
                    now + *gap,
                );
                let wake = (!*sleeps).then_some((*gap, Event::WakeFuture(*task)));
                wake.inspect(|(gap, event)| world.after(*gap, *event));
            }
        }
        let finished = Finished {
            start: job.start,
            finish: now,
            cpu: (now - job.start > job.budget + TOLERANCE).then(|| cpu.0 - job.cpu.0),
            panicked: act == Act::Panic,
            sequel,
        };
        let may_go_on = job.is_batch && !finished.panicked && finished.cpu.is_none();
        let next = may_go_on.then(|| {
            let mut batch = self.slot.borrow_mut();
            batch
                .as_mut()?
                .advance::<Virtual>(job.start, now, &mut None)
        });
        let is_late = match next.flatten() {
            Some((work, _, budget)) => {
                self.run(world, work, budget, true, world.hardware.member);
                false
            }
            None => self.turn(world, Some(finished)),
        };
        assert_eq!(
            is_late,
            deadline.map_or(is_late, |it| now > it),
            "job {}",
            job.work.id
        );
        world.witness.late += u64::from(is_late);
        if is_late && is_owed {
            world.witness.wronged.get_or_insert((job.work.id, now));
        }
        if let Act::Wake(length) = act {
            world.chores.push_back(length);
            world.call_housekeeper();
        }
        if is_over {
            world.end_closure(job.work);
        }
    }

    /// Returns whether the engine says that the finished job was late.
    fn turn(&mut self, world: &mut World, finished: Option<Finished>) -> bool {
        let (id, limit) = (self.id, world.hardware.run_limit);
        let cpu = world.kernel.cpu(id.index(), world.now).0;
        let report = LaneReport {
            finished,
            spent: None,
            cpu,
            awake_since: self.awake_since.0,
            left_chores: false,
        };
        let (missed, next) =
            world.step(|engine, now| engine.handle_turn(now, id, report, || limit));
        self.state = State::Between(None);
        let goes_on = match next {
            NextAction::Run(work, job) => {
                self.run(world, work, job.budget, job.is_batch, world.hardware.turn);
                return missed.is_some();
            }
            NextAction::Wait(wait) => {
                (self.state, self.waits_since) = (State::Between(Some(wait)), world.now);
                !world.wait(id, self.processor, wait)
            }
            NextAction::Again => true,
            NextAction::Pause => {
                world.witness.switch();
                world.after(PAUSE, Event::Lane(id));
                false
            }
            NextAction::Exit => {
                world.witness.cpu += cpu;
                false
            }
        };
        match goes_on {
            true => self.compute(world, world.hardware.turn),
            false => world.kernel.block(id.index(), world.now),
        }
        missed.is_some()
    }

    /// The executor's `cost` comes first. Its time on the core is the job's, as far as clocks tell.
    fn run(&mut self, world: &mut World, work: Work, budget: Span, is_batch: bool, cost: Span) {
        let (now, cpu) = (world.now, world.kernel.cpu(self.id.index(), world.now));
        let closure = world.closures.get(work);
        assert!(!closure.is_running, "two runs of task {} overlap", work.id);
        assert!(now >= closure.not_before, "job {} started early", work.id);
        closure.is_running = true;
        self.state = State::Computing(Running {
            work,
            budget,
            is_batch,
            start: now + cost,
            cpu: (cpu.0 + cost, cpu.1 + cost),
        });
        let length = cost + closure.script.compute;
        self.compute(world, length);
    }

    fn compute(&self, world: &mut World, length: Span) {
        world.kernel.compute(self.id.index(), length, world.now);
    }
}
