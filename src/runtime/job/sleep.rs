//! Sleeping in a future.
//!
//! A future keeps its own sleeps. After each poll it tells the engine of the earliest, which is its
//! one entry in the timetable; at the start of each it wakes those that have ended. So a sleep costs
//! no step of its own, and one that is dropped within a poll leaves no trace.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::panic::contain;
use crate::platform::{Lock, thread_local};

const FOR_EVER: Duration = Duration::from_secs(30 * 365 * 86_400);

thread_local! {
    /// Those of the future that this thread is polling.
    static POLLED: RefCell<Option<Arc<Sleeps>>> = const { RefCell::new(None) };
}

/// When a sleep ends, and a number that tells it from others.
type Key = (Instant, u64);

/// Wakers are user code, so none is cloned, woken or dropped under the lock.
#[derive(Default)]
pub(super) struct Sleeps(Lock<(BTreeMap<Key, Waker>, u64)>);

impl Sleeps {
    /// Runs `poll`, which must not unwind, with sleeps going to this future.
    pub fn around<R>(self: &Arc<Self>, poll: impl FnOnce() -> R) -> R {
        let outer = POLLED.with(|polled| polled.replace(Some(Arc::clone(self))));
        let result = poll();
        POLLED.with(|polled| polled.replace(outer));
        result
    }

    pub fn first_end(&self) -> Option<Instant> {
        Some(self.0.lock().0.first_key_value()?.0.0)
    }

    pub fn wake_ended(&self) {
        let mut now = None;
        let mut next = || {
            let mut sleeps = self.0.lock();
            let first = sleeps.0.first_entry()?;
            (first.key().0 <= *now.get_or_insert_with(Instant::now)).then(|| first.remove())
        };
        while let Some(waker) = next() {
            waker.wake();
        }
    }

    /// For sleeps that outlive their future. Whoever shares one must poll it again, since nothing
    /// here will end it; and one that was leaked would keep the future's memory for ever.
    pub fn hand_back(&self) {
        let left = std::mem::take(&mut self.0.lock().0);
        for waker in left.into_values() {
            contain(|| waker.wake());
        }
    }

    fn add(&self, end: Instant, waker: Waker) -> Key {
        let (sleeps, count) = &mut *self.0.lock();
        *count += 1;
        sleeps.insert((end, *count), waker);
        (end, *count)
    }
}

/// Completes after `duration`, and never before. See [`sleep_until`].
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(Instant::now() + duration.min(FOR_EVER))
}

/// Completes at `end`, and never before.
///
/// The poll that follows is a job that arrives at `end`, and like any other it is delayed for as
/// long as the future's deadline allows. Dropping a sleep cancels it.
///
/// # Panics
/// If it must wait, and is polled outside a future from
/// [`spawn_future`](crate::Stream::spawn_future).
pub fn sleep_until(end: Instant) -> Sleep {
    Sleep { end, entry: None }
}

/// The future of [`sleep`] and [`sleep_until`].
#[must_use = "a sleep does nothing until it is awaited"]
pub struct Sleep {
    end: Instant,
    entry: Option<(Arc<Sleeps>, Key)>,
}

impl Sleep {
    fn withdraw(&mut self) {
        if let Some((sleeps, key)) = self.entry.take() {
            let _waker = sleeps.0.lock().0.remove(&key);
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.withdraw();
        if Instant::now() >= self.end {
            return Poll::Ready(());
        }
        let sleeps = POLLED.with(|polled| polled.borrow().clone());
        let sleeps = sleeps.expect(
            "drowse::sleep works only in a future from `spawn_future`; elsewhere use that runtime's",
        );
        let key = sleeps.add(self.end, context.waker().clone());
        self.entry = Some((sleeps, key));
        Poll::Pending
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        self.withdraw();
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sleep").field(&self.end).finish()
    }
}
