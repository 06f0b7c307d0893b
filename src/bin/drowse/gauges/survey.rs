//! The cores' sleep under several settings, each run once or more.

use std::collections::BTreeSet;

use drowse::Report;
use drowse::report::{CoreSleep, IdleStateShare, SleepSource};

use super::sleep::Sleep;
use super::spread::Spread;

pub struct Survey<'a> {
    /// Not empty, and neither are their runs.
    series: Vec<Series<'a>>,
    /// The cores on which a processor woke.
    used: BTreeSet<usize>,
}

/// The runs of one setting.
pub struct Series<'a> {
    pub label: &'a str,
    pub runs: Vec<&'a Sleep>,
}

/// One core, or the average of several, over a setting's runs.
pub struct Summary {
    pub idle_share: Spread,
    pub states: Vec<IdleStateShare>,
    pub wakeups_per_second: Option<Spread>,
}

impl<'a> Survey<'a> {
    /// `None` if nothing could be read.
    pub fn new<'r>(
        mut series: Vec<Series<'a>>,
        reports: impl IntoIterator<Item = &'r Report>,
    ) -> Option<Self> {
        series.retain(|it| !it.runs.is_empty());
        let processors = reports.into_iter().flat_map(|report| &report.processors);
        let woken = processors.filter(|it| it.wakeups > 0);
        let used = woken.filter_map(|it| it.core).collect();
        (!series.is_empty()).then_some(Self { series, used })
    }

    pub fn of_run(sleep: Option<&'a Sleep>, report: &Report) -> Option<Self> {
        let (label, runs) = (report.policy.name(), Vec::from_iter(sleep));
        Self::new(vec![Series { label, runs }], [report])
    }

    pub fn series(&self) -> &[Series<'a>] {
        &self.series
    }

    pub fn source(&self) -> SleepSource {
        self.series[0].runs[0].source
    }

    /// Those that ran jobs first, and the highest first, as an executor takes them.
    pub fn cores(&self) -> Vec<usize> {
        let mut cores: Vec<_> = self.series[0].runs[0]
            .cores
            .iter()
            .map(|it| it.core)
            .collect();
        cores.sort_by_key(|core| std::cmp::Reverse((self.ran_jobs(*core), *core)));
        cores
    }

    pub fn ran_jobs(&self, core: usize) -> bool {
        self.used.contains(&core)
    }
}

impl Series<'_> {
    /// `None` if the cores were offline in some run.
    pub fn summary(&self, cores: &[usize]) -> Option<Summary> {
        let is_chosen = |it: &&CoreSleep| cores.contains(&it.core);
        let runs: Vec<Vec<&CoreSleep>> = (self.runs.iter())
            .map(|run| run.cores.iter().filter(is_chosen).collect())
            .collect();
        let spread = |figure: &dyn Fn(&CoreSleep) -> Option<f64>| {
            let mean = |run: &Vec<&CoreSleep>| Spread::of(run.iter().map(|core| figure(core)));
            Spread::of(runs.iter().map(|run| mean(run).map(Spread::mean)))
        };
        // Cores of different kinds can have different states.
        let mut states = Vec::<IdleStateShare>::new();
        for IdleStateShare { name, .. } in runs.iter().flatten().flat_map(|core| &core.states) {
            if states.iter().all(|known| known.name != *name) {
                let share = |core: &CoreSleep| {
                    let own = core.states.iter().find(|state| state.name == *name);
                    Some(own.map_or(0.0, |state| state.share))
                };
                let mut state = IdleStateShare::default();
                state.name = name.clone();
                state.share = spread(&share)?.mean();
                states.push(state);
            }
        }
        Some(Summary {
            idle_share: spread(&|core| Some(core.idle_share))?,
            states,
            wakeups_per_second: spread(&|core| core.wakeups_per_second),
        })
    }
}
