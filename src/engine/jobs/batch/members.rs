//! A batch as its lane runs it, without the executor's lock.
//!
//! Nothing here allocates, frees or reads the engine. Whenever `advance` declines, the lane takes a
//! turn and hands the job that has just ended to the engine, as it would without a batch.

use crate::engine::host::Host;
use crate::engine::jobs::entry::{JobSpec, TaskIndex};
use crate::engine::jobs::group::Group;
use crate::engine::jobs::request::{Assignment, PollLimit, PollOutcome, Wake};
use crate::engine::jobs::tasks::TaskId;
use crate::engine::losses::Losses;
use crate::engine::tuning::{
    LEAST_DEFERRED_WINDOW, LONGEST_BATCH, MEMBER_COST, MOST_DRIFT, MOST_JOBS_TAKEN,
};
use crate::report::MissCause;
use crate::schedule::{Job, JobKey, Span, Time};

/// How many idle futures a batch may hold, beside the entries that it has taken.
pub(super) const MOST_IDLE_FUTURES: usize = 8;
/// How many runs a batch can record, not counting those of groups.
const MOST_RUNS: usize = 4 * MOST_JOBS_TAKEN;
const MOST_WAKES: usize = MOST_JOBS_TAKEN;
/// How many members ahead of the running one are fetched into the cache.
const FETCH_AHEAD: usize = 4;
/// The same for what their closures point to, which can be found once those have been fetched.
const FETCH_CONTENTS_AHEAD: usize = 2;

/// Where a lane's batch lies. The lane and the engine take turns to use it.
pub(crate) type BatchSlot<H> = <H as Host>::Cell<Batch<<H as Host>::Work>>;

/// An entry that a batch has taken from a queue, or an idle future that it holds.
pub(super) struct Member<W> {
    /// The entry's key and reservation, with which it can return to its queue.
    pub entry: Job<JobSpec>,
    pub source: Source<W>,
    /// Its closure while no run has it. After a closure's one run, what is left of it.
    pub closure: Option<W>,
    pub budget: Span,
    /// How long the batch's plan gives it.
    pub expected: Span,
    pub state: State,
}

pub(super) enum Source<W> {
    Closure,
    Task {
        index: TaskIndex,
        /// From a release or a wake to its deadline.
        window: Span,
        /// How many releases the task has lost since its last run.
        skipped: u64,
    },
    Group(Group<W>),
}

#[derive(Clone, Copy)]
pub(super) enum State {
    Waiting,
    Running,
    /// Its latest run has ended, and asked for this.
    Ended(PollOutcome),
    /// A future that no queue held. It is there in case a job of the batch wakes it.
    Idle(PollLimit),
}

/// A run that has ended, and that the engine has yet to record.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub member: usize,
    pub key: JobKey,
    pub start: Time,
    pub finish: Time,
    pub missed: Option<MissCause>,
    /// Whether it is a poll that the batch has added, and that no queue has seen.
    pub is_added: bool,
}

/// The job that the lane is running.
#[derive(Clone, Copy)]
pub(super) struct Current {
    pub member: usize,
    pub key: JobKey,
    pub budget: Span,
    pub start: Time,
    pub is_added: bool,
}

/// What a batch may do, as decided when it was filled.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// No job starts that is expected to run past this.
    pub ends_by: Time,
    /// The deadline of the last entry that was taken.
    pub last_deadline: Time,
    /// If it may add polls: they must be due before this, which is when the next job in the queue is.
    pub adds_polls_due_before: Option<Time>,
    pub collects_wakes: bool,
    /// What the processor had lost by then, which explains a member that is late.
    pub losses: Losses,
}

/// How a job ended, as its lane saw it. It kept to its budget and did not panic.
#[derive(Clone, Copy, Debug)]
pub(crate) struct JobEnd {
    pub start: Time,
    pub finish: Time,
    pub poll_outcome: PollOutcome,
}

/// What a lane gets for a job that has ended.
pub(crate) struct Advance<W> {
    /// Why the job that has ended was late, if it was.
    pub missed: Option<MissCause>,
    /// The next job's closure.
    pub work: W,
}

/// What follows the running job.
enum Next {
    /// The next of the entries that were taken.
    Taken,
    /// A poll of the future in the place `member`, for the wake in the place `wake`.
    Added {
        member: usize,
        wake: usize,
        key: JobKey,
    },
}

/// The vectors never grow past the capacity that they start with.
pub(crate) struct Batch<W> {
    /// The entries that were taken, in deadline order, and then the idle futures.
    pub(super) members: Vec<Member<W>>,
    pub(super) records: Vec<Record>,
    pub(super) wakes: Vec<(TaskId, Wake)>,
    /// `None` while the lane runs no batch.
    pub(super) current: Option<Current>,
    /// `None` once no further job may start.
    plan: Option<Plan>,
    /// The place of the first member that has not started.
    next: usize,
    /// When the running job should be done, going by the plan.
    on_plan_until: Time,
    /// Whether its first job has ended.
    has_begun: bool,
}

