//! How jobs enter the executor, and how they leave it without running.

use std::collections::VecDeque;
use std::sync::Arc;

use super::cell::Work;
use super::config::{JOB_COST, START_COST};
use super::state::{Phase, Queued, State};
use super::timetable::{Planned, Repeat};
use super::{EventKind, JoinError, Refusal};
use crate::schedule::{Job, JobId, JobKey, Refused, Span, StreamId, Time};

const SHORTEST_PERIOD: Span = Span::from_micros(10);
/// A task with less time than this beside its budget keeps workers from being torn down.
const TIGHT: Span = Span::from_micros(500);

/// A job as `spawn` hands it in.
pub(super) struct Request {
    pub stream: StreamId,
    /// `None` for now.
    pub start: Option<Time>,
    pub due: Due,
    pub budget: Span,
    pub work: Arc<dyn Work>,
}

#[derive(Clone, Copy)]
pub(super) enum Due {
    Within(Span),
    At(Time),
}

impl Request {
    #[inline]
    pub fn key(&self, now: Time, id: JobId) -> JobKey {
        let arrival = self.start.unwrap_or(now);
        let deadline = match self.due {
            Due::Within(window) => arrival + window,
            Due::At(deadline) => deadline,
        };
        JobKey {
            deadline,
            arrival,
            id,
        }
    }

    #[inline]
    pub fn cost(&self) -> Span {
        self.budget + JOB_COST
    }

    #[inline]
    pub fn into_job(self, key: JobKey, periodic: bool) -> Job<Queued> {
        Job {
            key,
            work: self.cost(),
            stream: self.stream,
            data: Queued {
                work: Some(self.work),
                periodic,
            },
        }
    }
}

/// A periodic task, from its spawning until its last release is over.
pub(super) struct Task {
    work: Arc<dyn Work>,
    /// The arrival of its entry in the timetable.
    pub next: Option<Time>,
    /// Its releases that are queued or running.
    unfinished: VecDeque<JobKey>,
    tight: bool,
}

impl State {
    /// Accepts a job or refuses it. One for a later time meets admission when that time comes.
    #[inline]
    pub fn submit(&mut self, request: Request) -> Result<JobKey, Refusal> {
        let job = self.job_from(request, false);
        let (key, stream) = (job.key, job.stream);
        self.recorder.submitted(stream);
        let verdict = self.check_limits().and_then(|()| {
            if key.arrival <= self.now() {
                return self.admit(job).map_err(|(reason, _)| reason);
            }
            possible(&job, Span::ZERO)?;
            self.timetable.insert(Planned { job, repeat: None });
            Ok(())
        });
        match verdict {
            Ok(()) => self.waiting += 1,
            Err(reason) => self.refused(key, stream, reason),
        }
        verdict.map(|()| key)
    }

    /// Starts a task of `count` releases.
    pub fn submit_task(
        &mut self,
        request: Request,
        period: Span,
        count: u64,
    ) -> Result<JobId, Refusal> {
        let Due::Within(window) = request.due else {
            return Err(Refusal::FixedDeadline);
        };
        if period < SHORTEST_PERIOD {
            return Err(Refusal::PeriodTooShort);
        }
        self.check_limits()?;
        let work = Arc::clone(&request.work);
        let job = self.job_from(request, true);
        possible(&job, Span::ZERO)?;
        let id = job.key.id;
        let Some(left) = count.checked_sub(1) else {
            self.dispatcher.discard(work, JoinError::Cancelled);
            return Ok(id);
        };
        let task = Task {
            work,
            next: Some(job.key.arrival),
            unfinished: VecDeque::new(),
            tight: window - job.work < TIGHT,
        };
        if task.tight {
            self.tight_tasks += 1;
            self.redirect_all();
        }
        self.tasks.insert(id, task);
        let repeat = Some(Repeat { period, left });
        self.timetable.insert(Planned { job, repeat });
        Ok(id)
    }

    /// Hands the schedule a release whose time has come. The schedule's clock stands at that time,
    /// and the real one at `now`.
    pub fn release(&mut self, Planned { job, repeat }: Planned, now: Time) {
        let (key, stream) = (job.key, job.stream);
        match repeat {
            Some(repeat) => self.release_periodic(job, repeat, now),
            None => {
                if let Err((reason, job)) = self.admit(job) {
                    self.waiting -= 1;
                    self.refused(key, stream, reason);
                    let work = job.data.work.expect("it has not started");
                    self.dispatcher.discard(work, JoinError::Refused(reason));
                }
            }
        }
    }

    fn release_periodic(&mut self, job: Job<Queued>, repeat: Repeat, now: Time) {
        let (key, stream, work) = (job.key, job.stream, job.work);
        let too_late_by = now + work - key.deadline;
        let verdict = if too_late_by > Span::ZERO {
            Err(Refusal::Skipped)
        } else {
            self.check_limits()
                .and_then(|()| self.admit(job).map_err(|(reason, _)| reason))
        };
        self.recorder.submitted(stream);
        let mut steps = 1;
        match verdict {
            Ok(()) => self.waiting += 1,
            Err(reason) => self.refused(key, stream, reason),
        }
        // After a long stop, the other hopeless releases go in one step, unless each is traced.
        if self
            .recorder
            .trace
            .as_ref()
            .is_none_or(|trace| trace.full_at.is_some())
        {
            let hopeless = (too_late_by.nanos() / repeat.period.nanos()).min(repeat.left);
            let counts = &mut self.recorder.streams[stream.0].jobs;
            counts.submitted += hopeless;
            counts.rejected += hopeless;
            counts.skipped += hopeless;
            steps += hopeless;
        }

        let task = self
            .tasks
            .get_mut(&key.id)
            .expect("a task outlives its releases");
        task.unfinished.extend(verdict.map(|()| key));
        let next = repeat.after(key, steps);
        task.next = next.map(|(key, _)| key.arrival);
        match next {
            Some((key, repeat)) => {
                let data = Queued {
                    work: Some(Arc::clone(&task.work)),
                    periodic: true,
                };
                let job = Job {
                    key,
                    work,
                    stream,
                    data,
                };
                self.timetable.insert(Planned {
                    job,
                    repeat: Some(repeat),
                });
            }
            None => self.retire_task(key.id),
        }
    }

