//! The live executor's engine on the virtual machine.

use std::time::Duration;

use drowse::report::JobOutcome;
use drowse::sim::{Error, Job, Simulation, Task, Workload};
use drowse::{Off, Policy, Refusal, Standby};

const MS: Duration = Duration::from_millis(1);

fn live(off: Off) -> Simulation {
    Simulation::new().as_live(Standby::Park, off)
}

#[test]
fn a_parked_thread_wakes_once_a_bundle_and_a_torn_down_one_is_started_for_each() {
    let task = Task::new(5 * MS, MS / 10).deadline(50 * MS);
    let workload = Workload::tasks(vec![task], 10_000 * MS);
    let [parked, torn] = [Off::Park, Off::TearDown].map(|off| live(off).run(&workload).unwrap());
    for report in [&parked, &torn] {
        assert_eq!((report.jobs.completed, report.jobs.missed), (2000, 0));
        assert_eq!(report.margin_ns, 2_000_000);
    }
    let (bundles, os) = (parked.processors[0].wakeups, parked.os.unwrap());
    // A job keeps a fifth of its 50 ms, so a bundle has eight releases.
    assert!((245..255).contains(&bundles), "{bundles}");
    assert!((bundles..bundles + 20).contains(&os.wakeups), "{os:?}");
    assert!(os.thread_starts < 5 && os.cpu_ns > 200_000_000, "{os:?}");
    assert!(torn.os.unwrap().thread_starts >= torn.processors[0].wakeups);
}

#[test]
fn a_trace_keeps_the_workloads_ids_and_times_and_a_wake_up_takes_time() {
    let jobs = vec![
        Job::new(5000 * MS, 5050 * MS, MS),
        Job::new(20 * MS, 21 * MS, MS),
        Job::new(Duration::ZERO, 10 * MS, MS),
    ];
    let workload = Workload::jobs(jobs.clone());
    assert_eq!(Simulation::new().run(&workload).unwrap().jobs.rejected, 0);
    let report = live(Off::Auto).trace(10).run(&workload).unwrap();
    assert!(report.tasks.is_empty());
    let trace = report.trace.unwrap();
    assert_eq!(trace.jobs.len(), 3);
    for found in &trace.jobs {
        let job = jobs[found.id.get() as usize];
        assert_eq!((found.arrival, found.deadline), (job.arrival, job.deadline));
        match found.outcome {
            JobOutcome::Ran { start, finish, .. } => {
                assert!(job.arrival < start && finish <= job.deadline);
            }
            _ => assert_eq!(found.id.get(), 1),
        }
    }
    assert_eq!(report.jobs.rejected, 1);
}

#[test]
fn rows_are_those_of_the_ideal_machine_and_lose_no_job_past_the_limit() {
    let rows = |machine: Simulation, workload: &Workload| -> Vec<_> {
        let tasks = machine.run(workload).unwrap().tasks.into_iter();
        tasks.map(|it| (it.name, it.stream, it.jobs)).collect()
    };
    let task = |period: u32| Task::new(period * MS, MS);
    let tasks = vec![
        task(10),
        task(20),
        task(25).stream(1),
        task(10).offset(900 * MS),
    ];
    let workload = Workload::tasks(tasks, 100 * MS).names(["twin", "twin", "(others)"]);
    assert_eq!(
        rows(live(Off::Auto), &workload),
        rows(Simulation::new(), &workload)
    );

    for count in [4097, 5000] {
        let jobs = (0..count).map(|n| Job::new(n * MS, (n + 50) * MS, MS / 10));
        let workload = Workload::jobs(jobs.collect()).names((0..count).map(|n| n.to_string()));
        let mut rows = rows(live(Off::Auto), &workload);
        let (name, _, others) = rows.pop().unwrap();
        assert_eq!(
            (&*name, others.completed + rows.len() as u64),
            ("(others)", count.into())
        );
        assert!(rows.len() > 4000 && rows.iter().all(|it| it.2.completed == 1));
    }
}

#[test]
fn packed_keeps_every_deadline_on_few_of_many_cores() {
    let task = |n: u32| Task::new(50 * MS, 5 * MS).offset(n * MS).stream(n as usize);
    let workload = Workload::tasks((0..40).map(task).collect(), 2000 * MS);
    let machine = live(Off::Auto).policy(Policy::Packed).processors(64);
    let report = machine.run(&workload).unwrap();
    assert_eq!((report.jobs.completed, report.jobs.missed), (1600, 0));
    let used = report.processors.iter().filter(|it| it.wakeups > 0).count();
    assert!(
        report.processors.len() == 64 && (4..16).contains(&used),
        "{used}"
    );
}

#[test]
fn what_cannot_run_live_is_an_error() {
    let tasks = vec![Task::new(MS, MS / 10), Task::new(MS / 200, MS / 1000)];
    let workload = Workload::tasks(tasks, 10 * MS);
    assert!(matches!(
        live(Off::Auto).run(&workload),
        Err(Error::TaskRefused {
            index: 1,
            reason: Refusal::PeriodTooShort,
            ..
        })
    ));
    let lazy = live(Off::Auto).policy(Policy::Lazy).run(&workload);
    assert!(matches!(lazy, Err(Error::Settings(_))));
}
