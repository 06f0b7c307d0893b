//! The engine with its virtual surroundings: the step that every virtual thread takes.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::rc::Rc;

use super::closures::{Closures, Work};
use super::hardware::{Hardware, Lateness};
use super::kernel::Kernel;
use super::script::{Runs, Script};
use super::witness::Witness;
use crate::engine::{
    Calibration, Chores, Config, Effect, Engine, Fate, Host, LaneId, Progress, Refusal, Request,
    Rhythm, SLOTS, Slot, Supplies, TaskId, Ticket, Wait, try_intake,
};
use crate::report::Trace;
use crate::schedule::{ProcessorId, SettingsError, Span, Time, Timers};

/// How many of the latest jobs and tasks can be named.
const RECENT: usize = 64;

pub(super) struct Virtual;

impl Host for Virtual {
    type Work = Work;
    type Cell<B: Send + 'static> = Rc<RefCell<B>>;
    type Thread = ();

    fn with<B: Send + 'static, R>(cell: &Self::Cell<B>, visit: impl FnOnce(&mut B) -> R) -> R {
        visit(&mut cell.borrow_mut())
    }

    fn try_with<B: Send + 'static, R>(
        cell: &Self::Cell<B>,
        visit: impl FnOnce(&mut B) -> R,
    ) -> Option<R> {
        Some(visit(&mut cell.borrow_mut()))
    }
}

/// Something that will happen to a thread.
#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// It has been started, or woken, or its job's blocking is over.
    Lane(LaneId),
    Supervisor,
    /// One is awake, or done with a chore.
    Housekeeper,
    /// The wait of the idle one, which began at this time, is over.
    HousekeeperTimeout(Time),
    WakeFuture(TaskId),
}

/// Whether a thread is waiting, and whether a wake has come ahead of its wait.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sleeper {
    waits: Option<Wait>,
    is_woken: bool,
}

pub(super) struct World {
    pub now: Time,
    pub engine: Engine<Virtual>,
    pub kernel: Kernel,
    pub hardware: Hardware,
    pub closures: Closures,
    pub witness: Witness,
    /// How long each waiting chore takes.
    pub chores: VecDeque<Span>,
    pub chores_taken: u32,
    /// Since when a housekeeper has been idle.
    pub idle_housekeeper: Option<Time>,
    /// When a job last blocked on each processor.
    pub blocked_at: Vec<Time>,
    pub tickets: VecDeque<Ticket>,
    pub tasks: VecDeque<TaskId>,
    /// Why a task was last refused.
    pub task_refusal: Option<Refusal>,
    slots: Vec<Slot<Virtual>>,
    lateness: Lateness,
    /// In order of time and then of coming about, each with its place in `events`.
    agenda: BinaryHeap<Reverse<(Time, u64, usize)>>,
    events: (Vec<Event>, Vec<usize>, u64),
    /// Each processor's, and then the supervisor's.
    timers: Timers,
    /// The lane that waits on each processor's timer, and whether that has rung with none there.
    timer_waiters: Vec<(Option<LaneId>, bool)>,
    lanes: Vec<Sleeper>,
    supervisor: Sleeper,
    /// How many wakes the steps have asked for.
    wakes: u64,
}

impl World {
    pub fn new(
        config: Config,
        hardware: Hardware,
        cores: usize,
        trace: Option<Trace>,
        seed: u64,
    ) -> Result<Self, SettingsError> {
        let slots: Vec<_> = (0..SLOTS).map(|_| Rc::default()).collect();
        let mut engine = Engine::new(config, Calibration::default(), cores, slots.clone(), trace)?;
        let processors = engine.view().processors();
        let mut world = Self {
            now: Time::ZERO,
            engine,
            kernel: Kernel::new(processors, hardware.limits),
            hardware,
            closures: Closures::default(),
            witness: Witness::default(),
            chores: VecDeque::new(),
            chores_taken: 0,
            idle_housekeeper: None,
            blocked_at: vec![Time::ZERO; processors],
            tickets: VecDeque::new(),
            tasks: VecDeque::new(),
            task_refusal: None,
            slots,
            lateness: Lateness::new(seed, processors),
            agenda: BinaryHeap::new(),
            events: Default::default(),
            timers: Timers::new(processors + 1),
            timer_waiters: vec![(None, false); processors],
            lanes: Vec::new(),
            supervisor: Sleeper::default(),
            wakes: 0,
        };
        world.witness.thread_starts += 1;
        world.after(Span::ZERO, Event::Supervisor);
        Ok(world)
    }

