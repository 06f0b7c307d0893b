//! The short way in for a job that only joins the end of a queue.
//!
//! Most spawns change nothing but the length of one queue. So a spawn's full step leaves behind the
//! terms on which that is so, and later spawns that meet them just put their jobs in a list. They
//! touch a few cache lines, make no system call, and take only the list's own lock.
//!
//! Every step begins by moving the list to the queue and withdrawing the terms, and the terms
//! ensure that a step comes in time. The one exception is a lane's turn that leaves other jobs in
//! that queue: they all come before the list's, and the lane will be back.

use std::mem;
use std::sync::Arc;

use super::admission::Request;
use super::husks::{Husk, Husks};
use super::state::{Phase, Queued, State};
use crate::platform::Lock;
use crate::schedule::{Job, JobId, JobKey, Offer, ProcessorId, Span, StreamId, Time};

/// Bounds the work left for the next step.
const MOST_JOBS: usize = 128;
/// A flood wakes its processor this much early. Left to the last moment, the queue would overflow
/// while the worker starts, and wake a second core that is not needed.
const FLOOD_LEAD: Span = Span::from_millis(5);

/// The spawners' side. Its lock is taken alone, or after the executor's.
pub(super) struct Express {
    terms: Option<Terms>,
    jobs: Vec<Job<Queued>>,
    husks: Husks,
}

struct Terms {
    offer: Offer,
    /// When a timer will bring a step if nothing else does. The jobs must be able to wait for it.
    next_step: Time,
    /// How many jobs the list may hold.
    room: usize,
    first_id: JobId,
}

/// The side of those who step.
pub(super) struct ExpressDesk {
    express: Arc<Lock<Express>>,
    /// The processor that the terms are for, while they stand.
    open_for: Option<ProcessorId>,
    /// Empty, to be swapped for the list.
    spare: Vec<Job<Queued>>,
    /// From lanes, on their way to the spawners.
    pub husks: Husks,
}

impl ExpressDesk {
    pub fn new() -> (Self, Arc<Lock<Express>>) {
        let express = Arc::new(Lock::new(Express {
            terms: None,
            jobs: Vec::with_capacity(MOST_JOBS),
            husks: Husks::new(),
        }));
        let desk = Self {
            express: Arc::clone(&express),
            open_for: None,
            spare: Vec::with_capacity(MOST_JOBS),
            husks: Husks::new(),
        };
        (desk, express)
    }
}

impl Express {
    /// Books a job that arrives `now`, if it meets the terms. `push` must follow.
    #[inline]
    pub fn book(&mut self, request: &Request, now: impl FnOnce() -> Time) -> Option<JobKey> {
        let place = self.jobs.len();
        let terms = self
            .terms
            .as_mut()
            .filter(|terms| place < terms.room && request.start.is_none())?;
        let key = request.key(now(), JobId(terms.first_id.0 + place as u64));
        let ready = key.arrival.max(terms.next_step);
        terms
            .offer
            .take(request.stream, key.deadline, request.cost(), ready)
            .then_some(key)
    }

    /// Returns a husk to drop once the lock is released.
    #[inline]
    pub fn push(&mut self, job: Job<Queued>) -> Option<Husk> {
        self.jobs.push(job);
        self.husks.take()
    }
}

impl State {
    /// Sets the terms for jobs like the one of `stream` that was just handed in. The step must have
    /// settled.
    pub fn open_express(&mut self, stream: StreamId) {
        // Releases known ahead compete for the same slack, and move the timers by themselves.
        let has_releases = !self.tasks.is_empty() || self.timetable.first_arrival() < Time::NEVER;
        if self.phase != Phase::Open || has_releases {
            return;
        }
        let Some(mut offer) = self.schedule.offer(stream) else {
            return;
        };
        offer.not_before(self.dealt_until);
        let crew = &self.crews[offer.processor.0];
        let is_on = self.schedule.processor(offer.processor).is_on();
        let next_step = if is_on && crew.dwell_until == Time::NEVER {
            Time::ZERO
        } else {
            crew.timer.armed().min(self.dispatcher.timer.armed())
        };
        self.desk.open_for = Some(offer.processor);
        let mut express = self.desk.express.lock();
        express.husks.refill_from(&mut self.desk.husks);
        express.terms = Some(Terms {
            offer,
            next_step,
            room: MOST_JOBS.min(self.config.max_queued.saturating_sub(self.waiting)),
            first_id: self.next_id,
        });
    }

    /// Whether a turn on this processor can leave the terms standing.
    pub fn turn_spares_express(&self, id: ProcessorId) -> bool {
        let processor = self.schedule.processor(id);
        self.desk.open_for == Some(id) && processor.is_on() && processor.has_several()
    }

    /// Withdraws the terms, and moves the list to its queue.
    #[inline]
    pub fn close_express(&mut self, now: Time) {
        if let Some(id) = self.desk.open_for.take() {
            self.drain_express(id, now);
        }
    }

    fn drain_express(&mut self, id: ProcessorId, now: Time) {
        let jobs = &mut self.desk.spare;
        {
            let mut express = self.desk.express.lock();
            express.terms = None;
            mem::swap(&mut express.jobs, jobs);
        }
        let Some(first) = jobs.first() else {
            return;
        };
        // The list has filled up faster than its budgets could be worked off.
        let floods =
            jobs.len() == MOST_JOBS && first.work.times(MOST_JOBS as u64) > now - first.key.arrival;
        self.next_id.0 += jobs.len() as u64;
        self.waiting += jobs.len();
        jobs.iter()
            .for_each(|job| self.recorder.submitted(job.stream));
        self.schedule.handle_offered(id, jobs.drain(..));
        let is_near = |wake| (now..now + FLOOD_LEAD).contains(&wake);
        if floods && self.schedule.wake_time(id).is_some_and(is_near) {
            self.schedule.advance(now.min(self.schedule.next_wake()));
            self.schedule.handle_flush(id);
        }
    }
}
