//! `drowse doctor`

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use drowse::__command::{EnergyMeter, SYSFS, idle_states, probe};
use drowse::report::Latency;
use drowse::{Deadline, Executor, Mode, Off, Period, Policy, Report};

use super::Status;
use crate::flags::positive_duration;
use crate::live::Limits;
use crate::output::Format;
use crate::render::units::{duration, exact, nanos};
use crate::render::{Table, paragraph};
use crate::terminal;

const SAMPLE_PERIOD: Duration = Duration::from_millis(2);
const MILLISECOND_NS: u64 = 1_000_000;
const REMEDIES: [(&str, &str); 4] = [
    (
        "a login",
        "put `USER - rtprio 50` in /etc/security/limits.conf and log in again; `ulimit -r` shows it",
    ),
    ("a program", "sudo setcap cap_sys_nice+ep PROGRAM"),
    ("systemd", "LimitRTPRIO=50 in the unit's [Service] section"),
    (
        "Docker",
        "--cap-add=sys_nice, and --cpu-rt-runtime=950000 if the kernel has real-time group scheduling",
    ),
];

/// Show what this machine grants, how late it wakes, and which settings to use
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Run it under the load that the machine will really have.

Examples:
  drowse doctor
  drowse doctor --duration 1min --format json")]
pub struct Args {
    /// How long to measure; rare stalls need longer to show
    #[arg(long, value_name = "TIME", value_parser = positive_duration, default_value = "2s")]
    duration: Duration,
    /// How to print the result
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: Format,
}

#[derive(serde::Serialize)]
struct Findings {
    /// Each physical core's allowed CPUs.
    cores: Vec<Vec<usize>>,
    mode: Mode,
    limits: Limits,
    idle_states: Vec<IdleState>,
    energy_meter: Meter,
    wakeup_lateness: Latency,
    /// The same, when the worker's thread must first be started.
    thread_start: Latency,
    recommended_margin_ns: u64,
    recommended_break_even_ns: u64,
}

#[derive(serde::Serialize)]
struct IdleState {
    name: String,
    exit_latency_ns: u64,
    break_even_ns: u64,
}

#[derive(serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Meter {
    Readable,
    Unreadable,
    None,
}

pub fn main(args: &Args) -> Result<Status> {
    let (sysfs, topology) = (Path::new(SYSFS), probe::topology());
    let parked = measure(Off::Park, args.duration / 2)?;
    let torn_down = measure(Off::TearDown, args.duration / 2)?;
    let (wakeup_lateness, thread_start) = (
        parked.latency.wakeup_lateness,
        torn_down.latency.wakeup_lateness,
    );
    let enabled = idle_states(sysfs, topology.worker_cores()[0])
        .into_iter()
        .filter(|state| !state.disabled);
    let idle_states: Vec<_> = enabled
        .map(|state| IdleState {
            name: state.name,
            exit_latency_ns: state.exit_latency.as_nanos() as u64,
            break_even_ns: state.break_even.as_nanos() as u64,
        })
        .collect();

    // A short sample understates the worst, so the margin is twice that, and never below the default.
    let worst = wakeup_lateness.max().max(thread_start.max()).as_nanos() as u64;
    let deepest = idle_states.iter().map(|state| state.break_even_ns).max();
    let restart = thread_start.percentile(50.0).as_nanos() as u64;
    let findings = Findings {
        cores: topology
            .cores
            .iter()
            .map(|core| core.iter().map(|cpu| cpu.0).collect())
            .collect(),
        mode: parked.mode,
        limits: Limits::read(Path::new("/")),
        energy_meter: match EnergyMeter::open(sysfs, Duration::ZERO) {
            Some(_) => Meter::Readable,
            None if sysfs.join("class/powercap/intel-rapl:0").exists() => Meter::Unreadable,
            None => Meter::None,
        },
        recommended_margin_ns: (2 * worst)
            .next_multiple_of(MILLISECOND_NS)
            .max(parked.margin_ns),
        recommended_break_even_ns: deepest.map_or(MILLISECOND_NS, |deepest| {
            (deepest + restart).next_multiple_of(100_000)
        }),
        idle_states,
        wakeup_lateness,
        thread_start,
    };
    match args.format {
        Format::Text => terminal::print(&text(&findings))?,
        Format::Json => terminal::print_json(&findings)?,
    }
    Ok(Status::Success)
}

