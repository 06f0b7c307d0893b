//! One run at one load, and the verdict on it.
//!
//! The executor refuses a job that it has no room for, so refusals mark the limit of the load. A job
//! that it accepted is late only if time was taken from it. A stall of the machine does that to the
//! few jobs that are then due, at any load. So a few late jobs do not count against the load, and
//! many do.

use std::time::Duration;

use drowse::Report;
use serde::Serialize;

use crate::gauges::Sleep;
use crate::live::{Offered, Stress};

/// Stalls are taken to cost at most this share of the jobs, which is 20 ms of every second.
const LOST_TO_STALLS: f64 = 0.02;

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// No more jobs were late or refused than are tolerated.
    Held,
    /// The load fitted, but a few accepted jobs were late because the machine stalled.
    Stalled,
    /// Work came faster than it was done. Only the end of the run kept jobs from being lost.
    Backlog,
    /// The generator did not offer the load that was asked for.
    GeneratorBehind,
    /// Too many accepted jobs were late for a stall to explain it.
    Late,
    /// The executor had no room for some jobs.
    Refused,
}

impl Verdict {
    /// Whether the cores had room for the load.
    pub fn fits(self) -> bool {
        self <= Self::Stalled
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::Held => "held",
            Self::Stalled => "held, but for a stall",
            Self::Backlog => "work piled up",
            Self::GeneratorBehind => "the generator fell behind",
            Self::Late => "jobs were late",
            Self::Refused => "jobs were refused",
        }
    }
}

#[derive(Serialize)]
pub struct Step {
    /// What each stream asked for, as a share of one core.
    pub utilization: f64,
    /// The work that the generator was to offer, in cores.
    pub asked_cores: f64,
    /// The work that was really offered, in cores.
    pub load_cores: f64,
    /// The jobs that ran.
    pub jobs_per_second: f64,
    pub verdict: Verdict,
    /// The longest that the generator spawned a job after its time.
    pub generator_delay_ns: u64,
    /// How many physical cores were idle on average, by the kernel's counters.
    pub cores_asleep: Option<f64>,
    /// How many cores other programs and a hypervisor took, if that was enough to matter.
    pub cores_taken: Option<f64>,
    pub report: Report,
    pub sleep: Option<Sleep>,
}

impl Step {
    /// Judges a run of `stress` on `cores` cores. `tolerance` is the share of jobs that may be lost.
    pub fn judge(
        stress: Stress,
        cores: usize,
        tolerance: f64,
        report: Report,
        offered: Offered,
    ) -> Self {
        let span = offered.span(stress.duration);
        let ran = report.jobs.completed + report.jobs.panicked;
        let busy_ns = report.processors.iter().map(|processor| processor.busy_ns);
        let cores_busy = Duration::from_nanos(busy_ns.sum()).div_duration_f64(span);
        let by_jobs = judge_jobs(&report, stress, tolerance);
        let verdict = if !by_jobs.fits() {
            by_jobs
        } else if !offered.kept_up(stress.duration) {
            Verdict::GeneratorBehind
        } else if cores_busy > cores as f64 {
            Verdict::Backlog
        } else {
            by_jobs
        };
        Self {
            utilization: stress.utilization,
            asked_cores: stress.load_cores(),
            load_cores: offered.work.div_duration_f64(span),
            jobs_per_second: ran as f64 / span.as_secs_f64(),
            verdict,
            generator_delay_ns: offered.worst_delay.as_nanos() as u64,
            cores_asleep: None,
            cores_taken: None,
            report,
            sleep: None,
        }
    }

    /// The load to name this step by, in cores. A load that fits is never overstated. One that fails
    /// is the load asked for, since a failing step also holds up its generator.
    pub fn load(&self) -> f64 {
        if self.verdict.fits() {
            self.load_cores
        } else {
            self.asked_cores
        }
    }

    /// The jobs that were late or refused.
    pub fn lost(&self) -> u64 {
        self.report.jobs.missed + self.report.jobs.rejected
    }

    pub fn lost_share(&self) -> f64 {
        self.lost() as f64 / self.report.jobs.submitted.max(1) as f64
    }

    /// Whether so few jobs were lost beyond `tolerance` that bad luck could explain the verdict.
    pub fn may_be_chance(&self, tolerance: f64) -> bool {
        self.lost_share() <= tolerance + lost_to_stalls(&self.report)
    }
}

/// The share of the run's jobs that stalls can explain. That is at least one job, however few ran.
fn lost_to_stalls(report: &Report) -> f64 {
    LOST_TO_STALLS.max(1.0 / report.jobs.submitted.max(1) as f64)
}

fn judge_jobs(report: &Report, stress: Stress, tolerance: f64) -> Verdict {
    let jobs = report.jobs;
    let share = |count: u64| count as f64 / jobs.submitted.max(1) as f64;
    // A release is skipped when its time has passed, which is lateness and no lack of room.
    let refused = share(jobs.rejected - jobs.skipped);
    let lost = share(jobs.missed + jobs.rejected);
    // A job overruns only if it is told to. Any other overrun is a stall that was charged to a job.
    let injected = if stress.faults.overruns > 0.0 {
        share(report.miss_causes.overrun + jobs.skipped)
    } else {
        0.0
    };
    if lost <= tolerance {
        Verdict::Held
    } else if refused > tolerance {
        Verdict::Refused
    } else if refused + injected > tolerance || lost > tolerance + lost_to_stalls(report) {
        Verdict::Late
    } else {
        Verdict::Stalled
    }
}
