//! The report's notes on whatever has degraded the executor, each with its remedy.

use std::io;

use crate::engine::{Share, Status};
use crate::platform::os;
use crate::report::Mode;
use crate::runtime::threads::Tally;

/// `quota` is the process's, if it is less than the processors could use.
pub(super) fn on_surroundings(status: &Status, tally: &Tally, quota: Option<Share>) -> Vec<String> {
    let when = |applies: bool, note: &str| applies.then(|| note.to_owned());
    let failed_starts = (tally.failed_thread_starts > 0).then(|| {
        let cause = tally.start_error.map(io::Error::from_raw_os_error);
        format!(
            "could not start a thread, {} times: {}; raise the limit on threads (RLIMIT_NPROC, \
             pids.max) or on memory (RLIMIT_AS, RLIMIT_MEMLOCK), or lower `stack_size`",
            tally.failed_thread_starts,
            cause.map_or("no reason given".into(), |cause| cause.to_string())
        )
    });
    let lost_core = tally.lost_core.map(|core| {
        format!(
            "core {core} was no longer allowed, so its work moved to another core, or shared one; \
             give the process its cores back, or build the executor anew"
        )
    });
    let quota = quota.filter(|_| status.mode == Mode::BestEffort).map(|quota| {
        format!(
            "a CPU quota of {:.2} cores applies: work is spread out to stay under it, and refused \
             if it cannot; raise the quota, or grant real-time priority, which it does not limit",
            quota.cores()
        )
    });
    let notes = [
        failed_starts,
        lost_core,
        quota,
        when(
            tally.lost_priority,
            "real-time priority was lost after the executor was built, so it went on in \
             best-effort mode; keep CAP_SYS_NICE or raise RLIMIT_RTPRIO before dropping privileges",
        ),
        when(
            tally.pinning_denied,
            "the system refused to pin a worker to its core; allow sched_setaffinity, or expect \
             workers to compete",
        ),
        when(
            !os::CAN_PIN,
            "macOS cannot pin threads, so workers may share a core; allow a larger margin",
        ),
        when(
            status.outlasted_run_limit,
            "jobs with budgets above half of RLIMIT_RTTIME ran without real-time priority; raise \
             the limit, or split those jobs",
        ),
        when(
            status.is_crowded,
            "a processor has 128 jobs stuck past their budgets, so others like them wait until one ends; \
             block elsewhere than in jobs",
        ),
    ];
    notes.into_iter().flatten().collect()
}
