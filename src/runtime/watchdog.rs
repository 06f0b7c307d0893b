//! Budget enforcement, and the causes of misses.
//!
//! The dispatcher's timer is kept a little past the end of the running job's budget, and moved on
//! as jobs finish. So it rings only for a job that is overdue.

use std::sync::atomic::Ordering::Acquire;

use super::EventKind;
use super::budget::{Excess, Started, TOLERANCE};
use super::lane::{Duty, LaneId, Post};
use super::state::State;
use crate::platform::Class;
use crate::report::MissCause;
use crate::schedule::{ProcessorId, Span, Time};

/// A job is demoted within a grace period after its budget: half the slack of the jobs behind it,
/// within these bounds. The timer moves about once a grace period, not once a job.
const SHORTEST_GRACE: Span = Span::from_micros(200);
const LONGEST_GRACE: Span = Span::from_millis(1);

/// The time that a processor has lost since its queue was last empty.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Disturbance {
    pub woke_late: Span,
    pub taken: Span,
}

impl Disturbance {
    /// Admission left room for every budget, so a late job either overran or lost time.
    pub fn cause(self, own_excess: Option<Excess>) -> MissCause {
        match own_excess {
            Some(Excess::Computed) => MissCause::Overrun,
            None if self.woke_late > self.taken => MissCause::LateWakeup,
            _ => MissCause::TimeTaken,
        }
    }
}

impl State {
    /// Keeps `watch_at` within the second half of the grace period.
    #[inline]
    pub fn watch(&mut self, id: ProcessorId) {
        let now = self.now();
        let processor = self.schedule.processor(id);
        let crew = &mut self.crews[id.0];
        let running = crew.stack.last().map_or(Time::NEVER, Started::expiry);
        let expiry = match processor.due() {
            // Timing a job from its call spares its lane a system call before it can start.
            Some(job)
                if job.data.is_waiting() && crew.find(|it| it.duty == Duty::Called).is_some() =>
            {
                let expiry = running.min(now + job.work);
                if crew.watch_at <= expiry {
                    return;
                }
                expiry
            }
            _ => running,
        };
        if expiry == Time::NEVER {
            crew.watch_at = Time::NEVER;
            return;
        }
        let slack = processor.latest_start() - now;
        let grace = slack.halved().clamp(SHORTEST_GRACE, LONGEST_GRACE);
        if !(expiry + grace.halved()..=expiry + grace).contains(&crew.watch_at) {
            crew.watch_at = expiry + grace;
        }
    }

    /// Looks into a processor whose `watch_at` has come.
    pub fn inspect(&mut self, id: ProcessorId) {
        self.collect_hand(id);
        let now = self.now();
        let crew = &mut self.crews[id.0];
        crew.watch_at = Time::NEVER;
        // Whoever called a lane may have been preempted before ringing its bell.
        for lane in (0..crew.lanes.len()).map(LaneId) {
            if crew.lanes[lane.0].duty == Duty::Called {
                let post = if crew.sentry == Some(lane) {
                    Post::Sentry
                } else {
                    Post::Parked
                };
                let bells = [post, Post::Spinning].map(|post| crew.bell(lane, post));
                bells.into_iter().flatten().for_each(|bell| bell.ring());
            }
        }
        let Some(job) = crew.stack.last_mut().filter(|job| job.expiry() < now) else {
            return;
        };
        let thread = crew.lanes[job.lane.0]
            .thread
            .as_ref()
            .expect("it is working");
        let held = job.held + (now - job.since);
        let used = thread
            .os
            .cpu_time()
            .map_or(held, |cpu| Span::from(cpu) - job.cpu_before);
        let excess = if used > job.budget + TOLERANCE {
            Some(Excess::Computed)
        } else {
            thread.os.is_blocked().then_some(Excess::Blocked)
        };
        // Pairs with the lane's Release stores. Read last: a lane clears it before it can block on
        // the lock that we hold.
        match excess.filter(|_| thread.signals.in_job.load(Acquire)) {
            Some(excess) => {
                let lane = job.lane;
                self.demote(id, lane, excess);
            }
            // Something else had the core. The job gets the rest of its budget back.
            None => {
                let used = used.clamp(Span::ZERO, job.budget);
                crew.disturbance.taken += held - used;
                (job.held, job.since) = (used, now);
                self.schedule.refund(id, job.key, job.budget - used);
            }
        }
    }

    /// Takes a job out of the schedule and lets it go on below all others.
    fn demote(&mut self, id: ProcessorId, lane: LaneId, excess: Excess) {
        let now = self.now();
        let crew = &mut self.crews[id.0];
        let mut job = crew.pop(lane, now).expect("it is on the stack");
        job.excess = Some(excess);
        crew.disturbance.taken += job.held - job.budget;
        crew.stragglers.push(job);
        let keeps_nice = self.config.ladder.is_some() && !crew.lanes[lane.0].is_spent();
        self.schedule
            .set_demoted_jobs(id, crew.burning_stragglers());
        self.schedule.handle_finish(id, job.key);
        self.set_class(
            id,
            lane,
            if keeps_nice {
                Class::Normal
            } else {
                Class::Nicer(19)
            },
        );
        self.announce_overrun(&job, excess);
    }

    pub fn announce_overrun(&mut self, job: &Started, excess: Excess) {
        let kind = EventKind::Overran {
            budget: job.budget.duration(),
            blocked: excess == Excess::Blocked,
        };
        self.announce(job.key.id, job.stream, kind);
    }
}
