//! The findings, for a terminal.

use std::time::Duration;

use drowse::Mode;
use drowse::report::Latency;

use super::findings::{Findings, IdleState, Meter};
use super::histogram::{AXIS, histogram};
use crate::render::units::{duration, exact, nanos};
use crate::render::{Table, paragraph};

const REMEDIES: [(&str, &str); 4] = [
    (
        "a login",
        "put `USER - rtprio 50` in /etc/security/limits.conf and log in again; `ulimit -r` shows it",
    ),
    ("a program", "sudo setcap cap_sys_nice+ep PROGRAM"),
    ("systemd", "LimitRTPRIO=50 in the unit's [Service] section"),
    (
        "Docker",
        "--ulimit rtprio=50. --cap-add=sys_nice serves only root, and not in a user namespace. A \
         kernel with real-time group scheduling also needs --cpu-rt-runtime=950000, both on \
         `docker run` and on `dockerd`. That takes cgroup v1",
    ),
];

pub fn text(findings: &Findings) -> String {
    let fields = |facts: Vec<(&str, String)>| -> String {
        let facts = facts.iter();
        facts.map(|(label, fact)| field(label, fact)).collect()
    };
    let energy = match findings.energy_meter {
        Meter::Readable => "RAPL counters can be read",
        Meter::Unreadable => "RAPL counters exist, but only root can read them",
        Meter::None => "no meter, so energy can only be modelled",
    };
    [
        fields(findings.machine.describe()),
        real_time(findings.lateness.mode),
        fields(findings.limits.describe()),
        field("Idle states", &idle_states(&findings.idle_states)),
        field("Energy", energy),
        format!("\n{}\n", lateness(findings)),
        interruption(findings),
        recommendation(findings),
    ]
    .concat()
}

fn field(label: &str, text: &str) -> String {
    paragraph(&format!("{label:<13}"), text)
}

fn real_time(mode: Mode) -> String {
    let say = |fact| field("Real time", fact);
    if mode == Mode::RealTime {
        say("granted: workers run under SCHED_FIFO")
    } else if cfg!(target_os = "linux") {
        let remedies = REMEDIES.map(|(whom, how)| paragraph(&format!("{:13}{whom:<11}", ""), how));
        say("not granted, so workers run in best-effort mode. To grant it for") + &remedies.concat()
    } else {
        say("only on Linux, so workers run in best-effort mode")
    }
}

fn idle_states(states: &[IdleState]) -> String {
    if states.is_empty() {
        return "none shown: no cpuidle driver".into();
    }
    let describe = |it: &IdleState| {
        let (pays_off, left_in) = (nanos(it.break_even_ns), nanos(it.exit_latency_ns));
        format!("{} (pays off after {pays_off}, left in {left_in})", it.name)
    };
    states.iter().map(describe).collect::<Vec<_>>().join(", ")
}

fn lateness(findings: &Findings) -> Table {
    let mut table = Table::new(["Wake-up lateness", "samples", "median", "p99", "max", AXIS]);
    let mut row = |name: String, latency: Option<&Latency>| {
        let samples = latency.map_or("not allowed".into(), |it| it.count().to_string());
        let sampled = latency.filter(|it| it.count() > 0);
        let figure = |percent| sampled.map_or("-".into(), |it| duration(it.percentile(percent)));
        let [median, p99, max] = [50.0, 99.0, 100.0].map(figure);
        table.row([
            name,
            samples,
            median,
            p99,
            max,
            sampled.map_or(String::new(), histogram),
        ]);
    };
    let lateness = &findings.lateness;
    row(
        "busiest core, alone".into(),
        Some(&lateness.wakeup_lateness),
    );
    row("with a thread start".into(), Some(&lateness.thread_start));
    for it in &lateness.lateness_by_core {
        let isolated = findings.machine.is_isolated(it.core);
        let name = format!(
            "core {}{}",
            it.core,
            if isolated { ", isolated" } else { "" }
        );
        row(name, it.wakeup_lateness.as_ref());
    }
    table
}

fn interruption(findings: &Findings) -> String {
    if !findings.lateness.interrupted {
        return String::new();
    }
    field(
        "Interrupted",
        "The samples are fewer than asked for, and may lack the rare stalls.",
    )
}

fn recommendation(findings: &Findings) -> String {
    let flag = |nanos| exact(Duration::from_nanos(nanos)).replace([' ', ','], "");
    let flags = format!("--break-even {}", flag(findings.recommended_break_even_ns));
    let basis = if findings.idle_states.is_empty() {
        "the default, with no idle state to go by"
    } else {
        "the deepest idle state's, plus a thread start"
    };
    let reasons = format!(
        "That is {basis}. Leave the margin to follow the jobs and the machine. If you need a fixed \
         one, --margin {} covers twice the worst lateness seen.",
        flag(findings.recommended_margin_ns)
    );
    field("Recommended", &flags) + &field("", &reasons)
}
