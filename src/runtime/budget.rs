//! Keeping count of the time that a started job has used.
//!
//! Reading a thread's CPU clock is a system call, and elapsed time is never less than CPU time. So
//! jobs are timed on the monotonic clock, and the CPU clock only confirms a suspicion.

use super::crew::Crew;
use super::lane::LaneId;
use super::priority::Level;
use crate::platform::OsThread;
use crate::schedule::{JobKey, Span, StreamId, Time};

/// The kernel charges interrupts, and a hypervisor's short absences, to whichever thread they hit.
/// So less than this is no overrun.
pub(super) const TOLERANCE: Span = Span::from_micros(250);
/// How old a lane's reading of its CPU clock may get. An overrun can be underestimated by the time
/// that the lane spent off its core since.
const READING_LIFE: Span = Span::from_micros(500);

/// A job on a lane.
#[derive(Clone, Copy, Debug)]
pub(super) struct Started {
    pub lane: LaneId,
    pub level: Level,
    pub key: JobKey,
    pub stream: StreamId,
    pub periodic: bool,
    pub budget: Span,
    /// At least what the lane's CPU clock read when the job started.
    pub cpu_before: Span,
    pub start: Time,
    /// How long it had been on top of the stack, as of `since`.
    pub held: Span,
    pub since: Time,
    /// Whether it stands for a whole hand of jobs. Only the top of the stack can.
    pub has_hand: bool,
    /// Why it was demoted, if it was.
    pub excess: Option<Excess>,
}

/// How a job went past its budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Excess {
    Computed,
    Blocked,
}

impl Started {
    /// When the budget runs out if the job stays on top.
    pub fn expiry(&self) -> Time {
        self.since + self.budget - self.held
    }

    fn stop_clock(&mut self, now: Time) {
        self.held += now - self.since;
    }
}

impl Crew {
    #[inline]
    pub fn push(&mut self, job: Started) {
        if let Some(preempted) = self.stack.last_mut() {
            preempted.stop_clock(job.start);
        }
        self.stack.push(job);
    }

    /// Takes the lane's job off the stack. It need not be the top: that one may be blocked.
    #[inline]
    pub fn pop(&mut self, lane: LaneId, now: Time) -> Option<Started> {
        let mut job = self.stack.pop_if(|top| top.lane == lane);
        if let Some(job) = &mut job {
            job.stop_clock(now);
            if let Some(resumed) = self.stack.last_mut() {
                resumed.since = now;
            }
        } else {
            let at = self.stack.iter().position(|job| job.lane == lane)?;
            job = Some(self.stack.remove(at));
        }
        self.vacated_at = now;
        job
    }

    pub fn burning_stragglers(&self) -> usize {
        let burning = |job: &&Started| job.excess == Some(Excess::Computed);
        self.stragglers.iter().filter(burning).count()
    }
}

/// A lane's view of its own CPU clock.
pub(super) struct CpuClock {
    thread: OsThread,
    reading: Span,
    read_at: Time,
}

impl CpuClock {
    pub fn new(now: Time) -> Self {
        let mut clock = Self {
            thread: OsThread::current(),
            reading: Span::ZERO,
            read_at: Time::ZERO,
        };
        clock.read(now);
        clock
    }

    /// Without a CPU clock, elapsed time stands in for it.
    pub fn read(&mut self, now: Time) -> Span {
        self.reading = self.thread.cpu_time().map_or(self.at_most(now), Span::from);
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

    /// Whether the job that has just run from `start` to `finish` surely overran.
    #[inline]
    pub fn confirms_overrun(&mut self, start: Time, finish: Time, budget: Span) -> bool {
        let before = self.at_most(start);
        finish - start > budget + TOLERANCE && self.read(finish) - before > budget + TOLERANCE
    }
}
