//! Every public field, and the stored form of a report.

use std::sync::Arc;
use std::time::Duration;

use drowse::report::{
    Energy, JobCounts, JobOutcome, JobRecord, Latencies, Latency, MissCauses, OsUsage,
    ProcessorReport, ProcessorState, StateRecord, StreamReport, Trace, Unfinished,
};
use drowse::sim::{Job, Overload, StreamCheck, Task, Verdict};
use drowse::{Event, EventKind, JobId, Mode, Policy, Report};

/// Each field has just this type, and can be moved out, as it could not if the type had a `Drop`.
macro_rules! fields {
    ($kind:ident { $($field:ident: $field_kind:ty,)+ }) => {
        const _: fn($kind) = |value| {
            let $kind { $($field,)+ .. } = value;
            $(let _: $field_kind = $field;)+
        };
    };
}

fields!(Report {
    format_version: u32, mode: Mode, policy: Policy, elapsed_ns: u64, break_even_ns: u64,
    margin_ns: u64, jobs: JobCounts, miss_causes: MissCauses, latency: Latencies,
    streams: Vec<StreamReport>, processors: Vec<ProcessorReport>, energy: Energy,
    os: Option<OsUsage>, unfinished: Vec<Unfinished>, notes: Vec<String>, trace: Option<Trace>,
});
fields!(JobCounts {
    submitted: u64,
    completed: u64,
    missed: u64,
    rejected: u64,
    cancelled: u64,
    panicked: u64,
    overran: u64,
    skipped: u64,
});
fields!(MissCauses {
    overrun: u64,
    late_wakeup: u64,
    time_taken: u64,
});
fields!(Latencies {
    start_delay: Latency,
    response: Latency,
    slack: Latency,
    lateness: Latency,
    wakeup_lateness: Latency,
});
fields!(StreamReport {
    name: String,
    jobs: JobCounts,
    miss_causes: MissCauses,
    latency: Latencies,
});
fields!(ProcessorReport {
    core: Option<usize>, wakeups: u64, busy_ns: u64, standby_ns: u64, off_ns: u64,
    long_gap_ns: u64,
});
fields!(Energy {
    modelled_joules: f64, measured_joules: Option<f64>, busy_watts: f64, standby_watts: f64,
});
fields!(OsUsage {
    wakeups: u64,
    cpu_ns: u64,
    thread_starts: u64,
    failed_thread_starts: u64,
});
fields!(Unfinished {
    job: JobId,
    stream: String,
    running_ns: u64,
});
fields!(Trace { jobs: Vec<JobRecord>, states: Vec<StateRecord>, full_at: Option<Duration>, });
fields!(JobRecord {
    id: JobId,
    stream: usize,
    arrival: Duration,
    deadline: Duration,
    outcome: JobOutcome,
});
fields!(StateRecord {
    processor: usize,
    at: Duration,
    state: ProcessorState,
});
fields!(Event { job: JobId, stream: Arc<str>, kind: EventKind, });

fields!(Job {
    arrival: Duration,
    deadline: Duration,
    budget: Duration,
    stream: usize,
});
fields!(Task {
    period: Duration,
    deadline: Duration,
    budget: Duration,
    offset: Duration,
    stream: usize,
});
fields!(StreamCheck {
    name: String, utilization: f64, verdict: Verdict, streams_needed: Option<usize>,
});
fields!(Overload {
    start: Duration, end: Duration, demand: Duration, members: Vec<usize>, ignores_offsets: bool,
});

#[test]
fn a_job_id_is_its_number() {
    let id = JobId::from(7);
    assert_eq!((id.get(), id.to_string()), (7, "7".to_owned()));
    assert!(id < JobId::from(8));
}

#[cfg(feature = "serde")]
#[test]
fn a_saved_report_opens_and_is_written_back_with_every_field() {
    use serde_json::Value;

    fn assert_within(old: &Value, new: &Value, path: &str) {
        match old {
            Value::Object(fields) => {
                // A histogram's bytes depend on the compressor; the figures beside it do not.
                for (name, field) in fields {
                    let kept = new.get(name).expect(name);
                    if name != "histogram" {
                        assert_within(field, kept, &format!("{path}.{name}"));
                    }
                }
            }
            Value::Array(items) => {
                assert_eq!(new.as_array().map(Vec::len), Some(items.len()), "{path}");
                for (index, item) in items.iter().enumerate() {
                    assert_within(item, &new[index], &format!("{path}[{index}]"));
                }
            }
            _ => assert_eq!(old, new, "{path}"),
        }
    }

    let saved = include_str!("../stored/report-1.json");
    let report: Report = serde_json::from_str(saved).unwrap();
    assert_eq!((report.format_version, report.jobs.submitted), (1, 1652));
    let written = serde_json::to_value(&report).unwrap();
    assert_within(&serde_json::from_str(saved).unwrap(), &written, "report");
}
