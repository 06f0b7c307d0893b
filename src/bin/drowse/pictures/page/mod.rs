//! The self-contained HTML page.
//!
//! This side decides what goes in, and bounds its size. The scripts in `assets/` draw it.

mod detail;
mod figures;
mod opening;
mod sleep;
mod summary;
mod timeline;

use std::io::{self, BufWriter, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use drowse::Policy;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use serde::Serialize;

use super::findings::{Chart, Findings};
use super::recording::{Nanos, Recording, Window};
use super::run::Run;
use super::text::{html_escaped, printable};
use crate::render::usage;
use detail::Detail;
use figures::Figures;
use sleep::Sleep;
use summary::Bins;
use timeline::Timeline;

/// How many jobs, of all runs together, the page aims to hold one by one.
const DETAILED_JOBS: usize = 100_000;

const BODY: &str = include_str!("assets/body.html");
pub(super) const STYLE: &str = concat!(
    include_str!("assets/page.css"),
    include_str!("assets/bars.css"),
    include_str!("assets/media.css")
);
/// They share one scope, and the last one starts the page.
const SCRIPTS: [&str; 15] = [
    include_str!("assets/text.js"),
    include_str!("assets/model.js"),
    include_str!("assets/canvas.js"),
    include_str!("assets/lanes.js"),
    include_str!("assets/inspect.js"),
    include_str!("assets/tasks.js"),
    include_str!("assets/overview.js"),
    include_str!("assets/gestures.js"),
    include_str!("assets/timeline.js"),
    include_str!("assets/latency.js"),
    include_str!("assets/totals.js"),
    include_str!("assets/bars.js"),
    include_str!("assets/energy.js"),
    include_str!("assets/measured.js"),
    include_str!("assets/main.js"),
];
const CONTENT_POLICY: &str =
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

/// What a page is about.
#[derive(Clone, Copy)]
pub struct Topic<'a> {
    pub title: &'a str,
    /// Whether a job's id is that of its task.
    pub is_task_table: bool,
}

/// Writes a page with a timeline for each of `runs`.
pub fn write_html(
    out: &mut dyn Write,
    topic: Topic,
    runs: &[Run],
    findings: Findings,
) -> io::Result<()> {
    let data = Page::new(topic, runs, findings, DETAILED_JOBS).packed()?;
    let script = SCRIPTS.join("\n");
    write_head(out, topic.title, STYLE)?;
    write!(
        out,
        r#"{BODY}<script id="data" type="text/plain">{data}</script>
<script type="module">
{script}</script>
</body>
</html>
"#
    )?;
    out.flush()
}

/// Writes the start of any page, up to and including its heading.
pub(super) fn write_head(out: &mut dyn Write, title: &str, style: &str) -> io::Result<()> {
    let title = html_escaped(&printable(title));
    write!(
        out,
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{CONTENT_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>{title}</h1>
"#
    )
}

/// Everything that the scripts are given.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Page {
    conclusion: Vec<String>,
    is_task_table: bool,
    /// The end of the shared time axis.
    end: Nanos,
    opening: Window,
    /// Where jobs and states are given one by one. Elsewhere there are only bins.
    detailed: Vec<Window>,
    bin_width: Nanos,
    runs: Vec<Figures>,
    baselines: Vec<Figures>,
    as_live: Vec<Figures>,
    /// The label of the run that energy is set against.
    eager: String,
    charts: Vec<Chart>,
    sleep: Option<Sleep>,
    timelines: Vec<Timeline>,
}

impl Page {
    fn new(topic: Topic, runs: &[Run], findings: Findings, detailed_jobs: usize) -> Self {
        let (traced, recordings): (Vec<usize>, Vec<Recording>) = (0..runs.len())
            .filter_map(|index| Some((index, Recording::of(runs[index].report)?)))
            .unzip();
        let ends = recordings.iter().map(|recording| recording.end);
        let end = ends.max().unwrap_or(0).max(1);
        let opening = opening::choose(&recordings).unwrap_or(Window { from: 0, to: end });
        let detail = Detail::choose(&recordings, opening, end, detailed_jobs);
        let bins = Bins::covering(end, &recordings);
        let timeline =
            |(index, recording)| Timeline::new(index, &runs[index], recording, &detail, bins);
        // A single run has its own length, as in its text, whatever it is set against.
        let compared = findings
            .baselines
            .iter()
            .filter(|_| !findings.conclusion.is_empty());
        let reports = runs.iter().map(|run| run.report);
        let span = usage::common_span(reports.chain(compared.map(|run| run.report)));
        let figures = |run: &Run| Figures::new(run, span);
        Self {
            conclusion: findings.conclusion.to_vec(),
            is_task_table: topic.is_task_table,
            end,
            opening,
            bin_width: bins.width,
            runs: runs.iter().map(figures).collect(),
            baselines: findings.baselines.iter().map(figures).collect(),
            as_live: findings.as_live.iter().map(figures).collect(),
            eager: findings.eager.unwrap_or(Policy::Eager.name()).into(),
            charts: findings.charts.to_vec(),
            sleep: findings.survey.map(Sleep::new),
            timelines: traced.into_iter().zip(&recordings).map(timeline).collect(),
            detailed: detail.windows,
        }
    }

    /// JSON, deflated, in base64: small, and no name in it can ever be read as markup.
    fn packed(&self) -> io::Result<String> {
        let mut deflater = ZlibEncoder::new(Vec::new(), Compression::default());
        let mut buffered = BufWriter::new(&mut deflater);
        serde_json::to_writer(&mut buffered, self)?;
        buffered.flush()?;
        drop(buffered);
        Ok(STANDARD.encode(deflater.finish()?))
    }
}
