//! A user's workload on the virtual machine, played as `drowse run` plays it.

use std::collections::HashMap;
use std::panic::Location;

use super::driver::Machine;
use super::hardware::Hardware;
use super::script::{Act, Command, Runs, Script};
use super::world::World;
use crate::engine::{Config, Due, Limits, MOST_LEVELS, Off, Origin, Share, Standby};
use crate::report::{PowerModel, Report, Trace};
use crate::schedule::{JobId, Policy, Settings, SettingsError, Span, StreamId, Time};
use crate::sim::workload::{Arrival, Load, Workload};

/// How far ahead a job list is handed to the executor.
const LOOKAHEAD: Span = Span::from_millis(2000);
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
}

/// `arrivals` are the workload's jobs in order, which only a job list needs.
pub(in crate::sim) fn run(
    workload: &Workload,
    arrivals: impl Iterator<Item = Arrival>,
    (mut settings, live): (Settings, Live),
    names: Vec<String>,
    power: PowerModel,
    trace: Option<usize>,
) -> Result<Report, SettingsError> {
    match settings.policy {
        Policy::Lazy | Policy::Optimum => {
            return Err(SettingsError::SimulationOnly(settings.policy));
        }
        Policy::Packed => _ = settings.processors.get_or_insert(MOST_PROCESSORS),
        _ => {}
    }
    settings.standby_spins = live.standby == Standby::Spin;
    let limits = Limits {
        real_time: Some(REAL_TIME_SHARE),
        quota: None,
    };
    let config = Config {
        settings,
        margin: live.margin,
        levels: Some(MOST_LEVELS),
        standby: live.standby,
        off: live.off,
        max_queued: 4_000_000,
        limits,
    };
    let hardware = Hardware {
        limits,
        ..Hardware::default()
    };
    let cores = settings.processors.unwrap_or(0);
    let world = World::new(config, hardware, cores, trace.map(Trace::growing), 0)?;
    let mut player = Player {
        machine: Machine::new(world, true),
        workload,
        rows: HashMap::new(),
        order: trace.map(|_| Vec::new()),
    };
    player.play(arrivals);
    let machine = &mut player.machine;
    while machine.world().witness.closures > 0 && machine.run_one(Time::HORIZON) {}
    let end =
        (machine.world().now + Span::from_millis(10)).max(Time::after_start(workload.duration));
    let mut tasks = workload.rows.blank(&names);
    let mut report = machine.finish(end, names, settings.break_even, power);
    for found in &report.tasks {
        let row = player
            .rows
            .get(&*found.name)
            .or(tasks.len().checked_sub(1).as_ref())
            .copied();
        row.inspect(|row| tasks[*row].absorb(found));
    }
    report.tasks = tasks;
    if let (Some(trace), Some(order)) = (&mut report.trace, player.order) {
        trace
            .jobs
            .iter_mut()
            .for_each(|job| job.id = order[job.id.get() as usize]);
    }
    Ok(report)
}

struct Player<'a> {
    machine: Machine,
    workload: &'a Workload,
    /// The workload's row, by the name that the engine knows it by.
    rows: HashMap<&'static str, usize>,
    /// Each job's or task's place in the workload, in order of spawning. Kept only for a trace.
    order: Option<Vec<JobId>>,
}

impl Player<'_> {
    fn play(&mut self, arrivals: impl Iterator<Item = Arrival>) {
        let Load::Tasks(tasks) = &self.workload.load else {
            for job in arrivals {
                let script =
                    self.script(job.key.id, job.stream, Due::At(job.key.deadline), job.work);
                let command = Command::Spawn(script, Some(job.key.arrival));
                self.machine.command(job.key.arrival - LOOKAHEAD, command);
            }
            return;
        };
        for (index, task) in tasks.iter().enumerate() {
            let (id, due) = (JobId(index as u64), Due::Within(task.deadline.into()));
            let script = self.script(id, StreamId(task.stream), due, task.budget.into());
            let span = self.workload.duration.saturating_sub(task.offset);
            let runs = Runs::Periodic {
                period: task.period.into(),
                count: span.as_nanos().div_ceil(task.period.as_nanos()) as u64,
            };
            let start = Some(Time::after_start(task.offset));
            self.machine
                .command(Time::ZERO, Command::Task(script, start, runs));
        }
        // Whoever counts arrivals is so told how far the run has come.
        for job in arrivals {
            while self.machine.run_one(job.key.arrival) {}
        }
    }

    fn script(&mut self, id: JobId, stream: StreamId, due: Due, wcet: Span) -> Script {
        self.order.iter_mut().for_each(|order| order.push(id));
        let row = self.workload.rows.row(id);
        let name = row.map(name_of_row);
        if let (Some(name), Some(row)) = (name, row) {
            self.rows.entry(name).or_insert(row);
        }
        Script {
            origin: Origin {
                place: Location::caller(),
                name,
                stream,
                learned: false,
            },
            due,
            budget: wcet,
            compute: wcet,
            then: Act::Return,
            is_owed: false,
        }
    }
}

/// The engine wants names that last for ever, and a workload's do not. So each row goes by a
/// stand-in: a run of dots as long as its number.
fn name_of_row(row: usize) -> &'static str {
    static DOTS: [u8; crate::report::MOST_TASK_ROWS] = [b'.'; _];
    static TEXT: &str = match str::from_utf8(&DOTS) {
        Ok(text) => text,
        Err(_) => unreachable!(),
    };
    &TEXT[TEXT.len() - row..]
}
