//! From a builder's wishes and the machine's means to a running executor.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::utils::CachePadded;

use super::config::{Config, START_COST};
use super::cores::Cores;
use super::crew::Crew;
use super::express::ExpressDesk;
use super::lane::Duty;
use super::priority::Ladder;
use super::snapshot::Archive;
use super::state::{DispatcherDuty, Phase, Queued, Shared, State};
use super::timer::Timer;
use super::timetable::Timetable;
use super::{BuildError, Builder, Executor, RealTime, Standby, Stream, dispatcher_thread};
use crate::platform::{Alarm, Clock, Lock, thread};
use crate::report::{Latencies, Recorder, StreamReport, Trace};
use crate::schedule::{
    Dispatcher, JobId, Policy, ProcessorId, Settings, SettingsError, Span, StreamId, Time,
};

/// Each stream holds about 0.4 MB of histograms.
const MOST_STREAMS: usize = 256;
const REAL_TIME_MARGIN: Span = Span::from_millis(2);
const BEST_EFFORT_MARGIN: Span = Span::from_millis(10);

pub(super) fn start(builder: Builder) -> Result<Executor, BuildError> {
    if matches!(builder.policy, Policy::Lazy | Policy::Optimum) {
        return Err(SettingsError::SimulationOnly(builder.policy).into());
    }
    let stream_names = stream_names(&builder.streams)?;
    let chosen = Cores::choose(builder.cores.as_deref())?;
    let mut cores = chosen.in_order().to_vec();
    let ladder = ladder(builder.real_time, builder.base_priority)?;
    let default_margin = ladder.map_or(BEST_EFFORT_MARGIN, |_| REAL_TIME_MARGIN);
    let wanted = match builder.policy {
        Policy::Grouped => stream_names.len() + 1,
        _ => cores.len(),
    };
    let settings = Settings {
        processors: Some(builder.processors.unwrap_or(wanted).min(cores.len())),
        reserves: builder.reserves,
        break_even: builder.break_even.into(),
        lambda: builder.lambda,
        margin: builder.margin.map_or(default_margin, Span::from),
        wake_cost: START_COST,
        standby_spins: builder.standby == Standby::Spin,
        log_states: builder.trace.is_some(),
        ..Settings::ideal(builder.policy, stream_names.len())
    };
    let mut schedule = Dispatcher::new(&settings, Queued::is_waiting)?;
    schedule.report_timers();
    cores.truncate(schedule.processor_ids().len());
    let config = Config {
        stream_names,
        cores,
        chosen,
        ladder,
        break_even: settings.break_even,
        margin: settings.margin,
        standby: builder.standby,
        off: builder.off,
        power: builder.power.validated()?,
        max_queued: builder.max_queued,
        stack_size: builder.stack_size,
        on_thread_start: builder.on_thread_start,
    };
    let shared = assemble(Arc::new(config), schedule, builder.trace);
    shared.and_then(launch).map_err(BuildError::Resources)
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

fn ladder(wish: RealTime, base: Option<u8>) -> Result<Option<Ladder>, BuildError> {
    if let Some(base) = base.filter(|base| !(1..=97).contains(base)) {
        return Err(BuildError::BasePriority(base));
    }
    match wish {
        RealTime::Never => Ok(None),
        RealTime::Prefer => Ladder::granted(base),
        RealTime::Require => Ladder::granted(base)?
            .ok_or(BuildError::RealTimeDenied)
            .map(Some),
    }
}

fn assemble(
    config: Arc<Config>,
    schedule: Dispatcher<Queued>,
    trace: Option<usize>,
) -> io::Result<Shared> {
    let names = config.stream_names.iter();
    let streams: Vec<_> = names
        .map(|name| StreamReport::new(name.to_string()))
        .collect();
    let reserve = |limit| Trace::preallocated(limit).ok_or(io::ErrorKind::OutOfMemory);
    let mut recorder = Recorder {
        streams: streams.clone(),
        trace: trace.map(reserve).transpose()?,
    };
    for stream in &mut recorder.streams {
        stream.latency = Latencies::preallocated();
    }
    let archive = Archive::new(streams);
    let clock = Clock::start();
    let crews = config
        .cores
        .iter()
        .map(|_| Alarm::new(&clock).map(Crew::new));
    let (desk, express) = ExpressDesk::new();
    let state = State {
        config: Arc::clone(&config),
        phase: Phase::Open,
        timetable: Timetable::new(schedule.forecaster()),
        schedule,
        tasks: BTreeMap::new(),
        tight_tasks: 0,
        waiting: 0,
        next_id: JobId(0),
        desk,
        dealt_until: Time::ZERO,
        crews: crews.collect::<Result<_, _>>()?,
        release_timer: (Time::NEVER, ProcessorId(0)),
        dispatcher: DispatcherDuty {
            timer: Timer::new(Alarm::new(&clock)?),
            due: Time::NEVER,
            awake: true,
            thread: None,
            discards: Vec::new(),
        },
        after_unlock: None,
        recorder,
        subscribers: Default::default(),
        tally: Default::default(),
        owner: None,
    };
    Ok(Shared {
        config,
        clock,
        express,
        state: CachePadded::new(Lock::new(state)),
        archive: parking_lot::Mutex::new(archive),
    })
}

fn launch(shared: Shared) -> io::Result<Executor> {
    let shared = Arc::new(shared);
    let theirs = Arc::clone(&shared);
    let dispatcher = thread::Builder::new().name("drowse-dispatch".into());
    let dispatcher = dispatcher.spawn(move || dispatcher_thread::main(&theirs))?;
    // The first job must not pay for starting the threads that are always there.
    shared.wait_until(Duration::MAX, |state| {
        let mut lanes = state.crews.iter().flat_map(|crew| &crew.lanes);
        !state.dispatcher.awake && lanes.all(|lane| lane.duty != Duty::Starting)
    });
    #[cfg_attr(not(feature = "tracing"), expect(unused_mut))]
    let mut executor = Executor {
        first: Stream {
            shared,
            id: StreamId(0),
        },
        threads: vec![dispatcher],
    };
    #[cfg(feature = "tracing")]
    {
        let bridge = super::tracing_bridge::start(|| executor.events())?;
        executor.threads.extend(bridge);
    }
    Ok(executor)
}
