//! Processor-demand analysis, for tasks that release their first jobs together.
//!
//! They fit if no window from that moment demands more than its length. Only windows up to a bound
//! can fail, and Zhang and Burns's quick method steps down from it: a window with demand h to spare
//! clears every window longer than h. Lengths are nanoseconds, wide enough for any hyperperiod that
//! could be reached.
//!
//! Blocking counts as in Baker's stack resource policy: once in a window, and by the term of the
//! task with the longest relative deadline that the window can hold.

use std::cmp::Ordering;

use crate::sim::workload::Task;

type Nanos = u128;

/// Utilizations nearer to 1 than this are compared as exact fractions.
pub(super) const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Fits,
    OverloadedAt(Nanos),
    Unknown,
}

pub(super) fn utilization<'a>(tasks: impl IntoIterator<Item = &'a Task>) -> f64 {
    tasks.into_iter().fold(0.0, |sum, task| {
        sum + task.budget.div_duration_f64(task.period)
    })
}

/// The work that arrives and is due in a window of `length`.
pub(super) fn of(tasks: &[Task], length: Nanos) -> Nanos {
    let demand = |task: &Task| {
        let jobs = length.checked_sub(task.deadline.as_nanos())? / task.period.as_nanos() + 1;
        Some(jobs.saturating_mul(task.budget.as_nanos()))
    };
    tasks
        .iter()
        .filter_map(demand)
        .fold(0, Nanos::saturating_add)
}

/// The blocking in windows from one relative deadline up to the next.
#[derive(Clone, Copy, Default)]
struct Level {
    from: Nanos,
    blocking: Nanos,
    /// The most at this level or any below.
    most_so_far: Nanos,
}

/// An analysis of one set of tasks, which gives up when its steps are spent.
pub(super) struct Demand<'a> {
    tasks: &'a [Task],
    /// Ascending; empty if no task is ever blocked.
    levels: Vec<Level>,
    /// How many more tasks' demands may be added up.
    steps: usize,
}

impl<'a> Demand<'a> {
    pub fn new(tasks: &'a [Task], steps: usize) -> Self {
        let mut levels = Vec::new();
        if tasks.iter().any(|task| !task.blocking.is_zero()) {
            let mut terms: Vec<_> = tasks.iter().map(|it| (it.deadline, it.blocking)).collect();
            // Of the tasks that share a deadline, the one that is blocked longest comes last.
            terms.sort_unstable();
            let mut most_so_far = 0;
            levels.extend(terms.into_iter().map(|(deadline, blocking)| {
                most_so_far = blocking.as_nanos().max(most_so_far);
                Level {
                    from: deadline.as_nanos(),
                    blocking: blocking.as_nanos(),
                    most_so_far,
                }
            }));
        }
        Self {
            tasks,
            levels,
            steps,
        }
    }

    pub fn steps_left(&self) -> usize {
        self.steps
    }

    pub fn has_blocking(&self) -> bool {
        !self.levels.is_empty()
    }

    /// What blocking can take from a window of `length`.
    pub fn blocking(&self, length: Nanos) -> Nanos {
        self.level(length).blocking
    }

    pub fn analyse(&mut self) -> Finding {
        let tasks = self.tasks;
        match against_one(tasks) {
            None => Finding::Unknown,
            Some(Ordering::Greater) => {
                let overloaded = (0..126)
                    .map(|bit| 1 << bit)
                    .find(|length| of(tasks, *length) > *length);
                overloaded.map_or(Finding::Unknown, Finding::OverloadedAt)
            }
            Some(_) if !self.has_blocking() && tasks.iter().all(|it| it.deadline >= it.period) => {
                Finding::Fits
            }
            Some(_) => match self.longest_to_check() {
                Some(bound) => self.search(0, bound),
                None => Finding::Unknown,
            },
        }
    }

