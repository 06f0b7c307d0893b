//! What the live tests share.

#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod linux;
mod turn;

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use drowse::report::TaskReport;
use drowse::{Builder, Deadline, Executor, JobHandle, JoinError, RealTime, Report, Timing};

#[cfg(all(target_os = "linux", not(drowse_portable)))]
pub use linux::*;
pub use turn::take_turn;

/// Longer than anything should take, however loaded the machine.
pub const PATIENCE: Duration = Duration::from_secs(20);

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub const fn timing(deadline_ms: u64, budget_ms: u64) -> Timing {
    Deadline::within(ms(deadline_ms)).budget(ms(budget_ms))
}

/// A job that never starts unless it is flushed.
pub const IN_AN_HOUR: Timing = timing(3_600_000, 50);

/// Says so on standard error itself, which the test harness does not capture.
pub fn skip(why: &str) {
    let test = thread::current().name().unwrap_or_default().to_owned();
    let line = format!("SKIPPED {test}: {why}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

pub fn has_real_time() -> bool {
    let granted = Executor::builder()
        .real_time(RealTime::Require)
        .build()
        .is_ok();
    if !granted {
        skip("real-time priority is not granted, so that part did not run");
    }
    granted
}

/// A builder whose margin exceeds the tests' deadlines, so that jobs start at once and have all
/// their slack to absorb a stall with.
pub fn prompt() -> Builder {
    Executor::builder().margin(Duration::from_secs(600))
}

/// Runs `test` with real-time priority where that is granted, and then with no privilege at all.
pub fn in_both_modes(test: impl Fn(Builder) + Sync) {
    let _turn = take_turn();
    if has_real_time() {
        test(prompt().real_time(RealTime::Require));
    }
    unprivileged(|| test(prompt().real_time(RealTime::Never)));
}

/// Runs `code` on a thread that, like all it starts, has no capabilities and no real-time limit.
#[cfg(target_os = "linux")]
pub fn unprivileged(code: impl FnOnce() + Send) {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};

    let limit = getrlimit(Resource::Rtprio);
    setrlimit(
        Resource::Rtprio,
        Rlimit {
            current: Some(0),
            ..limit
        },
    )
    .unwrap();
    let none = CapabilitySet::empty();
    let none = CapabilitySets {
        effective: none,
        permitted: none,
        inheritable: none,
    };
    let outcome = thread::scope(|scope| {
        let stripped = scope.spawn(|| {
            set_capabilities(None, none).unwrap();
            code();
        });
        stripped.join()
    });
    setrlimit(Resource::Rtprio, limit).unwrap();
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

#[cfg(not(target_os = "linux"))]
pub fn unprivileged(code: impl FnOnce() + Send) {
    code();
}

/// A flag that one thread raises for others.
#[derive(Clone, Default)]
pub struct Flag(Arc<AtomicBool>);

impl Flag {
    pub fn raise(&self) {
        self.0.store(true, SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(SeqCst)
    }

    /// A value that raises it when it is dropped.
    pub fn raised_on_drop(&self) -> impl Send + use<> {
        struct Raiser(Flag);
        impl Drop for Raiser {
            fn drop(&mut self) {
                self.0.raise();
            }
        }
        Raiser(self.clone())
    }

    /// Sleeps until it is raised.
    pub fn wait(&self) {
        eventually("the flag is raised", || self.is_raised());
    }

    /// Like [`spin`](Self::spin), but asleep.
    pub fn doze(&self) -> bool {
        let start = Instant::now();
        while !self.is_raised() && start.elapsed() < PATIENCE / 4 {
            thread::sleep(ms(20));
        }
        self.is_raised()
    }

    /// Loops without ever yielding until it is raised. Returns false if it gave up.
    pub fn spin(&self) -> bool {
        let start = Instant::now();
        while !self.is_raised() && start.elapsed() < PATIENCE / 4 {}
        self.is_raised()
    }
}

pub fn spin_for(duration: Duration) {
    let start = Instant::now();
    while start.elapsed() < duration {}
}

/// Like [`spin_for`], but by the thread's CPU clock where there is one.
pub fn compute_for(duration: Duration) {
    #[cfg(target_os = "linux")]
    {
        use rustix::time::{ClockId, clock_gettime};
        let used = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
        let end = used() + duration;
        while used() < end {}
    }
    #[cfg(not(target_os = "linux"))]
    spin_for(duration);
}

/// A `join` that fails the test where it would hang.
#[track_caller]
pub fn finish<T>(mut job: JobHandle<T>) -> Result<T, JoinError> {
    assert!(job.wait_timeout(PATIENCE), "the job never ended");
    job.join()
}

#[track_caller]
pub fn row(report: &Report, name: &str) -> TaskReport {
    let row = report.tasks.iter().find(|row| row.name == name);
    row.unwrap_or_else(|| panic!("no row is named {name:?}: {:?}", report.tasks))
        .clone()
}

pub fn holds_in_time(mut holds: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !holds() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        thread::sleep(ms(2));
    }
    true
}

#[track_caller]
pub fn eventually(what: &str, holds: impl FnMut() -> bool) {
    assert!(holds_in_time(holds), "gave up waiting until {what}");
}

#[track_caller]
pub fn assert_balanced(report: &Report) {
    let (jobs, causes) = (report.jobs, report.miss_causes);
    let ended = jobs.completed + jobs.rejected + jobs.cancelled + jobs.panicked;
    assert_eq!(
        jobs.submitted,
        ended + report.unfinished.len() as u64,
        "{jobs:?}"
    );
    assert_eq!(
        jobs.missed,
        causes.overrun + causes.late_wakeup + causes.time_taken
    );
    assert_eq!(
        report.latency.response.count(),
        jobs.completed + jobs.panicked
    );
    for processor in &report.processors {
        let total = processor.busy_ns + processor.standby_ns + processor.off_ns;
        assert_eq!(total, report.elapsed_ns);
    }
}

/// Whether the executor has the second processor that it needs to delay jobs.
pub fn can_delay(executor: &Executor) -> bool {
    let can = executor.report().processors.len() > 1;
    if !can {
        skip("jobs are delayed only with two cores");
    }
    can
}

/// Keeps later-deadline jobs from starting, on one core or several, until the flag is raised.
pub fn occupy(executor: &Executor) -> Flag {
    let (started, release) = (Flag::default(), Flag::default());
    let (theirs, gate) = (started.clone(), release.clone());
    let job = move || {
        theirs.raise();
        gate.wait();
    };
    executor.spawn(timing(60_000, 30_000), job).unwrap();
    executor.flush();
    started.wait();
    release
}
