//! Turns a thread's loops into jobs, timed as if the thread had a core to itself.

use std::sync::Arc;
use std::time::Duration;

use super::thread::{Event, Phase, Repeats, Thread};
use crate::workload::time::MAX_TIME;
use crate::workload::{Fault, JobRow, MAX_JOBS, quoted};

/// Bounds the time spent on loops that only sleep.
const MAX_EVENTS: usize = 5 * MAX_JOBS;

/// The jobs of all threads so far.
pub(super) struct Unrolled {
    pub jobs: Vec<JobRow>,
    /// No job arrives at or after this.
    horizon: Duration,
    fallback_deadline: Option<Duration>,
    events: usize,
}

/// One thread's progress.
struct Walk<'a> {
    all: &'a mut Unrolled,
    thread: &'a Thread,
    name: Arc<str>,
    stream: usize,
    now: Duration,
    /// When the latest sleep or timer ended.
    woke: Duration,
    /// When each timer last expired.
    expired: Vec<Duration>,
    /// When the latest timer would expire again.
    period_end: Duration,
    /// Whether the next run belongs to the latest job.
    in_job: bool,
    /// Jobs that are due when the next timer expires.
    awaiting_timer: Vec<usize>,
}

impl Unrolled {
    pub fn new(horizon: Option<Duration>, fallback_deadline: Option<Duration>) -> Self {
        Self {
            jobs: Vec::new(),
            horizon: horizon.unwrap_or(Duration::MAX),
            fallback_deadline,
            events: 0,
        }
    }

    pub fn add(&mut self, thread: &Thread, name: &str, stream: usize) -> Result<(), Fault> {
        let mut walk = Walk {
            all: self,
            thread,
            name: name.into(),
            stream,
            now: thread.delay,
            woke: thread.delay,
            expired: vec![thread.delay; thread.timers.len()],
            period_end: thread.delay,
            in_job: false,
            awaiting_timer: Vec::new(),
        };
        walk.repeat(thread.repeats, |walk| {
            let mut phases = thread.phases.iter();
            phases.try_for_each(|phase| walk.repeat(phase.repeats, |walk| walk.pass(phase)))
        })?;
        // Where the timer comes before the run, none follows the last job.
        walk.settle(walk.period_end)
    }
}

impl Walk<'_> {
    fn repeat(
        &mut self,
        repeats: Repeats,
        mut body: impl FnMut(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut done = 0;
        while repeats != Repeats::Times(done)
            && (self.now < self.all.horizon || !self.awaiting_timer.is_empty())
        {
            body(self)?;
            done += 1;
        }
        Ok(())
    }

    fn pass(&mut self, phase: &Phase) -> Result<(), Fault> {
        let paced = self.is_paced_by_timer(phase);
        let began = self.woke;
        for &event in &phase.events {
            match event {
                Event::Run { work, line } => self.run(phase, paced, work, line)?,
                Event::Sleep(time) => self.wake_at(self.now + time),
                Event::Timer { timer, period } => {
                    let mut expiry = self.expired[timer] + period;
                    // A timer that lay unused through earlier phases starts afresh.
                    if expiry <= began {
                        expiry = began + period;
                    }
                    self.settle(expiry)?;
                    self.wake_at(expiry.max(self.woke));
                    self.expired[timer] = self.now;
                    self.period_end = self.now + period;
                }
            }
        }
        self.in_job &= paced;
        self.all.events += phase.events.len();
        if self.all.events > MAX_EVENTS || self.all.jobs.len() > MAX_JOBS || self.now > MAX_TIME {
            let cause = format!(
                "{} goes past the limit of {MAX_JOBS} jobs, {MAX_EVENTS} events or 10 years",
                quoted(&self.name)
            );
            return Err(Fault::at(
                self.thread.line,
                cause,
                "pass a shorter --duration",
            ));
        }
        Ok(())
    }

    /// Whether the runs of `phase` lie in a timer's period: its own, or that of another phase.
    fn is_paced_by_timer(&self, phase: &Phase) -> bool {
        let has = |test: fn(&Event) -> bool| phase.events.iter().any(test);
        has(|event| matches!(event, Event::Timer { .. }))
            || !(self.thread.timers.is_empty()
                || phase.repeats == Repeats::Forever
                || has(|event| matches!(event, Event::Sleep(_))))
    }

    fn run(&mut self, phase: &Phase, paced: bool, work: Duration, line: u64) -> Result<(), Fault> {
        let (arrival, jobs) = (self.now, &mut self.all.jobs);
        self.now += work;
        if let Some(job) = jobs.last_mut().filter(|_| self.in_job) {
            job.wcet += work;
        } else if arrival < self.all.horizon {
            let relative = match phase.deadline {
                Some(deadline) => deadline,
                None if paced => {
                    self.awaiting_timer.push(jobs.len());
                    Duration::ZERO
                }
                None => phase.period.or(self.all.fallback_deadline).ok_or_else(|| {
                    let cause =
                        format!("{} runs with no timer, so no deadline", quoted(&self.name));
                    let remedy = "pass one such as --deadline 50ms, or add a timer or dl-deadline";
                    Fault::at(line, cause, remedy)
                })?,
            };
            jobs.push(JobRow {
                name: Some(Arc::clone(&self.name)),
                arrival,
                deadline: arrival + relative,
                wcet: work,
                stream: self.stream,
                line,
            });
            self.in_job = true;
        }
        Ok(())
    }

    fn wake_at(&mut self, time: Duration) {
        (self.now, self.woke, self.in_job) = (time, time, false);
    }

    fn settle(&mut self, deadline: Duration) -> Result<(), Fault> {
        for index in self.awaiting_timer.drain(..) {
            let job = &mut self.all.jobs[index];
            if deadline <= job.arrival {
                let cause = format!(
                    "{} starts this run after its period ends",
                    quoted(&self.name)
                );
                let remedy = "lengthen the timer's period, or add dl-deadline";
                return Err(Fault::at(job.line, cause, remedy));
            }
            job.deadline = deadline;
        }
        Ok(())
    }
}
