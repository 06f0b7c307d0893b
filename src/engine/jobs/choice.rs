//! Which entry a lane starts next, and for how long that may run.

use super::admission::Admission;
use super::entry::{Content, Queued, Terms};
use super::queues::{Place, Queues};
use crate::engine::host::Host;
use crate::engine::losses::Losses;
use crate::engine::tuning::{
    ALLOWANCE, FILLING_TIME, FIRST_LOOK, LONGEST_UNKNOWN_TURN, MOST_OUTGROWN, MOST_PASSED,
    SHORTEST_GRACE, TIMING_COST, TOLERANCE,
};
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

/// What a processor's lanes are doing, as far as the choice goes.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Situation {
    pub processor: ProcessorId,
    /// The job on top of the stack: its key in the queue, and its own deadline.
    pub top: Option<(JobKey, Time)>,
    pub losses: Losses,
    /// Whether a demoted job is computing there.
    pub has_demoted: bool,
    /// Whether so many are stuck that only kinds with a clean record may start.
    pub is_crowded: bool,
    /// Whether the lane may leave a group that is being filled for later.
    pub lets_fill: bool,
}

pub(in crate::engine) enum Choice {
    Start(Start),
    /// The queues have changed, and the choice must be made anew.
    Again,
    Nothing,
}

#[derive(Clone, Copy)]
pub(in crate::engine) struct Start {
    /// Its own key.
    pub key: JobKey,
    pub terms: Terms,
    /// How long it may be on top before the supervisor looks at it.
    pub allowed: Span,
    /// The part of that which its entry has not reserved.
    pub unreserved: Span,
    /// For a background job: the most time that the processor can give to the background.
    pub spare: Span,
}

impl Start {
    /// Where it waits, if it was chosen for the processor `id`.
    pub fn place(&self, id: ProcessorId) -> Place {
        match self.terms.background {
            Some(_) => Place::Background,
            None => Place::Processor(id),
        }
    }
}

pub fn choose<H: Host>(jobs: &mut Admission<H>, id: ProcessorId, here: Situation) -> Choice {
    if let Some(most) = background_time(jobs.queues_mut(), id, here, Span::ZERO) {
        let job = jobs.queues().background().head().expect("it has time");
        let budget = jobs.books().kinds().budget(&job.data.terms);
        if let Some(work) = corrected_work(jobs, job) {
            let key = job.key;
            requeue_in_background(jobs, key, work);
            return Choice::Again;
        }
        let mut start = start(job, budget.unwrap_or(FIRST_LOOK), most);
        // Under `RLIMIT_RTTIME`, what a job is expected to take decides whether it starts with priority.
        if work_if_misjudged(jobs, job).is_some() {
            start.terms.budget = start.terms.budget.max(start.allowed);
        }
        return Choice::Start(start);
    }
    let Some(head) = jobs.queues().first_waiting(id) else {
        return Choice::Nothing;
    };
    if let Content::Credit(slot) = head.data.content {
        return pass_filling(jobs.queues(), id, here).unwrap_or_else(|| {
            jobs.close_group(slot);
            Choice::Again
        });
    }
    let (key, terms) = (head.key, head.data.terms);
    let is_troubled = here.losses.overruns > TOLERANCE || here.is_crowded;
    if !terms.is_learned() && (!is_troubled || jobs.books().kinds().estimate(&terms).is_nothing()) {
        return Choice::Start(start(head, terms.budget, Span::HORIZON));
    }
    if let Some(work) = must_go_last(jobs, id, here) {
        let (queues, place) = (jobs.queues_mut(), Place::Processor(id));
        let job = queues.remove(place, key).expect("it is first");
        let job = Queued::new(key, work, job.stream(), job.data);
        jobs.move_to_background(job, MissCause::Overrun);
        return Choice::Again;
    }
    // A learned job gets its whole budget at once if it can, which spares the supervisor a look.
    let mut start = start(head, terms.budget, Span::HORIZON);
    let more = jobs.books().kinds().budget(&terms).unwrap_or_default() - terms.budget;
    if more > SHORTEST_GRACE && !matches!(head.data.content, Content::Group(_)) {
        start.unreserved = more.min(jobs.queues_mut().spare(id).halved()).or_zero();
        start.allowed += start.unreserved;
    }
    Choice::Start(start)
}

