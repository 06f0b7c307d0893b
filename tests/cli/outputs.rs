//! Output files, pipes and stored reports.

use std::fs;

use drowse::Report;
use serde_json::Value;

use crate::support::*;

#[test]
fn jobs_out_has_a_row_a_job_in_input_order() {
    let folder = Folder::with("arrival_us,deadline_us,wcet_us\n500,600,10\n0,5,10\n0,900,20\n");
    folder
        .run("simulate in.csv --policy eager --jobs-out jobs.csv")
        .text(0);
    assert_eq!(
        folder.column("jobs.csv", "finish_ns"),
        ["510000", "", "20000"]
    );
    assert_eq!(
        folder.column("jobs.csv", "outcome"),
        ["completed", "rejected", "completed"]
    );
}

#[test]
fn names_stay_text_in_every_output() {
    let folder = Folder::with(
        "task,period_ms,wcet_ms,stream\n=1+1,10,1,\x1b[2Jx\n<script>alert(1)</script>,10,20,\u{9b}y\n",
    );
    for args in [
        "check in.csv",
        "check in.csv --format json",
        "simulate in.csv",
    ] {
        let outcome = folder.run(args);
        assert!(
            !(outcome.out + &outcome.err).contains(['\x1b', '\u{9b}']),
            "{args}"
        );
    }
    fs::write(
        folder.path("in.csv"),
        folder.read("in.csv").replace(",20,", ",2,"),
    )
    .unwrap();
    let files = "--jobs-out jobs.csv --html page.html --trace trace.json --hdr-log log.hlog";
    let text = folder
        .run(&format!("simulate in.csv --duration 10ms {files}"))
        .text(0);
    assert_eq!(folder.column("jobs.csv", "name")[0], "'=1+1");
    assert!(!folder.read("page.html").contains("alert(1)"));
    for output in ["jobs.csv", "page.html", "trace.json", "log.hlog"]
        .map(|file| folder.read(file))
        .iter()
        .chain([&text])
    {
        assert!(!output.is_empty() && !output.contains(['\x1b', '\u{9b}']));
    }
}

#[test]
fn an_output_never_harms_the_input_another_output_or_an_earlier_result() {
    let folder = Folder::with(TASKS);
    fs::write(folder.path("old.html"), "kept").unwrap();
    for args in [
        "simulate in.csv --jobs-out ./in.csv",
        "simulate in.csv --html old.html --trace old.html",
        "simulate in.csv --html old.html --policy unit",
        "run in.csv --duration 1h --html no/such/folder.html",
    ] {
        assert_eq!(folder.run(args).code, Some(2), "{args}");
        assert_eq!(
            [folder.read("in.csv"), folder.read("old.html")],
            [TASKS, "kept"]
        );
    }
}

#[test]
fn a_closed_pipe_is_no_failure_and_the_files_are_still_written() {
    let folder = Folder::with(TASKS);
    for args in [
        "simulate in.csv --html page.html",
        "compare in.csv",
        "completions zsh",
        "--help",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let outcome = Outcome::from(folder.command(args).stdout(writer).output().unwrap());
        let wrote = if args.contains("--html") {
            "wrote: page.html\n"
        } else {
            ""
        };
        assert_eq!((outcome.code, &*outcome.err), (Some(0), wrote), "{args}");
    }
    assert!(folder.path("page.html").exists());
}

/// Every value in `stored` is in `current` too, which may have gained fields.
fn assert_kept(stored: &Value, current: &Value) {
    match stored {
        // Compressors may differ in their bytes; the percentiles beside it are read from it.
        Value::Object(fields) => fields
            .iter()
            .filter(|(key, _)| *key != "histogram")
            .for_each(|(key, value)| assert_kept(value, &current[key])),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .for_each(|(at, item)| assert_kept(item, &current[at])),
        _ => assert_eq!(stored, current),
    }
}

#[test]
fn a_report_stored_in_format_1_reads_back_whole() {
    let stored = include_str!("../stored/report-1.json");
    let report: Report = serde_json::from_str(stored).unwrap();
    assert!(report.format_version == 1 && report.jobs.missed > 0 && report.os.is_some());
    assert_kept(
        &serde_json::from_str(stored).unwrap(),
        &serde_json::to_value(&report).unwrap(),
    );
}
