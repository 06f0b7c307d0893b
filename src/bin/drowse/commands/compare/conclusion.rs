//! What the best setting saves, and what it costs, in words.
//!
//! Every figure says where it comes from, and the measured ones come first.

use std::time::Duration;

use drowse::Policy;

use super::choice::{Cost, Entry, Origin, Quantity, Trial, beats, costs};
use crate::render::paragraph;
use crate::render::units::{cores, count, counted, duration, many_times, saving};
use crate::render::usage::{cores_on, processors_used};

#[derive(serde::Serialize)]
pub struct Conclusion {
    label: String,
    flags: Vec<String>,
    /// The verdict, and then its grounds.
    text: Vec<String>,
    /// The advised run's own. The text has them too.
    notes: Vec<String>,
}

/// The places, among the entries, of those that savings are measured against.
#[derive(Clone, Copy)]
pub struct Baselines {
    pub eager: usize,
    pub always_on: usize,
}

/// Where the compared runs took place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Venue {
    Live,
    AsLive,
    Ideal,
}

impl Venue {
    /// Where the figures in a report come from.
    fn origin(self) -> &'static str {
        match self {
            Self::Live => "counted by the executor",
            Self::AsLive => "simulated as live",
            Self::Ideal => "simulated on the ideal machine",
        }
    }
}

impl Conclusion {
    /// Advises the entry at `place`.
    ///
    /// `span_ns` is the time over which cores count as on. `file_notes` are told elsewhere.
    pub fn draw(
        entries: &[Entry],
        place: usize,
        baselines: Baselines,
        venue: Venue,
        span_ns: u64,
        file_notes: &[String],
    ) -> Self {
        let costs = costs(entries);
        let best = &entries[place];
        let mut text = vec![match best.flags {
            [] => format!("Use the default, {}, with no further flags.", best.policy()),
            flags => format!("Use {}.", flags.join(" ")),
        }];
        // Against the baselines, and against what giving no flags would do.
        let is_default = |entry: &Entry| entry.is_default() && entry.policy() != Policy::Eager;
        let named = |at: usize| (entries[at].label, at);
        let rivals = [
            Some(named(baselines.eager)),
            entries
                .iter()
                .position(is_default)
                .map(|at| ("the default", at)),
            Some(named(baselines.always_on)),
        ];
        let (alike, unlike): (Vec<_>, Vec<_>) = (rivals.into_iter().flatten())
            .filter(|(_, at)| *at != place)
            .map(|(name, at)| (name, &entries[at]))
            .partition(|(_, rival)| did_same_work(best, rival));
        if !unlike.is_empty() {
            text.push(refusals(best, &unlike));
        }
        for (name, rival) in alike {
            let differences = differences(best, rival, &costs, venue, span_ns);
            text.push(format!("Against {name}, {differences}."));
        }
        text.push(response(best, &entries[baselines.eager], venue));
        text.push(losses(best));
        if best.is_default() && !beats(best, &entries[baselines.eager], &costs) {
            text.push("No setting was clearly better, and a tie goes to the default.".into());
        }

        let mut notes = Vec::new();
        for note in best.runs.iter().flat_map(|run| &run.report.notes) {
            if !notes.contains(note) && !file_notes.contains(note) {
                notes.push(note.clone());
            }
        }
        text.extend(notes.iter().map(|note| format!("Note on its run: {note}.")));
        Self {
            label: best.label.into(),
            flags: best.flags.to_vec(),
            text,
            notes,
        }
    }

    /// Adds sentences on how far it can be trusted.
    pub fn qualified(mut self, sentences: impl IntoIterator<Item = String>) -> Self {
        self.text.extend(sentences);
        self
    }

    pub fn text(&self) -> &[String] {
        &self.text
    }

    /// The verdict comes last, where it stays on the screen.
    pub fn for_terminal(&self) -> String {
        let (verdict, grounds) = self.text.split_first().expect("there is a verdict");
        let mut text = paragraph("", &format!("How \"{}\" compares:", self.label));
        text.extend(grounds.iter().map(|line| paragraph("  ", line)));
        text + &paragraph("", verdict)
    }
}

fn refused(entry: &Entry) -> u64 {
    entry.total(|jobs| jobs.rejected)
}

fn did_same_work(one: &Entry, other: &Entry) -> bool {
    refused(one).abs_diff(refused(other)) <= one.chance_losses()
}

fn refusals(best: &Entry, rivals: &[(&str, &Entry)]) -> String {
    let theirs: Vec<_> = rivals
        .iter()
        .map(|(name, rival)| format!("{} under {name}", count(refused(rival))))
        .collect();
    format!(
        "It refused {}, against {}. Refused jobs cost nothing, so those runs' costs do not compare.",
        counted(refused(best), "job"),
        theirs.join(", ")
    )
}

