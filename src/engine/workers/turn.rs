//! A lane's turn: it hands in what it has run, admits the releases that have arrived, and gets its
//! next action.
//!
//! A lane that leaves its turn is in exactly one of three places: on its processor's stack with a job,
//! in the pool of free lanes, or gone.

use super::controller::{Controller, TurnStart};
use super::finish::{Finished, LaneReport, record};
use super::lanes::{Class, Lanes, Wait};
use super::pool::TurnReason;
use super::release_timer::ReleaseTimer;
use super::start::{class_under_run_limit, lower_preempted, take_entry};
use crate::engine::host::Host;
use crate::engine::jobs::{Assignment, Choice, First, Jobs, Phase, Start, Tasks, choose};
use crate::engine::tuning::{ALLOWANCE, FEW_RELEASES, MOST_RELEASES_A_TURN, SLICE, SUPPLY_OF_WORK};
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

/// Why the lane's finished job was late, if it was, and what the lane does next.
pub(crate) type Outcome<H> = (Option<MissCause>, NextAction<<H as Host>::Work>);

pub(crate) enum NextAction<W> {
    Run(W, Assignment),
    Wait(Wait),
    /// Take another turn.
    Again,
    /// Sleep for a moment, which restarts the count for `RLIMIT_RTTIME`, and take another turn.
    Sleep,
    Exit,
}

/// One turn, with the parts of the engine that it works on.
pub(super) struct Turn<'a, H: Host> {
    pub id: ProcessorId,
    pub controller: &'a mut Controller,
    pub jobs: &'a mut Jobs<H>,
    pub tasks: &'a mut Tasks<H>,
    pub lanes: &'a mut Lanes<H>,
    pub releases: &'a mut ReleaseTimer,
    pub report: &'a LaneReport<'a>,
}

/// What a turn did about the releases that had arrived.
#[derive(Default)]
struct Admitted {
    has_left_some: bool,
    /// Whether it was free to admit a crowd, which takes much longer than a usual turn.
    was_unrestricted: bool,
}

