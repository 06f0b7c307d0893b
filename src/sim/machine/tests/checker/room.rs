//! When there is plainly room for a job.
//!
//! Every job has a *claim*: more than any sensible engine would reserve for it. A job has plain room
//! if a single core could do twice the claims of all the jobs that are there at any time in its
//! window, and still have two margins, the wake-ups and 3 ms to spare. Few loads of over a fifth of a
//! core pass that.
//!
//! Fuller loads are judged where every kind is steady, and so leaves an engine nothing to guess. There a
//! job has room if one core could do the jobs of its window and be idle for a quarter of the time.

use std::collections::HashMap;
use std::ops::Range;

use super::conditions::Conditions;
use super::job::{Fate, Job};
use crate::schedule::{Span, Time};
use crate::sim::machine::tests::units::{ms, us};

/// What the executor may reserve for running one job.
const OVERHEAD: Span = us(10);
/// What it may reserve for catching a job of a kind that overruns.
const CATCH: Span = us(1500);
/// One thread starts the lanes of all processors, in turn.
const THREAD_START: Span = us(300);
const SPARE: Span = ms(3);
/// What may be reserved for a steady job, as a multiple of its cost or budget, with pauses and all.
const STEADY_RESERVE: f64 = 1.35;

/// What a kind's jobs are like, over the whole run.
#[derive(Clone, Copy)]
struct Habits {
    cheapest: Span,
    dearest: Span,
    is_honest: bool,
}

impl Habits {
    fn is_steady(self) -> bool {
        self.is_honest && self.dearest <= self.cheapest.scaled(1.25)
    }
}

/// Running totals of claims, by time.
struct Totals(Vec<(Time, Span)>);

impl Totals {
    fn new(mut claims: Vec<(Time, Span)>) -> Self {
        claims.sort_unstable_by_key(|it| it.0);
        let mut sum = Span::ZERO;
        for (_, claim) in &mut claims {
            sum += *claim;
            *claim = sum;
        }
        Self(claims)
    }

    /// The number and the sum of the first claims, whose times pass the test.
    fn up_to(&self, test: impl Fn(Time) -> bool) -> (usize, Span) {
        let count = self.0.partition_point(|it| test(it.0));
        (count, self.0[..count].last().map_or(Span::ZERO, |it| it.1))
    }
}

/// What the jobs that are there claim, at any time.
struct Claims {
    came: Totals,
    went: Totals,
}

impl Claims {
    fn new(jobs: &[Job], claim_of: impl Fn(&Job) -> Span) -> Self {
        let mut came = Vec::new();
        let mut went = Vec::new();
        for job in jobs {
            if let Some(stay) = stay(job) {
                came.push((stay.start, claim_of(job)));
                went.push((stay.end, claim_of(job)));
            }
        }
        Self {
            came: Totals::new(came),
            went: Totals::new(went),
        }
    }

    /// How many jobs are there at any time in the range, and what they claim.
    fn during(&self, during: &Range<Time>) -> (usize, Span) {
        let (came, claimed) = self.came.up_to(|time| time <= during.end);
        let (went, released) = self.went.up_to(|time| time < during.start);
        (came - went, claimed - released)
    }
}

pub struct Room {
    habits: HashMap<usize, Habits>,
    ample: Claims,
    /// Ample for the jobs of unsteady kinds, and close to their cost for the others.
    close: Claims,
    processors: usize,
}

impl Room {
    pub fn new(jobs: &[Job], conditions: &Conditions, processors: usize) -> Self {
        let mut habits = HashMap::new();
        for job in jobs {
            let run = job.run();
            let is_framed = run.is_some_and(|it| conditions.framed(it.core, &(it.start..it.end)));
            let length = match run {
                Some(run) if is_framed => job.length().max(run.end - run.start),
                _ => job.length(),
            };
            let kind = habits.entry(job.kind).or_insert(Habits {
                cheapest: length,
                dearest: length,
                is_honest: true,
            });
            kind.cheapest = kind.cheapest.min(length);
            kind.dearest = kind.dearest.max(length);
            kind.is_honest &= job.is_honest() && !is_framed;
        }
        Self {
            ample: Claims::new(jobs, |job| claim(job, habits[&job.kind])),
            close: Claims::new(jobs, |job| close_claim(job, habits[&job.kind])),
            habits,
            processors,
        }
    }

    /// Whether no job of the kind ever blocks or overruns, or seems to.
    pub fn is_honest(&self, kind: usize) -> bool {
        self.habits[&kind].is_honest
    }

    /// Whether it is honest, and its jobs' costs are all within a quarter of each other.
    pub fn is_steady(&self, kind: usize) -> bool {
        self.habits[&kind].is_steady()
    }

    pub fn dearest(&self, kind: usize) -> Span {
        self.habits[&kind].dearest
    }

    /// How many jobs are there at any time in the range, and what they claim.
    pub fn present(&self, during: &Range<Time>) -> (usize, Span) {
        self.ample.during(during)
    }

    /// More than it can take to get through all the jobs that are there at any time in the range.
    pub fn time_for_all(&self, during: &Range<Time>) -> Span {
        let (count, claims) = self.present(during);
        claims.times(2) + THREAD_START.times(count.min(self.processors) as u64)
    }

    /// What the job's window has left over, if there is plainly room for it.
    pub fn to_spare(&self, job: &Job, conditions: &Conditions) -> Option<Span> {
        let window = job.window();
        let own = match stay(job) {
            Some(_) => Span::ZERO,
            None => close_claim(job, self.habits[&job.kind]),
        };
        let kept = conditions.margin().times(2) + conditions.most_jitter() + SPARE;
        let (count, claims) = self.close.during(&window);
        let starts = THREAD_START.times(count.min(self.processors) as u64);
        let left = window.end - window.start - claims - starts - own - kept;
        (left >= Span::ZERO).then_some(left)
    }
}

fn claim(job: &Job, habits: Habits) -> Span {
    let need = match job.is_learned() {
        true => habits.dearest.times(2),
        false if habits.is_honest => job.script.budget,
        false => job.script.budget.max(habits.dearest),
    };
    need + if habits.is_honest { OVERHEAD } else { CATCH }
}

fn close_claim(job: &Job, habits: Habits) -> Span {
    if !habits.is_steady() {
        return claim(job, habits).times(2);
    }
    let cost = if job.is_learned() {
        habits.dearest
    } else {
        job.script.budget
    };
    cost.scaled(STEADY_RESERVE) + OVERHEAD
}

/// When a job may have taken up room. A lost release may have waited for its turn to the last.
fn stay(job: &Job) -> Option<Range<Time>> {
    let end = match job.fate {
        Fate::Ran(run) => run.end,
        Fate::Cancelled(at) => at,
        Fate::Lost => job.deadline,
        Fate::Refused(_) => return None,
    };
    (end >= job.arrival).then_some(job.arrival..end)
}
