//! Cores, shared among pinned threads as Linux would: the highest class runs, ordinary threads of
//! one class take turns, and work past a limit is throttled until the period ends.

use crate::engine::{Class, Limits, Share};
use crate::schedule::{Span, Time, Timers};

const SLICE: Span = Span::from_millis(1);

struct Thread {
    core: usize,
    class: Class,
    /// What it has yet to compute, while it can run.
    left: Span,
    cpu: Span,
    /// The part of that which it had with real-time priority.
    real_time: Span,
}

#[derive(Default)]
struct Core {
    /// Those that can run, longest waiting first.
    ready: Vec<usize>,
    running: Option<usize>,
    since: Time,
    stalled_until: Time,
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
            threads: Vec::new(),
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

    pub fn create(&mut self, id: usize, core: usize, class: Class) {
        let fresh = || Thread {
            core,
            class,
            left: Span::ZERO,
            cpu: Span::ZERO,
            real_time: Span::ZERO,
        };
        self.threads
            .resize_with(self.threads.len().max(id + 1), fresh);
        self.threads[id] = fresh();
    }

    /// Its CPU time, in all and with real-time priority.
    #[inline]
    pub fn cpu(&mut self, id: usize, now: Time) -> (Span, Span) {
        self.charge(self.threads[id].core, now);
        (self.threads[id].cpu, self.threads[id].real_time)
    }

    pub fn is_ready(&self, id: usize) -> bool {
        self.cores[self.threads[id].core].ready.contains(&id)
    }

    pub fn set_class(&mut self, id: usize, class: Class, now: Time) {
        self.change(self.threads[id].core, now, |this| {
            this.threads[id].class = class
        });
    }

    /// Has a thread compute for `length`. One that has just `finished` keeps its place.
    #[inline]
    pub fn compute(&mut self, id: usize, length: Span, now: Time) {
        let core = self.threads[id].core;
        self.change(core, now, |this| {
            this.threads[id].left = length;
            if !this.cores[core].ready.contains(&id) {
                this.cores[core].ready.push(id);
            }
        });
    }

    pub fn block(&mut self, id: usize, now: Time) {
        let core = self.threads[id].core;
        self.change(core, now, |this| {
            this.cores[core].ready.retain(|it| *it != id)
        });
    }

    pub fn stall(&mut self, core: usize, length: Span, now: Time) {
        self.change(core, now, |this| {
            let until = &mut this.cores[core].stalled_until;
            *until = (*until).max(now) + length;
        });
    }

    /// The thread on this core that is done computing, if any. It must next `compute` or `block`.
    #[inline]
    pub fn finished(&mut self, core: usize, now: Time) -> Option<usize> {
        self.charge(core, now);
        let running = self.cores[core].running;
        if running.is_some_and(|id| self.threads[id].left == Span::ZERO) {
            return running;
        }
        if let Some(id) = running.filter(|id| !self.is_real_time(*id)) {
            self.cores[core].ready.retain(|it| *it != id);
            self.cores[core].ready.push(id);
        }
        self.pick(core, now);
        None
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
    fn charge(&mut self, core: usize, now: Time) {
        let ran = now - std::mem::replace(&mut self.cores[core].since, now);
        let Some(id) = self.cores[core].running.filter(|_| ran > Span::ZERO) else {
            return;
        };
        let is_real_time = self.is_real_time(id);
        let thread = &mut self.threads[id];
        (thread.left, thread.cpu) = (thread.left - ran, thread.cpu + ran);
        if is_real_time {
            thread.real_time += ran;
            self.cores[core].meter.used += ran;
        } else {
            self.quota.used += ran;
        }
    }

    #[inline]
    fn pick(&mut self, index: usize, now: Time) {
        let core = &mut self.cores[index];
        let (mut best, mut until) = (None::<(i32, usize, Span)>, Time::NEVER);
        for &id in &core.ready {
            let (rank, meter, share) = match self.threads[id].class {
                Class::RealTime(level) => {
                    (1 + i32::from(level), &mut core.meter, self.limits.real_time)
                }
                Class::Normal => (0, &mut self.quota, self.limits.quota),
                Class::Nicer(by) => (-i32::from(by), &mut self.quota, self.limits.quota),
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
            let slice = if rank <= 0 && core.ready.len() > 1 {
                SLICE
            } else {
                most
            };
            until = until.min(now + self.threads[id].left.min(most).min(slice));
        }
        self.timers.set(index, until);
    }
}
