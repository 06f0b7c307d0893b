//! When a processor next needs a step, and which thread waits for that time.
//!
//! An idle lane that waits on the processor's own timer is its *timer owner*. If the owner wakes for
//! a job, it runs the job itself, which saves the supervisor's wake-up. Whatever time the owner
//! cannot keep goes to the supervisor, so that exactly one of the two waits for it.

use super::{Controller, Hold};
use crate::engine::host::Host;
use crate::engine::jobs::{Queues, Tasks};
use crate::engine::tuning::{BRIEF, SHORT};
use crate::engine::workers::lanes::{Effect, Lanes};
use crate::engine::workers::release_timer::{Activity, ReleaseTimer};
use crate::schedule::Time;

pub(super) struct NextWakes {
    /// When a job or a release next needs a lane.
    pub for_work: Time,
    /// The time that no lane keeps.
    pub for_supervisor: Time,
}

/// The processor's next timer.
struct Plan {
    for_work: Time,
    /// The earlier of `for_work` and the time at which idle lanes exit or stop spinning.
    at: Time,
    is_kept_by_owner: bool,
}

impl Controller {
    /// Sets the processor's timer and its watchdog.
    pub(super) fn set_timers<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
        releases: &mut ReleaseTimer,
    ) -> NextWakes {
        let now = queues.now();
        let release_at = releases.rings_on(self.id);
        let mut activity = self.activity(now);
        let plan = if let Some(top) = self.running.stack().top() {
            self.plan_while_running(queues, tasks, lanes, release_at, top.expiry())
        } else {
            let for_work = release_at.min(self.queued_work_starts_at(queues));
            let idle = self.retention.plan_idle(queues, tasks, &self.pool);
            if let Some(end) = idle.standby_until {
                activity = Activity::Standby(end);
            }
            Plan {
                for_work,
                at: for_work.min(idle.wake_at),
                is_kept_by_owner: self.pool.timer_owner().is_some(),
            }
        };
        releases.set_activity(self.id, activity);

        let if_kept = |time| {
            if plan.is_kept_by_owner {
                time
            } else {
                Time::NEVER
            }
        };
        // With no owner the timer wakes nobody, and may as well stay as it is.
        if self.pool.timer_owner().is_some()
            && let Some(at) = self.timer.ring_by(if_kept(plan.at), now)
        {
            lanes.emit(Effect::SetTimer(self.id, at));
        }
        if self.pool.has_woken() {
            self.running.set_watchdog_for_woken_lane(queues);
        } else {
            self.running.set_watchdog(queues, if_kept(plan.for_work));
        }
        NextWakes {
            for_work: plan.for_work,
            for_supervisor: if plan.is_kept_by_owner {
                Time::NEVER
            } else {
                plan.at
            },
        }
    }

    /// How soon a lane will take a turn by itself.
    #[inline]
    fn activity(&self, now: Time) -> Activity {
        if self.pool.has_coming() {
            return Activity::Brief;
        }
        match self.running.stack().top() {
            Some(top) if top.expiry() - now > SHORT => Activity::Long(top.entry.deadline),
            Some(top) if top.expiry() - now > BRIEF => Activity::Short,
            Some(_) => Activity::Brief,
            None => Activity::None,
        }
    }

    /// While a job runs, the supervisor keeps the release timer as a rule. A tight release cannot
    /// wait for two wake-ups, so for that the owner waits above the job, and preempts it by itself.
    #[inline]
    fn plan_while_running<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
        release_at: Time,
        job_ends: Time,
    ) -> Plan {
        let mut plan = Plan {
            for_work: release_at,
            at: release_at,
            is_kept_by_owner: false,
        };
        if !tasks.any_tight() || release_at >= job_ends {
            return plan;
        }
        // The owner's turn takes the core from the job, which must have the slack for that.
        let now = queues.now();
        queues.charge(self.id);
        let has_slack = queues.demand(self.id).latest_start >= now + queues.costs().unpark;
        if has_slack && let Some(class) = self.running.next_class() {
            if let Some(owner) = self.pool.timer_owner() {
                lanes.set_class(owner, class);
                plan.is_kept_by_owner = true;
            } else if release_at > now + BRIEF {
                self.pool.wake_for_timer(lanes, now);
            }
        }
        plan
    }

    /// When the jobs that are being held or delayed need a lane.
    #[inline]
    fn queued_work_starts_at<H: Host>(&self, queues: &Queues<H>) -> Time {
        let processor = queues.processor(self.id);
        match self.hold {
            Hold::Until(until) if until > queues.now() => until,
            _ if !processor.is_on() && !processor.is_empty() => queues.schedule().timer_of(self.id),
            _ => Time::NEVER,
        }
    }
}
