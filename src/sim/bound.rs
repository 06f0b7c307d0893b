//! A lower bound on energy, in one pass.
//!
//! Take one job, and another that arrives after the first one's deadline. Between running the two,
//! either some processor is woken, or one is on all through the gap. In the second case it stands by
//! for at least the gap less all the work that could be done in it. If that is the break-even time
//! or more, both cases cost a wake-up's energy. The bound is all the work, plus a wake-up for each
//! link of a chain of such jobs. Each link is the one with the earliest deadline.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::workload::Arrival;
use crate::schedule::{Span, Time, Totals};

pub(super) fn unavoidable(arrivals: impl Iterator<Item = Arrival>, break_even: Span) -> Totals {
    let mut totals = Totals::default();
    let mut open = Open::default();
    // The deadline of the chain's last link, and the work so far that could be done after it.
    let mut gap: Option<(Time, Span)> = None;
    let mut next_link = Time::NEVER;
    for job in arrivals.filter(|job| job.work > Span::ZERO && job.fits_alone()) {
        let now = job.key.arrival;
        if next_link <= now {
            totals.wakeups += 1;
            gap = Some((next_link, open.work_due_after(next_link)));
            next_link = Time::NEVER;
        }
        open.work_due_after(now);
        if gap.is_none_or(|(start, filler)| now - start - filler >= break_even) {
            next_link = next_link.min(job.key.deadline);
        }
        if let Some((_, filler)) = &mut gap {
            *filler = filler.saturating_add(job.work);
        }
        open.work = open.work.saturating_add(job.work);
        open.jobs.push(Reverse((job.key.deadline, job.work)));
        totals.busy = totals.busy.saturating_add(job.work);
    }
    totals.wakeups += u64::from(next_link < Time::NEVER);
    totals
}

/// The jobs whose deadlines have not passed.
#[derive(Default)]
struct Open {
    jobs: BinaryHeap<Reverse<(Time, Span)>>,
    work: Span,
}

impl Open {
    fn work_due_after(&mut self, time: Time) -> Span {
        while let Some(&Reverse((_, work))) = self.jobs.peek().filter(|job| job.0.0 <= time) {
            self.work = (self.work - work).max(Span::ZERO);
            self.jobs.pop();
        }
        self.work
    }
}
