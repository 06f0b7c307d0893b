//! Reading and steering one thread of this process, from any other.

use std::cell::Cell;
use std::time::Duration;
use std::{fs, mem};

use super::os::read_clock;
use crate::platform::{Class, Usage};

/// Good only while the thread lives: the kernel reuses ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OsThread(libc::pid_t);

impl OsThread {
    #[inline]
    pub fn current() -> Self {
        thread_local!(static ID: Cell<libc::pid_t> = const { Cell::new(0) });
        if ID.get() == 0 {
            // SAFETY: takes no arguments and cannot fail.
            ID.set(unsafe { libc::syscall(libc::SYS_gettid) } as libc::pid_t);
        }
        Self(ID.get())
    }

    pub(super) fn id(self) -> libc::pid_t {
        self.0
    }

    /// Returns whether the kernel agreed.
    pub fn set_class(self, class: Class) -> bool {
        match class {
            Class::RealTime(priority) => self.set_policy(libc::SCHED_FIFO, priority.0),
            Class::Normal => self.set_policy(libc::SCHED_OTHER, 0),
            // SAFETY: neither call takes a pointer.
            Class::Nicer(by) => unsafe {
                let base = libc::getpriority(libc::PRIO_PROCESS, libc::getpid() as _);
                libc::setpriority(libc::PRIO_PROCESS, self.0 as _, base + i32::from(by)) == 0
            },
        }
    }

    pub fn cpu_time(self) -> Option<Duration> {
        // The kernel's name for a thread's scheduler clock, as `pthread_getcpuclockid` builds it.
        read_clock((!self.0 << 3) | 6)
    }

    /// Whether it waits for something other than a core.
    pub fn is_blocked(self) -> bool {
        let stat = self.proc_file("stat").unwrap_or_default();
        // The state follows the name, which is in parentheses and may itself hold any.
        let state = stat.rsplit_once(") ").map(|(_, rest)| rest);
        state.is_some_and(|state| state.starts_with(['S', 'D']))
    }

    pub fn usage(self) -> Option<Usage> {
        let voluntary_switches = if self == Self::current() {
            // SAFETY: all zeros is a valid `rusage`, and the call only writes to it.
            unsafe {
                let mut usage: libc::rusage = mem::zeroed();
                libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
                usage.ru_nvcsw as u64
            }
        } else {
            let status = self.proc_file("status")?;
            let (_, rest) = status.split_once("\nvoluntary_ctxt_switches:")?;
            rest.split_whitespace().next()?.parse().ok()?
        };
        Some(Usage {
            voluntary_switches,
            cpu: self.cpu_time()?,
        })
    }

    fn set_policy(self, policy: libc::c_int, priority: u8) -> bool {
        // A thread that a job starts must not inherit real-time priority: nothing watches it.
        let policy = policy | libc::SCHED_RESET_ON_FORK;
        let priority = libc::c_int::from(priority);
        // SAFETY: the kernel's `sched_param` is one int, which outlives the call. The raw call is
        // used because musl's wrapper refuses.
        unsafe { libc::syscall(libc::SYS_sched_setscheduler, self.0, policy, &priority) == 0 }
    }

    fn proc_file(self, name: &str) -> Option<String> {
        let bytes = fs::read(format!("/proc/self/task/{}/{name}", self.0)).ok()?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    }
}
