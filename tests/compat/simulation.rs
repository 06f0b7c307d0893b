//! Simulating and checking give the answers that they gave.

use std::time::Duration;

use drowse::report::{JobOutcome, ProcessorState};
use drowse::sim::{self, Error, Job, Simulation, Task, Verdict, Workload};
use drowse::{Mode, Policy, SettingsError};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[test]
fn a_job_waits_for_its_anchor_and_the_report_says_so() {
    let workload = Workload::jobs(vec![Job::new(ms(0), ms(100), ms(2)).stream(1)]);
    let simulation = Simulation::new()
        .policy(Policy::Shared)
        .processors(3)
        .break_even(ms(10))
        .lambda(0.5)
        .margin(ms(1))
        .power(3.0, 1.0)
        .trace(10);
    let report = simulation
        .run(&workload.stream_names(["idle", "used"]))
        .unwrap();

    assert_eq!(
        (report.mode, report.policy),
        (Mode::Simulated, Policy::Shared)
    );
    assert_eq!(
        (report.break_even_ns, report.margin_ns),
        (10_000_000, 1_000_000)
    );
    assert_eq!((report.jobs.submitted, report.jobs.completed), (1, 1));
    assert_eq!(
        (&report.streams[1].name[..], report.streams[1].jobs),
        ("used", report.jobs)
    );
    assert_eq!((report.os, report.energy.measured_joules), (None, None));
    assert!((report.energy.modelled_joules - 0.024).abs() < 1e-12);

    let shared = report.processors[0];
    assert_eq!(
        (report.processors.len(), shared.core, shared.wakeups),
        (3, None, 1)
    );
    assert_eq!((shared.busy_ns, shared.standby_ns), (2_000_000, 8_000_000));
    assert_eq!(shared.off_ns, report.elapsed_ns - 10_000_000);

    let response = &report.latency.response;
    assert_eq!(response.count(), 1);
    assert_eq!(
        [response.min(), response.mean(), response.max()],
        [ms(96); 3]
    );
    assert!((ms(96)..ms(97)).contains(&response.percentile(50.0)));

    let trace = report.trace.unwrap();
    let JobOutcome::Ran {
        processor,
        start,
        finish,
        missed,
        ..
    } = trace.jobs[0].outcome
    else {
        panic!("{trace:?}");
    };
    assert_eq!(
        (processor, start, finish, missed),
        (0, ms(94), ms(96), None)
    );
    let last = trace.states.last().unwrap();
    assert_eq!((last.at, last.state), (ms(104), ProcessorState::Off));
}

#[test]
fn every_policy_runs_tasks_and_stays_above_the_lower_bound() {
    let task = Task::new(ms(10), ms(1))
        .deadline(ms(8))
        .offset(ms(2))
        .stream(0);
    let workload = Workload::tasks(vec![task], ms(100));
    let bound = Simulation::default().lower_bound(&workload).unwrap();
    assert!(bound >= 0.04);
    for &policy in Policy::ALL {
        let report = Simulation::new().policy(policy).run(&workload).unwrap();
        assert_eq!(
            (report.jobs.completed, report.jobs.missed),
            (10, 0),
            "{policy}"
        );
        assert!(report.energy.modelled_joules >= bound - 1e-12, "{policy}");
    }
}

#[test]
fn an_overload_is_found_and_packed_into_two_streams() {
    let workload = Workload::jobs(vec![Job::new(ms(0), ms(10), ms(6)); 2]);
    let found = sim::check(&workload).unwrap().remove(0);
    assert_eq!(found.streams_needed, Some(2));
    assert!((found.utilization - 1.2).abs() < 1e-12);
    let Verdict::Overloaded(overload) = found.verdict else {
        panic!("{found:?}");
    };
    assert_eq!(
        (overload.start, overload.end, overload.demand),
        (ms(0), ms(10), ms(12))
    );
    assert_eq!(
        (overload.members, overload.ignores_offsets),
        (vec![0, 1], false)
    );
    assert_eq!(sim::pack(&workload, 2).unwrap(), [0, 1]);

    let light = Workload::tasks(vec![Task::new(ms(10), ms(1))], ms(100));
    assert_eq!(sim::check(&light).unwrap()[0].verdict, Verdict::Packable);
}

#[test]
fn bad_input_gives_the_same_errors() {
    let jobs = Workload::jobs(vec![
        Job::new(ms(0), ms(9), ms(3)),
        Job::new(ms(0), ms(9), ms(7)),
    ]);
    let error = |simulation: Simulation| simulation.run(&jobs).unwrap_err();
    let new = Simulation::new;
    assert_eq!(
        error(new().processors(0)),
        SettingsError::NoProcessors.into()
    );
    assert_eq!(error(new().lambda(2.0)), SettingsError::Lambda(2.0).into());
    assert!(matches!(
        error(new().power(1.0, 2.0)),
        Error::Settings(SettingsError::Power { .. })
    ));
    assert!(matches!(
        error(new().policy(Policy::Unit)),
        Error::NotUnit { index: 1, .. }
    ));
    assert!(matches!(
        error(new().policy(Policy::Optimum)),
        Error::NotPackable { .. }
    ));
    assert_eq!(sim::pack(&jobs, 0), Err(Error::Streams(0)));

    let never = Workload::tasks(vec![Task::new(ms(0), ms(0))], ms(1));
    assert!(matches!(
        new().run(&never),
        Err(Error::ZeroPeriod { index: 0, .. })
    ));
    let endless = Workload::jobs(vec![Job::new(ms(0), Duration::MAX, ms(1))]);
    assert_eq!(new().run(&endless), Err(Error::TooLong));
}
