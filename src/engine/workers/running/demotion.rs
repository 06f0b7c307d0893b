//! Taking a job out of the schedule while it still runs, and putting one back.
//!
//! A job leaves when the supervisor finds it blocked or out of time, or when it begins to wait for
//! another job. It then has neither a place on the stack nor an entry in the queue, and its [`Run`] is
//! kept with its lane. Only a job that has waited for another can come back.

use super::Running;
use crate::engine::host::Host;
use crate::engine::jobs::{Accounts, Jobs, Kinds, Overrun, Queues, Tasks};
use crate::engine::tuning::{PREEMPTED, PUNISHED, TOLERANCE};
use crate::engine::workers::lanes::{Class, Demotion, LaneId, Lanes, Run};
use crate::engine::workers::watchdog::{Observation, Verdict, extension, judge, reserve_rest};
use crate::schedule::{Span, Time};

impl Running {
    /// Acts on what the supervisor has `seen` of the lane whose job began at `start`. The job gets
    /// more time, or is demoted.
    pub fn handle_observation<H: Host>(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
        start: Time,
        seen: Observation,
    ) {
        let now = jobs.now();
        jobs.queues.note_change(self.id);
        self.stack.handle_inspection(now);
        let is_still_on_top = self
            .stack
            .top()
            .is_some_and(|top| top.lane == lane && top.start == start);
        if !is_still_on_top {
            return;
        }
        self.reclaim_batch(jobs, tasks, lanes);
        let Some(demotion) = self.judge_top(&mut jobs.queues, jobs.accounts.kinds(), seen) else {
            return;
        };
        let run = self.pop(lanes, lane, now).expect("it is on top");
        // The job below may have had the core all that time, at real-time priority and unwatched.
        if demotion == Demotion::Blocked
            && let Some(below) = self.stack.top_mut()
        {
            below.on_top += run.on_top;
        }
        self.demote(&mut jobs.queues, &mut jobs.accounts, lanes, run, demotion);
    }

