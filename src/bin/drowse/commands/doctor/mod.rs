//! `drowse doctor`

mod findings;
mod histogram;
mod lateness;
mod limits;
mod machine;
mod text;

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use drowse::__command::probe;

use crate::commands::Status;
use crate::flags::positive_duration;
use crate::output::Format;
use crate::render::units::duration;
use crate::{live, terminal};
use findings::Findings;
use lateness::Lateness;
use machine::Machine;

/// A measurement of this length or more says first how long it will take.
const LONG: Duration = Duration::from_secs(5);

/// Show what this machine grants, how late it wakes, and which settings to use
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Run it under the load that the machine will really have. The histograms show how many wake-ups were
how late, from 1 us on the left to over 50 ms. Their heights are logarithmic, so one stall shows.
Ctrl-C ends the measurement early, and still prints the findings.

Examples:
  drowse doctor
  drowse doctor --cores 14,12
  drowse doctor --duration 1min --format json")]
pub struct Args {
    /// How long to measure; rare stalls need longer to show
    #[arg(long, value_name = "TIME", value_parser = positive_duration, default_value = "2s")]
    duration: Duration,
    /// The CPUs to measure and recommend for, the busiest first, such as 7,6,5 [default: one of
    /// each physical core, isolated ones too]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    cores: Option<Vec<usize>>,
    /// How to print the result
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: Format,
}

pub fn main(args: &Args) -> Result<Status> {
    live::catch_interrupts();
    if args.duration >= LONG {
        let length = duration(args.duration);
        terminal::note(format_args!(
            "measuring for {length}; Ctrl-C gives the findings so far"
        ));
    }
    let machine = Machine::read(Path::new("/"), &probe::topology());
    let lateness = match &args.cores {
        Some(named) => Lateness::of_named(named, args.duration)?,
        None => Lateness::of_all(machine.measurable(), args.duration)?,
    };
    let findings = Findings::new(Path::new("/"), machine, lateness);
    match args.format {
        Format::Text => terminal::print(&text::text(&findings))?,
        Format::Json => terminal::print_json(&findings)?,
    }
    Ok(Status::of_live_command())
}
