//! How a job joins the queues: promised, in the background, as part of a group, or not at all.

use super::books::Books;
use super::entry::{Content, Entry, KindId, Queued, SlotId, TaskIndex, Terms};
use super::group::{Credit, Group, Members, Slot};
use super::intake::{Intake, shape_of};
use super::kinds::Need;
use super::queues::{Place, Queues};
use super::request::Request;
use crate::engine::config::{Built, Config};
use crate::engine::host::Host;
use crate::engine::leeway::Flood;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::{
    ALLOWANCE, JOBS_BEFORE_GROUPS, LARGEST_CREDIT, LARGEST_MEMBER, MEMBER_COST,
};
use crate::report::{MissCause, Trace};
use crate::schedule::{Job, JobId, JobKey, Placement, Policy, Refused, Span, Spares, Time};

/// A job on its way to a queue.
pub(super) struct Arrival<W> {
    pub key: JobKey,
    pub entry: Entry<W>,
    /// Its guard is for the time from here to its deadline.
    pub since: Time,
    /// Whether it meets admission as it is handed in, and so cannot have lost time to us.
    pub is_spawn: bool,
    /// It is not delayed past this.
    pub start_by: Time,
    /// The work of its task's backlog by its deadline, which no queue holds yet.
    pub backlog: Span,
    /// Whether its task has just had a run, so that the estimate is fresh.
    pub is_recurring: bool,
    pub placement: Placement,
}

impl<W> Arrival<W> {
    pub fn new(key: JobKey, entry: Entry<W>, start_by: Time) -> Self {
        Self {
            key,
            entry,
            since: key.arrival,
            is_spawn: false,
            start_by,
            backlog: Span::ZERO,
            is_recurring: false,
            placement: Placement::ByPolicy,
        }
    }

    #[inline]
    fn likeness(&self) -> Likeness {
        let (terms, key) = (&self.entry.terms, self.key);
        Likeness {
            kind: terms.kind,
            budget: terms.budget,
            window: key.deadline - key.arrival,
            guarded_window: key.deadline - self.since,
            start_within: self.start_by - key.arrival,
            backlog: self.backlog,
        }
    }
}

/// All that a job's reservation depends on, within one step.
#[derive(Clone, Copy, PartialEq)]
struct Likeness {
    kind: KindId,
    budget: Span,
    window: Span,
    guarded_window: Span,
    start_within: Span,
    backlog: Span,
}

/// The job that was admitted last. Those like it that follow it need no reservation worked out.
struct Admitted {
    likeness: Likeness,
    /// With the budget that it was given.
    reservation: Job<Span>,
}

type Rejected<H> = (Refusal, Queued<<H as Host>::Work>);

/// What a cancel took out of the queues.
pub(in crate::engine) enum Cancelled<W> {
    Job(W),
    Release(TaskIndex),
}

pub(in crate::engine) struct Admission<H: Host> {
    queues: Queues<H>,
    books: Books<H::Work>,
    intake: Intake<H>,
    flood: Flood,
    last_admitted: Option<Admitted>,
    /// When the executor stopped taking requests.
    closed_at: Option<Time>,
    /// Whether a job could use more cores under `packed`.
    cores_unused: bool,
}

impl<H: Host> Admission<H> {
    pub fn new(config: &Config, slots: Vec<Slot<H>>, trace: Option<Trace>) -> Built<Self> {
        let queues = Queues::new(config)?;
        let policy = queues.schedule().policy();
        let open_to_a_stream = if policy.delays() { 2 } else { 1 };
        Ok(Self {
            queues,
            books: Books::new(config.settings.streams, config.max_queued, trace),
            intake: Intake::new(slots),
            flood: Flood::default(),
            last_admitted: None,
            closed_at: None,
            cores_unused: policy != Policy::Packed && config.cores > open_to_a_stream,
        })
    }

    pub fn queues(&self) -> &Queues<H> {
        &self.queues
    }

    pub fn books(&self) -> &Books<H::Work> {
        &self.books
    }

    pub fn queues_mut(&mut self) -> &mut Queues<H> {
        &mut self.queues
    }

