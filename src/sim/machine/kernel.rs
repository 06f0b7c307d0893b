//! A model of Linux's scheduler, for threads that are each pinned to one core.
//!
//! The ready thread with the highest real-time priority runs. Ordinary threads share what is left by
//! their niceness. A thread whose class has used up its limit is throttled until the period ends.
//!
//! Every change to a core first charges the time since the last change to the thread that ran, and
//! afterwards picks the thread to run next. So a core needs attention only when its timer is due.

use std::cmp::Reverse;

use super::script::Stall;
use super::throttle::{Allowance, Throttle};
use crate::engine::{Class, Limits};
use crate::schedule::{Span, Time, Timers};

/// How long an ordinary thread runs before another may take the core.
const TIME_SLICE: Span = Span::from_millis(1);
/// Each step of niceness divides a thread's share of the core by this.
const NICE_STEP: f64 = 1.25;

/// What a thread has used of its core.
#[derive(Clone, Copy, Default)]
pub(super) struct CpuTime {
    pub total: Span,
    /// The part of `total` for which the thread had real-time priority.
    pub real_time: Span,
}

struct Thread {
    core: usize,
    class: Class,
    /// What the thread has yet to compute, while it is ready.
    left: Span,
    cpu: CpuTime,
    /// Its time as an ordinary thread, weighted by niceness. The thread with the least runs next.
    vruntime: Span,
}

impl Thread {
    fn new(core: usize, class: Class) -> Self {
        Self {
            core,
            class,
            left: Span::ZERO,
            cpu: CpuTime::default(),
            vruntime: Span::ZERO,
        }
    }

    fn niceness(&self) -> u8 {
        match self.class {
            Class::Nicer(by) => by,
            Class::RealTime(_) | Class::Normal => 0,
        }
    }

    #[inline]
    fn is_real_time(&self) -> bool {
        matches!(self.class, Class::RealTime(_))
    }
}

/// A thread's claim to its core. The greatest runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// An ordinary thread that waits for a time slice. Less is better, in both fields.
    Waiting {
        vruntime: Reverse<Span>,
        niceness: Reverse<u8>,
    },
    /// The ordinary thread whose time slice it is.
    InTimeSlice,
    RealTime(u8),
}

/// A thread that is ready and not throttled.
#[derive(Clone, Copy)]
struct Candidate {
    thread: usize,
    rank: Rank,
    /// How long the thread may run before its limit must be checked again.
    allowed: Span,
}

#[derive(Clone, Copy)]
struct TimeSlice {
    thread: usize,
    ends_at: Time,
}

#[derive(Default)]
struct Core {
    /// The threads that can run, in the order in which they became ready.
    ready: Vec<usize>,
    running: Option<usize>,
    /// The core's time has been charged to its threads up to here.
    charged_until: Time,
    stalled_until: Time,
    /// The thread whose CPU clock runs on through the stall.
    stall_charged_to: Option<usize>,
    slice: Option<TimeSlice>,
    /// The least `vruntime` among the core's ordinary threads. A thread that becomes ready starts there.
    min_vruntime: Span,
    real_time_throttle: Throttle,
}

impl Core {
    #[inline]
    fn rank(&self, id: usize, thread: &Thread) -> Rank {
        if let Class::RealTime(level) = thread.class {
            Rank::RealTime(level)
        } else if self.slice.is_some_and(|slice| slice.thread == id) {
            Rank::InTimeSlice
        } else {
            Rank::Waiting {
                vruntime: Reverse(thread.vruntime),
                niceness: Reverse(thread.niceness()),
            }
        }
    }
}

pub(super) struct Kernel {
    cores: Vec<Core>,
    /// First come the *rivals*, one thread of another program for each core, and then the lanes.
    threads: Vec<Thread>,
    /// When each core next needs a call of `poll_finished`.
    timers: Timers,
    limits: Limits,
    /// The process's CPU quota. It counts the lanes' ordinary time on all cores, and not the rivals'.
    quota_throttle: Throttle,
    throttlings: u64,
}

impl Kernel {
    pub fn new(cores: usize, limits: Limits) -> Self {
        let rivals = (0..cores).map(|core| Thread::new(core, Class::Normal));
        Self {
            cores: (0..cores).map(|_| Core::default()).collect(),
            threads: rivals.collect(),
            timers: Timers::new(cores),
            limits,
            quota_throttle: Throttle::default(),
            throttlings: 0,
        }
    }

