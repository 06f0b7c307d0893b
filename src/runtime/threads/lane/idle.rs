//! What a lane does when it has no job: it waits, or it exits.
//!
//! The engine chooses how the lane waits, and later wakes it in the matching way. `engine/workers` argues
//! that no wake-up is lost.

use super::Lane;
use crate::engine::{RESET_SLEEP, Wait};
use crate::platform::{Class, os, thread};
use crate::runtime::threads::current;
#[cfg(unix)]
use crate::runtime::threads::{descriptors::IdleLane, watcher};
use crate::schedule::Time;

impl Lane<'_> {
    /// Waits as the engine has said, and returns the time at which the wait ended.
    pub(super) fn wait(&mut self, wait: Wait) -> Time {
        let before = self.refresh_application_mask();
        if wait != Wait::OnTimer {
            self.masks.block_signals();
        }
        #[cfg(unix)]
        watcher::before_idle(self.shared, self.idle_lane(wait));
        match wait {
            Wait::OnTimer => self.shared.timer(self.processor).wait(),
            Wait::Parked => thread::park(),
            Wait::Spinning => self.thread.spin(),
        }
        self.thread.set_returning(true);
        let now = self.shared.now();
        // A shorter wait may have ended before the thread blocked.
        let has_blocked = wait != Wait::Spinning && now - before > RESET_SLEEP;
        if has_blocked {
            self.awake_since = now;
        }
        self.masks.check_core(self.shared, self.processor, now);
        self.cpu.read(now);
        #[cfg(unix)]
        if wait == Wait::OnTimer {
            watcher::after_timer_wait(self.shared, self.processor);
        }
        now
    }

    #[cfg(unix)]
    fn idle_lane(&self, wait: Wait) -> IdleLane {
        match wait {
            Wait::OnTimer => IdleLane::OnAlarm(self.processor),
            Wait::Parked | Wait::Spinning => IdleLane::Elsewhere(self.processor),
        }
    }

    /// Reads the application's signal mask again if that is due, and returns the time afterwards. The
    /// reading is slow, so a lane takes it only when it has no job.
    fn refresh_application_mask(&self) -> Time {
        let now = self.shared.now();
        if self.shared.application_mask.refresh_if_stale(now) {
            self.shared.now()
        } else {
            now
        }
    }

    /// Makes this an ordinary thread. The destructors of the jobs' thread-locals run next, and they have
    /// no budget.
    pub(super) fn exit(self) {
        #[cfg(unix)]
        watcher::before_idle(self.shared, IdleLane::Elsewhere(self.processor));
        current::enter(self.shared, None);
        os::block_signals();
        if self.shared.setup.priorities.is_some() {
            self.thread.os.set_class(Class::Normal);
        }
        self.refresh_application_mask();
    }
}
