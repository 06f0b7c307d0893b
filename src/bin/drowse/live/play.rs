//! Plays a workload file on an executor.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use drowse::__command::{Rows, in_row, rebase, with_rows};
use drowse::{BuildError, Builder, Deadline, Executor, Period, Report, Stream, Timing};

use super::burn::{budget, burn};
use super::progress::{catch_interrupts, finish, follow};
use crate::input::Input;
use crate::workload::{JobRow, Load, TaskRow};

/// How far ahead a job list is handed to the executor, which releases each job at its time. It
/// outlasts any wait that real-time workers can impose on this thread.
const LOOKAHEAD: Duration = Duration::from_secs(2);

/// Runs the workload to its end, calling `on_tick` now and then. In the trace, ids are places in
/// the input and times count from the workload's time zero.
pub fn play(
    input: &Input,
    builder: Builder,
    label: &str,
    on_tick: &mut dyn FnMut(),
) -> Result<Report> {
    let rows = input.report_rows();
    let builder = with_rows(builder, rows.blank(&input.workload.streams));
    let (executor, streams) = start(builder, &input.workload.streams)?;
    let player = |first_spawns: usize| Player {
        executor: &executor,
        streams: &streams,
        rows: &rows,
        // Time to hand in what comes first, before it is due.
        zero: Instant::now()
            + Duration::from_millis(5)
            + Duration::from_micros(5) * first_spawns as u32,
        label,
    };
    let (zero, order) = match &input.workload.load {
        Load::Tasks(tasks) => {
            let player = player(tasks.len());
            player.tasks(input, tasks, on_tick)?;
            (player.zero, (0..tasks.len()).collect())
        }
        Load::Jobs(jobs) => {
            let mut order: Vec<_> = (0..jobs.len()).collect();
            order.sort_by_key(|index| jobs[*index].arrival);
            let player = player(order.partition_point(|index| jobs[*index].arrival <= LOOKAHEAD));
            player.jobs(order.iter().map(|&index| (index, &jobs[index])), on_tick);
            (player.zero, order)
        }
    };
    let lead = zero - executor.started_at();
    let mut report = finish(executor);
    report.notes.extend_from_slice(input.notes());
    report.tasks.retain(|_| !rows.is_empty());
    if let Some(trace) = &mut report.trace {
        rebase(trace, lead, |id| (order[id.get() as usize] as u64).into());
    }
    Ok(report)
}

/// Builds an executor with these streams.
pub fn start(builder: Builder, names: &[String]) -> Result<(Executor, Vec<Stream>)> {
    catch_interrupts();
    let executor = names
        .iter()
        .fold(builder, Builder::stream)
        .build()
        .map_err(|error| match error {
            BuildError::TooManyStreams { limit, .. } => {
                anyhow!("{error}: pass --streams {limit} or fewer")
            }
            _ => anyhow!("{error}"),
        })?;
    let streams = names
        .iter()
        .filter_map(|name| executor.stream(name))
        .collect();
    Ok((executor, streams))
}

struct Player<'a> {
    executor: &'a Executor,
    streams: &'a [Stream],
    rows: &'a Rows,
    zero: Instant,
    label: &'a str,
}

impl Player<'_> {
    /// For the task or job at `index` in the input.
    fn timing(&self, index: usize, deadline: Deadline, wcet: Duration) -> Timing {
        let row = self.rows.number((index as u64).into());
        in_row(deadline.budget(budget(wcet)), row)
    }

    fn tasks(&self, input: &Input, tasks: &[TaskRow], on_tick: &mut dyn FnMut()) -> Result<()> {
        let mut running = Vec::new();
        for (index, task) in tasks.iter().enumerate() {
            let period = Period::every(task.period)
                .starting_at(self.zero + task.offset)
                .times(input.releases(task));
            let (timing, wcet) = (
                self.timing(index, Deadline::within(task.deadline), task.wcet),
                task.wcet,
            );
            let handle =
                self.streams[task.stream].spawn_periodic(period, timing, move || burn(wcet));
            running.push(handle.map_err(|error| {
                anyhow!("{} cannot run live: {}", input.blame(index), error.reason())
            })?);
        }
        follow(self.executor, self.label, input.duration, || {
            on_tick();
            while running.pop_if(|task| task.is_finished()).is_some() {}
            running.is_empty()
        });
        Ok(())
    }

    /// `jobs` come in order of arrival, each with its place in the input.
    fn jobs<'a>(
        &self,
        jobs: impl Iterator<Item = (usize, &'a JobRow)> + Clone,
        on_tick: &mut dyn FnMut(),
    ) {
        let length = jobs
            .clone()
            .map(|(_, job)| job.deadline)
            .max()
            .unwrap_or_default();
        let (mut jobs, mut pending) = (jobs.peekable(), VecDeque::new());
        follow(self.executor, self.label, length, || {
            on_tick();
            let horizon = self.zero.elapsed() + LOOKAHEAD;
            while let Some((
                index,
                &JobRow {
                    arrival,
                    deadline,
                    wcet,
                    stream,
                    ..
                },
            )) = jobs.next_if(|(_, job)| job.arrival <= horizon)
            {
                let timing = self.timing(index, Deadline::at(self.zero + deadline), wcet);
                // A refusal is in the report.
                pending.extend(self.streams[stream].spawn_at(
                    self.zero + arrival,
                    timing,
                    move || burn(wcet),
                ));
            }
            while pending.pop_front_if(|job| job.is_finished()).is_some() {}
            pending.is_empty() && jobs.peek().is_none()
        });
    }
}
