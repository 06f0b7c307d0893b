//! How much of the machine a run kept awake.

use drowse::{Policy, Report};

/// How many processors ever woke.
pub fn processors_used(report: &Report) -> usize {
    let processors = report.processors.iter();
    processors.filter(|each| each.wakeups > 0).count()
}

/// The time over which runs of the same jobs are compared: the shortest run's, unless a processor
/// was on for longer. A policy that delays jobs ends later, and that must not thin out any figure.
pub fn common_span<'a>(reports: impl Iterator<Item = &'a Report> + Clone) -> u64 {
    let shortest = reports.clone().map(|report| report.elapsed_ns).min();
    let processors = reports.flat_map(|report| &report.processors);
    let times_on = processors.map(|it| it.busy_ns.saturating_add(it.standby_ns));
    times_on.chain(shortest).max().unwrap_or(0)
}

/// How many processors were on, on average over `span_ns`. Unlike a share of time spent off, it
/// does not improve with processors that are never used.
pub fn cores_on(report: &Report, span_ns: u64) -> f64 {
    let processors = report.processors.iter();
    let on: f64 = processors
        .map(|it| it.busy_ns as f64 + it.standby_ns as f64)
        .sum();
    // Its processors would have stayed on for the rest of the span.
    let span_ns = match report.policy {
        Policy::AlwaysOn => report.elapsed_ns,
        _ => span_ns,
    };
    if on > 0.0 {
        on / span_ns.max(1) as f64
    } else {
        0.0
    }
}
