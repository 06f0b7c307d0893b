//! Admission: whether a job is promised its deadline, waits in the background, or is refused.
//!
//! # Why a promised job meets its deadline
//!
//! 1. **The test is EDF's own.** Every entry in a processor's queue has arrived. EDF then meets all
//!    deadlines if, for each entry, the work that is due by its deadline fits before that deadline.
//!    A queue keeps the latest start for which that holds. An entry joins only if that start, with
//!    the entry counted, is no earlier than the time at which the processor can be at work.
//! 2. **The work is all there is.** An entry's work is its budget, the executor's own cost and its
//!    share of the pauses. The processor's wake cost and interruption cover getting a lane to it.
//! 3. **A later job cannot undo the promise.** The test covers every deadline from the newcomer's
//!    on, and under EDF a job delays none that is due earlier. Jobs that skip the test use only time
//!    that has passed it: a group's members use its credit, and jobs that are admitted together use
//!    their `Headroom`. Background jobs and extensions use only the slack beyond every guard.
//! 4. **The processor wakes in time.** Its wake-up is worked out again whenever its queue changes,
//!    and is no later than the latest start less the wake cost.
//! 5. **Small losses are paid for.** The test also leaves each entry its *guard*, which covers a
//!    late wake-up and catching an overrun. The watchdog takes a job that overruns out of the queue,
//!    and `choice/overruns.rs` keeps a kind that goes on overrunning from using up the guards.
//!
//! A loss that is larger than the guards can still make a job late. The report then names the cause.
//!
//! # What is refused
//!
//! Caution alone refuses nothing. Before a refusal, open groups give back their unused credit, and
//! the job settles for the least that it may need. A short job of a light kind may then also use a
//! part of the allowance. A job whose budget is only a guess goes to the background instead.

mod arrival;
mod groups;

use std::ops::Range;

use super::accounts::Accounts;
use super::entry::{Entry, JobSpec, Queued};
use super::kinds::{Kinds, Need};
use super::open_groups::OpenGroups;
use super::queues::{Place, Queues};
use crate::engine::host::Host;
use crate::engine::leeway::Flood;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::{ALLOWANCE, CROWD_OF_JOBS, LENT_TO_LIGHT_KINDS};
use crate::report::MissCause;
use crate::schedule::{Job, Placement, Policy, ProcessorId, Refused, Span, Time};
use arrival::Likeness;
pub(super) use arrival::{Arrival, Via};

/// The job that was admitted last. Those like it that follow it need no reservation worked out.
struct Admitted {
    likeness: Likeness,
    /// Its data is the budget that the job was given.
    reservation: Job<Span>,
}

/// A job that is handed back.
pub(super) struct Rejected<W> {
    pub reason: Refusal,
    pub job: Queued<W>,
}

/// How much a job asks of a queue, in one attempt.
#[derive(Clone, Copy, PartialEq)]
struct Ask {
    work: Span,
    most_guard: Span,
    /// How much of the queued jobs' guards the job may use up.
    from_guards: Span,
}

/// What stays the same through all attempts to place a job.
struct Attempts {
    likeness: Likeness,
    need: Need,
    /// The guard that the job settles for in its last attempt.
    least_guard: Span,
    backlog: Span,
    /// From when its guard counts to when it is to start.
    waits: Range<Time>,
    /// How much of the guards it may count as lost already.
    lost: Span,
    /// How much more of the guards the job may use up in its last attempt.
    loan: Span,
    placement: Placement,
}

pub(in crate::engine) struct Admission {
    flood: Flood,
    last_admitted: Option<Admitted>,
    /// When the executor stopped taking requests.
    closed_at: Option<Time>,
    /// Whether a job could use more cores under `packed`, which a refusal then says.
    cores_unused: bool,
}

impl Admission {
    pub(super) fn new(policy: Policy, cores: usize) -> Self {
        let open_to_a_stream = if policy.delays() { 2 } else { 1 };
        Self {
            flood: Flood::default(),
            last_admitted: None,
            closed_at: None,
            cores_unused: policy != Policy::Packed && cores > open_to_a_stream,
        }
    }

    pub(super) fn is_flooded(&self, now: Time) -> bool {
        self.flood.is_on(now)
    }

