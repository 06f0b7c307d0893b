//! Telling the application of misses, overruns and refusals as they happen.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::Refusal;
use super::handle::block_on;
use super::state::{Phase, Shared, State};
use crate::report::MissCause;
use crate::schedule::{JobId, StreamId};

/// How many events a subscriber can fall behind by.
const BACKLOG: usize = 4096;

/// Something that went wrong with a job.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// The id of the job, or of its periodic task.
    pub job: JobId,
    /// The name of its stream.
    pub stream: Arc<str>,
    /// What happened.
    pub kind: EventKind,
}

/// What an [`Event`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// The job ended after its deadline.
    #[non_exhaustive]
    Missed {
        /// By how much.
        late_by: Duration,
        /// Why.
        cause: MissCause,
    },
    /// The job went past its budget. It may still be running.
    #[non_exhaustive]
    Overran {
        /// The budget that it declared.
        budget: Duration,
        /// Whether it was waiting for something, rather than computing.
        blocked: bool,
    },
    /// The job was refused. One [`Refusal::Skipped`] can stand for a run of releases.
    Refused(Refusal),
}

/// A subscription to an executor's [`Event`]s, from [`Executor::events`](crate::Executor::events).
///
/// Workers never wait for a subscriber. One that falls 4,096 events behind loses the newer ones,
/// and [`lost`](Self::lost) counts them. As an iterator, it waits for each event, and ends when the
/// executor has stopped.
pub struct Events {
    shared: Arc<Shared>,
    slot: usize,
}

#[derive(Default)]
pub(super) struct Subscribers(Vec<Option<Subscriber>>);

struct Subscriber {
    backlog: VecDeque<Event>,
    lost: u64,
    waker: Option<Waker>,
}

impl Subscribers {
    pub fn wake_all(&mut self) {
        let wakers = self.0.iter_mut().flatten().filter_map(|it| it.waker.take());
        wakers.for_each(Waker::wake);
    }

    fn get(&mut self, slot: usize) -> &mut Subscriber {
        self.0[slot]
            .as_mut()
            .expect("the subscription holds its slot")
    }
}

impl State {
    pub fn announce(&mut self, job: JobId, stream: StreamId, kind: EventKind) {
        for subscriber in self.subscribers.0.iter_mut().flatten() {
            if subscriber.backlog.len() < BACKLOG {
                let stream = Arc::clone(&self.config.stream_names[stream.0]);
                subscriber.backlog.push_back(Event { job, stream, kind });
            } else {
                subscriber.lost += 1;
            }
        }
        self.subscribers.wake_all();
    }
}

impl Events {
    pub(super) fn subscribe(shared: Arc<Shared>) -> Self {
        let subscriber = Subscriber {
            backlog: VecDeque::with_capacity(BACKLOG),
            lost: 0,
            waker: None,
        };
        let slot = {
            let slots = &mut shared.state.lock().subscribers.0;
            let slot = slots
                .iter()
                .position(Option::is_none)
                .unwrap_or(slots.len());
            slots.resize_with(slots.len().max(slot + 1), || None);
            slots[slot] = Some(subscriber);
            slot
        };
        Self { shared, slot }
    }

    /// The next event, if there is one already.
    pub fn try_next(&mut self) -> Option<Event> {
        self.shared
            .state
            .lock()
            .subscribers
            .get(self.slot)
            .backlog
            .pop_front()
    }

    /// The next event. `None` after `timeout`, or once the executor has stopped and none is left.
    pub fn next_timeout(&mut self, timeout: Duration) -> Option<Event> {
        let mut event = None;
        block_on(timeout, |waker| {
            let mut state = self.shared.state.lock();
            let stopped = state.phase == Phase::Stopped;
            let subscriber = state.subscribers.get(self.slot);
            event = subscriber.backlog.pop_front();
            subscriber.waker = event.is_none().then(|| waker.clone());
            event.is_some() || stopped
        });
        event
    }

    /// How many events were dropped because this subscriber was too far behind.
    pub fn lost(&self) -> u64 {
        self.shared.state.lock().subscribers.get(self.slot).lost
    }
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.next_timeout(Duration::MAX)
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        // Freed after the lock is released.
        let _backlog = self.shared.state.lock().subscribers.0[self.slot].take();
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events")
            .field("lost", &self.lost())
            .finish()
    }
}
