//! What all of an executor's threads and handles share: the clock, the settings, and the engine behind
//! the executor's lock.
//!
//! Every hold of that lock goes through [`Shared::hold`]. Under the lock nobody runs user code, calls the
//! allocator or reads a file, because a real-time thread may be waiting for it. `step.rs` builds on
//! `hold` to give the engine its events.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

use super::affinity::CoreMap;
use super::blocking_queue::BlockingCalls;
use super::boosted_lock::BoostedLock;
use super::chores::ChoreQueue;
use super::helpers::ThreadList;
use super::host::Live;
use super::link::{Link, LinkOwner};
use super::priority::Priorities;
use super::reminders::Reminders;
use super::signals::ApplicationMask;
use super::state::State;
use super::thread_share::ThreadShare;
use super::unpublished::Unpublished;
use crate::engine::{Engine, SLOTS, Slot};
use crate::platform::{self, Alarm, Clock, CoreId, os, thread};
use crate::schedule::{JobId, ProcessorId, Span, Time};

/// The closure given to [`Builder::on_thread_start`](crate::Builder::on_thread_start).
pub(in crate::runtime) type Hook = Arc<dyn Fn() + Send + Sync>;

/// The settings that the executor's threads need. They are fixed when it is built.
pub(in crate::runtime) struct Setup {
    pub stream_names: Vec<Arc<str>>,
    /// The processors' cores, and after them the others that processors could move to.
    pub cores: Vec<CoreId>,
    /// The real-time priorities that the threads use, or `None` in best-effort mode.
    pub priorities: Option<Priorities>,
    /// The scheduling policy of the thread that built the executor.
    pub application_policy: os::Policy,
    #[cfg(unix)]
    pub break_even: Span,
    pub max_queued: usize,
    pub max_blocking_threads: usize,
    pub stack_size: Option<usize>,
    /// Once the engine has stopped, an ordinary thread takes the hook out and drops it.
    pub on_thread_start: platform::Lock<Option<Hook>>,
}

/// What the thread that takes a step is doing, as far as that changes the step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::runtime) enum Role {
    /// The thread spawns a job. It queues behind other spawners, and allocates what a new group needs.
    Spawner,
    /// The thread cancels a task. It drops the closures that its step discards, which a thread in any
    /// other role leaves to a housekeeper.
    Canceller,
    Other,
}

/// The fields that `spawn` needs come first, so that a `spawn` with a cold cache misses few lines.
#[repr(C)]
pub(in crate::runtime) struct Shared {
    pub clock: Clock,
    link_owner: LinkOwner,
    /// Where spawners find the open groups, which a job can join without the executor's lock.
    pub slots: [Slot<Live>; SLOTS],
    next_id: CachePadded<AtomicU64>,
    pub setup: Setup,
    pub cores: CoreMap,
    pub application_mask: ApplicationMask,
    /// The supervisor sleeps on this.
    pub(super) supervisor: Arc<Alarm>,
    /// Each processor's timer. All but the first are made when the processor starts a lane, and stay
    /// empty while the process has no file descriptor to spare.
    pub(super) timers: Vec<OnceLock<Alarm>>,
    pub(super) chores: ChoreQueue,
    pub blocking_calls: BlockingCalls,
    pub(super) reminders: Reminders,
    #[cfg(unix)]
    pub(super) descriptors: platform::Lock<super::descriptors::Watching>,
    #[cfg(unix)]
    pub(super) listener: super::descriptors::ListenerHint,
    /// The threads for blocking calls. No real-time thread takes this lock.
    pub(super) helpers: Mutex<ThreadList>,
    pub(super) blocking_share: ThreadShare,
    pub(super) housekeepers_share: ThreadShare,
    /// One count for each processor.
    pub(super) unpublished: Vec<Unpublished>,
    /// Ordinary threads that spawn take this before the executor's lock. See `queue_behind_spawners`.
    pub(super) spawners: CachePadded<Mutex<()>>,
    /// This is "the executor's lock".
    state: CachePadded<BoostedLock<State>>,
}

impl Shared {
    /// `make_engine` is given the clock, an alarm with which to time system calls, and the slots. The
    /// outer error means that the system gave no timer, and the inner error is that of `make_engine`.
    pub fn new<E>(
        setup: Setup,
        make_engine: impl FnOnce(&Clock, &Alarm, Vec<Slot<Live>>) -> Result<Engine<Live>, E>,
    ) -> io::Result<Result<Arc<Self>, E>> {
        let clock = Clock::start();
        let supervisor = Arc::new(Alarm::new(&clock)?);
        let first_timer = Alarm::new(&clock)?;
        // The supervisor has a priority to lend to a lock's holder only in real-time mode.
        let booster = setup.priorities.map(|_| &supervisor);
        let slots = std::array::from_fn(|_| Arc::new(BoostedLock::new(None, booster)));
        let mut engine = match make_engine(&clock, &first_timer, slots.to_vec()) {
            Ok(engine) => engine,
            Err(error) => return Ok(Err(error)),
        };
        let processors = engine.view().processors();
        let mut timers = vec![OnceLock::from(first_timer)];
        timers.resize_with(processors, OnceLock::new);
        let shared = Arc::new_cyclic(|this: &Weak<Self>| Self {
            slots,
            clock,
            link_owner: LinkOwner::new(this.clone()),
            next_id: CachePadded::default(),
            cores: CoreMap::new(&setup.cores[..processors]),
            application_mask: ApplicationMask::of_current_thread(),
            timers,
            chores: ChoreQueue::default(),
            blocking_calls: BlockingCalls::new(setup.max_blocking_threads),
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
            state: BoostedLock::new(State::new(engine, setup.max_blocking_threads), booster),
            supervisor: Arc::clone(&supervisor),
            setup,
        });
        Ok(Ok(shared))
    }

