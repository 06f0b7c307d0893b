//! Reading and steering one thread of this process, from any other.

use std::cell::Cell;
use std::fs::File;
use std::io::{Read, Write};
use std::mem;
use std::sync::Once;
use std::time::Duration;

use super::os::read_clock;
use super::signals::is_passing;
use crate::platform::threads::{Class, Signals, Usage};

thread_local!(static ID: Cell<libc::pid_t> = const { Cell::new(0) });

/// Good only while the thread lives: the kernel reuses ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OsThread(libc::pid_t);

impl OsThread {
    #[inline]
    pub fn current() -> Self {
        match ID.get() {
            0 => Self::look_up(),
            id => Self(id),
        }
    }

    #[cold]
    fn look_up() -> Self {
        /// The thread that forks goes on in the child under another id.
        extern "C" fn forget() {
            ID.set(0);
        }
        static FORGETS: Once = Once::new();
        // SAFETY: the handler only writes a thread-local that needs no initialising, and `gettid`
        // takes no arguments and cannot fail.
        unsafe {
            FORGETS.call_once(|| _ = libc::pthread_atfork(None, None, Some(forget)));
            ID.set(libc::syscall(libc::SYS_gettid) as libc::pid_t);
        }
        Self(ID.get())
    }

    /// Differs from thread to thread, as a rule.
    #[inline]
    pub fn number(self) -> u32 {
        self.0 as u32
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

    #[inline]
    pub fn cpu_time(self) -> Option<Duration> {
        let clock = if self == Self::current() {
            // This spares the kernel a search for the thread.
            libc::CLOCK_THREAD_CPUTIME_ID
        } else {
            // The name of a thread's scheduler clock, as `pthread_getcpuclockid` builds it.
            (!self.0 << 3) | 6
        };
        read_clock(clock)
    }

    /// Whether it waits for something other than a core. `None` with no `/proc`, or no descriptor.
    pub fn is_blocked(self) -> Option<bool> {
        let mut buffer = [0; 64];
        let stat = self.proc_file("stat", &mut buffer)?;
        // The state follows the name, which is in parentheses and may itself hold any.
        let after_name = stat.iter().rposition(|byte| *byte == b')')? + 2;
        Some(matches!(stat.get(after_name)?, b'S' | b'D'))
    }

    /// `None` if that cannot be told just now.
    pub fn blocked_signals(self) -> Option<Signals> {
        let signals = Signals(self.status("\nSigBlk:", 16)?);
        (!is_passing(signals)).then_some(signals)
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
            self.status("\nvoluntary_ctxt_switches:", 10)?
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

    fn status(self, field: &str, radix: u32) -> Option<u64> {
        let mut buffer = [0; 8192];
        let status = self.proc_file("status", &mut buffer)?;
        let at = (status.windows(field.len())).position(|text| text == field.as_bytes())?;
        let line = status[at + field.len()..]
            .split(|byte| *byte == b'\n')
            .next()?;
        u64::from_str_radix(str::from_utf8(line).ok()?.trim(), radix).ok()
    }

    /// As much of the file as fits. Real-time threads call this, so it does not allocate.
    fn proc_file<'a>(self, name: &str, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let mut path = [0; 48];
        let mut unused = &mut path[..];
        write!(unused, "/proc/self/task/{}/{name}", self.0).ok()?;
        let length = 48 - unused.len();
        let mut file = File::open(str::from_utf8(&path[..length]).ok()?).ok()?;
        let length = file.read(buffer).ok()?;
        Some(&buffer[..length])
    }
}
