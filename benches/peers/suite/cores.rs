//! What a second core adds: polls and periodic releases on one core and on two, beside
//! multi-threaded tokio with as many workers.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use drowse::{Deadline, Executor, Period, Policy, Timing};
use tokio::runtime::Runtime;

use super::measure::{Others, ms, percentile, sleep_until, us, work};
use super::options::Options;
use super::privilege::unprivileged;
use super::table::Goal::{AtLeast, AtMost};
use super::table::{Target, heading, row, target};

const FUTURES: usize = 2000;
const POLL_DEADLINE: Duration = ms(100);
const WARM_UP: Duration = ms(100);
const WINDOW: Duration = ms(400);
const ROUNDS: usize = 3;

const TASKS: u32 = 12_000;
const TASK_WORK: Duration = us(10);
const TASK_PERIOD: Duration = ms(100);
const RELEASES: u32 = 15;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Contender {
    Packed,
    PackedUnprivileged,
    DefaultPolicy,
    /// Under `packed`, with a declared budget that is far more than a poll needs.
    GenerousBudget,
    Tokio,
}

use Contender::{DefaultPolicy, GenerousBudget, Packed, PackedUnprivileged, Tokio};

const CONTENDERS: [Contender; 5] = [
    Packed,
    PackedUnprivileged,
    DefaultPolicy,
    GenerousBudget,
    Tokio,
];

impl Contender {
    fn name(self) -> &'static str {
        match self {
            Packed => "drowse, packed",
            PackedUnprivileged => "drowse, packed, unprivileged",
            DefaultPolicy => "drowse",
            GenerousBudget => "drowse, packed, 1 ms budgets",
            Tokio => "tokio",
        }
    }

    /// Starts a pool with so many workers, and hands it to `measure`.
    fn with_pool<R: Send>(self, cores: usize, measure: impl FnOnce(Pool) -> R + Send) -> R {
        match self {
            PackedUnprivileged => unprivileged(|| measure(self.start(cores))),
            _ => measure(self.start(cores)),
        }
    }

    fn start(self, cores: usize) -> Pool {
        if self == Tokio {
            let mut builder = tokio::runtime::Builder::new_multi_thread();
            return Pool::Tokio(builder.worker_threads(cores).enable_time().build().unwrap());
        }
        let mut builder = Executor::builder().processors(cores);
        if self != DefaultPolicy {
            builder = builder.policy(Policy::Packed);
        }
        Pool::Drowse(builder.build().unwrap())
    }

    fn timing(self, deadline: Duration) -> Timing {
        match self {
            GenerousBudget => Deadline::within(deadline).budget(ms(1)),
            _ => Deadline::within(deadline).learned_budget(),
        }
    }
}

enum Pool {
    Drowse(Executor),
    Tokio(Runtime),
}

/// One future's or task's count, on a cache line of its own so that counting costs no pool more.
type Counter = Arc<CachePadded<AtomicU64>>;

fn total(counters: &[Counter]) -> u64 {
    counters.iter().map(|counter| counter.load(Relaxed)).sum()
}

/// One contender's polls a second, in thousands, in each round.
#[derive(Default)]
struct Rates {
    one_core: Vec<f64>,
    two_cores: Vec<f64>,
    most_thread_starts: f64,
}

impl Rates {
    fn on_one_core(&self) -> f64 {
        percentile(&self.one_core, 50)
    }

    fn on_two_cores(&self) -> f64 {
        percentile(&self.two_cores, 50)
    }

    /// The worst round on two cores, since the targets are for every run.
    fn least_on_two_cores(&self) -> f64 {
        percentile(&self.two_cores, 0)
    }

    fn least_gain(&self) -> f64 {
        self.least_on_two_cores() / self.on_one_core()
    }
}

