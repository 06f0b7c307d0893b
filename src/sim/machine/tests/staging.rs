//! Setting up one particular scenario, and reading its outcome.

use super::checker::Job;
use super::kinds::label;
use super::play::{Outcome, play};
use super::scenario::{REAL_TIME_SHARE, Scenario, Sufferers, Weather};
use super::units::ms;
use crate::engine::{Calibration, Config, Due, Limits, MOST_LEVELS, Off, Origin, Standby};
use crate::schedule::{Policy, ProcessorId, Settings, Span, StreamId, Time};
use crate::sim::machine::hardware::Hardware;
use crate::sim::machine::script::{Act, Command, Runs, Script};

/// When a case begins. The executor has started by then.
pub fn at(offset: Span) -> Time {
    Time::ZERO + ms(1) + offset
}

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
            cores,
            least_costs: Calibration::default(),
        },
        hardware: Hardware {
            limits,
            ..Hardware::default()
        },
        commands: Vec::new(),
        settled: None,
        sufferers: Sufferers::Any,
    }
}

/// The same with one stream, for jobs that misbehave.
pub fn rough(cores: usize) -> Scenario {
    Scenario {
        weather: Weather::Rough,
        ..machine(Policy::Shared, 1, cores)
    }
}

/// A job of this kind that uses all of its budget.
pub fn honest(kind: usize, budget: Span, window: Span) -> Script {
    Script {
        origin: Origin {
            label: label(kind),
            stream: StreamId(0),
            learned: false,
        },
        due: Due::Within(window),
        budget,
        compute: budget,
        then: Act::Return,
        start_within: Span::HORIZON,
    }
}

impl Script {
    pub fn computing(self, compute: Span) -> Self {
        Self { compute, ..self }
    }

    pub fn then(self, then: Act) -> Self {
        Self { then, ..self }
    }

    pub fn starting_within(self, start_within: Span) -> Self {
        Self {
            start_within,
            ..self
        }
    }

    pub fn learned(mut self) -> Self {
        (self.origin.learned, self.budget) = (true, Span::ZERO);
        self
    }

    pub fn on(mut self, stream: usize) -> Self {
        self.origin.stream = StreamId(stream);
        self
    }
}

impl Scenario {
    pub fn unprivileged(mut self) -> Self {
        self.config.levels = None;
        self
    }

    pub fn command(&mut self, offset: Span, command: Command) {
        self.commands.push((at(offset), command));
    }

    /// `count` spawns, `gap` apart.
    pub fn spawn(&mut self, from: Span, gap: Span, count: u64, script: Script) {
        (0..count).for_each(|it| self.command(from + gap.times(it), Command::Spawn(script, None)));
    }

    pub fn start(&mut self, offset: Span, runs: Runs, script: Script) {
        self.command(offset, Command::Task(script, None, runs));
    }

    pub fn every(&mut self, offset: Span, period: Span, count: u64, script: Script) {
        self.start(offset, Runs::Periodic { period, count }, script);
    }

    /// An ordinary thread keeps each core busy for so long.
    pub fn crowd(&mut self, length: Span) {
        for core in 0..self.config.settings.processors.unwrap_or_default() {
            self.command(Span::ZERO, Command::Rival(ProcessorId(core), length));
        }
    }

    /// # Panics
    /// If the checker has any complaint.
    pub fn run(&mut self) -> Outcome {
        self.commands.sort_by_key(|(at, _)| *at);
        let outcome = play(self, 1);
        assert!(
            outcome.complaints.is_empty(),
            "{self}\n{}",
            outcome.complaints
        );
        outcome
    }
}

impl Outcome {
    /// In order of arrival.
    pub fn of_kind(&self, kind: usize) -> impl Iterator<Item = &Job> {
        self.jobs.iter().filter(move |job| job.kind == kind)
    }

    pub fn ran(&self, kind: usize) -> usize {
        self.of_kind(kind).filter_map(Job::run).count()
    }

    /// How often any thread woke or was started.
    pub fn wakeups(&self) -> u64 {
        self.report.os.expect("a machine counts them").wakeups
    }

    pub fn thread_starts(&self) -> u64 {
        self.report.os.expect("a machine counts them").thread_starts
    }

    /// How long each job of the kind that ran had to wait for its start.
    pub fn delays(&self, kind: usize) -> impl Iterator<Item = Span> {
        (self.of_kind(kind)).filter_map(|job| Some(job.run()?.start - job.arrival))
    }
}

/// There are so many jobs, and none was late, refused or lost.
#[track_caller]
pub fn assert_on_time<'a>(jobs: impl IntoIterator<Item = &'a Job>, count: usize) {
    let jobs: Vec<_> = jobs.into_iter().collect();
    let failed: Vec<_> = jobs.iter().filter(|job| job.has_failed()).collect();
    if let Some(first) = failed.first() {
        let (late, all) = (
            failed.iter().filter(|job| job.is_late()).count(),
            jobs.len(),
        );
        let refused = failed.len() - late;
        panic!("of {all} jobs, {late} were late and {refused} refused or lost. First, {first}");
    }
    assert_eq!(jobs.iter().filter_map(|job| job.run()).count(), count);
}
