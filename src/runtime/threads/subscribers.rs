//! The bounded queue that carries events from the executor to one subscriber.
//!
//! The writer is whichever thread holds the executor's lock, so it must never wait for the reader. When
//! the queue is full, the event is counted as lost.
//!
//! In crossbeam's queue, a push waits for a half-done pop of the same slot, and a pop for a half-done
//! push. `count` changes only after a push or pop is complete, and both sides check it first. So they
//! never work on the same slot.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crossbeam::queue::ArrayQueue;

use crate::engine::EventKind;
use crate::platform::thread;
use crate::runtime::job::{Waiter, WaiterSlot};
use crate::schedule::JobId;

/// How many events a subscriber can fall behind by. It must be a power of two.
const CAPACITY: usize = 4096;
/// The bit of `count` that is set once no further event will come.
const CLOSED: usize = 2 * CAPACITY;

/// Something that went wrong with a job.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// The id of the job, or of its periodic task or future.
    pub job: JobId,
    /// The name of its stream.
    pub stream: Arc<str>,
    /// What happened.
    pub kind: EventKind,
}

/// Why a subscriber has no event to receive.
pub(in crate::runtime) enum NoEvent {
    /// More may come.
    Empty,
    /// The executor has stopped, and every event has been received.
    Closed,
}

pub(in crate::runtime) struct Subscriber {
    queue: ArrayQueue<Event>,
    /// The number of queued events, and the `CLOSED` bit. Even a read is a read-modify-write, which
    /// [`WaiterSlot`] needs so that no wake-up is lost.
    count: AtomicUsize,
    lost: AtomicU64,
    reader: WaiterSlot,
}

impl Subscriber {
    pub fn new() -> Self {
        Self {
            queue: ArrayQueue::new(CAPACITY),
            count: AtomicUsize::new(0),
            lost: AtomicU64::new(0),
            reader: WaiterSlot::default(),
        }
    }

    pub(super) fn send(&self, event: Event) {
        let is_full_or_closed = self.count.fetch_add(0, AcqRel) >= CAPACITY;
        if is_full_or_closed || self.queue.push(event).is_err() {
            self.lost.fetch_add(1, Relaxed);
            return;
        }
        let was_empty = self.count.fetch_add(1, AcqRel) == 0;
        if was_empty {
            self.reader.notify();
        }
    }

    pub fn close(&self) {
        self.count.fetch_or(CLOSED, AcqRel);
        self.reader.notify();
    }

    /// Takes the oldest event, without waiting.
    pub fn receive(&self) -> Result<Event, NoEvent> {
        let count = self.count.fetch_add(0, AcqRel);
        let queued = count & !CLOSED;
        if queued > 0
            && let Some(event) = self.queue.pop()
        {
            self.count.fetch_sub(1, AcqRel);
            return Ok(event);
        }
        if count & CLOSED == 0 {
            Err(NoEvent::Empty)
        } else {
            Err(NoEvent::Closed)
        }
    }

    /// Makes the calling thread the reader. If a later `receive` finds the queue empty, the next event
    /// or `close` unparks this thread.
    pub fn register_reader(&self) {
        self.reader.register(Waiter::Thread(thread::current()));
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }
}
