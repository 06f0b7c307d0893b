//! Results by task.

use drowse::sim::{Task, Workload};
use drowse::{Policy, Report};

use crate::support::{machine, ticks, workload};

/// Name, stream, jobs completed and refused, and the worst response in ticks.
fn rows(report: &Report) -> Vec<(&str, &str, u64, u64, u64)> {
    let tasks = report.tasks.iter();
    tasks
        .map(|it| {
            let (done, refused) = (it.jobs.completed, it.jobs.rejected);
            assert_eq!(it.jobs.submitted, done + refused);
            (
                &*it.name,
                &*it.stream,
                done,
                refused,
                it.response_max_ns / 1000,
            )
        })
        .collect()
}

#[test]
fn each_task_has_a_row_with_its_worst_response() {
    let task = |period, budget| Task::new(ticks(period), ticks(budget));
    let tasks = vec![task(10, 2), task(20, 9), task(20, 30)];
    let workload = Workload::tasks(tasks, ticks(40)).names(["fast", "slow"]);
    let report = machine(Policy::Eager, 5).run(&workload).unwrap();
    // "slow" arrived before the second job of "fast", which has the same deadline.
    let expected = [
        ("fast", "0", 4, 0, 3),
        ("slow", "0", 2, 0, 11),
        ("2", "0", 0, 2, 0),
    ];
    assert_eq!(rows(&report), expected);
    let times = |row: usize| {
        (
            report.tasks[row].budget_ns,
            report.tasks[row].execution_max_ns,
        )
    };
    assert_eq!([times(1), times(2)], [(9000, 9000), (30_000, 0)]);
}

#[test]
fn jobs_share_a_row_by_stream_and_name() {
    let jobs = [[0, 1, 1, 0], [10, 13, 3, 0], [20, 22, 2, 1], [30, 34, 4, 0]];
    for policy in [Policy::Eager, Policy::Optimum] {
        let run = |workload| machine(policy, 5).run(&workload).unwrap();
        let expected = [
            ("a", "0", 2, 0, 3),
            ("a", "1", 1, 0, 2),
            ("(unnamed)", "0", 1, 0, 4),
        ];
        assert_eq!(rows(&run(workload(&jobs).names(["a", "a", "a"]))), expected);
        assert!(run(workload(&jobs).names([""; 4])).tasks.is_empty());
    }
}

#[test]
fn rows_beyond_the_limit_are_gathered_in_one() {
    let jobs: Vec<_> = (0..5001).map(|n| [n * 2, n * 2 + 1, 1, 0]).collect();
    let names = (0..5001).map(|n| format!("job {}", n % 5000));
    let report = machine(Policy::Eager, 5)
        .run(&workload(&jobs).names(names))
        .unwrap();
    let rows = rows(&report);
    assert_eq!(rows[0], ("job 0", "0", 2, 0, 1));
    assert_eq!(rows[4096..], [("(others)", "", 904, 0, 1)]);
}
