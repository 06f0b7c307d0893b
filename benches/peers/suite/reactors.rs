//! The runtimes that can wait for sockets, and measuring one workload on each of them in turn.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use drowse::Executor;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use super::measure::{ms, percentile, us};
use super::options::Options;
use super::privilege::unprivileged;
use super::table::{Goal, Target, heading, row, target};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reactor {
    Drowse,
    DrowseUnprivileged,
    /// On one thread, like the two below.
    Tokio,
    /// It sleeps whenever it has nothing to do.
    Nap,
    /// It sleeps only after a long wait, and so keeps up with clients that wait for it.
    AdaptiveNap,
}

/// A runtime at work on other threads, until it is dropped.
pub enum Running {
    Drowse(Executor),
    Tokio(TokioThread),
}

impl Reactor {
    pub const ALL: [Self; 5] = [
        Self::Drowse,
        Self::DrowseUnprivileged,
        Self::Tokio,
        Self::Nap,
        Self::AdaptiveNap,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Drowse => "drowse",
            Self::DrowseUnprivileged => "drowse, unprivileged",
            Self::Tokio => "tokio, current_thread",
            Self::Nap => "tokio, with a nap",
            Self::AdaptiveNap => "tokio, with an adaptive nap",
        }
    }

    /// Runs `measure` beside this runtime. A nap is as long as the `tightest` deadline allows: it
    /// leaves a fifth of that, and at least 2 ms, for the wake-up and the work.
    pub fn around<R: Send>(
        self,
        tightest: Duration,
        measure: impl FnOnce(&Running) -> R + Send,
    ) -> R {
        let nap = tightest - (tightest / 5).max(ms(2));
        let mut tokio = Builder::new_current_thread();
        match self {
            Self::Drowse => return measure(&Running::Drowse(Executor::new().unwrap())),
            Self::DrowseUnprivileged => {
                return unprivileged(|| Self::Drowse.around(tightest, measure));
            }
            Self::Tokio => {}
            Self::Nap => {
                tokio.on_thread_park(move || thread::sleep(nap));
            }
            Self::AdaptiveNap => AdaptiveNap::install(&mut tokio, nap),
        }
        measure(&Running::Tokio(TokioThread::start(tokio)))
    }
}

/// Work earns three times its length as credit, up to one nap, and waiting spends that. After a wait
/// that exceeds the credit by 200 us, the thread naps before it runs what has woken it.
struct AdaptiveNap {
    length: Duration,
    credit: Duration,
    /// When the present stretch of work or of waiting began.
    since: Instant,
}

impl AdaptiveNap {
    fn install(tokio: &mut Builder, length: Duration) {
        let nap = Arc::new(Mutex::new(Self {
            length,
            credit: Duration::ZERO,
            since: Instant::now(),
        }));
        let same_nap = Arc::clone(&nap);
        tokio.on_thread_park(move || nap.lock().unwrap().before_wait());
        tokio.on_thread_unpark(move || same_nap.lock().unwrap().after_wait());
    }

    fn before_wait(&mut self) {
        let worked = self.end_stretch();
        self.credit = self.length.min(self.credit + 3 * worked);
    }

    fn after_wait(&mut self) {
        let waited = self.end_stretch();
        if waited > self.credit + us(200) {
            thread::sleep(self.length);
            self.end_stretch();
        }
        self.credit = self.credit.saturating_sub(waited);
    }

    fn end_stretch(&mut self) -> Duration {
        let began = std::mem::replace(&mut self.since, Instant::now());
        self.since - began
    }
}

/// A tokio runtime, kept going by a thread that stands for a program's `main`.
pub struct TokioThread {
    handle: Handle,
    stop: Option<oneshot::Sender<()>>,
    thread: Option<thread::JoinHandle<()>>,
}

impl TokioThread {
    fn start(mut builder: Builder) -> Self {
        let runtime = builder.enable_io().build().unwrap();
        let (stop, stopped) = oneshot::channel();
        Self {
            handle: runtime.handle().clone(),
            stop: Some(stop),
            thread: Some(thread::spawn(move || _ = runtime.block_on(stopped))),
        }
    }

    pub fn spawn(&self, future: impl Future<Output: Send> + Send + 'static) {
        drop(self.handle.spawn(future));
    }
}

impl Drop for TokioThread {
    fn drop(&mut self) {
        drop(self.stop.take());
        self.thread.take().unwrap().join().unwrap();
    }
}

/// How several runs become one figure.
#[derive(Clone, Copy)]
pub enum Column {
    Median(&'static str),
    /// For counts of failures, where a median would hide a bad run.
    Mean(&'static str),
}

impl Column {
    fn title(self) -> &'static str {
        let (Self::Median(title) | Self::Mean(title)) = self;
        title
    }

    fn combine(self, figures: &[f64]) -> f64 {
        match self {
            Self::Median(_) => percentile(figures, 50),
            Self::Mean(_) => figures.iter().sum::<f64>() / figures.len() as f64,
        }
    }
}

/// One workload, and the table that it is shown in.
pub struct Comparison<'a, const N: usize> {
    pub title: &'a str,
    pub columns: [Column; N],
    pub reactors: &'a [Reactor],
    /// The shortest deadline in the workload.
    pub tightest: Duration,
}

impl<const N: usize> Comparison<'_, N> {
    /// Measures each runtime in turn, several times over, and prints the table.
    pub fn run(&self, options: &Options, measure: impl Fn(&Running) -> [f64; N] + Sync) -> Rows<N> {
        let is_chosen = |reactor: &&Reactor| options.measures(reactor.name());
        let chosen = self.reactors.iter().filter(is_chosen);
        let mut runs: Vec<_> = chosen.map(|reactor| (*reactor, Vec::new())).collect();
        for _ in 0..options.rounds(3) {
            for (reactor, runs) in &mut runs {
                runs.push(reactor.around(self.tightest, &measure));
            }
        }

        heading(self.title, &self.columns.map(Column::title));
        let mut rows = Vec::new();
        for (reactor, runs) in runs {
            let figures = std::array::from_fn(|column| {
                let of_runs: Vec<_> = runs.iter().map(|run| run[column]).collect();
                self.columns[column].combine(&of_runs)
            });
            row(reactor.name(), &figures);
            rows.push((reactor, figures));
        }
        Rows(rows)
    }
}

pub struct Rows<const N: usize>(Vec<(Reactor, [f64; N])>);

impl<const N: usize> Rows<N> {
    /// Not a number, if that runtime was left out.
    pub fn get(&self, reactor: Reactor, column: usize) -> f64 {
        let found = self.0.iter().find(|(measured, _)| *measured == reactor);
        found.map_or(f64::NAN, |(_, figures)| figures[column])
    }

    /// Holds drowse's figure in a column against a goal, with privilege and without.
    pub fn targets(
        &self,
        what: &'static str,
        column: usize,
        judged: impl Fn(f64) -> f64,
        goal: Goal,
    ) -> [Target; 2] {
        let figure = |reactor| judged(self.get(reactor, column));
        [
            target(what, figure(Reactor::Drowse), goal),
            target("  unprivileged", figure(Reactor::DrowseUnprivileged), goal),
        ]
    }

    /// Like `targets`, for drowse's figure divided by a peer's.
    pub fn shares(
        &self,
        what: &'static str,
        column: usize,
        peer: Reactor,
        goal: Goal,
    ) -> [Target; 2] {
        self.targets(what, column, |ours| ours / self.get(peer, column), goal)
    }
}
