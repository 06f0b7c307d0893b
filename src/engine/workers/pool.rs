//! One processor's lanes that have no job: how they are started, parked, called and dismissed.

use arrayvec::ArrayVec;

use super::lanes::{Class, Effect, LaneId, Lanes, Wait};
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::tuning::{
    GIVE_UP_AFTER, HOOK_BUDGET, MOST_IDLE, MOST_LANES, MOST_STUCK, RETRY_AFTER,
};
use crate::schedule::{ProcessorId, Time};

#[derive(Clone, Copy, Debug)]
struct Free {
    lane: LaneId,
    state: State,
    since: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Starting,
    /// Enrolled, and about to take its first turn. It may be in the user's hook, until this time.
    New(Time),
    Idle(Wait),
    /// It will take a turn once this wait has ended.
    Called(Wait),
    /// It will take a turn by itself.
    Returning,
}

/// How a lane came to its turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Came {
    FromJob,
    Again,
    ByTimer,
    /// It was asked for at this time.
    Unparked(Time),
    Started(Time),
}

#[derive(Default)]
pub(super) struct Pool {
    free: ArrayVec<Free, { MOST_IDLE + 2 }>,
    /// All its lanes, the working ones included.
    lanes: usize,
    /// Those whose jobs wait for other jobs.
    joining: usize,
    timer_owner: Option<LaneId>,
    has_timer: bool,
    retry_at: Option<Time>,
    /// The first and the latest failure to start a thread, if the latest attempt failed.
    failing: Option<(Time, Time)>,
}

