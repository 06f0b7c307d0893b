//! What live commands read from the machine that they run on.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::live::{PATIENT, take_turn};
use crate::support::*;

/// Checks that the figures are shares, and returns each core's number and share of time idle.
fn idle_by_core(sleep: &Value) -> Vec<(f64, f64)> {
    let read = |core| {
        let idle = number(core, "/idle_share");
        let states = list(core, "/states");
        assert!((0.0..=1.0).contains(&idle));
        assert_eq!(states.is_empty(), sleep["source"] == "proc");
        assert!(states.iter().all(|state| number(state, "/share") <= idle));
        (number(core, "/core"), idle)
    };
    list(sleep, "/cores").iter().map(read).collect()
}

#[test]
fn run_and_stress_show_each_core_and_one_that_spins_is_not_idle() {
    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    let spinning = "--policy always-on --standby spin --duration 500ms --format json";
    for command in ["run in.csv", "stress --streams 1"] {
        let json = folder
            .run(&format!("{command} {spinning} --html page.html"))
            .json(0);
        let (cores, used) = (
            idle_by_core(&json["sleep"]),
            number(&json, "/processors/0/core"),
        );
        assert!(cores.iter().any(|&(core, idle)| core == used && idle < 0.5));
        let page = page_data(&folder.read("page.html"));
        assert_eq!(number(&page, "/sleep/cores/0/number"), used);
        assert!(
            number(&page, "/baselines/0/osWakeups") > 0.0,
            "simulated as live"
        );
        assert!(serde_json::from_value::<drowse::Report>(json).is_ok());
    }
    let text = folder
        .run("run in.csv --duration 50ms --margin 60s")
        .text(0);
    assert!(
        text.contains("Measured idle") && text.contains("/s core "),
        "{text}"
    );
}

#[test]
fn another_program_that_loads_the_machine_is_named() {
    let _turn = take_turn();
    let (folder, is_over) = (Folder::with(PATIENT), AtomicBool::new(false));
    let outcome = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                std::hint::spin_loop()
            }
        });
        let outcome = folder.run("run in.csv --duration 1s --margin 60s");
        is_over.store(true, Relaxed);
        outcome
    });
    let text = outcome.text(0);
    assert!(text.contains("Other programs (\""), "{text}");
}

#[test]
fn runs_repeat_every_setting_beside_the_idle_machine_and_show_their_spread() {
    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    let args = "compare in.csv --live --runs 2 --duration 40ms --margin 60s";
    let outcome = folder.run(&format!(
        "{args} --format json --html page.html --jobs-out jobs.csv"
    ));
    let json = outcome.json(0);
    assert!(outcome.err.starts_with("note: 2 runs of 6 settings"));
    let cores = idle_by_core(&json["idle_sleep"][1]).len();
    for row in list(&json, "/rows") {
        let runs = list(row, "/runs");
        assert_eq!(runs.len(), 2);
        assert!(
            runs.iter()
                .all(|run| idle_by_core(&run["sleep"]).len() == cores)
        );
    }
    assert_eq!(folder.column("jobs.csv", "run").len(), 6 * 10);
    let page = page_data(&folder.read("page.html"));
    assert_eq!(list(&page, "/sleep/cores").len(), cores);
    assert_eq!(list(&page, "/sleep/cores/0/rows").len(), 7);
    assert!(number(&page, "/charts/0/bars/0/spread") >= 0.0);

    let text = folder.run(args).text(0);
    let places = ["Measured", "On core", "nothing running", "modelled energy"];
    let places = places.map(|words| text.find(words).expect(words));
    assert!(
        places.is_sorted() && text.contains("means of 2 runs"),
        "{text}"
    );
    assert_eq!(folder.run("compare in.csv --runs 2").code, Some(2));
}

#[test]
fn a_comparison_says_first_how_long_it_takes_and_ctrl_c_leaves_out_the_run_that_it_cuts_short() {
    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    let args = "compare in.csv --live --runs 10 --format json --html page.html";
    // The first run follows two seconds of rest, and would take ten.
    let (first_line, outcome) = interrupt(&folder, args, 2300);
    let json = outcome.json(130);
    assert!(first_line.ends_with("about 10 minutes"));
    assert!(json["conclusion"].is_null() && list(&json, "/rows").is_empty());
    let page = page_data(&folder.read("page.html"));
    assert!(list(&page, "/runs").is_empty() && list(&page, "/charts").is_empty());
    assert!(page["conclusion"][0].to_string().contains("interrupted"));
}

#[test]
fn a_long_doctor_says_how_long_it_takes_and_ctrl_c_gives_its_findings_so_far() {
    let _turn = take_turn();
    let folder = Folder::with("");
    let (first_line, outcome) = interrupt(&folder, "doctor --duration 10min --format json", 200);
    assert!(first_line.contains("measuring for 600 s"), "{first_line}");
    let json = outcome.json(130);
    assert_eq!(json["interrupted"], true);
    assert!(number(&json, "/thread_start/count") > 0.0);
    assert!(number(&json, "/lateness_by_core/0/wakeup_lateness/count") > 0.0);
}

/// Sends Ctrl-C so many milliseconds after the command's first line on standard error, and returns
/// that line with the outcome.
pub fn interrupt(folder: &Folder, args: &str, millis: u64) -> (String, Outcome) {
    let mut command = folder.command(args);
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    let first_line = lines.next().unwrap().unwrap();
    thread::sleep(std::time::Duration::from_millis(millis));
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    (first_line, child.wait_with_output().unwrap().into())
}
