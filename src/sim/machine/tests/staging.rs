//! Setting up one particular scenario, and reading its report.

use super::promises::check;
use super::scenario::{REAL_TIME_SHARE, Scenario, Weather, ms, place};
use crate::engine::{Config, Due, Label, Limits, MOST_LEVELS, Off, Origin, Standby};
use crate::report::Report;
use crate::schedule::{Policy, Settings, Span, StreamId, Time};
use crate::sim::machine::hardware::Hardware;
use crate::sim::machine::script::{Act, Command, Runs, Script};

/// An executor with the live defaults, on a machine where nothing goes wrong yet.
pub fn machine(policy: Policy, streams: usize, cores: usize) -> Scenario {
    let limits = Limits {
        real_time: Some(REAL_TIME_SHARE),
        quota: None,
    };
    Scenario {
        weather: Weather::Calm,
        config: Config {
            settings: Settings {
                processors: Some(cores),
                break_even: ms(1),
                ..Settings::ideal(policy, streams)
            },
            margin: None,
            levels: Some(MOST_LEVELS),
            standby: Standby::default(),
            off: Off::default(),
            max_queued: 4_000_000,
            limits,
        },
        hardware: Hardware {
            limits,
            ..Hardware::default()
        },
        commands: Vec::new(),
    }
}

/// The same with one stream, for jobs that misbehave.
pub fn rough(cores: usize) -> Scenario {
    Scenario {
        weather: Weather::Rough,
        ..machine(Policy::Shared, 1, cores)
    }
}

/// A job of the call site `site` that uses all of its budget, and is owed its deadline.
pub fn honest(site: usize, budget: Span, window: Span) -> Script {
    Script {
        origin: Origin {
            label: Label::Site {
                place: place(site),
                closure: 0,
            },
            stream: StreamId(0),
            learned: false,
        },
        due: Due::Within(window),
        budget,
        compute: budget,
        then: Act::Return,
        is_owed: true,
    }
}

impl Script {
    pub fn computing(self, compute: Span) -> Self {
        Self {
            compute,
            is_owed: self.is_owed && compute <= self.budget,
            ..self
        }
    }

    pub fn learned(mut self) -> Self {
        (self.origin.learned, self.budget, self.is_owed) = (true, Span::ZERO, false);
        self
    }

    pub fn on(mut self, stream: usize) -> Self {
        self.origin.stream = StreamId(stream);
        self
    }
}

impl Scenario {
    /// `count` spawns, `gap` apart.
    pub fn spawn(&mut self, from: Span, gap: Span, count: u64, script: Script) {
        let times = (0..count).map(|it| Time::ZERO + ms(1) + from + gap.times(it));
        (self.commands).extend(times.map(|at| (at, Command::Spawn(script, None))));
    }

    pub fn start(&mut self, at: Span, runs: Runs, script: Script) {
        let command = Command::Task(script, None, runs);
        self.commands.push((Time::ZERO + ms(1) + at, command));
    }

    pub fn every(&mut self, at: Span, period: Span, count: u64, script: Script) {
        self.start(at, Runs::Periodic { period, count }, script);
    }

    pub fn run(&mut self) -> Report {
        self.commands.sort_by_key(|(at, _)| *at);
        check(self, 1)
    }
}

/// How many jobs of a call site ran.
pub fn ran(report: &Report, site: usize) -> u64 {
    let line = format!(":{}", place(site).line());
    let rows = report.tasks.iter().filter(|it| it.name.contains(&line));
    rows.map(|it| it.jobs.completed).sum()
}

pub fn wakeups(report: &Report) -> u64 {
    report.os.expect("a machine counts them").wakeups
}
