//! Turns a table's rows into tasks or jobs.

use std::sync::Arc;
use std::time::Duration;

use super::cells::Table;
use super::columns::Kind;
use super::job_set;
use super::records::Record;
use super::screen::Tally;
use crate::workload::error::Fault;
use crate::workload::limits::{MAX_JOBS, MAX_TASKS};
use crate::workload::names::{DEFAULT_STREAM, Streams, normalized, repeated};
use crate::workload::notes::Notes;
use crate::workload::rows::{Content, JobRow, Load, TaskRow};

/// The rows so far. A table fills only one of `tasks` and `jobs`.
#[derive(Default)]
pub(super) struct Rows {
    tasks: Vec<TaskRow>,
    jobs: Vec<JobRow>,
    streams: Streams,
    streamless: Tally,
    remarks_after_streams: Tally,
    lacked_deadline: bool,
}

impl Rows {
    /// Returns the row's execution time.
    pub fn add(&mut self, table: &Table, record: Record) -> Result<Duration, Fault> {
        if self.tasks.len() == MAX_TASKS || self.jobs.len() == MAX_JOBS {
            let cause = format!("a file may hold {MAX_TASKS} tasks or {MAX_JOBS} jobs at most");
            return Err(Fault::at(record.line, cause, "split it"));
        }
        match table.columns.kind {
            Kind::Tasks { .. } => self.add_task(table, record),
            Kind::Jobs { relative, .. } => {
                let name = name(table, record).map(|name| normalized(name).into());
                self.add_job(table, record, name, relative)
            }
            Kind::JobSet => {
                check_job_set_row(table, record)?;
                let (task, job) = (record.cell(job_set::TASK), record.cell(job_set::JOB));
                let is_number = |id: &str| !id.contains(char::is_alphabetic);
                let name = match is_number(task) && is_number(job) {
                    true => format!("T{task}J{job}"),
                    false => format!("{task} {job}"),
                };
                self.add_job(table, record, Some(normalized(&name).into()), false)
            }
        }
    }

    fn add_task(&mut self, table: &Table, record: Record) -> Result<Duration, Fault> {
        let columns = &table.columns;
        let period = table.time(record, columns.release())?;
        if period.is_zero() {
            let remedy = "give a value above zero, or remove the row";
            return Err(table.fault(record, columns.release(), "is zero", remedy));
        }
        let deadline = match self.deadline(table, record)? {
            Some((column, Duration::ZERO)) => {
                let remedy = "leave it empty for a deadline equal to the period";
                return Err(table.fault(record, column, "is zero", remedy));
            }
            Some((_, deadline)) => deadline,
            None => table.options.deadline.unwrap_or(period),
        };
        let wcet = table.time(record, columns.wcet)?;
        let stream = self.stream(table, record)?;
        self.tasks.push(TaskRow {
            name: match name(table, record) {
                Some(name) => normalized(name).into_owned(),
                None => format!("task {}", self.tasks.len() + 1),
            },
            period,
            deadline,
            wcet,
            offset: table.time_or_zero(record, columns.offset)?,
            jitter: table.time_or_zero(record, columns.jitter)?,
            blocking: table.time_or_zero(record, columns.blocking)?,
            stream,
            line: record.line,
        });
        Ok(wcet)
    }

    fn add_job(
        &mut self,
        table: &Table,
        record: Record,
        name: Option<Arc<str>>,
        relative: bool,
    ) -> Result<Duration, Fault> {
        let arrival = table.time(record, table.columns.release())?;
        let wcet = table.time(record, table.columns.wcet)?;
        let deadline = match (self.deadline(table, record)?, table.options.deadline) {
            (Some((_, deadline)), _) if relative => arrival + deadline,
            (Some((column, deadline)), _) if deadline < arrival => {
                let remedy = "correct it, or, if deadlines count from each arrival, \
                              put \"relative\" before the column's header";
                return Err(table.fault(record, column, "is before the job's arrival", remedy));
            }
            (Some((_, deadline)), _) => deadline,
            (None, Some(deadline)) => arrival + deadline,
            (None, None) => {
                let remedy =
                    "give it one in a deadline column, or pass one such as --deadline 50ms";
                return Err(Fault::at(record.line, "the job has no deadline", remedy));
            }
        };
        let stream = self.stream(table, record)?;
        let jitter = table.time_or_zero(record, table.columns.jitter)?;
        self.jobs.push(JobRow {
            name,
            arrival: deadline.min(arrival + jitter),
            deadline,
            wcet,
            stream,
            line: record.line,
        });
        Ok(wcet)
    }

