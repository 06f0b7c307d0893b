//! One processor's *free* lanes, which are those without a job: how they are started, parked and woken.
//!
//! A free lane is either *idle*, and waits until it is woken or its timer rings, or *coming*, and
//! will take a turn with no further help. A lane leaves the pool at the start of each turn, and
//! returns at the end unless it gets a job or exits. At most one idle lane owns the timer.

use arrayvec::ArrayVec;

use super::lanes::{Class, Effect, LaneId, Lanes, Wait};
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::tuning::{
    GIVE_UP_AFTER, HOOK_BUDGET, MOST_IDLE, MOST_LANES, MOST_STUCK, RETRY_AFTER, SLOW_RETRY_AFTER,
};
use crate::schedule::{ProcessorId, Time};

#[derive(Clone, Copy, Debug)]
struct Free {
    lane: LaneId,
    state: State,
    /// When the lane was asked for, parked or woken, whichever came last.
    since: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// Its thread has been asked for.
    Starting,
    /// It has enrolled, and is about to take its first turn. It may be in the user's hook, which
    /// keeps its priority until `hook_ends`.
    New {
        hook_ends: Time,
    },
    Idle(Wait),
    /// It has been woken from this wait.
    Woken(Wait),
    /// It has been told to take another turn.
    Returning,
}

/// Why a lane takes a turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TurnReason {
    JobEnded,
    /// Its last turn asked for another.
    Again,
    /// Its timer has rung, or its wait has ended for no reason.
    Timer,
    Unparked {
        since: Time,
    },
    Started {
        since: Time,
    },
}

/// An unbroken series of failures to start a thread.
#[derive(Clone, Copy)]
struct FailedStarts {
    first: Time,
    latest: Time,
}

#[derive(Default)]
pub(super) struct Pool {
    free: ArrayVec<Free, { MOST_IDLE + 2 }>,
    /// How many lanes the processor has, with those that have a job.
    lanes: usize,
    /// How many of them have a job that waits for another job.
    joining: usize,
    /// The idle lane that waits on the processor's timer.
    timer_owner: Option<LaneId>,
    /// Whether the platform lets a lane wait on that timer.
    has_timer: bool,
    /// No thread is asked for before this.
    retry_at: Option<Time>,
    /// `None` if the latest attempt succeeded.
    failing: Option<FailedStarts>,
}

impl Pool {
    pub fn len(&self) -> usize {
        self.lanes
    }

    /// How many lanes have a job, or are in a turn.
    pub fn busy(&self) -> usize {
        self.lanes - self.free.len()
    }

    pub fn has_free(&self) -> bool {
        !self.free.is_empty()
    }

    pub fn has_idle(&self) -> bool {
        self.any(|state| matches!(state, State::Idle(_)))
    }

    pub fn has_spinner(&self) -> bool {
        self.any(|state| state == State::Idle(Wait::Spinning))
    }

    pub fn has_woken(&self) -> bool {
        self.any(|state| matches!(state, State::Woken(_)))
    }

    pub fn has_coming(&self) -> bool {
        self.any(|state| !matches!(state, State::Idle(_)))
    }

    /// Whether a job could start without waiting for a thread.
    pub fn has_thread_at_hand(&self) -> bool {
        self.any(|state| state != State::Starting)
    }

    pub fn has_starting(&self) -> bool {
        self.any(|state| state == State::Starting)
    }

    pub fn timer_owner(&self) -> Option<LaneId> {
        self.timer_owner
    }

    pub fn joining(&self) -> usize {
        self.joining
    }

    pub fn is_failing(&self) -> bool {
        self.failing.is_some()
    }

    /// Whether the processor has so many threads that it takes no further job.
    pub fn is_full(&self) -> bool {
        self.lanes - self.joining >= MOST_LANES
    }

    /// Whether threads have failed to start for long, and no lane will come free by itself.
    pub fn is_hopeless(&self) -> bool {
        let for_long = |failed: FailedStarts| failed.latest - failed.first >= GIVE_UP_AFTER;
        self.is_without_thread() && self.failing.is_some_and(for_long)
    }

    /// Whether every thread that the processor has, if any, waits for another job.
    pub fn is_without_thread(&self) -> bool {
        self.lanes - usize::from(self.has_starting()) == self.joining
    }

    pub fn count_joining(&mut self, change: isize) {
        self.joining = self.joining.strict_add_signed(change);
    }

    /// When `handle_timeout` is next needed.
    pub fn next_wake(&self) -> Time {
        let hooks = self.free.iter().filter_map(|free| match free.state {
            State::New { hook_ends } => Some(hook_ends),
            _ => None,
        });
        hooks.chain(self.retry_at).fold(Time::NEVER, Time::min)
    }

    /// Allows a retry whose time has come, and takes the priority from a hook that runs too long.
    pub fn handle_timeout<H: Host>(&mut self, lanes: &mut Lanes<H>, now: Time) {
        self.retry_at.take_if(|at| *at <= now);
        for free in &mut self.free {
            if matches!(free.state, State::New { hook_ends } if hook_ends <= now) {
                free.state = State::New {
                    hook_ends: Time::NEVER,
                };
                lanes.set_class(free.lane, Class::Normal);
            }
        }
    }

    /// Wakes the free lane that can come soonest, and puts it in `class`.
    pub fn summon<H: Host>(&mut self, lanes: &mut Lanes<H>, class: Class, now: Time) {
        let rank = |free: &&mut Free| match free.state {
            State::New { .. } | State::Woken(_) | State::Returning => 0,
            State::Idle(Wait::Spinning) => 1,
            State::Idle(_) if lanes.class(free.lane) == Some(class) => 2,
            State::Idle(_) => 3,
            State::Starting => 4,
        };
        let Some(free) = self.free.iter_mut().min_by_key(rank) else {
            return;
        };
        // A new lane that has lost its priority is in a slow hook, and must not get it back.
        let is_new = matches!(free.state, State::New { .. });
        if !is_new || lanes.class(free.lane) != Some(Class::Normal) {
            lanes.set_class(free.lane, class);
        }
        wake(free, lanes, now);
    }

