//! `simulate` and `compare`, and how bad input is answered.

use std::fs::File;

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
        (TASKS, "stress --panics 2", "from 0 to 1"),
    ] {
        let outcome = Folder::with(content).run(args);
        assert_eq!((outcome.code, &*outcome.out), (Some(2), ""), "{args}");
        assert!(outcome.err.contains(message), "{args}: {}", outcome.err);
    }
}

#[test]
fn compare_says_whether_its_ratio_is_to_the_optimum_or_to_a_bound() {
    let folder = Folder::with(TASKS);
    let short = folder
        .run("compare in.csv --duration 200ms --format json")
        .json(0);
    assert_eq!(short["reference"]["kind"], "optimum");
    let rows = short["rows"].as_array().unwrap();
    let policies: Vec<_> = rows
        .iter()
        .map(|row| row["policy"].as_str().unwrap())
        .collect();
    assert_eq!(
        policies,
        [
            "shared",
            "paired",
            "grouped",
            "eager",
            "always-on",
            "lazy",
            "optimum",
            "packed"
        ]
    );
    assert!(rows.iter().all(|row| number(row, "/ratio") >= 1.0));
    assert!(number(&rows[0], "/saving_vs_eager_percent") > 50.0);
    assert!(
        folder
            .run("compare in.csv")
            .text(0)
            .contains("/ lower bound")
    );
}

#[test]
fn compare_shows_a_loss_against_eager_as_one() {
    // Delayed to its last moment, the first job leaves the second no room but another processor.
    let folder = Folder::with("arrival_ms,deadline_ms,wcet_ms\n0,100,50\n50,100,1\n");
    let json = folder
        .run("compare in.csv --policy shared --format json")
        .json(0);
    let saving = number(&json, "/rows/0/saving_vs_eager_percent");
    assert!(saving < 0.0);
    assert!(
        folder
            .run("compare in.csv")
            .text(0)
            .contains(&format!("{saving:.1}%"))
    );
}

#[test]
fn compare_takes_a_range_of_processors() {
    let json = Folder::with(TASKS)
        .run("compare in.csv --policy grouped --processors 3..99999 --format json")
        .json(0);
    let counts: Vec<_> = json["rows"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| number(row, "/processors"))
        .collect();
    assert_eq!(counts, [3.0, 4.0]);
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
