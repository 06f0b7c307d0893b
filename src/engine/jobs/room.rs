//! How many more jobs may wait.
//!
//! With several streams, half of the limit is divided among them, so that one cannot use up
//! another's room. The other half is for whichever needs it.

use crate::schedule::StreamId;

pub(in crate::engine) struct Room {
    limit: usize,
    /// What each stream has to itself.
    own: usize,
    waiting: Vec<usize>,
    /// What all streams use beyond their own.
    borrowed: usize,
}

impl Room {
    pub fn new(limit: usize, streams: usize) -> Self {
        Self {
            limit,
            own: (limit / streams).div_ceil(2),
            waiting: vec![0; streams],
            borrowed: 0,
        }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn left_for(&self, stream: StreamId) -> usize {
        let common = self.limit - self.own * self.waiting.len();
        self.own.saturating_sub(self.waiting[stream.0]) + common.saturating_sub(self.borrowed)
    }

    pub fn take(&mut self, stream: StreamId, count: usize) {
        self.set(stream, self.waiting[stream.0] + count);
    }

    pub fn free(&mut self, stream: StreamId, count: usize) {
        self.set(stream, self.waiting[stream.0] - count);
    }

    pub fn is_unused(&self) -> bool {
        self.waiting.iter().all(|count| *count == 0)
    }

    fn set(&mut self, stream: StreamId, count: usize) {
        let before = std::mem::replace(&mut self.waiting[stream.0], count);
        self.borrowed += count.saturating_sub(self.own);
        self.borrowed -= before.saturating_sub(self.own);
    }
}
