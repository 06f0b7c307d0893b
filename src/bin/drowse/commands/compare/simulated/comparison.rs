//! Runs the settings on one machine, ideal or virtual.

use drowse::sim::{self, Simulation, Workload};
use drowse::{Policy, Report};

use super::settings::{Setting, baselines, can_run_live};
use crate::commands::compare::args::Args;
use crate::commands::compare::choice::{Entry, Trial, choose};
use crate::commands::compare::conclusion::{Baselines, Conclusion, Venue};
use crate::flags::with;
use crate::input::Input;
use crate::render::usage;
use crate::simulating::side_by_side;

#[derive(Clone)]
pub struct Machine<'a> {
    pub args: &'a Args,
    pub input: &'a Input,
    pub workload: &'a Workload,
    pub simulation: Simulation,
    /// How many jobs to record of each run that is shown.
    pub trace: Option<usize>,
}

pub struct Simulated {
    pub setting: Setting,
    pub label: String,
    pub flags: Vec<String>,
    pub report: Report,
}

pub struct Comparison {
    /// Those that were asked for come first, with any that was added to them.
    runs: Vec<Simulated>,
    asked: usize,
    /// Those of `eager` and `always-on`.
    baselines: [Setting; 2],
}

impl Machine<'_> {
    pub fn run(&self, setting: Setting, trace: Option<usize>) -> Result<Simulated, sim::Error> {
        let (policy, processors) = setting;
        let reserves = self.args.reserves_under(policy);
        let simulation = self.simulation.clone().policy(policy);
        let simulation =
            with!(simulation, processors: processors, reserves: reserves, trace: trace);
        let mut report = simulation.run(self.workload)?;
        report.notes.extend_from_slice(self.input.notes());
        Ok(self.labelled(setting, report))
    }

    /// A run of which only the totals matter.
    pub fn try_out(&self, setting: Setting) -> Result<Simulated, sim::Error> {
        let mut run = self.run(setting, None)?;
        run.report.streams = Vec::new();
        run.report.tasks = Vec::new();
        Ok(run)
    }

    fn labelled(&self, setting: Setting, report: Report) -> Simulated {
        let (policy, processors) = setting;
        let mut flags = Vec::new();
        if policy != Policy::default() {
            flags.extend(["--policy".into(), policy.to_string()]);
        }
        if let Some(processors) = processors {
            flags.extend(["--processors".into(), processors.to_string()]);
        }
        if let Some(reserves) = self.args.reserves_under(policy) {
            flags.extend(["--reserves".into(), reserves.to_string()]);
        }
        // `grouped` always has a number of processors, so that does not set it apart.
        let is_limited = processors.is_some() && policy != Policy::Grouped;
        let label = match is_limited || self.args.processors.is_some() {
            true => format!("{policy} on {}", report.processors.len()),
            false => policy.to_string(),
        };
        Simulated {
            setting,
            label,
            flags,
            report,
        }
    }

    /// Runs `settings`, and the baselines if they are not among them. The `optimum` is known.
    pub fn compare(
        &self,
        settings: &[Setting],
        optimum: Option<&Result<Report, sim::Error>>,
    ) -> Result<Comparison, sim::Error> {
        let baselines = baselines(self.args, self.input);
        let outcomes = side_by_side(settings, |&setting| match (setting, optimum) {
            ((Policy::Optimum, _), Some(known)) => Ok(self.labelled(setting, known.clone()?)),
            _ => self.run(setting, self.trace),
        });
        let by_name = !self.args.policy.is_empty();
        let mut runs = Vec::<Simulated>::new();
        for (&(policy, _), outcome) in settings.iter().zip(outcomes) {
            let run = match outcome {
                Err(_) if !by_name && matches!(policy, Policy::Unit | Policy::Optimum) => continue,
                outcome => outcome?,
            };
            let size = |run: &Simulated| (run.setting.0, run.report.processors.len());
            let is_repeat = runs.last().is_some_and(|last| size(last) == size(&run));
            let is_stand_in = run.report.policy != policy && !by_name;
            if !is_repeat && !is_stand_in {
                runs.push(run);
            }
        }
        let asked = runs.len();
        let mut missing = baselines.to_vec();
        missing.retain(|setting| runs.iter().all(|run| run.setting != *setting));
        for outcome in side_by_side(&missing, |&setting| self.run(setting, None)) {
            runs.push(outcome?);
        }
        Ok(Comparison {
            runs,
            asked,
            baselines,
        })
    }
}

/// The place of the run to advise.
pub fn best_of<'a>(runs: impl IntoIterator<Item = &'a Simulated>) -> usize {
    let entries: Vec<_> = runs.into_iter().map(Simulated::entry).collect();
    choose(&entries)
}

impl Simulated {
    /// In modelled joules.
    pub fn energy(&self) -> f64 {
        self.report.energy.modelled_joules
    }

    /// The share of its jobs that were late or refused.
    pub fn lost_share(&self) -> f64 {
        self.entry().lost() as f64 / self.report.jobs.submitted.max(1) as f64
    }

    pub fn entry(&self) -> Entry<'_> {
        let trial = Trial {
            report: &self.report,
            joules: None,
            core_wakeups: None,
            cores_awake: None,
        };
        Entry {
            label: &self.label,
            flags: &self.flags,
            runs: vec![trial],
        }
    }
}

impl Comparison {
    pub fn asked(&self) -> &[Simulated] {
        &self.runs[..self.asked]
    }

    /// Adds a run to those that are shown.
    pub fn add(&mut self, run: Simulated) {
        self.runs.insert(self.asked, run);
        self.asked += 1;
    }

    /// The baselines that were not asked for.
    pub fn unasked(&self) -> &[Simulated] {
        &self.runs[self.asked..]
    }

    pub fn all(&self) -> &[Simulated] {
        &self.runs
    }

    /// `eager` and `always-on`.
    pub fn baselines(&self) -> [&Simulated; 2] {
        let run = |setting| self.runs.iter().find(|run| run.setting == setting);
        self.baselines
            .map(|setting| run(setting).expect("the baselines were run"))
    }

    pub fn span(&self) -> u64 {
        usage::common_span(self.runs.iter().map(|run| &run.report))
    }

    /// Advises the `winner` of a longer run if there is one, and else the best that can run live.
    pub fn conclusion(
        &self,
        venue: Venue,
        winner: Option<Setting>,
        file_notes: &[String],
    ) -> Conclusion {
        let usable = || self.runs.iter().filter(|run| can_run_live(&run.setting));
        let place = |setting| usable().take_while(|run| run.setting != setting).count();
        let [eager, always_on] = self.baselines.map(place);
        let entries: Vec<_> = usable().map(Simulated::entry).collect();
        Conclusion::draw(
            &entries,
            winner.map_or_else(|| choose(&entries), place),
            Baselines { eager, always_on },
            venue,
            self.span(),
            file_notes,
        )
    }
}
