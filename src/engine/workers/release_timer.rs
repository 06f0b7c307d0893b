//! When the timetable next needs a step, given what the processors are doing.
//!
//! There is one such timer for the whole engine. It rides on the timer of the processor that the
//! first release will probably go to, so that the thread which wakes for it can also run the job.
//!
//! A step admits only a slice of the releases that have arrived. While more are left, either a lane
//! is about to take a turn, or the timer is set for the next slice.

use crate::engine::host::Host;
use crate::engine::jobs::{First, Jobs, Place, Queues, Tasks, Timetable, submission};
use crate::engine::tuning::BETWEEN_SLICES;
use crate::schedule::{ProcessorId, Span, Time, Timers};

/// What a processor's lanes are doing, as far as releases are concerned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Activity {
    None,
    /// A job that arrives by this time should run, since the processor is on anyway.
    Standby(Time),
    /// A lane will take a turn very soon.
    Brief,
    /// A job ends so soon that releases may wait for it, if they have the slack.
    Short,
    /// A job with this deadline may run for long.
    Long(Time),
}

/// One expiry of the timer.
#[derive(Clone, Copy)]
struct Ring {
    due: Time,
    /// When the first step after it came.
    answered: Time,
}

/// A search of the timetable for the last release of a bundle, kept to save repeating it.
struct BundleSearch {
    timetable_version: u64,
    wake: Time,
    last_arrival: Time,
}

pub(super) struct ReleaseTimer {
    at: Time,
    /// The processor whose timer this one rides on.
    processor: ProcessorId,
    /// By processor.
    activity: Vec<Activity>,
    /// The deadlines of the long jobs, negated so that the latest comes first.
    long_jobs: Timers,
    /// When the last slice left arrived releases behind, if it did.
    cut_short_at: Option<Time>,
    /// Where the last release went.
    last_placed: ProcessorId,
    /// The ring whose releases are still being admitted.
    open_ring: Option<Ring>,
    last_ring: Ring,
    last_search: BundleSearch,
}

impl ReleaseTimer {
    pub fn new(processors: usize) -> Self {
        Self {
            at: Time::NEVER,
            processor: ProcessorId(0),
            activity: vec![Activity::None; processors],
            long_jobs: Timers::new(processors),
            cut_short_at: None,
            last_placed: ProcessorId(0),
            open_ring: None,
            last_ring: Ring {
                due: Time::ZERO,
                answered: Time::ZERO,
            },
            last_search: BundleSearch {
                timetable_version: 0,
                wake: Time::NEVER,
                last_arrival: Time::NEVER,
            },
        }
    }

    pub fn rings_at(&self) -> Time {
        self.at
    }

    /// The processor whose timer this one rides on.
    pub fn processor(&self) -> ProcessorId {
        self.processor
    }

    /// When this processor's timer must ring for releases.
    pub fn rings_on(&self, id: ProcessorId) -> Time {
        if id == self.processor {
            self.at
        } else {
            Time::NEVER
        }
    }

    pub fn set_activity(&mut self, id: ProcessorId, activity: Activity) {
        if self.activity[id.0] == activity {
            return;
        }
        self.activity[id.0] = activity;
        let negated_deadline = match activity {
            Activity::Long(deadline) => negated(deadline),
            _ => Time::NEVER,
        };
        self.long_jobs.set(id.0, negated_deadline);
    }

    /// When the step at `now` was due. That is earlier than `now` if the step answers a ring.
    pub fn step_due_at(&self, now: Time) -> Time {
        if self.last_ring.answered == now {
            self.last_ring.due
        } else {
            now
        }
    }

    /// Hands admission at `most` so many of the releases that have arrived by `until`. Returns
    /// whether there are more.
    pub fn release<H: Host>(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        until: Time,
        most: usize,
    ) -> bool {
        if tasks.timetable().first_arrival() > until {
            return false;
        }
        let now = jobs.now();
        if self.at <= now && self.open_ring.is_none() {
            self.last_ring = Ring {
                due: self.at,
                answered: now,
            };
            self.open_ring = Some(self.last_ring);
            jobs.queues.observe_loss(now - self.at);
        }
        let wakeup = self.open_ring.map(|ring| submission::Wakeup {
            processor: self.processor,
            due: ring.due,
            answered: ring.answered,
        });
        if self.cut_short_at.is_some() {
            let needed = tasks.timetable().processors_needed();
            jobs.queues.spread_crowd_over(needed);
        }
        if let Some(Place::Processor(id)) = submission::release(jobs, tasks, until, most, wakeup) {
            self.last_placed = id;
        }
        jobs.queues.spread_crowd_over(1);
        if tasks.timetable().first_arrival() <= until {
            self.cut_short_at = Some(now);
            return true;
        }
        self.end_slices();
        if self.at <= now {
            self.at = Time::NEVER;
        }
        false
    }

