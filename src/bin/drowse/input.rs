//! A workload file, read and made ready for a command.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use drowse::__command::Rows;
use drowse::{JobId, Policy, sim};
use encoding_rs::Encoding;

use crate::flags::{positive_count, positive_duration};
use crate::output::{JobOrder, Subject};
use crate::render::units::exact;
use crate::terminal;
use crate::workload::{
    self, DEFAULT_DURATION, DecimalMark, Load, MAX_STREAMS, Mapping, Options, TaskRow, TimeUnit,
    Workload, quoted,
};

#[derive(Debug, clap::Args)]
pub struct InputFlags {
    /// A task table or job list in CSV, a job set or an rt-app file; - for standard input
    pub file: PathBuf,
    /// Release jobs at times before this [default: 10s for a task table, all of a job list]
    #[arg(long, value_name = "TIME", value_parser = positive_duration, help_heading = "Workload")]
    duration: Option<Duration>,
    /// Pack the tasks or jobs into N streams, in place of the file's own
    #[arg(long, value_name = "N", value_parser = positive_count, help_heading = "Workload")]
    streams: Option<usize>,
    /// The unit of times that have none
    #[arg(long, value_enum, ignore_case = true, help_heading = "Workload")]
    unit: Option<TimeUnit>,
    /// A relative deadline for rows that have none
    #[arg(long, value_name = "TIME", value_parser = positive_duration, help_heading = "Workload")]
    deadline: Option<Duration>,
    /// Which column holds what: by header or position (period_ms=Cycle,wcet=4), or all in order,
    /// as for a file with no header (task,-,period_ms,wcet_us). A - leaves a column out
    #[arg(
        long,
        value_name = "LIST",
        allow_hyphen_values = true,
        help_heading = "Workload"
    )]
    columns: Option<Mapping>,
    /// The column that names each row's stream
    #[arg(long, value_name = "HEADER", help_heading = "Workload")]
    stream_column: Option<String>,
    /// The encoding of a file with no byte-order mark, such as shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding, help_heading = "Workload")]
    encoding: Option<&'static Encoding>,
    /// The decimal mark, where the file leaves it open
    #[arg(long, value_name = "MARK", value_enum, help_heading = "Workload")]
    decimal: Option<DecimalMark>,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let encoding = Encoding::for_label_no_replacement(label.as_bytes());
    encoding.ok_or("expected a name such as utf-8, windows-1251 or shift_jis")
}

/// How many times a task is released before `end`.
pub fn releases(period: Duration, offset: Duration, end: Duration) -> u64 {
    end.saturating_sub(offset)
        .as_nanos()
        .div_ceil(period.as_nanos()) as u64
}

pub struct Input {
    pub workload: Workload,
    /// Tasks release jobs at times before this.
    pub duration: Duration,
}

/// The jobs of a workload that arrive before some time.
pub struct Start {
    pub workload: sim::Workload,
    pub length: Duration,
    pub jobs: u64,
}

impl InputFlags {
    fn read(&self) -> Result<Input> {
        if self.streams.is_some_and(|streams| streams > MAX_STREAMS) {
            bail!("--streams: at most {MAX_STREAMS} are possible");
        }
        let options = Options {
            unit: self.unit,
            deadline: self.deadline,
            stream_column: self.stream_column.clone(),
            encoding: self.encoding,
            decimal: self.decimal,
            duration: self.duration,
        };
        let mut workload = workload::read(&self.file, &options, self.columns.as_ref())?;
        if let (Load::Jobs(jobs), Some(end)) = (&mut workload.load, self.duration) {
            let all = jobs.len();
            jobs.retain(|job| job.arrival < workload.origin + end);
            if jobs.len() < all {
                workload.notes.push(format!(
                    "--duration leaves out {} of {all} jobs",
                    all - jobs.len()
                ));
            }
        }
        let duration = self.duration.unwrap_or(DEFAULT_DURATION);
        let mut input = Input { workload, duration };
        if let Some(streams) = self.streams {
            input.pack(streams)?;
        }
        Ok(input)
    }

    /// Reads a workload that is to be checked.
    pub fn read_checkable(&self) -> Result<Input> {
        let mut input = self.read()?;
        if self.duration.is_some() && matches!(input.workload.load, Load::Tasks(_)) {
            let note = "--duration was not used: tasks are checked as running for ever";
            input.workload.notes.push(note.into());
        }
        Ok(input)
    }

