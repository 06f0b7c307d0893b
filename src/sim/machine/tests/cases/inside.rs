//! What only a look into the running machine shows: its lanes, their classes, and the trace.

use crate::engine::{Class, Phase};
use crate::report::Trace;
use crate::schedule::{Policy, Span, Time};
use crate::sim::machine::driver::Machine;
use crate::sim::machine::journal::{Fact, Journal};
use crate::sim::machine::script::{Act, Command, Runs};
use crate::sim::machine::tests::scenario::Scenario;
use crate::sim::machine::tests::staging::{at, honest, machine, rough};
use crate::sim::machine::tests::units::{ms, us};
use crate::sim::machine::world::World;

/// Plays a case on one core, with a trace, and stops it at `offset`.
fn play_until(case: &Scenario, offset: Span) -> Machine {
    let trace = Trace::preallocated(1000);
    let mut world = World::new(case.config, case.hardware.clone(), trace, 1).unwrap();
    world.journal = Journal::kept();
    let mut machine = Machine::new(world, case.config.levels.is_some());
    (case.commands.iter()).for_each(|&(at, command)| machine.command(at, command));
    machine.run_until(at(offset));
    machine
}

#[test]
fn the_view_finds_the_running_job_and_the_one_that_it_preempted() {
    let mut case = machine(Policy::Shared, 1, 1);
    for (from, window) in [(0, 100), (2, 50)] {
        let job = honest(0, ms(10), ms(window)).starting_within(Span::ZERO);
        case.spawn(ms(from), us(1), 1, job);
    }
    let mut machine = play_until(&case, ms(5));
    let view = machine.world().engine.view();
    let lanes = (0..).map_while(|place| view.lane_at(place));
    let starts: Vec<_> = lanes
        .filter_map(|lane| Some(view.job_of(lane)?.2))
        .collect();
    assert_eq!(starts.len(), 2);
    assert!(starts[0] < at(ms(1)) && starts[1] > at(ms(2)), "{starts:?}");
}

#[test]
fn skipped_releases_are_in_the_trace() {
    let mut case = machine(Policy::Shared, 1, 1);
    let (period, count) = (ms(10), 30);
    let runs = Runs::Periodic { period, count };
    let task = Command::Task(honest(0, us(50), period), Some(Time::ZERO), runs);
    case.command(ms(200), task);
    case.command(ms(400), Command::Shutdown(Phase::Ending));
    let mut machine = play_until(&case, ms(500));
    let trace = machine
        .world()
        .engine
        .view()
        .take_trace()
        .expect("it has one");
    assert_eq!(trace.jobs.len(), 30);
}

#[test]
fn only_a_broken_declared_budget_makes_a_lane_as_nice_as_can_be() {
    let is_punished = |job| {
        let mut case = rough(1).unprivileged();
        case.spawn(Span::ZERO, ms(20), 20, job);
        case.spawn(ms(500), us(1), 1, job.then(Act::Block(ms(30))));
        let mut machine = play_until(&case, ms(600));
        let mut facts = machine.world().journal.facts().iter();
        facts.any(|(_, fact)| matches!(fact, Fact::ClassSet(_, Class::Nicer(19))))
    };
    let job = honest(0, us(50), ms(10));
    assert!(is_punished(job));
    assert!(!is_punished(job.learned()));
}

#[test]
fn wakers_that_block_every_housekeeper_do_not_keep_the_supervisor_busy() {
    let mut case = rough(1);
    let job = honest(0, us(5), ms(50)).then(Act::Wake(ms(10_000)));
    case.spawn(Span::ZERO, us(10), 600, job);
    let switches = play_until(&case, ms(5000)).world().counters.switches;
    assert!(switches < 5000, "{switches}");
}