    /// Takes back a job that has not started. The caller discards it.
    pub fn cancel(&mut self, key: JobKey) -> Option<Arc<dyn Work>> {
        let job = match self.timetable.remove(key.arrival, key.id) {
            Some(planned) => planned.job,
            None => self.unqueue(key)?,
        };
        self.cancelled(job)
    }

    /// Ends a task. If no release is running, the caller discards it.
    pub fn cancel_task(&mut self, id: JobId) -> Option<Arc<dyn Work>> {
        let task = self.tasks.get_mut(&id)?;
        if let Some(next) = task.next.take() {
            self.timetable.remove(next, id);
        }
        let mut releases = std::mem::take(&mut task.unfinished);
        releases.retain(|&key| match self.unqueue(key) {
            Some(job) => {
                self.waiting -= 1;
                self.recorder
                    .cancelled(key, job.stream, self.schedule.now());
                false
            }
            None => true,
        });
        self.tasks.get_mut(&id)?.unfinished = releases;
        self.remove_task_if_over(id)
    }

    /// Counts a job taken out of a queue or the timetable. Returns what is left to discard.
    pub fn cancelled(&mut self, job: Job<Queued>) -> Option<Arc<dyn Work>> {
        self.waiting -= 1;
        self.recorder
            .cancelled(job.key, job.stream, self.schedule.now());
        if job.data.periodic {
            self.release_over(job.key);
            return None;
        }
        job.data.work
    }

    /// Notes that a periodic release has run, or never will.
    pub fn release_over(&mut self, key: JobKey) {
        if let Some(task) = self.tasks.get_mut(&key.id)
            && let Some(at) = task.unfinished.iter().position(|other| *other == key)
        {
            task.unfinished.remove(at);
            self.retire_task(key.id);
        }
    }

    /// Has the dispatcher drop the task's closure, if the task is over.
    pub fn retire_task(&mut self, id: JobId) {
        if let Some(work) = self.remove_task_if_over(id) {
            self.dispatcher.discard(work, JoinError::Cancelled);
        }
    }

    pub fn refused(&mut self, key: JobKey, stream: StreamId, reason: Refusal) {
        self.recorder.rejected(key, stream, self.schedule.now());
        self.recorder.streams[stream.0].jobs.skipped += u64::from(reason == Refusal::Skipped);
        self.announce(key.id, stream, EventKind::Refused(reason));
    }

    fn remove_task_if_over(&mut self, id: JobId) -> Option<Arc<dyn Work>> {
        let task = self.tasks.get(&id)?;
        if task.next.is_some() || !task.unfinished.is_empty() {
            return None;
        }
        let task = self.tasks.remove(&id)?;
        if task.tight {
            self.tight_tasks -= 1;
            self.redirect_all();
        }
        Some(task.work)
    }

    fn unqueue(&mut self, key: JobKey) -> Option<Job<Queued>> {
        self.collect_hands_from(key.deadline);
        let crews = &self.crews;
        self.schedule
            .handle_cancel(key, |processor| !crews[processor.0].has_started(key))
    }

    fn job_from(&mut self, request: Request, periodic: bool) -> Job<Queued> {
        let key = request.key(self.now(), self.next_id);
        self.next_id.0 += 1;
        request.into_job(key, periodic)
    }

    fn check_limits(&self) -> Result<(), Refusal> {
        let limit = self.config.max_queued;
        if self.phase != Phase::Open {
            Err(Refusal::ShuttingDown)
        } else if self.waiting >= limit {
            Err(Refusal::QueueFull { limit })
        } else {
            Ok(())
        }
    }

    #[inline]
    fn admit(&mut self, job: Job<Queued>) -> Result<(), (Refusal, Job<Queued>)> {
        self.collect_hands_from(job.key.deadline);
        self.schedule
            .handle_arrival(job)
            .map_err(|refused| match refused {
                Refused::NotUnit { job, unit } => {
                    let unit = (unit - JOB_COST).duration();
                    (Refusal::NotUnit { unit }, job)
                }
                Refused::NoRoom { job, short_by } => {
                    let short_by = short_by.duration();
                    let reason = match possible(&job, self.now() - job.key.arrival + START_COST) {
                        Ok(()) => Refusal::Overloaded { short_by },
                        Err(_) => Refusal::DeadlineTooClose { short_by },
                    };
                    (reason, job)
                }
            })
    }
}

/// Whether the job could be on time with a processor to itself from `delay` after its arrival.
fn possible(job: &Job<Queued>, delay: Span) -> Result<(), Refusal> {
    let short_by = (job.key.arrival + delay + job.work - job.key.deadline).duration();
    if short_by.is_zero() {
        Ok(())
    } else {
        Err(Refusal::DeadlineTooClose { short_by })
    }
}
