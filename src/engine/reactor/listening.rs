//! Deciding when a class listens: telling peers that wait for the executor from peers that do not.
//!
//! A delay costs a sensor nothing, because it sends at its own rate. But a client that waits for each answer,
//! or a writer that is blocked on a full buffer, sends only as fast as the executor reads. One test finds both:
//! *their traffic comes much faster once it is no longer delayed.*
//!
//! So after a write, or after reading what may have been a full buffer, a class *probes*: it listens for a
//! moment, and the events that it hears are not delayed. The class listens for as long as it has *credit*,
//! which is a length of time. Waiting for an event spends credit, and each event earns some: half of the mean
//! gap between events while they were delayed, or a quarter until the probe has succeeded.
//!
//! For example, take 64 clients that were each served once in 40 ms. The mean gap was 0.6 ms, so each request
//! earns 0.3 ms. If requests now come every 20 µs, the credit grows and listening goes on. If they keep their
//! old rate, the credit soon runs out.
//!
//! No timer ends a probe. The next event does, at the cost of one wake-up, so probes that fail are made
//! less and less often. No deadline depends on anything here.

use crate::engine::tuning::reactor::{
    CREDIT_OF_SUCCESS, FIRST_RECHECK_PERIODS, LEAST_BREAK_EVEN, LONGEST_REFILL_BACKOFF,
    LONGEST_REPLY_BACKOFF, LOOKS_PER_PERIOD, MESSAGE_VOLUME, MOST_CREDIT_PER_EVENT,
    MOST_RECHECK_PERIODS, RECHECK_GROWTH, REFILL_PROBE_LENGTH, SMALLEST_FULL_VOLUME,
    SPEED_UP_TO_BEGIN, SPEED_UP_TO_GO_ON,
};
use crate::schedule::{Span, Time};

/// How much has been read from a descriptor. Only ratios matter, and whether it could fill a buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Volume {
    pub bytes: u64,
}

impl Volume {
    pub const NONE: Self = Self { bytes: 0 };
    /// A datagram, a connection, or any other transfer whose size is unknown.
    pub const MESSAGE: Self = Self {
        bytes: MESSAGE_VOLUME,
    };
}

/// Whether the class was listening when an event came.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Detection {
    /// The event came while the class was listening.
    Heard,
    /// The event may have come while the class was not listening.
    #[default]
    Delayed,
}

/// What is known of the other end of a descriptor, in one direction.
#[derive(Clone, Copy, Default)]
pub(super) struct Peer {
    /// How the peer's latest event was found. `None` once that event's data has been read.
    open_event: Option<Detection>,
    /// How much the peer sent with its latest delayed event.
    delayed_volume: Volume,
    /// The credit that the peer's latest event has earned. It is kept until the next write to the peer.
    earned: Span,
    written_at: Option<Time>,
}

/// What a probe listens for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Probe {
    /// An answer to a write.
    Reply,
    /// More from a writer that was blocked.
    Refill,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Idle,
    Probing(Probe),
    /// A probe has heard an event, and must now earn its credit.
    Testing(Probe),
    /// A probe has succeeded: peers are waiting for the executor.
    Confirmed,
    /// Until this time the class does not listen, so that the delayed rate is measured again.
    Measuring(Time),
}

pub(super) struct Listening {
    /// The break-even time: how long it pays to stay awake for an event.
    break_even: Span,
    stage: Stage,
    credit: Span,
    /// The time from here to the next look spends credit. The time that polls take does not.
    idle_since: Time,
    last_look: Time,
    delayed: DelayedRate,
    /// For how many periods a measurement of the delayed rate is trusted.
    recheck_periods: u64,
    replies: Backoff,
    refills: Backoff,
    /// Whether every peer that the present look has found had been written to within the last period, and so
    /// seems to answer. `None` if the look has found no delayed event.
    do_all_answer: Option<bool>,
    /// The same for the last regular look that found a delayed event.
    did_all_answer: bool,
    /// Whether the present look came by itself, and not because the class was listening.
    is_regular_look: bool,
}

impl Listening {
    pub fn new(now: Time, break_even: Span) -> Self {
        Self {
            break_even: break_even.max(LEAST_BREAK_EVEN),
            stage: Stage::Idle,
            credit: Span::ZERO,
            idle_since: now,
            last_look: now,
            delayed: DelayedRate::default(),
            recheck_periods: FIRST_RECHECK_PERIODS,
            replies: Backoff::up_to(LONGEST_REPLY_BACKOFF),
            refills: Backoff::up_to(LONGEST_REFILL_BACKOFF),
            do_all_answer: None,
            did_all_answer: false,
            is_regular_look: true,
        }
    }

