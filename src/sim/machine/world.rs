//! The engine with its virtual surroundings: the step that every virtual thread takes, and the timers
//! and wake-ups that its effects ask for.
//!
//! This mirrors `runtime/threads/step.rs`. As on real threads, a wake that comes before its wait is kept,
//! and ends that wait at once. `requests.rs` adds the calls that an application makes.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::closures::{Closures, Work};
use super::counters::Counters;
use super::event_queue::{Event, EventQueue};
use super::hardware::{Hardware, LateWakes};
use super::journal::{Fact, Journal};
use super::kernel::Kernel;
use super::script::Act;
use crate::engine::{
    Caller, ChoreUrgency, Chores, Config, Effect, Engine, Fate, Host, LaneId, Preallocation,
    Progress, Refusal, SLOTS, Slot, TaskId, Ticket, Wait,
};
use crate::report::Trace;
use crate::schedule::{JobId, ProcessorId, SettingsError, Span, Time, Timers};

/// The engine's [`Host`] in virtual time. There is only one real thread, so no cell is ever contended.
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

/// Whether a thread is waiting, and whether a wake has come ahead of its wait.
#[derive(Clone, Copy, Debug, Default)]
struct Parker {
    waits: Option<Wait>,
    is_woken: bool,
}

/// A processor's timer, as its lanes see it.
#[derive(Clone, Copy, Default)]
struct TimerState {
    waiter: Option<LaneId>,
    /// Whether the timer has rung while no lane waited on it.
    has_rung: bool,
}

/// What comes of a lane's attempt to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WaitStart {
    Waiting,
    /// A wake or the timer had come already, so the lane goes on.
    AlreadyOver,
}

pub(super) struct World {
    pub now: Time,
    pub engine: Engine<Virtual>,
    pub kernel: Kernel,
    pub hardware: Hardware,
    pub closures: Closures,
    pub counters: Counters,
    pub journal: Journal,
    /// How long each waiting chore takes.
    pub chores: VecDeque<Span>,
    pub chores_taken: u32,
    /// Since when a housekeeper has been idle.
    pub idle_housekeeper: Option<Time>,
    /// An extra delay for the next lane that is woken.
    pub held_wake: Option<Span>,
    /// The jobs that were accepted last, newest first, so that commands can name them.
    pub tickets: VecDeque<Ticket>,
    /// The same for tasks and futures.
    pub tasks: VecDeque<(TaskId, Work)>,
    /// Why a task was last refused.
    pub task_refusal: Option<Refusal>,
    /// The futures that wait for a peer to wake them, longest waiting first.
    pub waiting_for_peers: VecDeque<(TaskId, JobId)>,
    pub slots: Vec<Slot<Virtual>>,
    late_wakes: LateWakes,
    events: EventQueue,
    /// When each processor's timer rings, and after them the supervisor's.
    timers: Timers,
    processor_timers: Vec<TimerState>,
    lanes: Vec<Parker>,
    supervisor: Parker,
    /// How many wakes the steps have asked for.
    wakes: u64,
}

impl World {
    pub fn new(
        config: Config,
        hardware: Hardware,
        trace: Option<Trace>,
        seed: u64,
    ) -> Result<Self, SettingsError> {
        let slots: Vec<_> = (0..SLOTS).map(|_| Rc::default()).collect();
        let mut engine = Engine::new(config, slots.clone(), trace)?;
        let processors = engine.view().processors();
        let mut world = Self {
            now: Time::ZERO,
            engine,
            kernel: Kernel::new(processors, hardware.limits),
            hardware,
            closures: Closures::default(),
            counters: Counters::default(),
            journal: Journal::default(),
            chores: VecDeque::new(),
            chores_taken: 0,
            idle_housekeeper: None,
            held_wake: None,
            tickets: VecDeque::new(),
            tasks: VecDeque::new(),
            task_refusal: None,
            waiting_for_peers: VecDeque::new(),
            slots,
            late_wakes: LateWakes::new(seed, processors),
            events: EventQueue::default(),
            timers: Timers::new(processors + 1),
            processor_timers: vec![TimerState::default(); processors],
            lanes: Vec::new(),
            supervisor: Parker::default(),
            wakes: 0,
        };
        world.counters.thread_starts += 1;
        world.after(Span::ZERO, Event::Supervisor);
        Ok(world)
    }

