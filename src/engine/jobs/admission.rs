//! How entries join the queues, and the count of those that are in.

use super::batch::{Batch, Credit, Members, Slot};
use super::books::Books;
use super::entry::{Content, Entry, SlotId, Terms};
use super::intake::{Intake, LARGEST_MEMBER, MOST_WORK, kind_of};
use super::queues::{Queued, Queues};
use super::request::{Request, Ticket};
use crate::engine::costs::MEMBER_COST;
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::report::MissCause;
use crate::schedule::{Job, JobKey, ProcessorId, Span, Spares, Time};

/// A call site's first jobs go one by one, and so in exact order.
const JOBS_BEFORE_BATCHES: u64 = 16;

/// A job on its way to a queue.
pub(super) struct Arrival<W> {
    pub key: JobKey,
    /// With the declared budget.
    pub terms: Terms,
    pub content: Content<W>,
    /// The processor that it must share with another entry.
    pub beside: Option<ProcessorId>,
}

impl<W> Arrival<W> {
    pub fn new(key: JobKey, terms: Terms, content: Content<W>) -> Self {
        Self {
            key,
            terms,
            content,
            beside: None,
        }
    }
}

/// A batch that spawners filled, for whoever watches for floods.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Filled {
    pub processor: ProcessorId,
    pub key: JobKey,
    pub jobs: usize,
    pub work: Span,
}

pub(in crate::engine) struct Admission<H: Host> {
    queues: Queues<H::Work>,
    books: Books<H::Work>,
    intake: Intake<H>,
    /// Entries that are queued or running, by era.
    entries: [usize; 2],
    era: bool,
    /// Those among them whose budgets are declared.
    declared: usize,
    filled: Option<Filled>,
}

impl<H: Host> Admission<H> {
    pub fn new(queues: Queues<H::Work>, books: Books<H::Work>, slots: Vec<Slot<H>>) -> Self {
        Self {
            queues,
            books,
            intake: Intake::new(slots),
            entries: [0; 2],
            era: false,
            declared: 0,
            filled: None,
        }
    }

    #[inline]
    pub fn queues(&self) -> &Queues<H::Work> {
        &self.queues
    }

    #[inline]
    pub fn queues_mut(&mut self) -> &mut Queues<H::Work> {
        &mut self.queues
    }

    #[inline]
    pub fn books(&self) -> &Books<H::Work> {
        &self.books
    }

    #[inline]
    pub fn books_mut(&mut self) -> &mut Books<H::Work> {
        &mut self.books
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.queues.schedule().now()
    }

    #[inline]
    pub fn spare_batches(&mut self) -> &mut Spares<Members<H::Work>> {
        self.intake.spares()
    }

    /// Whether any job with a declared budget is waiting or running.
    pub(super) fn has_declared(&self) -> bool {
        self.declared > 0
    }

    pub fn is_idle(&self) -> bool {
        self.entries == [0; 2]
    }

    /// Sets the entries so far apart from those to come. Only `is_era_over` may follow it.
    pub fn end_era(&mut self) {
        self.era = !self.era;
    }

    pub fn is_era_over(&self) -> bool {
        self.entries[usize::from(!self.era)] == 0
    }

    #[inline]
    pub fn record_state_changes(&mut self) {
        let changes = self.queues.schedule_mut().drain_state_changes();
        self.books.recorder().state_changes(changes);
    }

    pub fn poll_filled(&mut self) -> Option<Filled> {
        self.filled.take()
    }

    pub(super) fn terms_for(&mut self, request: &Request) -> Terms {
        let site = self.books.sites_mut().find(request.origin);
        Terms::new(site, request.origin.stream, request.budget)
    }

    pub(super) fn check_room(&mut self, terms: &Terms) -> Result<(), Refusal> {
        if self.books.room().left_for(terms.stream()) == 0 {
            self.close_batches();
        }
        let room = self.books.room();
        match room.left_for(terms.stream()) {
            0 => Err(Refusal::QueueFull {
                limit: room.limit(),
            }),
            _ => Ok(()),
        }
    }