    pub fn may_start(&self) -> bool {
        // Jobs that were promised before the pool was full may yet need threads.
        let is_allowed = self.lanes - self.joining < MOST_LANES + MOST_STUCK;
        !self.has_coming() && self.has_room() && self.retry_at.is_none() && is_allowed
    }

    /// Asks for a thread, unless one is on its way or none can be had.
    pub fn start<H: Host>(&mut self, id: ProcessorId, queues: &Queues<H>, lanes: &mut Lanes<H>) {
        if self.may_start() {
            // The wait for other threads' starts is no part of what this one costs.
            let begins = queues.now() + queues.costs().start.times(lanes.coming());
            self.put(lanes.want(id, self.lanes), State::Starting, begins);
            self.lanes += 1;
        }
    }

    pub fn handle_failed_start(&mut self, lane: LaneId, now: Time) {
        self.free.retain(|free| free.lane != lane);
        self.lanes -= 1;
        // A failure that follows a quiet spell begins a new series.
        let first = match self.failing {
            Some(failed) if now - failed.latest < GIVE_UP_AFTER => failed.first,
            _ => now,
        };
        self.failing = Some(FailedStarts { first, latest: now });
        let wait = if now - first < GIVE_UP_AFTER {
            RETRY_AFTER
        } else {
            SLOW_RETRY_AFTER
        };
        self.retry_at = Some(now + wait);
    }

    /// `hook_from` is when the lane enters the user's hook, if it does so with real-time priority.
    pub fn handle_enrolment(&mut self, lane: LaneId, has_timer: bool, hook_from: Option<Time>) {
        self.failing = None;
        self.has_timer = has_timer;
        let free = self.free.iter_mut().find(|free| free.lane == lane);
        let hook_ends = hook_from.map_or(Time::NEVER, |now| now + HOOK_BUDGET);
        free.expect("it was starting").state = State::New { hook_ends };
    }

    /// Takes the lane out of the pool for its turn.
    pub fn handle_turn(&mut self, lane: LaneId) -> TurnReason {
        let Some(at) = self.free.iter().position(|free| free.lane == lane) else {
            return TurnReason::JobEnded;
        };
        self.timer_owner.take_if(|owner| *owner == lane);
        let free = self.free.remove(at);
        match free.state {
            State::Starting | State::New { .. } => TurnReason::Started { since: free.since },
            State::Woken(_) => TurnReason::Unparked { since: free.since },
            State::Idle(_) => TurnReason::Timer,
            State::Returning => TurnReason::Again,
        }
    }

    /// Whether a lane in its turn may stay without a job.
    pub fn has_room(&self) -> bool {
        self.free.len() < MOST_IDLE
    }

    /// Adds a lane that will take another turn by itself. Returns false if the pool has no room.
    pub fn expect_back(&mut self, lane: LaneId, now: Time) -> bool {
        let has_room = self.has_room();
        if has_room {
            self.put(lane, State::Returning, now);
        }
        has_room
    }

    /// Adds a lane that sleeps. It becomes the timer's owner if there is none.
    pub fn park(&mut self, lane: LaneId, now: Time) -> Wait {
        let wait = if self.has_timer && self.timer_owner.is_none() {
            self.timer_owner = Some(lane);
            Wait::OnTimer
        } else {
            Wait::Parked
        };
        self.put(lane, State::Idle(wait), now);
        wait
    }

    pub fn spin(&mut self, lane: LaneId, now: Time) -> Wait {
        self.put(lane, State::Idle(Wait::Spinning), now);
        Wait::Spinning
    }

    pub fn handle_exit(&mut self) {
        self.lanes -= 1;
    }

    /// Wakes the idle lanes that are `unwanted`, given how and since when they wait.
    pub fn wake_idle<H: Host>(
        &mut self,
        lanes: &mut Lanes<H>,
        now: Time,
        unwanted: impl Fn(Wait, Time) -> bool,
    ) {
        for free in &mut self.free {
            if matches!(free.state, State::Idle(wait) if unwanted(wait, free.since)) {
                wake(free, lanes, now);
            }
        }
    }

    /// Wakes a parked lane, so that it comes to wait on the timer instead.
    pub fn wake_for_timer<H: Host>(&mut self, lanes: &mut Lanes<H>, now: Time) {
        if self.has_timer
            && !self.has_coming()
            && let Some(free) = self.free.first_mut()
        {
            wake(free, lanes, now);
        }
    }

    /// Asks again for the wakes that have had no effect yet. The thread that was to carry one out may
    /// have been preempted first.
    pub fn repeat_wakes<H: Host>(&self, lanes: &mut Lanes<H>) {
        for free in &self.free {
            if let State::Woken(wait) = free.state {
                lanes.emit(Effect::Wake(free.lane, wait));
            }
        }
    }

    fn put(&mut self, lane: LaneId, state: State, since: Time) {
        debug_assert!(self.free.iter().all(|free| free.lane != lane));
        self.free.push(Free { lane, state, since });
    }

    fn any(&self, wanted: impl Fn(State) -> bool) -> bool {
        self.free.iter().any(|free| wanted(free.state))
    }
}

fn wake<H: Host>(free: &mut Free, lanes: &mut Lanes<H>, now: Time) {
    if let State::Idle(wait) = free.state {
        free.state = State::Woken(wait);
        free.since = now;
        lanes.emit(Effect::Wake(free.lane, wait));
    }
}