    /// Gives the engine an event, and carries out its effects.
    #[inline]
    pub fn step<R>(&mut self, event: impl FnOnce(&mut Engine<Virtual>, Time) -> R) -> R {
        while let Some(shortage) = self.engine.shortage(Caller::Spawner) {
            self.engine.restock(&mut Preallocation::allocate(shortage));
        }
        #[cfg(all(test, not(drowse_model)))]
        let result = crate::engine::allocations::forbid(|| event(&mut self.engine, self.now));
        #[cfg(not(all(test, not(drowse_model))))]
        let result = event(&mut self.engine, self.now);
        while let Some(effect) = self.engine.poll_effect() {
            self.apply(effect);
        }
        while let Some(notice) = self.engine.poll_notice() {
            self.note(|| Fact::Announced(notice.job, notice.kind));
        }
        if let Some(discards) = self.engine.poll_discards() {
            for (work, fate) in discards.filter(|(_, fate)| *fate != Fate::Spent) {
                self.discard(work, fate);
            }
            self.call_housekeeper();
        }
        result
    }

    /// Takes back a closure that will not run again, and leaves its destructor as a chore.
    fn discard(&mut self, work: Work, fate: Fate) {
        self.note(|| match fate {
            Fate::Refused(reason) => Fact::Refused(work.id, reason),
            _ => Fact::Dropped(work.id),
        });
        let takes = match self.closures.get(work).script.then {
            Act::DropSlowly(wait) => wait,
            _ => self.hardware.turn,
        };
        self.end_closure(work);
        self.leave_chore(work.id, takes);
    }

    /// Writes to the journal, if one is kept.
    #[inline(always)]
    pub fn note(&mut self, fact: impl FnOnce() -> Fact) {
        self.journal.note(self.now, fact);
    }

    /// Repeats an event until it is done.
    pub fn repeat(&mut self, event: impl Fn(&mut Engine<Virtual>, Time) -> Progress) {
        while self.step(&event) == Progress::More {}
    }

    /// Tells the engine of waiting chores. If it has stopped, the caller does them, in no time.
    pub fn call_housekeeper(&mut self) {
        if self.chores.is_empty() {
            return;
        }
        let will_come = self.step(|engine, now| engine.handle_chores(now, ChoreUrgency::Normal));
        if !will_come {
            while self.take_chore().is_some() {}
        }
    }

    pub fn leave_chore(&mut self, job: JobId, takes: Span) {
        self.note(|| Fact::ChoreLeft(job, takes));
        self.chores.push_back(takes);
    }

    /// Takes the oldest chore, and returns how long that takes.
    pub fn take_chore(&mut self) -> Option<Span> {
        let takes = self.chores.pop_front()?;
        self.note(|| Fact::ChoreTaken);
        Some(takes)
    }

    pub fn chore_state(&self) -> Chores {
        Chores {
            any_waiting: !self.chores.is_empty(),
            more_may_come: false,
            taken: self.chores_taken,
        }
    }

    /// Notes that a closure is gone, and wakes whoever waits for it.
    pub fn end_closure(&mut self, work: Work) {
        self.counters.closure_removed(self.now);
        if let Some(joiner) = self.closures.remove(work) {
            self.after(self.hardware.wake, Event::Lane(joiner));
        }
    }

    #[cfg(all(test, not(drowse_model)))]
    pub fn wakes(&self) -> u64 {
        self.wakes
    }

    /// Has `event` happen after `delay`.
    pub fn after(&mut self, delay: Span, event: Event) {
        self.events.add(self.now + delay, event);
    }

    /// When a timer next rings, or an event comes.
    #[inline]
    pub fn next_time(&self) -> Time {
        let (timer_at, _) = self.timers.earliest();
        self.events.next_time().min(timer_at)
    }

