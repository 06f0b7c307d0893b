//! Clocks, counters and statistics.

use std::thread;
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use rustix::time::{ClockId, clock_gettime};

/// What the kernel has counted for every thread but the calling one, exited threads included.
#[derive(Clone, Copy)]
pub struct Others {
    /// Voluntary context switches plus thread starts.
    pub wakeups: f64,
    pub starts: f64,
    pub cpu_us: f64,
}

impl Others {
    pub fn during(workload: impl FnOnce()) -> Self {
        let (first_id, before) = (next_thread_id(), Self::so_far());
        workload();
        let after = Self::so_far();
        let starts = (next_thread_id() - first_id - 1) as f64;
        Self {
            wakeups: after.wakeups - before.wakeups + starts,
            starts,
            cpu_us: after.cpu_us - before.cpu_us,
        }
    }

    fn so_far() -> Self {
        let switches = |who| getrusage(who).unwrap().voluntary_context_switches() as f64;
        Self {
            wakeups: switches(UsageWho::RUSAGE_SELF) - switches(UsageWho::RUSAGE_THREAD),
            starts: 0.0,
            cpu_us: process_cpu_us() - read_us(ClockId::ThreadCPUTime),
        }
    }
}

/// The CPU time of all threads, the calling one and exited ones included.
pub fn process_cpu_us() -> f64 {
    read_us(ClockId::ProcessCPUTime)
}

fn read_us(clock: ClockId) -> f64 {
    micros(clock_gettime(clock).try_into().unwrap())
}

/// The standard library numbers threads consecutively, and every pool here starts its own with it.
fn next_thread_id() -> u64 {
    let id = thread::spawn(|| format!("{:?}", thread::current().id()))
        .join()
        .unwrap();
    id.trim_matches(|c: char| !c.is_ascii_digit())
        .parse()
        .unwrap()
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

pub fn micros(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e6
}

/// Not a number, if there are no samples.
pub fn percentile(samples: &[f64], percent: usize) -> f64 {
    let mut samples = samples.to_vec();
    samples.sort_by(f64::total_cmp);
    samples
        .get(samples.len() * percent / 100)
        .copied()
        .unwrap_or(f64::NAN)
}

/// Computes for `length`. A gap in which the thread was off its core does not count.
pub fn work(length: Duration) {
    let (mut done, mut last) = (Duration::ZERO, Instant::now());
    while done < length {
        let now = Instant::now();
        if now - last < Duration::from_micros(50) {
            done += now - last;
        }
        last = now;
    }
}

pub fn sleep_until(instant: Instant) {
    thread::sleep(instant.saturating_duration_since(Instant::now()));
}

pub fn wait_until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(
            start.elapsed() < Duration::from_secs(30),
            "a pool has lost jobs"
        );
        thread::sleep(Duration::from_micros(200));
    }
}
