//! Processor-demand analysis, for tasks that release their first jobs together.
//!
//! They fit if no window from that moment demands more than its length. Only windows up to a bound
//! can fail, and Zhang and Burns's quick method steps down from it: a window with demand h to spare
//! clears every window longer than h. Lengths are nanoseconds, wide enough for any hyperperiod that
//! could be reached.

use std::cmp::Ordering;

use crate::sim::Task;

type Nanos = u128;

/// How many tasks' demands one search may add up: a fraction of a second.
const MOST_STEPS: usize = 20_000_000;
/// Utilizations nearer to 1 than this are compared as exact fractions.
const ROUNDING: f64 = 1e-9;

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

pub(super) fn analyse(tasks: &[Task]) -> Finding {
    match against_one(tasks) {
        None => Finding::Unknown,
        Some(Ordering::Greater) => {
            let overloaded = (0..126)
                .map(|bit| 1 << bit)
                .find(|length| of(tasks, *length) > *length);
            overloaded.map_or(Finding::Unknown, Finding::OverloadedAt)
        }
        Some(_) if tasks.iter().all(|task| task.deadline >= task.period) => Finding::Fits,
        Some(_) => {
            longest_to_check(tasks).map_or(Finding::Unknown, |bound| search_below(tasks, bound))
        }
    }
}

/// The shortest overloaded window, or as near to it as can be found quickly, given one.
pub(super) fn earliest_overload(tasks: &[Task], mut overloaded: Nanos) -> Nanos {
    let mut clear_below = 0;
    while clear_below < overloaded {
        let middle = clear_below + (overloaded - clear_below) / 2;
        match search_below(tasks, middle) {
            Finding::OverloadedAt(length) => overloaded = length,
            Finding::Fits => clear_below = middle + 1,
            Finding::Unknown => break,
        }
    }
    overloaded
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

fn longest_to_check(tasks: &[Task]) -> Option<Nanos> {
    let idle = 1.0 - utilization(tasks);
    if idle > ROUNDING {
        // Demand is at most utilization × length + this head start.
        let head_start = |task: &Task| {
            task.period.saturating_sub(task.deadline).as_nanos() as f64 * utilization([task])
        };
        return Some((tasks.iter().map(head_start).sum::<f64>() / idle * 1.01) as Nanos + 1);
    }
    // No miss comes after the first busy period, and that ends within a hyperperiod.
    hyperperiod(tasks)
}

/// Looks for an overloaded window no longer than `length`.
fn search_below(tasks: &[Task], mut length: Nanos) -> Finding {
    for _ in 0..MOST_STEPS / tasks.len().max(1) {
        match of(tasks, length) {
            0 => return Finding::Fits,
            demand if demand > length => return Finding::OverloadedAt(length),
            demand => length = demand - 1,
        }
    }
    Finding::Unknown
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
