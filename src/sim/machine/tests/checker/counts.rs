//! The report's figures and the events, against the machine's own records.

use std::collections::HashMap;

use super::complaints::Complaints;
use super::job::{Fate, Form, Job, Run};
use super::ledger::Ledger;
use crate::engine::EventKind;
use crate::report::{JobCounts, Report, TaskReport};
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::script::Act;
use crate::sim::machine::tests::units::{long, ms, us, when};

/// A job that computes for this long past a declared budget has overrun, by any clock.
const PLAIN_OVERRUN: Span = ms(1);
/// The most by which a batch's clock can differ from the machine's, for one job.
const TIMING_ERROR: Span = us(10);

/// What the machine saw of some jobs.
#[derive(Debug, Default)]
struct Seen {
    runs: u64,
    panicked: u64,
    late: u64,
    plain_overruns: u64,
    refused_spawns: u64,
    cancelled_spawns: u64,
    longest_response: Span,
    longest_computation: Span,
}

impl Seen {
    fn of<'a>(jobs: impl Iterator<Item = &'a Job>) -> Self {
        let mut seen = Self::default();
        for job in jobs {
            let is_spawn = job.form == Form::Spawn;
            match job.fate {
                Fate::Ran(run) => seen.add_run(job, &run),
                Fate::Refused(_) if is_spawn => seen.refused_spawns += 1,
                Fate::Cancelled(_) if is_spawn => seen.cancelled_spawns += 1,
                _ => {}
            }
        }
        seen
    }

    fn add_run(&mut self, job: &Job, run: &Run) {
        let script = job.script;
        let has_overrun = !job.is_learned() && script.compute >= script.budget + PLAIN_OVERRUN;
        self.runs += 1;
        self.panicked += u64::from(script.then == Act::Panic);
        self.late += u64::from(job.is_late());
        self.plain_overruns += u64::from(has_overrun);
        self.longest_response = self.longest_response.max(run.end - job.arrival);
        // While the job above it blocks, a job computes with no step to tell of that.
        if !run.saw_blocking {
            self.longest_computation = self.longest_computation.max(script.compute);
        }
    }

    /// Requires the counts for `whose` jobs to agree with this.
    fn check(&self, counts: JobCounts, whose: &str, complaints: &mut Complaints) {
        let ended = self.runs + counts.rejected + counts.cancelled;
        let sums = [
            ("submitted", counts.submitted == ended),
            ("runs", counts.completed + counts.panicked == self.runs),
            ("panics", counts.panicked == self.panicked),
            ("misses", counts.missed == self.late),
            ("overruns", counts.overran >= self.plain_overruns),
            (
                "refusals",
                counts.rejected >= self.refused_spawns + counts.skipped,
            ),
            ("cancellations", counts.cancelled >= self.cancelled_spawns),
        ];
        for (what, is_right) in sums {
            complaints.require(is_right, "counts", || {
                format!("{what} of {whose}: the machine has {self:?}, and the report {counts:?}")
            });
        }
    }
}

pub fn check(ledger: &Ledger, report: &Report, complaints: &mut Complaints) {
    let seen = Seen::of(ledger.jobs.iter());
    seen.check(report.jobs, "all jobs", complaints);
    for (index, stream) in report.streams.iter().enumerate() {
        let jobs = ledger.jobs.iter();
        let of_stream = Seen::of(jobs.filter(|job| job.script.origin.stream.0 == index));
        of_stream.check(stream.jobs, &format!("stream {index}"), complaints);
    }

    let mut rows = TaskReport::others();
    for row in &report.tasks {
        rows.absorb(row);
    }
    let response = Span::from_nanos(rows.response_max_ns as i64);
    let execution = Span::from_nanos(rows.execution_max_ns as i64);
    let causes = report.miss_causes;
    let all_causes = causes.overrun + causes.late_wakeup + causes.time_taken;
    let mut times = (report.processors.iter())
        .map(|processor| processor.busy_ns + processor.standby_ns + processor.off_ns);
    let executions = seen.longest_computation - TIMING_ERROR..=response;
    let figures = [
        (
            "submitted",
            ledger.submitted.contains(&report.jobs.submitted),
        ),
        ("causes", all_causes == report.jobs.missed),
        (
            "response times",
            report.latency.response.count() == seen.runs,
        ),
        ("the rows by task", rows.jobs == report.jobs),
        ("the longest response", response == seen.longest_response),
        ("the longest execution", executions.contains(&execution)),
        (
            "processors' times",
            times.all(|time| time == report.elapsed_ns),
        ),
    ];
    for (what, is_right) in figures {
        complaints.require(is_right, "counts", || {
            let submitted = &ledger.submitted;
            format!("{what}: the machine has {submitted:?} submitted and {seen:?}; the rows have {rows:?}")
        });
    }
}

/// A report that is taken while jobs run counts every job that has ended, even in a batch.
pub fn check_interim_reports(facts: &[(Time, Fact)], complaints: &mut Complaints) {
    let mut ended = 0;
    for (now, fact) in facts {
        match *fact {
            Fact::Ended { .. } => ended += 1,
            Fact::Reported(runs) => complaints.require(runs == ended, "counts", || {
                format!("a report at {} has {runs} runs of {ended}", when(*now))
            }),
            _ => {}
        }
    }
}

/// Subscribers hear once of each miss and overrun, and of each job that is refused.
pub fn check_events(
    jobs: &[Job],
    facts: &[(Time, Fact)],
    report: &Report,
    complaints: &mut Complaints,
) {
    let mut misses = HashMap::<JobId, Vec<Span>>::new();
    let mut refusals = HashMap::new();
    let mut overruns = 0;
    for (_, fact) in facts {
        match *fact {
            Fact::Announced(id, EventKind::Missed { late_by, .. }) => {
                misses.entry(id).or_default().push(late_by.into());
            }
            Fact::Announced(id, EventKind::Refused(reason)) => {
                refusals.insert(id, reason);
            }
            Fact::Announced(_, EventKind::Overran { .. }) => overruns += 1,
            _ => {}
        }
    }
    complaints.require(overruns == report.jobs.overran, "events", || {
        format!(
            "{overruns} overruns were announced, and {} counted",
            report.jobs.overran
        )
    });
    for job in jobs.iter().rev() {
        match job.fate {
            Fate::Ran(run) if job.is_late() => {
                let announced = misses.get_mut(&job.id).and_then(Vec::pop);
                complaints.require(announced == Some(run.end - job.deadline), "events", || {
                    format!("{job}. The event has it late by {:?}", announced.map(long))
                });
            }
            Fate::Refused(reason) if job.form == Form::Spawn => {
                let announced = refusals.get(&job.id);
                complaints.require(announced == Some(&reason), "events", || {
                    format!("{job}. The event has {announced:?}")
                });
            }
            _ => {}
        }
    }
    let made_up = misses.values().map(Vec::len).sum::<usize>();
    complaints.require(made_up == 0, "events", || {
        format!("{made_up} misses were announced that never happened")
    });
}
