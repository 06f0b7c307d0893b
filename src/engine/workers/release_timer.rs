//! When the timetable next needs a step, given what the processors are doing.

use crate::engine::host::Host;
use crate::engine::jobs::{Admission, Releases};
use crate::schedule::{ProcessorId, Span, Time, Timers};

/// Between the supervisor's slices of a crowd of releases, so that lanes get to run meanwhile.
const BETWEEN_SLICES: Span = Span::from_micros(100);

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

pub(in crate::engine) struct ReleaseTimer {
    at: Time,
    /// The processor that the releases will likely go to, whose timer this rides on.
    processor: ProcessorId,
    activity: Vec<Activity>,
    /// The deadlines of the long jobs, negated so that the latest comes first.
    long_jobs: Timers,
    /// When the last slice left arrived releases behind, if it did.
    cut_short_at: Option<Time>,
    /// When it was due and when a step came, from its ringing until all that had arrived are in.
    rung: Option<(Time, Time)>,
    /// The same for its last ring.
    last_rung: (Time, Time),
}

impl ReleaseTimer {
    pub fn new(processors: usize) -> Self {
        Self {
            at: Time::NEVER,
            processor: ProcessorId(0),
            activity: vec![Activity::None; processors],
            long_jobs: Timers::new(processors),
            cut_short_at: None,
            rung: None,
            last_rung: (Time::NEVER, Time::NEVER),
        }
    }

    #[inline]
    pub fn is_due(&self, now: Time) -> bool {
        self.at <= now
    }

    #[inline]
    pub(super) fn time_for(&self, id: ProcessorId) -> Time {
        if self.processor == id {
            self.at
        } else {
            Time::NEVER
        }
    }

    #[inline]
    pub(super) fn set_activity(&mut self, id: ProcessorId, activity: Activity) {
        if std::mem::replace(&mut self.activity[id.0], activity) != activity {
            let negated = match activity {
                Activity::Long(deadline) => Time::ZERO - deadline.since_start(),
                _ => Time::NEVER,
            };
            self.long_jobs.set(id.0, negated);
        }
    }

    /// How late the step is that answers it. `None` if it has not rung.
    #[inline]
    pub(super) fn lateness(&mut self, now: Time) -> Option<Span> {
        if self.at <= now {
            self.last_rung = *self.rung.get_or_insert((self.at, now));
        }
        self.rung.map(|(due, came)| came - due)
    }

    /// When it was due, if it was answered at `came`.
    pub(super) fn last_rung(&self, came: Time) -> Time {
        if self.last_rung.1 == came {
            self.last_rung.0
        } else {
            Time::NEVER
        }
    }

    pub(super) fn handle_slice(&mut self, more: bool, now: Time) {
        self.cut_short_at = more.then_some(now);
        self.rung = self.rung.filter(|_| more);
    }

    /// Works out the time anew. If it has changed, returns the processors whose timers that moves.
    #[inline]
    pub fn plan<H: Host>(
        &mut self,
        jobs: &Admission<H>,
        releases: &Releases<H>,
    ) -> Option<[ProcessorId; 2]> {
        let before = (self.at, self.processor);
        (self.at, self.processor) = match releases.timetable().first() {
            Some((stream, first)) if releases.is_open() => {
                let id = jobs.queues().schedule().first_choice(stream);
                (self.time(jobs, releases, id, first), id)
            }
            _ => (Time::NEVER, self.processor),
        };
        (before != (self.at, self.processor)).then_some([before.1, self.processor])
    }

    fn time<H: Host>(
        &mut self,
        jobs: &Admission<H>,
        releases: &Releases<H>,
        id: ProcessorId,
        first: Time,
    ) -> Time {
        let (timetable, schedule, now) =
            (releases.timetable(), jobs.queues().schedule(), jobs.now());
        let (processor, cost) = (schedule.processor(id), schedule.wake_cost(id));
        let demand = processor.queue().demand();
        let mut at = match self.activity[id.0] {
            Activity::Short | Activity::Long(_) => timetable.wake_behind(demand.work),
            Activity::Standby(end) if timetable.first_arrival() <= end => timetable.first_arrival(),
            _ if processor.is_on() || processor.is_empty() => timetable.wake_behind(Span::ZERO),
            _ => {
                let start = (demand.latest_start - schedule.margin()).min(demand.guarded_start);
                timetable.wake_beside(processor.queue(), start - cost, first)
            }
        };
        // A release that would preempt does so at once, or later ones might find no room.
        if let (negated, _) = self.long_jobs.earliest()
            && negated < Time::NEVER
        {
            at = at.min(timetable.first_arrival_before(Time::ZERO - negated.since_start()));
        }
        if timetable.first_arrival() > now {
            (self.cut_short_at, self.rung) = (None, None);
        }
        let is_near = |id: ProcessorId| self.activity[id.0] == Activity::Brief;
        match self.cut_short_at {
            // It cannot be late for a time that has only just been asked of it.
            None if at <= now => self.at.min(now),
            Some(_) if at <= now && (is_near(id) || is_near(releases.last_placed())) => Time::NEVER,
            Some(slice) => at.max(slice + BETWEEN_SLICES),
            None => at,
        }
    }
}