/// How long the processor can give the first background job after `wait`, if it should start it.
pub(in crate::engine) fn background_time<H: Host>(
    queues: &mut Queues<H>,
    id: ProcessorId,
    here: Situation,
    wait: Span,
) -> Option<Span> {
    let job = (queues.background().head()).filter(|_| !here.is_crowded && queues.is_open(id))?;
    let (deadline, work, is_learned) = (job.key.deadline, job.work, job.data.terms.is_learned());
    let Some(first) = queues.processor(id).queue().head() else {
        return Some(Span::HORIZON);
    };
    let top = here.top.filter(|(entry, _)| *entry == first.key);
    // Other background work is preempted only for a job of another kind that can still be on time.
    let may_go_first = first.data.terms.background.is_none()
        || (first.data.terms.kind != job.data.terms.kind && queues.now() < deadline);
    let is_earlier =
        may_go_first && deadline < top.map_or(first.key.deadline, |(_, deadline)| deadline);
    let is_starved = queues.background().is_starved() && first.data.terms.background.is_none();
    let spare = (is_earlier || is_starved).then(|| queues.spare(id) - wait)?;
    // Beside promised work that never ends, a job may never get all its time at once. It then goes
    // on at ordinary priority, which is no loss to one that is late anyway.
    let takes_part =
        is_starved && !here.has_demoted && (is_learned || queues.now() + work > deadline);
    let needed = work.max(FIRST_LOOK.times(is_learned.into()));
    (spare > Span::ZERO && (takes_part || spare >= needed)).then_some(spare)
}

/// What a background job is now expected to take, if that is far more than it was queued with. Its turn
/// is then too early, and it would start where there is too little time for it.
fn corrected_work<H: Host>(jobs: &Admission<H>, job: &Queued<H::Work>) -> Option<Span> {
    if !job.data.terms.is_learned() {
        return None;
    }
    let work = work_if_misjudged(jobs, job).or_else(|| expected_work(jobs, job))?;
    (work > job.work.max(LONGEST_UNKNOWN_TURN).times(2)).then_some(work)
}

fn requeue_in_background<H: Host>(jobs: &mut Admission<H>, key: JobKey, work: Span) {
    let removed = jobs.queues_mut().remove(Place::Background, key);
    let mut job = removed.expect("it is first");
    job.work = work;
    if !matches!(job.data.content, Content::Group(_)) {
        job.data.terms.budget = work;
    }
    let cause = job.data.terms.background.expect("it was there");
    jobs.move_to_background(job, cause);
}

/// What the entry's jobs take by their kind's present estimate. `None` if there is none.
fn expected_work<H: Host>(jobs: &Admission<H>, job: &Queued<H::Work>) -> Option<Span> {
    let each = jobs.need(&job.data.terms, job.key)?.least;
    Some(match &job.data.content {
        Content::Group(group) => each.times(group.waiting() as u64),
        _ => each,
    })
}

/// What to expect of a job whose kind has several that have outgrown their learned budgets: that it may
/// take as long as a job can before it counts as stuck. Each such job holds a thread, so the next starts
/// only where it has that long.
fn work_if_misjudged<H: Host>(jobs: &Admission<H>, job: &Queued<H::Work>) -> Option<Span> {
    let kinds = jobs.books().kinds();
    let terms = &job.data.terms;
    if kinds.outgrown(terms) < MOST_OUTGROWN {
        return None;
    }
    let window = job.key.deadline - job.key.arrival;
    Some(window.max(kinds.budget(terms)?))
}

