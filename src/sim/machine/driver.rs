//! The virtual machine's main loop, and its application, supervisor and housekeepers.
//!
//! Time jumps from one event to the next, and never goes back. Of things that are due at the same time,
//! a lane that finishes computing comes first, then a timer, and then the queued events.

use super::closures::SlowRuns;
use super::event_queue::Event;
use super::journal::Fact;
use super::lane::Lane;
use super::script::{Command, Stall};
use super::world::World;
use crate::engine::{Class, Duty, LONG_GAP, LaneId, MOST_LEVELS, Phase};
use crate::report::{
    Latencies, Mode, OsUsage, Parts, PowerModel, ProcessorReport, Report, StreamReport, TaskReport,
    task_reports,
};
use crate::schedule::{ProcessorId, Span, StreamId, Time};

/// Why a housekeeper runs again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Resumed {
    /// It has been started or woken, or is done with a chore.
    Woken,
    TimedOut,
}

pub(super) struct Machine {
    world: World,
    lanes: Vec<Option<Lane>>,
    is_real_time: bool,
    /// Whether the application waits for a drain.
    is_draining: bool,
    is_shut_down: bool,
    /// The lane that the supervisor is inspecting.
    inspected: Option<LaneId>,
    /// Where the supervisor last started a thread.
    supervisor_core: Option<ProcessorId>,
}

impl Machine {
    pub fn new(world: World, is_real_time: bool) -> Self {
        Self {
            world,
            lanes: Vec::new(),
            is_real_time,
            is_draining: false,
            is_shut_down: false,
            inspected: None,
            supervisor_core: None,
        }
    }

    pub fn world(&mut self) -> &mut World {
        &mut self.world
    }

    /// Runs everything that is due by `end`. Returns whether the machine has come to rest for good.
    #[cfg(all(test, not(drowse_model)))]
    pub fn run_until(&mut self, end: Time) -> bool {
        const MOST_EVENTS: usize = 50_000_000;
        let has_ended = (0..MOST_EVENTS).any(|_| !self.run_one(end));
        assert!(
            has_ended,
            "the engine goes round in circles at {:?}",
            self.world.now
        );
        let (computed_at, _) = self.world.kernel.next_event();
        self.world.next_time().min(computed_at) == Time::NEVER
    }

    /// Runs the next event, if one is due by `end`. Returns whether there was one.
    #[inline]
    pub fn run_one(&mut self, end: Time) -> bool {
        let world = &mut self.world;
        let (computed_at, core) = world.kernel.next_event();
        let at = computed_at.min(world.next_time());
        if at > end || at == Time::NEVER {
            return false;
        }
        world.now = at;
        if computed_at == at {
            if let Some(lane) = world.kernel.poll_finished(core, at) {
                let lane = self.lanes[lane].as_mut().expect("a running lane exists");
                lane.handle_computed(world);
            }
        } else if let Some(event) = world.poll_event() {
            self.handle(event);
        }
        self.end_drain_if_over();
        true
    }

