//! Sleeping in a future.
//!
//! A sleep has an entry with each future that has polled it and has not ended, so that futures which
//! share it keep their own deadlines. Dropping or completing the sleep withdraws them all.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use super::coop::{YieldPoint, count_completion};
use super::future_state::{FutureState, SleepGuard};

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
    /// The poll that follows is not delayed past this.
    latest: Instant,
    yield_point: YieldPoint,
    /// The entry with the future that polled it last.
    last_entry: Option<SleepGuard>,
    /// The entries with other futures, by the address of each future's state.
    other_entries: BTreeMap<usize, SleepGuard>,
    /// With more other entries than this, those of futures that have ended are cleared out.
    most_other_entries: usize,
}

impl Sleep {
    /// A sleep whose poll is delayed by at most `longest_delay`.
    pub(crate) fn new(end: Instant, longest_delay: Duration) -> Self {
        Self {
            end,
            latest: end.checked_add(longest_delay).unwrap_or(end),
            yield_point: YieldPoint::default(),
            last_entry: None,
            other_entries: BTreeMap::new(),
            most_other_entries: 0,
        }
    }

    /// Makes the sleep complete at `end` instead, as if it came from [`sleep_until`].
    ///
    /// A future that is waiting for the sleep is woken at the new time. A sleep that has completed
    /// can be reset and awaited again.
    pub fn reset(&mut self, end: Instant) {
        let longest_delay = end.saturating_duration_since(Instant::now());
        self.end = end;
        self.latest = end.checked_add(longest_delay).unwrap_or(end);
        let others = self.other_entries.values_mut();
        for entry in self.last_entry.iter_mut().chain(others) {
            entry.reschedule(self.end, self.latest);
        }
    }

    pub(crate) fn end(&self) -> Instant {
        self.end
    }

    /// Withdraws the sleep's entries, so that it wakes nobody until it is polled again.
    pub(crate) fn withdraw(&mut self) {
        self.last_entry = None;
        self.other_entries.clear();
    }

    /// Empties `last_entry` for a future that is about to register. That future's old entry is withdrawn, and
    /// another future's is moved to `other_entries`.
    fn make_room_for(&mut self, future_state: &Arc<FutureState>) {
        let address = |future_state: &Arc<FutureState>| Arc::as_ptr(future_state).addr();
        self.other_entries.remove(&address(future_state));
        let Some(last) = self.last_entry.take() else {
            return;
        };
        if Arc::ptr_eq(last.future_state(), future_state) {
            return;
        }
        self.other_entries
            .insert(address(last.future_state()), last);
        if self.other_entries.len() > self.most_other_entries {
            self.other_entries
                .retain(|_, entry| !entry.future_state().is_over());
            self.most_other_entries = 2 * self.other_entries.len();
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let now = Instant::now();
        if now >= self.end {
            ready!(self.yield_point.poll_proceed(context));
            count_completion(now);
            self.withdraw();
            return Poll::Ready(());
        }
        let future_state = FutureState::current().expect(
            "drowse::sleep works only in a future from `spawn_future`; elsewhere use that runtime's",
        );
        self.make_room_for(&future_state);
        self.last_entry = Some(future_state.add_sleep(self.end, self.latest, context.waker()));
        Poll::Pending
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sleep").field(&self.end).finish()
    }
}
