//! `check`: its verdicts, and how it words them.

use crate::support::*;

#[test]
fn check_names_the_window_its_tasks_and_the_streams_that_would_do() {
    let folder = Folder::with(
        "task,period_ms,deadline_ms,wcet_ms\nidle,900,900,1\nleft,100,3,2\nright,100,4,3\n",
    );
    let text = folder.run("check in.csv").text(1);
    assert!(
        text.contains(
            r#"from 0 to 4 ms holds 5 ms of work, from "left", "right". 2 streams would do"#
        ),
        "{text}"
    );
    let json = folder.run("check in.csv --format json").json(1);
    assert_eq!(number(&json, "/streams/0/window/end_ns"), 4e6);
    assert!(
        !folder
            .run("check in.csv --streams 2")
            .text(0)
            .contains("overloaded")
    );
    let packed = folder
        .run("simulate in.csv --streams 2 --format json")
        .json(0);
    assert_eq!(number(&packed, "/jobs/rejected"), 0.0);
}

#[test]
fn the_shipped_workloads_get_the_verdicts_that_they_announce() {
    for (file, code) in [
        ("drone", 0),
        ("gateway", 0),
        ("robot-arm", 1),
        ("sensors", 0),
    ] {
        let mut check = Folder::with("").command("check");
        check
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .arg(format!("workloads/{file}.csv"));
        assert_eq!(check.output().unwrap().status.code(), Some(code), "{file}");
    }
}

#[test]
fn jitter_blocking_and_short_deadlines_overload_what_would_fit_without_them() {
    for (table, finding) in [
        (
            "task,period_ms,deadline_ms,wcet_ms,jitter_ms\na,10,10,6,8",
            "has only 2 ms after its jitter",
        ),
        (
            "task,period_ms,deadline_ms,wcet_ms,blocking_ms\na,10,10,6,8",
            "holds 8 ms of blocking and 6 ms of work",
        ),
        (
            "Task,WCET,Period,Di\na,2,4,2\nb,2,4,2",
            "1.000 briefly overloaded",
        ),
        (
            "Task,WCET,Period,ddl\na,2,4,2\nb,2,4,2",
            "from 0 to 2 ms holds 4 ms",
        ),
    ] {
        let text = Folder::with(table).run("check in.csv --unit ms").text(1);
        assert!(text.contains(finding), "{text}");
    }
}

#[test]
fn only_stated_offsets_of_exact_periods_keep_tasks_apart() {
    for (table, code) in [
        ("C,T,D,O\n2,4,2,0\n2,4,2,2", 0),
        ("C,T,D,phi\n2,4,2,0\n2,4,2,2", 0),
        ("C,min_interarrival,D,O\n2,4,2,0\n2,4,2,2", 1),
        ("C,T,D,J,O\n4,10,10,5,0\n4,10,5,0,0", 0),
        ("C,T,D,J\n4,10,10,5\n4,10,5,0", 1),
    ] {
        let outcome = Folder::with(table).run("check in.csv --unit ms");
        assert_eq!(outcome.code, Some(code), "{table}");
    }
}

#[test]
fn a_simulation_releases_at_the_latest_jitter_and_keeps_the_deadline() {
    let folder = Folder::with("period_ms,wcet_ms,jitter_ms,blocking_ms\n10,1,3,2");
    let outcome = folder.run("simulate in.csv --duration 20ms --jobs-out jobs.csv");
    assert!(outcome.err.contains("latest jitter") && outcome.err.contains("blocking counts only"));
    assert_eq!(
        folder.column("jobs.csv", "arrival_ns"),
        ["3000000", "13000000"]
    );
    assert_eq!(
        folder.column("jobs.csv", "deadline_ns"),
        ["10000000", "20000000"]
    );
}

#[test]
fn the_verdict_comes_with_the_total_load_and_the_unused_columns() {
    let folder = Folder::with("id,core,Oi,Ji,Ci,Ti,Di,prio\n1,0,0,0,1,10,10,1\n2,0,0,0,2,20,20,2");
    let text = folder.run("check in.csv --unit ms").text(0);
    for words in [
        "0.200 packable (schedulable under EDF)",
        "Total load: 0.200 processors, from 2 tasks",
        r#"columns not used: "core", "prio""#,
    ] {
        assert!(text.contains(words), "{text}");
    }
    let json = folder.run("check in.csv --unit ms --format json").json(0);
    assert_eq!(number(&json, "/utilization"), 0.2);
    assert_eq!(json["unused"], serde_json::json!(["core", "prio"]));
    let mapped =
        folder.run("check in.csv --unit ms --columns -=Ci,wcet=prio,stream=id --format json");
    assert_eq!(mapped.json(0)["unused"], serde_json::json!(["core", "Ci"]));
}

#[test]
fn a_load_just_over_one_shows_the_digit_that_overloads_it() {
    let text = Folder::with("period_us,wcet_us\n100000,50000\n100000,50001")
        .run("check in.csv")
        .text(1);
    assert!(text.contains("1.00001 overloaded"), "{text}");
}

#[test]
fn threads_on_one_core_overload_it_and_are_named() {
    let thread = r#"{"cpus":[0],"run":7000,"timer":{"ref":"unique","period":10000}}"#;
    let folder = Folder::with(&format!(r#"{{"tasks":{{"a":{thread},"b":{thread}}}}}"#));
    let text = folder.run("check in.csv").text(1);
    assert!(
        text.contains("cpu 0 1.400 overloaded") && text.contains(r#"from "a", "b"."#),
        "{text}"
    );
}

#[test]
fn a_bare_reservation_counts_beside_other_threads() {
    let folder = Folder::with(
        r#"{"tasks":{"a":{"policy":"SCHED_DEADLINE","dl-runtime":10000,"dl-period":100000},
            "b":{"run":1000,"timer":{"ref":"unique","period":10000}}},"global":{"duration":1}}"#,
    );
    let text = folder.run("check in.csv").text(0);
    assert!(
        text.contains("a 0.100") && text.contains("0.200 processors, from 110 jobs"),
        "{text}"
    );
}

#[test]
fn of_thousands_of_streams_the_worst_are_shown_on_one_screen() {
    let mut table = String::from("period_ms,wcet_ms,deadline_ms,stream\n");
    for stream in 0..4096 {
        table += &format!("10,{},10,s{stream}\n", if stream == 77 { 9 } else { 2 });
    }
    table += "10,2,1,s4000\n";
    let outcome = Folder::with(&table).run("check in.csv");
    let text = outcome.text(1);
    assert!(outcome.out.lines().count() < 24, "{}", outcome.out);
    assert!(
        text.contains("verdict s4000 0.400 briefly overloaded s77 0.900"),
        "{text}"
    );
    assert!(
        text.contains("4,096 streams: 1 overloaded, 4,095 packable"),
        "{text}"
    );
}