    pub fn books_mut(&mut self) -> &mut Books<H::Work> {
        &mut self.books
    }

    pub fn now(&self) -> Time {
        self.queues.now()
    }

    pub fn spare_groups(&mut self) -> &mut Spares<Members<H::Work>> {
        self.intake.spares()
    }

    pub fn is_flooded(&self) -> bool {
        self.flood.is_on(self.now())
    }

    pub fn record_state_changes(&mut self) {
        let changes = self.queues.drain_state_changes();
        self.books.recorder().state_changes(changes);
    }

    /// Refuses every request from now on. Returns when it first did so.
    pub(super) fn close(&mut self) -> Time {
        *self.closed_at.get_or_insert(self.queues.now())
    }

    /// Whether a further job may wait.
    pub(super) fn check_open(&mut self, terms: &Terms) -> Result<(), Refusal> {
        if self.closed_at.is_some() {
            return Err(Refusal::ShuttingDown);
        }
        let is_full = |books: &Books<_>| books.room().left_for(terms.stream()) == 0;
        // Open groups hold room that they may not need.
        if is_full(&self.books) && (!self.close_groups() || is_full(&self.books)) {
            let limit = self.books.room().limit();
            return Err(Refusal::QueueFull { limit });
        }
        Ok(())
    }

    /// Admits one job or release. It goes to the background if its cost is unknown, or if it does
    /// not fit by an estimate that is no more than a guess.
    #[inline]
    pub(super) fn admit(&mut self, mut arrival: Arrival<H::Work>) -> Result<Place, Rejected<H>> {
        let likeness = arrival.likeness();
        if let Some(last) = &self.last_admitted
            && last.likeness == likeness
            && self.queues.has_headroom()
        {
            let mut job = last.reservation.clone();
            job.key = arrival.key;
            if let Some(id) = self.queues.claim_headroom(&job, arrival.placement) {
                arrival.entry.terms.budget = job.data;
                self.books.enter(&arrival.entry.terms);
                self.queues.enqueue(id, job.with_data(arrival.entry));
                return Ok(Place::Processor(id));
            }
        }
        self.admit_anew(arrival, likeness)
    }

    fn admit_anew(
        &mut self,
        arrival: Arrival<H::Work>,
        likeness: Likeness,
    ) -> Result<Place, Rejected<H>> {
        self.last_admitted = None;
        let (key, entry, since) = (arrival.key, arrival.entry, arrival.since);
        let mut job = Job::new(key, Span::ZERO, entry.terms.stream(), entry);
        let Some(need) = self.need(&job.data.terms, key) else {
            return Ok(self.admit_to_background(job, MissCause::TimeTaken));
        };
        if self.must_queue_behind(&job.data.terms) {
            job.work = self.queues.work_for(need.least);
            if job.data.terms.is_learned() {
                job.data.terms.budget = need.least;
            }
            return Ok(self.admit_to_background(job, MissCause::TimeTaken));
        }
        let (mut asked, mut most_guard) = (need.work, Span::HORIZON);
        // A release that we left waiting gives up its allowance rather than be refused for a small
        // error in our forecast.
        let least_guard = match self.now() - since > ALLOWANCE {
            true => self.queues.guard(Span::HORIZON, Span::ZERO) - ALLOWANCE,
            false => most_guard,
        };
        let lost = self.queues.recent_loss(key.arrival, job.stream());
        let lost = lost.times((!arrival.is_spawn).into());
        let refused = loop {
            if job.data.terms.is_learned() {
                job.data.terms.budget = asked;
            }
            let doubt = need.doubt + need.work - asked + arrival.backlog;
            (self.queues).reserve(&mut job, asked, doubt, since..arrival.start_by);
            job.set_guard(job.guard().min(most_guard));
            let terms = job.data.terms;
            let reservation = job.with_data(terms.budget);
            job = match self.queues.place(job, lost, arrival.placement) {
                Ok(id) => {
                    self.last_admitted = Some(Admitted {
                        likeness,
                        reservation,
                    });
                    self.books.enter(&terms);
                    return Ok(Place::Processor(id));
                }
                // Credit is cautious, and must not be the reason for a refusal.
                Err(refused) if self.close_groups() => refused.into_job(),
                Err(refused) if (asked, most_guard) != (need.least, least_guard) => {
                    (asked, most_guard) = (need.least, least_guard);
                    refused.into_job()
                }
                Err(refused) => break refused,
            };
        };
        let (reason, job) = (self.explain(&refused), refused.into_job());
        // Without another run to correct it, an estimate that is too high would refuse for ever.
        let (terms, kinds) = (&job.data.terms, self.books.kinds());
        let will_learn = arrival.is_recurring || kinds.present(terms) > 0;
        let is_credible = kinds.estimate(terms).is_trusted() && will_learn;
        match !terms.is_learned() || (is_credible && self.queues.has_work()) {
            true => Err((reason, job)),
            false => Ok(self.admit_to_background(job, MissCause::TimeTaken)),
        }
    }

