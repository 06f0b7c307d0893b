//! What every picture is drawn from.

use drowse::{JobId, Report};

/// A finished run, with the names to show it under.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    /// What sets it apart from the runs beside it: usually its policy.
    pub label: &'a str,
    /// What that means, in a line.
    pub about: &'a str,
    /// Without a trace, only its totals can be shown.
    pub report: &'a Report,
    /// The workload's name for a job or a task, if it has one.
    pub job_name: &'a dyn Fn(JobId) -> Option<&'a str>,
}
