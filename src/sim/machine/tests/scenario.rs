//! A random machine, executor and application, all from one seed.

use std::fmt;
use std::ops::Range;

use fastrand::Rng;

use super::kinds::{CALL_SITES, label};
use super::units::{long, ms, us};
use crate::engine::{
    Calibration, Config, Due, Limits, MOST_LEVELS, Off, Origin, Phase, Share, Standby,
};
use crate::schedule::{Policy, ProcessorId, Settings, Span, StreamId, Time};
use crate::sim::machine::hardware::{Hardware, Lateness};
use crate::sim::machine::script::{Act, Command, Runs, Script, Stall, Waking};

pub const LONGEST_WINDOW: Span = ms(100);
pub const REAL_TIME_SHARE: Share = Share {
    runtime: ms(950),
    period: ms(1000),
};

/// How much goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weather {
    Calm,
    /// Wake-ups are late by up to the margin, some kinds of job misbehave, and other programs compete.
    Rough,
    /// Also stalls, lost cores, failed starts and best-effort mode.
    Hostile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// About 2,500 jobs, at any load and on any number of cores.
    Brief,
    /// A few cores near or past their limit, for longer than the kernel's real-time period.
    Sustained,
}

/// Whose jobs a scenario's load may make late, or have refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sufferers {
    /// The checker's other rules decide.
    Any,
    OnlyKind(usize),
    Nobody,
}

pub struct Scenario {
    pub weather: Weather,
    pub config: Config,
    pub hardware: Hardware,
    pub commands: Vec<(Time, Command)>,
    /// When the load is light and steady, and every fault is long past.
    pub settled: Option<Range<Time>>,
    pub sufferers: Sufferers,
}

/// A call site, and what its jobs are like.
#[derive(Clone, Copy)]
struct Source {
    place: usize,
    /// How many types of closure it spawns.
    closures: usize,
    learned: bool,
    /// What each of its jobs costs, if they are all alike.
    steady: Option<Span>,
    start_within: Span,
    budgets: (Span, Span),
    windows: (Span, Span),
    /// The share of its jobs that misbehave.
    bad: f64,
}

struct Author {
    random: Rng,
    weather: Weather,
    streams: usize,
    length: Span,
    commands: Vec<(Time, Command)>,
}

impl Scenario {
    pub fn new(seed: u64, extent: Extent) -> Self {
        use Policy::{AlwaysOn, Eager, Grouped, Packed, Paired, Shared, Unit};
        let random = &mut Rng::with_seed(seed);
        let weather = pick(
            random,
            &[
                Weather::Calm,
                Weather::Rough,
                Weather::Rough,
                Weather::Hostile,
            ],
        );
        let policy = pick(
            random,
            &[
                Shared, Shared, Packed, Packed, Paired, Grouped, Eager, AlwaysOn, Unit,
            ],
        );
        let (cores, loads): (&[usize], &[f64]) = match extent {
            Extent::Brief => (
                &[1, 2, 2, 3, 4, 8, 16, 64, 256],
                &[0.01, 0.1, 0.5, 0.9, 1.5, 3.0],
            ),
            Extent::Sustained => (&[1, 2, 2, 3], &[0.9, 1.0, 1.5, 3.0, 6.0]),
        };
        let cores = pick(random, cores);
        let streams = random.usize(1..=cores.min(64));
        let is_real_time = weather != Weather::Hostile || random.bool();
        let quota = Share {
            runtime: ms(random.i64(20..300)),
            period: ms(100),
        };
        let limits = Limits {
            real_time: Some(REAL_TIME_SHARE),
            quota: (!is_real_time && random.bool()).then_some(quota),
        };
        let margins = [None, None, None, Some(ms(1)), Some(ms(2)), Some(ms(5))];
        let margin = pick(random, &margins);
        let config = Config {
            settings: Settings {
                processors: Some(cores),
                break_even: pick(random, &[Span::ZERO, ms(1), ms(1), ms(1), ms(5)]),
                ..Settings::ideal(policy, streams)
            },
            margin,
            levels: is_real_time.then_some(match weather {
                Weather::Hostile => pick(random, &[2, MOST_LEVELS]),
                _ => MOST_LEVELS,
            }),
            standby: pick(random, &[Standby::Park, Standby::Park, Standby::Spin]),
            off: pick(random, &[Off::Auto, Off::Auto, Off::TearDown, Off::Park]),
            max_queued: pick(random, &[50, 4_000_000, 4_000_000, 4_000_000]),
            limits,
            cores,
            least_costs: Calibration::default(),
        };
        let mut author = Author {
            random: random.fork(),
            weather,
            streams,
            length: Span::ZERO,
            commands: Vec::new(),
        };
        let usable = if policy == Packed {
            cores
        } else {
            streams.min(cores)
        };
        author.write(extent, usable as f64 * pick(random, loads), policy == Unit);
        let mut hardware = Hardware {
            limits,
            lateness: (weather != Weather::Calm).then_some(Lateness {
                most: margin.unwrap_or(ms(2)),
                pause: LONGEST_WINDOW + ms(20),
            }),
            has_proc: weather != Weather::Hostile || random.bool(),
            run_limit: pick(random, &[None, Some(ms(50)), Some(ms(200))]),
            ..Hardware::default()
        };
        if weather != Weather::Calm && random.u8(..3) == 0 {
            author.add_rivals();
        }
        if weather == Weather::Hostile {
            let from = author.any_time();
            hardware.failing_starts = from..from + pick(random, &[Span::ZERO, ms(20), ms(1500)]);
            author.sabotage();
        }
        author.commands.sort_by_key(|(at, _)| *at);
        Self {
            weather,
            config,
            hardware,
            commands: author.commands,
            settled: None,
            sufferers: Sufferers::Any,
        }
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (config, settings) = (self.config, self.config.settings);
        write!(
            f,
            "{:?}, {} on {} cores, {} streams, margin {}, break-even {}, levels {:?}, {:?}, {:?}",
            self.weather,
            settings.policy,
            settings.processors.unwrap_or_default(),
            settings.streams,
            config.margin.map_or("default".into(), long),
            long(settings.break_even),
            config.levels,
            config.standby,
            config.off,
        )
    }
}