    /// Why a job was refused, in a user's terms.
    fn explain(&mut self, refused: &Refused<Entry<H::Work>>) -> Refusal {
        let (costs, cores_unused) = (self.queues.costs(), self.cores_unused);
        let (job, short_by) = match refused {
            Refused::NoRoom { job, short_by } => (job, short_by.duration()),
            Refused::NotUnit { unit, .. } => {
                let unit = (*unit - costs.job).duration();
                return Refusal::NotUnit { unit };
            }
        };
        if self.now() + costs.start + costs.job + job.data.terms.budget <= job.key.deadline {
            return Refusal::Overloaded {
                short_by,
                cores_unused,
            };
        }
        self.queues.costs_mut().lower_wake_costs();
        Refusal::DeadlineTooClose { short_by }
    }

    pub(super) fn admit_to_background(&mut self, job: Queued<H::Work>, cause: MissCause) -> Place {
        self.books.enter(&job.data.terms);
        self.move_to_background(job, cause);
        Place::Background
    }

    /// Queues an entry that is counted already behind its kind's backlog.
    pub(super) fn move_to_background(&mut self, job: Queued<H::Work>, cause: MissCause) {
        let flow = self.books.kinds_mut().flow_mut(&job.data.terms);
        self.queues.place_in_background(job, cause, flow);
    }

    /// Whether a poll must go behind those of its kind that have no promise. Otherwise each future that
    /// has just been polled would take back the room that it has left, and the others would starve.
    #[inline]
    fn must_queue_behind(&self, terms: &Terms) -> bool {
        let flow = self.books.kinds().flow(terms);
        terms.is_poll()
            && self
                .queues
                .background()
                .has_overdue_backlog(flow, self.now())
    }

    /// `None` if the cost is unknown.
    pub(super) fn need(&self, terms: &Terms, key: JobKey) -> Option<Need> {
        let mut need = self.books.kinds().need(terms, key.deadline - key.arrival)?;
        if self.queues.is_uniform() && !terms.is_learned() {
            (need.work, need.least) = (terms.budget, terms.budget);
        }
        Some(need)
    }

    /// Admits a job as the first of a new group. Hands it back unless it suits one and all that fits.
    pub fn open_group(&mut self, of: &Request, mut terms: Terms, work: H::Work) -> Option<H::Work> {
        let (now, key) = (self.now(), of.key(self.now()));
        let row = self.books.kinds_mut().row(&terms);
        let suits = row.is_some_and(|row| row.jobs.submitted >= JOBS_BEFORE_GROUPS)
            && of.start.is_none()
            && !self.queues.is_uniform();
        let Some(need) = (self.need(&terms, key)).filter(|it| suits && it.work <= LARGEST_MEMBER)
        else {
            return Some(work);
        };
        if terms.is_learned() {
            terms.budget = need.work;
        }
        let shape = shape_of(of, key);
        let slot = self.intake.slot_for(shape, of);
        if let Some((key, jobs, work)) = self.close_group(slot) {
            self.flood.observe(key, jobs, work, now);
        }
        let room = self.books.room().left_for(terms.stream());
        let jobs = self.intake.size_for(slot).unwrap_or(0).min(room);
        let (each, window) = (need.work + MEMBER_COST, key.deadline - key.arrival);
        let credit = (each.times(jobs as u64).min(LARGEST_CREDIT)).min(window.divided_by(16));
        if credit < each.times(2) {
            return Some(work);
        }
        self.last_admitted = None;
        let entry = Entry::new(Content::Credit(slot), terms);
        let mut job = Job::new(key, Span::ZERO, terms.stream(), entry);
        let waits = now..now + of.start_within;
        self.queues.reserve(&mut job, credit, need.doubt, waits);
        let Ok(processor) = self.queues.place(job, Span::ZERO, Placement::ByPolicy) else {
            return Some(work);
        };
        if self.is_flooded() {
            self.queues.flush(Place::Processor(processor));
        }
        self.books.enter(&terms);
        self.books.accepted(&terms, jobs);
        let credit = Credit {
            shape,
            key,
            processor,
            jobs,
            work: credit,
            learned: terms.is_learned().then_some(terms.budget),
            extra: each - terms.budget,
        };
        let spent = self.intake.open(slot, credit, terms.budget, work);
        self.books.keep(spent);
        None
    }

