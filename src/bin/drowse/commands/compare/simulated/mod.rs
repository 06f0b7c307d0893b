//! `drowse compare`, in simulation.
//!
//! The ideal machine gives the paper's figures. The advice comes from the live engine on a virtual
//! machine, because its margin and its costs can turn a saving into a loss.

mod comparison;
mod reference;
mod rows;
mod settings;

use anyhow::Result;
use drowse::sim::{self, Simulation};
use drowse::{JobId, Off, Policy, Standby};
use serde_json::json;

use super::args::Args;
use super::conclusion::Conclusion;
use crate::flags::{note_unused, note_unused_processors};
use crate::input::Input;
use crate::output::{Format, Outputs};
use crate::pictures::{Findings, Run};
use crate::render::paragraph;
use crate::render::units::nanos;
use crate::simulating::Progress;
use crate::status::Status;
use crate::{glossary, live, terminal};
use comparison::{Comparison, Machine, Simulated};
use reference::{Reference, reference};
use rows::{in_brief, in_full, legend, rows};
use settings::{Setting, can_run_live, settings};

const IDEAL: &str = "Ideal";
const AS_LIVE: &str = "As live";

struct Results {
    reference: Reference,
    /// What is shown in full: the ideal machine, or with `--as-live` the virtual one.
    shown: Comparison,
    /// The virtual machine beside the ideal one, unless the live engine will not take the workload.
    beside: Option<Result<Comparison, sim::Error>>,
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
    let results = simulate(args, &input, &settings, trace).map_err(|error| input.explain(error))?;

    let conclusion = results.conclusion(&input);
    let printed = match outputs.format {
        Format::Text => terminal::print(&results.text(&input, &conclusion)),
        Format::Json => terminal::print_json(&results.json(&conclusion)),
    };
    printed.and(results.write_files(&input, &outputs, &conclusion))?;
    Ok(Status::Success)
}

fn simulate(
    args: &Args,
    input: &Input,
    settings: &[Setting],
    trace: Option<usize>,
) -> Result<Results, sim::Error> {
    let workload = &input.for_simulation();
    let usable: Vec<_> = settings.iter().copied().filter(can_run_live).collect();
    let unasked = settings::baselines(args, input)
        .into_iter()
        .filter(|it| !settings.contains(it));
    // The optimum's place in the count goes to the lower bound, which any long run needs instead.
    let passes = 1 + usable.len() + unasked.count();
    let passes = if args.as_live { passes } else { 2 * passes };
    let progress = Progress::start(
        input.job_count(),
        passes + Machine::runs_to_narrow(args, input),
    );
    let machine = |simulation: Simulation, trace| Machine {
        args,
        input,
        workload,
        simulation,
        trace,
    };
    let ideal = machine(
        progress.follow(args.model.simulation()),
        trace.filter(|_| !args.as_live),
    );
    let predicting = live::predicting(ideal.simulation.clone(), Standby::default(), Off::default());
    let as_live = machine(predicting, trace.filter(|_| args.as_live));
    let predict = |settings| {
        let mut comparison = as_live.compare(settings, None)?;
        as_live.narrow(&mut comparison).map(|()| comparison)
    };

    let optimum = ideal
        .run((Policy::Optimum, None), ideal.trace)
        .map(|run| run.report);
    let reference = reference(&optimum, &ideal.simulation, workload)?;
    let (shown, beside) = match args.as_live {
        true => (predict(settings)?, None),
        false => (
            ideal.compare(settings, Some(&optimum))?,
            Some(predict(&usable)),
        ),
    };
    Ok(Results {
        reference,
        shown,
        beside,
    })
}

impl Results {
    fn predicted(&self) -> Result<&Comparison, &sim::Error> {
        self.beside.as_ref().map_or(Ok(&self.shown), Result::as_ref)
    }

    fn conclusion(&self, input: &Input) -> Conclusion {
        let basis = match self.predicted() {
            Ok(_) => {
                "This is what the live engine does on a quiet virtual machine, with real-time \
                      priority. `drowse compare --live` measures it here."
                    .into()
            }
            Err(error) => format!(
                "This holds only for the ideal machine, because {}.",
                input.explain(error.clone())
            ),
        };
        let comparison = self.predicted().unwrap_or(&self.shown);
        comparison.conclusion(input.notes()).qualified([basis])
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

    fn json(&self, conclusion: &Conclusion) -> serde_json::Value {
        let reference = &self.reference;
        json!({
            "conclusion": conclusion,
            "reference": {
                "kind": reference.note.map_or("optimum", |_| "lower-bound"),
                "modelled_joules": reference.joules,
            },
            "rows": rows(self.shown.asked(), &self.shown, reference),
            "as_live_rows": self.predicted().ok().map(|it| rows(it.all(), it, reference)),
        })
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
