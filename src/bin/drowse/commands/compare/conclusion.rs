//! What the best setting saves, and what it costs, in words.

use std::time::Duration;

use drowse::Policy;

use super::choice::{Cost, Entry, choose, costs};
use crate::render::paragraph;
use crate::render::units::{cores, count, counted, duration, saving};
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

impl Conclusion {
    /// `span_ns` is the time over which cores count as on. `file_notes` are told elsewhere.
    pub fn draw(
        entries: &[Entry],
        baselines: Baselines,
        span_ns: u64,
        file_notes: &[String],
    ) -> Self {
        let (place, costs) = (choose(entries), costs(entries));
        let best = &entries[place];
        let mut text = vec![match best.flags {
            [] => format!("Use the default, {}, with no further flags.", best.policy()),
            flags => format!("Use {}.", flags.join(" ")),
        }];
        // Against the baselines, and against what giving no flags would do.
        let is_default = |it: &Entry| it.flags.is_empty() && it.policy() != Policy::Eager;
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
            let savings = savings(best, rival, &costs, span_ns);
            text.push(format!("Against {name}: {savings}."));
        }
        text.push(response(best, &entries[baselines.eager]));
        text.push(losses(best));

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

    pub fn for_terminal(&self) -> String {
        let indent = |index| if index == 0 { "" } else { "  " };
        let lines = self.text.iter().enumerate();
        lines
            .map(|(index, line)| paragraph(indent(index), line))
            .collect()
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

fn savings(best: &Entry, rival: &Entry, costs: &[Cost], span_ns: u64) -> String {
    let change = |cost: &Cost| {
        let (name, less) = (cost.name, cost.less);
        let (ours, theirs) = (best.spread(cost.of)?, rival.spread(cost.of)?);
        if !best.is_simulated() && !ours.differs_from(theirs, cost.tie) {
            return Some(format!("no clear difference in {name}"));
        }
        Some(match saving(ours.mean(), theirs.mean())? {
            percent @ ..=-0.05 => format!("{:.1}% more {name}", -percent),
            percent @ 0.05.. => format!("{percent:.1}% {less} {name}"),
            _ => format!("the same {name}"),
        })
    };
    let mut parts: Vec<_> = costs.iter().filter_map(change).collect();
    if best.lost() != rival.lost() {
        let (ours, theirs) = (counted(best.lost(), "job"), count(rival.lost()));
        parts.insert(0, format!("{ours} late or refused instead of {theirs}"));
    }
    let on = |entry: &Entry| entry.spread(|run| Some(cores_on(run.report, span_ns)));
    if let (Some(ours), Some(theirs)) = (on(best), on(rival)) {
        let [on, others] = [ours, theirs].map(|it| cores(it.mean()));
        parts.push(if on != others && ours.differs_from(theirs, 0.0) {
            format!("{on} cores on instead of {others}")
        } else {
            format!("about {on} cores on in both")
        });
    }
    parts.join(", ")
}

/// The runs' average median, and the worst of all.
fn response_times(entry: &Entry) -> [Duration; 2] {
    let responses = || entry.runs.iter().map(|run| &run.report.latency.response);
    let medians: Duration = responses().map(|it| it.percentile(50.0)).sum();
    let worst = responses().map(|it| it.max()).max().unwrap_or_default();
    [medians / entry.runs.len() as u32, worst]
}

fn response(best: &Entry, eager: &Entry) -> String {
    let [ours, theirs] = [best, eager].map(response_times);
    let ([median, worst], [eager_median, eager_worst]) = (ours.map(duration), theirs.map(duration));
    if best.total(|jobs| jobs.completed) == 0 {
        "No job ran.".into()
    } else if matches!(best.policy(), Policy::Eager | Policy::AlwaysOn) {
        format!("It delays no job: the median response is {median}, and the worst {worst}.")
    } else {
        let lead = match ours[0] > theirs[0] || ours[1] > theirs[1] {
            true => "The price is response time",
            false => "Responses are no slower",
        };
        format!(
            "{lead}: the median is {median} and the worst {worst}, where {} has {eager_median} \
             and {eager_worst}.",
            eager.label
        )
    }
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
