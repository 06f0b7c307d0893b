//! Takes a report without holding up the lanes.
//!
//! No hold of the executor's lock does work that grows with the number of jobs. Each copies one stream's
//! counts or a few rows of a table, and swaps histograms for empty ones. Adding them up, and asking the
//! kernel about threads, happens while the lock is free.

use super::cores::Cores;
use super::notes;
use crate::engine::{LaneId, Share, View};
use crate::platform::{EnergyMeter, OsThread, SYSFS, os};
use crate::report::{
    Latencies, OsUsage, Parts, PowerModel, ProcessorReport, Report, StreamReport, TaskReport,
    Unfinished, task_reports,
};
use crate::runtime::threads::{Live, Role, Shared, most_helpers};
use crate::schedule::{ProcessorId, Span, StreamId, Time};

/// How many rows of one of the engine's tables are copied in one hold of the lock.
const ROWS_PER_HOLD: usize = 32;
/// How often the threads' usage is read again because a thread exited during the reading.
const MOST_USAGE_RETRIES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ReportKind {
    /// The executor goes on running.
    Interim,
    /// The report of a shutdown. Only this one lists unfinished jobs and takes the trace.
    Final,
}

/// Makes an executor's reports. It keeps the histograms that earlier reports have taken out of the
/// engine, so that each report covers the executor's whole life.
pub(super) struct Reporter {
    streams: Vec<StreamReport>,
    /// Empty histograms for the next swap.
    empty: Latencies,
    meter: Option<EnergyMeter>,
    fixed: FixedParts,
}

/// The parts of a report that are known once the executor is built.
pub(super) struct FixedParts {
    pub break_even: Span,
    pub power: PowerModel,
    pub cores: Cores,
    /// The process's CPU quota, if it is less than the processors could use.
    pub quota: Option<Share>,
    pub notes: Vec<String>,
    /// The rows that every report's table of tasks starts with.
    pub rows: Vec<TaskReport>,
}

impl Reporter {
    pub fn new(shared: &Shared, fixed: FixedParts) -> Self {
        let names = shared.setup.stream_names.iter();
        Self {
            streams: names
                .map(|name| StreamReport::new(name.to_string()))
                .collect(),
            empty: Latencies::preallocated(),
            meter: EnergyMeter::open(SYSFS.as_ref(), Default::default()),
            fixed,
        }
    }

    pub fn report(&mut self, shared: &Shared, kind: ReportKind) -> Report {
        let is_final = kind == ReportKind::Final;
        let until = shared.now();
        shared.repeat(Role::Other, |engine, now| engine.handle_collect(now, until));
        let mut totals = Vec::with_capacity(shared.setup.cores.len());
        let (status, thread_stats, trace) = shared.hold(|state| {
            let mut view = state.engine.view();
            let trace = if is_final { view.take_trace() } else { None };
            (view.status(&mut totals), state.thread_stats, trace)
        });
        self.update_streams(shared);
        let mut notes = self.fixed.notes.clone();
        notes.extend(notes::on_surroundings(
            &status,
            &thread_stats,
            self.fixed.quota,
        ));
        let processors = totals.into_iter().enumerate().map(|(index, totals)| {
            let core = shared.cores.of(ProcessorId(index));
            ProcessorReport::new(Some(core.0), totals)
        });
        let mut report = Report::from(Parts {
            mode: status.mode,
            policy: status.policy,
            elapsed: status.now.since_start(),
            break_even: self.fixed.break_even,
            margin: status.margin,
            power: self.fixed.power,
            streams: self.streams.clone(),
            processors: processors.collect(),
            notes,
        });
        report.margin_share = status.margin_share;
        report.tasks = self.tasks(shared);
        report.trace = trace;
        let mixture_note = self.fixed.cores.mixture_note(&report.processors);
        report.notes.extend(mixture_note);
        if is_final {
            report.unfinished = self.unfinished(shared, status.now);
            report.notes.extend(notes::on_leftovers(shared));
        }
        report.os = os::HAS_COUNTERS.then(|| os_usage(shared));
        let elapsed = shared.now().since_start();
        if let Some(meter) = &mut self.meter {
            report.energy.measured_joules = meter.sample(elapsed.duration());
            report.notes.extend(meter.note());
        }
        report
    }