    /// The shortest overloaded window, or as near to it as can be found quickly, given one.
    pub fn earliest_overload(mut self, mut overloaded: Nanos) -> Nanos {
        let mut clear_below = 0;
        while clear_below < overloaded {
            let middle = clear_below + (overloaded - clear_below) / 2;
            match self.search(clear_below, middle) {
                Finding::OverloadedAt(length) => overloaded = length,
                Finding::Fits => clear_below = middle + 1,
                Finding::Unknown => break,
            }
        }
        overloaded
    }

    fn level(&self, length: Nanos) -> Level {
        let reached = self.levels.partition_point(|level| level.from <= length);
        self.levels[..reached].last().copied().unwrap_or_default()
    }

    fn longest_to_check(&self) -> Option<Nanos> {
        let top = self.level(Nanos::MAX);
        let idle = 1.0 - utilization(self.tasks);
        if idle > ROUNDING {
            // Demand is at most utilization × length + this head start.
            let head_start = |task: &Task| {
                task.period.saturating_sub(task.deadline).as_nanos() as f64 * utilization([task])
            };
            let head_start: f64 = self.tasks.iter().map(head_start).sum();
            let bound = |blocking| ((head_start + blocking as f64) / idle * 1.01) as Nanos + 1;
            return Some(bound(top.most_so_far).min(bound(top.blocking).max(top.from)));
        }
        // Past the last level, a hyperperiod adds no more demand than length.
        hyperperiod(self.tasks)?.checked_add(top.from)
    }

    /// Looks for an overloaded window from `shortest` to `length` long.
    fn search(&mut self, shortest: Nanos, mut length: Nanos) -> Finding {
        while let Some(left) = self.steps.checked_sub(self.tasks.len()) {
            self.steps = left;
            let (work, level) = (of(self.tasks, length), self.level(length));
            let demand = work.saturating_add(level.blocking);
            if demand > length {
                return Finding::OverloadedAt(length);
            }
            // A shorter window holds no more work, but on a lower level it may hold more blocking.
            let clear_from = demand.max(level.from).min(work + level.most_so_far);
            if clear_from <= shortest {
                return Finding::Fits;
            }
            length = clear_from - 1;
        }
        Finding::Unknown
    }
}

/// How many releases it takes, with offsets, until a schedule that has not missed never will: those
/// up to the last offset, two hyperperiods and a deadline. `None` if that is not so, or too many.
pub(super) fn releases_until_repeat(tasks: &[Task]) -> Option<u128> {
    against_one(tasks).filter(|order| order.is_le())?;
    let settled = tasks
        .iter()
        .map(|task| (task.offset + task.deadline).as_nanos())
        .max()?;
    let end = hyperperiod(tasks)?
        .checked_mul(2)?
        .checked_add(settled)
        .filter(|end| *end < 1 << 60)?;
    Some(
        tasks
            .iter()
            .map(|task| end / task.period.as_nanos() + 1)
            .sum(),
    )
}

fn against_one(tasks: &[Task]) -> Option<Ordering> {
    let utilization = utilization(tasks);
    if (utilization - 1.0).abs() > ROUNDING {
        return Some(utilization.total_cmp(&1.0));
    }
    let share = |task: &Task| {
        let (budget, period) = (task.budget.as_nanos(), task.period.as_nanos());
        (budget / gcd(budget, period), period / gcd(budget, period))
    };
    let whole = tasks
        .iter()
        .try_fold(1, |whole, task| lcm(whole, share(task).1))?;
    let add =
        |sum: Nanos, (part, of): (Nanos, Nanos)| sum.checked_add((whole / of).checked_mul(part)?);
    Some(tasks.iter().map(share).try_fold(0, add)?.cmp(&whole))
}

fn hyperperiod(tasks: &[Task]) -> Option<Nanos> {
    tasks
        .iter()
        .try_fold(1, |length, task| lcm(length, task.period.as_nanos()))
}

fn gcd(a: Nanos, b: Nanos) -> Nanos {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn lcm(a: Nanos, b: Nanos) -> Option<Nanos> {
    (a / gcd(a, b)).checked_mul(b)
}
