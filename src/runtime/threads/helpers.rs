//! Starting the executor's threads.
//!
//! The engine asks for lanes and housekeepers. It does not know of the *helpers*, which are the watcher and
//! the threads for blocking calls. Every thread's handle is kept until the thread is done, so that a shutdown
//! can join it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::current;
use super::shared::Shared;
use crate::platform::thread;

/// A thread that the executor has started.
pub(super) struct StartedThread {
    handle: thread::JoinHandle<()>,
    /// Whether the thread's main function has returned. It may still be dropping its thread-locals.
    is_done: Arc<AtomicBool>,
}

/// Threads that have been started, and that may not have ended.
#[derive(Default)]
pub(super) struct ThreadList(Vec<StartedThread>);

impl ThreadList {
    pub fn add(&mut self, thread: StartedThread) {
        // Dropping a handle detaches its thread, and lets its stack be used again.
        self.0.retain(|other| !other.is_done.load(Relaxed));
        self.0.push(thread);
    }

    pub fn take(&mut self) -> Vec<thread::JoinHandle<()>> {
        self.0.drain(..).map(|thread| thread.handle).collect()
    }
}

type Main = Box<dyn FnOnce(&Arc<Shared>) + Send>;

/// A helper that the supervisor is to start.
pub(super) struct HelperRequest {
    pub name: &'static str,
    pub main: Main,
    /// The supervisor runs this if the thread cannot be started, so it must run no user code either.
    pub on_failure: fn(&Arc<Shared>, io::Error),
}

/// Asks the supervisor to start a helper that runs no user code. Only one such request may wait at a time.
///
/// The helper inherits the supervisor's real-time priority. It could not always set that priority itself,
/// since the process may have given up its privilege after `build`.
#[cfg(unix)]
pub(super) fn start_helper(
    shared: &Arc<Shared>,
    name: &'static str,
    main: impl FnOnce(&Arc<Shared>) + Send + 'static,
    on_failure: fn(&Arc<Shared>, io::Error),
) {
    let request = HelperRequest {
        name,
        main: Box::new(main),
        on_failure,
    };
    let earlier = shared.hold(|state| state.helper_request.replace(request));
    debug_assert!(earlier.is_none());
    shared.supervisor.ring();
}

/// Starts a helper from the calling thread, which must be an ordinary one.
pub(super) fn try_start_helper(
    shared: &Arc<Shared>,
    name: &'static str,
    main: impl FnOnce(&Arc<Shared>) + Send + 'static,
) -> io::Result<()> {
    let thread = spawn(shared, name.into(), |shared| run_helper(shared, main))?;
    shared.helpers.lock().add(thread);
    Ok(())
}

/// Runs a helper's `main`, and counts its thread for the report.
pub(super) fn run_helper(shared: &Arc<Shared>, main: impl FnOnce(&Arc<Shared>)) {
    current::enter(shared, None);
    shared.hold(|state| state.helper_starts());
    main(shared);
    shared.hold(|state| state.helper_exits());
}

/// The threads from `try_start_helper` that may not have ended, for an executor that has stopped.
pub(in crate::runtime) fn take_helpers(shared: &Shared) -> Vec<thread::JoinHandle<()>> {
    shared.helpers.lock().take()
}

/// Starts a thread with the executor's stack size. A failure is noted for the report.
pub(super) fn spawn(
    shared: &Arc<Shared>,
    name: String,
    main: impl FnOnce(&Arc<Shared>) + Send + 'static,
) -> io::Result<StartedThread> {
    let mut builder = thread::Builder::new().name(name);
    if let Some(size) = shared.setup.stack_size {
        builder = builder.stack_size(size);
    }
    let is_done = Arc::new(AtomicBool::new(false));
    let their_flag = Arc::clone(&is_done);
    let their_executor = Arc::clone(shared);
    let started = builder.spawn(move || {
        main(&their_executor);
        their_flag.store(true, Relaxed);
    });
    match started {
        Ok(handle) => Ok(StartedThread { handle, is_done }),
        Err(error) => {
            shared.hold(|state| state.thread_stats.thread_fails_to_start(&error));
            Err(error)
        }
    }
}
