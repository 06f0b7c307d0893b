//! What is going to happen to the virtual threads, and when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::engine::{LaneId, TaskId};
use crate::schedule::{JobId, ProcessorId, Time};

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// It has been started, or woken, or its job's blocking is over.
    Lane(LaneId),
    Supervisor,
    /// One is awake, or done with a chore.
    Housekeeper,
    /// The wait of the idle one, which began at this time, is over.
    HousekeeperTimeout(Time),
    /// Another thread wakes a future.
    WakeFuture(TaskId, JobId),
    /// Another thread wakes this future, if it still waits for a peer.
    PeerTimeout(JobId),
    RivalEnds(ProcessorId),
}

#[derive(Default)]
pub(super) struct Agenda {
    /// In order of time and then of being added, each with its place in `events`.
    order: BinaryHeap<Reverse<(Time, u64, usize)>>,
    events: Vec<Event>,
    vacant: Vec<usize>,
    added: u64,
}

impl Agenda {
    pub fn add(&mut self, at: Time, event: Event) {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.events.push(event);
            self.events.len() - 1
        });
        (self.events[place], self.added) = (event, self.added + 1);
        self.order.push(Reverse((at, self.added, place)));
    }

    #[inline]
    pub fn next_time(&self) -> Time {
        self.order.peek().map_or(Time::NEVER, |first| first.0.0)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Event> {
        let Reverse((_, _, place)) = self.order.pop()?;
        self.vacant.push(place);
        Some(self.events[place])
    }
}
