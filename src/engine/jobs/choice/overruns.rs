//! Which promised entry must go last, because its kind takes more time than it reserves.
//!
//! The watchdog stops an overrun, but each one costs the jobs behind it a grace and a thread start.
//! The guards pay for two. Before further overruns can make other jobs late, the entries of the kind
//! that overruns lose their promise and go to the background. So the kind that is at fault pays.

use super::ProcessorStatus;
use crate::engine::host::Host;
use crate::engine::jobs::accounts::Accounts;
use crate::engine::jobs::entry::{Content, Queued};
use crate::engine::jobs::kinds::Need;
use crate::engine::jobs::queues::Queues;
use crate::engine::tuning::{
    ALLOWANCE, BLAMELESS_EXCESS_PART, FIRST_GRACE, GUARD_LEFT_PART, TIMING_COST, TOLERANCE,
};
use crate::schedule::{Demand, Span, Time};

/// A processor's first entry, with what is known of its kind and of the entries behind it.
struct Suspect<'a, W> {
    entry: &'a Queued<W>,
    need: Need,
    /// The most that the kind's recent jobs have taken beyond what this one has reserved.
    excess: Span,
    /// Whether any other kind has entries. Among jobs of one kind, sending the first last helps nobody.
    has_others: bool,
    /// The demand of the whole queue, and of the entries behind this one.
    all: Demand,
    behind: Demand,
    /// What it costs to catch one overrun.
    overrun_cost: Span,
    status: ProcessorStatus,
    now: Time,
}

/// If the processor's `first` entry must go to the background: what it is now expected to take.
pub(super) fn must_go_last<H: Host>(
    queues: &Queues<H>,
    accounts: &Accounts<H::Work>,
    first: &Queued<H::Work>,
    status: ProcessorStatus,
) -> Option<Span> {
    let kinds = accounts.kinds();
    let spec = &first.data.spec;
    let need = queues.need(kinds, spec, first.key)?;
    let work = expected_work(first, need);
    if kinds.is_misjudged(spec) || (status.has_many_stuck && kinds.has_demoted(spec)) {
        return Some(work);
    }
    // The estimate for a declared budget is of the excess already.
    let longest = kinds.estimate(spec).longest();
    let excess = if spec.is_learned() {
        longest - spec.budget
    } else {
        longest
    }
    .or_zero();
    let queue = queues.processor(status.processor).queue();
    let suspect = Suspect {
        entry: first,
        need,
        excess,
        has_others: kinds.present(spec) < accounts.drain().entries(),
        all: queue.demand(),
        behind: queue.demand_behind_head(),
        overrun_cost: queues.overrun_cost(),
        status,
        now: queues.now(),
    };
    let goes_last = if spec.is_learned() {
        suspect.endangers_others() || suspect.is_estimate_too_risky(work)
    } else {
        suspect.endangers_others() && suspect.has_forfeited_promise()
    };
    goes_last.then_some(work)
}

impl<W> Suspect<'_, W> {
    /// Whether the processor has had overruns, this kind is among the culprits, and the entries
    /// behind could not pay for another.
    fn endangers_others(&self) -> bool {
        let budget = self.entry.data.spec.budget;
        let blameless = budget + budget.divided_by(BLAMELESS_EXCESS_PART) + TIMING_COST;
        let is_culprit = self.excess > TOLERANCE || self.need.work > blameless;
        self.status.has_overruns()
            && is_culprit
            && self.has_others
            && self.slack_behind() < self.slack_to_risk_it()
    }

    /// For a declared budget. This job may yet keep to it, so its own promise stands until most of
    /// its guard is gone, or overruns have already broken another job's promise.
    fn has_forfeited_promise(&self) -> bool {
        let guard = self.entry.guard();
        let must_stay = self
            .slack_to_risk_it()
            .min(guard.divided_by(GUARD_LEFT_PART));
        let guard_lost = self.now - self.all.guarded_start;
        let is_guard_gone = guard_lost > TOLERANCE.max(guard - must_stay);
        let others_late_by = self.now - self.behind.latest_start;
        let are_others_late_by_overruns =
            (FIRST_GRACE..=self.status.losses.overruns).contains(&others_late_by);
        is_guard_gone || are_others_late_by_overruns
    }

    /// For a learned budget, by which the entry is now expected to take `work`.
    fn is_estimate_too_risky(&self, work: Span) -> bool {
        let slack = self.slack_behind();
        let growth = work - self.entry.work;
        if growth > Span::ZERO {
            // The estimate has grown since admission. That may use the others' allowance, and no more.
            let with_allowance = self.behind.guarded_start + ALLOWANCE - self.now;
            return growth > slack.min(with_allowance);
        }
        // If the estimate is too low, the jobs behind need the slack to catch the overrun. If they
        // are late already, the entry goes last only if overruns have had a part in that.
        self.has_others
            && slack < self.overrun_cost
            && (self.status.has_overruns() || slack >= Span::ZERO)
    }

    fn slack_behind(&self) -> Span {
        self.behind.latest_start - self.now
    }

    /// The slack that the others need if this entry starts: for its likely overrun, and for one more.
    fn slack_to_risk_it(&self) -> Span {
        self.excess.min(self.overrun_cost) + self.overrun_cost
    }
}

/// What the entry's jobs take together, if each has this `need`.
pub(super) fn expected_work<W>(entry: &Queued<W>, need: Need) -> Span {
    match &entry.data.content {
        Content::Group(group) => need.least.times(group.waiting() as u64),
        _ => need.least,
    }
}
