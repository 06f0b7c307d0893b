//! `simulate --as-live`, and what it has in common with `run`.

use serde_json::Value;

use crate::live::take_turn;
use crate::support::*;

#[test]
fn as_live_predicts_the_os_figures_and_writes_every_output() {
    let folder = Folder::with(TASKS);
    let simulate = |flags| folder.run(&format!("simulate in.csv --duration 1s {flags}"));
    let outcome = simulate("--as-live --max-misses 0 --jobs-out jobs.csv --html page.html");
    let text = outcome.text(0);
    assert!(
        text.contains("margin 2")
            && text.contains("20% of a job")
            && text.contains("predicted, not measured"),
        "{text}"
    );
    assert_eq!(folder.column("jobs.csv", "name").len(), 250);
    assert_eq!(
        folder.column("jobs.csv", "name")[..3],
        ["fast", "slow", "fast"]
    );
    assert_eq!(
        folder.column("jobs.csv", "arrival_ns")[..3],
        ["0", "0", "5000000"]
    );
    assert!(folder.read("page.html").contains("in.csv"));

    let figure = |flags, path| number(&simulate(flags).json(0), path);
    assert!(figure("--as-live --format json", "/os/thread_starts") < 8.0);
    assert!(
        figure(
            "--as-live --format json --off tear-down",
            "/os/thread_starts"
        ) > 15.0
    );
    let spinning = "--as-live --format json --policy always-on --standby spin";
    assert!(figure(spinning, "/os/cpu_ns") > 1.9e9);

    let ideal = simulate("--off park --standby spin --format json");
    assert!(ideal.json(0)["os"].is_null());
    for flag in ["--off", "--standby"] {
        assert!(
            ideal
                .err
                .contains(&format!("{flag} has no effect without --as-live"))
        );
    }
}

#[test]
fn as_live_refuses_what_run_refuses() {
    let folder = Folder::with("arrival_us,deadline_us,wcet_us\n0,500,500\n");
    assert_eq!(folder.run("simulate in.csv --max-misses 0").code, Some(0));
    assert_eq!(
        folder.run("simulate in.csv --max-misses 0 --as-live").code,
        Some(1)
    );

    let _turn = take_turn();
    let folder = Folder::with("task,period_us,wcet_us\nfine,9000,2\nhasty,5,1\n");
    for flags in ["--policy shared", "--policy unit", "--policy lazy"] {
        let [live, predicted] = ["run", "simulate --as-live"]
            .map(|command| folder.run(&format!("{command} in.csv {flags}")));
        assert_eq!((predicted.code, predicted.err), (Some(2), live.err));
    }
}

#[test]
fn rows_by_task_are_the_same_live_and_simulated() {
    let _turn = take_turn();
    let column = |report: &Value, path| -> Vec<_> {
        let rows = report["tasks"].as_array().unwrap().iter();
        rows.map(|row| row.pointer(path).unwrap().clone()).collect()
    };
    for (file, names) in [
        (
            "task,period_ms,deadline_s,wcet_us\ntwin,5,60,100\ntwin,20,60,300\n",
            &["twin", "twin"][..],
        ),
        (
            "name,arrival_ms,deadline_s,wcet_us\nb,9,60,50\n,5,60,50\nb,0,60,50\n",
            &["b", "(unnamed)"],
        ),
        ("arrival_ms,deadline_s,wcet_us\n0,60,50\n", &[]),
    ] {
        let folder = Folder::with(file);
        let flags = "in.csv --duration 40ms --margin 60s --format json";
        let [live, predicted, ideal] = ["run", "simulate --as-live", "simulate"]
            .map(|command| folder.run(&format!("{command} {flags}")).json(0));
        assert_eq!(column(&live, "/name"), names);
        for path in ["/name", "/stream", "/jobs/submitted"] {
            assert_eq!(column(&live, path), column(&ideal, path));
            assert_eq!(column(&predicted, path), column(&ideal, path));
        }
        assert_eq!(
            column(&predicted, "/budget_ns"),
            column(&live, "/budget_ns")
        );
    }
    for (pattern, name) in [("periodic", "every 20 ms"), ("steady", "short jobs")] {
        let args = format!("stress --pattern {pattern} --duration 100ms --format json");
        let report = Folder::with("").run(&args).json(0);
        assert_eq!(column(&report, "/name")[0], name);
    }
}
