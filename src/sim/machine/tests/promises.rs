//! Runs a scenario, and holds the run against the five promises of docs/guarantees.md.

use super::scenario::{Scenario, Weather, ms, us};
use crate::engine::allocations::forbidden_calls;
use crate::report::{PowerModel, Report};
use crate::schedule::{Span, Time};
use crate::sim::machine::driver::Machine;
use crate::sim::machine::script::Command;
use crate::sim::machine::world::World;

/// Longer than any scenario's work could take on one core.
const FOR_EVER: Span = ms(100_000_000);

pub fn check(scenario: &Scenario, seed: u64) -> Report {
    let Scenario {
        weather, config, ..
    } = *scenario;
    let cores = config.settings.processors.expect("a machine has so many");
    let world = World::new(config, scenario.hardware.clone(), cores, None, seed).unwrap();
    let mut machine = Machine::new(world, config.levels.is_some());
    let processors = machine.world().engine.view().processors();
    let mut last = Time::ZERO;
    for &(at, command) in &scenario.commands {
        if let Command::Stall(id, _) | Command::Core(id, _) = command
            && id.0 >= processors
        {
            continue;
        }
        let is_at_rest = machine.run_until(at) && machine.world().witness.closures == 0;
        let wakes = machine.world().wakes();
        machine.command(at, command);
        if let Command::Spawn(script, None) = command
            && is_at_rest
            && weather == Weather::Calm
            && config.settings.policy.delays()
            && processors > 1
            && !script.origin.learned
            && script.due.from(at) - at > script.budget.times(2) + ms(20)
        {
            assert_eq!(
                machine.world().wakes(),
                wakes,
                "5: a job that can wait woke a thread"
            );
        }
        last = at;
    }
    // Nothing is flushed, so whatever is stranded stays so.
    assert!(
        machine.run_until(last + FOR_EVER),
        "5: the executor never comes to rest"
    );
    let (witness, end) = (machine.world().witness.clone(), machine.world().now);
    assert_eq!(
        witness.closures, 0,
        "4: accepted jobs were neither run nor handed back"
    );
    assert!(
        machine.world().engine.is_drained(),
        "4: a drain never ended"
    );
    assert!(
        machine.world().chores.is_empty(),
        "4: chores were left undone"
    );
    assert!(
        end - witness.idle_since.max(last) < ms(4000)
            && witness.idle_switches <= 8 + 6 * processors as u64,
        "5: an idle executor woke {} times, until {end:?}",
        witness.idle_switches
    );

    let names = (0..config.settings.streams)
        .map(|it| it.to_string())
        .collect();
    let report = machine.finish(
        end,
        names,
        config.settings.break_even,
        PowerModel::default(),
        Vec::new(),
    );
    assert!(
        machine.world().engine.is_stopped(),
        "4: the shutdown never ended"
    );
    if weather != Weather::Hostile {
        // A job that must run at ordinary priority can lose time, and so can those behind it.
        let status = machine.world().engine.view().status(&mut Vec::new());
        let wronged = witness.wronged.filter(|_| !status.outlasted_run_limit);
        assert_eq!(wronged, None, "1: an honest job was late");
        assert_eq!(
            machine.world().kernel.throttlings(),
            0,
            "1: the kernel throttled"
        );
        let lateness = scenario.hardware.lateness.map_or(Span::ZERO, |it| it.0);
        let most = us(1500) + lateness + scenario.hardware.start.times(processors as u64);
        assert!(
            witness.longest_excess <= most,
            "2: an overrun kept its priority for {:?}",
            witness.longest_excess
        );
    }
    if let Some(limit) = scenario
        .hardware
        .run_limit
        .filter(|_| weather != Weather::Hostile)
    {
        assert!(
            witness.longest_unbroken < limit,
            "RLIMIT_RTTIME killed the process"
        );
    }
    let has_learned = |(_, it): &_| matches!(it, Command::Spawn(it, _) | Command::Task(it, ..) if it.origin.learned);
    if weather == Weather::Calm && !scenario.commands.iter().any(has_learned) {
        assert_eq!(
            report.jobs.overran, 0,
            "2: an honest job was taken for an overrun"
        );
    }
    check_counts(&report, witness.runs, witness.late);
    assert_eq!(forbidden_calls(), 0, "the engine called the allocator");
    report
}

fn check_counts(report: &Report, runs: u64, late: u64) {
    let (jobs, causes) = (report.jobs, report.miss_causes);
    assert_eq!(jobs.missed, late, "3: misses went uncounted");
    assert_eq!(
        causes.overrun + causes.late_wakeup + causes.time_taken,
        late,
        "3: causes"
    );
    assert_eq!(
        jobs.completed + jobs.panicked,
        runs,
        "4: runs went uncounted"
    );
    assert_eq!(
        jobs.submitted,
        runs + jobs.rejected + jobs.cancelled,
        "4: {jobs:?}"
    );
    assert_eq!(report.latency.response.count(), runs, "4: response times");
    let mut by_task = crate::report::TaskReport::others();
    report.tasks.iter().for_each(|row| by_task.absorb(row));
    assert_eq!(by_task.jobs, jobs, "4: the rows by task");
    for it in &report.processors {
        assert_eq!(it.busy_ns + it.standby_ns + it.off_ns, report.elapsed_ns);
    }
}
