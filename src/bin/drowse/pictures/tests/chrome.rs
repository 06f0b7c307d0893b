use std::collections::HashMap;

use serde_json::Value;

use super::*;

struct Event {
    track: String,
    name: String,
    from: u64,
    /// `None` for an instant.
    to: Option<u64>,
    args: Value,
}

/// The slices and instants of a trace, each with "process/track" for its track.
fn events(runs: &[Run]) -> Vec<Event> {
    let trace: Value = serde_json::from_str(&written(|out| write_trace(out, runs))).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let nanos = |micros: &Value| micros.as_f64().map(|micros| (micros * 1e3).round() as u64);
    let (mut names, mut events) = (HashMap::new(), Vec::new());
    for event in trace["traceEvents"].as_array().unwrap() {
        let Some(from) = nanos(&event["ts"]) else {
            if event["args"]["name"].is_string() {
                let known = names.insert(&event["tid"], text(&event["args"]["name"]));
                assert_eq!(known, None, "two tracks share an id");
            }
            continue;
        };
        events.push(Event {
            track: format!("{}/{}", names[&event["pid"]], names[&event["tid"]]),
            name: text(&event["name"]),
            from,
            to: nanos(&event["dur"]).map(|length| from + length),
            args: event["args"].clone(),
        });
    }
    events
}

/// Each job's track, start and finish, in the order of the file.
fn job_slices(report: &Report) -> Vec<(String, u64, u64)> {
    let events = events(&[run("r", report)]).into_iter();
    let slice = |event: Event| {
        let (_, track) = event.track.split_once("processor 0 jobs")?;
        Some((track.to_owned(), event.from, event.to?))
    };
    events.filter_map(slice).collect()
}

#[test]
fn slices_and_wakeups_add_up_to_each_report() {
    let reports =
        [Policy::Eager, Policy::Shared, Policy::AlwaysOn].map(|policy| steady(policy, 300));
    let events = events(&reports.each_ref().map(|each| run(each.policy.name(), each)));
    for report in &reports {
        let process = format!("{} (simulated)/", report.policy);
        for (index, processor) in report.processors.iter().enumerate() {
            let track = format!("{process}processor {index} state");
            let named = |name| {
                events
                    .iter()
                    .filter(|e| e.track == track)
                    .filter(move |e| e.name == name)
            };
            let time = |name| named(name).map(|e| e.to.unwrap() - e.from).sum::<u64>();
            assert_eq!(time("busy"), processor.busy_ns);
            assert_eq!(time("standby"), processor.standby_ns);
            assert_eq!(named("wake-up").count() as u64, processor.wakeups);
        }
        let is_job = |e: &&Event| e.track.starts_with(&process) && e.track.ends_with("jobs");
        assert_eq!(events.iter().filter(is_job).count(), 300);
    }
}

#[test]
fn a_preempting_job_nests_inside_the_one_it_preempts() {
    let report = simulate(
        Policy::Eager,
        &[(0, 900, 500, 0), (100, 200, 50, 0)],
        usize::MAX,
    );
    let expected = [
        (String::new(), 0, 550_000),
        (String::new(), 100_000, 150_000),
    ];
    assert_eq!(job_slices(&report), expected);
}

#[test]
fn only_jobs_that_overlap_without_nesting_move_to_further_tracks() {
    let times = [(1, 10), (1, 1005), (5, 20), (7, 30), (10, 15), (1005, 1006)];
    let jobs: Vec<_> = (0..6).map(|job| (job * 10, 1000, 1, 0)).collect();
    let mut report = simulate(Policy::Eager, &jobs, usize::MAX);
    for (job, (from, to)) in report.trace.as_mut().unwrap().jobs.iter_mut().zip(times) {
        if let JobOutcome::Ran { start, finish, .. } = &mut job.outcome {
            (*start, *finish) = (Duration::from_nanos(from), Duration::from_nanos(to));
        }
    }
    let expected = [
        ("", 1, 1005),
        ("", 1, 10),
        (", overlap 1", 5, 20),
        (", overlap 2", 7, 30),
        ("", 10, 15),
        ("", 1005, 1006),
    ];
    let expected = expected.map(|(track, from, to)| (track.to_owned(), from, to));
    assert_eq!(job_slices(&report), expected);
}

#[test]
fn misses_refusals_and_a_full_trace_are_instants() {
    let mut report = simulate(Policy::Eager, &steady_jobs(50), 20);
    let finish = make_late(&mut report, 3, Duration::from_micros(7));
    let trace = report.trace.as_mut().unwrap();
    trace.jobs[5].outcome = JobOutcome::Rejected;
    let (refused_at, full_at) = (trace.jobs[5].arrival, trace.full_at.unwrap());

    let events = events(&[run("r", &report)]);
    let only = |name: &str, at: Duration| {
        let found: Vec<_> = events.iter().filter(|e| e.name.starts_with(name)).collect();
        assert_eq!(found.len(), 1, "{name}");
        assert_eq!((found[0].from, found[0].to), (at.as_nanos() as u64, None));
        found[0]
    };
    assert_eq!(only("miss", finish).args["missed"], "late wake-up");
    only("rejected", refused_at);
    only("trace full", full_at);
}

#[test]
fn names_stay_text() {
    let report = with_awkward_streams();
    let named = Run {
        job_name: &|_| Some(AWKWARD),
        ..run(AWKWARD, &report)
    };
    let events = events(&[named]);
    let job = events.iter().find(|e| e.track.ends_with("jobs")).unwrap();
    assert_eq!(job.name, AWKWARD_SHOWN);
    assert_eq!(job.args["stream"], AWKWARD_SHOWN);
    assert!(job.track.starts_with(AWKWARD_SHOWN));
}

#[test]
fn no_jobs_make_a_valid_trace_without_events() {
    assert!(events(&[]).is_empty());
    assert!(events(&[run("r", &steady(Policy::Shared, 0))]).is_empty());
}