    /// Admits a job as the first of a new batch, if it suits one and all of that fits.
    pub(super) fn open_batch(
        &mut self,
        request: &Request,
        terms: Terms,
        work: H::Work,
    ) -> Result<Ticket, H::Work> {
        let key = request.key(self.now());
        let is_known = self.books.sites_mut().row(terms.site).jobs.submitted >= JOBS_BEFORE_BATCHES;
        let terms = self.reserve(terms, key).filter(|terms| {
            let is_small = terms.budget + terms.padding <= LARGEST_MEMBER;
            is_known && is_small && request.start.is_none() && !self.queues.is_uniform()
        });
        let Some(terms) = terms else {
            return Err(work);
        };
        let kind = kind_of(request, key);
        let slot = self.intake.slot_for(kind, request);
        self.filled = self.close_batch(slot);
        let room = self.books.room().left_for(terms.stream());
        let jobs = self.intake.size_for(slot).unwrap_or(0).min(room);
        let extra = terms.padding + MEMBER_COST;
        let (each, window) = (terms.budget + extra, key.deadline - key.arrival);
        let need = (each.times(jobs as u64).min(MOST_WORK)).min(window.divided_by(16));
        if need < each.times(2) {
            return Err(work);
        }
        let entry = self.entry(key, terms, Content::Credit(slot), need);
        let Ok(processor) = self.queues.place(entry, None) else {
            return Err(work);
        };
        self.enter(&terms);
        self.books.room().take(terms.stream(), jobs);
        let credit = Credit {
            kind,
            key,
            jobs,
            work: need,
            learned: request.origin.learned.then_some(terms.budget),
            extra,
        };
        let spent = self
            .intake
            .open(slot, processor, credit, terms.budget, work);
        self.books.keep(spent);
        Ok(Ticket {
            entry: key,
            id: key.id,
        })
    }

    /// Admits one job or release. Its guard is for the time from `since` to its deadline.
    #[inline]
    pub(super) fn admit(
        &mut self,
        arrival: Arrival<H::Work>,
        since: Time,
    ) -> Result<ProcessorId, (Refusal, Arrival<H::Work>)> {
        let Some(terms) = self.reserve(arrival.terms, arrival.key) else {
            return Ok(self.admit_unpromised(arrival, MissCause::TimeTaken));
        };
        let mut job = self.entry(
            arrival.key,
            terms,
            arrival.content,
            terms.budget + terms.padding,
        );
        job.guard = self.queues.guard(job.key.deadline - since, job.work);
        let refused = loop {
            match self.queues.place(job, arrival.beside) {
                Ok(processor) => {
                    self.enter(&terms);
                    return Ok(processor);
                }
                // Credit is cautious, and must not be the reason for a refusal.
                Err(refused) if self.close_batches() => job = refused.into_job(),
                Err(refused) => break refused,
            }
        };
        let (reason, job) = self.queues.explain(refused);
        let arrival = Arrival {
            content: job.data.content,
            ..arrival
        };
        let sites = self.books.sites_mut();
        if sites.is_learned(terms.site) && sites.doubt_budget(terms.site) {
            return Ok(self.admit_unpromised(arrival, MissCause::TimeTaken));
        }
        Err((reason, arrival))
    }

    pub(super) fn admit_unpromised(
        &mut self,
        arrival: Arrival<H::Work>,
        cause: MissCause,
    ) -> ProcessorId {
        let budget = self
            .books
            .sites()
            .budget(arrival.terms.site, arrival.terms.budget);
        let terms = Terms {
            era: self.era,
            budget: budget.unwrap_or_default(),
            ..arrival.terms
        };
        self.enter(&terms);
        let job = self.entry(arrival.key, terms, arrival.content, Span::ZERO);
        self.queues.place_unpromised(job, cause, arrival.beside)
    }

    /// The terms on which a job joins a queue now. `None` if its budget has yet to be learned.
    #[inline]
    pub(super) fn reserve(&self, terms: Terms, key: JobKey) -> Option<Terms> {
        let terms = self.need(terms, key)?;
        Some(match self.queues.is_uniform() {
            true => Terms {
                padding: Span::ZERO,
                ..terms
            },
            false => terms,
        })
    }

