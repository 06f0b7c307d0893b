//! One thread's way through its events.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::member::Repeats;
use super::placement::Instance;
use super::scheduling::{Budget, Reservation, Scheduling};
use super::thread::{Event, Phase, Timer};
use crate::workload::error::Fault;
use crate::workload::limits::MAX_JOBS;
use crate::workload::rows::JobRow;
use crate::workload::text::quoted;
use crate::workload::time::MAX_TIME;

/// Bounds the time spent on loops that only sleep.
const MAX_EVENTS: usize = 5 * MAX_JOBS;

/// The time that each timer's next period counts from.
type Timers = BTreeMap<usize, Duration>;

/// What all the threads' walks share.
pub(super) struct Common {
    /// No job arrives at or after this.
    horizon: Duration,
    fallback_deadline: Option<Duration>,
    lacked_deadline: bool,
    /// Whether jobs are kept, or only counted.
    keep: bool,
    timers: Timers,
    jobs: usize,
    events: usize,
}

impl Common {
    pub fn new(horizon: Option<Duration>, fallback_deadline: Option<Duration>, keep: bool) -> Self {
        Self {
            horizon: horizon.unwrap_or(Duration::MAX),
            fallback_deadline,
            lacked_deadline: false,
            keep,
            timers: Timers::new(),
            jobs: 0,
            events: 0,
        }
    }

    pub fn lacked_deadline(&self) -> bool {
        self.lacked_deadline
    }
}

/// The next event, and how often the loops around it have been through.
#[derive(Default)]
struct Cursor {
    round: u64,
    phase: usize,
    pass: u64,
    event: usize,
}

pub(super) struct Walk<'a> {
    instance: &'a Instance<'a>,
    at: Cursor,
    now: Duration,
    /// When the latest wait ended.
    woke: Duration,
    /// The same, as it was at the start of this pass through a phase.
    began: Duration,
    timers: Timers,
    /// When the latest timer would expire again.
    period_end: Duration,
    budget: Option<Budget>,
    /// Whether the thread has waited since it last drew on the budget.
    slept: bool,
    overran: bool,
    jobs: Vec<JobRow>,
    /// Whether the next run belongs to the latest job.
    in_job: bool,
    /// Jobs that are due when the next timer expires.
    awaiting_timer: Vec<usize>,
}

impl<'a> Walk<'a> {
    pub fn new(instance: &'a Instance) -> Self {
        let start = instance.thread.delay;
        Self {
            instance,
            at: Cursor::default(),
            now: start,
            woke: start,
            began: start,
            timers: Timers::new(),
            period_end: start,
            budget: None,
            slept: false,
            overran: false,
            jobs: Vec::new(),
            in_job: false,
            awaiting_timer: Vec::new(),
        }
    }

    /// Whether a run that a timer paces took more than its reservation's runtime.
    pub fn overran(&self) -> bool {
        self.overran
    }

    pub fn into_jobs(self) -> Vec<JobRow> {
        self.jobs
    }

    /// Goes on to the thread's end, or to a shared timer later than `turn`, whose time it returns.
    pub fn advance(
        &mut self,
        turn: Duration,
        common: &mut Common,
    ) -> Result<Option<Duration>, Fault> {
        while let Some(phase) = self.phase(common) {
            let scheduling = phase.scheduling(self.at.round);
            match phase.events[self.at.event] {
                Event::Timer(timer) if timer.shared && self.now > turn => {
                    return Ok(Some(self.now));
                }
                Event::Timer(timer) => self.wait_for(timer, common),
                Event::Sleep(time) => self.wake_at(self.now + time),
                Event::Yield => self.give_up_period(scheduling),
                Event::Run { work, line } => match scheduling.reservation() {
                    Some(terms) if !phase.paced => {
                        self.run_throttled(phase, terms, work, line, common)?
                    }
                    _ => self.run(phase, scheduling, work, line, common)?,
                },
            }
            self.at.event += 1;
            common.events += 1;
            self.check_limits(common)?;
        }
        // Where the timer comes before the run, none follows the last job.
        self.settle(self.period_end);
        Ok(None)
    }