impl Pool {
    pub fn len(&self) -> usize {
        self.lanes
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

    pub fn has_called(&self) -> bool {
        self.any(|state| matches!(state, State::Called(_)))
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

    /// Whether it has so many threads that its processor takes no further job.
    pub fn is_full(&self) -> bool {
        self.lanes - self.joining >= MOST_LANES
    }

    /// Whether threads have failed to start for long, and no lane will come free by itself.
    pub fn is_hopeless(&self) -> bool {
        let for_long = |(first, latest)| latest - first >= GIVE_UP_AFTER;
        self.is_without_thread() && self.failing.is_some_and(for_long)
    }

    pub fn is_without_thread(&self) -> bool {
        self.lanes - usize::from(self.has_starting()) == self.joining
    }

    pub fn count_joining(&mut self, change: isize) {
        self.joining = self.joining.strict_add_signed(change);
    }

    /// When `handle_timeout` is next needed.
    pub fn next_wake(&self) -> Time {
        let hooks = self.free.iter().filter_map(|free| match free.state {
            State::New(until) => Some(until),
            _ => None,
        });
        hooks.chain(self.retry_at).fold(Time::NEVER, Time::min)
    }

    pub fn handle_timeout<H: Host>(&mut self, lanes: &mut Lanes<H>, now: Time) {
        self.retry_at.take_if(|at| *at <= now);
        for free in &mut self.free {
            if matches!(free.state, State::New(until) if until <= now) {
                free.state = State::New(Time::NEVER);
                lanes.set_class(free.lane, Class::Normal);
            }
        }
    }

    /// Gets a lane on its way, in `class`, if there is one.
    pub fn summon<H: Host>(&mut self, lanes: &mut Lanes<H>, class: Class, now: Time) {
        let rank = |free: &&mut Free| match free.state {
            State::Idle(Wait::Spinning) => 1,
            State::Idle(_) if lanes.class(free.lane) == Some(class) => 2,
            State::Idle(_) => 3,
            State::Starting => 4,
            _ => 0,
        };
        let Some(free) = self.free.iter_mut().min_by_key(rank) else {
            return;
        };
        if !matches!(free.state, State::New(_)) {
            lanes.set_class(free.lane, class);
        }
        call(free, lanes, now);
    }

    pub fn may_start(&self) -> bool {
        // Jobs that were promised before it was full may yet need threads.
        let is_allowed = self.lanes - self.joining < MOST_LANES + MOST_STUCK;
        !self.has_coming() && self.has_room() && self.retry_at.is_none() && is_allowed
    }

    /// Asks for a thread, unless one is on its way or none can be had.
    pub fn start<H: Host>(&mut self, id: ProcessorId, queues: &Queues<H>, lanes: &mut Lanes<H>) {
        if self.may_start() {
            // Its wait for the starts ahead of it is no part of what a start costs.
            let begins = queues.now() + queues.costs().start.times(lanes.coming());
            self.put(lanes.want(id, self.lanes), State::Starting, begins);
            self.lanes += 1;
        }
    }

    pub fn handle_failed_start(&mut self, lane: LaneId, now: Time) {
        self.free.retain(|free| free.lane != lane);
        self.lanes -= 1;
        // A failure that follows a quiet spell begins a new run of them.
        let recent = self.failing.filter(|run| now - run.1 < GIVE_UP_AFTER);
        let first = recent.map_or(now, |run| run.0);
        self.failing = Some((first, now));
        let slower = if now - first < GIVE_UP_AFTER { 1 } else { 4 };
        self.retry_at = Some(now + RETRY_AFTER.times(slower));
    }

    pub fn handle_enrolment(&mut self, lane: LaneId, has_timer: bool, hook_from: Option<Time>) {
        (self.failing, self.has_timer) = (None, has_timer);
        let free = self.free.iter_mut().find(|free| free.lane == lane);
        let until = hook_from.map_or(Time::NEVER, |now| now + HOOK_BUDGET);
        free.expect("it was starting").state = State::New(until);
    }

    pub fn handle_turn(&mut self, lane: LaneId) -> Came {
        let Some(at) = self.free.iter().position(|free| free.lane == lane) else {
            return Came::FromJob;
        };
        self.timer_owner.take_if(|owner| *owner == lane);
        let free = self.free.remove(at);
        match free.state {
            State::Starting | State::New(_) => Came::Started(free.since),
            State::Called(_) => Came::Unparked(free.since),
            State::Idle(_) => Came::ByTimer,
            State::Returning => Came::Again,
        }
    }

    /// Whether a lane in its turn may stay without a job.
    pub fn has_room(&self) -> bool {
        self.free.len() < MOST_IDLE
    }

    /// Keeps count of a lane that will take another turn unasked. Returns false if it has no room.
    pub fn expect_back(&mut self, lane: LaneId, now: Time) -> bool {
        let has_room = self.has_room();
        if has_room {
            self.put(lane, State::Returning, now);
        }
        has_room
    }

    pub fn park(&mut self, lane: LaneId, spins: bool, now: Time) -> Wait {
        let wait = match self.timer_owner {
            _ if spins => Wait::Spinning,
            None if self.has_timer => Wait::OnTimer,
            _ => Wait::Parked,
        };
        if wait == Wait::OnTimer {
            self.timer_owner = Some(lane);
        }
        self.put(lane, State::Idle(wait), now);
        wait
    }

    pub fn handle_exit(&mut self) {
        self.lanes -= 1;
    }

    /// Calls the idle lanes that are `unwanted`, given how and since when they wait.
    pub fn recall<H: Host>(
        &mut self,
        lanes: &mut Lanes<H>,
        now: Time,
        unwanted: impl Fn(Wait, Time) -> bool,
    ) {
        for free in &mut self.free {
            if matches!(free.state, State::Idle(wait) if unwanted(wait, free.since)) {
                call(free, lanes, now);
            }
        }
    }

    /// Calls a parked lane, so that it comes to wait on the timer instead.
    pub fn recall_for_timer<H: Host>(&mut self, lanes: &mut Lanes<H>, now: Time) {
        if self.has_timer
            && !self.has_coming()
            && let Some(free) = self.free.first_mut()
        {
            call(free, lanes, now);
        }
    }

    /// Whoever called a lane may have been preempted before waking it.
    pub fn call_again<H: Host>(&self, lanes: &mut Lanes<H>) {
        for free in &self.free {
            if let State::Called(wait) = free.state {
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

fn call<H: Host>(free: &mut Free, lanes: &mut Lanes<H>, now: Time) {
    if let State::Idle(wait) = free.state {
        (free.state, free.since) = (State::Called(wait), now);
        lanes.emit(Effect::Wake(free.lane, wait));
    }
}
