//! Cores, shared among pinned threads as Linux would: the highest real-time priority runs, ordinary
//! threads share what is left by their niceness, and work past a limit is throttled until the period
//! ends.

use std::cmp::Reverse;

use super::script::Stall;
use crate::engine::{Class, Limits, Share};
use crate::schedule::{Span, Time, Timers};

/// How long an ordinary thread runs before another may have its turn.
const SLICE: Span = Span::from_millis(1);
/// Each step of niceness divides a thread's share by this.
const NICE_STEP: f64 = 1.25;

struct Thread {
    core: usize,
    class: Class,
    /// What it has yet to compute, while it can run.
    left: Span,
    cpu: Span,
    /// The part of that which it had with real-time priority.
    real_time: Span,
    /// Its time as an ordinary thread, weighted by niceness. The least has the next turn.
    served: Span,
}

impl Thread {
    fn new(core: usize, class: Class) -> Self {
        Self {
            core,
            class,
            left: Span::ZERO,
            cpu: Span::ZERO,
            real_time: Span::ZERO,
            served: Span::ZERO,
        }
    }

    fn niceness(&self) -> u8 {
        match self.class {
            Class::Nicer(by) => by,
            Class::RealTime(_) | Class::Normal => 0,
        }
    }
}

/// A thread's claim to its core. The greatest runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// By how much it has been served, and then by its niceness.
    Waiting(Reverse<(Span, u8)>),
    InItsTurn,
    RealTime(u8),
}

#[derive(Default)]
struct Core {
    /// Those that can run, longest waiting first.
    ready: Vec<usize>,
    running: Option<usize>,
    since: Time,
    stalled_until: Time,
    /// The thread whose CPU clock runs on through the stall.
    stall_charged_to: Option<usize>,
    /// The ordinary thread whose turn it is, and until when.
    turn: Option<(usize, Time)>,
    /// How much the least served of its ordinary threads has had. A newcomer starts level with that.
    served: Span,
    meter: Meter,
}

/// The use of a share in its present period.
#[derive(Clone, Copy, Default)]
struct Meter {
    period_end: Time,
    used: Span,
}

impl Meter {
    /// `Ok` is how long work can go on, and `Err` when it can go on again.
    fn allows(&mut self, share: Share, now: Time) -> Result<Span, Time> {
        if now >= self.period_end {
            (self.period_end, self.used) = (now.floor_to(share.period) + share.period, Span::ZERO);
        }
        match share.runtime - self.used {
            left if left > Span::ZERO => Ok(left.min(self.period_end - now)),
            _ => Err(self.period_end),
        }
    }
}

pub(super) struct Kernel {
    cores: Vec<Core>,
    /// A rival for each core, and then the lanes.
    threads: Vec<Thread>,
    /// When each core next needs a look.
    timers: Timers,
    limits: Limits,
    quota: Meter,
    throttlings: u64,
}

impl Kernel {
    pub fn new(cores: usize, limits: Limits) -> Self {
        Self {
            cores: (0..cores).map(|_| Core::default()).collect(),
            threads: (0..cores)
                .map(|core| Thread::new(core, Class::Normal))
                .collect(),
            timers: Timers::new(cores),
            limits,
            quota: Meter::default(),
            throttlings: 0,
        }
    }

    /// When a core next needs `finished`, and which.
    #[inline]
    pub fn next_event(&self) -> (Time, usize) {
        self.timers.earliest()
    }

    /// How often a thread that could run was throttled.
    #[cfg(all(test, not(drowse_model)))]
    pub fn throttlings(&self) -> u64 {
        self.throttlings
    }

    pub fn create(&mut self, lane: usize, core: usize, class: Class) {
        let (id, fresh) = (self.thread_of(lane), || Thread::new(core, class));
        self.threads
            .resize_with(self.threads.len().max(id + 1), fresh);
        self.threads[id] = fresh();
    }

    /// Its CPU time, in all and with real-time priority.
    #[inline]
    pub fn cpu(&mut self, lane: usize, now: Time) -> (Span, Span) {
        let id = self.thread_of(lane);
        self.charge(self.threads[id].core, now);
        (self.threads[id].cpu, self.threads[id].real_time)
    }

    pub fn is_ready(&self, lane: usize) -> bool {
        let id = self.thread_of(lane);
        self.cores[self.threads[id].core].ready.contains(&id)
    }

    pub fn set_class(&mut self, lane: usize, class: Class, now: Time) {
        let id = self.thread_of(lane);
        self.change(self.threads[id].core, now, |this| {
            this.threads[id].class = class;
            this.join_the_others(id);
        });
    }

    /// Has a lane compute for `length`. One that has just `finished` keeps its place.
    #[inline]
    pub fn compute(&mut self, lane: usize, length: Span, now: Time) {
        self.make_ready(self.thread_of(lane), length, now);
    }

    pub fn block(&mut self, lane: usize, now: Time) {
        self.make_unready(self.thread_of(lane), now);
    }

    /// Starts or stops an ordinary thread of another program, which never blocks.
    pub fn set_rival(&mut self, core: usize, is_there: bool, now: Time) {
        match is_there {
            true => self.make_ready(core, Span::HORIZON, now),
            false => self.make_unready(core, now),
        }
    }