pub fn polls(options: &Options) -> Vec<Target> {
    let [empty, short, longer] = [0, 2, 10].map(|micros| compare_polls(options, us(micros)));
    let of = |rates: &[Rates], contender| {
        let place = CONTENDERS.iter().position(|it| *it == contender);
        let rates = &rates[place.expect("all are listed")];
        (rates.least_gain(), rates.least_on_two_cores())
    };
    let over_tokio = |rates: &[Rates], contender| {
        of(rates, contender).1 / rates[CONTENDERS.len() - 1].on_two_cores()
    };
    let gain = |what, rates: &[Rates], contender, least| {
        target(what, of(rates, contender).0, AtLeast(least))
    };
    let share = |what, rates: &[Rates], contender, least| {
        target(what, over_tokio(rates, contender), AtLeast(least))
    };
    let empty_share = empty[0].on_one_core() / empty[CONTENDERS.len() - 1].on_one_core();
    let all = empty.iter().chain(&short).chain(&longer);
    let thread_starts = all.map(|rates| rates.most_thread_starts);
    vec![
        gain("10 us: two cores over one", &longer, Packed, 1.8),
        gain("  unprivileged", &longer, PackedUnprivileged, 1.8),
        gain("  the default policy", &longer, DefaultPolicy, 1.0),
        share("10 us: over tokio, two cores", &longer, Packed, 0.8),
        share("  unprivileged", &longer, PackedUnprivileged, 0.8),
        gain("2 us: two cores over one", &short, Packed, 1.5),
        gain("  unprivileged", &short, PackedUnprivileged, 1.5),
        gain("  the default policy", &short, DefaultPolicy, 1.0),
        share("2 us: over tokio, two cores", &short, Packed, 0.6),
        share("  unprivileged", &short, PackedUnprivileged, 0.6),
        target("empty: over tokio, one core", empty_share, AtLeast(0.2)),
        gain("empty: two cores over one", &empty, Packed, 0.6),
        gain("  unprivileged", &empty, PackedUnprivileged, 0.6),
        target(
            "most threads started in a run",
            thread_starts.fold(0.0, f64::max),
            AtMost(8.0),
        ),
    ]
}

/// In the order of `CONTENDERS`.
fn compare_polls(options: &Options, length: Duration) -> Vec<Rates> {
    let mut all = Vec::from_iter(CONTENDERS.map(|_| Rates::default()));
    for _ in 0..options.rounds(ROUNDS) {
        for (contender, rates) in CONTENDERS.into_iter().zip(&mut all) {
            if !options.measures(contender.name()) {
                continue;
            }
            let threads = Others::during(|| {
                rates.one_core.push(poll_rate(contender, 1, length));
            });
            let more_threads = Others::during(|| {
                rates.two_cores.push(poll_rate(contender, 2, length));
            });
            let starts = threads.starts.max(more_threads.starts);
            rates.most_thread_starts = rates.most_thread_starts.max(starts);
        }
    }
    heading(
        &format!(
            "polls: {FUTURES} futures, due in {POLL_DEADLINE:?}, compute for {length:?} and yield; thousand polls a second"
        ),
        &["one core", "two cores", "two, at worst", "threads started"],
    );
    for (contender, rates) in CONTENDERS.into_iter().zip(&all) {
        let figures = [
            rates.on_one_core(),
            rates.on_two_cores(),
            rates.least_on_two_cores(),
            rates.most_thread_starts,
        ];
        row(contender.name(), &figures);
    }
    all
}

fn poll_rate(contender: Contender, cores: usize, length: Duration) -> f64 {
    contender.with_pool(cores, |pool| {
        let counters = Vec::from_iter((0..FUTURES).map(|_| Counter::default()));
        let is_over = Arc::new(AtomicBool::new(false));
        for counter in &counters {
            let future = compute_and_yield(length, counter.clone(), is_over.clone());
            match &pool {
                Pool::Drowse(executor) => {
                    let timing = contender.timing(POLL_DEADLINE);
                    drop(executor.spawn_future(timing, future).unwrap());
                }
                Pool::Tokio(runtime) => drop(runtime.spawn(future)),
            }
        }
        thread::sleep(WARM_UP);
        let start = Instant::now();
        let before = total(&counters);
        thread::sleep(WINDOW);
        let polls = total(&counters) - before;
        let elapsed = start.elapsed();
        is_over.store(true, Relaxed);
        polls as f64 / elapsed.as_secs_f64() / 1e3
    })
}

