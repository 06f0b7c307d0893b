//! The command and its surroundings: the cores that it is given, and a terminal that hangs up.

use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::live::take_turn;
use crate::support::*;

/// Starts a run of 100 jobs, and hangs up on it as soon as it is under way.
fn hang_up_on(launcher: &[&str]) -> Outcome {
    let _turn = take_turn();
    let folder = Folder::with("task,period_ms,deadline_s,wcet_us\na,20,60,100\n");
    let mut child = Command::new(launcher[0])
        .args(&launcher[1..])
        .args([env!("CARGO_BIN_EXE_drowse"), "run"])
        .arg(folder.path("in.csv"))
        .args("--duration 2s --margin 60s --format json".split(' '))
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The handler is installed before the executor starts its threads.
    let is_executors = |task: fs::DirEntry| {
        fs::read(task.path().join("comm")).is_ok_and(|name| name.starts_with(b"drowse-"))
    };
    let (tasks, start) = (format!("/proc/{}/task", child.id()), Instant::now());
    while !fs::read_dir(&tasks).unwrap().flatten().any(is_executors) {
        assert!(child.try_wait().unwrap().is_none() && start.elapsed().as_secs() < 20);
        std::thread::sleep(Duration::from_millis(5));
    }
    kill_process(Pid::from_child(&child), Signal::HUP).unwrap();
    child.wait_with_output().unwrap().into()
}

#[test]
fn under_nohup_a_run_outlives_a_hang_up() {
    let report = hang_up_on(&["nohup"]).json(0);
    assert_eq!(number(&report, "/jobs/completed"), 100.0);
}

#[test]
fn otherwise_a_hang_up_ends_the_run_with_its_report() {
    // The tests themselves may be under `nohup`.
    let report = hang_up_on(&["env", "--default-signal=HUP"]).json(130);
    assert!(report["notes"].to_string().contains("interrupted"));
}

fn measured_cores(findings: &Value) -> Vec<f64> {
    let rows = findings["lateness_by_core"].as_array().unwrap().iter();
    let rows = rows.filter(|row| !row["wakeup_lateness"].is_null());
    let check = |row| {
        let worst = number(row, "/wakeup_lateness/max_ns");
        assert!(number(findings, "/recommended_margin_ns") >= 2.0 * worst);
        number(row, "/core")
    };
    rows.map(check).collect()
}

#[test]
fn doctor_names_the_kernel_and_measures_every_core_or_those_named() {
    let _turn = take_turn();
    let folder = Folder::with("");
    let all = folder.run("doctor --duration 100ms --format json").json(0);
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    assert_eq!(all["kernel"]["release"], release.trim());
    let measured = measured_cores(&all);
    for core in all["cores"].as_array().unwrap() {
        assert!(measured.contains(&number(core, "/0")));
    }

    let first = measured[0];
    let named = format!("doctor --duration 30ms --cores {first}");
    let one = folder.run(&format!("{named} --format json")).json(0);
    assert_eq!(measured_cores(&one), [first]);
    let text = folder.run(&named).text(0);
    assert!(text.contains("PREEMPT_RT") && text.contains(&format!("core {first}")));
    let (_, row) = text.split_once(&format!("core {first} ")).unwrap();
    assert!(row.contains(|c| ('▁'..='█').contains(&c)), "{text}");

    let missing = folder.run("doctor --cores 100000");
    assert!(missing.code == Some(2) && missing.err.contains("outside the allowed set"));
}
