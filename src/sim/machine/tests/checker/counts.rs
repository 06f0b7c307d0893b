//! The report's counts, against the machine's own.

use super::complaints::Complaints;
use super::job::{Fate, Form};
use super::ledger::Ledger;
use crate::report::{ProcessorReport, Report, TaskReport};

pub fn check(ledger: &Ledger, report: &Report, complaints: &mut Complaints) {
    let (jobs, causes) = (report.jobs, report.miss_causes);
    let (mut runs, mut late, mut refused) = (0, 0, 0);
    for job in &ledger.jobs {
        runs += u64::from(job.run().is_some());
        late += u64::from(job.is_late());
        refused += u64::from(job.form == Form::Spawn && matches!(job.fate, Fate::Refused(_)));
    }
    let mut by_task = TaskReport::others();
    report.tasks.iter().for_each(|row| by_task.absorb(row));
    let all_causes = causes.overrun + causes.late_wakeup + causes.time_taken;
    let ended = runs + jobs.rejected + jobs.cancelled;
    let is_all_time =
        |it: &ProcessorReport| it.busy_ns + it.standby_ns + it.off_ns == report.elapsed_ns;
    let sums = [
        ("submitted", ledger.submitted.contains(&jobs.submitted)),
        ("submitted against fates", jobs.submitted == ended),
        ("runs", jobs.completed + jobs.panicked == runs),
        ("refusals", jobs.rejected >= refused),
        ("misses", jobs.missed == late),
        ("causes", all_causes == jobs.missed),
        ("response times", report.latency.response.count() == runs),
        ("the rows by task", by_task.jobs == jobs),
        (
            "processors' times",
            report.processors.iter().all(is_all_time),
        ),
    ];
    for (what, is_right) in sums {
        complaints.require(is_right, "counts", || {
            let submitted = &ledger.submitted;
            format!(
                "{what}: the machine saw {submitted:?} submitted, {runs} run, {late} late and \
                 {refused} spawns refused; the report has {jobs:?}"
            )
        });
    }
}
