//! When to look at descriptors, and when to have their next event wake a thread.
//!
//! - While traffic flows, a job looks once in each window, at a wake-up that it shares with the polls
//!   that it finds. An event may have come just after the last look, so its poll counts from then.
//! - In silence, and for windows too short to delay in, the descriptors are *armed*.
//! - A write, or a read from a full buffer, *prompts* the peer. Somebody then *listens* for its answer,
//!   whose poll is not delayed. Listening in vain costs a wake-up for another's event, so it is then done
//!   less often.

use super::jobs::Wake;
use crate::schedule::{Span, Time};

/// A look rides on any wake-up from this long after the last, or an eighth of the window if less.
const LONGEST_SPACING: Span = Span::from_millis(10);
/// No peer answers much sooner, whatever the break-even time.
const SHORTEST_LISTENING: Span = Span::from_micros(500);
/// The most looks that pass between two tries at listening.
const LONGEST_BACKOFF: u32 = 7;
const LONGEST_STREAK: u64 = 1024;

/// What is known of the other end of a descriptor.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Peer {
    prompted_at: Option<Time>,
    /// Rises with each quick answer, and halves with each slow one.
    streak: u64,
}

/// A job that looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Look {
    pub start: Time,
    pub deadline: Time,
    /// Whether it must not be delayed, since events are known to be waiting.
    pub is_urgent: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Watch {
    break_even: Span,
    /// `None` if jobs are never delayed.
    margin: Option<Span>,
    /// The earliest time of an event that has not been seen. `None` if a thread would have woken.
    unseen_since: Option<Time>,
    last_event: Option<Time>,
    is_flowing: bool,
    has_more: bool,
    planned: Option<Look>,
    /// The budgets of the polls that this look has found, and the oldest last prompt to their peers.
    found: Option<(Span, Option<Time>)>,
    /// The largest such budgets of any recent look.
    most_found: Span,
    /// The peer that was last closed. If it comes back, it is on a descriptor that has had no prompt.
    departed: Peer,
    listens_until: Option<Time>,
    was_answered: bool,
    backoff: u32,
    looks_until_listening: u32,
}

impl Watch {
    pub fn new(now: Time, break_even: Span, margin: Option<Span>) -> Self {
        Self {
            break_even: break_even.max(SHORTEST_LISTENING),
            margin,
            unseen_since: Some(now),
            ..Self::default()
        }
    }

    /// How long after an event the look must be over, for a poll with these terms.
    pub fn window_for(&self, window: Span, budget: Span, start_within: Span) -> Span {
        (window - budget).min(start_within + self.margin.unwrap_or_default())
    }

    pub fn is_armed(&self) -> bool {
        !self.is_flowing
    }

    /// The looks go on meanwhile, so no deadline depends on the listener.
    pub fn is_listening(&self) -> bool {
        self.is_flowing && self.listens_until.is_some()
    }

    pub fn handle_prompt(&mut self, now: Time, peer: &mut Peer) {
        peer.prompted_at = Some(now);
        self.listen_for(*peer);
    }

    pub fn handle_close(&mut self, peer: Peer) {
        self.departed.prompted_at = self.departed.prompted_at.max(peer.prompted_at);
        if self.departed.streak > 0 {
            self.listen_for(self.departed);
        }
    }

    /// Hears that a look has found an event for a poll with this `budget`, which has waited since
    /// `waiting`. `is_awake` tells whether a processor is on for the look.
    pub fn handle_event(
        &mut self,
        now: Time,
        peer: &mut Peer,
        (waiting, budget): (Time, Span),
        is_awake: bool,
    ) -> Wake {
        let peer = match peer.prompted_at {
            Some(_) => peer,
            None => &mut self.departed,
        };
        let (budgets, prompted) = self.found.get_or_insert((Span::ZERO, peer.prompted_at));
        (*budgets, *prompted) = (*budgets + budget, peer.prompted_at.min(*prompted));
        let is_answer = peer.awaited_until(self.break_even) >= Some(now);
        let is_quick = peer.prompted_at >= Some(now - self.break_even);
        peer.streak = match is_quick {
            true => LONGEST_STREAK.min(peer.streak + 1),
            false => peer.streak / 2,
        };
        self.was_answered |= is_quick;
        Wake {
            since: self.unseen_since.unwrap_or(now).max(waiting),
            is_inside: is_awake || is_answer,
        }
    }

    /// Hears that a look is over. `window` is the least of any descriptor. An event counts as traffic
    /// though nobody waits for it, since its future may only be waiting for its poll.
    pub fn handle_look(&mut self, now: Time, window: Span, has_events: bool, has_more: bool) {
        let silence = self.last_event.map_or(Span::HORIZON, |last| now - last);
        if has_events {
            (self.last_event, self.is_flowing) = (Some(now), silence < window);
        } else {
            self.is_flowing &= silence < window.halved();
        }
        self.has_more = has_more;
        if has_more {
            self.unseen_since.get_or_insert(now);
            return;
        }
        if let Some((found, prompted)) = self.found.take() {
            self.most_found = found.max(self.most_found - self.most_found.divided_by(8));
            // Peers that all come straight back may be waiting for us, and fall further behind each time.
            self.looks_until_listening = match prompted > Some(now - window) {
                true => 0,
                false => self.looks_until_listening.saturating_sub(1),
            };
        }
        self.unseen_since = None;
    }

    /// Hears that this look has begun, or else that it was refused and a thread must do the looking.
    pub fn handle_turn_of(&mut self, look: Look, is_refused: bool) {
        if self.planned.take_if(|it| *it == look).is_some() && is_refused {
            (self.is_flowing, self.has_more) = (false, false);
        }
    }

    /// Follows every event. Returns a look to plan, and leaves `is_armed` up to date.
    pub fn poll_look(&mut self, now: Time, window: Span) -> Option<Look> {
        if self.listens_until.take_if(|until| *until < now).is_some() {
            self.backoff = match std::mem::take(&mut self.was_answered) {
                true => 0,
                false => LONGEST_BACKOFF.min(2 * self.backoff + 1),
            };
            self.looks_until_listening = self.backoff;
        }
        // The polls that the look finds need their time too.
        let gap = window - self.most_found.min(window.halved());
        let can_delay = |margin| gap > margin + self.break_even.times(4);
        self.is_flowing &= self.margin.is_some_and(can_delay);
        if self.is_armed() && !self.has_more {
            return None;
        }
        let since = *self.unseen_since.get_or_insert(now);
        let spacing = gap.divided_by(8).min(LONGEST_SPACING);
        let look = Look {
            start: if self.has_more { now } else { now + spacing },
            // With a look planned, only a descriptor that has just begun to wait can need an earlier.
            deadline: self.planned.map_or(since, |_| now) + gap,
            is_urgent: self.has_more,
        };
        let will_do = |it: Look| {
            it.is_urgent || !look.is_urgent && it.deadline <= look.deadline + self.break_even
        };
        (!self.planned.is_some_and(will_do)).then(|| *self.planned.insert(look))
    }

    fn listen_for(&mut self, peer: Peer) {
        if peer.streak > 0 || self.looks_until_listening == 0 {
            self.listens_until = self.listens_until.max(peer.awaited_until(self.break_even));
        }
    }
}

impl Peer {
    /// The longer a conversation has gone on, the longer a pause it outlasts.
    fn awaited_until(self, break_even: Span) -> Option<Time> {
        Some(self.prompted_at? + break_even.times(4 + self.streak).divided_by(4))
    }
}
