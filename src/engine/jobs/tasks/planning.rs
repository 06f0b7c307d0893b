//! Taking an idle task to its next release: through the timetable, or straight to admission.
//!
//! A task's `planned` time is set exactly while it has an entry in the timetable.

use super::{Overload, Tasks};
use crate::engine::host::Host;
use crate::engine::jobs::accounts::Fate;
use crate::engine::jobs::entry::{Content, Entry, TaskIndex};
use crate::engine::jobs::grid::Series;
use crate::engine::jobs::parts::Jobs;
use crate::engine::jobs::queues::Place;
use crate::engine::jobs::request::Wake;
use crate::engine::jobs::task::{Phase, Source, Stage};
use crate::engine::jobs::timetable::{Planned, ReleaseSpec};
use crate::engine::refusal::Refusal;
use crate::engine::tuning::{OVERLOAD_MEMORY, SLICE};
use crate::schedule::{Span, Time};

impl<H: Host> Tasks<H> {
    /// Releases a task that has no entry in the timetable any more. A poll is to start by `start_by`.
    pub fn release(
        &mut self,
        jobs: &mut Jobs<H>,
        index: TaskIndex,
        start_by: Time,
    ) -> Option<Place> {
        let task = &mut self.table[index.0];
        let planned = task.planned.take();
        if task.spec.is_poll() {
            return task.release_poll(jobs, Wake::from_outside(planned?), start_by, self.phase);
        }
        // A release that was never planned is from a backlog, and has waited until now for the last run.
        match task.release_run(jobs, planned.is_none().then(|| jobs.now())) {
            Some(Ok(place)) => return Some(place),
            Some(Err(Refusal::Overloaded { .. })) => {
                self.overloaded = Some(Overload {
                    at: jobs.now(),
                    stream: task.spec.stream(),
                });
            }
            _ => {}
        }
        self.proceed(jobs, index);
        None
    }

    /// Like `proceed`, but a backlog meets admission at once, and not in its turn.
    pub(super) fn resume(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        let now = jobs.now();
        let task = &mut self.table[index.0];
        let ahead = task.grid().and_then(|grid| grid.ahead());
        let has_backlog = ahead.is_some_and(|ahead| ahead.first <= now);
        if task.stage == Stage::Idle && has_backlog {
            self.release(jobs, index, now);
        } else {
            self.proceed(jobs, index);
        }
    }

    /// Whether a release that has arrived by `time` is held back.
    pub fn has_held_back(&self, time: Time) -> bool {
        self.timetable.held_back_by(time).is_some()
    }

    /// Hands admission a slice of the releases that have arrived by `time` and are held back.
    pub fn release_held_back(&mut self, jobs: &mut Jobs<H>, time: Time) {
        for _ in 0..SLICE {
            let Some(index) = self.timetable.held_back_by(time) else {
                return;
            };
            self.unplan(index);
            self.resume(jobs, index);
            self.timetable.refresh();
        }
    }

    /// Has an idle task go on: to its next poll, to the timetable, or to its end.
    pub(super) fn proceed(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        let task = &mut self.table[index.0];
        if task.stage != Stage::Idle {
            return;
        }
        let ahead = match &mut task.source {
            Source::Wakes(woken) => {
                if let Some(wake) = woken.take() {
                    task.release_poll(jobs, wake, Time::NEVER, self.phase);
                }
                return;
            }
            Source::Grid(grid) => grid.ahead(),
        };
        let Some(ahead) = ahead else {
            let work = self
                .remove(jobs, index)
                .expect("an idle task has its closure");
            return jobs.accounts.discard(work, Fate::Cancelled);
        };
        if self.phase > Phase::Open {
            self.cancel_at(jobs, index);
        } else if ahead.first <= Time::HORIZON {
            self.plan_next_run(jobs, index, ahead);
        }
    }

    /// Enters the first of a periodic task's releases `ahead` in the timetable.
    #[inline]
    fn plan_next_run(&mut self, jobs: &Jobs<H>, index: TaskIndex, ahead: Series) {
        let task = &self.table[index.0];
        let period = ahead.period;
        let is_overloaded = self.overloaded.is_some_and(|last| {
            last.stream == task.spec.stream()
                && jobs.now() - last.at < period.times(OVERLOAD_MEMORY)
        });
        let held_back = if is_overloaded {
            task.hold_back(period)
        } else {
            Span::ZERO
        };
        // The entry's deadline is held back with it, so by the forecast alone it would wake too late.
        let longest_delay = if held_back > Span::ZERO {
            (task.window - task.spec.budget).halved()
        } else {
            Span::HORIZON
        };
        let start_by = ahead.first + task.start_within.min(longest_delay);
        let held_since = if held_back > Span::ZERO {
            ahead.first
        } else {
            Time::NEVER
        };
        let releases = task.overlap(period).min(ahead.count);
        self.plan(
            jobs,
            index,
            ahead.first + held_back,
            ReleaseSpec {
                start_by,
                period,
                held_since,
            },
            releases,
        );
    }

    /// Enters a release that arrives `at`, and stands for `count` of them.
    pub(super) fn plan(
        &mut self,
        jobs: &Jobs<H>,
        index: TaskIndex,
        at: Time,
        release_spec: ReleaseSpec,
        count: u64,
    ) {
        let task = &mut self.table[index.0];
        task.planned = Some(at);
        let start_by = release_spec.start_by.min(task.start_by(at));
        let release_spec = ReleaseSpec {
            start_by,
            ..release_spec
        };
        let entry = Entry::new(Content::Release(index), task.spec);
        let planned = Planned::new(
            &jobs.queues,
            jobs.accounts.kinds(),
            task.key(at),
            entry,
            release_spec,
            count,
        );
        self.timetable.insert(planned);
    }

    pub(super) fn unplan(&mut self, index: TaskIndex) {
        let task = &mut self.table[index.0];
        if let Some(arrival) = task.planned.take() {
            self.timetable.remove(task.key(arrival));
        }
    }
}
