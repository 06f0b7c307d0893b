//! Budget enforcement.
//!
//! The supervisor's timer is kept a little past the end of the running job's budget, and moved on
//! as jobs finish. So it rings only for a job that is overdue.

use super::lanes::{Demotion, Run};
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::tuning::{FIRST_LOOK, LONGEST_GRACE, SHORTEST_GRACE, TOLERANCE};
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

/// When the supervisor looks at one processor.
#[derive(Default)]
pub(super) struct Watch {
    at: Option<Time>,
    /// What the first job after the last wake-up was allowed.
    first_allowed: Span,
}

impl Watch {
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

    /// For a job that is running. The timer moves about once a grace period, not once a job.
    pub fn cover(&mut self, run: &Run, grace: Span) {
        let [earliest, latest] = [TOLERANCE + TOLERANCE.divided_by(5), grace]
            .map(|it| (run.expiry() + it).max(run.look_after));
        if !(earliest..=latest).contains(&self.at()) {
            // Not at the very end, or a job that is a little shorter would move it again.
            self.at = Some(latest - (latest - earliest).divided_by(4));
        }
    }

    /// For a lane that has been called to a job that needs `work`. Timing the job from the call
    /// spares the lane a system call before it can start.
    pub fn cover_call(&mut self, work: Span, grace: Span, now: Time) {
        self.at = Some(self.at().min(now + work.min(LONGEST_GRACE) + grace));
    }

    /// For a lane that will wake by its timer at `wake`. Moving the timer on to the next bundle
    /// costs one system call, where stopping and starting it would cost two.
    pub fn cover_next_bundle(&mut self, wake: Time, now: Time) {
        self.at.take_if(|_| wake == Time::NEVER);
        if self.at() < wake + SHORTEST_GRACE && wake > now && self.at.is_some() {
            self.at = Some(wake + self.first_allowed + SHORTEST_GRACE.times(2));
        }
    }
}

/// How long past its budget a job may run on this processor. The allowance pays for the shortest,
/// and for twice that the first time. Spare slack goes on fewer moves of the timer: little of it
/// once there have been overruns, since more may follow.
pub(super) fn grace(demand: Demand, has_lost: bool, now: Time) -> Span {
    let spare = (demand.guarded_start - now).or_zero();
    let affordable = match has_lost {
        true => SHORTEST_GRACE + spare.divided_by(64),
        false => SHORTEST_GRACE.times(2) + spare.halved(),
    };
    let all = (demand.latest_start - now).halved().max(SHORTEST_GRACE);
    affordable.min(all).min(LONGEST_GRACE)
}

pub(super) enum Verdict {
    Blocked,
    /// It is computing, and has used this much. That may be within its time, if something else had
    /// the core.
    Used(Span),
    LookAgain,
}

pub(super) fn judge(run: &mut Run, seen: Observation, now: Time) -> Verdict {
    run.stop_clock(now);
    let used = seen.cpu.map_or(run.held, |cpu| cpu - run.cpu_before);
    let earlier = std::mem::replace(&mut run.cpu_seen, seen.cpu);
    // Where the kernel will not say, a thread that has not run between two looks is blocked.
    let stands_still = earlier.zip(seen.cpu).map(|(then, now)| now == then);
    let verdict = match seen.blocked.or(stands_still) {
        _ if !seen.in_job => Verdict::Used(used.min(run.allowed)),
        _ if used > run.allowed + TOLERANCE => Verdict::Used(used),
        Some(true) => Verdict::Blocked,
        Some(false) => Verdict::Used(used.min(run.allowed)),
        None => {
            run.look_after = now + SHORTEST_GRACE;
            return Verdict::LookAgain;
        }
    };
    run.cpu_seen = None;
    verdict
}

/// How much longer a job that has computed for all its time, `used`, may go on. Within a declared
/// budget or with none, it gets as much again until it seems stuck, if the others can `spare` it
/// and `RLIMIT_RTTIME`, the `limit`, allows.
pub fn extension(
    run: &Run,
    spare: Span,
    limit: Option<Span>,
    used: Span,
) -> Result<Span, Demotion> {
    let budget = run.budget.unwrap_or(FIRST_LOOK);
    let most = match run.terms.is_learned() {
        true => run.window().max(budget.times(4)),
        false => budget + TOLERANCE,
    };
    if used > most && !run.terms.is_learned() {
        return Err(Demotion::Overran);
    }
    let awake = run.since - run.awake_since;
    let unbroken = limit.map_or(Span::HORIZON, |limit| limit.halved() - awake);
    let more = used.max(FIRST_LOOK).min(spare.halved()).min(unbroken);
    (more >= SHORTEST_GRACE && used < most)
        .then(|| more.min(most - used))
        .ok_or(Demotion::OutOfTime)
}

/// Sees to it that the queue holds what is left of the run's time, and `more`.
pub fn reserve_rest<H: Host>(queues: &mut Queues<H>, run: &Run, more: Span) {
    let rest = (run.allowed - run.held).or_zero() + more;
    queues.reserve_at_least(run.processor, run.entry, rest);
}
