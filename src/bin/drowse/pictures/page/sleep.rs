//! How each core slept, under each setting.

use drowse::report::SleepSource;
use serde::Serialize;

use crate::gauges::{Series, Survey};
use crate::pictures::text::printable;
use crate::render::sleep;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Sleep {
    source: SleepSource,
    legend: &'static str,
    disturbances: Vec<String>,
    /// How often each setting ran.
    runs: usize,
    cores: Vec<Core>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Core {
    number: usize,
    ran_jobs: bool,
    rows: Vec<Row>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    label: String,
    idle: f64,
    idle_text: String,
    /// Names and shares, shallowest first.
    states: Vec<(String, f64)>,
    wakeups: Option<f64>,
    wakeups_text: Option<String>,
}

impl Sleep {
    pub fn new(survey: &Survey) -> Self {
        let core = |number| Core {
            number,
            ran_jobs: survey.ran_jobs(number),
            rows: survey
                .series()
                .iter()
                .filter_map(|it| row(it, number))
                .collect(),
        };
        Self {
            source: survey.source(),
            legend: sleep::legend(survey.source()),
            disturbances: sleep::disturbances(survey),
            runs: survey.series()[0].runs.len(),
            cores: survey.cores().into_iter().map(core).collect(),
        }
    }
}

fn row(series: &Series, core: usize) -> Option<Row> {
    let summary = series.summary(&[core])?;
    let states = summary.states.iter();
    Some(Row {
        label: printable(series.label),
        idle: summary.idle_share.mean(),
        idle_text: sleep::idle(&summary),
        states: states.map(|it| (printable(&it.name), it.share)).collect(),
        wakeups: summary.wakeups_per_second.map(|it| it.mean()),
        wakeups_text: sleep::wakeups(&summary),
    })
}
