//! Every function's exact type, and which of them are `const`. Compiling is the test.

use std::any::Any;
use std::time::{Duration, Instant};

use drowse::report::Latency;
use drowse::sim::{self, Job, Simulation, StreamCheck, Task, Workload};
use drowse::{
    BuildError, Builder, Deadline, Event, Events, Executor, JobHandle, JobId, JoinError, MissCause,
    Off, Panic, Period, Policy, RealTime, Refusal, Report, SpawnError, Standby, Stream, TaskHandle,
    Timing,
};

fn building() {
    let _: fn() -> Result<Executor, BuildError> = Executor::new;
    let _: fn() -> Builder = Executor::builder;
    let _: fn(Builder, Policy) -> Builder = Builder::policy;
    let _: fn(Builder, usize) -> Builder = Builder::processors;
    let _: fn(Builder, Duration) -> Builder = Builder::break_even;
    let _: fn(Builder, f64) -> Builder = Builder::lambda;
    let _: fn(Builder, Duration) -> Builder = Builder::margin;
    let _: fn(Builder, Standby) -> Builder = Builder::standby;
    let _: fn(Builder, Off) -> Builder = Builder::off;
    let _: fn(Builder, RealTime) -> Builder = Builder::real_time;
    let _: fn(Builder, u8) -> Builder = Builder::base_priority;
    let _: fn(Builder, f64, f64) -> Builder = Builder::power;
    let _: fn(Builder, usize) -> Builder = Builder::max_queued;
    let _: fn(Builder, usize) -> Builder = Builder::trace;
    let _: fn(Builder, usize) -> Builder = Builder::stack_size;
    let _: fn(Builder) -> Result<Executor, BuildError> = Builder::build;
}

/// Generic, so that no bound can be added.
fn building_with<N, C, H>()
where
    N: Into<String>,
    C: IntoIterator<Item = usize>,
    H: Fn() + Send + Sync + 'static,
{
    let _: fn(Builder, N) -> Builder = Builder::stream;
    let _: fn(Builder, C) -> Builder = Builder::cores;
    let _: fn(Builder, H) -> Builder = Builder::on_thread_start;
}

fn spawning<F: FnOnce() -> T + Send + 'static, T: Send + 'static>() {
    type Spawned<F, T> = Result<JobHandle<T>, SpawnError<F>>;
    let _: fn(&Executor, Timing, F) -> Spawned<F, T> = Executor::spawn::<F, T>;
    let _: fn(&Stream, Timing, F) -> Spawned<F, T> = Stream::spawn::<F, T>;
    let _: fn(&Executor, Instant, Timing, F) -> Spawned<F, T> = Executor::spawn_at::<F, T>;
    let _: fn(&Stream, Instant, Timing, F) -> Spawned<F, T> = Stream::spawn_at::<F, T>;
}

fn spawning_tasks<P: Into<Period>, F: FnMut() + Send + 'static>() {
    type Spawned<F> = Result<TaskHandle, SpawnError<F>>;
    let _: fn(&Executor, P, Timing, F) -> Spawned<F> = Executor::spawn_periodic::<F>;
    let _: fn(&Stream, P, Timing, F) -> Spawned<F> = Stream::spawn_periodic::<F>;
}

fn running() {
    let _: fn(&Executor, &str) -> Option<Stream> = Executor::stream;
    let _: fn(&Executor) = Executor::flush;
    let _: fn(&Executor) -> Report = Executor::report;
    let _: fn(&Executor) -> Events = Executor::events;
    let _: fn(&Executor) -> Instant = Executor::started_at;
    let _: fn(Executor) -> Report = Executor::shutdown;
    let _: fn(Executor, Duration) -> Report = Executor::shutdown_timeout;
    let _: fn(Executor) -> Report = Executor::shutdown_now;
    let _: fn(&Stream) -> &str = Stream::name;

    let _: fn(&mut Events) -> Option<Event> = Events::try_next;
    let _: fn(&mut Events, Duration) -> Option<Event> = Events::next_timeout;
    let _: fn(&Events) -> u64 = Events::lost;
}

