//! A job as it is handed in.

use std::panic::Location;
use std::ptr;

use crate::schedule::{JobId, JobKey, Span, StreamId, Time};

/// Where jobs come from. Two are the same only if their texts lie at the same address, which is
/// quick to tell; a report adds up those that read alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub place: &'static Location<'static>,
    pub name: Option<&'static str>,
    pub stream: StreamId,
    /// Whether their budget is to be learned.
    pub learned: bool,
}

impl PartialEq for Origin {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self.place, other.place)
            && self.name.map(ptr::from_ref) == other.name.map(ptr::from_ref)
            && (self.stream, self.learned) == (other.stream, other.learned)
    }
}

impl Origin {
    /// The high bits are the well mixed ones.
    #[inline]
    pub(super) fn hash(&self, salt: u64) -> u64 {
        // Distances stay the same wherever the program is loaded, so a virtual run can be replayed.
        static LANDMARK: u8 = 0;
        let distance = |address: usize| address.wrapping_sub(ptr::from_ref(&LANDMARK).addr());
        let name = self.name.map_or(0, |name| distance(name.as_ptr().addr()));
        let parts = [
            distance(ptr::from_ref(self.place).addr()),
            name,
            self.stream.0,
        ];
        parts.into_iter().fold(salt, |hash, part| {
            (hash.rotate_left(23) ^ part as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Due {
    Within(Span),
    At(Time),
}

impl Due {
    /// The deadline of a job that arrives at `arrival`.
    #[inline]
    pub fn from(self, arrival: Time) -> Time {
        match self {
            Self::Within(window) => arrival + window,
            Self::At(deadline) => deadline,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub id: JobId,
    pub origin: Origin,
    /// `None` for now.
    pub start: Option<Time>,
    pub due: Due,
    /// Zero if it is to be learned.
    pub budget: Span,
    /// Any number that tells spawning threads apart, so that each fills batches of its own.
    pub producer: u32,
}

impl Request {
    #[inline]
    pub(super) fn key(&self, now: Time) -> JobKey {
        let arrival = self.start.unwrap_or(now);
        JobKey {
            deadline: self.due.from(arrival),
            arrival,
            id: self.id,
        }
    }
}

/// Finds an accepted job again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    /// Its own key, or that of its batch.
    pub(in crate::engine) entry: JobKey,
    pub id: JobId,
}
