//! Turns a journal into a list of jobs, each with the deadline that the application meant.
//!
//! Of what the engine says, only a release's arrival is used, to tell which one it is. That must
//! lie on the task's grid.

use std::ops::RangeInclusive;

use super::complaints::Complaints;
use super::grid::Grid;
use super::job::{Fate, Form, Job, Run};
use crate::engine::{Class, LaneId, Refusal};
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::journal::{Fact, Told};
use crate::sim::machine::script::{Runs, Script};
use crate::sim::machine::tests::kinds::kind_of;
use crate::sim::machine::tests::units::when;

/// Of releases that are lost in a row, only so many of the last are listed.
const MOST_LISTED: u64 = 10_000;

pub struct Ledger {
    /// In order of arrival.
    pub jobs: Vec<Job>,
    /// How many the report must call submitted. A poll that was only just wanted when its future
    /// was cancelled, and a task that was never started, may count or not.
    pub submitted: RangeInclusive<u64>,
}

/// A closure that was handed in.
struct Source {
    id: JobId,
    script: Script,
    next: Next,
    /// When it was spawned, and then when its last run ended.
    free_since: Time,
    /// When it was cancelled, or the executor shut down.
    stopped_at: Time,
    is_over: bool,
    was_for_later: bool,
    /// Whether a wake has asked for its next poll.
    is_woken: bool,
    is_withdrawn: bool,
}

/// Where a closure's next run comes from.
enum Next {
    Once(Time),
    /// With the number of the first release that has neither run nor been passed over.
    Release(Grid, u64),
    /// From when the poll is wanted, and its latest start.
    Poll(Option<(Time, Time)>),
}

#[derive(Clone, Copy, Default)]
struct Lane {
    core: usize,
    is_real_time: bool,
    /// The place in the list of its present or last job.
    job: usize,
    is_in_job: bool,
}

struct Clerk<'a> {
    jobs: Vec<Job>,
    sources: Vec<Source>,
    lanes: Vec<Lane>,
    /// When a job last blocked on each core.
    blocked_at: Vec<Option<Time>>,
    /// While no thread can be started, the engine may cancel jobs that nobody asked it to.
    may_give_up: &'a dyn Fn(Time) -> bool,
    unlisted: u64,
    doubtful: u64,
    complaints: &'a mut Complaints,
}

impl Ledger {
    pub fn new(
        facts: &[(Time, Fact)],
        may_give_up: &dyn Fn(Time) -> bool,
        complaints: &mut Complaints,
    ) -> Self {
        let mut clerk = Clerk {
            jobs: Vec::new(),
            sources: Vec::new(),
            lanes: Vec::new(),
            blocked_at: Vec::new(),
            may_give_up,
            unlisted: 0,
            doubtful: 0,
            complaints,
        };
        for (at, fact) in facts {
            clerk.enter(*at, fact);
        }
        let mut jobs = clerk.jobs;
        jobs.sort_by_key(|job| job.arrival);
        let all = jobs.len() as u64 + clerk.unlisted;
        Self {
            jobs,
            submitted: all - clerk.doubtful..=all,
        }
    }
}

impl Source {
    fn job(&self, form: Form, arrival: Time, fate: Fate) -> Job {
        Job {
            id: self.id,
            kind: kind_of(self.script.origin.label),
            form,
            script: self.script,
            arrival,
            ready: arrival.max(self.free_since),
            deadline: self.script.due.from(arrival),
            latest_start: arrival + self.script.start_within,
            was_for_later: self.was_for_later,
            is_woken: self.is_woken,
            is_withdrawn: self.is_withdrawn,
            fate,
        }
    }
}

