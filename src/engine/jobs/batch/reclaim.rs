//! Taking a batch back from its lane, at whatever point the lane has reached.

use arrayvec::ArrayVec;

use super::members::{Batch, Current, MOST_IDLE_FUTURES, Member, Record, Source, State};
use crate::engine::host::Host;
use crate::engine::jobs::entry::{Content, Entry, JobSpec, TaskIndex};
use crate::engine::jobs::parts::Jobs;
use crate::engine::jobs::queues::Place;
use crate::engine::jobs::tasks::{TaskId, Tasks};
use crate::engine::tuning::LEAST_DEFERRED_WINDOW;
use crate::report::Ran;
use crate::schedule::{Job, JobKey, ProcessorId, Span, Time};

/// The job that was running when its batch was reclaimed. It goes on as a job of its own.
pub(in crate::engine) struct Reclaimed {
    /// Its key in the processor's queue.
    pub entry: JobKey,
    pub key: JobKey,
    /// With the budget that it had in the batch.
    pub spec: JobSpec,
    pub task: Option<TaskIndex>,
    pub start: Time,
    /// How many jobs had ended before it.
    pub jobs_ended: u64,
    /// What those took beyond their declared budgets.
    pub excess: Span,
}

/// The futures that a processor has polled last, if they have been waking each other.
///
/// The next batch holds them while they are idle. Otherwise each wake in a conversation would be for
/// a future that only the engine can start.
#[derive(Default)]
pub(in crate::engine) struct RecentFutures(ArrayVec<TaskId, MOST_IDLE_FUTURES>);

impl RecentFutures {
    pub(super) fn woken_by_each_other(&self) -> &[TaskId] {
        &self.0
    }

    /// Remembers the batch's last futures, if few wakes are left and not all are a future's own.
    fn follow<W>(&mut self, batch: &Batch<W>, current: &Current) {
        self.0.clear();
        let running = batch.members[current.member].entry.key.id;
        let wakes_another = batch.wakes.iter().any(|(future, _)| future.id != running);
        if !wakes_another || batch.wakes.len() > MOST_IDLE_FUTURES {
            return;
        }
        let futures = batch
            .members
            .iter()
            .filter_map(|member| match member.source {
                Source::Task { index, window, .. }
                    if member.entry.data.is_poll() && window >= LEAST_DEFERRED_WINDOW =>
                {
                    Some(TaskId::new(index, member.entry.key.id, window))
                }
                _ => None,
            });
        self.0.extend(futures.take(MOST_IDLE_FUTURES));
    }
}

/// Empties the batch that the processor runs under the key `entry`.
pub(in crate::engine) fn reclaim<H: Host>(
    batch: &mut Batch<H::Work>,
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    id: ProcessorId,
    entry: JobKey,
    recent: &mut RecentFutures,
) -> Reclaimed {
    let current = batch.take_current();
    recent.follow(batch, &current);
    let mut reclaimed = detach_running_job(batch, jobs, &current);
    record_runs(batch, jobs, tasks, id, &mut reclaimed);

    // The queue gets its true demand back before any further job is admitted to it.
    let place = match reclaimed.spec.background {
        Some(_) => Place::Background,
        None => Place::Processor(id),
    };
    if place == Place::Background {
        reclaimed.entry = entry;
    }
    let member = &batch.members[current.member];
    let running = running_entry(jobs, member, &current, &reclaimed);
    jobs.queues.replace_running(id, entry, running);
    let mut members = std::mem::take(&mut batch.members);
    for member in members.extract_if(.., |member| has_jobs_waiting(member)) {
        put_back(member, jobs, tasks, place);
    }

    for member in members.drain(..) {
        hand_in(member, jobs, tasks);
    }
    batch.members = members;
    for (future, wake) in batch.wakes.drain(..) {
        tasks.wake(jobs, future, wake);
    }
    reclaimed
}

/// Counts the running job as present by itself, since it outlives the member that it came from.
fn detach_running_job<H: Host>(
    batch: &Batch<H::Work>,
    jobs: &mut Jobs<H>,
    current: &Current,
) -> Reclaimed {
    let member = &batch.members[current.member];
    let mut spec = member.entry.data;
    spec.budget = current.budget;
    jobs.accounts.enter(&spec);
    if current.is_added {
        jobs.accounts.submitted(&spec, 1);
    }
    Reclaimed {
        // What is left of a group waits under the group's key, and must come after this job.
        entry: match member.source {
            Source::Group(_) => member.entry.key.just_before(),
            _ => current.key,
        },
        key: current.key,
        spec,
        task: match member.source {
            Source::Task { index, .. } => Some(index),
            _ => None,
        },
        start: current.start,
        jobs_ended: batch.records.len() as u64,
        excess: Span::ZERO,
    }
}

