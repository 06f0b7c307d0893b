//! Empty jobs as fast as they can be spawned. Nothing is flushed: the time includes drowse's wait
//! before its last bundle.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use drowse::Deadline;

use super::Goal::AtLeast;
use super::measure::{medians, wait_until};
use super::pool::Kind;
use super::{Target, heading, row, target};

const JOBS: usize = 1_000_000;

static RAN: AtomicUsize = AtomicUsize::new(0);

pub fn run() -> Vec<Target> {
    heading(
        "flood: a million empty jobs, 1 us budgets, 50 ms deadlines; million jobs a second (median of 5)",
        &["1 producer", "4 producers"],
    );
    let figures = medians(&Kind::ALL, 5, |kind| {
        [1, 4].map(|producers| measure(kind, producers))
    });
    Kind::ALL
        .iter()
        .zip(&figures)
        .for_each(|(kind, figures)| row(kind.name(), figures));
    let tokio_and_rayon = figures[2..5].iter().map(|peer| peer[0]).fold(0.0, f64::max);
    let lead = figures[0][0] / tokio_and_rayon;
    vec![target(
        "times the jobs a second of the faster of tokio and rayon",
        lead,
        AtLeast(1.2),
    )]
}

fn measure(kind: Kind, producers: usize) -> f64 {
    let pool = kind.start();
    let timing = Deadline::within(Duration::from_millis(50)).budget(Duration::from_micros(1));
    RAN.store(0, Relaxed);
    let produce = || {
        for _ in 0..JOBS / producers {
            while pool
                .spawn(timing, || _ = RAN.fetch_add(1, Relaxed))
                .is_err()
            {
                thread::yield_now();
            }
        }
    };
    let start = Instant::now();
    thread::scope(|scope| (0..producers).for_each(|_| _ = scope.spawn(produce)));
    wait_until(|| RAN.load(Relaxed) == JOBS);
    JOBS as f64 / start.elapsed().as_secs_f64() / 1e6
}
