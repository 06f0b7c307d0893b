//! Taking a report without holding up the workers.
//!
//! Each hold of the executor's lock copies one stream's counts or a few rows, and swaps histograms
//! for empty ones. Adding them up, and asking the kernel about threads, happens in between.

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

const ROWS_A_HOLD: usize = 32;

/// What reports need beside the engine, and what earlier ones have taken out of it.
pub(super) struct Archive {
    streams: Vec<StreamReport>,
    /// Empty histograms for the next swap.
    spare: Latencies,
    meter: Option<EnergyMeter>,
    facts: Facts,
}

/// What never changes.
pub(super) struct Facts {
    pub break_even: Span,
    pub power: PowerModel,
    pub cores: Cores,
    pub quota: Option<Share>,
    pub notes: Vec<String>,
    pub rows: Vec<TaskReport>,
}

impl Archive {
    pub fn new(shared: &Shared, facts: Facts) -> Self {
        let names = shared.setup.stream_names.iter();
        Self {
            streams: names.map(|it| StreamReport::new(it.to_string())).collect(),
            spare: Latencies::preallocated(),
            meter: EnergyMeter::open(SYSFS.as_ref(), Default::default()),
            facts,
        }
    }

    /// Only the `last` report lists unfinished jobs and takes the trace.
    pub fn report(&mut self, shared: &Shared, last: bool) -> Report {
        let until = shared.now();
        shared.repeat(Role::Other, |engine, now| engine.handle_collect(now, until));
        let mut totals = Vec::with_capacity(shared.setup.cores.len());
        let (status, tally, trace) = shared.hold(|state| {
            let mut view = state.engine.view();
            let trace = last.then(|| view.take_trace()).flatten();
            (view.status(&mut totals), state.tally, trace)
        });
        for (index, stream) in self.streams.iter_mut().enumerate() {
            let spare = &mut self.spare;
            shared.hold(|state| (state.engine.view()).swap_stream(StreamId(index), stream, spare));
            stream.latency.absorb(spare);
            spare.clear();
        }
        let core = |index| Some(shared.cores.of(ProcessorId(index)).0);
        let processors = totals.into_iter().enumerate();
        let mut notes = self.facts.notes.clone();
        notes.extend(notes::on_surroundings(&status, &tally, self.facts.quota));
        let mut report = Report::from(Parts {
            mode: status.mode,
            policy: status.policy,
            elapsed: status.now.since_start(),
            break_even: self.facts.break_even,
            margin: status.margin,
            power: self.facts.power,
            streams: self.streams.clone(),
            processors: (processors.map(|(n, it)| ProcessorReport::new(core(n), it))).collect(),
            notes,
        });
        report.margin_share = status.margin_share;
        let kinds = gather(shared, |view, place| view.kind_at(place).map(Some));
        let kinds = kinds.into_iter().map(|kind| kind.into_row());
        (report.tasks, report.trace) = (
            task_reports(kinds, &self.streams, self.facts.rows.clone()),
            trace,
        );
        (report.notes).extend(self.facts.cores.mixture_note(&report.processors));
        if last {
            report.unfinished = self.unfinished(shared, status.now);
            report.notes.extend(notes::on_leftovers(shared));
        }
        report.os = os::HAS_COUNTERS.then(|| os_usage(shared));
        let (meter, elapsed) = (self.meter.as_mut(), shared.now().since_start());
        report.energy.measured_joules = meter.and_then(|meter| meter.sample(elapsed.duration()));
        (report.notes).extend(self.meter.as_ref().and_then(EnergyMeter::note));
        report
    }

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

/// Goes through one of the engine's tables. `at` gives `None` past its end.
fn gather<T>(shared: &Shared, at: impl Fn(&View<'_, Live>, u32) -> Option<Option<T>>) -> Vec<T> {
    let (mut found, mut places) = (Vec::new(), 0..);
    loop {
        found.reserve(ROWS_A_HOLD);
        let seen = shared.hold(|state| {
            let view = state.engine.view();
            let rows = (places.by_ref().take(ROWS_A_HOLD)).map_while(|place| at(&view, place));
            rows.map(|row| found.extend(row)).count()
        });
        if seen < ROWS_A_HOLD {
            return found;
        }
    }
}

pub(super) fn gather_lanes<T>(
    shared: &Shared,
    of: impl Fn(&View<'_, Live>, LaneId) -> Option<T>,
) -> Vec<T> {
    gather(shared, |view, place| Some(of(view, view.lane_at(place)?)))
}

fn os_usage(shared: &Shared) -> OsUsage {
    let mut attempts = 0..4;
    loop {
        let mut threads = Vec::with_capacity(most_helpers(shared.setup.max_blocking_threads));
        let tally = shared.hold(|state| {
            threads.extend_from_slice(&state.helpers);
            state.tally
        });
        threads.extend(gather_lanes(shared, |view, lane| {
            Some(view.thread(lane)?.0.os)
        }));
        let living: Vec<_> = threads.into_iter().filter_map(OsThread::usage).collect();
        // A thread that has exited meanwhile may be in neither count.
        let exits = shared.hold(|state| state.tally.thread_exits);
        if exits != tally.thread_exits && attempts.next().is_some() {
            continue;
        }
        let mut usage = tally.exited;
        living.into_iter().for_each(|more| usage += more);
        return OsUsage {
            wakeups: usage.voluntary_switches + tally.thread_starts,
            cpu_ns: usage.cpu.as_nanos() as u64,
            thread_starts: tally.thread_starts,
            failed_thread_starts: tally.failed_thread_starts,
        };
    }
}
