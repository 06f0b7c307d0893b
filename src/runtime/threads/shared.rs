//! What all of an executor's threads and handles share, and the step that each of them takes.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};

use super::calls::Calls;
use super::chores::{Chore, ChoreQueue};
use super::helpers::ThreadList;
use super::host::{LaneThread, Live, Watched};
use super::link::{Link, Tenancy};
use super::lock_wait::excusing;
use super::placement::Cores;
use super::priority::Ladder;
use super::reminders::Reminders;
use super::signals::ApplicationMask;
use super::state::State;
use super::subscribers::Event;
use super::thread_share::ThreadShare;
use super::unpublished::Unpublished;
use crate::engine::{Class, Discard, Effect, Engine, Host, Progress, SLOTS, Slot, Supplies, Wait};
use crate::platform::{self, Alarm, Clock, CoreId, os, thread};
use crate::schedule::{JobId, ProcessorId, Span, Time};

/// The spawner ahead may be kept off its core, and only the executor's own lock can help it.
const LONGEST_QUEUEING: Duration = Duration::from_millis(1);

pub(in crate::runtime) type Hook = Arc<dyn Fn() + Send + Sync>;

/// What the threads were built with.
pub(in crate::runtime) struct Setup {
    pub stream_names: Vec<Arc<str>>,
    /// The processors' cores, and after them the others that they could move to.
    pub cores: Vec<CoreId>,
    /// `None` in best-effort mode.
    pub ladder: Option<Ladder>,
    /// That of the thread that built the executor.
    pub application_policy: os::Policy,
    #[cfg(unix)]
    pub break_even: Span,
    pub max_queued: usize,
    pub max_blocking_threads: usize,
    pub stack_size: Option<usize>,
    /// It is taken away once the engine has stopped, to be dropped by an ordinary thread.
    pub on_thread_start: platform::Lock<Option<Hook>>,
}

/// Who takes a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::runtime) enum Role {
    Spawner,
    /// It drops the closures that its step discards, where any other leaves them to a housekeeper.
    Canceller,
    Other,
}

/// What a `spawn` needs comes first, so that after a pause it waits for few cache lines.
#[repr(C)]
pub(in crate::runtime) struct Shared {
    pub clock: Clock,
    tenancy: Tenancy,
    pub slots: [Slot<Live>; SLOTS],
    next_id: CachePadded<AtomicU64>,
    pub setup: Setup,
    pub cores: Cores,
    pub application_mask: ApplicationMask,
    pub(super) supervisor: Arc<Alarm>,
    /// Each processor's, from its first lane on, if there were descriptors for one.
    pub(super) timers: Vec<OnceLock<Alarm>>,
    pub(super) chores: ChoreQueue,
    pub calls: Calls,
    pub(super) reminders: Reminders,
    #[cfg(unix)]
    pub(super) descriptors: platform::Lock<super::descriptors::Watching>,
    #[cfg(unix)]
    pub(super) listener: super::descriptors::ListenerHint,
    /// The threads for blocking calls. No real-time thread takes this.
    pub(super) helpers: Mutex<ThreadList>,
    pub(super) blocking_share: ThreadShare,
    pub(super) housekeepers_share: ThreadShare,
    /// By processor.
    pub(super) unpublished: Vec<Unpublished>,
    /// See `queue_up`.
    spawners: CachePadded<Mutex<()>>,
    state: CachePadded<Watched<State>>,
}

/// The means to end one lane's wait.
type Bell = (Arc<LaneThread>, ProcessorId, Wait);

impl Shared {
    /// `engine` is given the clock, an alarm to time system calls with, and the slots.
    pub fn new<E>(
        setup: Setup,
        engine: impl FnOnce(&Clock, &Alarm, Vec<Slot<Live>>) -> Result<Engine<Live>, E>,
    ) -> io::Result<Result<Arc<Self>, E>> {
        let clock = Clock::start();
        let (supervisor, first_timer) = (Arc::new(Alarm::new(&clock)?), Alarm::new(&clock)?);
        let helper = setup.ladder.map(|_| &supervisor);
        let slot = |_| Arc::new(Watched::new(None, helper));
        let slots = std::array::from_fn(slot);
        Ok(
            engine(&clock, &first_timer, slots.to_vec()).map(|mut engine| {
                let processors = engine.view().processors();
                let others = (1..processors).map(|_| OnceLock::new());
                Arc::new_cyclic(|this: &Weak<Self>| Self {
                    slots,
                    clock,
                    tenancy: Tenancy::new(this.clone()),
                    next_id: CachePadded::default(),
                    cores: Cores::new(&setup.cores[..processors]),
                    application_mask: ApplicationMask::of_current_thread(),
                    timers: [first_timer.into()].into_iter().chain(others).collect(),
                    chores: ChoreQueue::default(),
                    calls: Calls::new(setup.max_blocking_threads),
                    reminders: Reminders::default(),
                    #[cfg(unix)]
                    descriptors: platform::Lock::default(),
                    #[cfg(unix)]
                    listener: Default::default(),
                    helpers: Mutex::default(),
                    blocking_share: ThreadShare::default(),
                    housekeepers_share: ThreadShare::default(),
                    unpublished: (0..processors).map(|_| Unpublished::default()).collect(),
                    spawners: CachePadded::default(),
                    state: Watched::new(State::new(engine, setup.max_blocking_threads), helper),
                    supervisor: Arc::clone(&supervisor),
                    setup,
                })
            }),
        )
    }