    /// Copies each stream's counts, and adds its new latencies to those of earlier reports.
    fn update_streams(&mut self, shared: &Shared) {
        let latencies = &mut self.empty;
        for (index, stream) in self.streams.iter_mut().enumerate() {
            shared.hold(|state| {
                let mut view = state.engine.view();
                view.swap_stream(StreamId(index), stream, latencies);
            });
            stream.latency.absorb(latencies);
            latencies.clear();
        }
    }

    fn tasks(&self, shared: &Shared) -> Vec<TaskReport> {
        let kinds = gather(shared, |view, index| match view.kind_at(index) {
            Some(kind) => Row::Found(kind),
            None => Row::PastEnd,
        });
        let rows = kinds.into_iter().map(|kind| kind.into_row());
        task_reports(rows, &self.streams, self.fixed.rows.clone())
    }

    /// The jobs that are still running.
    fn unfinished(&self, shared: &Shared, now: Time) -> Vec<Unfinished> {
        let jobs = gather_lanes(shared, |view, lane| view.job_of(lane));
        let unfinished = |(job, stream, start): (_, StreamId, Time)| Unfinished {
            job,
            stream: self.streams[stream.0].name.clone(),
            running_ns: (now - start).nanos(),
        };
        jobs.into_iter().map(unfinished).collect()
    }
}

/// What is read at one index of one of the engine's tables.
enum Row<T> {
    Found(T),
    Skipped,
    PastEnd,
}

/// Reads a whole table of the engine's, a few rows in each hold of the lock.
fn gather<T>(shared: &Shared, read: impl Fn(&View<'_, Live>, u32) -> Row<T>) -> Vec<T> {
    let mut found = Vec::new();
    let mut indices = 0..;
    loop {
        found.reserve(ROWS_PER_HOLD);
        let is_complete = shared.hold(|state| {
            let view = state.engine.view();
            for index in indices.by_ref().take(ROWS_PER_HOLD) {
                match read(&view, index) {
                    Row::Found(row) => found.push(row),
                    Row::Skipped => {}
                    Row::PastEnd => return true,
                }
            }
            false
        });
        if is_complete {
            return found;
        }
    }
}

/// Calls `read` for each lane, and collects what it finds.
pub(super) fn gather_lanes<T>(
    shared: &Shared,
    read: impl Fn(&View<'_, Live>, LaneId) -> Option<T>,
) -> Vec<T> {
    gather(shared, |view, index| match view.lane_at(index) {
        Some(lane) => read(view, lane).map_or(Row::Skipped, Row::Found),
        None => Row::PastEnd,
    })
}

/// Adds up the kernel's counts for the executor's living threads and for those that have exited.
fn os_usage(shared: &Shared) -> OsUsage {
    let mut retries = 0;
    loop {
        let mut threads = Vec::with_capacity(most_helpers(shared.setup.max_blocking_threads));
        let thread_stats = shared.hold(|state| {
            threads.extend_from_slice(&state.helpers);
            state.thread_stats
        });
        let lanes = gather_lanes(shared, |view, lane| {
            let (thread, _) = view.thread(lane)?;
            Some(thread.os)
        });
        threads.extend(lanes);
        let living: Vec<_> = threads.into_iter().filter_map(OsThread::usage).collect();
        // A thread that has exited meanwhile may be missing from both sums.
        let exits = shared.hold(|state| state.thread_stats.thread_exits);
        if exits != thread_stats.thread_exits && retries < MOST_USAGE_RETRIES {
            retries += 1;
            continue;
        }
        let mut usage = thread_stats.exited;
        for of_thread in living {
            usage += of_thread;
        }
        return OsUsage {
            wakeups: usage.voluntary_switches + thread_stats.thread_starts,
            cpu_ns: usage.cpu.as_nanos() as u64,
            thread_starts: thread_stats.thread_starts,
            failed_thread_starts: thread_stats.failed_thread_starts,
        };
    }
}
