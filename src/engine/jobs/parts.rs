//! The parts of the engine that hold jobs, and the few operations that need them all.
//!
//! The parts are separate so that a function can be handed only those that it needs. They must agree
//! after each step: every entry in a queue has entered the accounts once, and every open group has an
//! entry with its credit in a queue.

use super::accounts::Accounts;
use super::admission::{Admission, Arrival, Rejected};
use super::entry::{Content, Entry, JobSpec, SlotId, TaskIndex};
use super::group::Slot;
use super::open_groups::OpenGroups;
use super::queues::{Place, Queues};
use super::request::Request;
use crate::engine::config::{Built, Config};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::report::Trace;
use crate::schedule::{JobId, JobKey, Span, Time};

pub(in crate::engine) struct Jobs<H: Host> {
    pub queues: Queues<H>,
    pub accounts: Accounts<H::Work>,
    pub open_groups: OpenGroups<H>,
    admission: Admission,
}

/// What a cancel took out of the queues.
pub(in crate::engine) enum Cancelled<W> {
    Job(W),
    Release(TaskIndex),
}

impl<H: Host> Jobs<H> {
    pub fn new(config: &Config, slots: Vec<Slot<H>>, trace: Option<Trace>) -> Built<Self> {
        let queues = Queues::new(config)?;
        Ok(Self {
            admission: Admission::new(queues.schedule().policy(), config.cores),
            queues,
            accounts: Accounts::new(config.settings.streams, config.max_queued, trace),
            open_groups: OpenGroups::new(slots),
        })
    }

    pub fn now(&self) -> Time {
        self.queues.now()
    }

    pub fn is_flooded(&self) -> bool {
        self.admission.is_flooded(self.now())
    }

    /// Refuses every request from now on. Returns when it first did so.
    pub(super) fn close(&mut self) -> Time {
        self.admission.close(self.queues.now())
    }

    /// Whether a further job may wait.
    pub(super) fn check_open(&mut self, spec: &JobSpec) -> Result<(), Refusal> {
        if self.admission.is_closed() {
            return Err(Refusal::ShuttingDown);
        }
        let has_room = |accounts: &Accounts<_>| accounts.queue_limit().left_for(spec.stream()) > 0;
        if has_room(&self.accounts) {
            return Ok(());
        }
        // Open groups hold places that they may not need.
        if self.close_groups() && has_room(&self.accounts) {
            return Ok(());
        }
        let limit = self.accounts.queue_limit().limit();
        Err(Refusal::QueueFull { limit })
    }

    /// See [`Admission::admit`].
    #[inline]
    pub(super) fn admit(&mut self, arrival: Arrival<H::Work>) -> Result<Place, Rejected<H::Work>> {
        let Self {
            queues,
            accounts,
            open_groups,
            admission,
        } = self;
        admission.admit(queues, accounts, open_groups, arrival)
    }

    /// See [`Admission::open_group`].
    #[inline]
    pub(super) fn open_group(
        &mut self,
        request: &Request,
        spec: JobSpec,
        work: H::Work,
    ) -> Result<(), H::Work> {
        let Self {
            queues,
            accounts,
            open_groups,
            admission,
        } = self;
        admission.open_group(queues, accounts, open_groups, request, spec, work)
    }

    pub(super) fn close_group(&mut self, slot: SlotId) {
        self.open_groups
            .close(slot, &mut self.queues, &mut self.accounts);
    }

    /// Closes the open groups. Returns whether there were any.
    pub fn close_groups(&mut self) -> bool {
        self.open_groups
            .close_all(&mut self.queues, &mut self.accounts)
    }

    /// Cancels the entry that waits under `key`. If that is a group, it cancels only one job: the
    /// given `member`, or the last for `None`.
    pub fn cancel(&mut self, key: JobKey, member: Option<JobId>) -> Option<Cancelled<H::Work>> {
        if let Some(slot) = self.open_groups.find(|open| open == key) {
            self.close_group(slot);
        }
        let now = self.now();
        let place = self.queues.find(key)?;
        let mut cancelled_member = None;
        let mut has_other_members = false;
        self.queues.edit(place, key, |job| {
            let Content::Group(group) = &mut job.data.content else {
                return Span::ZERO;
            };
            let work_before = group.waiting_work();
            cancelled_member = self
                .accounts
                .cancel_member(group, member, &job.data.spec, now);
            has_other_members = group.waiting() > 0;
            work_before - group.waiting_work()
        });
        if has_other_members {
            return cancelled_member.map(Cancelled::Job);
        }
        let Entry { content, spec } = self.queues.remove(place, key)?.data;
        self.accounts.leave(&spec);
        let cancelled = match content {
            Content::Job(work) => Cancelled::Job(work),
            Content::Release(task) => Cancelled::Release(task),
            Content::Group(group) => {
                self.open_groups.recycle(group);
                return cancelled_member.map(Cancelled::Job);
            }
            Content::Credit(_) | Content::Started => unreachable!("it is closed and waiting"),
        };
        self.accounts.cancelled(key, &spec, now);
        Some(cancelled)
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
