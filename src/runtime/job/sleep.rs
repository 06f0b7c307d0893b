//! Sleeping in a future.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::waits::{Sleeper, Waits};

/// Longer times are cut to this, so that an `Instant` can hold them.
pub(crate) const FOR_EVER: Duration = Duration::from_secs(30 * 365 * 86_400);

/// Completes after `duration`, and never before. See [`sleep_until`].
pub fn sleep(duration: Duration) -> Sleep {
    let duration = duration.min(FOR_EVER);
    Sleep::new(Instant::now() + duration, duration)
}

/// Completes at `end`, and never before.
///
/// The poll that follows is a job that arrives at `end`. To share a wake-up it is delayed by at most
/// the sleep's own length, and never past the future's deadline. Futures that share a sleep each keep
/// their own deadline. Dropping a sleep cancels it.
///
/// # Panics
/// If it must wait, and is polled outside a future from
/// [`spawn_future`](crate::Stream::spawn_future).
pub fn sleep_until(end: Instant) -> Sleep {
    Sleep::new(end, end.saturating_duration_since(Instant::now()))
}

/// The future of [`sleep`] and [`sleep_until`].
#[must_use = "a sleep does nothing until it is awaited"]
pub struct Sleep {
    end: Instant,
    latest: Instant,
    /// Its entry with the future that polled it last.
    last: Option<Sleeper>,
    /// Those with other futures, by the address of their waits.
    others: BTreeMap<usize, Sleeper>,
    /// With more than this many, those of futures that have ended are cleared out.
    most_others: usize,
}

impl Sleep {
    /// Its poll is delayed by at most `stretch`.
    pub(crate) fn new(end: Instant, stretch: Duration) -> Self {
        Self {
            end,
            latest: end.checked_add(stretch).unwrap_or(end),
            last: None,
            others: BTreeMap::new(),
            most_others: 0,
        }
    }

    /// Withdraws its entry with `waits`, and keeps those with other futures.
    fn hand_to(&mut self, waits: &Arc<Waits>) {
        let address = |waits: &Arc<Waits>| Arc::as_ptr(waits).addr();
        self.others.remove(&address(waits));
        let Some(last) = (self.last.take()).filter(|it| !Arc::ptr_eq(it.waits(), waits)) else {
            return;
        };
        self.others.insert(address(last.waits()), last);
        if self.others.len() > self.most_others {
            self.others.retain(|_, it| !it.waits().is_over());
            self.most_others = 2 * self.others.len();
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if Instant::now() >= self.end {
            (self.last, self.others) = (None, BTreeMap::new());
            return Poll::Ready(());
        }
        let waits = Waits::current().expect(
            "drowse::sleep works only in a future from `spawn_future`; elsewhere use that runtime's",
        );
        self.hand_to(&waits);
        self.last = Some(waits.add_sleep(self.end, self.latest, context.waker()));
        Poll::Pending
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sleep").field(&self.end).finish()
    }
}