impl<H: Host> Turn<'_, H> {
    /// `task_closure` is that of the task whose run has ended, if one has.
    #[inline]
    pub fn take(mut self, task_closure: Option<H::Work>) -> Outcome<H> {
        let report = self.report;
        let is_reniced = self.lanes.is_reniced(report.lane);
        let start = self
            .controller
            .begin_turn(&mut self.jobs.queues, report, is_reniced);
        self.controller
            .running_mut()
            .reclaim_batch(self.jobs, self.tasks, self.lanes);
        let missed = report
            .finished
            .as_ref()
            .and_then(|job| self.hand_in(job, task_closure));
        let jobs_ended = self.controller.running_mut().take_jobs_ended() as usize;
        self.tasks.timetable_mut().refresh();
        let admitted = if is_reniced {
            Admitted::default()
        } else {
            self.admit_releases(jobs_ended, start.late)
        };
        self.jobs.queues.apply_policy();
        self.observe_wakeup(start);

        let may_start = !is_reniced && self.tasks.phase() < Phase::Cancelling;
        let class = self.controller.running().next_class().filter(|_| may_start);
        let choice = match class {
            Some(_) => self.choose(start.reason),
            None => Choice::Nothing,
        };
        let next = match (choice, class) {
            (Choice::Start(entry), Some(class)) => {
                // The time since the last job is a sample of the executor's cost, unless it may
                // include the admission of a crowd.
                let last_job = report.finished.filter(|_| !admitted.was_unrestricted);
                self.start(entry, class, last_job.map(|job| job.finish), start.reason)
            }
            (Choice::Again, _) => self.come_back(NextAction::Again, start.reason),
            _ if admitted.has_left_some && self.controller.running().stack().is_empty() => {
                self.come_back(NextAction::Again, start.reason)
            }
            _ => self.rest(start.reason),
        };
        (missed, next)
    }

    /// Records the job that the lane has run. Returns why it was late, if it was.
    #[inline]
    fn hand_in(&mut self, job: &Finished, task_closure: Option<H::Work>) -> Option<MissCause> {
        let Jobs {
            queues, accounts, ..
        } = self.jobs;
        let running = self.controller.running_mut();
        let mut run = running.end(queues, accounts, self.lanes, self.report.lane, job.start);
        // A thread that is being started shares the core. So do other lanes, if the job has no priority.
        let pool = self.controller.pool();
        run.is_disturbed |= pool.has_starting() || (run.class == Class::Normal && pool.busy() > 1);
        let losses = self.controller.running_mut().losses_mut();
        let missed = record(queues, accounts, self.tasks, &run, job, losses);
        if let Some(task) = run.task {
            self.tasks
                .handle_run_end(self.jobs, task, job.poll_outcome, task_closure);
        }
        missed
    }

    #[inline]
    fn admit_releases(&mut self, jobs_ended: usize, late: Span) -> Admitted {
        let now = self.jobs.now();
        if self.tasks.timetable().first_arrival() > now {
            return Admitted::default();
        }
        // The queued jobs have reserved a turn each, and no time for the admission of a crowd.
        let has_slack = self.jobs.queues.demand(self.id).guarded_start >= now + ALLOWANCE;
        let is_unrestricted = has_slack && !self.is_every_processor_supplied();
        let most = if is_unrestricted {
            MOST_RELEASES_A_TURN
        } else {
            MOST_RELEASES_A_TURN.min(jobs_ended + FEW_RELEASES)
        };
        self.jobs.queues.observe_loss(late);
        Admitted {
            has_left_some: self.releases.release(self.jobs, self.tasks, now, most),
            was_unrestricted: is_unrestricted,
        }
    }

    /// Whether every processor is on, with plenty to do before the first release of the timetable.
    ///
    /// A crowd is then admitted only as fast as it is run. Jobs take less than they reserve, so the
    /// last releases find room that admitting them now would not.
    #[inline]
    fn is_every_processor_supplied(&self) -> bool {
        let queues = &self.jobs.queues;
        queues.schedule().processor_ids().all(|id| {
            let processor = queues.processor(id);
            let work_before =
                |first: First| processor.queue().work_before(JobKey::past(first.deadline));
            processor.is_on()
                && queues.demand(id).work >= SUPPLY_OF_WORK
                && self.tasks.timetable().first().map(work_before) >= Some(SUPPLY_OF_WORK)
        })
    }

    /// If the lane has slept and a job waits for it, records how long the wake-up took.
    #[inline]
    fn observe_wakeup(&mut self, start: TurnStart) {
        if matches!(start.reason, TurnReason::JobEnded | TurnReason::Again) {
            return;
        }
        let Jobs {
            queues, accounts, ..
        } = self.jobs;
        let Some(spec) = queues.next_for(self.id).map(|job| job.data.spec) else {
            return;
        };
        let now = queues.now();
        match start.reason {
            TurnReason::Unparked { since } => queues.costs_mut().observe_unpark(now - since),
            TurnReason::Started { since } => queues.costs_mut().observe_start(now - since),
            _ => {}
        }
        queues.observe_wakeup(start.late);
        accounts.woke(&spec, start.late);
    }

    /// Chooses the next entry. It returns `Again` only if a whole slice of choices changed the queues.
    #[inline]
    fn choose(&mut self, reason: TurnReason) -> Choice {
        let queues = &mut self.jobs.queues;
        let has_work =
            queues.processor(self.id).due().is_some() || queues.background().head().is_some();
        if !has_work || self.controller.running_mut().paused_until(queues) > queues.now() {
            return Choice::Nothing;
        }
        let mut status = self.controller.status(queues.now());
        if reason == TurnReason::JobEnded && self.jobs.is_flooded() {
            status.while_filling = self.controller.gather(&self.jobs.queues);
        }
        for _ in 0..SLICE {
            match choose(self.jobs, status) {
                Choice::Again => {}
                choice => return choice,
            }
        }
        Choice::Again
    }

    /// Gives the lane the chosen entry, unless it must sleep first. `follows` is when the lane's last
    /// job ended, if the time since then is a sample of the cost between jobs.
    #[inline]
    fn start(
        &mut self,
        mut entry: Start,
        class: Class,
        follows: Option<Time>,
        reason: TurnReason,
    ) -> NextAction<H::Work> {
        let now = self.jobs.now();
        let Some(class) = class_under_run_limit(class, &mut entry, self.report, now) else {
            self.lanes.set_class(self.report.lane, class);
            return self.come_back(NextAction::Sleep, reason);
        };
        let taken = take_entry(
            self.controller,
            self.jobs,
            self.tasks,
            self.lanes,
            self.report,
            entry,
            class,
        );
        self.controller
            .running_mut()
            .begin(&self.jobs.queues, self.lanes, taken.run, follows);
        if let Some((top, preempted)) = self.controller.running().stack().runs().split_last() {
            lower_preempted(preempted, self.lanes, self.report, top.expiry());
        }
        self.controller.handle_job_start(now);
        NextAction::Run(taken.work, taken.job)
    }

    /// Has the lane take another turn after `action`, if the pool has room for it meanwhile.
    fn come_back(
        &mut self,
        action: NextAction<H::Work>,
        reason: TurnReason,
    ) -> NextAction<H::Work> {
        if self
            .controller
            .pool_mut()
            .expect_back(self.report.lane, self.jobs.now())
        {
            action
        } else {
            self.rest(reason)
        }
    }

    fn rest(&mut self, reason: TurnReason) -> NextAction<H::Work> {
        // What this turn did may be what turns the processor off.
        self.jobs.queues.apply_policy();
        match self.controller.rest(
            &self.jobs.queues,
            self.tasks,
            self.lanes,
            self.report,
            reason,
        ) {
            Some(wait) => NextAction::Wait(wait),
            None => NextAction::Exit,
        }
    }
}
