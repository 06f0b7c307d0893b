//! Verdicts and searches on a made-up machine of one core.

use std::time::Duration;

use drowse::__command::CoreId;
use drowse::report::{CoreSleep, SleepReport};
use drowse::sim::{Simulation, Workload};

use super::findings::Findings;
use super::search::Search;
use super::step::{Step, Verdict};
use crate::live::{Faults, Offered, Pattern, Stress};

const STRESS: Stress = Stress {
    pattern: Pattern::Steady,
    job_time: None,
    deadline: None,
    utilization: 0.5,
    streams: 1,
    producers: 1,
    duration: Duration::from_secs(1),
    seed: 1,
    faults: Faults {
        overruns: 0.0,
        panics: 0.0,
    },
};

/// What happens in a run of 1,000 jobs.
#[derive(Clone, Copy, Default)]
struct Run {
    late: u64,
    refused: u64,
    generator_delay_ms: u64,
    busy_ms: u64,
    cores_taken: Option<f64>,
}

impl Run {
    fn late(late: u64) -> Self {
        Self {
            late,
            ..Self::default()
        }
    }

    fn refused(refused: u64) -> Self {
        Self {
            refused,
            ..Self::default()
        }
    }

    fn behind(generator_delay_ms: u64) -> Self {
        Self {
            generator_delay_ms,
            ..Self::default()
        }
    }

    fn judged(self, stress: Stress, tolerance: f64) -> Step {
        let mut report = Simulation::new().run(&Workload::jobs(Vec::new())).unwrap();
        report.jobs.submitted = 1000;
        report.jobs.completed = 1000 - self.refused;
        report.jobs.missed = self.late;
        report.jobs.rejected = self.refused;
        report.miss_causes.overrun = self.late;
        report.processors[0].busy_ns = self.busy_ms * 1_000_000;
        let delay = Duration::from_millis(self.generator_delay_ms);
        let offered = Offered {
            work: stress.duration.mul_f64(stress.utilization),
            worst_delay: delay,
            last_delay: delay,
            last_spawn: stress.duration + delay,
        };
        Step {
            cores_taken: self.cores_taken,
            ..Step::judge(stress, 1, tolerance, report, offered)
        }
    }
}

/// `machine` is given the load and the number of the run, and returns `None` for Ctrl-C.
fn search(machine: impl Fn(f64, usize) -> Option<Run>) -> Search {
    let mut search = Search::new(1, 1);
    let mut number = 0;
    let run = |utilization| {
        number += 1;
        let stress = Stress {
            utilization,
            ..STRESS
        };
        Ok(machine(utilization, number).map(|run| run.judged(stress, 0.0)))
    };
    search.bisect(1.0, 0.0, run).unwrap();
    search
}

/// A machine that refuses jobs above a load of 0.8.
fn quiet(load: f64) -> Run {
    Run::refused(if load > 0.8 { 100 } else { 0 })
}

