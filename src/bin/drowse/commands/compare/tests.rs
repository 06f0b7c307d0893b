//! Conclusions from made-up live figures.

use std::time::Duration;

use drowse::report::OsUsage;
use drowse::sim::{Simulation, Task, Workload};
use drowse::{Mode, Policy, Report};

use super::choice::{Entry, Trial, choose};
use super::conclusion::{Baselines, Conclusion, Venue};

/// A live report of 2,000 jobs.
fn measured(policy: Policy, cpu_ns: u64, wakeups: u64, missed: u64) -> Report {
    let ms = Duration::from_millis;
    let workload = Workload::tasks(vec![Task::new(ms(5), ms(1)).deadline(ms(50))], ms(10_000));
    let mut report = Simulation::new().policy(policy).run(&workload).unwrap();
    let mut os = OsUsage::default();
    (os.cpu_ns, os.wakeups) = (cpu_ns, wakeups);
    (report.mode, report.os, report.jobs.missed) = (Mode::RealTime, Some(os), missed);
    report
}

/// The conclusion about runs of `shared`, beside as many of an `eager` that took 1,000 of everything.
fn about(shared: &[Report], joules: Option<[f64; 3]>) -> Vec<String> {
    let mut eager = measured(Policy::Eager, 1000, 1000, 0);
    eager.os = shared[0].os.and(eager.os);
    let always_on = measured(Policy::AlwaysOn, 9000, 1, 0);
    let flags = ["eager", "always-on"].map(|name| ["--policy".into(), name.into()]);
    let entry = |label, flags, reports: Vec<_>, at: usize| {
        let trial = |report| Trial {
            report,
            joules: joules.map(|all| all[at]),
            core_wakeups: None,
            cores_awake: joules.map(|_| [0.08, 0.13, 1.0][at]),
        };
        let runs = reports.into_iter().map(trial).collect();
        Entry { label, flags, runs }
    };
    let entries = [
        entry("default", &[][..], shared.iter().collect(), 0),
        entry("eager", &flags[0], vec![&eager; shared.len()], 1),
        entry("always-on", &flags[1], vec![&always_on; shared.len()], 2),
    ];
    let baselines = Baselines {
        eager: 1,
        always_on: 2,
    };
    Conclusion::draw(
        &entries,
        choose(&entries),
        baselines,
        Venue::Live,
        eager.elapsed_ns,
        &[],
    )
    .text()
    .to_vec()
}

fn shared(cpu_ns: u64, wakeups: u64, missed: u64) -> Report {
    measured(Policy::Shared, cpu_ns, wakeups, missed)
}

#[test]
fn cpu_time_decides_and_wakeups_break_its_ties() {
    for (cpu, wakeups, winner) in [
        (800, 2000, "default"),
        (1200, 10, "eager"),
        (1050, 10, "default"),
        (950, 950, "default"),
        (1050, 1300, "eager"),
    ] {
        let text = about(&[shared(cpu, wakeups, 0)], None);
        assert!(text[0].contains(winner), "{cpu} {wakeups}");
    }
}

#[test]
fn a_meter_outranks_the_counts_and_the_model_stands_in_for_both() {
    let mut runs = [shared(2000, 2000, 0)];
    let text = about(&runs, Some([1.0, 4.0, 9.0]));
    assert_eq!(
        text[1],
        "Against eager, measured: 75.0% less energy, 100.0% more CPU time, 100.0% more OS \
         wake-ups, 0.080 cores awake instead of 0.130."
    );
    assert!(
        text[2].contains("2,000 times as many OS wake-ups"),
        "{}",
        text[2]
    );
    assert!(text[3].contains("counted by the executor: the median"));
    runs[0].os = None;
    let text = about(&runs, None);
    assert!(text[1].contains("less modelled energy") && !text[1].contains("measured"));
}

#[test]
fn a_stray_miss_is_told_and_many_lose_the_verdict() {
    let stray = about(&[shared(500, 10, 2)], None);
    assert!(
        stray[0].contains("default")
            && stray[1].contains("; counted by the executor: 2 jobs late or refused instead of 0")
    );
    assert!(about(&[shared(500, 10, 3)], None)[0].contains("eager"));
}

#[test]
fn a_difference_within_the_spread_is_no_saving_and_decides_nothing() {
    let against_eager = |cpu: [u64; 3], wakeups| about(&cpu.map(|it| shared(it, wakeups, 0)), None);
    let steady = against_eager([690, 700, 710], 10);
    assert!(steady[1].starts_with("Against eager, measured: 30.0% less CPU time, 99.0% fewer"));
    let erratic = against_eager([350, 700, 1050], 10);
    assert!(
        erratic[1]
            .starts_with("Against eager, measured: no clear difference in CPU time, 99.0% fewer")
    );
    let tie = against_eager([350, 700, 1050], 1000);
    assert!(tie[0].contains("the default") && tie.last().unwrap().contains("a tie"));
}

#[test]
fn a_setting_that_only_ties_with_the_default_is_not_advised() {
    // The parked setting puts the default out on CPU time. Then eager puts it out on wake-ups.
    let reports = [
        shared(1150, 100, 0),
        measured(Policy::Eager, 1080, 100, 0),
        shared(1000, 500, 0),
    ];
    let flags: [&[String]; 3] = [&[], &["eager".into()], &["park".into()]];
    let mut entries = Vec::new();
    for (report, flags) in reports.iter().zip(flags) {
        let trial = Trial {
            report,
            joules: None,
            core_wakeups: None,
            cores_awake: None,
        };
        entries.push(Entry {
            label: "",
            flags,
            runs: vec![trial],
        });
    }
    assert_eq!(choose(&entries), 0);
    assert_eq!(
        choose(&entries[1..]),
        0,
        "without the default, eager is the best"
    );
}
