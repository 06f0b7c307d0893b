//! Where results go: standard output, and the files that flags ask for.

mod destination;
mod jobs_csv;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};

use self::destination::Destination;
pub use self::jobs_csv::JobOrder;
use crate::gauges::{Sleep, Survey};
use crate::pictures::{self, Findings, Run, Topic};
use crate::render::{self, units};
use crate::terminal;
use crate::workload::MAX_JOBS;

/// The most jobs that are recorded for pictures, over all the runs that they show.
const PICTURED_JOBS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// How to print the result
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    pub format: Format,
    /// Write a CSV with a row for each job, in input order
    #[arg(long, value_name = "FILE")]
    jobs_out: Option<PathBuf>,
    /// Write a self-contained page: timelines, latencies and modelled energy
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a Chrome trace, for Perfetto
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    hdr_log: Option<PathBuf>,
}

/// What the output files say about the work that ran.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub title: &'a str,
    pub order: JobOrder,
    /// What the workload's own clock showed when the run started.
    pub origin: Duration,
}

/// Outputs that are known to be writable, and to harm neither the input nor each other.
pub struct Outputs {
    pub format: Format,
    jobs: Option<Destination>,
    html: Option<Destination>,
    trace: Option<Destination>,
    hdr_log: Option<Destination>,
}

impl OutputFlags {
    /// To be called before the run. `input` is the workload file, if there is one.
    pub fn prepare(&self, input: Option<&Path>) -> Result<Outputs> {
        // These resolve to the files that a shell has redirected, where the system has them.
        let input = input.map(|path| {
            if path == "-" {
                Path::new("/dev/stdin")
            } else {
                path
            }
        });
        let mut taken: Vec<(PathBuf, String)> = Vec::new();
        for (path, owner) in [
            (input, "the workload"),
            (Some(Path::new("/dev/stdout")), "standard output"),
        ] {
            taken.extend(path.and_then(|path| Some((path.canonicalize().ok()?, owner.into()))));
        }
        let mut claim = |flag, path: &Option<PathBuf>| {
            let Some(path) = path else { return Ok(None) };
            let destination = Destination::check(flag, path)?;
            if let Some(file) = destination.file() {
                if let Some((_, owner)) = taken.iter().find(|(other, _)| other == file) {
                    bail!(
                        "{}: that is the same file as {owner}; choose another path",
                        destination.label
                    );
                }
                taken.push((file.to_owned(), destination.label.clone()));
            }
            Ok(Some(destination))
        };
        Ok(Outputs {
            format: self.format,
            jobs: claim("--jobs-out", &self.jobs_out)?,
            html: claim("--html", &self.html)?,
            trace: claim("--trace", &self.trace)?,
            hdr_log: claim("--hdr-log", &self.hdr_log)?,
        })
    }
}

impl Outputs {
    /// How many jobs each of `runs` runs of at most `jobs` jobs must record; `None` if no file
    /// needs a trace.
    pub fn trace_limit(&self, jobs: u64, runs: usize) -> Result<Option<usize>> {
        if self.jobs.is_some() {
            let rows = jobs.saturating_mul(runs as u64);
            if rows > MAX_JOBS as u64 {
                bail!(
                    "--jobs-out would have {} rows, past the limit of {}; pass a shorter --duration",
                    units::count(rows),
                    units::count(MAX_JOBS as u64)
                );
            }
            return Ok(Some(jobs.max(1) as usize));
        }
        let share = (PICTURED_JOBS / runs.max(1)) as u64;
        Ok(self
            .needs_trace()
            .then_some(jobs.min(share).max(1) as usize))
    }

    pub fn needs_trace(&self) -> bool {
        [&self.jobs, &self.html, &self.trace, &self.hdr_log]
            .iter()
            .any(|file| file.is_some())
    }

    /// Whether any output shows the baselines that [`Self::emit`] takes.
    pub fn shows_baselines(&self) -> bool {
        self.html.is_some()
    }

    /// Prints one run's report and writes every file.
    pub fn emit(
        &self,
        subject: Subject,
        run: Run,
        sleep: Option<&Sleep>,
        baselines: &[Run],
    ) -> Result<()> {
        let (report, survey) = (run.report, Survey::of_run(sleep, run.report));
        let printed = match self.format {
            Format::Text => terminal::print(&render::report(report, survey.as_ref())),
            Format::Json => terminal::print_json(report),
        };
        let findings = Findings {
            baselines,
            survey: survey.as_ref(),
            ..Findings::default()
        };
        printed.and(self.write_files(subject, &[run], findings))
    }

    /// Writes a page other than the usual one, if `--html` asks for any.
    pub fn write_page(&self, page: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.html.as_ref().map_or(Ok(()), |file| file.write(page))
    }

    /// Tries every file even if one fails, because a live run cannot be had again.
    pub fn write_files(&self, subject: Subject, runs: &[Run], findings: Findings) -> Result<()> {
        let traces = runs.iter().filter_map(|run| run.report.trace.as_ref());
        let full_at = traces.filter_map(|trace| trace.full_at).min();
        if let Some(time) = full_at {
            terminal::note(format_args!(
                "the recording filled up after {}: the output files show no later jobs, \
                 though the report counts them",
                units::duration(time)
            ));
        }
        let mut results = Vec::new();
        if let Some(file) = &self.jobs {
            results.push(require_every_job(file, runs).and_then(|()| {
                file.write(|out| jobs_csv::write(out, runs, subject.order, subject.origin))
            }));
        }
        if let Some(file) = &self.html {
            let topic = Topic {
                title: subject.title,
                is_task_table: subject.order == JobOrder::ByArrival,
            };
            results.push(file.write(|out| pictures::write_html(out, topic, runs, findings)));
        }
        if let Some(file) = &self.trace {
            results.push(file.write(|out| pictures::write_trace(out, runs)));
        }
        if let Some(file) = &self.hdr_log {
            results.push(file.write(|out| pictures::write_hdr_log(out, runs)));
        }
        results.into_iter().collect()
    }
}

fn require_every_job(file: &Destination, runs: &[Run]) -> Result<()> {
    for Run { report, .. } in runs {
        let recorded = report.trace.as_ref().map_or(0, |trace| trace.jobs.len()) as u64;
        if recorded < report.jobs.submitted {
            bail!(
                "{}: not written, because only {} of {} were recorded to their end; \
                 pass a shorter --duration and let the run finish",
                file.label,
                units::count(recorded),
                units::counted(report.jobs.submitted, "job")
            );
        }
    }
    Ok(())
}
