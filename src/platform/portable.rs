//! The fallback for systems other than Linux: best-effort mode with no OS counters.
//!
//! Lanes still preempt one another, but only by sharing the core fairly. With no CPU clock, a job's
//! budget is held against elapsed time. Moving an alarm earlier wakes its thread.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::time::{Duration, Instant};

pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8};
pub(crate) use std::{thread, thread_local};

use parking_lot::{Condvar, Mutex, MutexGuard};

pub(crate) use super::latch::Latch;
use super::threads::{Class, Signals, Usage};

#[derive(Default)]
pub(crate) struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    pub fn new(data: T) -> Self {
        Self(Mutex::new(data))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock()
    }

    /// With no priorities, a holder needs no help to run.
    pub fn lock_or(&self, _call_for_help: impl Fn()) -> MutexGuard<'_, T> {
        self.0.lock()
    }

    pub fn note_core(&self) {}

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock()
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn epoch(&self) -> Instant {
        self.0
    }

    pub fn elapsed_nanos(&self) -> i64 {
        self.0.elapsed().as_nanos() as i64
    }
}

pub(crate) struct Alarm {
    epoch: Instant,
    setting: Mutex<Setting>,
    changed: Condvar,
}

#[derive(Default)]
struct Setting {
    rung: bool,
    at: Option<Instant>,
}

impl Alarm {
    pub fn new(clock: &Clock) -> io::Result<Self> {
        Ok(Self {
            epoch: clock.epoch(),
            setting: Mutex::default(),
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
        let at = at.and_then(|at| self.epoch.checked_add(at));
        let before = std::mem::replace(&mut self.setting.lock().at, at);
        if at.is_some_and(|at| before.is_none_or(|before| at < before)) {
            self.changed.notify_one();
        }
    }

    pub fn wait(&self) {
        let mut setting = self.setting.lock();
        while !std::mem::take(&mut setting.rung)
            && setting.at.take_if(|at| *at <= Instant::now()).is_none()
        {
            match setting.at {
                Some(at) => _ = self.changed.wait_until(&mut setting, at),
                None => self.changed.wait(&mut setting),
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OsThread(thread::ThreadId);

impl OsThread {
    pub fn current() -> Self {
        Self(thread::current().id())
    }

    /// Differs from thread to thread, as a rule.
    pub fn number(self) -> u32 {
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        hasher.hash_one(self.0) as u32
    }

    /// There is one class here, so every request is as met as it can be.
    pub fn set_class(self, _class: Class) -> bool {
        true
    }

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
        None
    }
}

pub(crate) mod os {
    use std::time::Duration;

    pub(crate) use crate::platform::single_policy::Policy;
    use crate::platform::sysfs::SYSFS;
    use crate::platform::threads::{Priority, Signals};
    use crate::platform::topology::{CoreId, Topology};

    /// There, affinity is at most a hint.
    pub(crate) const CAN_PIN: bool = !cfg!(target_vendor = "apple");
    /// Whether threads have CPU clocks and counts of their context switches.
    pub(crate) const HAS_COUNTERS: bool = false;

    pub(crate) fn topology() -> Topology {
        Topology::read(SYSFS.as_ref(), allowed().into_iter())
    }

    pub(crate) fn allowed() -> Vec<CoreId> {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        cores.iter().map(|core| CoreId(core.id)).collect()
    }

    pub(crate) fn pin(core: CoreId) -> bool {
        core_affinity::set_for_current(core_affinity::CoreId { id: core.0 })
    }

    /// Whether a thread's pinning can be undone, and passes to the threads that it starts.
    pub(crate) const PINNING_IS_INHERITED: bool = false;

    pub(crate) fn allow(_cores: &[CoreId]) -> bool {
        false
    }

    pub(crate) fn current_core() -> Option<CoreId> {
        None
    }

    pub(crate) fn become_real_time(_priority: Priority) -> bool {
        false
    }

    pub(crate) fn become_responsive() {}

    pub(crate) fn is_ordinary() -> bool {
        true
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
