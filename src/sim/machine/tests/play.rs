//! Plays a scenario to its end, and holds the run against the promises of docs/guarantees.md.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::checker::{self, Complaints, Job};
use super::scenario::{Scenario, Weather};
use super::timeline;
use super::units::{long, ms, when};
use crate::engine::Off;
use crate::engine::allocations::forbidden_calls;
use crate::report::{PowerModel, Report};
use crate::schedule::{Policy, Span, Time};
use crate::sim::machine::driver::Machine;
use crate::sim::machine::journal::Journal;
use crate::sim::machine::script::{Command, Script};
use crate::sim::machine::world::World;

/// Longer than any scenario's work could take on one core.
const FOR_EVER: Span = ms(100_000_000);

pub struct Outcome {
    pub report: Report,
    /// As the machine saw them, in order of arrival.
    pub jobs: Vec<Job>,
    pub complaints: Complaints,
}

/// # Panics
/// If the run cannot even be judged: the engine panics, loses a closure or never comes to rest.
pub fn play(scenario: &Scenario, seed: u64) -> Outcome {
    let config = scenario.config;
    let mut world = World::new(config, scenario.hardware.clone(), None, seed).unwrap();
    world.journal = Journal::kept();
    let mut machine = Machine::new(world, config.levels.is_some());
    let mut complaints = Complaints::default();
    let report = catch_unwind(AssertUnwindSafe(|| {
        give_commands(&mut machine, scenario, &mut complaints);
        wind_down(&mut machine, scenario, &mut complaints)
    }));
    let facts = machine.world().journal.facts();
    timeline::print(facts);
    let report = report.unwrap_or_else(|panic| resume_unwind(panic));
    let jobs = checker::check(scenario, facts, &report, &mut complaints);
    Outcome {
        report,
        jobs,
        complaints,
    }
}

fn give_commands(machine: &mut Machine, scenario: &Scenario, complaints: &mut Complaints) {
    let processors = machine.world().engine.view().processors();
    let delays_jobs = scenario.weather == Weather::Calm
        && scenario.config.settings.policy.delays()
        && processors > 1;
    let can_wait = |script: Script, now: Time| {
        !script.origin.learned
            && script.start_within == Span::HORIZON
            && script.due.from(now) - now > script.budget.times(2) + ms(20)
    };
    for &(at, command) in &scenario.commands {
        if let Command::Stall(id, ..) | Command::Core(id, _) | Command::Rival(id, _) = command
            && id.0 >= processors
        {
            continue;
        }
        let is_at_rest = machine.run_until(at) && machine.world().counters.closures == 0;
        let wakes = machine.world().wakes();
        machine.command(at, command);
        if let Command::Spawn(script, None) = command
            && is_at_rest
            && delays_jobs
            && can_wait(script, at)
        {
            complaints.require(machine.world().wakes() == wakes, "needless wake", || {
                format!(
                    "the spawn at {} woke a thread, though it could wait",
                    when(at)
                )
            });
        }
    }
}

fn wind_down(machine: &mut Machine, scenario: &Scenario, complaints: &mut Complaints) -> Report {
    let last = machine.world().now;
    // Nothing is flushed, so whatever is stranded stays so.
    let is_at_rest = machine.run_until(last + FOR_EVER);
    assert!(is_at_rest, "the executor never comes to rest");
    let world = machine.world();
    let (counters, end) = (world.counters.clone(), world.now);
    assert_eq!(
        counters.closures, 0,
        "jobs were neither run nor handed back"
    );
    assert!(world.engine.is_drained(), "a drain never ended");
    assert!(world.chores.is_empty(), "chores were left undone");

    let rivals = scenario.commands.iter().map(|it| match *it {
        (at, Command::Rival(_, length)) => at + length,
        _ => last,
    });
    let idle_since = rivals.fold(counters.idle_since, Time::max);
    let most_switches = 8 + 6 * world.engine.view().processors() as u64;
    let has_rested = end - idle_since < ms(4000) && counters.idle_switches <= most_switches;
    complaints.require(has_rested, "woke while idle", || {
        format!("{} times, until {}", counters.idle_switches, when(end))
    });
    let config = scenario.config;
    let keeps_lanes = config.off == Off::Park || config.settings.policy == Policy::AlwaysOn;
    let view = world.engine.view();
    let lanes = (0..).map_while(|place| view.lane_at(place));
    let lanes_left = lanes.filter(|lane| view.thread(*lane).is_some()).count();
    complaints.require(lanes_left == 0 || keeps_lanes, "threads left", || {
        format!("{lanes_left} lanes stay, with nothing to do")
    });
    if scenario.weather != Weather::Hostile {
        let throttlings = world.kernel.throttlings();
        complaints.require(throttlings == 0, "throttled", || {
            format!("{throttlings} times")
        });
        let (unbroken, limit) = (counters.longest_unbroken, scenario.hardware.run_limit);
        complaints.require(
            limit.is_none_or(|it| unbroken < it),
            "RLIMIT_RTTIME",
            || format!("a lane ran for {} on end", long(unbroken)),
        );
    }

    let settings = scenario.config.settings;
    let names = (0..settings.streams).map(|it| it.to_string()).collect();
    let power = PowerModel::default();
    let report = machine.finish(end, names, settings.break_even, power, Vec::new());
    assert!(
        machine.world().engine.is_stopped(),
        "the shutdown never ended"
    );
    assert_eq!(forbidden_calls(), 0, "the engine called the allocator");
    report
}