    /// The row's own deadline, and the column that it is in.
    fn deadline(
        &mut self,
        table: &Table,
        record: Record,
    ) -> Result<Option<(usize, Duration)>, Fault> {
        let deadline = match table.columns.deadline {
            Some(column) => table
                .optional_time(record, column)?
                .map(|time| (column, time)),
            None => None,
        };
        self.lacked_deadline |= deadline.is_none();
        Ok(deadline)
    }

    fn stream(&mut self, table: &Table, record: Record) -> Result<usize, Fault> {
        let mut name = DEFAULT_STREAM;
        if let Some(column) = table.columns.stream {
            name = record.cell(column);
            // Left in place, a remark at the end of the line would make a stream of its own.
            if column + 1 == table.header.headings.len()
                && name.contains('#')
                && !record.raw.ends_with('"')
                && let Some((before, _)) = name.split_once(" # ")
            {
                self.remarks_after_streams.add(record.line);
                name = before.trim_end();
            }
            if name.is_empty() {
                self.streamless.add(record.line);
                name = DEFAULT_STREAM;
            }
        }
        self.streams.index(name, record.line)
    }

    pub fn finish(mut self, table: &Table, notes: &mut Notes) -> Result<Content, Fault> {
        if self.tasks.is_empty() && self.jobs.is_empty() {
            let cause = "there are no rows below the header";
            return Err(Fault::at(
                table.header.line,
                cause,
                "add a row for each task or job",
            ));
        }
        notes.extend(
            self.streamless
                .note(&format!("no stream, so put in \"{DEFAULT_STREAM}\"")),
        );
        notes.extend(
            self.remarks_after_streams
                .note("took what follows # for a comment"),
        );
        if table.options.deadline.is_some() && !self.lacked_deadline {
            notes.push("--deadline was not used: every row has a deadline of its own");
        }
        if table.options.unit.is_some() && !table.lacked_unit() {
            notes.push("--unit was not used: every time has a unit of its own");
        }
        let sporadic = table.header.headings[table.columns.release()].sporadic;
        if sporadic && table.columns.offset.is_some() {
            notes.push("sporadic tasks can drift together, so `check` does not count on offsets");
        }
        notes.extend(repeated(&self.tasks));
        self.jobs.shrink_to_fit();
        Ok(Content {
            origin: origin(&self.jobs),
            streams: self.streams.into_names(),
            load: match table.columns.kind {
                Kind::Tasks { .. } => Load::Tasks(self.tasks),
                Kind::Jobs { .. } | Kind::JobSet => Load::Jobs(self.jobs),
            },
            fixed_phases: table.columns.offset.is_some() && !sporadic,
        })
    }
}

/// A trace is stamped by some clock, such as the uptime, that started long before it. A short wait
/// for the first job is taken to be meant.
fn origin(jobs: &[JobRow]) -> Duration {
    let first = jobs.iter().map(|job| job.arrival).min().unwrap_or_default();
    let last = jobs
        .iter()
        .map(|job| job.deadline)
        .max()
        .unwrap_or_default();
    let longest_meant = (last - first).clamp(Duration::from_secs(1), Duration::from_secs(60));
    if first > longest_meant {
        first
    } else {
        Duration::ZERO
    }
}

fn name<'a>(table: &Table, record: Record<'a>) -> Option<&'a str> {
    Some(record.cell(table.columns.name?)).filter(|name| !name.is_empty())
}

/// A job set is known by its shape alone, so each row has to bear that reading out.
fn check_job_set_row(table: &Table, record: Record) -> Result<(), Fault> {
    for (least, most) in [
        (job_set::EARLIEST_ARRIVAL, job_set::LATEST_ARRIVAL),
        (job_set::LEAST_COST, job_set::LARGEST_COST),
    ] {
        if table.time(record, least)? > table.time(record, most)? {
            let problem = "is a minimum above its maximum";
            return Err(table.fault(record, least, problem, job_set::LAYOUT));
        }
    }
    let has_types = table.header.filled().len() > job_set::JOB_TYPE;
    if has_types && !matches!(record.cell(job_set::JOB_TYPE), "" | "0" | "0.0") {
        let remedy = "give only jobs of type 0, which always run";
        return Err(table.fault(record, job_set::JOB_TYPE, "marks a conditional job", remedy));
    }
    Ok(())
}
