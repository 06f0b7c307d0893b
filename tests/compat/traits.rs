//! The traits that each type implements, auto traits included. Compiling is the test.

use std::cell::Cell;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::future::Future;
use std::hash::Hash;
use std::marker::PhantomPinned;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::time::Duration;

use drowse::report::{
    Energy, JobCounts, JobOutcome, JobRecord, Latencies, Latency, MissCauses, OsUsage,
    ProcessorReport, ProcessorState, StateRecord, StreamReport, Trace, Unfinished,
};
use drowse::sim::{self, Job, Overload, Simulation, StreamCheck, Task, Verdict, Workload};
use drowse::{
    BuildError, Builder, Deadline, Event, EventKind, Events, Executor, JobHandle, JobId, JoinError,
    MissCause, Mode, Off, Panic, Period, Policy, RealTime, Refusal, Report, SettingsError,
    SpawnError, Standby, Stream, TaskHandle, Timing,
};

macro_rules! implement {
    ($($kind:ty),+ => $($bound:tt)+) => {
        const _: () = {
            fn check<T: $($bound)+>() {}
            $(let _ = check::<$kind>;)+
        };
    };
}

trait Portable: Debug + Send + Sync + Unpin + 'static {}
impl<T: Debug + Send + Sync + Unpin + 'static> Portable for T {}

trait Data: Portable + Clone + UnwindSafe + RefUnwindSafe {}
impl<T: Portable + Clone + UnwindSafe + RefUnwindSafe> Data for T {}

implement!(Executor, Events, Panic => Portable);
implement!(Builder, Stream, TaskHandle => Portable + Clone);
implement!(Simulation => Data);
implement!(Latencies, Latency, Report, SettingsError, sim::Error, StreamCheck, StreamReport, Trace
    => Data + PartialEq);
implement!(Energy => Data + Copy + PartialEq);
implement!(Event, Overload, Unfinished, Verdict, Workload => Data + Eq);
implement!(Deadline, EventKind, Job, JobCounts, JobOutcome, JobRecord, MissCauses, Off, OsUsage,
    Period, ProcessorReport, RealTime, Refusal, Standby, StateRecord, Task, Timing
    => Data + Copy + Eq);
implement!(JobId, MissCause, Mode, Policy, ProcessorState => Data + Copy + Eq + Hash);

implement!(Builder, JobCounts, MissCauses, Off, OsUsage, Policy, RealTime, Simulation, Standby
    => Default);
implement!(JobId, MissCause, Mode, Policy => Display);
implement!(JobId => Ord + From<u64>);
implement!(Period => From<Duration>);
implement!(Events => Iterator<Item = Event>);

implement!(BuildError, JoinError, Refusal, SettingsError, sim::Error => Portable + Error);
implement!(BuildError, sim::Error => From<SettingsError>);

/// A result or closure that implements next to nothing.
struct Awkward(Rc<Cell<u8>>, PhantomPinned);

// A handle and an error ask little of what they carry.
implement!(JobHandle<Awkward> => Portable + Future<Output = Result<Awkward, JoinError>>);
implement!(SpawnError<Awkward> => Error);
implement!(SpawnError<Box<dyn FnOnce() + Send>> => Portable + Error);
implement!(SpawnError<fn()> => UnwindSafe);

#[cfg(feature = "serde")]
implement!(Energy, JobCounts, JobId, Latencies, Latency, MissCauses, Mode, OsUsage, Policy,
    ProcessorReport, Report, StreamReport, Unfinished
    => serde::Serialize + serde::de::DeserializeOwned);

// Three types have two paths each.
const _: fn(drowse::report::Report) -> Report = |report| report;
const _: fn(drowse::report::Mode) -> Mode = |mode| mode;
const _: fn(drowse::report::MissCause) -> MissCause = |cause| cause;
