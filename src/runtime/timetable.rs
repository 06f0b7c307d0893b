//! Releases that are known ahead: jobs spawned for later, and each periodic task's next.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::iter;

use super::state::Queued;
use crate::schedule::{Forecast, Forecaster, Job, JobId, JobKey, Scope, Span, StreamId, Time};

pub(super) struct Planned {
    pub job: Job<Queued>,
    pub repeat: Option<Repeat>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Repeat {
    pub period: Span,
    /// Releases after this one.
    pub left: u64,
}

impl Repeat {
    /// The release `steps` periods after the one at `key`, if the task has that many left.
    pub fn after(self, key: JobKey, steps: u64) -> Option<(JobKey, Self)> {
        let left = self.left.checked_sub(steps)?;
        let shift = self.period.times(steps);
        let key = JobKey {
            deadline: key.deadline + shift,
            arrival: key.arrival + shift,
            id: key.id,
        };
        (key.arrival <= Time::HORIZON).then_some((key, Self { left, ..self }))
    }
}

pub(super) struct Timetable {
    planned: BTreeMap<(Time, JobId), Planned>,
    first_arrival: Time,
    forecaster: Forecaster,
    /// `None` when out of date.
    forecast: Option<(Scope, Forecast)>,
}

impl Timetable {
    pub fn new(forecaster: Forecaster) -> Self {
        Self {
            planned: BTreeMap::new(),
            first_arrival: Time::NEVER,
            forecaster,
            forecast: None,
        }
    }

    /// [`Time::NEVER`] if nothing is planned.
    pub fn first_arrival(&self) -> Time {
        self.first_arrival
    }

    pub fn first_stream(&self) -> Option<StreamId> {
        self.planned
            .values()
            .next()
            .map(|planned| planned.job.stream)
    }

    pub fn insert(&mut self, planned: Planned) {
        let key = planned.job.key;
        self.planned.insert((key.arrival, key.id), planned);
        self.changed_at(key.arrival);
    }

    pub fn remove(&mut self, arrival: Time, id: JobId) -> Option<Planned> {
        let planned = self.planned.remove(&(arrival, id))?;
        self.changed_at(arrival);
        Some(planned)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<Planned> {
        let first = self
            .planned
            .first_entry()
            .filter(|first| first.key().0 <= now)?;
        let ((arrival, _), planned) = first.remove_entry();
        self.changed_at(arrival);
        Some(planned)
    }

    pub fn forecast(&mut self, scope: Scope) -> Option<Forecast> {
        if self.forecast.is_none_or(|(made_for, _)| made_for != scope) {
            let releases = releases(self.planned.values());
            self.forecast = Some(scope).zip(self.forecaster.forecast(releases, scope));
        }
        self.forecast.map(|(_, forecast)| forecast)
    }

    fn changed_at(&mut self, arrival: Time) {
        self.first_arrival = self
            .planned
            .keys()
            .next()
            .map_or(Time::NEVER, |first| first.0);
        self.forecast
            .take_if(|(_, forecast)| arrival <= forecast.wake);
    }
}

/// Every release to come, in order of arrival, with the later releases of tasks merged in.
fn releases<'a>(
    planned: impl Iterator<Item = &'a Planned>,
) -> impl Iterator<Item = (JobKey, Span)> {
    let mut planned = planned.peekable();
    let mut later = BinaryHeap::<Reverse<(Time, JobKey, Span, Repeat)>>::new();
    iter::from_fn(move || {
        let next_later = later
            .peek()
            .map_or(Time::NEVER, |Reverse(release)| release.0);
        let (key, work, repeat) = match planned.next_if(|it| it.job.key.arrival <= next_later) {
            Some(planned) => (planned.job.key, planned.job.work, planned.repeat),
            None => later
                .pop()
                .map(|Reverse((_, key, work, repeat))| (key, work, Some(repeat)))?,
        };
        if let Some((next, repeat)) = repeat.and_then(|repeat| repeat.after(key, 1)) {
            later.push(Reverse((next.arrival, next, work, repeat)));
        }
        Some((key, work))
    })
}
