//! Running a job, and the jobs that follow it in the lane's batch.
//!
//! This is the executor's hottest loop. While jobs go to plan, it takes only the batch's own lock, and makes
//! no system call. Anything unusual ends the loop, and is left to a turn.

use std::sync::Arc;

use super::Lane;
use super::ended_job::{EndedJob, cell_to_publish, is_too_large_to_keep, next_poll};
use crate::engine::{Assignment, Finished, JobEnd, TOLERANCE};
use crate::runtime::job::{CellContents, RunOutcome, Work};
use crate::runtime::threads::current;
use crate::runtime::threads::host::Live;
use crate::schedule::{Span, Time};

/// The job that follows in a batch.
struct NextJob {
    work: Arc<dyn Work>,
    start: Time,
}

impl Lane<'_> {
    /// Runs a job, and those that follow it in its batch. Returns the first that needs a turn.
    #[inline(never)]
    pub(super) fn run(&mut self, mut work: Arc<dyn Work>, mut job: Assignment) -> EndedJob {
        let activity = &*self.thread.activity;
        let waited_before = activity.lock_wait();
        let mut start = self.shared.now();
        loop {
            let mut outcome = RunOutcome::default();
            current::set_job(Some(job));
            activity.set_in_job(true);
            let mut cell = work.run(&mut outcome);
            activity.set_in_job(false);
            let end = JobEnd {
                start,
                finish: self.shared.now(),
                poll_outcome: next_poll(self.shared, &outcome.pending),
            };
            let lock_wait = activity.lock_wait() - waited_before;
            // A batch can record only a job about which there is nothing unusual to say.
            let is_routine = job.is_batch
                && end.finish - start <= job.budget + TOLERANCE
                && lock_wait == Span::ZERO
                && outcome.missed_request.is_none()
                && !outcome.panicked;
            if is_routine
                && let Some(next) = self.advance(&mut job, &end, outcome.contents, &mut cell)
            {
                work = next.work;
                start = next.start;
                continue;
            }
            current::set_job(None);
            let finished = Finished {
                start,
                finish: end.finish,
                cpu: self.cpu.measure_overrun(start, end.finish, job.budget),
                lock_wait,
                panicked: outcome.panicked,
                poll_outcome: end.poll_outcome,
                missed_request: outcome.missed_request.map(|due| self.shared.time_of(due)),
            };
            return EndedJob {
                finished,
                is_late: end.finish > job.key.deadline,
                contents: outcome.contents,
                cell,
            };
        }
    }

    /// Hands an ended job and its `cell` to the batch, and makes `job` describe the next one. Returns
    /// `None`, and changes nothing, if the ended job needs a turn.
    #[inline(always)]
    fn advance(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        contents: CellContents,
        cell: &mut Option<Arc<dyn Work>>,
    ) -> Option<NextJob> {
        let is_late = end.finish > job.key.deadline;
        if let Some(to_publish) = cell_to_publish(cell, contents, is_late) {
            return self.advance_and_publish(job, end, &*to_publish, cell);
        }
        let next = self
            .batch
            .with(|batch| batch.advance::<Live>(job, end, cell))?;
        // So little has happened since the last job's end that the clock is not read again.
        Some(NextJob {
            work: next.work,
            start: end.finish,
        })
    }

    /// The rest of `advance`, for a job whose handle must be told.
    #[inline(never)]
    fn advance_and_publish(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        to_publish: &dyn Work,
        cell: &mut Option<Arc<dyn Work>>,
    ) -> Option<NextJob> {
        if is_too_large_to_keep(to_publish) {
            return None;
        }
        // Another thread may take the batch back, and record this job, before its handle has been told.
        let unpublished = &self.shared.unpublished[self.processor.0];
        unpublished.add();
        let next = self
            .batch
            .with(|batch| batch.advance::<Live>(job, end, cell));
        if let Some(next) = &next {
            self.publish(to_publish, next.missed);
        }
        unpublished.remove();
        next.map(|next| NextJob {
            work: next.work,
            start: self.shared.now(),
        })
    }
}
