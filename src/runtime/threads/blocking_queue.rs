//! The queue of blocking calls, and the count of the threads that serve it.
//!
//! While a call waits, the pool has a thread or is growing, so every call runs in the end. Only one
//! housekeeper grows the pool at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};

use crate::engine::Refusal;
use crate::platform::{Lock, thread};
use crate::runtime::job::Work;
use crate::schedule::JobId;

/// After the pool was denied a thread, it asks for none for this long.
const GROWTH_PAUSE: Duration = Duration::from_millis(100);

pub(in crate::runtime) struct BlockingCalls {
    queue: Lock<Queue>,
    /// Whether the queue is closed and empty. The supervisor reads this, and so needs no lock.
    have_ended: AtomicBool,
}

#[derive(Default)]
struct Queue {
    /// Ids rise, so the oldest call is first.
    waiting: BTreeMap<JobId, Arc<dyn Work>>,
    running: BTreeSet<JobId>,
    /// The pool's threads, including those that are starting.
    threads: usize,
    most_threads: usize,
    /// Whether a housekeeper has been asked to start threads, and has not finished.
    is_growing: bool,
    /// When the pool was last denied a thread.
    denied_at: Option<Instant>,
    /// The thread that became idle last is woken first, so that the others time out and exit.
    idle: Vec<thread::Thread>,
    /// The threads that wait for calls to end.
    waiters: Vec<thread::Thread>,
    is_closed: bool,
}

/// Whether the caller must have a housekeeper grow the pool.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(super) enum Growth {
    Needed,
    NotNeeded,
}

/// Who runs the waiting calls, now that a thread for them could not be started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AfterFailedStart {
    PoolServes,
    /// The pool has no thread. The one that failed stays counted, and the caller must take its place.
    CallerServes,
}

/// What a thread of the pool does next.
pub(super) enum Next {
    Run(JobId, Arc<dyn Work>),
    Wait,
    Exit,
}

impl Queue {
    fn unfinished(&self) -> usize {
        self.waiting.len() + self.running.len()
    }

    fn lacks_threads(&self) -> bool {
        self.threads < self.unfinished().min(self.most_threads)
    }

    fn begin_growth(&mut self) -> Growth {
        if self.is_growing || !self.lacks_threads() {
            return Growth::NotNeeded;
        }
        let is_paused = self.denied_at.is_some_and(|at| at.elapsed() < GROWTH_PAUSE);
        if is_paused && self.threads > 0 {
            return Growth::NotNeeded;
        }
        self.is_growing = true;
        Growth::Needed
    }

    fn pause_growth(&mut self) {
        self.is_growing = false;
        self.denied_at = Some(Instant::now());
    }
}

impl BlockingCalls {
    pub(super) fn new(most_threads: usize) -> Self {
        let queue = Queue {
            most_threads,
            ..Queue::default()
        };
        Self {
            queue: Lock::new(queue),
            have_ended: AtomicBool::new(false),
        }
    }

    /// Accepts a call, unless `limit` calls are waiting.
    pub(super) fn push(
        &self,
        id: JobId,
        work: Arc<dyn Work>,
        limit: usize,
    ) -> Result<Growth, Refusal> {
        let mut queue = self.queue.lock();
        if queue.is_closed {
            return Err(Refusal::ShuttingDown);
        }
        if queue.waiting.len() >= limit {
            return Err(Refusal::QueueFull { limit });
        }
        queue.waiting.insert(id, work);
        if let Some(idle) = queue.idle.pop() {
            drop(queue);
            idle.unpark();
            return Ok(Growth::NotNeeded);
        }
        Ok(queue.begin_growth())
    }

    /// If the pool needs another thread, returns how many it has. Otherwise this ends the growth.
    pub(super) fn poll_growth(&self) -> Option<usize> {
        let mut queue = self.queue.lock();
        queue.is_growing = queue.lacks_threads();
        queue.is_growing.then_some(queue.threads)
    }

    /// Counts a thread that is about to be started.
    pub(super) fn add_thread(&self) {
        self.queue.lock().threads += 1;
    }

