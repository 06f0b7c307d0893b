//! Which of the compared settings to use, what it saves, and what it costs.

use std::cmp::Reverse;
use std::time::Duration;

use drowse::{Mode, Policy, Report};

use crate::render::paragraph;
use crate::render::units::{cores, count, counted, duration, saving};
use crate::render::usage::{cores_on, processors_used};

/// Live, one stall of the machine can hit any run: one job in this many may be lost to chance.
const JOBS_A_CHANCE_LOSS: u64 = 1000;

/// One run of the workload.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub label: &'a str,
    /// What `run` needs in order to do the same. Empty for the default.
    pub flags: &'a [String],
    pub report: &'a Report,
    /// Measured, less the machine's idle power.
    pub joules: Option<f64>,
}

impl Entry<'_> {
    fn lost(&self) -> u64 {
        self.report.jobs.missed + self.report.jobs.rejected
    }

    fn chance_losses(&self) -> u64 {
        match self.report.mode {
            Mode::Simulated => 0,
            _ => self.report.jobs.submitted / JOBS_A_CHANCE_LOSS,
        }
    }
}

/// Something to spend little of.
#[derive(Clone, Copy)]
struct Cost {
    name: &'static str,
    /// The word for a smaller amount.
    less: &'static str,
    /// Amounts within this share of the least are as good.
    tie: f64,
    of: fn(&Entry) -> Option<f64>,
}

/// In order of weight. Live amounts come from one run each, so their ties are wide.
const MEASURED: [Cost; 3] = [
    Cost {
        name: "measured energy",
        less: "less",
        tie: 0.05,
        of: |it| it.joules.filter(|joules| *joules > 0.0),
    },
    Cost {
        name: "CPU time",
        less: "less",
        tie: 0.1,
        of: |it| Some(it.report.os?.cpu_ns as f64),
    },
    Cost {
        name: "OS wake-ups",
        less: "fewer",
        tie: 0.2,
        of: |it| Some(it.report.os?.wakeups as f64),
    },
];
const MODELLED: Cost = Cost {
    name: "modelled energy",
    less: "less",
    tie: 0.01,
    of: |it| Some(it.report.energy.modelled_joules),
};

#[derive(serde::Serialize)]
pub struct Conclusion {
    label: String,
    flags: Vec<String>,
    /// The verdict, and then its grounds.
    pub text: Vec<String>,
}

impl Conclusion {
    /// Chooses among `others` and the two baselines. `span_ns` is the length of the longest run.
    pub fn draw(others: &[Entry], eager: Entry, always_on: Entry, span_ns: u64) -> Self {
        let all: Vec<_> = others.iter().copied().chain([eager, always_on]).collect();
        let mut costs = MEASURED.to_vec();
        costs.retain(|cost| all.iter().all(|entry| (cost.of)(entry).is_some()));
        if costs.is_empty() {
            costs.push(MODELLED);
        }
        let best = choose(all.clone(), &costs);
        let verdict = match best.flags {
            [] => format!(
                "Use the default, {}, with no further flags.",
                best.report.policy
            ),
            flags => format!("Use {}.", flags.join(" ")),
        };
        let is_baseline = |policy| best.report.policy == policy;
        let mut text = vec![verdict];
        // Against the baselines, and against what giving no flags would do.
        let default = all.iter().find(|entry| entry.flags.is_empty());
        let default =
            default.filter(|it| !best.flags.is_empty() && it.report.policy != Policy::Eager);
        let rivals = [
            (!is_baseline(Policy::Eager)).then_some(("eager", &eager)),
            default.map(|default| ("the default", default)),
            (!is_baseline(Policy::AlwaysOn)).then_some(("always-on", &always_on)),
        ];
        let (alike, unlike): (Vec<_>, Vec<_>) = rivals
            .into_iter()
            .flatten()
            .partition(|(_, rival)| did_same_work(&best, rival));
        if !unlike.is_empty() {
            text.push(refusals(&best, &unlike));
        }
        for (name, rival) in alike {
            text.push(format!(
                "Against {name}: {}.",
                savings(&best, rival, &costs, span_ns)
            ));
        }
        text.push(response(&best, &eager));
        text.push(losses(&best));
        Self {
            label: best.label.into(),
            flags: best.flags.to_vec(),
            text,
        }
    }

