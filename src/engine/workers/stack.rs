//! The jobs that have started on one processor and are within their budgets.
//!
//! Reading a thread's CPU clock is a system call, and elapsed time is never less than CPU time. So
//! jobs are timed by how long they are on top, and the CPU clock only confirms a suspicion.

use arrayvec::ArrayVec;

use super::lanes::{Class, LaneId, Lanes, Run};
use crate::engine::host::Host;
use crate::engine::tuning::KEPT_OFF_PART;
use crate::schedule::Time;

/// How many jobs can be nested on one processor, each preempting the last.
pub(crate) const MOST_LEVELS: u8 = 32;

#[derive(Default)]
pub(super) struct Stack {
    /// The most urgent is last.
    runs: ArrayVec<Run, { MOST_LEVELS as usize }>,
}

impl Stack {
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// Hears that an inspection has ended, so that there may be another.
    pub fn handle_inspection(&mut self, now: Time) {
        for run in &mut self.runs {
            run.inspect_after = now;
        }
    }

    pub fn top(&self) -> Option<&Run> {
        self.runs.last()
    }

    pub fn top_mut(&mut self) -> Option<&mut Run> {
        self.runs.last_mut()
    }

    /// When the top job's lane will take a turn, going by its budget.
    pub fn next_turn(&self) -> Time {
        self.top().map_or(Time::NEVER, Run::expiry)
    }

    pub fn has_background_due_after(&self, time: Time) -> bool {
        let mut background = self.runs.iter().filter(|run| run.spec.background.is_some());
        background.any(|run| run.key.deadline > time)
    }

    /// Whether the bottom job is from the background, and has been kept off the core for a good part
    /// of its window.
    pub fn has_starved_background(&self, now: Time) -> bool {
        self.runs.first().is_some_and(|run| {
            let is_top = self.runs.len() == 1;
            let timed_until = if is_top { run.since } else { now };
            let kept_off = timed_until - run.start - run.on_top;
            run.spec.background.is_some() && kept_off.times(KEPT_OFF_PART) > run.window()
        })
    }

    /// The class of a promised job that starts now, if there is room for one.
    pub fn next_class(&self, levels: Option<u8>) -> Option<Class> {
        if self.runs.is_full() {
            return None;
        }
        let Some(levels) = levels else {
            return Some(Class::Normal);
        };
        let highest = self.runs.iter().rev().find_map(|run| match run.class {
            Class::RealTime(level) => Some(level),
            _ => None,
        });
        let level = highest.map_or(0, |highest| highest + 1);
        (level < levels).then_some(Class::RealTime(level))
    }

    pub fn push(&mut self, run: Run) {
        debug_assert!(self.top().is_none_or(|top| run.entry < top.entry));
        if let Some(preempted) = self.top_mut() {
            preempted.stop_clock(run.since);
        }
        self.runs.push(run);
    }

    /// Adds a job that has started before, in the order of the entries, and gives each job that has
    /// real-time priority the level that it then needs. There must be room for a further job.
    pub fn insert(&mut self, run: Run) {
        let place = self.runs.partition_point(|other| other.entry > run.entry);
        if place == self.runs.len() {
            self.push(run);
        } else {
            self.runs.insert(place, run);
        }
        let mut next_level = 0;
        for run in &mut self.runs {
            if let Class::RealTime(level) = &mut run.class {
                *level = next_level;
                next_level += 1;
            }
        }
    }

    /// Gives each job its real-time priority, unless a job without one is above it.
    pub fn restore_priorities<H: Host>(&self, lanes: &mut Lanes<H>) {
        let from_top = self.runs.iter().rev();
        for run in from_top.take_while(|run| run.class != Class::Normal) {
            lanes.set_class(run.lane, run.class);
        }
    }

    /// Takes the lane's job off. It need not be the top: that one may be blocked.
    pub fn pop(&mut self, lane: LaneId, now: Time) -> Option<Run> {
        let at = self.runs.iter().rposition(|run| run.lane == lane)?;
        if at + 1 < self.runs.len() {
            return Some(self.runs.remove(at));
        }
        let mut run = self.runs.pop()?;
        run.stop_clock(now);
        if let Some(resumed) = self.top_mut() {
            resumed.since = now;
        }
        Some(run)
    }
}
