//! Starting threads and children from a job.
//!
//! The job's own thread keeps its core and its priority. A housekeeper runs the code in its place.

use std::panic::resume_unwind;

use crate::engine::ChoreUrgency;
use crate::platform::{lend, os};
use crate::runtime::job::catch;
use crate::runtime::threads::{Chore, current_executor, while_waiting};

/// Runs `code` with the application's CPUs, scheduling policy and signal mask, and returns its result.
/// They are those of the thread that built the executor.
///
/// A thread or child process inherits these from whoever starts it, so one that a job starts
/// directly is confined to the job's core for good. That includes a pool which starts on first use,
/// such as rayon's.
///
/// In a job, `code` runs on another thread of the executor's while the job waits, which counts
/// against the job's budget. Anywhere else it is simply called.
///
/// ```
/// use std::time::Duration;
/// use drowse::{Deadline, Executor};
///
/// let executor = Executor::new()?;
/// let timing = Deadline::within(Duration::from_millis(50)).learned_budget();
/// let job = executor.spawn(timing, || drowse::unpinned(|| std::thread::spawn(|| 6 * 7)))?;
/// assert_eq!(job.join()?.join().unwrap(), 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Panics
/// If `code` does.
pub fn unpinned<T: Send>(code: impl FnOnce() -> T + Send) -> T {
    let Some((shared, Some(_))) = current_executor() else {
        return code();
    };
    let mut result = None;
    let run = Box::new(|| {
        let own_mask = os::blocked_signals();
        os::set_blocked_signals(shared.application_mask.get());
        result = Some(shared.setup.application_policy.around(|| catch(code)));
        os::set_blocked_signals(own_mask);
    });
    let delegate = |run| shared.delegate(Chore::call(run), ChoreUrgency::Urgent);
    while_waiting(|| lend(run, delegate));
    let result = result.expect("every chore is done");
    result.unwrap_or_else(|panic| resume_unwind(panic.into_payload()))
}
