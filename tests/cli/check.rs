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
