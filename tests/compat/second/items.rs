//! The exact types of functions and fields, the variants, and the traits.

use std::fmt::Debug;
use std::future::Future;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use drowse::report::TaskReport;
use drowse::sim::{self, Overload, Simulation, Task, Workload};
use drowse::{
    Builder, Deadline, Executor, JobHandle, Off, Policy, Refusal, Report, SettingsError, Sleep,
    SpawnError, Standby, Stream, TaskHandle, Timing,
};

fn functions() {
    let _: fn(Builder, usize) -> Builder = Builder::reserves;
    let _: fn(&Executor) = Executor::drain;
    let _: fn(&TaskHandle, Duration) -> Result<(), Refusal> = TaskHandle::set_period;
    let _: fn(Deadline) -> Timing = Deadline::learned_budget;
    let _: fn(Timing, &'static str) -> Timing = Timing::named;
    let _: fn(Duration) -> Sleep = drowse::sleep;
    let _: fn(Instant) -> Sleep = drowse::sleep_until;

    let _: fn(Simulation, usize) -> Simulation = Simulation::reserves;
    let _: fn(Simulation, Standby, Off) -> Simulation = Simulation::as_live;
    let _: fn(Task, Duration) -> Task = Task::blocking;
}

const _: Timing = Deadline::within(Duration::ZERO)
    .learned_budget()
    .named("constant");

/// Generic, so that no bound can be added.
fn spawning<F: Future<Output: Send + 'static> + Send + 'static>() {
    type Spawned<F> = Result<JobHandle<<F as Future>::Output>, SpawnError<F>>;
    let _: fn(&Executor, Timing, F) -> Spawned<F> = Executor::spawn_future::<F>;
    let _: fn(&Stream, Timing, F) -> Spawned<F> = Stream::spawn_future::<F>;
}

/// Neither the code nor its result need be `'static`.
fn unpinning<C: FnOnce() -> T + Send, T: Send>() {
    let _: fn(C) -> T = drowse::unpinned::<T>;
}

fn naming<N: IntoIterator<Item = S>, S: AsRef<str>>() {
    let _: fn(Workload, N) -> Workload = Workload::names;
}

fn fields(report: Report, row: TaskReport, task: Task, overload: Overload) {
    let _: Vec<TaskReport> = report.tasks;
    let _: (String, String) = (row.name, row.stream);
    let _: drowse::report::JobCounts = row.jobs;
    let _: [u64; 3] = [row.response_max_ns, row.budget_ns, row.execution_max_ns];
    let _: bool = row.learned;
    let _: [Duration; 2] = [task.blocking, overload.blocking];
}

fn variants(refusal: Refusal, settings: SettingsError, error: sim::Error) {
    let _: fn(Policy) -> SettingsError = SettingsError::ReservesUnused;
    let _: SettingsError = SettingsError::NoReserves;
    if let SettingsError::TooManyReserves {
        reserves,
        processors,
        ..
    } = settings
    {
        let _: [usize; 2] = [reserves, processors];
    }
    if let Refusal::Overloaded { cores_unused, .. } = refusal {
        let _: bool = cores_unused;
    }
    if let sim::Error::TaskRefused { index, reason, .. } = error {
        let _: (usize, Refusal) = (index, reason);
    }
}

fn traits() {
    fn portable<T: Debug + Send + Sync + Unpin + 'static>() {}
    fn data<T: Clone + Eq + UnwindSafe + RefUnwindSafe>() {}
    fn future<T: Future<Output = ()>>() {}
    portable::<Sleep>();
    future::<Sleep>();
    portable::<TaskReport>();
    data::<TaskReport>();
    #[cfg(feature = "serde")]
    {
        fn stored<T: serde::Serialize + serde::de::DeserializeOwned>() {}
        stored::<TaskReport>();
    }
}

#[test]
fn the_new_variants_keep_their_numbers_and_names() {
    assert_eq!((Off::Auto as u8, Off::default()), (2, Off::Auto));
    assert_eq!((Policy::Packed as u8, Policy::ALL[8]), (8, Policy::Packed));
    assert_eq!(Policy::Packed.name(), "packed");
    assert_eq!(Policy::Packed.to_string(), "packed");
    #[cfg(feature = "serde")]
    assert_eq!(serde_json::json!(Policy::Packed), "packed");
}
