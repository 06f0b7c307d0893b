//! User code that has no budget, on its way to a housekeeper.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::task::Waker;

use crossbeam::queue::SegQueue;

use crate::engine::{Chores, Fate};
use crate::platform::Lock;
use crate::runtime::job::{JoinError, Work, contain};

const QUEUES: usize = 8;

pub(in crate::runtime) enum Chore {
    Wake(Waker),
    Discard(Arc<dyn Work>, Fate),
    Call(Box<dyn FnOnce() + Send>),
}

impl Chore {
    pub fn run(self) {
        contain(|| match self {
            Self::Wake(waker) => waker.wake(),
            Self::Discard(work, Fate::Cancelled) => work.discard(JoinError::Cancelled),
            Self::Discard(work, Fate::Refused(why)) => work.discard(JoinError::Refused(why)),
            Self::Discard(work, Fate::Spent) => drop(work),
            Self::Call(code) => code(),
        });
    }
}

/// A push to one of crossbeam's queues can wait for another that is half done, which would hang a
/// real-time thread that has preempted that other. So a thread takes a queue for itself first. A pop
/// can wait too, but only ordinary threads pop.
#[derive(Default)]
pub(super) struct ChoreQueue {
    queues: [(Lock<()>, SegQueue<Chore>); QUEUES],
    /// Goes up after a push, and so is briefly off by one either way.
    pushed: AtomicU32,
    taken: AtomicU32,
    next: AtomicUsize,
}

impl ChoreQueue {
    pub fn push(&self, chore: Chore) {
        let mut queues = self.queues.iter();
        let free = queues.find_map(|(lock, queue)| Some((lock.try_lock()?, queue)));
        let (_guard, queue) = free.unwrap_or_else(|| (self.queues[0].0.lock(), &self.queues[0].1));
        queue.push(chore);
        self.pushed.fetch_add(1, AcqRel);
    }

    pub fn pop(&self) -> Option<Chore> {
        let first = self.next.fetch_add(1, Relaxed);
        let in_turn = (0..QUEUES).map(|n| &self.queues[first.wrapping_add(n) % QUEUES].1);
        let chore = in_turn
            .filter(|it| !it.is_empty())
            .find_map(SegQueue::pop)?;
        self.taken.fetch_add(1, AcqRel);
        Some(chore)
    }

    /// A push that this misses is followed by its thread's next step, which tells the engine.
    pub fn state(&self) -> Chores {
        let taken = self.taken.load(Acquire);
        let waiting = self.pushed.load(Acquire).wrapping_sub(taken);
        Chores {
            any_waiting: waiting.cast_signed() > 0,
            taken,
        }
    }
}