    /// Gives the engine an event, and carries out its effects.
    #[inline]
    pub fn step<R>(&mut self, event: impl FnOnce(&mut Engine<Virtual>, Time) -> R) -> R {
        while let Some(shortage) = self.engine.shortage(true) {
            self.engine.restock(&mut Supplies::allocate(shortage));
        }
        #[cfg(all(test, not(drowse_model)))]
        let result = crate::engine::allocations::forbid(|| event(&mut self.engine, self.now));
        #[cfg(not(all(test, not(drowse_model))))]
        let result = event(&mut self.engine, self.now);
        while let Some(effect) = self.engine.poll_effect() {
            self.apply(effect);
        }
        while self.engine.poll_notice().is_some() {}
        if let Some(discards) = self.engine.poll_discards() {
            for (work, _) in discards.filter(|(_, fate)| *fate != Fate::Spent) {
                self.end_closure(work);
                self.chores.push_back(self.hardware.turn);
            }
            self.call_housekeeper();
        }
        result
    }

    pub fn repeat(&mut self, event: impl Fn(&mut Engine<Virtual>, Time) -> Progress) {
        while self.step(&event) == Progress::More {}
    }

    pub fn call_housekeeper(&mut self) {
        if !self.chores.is_empty() && !self.step(|engine, now| engine.handle_chores(now, false)) {
            self.chores.clear();
        }
    }

    pub fn chore_state(&self) -> Chores {
        Chores {
            any_waiting: !self.chores.is_empty(),
            taken: self.chores_taken,
        }
    }

    /// Spawns a job as the runtime does, or starts a task. `None` if it is refused.
    pub fn spawn(
        &mut self,
        script: Script,
        start: Option<Time>,
        runs: Option<Runs>,
    ) -> Option<Work> {
        let work = self.closures.add(script, start.unwrap_or(self.now), runs);
        let request = Request {
            id: work.id,
            origin: script.origin,
            start,
            due: script.due,
            budget: script.budget,
            start_within: Span::HORIZON,
            producer: 0,
        };
        self.witness.closure_came();
        let is_accepted = match runs {
            None => self.hand_in(&request, work),
            Some(runs) => self.start_task(&request, runs, work),
        };
        if !is_accepted {
            self.end_closure(work);
        }
        is_accepted.then_some(work)
    }

    pub fn cancel(&mut self, ticket: Ticket) {
        if let Some(work) = self.step(|engine, now| engine.handle_cancel(now, ticket)) {
            assert_eq!(work.id, ticket.id, "another job was cancelled");
            self.end_closure(work);
        }
    }

    /// Notes that a closure is gone, and wakes whoever waits for it.
    pub fn end_closure(&mut self, work: Work) {
        self.witness.closure_went(self.now);
        if let Some(joiner) = self.closures.remove(work) {
            self.after(self.hardware.wake, Event::Lane(joiner));
        }
    }

    #[cfg(all(test, not(drowse_model)))]
    pub fn wakes(&self) -> u64 {
        self.wakes
    }

    pub fn after(&mut self, delay: Span, event: Event) {
        let (events, vacant, count) = &mut self.events;
        let place = vacant.pop().unwrap_or_else(|| {
            events.push(event);
            events.len() - 1
        });
        (events[place], *count) = (event, *count + 1);
        self.agenda.push(Reverse((self.now + delay, *count, place)));
    }

    /// When a timer next rings, or an event comes.
    #[inline]
    pub fn next_time(&self) -> Time {
        let event = self.agenda.peek().map_or(Time::NEVER, |first| first.0.0);
        event.min(self.timers.earliest().0)
    }

    /// Rings a timer that is due, or else returns the event that is.
    pub fn poll_event(&mut self) -> Option<Event> {
        let (at, index) = self.timers.earliest();
        if at > self.now {
            let Reverse((_, _, place)) = self.agenda.pop()?;
            self.events.1.push(place);
            return Some(self.events.0[place]);
        }
        self.timers.set(index, Time::NEVER);
        match self.timer_waiters.get_mut(index) {
            None => self.wake_supervisor(),
            Some((Some(lane), _)) => {
                let lane = *lane;
                self.wake_lane(lane, ProcessorId(index));
            }
            Some((None, has_rung)) => *has_rung = true,
        }
        None
    }

