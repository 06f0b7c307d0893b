//! `simulate`, help, and how bad input is answered.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::*;

#[test]
fn simulate_gives_the_papers_tight_instance_its_energy() {
    let folder = Folder::with("arrival_us,deadline_us,wcet_us\n1001,1002,1\n0,1000,1\n");
    for (policy, microjoules) in [("paired", 4000.0), ("optimum", 1003.0)] {
        let flags = "--busy-power 1 --standby-power 1 --format json";
        let report = folder
            .run(&format!("simulate in.csv --policy {policy} {flags}"))
            .json(0);
        assert_eq!(
            (number(&report, "/energy/modelled_joules") * 1e6).round(),
            microjoules
        );
        assert_eq!(report["mode"], "simulated");
        assert!(report["energy"]["measured_joules"].is_null() && report.get("os").is_none());
    }
}

#[test]
fn the_text_report_fits_a_terminal_and_calls_energy_modelled() {
    let folder = Folder::with(TASKS);
    let from_stdin = folder
        .command("simulate - --duration 1s")
        .stdin(File::open(folder.path("in.csv")).unwrap())
        .output();
    let outcome = Outcome::from(from_stdin.unwrap());
    let text = outcome.text(0);
    assert!(
        text.contains("250 submitted, 250 completed, 0 missed") && text.contains("modelled"),
        "{text}"
    );
    assert!(outcome.out.lines().all(|line| line.len() <= 80));
}

#[test]
fn bad_input_exits_with_2_and_names_the_place_and_cause() {
    for (content, args, message) in [
        (
            "task,period_ms,wcet_ms\na,10,1\nb,ten,1\n",
            "run in.csv",
            "in.csv:3:",
        ),
        (
            "task,period_ms,deadline_ms,wcet_ms\nplanner,15,12,13.2\n",
            "run in.csv",
            "in.csv:2: \"planner\" needs 13.2 ms but its deadline is 12 ms",
        ),
        (
            "task,period_us,wcet_us\nblur,5,1\n",
            "run in.csv",
            "in.csv:2: \"blur\" cannot run live",
        ),
        (TASKS, "simulate in.csv --policy unit", "in.csv:3: \"slow\""),
        (TASKS, "run in.csv --policy unit", "in.csv:3: \"slow\""),
        (TASKS, "stress --policy unit", "jobs of one length"),
        (TASKS, "simulate in.csv --lambda -1", "from 0 to 1"),
        (TASKS, "simulate in.csv --policy optimum", "limited to"),
        (TASKS, "run in.csv --policy lazy", "only in simulation"),
        (TASKS, "run in.csv --cores 99999", "outside the allowed set"),
        (TASKS, "simulate missing.csv", "missing.csv"),
        (TASKS, "simulate in.csv --duration 10", "--duration"),
        (TASKS, "simulate in.csv --lambda 2", "from 0 to 1"),
        (TASKS, "simulate in.csv --busy-power NaN", "must be finite"),
        (
            TASKS,
            "compare in.csv --processors 5..2",
            "lower number first",
        ),
        (TASKS, "simulate in.csv --reserves 1", "choose `packed`"),
        (TASKS, "stress --panics 2", "from 0 to 1"),
    ] {
        let outcome = Folder::with(content).run(args);
        assert_eq!((outcome.code, &*outcome.out), (Some(2), ""), "{args}");
        assert!(outcome.err.contains(message), "{args}: {}", outcome.err);
    }
}

#[test]
fn every_command_has_examples_and_completions() {
    let folder = Folder::with("");
    let script = folder.run("completions bash").text(0);
    for command in ["run", "simulate", "compare", "check", "stress", "doctor"] {
        let help = folder
            .command(&format!("{command} --help"))
            .env("NO_COLOR", "1")
            .env("CLICOLOR_FORCE", "1")
            .output();
        let help = Outcome::from(help.unwrap()).text(0);
        assert!(
            help.contains(&format!("Examples: drowse {command}")) && !help.contains('\x1b'),
            "{help}"
        );
        assert!(script.contains(command));
    }
}

