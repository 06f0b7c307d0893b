//! The kinds of job, and what is known of each: its cost, and how much of it is there.
//!
//! Jobs of one origin are of one kind, which lasts as long as the executor. An unnamed periodic task
//! with a learned budget is a kind by itself, which is freed when the task ends. If its budget is
//! declared it is still of its call site's kind, so a loop that starts a thousand bad tasks is found out
//! as soon as one that spawns a thousand bad jobs.

use super::background::Flow;
use super::entry::{JobSpec, KindId, RowId};
use super::estimate::Estimate;
use super::request::{Label, Origin};
use super::rows::{Row, Rows};
use crate::engine::tuning::{
    BUDGET_NOISE, FIRST_INSPECTION, MOST_DOUBLINGS, MOST_OUTGROWN, TIMING_COST, TYPICAL_COST_EXTRA,
};
use crate::report::TaskReport;
use crate::schedule::Span;
use crate::schedule::slab::{Chunk, ChunkNumber, Slab};

/// Far more than a report has rows for, since jobs that share an estimate pay for each other.
const MOST_ORIGINS: usize = 50_000;
/// With so many kinds, a further task shares its call site's. That leaves some for new origins.
const MOST_BEFORE_TASKS_SHARE: usize = 50_000;
/// With one more kind for each stream and type of budget, a `KindId` can still number them all.
const MOST_KINDS: usize = 57_000;

pub(crate) struct Kind {
    estimate: Estimate,
    flow: Flow,
    /// How many of its entries are waiting or running.
    present: u32,
    /// How many of those have been demoted, and so hold a thread each.
    demoted: u32,
    /// How many of the demoted ones compute, and had a learned budget that was too small.
    outgrown: u32,
    /// For the kind of one task: the kind of its call site, which learns from its tasks' first runs.
    site: Option<KindId>,
}

/// What a job asks of a queue.
#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    /// What admission sets aside, if there is room.
    pub work: Span,
    /// What it settles for.
    pub least: Span,
    /// How much more it may take. It wakes so much earlier.
    pub doubt: Span,
}

pub(in crate::engine) struct Kinds {
    table: Slab<Kind>,
    rows: Rows,
}

impl Kinds {
    pub fn new() -> Self {
        Self {
            table: Slab::new(),
            rows: Rows::new(),
        }
    }

