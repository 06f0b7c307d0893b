//! Checks a builder's settings against the machine, and starts the executor.
//!
//! The supervisor is started last, so that a failure leaves no thread behind.

use std::io;
use std::sync::{Arc, Barrier};
use std::time::Duration;

use super::cores::Cores;
use super::error::BuildError;
use super::options::{Options, RealTime};
use super::snapshot::{FixedParts, Reporter};
use crate::engine::{Calibration, Config, Engine, Limits, Share, Standby};
use crate::platform::{Alarm, Clock, Lock, OsThread, limits, os, thread};
use crate::report::Trace;
use crate::runtime::threads::{Priorities, Setup, Shared, Threads, start_supervisor};
use crate::schedule::{Policy, Settings, SettingsError, Span};

/// Each stream holds about 0.4 MB of histograms.
const MOST_STREAMS: usize = 256;
/// The list of threads is allocated up front. The kernel's usual limit on mappings allows few more.
const MOST_BLOCKING_THREADS: usize = 16_384;
/// The memory that an executor needs beside its stacks, and what each stream adds to that.
const LEAST_MEMORY: usize = 2 << 20;
const MEMORY_PER_STREAM: usize = 512 << 10;
/// How many times the system calls between two jobs are timed, and how far ahead the timed alarm is set.
const CALIBRATION_ATTEMPTS: usize = 5;
const CALIBRATION_ALARM: Duration = Duration::from_micros(300);

pub(super) struct Started {
    pub shared: Arc<Shared>,
    pub reporter: Reporter,
    pub supervisor: thread::JoinHandle<Threads>,
}

pub(super) fn start(options: Options) -> Result<Started, BuildError> {
    if matches!(options.policy, Policy::Lazy | Policy::Optimum) {
        return Err(SettingsError::SimulationOnly(options.policy).into());
    }
    let stream_names = stream_names(&options.streams)?;
    if options.max_blocking_threads == 0 {
        return Err(BuildError::NoBlockingThreads);
    }
    check_locked_memory(stream_names.len(), options.stack_size)?;
    let cores = Cores::choose(options.cores.as_deref())?;
    let priorities = granted_priorities(options.real_time, options.base_priority)?;
    let power = options.power.validated()?;
    let available = cores.in_order().len();
    let config = config(&options, stream_names.len(), available, priorities);
    let reserve = |limit| Trace::preallocated(limit).ok_or(io::ErrorKind::OutOfMemory.into());
    let trace = options.trace.map(reserve).transpose();
    let trace = trace.map_err(BuildError::Resources)?;
    let setup = Setup {
        stream_names,
        cores: cores.in_order().to_vec(),
        priorities,
        application_policy: os::Policy::inheritable(),
        #[cfg(unix)]
        break_even: config.settings.break_even,
        max_queued: config.max_queued,
        max_blocking_threads: options.max_blocking_threads.min(MOST_BLOCKING_THREADS),
        stack_size: options.stack_size,
        on_thread_start: Lock::new(options.on_thread_start),
    };
    let mut notes = Vec::new();
    let mut processors = 0;
    let shared = Shared::new(setup, |clock, alarm, slots| {
        let config = Config {
            least_costs: calibrate(clock, alarm),
            ..config
        };
        let mut engine = Engine::new(config, slots, trace)?;
        notes = engine.view().notes().to_vec();
        processors = engine.view().processors();
        Ok::<_, SettingsError>(engine)
    });
    let shared = shared.map_err(BuildError::Resources)??;
    let wanted = options.processors.unwrap_or(available).min(available);
    // A CPU quota can lower the number of processors, in `config`.
    let has_fewer_than_wanted =
        config.settings.processors == Some(processors) && processors < wanted;
    // The report mentions a CPU quota only if it holds the executor back.
    let is_binding = |quota: &Share| quota.cores() < processors as f64 || has_fewer_than_wanted;
    let fixed = FixedParts {
        break_even: config.settings.break_even,
        power,
        cores,
        quota: config.limits.quota.filter(is_binding),
        notes,
        rows: options.rows,
    };
    let reporter = Reporter::new(&shared, fixed);
    let supervisor = start_supervisor(&shared).map_err(BuildError::Resources)?;
    // The first job must not pay for starting the threads that are always there.
    shared.wait_until(Duration::MAX, |engine| engine.view().is_ready());
    Ok(Started {
        shared,
        reporter,
        supervisor,
    })
}

