//! Honouring `nohup`.

/// Calls `install`, which may set a handler for `SIGHUP`. If the process was ignoring that signal,
/// it goes on ignoring it.
#[cfg(unix)]
#[allow(unsafe_code)]
pub fn respecting_nohup<T>(install: impl FnOnce() -> T) -> T {
    use std::{mem, ptr};

    // SAFETY: all zeros is a valid `sigaction`, and the call only writes to it.
    let before = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(libc::SIGHUP, ptr::null(), &mut action);
        action
    };
    if before.sa_sigaction != libc::SIG_IGN {
        return install();
    }
    // Blocked meanwhile, a hang-up cannot reach the handler in the moment for which that is set.
    // SAFETY: all zeros is a valid `sigset_t`, and every pointer is to one of these two.
    let mask = unsafe {
        let [mut hang_up, mut mask]: [libc::sigset_t; 2] = mem::zeroed();
        libc::sigemptyset(&mut hang_up);
        libc::sigaddset(&mut hang_up, libc::SIGHUP);
        libc::pthread_sigmask(libc::SIG_BLOCK, &hang_up, &mut mask);
        mask
    };
    let installed = install();
    // SAFETY: both calls only read, and put back what the system gave out above.
    unsafe {
        libc::sigaction(libc::SIGHUP, &before, ptr::null_mut());
        libc::pthread_sigmask(libc::SIG_SETMASK, &mask, ptr::null_mut());
    }
    installed
}

/// Calls `install`: this system has no `SIGHUP`.
#[cfg(not(unix))]
pub fn respecting_nohup<T>(install: impl FnOnce() -> T) -> T {
    install()
}
