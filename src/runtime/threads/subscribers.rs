//! Handing events to those who listen, without ever waiting for them.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crossbeam::queue::ArrayQueue;

use crate::engine::EventKind;
use crate::platform::thread;
use crate::runtime::job::{Waiter, WaiterSlot};
use crate::schedule::JobId;

/// How many events a subscriber can fall behind by.
const BACKLOG: usize = 4096;
/// Added to the count once no further event will come.
const CLOSED: usize = 2 * BACKLOG;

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

/// For one reader. The writer is whoever holds the executor's lock.
///
/// The queue's push and pop each wait for the other if that is half done at the same place. `count`
/// changes only once they are done, so going by it, neither ever meets the other.
pub(in crate::runtime) struct Subscriber {
    backlog: ArrayQueue<Event>,
    count: AtomicUsize,
    lost: AtomicU64,
    reader: WaiterSlot,
}

impl Subscriber {
    pub fn new() -> Self {
        Self {
            backlog: ArrayQueue::new(BACKLOG),
            count: AtomicUsize::new(0),
            lost: AtomicU64::new(0),
            reader: WaiterSlot::default(),
        }
    }

    pub(super) fn send(&self, event: Event) {
        if self.count.fetch_add(0, AcqRel) >= BACKLOG || self.backlog.push(event).is_err() {
            self.lost.fetch_add(1, Relaxed);
        } else if self.count.fetch_add(1, AcqRel) == 0 {
            self.reader.notify();
        }
    }

    pub fn close(&self) {
        self.count.fetch_or(CLOSED, AcqRel);
        self.reader.notify();
    }

    /// `Err` tells whether it is closed.
    pub fn receive(&self) -> Result<Event, bool> {
        let count = self.count.fetch_add(0, AcqRel);
        let event = (count & !CLOSED > 0).then(|| self.backlog.pop()).flatten();
        let event = event.ok_or(count & CLOSED != 0)?;
        self.count.fetch_sub(1, AcqRel);
        Ok(event)
    }

    /// Has the calling thread unparked by whatever the next `receive` does not see.
    pub fn listen(&self) {
        self.reader.enter(Waiter::Thread(thread::current()));
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }
}
