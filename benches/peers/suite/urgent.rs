//! How soon a job starts when it cannot wait.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use drowse::Deadline;

use super::measure::{percentile, wait_until};
use super::options::Options;
use super::pool::Kind;
use super::privilege::become_fifo;
use super::table::{Goal::AtMost, Target, heading, row, target};

/// Longer than the break-even time, so that the processor has turned off again.
const PAUSE: Duration = Duration::from_millis(2);

const POOLS: [Kind; 6] = [
    Kind::Drowse,
    Kind::DrowseParked,
    Kind::Tokio,
    Kind::TokioBlocking,
    Kind::Rayon,
    Kind::Channel,
];

/// When the latest job started, in nanoseconds from the epoch; zero until it has.
static STARTED: AtomicU64 = AtomicU64::new(0);

pub fn run(options: &Options) -> Vec<Target> {
    heading(
        "urgent: from spawn to the start of a job that is due in 1 ms",
        &["p50, us", "p99, us"],
    );
    let count = 500 * options.rounds(3);
    let epoch = Instant::now();
    let job = move || STARTED.store(epoch.elapsed().as_nanos() as u64, SeqCst);
    let timing = Deadline::within(Duration::from_millis(1)).budget(Duration::from_micros(100));
    let pools = POOLS.map(Kind::start);
    let cores = core_affinity::get_core_ids().unwrap();

    let (done, worker_core) = (Arc::new(AtomicBool::new(false)), cores[cores.len() - 1]);
    let stop = Arc::clone(&done);
    let bare = thread::spawn(move || {
        let is_fifo = core_affinity::set_for_current(worker_core) && become_fifo(10);
        while !stop.load(SeqCst) {
            thread::park();
            job();
        }
        is_fifo
    });

    // The contenders alternate sample by sample, called from a core other than the workers'.
    let mut samples = vec![Vec::with_capacity(count); pools.len() + 1];
    let sample_all = || {
        core_affinity::set_for_current(cores[0]);
        for _ in 0..count {
            for (index, samples) in samples.iter_mut().enumerate() {
                STARTED.store(0, SeqCst);
                let called = epoch.elapsed().as_nanos() as u64;
                match pools.get(index) {
                    Some(pool) => assert!(pool.spawn(timing, job)),
                    None => bare.thread().unpark(),
                }
                thread::sleep(PAUSE);
                wait_until(|| STARTED.load(SeqCst) > 0);
                samples.push(STARTED.load(SeqCst).saturating_sub(called) as f64 / 1e3);
            }
        }
    };
    thread::scope(|scope| _ = scope.spawn(sample_all));
    done.store(true, SeqCst);
    bare.thread().unpark();
    let floor = if bare.join().unwrap() {
        "bare unpark, pinned FIFO"
    } else {
        "bare unpark, not FIFO"
    };

    let figures: Vec<_> = samples
        .iter()
        .map(|it| [50, 99].map(|percent| percentile(it, percent)))
        .collect();
    let names = POOLS.iter().map(Kind::to_string).chain([floor.into()]);
    names
        .zip(&figures)
        .for_each(|(name, figures)| row(&name, figures));
    let (parked, bare) = (figures[1], figures[pools.len()]);
    vec![
        target(
            "on a parked processor, times a bare unpark: median",
            parked[0] / bare[0],
            AtMost(1.5),
        ),
        target("  p99", parked[1] / bare[1], AtMost(1.5)),
    ]
}
