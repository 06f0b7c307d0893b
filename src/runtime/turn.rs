//! A lane's turn: it hands in the job that it ran, and gets its next order.

use std::sync::Arc;

use super::budget::{Excess, Started};
use super::cell::Work;
use super::config::JOB_COST;
use super::lane::{Duty, LaneId, Post};
use super::priority::Level;
use super::state::{Phase, State};
use super::{EventKind, Refusal, Standby};
use crate::platform::{Class, os};
use crate::report::{MissCause, Ran};
use crate::schedule::{JobKey, ProcessorId, Span, StreamId, Time};

/// Idle lanes beyond these exit, so that a burst of overruns leaves no crowd behind.
const MOST_IDLE_LANES: usize = 4;
/// Only a budget above this can come near `RLIMIT_RTTIME`, so only then is the limit read.
const LONG_BUDGET: Span = Span::from_millis(20);

#[derive(Clone, Copy, Debug)]
pub(super) struct Seat {
    pub processor: ProcessorId,
    pub lane: LaneId,
}

#[derive(Clone, Copy)]
pub(super) struct Finished {
    pub start: Time,
    pub finish: Time,
    pub panicked: bool,
    /// Whether the lane's own CPU clock showed an overrun.
    pub overran: bool,
}

impl Finished {
    /// The record of a job that was on time.
    #[inline]
    pub fn record(&self, key: JobKey, stream: StreamId, processor: ProcessorId) -> Ran {
        Ran {
            key,
            stream,
            processor,
            start: self.start.max(key.arrival),
            finish: self.finish,
            missed: None,
            overran: self.overran,
            panicked: self.panicked,
        }
    }
}

pub(super) enum Order {
    Run {
        work: Arc<dyn Work>,
        budget: Span,
        has_hand: bool,
    },
    Wait(Post),
    Exit,
}

impl State {
    /// Records a job that has ended. Returns why it was late, if it was.
    #[inline]
    pub fn finish(&mut self, seat: Seat, finished: &Finished) -> Option<MissCause> {
        let (id, now) = (seat.processor, self.now());
        self.collect_hand(id);
        let crew = &mut self.crews[id.0];
        let job = match crew.pop(seat.lane, now) {
            Some(job) => {
                crew.disturbance.taken += (job.held - job.budget - JOB_COST).max(Span::ZERO);
                self.schedule.handle_finish(id, job.key);
                job
            }
            None => {
                let at = crew.stragglers.iter().position(|job| job.lane == seat.lane);
                let job = crew
                    .stragglers
                    .swap_remove(at.expect("the lane was working"));
                self.schedule
                    .set_demoted_jobs(id, crew.burning_stragglers());
                job
            }
        };
        let excess = if finished.overran {
            Some(Excess::Computed)
        } else {
            job.excess
        };
        if finished.overran && job.excess.is_none() {
            self.announce_overrun(&job, Excess::Computed);
        }
        let late_by = finished.finish - job.key.deadline;
        let missed = (late_by > Span::ZERO).then(|| self.crews[id.0].disturbance.cause(excess));
        if let Some(cause) = missed {
            let late_by = late_by.duration();
            self.announce(job.key.id, job.stream, EventKind::Missed { late_by, cause });
        }
        self.recorder.ran(Ran {
            missed,
            overran: excess.is_some(),
            ..finished.record(job.key, job.stream, id)
        });
        if job.periodic {
            self.release_over(job.key);
        }
        missed
    }

    /// Decides what the lane does next. `cpu_time` is at least its CPU clock's present reading.
    #[inline]
    pub fn order(&mut self, seat: Seat, cpu_time: Span) -> Order {
        let crew = &mut self.crews[seat.processor.0];
        crew.sentry.take_if(|sentry| *sentry == seat.lane);
        let lane = &mut crew.lanes[seat.lane.0];
        let slept = std::mem::replace(&mut lane.duty, Duty::Working) != Duty::Working;
        let spent = lane.is_spent();
        self.schedule.note_change(seat.processor);
        if spent {
            return self.dismiss(seat);
        }
        self.start_next(seat, slept, cpu_time)
            .unwrap_or_else(|| self.rest(seat))
    }

