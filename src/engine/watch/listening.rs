//! Telling peers that wait for us from peers that do not.
//!
//! Delaying costs a sensor nothing: it sends at its own rate. But a client that waits for each
//! answer, or a writer that is blocked on a full buffer, sends only as fast as we read. One test finds
//! both: *their traffic comes much faster once we stop delaying it.*
//!
//! So after a write, or after reading what may have been a full buffer, a class *probes*: it listens
//! for a moment, and the events that it hears are not delayed. Listening runs on *credit*, which idle
//! time spends. Each event earns half the time that the same traffic took to come while it was delayed,
//! or a quarter until the probe has succeeded.
//!
//! For example, 64 clients that were each served once in 40 ms deserve 0.3 ms a request. If they now ask
//! every 20 µs, the credit grows and listening goes on. If they keep their old rate, it soon runs out.
//!
//! No timer ends a probe. The next event does, at the cost of one wake-up, so probes that fail are made
//! less and less often. No deadline depends on anything here.

use crate::engine::tuning::watch::{
    CREDIT_OF_SUCCESS, FIRST_TERM, LONGEST_REFILL_BACKOFF, LONGEST_REPLY_BACKOFF, LONGEST_TERM,
    LOOKS_A_PERIOD, MESSAGE_VOLUME, MOST_SAVED, REFILL_PATIENCE, SHORTEST_PATIENCE,
    SMALLEST_FULL_VOLUME, SPEED_UP_TO_BEGIN, SPEED_UP_TO_GO_ON, TERM_GROWTH,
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

/// How an event was found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Reception {
    /// It came while the class was listening.
    Heard,
    /// It may have come while the class was not.
    #[default]
    Delayed,
}

/// What is known of the other end of a descriptor, in one direction.
#[derive(Clone, Copy, Default)]
pub(super) struct Peer {
    /// How its latest event was found, until that event's data has been dealt with.
    open_event: Option<Reception>,
    /// What it sent with its latest delayed event.
    delayed_volume: Volume,
    /// What its latest event has earned, until we write to it.
    earned: Span,
    written_at: Option<Time>,
}

/// What a probe hopes for.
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
    /// Peers are waiting for us.
    Confirmed,
    /// Until this time nothing is listened for, so that the delayed rate is measured anew.
    Measuring(Time),
}

pub(super) struct Listening {
    /// The break-even time: how long it pays to stay awake for an event.
    patience: Span,
    stage: Stage,
    credit: Span,
    /// The time from here to the next look spends credit. The time that polls take does not.
    idle_since: Time,
    last_look: Time,
    delayed: DelayedRate,
    /// For how many periods a measurement of the delayed rate is trusted.
    term: u64,
    replies: Backoff,
    refills: Backoff,
    /// Whether all the peers that the present look has found came back within a period of our write.
    /// `None` if it has found no delayed event.
    are_all_back: Option<bool>,
    were_all_back: bool,
    /// Whether the present look came by itself, and not because the class was listening.
    is_regular_look: bool,
}

impl Listening {
    pub fn new(now: Time, break_even: Span) -> Self {
        Self {
            patience: break_even.max(SHORTEST_PATIENCE),
            stage: Stage::Idle,
            credit: Span::ZERO,
            idle_since: now,
            last_look: now,
            delayed: DelayedRate::default(),
            term: FIRST_TERM,
            replies: Backoff::up_to(LONGEST_REPLY_BACKOFF),
            refills: Backoff::up_to(LONGEST_REFILL_BACKOFF),
            are_all_back: None,
            were_all_back: false,
            is_regular_look: true,
        }
    }

    pub fn is_on(&self) -> bool {
        self.credit > Span::ZERO
    }

    /// Spends the time up to a look, and returns how that look finds its events. `period` is the
    /// longest that the class delays an event.
    pub fn begin_look(&mut self, now: Time, period: Span) -> Reception {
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
            && since_last_look > period.divided_by(LOOKS_A_PERIOD);
        if self.is_on() && !may_find_backlog {
            self.delayed.age += since_last_look;
            if self.delayed.age <= period.times(self.term) {
                return Reception::Heard;
            }
            self.measure_anew(now + period.halved());
        }
        self.delayed.add_time(since_last_look, period);
        Reception::Delayed
    }