    /// When `poll_finished` must next be called, and for which core.
    #[inline]
    pub fn next_event(&self) -> (Time, usize) {
        self.timers.earliest()
    }

    /// How often a ready thread was found throttled.
    #[cfg(all(test, not(drowse_model)))]
    pub fn throttlings(&self) -> u64 {
        self.throttlings
    }

    /// Makes a new thread for a lane. It is not ready until it is told to `compute`.
    pub fn create(&mut self, lane: usize, core: usize, class: Class) {
        let id = self.thread_of(lane);
        if self.threads.len() <= id {
            self.threads
                .resize_with(id + 1, || Thread::new(core, class));
        }
        self.threads[id] = Thread::new(core, class);
    }

    #[inline]
    pub fn cpu(&mut self, lane: usize, now: Time) -> CpuTime {
        let id = self.thread_of(lane);
        self.charge(self.threads[id].core, now);
        self.threads[id].cpu
    }

    pub fn is_ready(&self, lane: usize) -> bool {
        let id = self.thread_of(lane);
        self.cores[self.threads[id].core].ready.contains(&id)
    }

    pub fn set_class(&mut self, lane: usize, class: Class, now: Time) {
        let id = self.thread_of(lane);
        self.change(self.threads[id].core, now, |kernel| {
            kernel.threads[id].class = class;
            kernel.place_if_ordinary(id);
        });
    }

    /// Has a lane compute for `length`. A lane that has just finished computing keeps its place in line.
    #[inline]
    pub fn compute(&mut self, lane: usize, length: Span, now: Time) {
        self.make_ready(self.thread_of(lane), length, now);
    }

    pub fn block(&mut self, lane: usize, now: Time) {
        self.make_unready(self.thread_of(lane), now);
    }

    /// Starts the core's rival, which never blocks.
    pub fn start_rival(&mut self, core: usize, now: Time) {
        self.make_ready(core, Span::HORIZON, now);
    }

    pub fn stop_rival(&mut self, core: usize, now: Time) {
        self.make_unready(core, now);
    }

    /// Has the core run nothing for `length`, after any stall that it is in. Returns when that will end.
    pub fn stall(&mut self, core: usize, length: Span, stall: Stall, now: Time) -> Time {
        self.change(core, now, |kernel| {
            let core = &mut kernel.cores[core];
            if core.stalled_until <= now {
                core.stall_charged_to = match stall {
                    Stall::Charged => core.running,
                    Stall::Uncharged => None,
                };
            }
            core.stalled_until = core.stalled_until.max(now) + length;
        });
        self.cores[core].stalled_until
    }

    /// Returns the lane on this core that has finished computing, if any. The caller must then have that
    /// lane `compute` or `block`.
    #[inline]
    pub fn poll_finished(&mut self, core: usize, now: Time) -> Option<usize> {
        self.charge(core, now);
        if let Some(id) = self.cores[core].running
            && self.threads[id].left == Span::ZERO
        {
            return Some(id - self.first_lane());
        }
        self.pick(core, now);
        None
    }

    /// The index in `threads` of lane 0.
    #[inline]
    fn first_lane(&self) -> usize {
        self.cores.len()
    }

    #[inline]
    fn thread_of(&self, lane: usize) -> usize {
        self.first_lane() + lane
    }

    #[inline]
    fn make_ready(&mut self, id: usize, length: Span, now: Time) {
        let core = self.threads[id].core;
        self.change(core, now, |kernel| {
            kernel.threads[id].left = length;
            if !kernel.cores[core].ready.contains(&id) {
                kernel.cores[core].ready.push(id);
                kernel.place_if_ordinary(id);
            }
        });
    }

    fn make_unready(&mut self, id: usize, now: Time) {
        self.change(self.threads[id].core, now, |kernel| {
            let core = &mut kernel.cores[kernel.threads[id].core];
            core.ready.retain(|ready| *ready != id);
            core.slice.take_if(|slice| slice.thread == id);
        });
    }

