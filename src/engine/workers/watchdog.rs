//! The watchdog, which enforces budgets.
//!
//! The supervisor's timer is kept a little past the end of the running job's budget, and moved on
//! as jobs finish. So it rings only for a job that is overdue. The supervisor then *inspects*
//! that job's thread, and the job gets more time or is demoted.

use super::lanes::{Demotion, Run};
use crate::engine::host::Host;
use crate::engine::jobs::{Kinds, Queues};
use crate::engine::losses::Losses;
use crate::engine::tuning::{
    EARLIEST_INSPECTION, FIRST_GRACE, FIRST_INSPECTION, GRACE_PART_AFTER_OVERRUN, LONGEST_GRACE,
    SHORTEST_GRACE, STUCK_AFTER_BUDGETS, TOLERANCE, WATCHDOG_EARLY_PART,
};
use crate::schedule::{Demand, Span, Time};

/// What the supervisor saw of an overdue lane.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    /// Its CPU clock, where there is one.
    pub cpu: Option<Span>,
    /// Whether it waits for something other than a core, if that can be told.
    pub blocked: Option<bool>,
    /// Whether it is in the closure. A lane that waits for its turn looks blocked too.
    pub in_job: bool,
    /// `RLIMIT_RTTIME`.
    pub run_limit: Option<Span>,
}

/// When the supervisor next checks on one processor.
#[derive(Default)]
pub(super) struct Watchdog {
    at: Option<Time>,
    /// What the first job after the last wake-up was allowed.
    first_allowed: Span,
}

impl Watchdog {
    pub fn at(&self) -> Time {
        self.at.unwrap_or(Time::NEVER)
    }

    /// Whether its time has come. It is then no longer set.
    pub fn poll_due(&mut self, now: Time) -> bool {
        self.at.take_if(|at| *at <= now).is_some()
    }

    pub fn handle_first_job(&mut self, allowed: Span) {
        self.first_allowed = allowed;
    }

    /// Covers a job that is running. The timer moves about once a grace period, not once a job.
    pub fn cover(&mut self, run: &Run, grace: Span) {
        let earliest = (run.expiry() + EARLIEST_INSPECTION).max(run.inspect_after);
        let latest = (run.expiry() + grace).max(run.inspect_after);
        if !(earliest..=latest).contains(&self.at()) {
            self.at = Some(latest - (latest - earliest).divided_by(WATCHDOG_EARLY_PART));
        }
    }

    /// Covers a lane that has been woken for a job that needs `work`. Timing the job from the wake
    /// saves the lane a system call before it can start.
    pub fn cover_wake(&mut self, work: Span, grace: Span, now: Time) {
        self.at = Some(self.at().min(now + work.min(LONGEST_GRACE) + grace));
    }

    /// Covers a lane that will wake by its timer at `wake`. Moving the timer on to the next bundle
    /// costs one system call, where stopping and starting it would cost two.
    pub fn cover_next_bundle(&mut self, wake: Time, now: Time) {
        if wake == Time::NEVER {
            self.at = None;
        }
        if self.at() < wake + SHORTEST_GRACE && wake > now && self.at.is_some() {
            self.at = Some(wake + self.first_allowed + FIRST_GRACE);
        }
    }
}

/// How long past its budget a job may run on this processor. The allowance pays for the least grace.
/// Free slack buys a longer one, with which the timer moves less often.
pub(super) fn grace(demand: Demand, losses: Losses, now: Time) -> Span {
    let free_slack = (demand.guarded_start - now).or_zero();
    let affordable = if losses.overruns > SHORTEST_GRACE {
        SHORTEST_GRACE + free_slack.divided_by(GRACE_PART_AFTER_OVERRUN)
    } else {
        FIRST_GRACE + free_slack.halved()
    };
    let half_of_all_slack = (demand.latest_start - now).halved();
    affordable
        .min(half_of_all_slack.max(SHORTEST_GRACE))
        .min(LONGEST_GRACE)
}

/// What an inspection has shown of a job.
pub(super) enum Verdict {
    Blocked,
    /// It is computing, and has used this much. That may be within its time, if something else had
    /// the core.
    Used(Span),
    /// A second inspection will tell.
    Undecided,
}

pub(super) fn judge(run: &mut Run, seen: Observation, now: Time) -> Verdict {
    run.stop_clock(now);
    let used = seen.cpu.map_or(run.on_top, |cpu| cpu - run.cpu_before);
    let within_its_time = Verdict::Used(used.min(run.allowed));
    let cpu_last_time = run.cpu_seen.take();
    if !seen.in_job {
        return within_its_time;
    }
    if used > run.allowed + TOLERANCE {
        return Verdict::Used(used);
    }
    // Where the kernel will not say, a thread that has not run between two inspections is blocked.
    let stands_still = cpu_last_time.zip(seen.cpu).map(|(then, now)| now == then);
    match seen.blocked.or(stands_still) {
        Some(true) => Verdict::Blocked,
        Some(false) => within_its_time,
        None => {
            run.cpu_seen = seen.cpu;
            run.inspect_after = now + SHORTEST_GRACE;
            Verdict::Undecided
        }
    }
}

/// How much longer a job may go on that has computed for all its time, which is `used`.
///
/// It gets as much again, until it passes a declared budget or seems stuck. The extension takes at
/// most half of the queue's `free_slack`, and keeps the lane within half of `RLIMIT_RTTIME`.
pub fn extension(
    run: &Run,
    kinds: &Kinds,
    free_slack: Span,
    run_limit: Option<Span>,
    used: Span,
) -> Result<Span, Demotion> {
    let budget = run.budget.unwrap_or(FIRST_INSPECTION);
    let most = if run.spec.is_learned() {
        let misjudged = kinds.time_if_misjudged(&run.spec, run.window());
        let by_window = misjudged.unwrap_or(run.window());
        by_window.max(budget.times(STUCK_AFTER_BUDGETS))
    } else {
        budget + TOLERANCE
    };
    if used > most && !run.spec.is_learned() {
        return Err(Demotion::Overran);
    }
    let awake = run.since - run.awake_since;
    let until_run_limit = run_limit.map_or(Span::HORIZON, |limit| limit.halved() - awake);
    let more = used
        .max(FIRST_INSPECTION)
        .min(free_slack.halved())
        .min(until_run_limit);
    if more < SHORTEST_GRACE || used >= most {
        return Err(Demotion::OutOfTime);
    }
    Ok(more.min(most - used))
}

/// Sees to it that the queue holds what is left of the run's time, and `more`.
pub fn reserve_rest<H: Host>(queues: &mut Queues<H>, run: &Run, more: Span) {
    let rest = (run.allowed - run.on_top).or_zero() + more;
    queues.reserve_at_least(run.processor, run.entry, rest);
}
