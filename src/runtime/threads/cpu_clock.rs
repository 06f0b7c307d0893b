//! A lane's view of its own CPU clock, which takes a system call to read.

use super::host::LaneThread;
use crate::engine::TOLERANCE;
use crate::schedule::{Span, Time};

/// How old a reading may get. A job's CPU time can be underestimated by the time that the lane has
/// spent off its core since.
const READING_LIFE: Span = Span::from_micros(500);

pub(super) struct CpuClock<'a> {
    thread: &'a LaneThread,
    reading: Span,
    read_at: Time,
}

impl<'a> CpuClock<'a> {
    pub fn new(thread: &'a LaneThread, now: Time) -> Self {
        let mut clock = Self {
            thread,
            reading: Span::ZERO,
            read_at: Time::ZERO,
        };
        clock.read(now);
        clock
    }

    /// Without a CPU clock, elapsed time stands in for it.
    #[inline]
    pub fn read(&mut self, now: Time) -> Span {
        self.reading = self.thread.cpu_time().unwrap_or(self.at_most(now));
        self.read_at = now;
        self.reading
    }

    #[inline]
    pub fn refresh(&mut self, now: Time) {
        if now - self.read_at > READING_LIFE {
            self.read(now);
        }
    }

    /// The most that the clock can read at `now`.
    #[inline]
    pub fn at_most(&self, now: Time) -> Span {
        self.reading + (now - self.read_at)
    }

    /// If the job that has just run seems to have overrun, the least that it can have used.
    #[inline]
    pub fn check(&mut self, start: Time, finish: Time, budget: Span) -> Option<Span> {
        (finish - start > budget + TOLERANCE).then(|| {
            let before = self.at_most(start);
            (self.read(finish) - before).or_zero()
        })
    }
}
