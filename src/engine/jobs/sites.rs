//! The table of call sites and periodic tasks: a row of the report each, and what it has taught.
//!
//! A task, or a name, has a site of its own, in the *family* of the source location that spawned
//! it. A family answers for the first overruns of its members, so that a loop which starts a
//! thousand bad tasks is found out as soon as one that spawns a thousand bad jobs.

use super::estimate::{Learner, Padding, Sample};
use super::request::{Label, Origin};
use crate::engine::costs::SHORTEST_GRACE;
use crate::engine::slab::{Chunk, ChunkNumber, Slab};
use crate::report::{MOST_TASK_ROWS, TaskReport};
use crate::schedule::Span;

/// Tasks that come and go must leave rows for call sites.
const MOST_BEFORE_TASKS_SHARE: usize = MOST_TASK_ROWS * 3 / 4;
const INDEX_BITS: u32 = (2 * MOST_TASK_ROWS).ilog2();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct SiteId(u16);

/// For all that find the table full, by whether their budgets are learned.
const OTHERS: [SiteId; 2] = [SiteId(0), SiteId(1)];

pub(in crate::engine) struct Site {
    /// `None` for the two that gather the others.
    origin: Option<Origin>,
    /// Whether it is an unnamed task's, and so is added to no other row.
    solitary: bool,
    family: SiteId,
    /// How many entries and tasks of this family are waiting or running.
    present: u32,
    /// With no name yet.
    row: TaskReport,
    learner: Learner,
    padding: Padding,
}

pub(in crate::engine) struct Sites {
    table: Slab<Site>,
    /// Open addressing, at most half full.
    index: Vec<Option<SiteId>>,
    families_present: usize,
}

impl Sites {
    pub fn new() -> Self {
        let mut sites = Self {
            table: Slab::new(),
            index: vec![None; 1 << INDEX_BITS],
            families_present: 0,
        };
        for learned in [false, true] {
            sites.add(None, learned, None);
        }
        sites
    }

    pub fn shortage(&self) -> Option<ChunkNumber> {
        let more = 2.min(MOST_TASK_ROWS + OTHERS.len() - self.table.len());
        self.table.shortage(more)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Site>>) {
        self.table.extend(chunk);
    }

    pub fn find(&mut self, origin: Origin) -> SiteId {
        if let Ok(site) = self.look_up(origin) {
            return site;
        }
        if self.table.len() == MOST_TASK_ROWS + OTHERS.len() {
            return OTHERS[usize::from(origin.learned)];
        }
        let site = self.add(Some(origin), origin.learned, None);
        if let Err(place) = self.look_up(origin) {
            self.index[place] = Some(site);
        }
        site
    }

    /// An unnamed periodic task has a row to itself, while rows last.
    pub fn find_for_task(&mut self, origin: Origin) -> SiteId {
        let shared = self.find(origin);
        if !matches!(origin.label, Label::Site { .. })
            || self.table.len() >= MOST_BEFORE_TASKS_SHARE
        {
            return shared;
        }
        let site = self.add(Some(origin), origin.learned, Some(shared));
        self.get_mut(site).solitary = true;
        site
    }

    #[inline]
    pub fn prefetch(&self, site: SiteId) {
        self.table.prefetch(site.0.into());
    }

    #[inline]
    pub fn row(&mut self, site: SiteId) -> &mut TaskReport {
        &mut self.get_mut(site).row
    }

    /// The row at `index` with its origin, and whether it stands alone. `None` past the last.
    pub fn row_at(&self, index: u32) -> Option<(Option<Origin>, bool, TaskReport)> {
        let site = self.table.get(index)?;
        let mut row = site.row.clone();
        if row.learned {
            row.budget_ns = site.learner.latest().nanos();
        }
        Some((site.origin, site.solitary, row))
    }

    #[inline]
    pub fn is_learned(&self, site: SiteId) -> bool {
        self.get(site).row.learned
    }

    /// `None` while it is to be learned and not known.
    #[inline]
    pub fn budget(&self, site: SiteId, declared: Span) -> Option<Span> {
        let site = self.get(site);
        match site.row.learned {
            true => site.learner.budget(),
            false => Some(declared),
        }
    }

    #[inline]
    pub fn padding(&self, site: SiteId) -> Span {
        let site = self.get(site);
        let family = self.get(site.family);
        site.padding.each().max(family.padding.each())
    }

    /// Whether its jobs have had to be demoted of late.
    #[inline]
    pub fn is_suspect(&self, site: SiteId) -> bool {
        self.padding(site) >= SHORTEST_GRACE
    }

    /// Hears that a learned budget did not fit. Returns whether the job should run regardless.
    pub fn doubt_budget(&mut self, site: SiteId) -> bool {
        let learner = &mut self.get_mut(site).learner;
        learner.doubt();
        learner.is_far_above_mean()
    }

    /// Learns from jobs that have ended.
    #[inline]
    pub fn observe(&mut self, site: SiteId, sample: Sample, was_demoted: bool) {
        let site = self.get_mut(site);
        site.row.execution_max_ns = site.row.execution_max_ns.max(sample.longest.nanos());
        if site.row.learned {
            site.learner.observe(sample);
            if was_demoted {
                site.learner.handle_demoted_end();
            }
        }
    }

    /// Holds `excess` against the site's declared budgets. See `Padding::observe`.
    #[inline]
    pub fn charge(&mut self, id: SiteId, excess: Span, count: u64, most: Span) {
        let site = self.get_mut(id);
        if site.row.learned {
            return;
        }
        let (family, is_first) = (site.family, site.padding.is_clear());
        site.padding.observe(excess, count, most);
        if family != id && is_first {
            self.get_mut(family).padding.observe(excess, count, most);
        }
    }

    pub fn handle_demotion(&mut self, id: SiteId, cost: Span) {
        self.charge(id, cost, 1, cost);
        let site = self.get_mut(id);
        if site.row.learned {
            site.learner.handle_demotion();
        }
    }

    /// How many source locations have work waiting or planned.
    pub fn families_present(&self) -> usize {
        self.families_present
    }

    #[inline]
    pub fn enter(&mut self, site: SiteId) {
        let family = self.get_mut(self.get(site).family);
        family.present += 1;
        self.families_present += usize::from(family.present == 1);
    }

    #[inline]
    pub fn leave(&mut self, site: SiteId) {
        let family = self.get_mut(self.get(site).family);
        family.present -= 1;
        self.families_present -= usize::from(family.present == 0);
    }

    /// `Err` is where in the index it belongs.
    fn look_up(&self, origin: Origin) -> Result<SiteId, usize> {
        let mut place = (origin.hash(0) >> (u64::BITS - INDEX_BITS)) as usize;
        while let Some(site) = self.index[place] {
            if self.get(site).origin == Some(origin) {
                return Ok(site);
            }
            place = (place + 1) % self.index.len();
        }
        Err(place)
    }

    fn add(&mut self, origin: Option<Origin>, learned: bool, family: Option<SiteId>) -> SiteId {
        let id = SiteId(self.table.len() as u16);
        self.table.insert(Site {
            origin,
            solitary: false,
            family: family.unwrap_or(id),
            present: 0,
            row: TaskReport {
                learned,
                ..TaskReport::new(String::new(), String::new())
            },
            learner: Learner::default(),
            padding: Padding::default(),
        });
        id
    }

    #[inline]
    fn get(&self, site: SiteId) -> &Site {
        &self.table[site.0.into()]
    }

    #[inline]
    fn get_mut(&mut self, site: SiteId) -> &mut Site {
        &mut self.table[site.0.into()]
    }
}
