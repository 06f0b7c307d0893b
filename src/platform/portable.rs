//! The fallback for systems other than Linux: best-effort mode with no OS counters.
//!
//! Lanes still preempt one another, but only by sharing the core fairly. With no CPU clock, a job's
//! budget is held against elapsed time. Moving an alarm earlier wakes its thread.

use std::io;
use std::time::{Duration, Instant};

pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::atomic::AtomicBool;
pub(crate) use std::thread;

use parking_lot::Condvar;
pub(crate) use parking_lot::{Mutex as Lock, MutexGuard as Guard};

use super::{Class, Usage};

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
    setting: Lock<Setting>,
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
            setting: Lock::default(),
            changed: Condvar::new(),
        })
    }

    pub fn ring(&self) {
        self.setting.lock().rung = true;
        self.changed.notify_one();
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

    /// There is one class here, so every request is as met as it can be.
    pub fn set_class(self, _class: Class) -> bool {
        true
    }

    pub fn cpu_time(self) -> Option<Duration> {
        None
    }

    pub fn is_blocked(self) -> bool {
        false
    }

    pub fn usage(self) -> Option<Usage> {
        Some(Usage::default())
    }
}

pub(crate) mod os {
    use std::time::Duration;

    use crate::platform::{CoreId, Priority, SYSFS, Topology};

    pub(crate) fn topology() -> Topology {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        Topology::read(SYSFS.as_ref(), cores.iter().map(|core| CoreId(core.id)))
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

    pub(crate) fn priority_limit() -> Priority {
        Priority(0)
    }

    pub(crate) fn run_limit() -> Option<Duration> {
        None
    }
}
