//! A lane as the lock's holder sees it: a slot for one thread, and what that thread is doing.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use super::hand::Hand;
use crate::platform::{Alarm, AtomicBool, Class, Lock, OsThread, thread};

/// A lane's index in its crew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LaneId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Duty {
    /// No thread, or one that has taken its last turn.
    Vacant,
    /// The dispatcher has been asked for a thread.
    Wanted,
    /// The thread has been started, and has not yet taken a turn.
    Starting,
    /// Waiting until its bell rings.
    Idle(Post),
    /// Its bell has been rung, or it needs none: it will take a turn.
    Called,
    /// Running a job, within its budget or not.
    Working,
}

/// How an idle lane waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Post {
    /// On its processor's alarm, which also keeps the processor's timers.
    Sentry,
    Parked,
    Spinning,
}

pub(super) struct Lane {
    pub duty: Duty,
    /// From the thread's first turn to its last.
    pub thread: Option<LaneThread>,
    /// Kept after the thread's last turn, for shutdown to join.
    pub handle: Option<thread::JoinHandle<()>>,
}

pub(super) struct LaneThread {
    pub os: OsThread,
    pub parker: thread::Thread,
    pub signals: Arc<Signals>,
    /// `None` while it still has the dispatcher's class.
    pub class: Option<Class>,
}

/// What a lane's thread shares with others outside the executor's lock.
#[derive(Default)]
pub(super) struct Signals {
    /// Ends a spin.
    pub called: AtomicBool,
    /// The closure is running. Without this, a lane that waits for the lock would look blocked.
    pub in_job: AtomicBool,
    pub hand: Lock<Hand>,
}

/// The means to end one lane's wait.
pub(super) enum Bell {
    Alarm(Arc<Alarm>),
    Unpark(thread::Thread),
    Flag(Arc<Signals>),
}

impl Bell {
    pub fn ring(self) {
        match self {
            Self::Alarm(alarm) => alarm.ring(),
            Self::Unpark(thread) => thread.unpark(),
            // Pairs with the Acquire swap that ends the spin.
            Self::Flag(signals) => signals.called.store(true, Release),
        }
    }
}

impl Lane {
    pub const VACANT: Self = Self {
        duty: Duty::Vacant,
        thread: None,
        handle: None,
    };

    pub fn is_idle(&self) -> bool {
        matches!(self.duty, Duty::Idle(_))
    }

    pub fn is_coming(&self) -> bool {
        matches!(self.duty, Duty::Wanted | Duty::Starting | Duty::Called)
    }

    pub fn class(&self) -> Option<Class> {
        self.thread.as_ref()?.class
    }

    /// Whether it has been made nicer, which cannot be undone: it must exit after its job.
    pub fn is_spent(&self) -> bool {
        matches!(self.class(), Some(Class::Nicer(_)))
    }

    /// Returns whether the kernel agreed, or did not need asking.
    #[inline]
    pub fn set_class(&mut self, class: Class) -> bool {
        match &mut self.thread {
            Some(thread) if thread.class != Some(class) => {
                thread.class = Some(class);
                thread.os.set_class(class)
            }
            _ => true,
        }
    }
}