    /// Returns why the top job must be demoted. If it need not be, this reserves the time that it
    /// may still take.
    fn judge_top<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        kinds: &Kinds,
        seen: Observation,
    ) -> Option<Demotion> {
        let now = queues.now();
        let is_real_time = self.is_real_time();
        // The job that a batch has reached may be within its own budget.
        let run = self.stack.top_mut().filter(|top| top.expiry() < now)?;
        queues.observe_loss(run.on_top + (now - run.since) - run.allowed);
        let used = match judge(run, seen, now) {
            Verdict::Undecided => return None,
            Verdict::Blocked => return Some(Demotion::Blocked),
            Verdict::Used(used) => used,
        };
        let has_priority = run.class != Class::Normal;
        let time_left = run.allowed - used.or_zero();
        // A job that is behind every promised one takes no time from them.
        let free_slack = if run.entry.deadline == Time::PAST_EVERY_DEADLINE {
            Span::HORIZON
        } else {
            queues.free_slack(self.id)
        };
        let more = if used > run.allowed {
            extension(
                run,
                kinds,
                free_slack,
                seen.run_limit.filter(|_| has_priority),
                used,
            )
        } else if is_real_time && !has_priority && time_left >= free_slack {
            // Without priority, among jobs that have it, the job might hold them up without end.
            Err(Demotion::OutOfTime)
        } else {
            Ok(time_left)
        };
        // Whatever time on top the job has not used, something else has had.
        self.losses.taken += (run.on_top - used).or_zero();
        run.on_top = used.or_zero();
        match more {
            Ok(more) => {
                run.allowed = run.on_top + more;
                reserve_rest(queues, run, Span::ZERO);
                None
            }
            Err(demotion) => Some(demotion),
        }
    }

    /// Takes a job out of the schedule, and lets it go on below all that are in.
    fn demote<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        lanes: &mut Lanes<H>,
        mut run: Run,
        demotion: Demotion,
    ) {
        run.demotion = Some(demotion);
        self.count_demoted(queues, accounts, &run, 1);
        queues.finish(self.id, run.entry, &run.spec);

        let is_blocked = demotion == Demotion::Blocked;
        let broken_budget = run
            .budget
            .filter(|budget| demotion == Demotion::Overran || run.on_top > *budget + TOLERANCE);
        if let Some(budget) = broken_budget {
            let how = if is_blocked {
                Overrun::Blocked
            } else {
                Overrun::Computing
            };
            accounts.overran(run.key.id, &run.spec, budget, how);
        }
        run.has_overrun = broken_budget.is_some();
        let lost = (run.on_top - run.allowed).or_zero();
        if run.has_overrun || run.spec.is_learned() {
            self.losses.overruns += lost;
        } else {
            // The job has kept to its budget. The time was lost in waiting for the supervisor.
            self.losses.woke_late += lost;
        }

        // A demoted job may not end for long, so its kind learns from it now.
        let is_at_fault = run.has_overrun && !run.spec.is_learned();
        let may_be_outlier = run.budget.is_some() && accounts.kinds().outgrown(&run.spec) <= 1;
        if is_at_fault {
            let cost = queues.costs().overrun();
            accounts.kinds_mut().observe(&run.spec, 1, cost, cost);
        } else if !may_be_outlier && !is_blocked {
            // The kind's next job must not be taken for stuck as early.
            accounts
                .kinds_mut()
                .observe(&run.spec, 1, run.on_top, run.on_top);
        }

        // In best-effort mode the other lanes are ordinary threads too, so this one must be nicer.
        let class = match self.levels {
            None if is_at_fault => Class::Nicer(PUNISHED),
            None if !is_blocked => Class::Nicer(PREEMPTED),
            _ => Class::Normal,
        };
        lanes.set_class(run.lane, class);
        *lanes.demoted(run.lane) = Some(run);
    }

    /// Takes the lane's job out of the schedule, while it waits for another. Returns false if the lane
    /// has no job.
    pub fn suspend<H: Host>(
        &mut self,
        jobs: &mut Jobs<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
    ) -> bool {
        let Jobs {
            queues, accounts, ..
        } = jobs;
        let Some(mut run) = self.pop(lanes, lane, queues.now()) else {
            return false;
        };
        self.follows = None;
        queues.finish(self.id, run.entry, &run.spec);
        run.demotion = Some(Demotion::Joining);
        self.count_demoted(queues, accounts, &run, 1);
        *lanes.demoted(lane) = Some(run);
        true
    }

    /// Puts the lane's suspended job back in the schedule, if there is room. Returns whether there was.
    pub fn resume<H: Host>(
        &mut self,
        jobs: &mut Jobs<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
    ) -> bool {
        let mut run = lanes.demoted(lane).expect("it is suspended");
        let now = jobs.now();
        let time_left = run.allowed - run.on_top;
        // A learned budget may be too short, and the watchdog extends it as it would any other.
        let has_time =
            time_left > Span::ZERO || (run.spec.is_learned() && run.on_top < run.window());
        if !has_time || self.next_class().is_none() {
            return false;
        }
        let queues = &mut jobs.queues;
        let Some(entry) = queues.readmit(self.id, run.key, run.spec, time_left.or_zero()) else {
            return false;
        };
        self.count_demoted(&mut jobs.queues, &mut jobs.accounts, &run, -1);
        *lanes.demoted(lane) = None;
        run.entry = entry;
        run.spec.background = None;
        run.demotion = None;
        run.since = now;
        run.inspect_after = now;
        self.follows = None;
        self.pauses.end(lanes, &mut self.stack, now);
        self.stack.insert(run);
        if self.is_real_time() {
            lanes.set_class(lane, run.class);
            self.stack.restore_priorities(lanes);
        }
        true
    }

    /// Counts a job in or out of the demoted ones.
    pub(super) fn count_demoted<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        run: &Run,
        change: i32,
    ) {
        self.demoted = self.demoted.strict_add_signed(change as isize);
        if run.demotion != Some(Demotion::Joining) {
            accounts.kinds_mut().count_demoted(&run.spec, change);
        }
        if matches!(run.demotion, Some(Demotion::Overran | Demotion::OutOfTime)) {
            self.computing = self.computing.strict_add_signed(change as isize);
            if run.spec.is_learned() {
                accounts.kinds_mut().count_outgrown(&run.spec, change);
            }
        }
        queues.set_demoted_jobs(self.id, self.computing);
    }
}
