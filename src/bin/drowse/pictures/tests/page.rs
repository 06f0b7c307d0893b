use flate2::read::ZlibDecoder;
use serde_json::{Value, json};

use super::*;

fn topic(title: &str) -> Topic<'_> {
    Topic {
        title,
        is_task_table: false,
    }
}

fn html(runs: &[Run], baselines: &[Run]) -> String {
    let findings = Findings {
        baselines,
        ..Findings::default()
    };
    written(|out| write_html(out, topic("title"), runs, findings))
}

/// What the page's scripts are given.
fn data(html: &str) -> Value {
    let (_, rest) = html
        .split_once(r#"<script id="data" type="text/plain">"#)
        .unwrap();
    let bytes = STANDARD.decode(rest.split_once('<').unwrap().0).unwrap();
    let json = io::read_to_string(ZlibDecoder::new(&bytes[..])).unwrap();
    serde_json::from_str(&json).unwrap()
}

fn data_for(report: &Report) -> Value {
    data(&html(&[run("r", report)], &[]))
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn numbers(value: &Value) -> Vec<u64> {
    list(value)
        .iter()
        .map(|each| each.as_u64().unwrap())
        .collect()
}

fn total(value: &Value) -> u64 {
    numbers(value).iter().sum()
}

/// Undoes the storing of times as differences.
fn accumulated(steps: &Value) -> Vec<u64> {
    let add = |time: &mut u64, step| {
        *time += step;
        Some(*time)
    };
    numbers(steps).into_iter().scan(0, add).collect()
}

fn span(window: &Value) -> std::ops::RangeInclusive<u64> {
    window["from"].as_u64().unwrap()..=window["to"].as_u64().unwrap()
}

/// The arrival, start and finish of each job in the first timeline.
fn job_times(data: &Value) -> Vec<[u64; 3]> {
    let jobs = &data["timelines"][0]["jobs"];
    let lengths = numbers(&jobs["wait"])
        .into_iter()
        .zip(numbers(&jobs["length"]));
    let times = |(arrival, (wait, length))| [arrival, arrival + wait, arrival + wait + length];
    accumulated(&jobs["arrivalStep"])
        .into_iter()
        .zip(lengths)
        .map(times)
        .collect()
}

fn traced_times(report: &Report) -> Vec<[u64; 3]> {
    let times = |job: &drowse::report::JobRecord| match job.outcome {
        JobOutcome::Ran { start, finish, .. } => [job.arrival, start, finish],
        _ => [job.arrival; 3],
    };
    let jobs = report.trace.as_ref().unwrap().jobs.iter();
    let mut all: Vec<_> = jobs
        .map(|job| times(job).map(|time| time.as_nanos() as u64))
        .collect();
    all.sort_unstable();
    all
}

#[test]
fn a_short_run_is_held_whole_and_exactly() {
    let report = steady(Policy::Eager, 500);
    let data = data_for(&report);
    assert_eq!(
        data["detailed"],
        json!([{ "from": 0, "to": report.elapsed_ns }])
    );
    assert_eq!(job_times(&data), traced_times(&report));
    let processors = list(&data["timelines"][0]["processors"]);
    assert_eq!(processors.len(), report.processors.len());
    for (shown, reported) in processors.iter().zip(&report.processors) {
        assert_eq!(
            total(&shown["spells"]["length"]),
            reported.busy_ns + reported.standby_ns
        );
        assert_eq!(list(&shown["wakeupSteps"]).len() as u64, reported.wakeups);

        let width = data["binWidth"].as_u64().unwrap();
        let binned = total(&shown["summary"]["busy"]) * width / 1000;
        assert!((reported.busy_ns..reported.busy_ns * 101 / 100).contains(&binned));
    }
}

#[test]
fn it_opens_on_a_few_bundles() {
    let (eager, shared) = (steady(Policy::Eager, 5000), steady(Policy::Shared, 5000));
    let data = data(&html(&[run("shared", &shared), run("eager", &eager)], &[]));
    let opening = span(&data["opening"]);
    let wakeups = accumulated(&data["timelines"][0]["processors"][0]["wakeupSteps"]);
    let wakeups = wakeups.iter().filter(|at| opening.contains(at)).count();
    let jobs = job_times(&data)
        .iter()
        .filter(|[_, start, _]| opening.contains(start))
        .count();
    assert!((3..=24).contains(&wakeups), "{wakeups} wake-ups");
    assert!((4 * wakeups..150).contains(&jobs), "{jobs} jobs");
}

#[test]
fn a_run_that_never_sleeps_opens_on_single_jobs() {
    let data = data_for(&steady(Policy::AlwaysOn, 5000));
    let opening = span(&data["opening"]);
    let jobs = job_times(&data)
        .iter()
        .filter(|[_, start, _]| opening.contains(start))
        .count();
    assert!((100..400).contains(&jobs), "{jobs} jobs");
}

#[test]
fn a_long_run_keeps_its_opening_its_misses_and_its_totals_in_a_small_page() {
    let mut report = steady(Policy::Shared, 400_000);
    let miss = make_late(&mut report, 287_654, Duration::from_micros(5)).as_nanos() as u64;
    let html = html(&[run("r", &report)], &[]);
    assert!(html.len() < 2_000_000, "{} bytes", html.len());

    let data = data(&html);
    let windows: Vec<_> = list(&data["detailed"]).iter().map(span).collect();
    let is_detailed = |time: &u64| windows.iter().any(|window| window.contains(time));
    let opening = span(&data["opening"]);
    assert!(
        [*opening.start(), *opening.end(), miss, report.elapsed_ns]
            .iter()
            .all(is_detailed)
    );

    let mut expected = traced_times(&report);
    expected.retain(|times| times.iter().any(is_detailed));
    assert!((90_000..110_000).contains(&expected.len()));
    assert!(job_times(&data) == expected);

    let timeline = &data["timelines"][0];
    let binned = |column| {
        list(&timeline["processors"])
            .iter()
            .map(|each| total(&each["summary"][column]))
            .sum::<u64>()
    };
    assert_eq!(total(&timeline["summary"]["arrivals"]), 400_000);
    assert_eq!(binned("misses"), 1);
    assert_eq!(
        binned("wakeups"),
        report
            .processors
            .iter()
            .map(|each| each.wakeups)
            .sum::<u64>()
    );
}

#[test]
fn a_flood_in_one_instant_is_thinned_and_says_so() {
    let report = simulate(
        Policy::Eager,
        &vec![(0, 1_000_000, 1, 0); 250_000],
        usize::MAX,
    );
    let data = data_for(&report);
    assert_eq!(data["timelines"][0]["thinned"], true);
    assert_eq!(job_times(&data).len(), 200_000);
}

#[test]
fn microseconds_of_work_still_show_in_a_run_of_hours() {
    let report = two_jobs_ten_hours_apart();
    let data = data_for(&report);
    assert_eq!(job_times(&data), traced_times(&report));
    let busy = numbers(&data["timelines"][0]["processors"][0]["summary"]["busy"]);
    assert_eq!((busy[0], busy[1], busy[busy.len() - 1]), (1, 0, 1));
}

#[test]
fn a_full_trace_ends_the_timeline_but_not_the_counts() {
    let report = simulate(Policy::Shared, &steady_jobs(500), 100);
    let full_at = report.trace.as_ref().unwrap().full_at.unwrap().as_nanos() as u64;
    let data = data_for(&report);
    assert_eq!(data["timelines"][0]["cutShort"], true);
    assert_eq!(data["end"], full_at);
    assert!(*span(&data["opening"]).end() <= full_at);
    assert_eq!(data["runs"][0]["jobs"]["completed"], 500);
}

#[test]
fn no_jobs_and_no_trace_still_make_a_page() {
    let mut report = steady(Policy::Shared, 0);
    let data = data_for(&report);
    assert!(job_times(&data).is_empty());
    assert_eq!(data["runs"][0]["curves"]["response"], json!([]));
    report.trace = None;
    assert_eq!(data_for(&report)["timelines"], json!([]));
}

#[test]
fn baselines_get_no_timeline_and_energy_parts_add_up() {
    let (shared, eager) = (steady(Policy::Shared, 200), steady(Policy::Eager, 200));
    let data = data(&html(&[run("shared", &shared)], &[run("eager", &eager)]));
    assert_eq!(list(&data["timelines"]).len(), 1);
    for (shown, report) in [(&data["runs"][0], &shared), (&data["baselines"][0], &eager)] {
        let parts = shown["joules"].as_object().unwrap().values();
        let joules: f64 = parts.map(|part| part.as_f64().unwrap()).sum();
        assert!((joules / report.energy.modelled_joules - 1.0).abs() < 1e-9);
        assert_eq!(shown["mode"], "simulated");
    }
}

#[test]
fn curves_run_from_the_best_sample_to_the_exact_worst() {
    let report = steady(Policy::Shared, 1000);
    let data = data_for(&report);
    let curve = |kind: &str| -> Vec<Duration> {
        let points = list(&data["runs"][0]["curves"][kind]).iter();
        points
            .map(|point| Duration::from_nanos(point["time"].as_u64().unwrap()))
            .collect()
    };
    let (response, slack) = (curve("response"), curve("slack"));
    assert!(response.is_sorted() && slack.iter().rev().is_sorted());
    assert_eq!(response.last(), Some(&report.latency.response.max()));
    assert_eq!(slack.last(), Some(&report.latency.slack.min()));
}

#[test]
fn names_add_no_markup_and_reach_the_scripts_as_text() {
    let mut report = with_awkward_streams();
    report.notes.push(AWKWARD.to_owned());
    let named = Run {
        job_name: &|_| Some(AWKWARD),
        ..run(AWKWARD, &report)
    };
    let findings = Findings {
        baselines: &[named],
        ..Findings::default()
    };
    let awkward = written(|out| write_html(out, topic(AWKWARD), &[named], findings));
    assert_eq!(
        awkward.matches('<').count(),
        html(&[], &[]).matches('<').count()
    );
    assert!(awkward.contains("<h1>&lt;/script&gt;&lt;script&gt;") && !awkward.contains('\x1b'));

    let data = data(&awkward);
    for path in [
        "/runs/0/label",
        "/runs/0/streams/0",
        "/runs/0/notes/0",
        "/baselines/0/label",
        "/timelines/0/jobs/name/values/0",
    ] {
        assert_eq!(data.pointer(path).unwrap(), AWKWARD_SHOWN, "{path}");
    }
}

#[test]
fn the_scripts_neither_parse_markup_nor_fetch_anything() {
    let html = html(&[], &[]);
    assert_eq!(html.matches("</script").count(), 2);
    for banned in [
        "innerHTML",
        "outerHTML",
        "insertAdjacentHTML",
        "fetch(",
        "src=",
        "url(",
    ] {
        assert!(!html.contains(banned), "{banned}");
    }
}

#[test]
fn the_page_holds_the_conclusion_and_each_tasks_results_under_its_printable_name() {
    let workload = workload(&[(0, 100, 3, 0), (0, 1, 3, 0)]).names([AWKWARD, "hopeless"]);
    let report = Simulation::new().trace(2).run(&workload).unwrap();
    let conclusion = ["Use it.".to_owned()];
    let findings = Findings {
        conclusion: &conclusion,
        ..Findings::default()
    };
    let page = written(|out| write_html(out, topic("title"), &[run("r", &report)], findings));
    let data = data(&page);
    assert_eq!(data["conclusion"], json!(conclusion));
    let tasks = &data["runs"][0]["tasks"];
    assert_eq!(
        (&tasks[0]["name"], &tasks[1]["jobs"]["rejected"]),
        (&json!(AWKWARD_SHOWN), &json!(1))
    );
    assert!(!page.contains("alert("));
}

#[test]
fn a_lone_refusal_in_a_long_run_is_held() {
    let mut jobs = steady_jobs(150_000);
    let arrival = 251_234_567;
    jobs.push((arrival, arrival + 1, 5, 0));
    let data = data_for(&simulate(Policy::Eager, &jobs, usize::MAX));
    let outcomes = list(&data["timelines"][0]["jobs"]["outcome"]["values"]);
    assert!(outcomes.iter().any(|outcome| outcome["rejected"] == true));
}