    /// Ends the growth, because the process's limits allow the pool no more threads. It must begin again if
    /// the pool's last thread has exited meanwhile.
    pub(super) fn handle_limit_reached(&self) -> Growth {
        let mut queue = self.queue.lock();
        queue.pause_growth();
        queue.begin_growth()
    }

    /// Ends the growth, because the thread that was last added could not be started.
    pub(super) fn handle_failed_start(&self) -> AfterFailedStart {
        let mut queue = self.queue.lock();
        queue.pause_growth();
        if queue.threads > 1 {
            queue.threads -= 1;
            AfterFailedStart::PoolServes
        } else {
            AfterFailedStart::CallerServes
        }
    }

    /// What the calling thread does next. Unless it `may_wait`, it exits if there is no call.
    pub(super) fn next(&self, may_wait: bool) -> Next {
        let me = thread::current();
        let mut queue = self.queue.lock();
        queue.idle.retain(|idle| idle.id() != me.id());
        if let Some((id, work)) = queue.waiting.pop_first() {
            queue.running.insert(id);
            Next::Run(id, work)
        } else if may_wait && !queue.is_closed {
            queue.idle.push(me);
            Next::Wait
        } else {
            queue.threads -= 1;
            Next::Exit
        }
    }

    pub(super) fn handle_end(&self, id: JobId) -> Growth {
        let mut queue = self.queue.lock();
        queue.running.remove(&id);
        self.announce_change(&queue);
        queue.begin_growth()
    }

    /// Takes back a call that has not started. The caller discards it.
    pub fn cancel(&self, id: JobId) -> Option<Arc<dyn Work>> {
        let mut queue = self.queue.lock();
        let call = queue.waiting.remove(&id);
        self.announce_change(&queue);
        call
    }

    /// Takes back every call that has not started. The caller discards them.
    pub fn cancel_all(&self) -> impl Iterator<Item = Arc<dyn Work>> + use<> {
        let mut queue = self.queue.lock();
        let calls = std::mem::take(&mut queue.waiting);
        self.announce_change(&queue);
        calls.into_values()
    }

    /// Refuses further calls. Those that wait are still run.
    pub fn close(&self) {
        let mut queue = self.queue.lock();
        queue.is_closed = true;
        for idle in queue.idle.drain(..) {
            idle.unpark();
        }
        self.announce_change(&queue);
    }

    /// Whether no call is left, and none can come.
    pub(super) fn have_ended(&self) -> bool {
        self.have_ended.load(Acquire)
    }

    /// How many calls are waiting or running.
    pub fn unfinished(&self) -> usize {
        self.queue.lock().unfinished()
    }

    /// Whether no call is waiting or running. This never waits: if the lock is taken, it returns false.
    pub fn is_idle(&self) -> bool {
        let queue = self.queue.try_lock();
        queue.is_some_and(|queue| queue.unfinished() == 0)
    }

    /// The id of the latest call that is waiting or running.
    pub fn latest(&self) -> Option<JobId> {
        let queue = self.queue.lock();
        let latest_waiting = queue.waiting.keys().next_back();
        latest_waiting.max(queue.running.last()).copied()
    }

    /// Blocks until the calls up to `latest` have ended, or for `timeout`. Returns whether they have.
    pub fn wait(&self, latest: Option<JobId>, timeout: Duration) -> bool {
        let me = thread::current();
        let give_up = Instant::now().checked_add(timeout);
        loop {
            let mut queue = self.queue.lock();
            queue.waiters.retain(|waiter| waiter.id() != me.id());
            let oldest = [queue.waiting.keys().next(), queue.running.first()];
            let have_ended = oldest.into_iter().flatten().all(|id| Some(*id) > latest);
            let left = give_up.map(|at| at.saturating_duration_since(Instant::now()));
            if have_ended || left == Some(Duration::ZERO) {
                return have_ended;
            }
            queue.waiters.push(me.clone());
            drop(queue);
            match left {
                Some(left) => thread::park_timeout(left),
                None => thread::park(),
            }
        }
    }

    fn announce_change(&self, queue: &Queue) {
        let have_ended = queue.is_closed && queue.unfinished() == 0;
        self.have_ended.store(have_ended, Release);
        for waiter in &queue.waiters {
            waiter.unpark();
        }
    }
}
