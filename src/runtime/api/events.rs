//! A subscription to misses, overruns and refusals, as the application holds it.
//!
//! The executor's list has a subscriber for exactly as long as its [`Events`] lives. In a forked child a
//! subscription is always empty, and never takes the executor's lock.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::platform::thread;
use crate::runtime::threads::{Event, NoEvent, Shared, Subscriber};

/// A subscription to an executor's [`Event`]s, from [`Executor::events`](crate::Executor::events).
///
/// Workers never wait for a subscriber. One that falls 4,096 events behind loses the newer ones,
/// and [`lost`](Self::lost) counts them. As an iterator, it waits for each event, and ends when the
/// executor has stopped.
pub struct Events {
    shared: Arc<Shared>,
    subscriber: Arc<Subscriber>,
}

impl Events {
    pub(super) fn subscribe(shared: Arc<Shared>) -> Self {
        let subscriber = Arc::new(Subscriber::new());
        if !shared.is_in_forked_child() {
            add_subscriber(&shared, &subscriber);
        }
        Self { shared, subscriber }
    }

    /// The next event, if there is one already.
    pub fn try_next(&mut self) -> Option<Event> {
        if self.shared.is_in_forked_child() {
            return None;
        }
        self.subscriber.receive().ok()
    }

    /// The next event. `None` after `timeout`, or once the executor has stopped and none is left.
    pub fn next_timeout(&mut self, timeout: Duration) -> Option<Event> {
        if self.shared.is_in_forked_child() {
            return None;
        }
        let give_up = Instant::now().checked_add(timeout);
        self.subscriber.register_reader();
        loop {
            let left = give_up.map(|at| at.saturating_duration_since(Instant::now()));
            match self.subscriber.receive() {
                Ok(event) => return Some(event),
                Err(NoEvent::Closed) => return None,
                Err(NoEvent::Empty) => {}
            }
            match left {
                Some(Duration::ZERO) => return None,
                Some(left) => thread::park_timeout(left),
                None => thread::park(),
            }
        }
    }

    /// How many events were dropped because this subscriber was too far behind.
    pub fn lost(&self) -> u64 {
        self.subscriber.lost()
    }
}

/// Nobody may allocate under the executor's lock. So the list of subscribers is replaced by a longer one,
/// which is allocated while the lock is free.
fn add_subscriber(shared: &Shared, subscriber: &Arc<Subscriber>) {
    let mut longer = Vec::new();
    loop {
        let missing_capacity = shared.hold(|state| {
            let needed = state.subscribers.len() + 1;
            if longer.capacity() < needed {
                return Some(needed);
            }
            longer.append(&mut state.subscribers);
            longer.push(Arc::clone(subscriber));
            std::mem::swap(&mut longer, &mut state.subscribers);
            if state.engine.is_stopped() {
                subscriber.close();
            }
            None
        });
        match missing_capacity {
            Some(needed) => longer.reserve(needed),
            None => return,
        }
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
        let is_other = |listed: &Arc<Subscriber>| !Arc::ptr_eq(listed, &self.subscriber);
        if !self.shared.is_in_forked_child() {
            self.shared.hold(|state| state.subscribers.retain(is_other));
        }
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events")
            .field("lost", &self.lost())
            .finish()
    }
}
