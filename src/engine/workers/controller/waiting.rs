//! Whether a job that could start now is better left waiting for a turn or a timer.
//!
//! Waking a lane costs a system call and a context switch. A job does without that if a lane is
//! about to come anyway. No wait here uses up a guard, or lasts past the processor's wake-up time.

use super::{Controller, Hold};
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::losses::Losses;
use crate::engine::tuning::{ALLOWANCE, BRIEF};
use crate::engine::workers::lanes::{Class, Lanes, Run};

impl Controller {
    /// Whether the job that needs a lane can do without a wake-up for now.
    pub(super) fn lets_wait<H: Host>(&mut self, queues: &mut Queues<H>, lanes: &Lanes<H>) -> bool {
        self.running.close_batch(lanes);
        if let Some(top) = self.running.stack().top() {
            queues.charge(self.id);
            return self.can_wait_for_end_of(top, queues);
        }
        let pause_ends = self.running.paused_until(queues);
        if pause_ends > queues.now() {
            self.hold = Hold::Until(pause_ends);
            // A processor that can afford a pause has made up for all that it had lost.
            *self.running.losses_mut() = Losses::default();
            return true;
        }
        self.holds_for_timer(queues)
    }

    /// Whether the running job ends so soon that preempting it is not worthwhile.
    #[inline]
    fn can_wait_for_end_of<H: Host>(&self, top: &Run, queues: &Queues<H>) -> bool {
        let now = queues.now();
        let end = top.expiry();
        let demand = queues.demand(self.id);
        let has_slack = end.max(now) <= demand.guarded_start.min(demand.latest_start - ALLOWANCE);
        // A job without priority, among threads that have it, may be kept from ending.
        let has_the_core = top.class != Class::Normal || !self.running.is_real_time();
        let is_prompt = !self.is_recruited && queues.is_prompt(self.id);
        let longest_wait = if is_prompt && self.pool.has_thread_at_hand() {
            queues.costs().unpark
        } else {
            BRIEF
        };
        end - now <= longest_wait && has_slack && has_the_core
    }

    /// Begins or continues a [`Hold`], if the lane is parked on the processor's timer. Returns
    /// whether the hold lasts beyond now.
    #[inline]
    fn holds_for_timer<H: Host>(&mut self, queues: &Queues<H>) -> bool {
        let is_parked = self.pool.timer_owner().is_some()
            && !self.pool.has_coming()
            && !self.pool.has_spinner();
        if !is_parked || self.is_recruited || !queues.schedule().policy().delays() {
            return false;
        }
        let now = queues.now();
        let wanted = match self.hold {
            Hold::Until(until) => until,
            Hold::Undecided => (now + self.longest_hold).min(self.timer.wanted()),
            Hold::Never => return false,
        };
        let until = wanted.min(queues.schedule().wake_time(self.id).unwrap_or(now));
        self.hold = Hold::Until(until);
        until > now
    }
}
