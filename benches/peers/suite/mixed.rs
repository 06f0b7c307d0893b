//! Short urgent jobs among long ones, which is where preemption counts.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use drowse::Deadline;

use super::compare::{Column, Results};
use super::measure::{sleep_until, wait_until, work};
use super::options::Options;
use super::pool::Kind;
use super::table::{Goal::AtMost, Target, target};

/// Two seconds of 2 ms.
const TICKS: u32 = 1000;

struct Class {
    every_ticks: usize,
    at_once: usize,
    work: Duration,
    deadline: Duration,
}

const CLASSES: [Class; 2] = [
    Class {
        every_ticks: 25,
        at_once: 2,
        work: Duration::from_millis(15),
        deadline: Duration::from_millis(200),
    },
    Class {
        every_ticks: 1,
        at_once: 1,
        work: Duration::from_micros(200),
        deadline: Duration::from_millis(5),
    },
];

static FAILED: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];
static PENDING: AtomicU32 = AtomicU32::new(0);

const LONG: Column<[f64; 2]> = Column::mean("long jobs", |failed| failed[0]);
const SHORT: Column<[f64; 2]> = Column::mean("short jobs", |failed| failed[1]);

pub fn run(options: &Options) -> Vec<Target> {
    let nap = Kind::nap_within(CLASSES[1].deadline);
    let kinds = [Kind::Drowse, Kind::Tokio, nap, Kind::Rayon, Kind::Channel];
    let results = Results::of(options, &kinds, 2, |kind| Some(measure(kind)));
    results.print(
        "mixed: two 15 ms jobs every 50 ms (due in 200 ms), a 200 us job every 2 ms (due in 5 ms); % late or refused",
        &[LONG, SHORT],
    );
    let failed = results.get(Kind::Drowse, SHORT);
    vec![target(
        "% of short jobs late or refused",
        failed,
        AtMost(0.1),
    )]
}

fn measure(kind: Kind) -> [f64; 2] {
    let pool = kind.start();
    let mut spawned = [0u32; 2];
    let start = Instant::now();
    for tick in 0..TICKS {
        sleep_until(start + Duration::from_millis(2) * tick);
        for (index, class) in CLASSES.iter().enumerate() {
            let due_now = (tick as usize).is_multiple_of(class.every_ticks);
            for _ in 0..class.at_once * usize::from(due_now) {
                let due = Instant::now() + class.deadline;
                let end = move |failed: bool| {
                    FAILED[index].fetch_add(failed.into(), Relaxed);
                    PENDING.fetch_sub(1, Relaxed);
                };
                let job = move || {
                    work(class.work);
                    end(Instant::now() > due);
                };
                spawned[index] += 1;
                PENDING.fetch_add(1, Relaxed);
                if !pool.spawn(Deadline::at(due).budget(class.work.mul_f64(1.1)), job) {
                    end(true);
                }
            }
        }
    }
    wait_until(|| PENDING.load(Relaxed) == 0);
    [0, 1]
        .map(|index| f64::from(FAILED[index].swap(0, Relaxed)) / f64::from(spawned[index]) * 100.0)
}