    /// Hears that the present look has found an event that somebody waits for.
    pub fn handle_event(&mut self, now: Time, peer: &mut Peer, how: Reception, period: Span) {
        peer.open_event = Some(how);
        peer.earned = Span::ZERO;
        match (how, self.stage) {
            (Reception::Heard, Stage::Probing(probe)) => self.stage = Stage::Testing(probe),
            (Reception::Heard, _) => {}
            (Reception::Delayed, _) => {
                self.delayed.events += 1.0;
                let is_back = peer.written_at.is_some_and(|at| now - at < period);
                self.are_all_back = Some(is_back && self.are_all_back.unwrap_or(true));
            }
        }
    }

    pub fn end_look(&mut self) {
        let Some(are_all_back) = self.are_all_back.take() else {
            return;
        };
        if !self.is_regular_look {
            return;
        }
        self.replies.count_look();
        self.refills.count_look();
        // Peers that have begun to come straight back may be falling further behind at each look.
        if are_all_back && !self.were_all_back {
            self.replies.reset();
        }
        self.were_all_back = are_all_back;
    }

    /// Hears that every event wakes a thread anyway, so that a probe costs nothing.
    pub fn forget_failures(&mut self) {
        self.replies.reset();
        self.refills.reset();
    }

    /// Hears of a write to `peer`, which it may answer.
    pub fn handle_write(&mut self, now: Time, peer: &mut Peer) {
        peer.written_at = Some(now);
        // If another future reads from the peer, what its request earned may have been spent since.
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
            Some(Reception::Heard) => self.earn(now, peer, volume, period),
            Some(Reception::Delayed) => {
                peer.delayed_volume = volume;
                if volume.bytes >= SMALLEST_FULL_VOLUME {
                    self.probe(now, Probe::Refill);
                }
            }
        }
    }

    /// An event counts by its share of what the same peer sends with a delayed event, so that a peer
    /// with much data does not hide one with little.
    fn earn(&mut self, now: Time, peer: &mut Peer, volume: Volume, period: Span) {
        let share = volume.bytes as f64 / peer.delayed_volume.max(volume).bytes as f64;
        let speed_up = match self.stage {
            Stage::Confirmed => SPEED_UP_TO_GO_ON,
            _ => SPEED_UP_TO_BEGIN,
        };
        let deserved = self.delayed.gap().scaled(share / speed_up);
        let is_success = self.credit + deserved >= self.patience.times(CREDIT_OF_SUCCESS);
        if is_success && matches!(self.stage, Stage::Idle | Stage::Testing(_)) {
            self.stage = Stage::Confirmed;
            self.forget_failures();
        }
        // Each peer is awaited for one break-even time at most. Only a long run of quick events saves
        // up for a longer pause, so that a short burst does not keep the class listening.
        peer.earned = deserved.min(self.patience);
        let saved = self.credit + deserved.min(self.patience.scaled(MOST_SAVED));
        self.raise_credit(now, peer.earned.max(saved.min(period)));
    }

    fn probe(&mut self, now: Time, probe: Probe) {
        if matches!(self.stage, Stage::Measuring(until) if now >= until) {
            self.stage = Stage::Idle;
        }
        if !matches!(self.stage, Stage::Idle | Stage::Probing(_)) || !self.backoff(probe).is_over()
        {
            return;
        }
        let length = match probe {
            Probe::Reply => self.patience,
            Probe::Refill => self.patience.scaled(REFILL_PATIENCE),
        };
        if self.stage != Stage::Probing(Probe::Reply) {
            self.stage = Stage::Probing(probe);
        }
        self.raise_credit(now, length);
    }

    /// Has at least `credit` left from `now` on.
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
            self.term = FIRST_TERM;
        }
        self.stage = Stage::Idle;
    }

    /// Traffic that has simply grown since it was last delayed would otherwise be listened to for ever.
    fn measure_anew(&mut self, until: Time) {
        self.stage = Stage::Measuring(until);
        self.credit = Span::ZERO;
        self.delayed = DelayedRate::default();
        self.term = LONGEST_TERM.min(self.term * TERM_GROWTH);
    }

    fn backoff(&mut self, probe: Probe) -> &mut Backoff {
        match probe {
            Probe::Reply => &mut self.replies,
            Probe::Refill => &mut self.refills,
        }
    }
}

/// How often events came while they were delayed, over about the last period of that.
#[derive(Default)]
struct DelayedRate {
    events: f64,
    time: Span,
    /// How long the class has listened since.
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

/// Has probes skip 1, 3, 7 and so on of the looks that find events, while they keep failing.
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
        // The look whose polls probe again is counted too.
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
