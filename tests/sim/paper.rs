//! The paper's own instances, and the four places where its text must not be followed.

use drowse::Policy::{Eager, Grouped, Lazy, Optimum, Packed, Paired, Shared, Unit};
use drowse::report::ProcessorState;
use drowse::sim::Simulation;

use crate::support::*;

#[test]
fn the_bound_of_four_is_tight() {
    let jobs = [[0, 1000, 1, 0], [1001, 1002, 1, 0]];
    assert_eq!(
        [Paired, Optimum].map(|policy| cost(policy, 1000, &jobs)),
        [4000, 1003]
    );
}

#[test]
fn the_bad_instance_costs_lazy_nearly_six_times_the_optimum() {
    let (b, n) = (1000, 40);
    let loose = (1..=n).map(|i| [(i - 1) * b + 2 * i, i * b + 2 * i + 1, 1, 0]);
    let urgent = (1..=n / 2).map(|k| [2 * k * b + 4 * k, 2 * k * b + 4 * k + 1, 1, 0]);
    let jobs: Vec<_> = loose.chain(urgent).collect();
    let [lazy, paired, optimum] =
        [Lazy, Paired, Optimum].map(|policy| cost(policy, b, &jobs) as f64);
    assert!(lazy >= 5.6 * optimum, "{lazy} against {optimum}");
    assert!(paired <= 4.0 * optimum, "{paired} against {optimum}");
}

/// The adversary of the paper's section 3. The dispatcher is deterministic and cannot see ahead, so
/// running it again with one more job is the same as handing it that job in play.
struct Adversary {
    machine: Simulation,
    jobs: Vec<Ticks>,
}

impl Adversary {
    const B: u64 = 10_000;
    // The paper's x, η and χ, times B.
    const X: u64 = 1218;
    const ETA: u64 = 2206;
    const CHI: u64 = 4852;

    /// Returns the ratio that it forces, and whether that took its second case.
    fn play(machine: Simulation) -> (f64, bool) {
        let jobs = vec![[0, Self::B, 1, 0]];
        let mut game = Self { machine, jobs };
        let start = schedule(&game.run())[0].1;
        let patience = Self::B / 2 - Self::X;
        if start <= patience {
            game.monitor(start, Self::B * 3 / 2);
        } else {
            game.jobs
                .extend((patience + 1..Self::B).map(|_| [patience + 1, Self::B, 1, 0]));
            let end = Self::B * 3 / 2 + Self::ETA;
            if game.monitor(patience + 1, end) {
                game.monitor(end, end + Self::CHI);
            }
        }
        let optimum = cost(Optimum, Self::B, &game.jobs);
        (
            energy(&game.run()) as f64 / optimum as f64,
            start > patience,
        )
    }

    fn run(&self) -> drowse::Report {
        let report = self.machine.run(&workload(&self.jobs)).unwrap();
        assert_eq!(report.jobs.rejected + report.jobs.missed, 0);
        report
    }

    /// Answers each turning off of the last processor with an urgent job. Returns whether any came.
    fn monitor(&mut self, mut from: u64, to: u64) -> bool {
        let before = self.jobs.len();
        while let Some(off) = self.all_off_from(from).filter(|off| *off <= to) {
            self.jobs.push([off + 1, off + 2, 1, 0]);
            from = off + 1;
        }
        self.jobs.len() > before
    }

    fn all_off_from(&self, from: u64) -> Option<u64> {
        let report = self.run();
        let mut states = vec![ProcessorState::Off; report.processors.len()];
        report.trace.unwrap().states.iter().find_map(|change| {
            states[change.processor] = change.state;
            let all_off = states.iter().all(|state| *state == ProcessorState::Off);
            (all_off && change.at >= ticks(from)).then_some(change.at.as_micros() as u64)
        })
    }
}

#[test]
fn the_adversary_forces_the_lower_bound_from_every_policy_that_turns_off() {
    let mut second_cases = 0;
    for policy in [Shared, Paired, Unit, Grouped, Packed, Eager, Lazy] {
        let usual = machine(policy, Adversary::B);
        for machine in [usual.clone(), usual.clone().lambda(0.6), usual.lambda(0.0)] {
            let (ratio, second_case) = Adversary::play(machine);
            assert!(ratio >= 2.06, "{policy}: {ratio}");
            second_cases += u32::from(second_case);
        }
    }
    assert!(second_cases > 0);
}

#[test]
fn an_anchor_wakes_the_processor_once_reached_and_not_before() {
    assert_eq!(schedule(&run(Paired, 10, &[[0, 100, 1, 0]])), [(0, 90, 91)]);
}

#[test]
fn a_job_that_fits_exactly_does_not_begin_urgency() {
    let jobs: Vec<_> = (0..40).map(|n| [2 * n, 2 * n + 1, 1, 0]).collect();
    let report = run(Paired, 100, &jobs);
    assert_eq!((energy(&report), wakeups(&report)), (200, vec![1, 0]));
    assert_eq!(cost(Optimum, 100, &jobs), 179);
}

#[test]
fn with_twice_the_processors_each_stream_has_its_own_pair() {
    // Each stream needs both processors of a pair at once, so two on one pair would not fit.
    let jobs = [
        [0, 100, 50, 0],
        [50, 100, 50, 0],
        [0, 100, 50, 1],
        [50, 100, 50, 1],
    ];
    let report = machine(Grouped, 10)
        .processors(4)
        .run(&workload(&jobs))
        .unwrap();
    assert_eq!(
        schedule(&report),
        [(0, 50, 100), (2, 50, 100), (1, 50, 100), (3, 50, 100)]
    );
    assert_eq!(energy(&report), cost(Paired, 10, &jobs));
}

#[test]
fn the_bound_for_groups_does_not_hold_against_an_optimum_that_merges_them() {
    let jobs: Vec<_> = (0..8).map(|stream| [0, 2000, 1, stream]).collect();
    let [paired, shared, optimum] =
        [Paired, Shared, Optimum].map(|policy| cost(policy, 1000, &jobs));
    assert_eq!((paired, shared, optimum), (16_000, 2000, 1008));
    assert_eq!(paired / optimum, 15);
}