/// Wakes a processor that is off, again and again, as the executor really does.
fn measure(off: Off, length: Duration) -> Result<Report> {
    let executor = Executor::builder()
        .policy(Policy::Eager)
        .break_even(Duration::ZERO)
        .off(off)
        .build()?;
    let releases = (length.div_duration_f64(SAMPLE_PERIOD) as u64).max(2);
    // The deadline is far off, so that no stall makes a release be skipped and go unmeasured.
    let timing = Deadline::within(Duration::from_secs(60)).budget(SAMPLE_PERIOD / 10);
    executor
        .spawn_periodic(Period::every(SAMPLE_PERIOD).times(releases), timing, || {})?
        .wait();
    Ok(executor.shutdown())
}

fn field(label: &str, text: &str) -> String {
    paragraph(&format!("{label:<13}"), text)
}

fn text(findings: &Findings) -> String {
    let join = |cpus: &Vec<usize>| {
        cpus.iter()
            .map(usize::to_string)
            .collect::<Vec<_>>()
            .join("+")
    };
    let cores: Vec<_> = findings.cores.iter().map(join).collect();
    let has_smt = findings.cores.iter().any(|core| core.len() > 1);
    let smt = if has_smt {
        "SMT siblings are joined by +"
    } else {
        "no SMT siblings among them"
    };
    let mut text = field(
        "Cores",
        &format!("{} allowed: {} ({smt})", cores.len(), cores.join(", ")),
    );
    if cores.len() == 1 {
        text += &field(
            "",
            "With one core no job can be delayed, so the policy is always eager.",
        );
    }
    if findings.mode == Mode::RealTime {
        text += &field("Real time", "granted: workers run under SCHED_FIFO");
    } else {
        text += &field(
            "Real time",
            "not granted, so workers run in best-effort mode. To grant it for",
        );
        text.extend(REMEDIES.map(|(whom, how)| paragraph(&format!("{:13}{whom:<11}", ""), how)));
    }
    text.extend(
        findings
            .limits
            .describe()
            .into_iter()
            .map(|(label, fact)| field(label, &fact)),
    );

    let state = |it: &IdleState| {
        format!(
            "{} (pays off after {}, left in {})",
            it.name,
            nanos(it.break_even_ns),
            nanos(it.exit_latency_ns)
        )
    };
    let states: Vec<_> = findings.idle_states.iter().map(state).collect();
    text += &field(
        "Idle states",
        &if states.is_empty() {
            "none shown: no cpuidle driver".into()
        } else {
            states.join(", ")
        },
    );
    text += &field(
        "Energy",
        match findings.energy_meter {
            Meter::Readable => "RAPL counters can be read",
            Meter::Unreadable => "RAPL counters exist, but only root can read them",
            Meter::None => "no meter, so energy can only be modelled",
        },
    );

    let mut table = Table::new(["Measured", "samples", "median", "p99", "max"]);
    for (name, latency) in [
        ("wake-up lateness", &findings.wakeup_lateness),
        ("with a thread start", &findings.thread_start),
    ] {
        let figures = [50.0, 99.0, 100.0].map(|percent| duration(latency.percentile(percent)));
        table.row(
            [name.to_owned(), latency.count().to_string()]
                .into_iter()
                .chain(figures),
        );
    }
    let flag = |nanos| exact(Duration::from_nanos(nanos)).replace([' ', ','], "");
    let basis = if states.is_empty() {
        "the default, with no idle state to go by"
    } else {
        "the deepest idle state's, plus a thread start"
    };
    format!(
        "{text}\n{table}\n{}{}",
        field(
            "Recommended",
            &format!(
                "--margin {} --break-even {}",
                flag(findings.recommended_margin_ns),
                flag(findings.recommended_break_even_ns)
            )
        ),
        field(
            "",
            &format!(
                "The margin is twice the worst lateness seen, and at least the default. The break-even time is {basis}."
            )
        )
    )
}