    /// Works out when to ring, and on which processor. If either has changed, returns the processor
    /// that the timer rode on before.
    pub fn plan<H: Host>(&mut self, queues: &Queues<H>, tasks: &Tasks<H>) -> Option<ProcessorId> {
        let old_time = self.at;
        let old_processor = self.processor;
        let timetable = tasks.timetable();
        if let Some(first) = timetable.first() {
            self.plan_for(first, queues, timetable);
        } else {
            self.at = Time::NEVER;
            self.end_slices();
        }
        let has_changed = self.at != old_time || self.processor != old_processor;
        has_changed.then_some(old_processor)
    }

    #[inline]
    fn plan_for<H: Host>(
        &mut self,
        first: First,
        queues: &Queues<H>,
        timetable: &Timetable<H::Work>,
    ) {
        let now = queues.now();
        let id = queues.schedule().first_choice(first.stream);
        let mut at = self.latest_safe_time(id, first, queues, timetable);
        // Waiting past the last release of the bundle would only spend slack, unless spawns may join.
        if queues.processor(id).due().is_none()
            && at > timetable.first_arrival()
            && timetable.recent_spawns().can_wait(first.reach, now)
        {
            at = self.last_arrival_by(at, timetable);
        }
        // A release that would preempt does so at once, or later ones might find no room.
        if let Some(deadline) = self.latest_long_job() {
            at = at.min(timetable.first_arrival_before(deadline));
        }
        if timetable.first_arrival() > now {
            self.end_slices();
        }
        at = self.space_slices(at, id, now);
        // A new time in the past would make the step that answers it seem late by the difference.
        self.at = if at <= now { self.at.min(now) } else { at };
        self.processor = id;
    }

    /// The last time at which a step still finds room for all releases on the processor `id`.
    #[inline]
    fn latest_safe_time<H: Host>(
        &self,
        id: ProcessorId,
        first: First,
        queues: &Queues<H>,
        timetable: &Timetable<H::Work>,
    ) -> Time {
        let schedule = queues.schedule();
        let processor = schedule.processor(id);
        let demand = queues.demand(id);
        match self.activity[id.0] {
            // The coming turn admits what has arrived.
            Activity::Brief | Activity::Short => timetable.urgent_at(),
            Activity::Long(_) => timetable.wake_behind(demand.work),
            Activity::Standby(end) if timetable.first_arrival() <= end => timetable.first_arrival(),
            _ if processor.is_on() || processor.is_empty() => timetable.wake_behind(Span::ZERO),
            // The processor sleeps on a queue, which the releases will join.
            _ => {
                let with_margin = demand.latest_start - schedule.conditions().margin;
                let start = with_margin.min(demand.guarded_start);
                let queue_wakes = (start - schedule.wake_cost(id)).min(demand.wake_by);
                timetable.wake_beside(processor.queue(), queue_wakes, first.deadline)
            }
        }
    }

    #[inline]
    fn last_arrival_by<W>(&mut self, wake: Time, timetable: &Timetable<W>) -> Time {
        let timetable_version = timetable.version();
        if self.last_search.timetable_version != timetable_version || self.last_search.wake != wake
        {
            self.last_search = BundleSearch {
                timetable_version,
                wake,
                last_arrival: timetable.last_arrival_by(wake),
            };
        }
        self.last_search.last_arrival
    }

    /// The latest deadline of a long job that is running.
    #[inline]
    fn latest_long_job(&self) -> Option<Time> {
        let earliest = self.long_jobs.earliest_time();
        (earliest < Time::NEVER).then(|| negated(earliest))
    }

    /// Puts off a ring `at` that time while a crowd of releases is being admitted in slices. A lane
    /// that is about to take a turn admits the next slice. Otherwise lanes get time to run first.
    #[inline]
    fn space_slices(&self, at: Time, id: ProcessorId, now: Time) -> Time {
        let Some(last_slice) = self.cut_short_at else {
            return at;
        };
        let has_turn_soon = |id: ProcessorId| self.activity[id.0] == Activity::Brief;
        if at <= now && (has_turn_soon(id) || has_turn_soon(self.last_placed)) {
            Time::NEVER
        } else {
            at.max(last_slice + BETWEEN_SLICES)
        }
    }

    /// Notes that every release that has arrived has met admission.
    fn end_slices(&mut self) {
        self.cut_short_at = None;
        self.open_ring = None;
    }
}

fn negated(time: Time) -> Time {
    Time::ZERO - time.since_start()
}
