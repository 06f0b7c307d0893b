//! Checking jobs by running them: EDF meets all deadlines whenever any schedule does.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::time::Duration;

use super::verdict::{Overload, Verdict};
use crate::schedule::{Span, Time};
use crate::sim::workload::Arrival;

/// The first deadline that EDF misses on one processor. `jobs` come in order of arrival.
pub(in crate::sim) fn first_miss(jobs: impl Iterator<Item = Arrival>) -> Option<Time> {
    let mut jobs = jobs.peekable();
    let mut ready = BinaryHeap::<Reverse<(Time, Span)>>::new();
    let mut now = Time::ZERO;
    loop {
        while let Some(job) = jobs.next_if(|job| job.key.arrival <= now) {
            ready.push(Reverse((job.key.deadline, job.work)));
        }
        let next_arrival = jobs.peek().map(|job| job.key.arrival);
        let Some(Reverse((deadline, work))) = ready.pop() else {
            now = next_arrival?;
            continue;
        };
        let finish = now + work;
        now = finish.min(next_arrival.unwrap_or(finish));
        if now < finish {
            ready.push(Reverse((deadline, finish - now)));
        } else if finish > deadline {
            return Some(deadline);
        }
    }
}

pub(super) fn verdict(jobs: impl Iterator<Item = Arrival> + Clone) -> Verdict {
    let Some(end) = first_miss(jobs.clone()) else {
        return Verdict::Packable;
    };
    // The window is the busy period, of the jobs due by then, that runs past the deadline.
    let (mut start, mut demand, mut members) = (Time::ZERO, Span::ZERO, BTreeSet::new());
    for job in jobs.filter(|job| job.key.deadline <= end) {
        if job.key.arrival >= start + demand {
            if start + demand > end {
                break;
            }
            (start, demand) = (job.key.arrival, Span::ZERO);
            members.clear();
        }
        demand = demand.saturating_add(job.work);
        members.insert(job.key.id.0 as usize);
    }
    Verdict::Overloaded(Overload {
        start: start.since_start().duration(),
        end: end.since_start().duration(),
        demand: demand.duration(),
        blocking: Duration::ZERO,
        members: members.into_iter().collect(),
        ignores_offsets: false,
    })
}