    /// Runs the machine up to `at`, and then carries out the command.
    pub fn command(&mut self, at: Time, command: Command) {
        while self.run_one(at) {}
        let world = &mut self.world;
        world.now = world.now.max(at);
        match command {
            Command::Spawn(script, start) => {
                world.spawn(script, start, None);
            }
            Command::Task(script, start, runs) => {
                world.spawn(script, start, Some(runs));
            }
            Command::Cancel(back) => {
                if let Some(&ticket) = world.tickets.get(back) {
                    world.cancel(ticket);
                }
            }
            Command::CancelTask(back) => {
                if let Some(&(task, work)) = world.tasks.get(back) {
                    world.note(|| Fact::Cancelled(work.id));
                    world.step(|engine, now| engine.handle_task_cancel(now, task));
                }
            }
            Command::SetPeriod(back, period) => {
                if let Some(&(task, work)) = world.tasks.get(back) {
                    let verdict = world.step(|engine, now| engine.handle_period(now, task, period));
                    verdict.expect("the period is long enough");
                    world.note(|| Fact::PeriodSet(work.id, period));
                }
            }
            Command::SlowDown(back, runs, compute) => {
                if let Some(&(_, work)) = world.tasks.get(back)
                    && let Some(closure) = world.closures.find(work)
                {
                    closure.slow_runs = SlowRuns {
                        count: runs,
                        compute,
                    };
                }
            }
            Command::Flush => world.repeat(|engine, now| engine.handle_flush(now, now)),
            Command::Drain if !self.is_draining && !self.is_shut_down => {
                world.repeat(|engine, now| engine.handle_flush(now, now));
                world.note(|| Fact::DrainBegan);
                world.step(|engine, now| engine.handle_drain(now));
                self.is_draining = true;
            }
            Command::Drain => {}
            Command::Report => {
                world.repeat(|engine, now| engine.handle_collect(now, now));
                let view = world.engine.view();
                let rows = (0..).map_while(|place| view.kind_at(place));
                let counts = rows.map(|row| row.into_row().1.jobs);
                let runs = counts.map(|jobs| jobs.completed + jobs.panicked).sum();
                world.note(|| Fact::Reported(runs));
            }
            Command::Shutdown(ending) => {
                world.note(|| Fact::ShutDown(ending));
                self.is_shut_down = true;
                self.is_draining = false;
                world.repeat(|engine, now| engine.handle_shutdown(now, ending));
            }
            Command::Stall(id, length, stall) => {
                let until = world.kernel.stall(id.0, length, stall, world.now);
                world.note(|| Fact::Stalled(id, stall, until));
            }
            Command::HoldWake(length) => world.held_wake = Some(length),
            Command::Rival(id, length) => {
                world.note(|| Fact::Rival(id, length));
                world.kernel.start_rival(id.0, world.now);
                world.after(length, Event::RivalEnds(id));
            }
            Command::Core(id, is_lost) => {
                world.note(|| Fact::Core(id, is_lost));
                world.step(|engine, now| engine.handle_core(now, id, is_lost));
            }
            Command::LosePriority => {
                world.note(|| Fact::PriorityLost);
                self.is_real_time = false;
                world.step(|engine, now| engine.handle_lost_priority(now));
            }
        }
        self.end_drain_if_over();
    }

    #[inline]
    fn end_drain_if_over(&mut self) {
        while self.is_draining && self.world.engine.is_drained() {
            if self.world.step(|engine, now| engine.handle_drain_end(now)) {
                self.is_draining = false;
                self.world.note(|| Fact::DrainEnded);
            }
        }
    }

    /// Shuts the executor down at `at`, and reports as it would.
    pub fn finish(
        &mut self,
        at: Time,
        names: Vec<String>,
        break_even: Span,
        power: PowerModel,
        rows: Vec<TaskReport>,
    ) -> Report {
        self.command(at, Command::Shutdown(Phase::Ending));
        while !self.world.engine.is_stopped() && self.run_one(Time::HORIZON) {}
        let World {
            engine, counters, ..
        } = &mut self.world;
        let mut view = engine.view();
        let mut totals = Vec::new();
        let status = view.status(&mut totals);
        let mut streams: Vec<_> = names.into_iter().map(StreamReport::new).collect();
        for (index, stream) in streams.iter_mut().enumerate() {
            let mut latency = Latencies::growing();
            view.swap_stream(StreamId(index), stream, &mut latency);
            stream.latency.absorb(&latency);
        }
        let kinds = (0..).map_while(|index| Some(view.kind_at(index)?.into_row()));
        let processors = totals
            .into_iter()
            .map(|totals| ProcessorReport::new(None, totals));
        let tasks = task_reports(kinds, &streams, rows);
        let mut report = Report::from(Parts {
            mode: Mode::Simulated,
            policy: status.policy,
            elapsed: status.now.since_start(),
            break_even,
            margin: status.margin,
            power,
            streams,
            processors: processors.collect(),
            notes: view.notes().to_vec(),
        });
        report.tasks = tasks;
        report.trace = view.take_trace();
        report.margin_share = status.margin_share;
        report.os = Some(OsUsage {
            wakeups: counters.switches + counters.thread_starts,
            cpu_ns: counters.cpu.nanos(),
            thread_starts: counters.thread_starts,
            failed_thread_starts: counters.failed_starts,
        });
        report
    }

