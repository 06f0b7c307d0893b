//! The queue of events that are yet to happen to the virtual threads.
//!
//! Events come out in order of time, and those of one time in the order in which they were added. That
//! makes every run with the same seed the same.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::engine::{LaneId, TaskId};
use crate::schedule::{JobId, ProcessorId, Time};

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// A lane's thread can run: it has been started or woken, or its job has stopped blocking.
    Lane(LaneId),
    /// The supervisor has woken, or is done with its last duty.
    Supervisor,
    /// A housekeeper has woken, or is done with a chore.
    Housekeeper,
    /// The wait of the idle housekeeper, which began at this time, has timed out.
    HousekeeperTimeout(Time),
    /// Another thread wakes a future.
    WakeFuture(TaskId, JobId),
    /// Another thread wakes this future, if it still waits for a peer.
    PeerTimeout(JobId),
    /// The other program's thread leaves this processor's core.
    RivalEnds(ProcessorId),
}

/// An event's place in the heap. The order of the fields is the order of comparison.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    at: Time,
    sequence: u64,
    /// The event's index in `EventQueue::events`.
    index: usize,
}

#[derive(Default)]
pub(super) struct EventQueue {
    heap: BinaryHeap<Reverse<Key>>,
    /// The events are kept apart from the heap, so that it moves only small keys.
    events: Vec<Event>,
    /// The indices in `events` that can be reused.
    vacant: Vec<usize>,
    last_sequence: u64,
}

impl EventQueue {
    pub fn add(&mut self, at: Time, event: Event) {
        let index = if let Some(index) = self.vacant.pop() {
            self.events[index] = event;
            index
        } else {
            self.events.push(event);
            self.events.len() - 1
        };
        self.last_sequence += 1;
        self.heap.push(Reverse(Key {
            at,
            sequence: self.last_sequence,
            index,
        }));
    }

    #[inline]
    pub fn next_time(&self) -> Time {
        self.heap.peek().map_or(Time::NEVER, |Reverse(key)| key.at)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Event> {
        let Reverse(key) = self.heap.pop()?;
        self.vacant.push(key.index);
        Some(self.events[key.index])
    }
}