    pub fn is_on(&self) -> bool {
        self.credit > Span::ZERO
    }

    /// Spends credit for the wait up to this look, and returns whether the look's events count as heard or as
    /// delayed. `period` is the longest that the class delays an event.
    pub fn begin_look(&mut self, now: Time, period: Span) -> Detection {
        let since_last_look = now - self.last_look;
        self.last_look = now;
        let was_on = self.is_on();
        if was_on {
            self.credit -= now - self.idle_since;
            self.idle_since = now;
            if !self.is_on() {
                self.run_out();
            }
        }
        self.is_regular_look = !was_on;

        // If a probe began long after the last look, what is found may have been waiting all that time.
        let may_find_backlog = matches!(self.stage, Stage::Probing(_))
            && since_last_look > period.divided_by(LOOKS_PER_PERIOD);
        if self.is_on() && !may_find_backlog {
            self.delayed.age += since_last_look;
            if self.delayed.age <= period.times(self.recheck_periods) {
                return Detection::Heard;
            }
            self.measure_anew(now + period.halved());
        }
        self.delayed.add_time(since_last_look, period);
        Detection::Delayed
    }

    /// Hears that the present look has found an event that somebody waits for.
    pub fn handle_event(&mut self, now: Time, peer: &mut Peer, how: Detection, period: Span) {
        peer.open_event = Some(how);
        peer.earned = Span::ZERO;
        match (how, self.stage) {
            (Detection::Heard, Stage::Probing(probe)) => self.stage = Stage::Testing(probe),
            (Detection::Heard, _) => {}
            (Detection::Delayed, _) => {
                self.delayed.events += 1.0;
                let is_answer = peer.written_at.is_some_and(|at| now - at < period);
                self.do_all_answer = Some(is_answer && self.do_all_answer.unwrap_or(true));
            }
        }
    }

    /// Counts a regular look that has found delayed events towards the backoffs.
    pub fn end_look(&mut self) {
        let Some(do_all_answer) = self.do_all_answer.take() else {
            return;
        };
        if !self.is_regular_look {
            return;
        }
        self.replies.count_look();
        self.refills.count_look();
        // The peers have just begun to answer every write, so they may now be waiting for the executor.
        // Probe at once, whatever failed before.
        if do_all_answer && !self.did_all_answer {
            self.replies.reset();
        }
        self.did_all_answer = do_all_answer;
    }

    /// Hears that every event wakes a thread anyway, so that a probe costs nothing.
    pub fn forget_failures(&mut self) {
        self.replies.reset();
        self.refills.reset();
    }

    /// Hears of a write to `peer`, which it may answer.
    pub fn handle_write(&mut self, now: Time, peer: &mut Peer) {
        peer.written_at = Some(now);
        // The credit that the peer's request earned is granted again. If one future read the request and
        // another writes the answer, that credit may have run out in between.
        let earned = std::mem::take(&mut peer.earned);
        self.raise_credit(now, earned);
        self.probe(now, Probe::Reply);
    }

    /// Hears that an operation would block again, after `volume` has been transferred.
    pub fn handle_drained(&mut self, now: Time, peer: &mut Peer, volume: Volume, period: Span) {
        if volume == Volume::NONE {
            return;
        }
        match peer.open_event.take() {
            None => {}
            Some(Detection::Heard) => self.earn(now, peer, volume, period),
            Some(Detection::Delayed) => {
                peer.delayed_volume = volume;
                if volume.bytes >= SMALLEST_FULL_VOLUME {
                    self.probe(now, Probe::Refill);
                }
            }
        }
    }

