//! `run`, `stress`, `doctor` and `compare --live`. They take turns on the cores, and assert
//! outcomes, never speed.

use std::fs::File;

use serde_json::Value;

use crate::support::*;

/// Deadlines of a minute, and a margin that has jobs start at once.
pub const PATIENT: &str =
    "task,period_ms,deadline_s,wcet_us,offset_ms\na,5,60,100,0\nb,20,60,300,7\n";

pub fn take_turn() -> File {
    let file = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
    file.lock().unwrap();
    file
}

/// Checks that the counts balance, and returns the jobs submitted.
#[track_caller]
fn submitted(report: &Value) -> f64 {
    let count = |name| number(report, &format!("/jobs/{name}"));
    let ended: f64 = ["completed", "rejected", "cancelled", "panicked"]
        .map(count)
        .iter()
        .sum();
    assert_eq!(count("submitted"), ended);
    ended
}

#[test]
fn run_accounts_for_every_release_and_burns_its_time() {
    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    let report = folder.run("run in.csv --duration 200ms --margin 60s --max-misses 0 --format json --html page.html").json(0);
    assert_eq!(
        (submitted(&report), number(&report, "/jobs/completed")),
        (50.0, 50.0)
    );
    assert!(["real-time", "best-effort"].contains(&report["mode"].as_str().unwrap()));
    assert!(number(&report, "/processors/0/busy_ns") >= 7e6);
    assert!(cfg!(not(target_os = "linux")) || number(&report, "/os/cpu_ns") >= 7e6);
    assert!(folder.read("page.html").contains("in.csv"));
}

#[test]
fn a_job_list_comes_back_in_its_own_order_and_times_and_a_refusal_fails_the_limit() {
    let _turn = take_turn();
    let folder = Folder::with(
        "name,arrival_ms,deadline_ms,wcet_ms\nlate,40,9000,1\nhopeless,20,21,5\nearly,0,9000,1\n",
    );
    let outcome = folder.run("run in.csv --margin 60s --jobs-out jobs.csv --max-misses 0");
    assert!(outcome.text(1).contains("2 completed, 0 missed, 1 refused"));
    assert_eq!(
        folder.column("jobs.csv", "name"),
        ["late", "hopeless", "early"]
    );
    assert_eq!(
        folder.column("jobs.csv", "arrival_ns"),
        ["40000000", "20000000", "0"]
    );
    assert!(
        folder.column("jobs.csv", "finish_ns")[0]
            .parse::<u64>()
            .unwrap()
            >= 41_000_000
    );
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_stops_a_run_and_still_prints_the_report() {
    use rustix::process::{Pid, Signal, kill_process};
    use std::time::{Duration, Instant};

    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    for args in [
        "run in.csv --duration 30s --format json",
        "stress --duration 30s --format json",
    ] {
        let mut child = folder.command(args);
        let child = child.stdout(std::process::Stdio::piped()).spawn().unwrap();
        // The handler is installed before the executor starts.
        let is_dispatcher = |task: std::fs::DirEntry| {
            std::fs::read(task.path().join("comm")).is_ok_and(|name| name.starts_with(b"drowse-d"))
        };
        let start = Instant::now();
        while !std::fs::read_dir(format!("/proc/{}/task", child.id()))
            .unwrap()
            .flatten()
            .any(is_dispatcher)
        {
            assert!(start.elapsed() < Duration::from_secs(20));
            std::thread::sleep(Duration::from_millis(20));
        }
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        let report = Outcome::from(child.wait_with_output().unwrap()).json(130);
        submitted(&report);
        assert!(number(&report, "/elapsed_ns") < 29e9);
        assert!(report["notes"].to_string().contains("interrupted"));
    }
}

#[test]
fn stress_balances_its_counts_under_every_pattern_with_faults() {
    let _turn = take_turn();
    let folder = Folder::with("");
    let (mut panicked, mut overran) = (0.0, 0.0);
    for pattern in ["steady", "bursty", "periodic", "mixed", "overload"] {
        let load = "--streams 2 --producers 3 --duration 150ms --overruns 5% --panics 0.1";
        let outcome = folder.run(&format!(
            "stress --pattern {pattern} {load} --format json --jobs-out jobs.csv"
        ));
        let report = outcome.json(0);
        assert_eq!(
            submitted(&report),
            folder.column("jobs.csv", "id").len() as f64
        );
        let (notes, rest): (Vec<_>, Vec<_>) = outcome
            .err
            .lines()
            .partition(|line| line.contains("--producers has no effect"));
        assert_eq!(
            (notes.len(), rest),
            (usize::from(pattern == "periodic"), vec!["wrote: jobs.csv"])
        );
        panicked += number(&report, "/jobs/panicked");
        overran += number(&report, "/jobs/overran");
    }
    assert!(panicked > 0.0 && overran > 0.0);
}

#[test]
fn compare_live_ends_with_its_advice_and_shows_no_empty_column() {
    let _turn = take_turn();
    let outcome = Folder::with(PATIENT).run("compare in.csv --live --duration 50ms --margin 60s");
    let text = outcome.text(0);
    assert!(
        outcome.out.lines().last().unwrap().starts_with("Use ") && text.contains(" default "),
        "{text}"
    );
    assert!(!text.contains(" - "), "{text}");
}

#[test]
fn doctor_measures_and_recommends_or_gives_the_remedy() {
    let _turn = take_turn();
    let folder = Folder::with("");
    let json = folder.run("doctor --duration 100ms --format json").json(0);
    assert!(number(&json, "/thread_start/count") > 0.0);
    assert!(
        number(&json, "/recommended_margin_ns") >= 2.0 * number(&json, "/wakeup_lateness/max_ns")
    );
    let text = folder.run("doctor --duration 10ms").text(0);
    assert!(text.contains("--margin"));
    assert_eq!(text.contains("setcap"), json["mode"] == "best-effort");
}

#[test]
fn compare_live_runs_the_same_jobs_under_each_setting() {
    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    let json = folder
        .run("compare in.csv --live --duration 100ms --margin 60s --format json --html page.html")
        .json(0);
    let rows = json["rows"].as_array().unwrap();
    assert_eq!(
        rows.iter()
            .map(|row| submitted(&row["report"]))
            .collect::<Vec<_>>(),
        [25.0; 6]
    );
    assert_eq!(
        number(&rows[0], "/report/processors/0/long_gap_ns"),
        0.0,
        "spinning leaves no gap"
    );
    for row in rows {
        assert_eq!(
            row["joules_above_idle"].is_null(),
            json["idle_watts"].is_null()
        );
    }
}
