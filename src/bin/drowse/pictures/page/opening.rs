//! Chooses the part of the run that the page opens on: a few typical rounds of sleep and work.

use crate::pictures::recording::{History, Nanos, Recording, Window, nanos};

/// About as many jobs as can be told apart across a screen.
const LEGIBLE_JOBS: usize = 100;
/// Fewer rounds show no rhythm; more make the bundles too narrow.
const FEWEST_ROUNDS: usize = 3;
const MOST_ROUNDS: usize = 24;

/// `None` if no job ran, or so few that the whole run is legible.
pub fn choose(recordings: &[Recording]) -> Option<Window> {
    let subject = recordings.iter().max_by_key(|run| mean_wait(run))?;
    // Past the end of the shortest full trace, one timeline would be blank.
    let cut_short = recordings.iter().filter(|run| run.cut_short);
    let horizon = cut_short.map(|run| run.end).min().unwrap_or(Nanos::MAX);

    let mut finishes = vec![Vec::new(); subject.processors.len()];
    for (_, ran) in subject.executions() {
        if ran.during.to <= horizon {
            finishes[ran.processor].push(ran.during.to);
        }
    }
    let busiest = (0..finishes.len()).max_by_key(|&index| finishes[index].len())?;
    let mut finishes = finishes.swap_remove(busiest);
    finishes.sort_unstable();

    let mut sleeps = sleep_starts(&subject.processors[busiest]);
    sleeps.retain(|&at| at <= horizon);
    let rounds = LEGIBLE_JOBS * sleeps.len() / finishes.len().max(1);
    let window = typical(&sleeps, rounds.clamp(FEWEST_ROUNDS, MOST_ROUNDS)).or_else(|| {
        // A short round or two show in the whole run. Of long ones, show single jobs.
        typical(&finishes, LEGIBLE_JOBS).filter(|_| mostly_on(subject))
    })?;
    let border = window.length() / 40;
    Some(Window {
        from: window.from.saturating_sub(border),
        to: window.to.saturating_add(border).min(subject.end),
    })
}

/// The run whose jobs wait longest is the one that bundles most.
fn mean_wait(recording: &Recording) -> u128 {
    let waits = recording
        .executions()
        .map(|(job, ran)| u128::from(ran.during.from.saturating_sub(nanos(job.arrival))));
    waits.sum::<u128>() / recording.jobs.len().max(1) as u128
}

/// Whether some processor was on for most of the run.
fn mostly_on(recording: &Recording) -> bool {
    recording.processors.iter().any(|history| {
        let on = history.spells.iter().map(|spell| spell.during.length());
        on.sum::<Nanos>() > recording.end / 2
    })
}

/// When the processor went off. From one such time to the next, jobs gather and then run.
fn sleep_starts(history: &History) -> Vec<Nanos> {
    let pairs = history.spells.windows(2);
    pairs
        .filter(|pair| pair[0].during.to < pair[1].during.from)
        .map(|pair| pair[0].during.to)
        .collect()
}

/// Of the windows that span `steps` of the sorted `times`, the first of median length: neither the
/// most flattering nor the least.
fn typical(times: &[Nanos], steps: usize) -> Option<Window> {
    let spanned = |times: &[Nanos]| Window {
        from: times[0],
        to: times[steps],
    };
    let mut candidates = times.windows(steps + 1).map(spanned);
    let mut lengths: Vec<Nanos> = candidates.clone().map(Window::length).collect();
    lengths.retain(|&length| length > 0);
    lengths.sort_unstable();
    let median = *lengths.get(lengths.len() / 2)?;
    candidates.find(|window| window.length() == median)
}