    /// The same, under a policy that lets jobs reserve what they need.
    #[inline]
    pub(super) fn need(&self, terms: Terms, key: JobKey) -> Option<Terms> {
        let sites = self.books.sites();
        let budget = sites.budget(terms.site, terms.budget)?;
        let laxity = (key.deadline - key.arrival - budget).or_zero();
        let padding = sites.padding(terms.site).min(laxity.halved());
        Some(Terms {
            budget,
            padding,
            era: self.era,
            ..terms
        })
    }

    /// Notes that a waiting job, which is no batch, has started.
    #[inline]
    pub fn started(&mut self, terms: &Terms) {
        self.books.room().free(terms.stream(), 1);
    }

    /// Notes that an entry, or a demoted job that outlived its entry, is over.
    #[inline]
    pub fn leave(&mut self, terms: &Terms) {
        let sites = self.books.sites_mut();
        sites.leave(terms.site);
        self.declared -= usize::from(!sites.is_learned(terms.site));
        self.entries[usize::from(terms.era)] -= 1;
    }

    #[inline]
    pub fn enter(&mut self, terms: &Terms) {
        let sites = self.books.sites_mut();
        sites.enter(terms.site);
        self.declared += usize::from(!sites.is_learned(terms.site));
        self.entries[usize::from(terms.era)] += 1;
    }

    /// Takes a started batch back from its lane. Its entry stays only if members are waiting.
    pub fn stop_batch(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        terms: &Terms,
        batch: Batch<H::Work>,
    ) {
        if batch.waiting() > 0 {
            let need = batch.waiting_work();
            self.queues.stop_batch(id, key, Content::Batch(batch), need);
        } else {
            self.queues.schedule_mut().handle_finish(id, key);
            self.intake.recycle(batch);
            self.leave(terms);
        }
    }

    /// Returns whether any was open.
    pub fn close_batches(&mut self) -> bool {
        let any = self.intake.any_open().is_some();
        while let Some(slot) = self.intake.any_open() {
            self.close_batch(slot);
        }
        any
    }

    pub(super) fn close_batch_with(&mut self, key: JobKey) {
        if let Some(slot) = self.intake.holding(key) {
            self.close_batch(slot);
        }
    }

    pub(super) fn recycle(&mut self, batch: Batch<H::Work>) {
        self.intake.recycle(batch);
    }

    /// Changes a waiting entry, and takes from its work what `change` returns.
    pub(super) fn edit(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        change: impl FnOnce(&mut Entry<H::Work>, &mut Books<H::Work>) -> Span,
    ) {
        self.queues
            .edit(id, key, |entry| change(entry, &mut self.books));
    }

    /// Takes out an entry that has not started. Its jobs are the caller's to count.
    pub(super) fn remove(&mut self, id: ProcessorId, key: JobKey) -> Option<Queued<H::Work>> {
        let job = self.queues.remove(id, key)?;
        self.leave(&job.data.terms);
        Some(job)
    }

    pub(super) fn close_batch(&mut self, slot: SlotId) -> Option<Filled> {
        let (open, mut batch) = self.intake.close(slot)?;
        let filled = Filled {
            processor: open.processor,
            key: open.key,
            jobs: batch.waiting(),
            work: batch.waiting_work(),
        };
        let books = &mut self.books;
        let was_queued = self.queues.edit(open.processor, open.key, |entry| {
            let (terms, unused) = (entry.terms, batch.credit().work - filled.work);
            let budget = batch.largest_budget();
            books.submitted(&Terms { budget, ..terms }, filled.jobs as u64);
            books.room().free(terms.stream(), batch.take_freed());
            entry.content = Content::Batch(batch);
            unused
        });
        debug_assert!(was_queued, "credit stays in its queue until it is closed");
        Some(filled)
    }

    #[inline]
    fn entry(
        &self,
        key: JobKey,
        terms: Terms,
        content: Content<H::Work>,
        need: Span,
    ) -> Queued<H::Work> {
        let work = self.queues.work_for(need);
        Job {
            key,
            work,
            guard: self.queues.guard(key.deadline - key.arrival, work),
            stream: terms.stream(),
            data: Entry { content, terms },
        }
    }
}
