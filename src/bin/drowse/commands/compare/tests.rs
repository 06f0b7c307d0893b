//! Conclusions from made-up live figures.

use std::time::Duration;

use drowse::report::OsUsage;
use drowse::sim::{Simulation, Task, Workload};
use drowse::{Mode, Policy, Report};

use super::choice::{Entry, Trial};
use super::conclusion::{Baselines, Conclusion};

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
    Conclusion::draw(&entries, baselines, eager.elapsed_ns, &[])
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
        (950, 950, "eager"),
    ] {
        let text = about(&[shared(cpu, wakeups, 0)], None);
        assert!(text[0].contains(winner), "{cpu} {wakeups}");
    }
}

#[test]
fn a_meter_outranks_the_counts_and_the_model_stands_in_for_both() {
    let mut runs = [shared(2000, 2000, 0)];
    let text = about(&runs, Some([1.0, 4.0, 9.0]));
    assert!(text[1].starts_with("Against eager: 75.0% less measured energy, 100.0% more CPU time"));
    runs[0].os = None;
    let text = about(&runs, None);
    assert!(text[1].contains("less modelled energy") && !text[1].contains("CPU"));
}

#[test]
fn a_stray_miss_is_told_and_many_lose_the_verdict() {
    let stray = about(&[shared(500, 10, 2)], None);
    assert!(
        stray[0].contains("default") && stray[1].contains("2 jobs late or refused instead of 0")
    );
    assert!(about(&[shared(500, 10, 3)], None)[0].contains("eager"));
}

#[test]
fn a_difference_within_the_spread_is_no_saving_and_decides_nothing() {
    let against_eager = |cpu: [u64; 3], wakeups| about(&cpu.map(|it| shared(it, wakeups, 0)), None);
    let steady = against_eager([690, 700, 710], 10);
    assert!(steady[1].starts_with("Against eager: 30.0% less CPU time, 99.0% fewer"));
    let erratic = against_eager([350, 700, 1050], 10);
    assert!(erratic[1].starts_with("Against eager: no clear difference in CPU time, 99.0% fewer"));
    assert!(against_eager([350, 700, 1050], 1000)[0].contains("eager"));
}
