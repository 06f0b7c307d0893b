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
    is_whole: bool,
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
    /// After Ctrl-C, what is left is the finished rounds, or else the first as far as it came.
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
        let (first_idle, mut rows) = self.round(1, rest)?;
        let (mut idle, is_whole) = (vec![first_idle], !live::is_interrupted());
        for number in (2..=self.rounds).take_while(|_| !live::is_interrupted()) {
            let (more_idle, more_rows) = self.round(number, rest)?;
            if !live::is_interrupted() {
                idle.push(more_idle);
                for (row, more) in rows.iter_mut().zip(more_rows) {
                    row.runs.extend(more.runs);
                }
            }
        }
        Ok(Rounds {
            idle,
            rows,
            is_whole,
        })
    }

    fn round(&self, number: usize, rest: Duration) -> Result<(Reading, Vec<Row>)> {
        let gauges = Gauges::start(self.cores);
        live::rest(rest);
        let (idle, mut rows) = (gauges.finish(), Vec::new());
        for (index, setting) in SETTINGS.iter().enumerate() {
            let (builder, flags) = setting.applied(self.builder.clone(), self.reserves);
            let run = (number - 1) * SETTINGS.len() + index + 1;
            let all = self.rounds.saturating_mul(SETTINGS.len());
            let mut measured = self.run(builder, &format!("{run} of {all}: {}", setting.label))?;
            // The files show the first round. Later ones record too, so as to cost the same.
            measured.report.trace.take_if(|_| number > 1);
            let runs = vec![measured];
            rows.push(Row {
                setting,
                flags,
                runs,
            });
            if live::is_interrupted() {
                break;
            }
        }
        Ok((idle, rows))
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

    /// Whether every setting ran to its end. One that was cut short compares with nothing.
    pub fn is_whole(&self) -> bool {
        self.is_whole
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
        let entries = self.rows.iter().map(|row| {
            let trials = row.runs.iter().map(
                |Measured {
                     report, reading, ..
                 }| {
                    let reading = Some(reading).filter(|_| is_sound);
                    Trial {
                        report,
                        joules: reading.and_then(|it| it.joules_above(idle_watts)),
                        core_wakeups: reading
                            .and_then(|it| it.sleep.as_ref()?.wakeups_per_second()),
                    }
                },
            );
            Entry {
                label: row.setting.label,
                flags: &row.flags,
                runs: trials.collect(),
            }
        });
        entries.collect()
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