    /// Adds credit for an event that was heard. An event that brings a tenth of what the same peer sends with a
    /// delayed event earns a tenth. Each peer is compared with itself, so that one with much data does not hide
    /// one with little.
    fn earn(&mut self, now: Time, peer: &mut Peer, volume: Volume, period: Span) {
        let share = volume.bytes as f64 / peer.delayed_volume.max(volume).bytes as f64;
        let speed_up = match self.stage {
            Stage::Confirmed => SPEED_UP_TO_GO_ON,
            _ => SPEED_UP_TO_BEGIN,
        };
        let earned = self.delayed.gap().scaled(share / speed_up);
        let is_success = self.credit + earned >= self.break_even.times(CREDIT_OF_SUCCESS);
        if is_success && matches!(self.stage, Stage::Idle | Stage::Testing(_)) {
            self.stage = Stage::Confirmed;
            self.forget_failures();
        }
        // Each peer is awaited for one break-even time at most. Only a long run of quick events saves
        // up for a longer pause, so that a short burst does not keep the class listening.
        peer.earned = earned.min(self.break_even);
        let saved = self.credit + earned.min(self.break_even.scaled(MOST_CREDIT_PER_EVENT));
        let credit = peer.earned.max(saved.min(period));
        self.raise_credit(now, credit);
    }

    /// Begins or extends a probe, unless the class is past probing or has had too many failures.
    fn probe(&mut self, now: Time, probe: Probe) {
        if matches!(self.stage, Stage::Measuring(until) if now >= until) {
            self.stage = Stage::Idle;
        }
        let may_probe = matches!(self.stage, Stage::Idle | Stage::Probing(_));
        if !may_probe || !self.backoff(probe).is_over() {
            return;
        }
        let length = match probe {
            Probe::Reply => self.break_even,
            Probe::Refill => self.break_even.scaled(REFILL_PROBE_LENGTH),
        };
        if self.stage != Stage::Probing(Probe::Reply) {
            self.stage = Stage::Probing(probe);
        }
        self.raise_credit(now, length);
    }

    /// Makes sure that at least `credit` is left, counted from `now`.
    fn raise_credit(&mut self, now: Time, credit: Span) {
        if matches!(self.stage, Stage::Measuring(until) if now < until) {
            return;
        }
        self.credit = self.credit.max(credit);
        self.idle_since = now;
    }

    fn run_out(&mut self) {
        self.credit = Span::ZERO;
        if let Stage::Probing(probe) | Stage::Testing(probe) = self.stage {
            self.backoff(probe).handle_failure();
            self.recheck_periods = FIRST_RECHECK_PERIODS;
        }
        self.stage = Stage::Idle;
    }

    /// Stops listening `until` a time, to measure the delayed rate again. Traffic that has simply grown since it
    /// was last delayed would otherwise be listened to for ever.
    fn measure_anew(&mut self, until: Time) {
        self.stage = Stage::Measuring(until);
        self.credit = Span::ZERO;
        self.delayed = DelayedRate::default();
        self.recheck_periods = MOST_RECHECK_PERIODS.min(self.recheck_periods * RECHECK_GROWTH);
    }

    fn backoff(&mut self, probe: Probe) -> &mut Backoff {
        match probe {
            Probe::Reply => &mut self.replies,
            Probe::Refill => &mut self.refills,
        }
    }
}

/// The rate of events while they were delayed. It is a moving average over about one period of delaying.
#[derive(Default)]
struct DelayedRate {
    events: f64,
    time: Span,
    /// How long the class has listened since this was measured.
    age: Span,
}

impl DelayedRate {
    /// Adds a stretch of delaying, and forgets as much of what came before.
    fn add_time(&mut self, stretch: Span, period: Span) {
        let stretch = stretch.min(period);
        let kept = 1.0 - stretch.nanos().max(1) as f64 / period.nanos().max(1) as f64;
        self.events *= kept;
        self.time = self.time.scaled(kept) + stretch;
        self.age = self.age.scaled(kept);
    }

    /// The mean time between two events.
    fn gap(&self) -> Span {
        self.time.scaled(1.0 / self.events.max(1.0))
    }
}

/// Spaces out probes that keep failing. After each failure, more of the looks that find events pass without a
/// probe: 1, then 3, then 7 and so on.
struct Backoff {
    longest: u32,
    length: u32,
    looks_left: u32,
}

impl Backoff {
    fn up_to(longest: u32) -> Self {
        Self {
            longest,
            length: 0,
            looks_left: 0,
        }
    }

    fn is_over(&self) -> bool {
        self.looks_left == 0
    }

    fn handle_failure(&mut self) {
        self.length = self.longest.min(2 * self.length + 1);
        // One more, because a look is counted before its polls run, and so before they can probe.
        self.looks_left = self.length + 1;
    }

    fn count_look(&mut self) {
        self.looks_left = self.looks_left.saturating_sub(1);
    }

    fn reset(&mut self) {
        self.length = 0;
        self.looks_left = 0;
    }
}
