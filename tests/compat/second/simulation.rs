//! Simulating and checking give the answers that they gave.

use std::time::Duration;

use drowse::sim::{self, Error, Job, Simulation, Task, Verdict, Workload};
use drowse::{Off, Policy, Refusal, SettingsError, Standby};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[test]
fn named_tasks_have_a_row_each() {
    let tasks = vec![Task::new(ms(10), ms(1)), Task::new(ms(50), ms(2))];
    let workload = Workload::tasks(tasks, ms(100)).names(["fast", "slow"]);
    let rows = Simulation::new().run(&workload).unwrap().tasks;
    let rows = rows.iter();
    assert_eq!(
        Vec::from_iter(rows.map(|it| (&*it.name, it.jobs.completed, it.budget_ns, it.learned))),
        [
            ("fast", 10, 1_000_000, false),
            ("slow", 2, 2_000_000, false)
        ]
    );
}

#[test]
fn packed_spreads_one_stream_over_processors_and_checks_its_reserves() {
    let workload = Workload::jobs(vec![Job::new(ms(0), ms(10), ms(6)); 3]);
    let packed = |reserves| {
        let simulation = Simulation::new().policy(Policy::Packed).processors(4);
        simulation.reserves(reserves).run(&workload)
    };
    let jobs = packed(1).unwrap().jobs;
    assert_eq!((jobs.completed, jobs.missed), (3, 0));
    assert_eq!(packed(0), Err(SettingsError::NoReserves.into()));
    assert!(matches!(
        packed(4),
        Err(Error::Settings(SettingsError::TooManyReserves {
            reserves: 4,
            processors: 4,
            ..
        }))
    ));
}

#[test]
fn as_live_predicts_the_systems_counts_and_refuses_what_the_executor_would() {
    let live = Simulation::new().as_live(Standby::Park, Off::Auto);
    let run = |task| live.run(&Workload::tasks(vec![task], ms(1000)));
    let report = run(Task::new(ms(100), ms(1))).unwrap();
    assert_eq!((report.jobs.completed, report.jobs.missed), (10, 0));
    assert!(report.os.unwrap().wakeups > 0);

    let too_quick = Task::new(Duration::from_micros(5), Duration::from_micros(1));
    assert!(matches!(
        run(too_quick.deadline(ms(10))),
        Err(Error::TaskRefused {
            index: 0,
            reason: Refusal::PeriodTooShort,
            ..
        })
    ));
}

#[test]
fn blocking_can_overload_a_stream() {
    let verdict = |blocking| {
        let task = Task::new(ms(10), ms(6)).blocking(blocking);
        assert_eq!(task.blocking, blocking);
        let workload = Workload::tasks(vec![task], ms(100));
        sim::check(&workload).unwrap().remove(0).verdict
    };
    assert_eq!(verdict(ms(4)), Verdict::Packable);
    assert!(matches!(verdict(ms(5)), Verdict::Overloaded(it) if it.blocking == ms(5)));
}
