//! Taking a report without holding up the workers.
//!
//! Under the executor's lock, each stream's histograms are only swapped for empty ones. Adding them
//! up, and asking the kernel about threads, happens after.

use std::mem;

use super::state::{Shared, State};
use crate::platform::{EnergyMeter, OsThread, SYSFS, Usage};
use crate::report::{
    Latencies, Mode, OsUsage, Parts, ProcessorReport, Report, StreamReport, Unfinished,
};
use crate::schedule::Time;

/// What earlier reports have taken out of the recorder.
pub(super) struct Archive {
    streams: Vec<StreamReport>,
    /// Empty histograms for the next swap.
    spares: Vec<Latencies>,
    meter: Option<EnergyMeter>,
}

/// The executor's notes on its own threads.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub thread_starts: u64,
    pub failed_thread_starts: u64,
    exited: Usage,
    pub priority_denied: bool,
    pub pinning_denied: bool,
    pub outlasted_run_limit: bool,
}

impl Tally {
    /// The kernel forgets a thread's counts when it exits.
    pub fn thread_exits(&mut self, thread: OsThread) {
        self.exited += thread.usage().unwrap_or_default();
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        let notes = [
            (
                self.priority_denied,
                "the system refused a change of priority, so preemption may have failed",
            ),
            (
                self.pinning_denied,
                "the system refused to pin a worker to its core",
            ),
            (
                self.outlasted_run_limit,
                "jobs with budgets above half of RLIMIT_RTTIME ran without real-time priority",
            ),
        ];
        notes
            .into_iter()
            .filter(|note| note.0)
            .map(|note| note.1.to_owned())
    }
}

/// "Time taken" alone would not tell a user that the kernel's limit is the likely taker.
fn throttling_note(report: &Report) -> Option<String> {
    let share = |processor: &ProcessorReport| processor.busy_ns as f64 / report.elapsed_ns as f64;
    let busiest = report.processors.iter().map(share).fold(0.0, f64::max);
    let suspect = report.mode == Mode::RealTime && report.miss_causes.time_taken > 0;
    (suspect && busiest > 0.9).then(|| {
        format!(
            "a processor was busy {:.0}% of the time, and by default Linux throttles real-time \
             work above 95% of a core: that may be the time taken",
            busiest * 100.0
        )
    })
}

impl Archive {
    pub fn new(streams: Vec<StreamReport>) -> Self {
        Self {
            streams,
            spares: Vec::new(),
            meter: EnergyMeter::open(SYSFS.as_ref(), Default::default()),
        }
    }
}

impl Shared {
    /// Only the `last` report lists unfinished jobs and takes the trace.
    pub fn report(&self, last: bool) -> Report {
        let archive = &mut *self.archive.lock();
        archive
            .spares
            .resize_with(archive.streams.len(), Latencies::preallocated);
        let (mut parts, unfinished, trace) = self.step(|state| {
            state.collect_hands_from(Time::ZERO);
            state.fill(archive);
            let unfinished = if last { state.unfinished() } else { Vec::new() };
            let trace = state.recorder.trace.take_if(|_| last);
            (state.parts(), unfinished, trace)
        });
        for (stream, fresh) in archive.streams.iter_mut().zip(&mut archive.spares) {
            stream.latency.absorb(fresh);
            fresh.clear();
        }
        parts.streams = archive.streams.clone();
        let mut report = Report::from(parts);
        (report.unfinished, report.trace) = (unfinished, trace);
        report.notes.extend(throttling_note(&report));
        let mixture = self.config.chosen.mixture_note(&report.processors);
        report.notes.extend(mixture);
        report.os = Some(self.os_usage());
        let meter = archive.meter.as_mut();
        report.energy.measured_joules =
            meter.and_then(|meter| meter.sample(self.now().since_start().duration()));
        report
    }

    fn os_usage(&self) -> OsUsage {
        let mut attempts = 0..4;
        loop {
            let (tally, threads) = {
                let state = self.state.lock();
                (state.tally, state.threads().collect::<Vec<_>>())
            };
            let living: Vec<_> = threads.into_iter().map(OsThread::usage).collect();
            // A thread that has exited meanwhile is in the tally by now.
            if living.iter().any(Option::is_none) && attempts.next().is_some() {
                continue;
            }
            let mut usage = tally.exited;
            living.into_iter().flatten().for_each(|more| usage += more);
            return OsUsage {
                wakeups: usage.voluntary_switches + tally.thread_starts,
                cpu_ns: usage.cpu.as_nanos() as u64,
                thread_starts: tally.thread_starts,
                failed_thread_starts: tally.failed_thread_starts,
            };
        }
    }
}

impl State {
    fn fill(&mut self, archive: &mut Archive) {
        let kept = archive.streams.iter_mut().zip(&mut archive.spares);
        for (live, (stream, spare)) in self.recorder.streams.iter_mut().zip(kept) {
            (stream.jobs, stream.miss_causes) = (live.jobs, live.miss_causes);
            mem::swap(&mut live.latency, spare);
        }
        // The recorder counts an overrun when the job ends, and these may never.
        for job in self.crews.iter().flat_map(|crew| &crew.stragglers) {
            archive.streams[job.stream.0].jobs.overran += 1;
        }
    }

    fn unfinished(&self) -> Vec<Unfinished> {
        let jobs = self
            .crews
            .iter()
            .flat_map(|crew| crew.stack.iter().chain(&crew.stragglers));
        jobs.map(|job| Unfinished {
            job: job.key.id,
            stream: self.config.stream_names[job.stream.0].to_string(),
            running_ns: (self.now() - job.start).nanos(),
        })
        .collect()
    }

    fn parts(&self) -> Parts {
        let config = &self.config;
        let processors = config.cores.iter().zip(self.schedule.totals());
        Parts {
            mode: config.ladder.map_or(Mode::BestEffort, |_| Mode::RealTime),
            policy: self.schedule.policy(),
            elapsed: self.now().since_start(),
            break_even: config.break_even,
            margin: config.margin,
            power: config.power,
            streams: Vec::new(),
            processors: processors
                .map(|(core, it)| ProcessorReport::new(Some(core.0), it))
                .collect(),
            notes: self
                .schedule
                .notes()
                .iter()
                .cloned()
                .chain(self.tally.notes())
                .collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::sim::{Simulation, Task, Workload};

    #[test]
    fn throttling_is_suspected_only_of_real_time_misses_on_a_nearly_full_core() {
        let note = |busy_percent, mode, time_taken| {
            let task = Task::new(
                Duration::from_millis(100),
                Duration::from_millis(busy_percent),
            );
            let workload = Workload::tasks(vec![task], Duration::from_secs(100));
            let mut report = Simulation::new().processors(1).run(&workload).unwrap();
            (report.mode, report.miss_causes.time_taken) = (mode, time_taken);
            throttling_note(&report)
        };
        assert!(note(97, Mode::RealTime, 1).unwrap().contains("busy 97%"));
        assert_eq!(note(97, Mode::RealTime, 0), None);
        assert_eq!(note(97, Mode::BestEffort, 1), None);
        assert_eq!(note(60, Mode::RealTime, 1), None);
    }
}
