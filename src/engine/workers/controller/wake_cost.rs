//! What admission must reserve on one processor, beside the jobs' own work.
//!
//! The *wake cost* is the time to get a lane to a job. The *interruption* is the time that the
//! executor may yet take from the running job. Both depend on the state of the processor's lanes, so
//! both are worked out again whenever that may have changed.

use super::Controller;
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::tuning::{LONG_GAP, LONG_RUN, RESET_SLEEP};
use crate::engine::workers::lanes::Lanes;
use crate::schedule::Span;

impl Controller {
    #[inline]
    pub(super) fn update_wake_cost<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
    ) {
        self.update_threadless(queues, lanes);
        let costs = queues.costs();
        let cost = if self.pool.is_full() {
            Some(LONG_GAP)
        } else if self.pool.has_thread_at_hand() {
            let sleep = if self.spinner_sleeps {
                reset_sleep(queues)
            } else {
                Span::ZERO
            };
            Some(costs.unpark + self.pending_start(queues) + sleep)
        } else if self.pool.has_free() {
            Some(costs.start.times(lanes.needed().max(1)))
        } else {
            self.threadless_wake_cost
        };
        queues.adjust(self.id, |conditions| conditions.wake_cost = cost);
    }

    /// For the time of a lane's turn: the releases that it admits need no wake-up, since it can run
    /// them itself. The lane has been `awake` for so long.
    #[inline]
    pub(super) fn waive_wake_cost<H: Host>(&self, queues: &mut Queues<H>, awake: Span) {
        let cost = self.pending_start(queues) + reset_cost(queues, awake);
        queues.adjust(self.id, |conditions| conditions.wake_cost = Some(cost));
    }

    #[inline]
    pub(super) fn update_interruption<H: Host>(&self, queues: &mut Queues<H>) {
        let interruption = if self.pool.is_full() {
            LONG_GAP
        } else {
            let stack = self.running.stack();
            // A learned budget may be too short, so arrivals also leave time to catch an overrun.
            let may_overrun = stack.runs().iter().any(|run| run.spec.is_learned());
            let for_overrun = if may_overrun {
                queues.overrun_cost()
            } else {
                Span::ZERO
            };
            let awake = stack
                .top()
                .map_or(Span::ZERO, |top| top.expiry() - top.awake_since);
            self.pending_start(queues) + for_overrun + reset_cost(queues, awake)
        };
        queues.adjust(self.id, |conditions| conditions.interruption = interruption);
    }

    /// Counts the processor in or out of those that are off, have work and have no thread. The
    /// supervisor starts threads one by one, so each such processor may have to wait for all the others.
    #[inline]
    fn update_threadless<H: Host>(&mut self, queues: &Queues<H>, lanes: &mut Lanes<H>) {
        let processor = queues.processor(self.id);
        let is_threadless = !processor.is_on() && !processor.is_empty() && !self.pool.has_free();
        let was_threadless = self.threadless_wake_cost.is_some();
        if is_threadless && !was_threadless {
            let starts = lanes.count_threadless(1) + lanes.needed();
            self.threadless_wake_cost = Some(queues.costs().start.times(starts));
        } else if was_threadless && !is_threadless {
            lanes.count_threadless(-1);
            self.threadless_wake_cost = None;
        }
    }

    /// A thread that is being started will take the core, at a time that other starts decide.
    fn pending_start<H: Host>(&self, queues: &Queues<H>) -> Span {
        if self.pool.has_starting() {
            queues.costs().start
        } else {
            Span::ZERO
        }
    }
}

/// A lane that has been `awake` for long may have to sleep before its next job, for `RLIMIT_RTTIME`.
fn reset_cost<H: Host>(queues: &Queues<H>, awake: Span) -> Span {
    if awake > LONG_RUN.halved() {
        reset_sleep(queues)
    } else {
        Span::ZERO
    }
}

fn reset_sleep<H: Host>(queues: &Queues<H>) -> Span {
    RESET_SLEEP + queues.costs().unpark
}
