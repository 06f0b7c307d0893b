//! The least energy on one processor, with all jobs known ahead.
//!
//! Every schedule does the same work, so only its gaps matter: each costs its length or a wake-up,
//! whichever is less. Where the windows of the jobs leave a break-even time uncovered, every
//! schedule sleeps, so the stretches on either side are solved apart.

mod blocks;

use super::check;
use super::driver::{Start, ran};
use super::error::Error;
use super::results::{Outcome, Records};
use super::workload::{Arrival, Workload};
use crate::schedule::{
    Policy, ProcessorId, ProcessorState, Queue, QueueStock, Residency, Span, StateChange, Time,
};
use blocks::{Block, Window};

/// The search takes up to the fifth power of a stretch's windows.
const MOST_WINDOWS: usize = 150;
const MOST_JOBS: usize = 1_000_000;
/// The sum of the stretches' fourth powers, which is how they grow in practice: some seconds.
const MOST_EFFORT: u64 = 40 * (MOST_WINDOWS as u64).pow(4);
const ONLY: ProcessorId = ProcessorId(0);

pub(super) fn run(
    workload: &Workload,
    break_even: Span,
    records: &mut Records,
) -> Result<Outcome, Error> {
    let jobs: Vec<_> = workload.arrivals().take(MOST_JOBS + 1).collect();
    if let Some(deadline) = check::first_miss(jobs.iter().cloned()) {
        let deadline = deadline.since_start().duration();
        return Err(Error::NotPackable { deadline });
    }
    let stretches = stretches(&jobs, break_even);
    let sizes = || stretches.iter().map(Vec::len);
    if jobs.len() > MOST_JOBS
        || sizes().any(|it| it > MOST_WINDOWS)
        || sizes().map(|it| (it as u64).pow(4)).sum::<u64>() > MOST_EFFORT
    {
        return Err(Error::OptimumTooLarge {
            limit: MOST_WINDOWS,
        });
    }
    let blocks = stretches
        .iter()
        .flat_map(|windows| blocks::cheapest(windows, break_even));
    let (residency, end) = replay(jobs, blocks, break_even, records);
    let end = end.max(Time::after_start(workload.duration));
    Ok(Outcome {
        policy: Policy::Optimum,
        end,
        processors: vec![residency.totals_at(end)],
        notes: Vec::new(),
    })
}

/// Each stretch's windows in order of deadline. Jobs with the same window count as one.
fn stretches(jobs: &[Arrival], break_even: Span) -> Vec<Vec<Window>> {
    let mut all: Vec<Vec<Window>> = Vec::new();
    let mut covered_to = Time::ZERO;
    for job in jobs.iter().filter(|job| job.work > Span::ZERO) {
        let (release, deadline, work) = (job.key.arrival, job.key.deadline, job.work);
        let window = Window {
            deadline,
            release,
            work,
        };
        match all.last_mut() {
            Some(stretch) if release < covered_to + break_even => stretch.push(window),
            _ => all.push(vec![window]),
        }
        covered_to = covered_to.max(deadline);
    }
    for stretch in &mut all {
        stretch.sort();
        stretch.dedup_by(|next, kept| {
            let same = (next.release, next.deadline) == (kept.release, kept.deadline);
            kept.work += if same { next.work } else { Span::ZERO };
            same
        });
    }
    all
}

/// Runs the jobs by EDF within `blocks`, standing by through the gaps that are not worth a sleep.
fn replay(
    jobs: Vec<Arrival>,
    blocks: impl Iterator<Item = Block>,
    break_even: Span,
    records: &mut Records,
) -> (Residency, Time) {
    let mut residency = Residency::new(break_even, false);
    let mut enter = |records: &mut Records, state, at| {
        if residency.state() != state {
            residency.totals.wakeups += u64::from(residency.state() == ProcessorState::Off);
            residency.enter(state, at);
            records.state_changes(
                [StateChange {
                    processor: ONLY,
                    at,
                    state,
                }]
                .into_iter(),
            );
        }
    };
    for job in &jobs {
        records.submitted(job);
    }
    let (mut queue, mut end) = (Queue::<Start>::new(), Time::ZERO);
    let stock = &mut QueueStock::default();
    let (empty, jobs): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|job| job.work == Span::ZERO);
    for job in empty {
        end = job.key.arrival;
        records.ran(ran(&job.without_reservation(None), ONLY, end));
    }
    let (mut jobs, mut blocks) = (jobs.into_iter().peekable(), blocks.peekable());
    while let Some(block) = blocks.next() {
        enter(records, ProcessorState::Busy, block.start);
        let mut now = block.start;
        while now < block.end {
            while let Some(job) = jobs.next_if(|job| job.key.arrival <= now) {
                queue.insert(job.without_reservation(None), stock);
            }
            let mut job = queue.pop(stock).expect("a block has work throughout");
            job.data.get_or_insert(now);
            let next_arrival = jobs.peek().map_or(Time::NEVER, |job| job.key.arrival);
            let until = (now + job.work).min(block.end).min(next_arrival);
            job.work -= until - now;
            now = until;
            if job.work > Span::ZERO {
                queue.insert(job, stock);
            } else {
                records.ran(ran(&job, ONLY, now));
            }
        }
        match blocks.peek().map(|next| next.start - now) {
            Some(Span::ZERO) => {}
            Some(gap) if gap < break_even => enter(records, ProcessorState::Standby, now),
            _ => enter(records, ProcessorState::Off, now),
        }
        end = end.max(now);
    }
    (residency, end)
}
