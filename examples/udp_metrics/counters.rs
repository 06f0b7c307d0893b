//! The collector's state: counters in the format of StatsD, `name:value|c`, one a line.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

/// Further names are dropped until the next flush, so that no client can use up the memory.
const MOST_NAMES: usize = 10_000;

#[derive(Default)]
pub struct Counters(Mutex<State>);

#[derive(Default)]
struct State {
    open: HashMap<String, u64>,
    flushed: u64,
    flushes: u64,
}

impl Counters {
    /// Lines that are not counters are ignored.
    pub fn add(&self, datagram: &[u8]) {
        let open = &mut self.state().open;
        for (name, value) in String::from_utf8_lossy(datagram).lines().filter_map(parse) {
            if let Some(total) = open.get_mut(name) {
                *total = total.saturating_add(value);
            } else if open.len() < MOST_NAMES {
                open.insert(name.to_owned(), value);
            }
        }
    }

    /// Closes the interval. A real collector would send the totals on; this one adds them up.
    pub fn flush(&self) {
        let state = &mut *self.state();
        let totals = state.open.drain().map(|(_, total)| total);
        state.flushed = totals.fold(state.flushed, u64::saturating_add);
        state.flushes += 1;
    }

    /// The sum of all that has been flushed, and the number of flushes.
    pub fn flushed(&self) -> (u64, u64) {
        let state = self.state();
        (state.flushed, state.flushes)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

fn parse(line: &str) -> Option<(&str, u64)> {
    let (name, value) = line.strip_suffix("|c")?.split_once(':')?;
    Some((name, value.parse().ok()?))
}
