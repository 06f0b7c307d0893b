//! Which of a processor's lanes exist while it has no job for them.

use super::context::Context;
use super::lanes::Wait;
use super::linger::{LONG_GAP, Linger};
use super::pool::{Came, Pool};
use super::release_timer::Activity;
use crate::engine::config::Off;
use crate::engine::host::Host;
use crate::schedule::{DEFAULT_BREAK_EVEN, Policy, ProcessorId, Span, Time};

pub(super) struct Retention {
    id: ProcessorId,
    linger: Linger,
}

impl Retention {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            linger: Linger::default(),
        }
    }

    #[inline]
    pub fn linger(&mut self) -> &mut Linger {
        &mut self.linger
    }

    /// Whether a lane that has found no job in its turn stays.
    #[inline]
    pub fn lets_stay<H: Host>(&self, cx: &Context<H>, pool: &Pool, came: Came) -> bool {
        let is_stale = matches!(came, Came::Unparked(_)) && self.is_surplus(cx, pool);
        self.keeps_lanes(cx) && !is_stale
    }

    /// Calls the idle lanes that are not to stay as they are.
    #[inline]
    pub fn recall<H: Host>(&self, cx: &mut Context<H>, pool: &mut Pool) {
        if !pool.has_idle() {
            return;
        }
        let (now, is_on) = (cx.now(), cx.schedule().processor(self.id).is_on());
        let (keeps, thins) = (self.keeps_lanes(cx), self.is_surplus(cx, pool));
        pool.recall(&mut cx.lanes, now, |wait, since| match wait {
            _ if !keeps => true,
            Wait::Spinning => !is_on,
            _ => thins && now - since >= LONG_GAP,
        });
    }

    /// Under `Off::Auto`, whether a lane beside another one is not needed.
    fn is_surplus<H: Host>(&self, cx: &Context<H>, pool: &Pool) -> bool {
        cx.config.off == Off::Auto && pool.has_timer_owner() && !cx.releases.has_tight_task()
    }

    /// Whether a lane with no job stays rather than exits.
    #[inline]
    fn keeps_lanes<H: Host>(&self, cx: &Context<H>) -> bool {
        cx.releases.is_open()
            && (cx.schedule().processor(self.id).is_on() || self.stays_until(cx) > cx.now())
    }

    /// Until when idle lanes stay while the processor is off.
    #[inline]
    fn stays_until<H: Host>(&self, cx: &Context<H>) -> Time {
        match cx.config.off {
            _ if cx.schedule().processor(self.id).is_closed() => Time::ZERO,
            _ if cx.releases.has_tight_task() => Time::NEVER,
            Off::Park => Time::NEVER,
            Off::TearDown => Time::ZERO,
            Off::Auto => {
                let (schedule, timetable) = (cx.schedule(), cx.releases.timetable());
                let is_ours = |(stream, _): &_| schedule.first_choice(*stream) == self.id;
                let release = timetable.first().filter(is_ours);
                let known = (release
                    .map(|_| timetable.wake_behind(Span::ZERO))
                    .into_iter())
                .chain(schedule.wake_time(self.id))
                .min();
                self.linger.until(known.unwrap_or(Time::NEVER), cx.now())
            }
        }
    }

    /// Whether a lane should be started ahead of any job.
    #[inline]
    pub fn needs_spare<H: Host>(&self, cx: &Context<H>, pool: &Pool) -> bool {
        let (policy, is_tight) = (cx.schedule().policy(), cx.releases.has_tight_task());
        let is_wanted = match is_tight {
            // A tight release may have to preempt.
            true => pool.len() < 2 || !pool.has_free(),
            false => pool.len() == 0 && (cx.config.off == Off::Park || policy == Policy::AlwaysOn),
        };
        if !is_wanted || !pool.may_start() || pool.is_failing() || !cx.releases.is_open() {
            return false;
        }
        // Under `packed` most processors may never be used, and must cost nothing until then.
        let is_in_use = policy != Policy::Packed
            || self.linger.has_worked()
            || self.id.0 <= usize::from(is_tight);
        // Starting a thread takes the core from the jobs that are on it.
        let processor = cx.schedule().processor(self.id);
        let started = cx.now() + cx.jobs.queues().costs().start();
        is_in_use && !processor.is_closed() && started <= processor.queue().demand().guarded_start
    }

    /// When idle lanes are to exit, or to stop spinning.
    #[inline]
    pub fn next_wake<H: Host>(&self, cx: &mut Context<H>, pool: &Pool) -> Time {
        let processor = cx.schedule().processor(self.id);
        if !pool.has_idle() || processor.due().is_some() {
            return Time::NEVER;
        }
        let (is_on, stays_until) = (processor.is_on(), self.stays_until(cx));
        let (standby_ends, spins) = (cx.schedule().timer_of(self.id), pool.has_spinner());
        // A parked lane that stays parked need not hear that its processor is off.
        let outstays = stays_until > cx.now() + cx.config.settings.break_even && !spins;
        // A long standby is worth more than a parked thread, or the user would not have asked for it.
        let is_short = cx.config.settings.break_even <= DEFAULT_BREAK_EVEN;
        cx.schedule_mut().set_parked(self.id, outstays && is_short);
        if is_on && (spins || !is_short) {
            cx.release_timer
                .set_activity(self.id, Activity::Standby(standby_ends));
        }
        if is_on && !outstays {
            standby_ends
        } else {
            stays_until
        }
    }
}