    /// The phase of the next event, if there is one.
    fn phase(&mut self, common: &Common) -> Option<&'a Phase> {
        let (thread, at) = (self.instance.thread, &mut self.at);
        let phase = &thread.phases[at.phase];
        if at.event == phase.events.len() {
            // Only a timer or a reservation makes one job of the runs of several passes.
            self.in_job &= phase.paced || phase.scheduling(at.round).reservation().is_some();
            (at.event, at.pass) = (0, at.pass + 1);
            if phase.repeats == Repeats::Times(at.pass) {
                (at.pass, at.phase) = (0, (at.phase + 1) % thread.phases.len());
                at.round += u64::from(at.phase == 0);
                let next = &thread.phases[at.phase];
                self.in_job &= next.cpu == phase.cpu && (phase.paced || !next.paced);
            }
        }
        if at.event == 0 {
            self.began = self.woke;
            let is_past = self.now >= common.horizon && self.awaiting_timer.is_empty();
            if is_past || thread.repeats == Repeats::Times(at.round) {
                return None;
            }
        }
        Some(&thread.phases[at.phase])
    }

    fn wait_for(&mut self, timer: Timer, common: &mut Common) {
        let timers = if timer.shared {
            &mut common.timers
        } else {
            &mut self.timers
        };
        let since = timers.entry(timer.id).or_insert(self.instance.thread.delay);
        let expiry = *since + timer.period;
        // After an overrun the thread does not wait. With a grid to keep, its next job is already
        // released.
        let (wake, next) = match timer.absolute {
            true => (expiry.max(self.woke), expiry),
            false => (expiry.max(self.now), expiry.max(self.now)),
        };
        *since = next;
        // A timer that lay unused through earlier phases still gives the runs before it a period.
        self.settle(if expiry <= self.began {
            self.began + timer.period
        } else {
            expiry
        });
        self.wake_at(wake);
        self.period_end = wake + timer.period;
    }

    fn run(
        &mut self,
        phase: &Phase,
        scheduling: Scheduling,
        work: Duration,
        line: u64,
        common: &mut Common,
    ) -> Result<(), Fault> {
        self.budget = scheduling.reservation().map(|terms| {
            let budget = self.budget(terms);
            Budget {
                left: budget.left.saturating_sub(work),
                ..budget
            }
        });
        if !self.in_job && self.now < common.horizon {
            let relative = match scheduling.deadline() {
                None if phase.paced => None,
                stated => Some(match stated.or(scheduling.period()) {
                    Some(deadline) => deadline,
                    None => self.fallback_deadline(line, common)?,
                }),
            };
            self.start_job(phase, relative.map(|time| self.now + time), line, common);
        }
        self.work(work);
        if let (Some(terms), Some(job)) = (scheduling.reservation(), self.jobs.last()) {
            self.overran |= self.in_job && job.wcet > terms.runtime;
        }
        Ok(())
    }

    /// With no timer to pace it, a run goes on as fast as its reservation lets it.
    fn run_throttled(
        &mut self,
        phase: &Phase,
        terms: Reservation,
        mut work: Duration,
        line: u64,
        common: &mut Common,
    ) -> Result<(), Fault> {
        while !work.is_zero() {
            let mut budget = self.budget(terms);
            if budget.left.is_zero() {
                budget = budget.replenished(self.now);
                self.in_job = false;
            }
            if budget.start > self.now {
                self.wake_at(budget.start);
                self.slept = false;
            }
            if !self.in_job {
                if self.now >= common.horizon {
                    break;
                }
                self.start_job(phase, Some(budget.due().max(self.now)), line, common);
            }
            let slice = work.min(budget.left);
            self.work(slice);
            work -= slice;
            self.budget = Some(Budget {
                left: budget.left - slice,
                ..budget
            });
            self.check_limits(common)?;
        }
        Ok(())
    }

    fn give_up_period(&mut self, scheduling: Scheduling) {
        if let Some(terms) = scheduling.reservation() {
            let next = self.budget(terms).replenished(self.now);
            self.wake_at(next.start);
            (self.budget, self.slept) = (Some(next), false);
        }
    }

    /// The budget that the thread has now under `terms`.
    fn budget(&mut self, terms: Reservation) -> Budget {
        let slept = std::mem::take(&mut self.slept);
        match self.budget {
            None => Budget::fresh(terms, self.now),
            // New terms begin with the next period, or with this one if it is untouched.
            Some(old) if old.terms != terms => {
                self.in_job = false;
                let untouched = old.left == old.terms.runtime;
                let start = if untouched {
                    old.start
                } else {
                    old.replenished(self.now).start
                };
                Budget::fresh(terms, start.max(self.now))
            }
            Some(budget) if slept => budget.on_waking(self.now),
            Some(budget) => budget,
        }
    }

    /// With no `deadline`, the job is due when the next timer expires.
    fn start_job(
        &mut self,
        phase: &Phase,
        deadline: Option<Duration>,
        line: u64,
        common: &mut Common,
    ) {
        if !common.keep {
            // What is left is enough to tell whether any job awaits a timer.
            self.jobs.clear();
            self.awaiting_timer.truncate(1);
            self.awaiting_timer.fill(0);
        }
        if deadline.is_none() {
            self.awaiting_timer.push(self.jobs.len());
        }
        self.jobs.push(JobRow {
            name: common.keep.then(|| Arc::clone(&self.instance.name)),
            arrival: self.now,
            deadline: deadline.unwrap_or(self.now),
            wcet: Duration::ZERO,
            stream: self.instance.stream(phase),
            line,
        });
        common.jobs += 1;
        self.in_job = true;
    }

    fn work(&mut self, time: Duration) {
        self.now += time;
        if let Some(job) = self.jobs.last_mut().filter(|_| self.in_job) {
            job.wcet += time;
        }
    }

    fn wake_at(&mut self, time: Duration) {
        (self.now, self.woke, self.in_job, self.slept) = (time, time, false, true);
    }

    /// A job that starts after its period has ended is left no time at all.
    fn settle(&mut self, deadline: Duration) {
        for index in self.awaiting_timer.drain(..) {
            let job = &mut self.jobs[index];
            job.deadline = deadline.max(job.arrival);
        }
    }

    fn fallback_deadline(&self, line: u64, common: &mut Common) -> Result<Duration, Fault> {
        common.lacked_deadline = true;
        common.fallback_deadline.ok_or_else(|| {
            let name = quoted(&self.instance.name);
            let remedy = "pass one such as --deadline 50ms, or add a timer or dl-deadline";
            Fault::at(
                line,
                format!("{name} runs with no timer, so no deadline"),
                remedy,
            )
        })
    }

    fn check_limits(&self, common: &Common) -> Result<(), Fault> {
        if common.events <= MAX_EVENTS && common.jobs <= MAX_JOBS && self.now <= MAX_TIME {
            return Ok(());
        }
        let cause = format!(
            "{} goes past the limit of {MAX_JOBS} jobs, {MAX_EVENTS} events or 10 years",
            quoted(&self.instance.name)
        );
        Err(Fault::at(
            self.instance.thread.line,
            cause,
            "pass a shorter --duration",
        ))
    }
}
