//! A random machine, executor and application, all from one seed.

use std::panic::Location;

use fastrand::Rng;

use crate::engine::{Config, Due, Ending, Label, Limits, MOST_LEVELS, Off, Origin, Share, Standby};
use crate::schedule::{Policy, ProcessorId, Settings, Span, StreamId, Time};
use crate::sim::machine::hardware::Hardware;
use crate::sim::machine::script::{Act, Command, Runs, Script};

pub const fn us(micros: i64) -> Span {
    Span::from_micros(micros)
}

pub const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

pub const LONGEST_WINDOW: Span = ms(100);
pub const REAL_TIME_SHARE: Share = Share {
    runtime: ms(950),
    period: ms(1000),
};

/// One of sixteen source locations.
pub fn place(number: usize) -> &'static Location<'static> {
    #[track_caller]
    fn here() -> &'static Location<'static> {
        Location::caller()
    }
    let first = [
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
    ];
    let second = [
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
    ];
    [first, second][number / 8][number % 8]
}

/// How much goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weather {
    /// Nothing: every job is owed its deadline, however tight.
    Calm,
    /// Wake-ups are late by up to the margin, and some call sites misbehave. Honest jobs with room
    /// for the margin are owed their deadlines.
    Rough,
    /// Also stalls, lost cores, failed starts and best-effort mode. No deadline is owed.
    Hostile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// About 2,500 jobs, at any load and on any number of cores.
    Brief,
    /// A few cores near or past their limit, for longer than the kernel's real-time period.
    Sustained,
}

pub struct Scenario {
    pub weather: Weather,
    pub config: Config,
    pub hardware: Hardware,
    pub commands: Vec<(Time, Command)>,
}

/// A call site, and what its jobs are like.
#[derive(Clone, Copy)]
struct Source {
    place: usize,
    learned: bool,
    budgets: (Span, Span),
    windows: (Span, Span),
    /// The share of its jobs that misbehave.
    bad: f64,
}

struct Author {
    random: Rng,
    weather: Weather,
    margin: Span,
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
        let margin = pick(random, &[ms(1), ms(2), ms(2), ms(5)]);
        let config = Config {
            settings: Settings {
                processors: Some(cores),
                break_even: pick(random, &[Span::ZERO, ms(1), ms(1), ms(1), ms(5)]),
                ..Settings::ideal(policy, streams)
            },
            margin: Some(margin),
            levels: is_real_time.then_some(match weather {
                Weather::Hostile => pick(random, &[2, MOST_LEVELS]),
                _ => MOST_LEVELS,
            }),
            standby: pick(random, &[Standby::Park, Standby::Park, Standby::Spin]),
            off: pick(random, &[Off::Auto, Off::Auto, Off::TearDown, Off::Park]),
            max_queued: pick(random, &[50, 4_000_000, 4_000_000, 4_000_000]),
            limits,
        };
        let mut author = Author {
            random: random.fork(),
            weather,
            margin,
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
            lateness: (weather != Weather::Calm).then_some((margin, LONGEST_WINDOW + ms(20))),
            has_proc: weather != Weather::Hostile || random.bool(),
            run_limit: pick(random, &[None, Some(ms(50)), Some(ms(200))]),
            ..Hardware::default()
        };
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
        }
    }
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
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
            let kind = self.random.u8(..6);
            while left > 0 {
                let most = pick(&mut self.random, &[1, 1, 1, 20, 400]);
                let group = self.random.u64(1..=most).min(left);
                self.group(source, kind, group);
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
                _ => Command::Cancel(back),
            };
            self.commands.push((at, command));
        }
        if self.random.u8(..8) == 0 {
            let ending = pick(&mut self.random, &[Ending::Run, Ending::Cancel]);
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
        Source {
            place,
            learned: !is_uniform && random.u8(..6) == 0,
            budgets: if is_uniform {
                (us(200), us(200))
            } else {
                pick(random, &budgets)
            },
            windows: pick(random, &windows),
            bad: if is_bad {
                pick(random, &[0.01, 0.3, 1.0])
            } else {
                0.0
            },
        }
    }

    /// So many jobs of one source: as a burst, for later, as a task or as a future.
    fn group(&mut self, source: Source, kind: u8, count: u64) {
        let (at, stream) = (self.any_time(), self.random.usize(..self.streams));
        let gap = self.between((
            us(20),
            (self.length.divided_by(count)).clamp(us(20), ms(50)),
        ));
        let runs = match kind {
            0 => Runs::Periodic { period: gap, count },
            1 => Runs::Polls {
                count,
                gap,
                sleeps: self.random.bool(),
            },
            _ => {
                let start = (kind == 2).then(|| at + gap);
                let apart = pick(&mut self.random, &[Span::from_nanos(100), us(10), gap]);
                for number in 0..count {
                    let command = Command::Spawn(self.script(source, stream, false), start);
                    self.commands.push((
                        at + if kind == 2 {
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
        let script = self.script(source, stream, kind == 1);
        self.commands.push((at, Command::Task(script, None, runs)));
    }

    fn script(&mut self, source: Source, stream: usize, is_future: bool) -> Script {
        let (budget, window) = (self.between(source.budgets), self.between(source.windows));
        let mut compute = budget.scaled(pick(&mut self.random, &[0.2, 0.9, 1.0, 1.0]));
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
        let has_margin = window - budget.scaled(1.1) >= (self.margin + ms(1)).times(2) + ms(1);
        Script {
            origin: Origin {
                label: Label::Site {
                    place: place(source.place),
                    closure: 0,
                },
                stream: StreamId(stream),
                learned: source.learned,
            },
            due: Due::Within(window),
            budget: if source.learned { Span::ZERO } else { budget },
            compute,
            then,
            // A future's poll that does not fit is not refused, but run with no promise.
            is_owed: source.bad == 0.0
                && !source.learned
                && !is_future
                && (self.weather == Weather::Calm
                    || (self.weather == Weather::Rough && has_margin)),
        }
    }

    /// Processors are named by number, and the first is always there.
    fn sabotage(&mut self) {
        for _ in 0..self.random.usize(..12) {
            let (at, id) = (self.any_time(), ProcessorId(self.random.usize(..4)));
            let command = match self.random.u8(..12) {
                0 => Command::LosePriority,
                1..4 => Command::Core(id, self.random.bool()),
                _ => Command::Stall(id, self.between((us(100), ms(60)))),
            };
            self.commands.push((at, command));
        }
    }
}
