//! `stress --sweep` on this machine. The search's rules have unit tests on a made-up one.

use crate::live::take_turn;
use crate::support::*;

/// Short steps whose jobs start at once, and are never late.
const PATIENT: &str = "stress --sweep --pattern steady --duration 30ms --deadline 60s --margin 60s";

#[test]
fn a_sweep_finds_a_load_for_each_number_of_cores_and_keeps_its_first_fields() {
    let _turn = take_turn();
    let folder = Folder::with("");
    let flags = "--processors 2 --job-time 200us --tolerate 1% --format json --html page.html";
    let outcome = folder.run(&format!("{PATIENT} {flags}"));
    let json = outcome.json(0);
    let (searches, page) = (list(&json, "/by_cores"), folder.read("page.html"));
    let mut runs = 0;
    for (cores, search) in (1..).zip(searches) {
        let steps = list(search, "/steps");
        runs += steps.len();
        assert_eq!(search["cores"], cores);
        assert_eq!(list(&steps[0], "/report/processors").len(), cores);
        let capacity = &steps[number(search, "/capacity_step") as usize];
        let load = number(capacity, "/load_cores");
        assert!(capacity["verdict"] == "held" && load <= cores as f64);
        assert!((number(capacity, "/jobs_per_second") * 200e-6 - load).abs() < 1e-6);
        assert!(page.contains(&format!("holds {load:.2}<")));
    }
    assert_eq!(outcome.err.matches("step: ").count(), runs);
    assert_eq!(page.matches("<g><title>").count(), runs);

    let steps = list(&json, "/steps");
    assert_eq!(steps.len(), list(searches.last().unwrap(), "/steps").len());
    assert!(steps.is_sorted_by_key(|step| number(step, "/utilization")));
    let highest = steps
        .iter()
        .rfind(|step| step["verdict"] == "held")
        .unwrap();
    assert_eq!(json["highest_utilization"], highest["utilization"]);
}

#[test]
fn a_sweep_in_which_every_job_is_refused_says_that_no_load_held() {
    let _turn = take_turn();
    let flags = "--processors 1 --duration 20ms --job-time 1us --deadline 2us --format json";
    let json = Folder::with("")
        .run(&format!("stress --sweep {flags}"))
        .json(0);
    assert!(json["highest_utilization"].is_null());
    assert!(json["conclusion"][0].to_string().contains("No load held"));
    assert!(json["conclusion"][1].to_string().contains("got refused"));
}

#[test]
fn flags_that_cannot_work_are_refused_before_any_step() {
    let _turn = take_turn();
    for (flags, words) in [
        ("--tolerate 1%", "--sweep"),
        ("--sweep --tolerate 2", "from 0 to 1"),
        ("--sweep --job-time 0", "from 1us"),
        (
            "--sweep --job-time 2ms --deadline 1ms",
            "longer than --job-time",
        ),
        ("--sweep --policy lazy", "only in simulation"),
    ] {
        let outcome = Folder::with("").run(&format!("stress {flags}"));
        assert_eq!(outcome.code, Some(2));
        assert!(
            outcome.err.contains(words) && !outcome.err.contains("step: "),
            "{}",
            outcome.err
        );
    }
}

#[test]
fn a_single_run_says_so_when_its_generator_falls_behind() {
    let _turn = take_turn();
    // Ten million spawns a second are beyond any one thread.
    let flags = "--streams 1 --utilization 10 --job-time 1us --deadline 2us --duration 60ms";
    let text = Folder::with("").run(&format!("stress {flags}")).text(0);
    assert!(text.contains("the generator fell"), "{text}");
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_leaves_out_the_step_that_it_cuts_short() {
    let _turn = take_turn();
    let args = "stress --sweep --duration 1min --format json";
    let json = crate::measured::interrupt(&Folder::with(""), args, 50)
        .1
        .json(130);
    assert!(list(&json, "/by_cores").is_empty() && list(&json, "/steps").is_empty());
    assert!(json["conclusion"][0].to_string().contains("interrupted"));
}
