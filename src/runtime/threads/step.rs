//! A *step*: one hold of the executor's lock, in which a thread gives the engine an event.
//!
//! 1. If the engine is short of memory, the thread unlocks, allocates, and starts again.
//! 2. The engine handles the event.
//! 3. The thread carries out the effects in order, and sends the events to the subscribers.
//! 4. The thread unlocks, and then wakes a lane on its own core if the engine asked for that.
//! 5. The closures that the engine has discarded go to a housekeeper, since dropping them runs user code.
//!
//! Timers and priorities are set under the lock, so they always match the engine's latest decision.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::chores::Chore;
use super::host::Live;
use super::lane_thread::LaneThread;
use super::lock_wait::off_budget;
use super::shared::{Role, Shared};
use super::state::State;
use super::subscribers::Event;
use crate::engine::{
    Caller, ChoreUrgency, Class, Discard, Effect, Engine, Host, LaneId, Preallocation, Progress,
    Wait,
};
use crate::platform::{self, os};
use crate::schedule::{ProcessorId, Time};

/// How long a spawner queues behind others before it goes to the executor's lock anyway. The spawner
/// ahead may have been preempted, and only the executor's lock would lend it priority.
const LONGEST_QUEUEING: Duration = Duration::from_millis(1);

/// What it takes to end one lane's wait.
struct LaneWaker {
    thread: Arc<LaneThread>,
    processor: ProcessorId,
    wait: Wait,
}

impl Shared {
    /// Gives the engine an event, and carries out its effects.
    #[inline]
    pub fn step<R>(&self, role: Role, event: impl FnOnce(&mut State, Time) -> R) -> R {
        self.step_then(role, event, |_| {})
    }

    /// Like `step`. `after_unlock` runs once the lock is free, but before any closure is discarded.
    #[inline]
    pub(super) fn step_then<R>(
        &self,
        role: Role,
        event: impl FnOnce(&mut State, Time) -> R,
        after_unlock: impl FnOnce(&R),
    ) -> R {
        let mut event = Some(event);
        // These are declared out here so that their memory is freed after the unlock.
        let mut preallocation = None;
        let mut deferred_wake = None;
        let mut discards = None;
        let place_in_queue = (role == Role::Spawner).then(|| self.queue_behind_spawners());
        let caller = match role {
            Role::Spawner => Caller::Spawner,
            Role::Canceller | Role::Other => Caller::Other,
        };
        let result = loop {
            let attempt = self.hold(|state| {
                if let Some(preallocation) = &mut preallocation {
                    state.engine.restock(preallocation);
                }
                if let Some(shortage) = state.engine.shortage(caller) {
                    return Err(shortage);
                }
                let event = event.take().expect("the loop ends once the event has run");
                let result = event(state, self.now());
                deferred_wake = self.carry_out_effects(state);
                if let Some(found) = state.engine.poll_discards() {
                    discards = Some(found);
                }
                Ok(result)
            });
            match attempt {
                Ok(result) => break result,
                Err(shortage) => preallocation = Some(Preallocation::allocate(shortage)),
            }
        };
        drop(place_in_queue);
        if let Some(waker) = deferred_wake {
            self.wake_lane(&waker);
        }
        after_unlock(&result);
        if let Some(discards) = &mut discards {
            self.dispose(role, discards);
        }
        result
    }

    /// Repeats an event until it is done. The lock is free between the steps.
    pub fn repeat(&self, role: Role, event: impl Fn(&mut Engine<Live>, Time) -> Progress) {
        while self.step(role, |state, now| event(&mut state.engine, now)) == Progress::More {}
    }

    /// Queues a chore, and makes sure that a housekeeper comes for it.
    pub fn delegate(&self, chore: Chore, urgency: ChoreUrgency) {
        self.chores.push(chore);
        self.call_housekeeper(urgency);
    }

    /// Tells the engine that chores are waiting. If the engine has stopped, the calling thread does them.
    pub(super) fn call_housekeeper(&self, urgency: ChoreUrgency) {
        let will_come = self.step(Role::Other, |state, now| {
            state.engine.handle_chores(now, urgency)
        });
        if !will_come {
            self.chores.run_all();
        }
    }

