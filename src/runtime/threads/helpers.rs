//! Starting the threads that the engine does not know of: the watcher, and those for blocking calls.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::chores::Chore;
use super::current;
use super::shared::Shared;
use crate::platform::thread;

/// A housekeeper starts it, so that it is ordinary and unpinned whoever asks, and costs a job no time.
/// If that fails, the housekeeper runs `otherwise`.
pub(super) fn start_helper(
    shared: &Arc<Shared>,
    name: &'static str,
    main: impl FnOnce(&Arc<Shared>) + Send + 'static,
    otherwise: fn(&Arc<Shared>, io::Error),
) {
    let theirs = Arc::clone(shared);
    let start = move || {
        let counted = |shared: &Arc<Shared>| {
            current::enter(shared, None);
            shared.hold(|state| state.helper_starts());
            main(shared);
            shared.hold(|state| state.helper_exits());
        };
        let started = spawn(&theirs, name.into(), counted);
        let mut helpers = theirs.helpers.lock();
        helpers.retain(|(_, is_done)| !is_done.load(Relaxed));
        let kept = started.map(|thread| helpers.push(thread));
        drop(helpers);
        if let Err(error) = kept {
            theirs.hold(|state| state.tally.thread_fails_to_start(&error));
            otherwise(&theirs, error);
        }
    };
    shared.delegate(Chore::call(start), true);
}

/// Those that may not have ended, for an executor that has stopped.
pub(in crate::runtime) fn take_helpers(shared: &Shared) -> Vec<thread::JoinHandle<()>> {
    let mut helpers = shared.helpers.lock();
    helpers.drain(..).map(|(thread, _)| thread).collect()
}

/// Returns the thread, and whether it is past the executor's part of its life.
pub(super) fn spawn(
    shared: &Arc<Shared>,
    name: String,
    main: impl FnOnce(&Arc<Shared>) + Send + 'static,
) -> io::Result<(thread::JoinHandle<()>, Arc<AtomicBool>)> {
    let mut builder = thread::Builder::new().name(name);
    if let Some(size) = shared.setup.stack_size {
        builder = builder.stack_size(size);
    }
    let (shared, is_done) = (Arc::clone(shared), Arc::new(AtomicBool::new(false)));
    let theirs = Arc::clone(&is_done);
    let thread = builder.spawn(move || {
        main(&shared);
        theirs.store(true, Relaxed);
    })?;
    Ok((thread, is_done))
}
