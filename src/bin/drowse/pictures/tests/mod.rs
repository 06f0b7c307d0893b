//! Each picture is read back and compared with the report that it was made from.

mod chrome;
mod hdr_log;
mod page;

use std::io;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use drowse::report::JobOutcome;
use drowse::sim::{Job, Simulation, Workload};
use drowse::{MissCause, Policy, Report};

use super::{Findings, Run, Topic, write_hdr_log, write_html, write_trace};

const AWKWARD: &str = "</script><script>alert(\"&'\")</script>\x1b[2J";
const AWKWARD_SHOWN: &str = "</script><script>alert(\"&'\")</script>\\u{1b}[2J";

/// Arrival, deadline and work in microseconds, and the stream.
type Micros = (u64, u64, u64, usize);

fn workload(jobs: &[Micros]) -> Workload {
    let us = Duration::from_micros;
    let job = |&(arrival, deadline, work, stream): &Micros| {
        Job::new(us(arrival), us(deadline), us(work)).stream(stream)
    };
    Workload::jobs(jobs.iter().map(job).collect())
}

fn simulate(policy: Policy, jobs: &[Micros], trace: usize) -> Report {
    Simulation::new()
        .policy(policy)
        .trace(trace)
        .run(&workload(jobs))
        .unwrap()
}

/// A job every 2.5 ms, due in 20, from two streams in turn.
fn steady_jobs(count: u64) -> Vec<Micros> {
    (0..count)
        .map(|n| {
            (
                n * 2500,
                n * 2500 + 20_000,
                100 + n % 7 * 20,
                n as usize % 2,
            )
        })
        .collect()
}

fn steady(policy: Policy, count: u64) -> Report {
    simulate(policy, &steady_jobs(count), usize::MAX)
}

fn two_jobs_ten_hours_apart() -> Report {
    let later = 36_000_000_000;
    simulate(
        Policy::Eager,
        &[(0, 100, 3, 0), (later, later + 100, 3, 0)],
        usize::MAX,
    )
}

fn with_awkward_streams() -> Report {
    let workload = workload(&[(0, 100, 3, 0)]).stream_names([AWKWARD]);
    Simulation::new().trace(1).run(&workload).unwrap()
}

/// Moves a traced job's deadline to before its end, which it returns.
fn make_late(report: &mut Report, index: usize, by: Duration) -> Duration {
    let job = &mut report.trace.as_mut().unwrap().jobs[index];
    let JobOutcome::Ran { finish, missed, .. } = &mut job.outcome else {
        panic!("the job did not run");
    };
    (job.deadline, *missed) = (*finish - by, Some(MissCause::LateWakeup));
    *finish
}

fn run<'a>(label: &'a str, report: &'a Report) -> Run<'a> {
    Run {
        label,
        about: "",
        report,
        job_name: &|_| None,
    }
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> String {
    let mut out = Vec::new();
    write(&mut out).unwrap();
    String::from_utf8(out).unwrap()
}
