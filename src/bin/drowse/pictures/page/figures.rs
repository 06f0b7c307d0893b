//! A run's totals, energy and latency curves. They come from the report, so they cover the whole
//! run even where the trace does not.

use drowse::report::{Energy, JobCounts, Latency, ProcessorReport, TaskReport};
use drowse::{Mode, Report};
use serde::Serialize;

use crate::pictures::recording::{Nanos, nanos};
use crate::pictures::run::Run;
use crate::pictures::text::printable;
use crate::render::usage;
use crate::workload::safe;

/// Points on a curve for each tenfold step into the tail.
const POINTS_PER_NINE: f64 = 24.0;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    label: String,
    about: String,
    mode: Mode,
    elapsed: Nanos,
    break_even: Nanos,
    margin: Nanos,
    margin_share: f64,
    jobs: JobCounts,
    streams: Vec<String>,
    tasks: Vec<TaskReport>,
    cores_on: f64,
    response_median: Nanos,
    response_max: Nanos,
    processors: Vec<ProcessorReport>,
    os_wakeups: Option<u64>,
    energy: Energy,
    joules: Joules,
    curves: Curves,
    notes: Vec<String>,
}

impl Figures {
    /// `span` is the time over which the page's runs are compared.
    pub fn new(run: &Run, span: Nanos) -> Self {
        let report = run.report;
        let (latency, streams) = (&report.latency, report.streams.iter());
        Self {
            label: printable(run.label),
            about: run.about.into(),
            mode: report.mode,
            elapsed: report.elapsed_ns,
            break_even: report.break_even_ns,
            margin: report.margin_ns,
            margin_share: report.margin_share,
            jobs: report.jobs,
            streams: streams.map(|stream| printable(&stream.name)).collect(),
            tasks: report.tasks.iter().map(shown_task).collect(),
            cores_on: usage::cores_on(report, span),
            response_median: nanos(latency.response.percentile(50.0)),
            response_max: nanos(latency.response.max()),
            processors: report.processors.clone(),
            os_wakeups: report.os.map(|os| os.wakeups),
            energy: report.energy,
            joules: Joules::new(report),
            curves: Curves {
                start_delay: curve(&latency.start_delay, Tail::High),
                response: curve(&latency.response, Tail::High),
                slack: curve(&latency.slack, Tail::Low),
                lateness: curve(&latency.lateness, Tail::High),
                wakeup_lateness: curve(&latency.wakeup_lateness, Tail::High),
            },
            notes: report
                .notes
                .iter()
                .map(|note| safe(note).into_owned())
                .collect(),
        }
    }
}

fn shown_task(task: &TaskReport) -> TaskReport {
    let mut task = task.clone();
    (task.name, task.stream) = (printable(&task.name), printable(&task.stream));
    task
}

/// The modelled energy, by what it was spent on.
#[derive(Serialize)]
struct Joules {
    busy: f64,
    standby: f64,
    waking: f64,
}

impl Joules {
    fn new(report: &Report) -> Self {
        let total = |of: fn(&ProcessorReport) -> u64| -> f64 {
            report.processors.iter().map(|each| of(each) as f64).sum()
        };
        let joules = |nanos: f64, watts: f64| nanos * watts / 1e9;
        let waking = total(|each| each.wakeups) * report.break_even_ns as f64;
        Self {
            busy: joules(total(|each| each.busy_ns), report.energy.busy_watts),
            standby: joules(total(|each| each.standby_ns), report.energy.standby_watts),
            waking: joules(waking, report.energy.standby_watts),
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Curves {
    start_delay: Vec<Point>,
    response: Vec<Point>,
    slack: Vec<Point>,
    lateness: Vec<Point>,
    wakeup_lateness: Vec<Point>,
}

#[derive(Serialize)]
struct Point {
    /// How far into the tail: 1 is 90% of the samples, 2 is 99%.
    nines: f64,
    time: Nanos,
}

/// The end of a distribution at which the trouble is.
#[derive(Clone, Copy)]
enum Tail {
    Low,
    High,
}

/// From the best sample to the exact worst, which lies as far out as the count of samples allows.
fn curve(latency: &Latency, tail: Tail) -> Vec<Point> {
    if latency.count() == 0 {
        return Vec::new();
    }
    let furthest = (latency.count() as f64).log10();
    let steps = (furthest * POINTS_PER_NINE).ceil() as u32;
    let point = |step| {
        let nines = f64::from(step) / POINTS_PER_NINE;
        let beyond = 100.0 * 0.1f64.powf(nines);
        let time = nanos(latency.percentile(match tail {
            Tail::Low => beyond,
            Tail::High => 100.0 - beyond,
        }));
        Point { nines, time }
    };
    let worst = Point {
        nines: furthest,
        time: nanos(match tail {
            Tail::Low => latency.min(),
            Tail::High => latency.max(),
        }),
    };
    (0..steps).map(point).chain([worst]).collect()
}
