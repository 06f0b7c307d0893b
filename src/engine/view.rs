//! Reading the engine, a little at a time, and putting a report together from that.

use std::collections::HashMap;
use std::mem;

use super::host::Host;
use super::jobs::{Label, Origin};
use super::workers::{Context, LaneId, Worker};
use crate::report::{Latencies, Mode, StreamReport, TaskReport, Trace};
use crate::schedule::{JobId, Policy, ProcessorId, Span, StreamId, Time, Totals};

/// No method allocates, but `notes`.
pub(crate) struct View<'a, H: Host> {
    cx: &'a mut Context<H>,
    workers: &'a [Worker],
}

/// The engine's part of a report, beside streams and tasks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Status {
    pub mode: Mode,
    pub policy: Policy,
    pub now: Time,
    pub margin: Span,
    pub outlasted_run_limit: bool,
    pub is_crowded: bool,
}

/// One row of the table of sites.
pub(crate) struct SiteRow {
    origin: Option<Origin>,
    is_solitary: bool,
    row: TaskReport,
}

impl<'a, H: Host> View<'a, H> {
    #[inline]
    pub(super) fn new(cx: &'a mut Context<H>, workers: &'a [Worker]) -> Self {
        Self { cx, workers }
    }

    pub fn processors(&self) -> usize {
        self.workers.len()
    }

    /// Where the layout departs from what the policy assumes. These never change.
    pub fn notes(&self) -> Vec<String> {
        self.cx.schedule().notes().to_vec()
    }

    /// Whether the supervisor sleeps, and the lanes that are always there have started.
    pub fn is_ready(&self) -> bool {
        !self.cx.supervisor.is_awake() && self.cx.supervisor.lanes_coming() == 0
    }

    /// The lane's thread and processor, from its enrolment to its last turn.
    #[inline]
    pub fn thread(&self, lane: LaneId) -> Option<(&H::Thread, ProcessorId)> {
        let cx = &*self.cx;
        Some((cx.lanes.thread(lane)?, cx.lanes.processor(lane)))
    }

    /// The lane in this place of the table, if any. `None` past the last place.
    pub fn lane_at(&self, place: u32) -> Option<Option<LaneId>> {
        let lane = self.cx.lanes.at(place)?;
        Some(lane.filter(|lane| self.cx.lanes.thread(*lane).is_some()))
    }

    /// The id, stream and start of the lane's job.
    pub fn job_of(&self, lane: LaneId) -> Option<(JobId, StreamId, Time)> {
        self.workers[self.cx.lanes.processor(lane).0]
            .running()
            .job_of(self.cx, lane)
    }

    /// `totals` must have room for every processor's.
    pub fn status(&self, totals: &mut Vec<Totals>) -> Status {
        let schedule = self.cx.schedule();
        totals.extend(schedule.totals());
        Status {
            mode: (self.cx.config.levels).map_or(Mode::BestEffort, |_| Mode::RealTime),
            policy: schedule.policy(),
            now: schedule.now(),
            margin: schedule.margin(),
            outlasted_run_limit: self.cx.has_outlasted_run_limit(),
            is_crowded: self.workers.iter().any(Worker::is_crowded),
        }
    }

    /// Copies a stream's counts, and swaps its latencies since the last call for `empty` ones.
    pub fn swap_stream(&mut self, id: StreamId, counts: &mut StreamReport, empty: &mut Latencies) {
        let live = &mut self.cx.jobs.books_mut().recorder().streams[id.0];
        (counts.jobs, counts.miss_causes) = (live.jobs, live.miss_causes);
        mem::swap(&mut live.latency, empty);
    }

    /// `None` past the last.
    pub fn site_at(&self, place: u32) -> Option<SiteRow> {
        let (origin, is_solitary, row) = self.cx.jobs.books().sites().row_at(place)?;
        Some(SiteRow {
            origin,
            is_solitary,
            row,
        })
    }

    pub fn take_trace(&mut self) -> Option<Trace> {
        self.cx.jobs.books_mut().recorder().trace.take()
    }
}

/// Adds the sites that have had jobs to the `rows` that their labels name, and to new ones for
/// those that read alike.
pub(crate) fn task_reports(
    sites: Vec<SiteRow>,
    streams: &[StreamReport],
    mut rows: Vec<TaskReport>,
) -> Vec<TaskReport> {
    let mut others = TaskReport::others();
    rows.pop_if(|row| *row == others);
    let mut places = HashMap::new();
    for site in sites.into_iter().filter(|it| it.row.jobs.submitted > 0) {
        let mut named = |name: String, stream: StreamId| {
            let place = match site.is_solitary {
                true => rows.len(),
                false => *places.entry((name.clone(), stream.0)).or_insert(rows.len()),
            };
            if place == rows.len() {
                rows.push(TaskReport::new(name, streams[stream.0].name.clone()));
            }
            place
        };
        let place = site.origin.map(|origin| match origin.label {
            Label::Site { place, .. } => named(place.to_string(), origin.stream),
            Label::Name(name) => named(name.to_owned(), origin.stream),
            Label::Row(row) => row.into(),
        });
        let row = place.and_then(|place| rows.get_mut(place));
        row.unwrap_or(&mut others).absorb(&site.row);
    }
    rows.extend((others.jobs.submitted > 0).then_some(others));
    rows
}
