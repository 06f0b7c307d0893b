//! Filling a batch: which entries a lane takes together, and what stands for them in the queue.

use super::members::{Batch, Member, Plan, Source, State};
use super::reclaim::RecentFutures;
use crate::engine::host::Host;
use crate::engine::jobs::choice::{ProcessorStatus, Start};
use crate::engine::jobs::entry::{Content, Entry, JobSpec, KindId, Queued};
use crate::engine::jobs::parts::Jobs;
use crate::engine::jobs::queues::Place;
use crate::engine::jobs::request::Assignment;
use crate::engine::jobs::tasks::Tasks;
use crate::engine::tuning::{
    LARGEST_BATCHED_BUDGET, LEAST_DEFERRED_WINDOW, LONGEST_BATCH, LONGEST_BATCHED_JOB, MEMBER_COST,
    MOST_JOBS_TAKEN, MOST_REORDERED, TOLERANCE,
};
use crate::schedule::tree::{Item, Summary};
use crate::schedule::{Demand, Job, JobKey, ProcessorId, Span, Time};

/// How far behind the head of the queue a task is fetched into the cache.
const TASKS_FETCHED_AHEAD: usize = 3;

/// A batch or a single job that has started.
pub(in crate::engine) struct Started<W> {
    /// The key of the entry that stands for it in the processor's queue.
    pub entry: JobKey,
    /// How long it may run before the supervisor inspects it.
    pub allowed: Span,
    pub work: W,
    pub job: Assignment,
}

/// What a short entry is given in a batch.
#[derive(Clone, Copy)]
struct Allotment {
    budget: Span,
    expected: Span,
}

/// The learned budget that was looked up last. Neighbours in a queue are often of one kind.
#[derive(Clone, Copy)]
struct LearnedBudget {
    kind: KindId,
    budget: Span,
}

/// Whether the chosen entry is to start a batch. A lone closure or release gains nothing by one.
pub(in crate::engine) fn starts_a_batch<H: Host>(
    jobs: &Jobs<H>,
    tasks: &Tasks<H>,
    id: ProcessorId,
    first: &Start,
) -> bool {
    let queues = &jobs.queues;
    let entry = queues.waiting(first.place(id), first.key);
    if matches!(entry.data.content, Content::Group(_)) {
        return true;
    }
    let has_company = first.spec.is_poll()
        || first.spec.background.is_some()
        || queues.demand(id).work > entry.work;
    has_company
        && !queues.is_uniform()
        && allot(jobs, tasks, entry, &mut None)
            .is_some_and(|allotment| allotment.budget <= first.time_limit)
}

/// Moves the chosen entry and the short ones behind it into the batch, and starts the first.
pub(in crate::engine) fn fill<H: Host>(
    batch: &mut Batch<H::Work>,
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    first: &Start,
    status: &ProcessorStatus,
    recent: &RecentFutures,
) -> Started<H::Work> {
    let id = status.processor;
    let demand = jobs.queues.demand(id);
    let mut filling = Filling {
        can_catch_overruns: demand.latest_start - jobs.now() >= jobs.queues.overrun_cost(),
        batch,
        jobs,
        tasks,
        first,
        status,
        place: first.place(id),
        taken: Demand::EMPTY,
        expected: Span::ZERO,
        budgets: Span::ZERO,
        last: first.key,
        follow_up: Time::NEVER,
    };
    filling.take_entries();
    filling.start(recent)
}

/// `None` if the entry is not known to be short.
#[inline(always)]
fn allot<H: Host>(
    jobs: &Jobs<H>,
    tasks: &Tasks<H>,
    entry: &Queued<H::Work>,
    last_learned: &mut Option<LearnedBudget>,
) -> Option<Allotment> {
    let longest_run = match &entry.data.content {
        Content::Group(group) => {
            return Some(Allotment {
                budget: group.budget(),
                expected: group.allowed(),
            });
        }
        Content::Release(task) => tasks.longest_recent_run(*task),
        Content::Job(_) => None,
        Content::Credit(_) | Content::Started => return None,
    };
    allot_job(jobs, &entry.data.spec, longest_run, last_learned)
}

/// A task whose recent runs were short is expected to be short again, whatever its budget. If it
/// then takes its whole budget, that costs a wake-up of the supervisor and no more.
#[inline]
fn allot_job<H: Host>(
    jobs: &Jobs<H>,
    spec: &JobSpec,
    longest_run: Option<Span>,
    last_learned: &mut Option<LearnedBudget>,
) -> Option<Allotment> {
    let budget = if spec.is_learned() {
        learned_budget(jobs, spec, last_learned)?
    } else {
        spec.budget
    };
    let expected = match longest_run {
        // The futures of one call site share an estimate, and one may be far dearer than the rest.
        Some(longest) if spec.is_learned() => longest,
        Some(longest) => longest.min(budget),
        None => budget,
    };
    let is_short = expected <= LONGEST_BATCHED_JOB && budget <= LARGEST_BATCHED_BUDGET;
    is_short.then_some(Allotment {
        budget,
        expected: expected + MEMBER_COST,
    })
}

