//! A hyper server on loopback, with its client in another process.

mod client;
mod server;
mod wrk;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::measure::{Others, percentile};
use super::options::Options;
use super::reactors::Column::{Mean, Median};
use super::reactors::{Comparison, Reactor, Rows, Running};
use super::table::Goal::{AtLeast, AtMost, Shown};
use super::table::{Target, heading, row, target};
pub use client::play_if_asked;
use client::{Client, LENGTH, Load};
use server::{DEADLINE, serve_on};
pub use wrk::run as under_wrk;

const WAKEUPS: usize = 0;
const CPU: usize = 1;
const RATE: usize = 2;
const SERVED: usize = 3;
const P99: usize = 4;
const LATE: usize = 5;

pub fn run(options: &Options) -> Vec<Target> {
    let many = compare(
        options,
        "http: 500 requests a second at random, due in 50 ms, on 64 connections in turn",
        Load::Steady { connections: 64 },
    );
    let few = compare(
        options,
        "http: the same on 4 connections, each waiting for its last answer",
        Load::Steady { connections: 4 },
    );
    let one = compare(
        options,
        "http: one connection asks back to back",
        Load::BackToBack,
    );
    let gain_on_tokio = |what, column, goal| {
        many.targets(
            what,
            column,
            |ours| many.get(Reactor::Tokio, column) / ours,
            goal,
        )
    };
    let as_measured = |figure| figure;
    let targets = [
        gain_on_tokio(
            "64 connections: times fewer wake-ups than tokio",
            WAKEUPS,
            AtLeast(10.0),
        ),
        gain_on_tokio("64 connections: times less CPU", CPU, AtLeast(1.0)),
        many.shares(
            "64 connections: wake-ups, over the adaptive nap's",
            WAKEUPS,
            Reactor::AdaptiveNap,
            AtMost(1.0),
        ),
        many.shares(
            "64 connections: CPU, over the adaptive nap's",
            CPU,
            Reactor::AdaptiveNap,
            AtMost(1.5),
        ),
        many.targets(
            "64 connections: late answers, %",
            LATE,
            as_measured,
            AtMost(0.5),
        ),
        few.targets(
            "4 connections: served, %",
            SERVED,
            as_measured,
            AtLeast(100.0),
        ),
        few.targets("4 connections: p99, ms", P99, as_measured, AtMost(100.0)),
        one.shares(
            "back to back: share of tokio's rate",
            RATE,
            Reactor::Tokio,
            AtLeast(0.5),
        ),
    ];
    targets.into_iter().flatten().collect()
}

fn compare(options: &Options, title: &str, load: Load) -> Rows<6> {
    let comparison = Comparison {
        title,
        columns: [
            Median("wake-ups/s"),
            Median("CPU us/answer"),
            Median("answers/s"),
            Mean("served %"),
            Median("p99 ms"),
            Mean("late %"),
        ],
        reactors: &Reactor::ALL,
        tightest: DEADLINE,
    };
    comparison.run(options, |running| {
        let mut client = Client::start(serve_on(running), load);
        client.next_stage();
        let used = Others::during(|| client.next_stage());
        let outcome = client.outcome();
        [
            used.wakeups / LENGTH.as_secs_f64(),
            used.cpu_us / outcome.answered,
            outcome.answered / LENGTH.as_secs_f64(),
            100.0 * outcome.answered / outcome.asked,
            outcome.p99_ms,
            100.0 * outcome.late / outcome.asked,
        ]
    })
}

/// What a server with silent connections costs.
struct Silence {
    /// While all are silent.
    wakeups: f64,
    /// Once they ask, one at a time.
    wakeups_an_answer: f64,
    cpu_us_an_answer: f64,
}

impl Silence {
    fn measure(running: &Running, connections: usize) -> Self {
        let mut client = Client::start(serve_on(running), Load::Silent { connections });
        client.next_stage();
        let silence = Others::during(|| client.next_stage());
        let events = Others::during(|| client.next_stage());
        let answers = client.outcome().answered;
        Self {
            wakeups: silence.wakeups,
            wakeups_an_answer: events.wakeups / answers,
            cpu_us_an_answer: events.cpu_us / answers,
        }
    }

    /// Every wake-up in silence counts. The other figures are medians.
    fn combine(runs: &[Self]) -> Self {
        let median =
            |figure: fn(&Self) -> f64| percentile(&runs.iter().map(figure).collect::<Vec<_>>(), 50);
        Self {
            wakeups: runs.iter().map(|run| run.wakeups).sum(),
            wakeups_an_answer: median(|run| run.wakeups_an_answer),
            cpu_us_an_answer: median(|run| run.cpu_us_an_answer),
        }
    }

    fn print(&self, name: &str) {
        row(
            name,
            &[self.wakeups, self.wakeups_an_answer, self.cpu_us_an_answer],
        );
    }
}

pub fn silent(options: &Options) -> Vec<Target> {
    let limit = getrlimit(Resource::Nofile);
    let current = limit.maximum;
    setrlimit(Resource::Nofile, Rlimit { current, ..limit }).unwrap();
    if current.is_some_and(|most| most < 5100) {
        println!("\nsilent: not permitted here, for want of 5,100 descriptors");
        return Vec::new();
    }
    let measure = |reactor: Reactor, connections| {
        reactor.around(DEADLINE, |running| Silence::measure(running, connections))
    };
    let mut runs = [const { Vec::new() }; 3];
    for _ in 0..options.rounds(3) {
        runs[0].push(measure(Reactor::Drowse, 50));
        runs[1].push(measure(Reactor::Drowse, 5000));
        runs[2].push(measure(Reactor::DrowseUnprivileged, 5000));
    }
    let [few, many, many_unprivileged] = runs.map(|runs| Silence::combine(&runs));
    heading(
        "silent: connections that say nothing for 2 s, and then one of them asks each 70 ms",
        &["wake-ups, silent", "wake-ups/answer", "CPU us/answer"],
    );
    few.print("drowse, 50");
    many.print("drowse, 5,000");
    many_unprivileged.print("drowse, unprivileged, 5,000");
    vec![
        target(
            "wake-ups among 5,000 silent connections",
            many.wakeups,
            AtMost(0.0),
        ),
        target("  unprivileged", many_unprivileged.wakeups, AtMost(0.0)),
        target(
            "an event's CPU among 5,000, against 50",
            many.cpu_us_an_answer / few.cpu_us_an_answer,
            AtMost(2.0),
        ),
        target(
            "  its wake-ups",
            many.wakeups_an_answer / few.wakeups_an_answer,
            Shown,
        ),
    ]
}
