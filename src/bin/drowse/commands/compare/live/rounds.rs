//! Runs the settings in turn, so that a machine that drifts affects them all alike.

use std::time::Duration;

use anyhow::Result;
use drowse::__command::{CoreId, Usage, probe};
use drowse::{Builder, Report};
use indicatif::HumanDuration;

use super::settings::{SETTINGS, Setting};
use crate::commands::compare::choice::{Entry, Trial};
use crate::gauges::{Gauges, Reading, Series, Sleep, Spread, Survey};
use crate::input::Input;
use crate::render::units::counted;
use crate::{live, terminal};

/// Each round begins with nothing running, for as long as a run takes but within these bounds.
const SHORTEST_REST: Duration = Duration::from_millis(200);
const LONGEST_REST: Duration = Duration::from_secs(2);

pub struct Plan<'a> {
    pub input: &'a Input,
    pub builder: Builder,
    pub reserves: Option<usize>,
    pub cores: &'a [CoreId],
    pub rounds: usize,
}

pub struct Rounds {
    /// A reading from each round, with nothing running.
    idle: Vec<Reading>,
    rows: Vec<Row>,
}

/// A setting, with a run from each round.
pub struct Row {
    pub setting: &'static Setting,
    pub flags: Vec<String>,
    pub runs: Vec<Measured>,
}

pub struct Measured {
    pub report: Report,
    pub reading: Reading,
    /// Of the thread that hands the jobs in.
    pub generator: Option<Usage>,
}

impl Plan<'_> {
    /// After Ctrl-C, what is left is the finished rounds, or else the finished runs of the first.
    pub fn measure(&self) -> Result<Rounds> {
        let rest = self.input.length().clamp(SHORTEST_REST, LONGEST_REST);
        let round = rest + self.input.length() * SETTINGS.len() as u32;
        let seconds = round.as_secs_f64() * self.rounds as f64;
        terminal::note(format_args!(
            "{} of {} settings, and of the idle machine, will take about {}",
            counted(self.rounds as u64, "run"),
            SETTINGS.len(),
            HumanDuration(Duration::from_secs_f64(seconds.clamp(1.0, 1e15)))
        ));
        let mut rounds = self.round(1, rest)?;
        for number in (2..=self.rounds).take_while(|_| !live::is_interrupted()) {
            let more = self.round(number, rest)?;
            if more.is_whole() {
                rounds.idle.extend(more.idle);
                for (row, more) in rounds.rows.iter_mut().zip(more.rows) {
                    row.runs.extend(more.runs);
                }
            }
        }
        Ok(rounds)
    }

    /// Whatever Ctrl-C cuts short is left out, since a part of a run compares with nothing.
    fn round(&self, number: usize, rest: Duration) -> Result<Rounds> {
        let mut round = Rounds {
            idle: Vec::new(),
            rows: Vec::new(),
        };
        let gauges = Gauges::start(self.cores);
        live::rest(rest);
        if live::is_interrupted() {
            return Ok(round);
        }
        round.idle.push(gauges.finish());
        for (index, setting) in SETTINGS.iter().enumerate() {
            let (builder, flags) = setting.applied(self.builder.clone(), self.reserves);
            let run = (number - 1) * SETTINGS.len() + index + 1;
            let all = self.rounds.saturating_mul(SETTINGS.len());
            let mut measured = self.run(builder, &format!("{run} of {all}: {}", setting.label))?;
            if live::is_interrupted() {
                break;
            }
            // The files show the first round. Later ones record too, so as to cost the same.
            if number > 1 {
                measured.report.trace = None;
            }
            round.rows.push(Row {
                setting,
                flags,
                runs: vec![measured],
            });
        }
        Ok(round)
    }

    fn run(&self, builder: Builder, label: &str) -> Result<Measured> {
        let (mut gauges, before) = (Gauges::start(self.cores), probe::thread_usage());
        let report = live::play(self.input, builder, label, &mut || gauges.sample())?;
        let generator = before
            .zip(probe::thread_usage())
            .map(|(before, after)| Usage {
                voluntary_switches: after.voluntary_switches - before.voluntary_switches,
                cpu: after.cpu - before.cpu,
            });
        Ok(Measured {
            report,
            reading: gauges.finish(),
            generator,
        })
    }
}

impl Rounds {
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub fn count(&self) -> usize {
        self.idle.len()
    }

    /// Whether every setting ran to its end.
    pub fn is_whole(&self) -> bool {
        self.rows.len() == SETTINGS.len()
    }

    pub fn reports(&self) -> impl Iterator<Item = &Report> + Clone {
        let runs = self.rows.iter().flat_map(|row| &row.runs);
        runs.map(|run| &run.report)
    }

    pub fn idle_watts(&self) -> Option<f64> {
        Spread::of(self.idle.iter().map(Reading::watts)).map(Spread::mean)
    }

    pub fn idle(&self) -> Series<'_> {
        series("nothing running", self.idle.iter())
    }

    pub fn survey(&self) -> Option<Survey<'_>> {
        let rows = self.rows.iter().map(Row::series);
        Survey::new(
            [self.idle()].into_iter().chain(rows).collect(),
            self.reports(),
        )
    }

    /// Figures of the whole machine are left out if something else disturbed any run.
    pub fn entries(&self) -> Vec<Entry<'_>> {
        let sleeps = self.rows.iter().flat_map(|row| row.series().runs);
        let is_sound = !sleeps.chain(self.idle().runs).any(Sleep::is_spoiled);
        let idle_watts = self.idle_watts();
        let mut entries = Vec::new();
        for row in &self.rows {
            let mut runs = Vec::new();
            for run in &row.runs {
                let reading = is_sound.then_some(&run.reading);
                let sleep = reading.and_then(|reading| reading.sleep.as_ref());
                runs.push(Trial {
                    report: &run.report,
                    joules: reading.and_then(|reading| reading.joules_above(idle_watts)),
                    core_wakeups: sleep.and_then(Sleep::wakeups_per_second),
                    cores_awake: sleep.map(Sleep::cores_awake),
                });
            }
            entries.push(Entry {
                label: row.setting.label,
                flags: &row.flags,
                runs,
            });
        }
        entries
    }
}

impl Row {
    pub fn spread(&self, figure: impl Fn(&Measured) -> Option<f64>) -> Option<Spread> {
        Spread::of(self.runs.iter().map(figure))
    }

    pub fn series(&self) -> Series<'_> {
        series(self.setting.label, self.runs.iter().map(|run| &run.reading))
    }
}

fn series<'a>(label: &'a str, readings: impl Iterator<Item = &'a Reading>) -> Series<'a> {
    let runs = readings.filter_map(|it| it.sleep.as_ref()).collect();
    Series { label, runs }
}
