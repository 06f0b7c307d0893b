//! The parts of the engine that all workers share.

use super::lanes::Lanes;
use super::pace::Pacing;
use super::release_timer::ReleaseTimer;
use super::supervisor::Supervisor;
use crate::engine::config::Config;
use crate::engine::host::Host;
use crate::engine::jobs::{Admission, Entry, Releases, SLICE};
use crate::schedule::{Dispatcher, Time};

/// Only a way to lend them all at once. Each keeps its own invariants.
pub(in crate::engine) struct Context<H: Host> {
    pub config: Config,
    pub pacing: Option<Pacing>,
    pub jobs: Admission<H>,
    pub releases: Releases<H>,
    pub release_timer: ReleaseTimer,
    pub lanes: Lanes<H>,
    pub supervisor: Supervisor,
    /// Whether a shutdown is cancelling the waiting jobs, so that none may start.
    is_cancelling: bool,
    /// Whether a lane that spins has found `RLIMIT_RTTIME` set, and so may pause before a job.
    pub spinners_pause: bool,
    outlasted_run_limit: bool,
}

impl<H: Host> Context<H> {
    pub fn new(config: Config, jobs: Admission<H>, releases: Releases<H>) -> Self {
        let processors = jobs.queues().schedule().processor_ids().len();
        let mut cx = Self {
            config,
            pacing: None,
            jobs,
            releases,
            release_timer: ReleaseTimer::new(processors),
            lanes: Lanes::new(processors),
            supervisor: Supervisor::new(processors),
            is_cancelling: false,
            spinners_pause: false,
            outlasted_run_limit: false,
        };
        cx.apply_mode();
        cx
    }

    pub fn become_best_effort(&mut self) {
        self.config.levels = None;
        self.apply_mode();
    }

    fn apply_mode(&mut self) {
        let margin = self.config.margin();
        self.schedule_mut().set_margin(margin);
        self.pacing = Pacing::of(&self.config, self.schedule().processor_ids().len());
        let inflation = self.pacing.map(Pacing::inflation);
        self.jobs.queues_mut().set_inflation(inflation);
    }

    #[inline]
    pub fn is_cancelling(&self) -> bool {
        self.is_cancelling
    }

    pub fn begin_cancelling(&mut self) {
        self.is_cancelling = true;
    }

    pub fn has_outlasted_run_limit(&self) -> bool {
        self.outlasted_run_limit
    }

    pub(super) fn note_outlasted_run_limit(&mut self) {
        self.outlasted_run_limit = true;
    }

    /// Tells the schedule what the next step must reckon with, and records its changes of state.
    #[inline]
    pub fn settle(&mut self) {
        let costs = self.jobs.queues().costs();
        let start = costs
            .start()
            .times(1 + self.supervisor.starts_ahead() as u64);
        // The allowance pays for one site's first overruns. Delaying leaves room for the others'.
        let others = self
            .jobs
            .books()
            .sites()
            .families_present()
            .saturating_sub(1);
        let head_start = costs.overrun().times(2 * others as u64);
        let schedule = self.schedule_mut();
        schedule.set_default_wake_cost(start);
        schedule.set_head_start(head_start);
        self.jobs.record_state_changes();
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.jobs.now()
    }

    #[inline]
    pub fn schedule(&self) -> &Dispatcher<Entry<H::Work>> {
        self.jobs.queues().schedule()
    }

    #[inline]
    pub fn schedule_mut(&mut self) -> &mut Dispatcher<Entry<H::Work>> {
        self.jobs.queues_mut().schedule_mut()
    }

    /// Hands admission a slice of the releases that have arrived by `until`. Returns whether there
    /// are more.
    #[inline]
    pub fn release(&mut self, until: Time) -> bool {
        self.release_at_most(SLICE, until)
    }

    #[inline]
    pub(super) fn release_at_most(&mut self, most: usize, until: Time) -> bool {
        if self.releases.timetable().first_arrival() > until {
            return false;
        }
        let late = self.release_timer.lateness(self.now());
        let more = self.releases.release(&mut self.jobs, until, most, late);
        self.release_timer.handle_slice(more, self.jobs.now());
        more
    }
}
