//! A report as a few lines of text, for `println!("{report}")`.
//!
//! The wording may change in any release. Notes can quote users' names, so their control characters
//! are escaped.

use std::fmt::{self, Display, Formatter, Write};
use std::time::Duration;

use super::run::Report;

/// A summary of a few lines, for people to read. It ends without a newline.
impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_setting(f, self)?;
        write_jobs(f, self)?;
        write_responses(f, self)?;
        write_costs(f, self)?;
        self.notes.iter().try_for_each(|note| write_note(f, note))
    }
}

fn write_setting(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let elapsed = Duration::from_nanos(report.elapsed_ns);
    let (mode, policy) = (report.mode, report.policy);
    let processors = report.processors.len();
    let plural = if processors == 1 { "" } else { "s" };
    write!(
        f,
        "{elapsed:.1?} in {mode} mode, under {policy} on {processors} processor{plural}"
    )
}

fn write_jobs(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let jobs = report.jobs;
    write!(
        f,
        "\njobs: {} submitted, {} completed",
        jobs.submitted, jobs.completed
    )?;
    write!(f, ", {} late, {} refused", jobs.missed, jobs.rejected)?;
    let unusual = [
        (jobs.cancelled, "cancelled"),
        (jobs.panicked, "panicked"),
        (jobs.overran, "overran"),
        (report.unfinished.len() as u64, "unfinished"),
    ];
    for (count, what) in unusual {
        if count > 0 {
            write!(f, ", {count} {what}")?;
        }
    }
    Ok(())
}

fn write_responses(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let response = &report.latency.response;
    if response.count() == 0 {
        return Ok(());
    }
    write!(
        f,
        "\nresponse: median {:.1?}, 99th percentile {:.1?}, longest {:.1?}",
        response.percentile(50.0),
        response.percentile(99.0),
        response.max(),
    )
}

fn write_costs(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let wakeups: u64 =
        (report.processors.iter()).fold(0, |sum, processor| sum.saturating_add(processor.wakeups));
    write!(f, "\nwake-ups: {wakeups} of processors")?;
    if let Some(os) = report.os {
        write!(f, ", {} of threads", os.wakeups)?;
    }
    write!(
        f,
        "\nenergy: {:.3} J modelled",
        report.energy.modelled_joules
    )?;
    if let Some(joules) = report.energy.measured_joules {
        write!(f, ", {joules:.3} J measured")?;
    }
    Ok(())
}

fn write_note(f: &mut Formatter<'_>, note: &str) -> fmt::Result {
    f.write_str("\nnote: ")?;
    for character in note.chars() {
        if character.is_control() {
            write!(f, "{}", character.escape_default())?;
        } else {
            f.write_char(character)?;
        }
    }
    Ok(())
}