    /// Has a lane wait. Returns false if that is over at once.
    pub fn wait(&mut self, lane: LaneId, id: ProcessorId, wait: Wait) -> bool {
        let timer = &mut self.timer_waiters[id.0];
        let has_rung = wait == Wait::OnTimer && std::mem::take(&mut timer.1);
        let sleeper = &mut self.lanes[lane.index()];
        if std::mem::take(&mut sleeper.is_woken) || has_rung {
            return false;
        }
        sleeper.waits = Some(wait);
        if wait == Wait::OnTimer {
            assert!(
                timer.0.replace(lane).is_none(),
                "two lanes wait on one timer"
            );
        }
        if wait != Wait::Spinning {
            self.witness.switch();
        }
        true
    }

    pub fn add_lane(&mut self, lane: LaneId, id: ProcessorId) {
        self.lanes
            .resize(self.lanes.len().max(lane.index() + 1), Sleeper::default());
        self.lanes[lane.index()] = Sleeper::default();
        let delay = self.lateness.wake(&self.hardware, Some(id.0), self.now);
        self.after(self.hardware.start + delay, Event::Lane(lane));
    }

    pub fn supervisor_sleeps(&mut self) {
        if std::mem::take(&mut self.supervisor.is_woken) {
            return self.after(self.hardware.turn, Event::Supervisor);
        }
        self.supervisor.waits = Some(Wait::OnTimer);
        self.witness.switch();
    }

    fn hand_in(&mut self, request: &Request, work: Work) -> bool {
        let quick = try_intake::<Virtual>(&self.slots, request, || self.now, &mut Some(work));
        let ticket = (quick.map(|(ticket, _)| ticket))
            .or_else(|| self.step(|engine, now| engine.handle_spawn(now, request, work).ok()));
        ticket.map(|it| remember(&mut self.tickets, it)).is_some()
    }

    fn start_task(&mut self, request: &Request, runs: Runs, work: Work) -> bool {
        let rhythm = match runs {
            Runs::Periodic { period, count } => Rhythm::Periodic {
                period,
                left: count,
            },
            Runs::Polls { .. } => Rhythm::Future,
        };
        let task = self.step(|engine, now| engine.handle_task(now, request, rhythm, work));
        let task = task.map_err(|(why, _)| self.task_refusal = Some(why)).ok();
        if rhythm == Rhythm::Future {
            self.closures.get(work).task = Some((runs, task));
        }
        task.map(|it| remember(&mut self.tasks, it)).is_some()
    }

    fn apply(&mut self, effect: Effect) {
        match effect {
            Effect::Wake(lane, _) => {
                self.wakes += 1;
                if let Some(id) = self.engine.view().thread(lane).map(|it| it.1) {
                    self.wake_lane(lane, id);
                }
            }
            Effect::SetClass(lane, class) => self.kernel.set_class(lane.index(), class, self.now),
            Effect::SetTimer(id, at) => {
                self.timer_waiters[id.0].1 = false;
                self.timers.set(id.0, at.max(self.now));
            }
            Effect::SetSupervisorTimer(at) => {
                self.timers.set(self.timer_waiters.len(), at.max(self.now));
            }
            Effect::WakeSupervisor => {
                self.wakes += 1;
                self.wake_supervisor();
            }
            Effect::WakeHousekeeper => {
                self.idle_housekeeper.take().expect("one is idle");
                self.after(self.hardware.wake, Event::Housekeeper);
            }
            Effect::WakeWaiters => {}
        }
    }

    fn wake_lane(&mut self, lane: LaneId, id: ProcessorId) {
        let sleeper = &mut self.lanes[lane.index()];
        let delay = match sleeper.waits.take() {
            None => return sleeper.is_woken = true,
            Some(Wait::Spinning) => Span::ZERO,
            Some(_) => self.lateness.wake(&self.hardware, Some(id.0), self.now),
        };
        self.timer_waiters[id.0].0.take_if(|waiter| *waiter == lane);
        self.after(delay, Event::Lane(lane));
    }

    fn wake_supervisor(&mut self) {
        if self.supervisor.waits.take().is_none() {
            return self.supervisor.is_woken = true;
        }
        let delay = self.lateness.wake(&self.hardware, None, self.now);
        self.after(delay, Event::Supervisor);
    }
}

fn remember<T>(recent: &mut VecDeque<T>, item: T) {
    recent.truncate(RECENT - 1);
    recent.push_front(item);
}
