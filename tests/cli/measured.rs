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
fn a_comparison_says_first_how_long_it_takes_and_ctrl_c_ends_it_with_no_verdict() {
    let _turn = take_turn();
    let folder = Folder::with(PATIENT);
    let mut command = folder.command("compare in.csv --live --runs 10 --format json");
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let first = BufReader::new(child.stderr.take().unwrap()).lines().next();
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let json = Outcome::from(child.wait_with_output().unwrap()).json(130);
    assert!(first.unwrap().unwrap().ends_with("about 10 minutes"));
    assert!(json["conclusion"].is_null() && list(&json, "/rows").len() == 1);
}
