//! A live comparison as JSON. A row's figures are means over its runs.

use drowse::Report;
use drowse::report::{JobCounts, OsUsage};
use serde::Serialize;
use serde_json::{Value, json};

use super::rounds::{Measured, Rounds, Row};
use super::settings::BASELINES;
use crate::commands::compare::choice::{CPU_TIME, Cost, OS_WAKEUPS};
use crate::commands::compare::conclusion::Conclusion;
use crate::gauges::{Sleep, Spread};
use crate::render::units::saving;
use crate::render::usage;

#[derive(Serialize)]
struct JsonRow<'a> {
    label: &'a str,
    flags: &'a [String],
    cores_on: Option<f64>,
    cpu_saving_vs_always_on_percent: Option<f64>,
    cpu_saving_vs_eager_percent: Option<f64>,
    wakeup_saving_vs_eager_percent: Option<f64>,
    generator_cpu_ns: Option<u64>,
    generator_wakeups: Option<u64>,
    joules_above_idle: Option<f64>,
    idle_states: Vec<Value>,
    runs: Vec<JsonRun<'a>>,
    /// The first run's.
    report: &'a Report,
}

#[derive(Serialize)]
struct JsonRun<'a> {
    jobs: JobCounts,
    os: Option<OsUsage>,
    modelled_joules: f64,
    joules_above_idle: Option<f64>,
    sleep: Option<&'a Sleep>,
}

pub fn json(rounds: &Rounds, conclusion: Option<&Conclusion>, span_ns: u64) -> Value {
    let (entries, idle_watts) = (rounds.entries(), rounds.idle_watts());
    let rows = rounds.rows().iter().zip(&entries).map(|(row, entry)| {
        let against = |baseline: usize, cost: Cost| {
            let baseline = entries.get(baseline).filter(|_| rounds.is_whole())?;
            let (ours, theirs) = (entry.spread(cost.of)?, baseline.spread(cost.of)?);
            let is_chance = rounds.count() > 1 && !ours.differs_from(theirs, cost.tie);
            saving(ours.mean(), theirs.mean()).filter(|_| !is_chance)
        };
        let mean = |figure: &dyn Fn(&Measured) -> Option<f64>| row.spread(figure).map(Spread::mean);
        let whole = |mean: Option<f64>| mean.map(|it| it.round() as u64);
        let runs = row.runs.iter().map(|run| JsonRun {
            jobs: run.report.jobs,
            os: run.report.os,
            modelled_joules: run.report.energy.modelled_joules,
            joules_above_idle: run.reading.joules_above(idle_watts),
            sleep: run.reading.sleep.as_ref(),
        });
        JsonRow {
            label: entry.label,
            flags: entry.flags,
            cores_on: mean(&|run| Some(usage::cores_on(&run.report, span_ns))),
            cpu_saving_vs_always_on_percent: against(BASELINES.always_on, CPU_TIME),
            cpu_saving_vs_eager_percent: against(BASELINES.eager, CPU_TIME),
            wakeup_saving_vs_eager_percent: against(BASELINES.eager, OS_WAKEUPS),
            generator_cpu_ns: whole(mean(&|run| Some(run.generator?.cpu.as_nanos() as f64))),
            generator_wakeups: whole(mean(&|run| Some(run.generator?.voluntary_switches as f64))),
            joules_above_idle: mean(&|run| run.reading.joules_above(idle_watts)),
            idle_states: idle_states(row),
            runs: runs.collect(),
            report: &row.runs[0].report,
        }
    });
    json!({
        "conclusion": conclusion,
        "idle_watts": idle_watts,
        "idle_sleep": rounds.idle().runs,
        "rows": Vec::from_iter(rows),
    })
}

fn idle_states(row: &Row) -> Vec<Value> {
    let (series, mut all) = (row.series(), Vec::new());
    for core in series.runs.iter().take(1).flat_map(|run| &run.cores) {
        let states = series
            .summary(&[core.core])
            .into_iter()
            .flat_map(|it| it.states);
        all.extend(
            states.map(|it| json!({ "core": core.core, "name": it.name, "share": it.share })),
        );
    }
    all
}