    /// Refuses every request from now on. Returns when it first did so.
    pub(super) fn close(&mut self, now: Time) -> Time {
        *self.closed_at.get_or_insert(now)
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed_at.is_some()
    }

    /// Admits one job or release, with a promise or to the background, or refuses it.
    #[inline]
    pub(super) fn admit<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        open_groups: &mut OpenGroups<H>,
        mut arrival: Arrival<H::Work>,
    ) -> Result<Place, Rejected<H::Work>> {
        let likeness = arrival.likeness();
        if let Some(last) = &self.last_admitted
            && last.likeness == likeness
            && queues.has_headroom()
        {
            let mut job = last.reservation.clone();
            job.key = arrival.key;
            if let Some(id) = queues.claim_headroom(&job, arrival.placement) {
                arrival.entry.spec.budget = job.data;
                accounts.enter(&arrival.entry.spec);
                queues.enqueue(id, job.with_data(arrival.entry));
                return Ok(Place::Processor(id));
            }
        }
        self.admit_anew(queues, accounts, open_groups, arrival, likeness)
    }

    /// Admits a job whose reservation has to be worked out.
    fn admit_anew<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        open_groups: &mut OpenGroups<H>,
        arrival: Arrival<H::Work>,
        likeness: Likeness,
    ) -> Result<Place, Rejected<H::Work>> {
        self.last_admitted = None;
        let spec = arrival.entry.spec;
        let mut job = Job::new(arrival.key, Span::ZERO, spec.stream(), arrival.entry);
        let Some(need) = queues.need(accounts.kinds(), &spec, job.key) else {
            return Ok(admit_to_background(
                queues,
                accounts,
                job,
                MissCause::TimeTaken,
            ));
        };
        if must_queue_behind(queues, accounts.kinds(), &spec) {
            job.work = queues.work_for(need.least);
            job.data.spec.expect(need.least);
            return Ok(admit_to_background(
                queues,
                accounts,
                job,
                MissCause::TimeTaken,
            ));
        }
        let attempts = Attempts {
            likeness,
            need,
            least_guard: least_guard(queues, arrival.since),
            backlog: arrival.backlog,
            waits: arrival.since..arrival.start_by,
            lost: match arrival.via {
                Via::Spawn => Span::ZERO,
                Via::Release | Via::Recurrence => queues.recent_loss(job.key.arrival, job.stream()),
            },
            loan: loan_from_guards(
                queues,
                accounts.kinds(),
                &spec,
                need,
                job.key.deadline - arrival.since,
            ),
            placement: arrival.placement,
        };
        let refused = match self.place(queues, accounts, open_groups, job, &attempts) {
            Ok(id) => return Ok(Place::Processor(id)),
            Err(refused) => refused,
        };
        let reason = self.explain(queues, &refused);
        let job = refused.into_job();
        if may_refuse(queues, accounts.kinds(), &spec, arrival.via) {
            Err(Rejected { reason, job })
        } else {
            Ok(admit_to_background(
                queues,
                accounts,
                job,
                MissCause::TimeTaken,
            ))
        }
    }

    /// Offers a job to the policy: first with all that it would like, then again once the open
    /// groups have given back their credit, and last with the least that it may need.
    #[inline]
    fn place<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        open_groups: &mut OpenGroups<H>,
        mut job: Queued<H::Work>,
        attempts: &Attempts,
    ) -> Result<ProcessorId, Refused<Entry<H::Work>>> {
        let need = attempts.need;
        let mut ask = Ask {
            work: need.work,
            most_guard: Span::HORIZON,
            from_guards: attempts.lost,
        };
        let least = Ask {
            work: need.least,
            most_guard: attempts.least_guard,
            from_guards: attempts.lost + attempts.loan,
        };
        loop {
            job.data.spec.expect(ask.work);
            // What the job no longer asks for still makes its processor wake earlier.
            let doubt = need.doubt + (need.work - ask.work) + attempts.backlog;
            queues.reserve(&mut job, ask.work, doubt, attempts.waits.clone());
            job.set_guard(job.guard().min(ask.most_guard));
            let spec = job.data.spec;
            let reservation = job.with_data(spec.budget);
            let refused = match queues.place(job, ask.from_guards, attempts.placement) {
                Ok(id) => {
                    self.last_admitted = Some(Admitted {
                        likeness: attempts.likeness,
                        reservation,
                    });
                    accounts.enter(&spec);
                    return Ok(id);
                }
                Err(refused) => refused,
            };
            let has_freed_credit = open_groups.close_all(queues, accounts);
            if !has_freed_credit {
                if ask == least {
                    return Err(refused);
                }
                ask = least;
            }
            job = refused.into_job();
        }
    }

    /// Why a job was refused, as a user would put it.
    fn explain<H: Host>(
        &self,
        queues: &mut Queues<H>,
        refused: &Refused<Entry<H::Work>>,
    ) -> Refusal {
        let costs = queues.costs();
        match refused {
            Refused::NotUnit { unit, .. } => Refusal::NotUnit {
                unit: (*unit - costs.job).duration(),
            },
            Refused::NoRoom { job, short_by } => {
                let short_by = short_by.duration();
                let earliest_end = queues.now() + costs.start + costs.job + job.data.spec.budget;
                if earliest_end <= job.key.deadline {
                    return Refusal::Overloaded {
                        short_by,
                        cores_unused: self.cores_unused,
                    };
                }
                queues.costs_mut().lower_wake_costs();
                Refusal::DeadlineTooClose { short_by }
            }
        }
    }
}

