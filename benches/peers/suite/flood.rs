//! Empty jobs as fast as they can be spawned. Nothing is flushed: the time includes drowse's wait
//! before its last bundle.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use super::compare::{Column, Results};
use super::measure::{ms, us, wait_until, work};
use super::options::Options;
use super::pool::Kind::{self, Channel, Drowse, Rayon, Tokio};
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
    /// Whether one job in 100,000 takes 2 ms, on the same budget as the rest.
    has_outliers: bool,
}

const BASE: Flood = Flood {
    deadlines_ms: [50; 3],
    beside_task: false,
    producers: 1,
    has_outliers: false,
};

const FLOODS: [Flood; 6] = [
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
    Flood {
        has_outliers: true,
        ..BASE
    },
];

type Rates = [f64; FLOODS.len()];

const PLAIN: Column<Rates> = Column::median("plain", |rates| rates[0]);
const MIXED: Column<Rates> = Column::median("20, 35 or 50 ms", |rates| rates[1]);
const BESIDE: Column<Rates> = Column::median("beside a task", |rates| rates[2]);
const FOUR: Column<Rates> = Column::median("4 producers", |rates| rates[3]);
const SIXTEEN: Column<Rates> = Column::median("16 producers", |rates| rates[4]);
const OUTLIERS: Column<Rates> = Column::median("a few take 2 ms", |rates| rates[5]);

pub fn run(options: &Options) -> Vec<Target> {
    let results = Results::of(options, &[Drowse, Tokio, Rayon, Channel], 3, |kind| {
        Some(FLOODS.map(|flood| flood.rate(kind)))
    });
    results.print(
        "flood: a million empty jobs, 1 us budgets, 50 ms deadlines; million jobs a second",
        &[PLAIN, MIXED, BESIDE, FOUR, SIXTEEN, OUTLIERS],
    );
    let lead = |column| results.ratio(Drowse, Rayon, column);
    let twice = |what, column| target(what, lead(column), AtLeast(2.0));
    vec![
        twice("times the rate of rayon", PLAIN),
        twice("  with deadlines of 20, 35 and 50 ms at random", MIXED),
        twice("  beside one 100 ms periodic task", BESIDE),
        twice("  from 4 producers", FOUR),
        twice("  from 16 producers", SIXTEEN),
        target(
            "  when one job in 100,000 takes 2 ms",
            lead(OUTLIERS),
            AtLeast(1.2),
        ),
    ]
}

impl Flood {
    /// Either closure has no size, so that no pool pays for carrying one.
    fn rate(self, kind: Kind) -> f64 {
        let count = || RAN.fetch_add(1, Relaxed);
        match self.has_outliers {
            false => self.rate_of(kind, move || _ = count()),
            true => self.rate_of(kind, move || {
                if count() % 100_000 == 50_000 {
                    work(ms(2));
                }
            }),
        }
    }

    fn rate_of(self, kind: Kind, job: impl Fn() + Copy + Send + Sync + 'static) -> f64 {
        let mut pool = kind.start();
        if self.beside_task {
            let shape = Shape::small(ms(100), 0.0);
            assert!(pool.repeat(Task::new(shape, Instant::now(), Duration::ZERO, None)));
        }
        let timings = self.deadlines_ms.map(|it| pool.timing(ms(it), us(1)));
        RAN.store(0, Relaxed);
        let produce = |seed: usize| {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            for _ in 0..JOBS / self.producers {
                let timing = timings[random.usize(..timings.len())];
                while !pool.spawn(timing, job) {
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
