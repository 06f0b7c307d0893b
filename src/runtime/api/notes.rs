//! The report's notes on whatever has degraded the executor, each with its remedy.

use std::io;

use crate::engine::{Share, Status};
use crate::platform::os;
use crate::report::Mode;
use crate::runtime::threads::{Shared, ThreadStats};

/// Notes on the limits and failures that the system has imposed. `quota` is the process's CPU quota, if that
/// is less than the processors could use.
pub(super) fn on_surroundings(
    status: &Status,
    thread_stats: &ThreadStats,
    quota: Option<Share>,
) -> Vec<String> {
    let mut notes = Vec::new();
    if thread_stats.failed_thread_starts > 0 {
        let cause = match thread_stats.start_error {
            Some(code) => io::Error::from_raw_os_error(code).to_string(),
            None => "no reason given".into(),
        };
        notes.push(format!(
            "could not start a thread, {} times: {cause}; raise the limit on threads (RLIMIT_NPROC, \
             pids.max) or on memory (RLIMIT_AS, RLIMIT_MEMLOCK), or lower `stack_size`",
            thread_stats.failed_thread_starts,
        ));
    }
    if let Some(threads) = thread_stats.blocking_threads_held_to {
        notes.push(format!(
            "blocking calls waited for a pool of {threads}, so as to leave threads for jobs; raise the \
             limit on threads (RLIMIT_NPROC, pids.max) or on memory (RLIMIT_AS, RLIMIT_MEMLOCK), or \
             lower `stack_size`"
        ));
    }
    if let Some(core) = thread_stats.lost_core {
        notes.push(format!(
            "core {core} was no longer allowed, so its work moved to another core, or shared one; \
             give the process its cores back, or build the executor anew"
        ));
    }
    if let Some(quota) = quota
        && status.mode == Mode::BestEffort
    {
        notes.push(format!(
            "a CPU quota of {:.2} cores applies: work is spread out to stay under it, and refused \
             if it cannot; raise the quota, or grant real-time priority, which it does not limit",
            quota.cores()
        ));
    }
    let mut note_if = |applies: bool, note: &str| {
        if applies {
            notes.push(note.to_owned());
        }
    };
    note_if(
        thread_stats.lost_priority,
        "real-time priority was lost after the executor was built, so it went on in \
         best-effort mode; keep CAP_SYS_NICE or raise RLIMIT_RTPRIO before dropping privileges",
    );
    note_if(
        thread_stats.pinning_denied,
        "the system refused to pin a worker to its core; allow sched_setaffinity, or expect \
         workers to compete",
    );
    note_if(
        !os::CAN_PIN,
        "macOS cannot pin threads, so workers may share a core; allow a larger margin",
    );
    note_if(
        status.outlasted_run_limit,
        "jobs with budgets above half of RLIMIT_RTTIME ran without real-time priority; raise \
         the limit, or split those jobs",
    );
    note_if(
        status.has_many_stuck,
        "a processor has 128 jobs stuck past their budgets, so others like them wait until one ends; \
         block elsewhere than in jobs",
    );
    notes
}

/// What a shutdown has left behind, beside the jobs that the report lists as unfinished.
pub(super) fn on_leftovers(shared: &Shared) -> Vec<String> {
    let mut notes = Vec::new();
    let calls = shared.blocking_calls.unfinished();
    if calls > 0 {
        notes.push(format!(
            "blocking calls that had not ended when the shutdown returned: {calls}"
        ));
    }
    let chores = shared.unfinished_chores();
    if chores > 0 {
        notes.push(format!(
            "destructors and wakers that had not ended when the shutdown returned: {chores}"
        ));
    }
    notes
}
