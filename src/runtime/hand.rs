//! Dealing a lane several small jobs in one turn.
//!
//! A turn for every job would have workers and spawners fight over the lock, at a cost that
//! admission has not reserved. So a lane that starts a small job is also dealt the small ones
//! behind it, and runs them without the executor's lock. To the schedule and the watchdog, the hand
//! is one job with the first one's deadline and the budgets of all.
//!
//! Whatever needs the truth job by job (an earlier deadline, a cancel, the watchdog, a report, the
//! lane's next turn) first *collects* the hand. That leaves everything as if it had never been dealt.

use std::sync::Arc;

use super::budget::Started;
use super::cell::Work;
use super::config::JOB_COST;
use super::state::{Queued, State};
use super::turn::Finished;
use crate::platform::prefetch;
use crate::schedule::{Job, ProcessorId, Span, Time};

const FETCH_AHEAD: usize = 4;
const MOST_JOBS: usize = 128;
/// An overrun is noticed up to this much later for being in a hand.
const MOST_WORK: Span = Span::from_micros(200);

/// Behind a lock of its own, which its lane takes alone and others take after the executor's.
#[derive(Default)]
pub(super) struct Hand {
    /// In order. The lane takes each one's closure as it gets to it.
    jobs: Vec<Job<Queued>>,
    /// How the jobs went that are done. The lane is on the next.
    done: Vec<Finished>,
    /// At least what the lane's CPU clock read when it moved on to its present job.
    cpu_before: Span,
}

impl Hand {
    /// Moves on to the next job, if there is one. `cpu_time` is at least the CPU clock's reading.
    #[inline]
    pub fn play_next(
        &mut self,
        finished: Finished,
        cpu_time: Span,
    ) -> Option<(Arc<dyn Work>, Span)> {
        if let Some(work) = self
            .jobs
            .get(self.done.len() + FETCH_AHEAD)
            .and_then(|job| job.data.work.as_ref())
        {
            prefetch(work);
        }
        let [current, next, ..] = &mut self.jobs[self.done.len()..] else {
            return None;
        };
        // A miss or an overrun is announced in a turn.
        if finished.overran || finished.finish > current.key.deadline {
            return None;
        }
        self.done.push(finished);
        self.cpu_before = cpu_time;
        Some((next.data.work.take()?, next.work - JOB_COST))
    }
}

impl State {
    /// Adds to the job that has just started on the processor. Returns whether it added any.
    #[inline]
    pub fn deal_hand(&mut self, id: ProcessorId) -> bool {
        let now = self.now();
        let crew = &mut self.crews[id.0];
        let is_small = |job: &&mut Started| !job.periodic && job.budget < MOST_WORK.halved();
        let Some(first) = crew.stack.last_mut().filter(is_small) else {
            return false;
        };
        let thread = crew.lanes[first.lane.0]
            .thread
            .as_ref()
            .expect("it is working");
        let hand = &mut *thread.signals.hand.lock();
        let (mut total, mut count) = (first.budget + JOB_COST, 1);
        let data = Queued {
            work: None,
            periodic: false,
        };
        hand.jobs.push(Job {
            key: first.key,
            work: total,
            stream: first.stream,
            data,
        });
        let most = MOST_WORK.min(first.key.deadline - now);
        let joins = |job: &Job<Queued>| {
            (total, count) = (total + job.work, count + 1);
            job.data.is_waiting() && !job.data.periodic && total <= most && count <= MOST_JOBS
        };
        first.budget += self.schedule.merge_into_head(id, joins, &mut hand.jobs);
        if let [_, .., last] = &hand.jobs[..] {
            self.dealt_until = self.dealt_until.max(last.key.deadline);
            hand.done.reserve(hand.jobs.len());
            first.has_hand = true;
        } else {
            hand.jobs.clear();
        }
        first.has_hand
    }

    /// Collects every hand that a job due at `deadline` could be in, or would have to go before.
    #[inline]
    pub fn collect_hands_from(&mut self, deadline: Time) {
        if deadline <= self.dealt_until {
            self.dealt_until = Time::ZERO;
            self.schedule
                .processor_ids()
                .for_each(|id| self.collect_hand(id));
        }
    }

    /// Records the hand's finished jobs, and puts back those that have not started.
    pub fn collect_hand(&mut self, id: ProcessorId) {
        let now = self.now();
        let crew = &mut self.crews[id.0];
        let Some(top) = crew.stack.last_mut().filter(|top| top.has_hand) else {
            return;
        };
        let thread = crew.lanes[top.lane.0]
            .thread
            .as_ref()
            .expect("it is working");
        let hand = &mut *thread.signals.hand.lock();
        let done = hand.jobs.iter().zip(&hand.done);
        self.recorder
            .ran_well(done.map(|(job, it)| it.record(job.key, job.stream, id)));
        // Each job that is done let one more start.
        let played = hand.done.len();
        self.waiting -= played;
        if let Some(previous) = hand.done.last() {
            let budgeted = hand.jobs[..played]
                .iter()
                .fold(Span::ZERO, |sum, job| sum + job.work);
            crew.disturbance.taken += (previous.finish - top.start - budgeted).max(Span::ZERO);
            (top.start, top.cpu_before) = (previous.finish.min(now), hand.cpu_before);
        }
        let running = &mut hand.jobs[played];
        (top.key, top.stream, top.budget) = (running.key, running.stream, running.work - JOB_COST);
        (top.since, top.held, top.has_hand) = (top.start, Span::ZERO, false);
        running.work = (running.work - (now - top.start)).max(Span::ZERO);
        self.schedule
            .split_running(id, top.key, hand.jobs.drain(played..));
        hand.jobs.clear();
        hand.done.clear();
    }
}
