//! A lane's cached reading of its own CPU clock.
//!
//! Reading that clock is a system call, too slow to make for every job. In between readings, the lane
//! assumes that it has been on its core all along. That gives an upper bound on the clock at a job's
//! start, and so a lower bound on the job's CPU time: no job is charged more than it used.

use crate::engine::TOLERANCE;
use crate::runtime::threads::lane_thread::LaneThread;
use crate::schedule::{Span, Time};

/// How old a reading may be at a turn. If the lane was off its core between the reading and a job's
/// start, the job's CPU time is underestimated by that much.
const OLDEST_READING: Span = Span::from_micros(500);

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

    /// Takes a new reading. On a platform with no CPU clock, elapsed time stands in for CPU time.
    #[inline]
    pub fn read(&mut self, now: Time) -> Span {
        self.reading = self.thread.cpu_time().unwrap_or(self.at_most(now));
        self.read_at = now;
        self.reading
    }

    #[inline]
    pub fn refresh_if_stale(&mut self, now: Time) {
        if now - self.read_at > OLDEST_READING {
            self.read(now);
        }
    }

    /// The most that the clock can read at `now`.
    #[inline]
    pub fn at_most(&self, now: Time) -> Span {
        self.reading + (now - self.read_at)
    }

    /// The least CPU time that the job which has just run can have used. Returns `None`, and saves the
    /// system call, if even its elapsed time is within its budget.
    #[inline]
    pub fn measure_overrun(&mut self, start: Time, finish: Time, budget: Span) -> Option<Span> {
        if finish - start <= budget + TOLERANCE {
            return None;
        }
        let at_start = self.at_most(start);
        let at_finish = self.read(finish);
        Some((at_finish - at_start).or_zero())
    }
}
