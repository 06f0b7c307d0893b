//! Something that happens once, for ordinary threads to wait for.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// It has no priority inheritance, so only an ordinary thread or a watched job may open it.
#[derive(Default)]
pub(crate) struct Latch {
    is_open: Mutex<bool>,
    opened: Condvar,
}

impl Latch {
    pub fn open(&self) {
        *self.is_open.lock() = true;
        self.opened.notify_all();
    }

    /// Returns whether it is open.
    pub fn wait(&self, timeout: Duration) -> bool {
        let (mut is_open, is_shut) = (self.is_open.lock(), |is_open: &mut bool| !*is_open);
        match Instant::now().checked_add(timeout) {
            Some(_) if timeout.is_zero() => {}
            Some(end) => _ = self.opened.wait_while_until(&mut is_open, is_shut, end),
            None => self.opened.wait_while(&mut is_open, is_shut),
        }
        *is_open
    }
}
