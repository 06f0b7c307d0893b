//! Admitting a new group: one job, with credit for the members that are expected to follow it.
//!
//! A group is never refused. If its credit does not fit, its first job meets admission alone.

use super::Admission;
use crate::engine::host::Host;
use crate::engine::jobs::accounts::Accounts;
use crate::engine::jobs::entry::{Content, Entry, JobSpec};
use crate::engine::jobs::group::Credit;
use crate::engine::jobs::kinds::Need;
use crate::engine::jobs::open_groups::{OpenGroups, shape_of};
use crate::engine::jobs::queues::{Place, Queues};
use crate::engine::jobs::request::Request;
use crate::engine::tuning::{
    CREDIT_PART_OF_WINDOW, JOBS_BEFORE_GROUPS, LARGEST_CREDIT, LARGEST_MEMBER, MEMBER_COST,
};
use crate::schedule::{Job, JobKey, Placement, Span};

impl Admission {
    /// Admits a job as the first of a new group. Hands the closure back if the job does not suit a
    /// group, or if the group does not fit.
    pub(in crate::engine::jobs) fn open_group<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        open_groups: &mut OpenGroups<H>,
        request: &Request,
        mut spec: JobSpec,
        work: H::Work,
    ) -> Result<(), H::Work> {
        let now = queues.now();
        let key = request.key(now);
        let Some(need) = need_as_member(queues, accounts, request, &spec, key) else {
            return Err(work);
        };
        spec.expect(need.work);
        let shape = shape_of(request, key);
        let slot = open_groups.slot_for(shape, request);
        if let Some(last) = open_groups.close(slot, queues, accounts) {
            self.flood.observe(last.key, last.jobs, last.work, now);
        }

        let places_left = accounts.queue_limit().left_for(spec.stream());
        let members = open_groups.size_for(slot).unwrap_or(0).min(places_left);
        let work_per_member = need.work + MEMBER_COST;
        let most_for_window = (key.deadline - key.arrival).divided_by(CREDIT_PART_OF_WINDOW);
        let credit = work_per_member
            .times(members as u64)
            .min(LARGEST_CREDIT)
            .min(most_for_window);
        let has_room_for_two = credit >= work_per_member.times(2);
        if !has_room_for_two {
            return Err(work);
        }

        self.last_admitted = None;
        let entry = Entry::new(Content::Credit(slot), spec);
        let mut job = Job::new(key, Span::ZERO, spec.stream(), entry);
        queues.reserve(
            &mut job,
            credit,
            need.doubt,
            now..now + request.start_within,
        );
        let Ok(processor) = queues.place(job, Span::ZERO, Placement::ByPolicy) else {
            return Err(work);
        };
        if self.is_flooded(now) {
            queues.flush(Place::Processor(processor));
        }
        accounts.enter(&spec);
        accounts.accepted(&spec, members);
        let credit = Credit {
            shape,
            key,
            processor,
            jobs: members,
            work: credit,
            learned: spec.is_learned().then_some(spec.budget),
            extra: work_per_member - spec.budget,
        };
        let spent = open_groups.open(slot, credit, spec.budget, work);
        accounts.keep(spent);
        Ok(())
    }
}

/// What the job needs, if it suits a group: it is short, arrives now, and is of a kind that has had many.
#[inline]
fn need_as_member<H: Host>(
    queues: &Queues<H>,
    accounts: &mut Accounts<H::Work>,
    request: &Request,
    spec: &JobSpec,
    key: JobKey,
) -> Option<Need> {
    let submitted = accounts.kinds_mut().row(spec)?.jobs.submitted;
    if submitted < JOBS_BEFORE_GROUPS || request.start.is_some() || queues.is_uniform() {
        return None;
    }
    let need = queues.need(accounts.kinds(), spec, key)?;
    (need.work <= LARGEST_MEMBER).then_some(need)
}
