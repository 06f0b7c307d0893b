//! A random load that is light and steady, and meets at most one fault, early on.

use fastrand::Rng;

use super::scenario::{Scenario, Weather, pick};
use super::staging::{at, honest, machine};
use super::units::{ms, us};
use crate::engine::Off;
use crate::schedule::{Policy, ProcessorId, Span};
use crate::sim::machine::script::{Act, Command, Runs, Script, Stall, Waking};

const LENGTH: Span = ms(1800);
/// The fault comes in the first 300 ms, and all is to be as usual by this time.
const SETTLED: Span = ms(1000);

pub fn scenario(seed: u64) -> Scenario {
    use Policy::{Grouped, Packed, Paired, Shared};
    let random = &mut Rng::with_seed(seed);
    let streams = random.usize(1..=3);
    let policy = pick(random, &[Shared, Shared, Packed, Packed, Paired, Grouped]);
    let cores = 2 * streams + pick(random, &[0, 0, 2, 30]);
    let mut case = machine(policy, streams, cores);
    case.weather = Weather::Rough;
    case.config.margin = pick(random, &[None, None, Some(ms(2)), Some(ms(5))]);
    case.config.off = pick(random, &[Off::Auto, Off::Auto, Off::TearDown, Off::Park]);
    if random.u8(..5) == 0 {
        case = case.unprivileged();
    }
    let scripts: Vec<_> = (0..random.usize(1..=3))
        .map(|kind| {
            let (cost, window) = (us(random.i64(5..100)), ms(random.i64(20..100)));
            let script = honest(kind, cost, window).on(random.usize(..streams));
            let script = pick(random, &[script, script.learned()]);
            add_load(&mut case, script, random);
            script
        })
        .collect();
    add_fault(&mut case, pick(random, &scripts), random);
    case.settled = Some(at(SETTLED)..at(LENGTH));
    case.commands.sort_by_key(|(at, _)| *at);
    case
}

fn add_load(case: &mut Scenario, script: Script, random: &mut Rng) {
    let (offset, gap) = (us(random.i64(0..5000)), us(random.i64(1500..5000)));
    let count = LENGTH.nanos() / gap.nanos();
    match random.u8(..5) {
        0 | 1 => case.spawn(offset, gap, count, script),
        2 | 3 => case.every(offset, gap, count, script),
        _ => {
            let by = pick(
                random,
                &[Waking::Sleep, Waking::AfterPoll, Waking::DuringPoll],
            );
            for future in 0..20 {
                let (count, gap) = (count / 20, gap.times(20) + us(130).times(future));
                case.start(
                    offset + ms(2).times(future),
                    Runs::Polls { count, gap, by },
                    script,
                );
            }
        }
    }
}

fn add_fault(case: &mut Scenario, script: Script, random: &mut Rng) {
    let (offset, length) = (ms(random.i64(0..300)), ms(random.i64(3..40)));
    match random.u8(..7) {
        0 => {}
        1 => case.spawn(offset, us(1), random.u64(1..4), script.computing(length)),
        2 => case.command(offset, Command::SlowDown(0, random.u64(1..4), length)),
        3 => {
            let sleep = Act::Block(pick(random, &[length, ms(2500)]));
            case.spawn(offset, us(1), 1, script.then(sleep));
        }
        4 => {
            let stall = pick(random, &[Stall::Charged, Stall::Uncharged]);
            for core in 0..case.config.settings.processors.unwrap_or_default() {
                case.command(offset, Command::Stall(ProcessorId(core), length, stall));
            }
        }
        _ => case.command(offset, Command::HoldWake(length)),
    }
}
