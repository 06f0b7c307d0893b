//! The pools, behind one `spawn`. Each has two workers and otherwise its defaults.

use std::thread;
use std::time::Duration;

use crossbeam::channel::{Sender, unbounded};
use drowse::{Executor, Off, Timing};

use super::floor::{Drainer, Floor};

const WORKERS: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Drowse,
    DrowseParked,
    Tokio,
    TokioBlocking,
    Rayon,
    Channel,
    Floor(Drainer),
}

impl Kind {
    /// The two of drowse come first.
    pub const ALL: [Self; 6] = [
        Self::Drowse,
        Self::DrowseParked,
        Self::Tokio,
        Self::TokioBlocking,
        Self::Rayon,
        Self::Channel,
    ];
    pub const FLOORS: [Self; 2] = [
        Self::Floor(Drainer::NewThread),
        Self::Floor(Drainer::ParkedThread),
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Drowse => "drowse",
            Self::DrowseParked => "drowse, Off::Park",
            Self::Tokio => "tokio spawn",
            Self::TokioBlocking => "tokio spawn_blocking",
            Self::Rayon => "rayon",
            Self::Channel => "crossbeam channel",
            Self::Floor(Drainer::NewThread) => "floor: new thread",
            Self::Floor(Drainer::ParkedThread) => "floor: parked thread",
        }
    }

    pub fn start(self) -> Pool {
        let tokio = || {
            let mut builder = tokio::runtime::Builder::new_multi_thread();
            builder
                .worker_threads(WORKERS)
                .max_blocking_threads(WORKERS)
                .build()
                .unwrap()
        };
        let pool = match self {
            Self::Drowse => Pool::Drowse(Executor::new().unwrap()),
            Self::DrowseParked => Pool::Drowse(Executor::builder().off(Off::Park).build().unwrap()),
            Self::Tokio => Pool::Tokio(tokio()),
            Self::TokioBlocking => Pool::TokioBlocking(tokio()),
            Self::Rayon => Pool::Rayon(
                rayon::ThreadPoolBuilder::new()
                    .num_threads(WORKERS)
                    .build()
                    .unwrap(),
            ),
            Self::Channel => {
                let (sender, receiver) = unbounded::<Box<dyn FnOnce() + Send>>();
                for receiver in vec![receiver; WORKERS] {
                    thread::spawn(move || receiver.iter().for_each(|job| job()));
                }
                Pool::Channel(sender)
            }
            Self::Floor(drainer) => Pool::Floor(Floor::start(drainer)),
        };
        // Lets this pool's threads settle, and the last one's exit.
        thread::sleep(Duration::from_millis(50));
        pool
    }
}

pub enum Pool {
    Drowse(Executor),
    Tokio(tokio::runtime::Runtime),
    TokioBlocking(tokio::runtime::Runtime),
    Rayon(rayon::ThreadPool),
    Channel(Sender<Box<dyn FnOnce() + Send>>),
    Floor(Floor),
}

impl Pool {
    /// Gives the job back if it is refused, which only drowse does.
    #[inline]
    pub fn spawn<F: FnOnce() + Send + 'static>(&self, timing: Timing, job: F) -> Result<(), F> {
        match self {
            Self::Drowse(executor) => {
                drop(executor.spawn(timing, job).map_err(|it| it.into_inner())?)
            }
            Self::Tokio(runtime) => drop(runtime.spawn(async { job() })),
            Self::TokioBlocking(runtime) => drop(runtime.spawn_blocking(job)),
            Self::Rayon(pool) => pool.spawn(job),
            Self::Channel(sender) => sender.send(Box::new(job)).unwrap(),
            Self::Floor(floor) => floor.push(Box::new(job)),
        }
        Ok(())
    }
}