/// Accepts a job without a promise. If it ends late, the report gives `cause` for that.
pub(super) fn admit_to_background<H: Host>(
    queues: &mut Queues<H>,
    accounts: &mut Accounts<H::Work>,
    job: Queued<H::Work>,
    cause: MissCause,
) -> Place {
    accounts.enter(&job.data.spec);
    queues.place_in_background(accounts.kinds_mut(), job, cause);
    Place::Background
}

/// The guard that a job settles for if it has waited `since` then. A release that the executor left
/// in the timetable gives up its allowance, rather than be refused for a small error in the forecast.
#[inline]
fn least_guard<H: Host>(queues: &Queues<H>, since: Time) -> Span {
    if queues.now() - since > ALLOWANCE {
        queues.full_guard() - ALLOWANCE
    } else {
        Span::HORIZON
    }
}

/// What a job may take from the guards rather than be refused. A kind with a crowd of jobs fills the
/// processors up to the guards, and that must not shut out the short jobs of light kinds.
///
/// The job delays only jobs that are due no earlier. So if its `window` gives it a full guard, theirs
/// are full too, and have the allowance to lend.
#[inline]
fn loan_from_guards<H: Host>(
    queues: &Queues<H>,
    kinds: &Kinds,
    spec: &JobSpec,
    need: Need,
    window: Span,
) -> Span {
    let is_light = need.least <= LENT_TO_LIGHT_KINDS && kinds.present(spec) < CROWD_OF_JOBS;
    if is_light && queues.guard(window, need.work) == queues.full_guard() {
        LENT_TO_LIGHT_KINDS
    } else {
        Span::ZERO
    }
}

/// Whether a poll must go behind the jobs that have no promise. Otherwise each future that has just
/// been polled would take back the room that it has left, and those jobs would starve.
#[inline]
fn must_queue_behind<H: Host>(queues: &Queues<H>, kinds: &Kinds, spec: &JobSpec) -> bool {
    if !spec.is_poll() {
        return false;
    }
    let background = queues.background();
    let keeps_others_out =
        background.wants_busy_processor() && kinds.present(spec) >= CROWD_OF_JOBS;
    keeps_others_out || background.has_overdue_backlog(kinds.flow(spec), queues.now())
}

/// Whether a job that does not fit is refused, and not left to the background. A learned budget is a
/// reason for that only if the estimate is trusted, and other work is in the way.
fn may_refuse<H: Host>(queues: &Queues<H>, kinds: &Kinds, spec: &JobSpec, via: Via) -> bool {
    if !spec.is_learned() {
        return true;
    }
    // Without another run to correct it, an estimate that is too high would refuse for ever.
    let will_learn = via == Via::Recurrence || kinds.present(spec) > 0;
    kinds.estimate(spec).is_trusted() && will_learn && queues.has_work()
}