    #[inline]
    fn start_next(&mut self, seat: Seat, slept: bool, cpu_time: Span) -> Option<Order> {
        let (id, now) = (seat.processor, self.now());
        self.skip_overrunning_tasks(id);
        let job = self
            .schedule
            .processor(id)
            .due()
            .filter(|job| job.data.is_waiting())?;
        let (stream, budget) = (job.stream, job.work - JOB_COST);
        let level = self.next_level(id)?;
        if slept {
            self.record_wakeup(id);
        }
        self.take_priority(seat, level, budget);
        let (key, queued) = self.schedule.run_head(id)?;
        let work = queued.work.take()?;
        let crew = &mut self.crews[id.0];
        crew.dwell_until = Time::NEVER;
        crew.push(Started {
            lane: seat.lane,
            level,
            key,
            stream,
            periodic: queued.periodic,
            budget,
            cpu_before: cpu_time,
            start: now,
            held: Span::ZERO,
            since: now,
            has_hand: false,
            excess: None,
        });
        self.waiting -= 1;
        let has_hand = self.deal_hand(id);
        Some(Order::Run {
            work,
            budget,
            has_hand,
        })
    }

    /// A release cannot run while the last one still has the task's closure, and would only tie up
    /// a lane by waiting for it.
    #[inline]
    fn skip_overrunning_tasks(&mut self, id: ProcessorId) {
        while let Some(job) = self.schedule.processor(id).due()
            && job.data.periodic
            && job.data.is_waiting()
            && let (key, stream) = (job.key, job.stream)
            && self
                .crews
                .iter()
                .flat_map(|crew| &crew.stragglers)
                .any(|it| it.key.id == key.id)
        {
            self.schedule.handle_finish(id, key);
            self.waiting -= 1;
            self.refused(key, stream, Refusal::Skipped);
            self.release_over(key);
        }
    }

    fn record_wakeup(&mut self, id: ProcessorId) {
        let now = self.now();
        let processor = self.schedule.processor(id);
        let (Some(job), Some(on_since)) = (processor.due(), processor.on_since()) else {
            return;
        };
        let crew = &mut self.crews[id.0];
        let mut due = job.key.arrival.max(on_since).max(crew.vacated_at);
        if crew.dwell_until < Time::NEVER {
            due = due.max(crew.dwell_until.min(now));
        }
        crew.disturbance.woke_late += now - due;
        self.recorder.streams[job.stream.0]
            .latency
            .wakeup_lateness
            .record(now - due);
    }

    #[inline]
    fn take_priority(&mut self, seat: Seat, level: Level, budget: Span) {
        let mut class = self.class_at(level);
        // The kernel kills a process whose real-time thread runs for RLIMIT_RTTIME on end.
        if budget > LONG_BUDGET
            && class != Class::Normal
            && os::run_limit().is_some_and(|limit| budget > Span::from(limit / 2))
        {
            self.tally.outlasted_run_limit = true;
            class = Class::Normal;
        }
        if class == Class::Normal {
            self.lower_stack(seat.processor);
        }
        self.set_class(seat.processor, seat.lane, class);
    }

    fn rest(&mut self, seat: Seat) -> Order {
        let id = seat.processor;
        // The end of this job may be what turns the processor off.
        self.schedule.handle_timeout();
        let crew = &self.crews[id.0];
        let idle = crew.lanes.iter().filter(|lane| lane.is_idle()).count();
        if !self.keeps_lanes(id) || idle >= MOST_IDLE_LANES {
            return self.dismiss(seat);
        }
        let spins = self.config.standby == Standby::Spin
            && self.schedule.processor(id).is_on()
            && crew.stack.is_empty()
            && crew
                .find(|lane| lane.duty == Duty::Idle(Post::Spinning))
                .is_none();
        let post = match crew.sentry {
            _ if spins => Post::Spinning,
            None => Post::Sentry,
            Some(_) => Post::Parked,
        };
        // Spinning at real-time priority would starve the core and get it throttled.
        let class = match crew.lanes[seat.lane.0].class() {
            _ if spins => Class::Normal,
            Some(class @ Class::RealTime(_)) => class,
            _ => self.class_at(Level::default()),
        };
        self.set_class(id, seat.lane, class);
        let crew = &mut self.crews[id.0];
        crew.lanes[seat.lane.0].duty = Duty::Idle(post);
        if post == Post::Sentry {
            crew.sentry = Some(seat.lane);
        }
        Order::Wait(post)
    }

    fn dismiss(&mut self, seat: Seat) -> Order {
        let lane = &mut self.crews[seat.processor.0].lanes[seat.lane.0];
        lane.duty = Duty::Vacant;
        if let Some(thread) = lane.thread.take() {
            self.tally.thread_exits(thread.os);
        }
        if self.phase != Phase::Open {
            self.dispatcher.call();
        }
        Order::Exit
    }
}