fn text(search: Search) -> String {
    let text = Findings::new(&[search], STRESS, 0.0).for_terminal();
    assert!(text.lines().all(|line| line.len() <= 80), "{text}");
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_finds_the_capacity(search: &Search) {
    let load = search.capacity().unwrap().load_cores;
    assert!((0.76..=0.8).contains(&load), "{load}");
}

#[test]
fn a_step_tells_a_limit_of_the_load_from_a_stall_and_from_a_slow_generator() {
    let backlog = Run {
        busy_ms: 1100,
        ..Run::default()
    };
    for (run, tolerance, verdict) in [
        (Run::default(), 0.0, Verdict::Held),
        (Run::late(1), 0.0, Verdict::Stalled),
        (Run::late(21), 0.0, Verdict::Late),
        (Run::refused(1), 0.0, Verdict::Refused),
        (Run::refused(10), 0.01, Verdict::Held),
        (Run::refused(11), 0.01, Verdict::Refused),
        (Run::behind(90), 0.0, Verdict::Held),
        (Run::behind(110), 0.0, Verdict::GeneratorBehind),
        (backlog, 0.0, Verdict::Backlog),
    ] {
        assert_eq!(run.judged(STRESS, tolerance).verdict, verdict);
    }
}

#[test]
fn overruns_that_were_asked_for_are_no_stall() {
    let mut stress = STRESS;
    stress.faults.overruns = 0.01;
    assert_eq!(Run::late(1).judged(stress, 0.0).verdict, Verdict::Late);
}

#[test]
fn the_search_closes_in_on_the_limit_and_runs_each_failure_again() {
    let search = search(|load, _| Some(quiet(load)));
    assert_finds_the_capacity(&search);
    for step in &search.steps {
        assert_eq!(
            search.runs_like(step).count(),
            if step.verdict.fits() { 1 } else { 2 }
        );
    }
    let text = text(search);
    assert!(
        text.contains(", 100 of 1,000 jobs got refused in the best of 2 runs"),
        "{text}"
    );
    assert!(text.ends_with("holds 0.78 cores of work, which is 1,000 jobs a second."));
}

#[test]
fn one_long_stall_or_two_short_ones_in_a_row_do_not_end_the_search() {
    for first in 1..=8 {
        for (stalled, run) in [
            (first..=first, Run::late(500)),
            (first..=first + 1, Run::refused(5)),
        ] {
            let machine = |load, number| {
                let is_hit = stalled.contains(&number) && load <= 0.8;
                Some(if is_hit { run } else { quiet(load) })
            };
            assert_finds_the_capacity(&search(machine));
        }
    }
}

#[test]
fn stalls_in_every_run_are_told_and_neither_lower_the_capacity_nor_blame_a_budget() {
    let search = search(|load, _| {
        Some(Run {
            late: 3,
            ..quiet(load)
        })
    });
    assert_finds_the_capacity(&search);
    let text = text(search);
    assert!(
        text.contains("stall of the machine") && !text.contains("overrun"),
        "{text}"
    );
}

#[test]
fn a_failure_while_the_host_takes_the_cores_proves_nothing() {
    let stormy = Run {
        cores_taken: Some(0.6),
        ..Run::late(300)
    };
    let passing = search(|load, number| Some(if number <= 3 { stormy } else { quiet(load) }));
    assert_finds_the_capacity(&passing);
    assert!(!text(passing).contains("at least"));
    let lasting = text(search(|load, number| {
        Some(if number > 1 { stormy } else { quiet(load) })
    }));
    assert!(lasting.contains("took up to 0.60 cores") && lasting.contains("at least 0.50"));
}

#[test]
fn a_generator_that_falls_behind_makes_the_answer_a_lower_bound() {
    let text = text(search(|load, _| {
        Some(Run::behind(if load > 0.3 { 400 } else { 0 }))
    }));
    assert!(text.contains("the generator fell 400 ms behind"), "{text}");
    assert!(text.contains("holds at least 0.30 cores"), "{text}");
}

#[test]
fn a_search_ends_when_nothing_holds_and_when_it_is_interrupted() {
    let hopeless = search(|_, _| Some(Run::late(900)));
    assert_eq!(hopeless.steps.len(), 12);
    assert!(text(hopeless).contains("No load held"));
    let cut_short = text(search(|load, number| (number < 2).then(|| quiet(load))));
    assert!(cut_short.contains("interrupted") && cut_short.contains("at least 0.50"));
}

#[test]
fn sizes_double_and_end_with_all_the_cores() {
    assert_eq!(super::sizes(1, 1), [1]);
    assert_eq!(super::sizes(1, 8), [1, 2, 4, 8]);
    assert_eq!(super::sizes(3, 12), [4, 8, 12]);
}

#[test]
fn siblings_sleep_as_one_core_and_the_idle_end_of_a_run_does_not_count() {
    let mut sleep = SleepReport::default();
    for (core, idle_share) in [0.75, 1.0, 1.0].into_iter().enumerate() {
        let cpu = sleep.cores.push_mut(CoreSleep::default());
        cpu.core = core;
        cpu.idle_share = idle_share;
    }
    let physical = [vec![CoreId(0), CoreId(1)], vec![CoreId(2)], vec![CoreId(3)]];
    assert_eq!(super::cores_asleep(&sleep, &physical, 1.0), 1.75);
    assert_eq!(super::cores_asleep(&sleep, &physical, 2.0), 1.5);
}
