//! Budget enforcement.
//!
//! The supervisor's timer is kept a little past the end of the running job's budget, and moved on
//! as jobs finish. So it rings only for a job that is overdue.

use super::context::Context;
use super::lanes::{Class, Excess, Run};
use crate::engine::costs::{SHORTEST_GRACE, TOLERANCE};
use crate::engine::host::Host;
use crate::schedule::{ProcessorId, Span, Time};

const LONGEST_GRACE: Span = Span::from_millis(1);
/// The timer is left alone while it is at least this far past the budget.
const LEAST_LEAD: Span = Span::from_micros(120);

/// What the supervisor saw of an overdue lane.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    /// Its CPU clock, where there is one.
    pub cpu: Option<Span>,
    /// Whether it waits for something other than a core, if that can be told.
    pub blocked: Option<bool>,
    /// Whether it is in the closure. A lane that waits for its turn looks blocked too.
    pub in_job: bool,
}

/// When the supervisor looks at one processor.
pub(super) struct Watch {
    at: Time,
    /// What the first job after the last wake-up was allowed.
    first_allowed: Span,
}

impl Watch {
    pub fn new() -> Self {
        Self {
            at: Time::NEVER,
            first_allowed: Span::ZERO,
        }
    }

    #[inline]
    pub fn at(&self) -> Time {
        self.at
    }

    #[inline]
    pub fn clear(&mut self) {
        self.at = Time::NEVER;
    }

    pub fn handle_first_job(&mut self, allowed: Span) {
        self.first_allowed = allowed;
    }

    /// For a job that is running. The timer moves about once a grace period, not
    /// once a job.
    #[inline]
    pub fn cover(&mut self, run: &Run, grace: Span) {
        let [earliest, latest] =
            [LEAST_LEAD, grace].map(|it| (run.expiry() + it).max(run.look_after));
        if !(earliest..=latest).contains(&self.at) {
            self.at = latest;
        }
    }

    /// For a lane that has been called to a job that needs `work`. Timing the job from the call
    /// spares the lane a system call before it can start.
    #[inline]
    pub fn cover_call(&mut self, work: Span, grace: Span, now: Time) {
        self.at = self.at.min(now + work.min(LONGEST_GRACE) + grace);
    }

    /// For a lane that will wake by its timer at `wake`. Moving the timer on to the next bundle
    /// costs one system call, where stopping and starting it would cost two.
    #[inline]
    pub fn cover_next_bundle(&mut self, wake: Time, now: Time) {
        let grace = SHORTEST_GRACE + SHORTEST_GRACE;
        if wake == Time::NEVER || self.at == Time::NEVER {
            self.clear();
        } else if self.at < wake.max(now) + SHORTEST_GRACE && wake > now {
            self.at = wake + self.first_allowed + grace;
        }
    }
}

/// How long past its budget a job may run on this processor. The allowance pays for the shortest,
/// and for twice that the first time; more comes from slack that nobody needs.
#[inline]
pub(super) fn grace<H: Host>(cx: &Context<H>, id: ProcessorId, has_lost: bool) -> Span {
    let (demand, now) = (cx.schedule().processor(id).queue().demand(), cx.now());
    let least = SHORTEST_GRACE.times(if has_lost { 1 } else { 2 });
    let affordable = least + (demand.guarded_start - now).or_zero().halved();
    let all = (demand.latest_start - now).halved().max(SHORTEST_GRACE);
    affordable.min(all).min(LONGEST_GRACE)
}

pub(super) enum Verdict {
    Demote(Excess),
    /// Something else had the core, and the job has used only this much.
    Refund(Span),
    LookAgain,
}

pub(super) fn judge(run: &mut Run, seen: Observation, now: Time) -> Verdict {
    run.stop_clock(now);
    let used = seen.cpu.map_or(run.held, |cpu| cpu - run.cpu_before);
    let earlier = std::mem::replace(&mut run.cpu_seen, seen.cpu);
    // Where the kernel will not say, a thread that has not run between two looks is taken for blocked.
    let stands_still = earlier.zip(seen.cpu).map(|(then, now)| now == then);
    match seen.blocked.or(stands_still) {
        _ if !seen.in_job => {}
        _ if used > run.allowed + TOLERANCE => return Verdict::Demote(Excess::Computed),
        Some(true) => return Verdict::Demote(Excess::Blocked),
        None => {
            run.look_after = now + SHORTEST_GRACE;
            return Verdict::LookAgain;
        }
        Some(false) => {}
    }
    if seen.blocked.is_none() {
        run.cpu_seen = None;
    }
    Verdict::Refund(used.clamp(Span::ZERO, run.allowed))
}

/// Takes a job out of the schedule, and lets it go on below all that have a promise.
pub(super) fn demote<H: Host>(cx: &mut Context<H>, id: ProcessorId, mut run: Run, excess: Excess) {
    if run.is_batch {
        cx.jobs.enter(&run.terms);
        take_back_batch(cx, id, &mut run);
    } else {
        cx.schedule_mut().handle_finish(id, run.entry);
    }
    let cost = cx.jobs.queues().costs().overrun();
    let books = cx.jobs.books_mut();
    if excess != Excess::SetAside {
        if has_budget(books.sites().is_learned(run.terms.site), &run) {
            books.overran(run.key.id, &run.terms, excess == Excess::Blocked);
        }
        books.sites_mut().handle_demotion(run.terms.site, cost);
    }
    let class = match cx.config.levels {
        Some(_) => Class::Normal,
        None => Class::Nicer(19),
    };
    cx.lanes.set_class(run.lane, class);
    run.excess = Some(excess);
    *cx.lanes.demoted(run.lane) = Some(run);
}

/// A job whose budget has yet to be learned cannot overrun it.
#[inline]
pub(super) fn has_budget(is_learned: bool, run: &Run) -> bool {
    !is_learned || run.terms.budget > Span::ZERO
}

/// Records the batch's members that are done, requeues those that wait, and leaves `run` standing
/// for the one that started last.
pub(super) fn take_back_batch<H: Host>(cx: &mut Context<H>, id: ProcessorId, run: &mut Run) {
    let batch = cx.lanes.with_batch(run.lane, Option::take);
    let mut batch = batch.expect("the lane runs a batch");
    let most = cx.jobs.queues().costs().overrun();
    run.held -= (cx.jobs.books_mut()).collect(&mut batch, &run.terms, id, most);
    let (key, budget) = (batch.current().key, batch.current().budget());
    cx.jobs.stop_batch(id, run.entry, &run.terms, batch);
    (run.key, run.terms.budget, run.is_batch) = (key, budget, false);
}

/// Sees to it that the queue holds what is left of the run's time, and `more`.
pub(super) fn reserve_rest<H: Host>(cx: &mut Context<H>, id: ProcessorId, run: &Run, more: Span) {
    if run.terms.unpromised.is_none() {
        let rest = (run.allowed - run.held).or_zero() + more;
        cx.schedule_mut()
            .edit(id, run.entry, |job| job.work = job.work.max(rest));
    }
}