fn start<W>(job: &Queued<W>, budget: Span, most: Span) -> Start {
    let allowed = match &job.data.content {
        Content::Group(group) => group.allowed(),
        _ => budget.min(most),
    };
    Start {
        key: job.key,
        terms: job.data.terms,
        allowed,
        unreserved: Span::ZERO,
        spare: most,
    }
}

/// What to do instead of closing the first entry, if that is a group that a flood is filling and
/// the slack pays for passing it over. Closing each at once would cost a step every few jobs.
fn pass_filling<H: Host>(queues: &Queues<H>, id: ProcessorId, here: Situation) -> Option<Choice> {
    let (queue, now) = (queues.processor(id).queue(), queues.now());
    let is_filling = |job: &Queued<H::Work>| {
        matches!(job.data.content, Content::Credit(_))
            && now < job.wake_by().min(job.key.arrival + FILLING_TIME)
    };
    let has_slack = queue.demand().guarded_start >= now + ALLOWANCE.times(2);
    if here.top.is_some() || !queue.head().is_some_and(is_filling) || !has_slack {
        return None;
    }
    let entries = std::iter::successors(queue.head(), |job| queue.after(job.key));
    let Some(next) = entries.take(MOST_PASSED).find(|job| !is_filling(job)) else {
        return here.lets_fill.then_some(Choice::Nothing);
    };
    let is_full = matches!(next.data.content, Content::Group(_));
    is_full.then(|| Choice::Start(start(next, Span::ZERO, Span::HORIZON)))
}

/// If the first entry's kind has been taking more than it reserved, and the jobs behind it can no
/// longer pay for that: what the entry is now expected to take.
fn must_go_last<H: Host>(jobs: &Admission<H>, id: ProcessorId, here: Situation) -> Option<Span> {
    let (queues, books) = (jobs.queues(), jobs.books());
    let queue = queues.processor(id).queue();
    let head = queue.head()?;
    let (terms, need) = (&head.data.terms, jobs.need(&head.data.terms, head.key)?);
    let work = expected_work(jobs, head)?;
    if let Some(work) = work_if_misjudged(jobs, head) {
        return Some(work);
    }
    let longest = books.kinds().estimate(terms).longest();
    let excess = (longest - terms.budget.times(terms.is_learned().into())).or_zero();
    if here.is_crowded && excess >= SHORTEST_GRACE {
        return Some(work);
    }
    // Among jobs of one kind, sending the first last would help nobody.
    let has_others = books.kinds().present(terms) < books.drain().entries();
    let (catch, has_overruns) = (queues.overrun_cost(), here.losses.overruns > TOLERANCE);
    // The executor's own visits add a little to a long job, which is not the job's fault.
    let innocent = terms.budget + terms.budget.divided_by(64) + TIMING_COST;
    let is_culprit = has_overruns && (excess > TOLERANCE || need.work > innocent);
    let (behind, now) = (queue.demand_behind_head(), queues.now());
    let (slack, grown) = (behind.latest_start - now, work - head.work);
    // This job may keep to its budget, so its own promise stands until most of its guard is gone, or
    // overruns have broken another's.
    let (needed, guard) = (excess.min(catch) + catch, head.guard());
    let most_lost = TOLERANCE.max(guard - needed.min(guard.divided_by(3)));
    let is_unguarded = terms.is_learned()
        || now - queue.demand().guarded_start > most_lost
        || (SHORTEST_GRACE.times(2)..=here.losses.overruns).contains(&(now - behind.latest_start));
    let is_too_dear = match terms.is_learned() {
        _ if is_culprit && slack < needed && is_unguarded && has_others => true,
        true if grown > Span::ZERO => grown > slack.min(behind.guarded_start + ALLOWANCE - now),
        // If the estimate is too low, the jobs behind have too little slack to catch the overrun.
        // With none at all, it goes last only after overruns.
        true => has_others && slack < catch && (has_overruns || slack >= Span::ZERO),
        false => false,
    };
    is_too_dear.then_some(work)
}
