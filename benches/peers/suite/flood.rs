//! Empty jobs as fast as they can be spawned. Nothing is flushed: the time includes drowse's wait
//! before its last bundle.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use super::compare::{Column, Results};
use super::measure::{ms, us, wait_until};
use super::options::Options;
use super::pool::Kind::{self, Drowse, Rayon, Tokio, TokioBlocking};
use super::table::{Goal::AtLeast, Target, target};
use super::task::{Shape, Task};

const JOBS: usize = 1_000_000;

static RAN: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy)]
struct Flood {
    /// Each job has one of these, at random.
    deadlines_ms: [u64; 3],
    beside_task: bool,
    producers: usize,
}

const BASE: Flood = Flood {
    deadlines_ms: [50; 3],
    beside_task: false,
    producers: 1,
};

const FLOODS: [Flood; 5] = [
    BASE,
    Flood {
        deadlines_ms: [20, 35, 50],
        ..BASE
    },
    Flood {
        beside_task: true,
        ..BASE
    },
    Flood {
        producers: 4,
        ..BASE
    },
    Flood {
        producers: 16,
        ..BASE
    },
];

type Rates = [f64; FLOODS.len()];

const PLAIN: Column<Rates> = Column::median("plain", |rates| rates[0]);
const MIXED: Column<Rates> = Column::median("20, 35 or 50 ms", |rates| rates[1]);
const BESIDE: Column<Rates> = Column::median("beside a task", |rates| rates[2]);
const FOUR: Column<Rates> = Column::median("4 producers", |rates| rates[3]);
const SIXTEEN: Column<Rates> = Column::median("16 producers", |rates| rates[4]);

pub fn run(options: &Options) -> Vec<Target> {
    let results = Results::of(options, &Kind::POOLS, 3, |kind| {
        Some(FLOODS.map(|flood| flood.rate(kind)))
    });
    results.print(
        "flood: a million empty jobs, 1 us budgets, 50 ms deadlines; million jobs a second",
        &[PLAIN, MIXED, BESIDE, FOUR, SIXTEEN],
    );
    let lead = |column| results.ratio(Drowse, Rayon, column);
    let fastest = results.best(&[Tokio, TokioBlocking, Rayon], PLAIN, f64::max);
    vec![
        target(
            "times the rate of the faster of tokio and rayon",
            results.get(Drowse, PLAIN) / fastest,
            AtLeast(1.2),
        ),
        target("times the rate of rayon", lead(PLAIN), AtLeast(2.0)),
        target(
            "  with deadlines of 20, 35 and 50 ms at random",
            lead(MIXED),
            AtLeast(1.5),
        ),
        target(
            "  beside one 100 ms periodic task",
            lead(BESIDE),
            AtLeast(1.5),
        ),
        target("  from 4 producers", lead(FOUR), AtLeast(1.0)),
        target("  from 16 producers", lead(SIXTEEN), AtLeast(1.0)),
    ]
}

impl Flood {
    fn rate(self, kind: Kind) -> f64 {
        let mut pool = kind.start();
        if self.beside_task {
            let shape = Shape::small(ms(100), 0.0);
            assert!(pool.repeat(Task::new(shape, Instant::now(), Duration::ZERO)));
        }
        let timings = self.deadlines_ms.map(|it| pool.timing(ms(it), us(1)));
        RAN.store(0, Relaxed);
        let produce = |seed: usize| {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            for _ in 0..JOBS / self.producers {
                let timing = timings[random.usize(..timings.len())];
                while !pool.spawn(timing, || _ = RAN.fetch_add(1, Relaxed)) {
                    thread::yield_now();
                }
            }
        };
        let start = Instant::now();
        thread::scope(|scope| {
            for seed in 0..self.producers {
                scope.spawn(move || produce(seed));
            }
        });
        wait_until(|| RAN.load(Relaxed) == JOBS);
        JOBS as f64 / start.elapsed().as_secs_f64() / 1e6
    }
}
