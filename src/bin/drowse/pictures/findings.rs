//! What a page shows beside its runs.

use serde::Serialize;

use super::run::Run;
use crate::gauges::Survey;

#[derive(Clone, Copy, Default)]
pub struct Findings<'a, 'r> {
    /// What a comparison found, its verdict first. Empty for a single run.
    pub conclusion: &'a [String],
    /// What was measured, for each setting.
    pub charts: &'a [Chart],
    pub survey: Option<&'a Survey<'a>>,
    /// They join the runs in the energy chart.
    pub baselines: &'a [Run<'r>],
    /// The label of the run that energy is set against, if that is not just `eager`.
    pub eager: Option<&'a str>,
    /// For runs on the ideal machine: what the live engine does with the same settings.
    pub as_live: &'a [Run<'r>],
}

#[derive(Clone, Serialize)]
pub struct Chart {
    pub title: &'static str,
    pub about: &'static str,
    pub bars: Vec<Bar>,
}

#[derive(Clone, Serialize)]
pub struct Bar {
    pub label: &'static str,
    pub mean: f64,
    /// The distance to the furthest run, if there were several.
    pub spread: Option<f64>,
    pub text: String,
}
