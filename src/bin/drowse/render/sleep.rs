//! How the cores slept, as text.

use drowse::report::SleepSource;

use super::table::Table;
use super::units::{count, decimal, with_spread};
use super::wrap::paragraph;
use crate::gauges::{Series, Sleep, Summary, Survey};
use crate::workload::quoted;

/// Past so many cores, the last row or table is the average of all the rest.
const MOST_ROWS: usize = 16;
const MOST_TABLES: usize = 4;
const NAMED_PROGRAMS: usize = 3;
/// An idle state gets a column if its share would not be shown as zero.
const LEAST_SHARE: f64 = 0.0005;

/// For one run: a row for each core.
pub fn by_core(survey: &Survey) -> String {
    let summary = |(name, cores): (_, Vec<_>)| Some((name, survey.series()[0].summary(&cores)?));
    let rows: Vec<_> = groups(survey, MOST_ROWS).filter_map(summary).collect();
    let spoiled = disturbances(survey).into_iter();
    table("Measured", &rows, survey.source())
        + &paragraph("", legend(survey.source()))
        + &spoiled.map(|it| paragraph("", &it)).collect::<String>()
}

/// For a comparison: a table for each core, with a row for each setting.
pub fn by_setting(survey: &Survey) -> String {
    let one = |(name, cores): (String, Vec<_>)| {
        let summary = |it: &Series| Some((it.label.into(), it.summary(&cores)?));
        let rows: Vec<_> = survey.series().iter().filter_map(summary).collect();
        table(&format!("On {name}"), &rows, survey.source())
    };
    let tables: Vec<_> = groups(survey, MOST_TABLES).map(one).collect();
    tables.join("\n") + &paragraph("", legend(survey.source()))
}

/// Where the figures come from.
pub fn legend(source: SleepSource) -> &'static str {
    match source {
        SleepSource::Cpuidle => {
            "From the kernel's cpuidle counters: the share of time idle, in all and in each idle \
             state, and how often the core woke, whatever woke it."
        }
        _ => {
            "This machine shows no idle states, so the share of time idle is from /proc/stat, in \
             steps of 10 ms, and interrupts stand in for wake-ups. A busy core takes them too."
        }
    }
}

/// A sentence on other load, and one on stolen time, if they spoiled any run.
pub fn disturbances(survey: &Survey) -> Vec<String> {
    let runs = || survey.series().iter().flat_map(|it| &it.runs);
    let extent = |is_hit: fn(&Sleep) -> bool, amount: fn(&Sleep) -> f64| {
        let hit = || runs().filter(move |run| is_hit(run));
        let most = decimal(hit().map(|run| amount(run)).reduce(f64::max)?, 2);
        let series = survey.series().iter();
        let series = series.filter(|it| it.runs.iter().any(|run| is_hit(run)));
        let labels: Vec<_> = series.map(|it| it.label).collect();
        Some(match runs().count() {
            1 => format!("{most} cores"),
            all if all == hit().count() => format!("up to {most} cores, in every run"),
            all if labels.len() == survey.series().len() => {
                format!("up to {most} cores, in {} of {all} runs", hit().count())
            }
            _ => format!("up to {most} cores, in some runs ({})", labels.join("; ")),
        })
    };
    let mut names = Vec::new();
    for run in runs().filter(|run| run.had_other_load()) {
        for name in run.other_programs.iter().map(|name| quoted(name)) {
            if names.len() < NAMED_PROGRAMS && !names.contains(&name) {
                names.push(name);
            }
        }
    }
    let who = match &names[..] {
        [] => String::new(),
        _ => format!(" ({})", names.join(", ")),
    };
    let load = extent(Sleep::had_other_load, |it| it.other_load_cores).map(|extent| {
        format!(
            "Other programs{who} used {extent}. The figures by core and any measured energy \
             include them, so measure again on a quiet machine."
        )
    });
    let stolen = extent(Sleep::had_time_stolen, |it| it.stolen_cores).map(|extent| {
        format!("The hypervisor stole {extent}. That makes jobs late, and spoils the figures.")
    });
    load.into_iter().chain(stolen).collect()
}

pub fn idle(summary: &Summary) -> String {
    let percent = |share: f64| decimal(100.0 * share, 1);
    let spread = summary.idle_share.furthest();
    let spread = spread.map_or(String::new(), |it| format!(" ±{}", percent(it)));
    format!("{}%{spread}", percent(summary.idle_share.mean()))
}

pub fn wakeups(summary: &Summary) -> Option<String> {
    let rate = |rate: f64| match rate {
        ..9.95 => decimal(rate, 1),
        _ => count(rate.round() as u64),
    };
    Some(with_spread(summary.wakeups_per_second?, rate))
}

/// At most `most` groups of cores, with their names.
fn groups(survey: &Survey, most: usize) -> impl Iterator<Item = (String, Vec<usize>)> {
    let mut cores = survey.cores();
    let rest = (cores.len() > most).then(|| cores.split_off(most - 1));
    let rest = rest.map(|rest| (format!("{} more, mean", rest.len()), rest));
    let alone = |core| (format!("core {core}"), vec![core]);
    cores.into_iter().map(alone).chain(rest)
}

fn table(title: &str, rows: &[(String, Summary)], source: SleepSource) -> String {
    let states = || rows.iter().flat_map(|(_, summary)| &summary.states);
    let is_seen = |name: &str| states().any(|it| it.name == name && it.share >= LEAST_SHARE);
    let mut names = Vec::<&str>::new();
    for state in states() {
        if !names.contains(&&*state.name) && is_seen(&state.name) {
            names.push(&state.name);
        }
    }
    let rate = match source {
        SleepSource::Cpuidle => "wake-ups/s",
        _ => "interrupts/s",
    };
    let rate = rows
        .iter()
        .any(|row| wakeups(&row.1).is_some())
        .then_some(rate);
    let mut table = Table::new([title, "idle"].iter().chain(&names).chain(&rate));
    for (label, summary) in rows {
        let share = |name: &&str| {
            let state = summary.states.iter().find(|state| state.name == *name);
            state.map_or("-".into(), |it| decimal(100.0 * it.share, 1) + "%")
        };
        let cells = [label.clone(), idle(summary)].into_iter();
        table.row(cells.chain(names.iter().map(share)).chain(wakeups(summary)));
    }
    table.to_string()
}
