//! Decides which simulations a comparison makes, and makes them.

use drowse::sim::{self, Simulation, Workload};
use drowse::{Off, Policy, Standby};

use super::comparison::{Comparison, Machine};
use super::finals::{self, Finals};
use super::narrowing;
use super::reference::{Reference, reference};
use super::settings::{self, Setting, can_run_live};
use crate::commands::compare::args::Args;
use crate::input::{Input, Start};
use crate::live;
use crate::simulating::Progress;

pub struct Plan<'a> {
    pub args: &'a Args,
    pub input: &'a Input,
    pub whole: &'a Workload,
    pub settings: &'a [Setting],
    /// How many jobs to record of each run that is shown.
    pub trace: Option<usize>,
}

pub struct Results {
    pub reference: Reference,
    /// What is shown in full: the ideal machine, or with `--as-live` the virtual one.
    pub shown: Comparison,
    /// The virtual machine beside the ideal one, unless the live engine will not take the workload.
    pub beside: Option<Result<Comparison, sim::Error>>,
    /// `Some` if the comparisons cover only the start of the workload.
    pub finals: Option<Finals>,
}

impl Results {
    /// The comparison on the virtual machine.
    pub fn predicted(&self) -> Result<&Comparison, &sim::Error> {
        self.beside.as_ref().map_or(Ok(&self.shown), Result::as_ref)
    }
}

impl Plan<'_> {
    /// Compares the settings on the `start` of the workload if that will do, and else on all of it.
    pub fn carry_out(&self, start: Option<Start>) -> Result<Results, sim::Error> {
        if let Some(start) = start {
            let mut results = self.compare(&start.workload, start.jobs)?;
            if let Ok(on_start) = results.predicted() {
                let machine = self.as_live(self.whole, self.args.model.simulation());
                results.finals = finals::hold(&machine, &start, on_start)?;
            }
            if results.finals.is_some() {
                return Ok(results);
            }
        }
        self.compare(self.whole, self.input.job_count())
    }

    /// Runs every setting on `workload`, which has so many `jobs`.
    fn compare(&self, workload: &Workload, jobs: u64) -> Result<Results, sim::Error> {
        let usable: Vec<_> = self.settings.iter().copied().filter(can_run_live).collect();
        let progress = Progress::start(jobs, self.passes(&usable, jobs));
        let simulation = progress.follow(self.args.model.simulation());
        let as_live = self.as_live(workload, simulation.clone());
        let ideal = Machine {
            simulation,
            trace: self.trace.filter(|_| !self.args.as_live),
            ..as_live.clone()
        };
        let predict = |settings| {
            let mut comparison = as_live.compare(settings, None)?;
            narrowing::narrow(&as_live, &mut comparison)?;
            Ok(comparison)
        };

        let optimum = ideal
            .run((Policy::Optimum, None), ideal.trace)
            .map(|run| run.report);
        let reference = reference(&optimum, &ideal.simulation, workload)?;
        let shown = if self.args.as_live {
            predict(self.settings)?
        } else {
            ideal.compare(self.settings, Some(&optimum))?
        };
        Ok(Results {
            reference,
            shown,
            beside: (!self.args.as_live).then(|| predict(&usable)),
            finals: None,
        })
    }

    /// The virtual machine, with the settings of `ideal`.
    fn as_live<'a>(&'a self, workload: &'a Workload, ideal: Simulation) -> Machine<'a> {
        Machine {
            args: self.args,
            input: self.input,
            workload,
            simulation: live::predicting(ideal, Standby::default(), Off::default()),
            trace: self.trace.filter(|_| self.args.as_live),
        }
    }

    /// About how often [`Self::compare`] goes through its `jobs`.
    fn passes(&self, usable: &[Setting], jobs: u64) -> usize {
        let baselines = settings::baselines(self.args, self.input).into_iter();
        let unasked = baselines.filter(|setting| !self.settings.contains(setting));
        // The optimum's place in the count goes to the lower bound, which any long run needs instead.
        let on_one_machine = 1 + usable.len() + unasked.count();
        let machines = if self.args.as_live { 1 } else { 2 };
        let narrowing = narrowing::effort(self.args, self.input).div_ceil(jobs.max(1));
        machines * on_one_machine + narrowing as usize
    }
}
