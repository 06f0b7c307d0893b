//! `drowse stress`: its flags, and a single run of generated load.

mod sweep;

use std::time::Duration;

use anyhow::{Result, ensure};
use drowse::__command::probe;
use drowse::Policy;

use super::single_run::{emit, like_live, live_status};
use crate::flags::{LiveFlags, note_unused, positive_count, positive_duration, with};
use crate::gauges::{Gauges, Sleep};
use crate::live::{self, Faults, Pattern, Stress, WhenBehind};
use crate::output::{Format, JobOrder, OutputFlags, Outputs, Subject};
use crate::render::paragraph;
use crate::render::units::duration;
use crate::status::Status;
use crate::terminal;
use crate::workload::parse_duration;

/// The most streams that an executor takes.
const MOST_STREAMS: usize = 256;

/// Put generated load on this machine, or find how much it holds
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  drowse stress
  drowse stress --pattern bursty --utilization 0.6 --duration 1min --max-misses 0
  drowse stress --overruns 0.01 --panics 0.01
  drowse stress --sweep
  drowse stress --sweep --job-time 50us --deadline 10ms --tolerate 0.1% --html capacity.html")]
pub struct Args {
    /// The kind of load
    #[arg(long, value_enum, default_value = "mixed")]
    pattern: Pattern,
    /// The share of one core that each stream asks for [default: 0.3; 2.5 for overload]
    #[arg(long, value_name = "SHARE", value_parser = utilization)]
    utilization: Option<f64>,
    /// How long every job computes [default: the pattern's]
    #[arg(long, value_name = "TIME", value_parser = job_time)]
    job_time: Option<Duration>,
    /// How soon every job is due [default: the pattern's, and at least ten times --job-time]
    #[arg(long, value_name = "TIME", value_parser = positive_duration)]
    deadline: Option<Duration>,
    /// How many streams [default: one fewer than the physical cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MOST_STREAMS as i64))]
    streams: Option<u16>,
    /// How many threads spawn jobs [default: one a stream]
    #[arg(long, value_name = "N", value_parser = positive_count)]
    producers: Option<usize>,
    /// How long jobs keep arriving [default: 5s; 2s for each step of a sweep]
    #[arg(long, value_name = "TIME", value_parser = positive_duration)]
    duration: Option<Duration>,
    /// The same seed gives the same jobs
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The share of jobs that compute or sleep far past their budgets
    #[arg(long, value_name = "SHARE", value_parser = share, default_value_t = 0.0)]
    overruns: f64,
    /// The share of jobs that panic
    #[arg(long, value_name = "SHARE", value_parser = share, default_value_t = 0.0)]
    panics: f64,
    /// Search for the highest load that 1, 2, 4 and more cores hold
    #[arg(long, conflicts_with_all = ["utilization", "max_misses", "jobs_out", "trace", "hdr_log"])]
    sweep: bool,
    /// With --sweep, the share of jobs that may be late or refused at a load that holds [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, requires = "sweep")]
    tolerate: Option<f64>,
    #[command(flatten)]
    live: LiveFlags,
    #[command(flatten)]
    output: OutputFlags,
}

/// Reads `0.3` or `30%`.
fn fraction(text: &str) -> Option<f64> {
    match text.strip_suffix('%') {
        Some(percent) => percent
            .trim()
            .parse()
            .ok()
            .map(|percent: f64| percent / 100.0),
        None => text.parse().ok(),
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a share from 0 to 1, such as 0.01 or 1%")
}

fn utilization(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|share| (0.001..=10.0).contains(share))
        .ok_or("expected a share from 0.001 to 10, such as 0.3 or 30%")
}

fn job_time(text: &str) -> Result<Duration, &'static str> {
    Some(parse_duration(text)?)
        .filter(|time| (Duration::from_micros(1)..=Duration::from_secs(10)).contains(time))
        .ok_or("expected a time from 1us to 10s")
}

impl Args {
    /// The load that the flags describe, on this many streams.
    fn stress(&self, streams: usize) -> Stress {
        let usual_utilization = if self.pattern == Pattern::Overload {
            2.5
        } else {
            0.3
        };
        let usual_duration = Duration::from_secs(if self.sweep { 2 } else { 5 });
        Stress {
            pattern: self.pattern,
            job_time: self.job_time.filter(|_| self.pattern != Pattern::Periodic),
            deadline: self.deadline,
            utilization: self.utilization.unwrap_or(usual_utilization),
            streams,
            producers: self.producers.unwrap_or(streams),
            duration: self.duration.unwrap_or(usual_duration),
            seed: self.seed,
            faults: Faults {
                overruns: self.overruns,
                panics: self.panics,
            },
        }
    }

    /// How many streams to run on this many cores. Most policies take one core more than there are
    /// streams. A sweep must fill its cores under the others too.
    fn streams_on(&self, cores: usize) -> usize {
        let usual = match self.live.policy() {
            Policy::Eager | Policy::AlwaysOn if self.sweep => cores,
            _ => cores - 1,
        };
        self.streams
            .map_or(usual.clamp(1, MOST_STREAMS), usize::from)
    }
}

pub fn main(args: &Args) -> Result<Status> {
    ensure!(
        args.live.policy() != Policy::Unit,
        "the `unit` policy needs jobs of one length, and generated ones vary; use `paired`"
    );
    if let (Some(work), Some(deadline)) = (args.job_time, args.deadline) {
        ensure!(work < deadline, "--deadline must be longer than --job-time");
    }
    args.live.note_unused();
    let is_periodic = args.pattern == Pattern::Periodic;
    note_unused(
        "--producers",
        is_periodic && args.producers.is_some(),
        "on periodic tasks, which the executor releases",
    );
    note_unused(
        "--job-time",
        is_periodic && args.job_time.is_some(),
        "on periodic tasks, whose length follows from the utilization",
    );
    let outputs = args.output.prepare(None)?;
    if args.sweep {
        sweep::main(args, &outputs)
    } else {
        run_once(args, &outputs)
    }
}

fn run_once(args: &Args, outputs: &Outputs) -> Result<Status> {
    let stress = args.stress(args.streams_on(probe::topology().cores.len()));
    let trace = if outputs.needs_trace() {
        outputs.trace_limit(stress.job_count(), 1)?
    } else {
        None
    };
    let builder = with!(args.live.executor(), trace: trace);
    let cores = args.live.machine.cores();
    let gauges = Gauges::start(&cores);
    let (mut report, offered) = stress.run(builder, "running", WhenBehind::GoOn)?;
    let sleep = gauges.finish().sleep;
    report.sleep = sleep.as_ref().map(Sleep::figures);
    if !offered.kept_up(stress.duration) && !live::is_interrupted() {
        report.notes.push(format!(
            "the generator fell {} behind, so the load was only {:.2} cores",
            duration(offered.last_delay),
            offered.work.div_duration_f64(offered.last_spawn)
        ));
    }

    let title = stress.to_string();
    if outputs.format == Format::Text {
        terminal::print(&paragraph("Load      ", &title))?;
    }
    let subject = Subject {
        title: &title,
        origin: Duration::ZERO,
        order: JobOrder::ByArrival,
    };
    emit(
        outputs,
        subject,
        &report,
        sleep.as_ref(),
        &|_| None,
        like_live(&args.live),
        || stress.for_simulation(),
    )?;
    Ok(live_status(&report, args.live.max_misses))
}
