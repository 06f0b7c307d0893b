//! Runs the settings on one machine, ideal or virtual.

use drowse::sim::{self, Simulation, Workload};
use drowse::{Policy, Report};

use super::settings::{Setting, baselines, can_run_live};
use crate::commands::compare::args::Args;
use crate::commands::compare::choice::{Entry, Trial, choose};
use crate::commands::compare::conclusion::{Baselines, Conclusion};
use crate::flags::with;
use crate::input::Input;
use crate::render::usage;

/// The policies that take processors by the number of streams, whatever the load, each with the
/// fewest on which it is still itself.
const SPREADING: [(Policy, usize); 4] = [
    (Policy::Shared, 2),
    (Policy::Paired, 2),
    (Policy::Eager, 1),
    (Policy::AlwaysOn, 1),
];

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
    /// Those that were asked for come first, with any that [`Machine::narrow`] found.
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
        let (mut runs, by_name) = (Vec::<Simulated>::new(), !self.args.policy.is_empty());
        for &setting in settings {
            let (policy, _) = setting;
            let run = match optimum.filter(|_| policy == Policy::Optimum) {
                Some(known) => known.clone().map(|report| self.labelled(setting, report)),
                None => self.run(setting, self.trace),
            };
            let run = match run {
                Err(_) if !by_name && matches!(policy, Policy::Unit | Policy::Optimum) => continue,
                run => run?,
            };
            let size = |run: &Simulated| (run.setting.0, run.report.processors.len());
            let is_repeat = runs.last().is_some_and(|last| size(last) == size(&run));
            let is_stand_in = run.report.policy != policy && !by_name;
            if !is_repeat && !is_stand_in {
                runs.push(run);
            }
        }
        let (asked, baselines) = (runs.len(), baselines(self.args, self.input));
        for setting in baselines {
            if runs.iter().all(|run| run.setting != setting) {
                runs.push(self.run(setting, None)?);
            }
        }
        Ok(Comparison {
            runs,
            asked,
            baselines,
        })
    }

    /// About how many runs [`Self::narrow`] makes, at the most.
    pub fn runs_to_narrow(args: &Args, input: &Input) -> usize {
        let spreading = SPREADING
            .iter()
            .filter(|it| args.policies().contains(&it.0));
        let halvings = input.workload.streams.len().next_power_of_two().ilog2() as usize;
        spreading.count() * halvings * usize::from(args.processors.is_none())
    }

    /// Streams that share a processor share its wake-ups. So this looks for the fewest processors on
    /// which each policy loses no more jobs, and adds such a run if it is the best of all.
    pub fn narrow(&self, comparison: &mut Comparison) -> Result<(), sim::Error> {
        let mut tried = Vec::new();
        for run in comparison
            .asked()
            .iter()
            .filter(|run| run.setting.1.is_none())
        {
            let Some(&(policy, mut fewest)) = SPREADING.iter().find(|it| it.0 == run.setting.0)
            else {
                continue;
            };
            let mut enough = run.report.processors.len();
            while fewest < enough && usage::processors_used(&run.report) > 1 {
                // Doubling, then halving: most loads need few.
                let count = (2 * fewest - 2).clamp(fewest, fewest.midpoint(enough));
                let narrower = tried.push_mut(self.run((policy, Some(count)), None)?);
                // Only totals decide, and thousands of streams' histograms would fill the memory.
                narrower.report.streams = Vec::new();
                if narrower.entry().lost() <= run.entry().lost() {
                    enough = count;
                } else {
                    fewest = count + 1;
                }
            }
        }
        let entries: Vec<_> = comparison
            .runs
            .iter()
            .chain(&tried)
            .map(Simulated::entry)
            .collect();
        if let Some(place) = choose(&entries).checked_sub(comparison.runs.len()) {
            let best = self.run(tried[place].setting, self.trace)?;
            comparison.runs.insert(comparison.asked, best);
            comparison.asked += 1;
        }
        Ok(())
    }
}

impl Simulated {
    fn entry(&self) -> Entry<'_> {
        let trial = Trial {
            report: &self.report,
            joules: None,
            core_wakeups: None,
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

    /// From the settings that can run live.
    pub fn conclusion(&self, file_notes: &[String]) -> Conclusion {
        let usable = || self.runs.iter().filter(|run| can_run_live(&run.setting));
        let place = |baseline| usable().take_while(|run| run.setting != baseline).count();
        let [eager, always_on] = self.baselines.map(place);
        let entries: Vec<_> = usable().map(Simulated::entry).collect();
        Conclusion::draw(
            &entries,
            Baselines { eager, always_on },
            self.span(),
            file_notes,
        )
    }
}
