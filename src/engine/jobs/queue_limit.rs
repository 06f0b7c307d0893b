//! The limit on the number of waiting jobs.
//!
//! With several streams, half of the limit is divided among them, so that one cannot use up
//! another's room. The other half is for whichever needs it.

use crate::schedule::StreamId;

pub(in crate::engine) struct QueueLimit {
    limit: usize,
    /// How many places each stream has to itself.
    own: usize,
    /// By stream.
    waiting: Vec<usize>,
    /// How many places all streams use beyond their own.
    borrowed: usize,
}

impl QueueLimit {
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

    /// How many more jobs of this stream may wait.
    pub fn left_for(&self, stream: StreamId) -> usize {
        let common = self.limit - self.own * self.waiting.len();
        self.own.saturating_sub(self.waiting[stream.0]) + common.saturating_sub(self.borrowed)
    }

    pub fn is_unused(&self) -> bool {
        self.waiting.iter().all(|count| *count == 0)
    }

    pub fn count(&mut self, stream: StreamId, change: isize) {
        let waiting = &mut self.waiting[stream.0];
        self.borrowed -= waiting.saturating_sub(self.own);
        *waiting = waiting.strict_add_signed(change);
        self.borrowed += waiting.saturating_sub(self.own);
    }
}
