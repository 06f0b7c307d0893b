//! A thread's policy and SCHED_DEADLINE parameters, which hold until a phase changes them.

use std::time::Duration;

/// What a thread or one of its phases sets.
#[derive(Clone, Copy, Default)]
pub(super) struct Settings {
    pub deadline_policy: Option<bool>,
    pub runtime: Option<Duration>,
    pub period: Option<Duration>,
    pub deadline: Option<Duration>,
}

/// What is in force.
#[derive(Clone, Copy, Default)]
pub(super) struct Scheduling {
    deadline_policy: bool,
    runtime: Option<Duration>,
    period: Option<Duration>,
    deadline: Option<Duration>,
}

/// The kernel gives the thread `runtime` in each `period`, within `deadline` of its start.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Reservation {
    pub runtime: Duration,
    pub period: Duration,
    pub deadline: Duration,
}

impl Scheduling {
    /// The period defaults to the runtime that is set with it, and the deadline to the period.
    pub fn with(self, set: Settings) -> Self {
        let deadline_policy = set.deadline_policy.unwrap_or(self.deadline_policy);
        let period = set.period.or(set.runtime.filter(|_| deadline_policy));
        // Under another policy, a period alone leaves the deadline to the timer.
        let implied = period.filter(|_| self.deadline.is_some());
        Self {
            deadline_policy,
            runtime: set.runtime.or(self.runtime),
            period: period.or(self.period),
            deadline: set.deadline.or(implied).or(self.deadline),
        }
    }

    /// The relative deadline, if it comes before a timer's.
    pub fn deadline(self) -> Option<Duration> {
        self.deadline
            .or(self.period.filter(|_| self.deadline_policy))
    }

    pub fn period(self) -> Option<Duration> {
        self.period
    }

    pub fn reservation(self) -> Option<Reservation> {
        Some(Reservation {
            runtime: self.runtime.filter(|_| self.deadline_policy)?,
            period: self.period.or(self.runtime)?,
            deadline: self.deadline().or(self.runtime)?,
        })
    }
}

/// One period of a reservation, as the kernel's constant-bandwidth server keeps it.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub terms: Reservation,
    pub start: Duration,
    pub left: Duration,
}

impl Budget {
    pub fn fresh(terms: Reservation, start: Duration) -> Self {
        Self {
            terms,
            start,
            left: terms.runtime,
        }
    }

    pub fn due(self) -> Duration {
        self.start + self.terms.deadline
    }

    /// The next period, which starts no sooner than `now`.
    pub fn replenished(self, now: Duration) -> Self {
        Self::fresh(self.terms, now.max(self.start + self.terms.period))
    }

    /// What a thread that wakes at `now` has: what is left, unless spending that by the deadline
    /// would exceed its share.
    pub fn on_waking(self, now: Duration) -> Self {
        let Some(until_due) = self.due().checked_sub(now).filter(|it| !it.is_zero()) else {
            return self.replenished(now);
        };
        let [left, until_due, runtime, deadline] = [
            self.left,
            until_due,
            self.terms.runtime,
            self.terms.deadline,
        ]
        .map(|it| it.as_nanos());
        if now > self.start && left * deadline > runtime * until_due {
            Self::fresh(self.terms, now)
        } else {
            self
        }
    }
}