impl<W> Default for Batch<W> {
    fn default() -> Self {
        Self {
            members: Vec::with_capacity(MOST_JOBS_TAKEN + MOST_IDLE_FUTURES),
            records: Vec::with_capacity(MOST_RUNS),
            wakes: Vec::with_capacity(MOST_WAKES),
            current: None,
            plan: None,
            next: 0,
            on_plan_until: Time::ZERO,
            has_begun: false,
        }
    }
}

impl<W> Batch<W> {
    /// Keeps a wake that the running job has made, until the batch is reclaimed or polls that
    /// future itself. Returns false if the caller must give the wake to the engine.
    #[inline]
    pub fn collect_wake(&mut self, future: TaskId, wake: Wake) -> bool {
        let Some(plan) = self.plan.as_ref().filter(|plan| plan.collects_wakes) else {
            return false;
        };
        if future.window < LEAST_DEFERRED_WINDOW || self.wakes.len() == MOST_WAKES {
            return false;
        }
        self.wakes.push((future, wake));
        if wake.since + future.window < plan.last_deadline {
            self.plan = None;
        }
        true
    }

    /// Ends the running `job`, takes what is `left` of its closure, and starts the next job in its
    /// place. Returns `None`, and does none of that, if the engine must hear of this end.
    #[inline(always)]
    pub fn advance<H: Host<Work = W>>(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        left: &mut Option<W>,
    ) -> Option<Advance<W>> {
        let (Some(plan), Some(current)) = (&mut self.plan, &mut self.current) else {
            return None;
        };
        if !self.has_begun {
            // The turn that filled the batch took time too, which is no fault of the jobs.
            self.has_begun = true;
            let turn = (end.start - current.start).clamp(Span::ZERO, LONGEST_BATCH);
            self.on_plan_until += turn;
            plan.ends_by += turn;
        }
        if end.finish > self.on_plan_until + MOST_DRIFT {
            return None;
        }
        let is_late = end.finish > job.key.deadline;
        let Source::Group(group) = &mut self.members[current.member].source else {
            return self.advance_to_next_member::<H>(job, end, left);
        };
        // A group has no room for the cause of a miss.
        if is_late {
            return None;
        }
        if group.waiting() == 0 {
            return self.advance_to_next_member::<H>(job, end, left);
        }
        if self.on_plan_until + group.budget() + MEMBER_COST > plan.ends_by {
            return None;
        }
        group.end_current(end.start, end.finish, left.take());
        let (work, key, budget) = group.start_next::<H>()?;
        self.on_plan_until += budget + MEMBER_COST;
        current.key = key;
        current.budget = budget;
        current.start = end.finish;
        job.key = key;
        job.budget = budget;
        Some(Advance { missed: None, work })
    }

    fn advance_to_next_member<H: Host<Work = W>>(
        &mut self,
        job: &mut Assignment,
        end: &JobEnd,
        left: &mut Option<W>,
    ) -> Option<Advance<W>> {
        let plan = self.plan.as_ref()?;
        let current = self.current.as_ref()?;
        let next = self.next_after(current, end, plan)?;
        let member = &mut self.members[current.member];
        let late_by = end.finish - current.key.deadline;
        let missed = (late_by > Span::ZERO).then(|| match member.entry.data.background {
            Some(cause) => cause,
            None => plan.losses.cause(late_by),
        });
        member.state = State::Ended(end.poll_outcome);
        if let Source::Group(group) = &mut member.source {
            group.end_current(end.start, end.finish, left.take());
        } else {
            member.closure = left.take();
            self.records.push(Record {
                member: current.member,
                key: current.key,
                start: end.start,
                finish: end.finish,
                missed,
                is_added: current.is_added,
            });
        }
        let work = match next {
            Next::Taken => self.start_next_member::<H>(job, end.finish),
            Next::Added { member, wake, key } => {
                self.wakes.swap_remove(wake);
                // The plan has no place for an added poll, so it is timed from its own start.
                self.on_plan_until = end.finish;
                self.begin_run(member, key, end.finish, true, job);
                let closure = self.members[member].closure.take();
                closure.expect("the batch holds the future")
            }
        };
        Some(Advance { missed, work })
    }

    /// Starts the first member of a batch that has just been filled.
    pub(super) fn open<H: Host<Work = W>>(&mut self, plan: Plan, now: Time) -> (W, Assignment) {
        self.plan = Some(plan);
        self.next = 0;
        self.on_plan_until = now;
        self.has_begun = false;
        for member in 0..FETCH_AHEAD {
            self.prefetch::<H>(member);
        }
        let first = &self.members[0];
        let mut job = Assignment {
            key: first.entry.key,
            budget: first.budget,
            stream: first.entry.data.stream(),
            skipped: 0,
            is_batch: true,
        };
        let work = self.start_next_member::<H>(&mut job, now);
        (work, job)
    }

