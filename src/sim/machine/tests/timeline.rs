//! Prints a run's journal, when `DROWSE_TIMELINE` asks for it.

use std::ops::Range;

use super::kinds::kind_of;
use super::units::{long, when};
use crate::schedule::{Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::script::{Runs, Script};

/// The variable is `all`, or milliseconds such as `120..135.5`.
fn wanted() -> Option<Range<Time>> {
    let text = std::env::var("DROWSE_TIMELINE").ok()?;
    let time = |text: &str| {
        let millis = text.parse().expect("DROWSE_TIMELINE reads like 120..135");
        Time::ZERO + Span::from_millis(1).scaled(millis)
    };
    let range = text.split_once("..");
    Some(range.map_or(Time::ZERO..Time::NEVER, |(from, to)| time(from)..time(to)))
}

pub fn print(facts: &[(Time, Fact)]) {
    let Some(wanted) = wanted() else { return };
    let mut cores = Vec::new();
    for (at, fact) in facts {
        if let Fact::LaneStarted(lane, core) = fact {
            cores.resize(cores.len().max(lane.index() + 1), 0);
            cores[lane.index()] = core.0;
        }
        if wanted.contains(at) {
            println!("{:>14}  {}", when(*at), line(*at, fact, &cores));
        }
    }
}

fn line(now: Time, fact: &Fact, cores: &[usize]) -> String {
    let (lane, text) = match *fact {
        Fact::Started {
            id,
            lane,
            compute,
            told,
        } => {
            let (compute, budget) = (long(compute), long(told.budget));
            let arrival = when(told.arrival);
            let text = format!("starts job {id} of {arrival}: {compute}, given {budget}");
            (lane, text)
        }
        Fact::Ended { lane, cpu, .. } => (lane, format!("ends its job, after {}", long(cpu))),
        Fact::Blocked(lane) => (lane, "blocks in its job".into()),
        Fact::Missed(lane, cause) => (lane, format!("was late, says the engine: {cause}")),
        Fact::LaneStarted(lane, _) => (lane, "is created".into()),
        Fact::LaneWoke(lane) => (lane, "wakes".into()),
        Fact::LaneWaits(lane) => (lane, "waits or exits".into()),
        Fact::ClassSet(lane, class) => (lane, format!("becomes {class:?}")),
        _ => return line_without_lane(now, fact),
    };
    format!("core {} lane {} {text}", cores[lane.index()], lane.index())
}

fn line_without_lane(now: Time, fact: &Fact) -> String {
    match *fact {
        Fact::Spawned(id, ref spawn) => {
            let (script, start, runs) = **spawn;
            let what = describe(&script, start.unwrap_or(now), runs);
            format!("job {id} is spawned: {what}")
        }
        Fact::Refused(id, reason) => format!("job {id} is refused: {reason:?}"),
        Fact::Dropped(id) => format!("job {id} is handed back"),
        Fact::Cancelled(id) => format!("job {id} is to be cancelled"),
        Fact::PeriodSet(id, period) => format!("job {id} gets a period of {}", long(period)),
        Fact::PollWanted { id, at, .. } => format!("job {id} wants a poll from {}", when(at)),
        Fact::Announced(id, event) => format!("job {id}, says the engine: {event:?}"),
        Fact::Jitter(None, by) => format!("the supervisor will wake {} late", long(by)),
        Fact::Jitter(Some(core), by) | Fact::WakeHeld(core, by) => {
            format!("core {} will wake {} late", core.0, long(by))
        }
        Fact::Stalled(core, stall, until) => {
            format!("core {} stalls until {}: {stall:?}", core.0, when(until))
        }
        Fact::Rival(core, length) => format!("core {} has a rival for {}", core.0, long(length)),
        Fact::ChoreLeft(id, takes) => format!("job {id} leaves a chore of {}", long(takes)),
        _ => format!("{fact:?}"),
    }
}

fn describe(script: &Script, arrival: Time, runs: Option<Runs>) -> String {
    let budget = match script.origin.learned {
        true => "learned".into(),
        false => long(script.budget),
    };
    let mut text = format!(
        "kind {}, stream {}, arrival {}, deadline {}, budget {budget}, computes {}, {:?}",
        kind_of(script.origin.label),
        script.origin.stream.0,
        when(arrival),
        when(script.due.from(arrival)),
        long(script.compute),
        script.then,
    );
    if script.start_within < Span::HORIZON {
        text += &format!(", to start within {}", long(script.start_within));
    }
    match runs {
        Some(Runs::Periodic { period, count }) => {
            format!("{text}; {count} releases, {} apart", long(period))
        }
        Some(Runs::Polls { count, gap, by }) => {
            format!("{text}; {count} polls, {} apart by {by:?}", long(gap))
        }
        None => text,
    }
}
