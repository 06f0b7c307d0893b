//! The entries of jobs that have started.
//!
//! A job that a lane runs keeps an entry in its processor's queue until it ends or is demoted, so that
//! admission reckons with the time that it has left. A batch has one entry for all its jobs, and a
//! background job gets one as it starts.

use std::mem;

use super::{Place, Queues};
use crate::engine::host::Host;
use crate::engine::jobs::entry::{Content, Entry, JobSpec, Queued};
use crate::schedule::{Job, JobKey, ProcessorId, Span, Time};

impl<H: Host> Queues<H> {
    /// Marks the processor's first entry as running, and takes its content.
    pub fn start(&mut self, id: ProcessorId) -> Option<Content<H::Work>> {
        let work = self.processor(id).due()?.work;
        self.inflation.remove(work);
        let (_, entry) = self.schedule.run_head(id)?;
        Some(mem::replace(&mut entry.content, Content::Started))
    }

    /// Takes a waiting entry out of its queue, for a lane. `run_batch` or `run_background` must follow.
    #[inline]
    pub fn take_for_lane(&mut self, place: Place, key: JobKey) -> Queued<H::Work> {
        let entry = match place {
            Place::Processor(id) => self.schedule.withdraw(id, key),
            Place::Background => self.background.remove(key),
        };
        let entry = entry.expect("it is waiting");
        if place != Place::Background {
            self.inflation.remove(entry.work);
        }
        entry
    }

    /// Has the processor run the entry that stands for the promised jobs that a lane has taken.
    pub(in crate::engine::jobs) fn run_batch(&mut self, id: ProcessorId, entry: Queued<H::Work>) {
        self.headroom = None;
        self.schedule.run_in_place(id, entry);
    }

    /// Has the processor run background work for up to `allowed`: just ahead of its own jobs, or
    /// behind any that may come if it has none. Returns the key that the work has there.
    pub fn run_background(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        spec: JobSpec,
        allowed: Span,
    ) -> JobKey {
        let deadline = match self.processor(id).queue().head() {
            Some(first) => first.key.just_before().deadline,
            None => Time::PAST_EVERY_DEADLINE,
        };
        let key = JobKey { deadline, ..key };
        let started = Entry::new(Content::Started, spec);
        let work = allowed + self.costs().job;
        self.headroom = None;
        self.background.handle_start(self.now());
        self.schedule
            .run_extra(id, Job::new(key, work, spec.stream(), started));
        key
    }

    /// Gives a job that has started, and has been out of the schedule, an entry for the time that it
    /// has `left`. Returns the entry's key, or `None` if the processor has no room for it.
    pub fn readmit(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        mut spec: JobSpec,
        left: Span,
    ) -> Option<JobKey> {
        // A group that the job came from may still wait under the job's own key.
        let key = JobKey {
            id: key.id,
            ..JobKey::past(key.deadline)
        };
        spec.background = None;
        let started = Entry::new(Content::Started, spec);
        let mut entry = Job::new(key, self.work_for(left), spec.stream(), started);
        entry.set_guard(self.guard(key.deadline - self.now(), entry.work).halved());
        self.schedule.charge(id);
        let queue = self.processor(id).queue();
        if queue.demand_with(&entry).guarded_start < self.now() {
            return None;
        }
        let is_first = queue.head().is_none_or(|head| key < head.key);
        self.headroom = None;
        if is_first {
            self.schedule.run_extra(id, entry);
        } else {
            self.schedule.enqueue(id, entry);
            self.schedule.handle_flush(id);
        }
        Some(key)
    }

    /// Has the processor run `entry` in place of the started one with the key `replaced`.
    pub(in crate::engine::jobs) fn replace_running(
        &mut self,
        id: ProcessorId,
        replaced: JobKey,
        entry: Queued<H::Work>,
    ) {
        self.headroom = None;
        self.schedule.withdraw(id, replaced);
        self.schedule.run_in_place(id, entry);
    }

    /// Has an entry wait again that a lane had taken. Its processor must have other work.
    pub(in crate::engine::jobs) fn put_back(&mut self, place: Place, entry: Queued<H::Work>) {
        match place {
            Place::Processor(id) => self.enqueue(id, entry),
            Place::Background => {
                let now = self.now();
                self.background.put_back(entry, now);
            }
        }
    }

    /// Takes a started entry off its processor.
    pub fn finish(&mut self, id: ProcessorId, entry: JobKey, spec: &JobSpec) {
        self.headroom = None;
        self.schedule.handle_finish(id, entry);
        if spec.background.is_some() {
            self.background.handle_stop();
        }
    }
}
