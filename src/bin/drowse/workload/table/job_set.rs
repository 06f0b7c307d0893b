//! The layout of a schedule-abstraction job set, whose columns count by position.

use std::collections::HashSet;

use super::heading::Heading;
use super::role::{Certainty, DEADLINES, PERIODS, Role};

pub(super) const TASK: usize = 0;
pub(super) const JOB: usize = 1;
pub(super) const EARLIEST_ARRIVAL: usize = 2;
pub(super) const LATEST_ARRIVAL: usize = 3;
pub(super) const LEAST_COST: usize = 4;
pub(super) const LARGEST_COST: usize = 5;
pub(super) const DEADLINE: usize = 6;
pub(super) const PRIORITY: usize = 7;
/// Optional. Anything but zero marks a branch of a conditional graph.
pub(super) const JOB_TYPE: usize = 8;
/// Without the job type.
pub(super) const WIDTH: usize = 8;

pub(super) const LAYOUT: &str = "a job set's columns are task, job, arrival min, arrival max, \
                                 cost min, cost max, deadline and priority, in that order";

/// Whether the headings are a job set's own, so that its rows may hold more than eight numbers.
pub(super) fn is_named_by(headings: &[Heading]) -> bool {
    let says = |index: usize, words| says(&headings[index], words);
    let has_role = |index: usize, role| headings[index].role == Some(role);
    let has_stream = headings.iter().any(|it| it.role == Some(Role::Stream));
    if !has_the_width(headings) || has_period(headings) || has_stream {
        return false;
    }
    let spells_out_intervals = says(EARLIEST_ARRIVAL, &["min", "earliest"])
        && says(LATEST_ARRIVAL, &["max", "latest"])
        && says(LEAST_COST, &["min", "bcet"])
        && says(LARGEST_COST, &["max", "wcet"])
        && could_head(headings);
    spells_out_intervals
        || (headings[TASK].stem.starts_with("task")
            && headings[JOB].stem.starts_with("job")
            && has_role(EARLIEST_ARRIVAL, Role::Arrival)
            && has_role(LARGEST_COST, Role::Wcet)
            && headings[PRIORITY].stem.starts_with("prio"))
}

/// Whether every heading with a role stands where a job set would have it.
pub(super) fn could_head(headings: &[Heading]) -> bool {
    let in_place = |(index, heading): (usize, &Heading)| {
        let Some(role) = heading.role else {
            return true;
        };
        match index {
            TASK | JOB => !role.is_time() || matches!(&*heading.stem, "ti" | "j" | "ji"),
            EARLIEST_ARRIVAL | LATEST_ARRIVAL => role == Role::Arrival,
            LEAST_COST | LARGEST_COST => role == Role::Wcet,
            DEADLINE => DEADLINES.contains(&role),
            _ => heading.certainty == Certainty::Guess,
        }
    };
    has_the_width(headings) && !has_period(headings) && headings.iter().enumerate().all(in_place)
}

/// Whether rows of eight numbers are jobs, though a last column `P` or a first column `Ti` could be
/// a period. `tasks` are the cells of the first column.
pub(super) fn shows_jobs<'a>(headings: &[Heading], tasks: impl Iterator<Item = &'a str>) -> bool {
    headings.len() == WIDTH
        && !has_period(headings)
        && (speaks_of_jobs(headings) || holds_the_tasks_of_jobs(&headings[TASK], tasks))
}

fn speaks_of_jobs(headings: &[Heading]) -> bool {
    let says = |index: usize, words| says(&headings[index], words);
    let has_role = |index: usize, role| headings[index].role == Some(role);
    says(JOB, &["job", "jid", "instance"])
        || says(EARLIEST_ARRIVAL, &["earliest"])
        || says(LATEST_ARRIVAL, &["latest"])
        || (says(EARLIEST_ARRIVAL, &["min"]) && says(LATEST_ARRIVAL, &["max"]))
        || (has_role(LEAST_COST, Role::Wcet) && has_role(LARGEST_COST, Role::Wcet))
        || has_role(DEADLINE, Role::AbsoluteDeadline)
}

/// A task table names no task twice. Its periods do repeat, but do not count up from 0 or 1.
fn holds_the_tasks_of_jobs<'a>(heading: &Heading, cells: impl Iterator<Item = &'a str>) -> bool {
    let cells = Vec::from_iter(cells);
    let distinct = HashSet::<&str>::from_iter(cells.iter().copied());
    let counts_from =
        |first: usize| (first..first + distinct.len()).all(|n| distinct.contains(&*n.to_string()));
    match (heading.role, &*heading.stem) {
        (_, "ti") => distinct.len() > 1 && (counts_from(0) || counts_from(1)),
        (Some(Role::Name | Role::Id), _) | (_, "tid" | "tau" | "i") => distinct.len() < cells.len(),
        _ => false,
    }
}

/// A period makes it a task table, whatever its shape.
pub(super) fn has_period(headings: &[Heading]) -> bool {
    headings.iter().enumerate().any(|(index, heading)| {
        let least = match index {
            TASK => Certainty::Sure,
            _ => Certainty::Likely,
        };
        heading.is(PERIODS, least) || (index < PRIORITY && heading.stem.starts_with("period"))
    })
}

fn says(heading: &Heading, words: &[&str]) -> bool {
    words.iter().any(|word| heading.stem.contains(word))
}

fn has_the_width(headings: &[Heading]) -> bool {
    headings.len() == WIDTH
        || (headings.len() == JOB_TYPE + 1 && headings[JOB_TYPE].stem.ends_with("type"))
}
