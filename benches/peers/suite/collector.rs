//! A future that tasks feed through a channel, and that keeps its own record.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::measure::{ms, work};

/// From when a reading is sent until it must have been dealt with.
pub const DEADLINE: Duration = ms(100);

pub struct Collector {
    readings: UnboundedSender<Instant>,
    sent: AtomicU32,
    on_time: AtomicU32,
    late: AtomicU32,
}

impl Collector {
    /// Also returns the future to spawn, which computes for `cost` on each reading. The collector is
    /// leaked, as the tasks that feed it are.
    pub fn new(cost: Duration) -> (&'static Self, impl Future<Output = ()> + Send) {
        let (readings, mut received) = unbounded_channel::<Instant>();
        let this: &Self = Box::leak(Box::new(Self {
            readings,
            sent: AtomicU32::new(0),
            on_time: AtomicU32::new(0),
            late: AtomicU32::new(0),
        }));
        let collect = async move {
            while let Some(sent_at) = received.recv().await {
                work(cost);
                if sent_at.elapsed() <= DEADLINE {
                    this.on_time.fetch_add(1, Relaxed);
                } else {
                    this.late.fetch_add(1, Relaxed);
                }
            }
        };
        (this, collect)
    }

    /// The reading is lost only if the pool is shutting down.
    pub fn feed(&self) {
        self.sent.fetch_add(1, Relaxed);
        _ = self.readings.send(Instant::now());
    }

    pub fn sent(&self) -> u32 {
        self.sent.load(Relaxed)
    }

    /// How many readings have been dealt with, and how many of those were late.
    pub fn record(&self) -> (u32, u32) {
        let late = self.late.load(Relaxed);
        (self.on_time.load(Relaxed) + late, late)
    }
}