    /// Rings a timer that is due. If none is, returns the next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        let (at, index) = self.timers.earliest();
        if at > self.now {
            return self.events.pop();
        }
        self.timers.set(index, Time::NEVER);
        let Some(timer) = self.processor_timers.get_mut(index) else {
            self.wake_supervisor();
            return None;
        };
        match timer.waiter {
            Some(lane) => self.wake_lane(lane, ProcessorId(index)),
            None => timer.has_rung = true,
        }
        None
    }

    pub fn begin_wait(&mut self, lane: LaneId, id: ProcessorId, wait: Wait) -> WaitStart {
        let timer = &mut self.processor_timers[id.0];
        let has_rung = wait == Wait::OnTimer && std::mem::take(&mut timer.has_rung);
        let parker = &mut self.lanes[lane.index()];
        let is_woken = std::mem::take(&mut parker.is_woken);
        if is_woken || has_rung {
            return WaitStart::AlreadyOver;
        }
        parker.waits = Some(wait);
        if wait == Wait::OnTimer {
            assert!(timer.waiter.is_none(), "two lanes wait on one timer");
            timer.waiter = Some(lane);
        }
        if wait != Wait::Spinning {
            self.counters.count_switch();
        }
        WaitStart::Waiting
    }

    /// Has a new lane's thread begin to run, once it has been started and woken.
    pub fn add_lane(&mut self, lane: LaneId, id: ProcessorId) {
        if self.lanes.len() <= lane.index() {
            self.lanes.resize(lane.index() + 1, Parker::default());
        }
        self.lanes[lane.index()] = Parker::default();
        let delay = self.wake_delay(Some(id));
        self.after(self.hardware.start + delay, Event::Lane(lane));
    }

    pub fn supervisor_sleeps(&mut self) {
        if std::mem::take(&mut self.supervisor.is_woken) {
            return self.after(self.hardware.turn, Event::Supervisor);
        }
        self.supervisor.waits = Some(Wait::OnTimer);
        self.counters.count_switch();
    }

    fn apply(&mut self, effect: Effect) {
        match effect {
            Effect::Wake(lane, _) => {
                self.wakes += 1;
                let processor = self.engine.view().thread(lane).map(|((), id)| id);
                if let Some(id) = processor {
                    self.wake_lane(lane, id);
                }
            }
            Effect::SetClass(lane, class) => {
                self.note(|| Fact::ClassSet(lane, class));
                self.kernel.set_class(lane.index(), class, self.now);
            }
            Effect::SetTimer(id, at) => {
                self.processor_timers[id.0].has_rung = false;
                self.timers.set(id.0, at.max(self.now));
            }
            Effect::SetSupervisorTimer(at) => {
                let supervisor = self.processor_timers.len();
                self.timers.set(supervisor, at.max(self.now));
            }
            Effect::WakeSupervisor => {
                self.wakes += 1;
                self.wake_supervisor();
            }
            Effect::WakeHousekeeper => {
                self.idle_housekeeper.take().expect("a housekeeper is idle");
                self.after(self.hardware.wake, Event::Housekeeper);
            }
            Effect::WakeWaiters => {}
        }
    }

    fn wake_lane(&mut self, lane: LaneId, id: ProcessorId) {
        let parker = &mut self.lanes[lane.index()];
        let delay = match parker.waits.take() {
            None => {
                parker.is_woken = true;
                return;
            }
            Some(Wait::Spinning) => Span::ZERO,
            Some(_) => self.wake_delay(Some(id)),
        };
        let timer = &mut self.processor_timers[id.0];
        timer.waiter.take_if(|waiter| *waiter == lane);
        self.after(delay, Event::Lane(lane));
    }

    fn wake_supervisor(&mut self) {
        if self.supervisor.waits.take().is_none() {
            self.supervisor.is_woken = true;
            return;
        }
        let delay = self.wake_delay(None);
        self.after(delay, Event::Supervisor);
    }

    /// How long it takes to wake a lane of this processor. `None` stands for the supervisor.
    fn wake_delay(&mut self, id: Option<ProcessorId>) -> Span {
        let usual = self.hardware.wake;
        if let Some(id) = id
            && let Some(held) = self.held_wake.take()
        {
            self.note(|| Fact::WakeHeld(id, held));
            return usual + held;
        }
        let delay = self
            .late_wakes
            .wake_delay(&self.hardware, id.map(|id| id.0), self.now);
        if delay > usual {
            self.note(|| Fact::Jitter(id, delay - usual));
        }
        delay
    }
}