/// What a job with a learned budget is given, if anything is known of its kind.
#[inline]
fn learned_budget<H: Host>(
    jobs: &Jobs<H>,
    spec: &JobSpec,
    last: &mut Option<LearnedBudget>,
) -> Option<Span> {
    let kind = spec.kind;
    if let Some(last) = last.filter(|last| last.kind == kind) {
        return Some(last.budget);
    }
    let budget = jobs.accounts.kinds().guess(spec)?;
    *last = Some(LearnedBudget { kind, budget });
    Some(budget)
}

struct Filling<'a, H: Host> {
    batch: &'a mut Batch<H::Work>,
    jobs: &'a mut Jobs<H>,
    tasks: &'a mut Tasks<H>,
    first: &'a Start,
    status: &'a ProcessorStatus,
    /// The queue that the entries come from.
    place: Place,
    /// Whether the processor's jobs have the slack to catch one that outruns a learned budget.
    can_catch_overruns: bool,
    /// What the entries taken so far had reserved.
    taken: Demand,
    expected: Span,
    /// The most that they can take within their budgets.
    budgets: Span,
    /// The key of the last of them.
    last: JobKey,
    /// The earliest deadline that the next job of one of their tasks can have.
    follow_up: Time,
}

impl<H: Host> Filling<'_, H> {
    fn take_entries(&mut self) {
        let learned = &mut None;
        let queues = &self.jobs.queues;
        let first = queues.waiting(self.place, self.first.key);
        let allotment = allot(self.jobs, self.tasks, first, learned).expect("it starts a batch");
        let is_in_turn = queues.head(self.place).map(|head| head.key) == Some(first.key);
        self.take(self.first.key, allotment);

        while is_in_turn
            && self.batch.members.len() < MOST_JOBS_TAKEN
            && let Some(next) = self.jobs.queues.head(self.place)
        {
            match allot(self.jobs, self.tasks, next, learned) {
                Some(allotment) if self.may_take(next, allotment) => self.take(next.key, allotment),
                _ => break,
            }
        }
    }

    #[inline]
    fn may_take(&self, next: &Queued<H::Work>, allotment: Allotment) -> bool {
        if self.expected + allotment.expected > LONGEST_BATCH {
            return false;
        }
        // A task's next job is admitted only after the batch, and must not then be the more urgent.
        if next.key.deadline > self.follow_up {
            return false;
        }
        let fits = match self.place {
            Place::Background => {
                self.budgets + allotment.budget.max(allotment.expected) <= self.first.time_limit
            }
            // A job that arrives with a deadline among the members' is admitted behind them all.
            Place::Processor(_) => {
                let spread = next.key.deadline - self.first.key.deadline;
                spread.min(self.taken.work + next.work) <= MOST_REORDERED
            }
        };
        fits && self.needs_no_choice(&next.data.spec)
    }

    /// Whether the entry is sure to start in its turn. Only the first of a batch has been through
    /// `choose`, which sends an entry last if its kind has been taking more than it reserved.
    #[inline]
    fn needs_no_choice(&self, spec: &JobSpec) -> bool {
        let kinds = self.jobs.accounts.kinds();
        let may_be_misjudged = self.status.has_demoted && kinds.has_demoted(spec);
        if self.status.has_many_stuck || may_be_misjudged {
            return false;
        }
        if self.place == Place::Background {
            return true;
        }
        if spec.is_learned() && !self.can_catch_overruns {
            return false;
        }
        let has_overruns = self.status.losses.overruns > TOLERANCE;
        if spec.kind == self.first.spec.kind || !(has_overruns || spec.is_learned()) {
            return true;
        }
        let estimate = kinds.estimate(spec);
        if spec.is_learned() {
            let has_outliers = estimate.longest() > spec.budget + TOLERANCE;
            estimate.typical() <= spec.budget && !(has_overruns && has_outliers)
        } else {
            estimate.is_nothing()
        }
    }

    #[inline(always)]
    fn take(&mut self, key: JobKey, allotment: Allotment) {
        let entry = self.jobs.queues.take_for_lane(self.place, key);
        if let Some(later) = self.jobs.queues.near_head(self.place, TASKS_FETCHED_AHEAD)
            && let Content::Release(task) = later.data.content
        {
            self.tasks.prefetch(task);
        }
        self.taken = self.taken.then(entry.summary());
        self.expected += allotment.expected;
        self.budgets += allotment.budget.max(allotment.expected);
        self.last = key;

        let spec = entry.data.spec;
        let reservation = entry.with_data(spec);
        let (source, closure) = match entry.data.content {
            Content::Job(work) => (Source::Closure, Some(work)),
            Content::Group(group) => (Source::Group(group), None),
            Content::Release(index) => {
                let now = self.jobs.now();
                self.follow_up = self.follow_up.min(self.tasks.next_deadline(index, now));
                let run = self.tasks.handle_run_start(index);
                let source = Source::Task {
                    index,
                    window: run.window,
                    skipped: run.skipped,
                };
                (source, Some(run.work))
            }
            Content::Credit(_) | Content::Started => unreachable!("it has an allotment"),
        };
        self.batch.members.push(Member {
            entry: reservation,
            source,
            closure,
            budget: allotment.budget,
            expected: allotment.expected,
            state: State::Waiting,
        });
    }

    /// Puts the batch's own entry in the processor's queue, and starts its first job.
    fn start(mut self, recent: &RecentFutures) -> Started<H::Work> {
        let id = self.status.processor;
        let now = self.jobs.now();
        // A drain must know of every wake, to tell whether there are polls left to wait for.
        let collects_wakes = !self.jobs.accounts.drain().has_begun();
        let mut allowed = self.expected;
        let mut adds_polls_due_before = None;
        let entry = if self.place == Place::Background {
            let queues = &mut self.jobs.queues;
            queues.run_background(id, self.first.key, self.first.spec, self.budgets)
        } else {
            let next = self.jobs.queues.head(self.place);
            let next_deadline = next.map_or(Time::NEVER, |job| job.key.deadline);
            let entry = self.entry_for_all();
            let key = entry.key;
            self.jobs.queues.run_batch(id, entry);
            if collects_wakes && self.reserve_added_polls(key, next_deadline, recent) {
                allowed = LONGEST_BATCH;
                adds_polls_due_before = Some(next_deadline);
            }
            key
        };
        let plan = Plan {
            ends_by: now + LONGEST_BATCH,
            last_deadline: self.last.deadline,
            adds_polls_due_before,
            collects_wakes,
            losses: self.status.losses,
        };
        let (work, job) = self.batch.open::<H>(plan, now);
        Started {
            entry,
            allowed,
            work,
            job,
        }
    }

    /// An entry with the members' work, which must start when they must and keeps their guards.
    /// Its key is just before the last member's at the latest, so that it is no member's own.
    fn entry_for_all(&self) -> Queued<H::Work> {
        let Demand {
            work,
            latest_start,
            guarded_start,
            wake_by,
        } = self.taken;
        let key = JobKey {
            deadline: latest_start + work,
            ..self.last
        };
        let spec = self.first.spec;
        let started = Entry::new(Content::Started, spec);
        let mut entry = Job::new(key.just_before(), work, spec.stream(), started);
        entry.set_guard(latest_start - guarded_start);
        entry.set_lead(latest_start - wake_by);
        entry
    }

    /// Lets the batch poll futures that its own jobs wake, if nothing else would run first and the
    /// queue can spare the time. Returns whether it may.
    fn reserve_added_polls(
        &mut self,
        entry: JobKey,
        next_deadline: Time,
        recent: &RecentFutures,
    ) -> bool {
        let id = self.status.processor;
        let now = self.jobs.now();
        let futures = self.batch.members.iter().filter_map(|member| {
            match (&member.source, member.entry.data.is_poll()) {
                (Source::Task { window, .. }, true) => Some(*window),
                _ => None,
            }
        });
        let could_be_next = futures
            .min()
            .is_some_and(|window| now + window < next_deadline);
        let could_be_held_up = self.follow_up < now + LEAST_DEFERRED_WINDOW;
        if !could_be_next || could_be_held_up || self.jobs.queues.background().head().is_some() {
            return false;
        }
        let time_left = LONGEST_BATCH - self.expected;
        let free_slack = self.jobs.queues.free_slack(id);
        let budgets = self.batch.members.iter().map(|member| member.budget);
        let mut largest_budget = budgets.max().unwrap_or_default();
        if time_left + largest_budget > free_slack {
            return false;
        }
        for &future in recent.woken_by_each_other() {
            let Some(idle) = self.tasks.idle_future(future) else {
                continue;
            };
            let allotment = allot_job(self.jobs, &idle.spec, idle.longest_run, &mut None);
            let Some(allotment) =
                allotment.filter(|allotment| time_left + allotment.budget <= free_slack)
            else {
                continue;
            };
            largest_budget = largest_budget.max(allotment.budget);
            let mut spec = idle.spec;
            spec.set_cohort(self.jobs.accounts.drain().open_cohort());
            self.jobs.accounts.enter(&spec);
            let run = self.tasks.handle_run_start(idle.index);
            let key = JobKey {
                id: future.id,
                ..JobKey::past(Time::NEVER)
            };
            self.batch.members.push(Member {
                entry: Job::new(key, Span::ZERO, spec.stream(), spec),
                source: Source::Task {
                    index: idle.index,
                    window: run.window,
                    skipped: 0,
                },
                closure: Some(run.work),
                budget: allotment.budget,
                expected: allotment.expected,
                state: State::Idle(idle.limit),
            });
        }
        let queues = &mut self.jobs.queues;
        queues.reserve_more(id, entry, time_left + largest_budget);
        true
    }
}
