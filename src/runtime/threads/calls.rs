//! Blocking calls, on their way to a thread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::Refusal;
use crate::platform::{Lock, thread};
use crate::runtime::job::Work;
use crate::schedule::JobId;

pub(super) const MOST_BLOCKING_THREADS: usize = 256;

#[derive(Default)]
pub(in crate::runtime) struct Calls(Lock<Queue>);

#[derive(Default)]
struct Queue {
    /// Ids rise, so the oldest is first.
    waiting: BTreeMap<JobId, Arc<dyn Work>>,
    running: BTreeSet<JobId>,
    /// With those that are starting.
    threads: usize,
    /// The last to come is the first to be woken, so that the others can exit.
    idle: Vec<thread::Thread>,
    /// Those who wait for calls to end.
    onlookers: Vec<thread::Thread>,
    is_closed: bool,
}

pub(super) enum Next {
    Run(JobId, Arc<dyn Work>),
    Wait,
    Exit,
}

impl Calls {
    /// Returns whether a thread must be started for it.
    pub(super) fn push(
        &self,
        id: JobId,
        work: Arc<dyn Work>,
        limit: usize,
    ) -> Result<bool, Refusal> {
        let mut queue = self.0.lock();
        if queue.is_closed {
            return Err(Refusal::ShuttingDown);
        } else if queue.waiting.len() >= limit {
            return Err(Refusal::QueueFull { limit });
        }
        queue.waiting.insert(id, work);
        if let Some(idle) = queue.idle.pop() {
            drop(queue);
            idle.unpark();
            return Ok(false);
        }
        let calls = queue.waiting.len() + queue.running.len();
        let needs_thread = queue.threads < calls.min(MOST_BLOCKING_THREADS);
        queue.threads += usize::from(needs_thread);
        Ok(needs_thread)
    }

    /// What the calling thread does next. Unless it `may_wait`, it exits if there is no call.
    pub(super) fn next(&self, may_wait: bool) -> Next {
        let (me, mut queue) = (thread::current(), self.0.lock());
        queue.idle.retain(|it| it.id() != me.id());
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

    pub(super) fn handle_end(&self, id: JobId) {
        let mut queue = self.0.lock();
        queue.running.remove(&id);
        queue.onlookers.iter().for_each(thread::Thread::unpark);
    }

    /// Takes back a call that has not started. The caller discards it.
    pub fn cancel(&self, id: JobId) -> Option<Arc<dyn Work>> {
        let mut queue = self.0.lock();
        queue.onlookers.iter().for_each(thread::Thread::unpark);
        queue.waiting.remove(&id)
    }

    /// Like `cancel`, for all of them.
    pub fn cancel_all(&self) -> impl Iterator<Item = Arc<dyn Work>> + use<> {
        std::mem::take(&mut self.0.lock().waiting).into_values()
    }

    /// Refuses further calls. Those that wait are still run.
    pub fn close(&self) {
        let mut queue = self.0.lock();
        queue.is_closed = true;
        queue.idle.drain(..).for_each(|it| it.unpark());
    }

    /// How many calls are waiting or running.
    pub fn unfinished(&self) -> usize {
        let queue = self.0.lock();
        queue.waiting.len() + queue.running.len()
    }

    /// Never waits, and says no if it cannot tell.
    pub fn is_idle(&self) -> bool {
        (self.0.try_lock()).is_some_and(|it| it.waiting.is_empty() && it.running.is_empty())
    }

    /// The id of the latest call that is waiting or running.
    pub fn latest(&self) -> Option<JobId> {
        let queue = self.0.lock();
        (queue.waiting.keys().next_back().max(queue.running.last())).copied()
    }

    /// Blocks until the calls up to `latest` have ended, or for `timeout`. Returns whether they have.
    pub fn wait(&self, latest: Option<JobId>, timeout: Duration) -> bool {
        let (me, give_up) = (thread::current(), Instant::now().checked_add(timeout));
        loop {
            let mut queue = self.0.lock();
            queue.onlookers.retain(|it| it.id() != me.id());
            let oldest = [queue.waiting.keys().next(), queue.running.first()];
            let have_ended = oldest
                .iter()
                .all(|it| it.is_none_or(|id| Some(*id) > latest));
            let left = give_up.map(|at| at.saturating_duration_since(Instant::now()));
            if have_ended || left == Some(Duration::ZERO) {
                return have_ended;
            }
            queue.onlookers.push(me.clone());
            drop(queue);
            left.map_or_else(thread::park, thread::park_timeout);
        }
    }
}
