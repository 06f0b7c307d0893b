//! Files that are easy to misread, from the file to the verdict.

use crate::live::take_turn;
use crate::support::*;

/// Two jobs, stamped by a clock that started a day before them.
const TRACE: &str = "arrival_s,wcet_ms\n86400.001,2\n86400.011,2\n";

#[test]
fn a_phase_headed_t_is_not_taken_for_the_period_and_the_remedy_works() {
    let folder = Folder::with("task t c d p\nA 50 4 6 6\nB 60 4 9 9\n");
    let refused = folder.run("check in.csv --unit ms");
    let remedy = "--columns offset=2,period=5";
    assert!(refused.code == Some(2) && refused.err.contains(remedy));
    let text = folder
        .run(&format!("check in.csv --unit ms {remedy}"))
        .text(1);
    assert!(text.contains("1.111 overloaded"), "{text}");
}

#[test]
fn a_repeated_name_is_noted_beside_the_verdict() {
    let check = |rows| {
        let folder = Folder::with(&format!("Task,Job,Period,ACET\n{rows}"));
        folder
            .run("check in.csv --unit ms --columns wcet=ACET")
            .text(1)
    };
    assert!(check("7,1,10,4\n7,2,10,4\n7,3,10,4\n").contains("3 rows are named \"7\""));
    assert!(!check("7,1,10,4\n8,1,10,4\n9,1,10,4\n").contains("are named"));
}

#[test]
fn a_tools_log_and_a_table_in_ticks_are_read() {
    let log = Folder::with("10.000100 [0002] worker[7] 0.000 0.010 0.500\n");
    let flags = "--columns arrival_s,stream,task,-,-,wcet_ms --deadline 10ms";
    let text = log.run(&format!("check in.csv {flags}")).text(0);
    assert!(text.contains("[0002] 0.050 packable") && text.contains("1 job over 10 ms"));

    let ticks = Folder::with("Task,Period (ticks),WCET (ticks)\na,10,4\n");
    let json = ticks.run("check in.csv --unit ms --format json").json(0);
    assert_eq!(number(&json, "/utilization"), 0.4);
}

#[test]
fn a_trace_counts_from_its_first_arrival_and_its_jobs_keep_their_times() {
    let _turn = take_turn();
    let folder = Folder::with(TRACE);
    for command in ["simulate", "simulate --as-live", "run"] {
        let flags = "--deadline 50ms --duration 1s --format json --jobs-out jobs.csv";
        let report = folder.run(&format!("{command} in.csv {flags}")).json(0);
        assert!(number(&report, "/elapsed_ns") < 60e9);
        assert!(report["notes"].to_string().contains("at 86,400.001 s"));
        assert_eq!(
            folder.column("jobs.csv", "arrival_ns"),
            ["86400001000000", "86400011000000"]
        );
    }
    let compared = folder.run("compare in.csv --deadline 50ms --format json");
    let json = compared.json(0);
    assert!(compared.err.contains("from the first arrival"));
    for row in json["rows"].as_array().unwrap() {
        assert!(number(row, "/saving_vs_eager_percent").abs() < 100.0);
    }
}

#[test]
fn a_short_wait_for_the_first_job_is_kept() {
    let folder = Folder::with("arrival_s,deadline_s,wcet_s\n2,20,1\n");
    let report = folder.run("simulate in.csv --policy eager --format json");
    assert!(number(&report.json(0), "/elapsed_ns") >= 3e9 && report.err.is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn a_list_that_memory_cannot_hold_gets_a_message() {
    let jobs = "0,9,1\n".repeat(1_500_000);
    let folder = Folder::with(&format!("arrival_s,deadline_s,wcet_us\n{jobs}"));
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", "ulimit -v 100000 && exec \"$0\" check \"$1\""]);
    shell
        .arg(env!("CARGO_BIN_EXE_drowse"))
        .arg(folder.path("in.csv"));
    let outcome = Outcome::from(shell.output().unwrap());
    assert_eq!(outcome.code, Some(2));
    assert!(outcome.err.contains("out of memory"), "{}", outcome.err);
}

#[test]
fn deadlines_and_execution_times_under_unusual_headers_show_their_overload() {
    let deadlines = "name,period_ms,wcet_ms,rel_dl_ms\npump,10,4,5\nvalve,20,4,6\n";
    let text = Folder::with(deadlines).run("check in.csv").text(1);
    assert!(text.contains("0.600 briefly overloaded"), "{text}");

    let range = "Task,Period (ms),WCET min,WCET max,Deadline\npump,10,2,6,10\nvalve,20,3,9,20\n";
    let text = Folder::with(range).run("check in.csv --unit ms").text(1);
    assert!(text.contains("1.050 overloaded"), "{text}");
}
