//! User code that has no budget, on its way to a housekeeper.
//!
//! Chores of one kind are done in order. Kinds take turns, and those with fewest in hand go first, so
//! a crowd of slow chores delays another kind's by one of its own at most.

use std::any::TypeId;
use std::collections::{BTreeMap, VecDeque};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::Waker;

use crossbeam::queue::SegQueue;
use parking_lot::Mutex;

use crate::engine::{Chores, Fate};
use crate::platform::Lock;
use crate::runtime::job::{JoinError, Work, contain};

/// Enough that a thread which leaves a chore nearly always finds a queue that is free.
const QUEUES: usize = 8;

pub(in crate::runtime) enum Chore {
    /// With the type of the job that has ended.
    Wake(Waker, TypeId),
    /// Drops a closure, and tells its handle why.
    Discard(Arc<dyn Work>, Fate),
    /// With the type of the closure.
    Call(Box<dyn FnOnce() + Send>, TypeId),
}

/// What tells chores that are likely to behave alike from others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    /// The type of the job or call.
    code: TypeId,
    /// The address of a waker's code.
    waker: Option<usize>,
}

impl Chore {
    pub fn call<F: FnOnce() + Send + 'static>(code: F) -> Self {
        Self::Call(Box::new(code), TypeId::of::<F>())
    }

    pub fn run(self) {
        contain(|| match self {
            Self::Wake(waker, _) => waker.wake(),
            Self::Discard(work, Fate::Cancelled) => work.discard(JoinError::Cancelled),
            Self::Discard(work, Fate::Refused(why)) => work.discard(JoinError::Refused(why)),
            Self::Discard(work, Fate::Spent) => drop(work),
            Self::Call(code, _) => code(),
        });
    }

    fn kind(&self) -> Kind {
        match self {
            Self::Wake(waker, job) => Kind {
                code: *job,
                waker: Some(ptr::from_ref(waker.vtable()).addr()),
            },
            Self::Discard(work, _) => Kind {
                code: work.kind(),
                waker: None,
            },
            Self::Call(_, call) => Kind {
                code: *call,
                waker: None,
            },
        }
    }
}

/// A push to one of crossbeam's queues can wait for another that is half done, which would hang a
/// real-time thread that has preempted that other. So a thread takes a queue for itself first. A pop
/// can wait too, but only ordinary threads pop.
#[derive(Default)]
pub(super) struct ChoreQueue {
    queues: [(Lock<()>, SegQueue<Chore>); QUEUES],
    /// Only those who do chores take this.
    sorted: Mutex<Sorted>,
    /// Goes up after a push, and so is briefly off by one either way.
    pushed: AtomicU32,
    taken: AtomicU32,
    done: AtomicU32,
}

#[derive(Default)]
struct Sorted {
    kinds: BTreeMap<Kind, OfKind>,
    turns: u64,
}

#[derive(Default)]
struct OfKind {
    waiting: VecDeque<Chore>,
    in_hand: usize,
    last_turn: u64,
}

impl Sorted {
    fn take(&mut self) -> Option<Chore> {
        let waiting = self
            .kinds
            .values_mut()
            .filter(|kind| !kind.waiting.is_empty());
        let next = waiting.min_by_key(|kind| (kind.in_hand, kind.last_turn))?;
        self.turns += 1;
        next.in_hand += 1;
        next.last_turn = self.turns;
        next.waiting.pop_front()
    }

    fn handle_done(&mut self, kind: Kind) {
        let of_kind = self.kinds.get_mut(&kind).expect("one was in hand");
        of_kind.in_hand -= 1;
        if of_kind.in_hand == 0 && of_kind.waiting.is_empty() {
            self.kinds.remove(&kind);
        }
    }
}

impl ChoreQueue {
    pub fn push(&self, chore: Chore) {
        let mut queues = self.queues.iter();
        let free = queues.find_map(|(lock, queue)| Some((lock.try_lock()?, queue)));
        let (_guard, queue) = free.unwrap_or_else(|| (self.queues[0].0.lock(), &self.queues[0].1));
        queue.push(chore);
        self.pushed.fetch_add(1, AcqRel);
    }

    /// Does chores until none is waiting. Returns whether there were any.
    pub fn run_all(&self) -> bool {
        let mut any = false;
        while let Some(chore) = self.take() {
            let kind = chore.kind();
            chore.run();
            self.sorted.lock().handle_done(kind);
            self.done.fetch_add(1, AcqRel);
            any = true;
        }
        any
    }

    /// A push that this misses is followed by its thread's next step, which tells the engine.
    pub fn state(&self) -> Chores {
        let taken = self.taken.load(Acquire);
        let waiting = self.pushed.load(Acquire).wrapping_sub(taken);
        Chores {
            any_waiting: waiting.cast_signed() > 0,
            more_may_come: false,
            taken,
        }
    }

    /// How many are waiting or in hand.
    pub fn unfinished(&self) -> u32 {
        let done = self.done.load(Acquire);
        let unfinished = self.pushed.load(Acquire).wrapping_sub(done);
        unfinished.cast_signed().max(0).cast_unsigned()
    }

    fn take(&self) -> Option<Chore> {
        let mut sorted = self.sorted.lock();
        for (_, queue) in &self.queues {
            for chore in (0..queue.len()).map_while(|_| queue.pop()) {
                let of_kind = sorted.kinds.entry(chore.kind()).or_default();
                of_kind.waiting.push_back(chore);
            }
        }
        let chore = sorted.take()?;
        self.taken.fetch_add(1, AcqRel);
        Some(chore)
    }
}