pub fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Author {
    fn between(&mut self, (least, most): (Span, Span)) -> Span {
        least + (most - least).scaled(self.random.f64())
    }

    fn any_time(&mut self) -> Time {
        Time::ZERO + ms(1) + self.between((Span::ZERO, self.length))
    }

    /// `load` is in cores.
    fn write(&mut self, extent: Extent, load: f64, is_uniform: bool) {
        let count = self.random.usize(1..=8);
        let sources: Vec<_> = (0..count)
            .map(|place| self.source(place, is_uniform))
            .collect();
        let means = sources
            .iter()
            .map(|it| (it.budgets.0 + it.budgets.1).nanos() as f64 / 2.0 + 2000.0);
        let one_of_each = means.sum::<f64>();
        let jobs = match extent {
            Extent::Brief => 2500,
            Extent::Sustained => (count * (2.2e9 * load / one_of_each) as usize).min(100_000),
        };
        let work = one_of_each * (jobs / count) as f64;
        self.length = Span::from_nanos((work / load) as i64).max(ms(20));
        for source in sources {
            let mut left = (jobs / count) as u64;
            let form = self.random.u8(..6);
            while left > 0 {
                let most = pick(&mut self.random, &[1, 1, 1, 20, 400]);
                let group = self.random.u64(1..=most).min(left);
                self.group(source, form, group);
                left -= group;
            }
        }
        for _ in 0..self.random.usize(..=jobs / 20) {
            let (at, back) = (self.any_time(), self.random.usize(..40));
            let command = match self.random.u8(..100) {
                0 => Command::Flush,
                1 => Command::Drain,
                2..5 => Command::Report,
                5..10 => Command::CancelTask(back),
                10..15 => Command::SetPeriod(back, self.between((us(100), ms(20)))),
                15..18 if self.weather != Weather::Calm => {
                    Command::SlowDown(back, self.random.u64(1..6), self.between((us(10), ms(5))))
                }
                _ => Command::Cancel(back),
            };
            self.commands.push((at, command));
        }
        if self.random.u8(..8) == 0 {
            let ending = pick(&mut self.random, &[Phase::Ending, Phase::Cancelling]);
            let at = self.any_time();
            self.commands.push((at, Command::Shutdown(ending)));
        }
    }

    fn source(&mut self, place: usize, is_uniform: bool) -> Source {
        let random = &mut self.random;
        let budgets = [
            (us(1), us(1)),
            (us(1), us(50)),
            (us(50), ms(1)),
            (ms(1), ms(20)),
        ];
        let windows = [
            (us(300), ms(3)),
            (ms(3), ms(20)),
            (ms(20), ms(20)),
            (ms(20), LONGEST_WINDOW),
        ];
        let is_bad = self.weather != Weather::Calm && random.u8(..3) == 0;
        let budgets = match is_uniform {
            true => (us(200), us(200)),
            false => pick(random, &budgets),
        };
        Source {
            place,
            closures: pick(random, &[1, 1, 1, 1, 1, 1, 30, 3000]),
            learned: !is_uniform && random.u8(..4) == 0,
            steady: random
                .bool()
                .then(|| budgets.0 + (budgets.1 - budgets.0).scaled(random.f64())),
            start_within: match random.u8(..6) {
                0 => pick(random, &[Span::ZERO, us(500), ms(5)]),
                _ => Span::HORIZON,
            },
            budgets,
            windows: pick(random, &windows),
            bad: if is_bad {
                pick(random, &[0.01, 0.3, 1.0])
            } else {
                0.0
            },
        }
    }

    /// So many jobs of one source: as a burst, for later, as a task or as a future.
    fn group(&mut self, source: Source, form: u8, count: u64) {
        use Waking::{AfterPoll, DuringPoll, Peer, Sleep, Yield};
        let (at, stream) = (self.any_time(), self.random.usize(..self.streams));
        let gap = self.between((
            us(20),
            (self.length.divided_by(count)).clamp(us(20), ms(50)),
        ));
        let runs = match form {
            0 => Runs::Periodic { period: gap, count },
            1 => Runs::Polls {
                count,
                gap,
                by: pick(
                    &mut self.random,
                    &[Sleep, Sleep, AfterPoll, DuringPoll, Yield, Peer, Peer],
                ),
            },
            _ => {
                let start = (form == 2).then(|| at + gap);
                let apart = pick(&mut self.random, &[Span::from_nanos(100), us(10), gap]);
                for number in 0..count {
                    let command = Command::Spawn(self.script(source, stream), start);
                    self.commands.push((
                        at + if form == 2 {
                            Span::ZERO
                        } else {
                            apart.times(number)
                        },
                        command,
                    ));
                }
                return;
            }
        };
        let script = self.script(source, stream);
        self.commands.push((at, Command::Task(script, None, runs)));
    }

    fn script(&mut self, source: Source, stream: usize) -> Script {
        let budget = source.steady.unwrap_or(self.between(source.budgets));
        let window = self.between(source.windows);
        let share = pick(&mut self.random, &[0.2, 0.9, 1.0, 1.0]);
        let mut compute = source.steady.unwrap_or(budget.scaled(share));
        let mut then = match self.random.u8(..60) {
            0 => Act::Panic,
            1 => Act::Spawn { joins: false },
            2 => Act::Cancel,
            3 => Act::Wake(pick(&mut self.random, &[us(5), us(5), ms(30)])),
            _ => Act::Return,
        };
        if self.random.f64() < source.bad {
            let excess = pick(
                &mut self.random,
                &[us(20), us(190), ms(1), ms(10), budget.times(19)],
            );
            match self.random.u8(..4) {
                0 => then = Act::Block(budget + excess),
                1 => then = Act::Spawn { joins: true },
                _ => compute = budget + excess,
            }
        }
        let kind = source.place + CALL_SITES * self.random.usize(..source.closures);
        Script {
            origin: Origin {
                label: label(kind),
                stream: StreamId(stream),
                learned: source.learned,
            },
            due: Due::Within(window),
            budget: if source.learned { Span::ZERO } else { budget },
            compute,
            then,
            start_within: source.start_within,
        }
    }

    fn add_rivals(&mut self) {
        for core in 0..self.random.usize(1..=4) {
            let (at, length) = (self.any_time(), self.between((ms(1), self.length)));
            self.commands
                .push((at, Command::Rival(ProcessorId(core), length)));
        }
    }

    /// Processors are named by number, and the first is always there.
    fn sabotage(&mut self) {
        for _ in 0..self.random.usize(..12) {
            let (at, id) = (self.any_time(), ProcessorId(self.random.usize(..4)));
            let command = match self.random.u8(..12) {
                0 => Command::LosePriority,
                1..4 => Command::Core(id, self.random.bool()),
                4 => Command::HoldWake(self.between((us(100), ms(60)))),
                _ => {
                    let longest = pick(&mut self.random, &[ms(1), ms(60)]);
                    let stall = pick(&mut self.random, &[Stall::Charged, Stall::Uncharged]);
                    Command::Stall(id, self.between((us(100), longest)), stall)
                }
            };
            self.commands.push((at, command));
        }
    }
}
