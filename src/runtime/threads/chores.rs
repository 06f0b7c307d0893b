//! The queue of *chores*: user code that has no budget, and so is left to a housekeeper.
//!
//! Chores of one kind are done in order. Kinds take turns, and the kind with the fewest running chores
//! goes first. So however many slow chores wait, a chore of another kind waits for at most one of them.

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

/// With this many inboxes, a thread that leaves a chore nearly always finds one that is free.
const INBOXES: usize = 8;

pub(in crate::runtime) enum Chore {
    /// Wakes a waker that drowse did not make. The type is that of the job whose end it waited for.
    Wake(Waker, TypeId),
    /// Drops a closure, and tells its handle why.
    Discard(Arc<dyn Work>, Fate),
    /// Calls a closure of the given type.
    Call(Box<dyn FnOnce() + Send>, TypeId),
}

/// Chores of one kind are likely to take about as long as each other.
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

/// A push to one of crossbeam's queues can wait for another push that is half done. That would hang a
/// real-time thread which has preempted the other pusher, so each pusher locks a queue for itself. A pop
/// can wait too, but only ordinary threads pop.
#[derive(Default)]
struct Inbox {
    pusher: Lock<()>,
    chores: SegQueue<Chore>,
}

#[derive(Default)]
pub(super) struct ChoreQueue {
    inboxes: [Inbox; INBOXES],
    /// The chores that have left the inboxes. Only threads that do chores take this lock.
    sorted: Mutex<Sorted>,
    /// This goes up only after a push, so `taken` can briefly be ahead of it.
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
    running: usize,
    last_turn: u64,
}

impl Sorted {
    fn take(&mut self) -> Option<Chore> {
        let waiting = self
            .kinds
            .values_mut()
            .filter(|kind| !kind.waiting.is_empty());
        let next = waiting.min_by_key(|kind| (kind.running, kind.last_turn))?;
        self.turns += 1;
        next.running += 1;
        next.last_turn = self.turns;
        next.waiting.pop_front()
    }

    fn handle_done(&mut self, kind: Kind) {
        let of_kind = self
            .kinds
            .get_mut(&kind)
            .expect("a chore of this kind was running");
        of_kind.running -= 1;
        if of_kind.running == 0 && of_kind.waiting.is_empty() {
            self.kinds.remove(&kind);
        }
    }
}

impl ChoreQueue {
    pub fn push(&self, chore: Chore) {
        let mut inboxes = self.inboxes.iter();
        let free = inboxes.find_map(|inbox| Some((inbox.pusher.try_lock()?, inbox)));
        // If every inbox is taken, wait for the first.
        let first = &self.inboxes[0];
        let (_guard, inbox) = free.unwrap_or_else(|| (first.pusher.lock(), first));
        inbox.chores.push(chore);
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

    /// The queue as the engine sees it. This may miss a push that is under way, but the pushing thread then
    /// tells the engine in its next step.
    pub fn state(&self) -> Chores {
        let taken = self.taken.load(Acquire);
        let waiting = self.pushed.load(Acquire).wrapping_sub(taken);
        Chores {
            any_waiting: waiting.cast_signed() > 0,
            more_may_come: false,
            taken,
        }
    }

    /// How many chores are waiting or running.
    pub fn unfinished(&self) -> u32 {
        let done = self.done.load(Acquire);
        let unfinished = self.pushed.load(Acquire).wrapping_sub(done);
        unfinished.cast_signed().max(0).cast_unsigned()
    }

    fn take(&self) -> Option<Chore> {
        let mut sorted = self.sorted.lock();
        for inbox in &self.inboxes {
            // The count is fixed first, so that a stream of pushes cannot keep this loop going.
            for chore in (0..inbox.chores.len()).map_while(|_| inbox.chores.pop()) {
                let of_kind = sorted.kinds.entry(chore.kind()).or_default();
                of_kind.waiting.push_back(chore);
            }
        }
        let chore = sorted.take()?;
        self.taken.fetch_add(1, AcqRel);
        Some(chore)
    }
}
