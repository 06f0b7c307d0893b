//! The model checker's backend: shuttle's threads and locks, and a clock that the model moves.
//!
//! Priorities do nothing here, so the checker also tries every order that they would forbid.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub(crate) use shuttle::hint::spin_loop;
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicU8};
use shuttle::sync::{Condvar, Mutex, MutexGuard};
pub(crate) use shuttle::thread_local;

use super::threads::{Class, Signals, Usage};

std::thread_local! {
    // All of a model's threads run on one real thread, so these are global to it.

    /// Whether timers ring. While they do not, no timer can cover for a lost wake-up.
    pub(crate) static TICKING: Cell<bool> = const { Cell::new(false) };
    /// How many of the next attempts to start a lane's thread fail.
    pub(crate) static FAILING_STARTS: Cell<u32> = const { Cell::new(0) };
}

pub(crate) mod thread {
    use std::io;

    pub(crate) use shuttle::thread::{JoinHandle, Thread, current, park, park_timeout, sleep};

    use super::FAILING_STARTS;

    pub(crate) struct Builder(String);

    impl Builder {
        pub fn new() -> Self {
            Self(String::new())
        }

        pub fn name(self, name: String) -> Self {
            Self(name)
        }

        pub fn stack_size(self, _bytes: usize) -> Self {
            self
        }

        pub fn spawn<T: Send + 'static>(
            self,
            main: impl FnOnce() -> T + Send + 'static,
        ) -> io::Result<JoinHandle<T>> {
            if self.0.contains("-l") && FAILING_STARTS.get() > 0 {
                FAILING_STARTS.set(FAILING_STARTS.get() - 1);
                return Err(io::ErrorKind::WouldBlock.into());
            }
            shuttle::thread::Builder::new().name(self.0).spawn(main)
        }
    }
}

#[derive(Default)]
pub(crate) struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    pub fn new(data: T) -> Self {
        Self(Mutex::new(data))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub fn lock_or(&self, _call_for_help: impl Fn()) -> MutexGuard<'_, T> {
        self.lock()
    }

    pub fn note_core(&self) {}

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap()
    }
}

#[derive(Default)]
pub(crate) struct Latch {
    is_open: Lock<bool>,
    opened: Condvar,
}

impl Latch {
    pub fn open(&self) {
        *self.is_open.lock() = true;
        self.opened.notify_all();
    }

    /// Any timeout but zero is for ever.
    pub fn wait(&self, timeout: Duration) -> bool {
        let is_shut = |is_open: &mut bool| !*is_open && !timeout.is_zero();
        *self
            .opened
            .wait_while(self.is_open.lock(), is_shut)
            .unwrap()
    }
}

pub(crate) struct Clock {
    epoch: Instant,
    nanos: Arc<AtomicU64>,
}

impl Clock {
    pub fn start() -> Self {
        Self {
            epoch: Instant::now(),
            nanos: Arc::default(),
        }
    }

    pub fn epoch(&self) -> Instant {
        self.epoch
    }

    pub fn elapsed_nanos(&self) -> i64 {
        self.nanos.load(Relaxed) as i64
    }
}

pub(crate) struct Alarm {
    clock: Arc<AtomicU64>,
    setting: Lock<Setting>,
    changed: Condvar,
}

#[derive(Default)]
struct Setting {
    rung: bool,
    at: Option<Duration>,
    has_waiter: bool,
}

impl Alarm {
    pub fn new(clock: &Clock) -> io::Result<Self> {
        Ok(Self {
            clock: Arc::clone(&clock.nanos),
            setting: Lock::new(Setting::default()),
            changed: Condvar::new(),
        })
    }

    pub fn ring(&self) {
        self.setting.lock().rung = true;
        self.changed.notify_one();
    }

    #[cfg(unix)]
    pub fn ring_for(&self, _set: std::os::fd::RawFd, _rings: bool) -> bool {
        false
    }

    pub fn set(&self, at: Option<Duration>) {
        self.setting.lock().at = at;
        self.changed.notify_one();
    }

    /// A waiter whose timer is set can be scheduled at any point, and the clock jumps to its time.
    pub fn wait(&self) {
        let mut setting = self.setting.lock();
        assert!(!setting.has_waiter, "two threads wait on one alarm");
        setting.has_waiter = true;
        while !std::mem::take(&mut setting.rung) {
            if let Some(at) = setting.at.take_if(|_| TICKING.get()) {
                self.clock.fetch_max(at.as_nanos() as u64, Relaxed);
                break;
            }
            setting = self.changed.wait(setting).unwrap();
        }
        setting.has_waiter = false;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OsThread(shuttle::thread::ThreadId);

impl OsThread {
    pub fn current() -> Self {
        Self(thread::current().id())
    }

    pub fn number(self) -> u32 {
        0
    }

    pub fn set_class(self, _class: Class) -> bool {
        true
    }

    /// With no CPU clock, a job that the checker holds up is demoted as an overrun.
    pub fn cpu_time(self) -> Option<Duration> {
        None
    }

    pub fn is_blocked(self) -> Option<bool> {
        Some(false)
    }

    pub fn blocked_signals(self) -> Option<Signals> {
        None
    }

    pub fn usage(self) -> Option<Usage> {
        Some(Usage::default())
    }
}

pub(crate) mod os {
    use std::time::Duration;

    pub(crate) use crate::platform::single_policy::Policy;
    use crate::platform::threads::{Priority, Signals};
    use crate::platform::topology::{CoreId, Topology};

    pub(crate) const CAN_PIN: bool = true;
    pub(crate) const HAS_COUNTERS: bool = true;

    pub(crate) const PINNING_IS_INHERITED: bool = true;

    pub(crate) fn topology() -> Topology {
        Topology {
            cores: vec![vec![CoreId(0)], vec![CoreId(1)]],
        }
    }

    pub(crate) fn allowed() -> Vec<CoreId> {
        vec![CoreId(0), CoreId(1)]
    }

    pub(crate) fn pin(_core: CoreId) -> bool {
        true
    }

    pub(crate) fn allow(_cores: &[CoreId]) -> bool {
        true
    }

    /// Either core, so that lanes are woken both under the lock and after it.
    pub(crate) fn current_core() -> Option<CoreId> {
        use shuttle::rand::Rng;
        Some(CoreId(shuttle::rand::thread_rng().gen_range(0..2)))
    }

    pub(crate) fn become_real_time(_priority: Priority) -> bool {
        true
    }

    pub(crate) fn become_responsive() {}

    /// So that no thread waits for a lock that the checker does not know.
    pub(crate) fn is_ordinary() -> bool {
        false
    }

    pub(crate) fn become_ordinary() {}

    pub(crate) fn binding_lock_limit() -> Option<u64> {
        None
    }

    pub(crate) fn threads_left(_stack_size: usize) -> Option<usize> {
        None
    }

    pub(crate) fn block_signals() {}

    pub(crate) fn blocked_signals() -> Signals {
        Signals::default()
    }

    pub(crate) fn set_blocked_signals(_signals: Signals) {}

    pub(crate) fn priority_limit() -> Priority {
        Priority(0)
    }

    pub(crate) fn run_limit() -> Option<Duration> {
        None
    }
}