    /// Places a thread among its core's ordinary threads. It gains no credit for the time that it was
    /// away, but it ends the time slice of a nicer thread at once.
    #[inline]
    fn place_if_ordinary(&mut self, id: usize) {
        let threads = &mut self.threads;
        if threads[id].is_real_time() {
            return;
        }
        let core = &mut self.cores[threads[id].core];
        threads[id].vruntime = threads[id].vruntime.max(core.min_vruntime);
        let niceness = threads[id].niceness();
        core.slice
            .take_if(|slice| slice.thread == id || threads[slice.thread].niceness() > niceness);
    }

    #[inline]
    fn change(&mut self, core: usize, now: Time, change: impl FnOnce(&mut Self)) {
        self.charge(core, now);
        change(self);
        self.pick(core, now);
    }

    /// Charges the core's time up to `now` to the thread that has had it.
    #[inline]
    fn charge(&mut self, index: usize, now: Time) {
        let first_lane = self.first_lane();
        let core = &mut self.cores[index];
        let since = std::mem::replace(&mut core.charged_until, now);
        if let Some(id) = core.stall_charged_to {
            self.threads[id].cpu.total += (now.min(core.stalled_until) - since).or_zero();
            if now >= core.stalled_until {
                core.stall_charged_to = None;
            }
        }
        let Some(id) = core.running else {
            return;
        };
        if now <= since {
            return;
        }
        let ran = now - since;
        let thread = &mut self.threads[id];
        thread.left -= ran;
        thread.cpu.total += ran;
        if thread.is_real_time() {
            thread.cpu.real_time += ran;
            core.real_time_throttle.charge(ran);
            return;
        }
        thread.vruntime += ran.scaled(NICE_STEP.powi(thread.niceness().into()));
        // Without this, a thread that has run alone for a second would then wait a second while a
        // newcomer caught up.
        if core.ready.len() == 1 {
            core.min_vruntime = thread.vruntime;
        }
        if id >= first_lane {
            self.quota_throttle.charge(ran);
        }
    }

    /// Picks the thread that runs on the core from `now` on, and sets the core's timer to the next time
    /// at which that choice may change.
    #[inline]
    fn pick(&mut self, index: usize, now: Time) {
        let slice = &mut self.cores[index].slice;
        slice.take_if(|slice| slice.ends_at <= now);
        let (mut best, mut until) = self.best_candidate(index, now);
        let core = &mut self.cores[index];
        if best.is_some() && now < core.stalled_until {
            best = None;
            until = core.stalled_until;
        }
        core.running = best.map(|best| best.thread);
        if let Some(best) = best {
            let thread = &self.threads[best.thread];
            if matches!(best.rank, Rank::Waiting { .. }) {
                core.slice = Some(TimeSlice {
                    thread: best.thread,
                    ends_at: now + TIME_SLICE,
                });
                core.min_vruntime = thread.vruntime;
            }
            let must_share = !thread.is_real_time() && core.ready.len() > 1;
            if must_share && let Some(slice) = core.slice {
                until = until.min(slice.ends_at);
            }
            until = until.min(now + thread.left.min(best.allowed));
        }
        self.timers.set(index, until);
    }

    /// The core's ready thread of the highest rank that is not throttled. Of equals, the one that became
    /// ready first wins. Also returns the earliest time at which a throttled thread may run again.
    #[inline]
    fn best_candidate(&mut self, index: usize, now: Time) -> (Option<Candidate>, Time) {
        let first_lane = self.first_lane();
        let core = &mut self.cores[index];
        let mut best: Option<Candidate> = None;
        let mut unthrottled_at = Time::NEVER;
        for &id in &core.ready {
            let thread = &self.threads[id];
            let rank = core.rank(id, thread);
            let allowance = if thread.is_real_time() {
                core.real_time_throttle
                    .allowance(self.limits.real_time, now)
            } else if id >= first_lane {
                self.quota_throttle.allowance(self.limits.quota, now)
            } else {
                Allowance::UNLIMITED
            };
            match allowance {
                Allowance::RunFor(allowed) => {
                    if best.is_none_or(|best| rank > best.rank) {
                        best = Some(Candidate {
                            thread: id,
                            rank,
                            allowed,
                        });
                    }
                }
                Allowance::ThrottledUntil(period_end) => {
                    unthrottled_at = unthrottled_at.min(period_end);
                    self.throttlings += 1;
                }
            }
        }
        (best, unthrottled_at)
    }
}