    /// Lets ordinary threads come to the executor's lock one at a time. If many of them slept on that
    /// lock, it would pass from one to the next at a context switch each, and lanes would wait among
    /// them. A real-time thread never queues here, because this lock has no priority inheritance.
    fn queue_behind_spawners(&self) -> Option<MutexGuard<'_, ()>> {
        if let Some(guard) = self.spawners.try_lock() {
            return Some(guard);
        }
        if !os::is_ordinary() {
            return None;
        }
        off_budget(|| self.spawners.try_lock_for(LONGEST_QUEUEING))
    }

    /// Drops the closures that a step has discarded, or leaves that to a housekeeper.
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
            for chore in chores {
                self.chores.push(chore);
            }
            self.call_housekeeper(ChoreUrgency::Normal);
        }
    }

    /// Returns a lane that the caller must wake as soon as the lock is free.
    #[inline]
    fn carry_out_effects(&self, state: &mut State) -> Option<LaneWaker> {
        let mut deferred_wake = None;
        while let Some(effect) = state.engine.poll_effect() {
            self.apply(state, effect, &mut deferred_wake);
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
        deferred_wake
    }

    #[inline]
    fn apply(&self, state: &mut State, effect: Effect, deferred_wake: &mut Option<LaneWaker>) {
        match effect {
            Effect::Wake(lane, wait) => self.wake_or_defer(state, lane, wait, deferred_wake),
            Effect::SetClass(lane, class) => self.set_class(state, lane, class),
            Effect::SetTimer(id, at) => self.set_timer(id, at),
            Effect::SetSupervisorTimer(at) => {
                self.set_supervisor_timer(state.supervisor_timer.set_for_engine(at));
            }
            Effect::WakeSupervisor => self.supervisor.ring(),
            Effect::WakeHousekeeper => {
                if let Some(housekeeper) = state.idle_housekeeper.take() {
                    housekeeper.unpark();
                }
            }
            Effect::WakeWaiters => {
                for waiter in &state.waiters {
                    waiter.unpark();
                }
            }
        }
    }

    #[inline]
    fn wake_or_defer(
        &self,
        state: &mut State,
        lane: LaneId,
        wait: Wait,
        deferred_wake: &mut Option<LaneWaker>,
    ) {
        let view = state.engine.view();
        let Some((thread, processor)) = view.thread(lane) else {
            return;
        };
        if thread.is_returning() {
            return;
        }
        let waker = LaneWaker {
            thread: Arc::clone(thread),
            processor,
            wait,
        };
        // A lane on this same core would preempt this thread, only to find that it still holds the lock.
        if deferred_wake.is_none() && os::current_core() == Some(self.cores.of(processor)) {
            *deferred_wake = Some(waker);
        } else {
            self.wake_lane(&waker);
        }
    }

    fn wake_lane(&self, waker: &LaneWaker) {
        match waker.wait {
            Wait::OnTimer => self.timer(waker.processor).ring(),
            Wait::Parked => waker.thread.unpark(),
            Wait::Spinning => waker.thread.end_spin(),
        }
    }

    /// Changes a lane's priority. The first time that the kernel refuses a real-time priority, the
    /// engine is told, and goes on in best-effort mode.
    #[inline]
    fn set_class(&self, state: &mut State, lane: LaneId, class: Class) {
        let wanted = match (class, self.setup.priorities) {
            (Class::RealTime(level), Some(priorities)) => {
                platform::Class::RealTime(priorities.priority(level))
            }
            (Class::Nicer(by), _) => platform::Class::Nicer(by),
            _ => platform::Class::Normal,
        };
        let view = state.engine.view();
        let thread = view.thread(lane).map(|(thread, _)| thread.os);
        let is_refused = thread.is_some_and(|thread| !thread.set_class(wanted));
        if is_refused && matches!(class, Class::RealTime(_)) && !state.thread_stats.lost_priority {
            state.thread_stats.lost_priority = true;
            state.engine.handle_lost_priority(self.now());
        }
    }
}