    /// Closes the open groups. Returns whether there were any.
    pub fn close_groups(&mut self) -> bool {
        std::iter::from_fn(|| self.close_group(self.intake.find(|_| true)?)).count() > 0
    }

    /// Returns its key, and how many jobs and how much work it has.
    pub(super) fn close_group(&mut self, slot: SlotId) -> Option<(JobKey, usize, Span)> {
        let mut group = self.intake.close(slot)?;
        let open = *group.credit();
        let (jobs, work, books) = (group.waiting(), group.waiting_work(), &mut self.books);
        let place = Place::Processor(open.processor);
        self.queues.edit(place, open.key, |job| {
            let (mut terms, unused) = (job.data.terms, open.work - work);
            terms.budget = group.budget();
            books.submitted(&terms, jobs as u64);
            books.dequeued(&terms, group.take_freed());
            job.data.content = Content::Group(group);
            unused
        });
        Some((open.key, jobs, work))
    }

    /// Keeps the memory of a group that has no member left to start.
    pub(super) fn recycle_group(&mut self, group: Group<H::Work>) {
        self.intake.recycle(group);
    }

    /// Cancels the entry that waits under `key`, or that `member` of its group, or any for `None`.
    pub fn cancel(&mut self, key: JobKey, member: Option<JobId>) -> Option<Cancelled<H::Work>> {
        if let Some(slot) = self.intake.find(|open| open == key) {
            self.close_group(slot);
        }
        let (place, now, books) = (self.queues.find(key)?, self.now(), &mut self.books);
        let (mut work, mut is_over) = (None, true);
        self.queues.edit(place, key, |job| {
            let Content::Group(group) = &mut job.data.content else {
                return Span::ZERO;
            };
            let before = group.waiting_work();
            work = books.cancel_member(group, member, &job.data.terms, now);
            is_over = group.waiting() == 0;
            before - group.waiting_work()
        });
        if !is_over {
            return work.map(Cancelled::Job);
        }
        let Entry { content, terms } = self.queues.remove(place, key)?.data;
        self.books.leave(&terms);
        let found = match content {
            Content::Job(work) => Cancelled::Job(work),
            Content::Release(task) => Cancelled::Release(task),
            Content::Group(group) => {
                self.intake.recycle(group);
                return work.map(Cancelled::Job);
            }
            Content::Credit(_) | Content::Started => unreachable!("it is closed and waiting"),
        };
        self.books.cancelled(key, &terms, now);
        Some(found)
    }

    /// Cancels one job that waits there, if there is any.
    pub fn cancel_any(&mut self, place: Place) -> Option<Cancelled<H::Work>> {
        self.close_groups();
        let job = match place {
            Place::Background => self.queues.background().head(),
            Place::Processor(id) => {
                let queue = self.queues.processor(id).queue();
                let mut entries = std::iter::successors(queue.head(), |job| queue.after(job.key));
                entries.find(|job| job.data.is_waiting())
            }
        };
        self.cancel(job?.key, None)
    }
}