    #[inline]
    pub fn now(&self) -> Time {
        Time::ZERO + Span::from_nanos(self.clock.elapsed_nanos())
    }

    /// An instant from before the executor was built lies before time zero.
    pub fn time_of(&self, instant: Instant) -> Time {
        match instant.checked_duration_since(self.clock.epoch()) {
            Some(after) => Time::after_start(after),
            None => Time::ZERO - Span::from(self.clock.epoch() - instant),
        }
    }

    pub fn instant_of(&self, time: Time) -> Instant {
        self.clock.epoch() + time.since_start().duration() - (Time::ZERO - time).duration()
    }

    #[inline]
    pub fn next_id(&self) -> JobId {
        JobId(self.next_id.fetch_add(1, Relaxed))
    }

    #[inline]
    pub fn link(&self) -> Link {
        self.tenancy.link()
    }

    /// Whether this is a forked child of the process that built the executor.
    pub fn is_inherited(&self) -> bool {
        self.link().check_process().is_err()
    }

    /// Has ordinary threads come to the lock one at a time. A crowd of them asleep on it would have
    /// it handed from one to the next, at a context switch each, with the lanes waiting among them.
    fn queue_up(&self) -> Option<MutexGuard<'_, ()>> {
        let wait = || excusing(|| self.spawners.try_lock_for(LONGEST_QUEUEING));
        (self.spawners.try_lock()).or_else(|| os::is_ordinary().then(wait)?)
    }

    /// Holds the lock for `visit`, which must take no event. Every hold goes through here.
    #[inline]
    pub fn hold<R>(&self, visit: impl FnOnce(&mut State) -> R) -> R {
        self.link().assert_process();
        self.state.with(|state| {
            self.state.note_core();
            let began = state.holds.is_some().then(|| self.now());
            #[cfg(all(test, not(drowse_model)))]
            let result = crate::engine::allocations::forbid(|| visit(state));
            #[cfg(not(all(test, not(drowse_model))))]
            let result = visit(state);
            if let (Some(holds), Some(began)) = (&mut state.holds, began) {
                holds.record(self.now() - began);
            }
            result
        })
    }

    /// Gives the engine an event, and carries out its effects.
    #[inline]
    pub fn step<R>(&self, role: Role, event: impl FnOnce(&mut State, Time) -> R) -> R {
        self.step_then(role, event, |_| {})
    }

    /// Like `step`, with `after` done once the lock is free but before any closure is discarded.
    #[inline]
    pub(super) fn step_then<R>(
        &self,
        role: Role,
        event: impl FnOnce(&mut State, Time) -> R,
        after: impl FnOnce(&R),
    ) -> R {
        let (mut event, mut supplies) = (Some(event), None);
        let (mut bell, mut discards) = (None, None);
        let turn = (role == Role::Spawner).then(|| self.queue_up());
        let result = loop {
            let attempt = self.hold(|state| {
                if let Some(supplies) = &mut supplies {
                    state.engine.restock(supplies);
                }
                if let Some(shortage) = state.engine.shortage(role == Role::Spawner) {
                    return Err(shortage);
                }
                let result = event.take().expect("it ends the loop")(state, self.now());
                bell = self.carry_out(state);
                if let Some(found) = state.engine.poll_discards() {
                    discards = Some(found);
                }
                Ok(result)
            });
            match attempt {
                Ok(result) => break result,
                Err(shortage) => supplies = Some(Supplies::allocate(shortage)),
            }
        };
        drop(turn);
        if let Some(bell) = bell {
            self.ring(&bell);
        }
        after(&result);
        if let Some(discards) = &mut discards {
            self.dispose(role, discards);
        }
        result
    }

    /// Repeats an event until it is done, with the lock free between its steps.
    pub fn repeat(&self, role: Role, event: impl Fn(&mut Engine<Live>, Time) -> Progress) {
        while self.step(role, |state, now| event(&mut state.engine, now)) == Progress::More {}
    }

    /// Leaves a chore for a housekeeper, and sees that one comes.
    pub fn delegate(&self, chore: Chore, is_urgent: bool) {
        self.chores.push(chore);
        self.call_housekeeper(is_urgent);
    }

    /// Blocks until `holds`, or for `timeout`. Returns whether it does.
    pub fn wait_until(&self, timeout: Duration, holds: impl Fn(&mut Engine<Live>) -> bool) -> bool {
        let (me, give_up) = (thread::current(), Instant::now().checked_add(timeout));
        self.hold(|state| state.waiters.push(me.clone()));
        let held = loop {
            if self.hold(|state| holds(&mut state.engine)) {
                break true;
            }
            match give_up.map(|at| at.saturating_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Duration::ZERO) => break false,
                Some(left) => thread::park_timeout(left),
            }
        };
        self.hold(|state| state.waiters.retain(|it| it.id() != me.id()));
        held
    }

    /// Blocks until the handles know of every end that the engine has recorded.
    pub fn wait_for_handles(&self) {
        self.unpublished.iter().for_each(Unpublished::wait);
    }

    pub fn are_handles_told(&self) -> bool {
        self.unpublished.iter().all(Unpublished::is_empty)
    }

    pub fn unfinished_chores(&self) -> u32 {
        self.chores.unfinished()
    }

    /// Under the lock.
    #[inline]
    pub(super) fn set_supervisor_timer(&self, at: Time) {
        self.supervisor.set(on_clock(at));
    }

    pub(super) fn call_housekeeper(&self, is_urgent: bool) {
        let comes = self.step(Role::Other, |state, now| {
            state.engine.handle_chores(now, is_urgent)
        });
        if !comes {
            self.chores.run_all();
        }
    }

    #[cold]
    fn dispose(
        &self,
        role: Role,
        discards: &mut dyn Iterator<Item = Discard<<Live as Host>::Work>>,
    ) {
        let chores = discards.map(|(work, fate)| Chore::Discard(work, fate));
        if role == Role::Canceller {
            chores.for_each(Chore::run);
        } else {
            chores.for_each(|chore| self.chores.push(chore));
            self.call_housekeeper(false);
        }
    }

    /// Returns a wake that is owed as soon as the lock is free.
    #[inline]
    fn carry_out(&self, state: &mut State) -> Option<Bell> {
        let mut owed = None;
        while let Some(effect) = state.engine.poll_effect() {
            self.apply(state, effect, &mut owed);
        }
        while let Some(notice) = state.engine.poll_notice() {
            for subscriber in &state.subscribers {
                subscriber.send(Event {
                    job: notice.job,
                    stream: Arc::clone(&self.setup.stream_names[notice.stream.0]),
                    kind: notice.kind,
                });
            }
        }
        owed
    }

    #[inline]
    fn apply(&self, state: &mut State, effect: Effect, owed: &mut Option<Bell>) {
        match effect {
            Effect::Wake(lane, wait) => {
                let view = state.engine.view();
                let Some((thread, id)) = view.thread(lane).filter(|it| !it.0.is_returning()) else {
                    return;
                };
                let bell = (Arc::clone(thread), id, wait);
                // A lane on this very core would preempt us, only to find that we hold the lock.
                match owed.is_none() && os::current_core() == Some(self.cores.of(id)) {
                    true => *owed = Some(bell),
                    false => self.ring(&bell),
                }
            }
            Effect::SetClass(lane, class) => {
                let wanted = match (class, self.setup.ladder) {
                    (Class::RealTime(level), Some(ladder)) => {
                        platform::Class::RealTime(ladder.priority(level))
                    }
                    (Class::Nicer(by), _) => platform::Class::Nicer(by),
                    _ => platform::Class::Normal,
                };
                let thread = state.engine.view().thread(lane).map(|(it, _)| it.os);
                let is_refused = thread.is_some_and(|thread| !thread.set_class(wanted));
                if is_refused && matches!(class, Class::RealTime(_)) && !state.tally.lost_priority {
                    state.tally.lost_priority = true;
                    state.engine.handle_lost_priority(self.now());
                }
            }
            Effect::SetTimer(id, at) => self.timer(id).set(on_clock(at)),
            Effect::SetSupervisorTimer(at) => {
                self.set_supervisor_timer(state.supervisor_timer.set_for_engine(at))
            }
            Effect::WakeSupervisor => self.supervisor.ring(),
            Effect::WakeHousekeeper => state
                .idle_housekeeper
                .take()
                .iter()
                .for_each(|it| it.unpark()),
            Effect::WakeWaiters => state.waiters.iter().for_each(|it| it.unpark()),
        }
    }

    fn ring(&self, (thread, id, wait): &Bell) {
        match wait {
            Wait::OnTimer => self.timer(*id).ring(),
            Wait::Parked => thread.unpark(),
            Wait::Spinning => thread.end_spin(),
        }
    }

    pub(super) fn timer(&self, id: ProcessorId) -> &Alarm {
        let timer = self.timers[id.0].get();
        timer.expect("the engine was told that there is one")
    }
}

#[inline]
fn on_clock(at: Time) -> Option<Duration> {
    (at < Time::NEVER).then(|| at.since_start().duration())
}