    /// Returns when the stall will end.
    pub fn stall(&mut self, core: usize, length: Span, stall: Stall, now: Time) -> Time {
        self.change(core, now, |this| {
            let core = &mut this.cores[core];
            if core.stalled_until <= now {
                core.stall_charged_to = core.running.filter(|_| stall == Stall::Charged);
            }
            core.stalled_until = core.stalled_until.max(now) + length;
        });
        self.cores[core].stalled_until
    }

    /// The lane on this core that is done computing, if any. It must next `compute` or `block`.
    #[inline]
    pub fn finished(&mut self, core: usize, now: Time) -> Option<usize> {
        self.charge(core, now);
        let running = self.cores[core].running;
        if let Some(id) = running.filter(|id| self.threads[*id].left == Span::ZERO) {
            return Some(id - self.cores.len());
        }
        self.pick(core, now);
        None
    }

    #[inline]
    fn thread_of(&self, lane: usize) -> usize {
        self.cores.len() + lane
    }

    #[inline]
    fn make_ready(&mut self, id: usize, length: Span, now: Time) {
        let core = self.threads[id].core;
        self.change(core, now, |this| {
            this.threads[id].left = length;
            if !this.cores[core].ready.contains(&id) {
                this.cores[core].ready.push(id);
                this.join_the_others(id);
            }
        });
    }

    fn make_unready(&mut self, id: usize, now: Time) {
        let core = self.threads[id].core;
        self.change(core, now, |this| {
            this.cores[core].ready.retain(|it| *it != id);
            this.cores[core].turn.take_if(|turn| turn.0 == id);
        });
    }

    /// A thread gains no credit by having been away. It ends the turn of a nicer one at once.
    #[inline]
    fn join_the_others(&mut self, id: usize) {
        if self.is_real_time(id) {
            return;
        }
        let threads = &mut self.threads;
        let core = &mut self.cores[threads[id].core];
        threads[id].served = threads[id].served.max(core.served);
        let niceness = threads[id].niceness();
        (core.turn).take_if(|turn| turn.0 == id || threads[turn.0].niceness() > niceness);
    }

    #[inline]
    fn change(&mut self, core: usize, now: Time, change: impl FnOnce(&mut Self)) {
        self.charge(core, now);
        change(self);
        self.pick(core, now);
    }

    #[inline]
    fn is_real_time(&self, id: usize) -> bool {
        matches!(self.threads[id].class, Class::RealTime(_))
    }

    #[inline]
    fn charge(&mut self, index: usize, now: Time) {
        let first_lane = self.cores.len();
        let core = &mut self.cores[index];
        let since = std::mem::replace(&mut core.since, now);
        if let Some(id) = core.stall_charged_to {
            self.threads[id].cpu += (now.min(core.stalled_until) - since).or_zero();
            core.stall_charged_to.take_if(|_| now >= core.stalled_until);
        }
        let Some(id) = core.running.filter(|_| now > since) else {
            return;
        };
        let (thread, ran) = (&mut self.threads[id], now - since);
        (thread.left, thread.cpu) = (thread.left - ran, thread.cpu + ran);
        if let Class::RealTime(_) = thread.class {
            thread.real_time += ran;
            core.meter.used += ran;
            return;
        }
        thread.served += ran.scaled(NICE_STEP.powi(thread.niceness().into()));
        // Else a thread that has run alone for long would wait as long for the next to catch up.
        if core.ready.len() == 1 {
            core.served = thread.served;
        }
        if id >= first_lane {
            self.quota.used += ran;
        }
    }

    #[inline]
    fn pick(&mut self, index: usize, now: Time) {
        let first_lane = self.cores.len();
        let core = &mut self.cores[index];
        core.turn.take_if(|turn| turn.1 <= now);
        let (mut best, mut until) = (None::<(Rank, usize, Span)>, Time::NEVER);
        for &id in &core.ready {
            let thread = &self.threads[id];
            let (rank, meter, share) = match thread.class {
                Class::RealTime(level) => (
                    Rank::RealTime(level),
                    &mut core.meter,
                    self.limits.real_time,
                ),
                Class::Normal | Class::Nicer(_) => {
                    let rank = match core.turn {
                        Some((its, _)) if its == id => Rank::InItsTurn,
                        _ => Rank::Waiting(Reverse((thread.served, thread.niceness()))),
                    };
                    (
                        rank,
                        &mut self.quota,
                        self.limits.quota.filter(|_| id >= first_lane),
                    )
                }
            };
            match share.map_or(Ok(Span::HORIZON), |share| meter.allows(share, now)) {
                Ok(most) if best.is_none_or(|(top, ..)| rank > top) => {
                    best = Some((rank, id, most))
                }
                Ok(_) => {}
                Err(again) => (until, self.throttlings) = (until.min(again), self.throttlings + 1),
            }
        }
        if now < core.stalled_until && best.take().is_some() {
            until = core.stalled_until;
        }
        core.running = best.map(|(_, id, _)| id);
        if let Some((rank, id, most)) = best {
            if let Rank::Waiting(_) = rank {
                core.turn = Some((id, now + SLICE));
                core.served = self.threads[id].served;
            }
            let is_shared = rank <= Rank::InItsTurn && core.ready.len() > 1;
            let turn_end = core.turn.filter(|_| is_shared).map_or(until, |turn| turn.1);
            until = (until.min(turn_end)).min(now + self.threads[id].left.min(most));
        }
        self.timers.set(index, until);
    }
}
