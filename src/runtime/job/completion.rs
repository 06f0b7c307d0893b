//! The state that a job shares with its handle: whether the job has ended, how, and who waits for that.
//!
//! The whole state is one atomic byte, and every change is one read-modify-write. Of two changes that
//! race, the later therefore sees the earlier, and the executor never waits for the handle's thread.

use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::Waker;

use super::error::JoinError;
use super::owner::is_running_as;
use super::waiter_slot::{Waiter, WaiterSlot};
use crate::platform::AtomicU8;
use crate::report::MissCause;

/// The handle's side of a job or future.
pub(in crate::runtime) trait Joinable<T>: Send + Sync {
    fn completion(&self) -> &Completion;

    /// Takes the result if there is one, and gives up the claim to any that is stored later.
    fn detach(&self) -> Option<Result<T, JoinError>>;
}

/// How a job has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::runtime) enum End {
    Ran { missed: Option<MissCause> },
    NeverRan,
}

/// The result is in the cell.
const STORED: u8 = 1;
/// The handle will not take a result that is stored from now on.
const DETACHED: u8 = 2;
/// A future has either completed or been cancelled, and the other can no longer happen.
const CLAIMED: u8 = 4;
/// The bits from here up are zero until the job ends, and then one more than an index into `ENDS`.
const END_SHIFT: u8 = 3;
const ENDS: [End; 5] = [
    End::NeverRan,
    End::Ran { missed: None },
    End::Ran {
        missed: Some(MissCause::Overrun),
    },
    End::Ran {
        missed: Some(MissCause::LateWakeup),
    },
    End::Ran {
        missed: Some(MissCause::TimeTaken),
    },
];

#[derive(Default)]
pub(in crate::runtime) struct Completion {
    flags: AtomicU8,
    waiter: WaiterSlot,
}

impl Completion {
    /// How the job has ended, or `None` if it has not.
    pub fn end(&self) -> Option<End> {
        decode_end(self.flags.load(Acquire))
    }

    /// Like `end`. If the job has not ended, `waiter` is woken when it does, in place of any earlier
    /// waiter.
    pub fn end_or_register(&self, waiter: impl FnOnce() -> Waiter) -> Option<End> {
        if let Some(end) = self.end() {
            return Some(end);
        }
        self.waiter.register(waiter());
        // A plain load could miss an end whose `notify` found the slot locked. See `waiter_slot.rs`.
        let end = decode_end(self.flags.fetch_or(0, AcqRel))?;
        // That `notify` may have left the waiter in the slot. Freeing the cell must run no user code,
        // so the waker is dropped here.
        self.waiter.clear();
        Some(end)
    }

    /// Whether the caller is the job itself, which would wait for its own end for ever.
    pub fn is_caller(&self) -> bool {
        is_running_as(self)
    }

    /// Settles the race between a future's completion and its cancellation. Returns true to the first
    /// caller only.
    pub fn claim(&self) -> bool {
        self.flags.fetch_or(CLAIMED, AcqRel) & CLAIMED == 0
    }

    /// Notes that the result is in the cell. Returns whether the handle is still there to take it.
    pub(super) fn mark_stored(&self) -> bool {
        self.flags.fetch_or(STORED, AcqRel) & DETACHED == 0
    }

    /// Notes that the handle wants no later result. Returns whether a result is stored already.
    pub(super) fn mark_detached(&self) -> bool {
        self.flags.fetch_or(DETACHED, AcqRel) & STORED != 0
    }

    /// Publishes the job's end and wakes the waiter. Returns a foreign waker that is still to be woken.
    pub(super) fn finish(&self, end: End) -> Option<Waker> {
        let index = ENDS.iter().position(|listed| *listed == end);
        let code = index.expect("every end is listed") as u8 + 1;
        self.flags.fetch_or(code << END_SHIFT, AcqRel);
        self.waiter.notify()
    }

    /// Drops the waiter that a handle left behind when it was dropped.
    #[inline]
    pub(super) fn forget_waiter(&mut self) {
        self.waiter.forget();
    }
}

fn decode_end(flags: u8) -> Option<End> {
    let index = usize::from(flags >> END_SHIFT).checked_sub(1)?;
    Some(ENDS[index])
}
