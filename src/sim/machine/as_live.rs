//! Plays a user's workload on the virtual machine.
//!
//! The jobs are spawned at the same times and with the same settings as `drowse run` would use, so that
//! the simulated report can be compared with a live one.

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

/// How long before its arrival each job of a job list is spawned.
const LOOKAHEAD: Span = Span::from_millis(2000);
/// How long the executor has been up at the workload's time zero.
const LEAD: Span = Span::from_millis(5);
/// What Linux lets real-time work have of a core, by default.
const REAL_TIME_SHARE: Share = Share {
    runtime: Span::from_millis(950),
    period: Span::from_millis(1000),
};
/// The most processors that the `packed` policy uses, unless the settings give a number.
const MOST_PROCESSORS: usize = 256;
/// The same as the default of `Builder::max_queued`.
const MAX_QUEUED: usize = 4_000_000;

/// The settings that only real threads have.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::sim) struct Live {
    pub margin: Option<Span>,
    pub standby: Standby,
    pub off: Off,
    /// Gives a job's declared budget from its execution time. With `None`, the two are equal.
    pub budget: Option<fn(Duration) -> Duration>,
}

/// `arrivals` are the workload's jobs in order. `trace` is the most jobs to trace, if any are.
pub(in crate::sim) fn run(
    workload: &Workload,
    arrivals: impl Iterator<Item = Arrival>,
    (settings, live): (Settings, Live),
    names: Vec<String>,
    power: PowerModel,
    trace: Option<usize>,
) -> Result<Report, Error> {
    let config = config(settings, &live)?;
    let hardware = Hardware {
        limits: config.limits,
        ..Hardware::default()
    };
    let world = World::new(config, hardware, trace.map(Trace::growing), 0)?;
    let mut player = Player {
        machine: Machine::new(world, true),
        workload,
        budget: live.budget,
        spawn_order: trace.map(|_| Vec::new()),
    };
    player.play(arrivals)?;
    let machine = &mut player.machine;
    while machine.world().counters.closures > 0 && machine.run_one(Time::HORIZON) {}
    let workload_end = Time::after_start(workload.duration);
    let end = machine.world().now.max(workload_end) + LEAD;
    let rows = workload.rows.blank(&names);
    let mut report = machine.finish(end, names, settings.break_even, power, rows);
    if workload.rows.is_empty() {
        report.tasks.clear();
    }
    if let (Some(trace), Some(spawn_order)) = (&mut report.trace, player.spawn_order) {
        rebase(trace, LEAD.duration(), |spawned| {
            spawn_order[spawned.get() as usize]
        });
    }
    Ok(report)
}

/// The engine's configuration on a Linux machine that grants real-time priority and sets no CPU quota.
fn config(mut settings: Settings, live: &Live) -> Result<Config, SettingsError> {
    if matches!(settings.policy, Policy::Lazy | Policy::Optimum) {
        return Err(SettingsError::SimulationOnly(settings.policy));
    }
    if settings.policy == Policy::Packed && settings.processors.is_none() {
        settings.processors = Some(MOST_PROCESSORS);
    }
    settings.standby_spins = live.standby == Standby::Spin;
    Ok(Config {
        settings,
        margin: live.margin,
        levels: Some(MOST_LEVELS),
        standby: live.standby,
        off: live.off,
        max_queued: MAX_QUEUED,
        limits: Limits {
            real_time: Some(REAL_TIME_SHARE),
            quota: None,
        },
        cores: settings.processors.unwrap_or(0),
        least_costs: Calibration::default(),
    })
}

/// Puts a trace in the workload's terms. Its times then count from the workload's time zero, which came
/// `lead` after the executor's. `place` turns the id that a job got when it was spawned into the job's
/// place in the workload.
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
    /// Each job's or task's place in the workload, in the order of spawning. Only a trace needs it.
    spawn_order: Option<Vec<JobId>>,
}

impl Player<'_> {
    fn play(&mut self, arrivals: impl Iterator<Item = Arrival>) -> Result<(), Error> {
        let Load::Tasks(tasks) = &self.workload.load else {
            self.spawn_jobs(arrivals);
            return Ok(());
        };
        for (index, task) in tasks.iter().enumerate() {
            let id = JobId(index as u64);
            let due = Due::Within(task.deadline.into());
            let script = self.script(id, StreamId(task.stream), due, task.budget.into());
            let lifetime = self.workload.duration.saturating_sub(task.offset);
            let runs = Runs::Periodic {
                period: task.period.into(),
                count: lifetime.as_nanos().div_ceil(task.period.as_nanos()) as u64,
            };
            let start = Time::after_start(task.offset) + LEAD;
            let command = Command::Task(script, Some(start), runs);
            self.machine.command(Time::ZERO, command);
            if let Some(reason) = self.machine.world().task_refusal {
                return Err(Error::TaskRefused { index, reason });
            }
        }
        // The tasks release their own jobs. The arrivals are still consumed as time passes, because the
        // caller counts them to show progress.
        for job in arrivals {
            while self.machine.run_one(job.key.arrival) {}
        }
        Ok(())
    }

    fn spawn_jobs(&mut self, arrivals: impl Iterator<Item = Arrival>) {
        for job in arrivals {
            let arrival = job.key.arrival + LEAD;
            let due = Due::At(job.key.deadline + LEAD);
            let script = self.script(job.key.id, job.stream(), due, job.work);
            let command = Command::Spawn(script, Some(arrival));
            self.machine.command(arrival - LOOKAHEAD, command);
        }
    }

    /// Makes the script of the job or task that is spawned next.
    fn script(&mut self, id: JobId, stream: StreamId, due: Due, wcet: Span) -> Script {
        if let Some(spawn_order) = &mut self.spawn_order {
            spawn_order.push(id);
        }
        let budget = match self.budget {
            Some(budget_for) => budget_for(wcet.duration()).into(),
            None => wcet,
        };
        Script {
            origin: Origin {
                label: Label::Row(self.workload.rows.number(id)),
                stream,
                learned: false,
            },
            due,
            budget,
            compute: wcet,
            then: Act::Return,
            start_within: Span::HORIZON,
        }
    }
}