fn handles<T>() {
    let _: fn(&JobHandle<T>) -> JobId = JobHandle::id;
    let _: fn(JobHandle<T>) -> Result<T, JoinError> = JobHandle::join;
    let _: fn(&mut JobHandle<T>) = JobHandle::wait;
    let _: fn(&mut JobHandle<T>, Duration) -> bool = JobHandle::wait_timeout;
    let _: fn(&JobHandle<T>) -> bool = JobHandle::is_finished;
    let _: fn(&JobHandle<T>) -> Option<bool> = JobHandle::on_time;
    let _: fn(&JobHandle<T>) -> Option<MissCause> = JobHandle::miss_cause;
    let _: fn(&JobHandle<T>) -> bool = JobHandle::cancel;

    let _: fn(&TaskHandle) -> JobId = TaskHandle::id;
    let _: fn(&TaskHandle) = TaskHandle::cancel;
    let _: fn(&TaskHandle) = TaskHandle::wait;
    let _: fn(&TaskHandle, Duration) -> bool = TaskHandle::wait_timeout;
    let _: fn(&TaskHandle) -> bool = TaskHandle::is_finished;
    let _: fn(&TaskHandle) -> u64 = TaskHandle::runs;
    let _: fn(&TaskHandle) -> u64 = TaskHandle::misses;
    let _: fn(&TaskHandle) -> u64 = TaskHandle::panics;
    let _: fn(&TaskHandle) -> Option<String> = TaskHandle::last_panic;
}

fn errors<F>() {
    let _: fn(&SpawnError<F>) -> Refusal = SpawnError::reason;
    let _: fn(SpawnError<F>) -> F = SpawnError::into_inner;
    let _: fn(&Panic) -> &str = Panic::message;
    let _: fn(Panic) -> Box<dyn Any + Send> = Panic::into_payload;
}

fn values() {
    let _: fn(JobId) -> u64 = JobId::get;
    let _: fn(Policy) -> &'static str = Policy::name;
    const _: &'static [Policy] = Policy::ALL;

    let _: fn(&Latency) -> u64 = Latency::count;
    let _: fn(&Latency) -> Duration = Latency::min;
    let _: fn(&Latency) -> Duration = Latency::max;
    let _: fn(&Latency) -> Duration = Latency::mean;
    let _: fn(&Latency, f64) -> Duration = Latency::percentile;

    let _: fn(Duration) -> Deadline = Deadline::within;
    let _: fn(Instant) -> Deadline = Deadline::at;
    let _: fn(Deadline, Duration) -> Timing = Deadline::budget;
    let _: fn(Duration) -> Period = Period::every;
    let _: fn(Period, Instant) -> Period = Period::starting_at;
    let _: fn(Period, u64) -> Period = Period::times;
}

const fn constants(instant: Instant, length: Duration) -> (Timing, Timing, Period) {
    (
        Deadline::within(length).budget(length),
        Deadline::at(instant).budget(length),
        Period::every(length).starting_at(instant).times(3),
    )
}

fn simulating<N: IntoIterator<Item = S>, S: Into<String>>() {
    let _: fn(Duration, Duration, Duration) -> Job = Job::new;
    let _: fn(Job, usize) -> Job = Job::stream;
    let _: fn(Duration, Duration) -> Task = Task::new;
    let _: fn(Task, Duration) -> Task = Task::deadline;
    let _: fn(Task, Duration) -> Task = Task::offset;
    let _: fn(Task, usize) -> Task = Task::stream;
    let _: fn(Vec<Job>) -> Workload = Workload::jobs;
    let _: fn(Vec<Task>, Duration) -> Workload = Workload::tasks;
    let _: fn(Workload, N) -> Workload = Workload::stream_names;

    let _: fn() -> Simulation = Simulation::new;
    let _: fn(Simulation, Policy) -> Simulation = Simulation::policy;
    let _: fn(Simulation, usize) -> Simulation = Simulation::processors;
    let _: fn(Simulation, Duration) -> Simulation = Simulation::break_even;
    let _: fn(Simulation, f64) -> Simulation = Simulation::lambda;
    let _: fn(Simulation, Duration) -> Simulation = Simulation::margin;
    let _: fn(Simulation, f64, f64) -> Simulation = Simulation::power;
    let _: fn(Simulation, usize) -> Simulation = Simulation::trace;
    let _: fn(&Simulation, &Workload) -> Result<Report, sim::Error> = Simulation::run;
    let _: fn(&Simulation, &Workload) -> Result<f64, sim::Error> = Simulation::lower_bound;

    let _: fn(&Workload) -> Result<Vec<StreamCheck>, sim::Error> = sim::check;
    let _: fn(&Workload, usize) -> Result<Vec<usize>, sim::Error> = sim::pack;
}
