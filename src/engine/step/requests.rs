//! The events that come from the executor's users: spawns, wakes, cancels, drains and a shutdown.
//!
//! An event that returns [`Progress`] does one slice of its work, and is repeated until it is done.

use super::{Engine, Progress};
use crate::engine::host::Host;
use crate::engine::jobs::submission::Verdict;
use crate::engine::jobs::{
    Batch, Cancelled, Phase, ReleasePattern, Request, Series, TaskId, Ticket, Wake, submission,
};
use crate::engine::refusal::Refusal;
use crate::engine::shutdown;
use crate::schedule::{Span, Time};

impl<H: Host> Engine<H> {
    /// Accepts a job that `try_join_group` did not take, or refuses it.
    pub fn handle_spawn(&mut self, now: Time, job: &Request, work: H::Work) -> Verdict<Ticket, H> {
        self.step(now, |engine| {
            // Releases came first, and so have the first claim to the room.
            engine
                .controllers
                .release(&mut engine.jobs, &mut engine.tasks, now);
            submission::submit(&mut engine.jobs, &mut engine.tasks, job, work)
        })
    }

    /// Starts a periodic task or a future.
    pub fn handle_task(
        &mut self,
        now: Time,
        request: &Request,
        pattern: ReleasePattern,
        work: H::Work,
    ) -> Verdict<TaskId, H> {
        self.step(now, |engine| {
            submission::submit_task(&mut engine.jobs, &mut engine.tasks, request, pattern, work)
        })
    }

    pub fn handle_wake(&mut self, now: Time, future: TaskId, wake: Wake) {
        self.step(now, |engine| {
            engine.tasks.wake(&mut engine.jobs, future, wake)
        });
    }

    /// Takes the wakes that a look at descriptors has found, so that their polls are admitted together.
    #[cfg(unix)]
    pub fn handle_wakes(&mut self, now: Time, wakes: &super::Wakes) {
        self.step(now, |engine| {
            for &(future, wake) in wakes {
                engine.tasks.wake(&mut engine.jobs, future, wake);
            }
        });
    }

    pub fn handle_period(&mut self, now: Time, task: TaskId, period: Span) -> Result<(), Refusal> {
        submission::check_period(period)?;
        self.step(now, |engine| {
            engine.reclaim_task(task);
            engine.tasks.set_period(&mut engine.jobs, task, period);
        });
        Ok(())
    }

    /// Gives a periodic task these releases, in place of those that have yet to arrive.
    pub fn handle_grid(&mut self, now: Time, task: TaskId, series: Series) -> Result<(), Refusal> {
        submission::check_period(series.period)?;
        self.step(now, |engine| {
            engine.reclaim_task(task);
            engine.tasks.change(&mut engine.jobs, task, |_| series);
        });
        Ok(())
    }

    /// Takes back a job that has not started. The caller discards it.
    pub fn handle_cancel(&mut self, now: Time, ticket: Ticket) -> Option<H::Work> {
        self.step(now, |engine| {
            if let Some(work) = engine.tasks.cancel_job(&mut engine.jobs, ticket.entry) {
                return Some(work);
            }
            let is_holder = |batch: &Batch<H::Work>| batch.holds_entry(ticket.entry);
            engine
                .controllers
                .reclaim_batch_where(&mut engine.jobs, &mut engine.tasks, is_holder);
            match engine.jobs.cancel(ticket.entry, Some(ticket.id))? {
                Cancelled::Job(work) => Some(work),
                Cancelled::Release(_) => unreachable!("only a closure has a ticket"),
            }
        })
    }

    /// Ends a task. Its closure is discarded as soon as no run has it.
    pub fn handle_task_cancel(&mut self, now: Time, task: TaskId) {
        self.step(now, |engine| {
            engine.reclaim_task(task);
            engine.tasks.cancel(&mut engine.jobs, task);
        });
    }

    /// Reclaims the batch that holds the task, if one does, so that no run starts that is not to.
    fn reclaim_task(&mut self, task: TaskId) {
        if self.tasks.is_on_a_lane(task) {
            let is_holder = |batch: &Batch<H::Work>| batch.holds_task(task);
            self.controllers
                .reclaim_batch_where(&mut self.jobs, &mut self.tasks, is_holder);
        }
    }

    /// Brings the counts up to `until`, for a report.
    pub fn handle_collect(&mut self, now: Time, until: Time) -> Progress {
        self.slice(now, |engine| {
            engine.jobs.close_groups();
            let more = engine
                .controllers
                .collect(&mut engine.jobs, &mut engine.tasks, until);
            more || engine
                .controllers
                .release(&mut engine.jobs, &mut engine.tasks, until)
        })
    }

    /// Starts all work that has arrived by `until`.
    pub fn handle_flush(&mut self, now: Time, until: Time) -> Progress {
        self.slice(now, |engine| {
            let more = engine
                .controllers
                .release(&mut engine.jobs, &mut engine.tasks, until);
            engine.controllers.flush_all(&mut engine.jobs.queues);
            more
        })
    }

    /// Flushes, and has `is_drained` wait for every job accepted so far, and for the polls that are
    /// woken meanwhile. One drain at a time.
    pub fn handle_drain(&mut self, now: Time) {
        self.step(
            now,
            |Self {
                 jobs, controllers, ..
             }| {
                jobs.close_groups();
                jobs.accounts.drain_mut().begin(now);
                controllers.flush_all(&mut jobs.queues);
            },
        );
    }

    /// Ends the drain, if it `is_drained`. Returns whether it has.
    pub fn handle_drain_end(&mut self, now: Time) -> bool {
        // The drain also waits for the releases that had arrived and are in the timetable: a backlog
        // that went back there after a refusal, and releases that are held back.
        if let Some(began) = self.jobs.accounts.drain().began() {
            let has_arrived = self.tasks.timetable().first_arrival() <= began;
            if has_arrived || self.tasks.has_held_back(began) {
                self.step(now, |engine| {
                    if has_arrived {
                        engine
                            .controllers
                            .release(&mut engine.jobs, &mut engine.tasks, began);
                    } else {
                        engine.tasks.release_held_back(&mut engine.jobs, began);
                    }
                });
                return false;
            }
        }
        self.jobs.accounts.drain_mut().end()
    }

    /// Moves a shutdown on to `phase`. It begins with a drain.
    pub fn handle_shutdown(&mut self, now: Time, phase: Phase) -> Progress {
        self.slice(now, |engine| {
            let more = shutdown::advance(
                &mut engine.jobs,
                &mut engine.tasks,
                &mut engine.controllers,
                phase,
            );
            if phase > Phase::Closed {
                engine.controllers.emit(engine.housekeeping.wake_idle());
                engine.controllers.supervisor().request_duty();
            }
            more
        })
    }
}
