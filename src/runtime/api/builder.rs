//! Choosing an executor's streams and settings. No method fails: `build` checks them all together.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::error::BuildError;
use super::executor::Executor;
use super::options::{Options, RealTime};
use crate::engine::{Off, Standby};
use crate::report::PowerModel;
use crate::schedule::Policy;

/// Builds an [`Executor`].
///
/// ```
/// use std::time::Duration;
/// use drowse::{Executor, Off};
///
/// let executor = Executor::builder()
///     .stream("control")
///     .stream("telemetry")
///     .margin(Duration::from_millis(3))
///     .off(Off::Park)
///     .build()?;
/// assert!(executor.stream("control").is_some());
/// # Ok::<(), drowse::BuildError>(())
/// ```
#[derive(Clone, Default)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder(Options);

impl Executor {
    /// Starts choosing streams and settings.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Declares a stream; there can be 256. With none declared, there is one named `default`.
    pub fn stream(mut self, name: impl Into<String>) -> Self {
        self.0.streams.push(name.into());
        self
    }

    /// The scheduling policy. Default: [`Policy::Shared`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.0.policy = policy;
        self
    }

    /// The most processors to use. Default: what the policy asks for, as far as the cores allow.
    pub fn processors(mut self, count: usize) -> Self {
        self.0.processors = Some(count);
        self
    }

    /// Under [`Policy::Packed`], how many processors are kept out of the pool, for jobs that fit
    /// nowhere in it: at least one, and fewer than there are processors. Stream i uses reserve
    /// i mod `count`. Default: one for each stream if there are more processors than streams, and
    /// otherwise one.
    ///
    /// With any other policy, `build` fails.
    pub fn reserves(mut self, count: usize) -> Self {
        self.0.reserves = Some(count);
        self
    }

    /// The logical CPUs to pin processors to, in order: the first does most of the work. They
    /// may lie outside the calling thread's mask, as isolated cores do, but not outside its cpuset.
    ///
    /// Default: one CPU of each physical core that the calling thread may use, highest first. Where
    /// cores differ in speed, all those of one type are used before the next.
    pub fn cores(mut self, cores: impl IntoIterator<Item = usize>) -> Self {
        self.0.cores = Some(cores.into_iter().collect());
        self
    }

    /// How long a processor can stand by for the energy of one wake-up. Default: 1 ms.
    pub fn break_even(mut self, break_even: Duration) -> Self {
        self.0.break_even = break_even;
        self
    }

    /// Puts each job's anchor, the time at which it wakes a processor, `lambda` break-even times
    /// before its deadline. From 0 to 1. Default: 1, or 4 − √10 under [`Policy::Unit`].
    pub fn lambda(mut self, lambda: f64) -> Self {
        self.0.lambda = Some(lambda);
        self
    }

    /// How much earlier than necessary processors wake, to absorb the system's lateness.
    ///
    /// Default: the largest of a fifth of each job's slack, the recent lateness of this machine's wake-ups,
    /// and 2 ms. A margin that is set here is exact, and never changes.
    pub fn margin(mut self, margin: Duration) -> Self {
        self.0.margin = Some(margin);
        self
    }

    /// How a processor waits while it is on. Default: [`Standby::Park`].
    pub fn standby(mut self, standby: Standby) -> Self {
        self.0.standby = standby;
        self
    }

    /// What becomes of a processor's threads when it turns off. Default: [`Off::Auto`].
    pub fn off(mut self, off: Off) -> Self {
        self.0.off = off;
        self
    }

    /// Whether to use real-time priority, or insist on it. Default: [`RealTime::Prefer`].
    pub fn real_time(mut self, real_time: RealTime) -> Self {
        self.0.real_time = real_time;
        self
    }

    /// The `SCHED_FIFO` priority of a job that preempts no other, from 1 to 97. Preempting jobs and
    /// the supervisor use up to 32 above it. Default: 10, or lower if `RLIMIT_RTPRIO` is below 42.
    pub fn base_priority(mut self, priority: u8) -> Self {
        self.0.base_priority = Some(priority);
        self
    }

    /// A processor's power in watts, for modelled energy. Default: an illustrative 4 and 1.44.
    pub fn power(mut self, busy: f64, standby: f64) -> Self {
        self.0.power = PowerModel {
            busy_watts: busy,
            standby_watts: standby,
        };
        self
    }

    /// How many jobs may be waiting before further ones are refused. With several streams, half of
    /// this is divided among them, so that none can use up another's room. Default: 4,000,000.
    pub fn max_queued(mut self, jobs: usize) -> Self {
        self.0.max_queued = jobs;
        self
    }

    /// The most threads that run [blocking calls](crate::Stream::spawn_blocking) at once. Further calls
    /// wait for one, in order. Default: 256. It must be at least 1, and is capped at 16,384.
    ///
    /// On Linux the pool also takes no more than half of the threads that the process's limits leave
    /// room for, so that jobs and the application can still start theirs.
    pub fn max_blocking_threads(mut self, threads: usize) -> Self {
        self.0.max_blocking_threads = threads;
        self
    }

    /// Records the first `jobs` jobs, and the processors' states meanwhile, in the final report's
    /// [`trace`](crate::Report::trace). The memory is reserved up front. Default: no trace.
    pub fn trace(mut self, jobs: usize) -> Self {
        self.0.trace = Some(jobs);
        self
    }

    /// The stack size in bytes of the threads that run jobs. Default: the standard library's.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.0.stack_size = Some(bytes);
        self
    }

    /// Runs `hook` on each thread that will run jobs, before its first, once it is pinned and has
    /// its priority. Under [`Off::TearDown`] that is at every wake-up. Jobs wait for it, so keep it
    /// short; after 0.5 ms it goes on at ordinary priority. Its panics are ignored.
    pub fn on_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.0.on_thread_start = Some(Arc::new(hook));
        self
    }

    /// Starts the executor.
    ///
    /// # Errors
    /// If a setting is out of range, or the system does not grant what was insisted on.
    pub fn build(self) -> Result<Executor, BuildError> {
        Executor::start(self.0)
    }
}

/// Makes every report's table of tasks start with these rows. `in_row` refers to them by number.
#[cfg(feature = "cli")]
pub fn with_rows(mut builder: Builder, rows: Vec<crate::report::TaskReport>) -> Builder {
    builder.0.rows = rows;
    builder
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("streams", &self.0.streams)
            .field("policy", &self.0.policy)
            .finish_non_exhaustive()
    }
}
