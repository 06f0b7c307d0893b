//! Passes the executor's events on to `tracing`.
//!
//! A `tracing` subscriber may block or allocate, so only an ordinary thread of its own calls it.

use std::io;

use tracing::subscriber::NoSubscriber;

use super::events::Events;
use crate::engine::EventKind;
use crate::platform::{os, thread};
use crate::runtime::threads::Event;

/// Starts that thread if a `tracing` subscriber is installed. The thread ends when the executor stops.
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
    let job = event.job.get();
    // The stream's name is the user's text. As a string field, formatters quote and escape it.
    let stream = &*event.stream;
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
