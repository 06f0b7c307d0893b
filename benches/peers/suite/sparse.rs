//! Small jobs that arrive one by one and can wait.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use drowse::Deadline;

use super::Goal::AtLeast;
use super::measure::{Others, medians, micros, percentile, sleep_until, wait_until, work};
use super::pool::Kind;
use super::{Target, heading, row, target};

const JOBS: usize = 2000;
const WORK: Duration = Duration::from_micros(5);
const DEADLINE: Duration = Duration::from_millis(50);

static RESPONSE_NS: [AtomicU64; JOBS] = [const { AtomicU64::new(0) }; JOBS];

pub fn run() -> Vec<Target> {
    heading(
        "sparse: 5 us jobs, one a millisecond, 50 ms deadlines (median of 3 runs)",
        &[
            "wake-ups a job",
            "CPU a job, us",
            "spawn p50, us",
            "response p50,us",
            "late, %",
        ],
    );
    let kinds = [&Kind::ALL[..], &Kind::FLOORS].concat();
    let figures = medians(&kinds, 3, measure);
    kinds
        .iter()
        .zip(&figures)
        .for_each(|(kind, figures)| row(kind.name(), figures));
    let lead = |drowse: usize, figure: usize| {
        let best_peer = figures[2..Kind::ALL.len()]
            .iter()
            .map(|peer| peer[figure])
            .fold(f64::MAX, f64::min);
        best_peer / figures[drowse][figure]
    };
    vec![
        target(
            "times fewer wake-ups than the best peer",
            lead(0, 0),
            AtLeast(10.0),
        ),
        target("  with Off::Park", lead(1, 0), AtLeast(20.0)),
        target(
            "times less CPU beyond the work, spawn included",
            lead(0, 1),
            AtLeast(1.5),
        ),
        target("  with Off::Park", lead(1, 1), AtLeast(3.0)),
        target("times quicker spawn, median", lead(0, 2), AtLeast(4.0)),
    ]
}

fn measure(kind: Kind) -> [f64; 5] {
    let pool = kind.start();
    let timing = Deadline::within(DEADLINE).budget(WORK * 2);
    RESPONSE_NS.iter().for_each(|slot| slot.store(0, Relaxed));
    let mut calls = Vec::with_capacity(JOBS);
    let others = Others::during(|| {
        let start = Instant::now();
        for (index, slot) in RESPONSE_NS.iter().enumerate() {
            sleep_until(start + Duration::from_millis(index as u64));
            let called = Instant::now();
            let job = move || {
                work(WORK);
                slot.store(called.elapsed().as_nanos() as u64, Relaxed);
            };
            assert!(pool.spawn(timing, job).is_ok());
            calls.push(micros(called.elapsed()));
        }
        wait_until(|| RESPONSE_NS.iter().all(|slot| slot.load(Relaxed) > 0));
    });
    let jobs = JOBS as f64;
    let responses: Vec<_> = RESPONSE_NS
        .iter()
        .map(|it| it.load(Relaxed) as f64 / 1e3)
        .collect();
    let late = responses
        .iter()
        .filter(|it| **it > micros(DEADLINE))
        .count() as f64;
    [
        others.wakeups / jobs,
        (others.cpu_us + calls.iter().sum::<f64>()) / jobs - micros(WORK),
        percentile(calls, 50),
        percentile(responses, 50),
        late / jobs * 100.0,
    ]
}
