//! The contenders, behind one `spawn` and one `repeat`. Each pool has two workers and otherwise its
//! defaults.

use std::sync::mpsc::{self, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{Sender, unbounded};
use drowse::{Builder, Deadline, Executor, Off, Period, RealTime, Timing};
use tokio::runtime::{self, Handle, Runtime};

use super::floor::{Drainer, Floor};
use super::measure::{ms, sleep_until};
use super::privilege::{become_fifo, reserve};
use super::task::Task;

const WORKERS: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Drowse,
    DrowseParked,
    /// To be started and used on a thread without privilege.
    DrowseUnprivileged,
    DrowseLearned,
    /// Each task is a future that sleeps in a loop.
    DrowseFutures,
    /// Without a timer, which spares it that cost where there are no tasks.
    Tokio,
    TokioBlocking,
    TokioTimed,
    TokioOneThread,
    /// Each task sleeps in a loop, where the two above use an interval.
    TokioSleeping,
    Rayon,
    Channel,
    Floor(Drainer),
    /// A thread for each task.
    Threads(ThreadPolicy),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ThreadPolicy {
    Ordinary,
    RateMonotonic,
    Reservation,
}

impl Kind {
    /// The two of drowse come first.
    pub const POOLS: [Self; 6] = [
        Self::Drowse,
        Self::DrowseParked,
        Self::Tokio,
        Self::TokioBlocking,
        Self::Rayon,
        Self::Channel,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Drowse => "drowse",
            Self::DrowseParked => "drowse, Off::Park",
            Self::DrowseUnprivileged => "drowse, unprivileged",
            Self::DrowseLearned => "drowse, learned budgets",
            Self::DrowseFutures => "drowse, futures",
            Self::Tokio => "tokio spawn",
            Self::TokioBlocking => "tokio spawn_blocking",
            Self::TokioTimed => "tokio",
            Self::TokioOneThread => "tokio, current_thread",
            Self::TokioSleeping => "tokio, sleep_until",
            Self::Rayon => "rayon",
            Self::Channel => "crossbeam channel",
            Self::Floor(Drainer::NewThread) => "floor: new thread",
            Self::Floor(Drainer::ParkedThread) => "floor: parked thread",
            Self::Threads(ThreadPolicy::Ordinary) => "threads",
            Self::Threads(ThreadPolicy::RateMonotonic) => "threads, SCHED_FIFO",
            Self::Threads(ThreadPolicy::Reservation) => "threads, SCHED_DEADLINE",
        }
    }

    pub fn start(self) -> Pool {
        let drowse = |builder: Builder| Workers::Drowse(builder.build().unwrap());
        let mut tokio = runtime::Builder::new_multi_thread();
        tokio.worker_threads(WORKERS).max_blocking_threads(WORKERS);
        let workers = match self {
            Self::Drowse | Self::DrowseLearned | Self::DrowseFutures => drowse(Executor::builder()),
            Self::DrowseParked => drowse(Executor::builder().off(Off::Park)),
            Self::DrowseUnprivileged => drowse(Executor::builder().real_time(RealTime::Never)),
            Self::Tokio => Workers::Tokio(tokio.build().unwrap()),
            Self::TokioBlocking => Workers::TokioBlocking(tokio.build().unwrap()),
            Self::TokioTimed | Self::TokioSleeping => Workers::TokioTimed(Timed::start(tokio)),
            Self::TokioOneThread => {
                Workers::TokioTimed(Timed::start(runtime::Builder::new_current_thread()))
            }
            Self::Rayon => {
                let builder = rayon::ThreadPoolBuilder::new().num_threads(WORKERS);
                Workers::Rayon(builder.build().unwrap())
            }
            Self::Channel => {
                let (sender, receiver) = unbounded::<Box<dyn FnOnce() + Send>>();
                for receiver in vec![receiver; WORKERS] {
                    thread::spawn(move || receiver.iter().for_each(|job| job()));
                }
                Workers::Channel(sender)
            }
            Self::Floor(drainer) => Workers::Floor(Floor::start(drainer)),
            Self::Threads(policy) => Workers::Threads(policy),
        };
        // Lets this pool's threads settle, and the last one's exit.
        thread::sleep(ms(50));
        Pool {
            kind: self,
            workers,
            task_threads: Vec::new(),
        }
    }
}

/// Dropping it ends its tasks.
pub struct Pool {
    kind: Kind,
    workers: Workers,
    /// Each thread ends when its sender is dropped.
    task_threads: Vec<mpsc::Sender<()>>,
}