/// An entry for what is left of the running job's budget.
fn running_entry<H: Host>(
    jobs: &Jobs<H>,
    member: &Member<H::Work>,
    current: &Current,
    reclaimed: &Reclaimed,
) -> Job<Entry<H::Work>> {
    let queues = &jobs.queues;
    let left = (current.start + current.budget - queues.now()).or_zero();
    let started = Entry::new(Content::Started, reclaimed.spec);
    let stream = reclaimed.spec.stream();
    let mut entry = Job::new(reclaimed.entry, left, stream, started);
    if reclaimed.spec.background.is_some() {
        return entry;
    }
    if current.is_added {
        let window = current.key.deadline - current.key.arrival;
        entry.set_guard(queues.guard(window, current.budget));
    } else {
        entry.set_guard(member.entry.guard());
    }
    entry
}

/// Records the runs that have ended, and lets their kinds and tasks learn from them.
fn record_runs<H: Host>(
    batch: &mut Batch<H::Work>,
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    id: ProcessorId,
    reclaimed: &mut Reclaimed,
) {
    let accounts = &mut jobs.accounts;
    for member in &mut batch.members {
        if let Source::Group(group) = &mut member.source {
            let summary = accounts.collect(group, &member.entry.data, id);
            reclaimed.jobs_ended += summary.count;
            reclaimed.excess += summary.excess;
        }
    }
    let members = &batch.members;
    let spec_of = |record: &Record| &members[record.member].entry.data;
    let are_alike = |one: &Record, other: &Record| {
        let spec = spec_of(one);
        let others = spec_of(other);
        spec.kind == others.kind && spec.stream() == others.stream()
    };
    // In a conversation the kinds alternate, and each would otherwise learn from one run at a time.
    if batch.records.last().is_some_and(|record| record.is_added) {
        gather(&mut batch.records, are_alike);
    }
    for records in batch.records.chunk_by(are_alike) {
        for record in records {
            if record.is_added {
                accounts.submitted(spec_of(record), 1);
            }
            if let Source::Task { index, .. } = members[record.member].source {
                tasks.observe_run(index, record.finish - record.start);
            }
        }
        let runs = records.iter().map(|record| {
            let ran = Ran {
                key: record.key,
                stream: spec_of(record).stream(),
                processor: id,
                start: record.start.max(record.key.arrival),
                finish: record.finish,
                missed: record.missed,
                overran: false,
                panicked: false,
            };
            let mut spec = *spec_of(record);
            spec.budget = members[record.member].budget;
            (ran, spec)
        });
        reclaimed.excess += accounts
            .ran_within_budgets(spec_of(&records[0]), runs)
            .excess;
    }
    batch.records.clear();
}

/// Reorders the records so that those which are alike lie together.
fn gather(mut records: &mut [Record], are_alike: impl Fn(&Record, &Record) -> bool) {
    while let Some(&first) = records.first() {
        let mut gathered = 1;
        for place in 1..records.len() {
            if are_alike(&first, &records[place]) {
                records.swap(gathered, place);
                gathered += 1;
            }
        }
        records = &mut records[gathered..];
    }
}

fn has_jobs_waiting<W>(member: &Member<W>) -> bool {
    match &member.source {
        Source::Group(group) => group.waiting() > 0,
        _ => matches!(member.state, State::Waiting),
    }
}

/// Returns a member that has not started, or what is left of a group, to its queue.
fn put_back<H: Host>(
    member: Member<H::Work>,
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    place: Place,
) {
    let mut entry = member.entry;
    let content = match (member.source, member.closure) {
        (Source::Group(group), _) => {
            entry.work = jobs.queues.work_for(group.waiting_work()).min(entry.work);
            Content::Group(group)
        }
        (Source::Task { index, skipped, .. }, Some(work)) => {
            tasks.handle_unstarted_run(index, work, entry.key.arrival, skipped);
            Content::Release(index)
        }
        (Source::Closure, Some(work)) => Content::Job(work),
        (_, None) => unreachable!("a member keeps its closure until it starts"),
    };
    let waiting = Entry::new(content, entry.data);
    jobs.queues.put_back(place, entry.with_data(waiting));
}

/// Ends a member that has no job left to start, and lets its task go on.
#[inline]
fn hand_in<H: Host>(member: Member<H::Work>, jobs: &mut Jobs<H>, tasks: &mut Tasks<H>) {
    let spec = member.entry.data;
    let accounts = &mut jobs.accounts;
    accounts.leave(&spec);
    let was_queued = member.entry.key.deadline < Time::NEVER;
    match member.source {
        Source::Group(group) => return jobs.open_groups.recycle(group),
        _ if was_queued => accounts.dequeued(&spec, 1),
        _ => {}
    }
    match (member.source, member.state) {
        (Source::Task { index, .. }, State::Ended(poll_outcome)) => {
            tasks.handle_run_end(jobs, index, poll_outcome, member.closure);
        }
        (Source::Task { index, .. }, State::Idle(_)) => {
            let work = member.closure.expect("the batch holds the future");
            tasks.handle_unpolled_future(jobs, index, work);
        }
        _ => accounts.keep(member.closure),
    }
}