    #[inline]
    pub fn now(&self) -> Time {
        Time::ZERO + Span::from_nanos(self.clock.elapsed_nanos())
    }

    /// Converts to the engine's time. An instant from before the executor was built lies before zero.
    pub fn time_of(&self, instant: Instant) -> Time {
        match instant.checked_duration_since(self.clock.epoch()) {
            Some(after) => Time::after_start(after),
            None => Time::ZERO - Span::from(self.clock.epoch() - instant),
        }
    }

    /// The inverse of `time_of`.
    pub fn instant_of(&self, time: Time) -> Instant {
        // A negative span converts to a zero duration, so at most one of these is not zero.
        let after_start = time.since_start().duration();
        let before_start = (Time::ZERO - time).duration();
        self.clock.epoch() + after_start - before_start
    }

    #[inline]
    pub fn next_id(&self) -> JobId {
        JobId(self.next_id.fetch_add(1, Relaxed))
    }

    #[inline]
    pub fn link(&self) -> Link {
        self.link_owner.link()
    }

    /// Whether the caller is in a forked child of the process that built the executor.
    pub fn is_in_forked_child(&self) -> bool {
        self.link().check_process().is_err()
    }

    /// Holds the executor's lock for `visit`. To give the engine an event that has effects, use `step`,
    /// which also carries them out.
    #[inline]
    pub fn hold<R>(&self, visit: impl FnOnce(&mut State) -> R) -> R {
        self.link().assert_process();
        self.state.with(|state| {
            self.state.note_core();
            let began = state.hold_times.is_some().then(|| self.now());
            #[cfg(all(test, not(drowse_model)))]
            let result = crate::engine::allocations::forbid(|| visit(state));
            #[cfg(not(all(test, not(drowse_model))))]
            let result = visit(state);
            if let (Some(holds), Some(began)) = (&mut state.hold_times, began) {
                holds.record(self.now() - began);
            }
            result
        })
    }

    /// Blocks until `condition` is true, or for `timeout`. Returns whether it is true. The engine must
    /// emit `Effect::WakeWaiters` whenever the condition may have become true.
    pub fn wait_until(
        &self,
        timeout: Duration,
        condition: impl Fn(&mut Engine<Live>) -> bool,
    ) -> bool {
        let me = thread::current();
        let give_up = Instant::now().checked_add(timeout);
        self.hold(|state| state.waiters.push(me.clone()));
        let is_met = loop {
            if self.hold(|state| condition(&mut state.engine)) {
                break true;
            }
            match give_up.map(|at| at.saturating_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Duration::ZERO) => break false,
                Some(left) => thread::park_timeout(left),
            }
        };
        self.hold(|state| state.waiters.retain(|waiter| waiter.id() != me.id()));
        is_met
    }

    /// Blocks until every job whose end the engine has recorded has had its handle told.
    pub fn wait_for_handles(&self) {
        self.unpublished.iter().for_each(Unpublished::wait);
    }

    /// Whether `wait_for_handles` would return at once.
    pub fn are_handles_told(&self) -> bool {
        self.unpublished.iter().all(Unpublished::is_empty)
    }

    pub fn unfinished_chores(&self) -> u32 {
        self.chores.unfinished()
    }

    /// The caller must hold the executor's lock, so that an older setting cannot replace a newer one.
    #[inline]
    pub(super) fn set_supervisor_timer(&self, at: Time) {
        self.supervisor.set(alarm_setting(at));
    }

    /// The caller must hold the executor's lock, as for `set_supervisor_timer`.
    #[inline]
    pub(super) fn set_timer(&self, id: ProcessorId, at: Time) {
        self.timer(id).set(alarm_setting(at));
    }

    pub(super) fn timer(&self, id: ProcessorId) -> &Alarm {
        let timer = self.timers[id.0].get();
        timer.expect("the engine uses a processor's timer only once that has been made")
    }
}

/// `Time::NEVER` disarms an alarm.
#[inline]
fn alarm_setting(at: Time) -> Option<Duration> {
    (at < Time::NEVER).then(|| at.since_start().duration())
}