enum Workers {
    Drowse(Executor),
    Tokio(Runtime),
    TokioBlocking(Runtime),
    TokioTimed(Timed),
    Rayon(rayon::ThreadPool),
    Channel(Sender<Box<dyn FnOnce() + Send>>),
    Floor(Floor),
    Threads(ThreadPolicy),
}

impl Pool {
    pub fn timing(&self, deadline: Duration, budget: Duration) -> Timing {
        match self.kind {
            Kind::DrowseLearned => Deadline::within(deadline).learned_budget(),
            _ => Deadline::within(deadline).budget(budget),
        }
    }

    /// Returns whether the job was accepted. Only drowse ever refuses.
    #[inline]
    pub fn spawn(&self, timing: Timing, job: impl FnOnce() + Send + 'static) -> bool {
        match &self.workers {
            Workers::Drowse(executor) => return executor.spawn(timing, job).is_ok(),
            Workers::Tokio(runtime) => drop(runtime.spawn(async { job() })),
            Workers::TokioBlocking(runtime) => drop(runtime.spawn_blocking(job)),
            Workers::TokioTimed(timed) => drop(timed.handle.spawn(async { job() })),
            Workers::Rayon(pool) => pool.spawn(job),
            Workers::Channel(sender) => sender.send(Box::new(job)).unwrap(),
            Workers::Floor(floor) => floor.push(Box::new(job)),
            Workers::Threads(_) => drop(thread::spawn(job)),
        }
        true
    }

    /// Runs `task` from its first release on; a pool with no timer gives it a thread. Returns
    /// whether the system permitted that.
    pub fn repeat(&mut self, task: &'static Task) -> bool {
        let shape = task.shape();
        let timing = self.timing(shape.deadline, shape.budget);
        match &self.workers {
            Workers::Drowse(executor) if self.kind == Kind::DrowseFutures => {
                let spawned =
                    executor.spawn_future(timing, task.sleep_and_step(drowse::sleep_until));
                spawned.expect("the future fits");
            }
            Workers::TokioTimed(timed) if self.kind == Kind::TokioSleeping => {
                let sleep_until = |release: Instant| tokio::time::sleep_until(release.into());
                timed.handle.spawn(task.sleep_and_step(sleep_until));
            }
            Workers::Drowse(executor) => {
                let period = Period::every(shape.period).starting_at(task.release(0));
                let spawned = executor.spawn_periodic(period, timing, || task.step());
                spawned.expect("the task fits");
            }
            Workers::TokioTimed(timed) => drop(timed.handle.spawn(async move {
                let mut interval = tokio::time::interval_at(task.release(0).into(), shape.period);
                loop {
                    interval.tick().await;
                    task.step();
                }
            })),
            Workers::Threads(policy) => return self.give_thread(task, *policy),
            _ => return self.give_thread(task, ThreadPolicy::Ordinary),
        }
        true
    }

    fn give_thread(&mut self, task: &'static Task, policy: ThreadPolicy) -> bool {
        let ((stop, stopped), (tell, permitted)) = (mpsc::channel(), mpsc::channel());
        self.task_threads.push(stop);
        thread::spawn(move || {
            let shape = task.shape();
            let is_permitted = match policy {
                ThreadPolicy::Ordinary => true,
                ThreadPolicy::RateMonotonic => become_fifo(40 - shape.period.as_millis() as u8),
                // Twice the work, since the kernel holds a job that exceeds it for a period.
                ThreadPolicy::Reservation => reserve(shape.work * 2, shape.period),
            };
            tell.send(is_permitted).unwrap();
            for release in (0..).map(|index| task.release(index)) {
                sleep_until(release);
                if stopped.try_recv() == Err(TryRecvError::Disconnected) {
                    break;
                }
                task.step();
            }
        });
        permitted.recv().unwrap()
    }
}

/// A tokio runtime with a timer, kept going by a thread that stands for a program's `main`.
struct Timed {
    handle: Handle,
    _stop: tokio::sync::oneshot::Sender<()>,
}

impl Timed {
    fn start(mut builder: runtime::Builder) -> Self {
        let runtime = builder.enable_time().build().unwrap();
        let (_stop, stopped) = tokio::sync::oneshot::channel();
        let handle = runtime.handle().clone();
        thread::spawn(move || runtime.block_on(stopped));
        Self { handle, _stop }
    }
}
