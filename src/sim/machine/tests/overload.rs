//! A random light load, beside one kind of job that asks for too much or is hard to estimate.
//!
//! The light kinds are bystanders. Their deadlines leave time for one job of the culprit's, so none of
//! their jobs may be late or refused.

use fastrand::Rng;

use super::scenario::{Scenario, Sufferers, Weather, pick};
use super::staging::{honest, machine};
use super::units::{ms, us};
use crate::engine::{Off, Phase};
use crate::schedule::{Policy, Span};
use crate::sim::machine::script::{Act, Command, Runs, Script, Waking};

const LENGTH: Span = ms(1500);
const CULPRIT: usize = 0;

pub fn scenario(seed: u64) -> Scenario {
    let random = &mut Rng::with_seed(seed);
    let policy = pick(random, &[Policy::Shared, Policy::Packed]);
    let mut case = machine(policy, 1, pick(random, &[1, 2, 2, 4]));
    case.weather = Weather::Rough;
    case.config.off = pick(random, &[Off::Auto, Off::Auto, Off::TearDown, Off::Park]);
    case.sufferers = Sufferers::OnlyKind(CULPRIT);
    for kind in 1..=random.usize(1..=3) {
        add_bystander(&mut case, kind, random);
    }
    let culprits = [
        add_cost_jump,
        add_opening_burst,
        add_yielding_futures,
        add_joins,
        add_slow_destructors,
    ];
    let from = ms(random.i64(200..400));
    pick(random, &culprits)(&mut case, from, random);
    if random.u8(..4) == 0 {
        case.command(LENGTH.scaled(random.f64()), Command::Drain);
    }
    if random.u8(..4) == 0 {
        case.command(LENGTH + ms(300), Command::Shutdown(Phase::Ending));
    }
    case.commands.sort_by_key(|(at, _)| *at);
    case
}

/// It may begin before the culprit does, or in the middle of the overload.
fn add_bystander(case: &mut Scenario, kind: usize, random: &mut Rng) {
    let declared = honest(kind, us(random.i64(5..200)), ms(random.i64(60..150)));
    let script = pick(random, &[declared, declared.learned()]);
    let from = ms(random.i64(0..700));
    let gap = ms(random.i64(5..20));
    let count = (LENGTH - from).nanos() / gap.nanos();
    match random.u8(..3) {
        0 => case.spawn(from, gap, count, script),
        1 => case.every(from, gap, count, script),
        _ => {
            let by = pick(random, &[Waking::Sleep, Waking::AfterPoll]);
            let count = count / 8;
            case.start(from, Runs::Polls { count, gap, by }, script);
        }
    }
}

fn learned(cost: Span, window: Span) -> Script {
    honest(CULPRIT, cost, window).learned()
}

/// A kind whose cost has been learned suddenly costs a thousand times as much.
fn add_cost_jump(case: &mut Scenario, from: Span, random: &mut Rng) {
    let cost = us(random.i64(1..6));
    let job = learned(cost, pick(random, &[ms(200), ms(2000), ms(5000)]));
    for burst in 0..4 {
        case.spawn(ms(10 * burst), us(1), 200, job);
    }
    case.command(ms(50), Command::Flush);
    let gap = pick(random, &[us(1), us(100)]);
    case.spawn(
        from,
        gap,
        random.u64(100..600),
        job.computing(cost.times(1000)),
    );
}

/// A new kind queues far more than can be on time, before its first job has ended.
fn add_opening_burst(case: &mut Scenario, from: Span, random: &mut Rng) {
    let window = pick(random, &[ms(30), ms(100), ms(1000), ms(5000)]);
    let job = learned(ms(random.i64(1..=20)), window);
    case.spawn(from, us(1), random.u64(100..300), job);
}

/// More equal futures than fit compute and yield, over and over.
fn add_yielding_futures(case: &mut Scenario, from: Span, random: &mut Rng) {
    let cost = pick(random, &[us(50), us(300), ms(1)]);
    let futures = random.u64(5..200);
    let declared = honest(CULPRIT, cost, ms(random.i64(10..50)));
    let poll = pick(random, &[declared, declared.learned()]);
    let runs = Runs::Polls {
        count: ms(800).nanos() / cost.times(futures).nanos(),
        gap: Span::ZERO,
        by: Waking::Yield,
    };
    for _ in 0..futures {
        case.start(from, runs, poll);
    }
}

/// Each job of a light kind spawns a child, and waits for it.
fn add_joins(case: &mut Scenario, from: Span, random: &mut Rng) {
    let declared = honest(CULPRIT, us(random.i64(5..100)), ms(random.i64(50..200)));
    let parent = pick(random, &[declared, declared.learned()]);
    let joins = Act::Spawn { joins: true };
    case.spawn(from, ms(random.i64(2..10)), 100, parent.then(joins));
    // It asks for little, so its own jobs are on time too.
    case.sufferers = Sufferers::Nobody;
}

/// Tasks end whose closures have destructors that wait for up to two seconds.
fn add_slow_destructors(case: &mut Scenario, from: Span, random: &mut Rng) {
    for _ in 0..random.usize(1..40) {
        let wait = pick(random, &[ms(1), ms(50), ms(2000)]);
        let task = honest(CULPRIT, us(20), ms(50)).then(Act::DropSlowly(wait));
        case.every(from + ms(random.i64(0..100)), ms(10), 3, task);
    }
}
