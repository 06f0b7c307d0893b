//! What a job learns about itself, and how soon it can ask to start.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use drowse::job::current;
use drowse::{Executor, Period};

use crate::support::*;

#[test]
fn a_job_knows_its_arrival_deadline_and_stream_also_in_a_batch() {
    let _turn = take_turn();
    let executor = prompt().stream("first").stream("second").build().unwrap();
    let stream = executor.stream("second").unwrap();
    let spawn = |_| {
        let before = Instant::now();
        let job = stream.spawn(timing(60_000, 0), current).unwrap();
        (before, job, Instant::now())
    };
    for (before, job, after) in (0..200).map(spawn).collect::<Vec<_>>() {
        let job = job.join().unwrap().unwrap();
        assert!((before..=after).contains(&job.arrival()));
        assert_eq!(job.deadline() - job.arrival(), ms(60_000));
        assert_eq!((job.stream().name(), job.skipped()), ("second", 0));
    }
    assert!(current().is_none());
}

#[test]
fn a_run_is_told_of_the_releases_that_were_lost_before_it() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let (sender, runs) = mpsc::channel();
    let start = Instant::now();
    let step = move || {
        let job = current().unwrap();
        if job.arrival() == start {
            thread::sleep(ms(1600));
        }
        sender.send((job.arrival(), job.skipped())).unwrap();
    };
    let period = Period::every(ms(100)).starting_at(start).times(15);
    executor
        .spawn_periodic(period, timing(1000, 1), step)
        .unwrap();
    let (mut next, mut lost) = (start, 0);
    for (arrival, skipped) in runs {
        assert_eq!(arrival, next + ms(100 * skipped));
        (next, lost) = (arrival + ms(100), lost + skipped);
    }
    assert!(lost >= 5, "{lost}");
}

#[test]
fn start_within_bounds_the_delay_and_leaves_the_deadline() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    for delay in [Duration::ZERO, ms(30)] {
        let timing = IN_AN_HOUR.start_within(delay);
        let mut job = executor.spawn(timing, current).unwrap();
        assert!(job.wait_timeout(PATIENCE));
        let job = job.join().unwrap().unwrap();
        assert_eq!(job.deadline() - job.arrival(), ms(3_600_000));
        let task = executor.spawn_periodic(Period::every(ms(10)).times(3), timing, || {});
        assert!(task.unwrap().wait_timeout(PATIENCE));
    }
}
