//! What the system did to the executor, and when.

use std::ops::Range;

use crate::engine::{Config, MOST_LEVELS};
use crate::schedule::{Policy, Span, Time};
use crate::sim::machine::hardware::Hardware;
use crate::sim::machine::journal::Fact;
use crate::sim::machine::script::Stall;
use crate::sim::machine::tests::units::{ms, overlap};

/// The least margin that an executor keeps by default.
pub const LEAST_MARGIN: Span = ms(2);
/// How long the engine may take to notice that it has threads or cores again.
const RECOVERY: Span = ms(10);

/// Time that a command took away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    Stall(usize, Stall),
    HeldWake,
}

pub struct Conditions {
    /// The least that every job with room for it keeps in hand.
    margin: Span,
    /// In order of their starts.
    jitter: Vec<Range<Time>>,
    /// The hardware deals out no more than this to one job, however many wake-ups it depends on.
    most_jitter: Span,
    outages: Vec<(Range<Time>, Outage)>,
    rivals: Vec<Range<Time>>,
    /// While threads cannot be started, or a core is lost.
    lapses: Vec<Range<Time>>,
    real_time_until: Time,
    shutdown: Time,
    has_proc: bool,
    has_quota: bool,
    has_run_limit: bool,
    moves_jobs: bool,
}

impl Conditions {
    pub fn new(facts: &[(Time, Fact)], config: &Config, hardware: &Hardware) -> Self {
        let failing = hardware.failing_starts.clone();
        let mut this = Self {
            margin: config.margin.unwrap_or(LEAST_MARGIN),
            jitter: Vec::new(),
            most_jitter: hardware
                .lateness
                .map_or(Span::ZERO, |lateness| lateness.most - hardware.wake),
            outages: Vec::new(),
            rivals: Vec::new(),
            lapses: Vec::from_iter(
                (!failing.is_empty()).then(|| failing.start..failing.end + RECOVERY),
            ),
            // With too few priorities an urgent job waits for the running one, as without any.
            real_time_until: match config.levels {
                Some(MOST_LEVELS) => Time::NEVER,
                _ => Time::ZERO,
            },
            shutdown: Time::NEVER,
            has_proc: hardware.has_proc,
            has_quota: config.limits.quota.is_some(),
            has_run_limit: hardware.run_limit.is_some(),
            moves_jobs: config.settings.policy == Policy::Unit,
        };
        let mut lost = Vec::new();
        for (now, fact) in facts {
            let now = *now;
            match *fact {
                Fact::Jitter(_, by) => this.jitter.push(now..now + by),
                Fact::WakeHeld(_, by) => this.outages.push((now..now + by, Outage::HeldWake)),
                Fact::Stalled(core, stall, until) => {
                    (this.outages).push((now..until, Outage::Stall(core.0, stall)))
                }
                Fact::Rival(_, length) => this.rivals.push(now..now + length),
                Fact::Core(core, true) => lost.push((core, now)),
                Fact::Core(core, false) => {
                    let back = lost.extract_if(.., |it| it.0 == core);
                    this.lapses.extend(back.map(|it| it.1..now + RECOVERY));
                }
                Fact::PriorityLost => this.real_time_until = now.min(this.real_time_until),
                Fact::ShutDown(_) => this.shutdown = now.min(this.shutdown),
                _ => {}
            }
        }
        this.lapses.extend(lost.iter().map(|it| it.1..Time::NEVER));
        this
    }

    pub fn margin(&self) -> Span {
        self.margin
    }

    pub fn most_jitter(&self) -> Span {
        self.most_jitter
    }

    pub fn shutdown(&self) -> Time {
        self.shutdown
    }

    /// Whether the executor had its threads, its cores and the use of them. Nothing is owed if not.
    pub fn is_whole(&self, during: &Range<Time>) -> bool {
        !self.has_quota && !self.lapses.iter().any(|it| overlap(it, during))
    }

    pub fn is_real_time(&self, until: Time) -> bool {
        until < self.real_time_until
    }

    /// Whether a waiting job can change processors.
    pub fn moves_jobs(&self) -> bool {
        self.moves_jobs
    }

    pub fn has_run_limit(&self) -> bool {
        self.has_run_limit
    }

    pub fn has_proc(&self) -> bool {
        self.has_proc
    }

    pub fn has_rivals(&self, during: &Range<Time>) -> bool {
        self.rivals.iter().any(|it| overlap(it, during))
    }

    pub fn outages(&self, during: &Range<Time>) -> impl Iterator<Item = (Span, Outage)> {
        let found = self.outages.iter().filter(|it| overlap(&it.0, during));
        found.map(|(range, outage)| (range.end - range.start, *outage))
    }

    /// Wake-ups on every core count, since one processor's timer can release another's jobs.
    pub fn jitter(&self, during: &Range<Time>) -> Span {
        let first = (self.jitter).partition_point(|it| it.start + self.most_jitter < during.start);
        let near = self.jitter[first..].iter();
        let found = near.take_while(|it| it.start <= during.end);
        let lengths = found
            .filter(|it| overlap(it, during))
            .map(|it| it.end - it.start);
        (lengths.fold(Span::ZERO, Span::saturating_add)).min(self.most_jitter)
    }

    /// All the time that the system took.
    pub fn taken(&self, during: &Range<Time>) -> Span {
        (self.outages(during)).fold(self.jitter(during), |sum, it| sum + it.0)
    }

    /// Whether a stall made a run on this core look like an overrun, to any engine: it was charged
    /// as CPU time, or the kernel would not tell it from blocking.
    pub fn framed(&self, core: usize, run: &Range<Time>) -> bool {
        self.outages(run).any(|(_, outage)| {
            matches!(outage, Outage::Stall(stalled, _) if stalled == core)
                && self.looks_like_overrun(outage)
        })
    }

    /// Whether the outage would make a job that it stops look like an overrun.
    pub fn looks_like_overrun(&self, outage: Outage) -> bool {
        match outage {
            Outage::Stall(_, stall) => stall == Stall::Charged || !self.has_proc,
            Outage::HeldWake => false,
        }
    }
}
