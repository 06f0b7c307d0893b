//! Plays the application, the supervisor and the housekeepers, from event to event.

use super::agenda::Event;
use super::closures::SlowRuns;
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

pub(super) struct Machine {
    world: World,
    lanes: Vec<Option<Lane>>,
    is_real_time: bool,
    /// Whether the application waits for a drain.
    is_draining: bool,
    is_shut_down: bool,
    /// The lane that the supervisor is looking at.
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

    /// Lets all happen that is due by `end`. Returns whether nothing is left that ever will.
    #[cfg(all(test, not(drowse_model)))]
    pub fn run_until(&mut self, end: Time) -> bool {
        const MOST_EVENTS: usize = 50_000_000;
        let has_ended = (0..MOST_EVENTS).any(|_| !self.run_one(end));
        assert!(
            has_ended,
            "the engine goes round in circles at {:?}",
            self.world.now
        );
        self.world.next_time().min(self.world.kernel.next_event().0) == Time::NEVER
    }

    /// Lets the next thing happen, if one is due by `end`. Returns whether one was.
    #[inline]
    pub fn run_one(&mut self, end: Time) -> bool {
        let world = &mut self.world;
        let ((computed_at, core), event_at) = (world.kernel.next_event(), world.next_time());
        let at = computed_at.min(event_at);
        if at > end || at == Time::NEVER {
            return false;
        }
        world.now = at;
        if computed_at == at {
            if let Some(lane) = world.kernel.poll_finished(core, at) {
                (self.lanes[lane].as_mut().expect("it runs")).handle_computed(world);
            }
        } else if let Some(event) = world.poll_event() {
            self.handle(event);
        }
        self.end_drain_if_over();
        true
    }

    pub fn command(&mut self, at: Time, command: Command) {
        while self.run_one(at) {}
        let world = &mut self.world;
        world.now = world.now.max(at);
        match command {
            Command::Spawn(script, start) => _ = world.spawn(script, start, None),
            Command::Task(script, start, runs) => _ = world.spawn(script, start, Some(runs)),
            Command::Cancel(back) => {
                _ = world.tickets.get(back).copied().map(|it| world.cancel(it))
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
                if let Some(closure) = world
                    .tasks
                    .get(back)
                    .and_then(|it| world.closures.find(it.1))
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
            Command::Report => world.repeat(|engine, now| engine.handle_collect(now, now)),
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
            engine, witness, ..
        } = &mut self.world;
        let (mut view, mut totals) = (engine.view(), Vec::new());
        let status = view.status(&mut totals);
        let mut streams: Vec<_> = names.into_iter().map(StreamReport::new).collect();
        for (index, stream) in streams.iter_mut().enumerate() {
            let mut latency = Latencies::growing();
            view.swap_stream(StreamId(index), stream, &mut latency);
            stream.latency.absorb(&latency);
        }
        let sites = (0..).map_while(|place| Some(view.kind_at(place)?.into_row()));
        let tasks = task_reports(sites, &streams, rows);
        let mut report = Report::from(Parts {
            mode: Mode::Simulated,
            policy: status.policy,
            elapsed: status.now.since_start(),
            break_even,
            margin: status.margin,
            power,
            streams,
            processors: (totals.into_iter().map(|it| ProcessorReport::new(None, it))).collect(),
            notes: view.notes().to_vec(),
        });
        report.tasks = tasks;
        report.trace = view.take_trace();
        report.margin_share = status.margin_share;
        report.os = Some(OsUsage {
            wakeups: witness.switches + witness.thread_starts,
            cpu_ns: witness.cpu.nanos(),
            thread_starts: witness.thread_starts,
            failed_thread_starts: witness.failed_starts,
        });
        report
    }

    fn handle(&mut self, event: Event) {
        let world = &mut self.world;
        match event {
            Event::Lane(id) => {
                (self.lanes[id.index()].as_mut().expect("it lives")).handle_wake(world)
            }
            Event::Supervisor => self.supervise(),
            Event::Housekeeper => self.keep_house(false),
            Event::HousekeeperTimeout(since) => {
                if world.idle_housekeeper.take_if(|it| *it == since).is_some() {
                    world.engine.handle_housekeeper_timeout();
                    self.keep_house(true);
                }
            }
            Event::WakeFuture(task, id) => world.wake_future(task, id, false),
            Event::PeerTimeout(id) => world.end_wait_for_peer(id),
            Event::RivalEnds(id) => world.kernel.stop_rival(id.0, world.now),
        }
    }

    fn supervise(&mut self) {
        let world = &mut self.world;
        if let Some(lane) = self.inspected.take() {
            let seen = self.lanes[lane.index()]
                .as_ref()
                .expect("it has lived")
                .observe(world);
            world.step(|engine, now| engine.handle_observation(now, seen));
        }
        let chores = world.chore_state();
        let duty = world.step(|engine, now| engine.handle_supervisor(now, chores));
        let can_start = !world.hardware.failing_starts.contains(&world.now);
        let mut takes = world.hardware.turn;
        if matches!(duty, Duty::StartLane(..) | Duty::StartHousekeeper) {
            takes = world.hardware.start;
            world.witness.thread_starts += u64::from(can_start);
            world.witness.failed_starts += u64::from(!can_start);
        }
        world.witness.cpu += takes;
        match duty {
            Duty::StartLane(lane, processor, _) if can_start => self.start_lane(lane, processor),
            Duty::StartLane(lane, ..) => world.step(|it, now| it.handle_failed_start(now, lane)),
            Duty::StartHousekeeper if can_start => world.after(takes, Event::Housekeeper),
            Duty::StartHousekeeper => world.engine.handle_failed_housekeeper(),
            Duty::Inspect(lane, _) => self.inspected = Some(lane),
            Duty::Again => {}
            Duty::Sleep => return world.supervisor_sleeps(),
            Duty::Exit => return,
        }
        self.world.after(takes, Event::Supervisor);
    }

    /// The supervisor moves to the core, which is a switch of its own, and has it meanwhile.
    fn start_lane(&mut self, id: LaneId, processor: ProcessorId) {
        let world = &mut self.world;
        if self.supervisor_core.replace(processor) != Some(processor) {
            world.witness.switch();
        }
        let class = match self.is_real_time {
            true => Class::RealTime(MOST_LEVELS),
            false => Class::Normal,
        };
        world.kernel.create(id.index(), processor.0, class);
        world.note(|| Fact::LaneStarted(id, processor));
        world.note(|| Fact::ClassSet(id, class));
        (world.kernel).stall(
            processor.0,
            world.hardware.start,
            Stall::Uncharged,
            world.now,
        );
        world.add_lane(id, processor);
        self.lanes
            .resize_with(self.lanes.len().max(id.index() + 1), || None);
        self.lanes[id.index()] = Some(Lane::new(id, processor));
    }

    fn keep_house(&mut self, has_waited: bool) {
        let world = &mut self.world;
        if let Some(takes) = world.take_chore() {
            world.chores_taken += 1;
            world.witness.idle_switches = 0;
            world.witness.idle_since = world.witness.idle_since.max(world.now + takes);
            world.after(takes, Event::Housekeeper);
        } else if world.step(|engine, now| engine.handle_housekeeper_idle(now, has_waited)) {
            world.idle_housekeeper = Some(world.now);
            world.witness.switch();
            world.after(LONG_GAP, Event::HousekeeperTimeout(world.now));
        }
    }
}