    /// Reads a workload that is to be run, in real or virtual time. Its tasks have no jitter left:
    /// their offsets and deadlines are those of the latest release. Its jobs' times count from its
    /// origin.
    pub fn read_runnable(&self) -> Result<Input> {
        let mut input = self.read()?;
        if let Load::Tasks(tasks) = &input.workload.load
            && let Some(index) = tasks.iter().position(|task| task.wcet > task.deadline)
        {
            let (wcet, deadline) = (exact(tasks[index].wcet), exact(tasks[index].deadline));
            bail!(
                "{} needs {wcet} but its deadline is {deadline}; shorten its wcet or extend the deadline",
                input.blame(index)
            );
        }
        input.release_at_the_latest();
        input.count_from_origin();
        Ok(input)
    }
}

impl Input {
    /// What was assumed about the file or left out of it, such as unused columns.
    pub fn notes(&self) -> &[String] {
        &self.workload.notes
    }

    /// For a result that comes at once and holds the notes too: a terminal need not show them twice.
    pub fn tell_notes_if_redirected(&self) {
        if !io::stdout().is_terminal() {
            self.tell_notes();
        }
    }

    /// Writes the notes to standard error.
    pub fn tell_notes(&self) {
        for note in self.notes() {
            terminal::note(format_args!("{}: {note}", self.workload.source));
        }
    }

    fn release_at_the_latest(&mut self) {
        let Load::Tasks(tasks) = &mut self.workload.load else {
            return;
        };
        let notes = &mut self.workload.notes;
        if tasks.iter().any(|task| !task.jitter.is_zero()) {
            notes.push("jobs are released at their latest jitter, and timed from there".into());
        }
        if tasks.iter().any(|task| !task.blocking.is_zero()) {
            notes.push("blocking counts only in `check`: these jobs take no locks".into());
        }
        for task in tasks {
            (task.offset, task.deadline) = (task.offset + task.jitter, task.window());
            task.jitter = Duration::ZERO;
        }
    }

    fn count_from_origin(&mut self) {
        let origin = self.workload.origin;
        if let (Load::Jobs(jobs), false) = (&mut self.workload.load, origin.is_zero()) {
            for job in jobs {
                (job.arrival, job.deadline) = (job.arrival - origin, job.deadline - origin);
            }
            self.workload.notes.push(format!(
                "the run counts from the first arrival, at {}; --jobs-out keeps the file's times",
                exact(origin)
            ));
        }
    }

    /// The worst that the file allows. The latest release leaves each job its narrowest window;
    /// and unless the file fixes their phases, all tasks' windows may open together.
    pub fn for_check(&self) -> sim::Workload {
        let Load::Tasks(rows) = &self.workload.load else {
            return self.for_simulation();
        };
        let tasks = rows.iter().map(|row| {
            let offset = self.workload.fixed_phases.then(|| row.offset + row.jitter);
            sim::Task::new(row.period, row.wcet)
                .deadline(row.window())
                .offset(offset.unwrap_or_default())
                .blocking(row.blocking)
                .stream(row.stream)
        });
        sim::Workload::tasks(tasks.collect(), self.duration).stream_names(&self.workload.streams)
    }

    pub fn for_simulation(&self) -> sim::Workload {
        self.arriving_before(Duration::MAX)
    }

    /// The start of the workload, with about `jobs` jobs and no shorter than `least`. `None` unless
    /// that is under half of the workload.
    pub fn start(&self, jobs: u64, least: Duration) -> Option<Start> {
        let all = self.job_count();
        if all <= 2 * jobs || least >= self.length() / 2 {
            return None;
        }
        let length = least.max(match &self.workload.load {
            Load::Tasks(_) => self.duration.mul_f64(jobs as f64 / all as f64),
            Load::Jobs(rows) => {
                let mut arrivals: Vec<_> = rows.iter().map(|row| row.arrival).collect();
                *arrivals.select_nth_unstable(jobs as usize).1 + Duration::from_nanos(1)
            }
        });
        Some(Start {
            workload: self.arriving_before(length),
            length,
            jobs: self.jobs_before(length),
        })
    }

    /// Zero for a job list.
    pub fn longest_period(&self) -> Duration {
        match &self.workload.load {
            Load::Tasks(tasks) => tasks
                .iter()
                .map(|task| task.period)
                .max()
                .unwrap_or_default(),
            Load::Jobs(_) => Duration::ZERO,
        }
    }

    fn arriving_before(&self, end: Duration) -> sim::Workload {
        let workload = match &self.workload.load {
            Load::Tasks(rows) => {
                let tasks = rows.iter().map(|row| {
                    sim::Task::new(row.period, row.wcet)
                        .deadline(row.deadline)
                        .offset(row.offset)
                        .stream(row.stream)
                });
                sim::Workload::tasks(tasks.collect(), self.duration.min(end))
                    .names(rows.iter().map(|row| &row.name))
            }
            Load::Jobs(rows) => {
                let rows = rows.iter().filter(|row| row.arrival < end);
                let jobs = rows.clone().map(|row| {
                    sim::Job::new(row.arrival, row.deadline, row.wcet).stream(row.stream)
                });
                sim::Workload::jobs(jobs.collect())
                    .names(rows.map(|row| row.name.as_deref().unwrap_or_default()))
            }
        };
        workload.stream_names(&self.workload.streams)
    }