#[test]
fn results_by_task_tell_which_was_refused_and_max_misses_holds_a_simulation_to_them() {
    let folder = Folder::with(HEAVY);
    let run = |flags| {
        folder.run(&format!(
            "simulate in.csv --policy eager --duration 100ms {flags}"
        ))
    };
    let text = run("--max-misses 9").text(1);
    assert!(
        text.contains("worst response left 10 0 0 6 ms right 10 0 10 -"),
        "{text}"
    );
    let json = run("--max-misses 10 --format json").json(0);
    assert_eq!(json["tasks"][1]["name"], "right");
    assert_eq!(number(&json, "/tasks/1/jobs/rejected"), 10.0);
    assert_eq!(number(&json, "/tasks/0/response_max_ns"), 6e6);
}

#[test]
fn of_many_tasks_the_text_lists_the_worst() {
    let rows: String = (0..100).map(|n| format!("t{n},100,1\n")).collect();
    let folder = Folder::with(&format!("task,period_ms,wcet_ms\n{rows}last,100,1\n"));
    let text = folder
        .run("simulate in.csv --policy eager --duration 100ms")
        .text(0);
    assert!(
        text.contains("response last 1 0 1 - t99 ") && text.contains("and 85 more"),
        "{text}"
    );
}

#[test]
fn simulate_notes_a_second_core_only_for_a_stream_that_one_cannot_hold() {
    let is_noted = |content: &str, flags: &str| {
        let text = Folder::with(content)
            .run(&format!("simulate in.csv {flags}"))
            .text(0);
        text.contains("one core cannot hold stream")
    };
    assert!(is_noted(HEAVY, "--policy shared"));
    assert!(!is_noted(HEAVY, "--policy eager"));
    // These use the reserve too, though one core would do; the overload comes after the run.
    let later = "task,period_ms,deadline_ms,wcet_ms,offset_ms\na,100,100,50,0\nb,100,50,1,50\nc,100,100,90,5000\n";
    assert!(!is_noted(later, "--duration 1s") && is_noted(later, "--duration 6s"));
}

#[test]
fn an_unused_column_is_named_in_the_result() {
    let folder = Folder::with("task,period_ms,wcet_ms,flavour\na,10,1,mint\n");
    for args in [
        "simulate in.csv",
        "simulate in.csv --format json",
        "compare in.csv",
    ] {
        assert!(folder.run(args).text(0).contains("flavour"), "{args}");
    }
}

#[test]
fn a_flag_that_changes_nothing_is_noted() {
    let folder = Folder::with(TASKS);
    for (args, unused) in [
        ("simulate in.csv --policy eager --lambda 0.5", "--lambda"),
        ("simulate in.csv --policy optimum --margin 1ms", "--margin"),
        (
            "simulate in.csv --policy lazy --processors 2",
            "--processors",
        ),
        ("compare in.csv --cores 0", "--cores"),
        ("compare in.csv --real-time prefer", "--real-time"),
        ("compare in.csv --policy shared --reserves 1", "--reserves"),
    ] {
        let outcome = folder.run(&format!("{args} --duration 50ms"));
        outcome.text(0);
        assert!(
            outcome.err.contains(&format!("{unused} has no effect")),
            "{args}"
        );
    }
    let heeded = "compare in.csv --lambda 0.5 --margin 1ms --processors 3 --reserves 1";
    assert_eq!(folder.run(heeded).err, "");
}

#[test]
fn a_simulation_of_billions_of_jobs_says_so_first_and_then_how_far_it_is() {
    let mut command = Folder::with("").command("simulate workloads/drone.csv --duration 30000h");
    let command = command.current_dir(env!("CARGO_MANIFEST_DIR"));
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stderr.take().unwrap()).lines();
    let lines: Vec<_> = lines.map_while(Result::ok).take(2).collect();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(lines[0].contains("30,240,000,000 jobs"), "{lines:?}");
    assert!(lines[1].contains("%, about "), "{lines:?}");
}

#[test]
fn help_explains_the_policies_and_the_terms() {
    let help = Folder::with("").run("run --help").text(0);
    for words in [
        "packed: Like shared",
        "stream Jobs that",
        "packable Said of",
        "auto:",
    ] {
        assert!(help.contains(words), "{words}");
    }
}
