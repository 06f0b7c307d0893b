//! `drowse compare --live`: the same workload under several settings, measured on this machine.

mod json;
mod rounds;
mod settings;
mod text;

use anyhow::{Result, bail};
use drowse::Policy;

use super::args::Args;
use super::choice::choose;
use super::conclusion::{Conclusion, Venue};
use crate::flags::with;
use crate::output::Format;
use crate::pictures::{Findings, Run};
use crate::render::{paragraph, sleep, usage};
use crate::status::Status;
use crate::{live, terminal};
use rounds::Plan;
use settings::{BASELINES, SETTINGS};

pub fn main(args: &Args) -> Result<Status> {
    if args
        .processors
        .as_ref()
        .is_some_and(|range| range.start() != range.end())
    {
        bail!("--processors: --live takes one number, not a range");
    }
    let input = args.input.read_runnable()?;
    input.tell_notes();
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let builder = with!(
        args.model.executor(&args.machine),
        processors: args.most_processors(),
        trace: outputs.trace_limit(input.job_count(), SETTINGS.len())?,
    );
    // Its run comes last, which is too late to learn that the flags will not do.
    let packed = with!(builder.clone().policy(Policy::Packed), reserves: args.reserves.count);
    drop(live::start(packed, &input.workload.streams)?);
    let plan = Plan {
        input: &input,
        builder,
        reserves: args.reserves.count,
        cores: &args.machine.cores(),
        rounds: args.runs.unwrap_or(1),
    };
    let rounds = plan.measure()?;

    let (span, survey) = (usage::common_span(rounds.reports()), rounds.survey());
    let mut caveats = Vec::from_iter(survey.iter().flat_map(sleep::disturbances));
    caveats.push(text::basis(&rounds));
    let conclusion = rounds.is_whole().then(|| {
        let entries = rounds.entries();
        Conclusion::draw(
            &entries,
            choose(&entries),
            BASELINES,
            Venue::Live,
            span,
            input.notes(),
        )
        .qualified(caveats.clone())
    });
    let printed = match outputs.format {
        Format::Text => {
            let ending = match &conclusion {
                Some(conclusion) => conclusion.for_terminal(),
                None => caveats.iter().map(|caveat| paragraph("", caveat)).collect(),
            };
            let mut parts = Vec::new();
            if !rounds.rows().is_empty() {
                parts.push(text::measured(&rounds));
                parts.extend(survey.as_ref().map(sleep::by_setting));
                parts.push(text::recorded(&rounds, span));
            }
            parts.push(ending);
            terminal::print(&parts.join("\n"))
        }
        Format::Json => terminal::print_json(&json::json(&rounds, conclusion.as_ref(), span)),
    };
    let job_name = &|id| input.name(id);
    let first_runs = rounds.rows().iter().map(|row| Run {
        label: row.setting.label,
        about: row.setting.about,
        report: &row.runs[0].report,
        job_name,
    });
    let interruption = [text::basis(&rounds)];
    let findings = Findings {
        conclusion: conclusion.as_ref().map_or(&interruption, Conclusion::text),
        charts: &text::charts(&rounds),
        survey: survey.as_ref(),
        ..Findings::default()
    };
    printed.and(outputs.write_files(input.subject(), &Vec::from_iter(first_runs), findings))?;
    Ok(Status::of_live_command())
}
