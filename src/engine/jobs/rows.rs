//! The rows of the report: the counts of each call site, name and unnamed periodic task.
//!
//! A row is never freed, since every later report includes it. So there is a limit on their number, and
//! nothing that decides a promise is kept here.

use super::entry::{KindId, RowId};
use super::request::{Label, Origin};
use crate::report::{MOST_TASK_ROWS, RowName, TaskReport};
use crate::schedule::Span;
use crate::schedule::slab::{Chunk, ChunkNumber, Slab};

/// Tasks that come and go must leave rows for call sites.
const MOST_BEFORE_TASKS_SHARE: usize = MOST_TASK_ROWS * 3 / 4;
const INDEX_BITS: u32 = 13;

#[derive(Clone)]
pub(crate) struct Row {
    /// With no name yet.
    counts: TaskReport,
    /// The budget that its kind has learned, or that of the last of its tasks to run.
    learned_budget: Span,
    origin: Origin,
    /// The kind of the jobs from its origin. `None` for an unnamed task's row, which no origin leads to.
    kind: Option<KindId>,
    /// The row that had its place in the index before it.
    earlier: Option<RowId>,
}

impl Row {
    /// Its counts, and the row of a report that they go to.
    pub fn into_row(mut self) -> (RowName, TaskReport) {
        if self.counts.learned {
            self.counts.budget_ns = self.learned_budget.nanos();
        }
        let Origin { label, stream, .. } = self.origin;
        let name = match label {
            Label::Site { place, .. } if self.kind.is_none() => RowName::Own(place, stream),
            Label::Site { place, .. } => RowName::Shared(place.to_string(), stream),
            Label::Name(name) => RowName::Shared(name.to_owned(), stream),
            Label::Row(row) => RowName::Given(row.into()),
            Label::Others | Label::Look => RowName::Others,
        };
        (name, self.counts)
    }
}

pub(super) struct Rows {
    table: Slab<Row>,
    /// For each hash of an origin, the latest row that has it.
    index: Vec<Option<RowId>>,
}

impl Rows {
    pub fn new() -> Self {
        Self {
            table: Slab::new(),
            index: vec![None; 1 << INDEX_BITS],
        }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// A task can add two: one for its call site, and its own.
    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(2)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Row>>) {
        self.table.extend(chunk);
    }

    /// `None` past the last.
    pub fn at(&self, place: u32) -> Option<Row> {
        self.table.get(place).cloned()
    }

    /// The row and the kind of the jobs from this origin, if there have been any.
    #[inline]
    pub fn find(&self, origin: Origin) -> Option<(RowId, KindId)> {
        let latest = self.index[place_in_index(origin)];
        let mut alike = std::iter::successors(latest, |id| self.get(*id).earlier);
        let id = alike.find(|id| self.get(*id).origin == origin)?;
        Some((id, self.get(id).kind?))
    }

    /// Adds the row that `find` is to give for this origin.
    pub fn add_shared(&mut self, origin: Origin, kind: KindId) -> RowId {
        let id = self.add(origin, Some(kind));
        self.get_mut(id).earlier = self.index[place_in_index(origin)].replace(id);
        id
    }

    /// Adds a row for one task, while rows last.
    pub fn add_own(&mut self, origin: Origin) -> Option<RowId> {
        (self.len() < MOST_BEFORE_TASKS_SHARE).then(|| self.add(origin, None))
    }

    pub fn prefetch(&self, id: RowId) {
        self.table.prefetch(id.0.into());
    }

    /// `None` for the executor's own checks of descriptors, which no report counts.
    #[inline]
    pub fn counts(&mut self, id: RowId) -> Option<&mut TaskReport> {
        let row = self.get_mut(id);
        (!matches!(row.origin.label, Label::Look)).then_some(&mut row.counts)
    }

    #[inline]
    pub fn set_learned_budget(&mut self, id: RowId, budget: Span) {
        self.get_mut(id).learned_budget = budget;
    }

    fn add(&mut self, origin: Origin, kind: Option<KindId>) -> RowId {
        let mut counts = TaskReport::new(String::new(), String::new());
        counts.learned = origin.learned;
        let row = Row {
            counts,
            learned_budget: Span::ZERO,
            origin,
            kind,
            earlier: None,
        };
        RowId(self.table.insert(row) as u16)
    }

    fn get(&self, id: RowId) -> &Row {
        &self.table[id.0.into()]
    }

    fn get_mut(&mut self, id: RowId) -> &mut Row {
        &mut self.table[id.0.into()]
    }
}

fn place_in_index(origin: Origin) -> usize {
    (origin.hash(0) >> (u64::BITS - INDEX_BITS)) as usize
}
