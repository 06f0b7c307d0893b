//! Long simulations: running several at once, and showing how far they have come.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use drowse::__command::counting_jobs;
use drowse::Report;
use drowse::sim::{self, Simulation, Workload};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::render::units::{count, percent};
use crate::terminal;

/// From this many jobs on, a simulation says what it is in for before it starts.
const MANY_JOBS: u64 = 200_000_000;
const REDRAW: Duration = Duration::from_millis(500);
/// With no terminal to draw on, a line is written after this time, and then ever more rarely.
const FIRST_LINE: Duration = Duration::from_secs(5);

/// Each simulation takes memory of its own, so no more than this many run at once.
const MOST_THREADS: usize = 4;

/// Calls `simulate` for each of `items`, on several cores. The results are in the items' order.
pub fn side_by_side<T: Sync, R: Send + Sync>(
    items: &[T],
    simulate: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let results: Vec<OnceLock<R>> = items.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(item) = items.get(index) else { return };
            results[index].get_or_init(|| simulate(item));
        }
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        for _ in 1..cores.min(MOST_THREADS).min(items.len()) {
            // If a thread cannot start, the others do its share.
            _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    results
        .into_iter()
        .filter_map(OnceLock::into_inner)
        .collect()
}

/// Shows progress on standard error until it is dropped.
pub struct Progress {
    done: Arc<AtomicU64>,
    /// Nothing is sent: dropping the sender stops the thread.
    watcher: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    /// For simulations that go through `jobs` jobs `passes` times in all.
    pub fn start(jobs: u64, passes: usize) -> Self {
        let total = jobs.saturating_mul(passes as u64);
        if total >= MANY_JOBS {
            let times = match passes {
                1 => String::new(),
                _ => format!(" {passes} times over"),
            };
            terminal::note(format_args!(
                "simulating {} jobs{times}; a shorter --duration would answer sooner",
                count(jobs)
            ));
        }
        let (done, (stop, stopped)) = (Arc::new(AtomicU64::new(0)), mpsc::channel());
        let watched = Arc::clone(&done);
        let thread = thread::Builder::new().spawn(move || watch(&watched, total, &stopped));
        Self {
            done,
            // Without the thread, the results are the same.
            watcher: thread.ok().map(|thread| (stop, thread)),
        }
    }

    /// Shows the progress of one run, to its end.
    pub fn run(self, simulation: Simulation, workload: &Workload) -> Result<Report, sim::Error> {
        self.follow(simulation).run(workload)
    }

    /// Has the runs of `simulation`, and of its clones, count as progress.
    pub fn follow(&self, simulation: Simulation) -> Simulation {
        counting_jobs(simulation, Arc::clone(&self.done))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.watcher.take() {
            drop(stop);
            // The bar must be gone before results are printed.
            _ = thread.join();
        }
    }
}

fn watch(done: &AtomicU64, total: u64, stopped: &Receiver<()>) {
    let style = ProgressStyle::with_template("simulating [{bar:24}] {wide_msg}");
    let bar = ProgressBar::new(total)
        .with_style(style.expect("the template is valid").progress_chars("=> "));
    let (start, mut next_line) = (Instant::now(), FIRST_LINE);
    while stopped.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
        let (done, elapsed) = (done.load(Relaxed).min(total), start.elapsed());
        if done == 0 {
            continue;
        }
        let left = elapsed.as_secs_f64() * (total - done) as f64 / done as f64;
        let left = HumanDuration(Duration::from_secs(left.min(1e15) as u64));
        let state = format!("{}, about {left} left", percent(done as f64, total as f64));
        if !bar.is_hidden() {
            bar.set_position(done);
            bar.set_message(state);
        } else if elapsed >= next_line {
            terminal::note(format_args!("simulated {state}"));
            next_line *= 2;
        }
    }
    bar.finish_and_clear();
}
