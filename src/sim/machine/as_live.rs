//! A user's workload on the virtual machine, played as `drowse run` plays it.

use std::time::Duration;

use super::driver::Machine;
use super::hardware::Hardware;
use super::script::{Act, Command, Runs, Script};
use super::world::World;
use crate::engine::{
    Calibration, Config, Due, Label, Limits, MOST_LEVELS, Off, Origin, Share, Standby,
};
use crate::report::{JobOutcome, PowerModel, Report, Trace};
use crate::schedule::{JobId, Policy, Settings, SettingsError, Span, StreamId, Time};
use crate::sim::error::Error;
use crate::sim::workload::{Arrival, Load, Workload};

/// How far ahead a job list is handed to the executor.
const LOOKAHEAD: Span = Span::from_millis(2000);
/// How long the executor has been up at the workload's time zero.
const LEAD: Span = Span::from_millis(5);
/// What Linux lets real-time work have of a core, by default.
const REAL_TIME_SHARE: Share = Share {
    runtime: Span::from_millis(950),
    period: Span::from_millis(1000),
};
/// The most processors that `packed` has, unless it is told.
const MOST_PROCESSORS: usize = 256;

/// The settings that only real threads have.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::sim) struct Live {
    pub margin: Option<Span>,
    pub standby: Standby,
    pub off: Off,
    /// What a job declares, given its execution time. `None` for just that.
    pub budget: Option<fn(Duration) -> Duration>,
}

/// `arrivals` are the workload's jobs in order, which only a job list needs.
pub(in crate::sim) fn run(
    workload: &Workload,
    arrivals: impl Iterator<Item = Arrival>,
    (mut settings, live): (Settings, Live),
    names: Vec<String>,
    power: PowerModel,
    trace: Option<usize>,
) -> Result<Report, Error> {
    match settings.policy {
        Policy::Lazy | Policy::Optimum => {
            return Err(SettingsError::SimulationOnly(settings.policy).into());
        }
        Policy::Packed => _ = settings.processors.get_or_insert(MOST_PROCESSORS),
        _ => {}
    }
    settings.standby_spins = live.standby == Standby::Spin;
    let limits = Limits {
        real_time: Some(REAL_TIME_SHARE),
        quota: None,
    };
    let cores = settings.processors.unwrap_or(0);
    let config = Config {
        settings,
        margin: live.margin,
        levels: Some(MOST_LEVELS),
        standby: live.standby,
        off: live.off,
        max_queued: 4_000_000,
        limits,
        cores,
        least_costs: Calibration::default(),
    };
    let hardware = Hardware {
        limits,
        ..Hardware::default()
    };
    let world = World::new(config, hardware, trace.map(Trace::growing), 0)?;
    let mut player = Player {
        machine: Machine::new(world, true),
        workload,
        budget: live.budget,
        order: trace.map(|_| Vec::new()),
    };
    player.play(arrivals)?;
    let machine = &mut player.machine;
    while machine.world().witness.closures > 0 && machine.run_one(Time::HORIZON) {}
    let end = machine
        .world()
        .now
        .max(Time::after_start(workload.duration))
        + LEAD;
    let rows = workload.rows.blank(&names);
    let mut report = machine.finish(end, names, settings.break_even, power, rows);
    report.tasks.retain(|_| !workload.rows.is_empty());
    if let (Some(trace), Some(order)) = (&mut report.trace, player.order) {
        rebase(trace, LEAD.duration(), |spawned| {
            order[spawned.get() as usize]
        });
    }
    Ok(report)
}

/// Has a trace count from the workload's time zero, which came `lead` after the executor's, and give
/// each job its `place` in the workload instead of that in the order of spawning.
pub fn rebase(trace: &mut Trace, lead: Duration, place: impl Fn(JobId) -> JobId) {
    let shift = |time: &mut Duration| *time = time.saturating_sub(lead);
    for job in &mut trace.jobs {
        job.id = place(job.id);
        shift(&mut job.arrival);
        shift(&mut job.deadline);
        if let JobOutcome::Ran { start, finish, .. } = &mut job.outcome {
            shift(start);
            shift(finish);
        }
    }
    let changes = trace.states.iter_mut().map(|state| &mut state.at);
    changes.chain(&mut trace.full_at).for_each(shift);
}

struct Player<'a> {
    machine: Machine,
    workload: &'a Workload,
    budget: Option<fn(Duration) -> Duration>,
    /// Each job's or task's place in the workload, in order of spawning. Kept only for a trace.
    order: Option<Vec<JobId>>,
}

impl Player<'_> {
    fn play(&mut self, arrivals: impl Iterator<Item = Arrival>) -> Result<(), Error> {
        let Load::Tasks(tasks) = &self.workload.load else {
            for job in arrivals {
                let (arrival, due) = (job.key.arrival + LEAD, Due::At(job.key.deadline + LEAD));
                let script = self.script(job.key.id, job.stream(), due, job.work);
                (self.machine).command(arrival - LOOKAHEAD, Command::Spawn(script, Some(arrival)));
            }
            return Ok(());
        };
        for (index, task) in tasks.iter().enumerate() {
            let (id, due) = (JobId(index as u64), Due::Within(task.deadline.into()));
            let script = self.script(id, StreamId(task.stream), due, task.budget.into());
            let span = self.workload.duration.saturating_sub(task.offset);
            let runs = Runs::Periodic {
                period: task.period.into(),
                count: span.as_nanos().div_ceil(task.period.as_nanos()) as u64,
            };
            let start = Some(Time::after_start(task.offset) + LEAD);
            self.machine
                .command(Time::ZERO, Command::Task(script, start, runs));
            if let Some(reason) = self.machine.world().task_refusal {
                return Err(Error::TaskRefused { index, reason });
            }
        }
        // Whoever counts arrivals is so told how far the run has come.
        for job in arrivals {
            while self.machine.run_one(job.key.arrival) {}
        }
        Ok(())
    }

    fn script(&mut self, id: JobId, stream: StreamId, due: Due, wcet: Span) -> Script {
        self.order.iter_mut().for_each(|order| order.push(id));
        Script {
            origin: Origin {
                label: Label::Row(self.workload.rows.number(id)),
                stream,
                learned: false,
            },
            due,
            budget: (self.budget).map_or(wcet, |budget| budget(wcet.duration()).into()),
            compute: wcet,
            then: Act::Return,
            start_within: Span::HORIZON,
        }
    }
}
