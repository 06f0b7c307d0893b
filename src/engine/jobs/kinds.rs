//! The kinds of job: a row of the report each, and an estimate.
//!
//! An unnamed periodic task has a row of its own, and learns its own budget there. If its budget is
//! declared it is still of its call site's kind, so a loop that starts a thousand bad tasks is
//! found out as soon as one that spawns a thousand bad jobs.

use super::entry::{RowId, Terms};
use super::estimate::Estimate;
use super::request::{Label, Origin};
use crate::engine::tuning::TIMING_COST;
use crate::report::{MOST_TASK_ROWS, RowName, TaskReport};
use crate::schedule::Span;
use crate::schedule::slab::{Chunk, ChunkNumber, Slab};

/// Tasks that come and go must leave rows for call sites.
const MOST_BEFORE_TASKS_SHARE: usize = MOST_TASK_ROWS * 3 / 4;
/// Far more than a report has rows for, since kinds that share an estimate pay for each other.
const MOST_KINDS: usize = 50_000;
const INDEX_BITS: u32 = 13;

#[derive(Clone)]
pub(crate) struct Kind {
    estimate: Estimate,
    /// How many of its entries are waiting or running.
    present: u32,
    /// With no name yet.
    row: TaskReport,
    origin: Origin,
    /// Whether it is an unnamed task's, and so is added to no other row.
    is_solitary: bool,
    /// The one that had its place in the index before it.
    earlier: Option<RowId>,
}

impl Kind {
    /// Its counts, and the row of a report that they go to.
    pub fn into_row(mut self) -> (RowName, TaskReport) {
        if self.row.learned {
            self.row.budget_ns = reserve(&self.estimate).nanos();
        }
        let Origin { label, stream, .. } = self.origin;
        let name = match label {
            Label::Site { place, .. } if self.is_solitary => RowName::Own(place, stream),
            Label::Site { place, .. } => RowName::Shared(place.to_string(), stream),
            Label::Name(name) => RowName::Shared(name.to_owned(), stream),
            Label::Row(row) => RowName::Given(row.into()),
            Label::Look => RowName::Given(usize::MAX),
        };
        (name, self.row)
    }
}

/// What a job asks of a queue.
#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    /// What admission sets aside, if there is room.
    pub work: Span,
    /// What it settles for.
    pub least: Span,
    /// How much more it and the waiting jobs of its kind may take. It wakes so much earlier.
    pub doubt: Span,
}

pub(in crate::engine) struct Kinds {
    table: Slab<Kind>,
    /// For each hash, the latest kind that has it.
    index: Vec<Option<RowId>>,
}

impl Kinds {
    pub fn new() -> Self {
        let (table, index) = (Slab::new(), vec![None; 1 << INDEX_BITS]);
        Self { table, index }
    }

    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(2)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Kind>>) {
        self.table.extend(chunk);
    }

    /// `None` past the last.
    pub fn at(&self, place: u32) -> Option<Kind> {
        self.table.get(place).cloned()
    }

    pub(super) fn row_of(&mut self, origin: Origin) -> RowId {
        let label = Label::Row(u16::MAX);
        let others = Origin { label, ..origin };
        let place = (origin.hash(0) >> (u64::BITS - INDEX_BITS)) as usize;
        let mut alike = std::iter::successors(self.index[place], |row| self.get(*row).earlier);
        match alike.find(|row| self.get(*row).origin == origin) {
            Some(row) => row,
            // All that find the table full are of one kind, but for their streams and budgets.
            None if self.table.len() >= MOST_KINDS && origin != others => self.row_of(others),
            None => {
                let row = self.add(origin);
                self.get_mut(row).earlier = self.index[place].replace(row);
                row
            }
        }
    }

    /// Gives an unnamed periodic task a row to itself, while rows last.
    pub(super) fn set_apart(&mut self, origin: Origin, terms: &mut Terms) {
        if matches!(origin.label, Label::Site { .. }) && self.table.len() < MOST_BEFORE_TASKS_SHARE
        {
            terms.row = self.add(origin);
            self.get_mut(terms.row).is_solitary = true;
            if origin.learned {
                terms.kind = terms.row;
            }
        }
    }

    pub(super) fn prefetch(&self, terms: &Terms) {
        self.table.prefetch(terms.row.0.into());
    }

    /// `None` for the executor's own looks, which no report counts.
    pub(super) fn row(&mut self, terms: &Terms) -> Option<&mut TaskReport> {
        let kind = self.get_mut(terms.row);
        (!matches!(kind.origin.label, Label::Look)).then_some(&mut kind.row)
    }

    /// For a job that has `window` from its arrival to its deadline. `None` if its cost is unknown.
    pub(super) fn need(&self, terms: &Terms, window: Span) -> Option<Need> {
        let (estimate, present) = (self.estimate(terms), self.present(terms));
        if !terms.is_learned() && estimate.is_nothing() {
            let (work, least, doubt) = (terms.budget, terms.budget, Span::ZERO);
            return Some(Need { work, least, doubt });
        }
        let typical = estimate.is_known().then(|| estimate.typical())?;
        let rare = (estimate.mean() - typical).or_zero().times(present as u64);
        let (work, least, doubt);
        if terms.is_learned() {
            work = typical + typical.divided_by(8) + TIMING_COST;
            least = typical;
            doubt = (reserve(estimate) - work).or_zero() + rare;
        } else {
            work = terms.budget + typical.min((window - terms.budget).or_zero().halved());
            least = if present > 0 { work } else { terms.budget };
            doubt = estimate.peak() + rare;
        }
        Some(Need { work, least, doubt })
    }

    /// The time beyond which a job has overrun. `None` if that has yet to be learned.
    pub fn budget(&self, terms: &Terms) -> Option<Span> {
        if !terms.is_learned() {
            return Some(terms.budget);
        }
        (self.estimate(terms).is_known()).then(|| reserve(self.estimate(terms)))
    }

    pub(super) fn estimate(&self, terms: &Terms) -> &Estimate {
        &self.get(terms.kind).estimate
    }

    pub(super) fn present(&self, terms: &Terms) -> usize {
        self.get(terms.kind).present as usize
    }

    pub(super) fn count_present(&mut self, terms: &Terms, change: i32) {
        let present = &mut self.get_mut(terms.kind).present;
        *present = present.strict_add_signed(change);
    }

    /// Hears how long `count` jobs with a learned budget took, or by how much others overran.
    pub fn observe(&mut self, terms: &Terms, count: u64, total: Span, longest: Span) {
        (self.get_mut(terms.kind).estimate).observe(count, total, longest);
    }

    fn add(&mut self, origin: Origin) -> RowId {
        let mut row = TaskReport::new(String::new(), String::new());
        row.learned = origin.learned;
        RowId(self.table.insert(Kind {
            estimate: Estimate::new(origin.learned),
            present: 0,
            row,
            origin,
            is_solitary: false,
            earlier: None,
        }) as u16)
    }

    fn get(&self, row: RowId) -> &Kind {
        &self.table[row.0.into()]
    }

    fn get_mut(&mut self, row: RowId) -> &mut Kind {
        &mut self.table[row.0.into()]
    }
}

/// A learned budget: half as much again as the peak, and room for an interrupt's worth of noise.
fn reserve(estimate: &Estimate) -> Span {
    let peak = estimate.peak();
    peak + peak.halved() + TIMING_COST.times(3)
}