fn config(
    options: &Options,
    streams: usize,
    cores: usize,
    priorities: Option<Priorities>,
) -> Config {
    let share = |share: limits::Share| Share {
        runtime: share.runtime.into(),
        period: share.period.into(),
    };
    let limits = Limits {
        real_time: priorities
            .and_then(|_| limits::real_time_share())
            .map(share),
        quota: limits::cpu_quota().map(share),
    };
    let by_policy = match options.policy {
        Policy::Grouped => streams + 1,
        _ => cores,
    };
    // More processors than a quota can feed would only divide it more finely.
    let quota = limits.quota.filter(|_| priorities.is_none());
    let by_quota = quota.map_or(usize::MAX, |quota| (quota.cores() as usize).max(2));
    let processors = options.processors.unwrap_or(by_policy.min(by_quota));
    Config {
        settings: Settings {
            processors: Some(processors.min(cores)),
            reserves: options.reserves,
            break_even: options.break_even.into(),
            lambda: options.lambda,
            standby_spins: options.standby == Standby::Spin,
            log_states: options.trace.is_some(),
            ..Settings::ideal(options.policy, streams)
        },
        margin: options.margin.map(Span::from),
        levels: priorities.map(Priorities::levels),
        standby: options.standby,
        off: options.off,
        max_queued: options.max_queued,
        limits,
        cores,
        least_costs: Calibration::default(),
    }
}

/// Times the system calls that can come between two jobs. The engine goes on measuring from there.
fn calibrate(clock: &Clock, alarm: &Alarm) -> Calibration {
    let attempt = |_| {
        let before = clock.elapsed_nanos();
        let soon = Duration::from_nanos(before as u64) + CALIBRATION_ALARM;
        alarm.set(Some(soon));
        OsThread::current().cpu_time();
        alarm.set(None);
        Span::from_nanos(clock.elapsed_nanos() - before)
    };
    // The least of a few attempts is the one that nothing has interrupted.
    let calls = (0..CALIBRATION_ATTEMPTS).map(attempt).min();
    let usual = Calibration::default();
    Calibration {
        job: usual.job.max(calls.unwrap_or_default()),
        ..usual
    }
}

/// After `mlockall`, every stack counts against a limit that is often too low for even a few. No job
/// would then ever run. So this allocates the least that an executor needs, and fails the build if it cannot.
fn check_locked_memory(streams: usize, stack_size: Option<usize>) -> Result<(), BuildError> {
    let Some(limit) = os::binding_lock_limit() else {
        return Ok(());
    };
    let attempt = || {
        let mut memory = Vec::<u8>::new();
        let bytes = LEAST_MEMORY + streams * MEMORY_PER_STREAM;
        memory.try_reserve_exact(bytes).map_err(io::Error::other)?;
        let builder = || match stack_size {
            Some(size) => thread::Builder::new().stack_size(size),
            None => thread::Builder::new(),
        };
        let both = Arc::new(Barrier::new(2));
        let theirs = Arc::clone(&both);
        // The first thread waits at the barrier, so that both stacks exist at once.
        let first = builder().spawn(move || {
            theirs.wait();
        })?;
        let second = builder().spawn(|| {}).map(|thread| drop(thread.join()));
        both.wait();
        _ = first.join();
        second
    };
    attempt().map_err(|error: io::Error| {
        BuildError::Resources(io::Error::other(format!(
            "memory is locked, and RLIMIT_MEMLOCK of {} KiB leaves no room for the workers' stacks \
             ({error}); raise it with `ulimit -l`, or lower `stack_size`",
            limit / 1024
        )))
    })
}

fn stream_names(declared: &[String]) -> Result<Vec<Arc<str>>, BuildError> {
    if declared.len() > MOST_STREAMS {
        return Err(BuildError::TooManyStreams {
            streams: declared.len(),
            limit: MOST_STREAMS,
        });
    }
    if let Some(at) = (0..declared.len()).find(|&at| declared[..at].contains(&declared[at])) {
        return Err(BuildError::DuplicateStream(declared[at].clone()));
    }
    Ok(match declared {
        [] => vec!["default".into()],
        _ => declared.iter().map(|name| name.as_str().into()).collect(),
    })
}

/// The real-time priorities to use, or `None` for best-effort mode.
fn granted_priorities(
    real_time: RealTime,
    base: Option<u8>,
) -> Result<Option<Priorities>, BuildError> {
    if let Some(base) = base.filter(|base| !(1..=97).contains(base)) {
        return Err(BuildError::BasePriority(base));
    }
    if real_time == RealTime::Never {
        return Ok(None);
    }
    match Priorities::granted(base).map_err(BuildError::Resources)? {
        None if real_time == RealTime::Require => Err(BuildError::RealTimeDenied),
        priorities => Ok(priorities),
    }
}