    /// The rows by task that a simulation's report would have.
    pub fn report_rows(&self) -> Rows {
        match &self.workload.load {
            Load::Tasks(rows) => Rows::of_tasks(rows.iter().map(|it| (Some(&it.name), it.stream))),
            Load::Jobs(rows) => Rows::of_jobs(rows.iter().map(|it| (it.name.as_ref(), it.stream))),
        }
    }

    pub fn job_count(&self) -> u64 {
        self.jobs_before(Duration::MAX)
    }

    fn jobs_before(&self, end: Duration) -> u64 {
        match &self.workload.load {
            Load::Tasks(tasks) => tasks
                .iter()
                .map(|task| releases(task.period, task.offset, self.duration.min(end)))
                .fold(0, u64::saturating_add),
            Load::Jobs(jobs) => jobs.iter().filter(|job| job.arrival < end).count() as u64,
        }
    }

    /// About how long a live run takes.
    pub fn length(&self) -> Duration {
        match &self.workload.load {
            Load::Tasks(_) => self.duration,
            Load::Jobs(jobs) => jobs.iter().map(|it| it.deadline).max().unwrap_or_default(),
        }
    }

    pub fn releases(&self, task: &TaskRow) -> u64 {
        releases(task.period, task.offset, self.duration)
    }

    /// Fails if the live executor's `policy` would refuse rows for their execution times.
    pub fn validate_live(&self, policy: Policy) -> Result<()> {
        if policy == Policy::Unit
            && let Some(index) = self.first_unequal_wcet()
        {
            bail!(
                "{} has another wcet than the first row, but the `unit` policy needs all to be \
                 equal; use `paired` for other jobs",
                self.blame(index)
            );
        }
        Ok(())
    }

    /// The first row whose execution time differs from the first row's.
    pub fn first_unequal_wcet(&self) -> Option<usize> {
        match &self.workload.load {
            Load::Tasks(tasks) => tasks.iter().position(|task| task.wcet != tasks[0].wcet),
            Load::Jobs(jobs) => jobs.iter().position(|job| job.wcet != jobs[0].wcet),
        }
    }

    pub fn name(&self, id: JobId) -> Option<&str> {
        self.row(id.get() as usize).0
    }

    /// The name and line of a task or job.
    pub fn row(&self, index: usize) -> (Option<&str>, u64) {
        match &self.workload.load {
            Load::Tasks(tasks) => (Some(&tasks[index].name), tasks[index].line),
            Load::Jobs(jobs) => (jobs[index].name.as_deref(), jobs[index].line),
        }
    }

    /// The start of a message about one row, such as `tasks.csv:7: "planner"`.
    pub fn blame(&self, index: usize) -> String {
        let (name, line) = self.row(index);
        format!(
            "{}:{line}: {}",
            self.workload.source,
            name.map_or("this job".into(), quoted)
        )
    }

    pub fn explain(&self, error: sim::Error) -> anyhow::Error {
        match error {
            sim::Error::Settings(error) => error.into(),
            sim::Error::NotUnit { index, .. } => {
                anyhow!("{} does not comply: {error}", self.blame(index))
            }
            sim::Error::TaskRefused { index, reason, .. } => {
                anyhow!("{} cannot run live: {reason}", self.blame(index))
            }
            _ => anyhow!("{}: {error}", self.workload.source),
        }
    }

    pub fn subject(&self) -> Subject<'_> {
        Subject {
            title: &self.workload.source,
            origin: self.workload.origin,
            order: match self.workload.load {
                Load::Tasks(_) => JobOrder::ByArrival,
                Load::Jobs(_) => JobOrder::ById,
            },
        }
    }

    fn pack(&mut self, streams: usize) -> Result<()> {
        let packed = sim::pack(&self.for_check(), streams).map_err(|error| self.explain(error))?;
        match &mut self.workload.load {
            Load::Tasks(tasks) => tasks
                .iter_mut()
                .zip(packed)
                .for_each(|(task, to)| task.stream = to),
            Load::Jobs(jobs) => jobs
                .iter_mut()
                .zip(packed)
                .for_each(|(job, to)| job.stream = to),
        }
        self.workload.streams = (1..=streams)
            .map(|number| format!("stream {number}"))
            .collect();
        Ok(())
    }
}
