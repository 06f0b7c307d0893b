//! The engine with its virtual surroundings: the step that every virtual thread takes.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::agenda::{Agenda, Event};
use super::closures::{Closures, Work};
use super::hardware::{Hardware, Lateness};
use super::journal::{Fact, Journal};
use super::kernel::Kernel;
use super::script::{Act, Runs, Script};
use super::witness::Witness;
use crate::engine::{
    BatchSlot, Chores, Config, Effect, Engine, Fate, Host, LaneId, Progress, Refusal, Request,
    Rhythm, SLOTS, Slot, Supplies, TaskId, Ticket, Wait, Wake, try_intake,
};
use crate::report::Trace;
use crate::schedule::{JobId, ProcessorId, SettingsError, Span, Time, Timers};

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
    pub journal: Journal,
    /// How long each waiting chore takes.
    pub chores: VecDeque<Span>,
    pub chores_taken: u32,
    /// Since when a housekeeper has been idle.
    pub idle_housekeeper: Option<Time>,
    /// How much later the next lane to be woken comes.
    pub held_wake: Option<Span>,
    pub tickets: VecDeque<Ticket>,
    pub tasks: VecDeque<(TaskId, Work)>,
    /// Why a task was last refused.
    pub task_refusal: Option<Refusal>,
    /// The futures that wait for a peer to wake them, longest waiting first.
    waiting_for_peers: VecDeque<(TaskId, JobId)>,
    slots: Vec<Slot<Virtual>>,
    lateness: Lateness,
    agenda: Agenda,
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
            witness: Witness::default(),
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
            lateness: Lateness::new(seed, processors),
            agenda: Agenda::default(),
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
        while let Some(notice) = self.engine.poll_notice() {
            self.note(|| Fact::Announced(notice.job, notice.kind));
        }
        if let Some(discards) = self.engine.poll_discards() {
            for (work, fate) in discards.filter(|(_, fate)| *fate != Fate::Spent) {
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
            self.call_housekeeper();
        }
        result
    }

    #[inline(always)]
    pub fn note(&mut self, fact: impl FnOnce() -> Fact) {
        self.journal.note(self.now, fact);
    }

    pub fn repeat(&mut self, event: impl Fn(&mut Engine<Virtual>, Time) -> Progress) {
        while self.step(&event) == Progress::More {}
    }

    pub fn call_housekeeper(&mut self) {
        if !self.chores.is_empty() && !self.step(|engine, now| engine.handle_chores(now, false)) {
            while self.take_chore().is_some() {}
        }
    }

    pub fn leave_chore(&mut self, job: JobId, takes: Span) {
        self.note(|| Fact::ChoreLeft(job, takes));
        self.chores.push_back(takes);
    }

    /// Returns how long it takes.
    pub fn take_chore(&mut self) -> Option<Span> {
        (self.chores.pop_front()).inspect(|_| self.note(|| Fact::ChoreTaken))
    }

    pub fn chore_state(&self) -> Chores {
        Chores {
            any_waiting: !self.chores.is_empty(),
            more_may_come: false,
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
            start_within: script.start_within,
            producer: 0,
        };
        self.witness.closure_added();
        self.note(|| Fact::Spawned(work.id, Box::new((script, start, runs))));
        let verdict = match runs {
            None => self.hand_in(&request, work),
            Some(runs) => self.start_task(&request, runs, work),
        };
        if let Err(reason) = verdict {
            self.note(|| Fact::Refused(work.id, reason));
            self.end_closure(work);
        }
        verdict.ok().map(|()| work)
    }

    pub fn wake_future(&mut self, task: TaskId, id: JobId, is_inside: bool) {
        let (at, since) = (self.now, self.now);
        let latest = if is_inside { at } else { Time::NEVER };
        self.note(|| Fact::PollWanted { id, at, latest });
        self.step(|engine, now| engine.handle_wake(now, task, Wake { since, is_inside }));
    }

    /// Wakes a future as a job on a lane does: the lane's batch keeps the wake if it can.
    pub fn wake_from_lane(&mut self, batch: &BatchSlot<Virtual>, task: TaskId, id: JobId) {
        let at = self.now;
        let wake = Wake {
            since: at,
            is_inside: true,
        };
        if batch.borrow_mut().collect_wake(task, wake) {
            self.note(|| Fact::PollWanted { id, at, latest: at });
        } else {
            self.wake_future(task, id, true);
        }
    }

    /// Has a future wake the peer that has waited longest, and then wait itself for up to `timeout`.
    pub fn wake_peer(&mut self, batch: &BatchSlot<Virtual>, own: (TaskId, JobId), timeout: Span) {
        if let Some((task, id)) = self.waiting_for_peers.pop_front() {
            self.wake_from_lane(batch, task, id);
        }
        self.waiting_for_peers.push_back(own);
        self.after(timeout, Event::PeerTimeout(own.1));
    }

    pub fn end_wait_for_peer(&mut self, id: JobId) {
        let place = self.waiting_for_peers.iter().position(|peer| peer.1 == id);
        if let Some((task, id)) = place.and_then(|place| self.waiting_for_peers.remove(place)) {
            self.wake_future(task, id, false);
        }
    }

    pub fn cancel(&mut self, ticket: Ticket) {
        if let Some(work) = self.step(|engine, now| engine.handle_cancel(now, ticket)) {
            assert_eq!(work.id, ticket.id, "another job was cancelled");
            self.note(|| Fact::Cancelled(work.id));
            self.note(|| Fact::Dropped(work.id));
            self.end_closure(work);
        }
    }

    /// Notes that a closure is gone, and wakes whoever waits for it.
    pub fn end_closure(&mut self, work: Work) {
        self.witness.closure_removed(self.now);
        if let Some(joiner) = self.closures.remove(work) {
            self.after(self.hardware.wake, Event::Lane(joiner));
        }
    }

    #[cfg(all(test, not(drowse_model)))]
    pub fn wakes(&self) -> u64 {
        self.wakes
    }

    pub fn after(&mut self, delay: Span, event: Event) {
        self.agenda.add(self.now + delay, event);
    }

    /// When a timer next rings, or an event comes.
    #[inline]
    pub fn next_time(&self) -> Time {
        self.agenda.next_time().min(self.timers.earliest().0)
    }

    /// Rings a timer that is due, or else returns the event that is.
    pub fn poll_event(&mut self) -> Option<Event> {
        let (at, index) = self.timers.earliest();
        if at > self.now {
            return self.agenda.pop();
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
        let delay = self.wake_delay(Some(id));
        self.after(self.hardware.start + delay, Event::Lane(lane));
    }

    pub fn supervisor_sleeps(&mut self) {
        if std::mem::take(&mut self.supervisor.is_woken) {
            return self.after(self.hardware.turn, Event::Supervisor);
        }
        self.supervisor.waits = Some(Wait::OnTimer);
        self.witness.switch();
    }

    fn hand_in(&mut self, request: &Request, work: Work) -> Result<(), Refusal> {
        let ticket = match try_intake::<Virtual>(&self.slots, request, || self.now, &mut Some(work))
        {
            Some((ticket, _)) => ticket,
            None => (self.step(|engine, now| engine.handle_spawn(now, request, work)))
                .map_err(|(reason, _)| reason)?,
        };
        remember(&mut self.tickets, ticket);
        Ok(())
    }

    fn start_task(&mut self, request: &Request, runs: Runs, work: Work) -> Result<(), Refusal> {
        let rhythm = match runs {
            Runs::Periodic { period, count } => Rhythm::Periodic {
                period,
                left: count,
            },
            Runs::Polls { .. } => Rhythm::Future,
        };
        let task = self.step(|engine, now| engine.handle_task(now, request, rhythm, work));
        let task = task.map_err(|(reason, _)| *self.task_refusal.insert(reason))?;
        if rhythm == Rhythm::Future {
            self.closures.get(work).future = Some(task);
        }
        remember(&mut self.tasks, (task, work));
        Ok(())
    }

    fn apply(&mut self, effect: Effect) {
        match effect {
            Effect::Wake(lane, _) => {
                self.wakes += 1;
                if let Some(id) = self.engine.view().thread(lane).map(|it| it.1) {
                    self.wake_lane(lane, id);
                }
            }
            Effect::SetClass(lane, class) => {
                self.note(|| Fact::ClassSet(lane, class));
                self.kernel.set_class(lane.index(), class, self.now);
            }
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
            Some(_) => self.wake_delay(Some(id)),
        };
        self.timer_waiters[id.0].0.take_if(|waiter| *waiter == lane);
        self.after(delay, Event::Lane(lane));
    }

    fn wake_supervisor(&mut self) {
        if self.supervisor.waits.take().is_none() {
            return self.supervisor.is_woken = true;
        }
        let delay = self.wake_delay(None);
        self.after(delay, Event::Supervisor);
    }

    /// How long the wake-up of a processor's lane takes, or for `None` the supervisor's.
    fn wake_delay(&mut self, id: Option<ProcessorId>) -> Span {
        let usual = self.hardware.wake;
        if let Some(id) = id
            && let Some(held) = self.held_wake.take()
        {
            self.note(|| Fact::WakeHeld(id, held));
            return usual + held;
        }
        let delay = self
            .lateness
            .wake_delay(&self.hardware, id.map(|id| id.0), self.now);
        if delay > usual {
            self.note(|| Fact::Jitter(id, delay - usual));
        }
        delay
    }
}

fn remember<T>(recent: &mut VecDeque<T>, item: T) {
    recent.truncate(RECENT - 1);
    recent.push_front(item);
}