impl Clerk<'_> {
    fn enter(&mut self, now: Time, fact: &Fact) {
        match *fact {
            Fact::Spawned(id, ref spawn) => self.spawned(now, id, **spawn),
            Fact::Refused(id, reason) => self.refused(id, reason),
            Fact::Dropped(id) => self.dropped(now, id),
            Fact::Cancelled(id) => {
                let source = self.source(id);
                source.stopped_at = now.min(source.stopped_at);
                source.is_withdrawn = true;
            }
            Fact::ShutDown(_) => {
                for source in &mut self.sources {
                    source.stopped_at = now.min(source.stopped_at);
                }
            }
            Fact::PeriodSet(id, period) => {
                if let Next::Release(grid, _) = &mut self.source(id).next {
                    grid.set_period(now, period);
                }
            }
            Fact::PollWanted { id, at, latest } => {
                let source = self.source(id);
                source.next = Next::Poll(Some((at, latest)));
                source.is_woken = at == now;
            }
            Fact::Started {
                id,
                lane,
                compute,
                told,
            } => self.started(now, id, lane, compute, told),
            Fact::Blocked(lane) => self.blocked_at[self.lanes[lane.index()].core] = Some(now),
            Fact::Ended {
                lane,
                cpu,
                real_time,
                is_last,
            } => self.ended(now, lane, cpu, real_time, is_last),
            Fact::Missed(lane, cause) => self.run_of(lane).missed = Some(cause),
            Fact::LaneStarted(lane, core) => {
                let (lanes, cores) = (self.lanes.len(), self.blocked_at.len());
                (self.lanes).resize(lanes.max(lane.index() + 1), Lane::default());
                self.blocked_at.resize(cores.max(core.0 + 1), None);
                self.lanes[lane.index()].core = core.0;
            }
            Fact::ClassSet(id, class) => {
                let (lane, is_real_time) = (id.index(), matches!(class, Class::RealTime(_)));
                self.lanes[lane].is_real_time = is_real_time;
                if self.lanes[lane].is_in_job {
                    let run = self.run_of(id);
                    run.lowered_at = run.lowered_at.or(Some(now)).filter(|_| !is_real_time);
                }
            }
            _ => {}
        }
    }

    fn source(&mut self, id: JobId) -> &mut Source {
        &mut self.sources[id.get() as usize]
    }

    fn run_of(&mut self, lane: LaneId) -> &mut Run {
        match &mut self.jobs[self.lanes[lane.index()].job].fate {
            Fate::Ran(run) => run,
            _ => unreachable!("a lane's job has started"),
        }
    }

    fn spawned(&mut self, now: Time, id: JobId, spawn: (Script, Option<Time>, Option<Runs>)) {
        let (script, start, runs) = spawn;
        let was_for_later = start.is_some();
        let start = start.unwrap_or(now);
        let next = match runs {
            None => Next::Once(start),
            Some(Runs::Polls { .. }) => Next::Poll(Some((start, Time::NEVER))),
            Some(Runs::Periodic { period, count }) => {
                Next::Release(Grid::new(start, period, count), 0)
            }
        };
        self.sources.push(Source {
            id,
            script,
            next,
            free_since: now,
            stopped_at: Time::NEVER,
            is_over: false,
            was_for_later,
            is_woken: false,
            is_withdrawn: false,
        });
    }

    fn refused(&mut self, id: JobId, reason: Refusal) {
        let source = &self.sources[id.get() as usize];
        let (form, arrival) = match &source.next {
            Next::Once(arrival) => (Form::Spawn, *arrival),
            Next::Release(grid, _) => (Form::Release, grid.arrival(0)),
            Next::Poll(_) => (Form::Poll, source.free_since),
        };
        self.doubtful += u64::from(form != Form::Spawn);
        (self.jobs).push(source.job(form, arrival, Fate::Refused(reason)));
    }

    fn dropped(&mut self, now: Time, id: JobId) {
        let source = &self.sources[id.get() as usize];
        let (stopped_at, fate) = (source.stopped_at, Fate::Cancelled(now));
        let is_cut_short = match source.next {
            _ if source.is_over => false,
            Next::Once(arrival) => {
                self.jobs.push(source.job(Form::Spawn, arrival, fate));
                true
            }
            Next::Poll(wanted) => {
                let wanted = wanted.filter(|(at, _)| *at <= now);
                self.doubtful += u64::from(wanted.is_some());
                (self.jobs).extend(wanted.map(|(at, _)| source.job(Form::Poll, at, fate)));
                true
            }
            Next::Release(ref grid, _) => {
                let (arrived, all) = (grid.arrived_by(now), grid.arrived_by(Time::HORIZON));
                self.pass_over(id, arrived.min(grid.arrived_by(stopped_at)), now);
                arrived < all
            }
        };
        let is_asked_for = stopped_at <= now || (self.may_give_up)(now);
        (self.complaints).require(!is_cut_short || is_asked_for, "cancelled unasked", || {
            format!("job {id} was handed back at {}", when(now))
        });
    }

    /// Lists the releases before the one with this number that have not run. Returns how many.
    fn pass_over(&mut self, id: JobId, until: u64, now: Time) -> u64 {
        let source = &self.sources[id.get() as usize];
        let Next::Release(ref grid, next) = source.next else {
            unreachable!("only tasks have releases");
        };
        let first = next.max(until.saturating_sub(MOST_LISTED));
        self.unlisted += first - next;
        self.jobs.extend((first..until).map(|release| {
            let mut job = source.job(Form::Release, grid.arrival(release), Fate::Lost);
            if job.deadline > source.stopped_at {
                job.fate = Fate::Cancelled(now);
            }
            job
        }));
        until.saturating_sub(next)
    }

    /// Moves a task on to the release that the engine has started.
    fn take_release(&mut self, now: Time, id: JobId, told: Told) {
        let source = &self.sources[id.get() as usize];
        let Next::Release(ref grid, next) = source.next else {
            unreachable!("only tasks have releases");
        };
        let has_arrived = told.arrival <= now.min(source.stopped_at);
        let release = grid.release_at(told.arrival);
        let Some(release) = release.filter(|it| *it >= next && has_arrived) else {
            let (arrival, next) = (when(told.arrival), when(grid.arrival(next)));
            return self.complaints.add("off the grid, or out of order", || {
                let now = when(now);
                format!("at {now}, job {id} ran a release of {arrival}; its next was of {next}")
            });
        };
        let skipped = self.pass_over(id, release, now);
        (self.complaints).require(told.skipped == skipped, "skips not told", || {
            let (now, told) = (when(now), told.skipped);
            format!("at {now}, job {id} had lost {skipped} releases, and was told of {told}")
        });
        if let Next::Release(_, next) = &mut self.source(id).next {
            *next = release + 1;
        }
    }

    fn started(&mut self, now: Time, id: JobId, lane: LaneId, compute: Span, told: Told) {
        let (form, arrival, latest) = match &mut self.source(id).next {
            Next::Once(arrival) => (Form::Spawn, *arrival, Time::NEVER),
            Next::Poll(wanted) => {
                let (at, latest) = wanted.take().expect("a future was polled with no wake");
                (Form::Poll, at, latest)
            }
            Next::Release(..) => {
                self.take_release(now, id, told);
                (Form::Release, told.arrival, Time::NEVER)
            }
        };
        let lane = &mut self.lanes[lane.index()];
        lane.job = self.jobs.len();
        lane.is_in_job = true;
        let run = Run {
            core: lane.core,
            start: now,
            end: Time::NEVER,
            cpu: Span::ZERO,
            real_time: Span::ZERO,
            lowered_at: (!lane.is_real_time).then_some(now),
            saw_blocking: false,
            told,
            missed: None,
        };
        let mut job = self.source(id).job(form, arrival, Fate::Ran(run));
        job.script.compute = compute;
        job.latest_start = job.latest_start.min(latest);
        self.jobs.push(job);
    }

    fn ended(&mut self, now: Time, id: LaneId, cpu: Span, real_time: Span, is_last: bool) {
        let lane = &mut self.lanes[id.index()];
        lane.is_in_job = false;
        let (job, blocked_at) = (self.jobs[lane.job].id, self.blocked_at[lane.core]);
        let run = self.run_of(id);
        run.end = now;
        run.cpu = cpu;
        run.real_time = real_time;
        run.saw_blocking = blocked_at >= Some(run.start);
        let source = self.source(job);
        source.free_since = now;
        source.is_over = is_last;
    }
}