    pub fn for_terminal(&self) -> String {
        let indent = |index| if index == 0 { "" } else { "  " };
        let lines = self.text.iter().enumerate();
        lines
            .map(|(index, line)| paragraph(indent(index), line))
            .collect()
    }
}

/// Work that is refused costs nothing, so keeping the most jobs comes before any cost. Of equals,
/// `eager` responds soonest, and after it the fewest flags win.
fn choose<'a>(mut entries: Vec<Entry<'a>>, costs: &[Cost]) -> Entry<'a> {
    let fewest = entries.iter().map(Entry::lost).min().unwrap_or(0);
    entries.retain(|entry| entry.lost() <= fewest + entry.chance_losses());
    for cost in costs {
        let least = entries
            .iter()
            .filter_map(cost.of)
            .fold(f64::INFINITY, f64::min);
        entries.retain(|entry| (cost.of)(entry).is_some_and(|it| it <= least * (1.0 + cost.tie)));
    }
    let best = entries.into_iter().min_by_key(|entry| {
        let is_eager = entry.report.policy == Policy::Eager;
        // On one processor other policies run as eager, under their own flags.
        let says_so = entry.flags.iter().any(|flag| flag == Policy::Eager.name());
        (
            entry.lost(),
            Reverse((is_eager, says_so)),
            entry.flags.len(),
        )
    });
    best.expect("the least is within its own tie")
}

fn did_same_work(one: &Entry, other: &Entry) -> bool {
    one.report
        .jobs
        .rejected
        .abs_diff(other.report.jobs.rejected)
        <= one.chance_losses()
}

fn refusals(best: &Entry, rivals: &[(&str, &Entry)]) -> String {
    let theirs: Vec<_> = rivals
        .iter()
        .map(|(name, rival)| format!("{} under {name}", count(rival.report.jobs.rejected)))
        .collect();
    format!(
        "It refused {}, against {}. Refused jobs cost nothing, so those runs' costs do not compare.",
        counted(best.report.jobs.rejected, "job"),
        theirs.join(", ")
    )
}

fn savings(best: &Entry, rival: &Entry, costs: &[Cost], span_ns: u64) -> String {
    let change = |cost: &Cost| {
        let (name, less) = (cost.name, cost.less);
        Some(match saving((cost.of)(best)?, (cost.of)(rival)?)? {
            percent @ ..=-0.05 => format!("{:.1}% more {name}", -percent),
            percent @ 0.05.. => format!("{percent:.1}% {less} {name}"),
            _ => format!("the same {name}"),
        })
    };
    let mut parts: Vec<_> = costs.iter().filter_map(change).collect();
    if best.lost() != rival.lost() {
        parts.insert(
            0,
            format!(
                "{} late or refused instead of {}",
                counted(best.lost(), "job"),
                count(rival.lost())
            ),
        );
    }
    let [on, theirs] = [best, rival].map(|entry| cores(cores_on(entry.report, span_ns)));
    parts.push(if on == theirs {
        format!("{on} cores on in both")
    } else {
        format!("{on} cores on instead of {theirs}")
    });
    parts.join(", ")
}

fn response(best: &Entry, eager: &Entry) -> String {
    let times = |entry: &Entry| -> [Duration; 2] {
        let response = &entry.report.latency.response;
        [response.percentile(50.0), response.max()]
    };
    let ([median, worst], [eager_median, eager_worst]) =
        (times(best).map(duration), times(eager).map(duration));
    if best.report.latency.response.count() == 0 {
        "No job ran.".into()
    } else if matches!(best.report.policy, Policy::Eager | Policy::AlwaysOn) {
        format!("It delays no job: the median response is {median}, and the worst {worst}.")
    } else {
        let is_slower = times(best)
            .iter()
            .zip(times(eager))
            .any(|(ours, theirs)| *ours > theirs);
        format!(
            "{}: the median is {median} and the worst {worst}, where eager has {eager_median} and {eager_worst}.",
            if is_slower {
                "The price is response time"
            } else {
                "Responses are no slower"
            }
        )
    }
}

