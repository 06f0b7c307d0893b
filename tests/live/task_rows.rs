//! The report's row for each task and call site.

use std::panic::Location;
use std::time::{Duration, Instant};

use drowse::{Executor, Period};

use crate::support::*;

#[test]
fn a_call_site_is_named_for_its_place_in_the_source() {
    /// The name of the place that calls it.
    #[track_caller]
    fn spawn_each_way(executor: &Executor, way: usize) -> String {
        let (timing, stream) = (timing(10_000, 100), executor.stream("default").unwrap());
        let (now, once) = (Instant::now(), Period::every(ms(1)).times(1));
        match way {
            0 => executor.spawn(timing, || {}).unwrap().wait(),
            1 => stream.spawn(timing, || {}).unwrap().wait(),
            2 => executor.spawn_at(now, timing, || {}).unwrap().wait(),
            3 => stream.spawn_at(now, timing, || {}).unwrap().wait(),
            4 => executor.spawn_periodic(once, timing, || {}).unwrap().wait(),
            5 => stream.spawn_periodic(once, timing, || {}).unwrap().wait(),
            6 => executor.spawn_future(timing, async {}).unwrap().wait(),
            _ => stream.spawn_future(timing, async {}).unwrap().wait(),
        }
        let place = Location::caller();
        format!("{}:{}:{}", place.file(), place.line(), place.column())
    }
    let _turn = take_turn();
    for way in 0..8 {
        let executor = prompt().build().unwrap();
        let first = spawn_each_way(&executor, way);
        let second = spawn_each_way(&executor, way);
        let report = executor.shutdown();
        assert_eq!(report.tasks.len(), 2, "{:?}", report.tasks);
        for name in [first, second] {
            assert_eq!(row(&report, &name).jobs.completed, 1);
        }
    }
}

#[test]
fn a_named_row_gathers_its_jobs_from_every_site_and_tells_how_they_went() {
    in_both_modes(|builder| {
        let executor = builder.stream("first").stream("second").build().unwrap();
        let stream = executor.stream("second").unwrap();
        let named = timing(10_000, 2000).named("<b>\"a\", é\n");
        stream.spawn(named, || compute_for(ms(20))).unwrap().wait();
        stream.spawn(named, || panic!("on purpose")).unwrap().wait();
        let later = Instant::now() + ms(3_600_000);
        assert!(stream.spawn_at(later, named, || {}).unwrap().cancel());
        stream
            .spawn(timing(1, 2000).named("<b>\"a\", é\n"), || {})
            .unwrap_err();

        let report = executor.shutdown();
        assert_eq!(report.tasks.len(), 1);
        let row = row(&report, "<b>\"a\", é\n");
        assert_eq!((row.stream.as_str(), row.learned), ("second", false));
        assert_eq!(row.jobs, report.streams[1].jobs);
        let jobs = row.jobs;
        assert_eq!(
            [jobs.completed, jobs.panicked, jobs.cancelled, jobs.rejected],
            [1; 4]
        );
        assert_eq!(Duration::from_nanos(row.budget_ns), ms(2000));
        assert!(Duration::from_nanos(row.execution_max_ns) >= ms(20));
        assert!(row.response_max_ns >= row.execution_max_ns);
        assert_eq!(
            Duration::from_nanos(row.response_max_ns),
            report.latency.response.max()
        );
    });
}

#[test]
fn a_running_task_has_a_row_with_its_overruns() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let spawn = |name, budget, length| {
            let timing = timing(10_000, budget).named(name);
            executor
                .spawn_periodic(ms(50), timing, move || compute_for(ms(length)))
                .unwrap()
        };
        let _tasks = [spawn("careful", 20, 0), spawn("careless", 1, 10)];
        eventually("both have run twice", || {
            let rows = executor.report().tasks;
            rows.len() == 2 && rows.iter().all(|row| row.jobs.completed >= 2)
        });
        let report = executor.shutdown();
        let [careful, careless] = ["careful", "careless"].map(|name| row(&report, name));
        assert!(careless.jobs.overran >= 2 && careless.execution_max_ns > careless.budget_ns);
        assert_eq!(
            careful.jobs.overran + careless.jobs.overran,
            report.jobs.overran
        );
        assert_eq!(
            careful.jobs.submitted + careless.jobs.submitted,
            report.jobs.submitted
        );
    });
}

#[test]
fn past_4096_rows_the_rest_share_one_and_no_job_goes_uncounted() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    for n in 0..5000 {
        let name = format!("job {n}").leak();
        executor
            .spawn(timing(100_000, 1).named(name), || {})
            .unwrap();
    }
    let report = executor.shutdown();
    assert_eq!(report.tasks.len(), 4096 + 1);
    assert_eq!(row(&report, "(others)").jobs.completed, 5000 - 4096);
    let completed = report.tasks.iter().map(|row| row.jobs.completed);
    assert_eq!(completed.sum::<u64>(), 5000);
}
