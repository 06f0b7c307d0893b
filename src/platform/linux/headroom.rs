//! How many more threads the process's limits let it start.
//!
//! This reads files, so no real-time thread may ask. A limit that cannot be read counts as none.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{fs, io, ptr};

use crate::platform::limits::tasks_left_under;

/// What a thread maps beside its stack: guard pages, a stack for signals, and its first allocations.
const THREAD_OVERHEAD: u64 = 64 << 10;
/// Under a higher `RLIMIT_NPROC`, the user's other processes are not worth a search of `/proc`.
const HIGHEST_SEARCHED_LIMIT: u64 = 8192;

/// `None` if no limit binds.
pub(crate) fn threads_left(stack_size: usize) -> Option<usize> {
    let bytes_left = [locked_bytes_left(), mapped_bytes_left()];
    let bytes_left = bytes_left.into_iter().flatten().min();
    let thread_size = (stack_size as u64).saturating_add(THREAD_OVERHEAD);
    let by_each_limit = [
        bytes_left.map(|bytes| bytes / thread_size),
        users_threads_left(),
        tasks_left_under(Path::new("/")),
    ];
    let least = by_each_limit.into_iter().flatten().min()?;
    least.try_into().ok()
}

/// `RLIMIT_MEMLOCK` in bytes, if every new mapping counts against it, as after `mlockall`.
pub(crate) fn binding_lock_limit() -> Option<u64> {
    let limit = soft_limit(libc::RLIMIT_MEMLOCK as _)?;
    // The kernel refuses a mapping beyond the limit just if the limit binds. So whether this one is
    // refused or not, it takes no locked memory from another thread.
    let size = usize::try_from(limit).ok()?.checked_add(1)?;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the kernel chooses an address that is free, and the mapping is removed untouched.
    unsafe {
        let mapping = libc::mmap(ptr::null_mut(), size, libc::PROT_NONE, flags, -1, 0);
        if mapping != libc::MAP_FAILED {
            libc::munmap(mapping, size);
            return None;
        }
    }
    (io::Error::last_os_error().raw_os_error() == Some(libc::EAGAIN)).then_some(limit)
}

/// `None` if the resource is unlimited.
pub(super) fn soft_limit(resource: u32) -> Option<u64> {
    let mut limit = libc::rlimit64 {
        rlim_cur: u64::MAX,
        rlim_max: u64::MAX,
    };
    // SAFETY: the call only writes to `limit`.
    unsafe { libc::getrlimit64(resource as _, &mut limit) };
    (limit.rlim_cur != u64::MAX).then_some(limit.rlim_cur)
}

fn locked_bytes_left() -> Option<u64> {
    Some(binding_lock_limit()?.saturating_sub(own_status("VmLck:")? << 10))
}

fn mapped_bytes_left() -> Option<u64> {
    let limit = soft_limit(libc::RLIMIT_AS as _)?;
    Some(limit.saturating_sub(own_status("VmSize:")? << 10))
}

/// `RLIMIT_NPROC` counts the threads of all the user's processes. It does not bind root.
fn users_threads_left() -> Option<u64> {
    let limit = soft_limit(libc::RLIMIT_NPROC as _)?;
    // SAFETY: takes no arguments, and cannot fail.
    let user = unsafe { libc::getuid() };
    if user == 0 {
        return None;
    }
    let mut threads = own_status("Threads:")?;
    if limit <= HIGHEST_SEARCHED_LIMIT {
        threads = threads.max(threads_of(user));
    }
    Some(limit.saturating_sub(threads))
}

/// As far as `/proc` shows them.
fn threads_of(user: libc::uid_t) -> u64 {
    let mut threads = 0;
    for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
        let is_process = entry.file_type().is_ok_and(|kind| kind.is_dir());
        if is_process
            && let Ok(tasks) = fs::metadata(entry.path().join("task"))
            && tasks.uid() == user
        {
            // A folder has two links, and one more for each folder in it.
            threads += tasks.nlink().saturating_sub(2);
        }
    }
    threads
}

/// A number from `/proc/self/status`, where sizes are in KiB.
fn own_status(field: &str) -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let value = status.lines().find_map(|line| line.strip_prefix(field))?;
    value.split_whitespace().next()?.parse().ok()
}