fn losses(best: &Entry) -> String {
    let jobs = best.report.jobs;
    let used = counted(processors_used(best.report) as u64, "core");
    let advice = match (jobs.missed, jobs.rejected) {
        (0, 0) => return format!("It used {used}, and no job was late or refused."),
        (_, 0) => "`drowse doctor` measures the --margin that this machine needs",
        _ => "`drowse check` tells whether a stream is overloaded",
    };
    format!(
        "It used {used}. Of {}, {} missed and {} got refused; {advice}.",
        counted(jobs.submitted, "job"),
        count(jobs.missed),
        count(jobs.rejected)
    )
}

#[cfg(test)]
mod tests {
    use drowse::report::OsUsage;
    use drowse::sim::{Simulation, Task, Workload};

    use super::*;

    /// A live report of 2,000 jobs.
    fn measured(policy: Policy, cpu_ns: u64, wakeups: u64, missed: u64) -> Report {
        let ms = Duration::from_millis;
        let workload = Workload::tasks(vec![Task::new(ms(5), ms(1)).deadline(ms(50))], ms(10_000));
        let mut report = Simulation::new().policy(policy).run(&workload).unwrap();
        let mut os = OsUsage::default();
        (os.cpu_ns, os.wakeups) = (cpu_ns, wakeups);
        (report.mode, report.os, report.jobs.missed) = (Mode::RealTime, Some(os), missed);
        report
    }

    /// The conclusion about `shared`, beside an `eager` that took 1,000 of everything.
    fn about(shared: &Report, joules: Option<[f64; 3]>) -> Conclusion {
        let mut eager = measured(Policy::Eager, 1000, 1000, 0);
        eager.os = shared.os.and(eager.os);
        let always_on = measured(Policy::AlwaysOn, 9000, 1, 0);
        let flags = ["--policy".into(), "eager".into()];
        let entry = |label, flags, report, at: usize| Entry {
            label,
            flags,
            report,
            joules: joules.map(|all| all[at]),
        };
        Conclusion::draw(
            &[entry("default", &[][..], shared, 0)],
            entry("eager", &flags, &eager, 1),
            entry("always-on", &flags, &always_on, 2),
            shared.elapsed_ns,
        )
    }

    #[test]
    fn cpu_time_decides_and_wakeups_break_its_ties() {
        for (cpu, wakeups, winner) in [
            (800, 2000, "default"),
            (1200, 10, "eager"),
            (1050, 10, "default"),
            (950, 950, "eager"),
        ] {
            let conclusion = about(&measured(Policy::Shared, cpu, wakeups, 0), None);
            assert_eq!(conclusion.label, winner, "{cpu} {wakeups}");
        }
    }

    #[test]
    fn a_meter_outranks_the_counts_and_the_model_stands_in_for_both() {
        let mut shared = measured(Policy::Shared, 2000, 2000, 0);
        let text = about(&shared, Some([1.0, 4.0, 9.0])).text;
        assert!(
            text[1].starts_with("Against eager: 75.0% less measured energy, 100.0% more CPU time")
        );
        shared.os = None;
        let text = about(&shared, None).text;
        assert!(text[1].contains("less modelled energy") && !text[1].contains("CPU"));
    }

    #[test]
    fn a_stray_miss_is_told_and_many_lose_the_verdict() {
        let stray = about(&measured(Policy::Shared, 500, 10, 2), None);
        assert_eq!(stray.label, "default");
        assert!(stray.text[1].contains("2 jobs late or refused instead of 0"));
        assert_eq!(
            about(&measured(Policy::Shared, 500, 10, 3), None).label,
            "eager"
        );
    }
}
