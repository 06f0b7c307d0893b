//! When the timetable next needs a step, given what the processors are doing.

use crate::engine::host::Host;
use crate::engine::jobs::{Admission, Place, Queues, Tasks, reception};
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

pub(super) struct ReleaseTimer {
    at: Time,
    /// The processor that the releases will likely go to, whose timer this rides on.
    processor: ProcessorId,
    activity: Vec<Activity>,
    /// The deadlines of the long jobs, negated so that the latest comes first.
    long_jobs: Timers,
    /// When the last slice left arrived releases behind, if it did.
    cut_short_at: Option<Time>,
    last_placed: ProcessorId,
    /// When it was due and when a step came, from its ringing until all that had arrived are in.
    rung: Option<(Time, Time)>,
    /// The same for its last ring.
    last_rung: (Time, Time),
    /// The last search for the end of a bundle: the timetable's version, the wake-up, and the
    /// answer.
    searched: (u64, Time, Time),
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
            rung: None,
            last_rung: (Time::ZERO, Time::ZERO),
            searched: (0, Time::NEVER, Time::NEVER),
        }
    }

    /// When it rings, and the processor whose timer it rides on.
    pub fn next(&self) -> (Time, ProcessorId) {
        (self.at, self.processor)
    }

    pub fn set_activity(&mut self, id: ProcessorId, activity: Activity) {
        if std::mem::replace(&mut self.activity[id.0], activity) != activity {
            let negated = match activity {
                Activity::Long(deadline) => Time::ZERO - deadline.since_start(),
                _ => Time::NEVER,
            };
            self.long_jobs.set(id.0, negated);
        }
    }

    /// When the step at `now` was due: earlier, if it has answered a ring.
    pub fn step_due_at(&self, now: Time) -> Time {
        let (due, answered) = self.last_rung;
        if answered == now { due } else { now }
    }

    /// Hands admission at `most` so many of the releases that have arrived by `until`. Returns
    /// whether there are more.
    pub fn release<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        until: Time,
        most: usize,
    ) -> bool {
        if tasks.timetable().first_arrival() > until {
            return false;
        }
        let now = jobs.now();
        if self.at <= now && self.rung.is_none() {
            self.last_rung = *self.rung.insert((self.at, now));
            jobs.queues_mut().observe_loss(now - self.at);
        }
        let ring = self.rung.map(|(due, came)| (self.processor, came - due));
        if self.cut_short_at.is_some() {
            let needed = tasks.timetable().processors_needed();
            jobs.queues_mut().spread_crowd_over(needed);
        }
        if let Some(Place::Processor(id)) = reception::release(jobs, tasks, until, most, ring) {
            self.last_placed = id;
        }
        jobs.queues_mut().spread_crowd_over(1);
        let more = tasks.timetable().first_arrival() <= until;
        (self.cut_short_at, self.rung) = (more.then_some(now), self.rung.filter(|_| more));
        if !more && self.at <= now {
            self.at = Time::NEVER;
        }
        more
    }

    /// Works out the time anew. If it has changed, returns the processor whose timer it rode on.
    pub fn plan<H: Host>(&mut self, queues: &Queues<H>, tasks: &Tasks<H>) -> Option<ProcessorId> {
        let (before, now, timetable) = ((self.at, self.processor), queues.now(), tasks.timetable());
        let Some(first) = timetable.first() else {
            (self.at, self.cut_short_at, self.rung) = (Time::NEVER, None, None);
            return (before.0 < Time::NEVER).then_some(before.1);
        };
        let schedule = queues.schedule();
        let id = schedule.first_choice(first.stream);
        let (processor, demand) = (schedule.processor(id), queues.demand(id));
        let mut at = match self.activity[id.0] {
            // Each turn admits what has arrived.
            Activity::Brief | Activity::Short => timetable.urgent_at(),
            Activity::Long(_) => timetable.wake_behind(demand.work),
            Activity::Standby(end) if timetable.first_arrival() <= end => timetable.first_arrival(),
            _ if processor.is_on() || processor.is_empty() => timetable.wake_behind(Span::ZERO),
            _ => {
                let start = (demand.latest_start - schedule.margin()).min(demand.guarded_start);
                let start = (start - schedule.wake_cost(id)).min(demand.wake_by);
                timetable.wake_beside(processor.queue(), start, first.deadline)
            }
        };
        // Waiting past the last release of the bundle would only spend slack.
        if processor.due().is_none()
            && at > timetable.first_arrival()
            && timetable.unforeseen().can_wait(first.reach, now)
        {
            if (self.searched.0, self.searched.1) != (timetable.version(), at) {
                self.searched = (timetable.version(), at, timetable.last_arrival_by(at));
            }
            at = self.searched.2;
        }
        // A release that would preempt does so at once, or later ones might find no room.
        let (negated, _) = self.long_jobs.earliest();
        if negated < Time::NEVER {
            at = at.min(timetable.first_arrival_before(Time::ZERO - negated.since_start()));
        }
        if timetable.first_arrival() > now {
            (self.cut_short_at, self.rung) = (None, None);
        }
        let is_near = |id: ProcessorId| self.activity[id.0] == Activity::Brief;
        at = match self.cut_short_at {
            Some(_) if at <= now && (is_near(id) || is_near(self.last_placed)) => Time::NEVER,
            Some(slice) => at.max(slice + BETWEEN_SLICES),
            None => at,
        };
        // A time in the past would make the step that answers it seem late by the difference.
        self.at = if at <= now { self.at.min(now) } else { at };
        self.processor = id;
        (before != (self.at, id)).then_some(before.1)
    }
}
