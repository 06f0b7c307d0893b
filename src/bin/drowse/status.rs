//! How the command ends.

use drowse::Report;

use crate::render::units::counted;
use crate::{live, terminal};

/// The exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Success = 0,
    /// The answer is no: a stream is overloaded, or too many jobs missed.
    Failed = 1,
    BadInput = 2,
    Interrupted = 130,
}

impl Status {
    /// For a live command that has printed its result, whole or cut short.
    pub fn of_live_command() -> Self {
        if live::is_interrupted() {
            Self::Interrupted
        } else {
            Self::Success
        }
    }

    /// Holds a run to `--max-misses`, and says so if it fails.
    pub fn of_run(report: &Report, max_misses: Option<u64>) -> Self {
        let misses = report.jobs.missed + report.jobs.rejected;
        let Some(limit) = max_misses.filter(|limit| misses > *limit) else {
            return Self::Success;
        };
        let jobs = counted(misses, "job");
        terminal::error(format_args!(
            "{jobs} late or refused, and --max-misses is {limit}"
        ));
        Self::Failed
    }
}
