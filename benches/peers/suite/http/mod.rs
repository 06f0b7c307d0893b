//! A hyper server on loopback, with its client in another process.

mod client;
#[path = "../../../../examples/hyper_server/glue.rs"]
#[allow(dead_code, reason = "these connections have no timeouts")]
mod glue;
mod server;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::measure::{Others, percentile};
use super::options::Options;
use super::privilege::unprivileged;
use super::table::Goal::{AtLeast, AtMost, Shown};
use super::table::{Target, heading, row, target};
pub use client::play_if_asked;
use client::{Client, LENGTH, Load};
use server::Server::{self, Drowse, DrowseUnprivileged, Tokio, TokioNapping};

/// One run.
#[derive(Clone, Copy)]
struct Figures {
    wakeups_a_second: f64,
    cpu_us_an_answer: f64,
    answers_a_second: f64,
    served_percent: f64,
    p99_ms: f64,
    late_percent: f64,
}

const COLUMNS: [&str; 6] = [
    "wake-ups/s",
    "CPU us/answer",
    "answers/s",
    "served %",
    "p99 ms",
    "late %",
];

pub fn run(options: &Options) -> Vec<Target> {
    let compare = |title, load| compare(options, title, load);
    let [many, many_unprivileged, many_tokio, _] = compare(
        "http: 500 requests a second at random, due in 50 ms, on 64 connections in turn",
        Load::Steady { connections: 64 },
    );
    let [few, few_unprivileged, ..] = compare(
        "http: the same on 4 connections, each waiting for its last answer",
        Load::Steady { connections: 4 },
    );
    let [one, one_unprivileged, one_tokio, _] =
        compare("http: one connection asks back to back", Load::BackToBack);
    let both = |what, figures: [Figures; 2], read: &dyn Fn(Figures) -> f64, goal| {
        let [first, second] = figures.map(read);
        [
            target(what, first, goal),
            target("  unprivileged", second, goal),
        ]
    };
    let (many, few) = ([many, many_unprivileged], [few, few_unprivileged]);
    let targets = [
        both(
            "64 connections: times fewer wake-ups than tokio",
            many,
            &|it| many_tokio.wakeups_a_second / it.wakeups_a_second,
            AtLeast(10.0),
        ),
        both(
            "64 connections: times less CPU",
            many,
            &|it| many_tokio.cpu_us_an_answer / it.cpu_us_an_answer,
            AtLeast(1.0),
        ),
        both(
            "64 connections: late answers, %",
            many,
            &|it| it.late_percent,
            AtMost(0.5),
        ),
        both(
            "4 connections: served, %",
            few,
            &|it| it.served_percent,
            AtLeast(100.0),
        ),
        both(
            "4 connections: p99, ms",
            few,
            &|it| it.p99_ms,
            AtMost(100.0),
        ),
        both(
            "back to back: share of tokio's rate",
            [one, one_unprivileged],
            &|it| it.answers_a_second / one_tokio.answers_a_second,
            AtLeast(0.5),
        ),
    ];
    targets.into_iter().flatten().collect()
}

pub fn silent(options: &Options) -> Vec<Target> {
    let limit = getrlimit(Resource::Nofile);
    let current = limit.maximum;
    setrlimit(Resource::Nofile, Rlimit { current, ..limit }).unwrap();
    if current.is_some_and(|it| it < 5100) {
        println!("\nsilent: not permitted here, for want of 5,100 descriptors");
        return Vec::new();
    }
    let measure = |connections| {
        Drowse.around(|address| {
            let mut client = Client::start(address, Load::Silent { connections });
            client.next_stage();
            let silence = Others::during(|| client.next_stage());
            let events = Others::during(|| client.next_stage());
            let answers = client.outcome().answered;
            [
                silence.wakeups,
                events.wakeups / answers,
                events.cpu_us / answers,
            ]
        })
    };
    let runs: Vec<_> = (0..options.rounds(3))
        .map(|_| [50, 5000].map(measure))
        .collect();
    heading(
        "silent: connections that say nothing for 2 s, and then one of them asks each 70 ms",
        &["wake-ups, silent", "wake-ups/answer", "CPU us/answer"],
    );
    let [few, many] = [0, 1].map(|size| {
        let all = |column: usize| runs.iter().map(|it| it[size][column]).collect::<Vec<_>>();
        [
            all(0).iter().sum(),
            percentile(&all(1), 50),
            percentile(&all(2), 50),
        ]
    });
    row("drowse, 50", &few);
    row("drowse, 5,000", &many);
    vec![
        target(
            "wake-ups among 5,000 silent connections",
            many[0],
            AtMost(0.0),
        ),
        target(
            "an event's CPU among 5,000, against 50",
            many[2] / few[2],
            AtMost(2.0),
        ),
        target("  its wake-ups", many[1] / few[1], Shown),
    ]
}

/// Measures each server in turn, several times over. A figure is the median of those, but a share of
/// requests is their mean, which hides no bad run.
fn compare(options: &Options, title: &str, load: Load) -> [Figures; 4] {
    let servers = [Drowse, DrowseUnprivileged, Tokio, TokioNapping];
    let mut runs = servers.map(|_| Vec::new());
    for _ in 0..options.rounds(3) {
        for (server, runs) in servers.into_iter().zip(&mut runs) {
            runs.extend(options.measures(server.name()).then(|| match server {
                DrowseUnprivileged => unprivileged(|| measure(server, load)),
                _ => measure(server, load),
            }));
        }
    }
    heading(title, &COLUMNS);
    std::array::from_fn(|place| {
        let all = |read: fn(&Figures) -> f64| runs[place].iter().map(read).collect::<Vec<_>>();
        let median = |read| percentile(&all(read), 50);
        let mean = |read| all(read).iter().sum::<f64>() / runs[place].len() as f64;
        let it = Figures {
            wakeups_a_second: median(|it| it.wakeups_a_second),
            cpu_us_an_answer: median(|it| it.cpu_us_an_answer),
            answers_a_second: median(|it| it.answers_a_second),
            served_percent: mean(|it| it.served_percent),
            p99_ms: median(|it| it.p99_ms),
            late_percent: mean(|it| it.late_percent),
        };
        if !runs[place].is_empty() {
            let costs = [it.wakeups_a_second, it.cpu_us_an_answer];
            let service = [
                it.answers_a_second,
                it.served_percent,
                it.p99_ms,
                it.late_percent,
            ];
            row(servers[place].name(), &[&costs[..], &service].concat());
        }
        it
    })
}

fn measure(server: Server, load: Load) -> Figures {
    server.around(|address| {
        let mut client = Client::start(address, load);
        client.next_stage();
        let used = Others::during(|| client.next_stage());
        let outcome = client.outcome();
        Figures {
            wakeups_a_second: used.wakeups / LENGTH.as_secs_f64(),
            cpu_us_an_answer: used.cpu_us / outcome.answered,
            answers_a_second: outcome.answered / LENGTH.as_secs_f64(),
            served_percent: 100.0 * outcome.answered / outcome.asked,
            p99_ms: outcome.p99_ms,
            late_percent: 100.0 * outcome.late / outcome.asked,
        }
    })
}
