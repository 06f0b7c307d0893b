//! Passes events on to `tracing`, from an ordinary thread: a subscriber may block or allocate.

use std::io;

use tracing::subscriber::NoSubscriber;

use super::events::Events;
use crate::engine::EventKind;
use crate::platform::{os, thread};
use crate::runtime::threads::Event;

/// Starts the thread if a subscriber is installed. It ends with the executor.
pub(super) fn start(
    subscribe: impl FnOnce() -> Events,
) -> io::Result<Option<thread::JoinHandle<()>>> {
    let dispatch = tracing::dispatcher::get_default(Clone::clone);
    if dispatch.is::<NoSubscriber>() {
        return Ok(None);
    }
    let events = subscribe();
    let forward = move || {
        os::block_signals();
        tracing::dispatcher::with_default(&dispatch, || events.for_each(emit));
    };
    thread::Builder::new()
        .name("drowse-tracing".into())
        .spawn(forward)
        .map(Some)
}

fn emit(event: Event) {
    // A name goes in as a string field, which formatters quote and escape.
    let (job, stream) = (event.job.get(), &*event.stream);
    match event.kind {
        EventKind::Missed { late_by, cause } => {
            tracing::warn!(target: "drowse", job, stream, ?late_by, %cause, "deadline missed");
        }
        EventKind::Overran { budget, blocked } => {
            tracing::warn!(target: "drowse", job, stream, ?budget, blocked, "budget overrun");
        }
        EventKind::Refused(reason) => {
            tracing::info!(target: "drowse", job, stream, %reason, "job refused");
        }
    }
}