/// How `best` differs from `rival`, in one group of figures for each origin.
fn differences(best: &Entry, rival: &Entry, costs: &[Cost], venue: Venue, span_ns: u64) -> String {
    let changes = |origin: Origin| -> Vec<String> {
        let costs = costs.iter().filter(|cost| cost.origin == origin);
        costs
            .filter_map(|cost| change(*cost, best, rival))
            .collect()
    };
    let mut measured = changes(Origin::Measured);
    measured.extend(cores_beside(best, rival, "awake", |trial| {
        trial.cores_awake
    }));

    let mut reported = Vec::new();
    if best.lost() != rival.lost() {
        let (ours, theirs) = (counted(best.lost(), "job"), count(rival.lost()));
        reported.push(format!("{ours} late or refused instead of {theirs}"));
    }
    reported.extend(changes(Origin::Modelled));
    // The executor counts a processor as on while its thread sleeps, so this is only a stand-in.
    if measured.is_empty() {
        let on = |trial: &Trial| Some(cores_on(trial.report, span_ns));
        reported.extend(cores_beside(best, rival, "on", on));
    }

    let mut groups = Vec::new();
    for (origin, figures) in [("measured", measured), (venue.origin(), reported)] {
        if !figures.is_empty() {
            groups.push(format!("{origin}: {}", figures.join(", ")));
        }
    }
    groups.join("; ")
}

/// Such as `30.0% less CPU time`.
fn change(cost: Cost, best: &Entry, rival: &Entry) -> Option<String> {
    let name = cost.name;
    let (ours, theirs) = (cost.amount(best), cost.amount(rival));
    if !best.is_simulated() && !ours.differs_from(theirs, cost.tie) {
        return Some(format!("no clear difference in {name}"));
    }
    let (less, much) = match cost.quantity {
        Quantity::Amount => ("less", "much"),
        Quantity::Count => ("fewer", "many"),
    };
    let percent = saving(ours.mean(), theirs.mean())?;
    if let Some(times) = many_times(percent) {
        return Some(format!("{times} as {much} {name}"));
    }
    Some(match percent {
        ..=-0.05 => format!("{:.1}% more {name}", -percent),
        0.05.. => format!("{percent:.1}% {less} {name}"),
        _ => format!("the same {name}"),
    })
}

/// Such as `0.080 cores awake instead of 0.130`, where `state` is "awake".
fn cores_beside(
    best: &Entry,
    rival: &Entry,
    state: &str,
    figure: impl Fn(&Trial) -> Option<f64>,
) -> Option<String> {
    let (ours, theirs) = (best.spread(&figure)?, rival.spread(&figure)?);
    let (shown, others) = (cores(ours.mean()), cores(theirs.mean()));
    Some(if shown != others && ours.differs_from(theirs, 0.0) {
        format!("{shown} cores {state} instead of {others}")
    } else {
        format!("about {shown} cores {state} in both")
    })
}

/// The runs' average median, and the worst of all.
fn response_times(entry: &Entry) -> [Duration; 2] {
    let responses = || entry.runs.iter().map(|run| &run.report.latency.response);
    let medians: Duration = responses().map(|it| it.percentile(50.0)).sum();
    let worst = responses().map(|it| it.max()).max().unwrap_or_default();
    [medians / entry.runs.len() as u32, worst]
}

fn response(best: &Entry, eager: &Entry, venue: Venue) -> String {
    if best.total(|jobs| jobs.completed) == 0 {
        return "No job ran.".into();
    }
    let origin = venue.origin();
    let [ours, theirs] = [best, eager].map(response_times);
    let [median, worst] = ours.map(duration);
    if matches!(best.policy(), Policy::Eager | Policy::AlwaysOn) {
        return format!(
            "It delays no job. The median response, {origin}, is {median}, and the worst {worst}."
        );
    }
    let is_slower = ours.iter().zip(&theirs).any(|(ours, theirs)| ours > theirs);
    let lead = if is_slower {
        "The price is response time"
    } else {
        "Responses are no slower"
    };
    let [eager_median, eager_worst] = theirs.map(duration);
    format!(
        "{lead}, {origin}: the median is {median} and the worst {worst}, where {} has \
         {eager_median} and {eager_worst}.",
        eager.label
    )
}

fn losses(best: &Entry) -> String {
    let used = best.runs.iter().map(|run| processors_used(run.report));
    let used = counted(used.max().unwrap_or(0) as u64, "core");
    let missed = best.total(|jobs| jobs.missed);
    let advice = match (missed, refused(best)) {
        (0, 0) => return format!("It used {used}, and no job was late or refused."),
        (_, 0) if !best.is_simulated() => {
            "`drowse doctor` measures the --margin that this machine needs"
        }
        _ => "`drowse check` tells whether a stream is overloaded",
    };
    format!(
        "It used {used}. Of {}, {} missed and {} got refused; {advice}.",
        counted(best.total(|jobs| jobs.submitted), "job"),
        count(missed),
        count(refused(best))
    )
}