    fn handle(&mut self, event: Event) {
        let world = &mut self.world;
        match event {
            Event::Lane(id) => {
                let lane = self.lanes[id.index()]
                    .as_mut()
                    .expect("a woken lane exists");
                lane.handle_wake(world);
            }
            Event::Supervisor => self.supervise(),
            Event::Housekeeper => self.run_housekeeper(Resumed::Woken),
            Event::HousekeeperTimeout(since) => {
                if world.idle_housekeeper == Some(since) {
                    world.idle_housekeeper = None;
                    world.engine.handle_housekeeper_timeout();
                    self.run_housekeeper(Resumed::TimedOut);
                }
            }
            Event::WakeFuture(task, id) => world.wake_future(task, id, false),
            Event::PeerTimeout(id) => world.end_wait_for_peer(id),
            Event::RivalEnds(id) => world.kernel.stop_rival(id.0, world.now),
        }
    }

    /// The supervisor takes a step, and does the duty that it is given.
    fn supervise(&mut self) {
        let world = &mut self.world;
        if let Some(lane) = self.inspected.take() {
            let lane = self.lanes[lane.index()]
                .as_ref()
                .expect("an inspected lane was started");
            let seen = lane.observe(world);
            world.step(|engine, now| engine.handle_observation(now, seen));
        }
        let chores = world.chore_state();
        let duty = world.step(|engine, now| engine.handle_supervisor(now, chores));
        let can_start = !world.hardware.failing_starts.contains(&world.now);
        let mut takes = world.hardware.turn;
        if matches!(duty, Duty::StartLane { .. } | Duty::StartHousekeeper) {
            takes = world.hardware.start;
            if can_start {
                world.counters.thread_starts += 1;
            } else {
                world.counters.failed_starts += 1;
            }
        }
        world.counters.cpu += takes;
        match duty {
            Duty::StartLane {
                lane, processor, ..
            } if can_start => self.start_lane(lane, processor),
            Duty::StartLane { lane, .. } => {
                world.step(|engine, now| engine.handle_failed_start(now, lane));
            }
            Duty::StartHousekeeper if can_start => world.after(takes, Event::Housekeeper),
            Duty::StartHousekeeper => world.engine.handle_failed_housekeeper(),
            Duty::Inspect { lane, .. } => self.inspected = Some(lane),
            Duty::Again => {}
            Duty::Sleep => return world.supervisor_sleeps(),
            Duty::Exit => return world.note(|| Fact::Stopped),
        }
        self.world.after(takes, Event::Supervisor);
    }

    /// The supervisor moves to the lane's core, which costs a context switch, and occupies that core
    /// while it starts the thread.
    fn start_lane(&mut self, id: LaneId, processor: ProcessorId) {
        let world = &mut self.world;
        if self.supervisor_core.replace(processor) != Some(processor) {
            world.counters.count_switch();
        }
        let class = if self.is_real_time {
            Class::RealTime(MOST_LEVELS)
        } else {
            Class::Normal
        };
        world.kernel.create(id.index(), processor.0, class);
        world.note(|| Fact::LaneStarted(id, processor));
        world.note(|| Fact::ClassSet(id, class));
        world.kernel.stall(
            processor.0,
            world.hardware.start,
            Stall::Uncharged,
            world.now,
        );
        world.add_lane(id, processor);
        if self.lanes.len() <= id.index() {
            self.lanes.resize_with(id.index() + 1, || None);
        }
        self.lanes[id.index()] = Some(Lane::new(id, processor));
    }

    /// A housekeeper does the next chore. If there is none, it waits or exits as the engine says.
    fn run_housekeeper(&mut self, resumed: Resumed) {
        let has_waited = resumed == Resumed::TimedOut;
        let world = &mut self.world;
        if let Some(takes) = world.take_chore() {
            world.chores_taken += 1;
            world.counters.idle_switches = 0;
            world.counters.idle_since = world.counters.idle_since.max(world.now + takes);
            world.after(takes, Event::Housekeeper);
        } else if world.step(|engine, now| engine.handle_housekeeper_idle(now, has_waited)) {
            world.idle_housekeeper = Some(world.now);
            world.counters.count_switch();
            world.after(LONG_GAP, Event::HousekeeperTimeout(world.now));
        }
    }
}