    /// Lets no further job start. Returns when the running job's budget ends.
    ///
    /// A batch that is one group stays open, and returns `None`. It is as brief as a single job
    /// that a more urgent one would wait for, and a flood is many such groups.
    pub(in crate::engine) fn close(&mut self) -> Option<Time> {
        if let [only] = &self.members[..]
            && matches!(only.source, Source::Group(_))
        {
            return None;
        }
        self.plan = None;
        self.current.map(|job| job.start + job.budget)
    }

    /// Takes the running job out of the batch, after which the lane gets nothing more from it.
    pub(super) fn take_current(&mut self) -> Current {
        self.plan = None;
        self.current.take().expect("the lane runs a batch")
    }

    /// The key and the spec of the running job.
    pub(in crate::engine) fn running_job(&self) -> Option<(JobKey, JobSpec)> {
        let current = self.current?;
        Some((current.key, self.members[current.member].entry.data))
    }

    pub(in crate::engine) fn holds_task(&self, task: TaskId) -> bool {
        self.place_of(task).is_some()
    }

    /// Whether the batch has taken the entry with this key.
    pub(in crate::engine) fn holds_entry(&self, key: JobKey) -> bool {
        self.members.iter().any(|member| member.entry.key == key)
    }

    #[inline]
    fn next_after(&self, current: &Current, end: &JobEnd, plan: &Plan) -> Option<Next> {
        let next_taken = self.members.get(self.next);
        if next_taken.is_some_and(|member| matches!(member.state, State::Waiting)) {
            return Some(Next::Taken);
        }
        let due_before = plan.adds_polls_due_before?;
        if self.records.len() + 1 >= MOST_RUNS {
            return None;
        }
        let wakes = self.wakes.iter().enumerate();
        let (wake, (future, woken)) =
            wakes.min_by_key(|(_, (future, wake))| wake.since + future.window)?;
        let place = self.place_of(*future)?;
        let member = &self.members[place];
        let state = if place == current.member {
            State::Ended(end.poll_outcome)
        } else {
            member.state
        };
        let (State::Idle(limit) | State::Ended(PollOutcome::Pending { limit, .. })) = state else {
            return None;
        };
        let key = JobKey {
            deadline: limit.deadline(woken.since, future.window),
            arrival: woken.since,
            id: future.id,
        };
        let expected_end = end.finish + member.expected;
        let is_next = expected_end <= plan.ends_by.min(key.deadline) && key.deadline < due_before;
        is_next.then_some(Next::Added {
            member: place,
            wake,
            key,
        })
    }

    #[inline(always)]
    fn start_next_member<H: Host<Work = W>>(&mut self, job: &mut Assignment, now: Time) -> W {
        let place = self.next;
        self.next += 1;
        self.prefetch::<H>(place + FETCH_AHEAD);
        let soon = self.members.get(place + FETCH_CONTENTS_AHEAD);
        if let Some(closure) = soon.and_then(|member| member.closure.as_ref()) {
            H::prefetch_contents(closure);
        }
        let member = &mut self.members[place];
        let (work, key) = if let Source::Group(group) = &mut member.source {
            let (work, key, budget) = group.start_next::<H>().expect("the group has a job");
            member.budget = budget;
            member.expected = budget + MEMBER_COST;
            (work, key)
        } else {
            let work = member.closure.take().expect("the member has not started");
            (work, member.entry.key)
        };
        self.begin_run(place, key, now, false, job);
        work
    }

    #[inline(always)]
    fn begin_run(
        &mut self,
        place: usize,
        key: JobKey,
        now: Time,
        is_added: bool,
        job: &mut Assignment,
    ) {
        let member = &mut self.members[place];
        member.state = State::Running;
        self.on_plan_until += member.expected;
        self.current = Some(Current {
            member: place,
            key,
            budget: member.budget,
            start: now,
            is_added,
        });
        job.key = key;
        job.budget = member.budget;
        job.stream = member.entry.data.stream();
        job.skipped = match member.source {
            Source::Task { skipped, .. } => skipped,
            _ => 0,
        };
    }

    #[inline]
    fn place_of(&self, task: TaskId) -> Option<usize> {
        self.members.iter().position(|member| {
            member.entry.key.id == task.id && matches!(member.source, Source::Task { .. })
        })
    }

    #[inline]
    fn prefetch<H: Host<Work = W>>(&self, place: usize) {
        let Some(member) = self.members.get(place) else {
            return;
        };
        match (&member.source, &member.closure) {
            (Source::Group(group), _) => group.prefetch_waiting::<H>(),
            (_, Some(closure)) => H::prefetch(closure),
            (_, None) => {}
        }
    }
}