fn compute_and_yield(
    length: Duration,
    counter: Counter,
    is_over: Arc<AtomicBool>,
) -> impl Future<Output = ()> {
    poll_fn(move |context| {
        if is_over.load(Relaxed) {
            return Poll::Ready(());
        }
        if !length.is_zero() {
            work(length);
        }
        counter.store(counter.load(Relaxed) + 1, Relaxed);
        context.waker().wake_by_ref();
        Poll::Pending
    })
}

pub fn releases(options: &Options) -> Vec<Target> {
    heading(
        "releases: 12,000 tasks of 10 us every 100 ms, due in a period; % on time in the worst round",
        &["one core", "two cores", "two, all at once"],
    );
    let mut targets = Vec::new();
    for contender in [Packed, PackedUnprivileged, DefaultPolicy, Tokio] {
        if !options.measures(contender.name()) {
            continue;
        }
        let worst = |cores, spread| {
            let rounds = 0..options.rounds(ROUNDS);
            let shares = rounds.map(|_| percent_on_time(contender, cores, spread));
            shares.fold(f64::NAN, f64::min)
        };
        let on_one_core = percent_on_time(contender, 1, TASK_PERIOD);
        let spread_out = worst(2, TASK_PERIOD);
        let together = worst(2, Duration::ZERO);
        row(contender.name(), &[on_one_core, spread_out, together]);
        let what = match contender {
            Packed => "% on time on two cores",
            PackedUnprivileged => "  unprivileged",
            _ => continue,
        };
        targets.push(target(what, spread_out.min(together), AtLeast(99.0)));
    }
    targets
}

/// The tasks' first releases lie evenly within `spread`.
fn percent_on_time(contender: Contender, cores: usize, spread: Duration) -> f64 {
    contender.with_pool(cores, |pool| {
        let counters = Vec::from_iter((0..TASKS).map(|_| Counter::default()));
        let start = Instant::now() + ms(100);
        for (number, counter) in (0..).zip(&counters) {
            let first = start + spread * number / TASKS;
            let step = count_if_on_time(first, counter.clone());
            match &pool {
                Pool::Drowse(executor) => {
                    let period = Period::every(TASK_PERIOD).starting_at(first);
                    let timing = contender.timing(TASK_PERIOD);
                    executor.spawn_periodic(period, timing, step).unwrap();
                }
                Pool::Tokio(runtime) => drop(runtime.spawn(step_each_period(first, step))),
            }
        }
        sleep_until(start + TASK_PERIOD * (RELEASES + 1));
        100.0 * total(&counters) as f64 / f64::from(TASKS * RELEASES)
    })
}

/// A step that counts each of the first `RELEASES` periods in which a run both starts and ends.
fn count_if_on_time(first: Instant, counter: Counter) -> impl FnMut() + Send + 'static {
    let period_now = move || first.elapsed().as_nanos() / TASK_PERIOD.as_nanos();
    let mut last_served = None;
    move || {
        let period = period_now();
        work(TASK_WORK);
        let is_new = last_served.replace(period) != Some(period);
        if is_new && period == period_now() && period < RELEASES.into() {
            counter.fetch_add(1, Relaxed);
        }
    }
}

async fn step_each_period(first: Instant, mut step: impl FnMut()) {
    let mut interval = tokio::time::interval_at(first.into(), TASK_PERIOD);
    loop {
        interval.tick().await;
        step();
    }
}
