//! How long releases that are known ahead can be ignored.
//!
//! A release that would only join a queue, on a sleeping processor or behind a running job, needs
//! nobody awake at its arrival. The forecast finds the first time at which such releases would wake
//! a processor. It treats all streams as sharing one queue, so it can be early but never late.

use super::{Job, JobId, JobKey, Queue, Span, StreamId, Time};

/// Which releases a forecast may pass over. It ends no later than the arrival of the first other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    /// Bounds the work done under the dispatcher's lock. Beyond it the forecast is merely early.
    most_releases: usize,
    last_arrival: Time,
    first_deadline: Time,
}

impl Scope {
    pub const ASLEEP: Self = Self {
        most_releases: 512,
        last_arrival: Time::NEVER,
        first_deadline: Time::ZERO,
    };

    /// Short, since each job that starts outdates it.
    pub fn busy(last_arrival: Time, first_deadline: Time) -> Self {
        Self {
            most_releases: 16,
            last_arrival,
            first_deadline,
        }
    }

    fn covers(&self, count: usize, key: JobKey) -> bool {
        count < self.most_releases
            && key.arrival <= self.last_arrival
            && key.deadline >= self.first_deadline
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Forecast {
    pub first_arrival: Time,
    /// When the releases would wake a processor with no other work.
    pub wake: Time,
    work: Span,
    latest_start: Time,
    last_deadline: Time,
    margin: Span,
}

impl Forecast {
    /// A time by which the releases and `queue` together still have a margin of slack.
    pub(super) fn wake_beside<T>(&self, queue: &Queue<T>) -> Time {
        if queue.is_empty() {
            return Time::NEVER;
        }
        let among_releases = queue.work_before(JobKey {
            deadline: self.last_deadline,
            arrival: Time::NEVER,
            id: JobId(0),
        });
        (queue.latest_start() - self.work).min(self.latest_start - among_releases) - self.margin
    }
}

pub(crate) struct Forecaster {
    /// `None` for a policy that wakes on arrival.
    anchor_lead: Option<Span>,
    margin: Span,
    scratch: Queue<()>,
}

impl Forecaster {
    pub(super) fn new(anchor_lead: Option<Span>, margin: Span) -> Self {
        Self {
            anchor_lead,
            margin,
            scratch: Queue::new(),
        }
    }

    /// Looks through `releases`, which come in order of arrival, as far as matters.
    pub fn forecast(
        &mut self,
        releases: impl Iterator<Item = (JobKey, Span)>,
        scope: Scope,
    ) -> Option<Forecast> {
        let mut releases = releases.peekable();
        let mut forecast = Forecast {
            first_arrival: releases.peek()?.0.arrival,
            wake: Time::NEVER,
            work: Span::ZERO,
            latest_start: Time::NEVER,
            last_deadline: Time::ZERO,
            margin: self.margin,
        };
        for (count, (key, work)) in releases.enumerate() {
            if key.arrival >= forecast.wake {
                break;
            }
            let Some(lead) = self.anchor_lead.filter(|_| scope.covers(count, key)) else {
                forecast.wake = key.arrival;
                break;
            };
            let (stream, data) = (StreamId(0), ());
            self.scratch.insert(Job {
                key,
                work,
                stream,
                data,
            });
            forecast.work += work;
            forecast.latest_start = self.scratch.latest_start();
            forecast.last_deadline = forecast.last_deadline.max(key.deadline);
            let wake = forecast.latest_start.min(key.deadline - lead) - self.margin;
            forecast.wake = forecast.wake.min(wake.max(key.arrival));
        }
        while self.scratch.pop().is_some() {}
        Some(forecast)
    }
}
