//! Pictures of finished runs: a page, a trace for Perfetto and an HdrHistogram log.

mod chrome;
mod hdr_log;
mod page;
mod recording;
#[cfg(test)]
mod tests;
mod text;

use drowse::{JobId, Report};

pub use chrome::write_trace;
pub use hdr_log::write_hdr_log;
pub use page::write_html;

/// A finished run, with the names to show it under.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    /// What sets it apart from the runs beside it: usually its policy.
    pub label: &'a str,
    /// Without a trace, only its totals can be shown.
    pub report: &'a Report,
    /// The workload's name for a job or a task, if it has one.
    pub job_name: &'a dyn Fn(JobId) -> Option<&'a str>,
}
