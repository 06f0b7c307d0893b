//! `drowse compare`, in simulation.
//!
//! The ideal machine gives the paper's figures. The advice comes from the live engine on a virtual
//! machine, because its margin and its costs can turn a saving into a loss.

mod comparison;
mod finals;
mod narrowing;
mod plan;
mod reference;
mod rows;
mod settings;

use anyhow::Result;
use drowse::{JobId, Policy};
use serde_json::json;

use super::args::Args;
use super::conclusion::{Conclusion, Venue};
use crate::flags::{note_unused, note_unused_processors};
use crate::input::Input;
use crate::output::{Format, Outputs};
use crate::pictures::{Findings, Run};
use crate::render::paragraph;
use crate::render::units::nanos;
use crate::status::Status;
use crate::{glossary, terminal};
use comparison::{Comparison, Simulated};
use plan::{Plan, Results};
use rows::{Row, in_brief, in_full, legend, rows};
use settings::{can_run_live, settings};

const IDEAL: &str = "Ideal";
const AS_LIVE: &str = "As live";

/// A comparison as JSON. It is written straight from the reports, which can be large.
#[derive(serde::Serialize)]
struct Json<'a> {
    conclusion: &'a Conclusion,
    reference: serde_json::Value,
    rows: Vec<Row<'a>>,
    as_live_rows: Option<Vec<Row<'a>>>,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read_runnable()?;
    input.tell_notes_if_redirected();
    args.machine.note_unused("without --live");
    args.model.note_unused(args.policies());
    note_unused_processors(args.processors.is_some(), args.policies());
    let has_no_packed = !args.policies().contains(&Policy::Packed);
    note_unused(
        "--reserves",
        args.reserves.count.is_some() && has_no_packed,
        "without `packed`",
    );
    if args.as_live && args.policy.contains(&Policy::Unit) {
        input.validate_live(Policy::Unit)?;
    }
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let mut settings = settings(args, &input).map_err(|error| input.explain(error))?;
    if args.as_live && args.policy.is_empty() {
        settings.retain(can_run_live);
    }
    let trace = outputs.trace_limit(
        input.job_count(),
        settings.len() + usize::from(args.as_live),
    )?;
    let plan = Plan {
        args,
        input: &input,
        whole: &input.for_simulation(),
        settings: &settings,
        trace,
    };
    let start = finals::start_to_compare(args, &input, &outputs);
    let results = plan
        .carry_out(start)
        .map_err(|error| input.explain(error))?;

    let conclusion = results.conclusion(&input);
    let printed = match outputs.format {
        Format::Text => terminal::print(&results.text(&input, &conclusion)),
        Format::Json => terminal::print_json(&results.json(&conclusion)),
    };
    printed.and(results.write_files(&input, &outputs, &conclusion))?;
    Ok(Status::Success)
}

impl Results {
    fn conclusion(&self, input: &Input) -> Conclusion {
        match self.predicted() {
            Ok(comparison) => {
                let basis = "\"As live\" is the executor's own engine on a quiet virtual machine, \
                             with real-time priority. `drowse compare --live` measures it here.";
                let finals = self.finals.as_ref();
                let winner = finals.map(|finals| finals.winner);
                let conclusion = comparison.conclusion(Venue::AsLive, winner, input.notes());
                let summary = finals.map(|finals| finals.summary.clone());
                conclusion.qualified(summary).qualified([basis.into()])
            }
            Err(error) => {
                let reason = input.explain(error.clone());
                let basis = format!("This holds only for the ideal machine, because {reason}.");
                let conclusion = self.shown.conclusion(Venue::Ideal, None, input.notes());
                conclusion.qualified([basis])
            }
        }
    }

    fn text(&self, input: &Input, conclusion: &Conclusion) -> String {
        let shown = rows(self.shown.asked(), &self.shown, &self.reference);
        let beside = self.beside.iter().flatten();
        let beside: Vec<_> = beside
            .flat_map(|it| rows(it.all(), it, &self.reference))
            .collect();
        let title = if self.beside.is_some() {
            IDEAL
        } else {
            AS_LIVE
        };
        let mut parts = vec![in_full(title, &shown, &self.reference)];
        parts.extend((!beside.is_empty()).then(|| in_brief(AS_LIVE, &beside)));

        let mut machines = Vec::new();
        if self.finals.is_some() {
            machines.push(
                "The tables cover only the start of the workload; settings named with --policy run \
                 on all of it."
                    .into(),
            );
        }
        if self.beside.is_some() {
            let margin = nanos(self.shown.baselines()[0].report.margin_ns);
            machines.push(format!(
                "\"{IDEAL}\" is the paper's machine, with margin {margin} and no overheads."
            ));
        }
        if self.predicted().is_ok() {
            machines.push(format!(
                "\"{AS_LIVE}\" predicts `drowse run`, with its margin and its overheads."
            ));
        }
        let notes = input.notes().iter().map(|note| paragraph("Note: ", note));
        parts.push(
            paragraph("", &machines.join(" "))
                + &legend(shown.iter().chain(&beside), &self.shown, &self.reference)
                + &notes.collect::<String>(),
        );
        parts.push(conclusion.for_terminal());
        parts.join("\n")
    }

    fn json<'a>(&'a self, conclusion: &'a Conclusion) -> Json<'a> {
        let reference = &self.reference;
        let as_live = self.predicted().ok();
        Json {
            conclusion,
            reference: json!({
                "kind": reference.note.map_or("optimum", |_| "lower-bound"),
                "modelled_joules": reference.joules,
            }),
            rows: rows(self.shown.asked(), &self.shown, reference),
            as_live_rows: as_live.map(|comparison| rows(comparison.all(), comparison, reference)),
        }
    }

    fn write_files(&self, input: &Input, outputs: &Outputs, conclusion: &Conclusion) -> Result<()> {
        let job_name = &|id| input.name(id);
        let beside = self.beside.iter().flatten().next();
        let findings = Findings {
            conclusion: conclusion.text(),
            baselines: &pictured(self.shown.unasked(), job_name),
            eager: Some(&self.shown.baselines()[0].label),
            as_live: &pictured(beside.map_or(&[], Comparison::all), job_name),
            ..Findings::default()
        };
        outputs.write_files(
            input.subject(),
            &pictured(self.shown.asked(), job_name),
            findings,
        )
    }
}

fn pictured<'a>(
    runs: &'a [Simulated],
    job_name: &'a dyn Fn(JobId) -> Option<&'a str>,
) -> Vec<Run<'a>> {
    let picture = |run: &'a Simulated| Run {
        label: &run.label,
        about: glossary::policy(run.setting.0),
        report: &run.report,
        job_name,
    };
    runs.iter().map(picture).collect()
}
