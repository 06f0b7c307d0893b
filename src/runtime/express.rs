//! The short way in for a job that only joins the end of a queue.
//!
//! Most spawns change nothing but the length of one queue. So a full step leaves behind the terms
//! on which that is so, and a spawn that meets them just puts its job in a list beside the lock. It
//! touches a few cache lines and makes no system call. The next full step moves the list to the
//! queue before it does anything else, and withdraws the terms.

use super::admission::Request;
use super::state::{Phase, Queued, State};
use crate::schedule::{Job, JobKey, Offer, Span, StreamId, Time};

/// Bounds the work left for the next step.
const MOST_JOBS: usize = 128;

/// A flood wakes its processor this much early. Left to the last moment, the queue would overflow
/// while the worker starts, and wake a second core that is not needed.
const FLOOD_LEAD: Span = Span::from_millis(5);

pub(super) struct Express {
    /// How many more jobs may come this way.
    room: usize,
    offer: Option<Offer>,
    /// When a timer will bring a step if nothing else does. The jobs must be able to wait for it.
    next_step: Time,
    jobs: Vec<Job<Queued>>,
}

impl Express {
    pub fn new() -> Self {
        Self {
            room: 0,
            offer: None,
            next_step: Time::ZERO,
            jobs: Vec::with_capacity(MOST_JOBS),
        }
    }
}

impl State {
    /// Books a job that arrives `now`, if it meets the terms. `push_express` must follow.
    #[inline]
    pub fn book_express(&mut self, request: &Request, now: Time) -> Option<JobKey> {
        let express = &mut self.express;
        let offer = express
            .offer
            .as_mut()
            .filter(|_| express.room > 0 && request.start.is_none())?;
        let key = request.key(now, self.next_id);
        let ready = now.max(express.next_step);
        offer
            .take(request.stream, key.deadline, request.cost(), ready)
            .then_some(key)
    }

    #[inline]
    pub fn push_express(&mut self, job: Job<Queued>) {
        self.next_id.0 += 1;
        self.express.room -= 1;
        self.express.jobs.push(job);
    }

    /// If the list has filled up faster than its budgets could be worked off, wakes its processor
    /// a little ahead of time.
    pub fn heed_flood(&mut self, now: Time) {
        let (Some(offer), [first, ..]) = (&self.express.offer, &self.express.jobs[..]) else {
            return;
        };
        let id = offer.processor;
        let floods = self.express.jobs.len() == MOST_JOBS
            && first.work.times(MOST_JOBS as u64) > now - first.key.arrival;
        if floods
            && self
                .schedule
                .wake_time(id)
                .is_some_and(|wake| wake - now < FLOOD_LEAD)
        {
            self.catch_up(now);
            self.schedule.handle_flush(id);
        }
    }

    /// Sets the terms for jobs like the one of `stream` that was just admitted. The step must have
    /// settled.
    pub fn open_express(&mut self, stream: StreamId) {
        // Releases known ahead compete for the same slack, and move the timers by themselves.
        if self.phase != Phase::Open || self.timetable.first_arrival() < Time::NEVER {
            return;
        }
        let Some(mut offer) = self.schedule.offer(stream) else {
            return;
        };
        offer.not_before(self.dealt_until);
        let crew = &self.crews[offer.processor.0];
        let is_on = self.schedule.processor(offer.processor).is_on();
        self.express.next_step = if is_on && crew.dwell_until == Time::NEVER {
            Time::ZERO
        } else {
            crew.timer.armed().min(self.dispatcher.timer.armed())
        };
        self.express.room = MOST_JOBS.min(self.config.max_queued.saturating_sub(self.waiting));
        self.express.offer = Some(offer);
    }

    #[inline]
    pub fn close_express(&mut self) {
        let express = &mut self.express;
        if let Some(offer) = express.offer.take()
            && !express.jobs.is_empty()
        {
            self.waiting += express.jobs.len();
            express
                .jobs
                .iter()
                .for_each(|job| self.recorder.submitted(job.stream));
            self.schedule.handle_offered(&offer, express.jobs.drain(..));
        }
    }
}