    /// A task can add two: one for its call site, and its own.
    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(2)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Kind>>) {
        self.table.extend(chunk);
    }

    pub fn shortage_of_rows(&self) -> Option<ChunkNumber> {
        self.rows.shortage()
    }

    pub fn restock_rows(&mut self, chunk: &mut Option<Chunk<Row>>) {
        self.rows.restock(chunk);
    }

    /// The row of the report in this place. `None` past the last.
    pub fn at(&self, place: u32) -> Option<Row> {
        self.rows.at(place)
    }

    /// The row and the kind of the jobs from this origin.
    pub(super) fn find_or_add(&mut self, origin: Origin) -> (RowId, KindId) {
        if let Some(found) = self.rows.find(origin) {
            return found;
        }
        let others = Origin {
            label: Label::Others,
            ..origin
        };
        let is_full = self.rows.len() >= MOST_ORIGINS || self.table.len() >= MOST_KINDS;
        if is_full && origin != others {
            return self.find_or_add(others);
        }
        let kind = self.add(origin);
        (self.rows.add_shared(origin, kind), kind)
    }

    /// Gives an unnamed periodic task a row to itself and, if its budget is learned, a kind.
    pub(super) fn set_apart(&mut self, origin: Origin, spec: &mut JobSpec) {
        if !matches!(origin.label, Label::Site { .. }) {
            return;
        }
        if let Some(row) = self.rows.add_own(origin) {
            spec.row = row;
        }
        if origin.learned && self.table.len() < MOST_BEFORE_TASKS_SHARE {
            let site = std::mem::replace(&mut spec.kind, self.add(origin));
            self.get_mut(spec).site = Some(site);
        }
    }

    /// Frees the kind of a task that has ended, if that was its own.
    pub(super) fn handle_task_end(&mut self, spec: &JobSpec) {
        if self.get(spec).site.is_some() {
            let kind = self.table.remove(spec.kind.0.into());
            debug_assert_eq!(kind.present, 0);
        }
    }

    pub(super) fn prefetch(&self, spec: &JobSpec) {
        self.table.prefetch(spec.kind.0.into());
        self.rows.prefetch(spec.row);
    }

    /// `None` for the executor's own checks of descriptors, which no report counts.
    #[inline]
    pub(super) fn row(&mut self, spec: &JobSpec) -> Option<&mut TaskReport> {
        self.rows.counts(spec.row)
    }

    /// For a job that has `window` from its arrival to its deadline. `None` if its cost is unknown.
    pub(super) fn need(&self, spec: &JobSpec, window: Span) -> Option<Need> {
        let kind = self.get(spec);
        if spec.is_learned() {
            kind.estimate.is_known().then(|| kind.learned_need())
        } else {
            Some(kind.declared_need(spec.budget, window))
        }
    }

    /// What a job with a learned budget is likely to take. For a task that has not run, this goes by
    /// the first runs of the other tasks from its call site. That is no ground for a promise.
    pub(super) fn guess(&self, spec: &JobSpec) -> Option<Span> {
        let own = self.get(spec);
        let kind = match own.site {
            Some(site) if !own.estimate.is_known() => &self.table[site.0.into()],
            _ => own,
        };
        kind.estimate.is_known().then(|| kind.learned_need().work)
    }

    /// The time beyond which a job has overrun. `None` if that has yet to be learned.
    pub fn budget(&self, spec: &JobSpec) -> Option<Span> {
        if !spec.is_learned() {
            return Some(spec.budget);
        }
        let kind = self.get(spec);
        kind.estimate.is_known().then(|| kind.learned_budget())
    }

    pub(super) fn estimate(&self, spec: &JobSpec) -> &Estimate {
        &self.get(spec).estimate
    }

    pub(super) fn flow(&self, spec: &JobSpec) -> &Flow {
        &self.get(spec).flow
    }

    pub(super) fn flow_mut(&mut self, spec: &JobSpec) -> &mut Flow {
        &mut self.get_mut(spec).flow
    }

    pub(super) fn present(&self, spec: &JobSpec) -> usize {
        self.get(spec).present as usize
    }

    pub(super) fn count_present(&mut self, spec: &JobSpec, change: i32) {
        let present = &mut self.get_mut(spec).present;
        *present = present.strict_add_signed(change);
    }

    /// Whether any of the kind's jobs has been demoted, and has not ended.
    pub(super) fn has_demoted(&self, spec: &JobSpec) -> bool {
        self.get(spec).demoted > 0
    }

    pub fn count_demoted(&mut self, spec: &JobSpec, change: i32) {
        let demoted = &mut self.get_mut(spec).demoted;
        *demoted = demoted.strict_add_signed(change);
    }

    /// Whether so many of the kind's jobs have outgrown their budgets that its estimate is not believed.
    pub(super) fn is_misjudged(&self, spec: &JobSpec) -> bool {
        self.outgrown(spec) >= MOST_OUTGROWN
    }

    /// If the kind is misjudged: how long its next job may take, given that job's
    /// `window`.
    ///
    /// Each job that outgrows its budget holds a thread, and doubles this time. So the number of such
    /// threads grows only with the logarithm of the error.
    pub fn time_if_misjudged(&self, spec: &JobSpec, window: Span) -> Option<Span> {
        let doublings = self.outgrown(spec).checked_sub(MOST_OUTGROWN)?;
        let time = window.max(self.budget(spec)?).max(FIRST_INSPECTION);
        Some(time.times(1 << doublings.min(MOST_DOUBLINGS)))
    }

    /// How many of the kind's jobs have been demoted for want of time, and have not ended.
    pub fn outgrown(&self, spec: &JobSpec) -> usize {
        self.get(spec).outgrown as usize
    }

    pub fn count_outgrown(&mut self, spec: &JobSpec, change: i32) {
        let outgrown = &mut self.get_mut(spec).outgrown;
        *outgrown = outgrown.strict_add_signed(change);
    }

    /// Hears how long `count` jobs with a learned budget took, or by how much others overran.
    pub fn observe(&mut self, spec: &JobSpec, count: u64, total: Span, longest: Span) {
        let kind = self.get(spec);
        if let Some(site) = kind.site.filter(|_| !kind.estimate.is_known()) {
            let site = &mut self.table[site.0.into()];
            site.estimate.observe(count, total, longest);
        }
        let kind = self.get_mut(spec);
        kind.estimate.observe(count, total, longest);
        if spec.is_learned() {
            let budget = kind.learned_budget();
            self.rows.set_learned_budget(spec.row, budget);
        }
    }

    fn add(&mut self, origin: Origin) -> KindId {
        let kind = Kind {
            estimate: Estimate::new(origin.learned),
            flow: Flow::default(),
            present: 0,
            demoted: 0,
            outgrown: 0,
            site: None,
        };
        KindId(self.table.insert(kind) as u16)
    }

    fn get(&self, spec: &JobSpec) -> &Kind {
        &self.table[spec.kind.0.into()]
    }

    fn get_mut(&mut self, spec: &JobSpec) -> &mut Kind {
        &mut self.table[spec.kind.0.into()]
    }
}

impl Kind {
    /// Half as much again as the peak, and room for noise.
    fn learned_budget(&self) -> Span {
        let peak = self.estimate.peak();
        peak + peak.halved() + BUDGET_NOISE
    }

    fn learned_need(&self) -> Need {
        let typical = self.estimate.typical();
        let work = typical + typical.divided_by(TYPICAL_COST_EXTRA) + TIMING_COST;
        Need {
            work,
            least: typical,
            doubt: (self.learned_budget() - work).or_zero(),
        }
    }

    /// The estimate is of what the kind's jobs take beyond their budgets.
    fn declared_need(&self, budget: Span, window: Span) -> Need {
        if self.estimate.is_nothing() {
            return Need {
                work: budget,
                least: budget,
                doubt: Span::ZERO,
            };
        }
        let slack = (window - budget).or_zero();
        let work = budget + self.estimate.typical().min(slack.halved());
        Need {
            work,
            least: if self.present > 0 { work } else { budget },
            doubt: self.estimate.peak(),
        }
    }
}
