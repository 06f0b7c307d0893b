//! The contenders, behind one `spawn` and one `repeat`. Each pool has two workers and otherwise its
//! defaults.

use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use crossbeam::channel::{Sender, unbounded};
use drowse::{Builder, Deadline, Executor, Off, Period, Timing};
use tokio::runtime::{self, Handle, Runtime};

use super::measure::{micros, ms, sleep_until};
use super::privilege::{become_fifo, reserve};
use super::task::Task;

const WORKERS: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Drowse,
    DrowseParked,
    DrowseUnprivileged,
    DrowseLearned,
    DrowseUnprivilegedLearned,
    /// Tasks ask to start at their releases.
    DrowsePunctual,
    /// Each task is a future that sleeps in a loop.
    DrowseFutures,
    /// Without a timer, which spares it that cost where there are no tasks.
    Tokio,
    TokioBlocking,
    TokioTimed,
    TokioOneThread,
    /// Each task sleeps in a loop, where the two above use an interval.
    TokioSleeping,
    /// One thread that sleeps this long whenever it has run out of work, and so bundles wake-ups.
    TokioNap(Duration),
    Rayon,
    Channel,
    ChannelFifo,
    /// A thread for each task. Other jobs go to ordinary threads, by a channel.
    Threads(ThreadPolicy),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ThreadPolicy {
    Ordinary,
    RateMonotonic,
    Reservation,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Drowse => "drowse",
            Self::DrowseParked => "drowse, Off::Park",
            Self::DrowseUnprivileged => "drowse, unprivileged",
            Self::DrowseLearned => "drowse, learned budgets",
            Self::DrowseUnprivilegedLearned => "drowse, unprivileged, learned",
            Self::DrowsePunctual => "drowse, start_within",
            Self::DrowseFutures => "drowse, futures",
            Self::Tokio => "tokio spawn",
            Self::TokioBlocking => "tokio spawn_blocking",
            Self::TokioTimed => "tokio",
            Self::TokioOneThread => "tokio, current_thread",
            Self::TokioSleeping => "tokio, sleep_until",
            Self::TokioNap(nap) => return write!(f, "tokio, nap of {:.0} ms", micros(*nap) / 1e3),
            Self::Rayon => "rayon",
            Self::Channel => "crossbeam channel",
            Self::ChannelFifo => "crossbeam channel, SCHED_FIFO",
            Self::Threads(ThreadPolicy::Ordinary) => "threads",
            Self::Threads(ThreadPolicy::RateMonotonic) => "threads, SCHED_FIFO",
            Self::Threads(ThreadPolicy::Reservation) => "threads, SCHED_DEADLINE",
        })
    }
}

impl Kind {
    /// The longest nap that is safe where a job can be due in `tightest`: it leaves a fifth of
    /// that, and at least 2 ms, for the wake-up and the work.
    pub fn nap_within(tightest: Duration) -> Self {
        Self::TokioNap(tightest - (tightest / 5).max(ms(2)))
    }

    /// Whether it is to be started and used on a thread without privilege.
    pub fn is_unprivileged(self) -> bool {
        matches!(
            self,
            Self::DrowseUnprivileged | Self::DrowseUnprivilegedLearned
        )
    }

    pub fn start(self) -> Pool {
        let drowse = |builder: Builder| Workers::Drowse(builder.build().unwrap());
        let mut tokio = runtime::Builder::new_multi_thread();
        tokio.worker_threads(WORKERS).max_blocking_threads(WORKERS);
        let mut one_thread = runtime::Builder::new_current_thread();
        let workers = match self {
            Self::Drowse
            | Self::DrowseUnprivileged
            | Self::DrowseLearned
            | Self::DrowseUnprivilegedLearned
            | Self::DrowsePunctual
            | Self::DrowseFutures => drowse(Executor::builder()),
            Self::DrowseParked => drowse(Executor::builder().off(Off::Park)),
            Self::Tokio => Workers::Tokio(tokio.build().unwrap()),
            Self::TokioBlocking => Workers::TokioBlocking(tokio.build().unwrap()),
            Self::TokioTimed | Self::TokioSleeping => Workers::TokioTimed(Timed::start(tokio)),
            Self::TokioOneThread => Workers::TokioTimed(Timed::start(one_thread)),
            Self::TokioNap(nap) => {
                one_thread.on_thread_park(move || thread::sleep(nap));
                Workers::TokioTimed(Timed::start(one_thread))
            }
            Self::Rayon => {
                let builder = rayon::ThreadPoolBuilder::new().num_threads(WORKERS);
                Workers::Rayon(builder.build().unwrap())
            }
            Self::Channel | Self::ChannelFifo | Self::Threads(_) => {
                let (sender, receiver) = unbounded::<Box<dyn FnOnce() + Send>>();
                for receiver in vec![receiver; WORKERS] {
                    thread::spawn(move || {
                        // Its one workload needs priority 99 for its stalls, and is skipped without.
                        _ = self == Self::ChannelFifo && become_fifo(10);
                        receiver.iter().for_each(|job| job());
                    });
                }
                Workers::Channel(sender)
            }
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
}

impl Pool {
    pub fn timing(&self, deadline: Duration, budget: Duration) -> Timing {
        match self.kind {
            Kind::DrowseLearned | Kind::DrowseUnprivilegedLearned => {
                Deadline::within(deadline).learned_budget()
            }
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
        }
        true
    }

    /// Only for drowse, and for tokio with a timer.
    #[track_caller]
    pub fn spawn_future(&self, timing: Timing, future: impl Future<Output = ()> + Send + 'static) {
        match &self.workers {
            Workers::Drowse(executor) => {
                drop(executor.spawn_future(timing, future).expect("it fits"))
            }
            Workers::TokioTimed(timed) => drop(timed.handle.spawn(future)),
            _ => panic!("{} runs no futures", self.kind),
        }
    }

    /// Runs `task` from its first release on; a pool with no timer gives it a thread. Returns
    /// whether the system permitted that.
    pub fn repeat(&mut self, task: &'static Task) -> bool {
        let shape = task.shape();
        let timing = match self.timing(shape.deadline, shape.budget) {
            timing if self.kind == Kind::DrowsePunctual => timing.start_within(Duration::ZERO),
            timing => timing,
        };
        match &self.workers {
            _ if self.kind == Kind::DrowseFutures => {
                self.spawn_future(timing, task.sleep_and_step(drowse::sleep_until));
            }
            _ if self.kind == Kind::TokioSleeping => {
                let sleep_until = |release: Instant| tokio::time::sleep_until(release.into());
                self.spawn_future(timing, task.sleep_and_step(sleep_until));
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
            _ => return self.give_thread(task),
        }
        true
    }

    fn give_thread(&mut self, task: &'static Task) -> bool {
        let policy = match self.kind {
            Kind::Threads(policy) => policy,
            _ => ThreadPolicy::Ordinary,
        };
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
