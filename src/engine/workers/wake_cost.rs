//! What admission must reserve for getting a lane to a job, given the lanes that a processor has.

use super::context::Context;
use super::linger::LONG_GAP;
use super::pool::Pool;
use crate::engine::costs::PAUSE;
use crate::engine::host::Host;
use crate::schedule::{ProcessorId, Span};

pub(super) struct WakeCost {
    id: ProcessorId,
    /// What it is while the processor is off, has work and has no thread.
    threadless: Option<Span>,
}

impl WakeCost {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            threadless: None,
        }
    }

    #[inline]
    pub fn update<H: Host>(&mut self, cx: &mut Context<H>, pool: &Pool) {
        let processor = cx.schedule().processor(self.id);
        let costs = cx.jobs.queues().costs();
        let is_threadless = !processor.is_on() && !processor.is_empty() && !pool.has_free();
        if is_threadless != self.threadless.is_some() {
            // One thread starts them all, so those that might wake together do so one by one.
            let others = cx.supervisor.count_threadless(is_threadless) as u64;
            self.threadless = is_threadless.then(|| costs.start().times(1 + others));
        }
        let pending = pending_start(cx, pool);
        let cost = if pool.has_thread_at_hand() {
            let pause = (PAUSE + costs.unpark()).times(cx.spinners_pause.into());
            Some(costs.unpark() + pending + pause)
        } else if pool.has_free() {
            Some(costs.start().times(cx.supervisor.lanes_coming() as u64))
        } else if pool.is_at_limit() {
            Some(LONG_GAP)
        } else {
            self.threadless
        };
        cx.schedule_mut().set_wake_cost(self.id, cost);
        cx.schedule_mut().set_interruption(self.id, pending);
    }

    /// For the rest of a lane's turn.
    #[inline]
    pub fn set_awake<H: Host>(&self, cx: &mut Context<H>, pool: &Pool) {
        let cost = pending_start(cx, pool);
        cx.schedule_mut().set_wake_cost(self.id, Some(cost));
    }
}

/// Starting a thread takes the core, at a time that others' starts decide.
#[inline]
fn pending_start<H: Host>(cx: &Context<H>, pool: &Pool) -> Span {
    let start = cx.jobs.queues().costs().start();
    start.times(pool.has_starting().into())
}
