//! What simulated `compare` advises, held against `simulate --as-live`.

use serde_json::Value;

use crate::support::*;

/// Deadlines so short that the ideal machine bundles far more than a margin allows.
const TIGHT: &str = "task,period_us,deadline_us,wcet_us,offset_us\n\
                     a,1000,3000,40,0\nb,2000,3000,60,300\nc,1500,3000,30,700\n";
/// Streams that leave nothing to delay, and fit one core together.
const SPREAD_THIN: &str = "task,period_us,deadline_us,wcet_us,offset_us,stream\n\
                           a,1200,900,50,0,w\nb,1200,900,50,300,x\n\
                           c,1200,900,50,600,y\nd,1200,900,50,900,z\n";
const DRONE: &str = include_str!("../../workloads/drone.csv");

/// The jobs lost, and the modelled energy.
fn as_live(folder: &Folder, flags: &str) -> (f64, f64) {
    let args = format!("simulate in.csv --duration 1s --as-live --format json {flags}");
    let report = folder.run(args.trim_end()).json(0);
    let lost = number(&report, "/jobs/missed") + number(&report, "/jobs/rejected");
    (lost, number(&report, "/energy/modelled_joules"))
}

fn flags(of: &Value) -> String {
    let flags = list(of, "/flags").iter().map(|it| it.as_str().unwrap());
    Vec::from_iter(flags).join(" ")
}

fn compare(folder: &Folder, flags: &str) -> Value {
    let args = format!("compare in.csv --duration 1s --format json {flags}");
    folder.run(args.trim_end()).json(0)
}

#[test]
fn no_setting_that_loses_no_more_jobs_beats_the_advice_by_a_twentieth() {
    for content in [
        TIGHT,
        SPREAD_THIN,
        DRONE,
        include_str!("../../workloads/gateway.csv"),
        include_str!("../../workloads/robot-arm.csv"),
        include_str!("../../workloads/sensors.csv"),
    ] {
        let folder = Folder::with(content);
        let advice = flags(&compare(&folder, "")["conclusion"]);
        let (lost, energy) = as_live(&folder, &advice);
        for policy in [
            "shared",
            "packed",
            "paired",
            "grouped",
            "eager",
            "always-on",
        ] {
            for limit in [
                "",
                "--processors 1",
                "--processors 2",
                "--processors 3",
                "--processors 5",
            ] {
                let rival = format!("--policy {policy} {limit}");
                let (its_lost, its_energy) = as_live(&folder, &rival);
                assert!(
                    its_lost > lost || energy <= 1.05 * its_energy,
                    "[{advice}] takes {energy} J and [{rival}] {its_energy} J, for\n{content}"
                );
            }
        }
    }
}

#[test]
fn both_machines_are_shown_and_named_and_the_live_one_is_what_simulate_predicts() {
    let folder = Folder::with(DRONE);
    let json = compare(&folder, "--html page.html");
    for row in list(&json, "/as_live_rows") {
        let energy = number(row, "/report/energy/modelled_joules");
        assert_eq!(energy, as_live(&folder, &flags(row)).1);
    }
    assert_eq!(number(&json, "/rows/0/report/margin_ns"), 0.0);
    let text = folder.run("compare in.csv --duration 1s").text(0);
    for words in ["Ideal cores used", "with margin 0", "As live cores used"] {
        assert!(text.contains(words), "{text}");
    }
    let page = page_data(&folder.read("page.html"));
    assert_eq!(
        page["asLive"][0]["energy"],
        json["as_live_rows"][0]["report"]["energy"]
    );
}

#[test]
fn as_live_leaves_out_the_ideal_machine_and_advises_the_same() {
    let folder = Folder::with(TIGHT);
    let [both, only] = ["", "--as-live --jobs-out jobs.csv"].map(|it| compare(&folder, it));
    assert_eq!(only["conclusion"], both["conclusion"]);
    assert_eq!(only["rows"], both["as_live_rows"]);
    assert!(!folder.column("jobs.csv", "run").contains(&"lazy".into()));
    let text = folder.run("compare in.csv --duration 1s --as-live").text(0);
    assert!(text.starts_with("As live") && !text.contains("Ideal"));
    let lazy = folder.run("compare in.csv --as-live --policy lazy");
    assert!(lazy.code == Some(2) && lazy.err.contains("only in simulation"));
}

#[test]
fn the_advice_carries_its_runs_notes_and_names_its_baseline() {
    let folder = Folder::with(DRONE);
    let json = compare(&folder, "--processors 2");
    assert!(json["conclusion"]["notes"].to_string().contains("refusals"));
    let text = folder
        .run("compare in.csv --duration 1s --processors 2")
        .text(0);
    let (_, advice) = text.split_once(" compares: ").unwrap();
    assert!(advice.contains("refusals") && advice.contains("Against eager on 2,"));

    let json = compare(
        &folder,
        "--policy shared --processors 2..3 --html page.html",
    );
    assert_eq!(page_data(&folder.read("page.html"))["eager"], "eager on 3");
    let (_, eager) = as_live(&folder, "--policy eager --processors 3");
    let row = &json["as_live_rows"][0];
    let saving = 100.0 * (1.0 - number(row, "/report/energy/modelled_joules") / eager);
    assert!((number(row, "/saving_vs_eager_percent") - saving).abs() < 1e-9);
}

#[test]
fn a_workload_that_cannot_run_live_is_still_compared_and_the_advice_says_so() {
    let folder = Folder::with("task,period_us,wcet_us\nhasty,5,1\n");
    let text = folder.run("compare in.csv --duration 1ms").text(0);
    assert!(text.contains("only for the ideal machine") && text.contains("\"hasty\" cannot run"));
    assert_eq!(
        folder.run("compare in.csv --duration 1ms --as-live").code,
        Some(2)
    );
}

#[test]
fn a_long_workload_gets_the_narrower_setting_that_its_start_suggests_if_that_wins_in_full() {
    let folder = Folder::with(SPREAD_THIN);
    let advice = |duration: &str| {
        let args =
            format!("compare in.csv --as-live --policy eager --duration {duration} --format json");
        folder.run(&args).json(0)
    };
    let (short, long) = (advice("1s"), advice("15s"));
    assert!(flags(&short["conclusion"]).contains("--processors 1"));
    assert_eq!(long["conclusion"]["flags"], short["conclusion"]["flags"]);
    assert_eq!(number(&long, "/rows/1/report/jobs/completed"), 50_000.0);
}

#[test]
fn a_narrower_setting_that_suits_only_the_start_of_a_trace_is_not_advised() {
    let mut trace = String::from("arrival_us,relative_deadline_us,wcet_us,stream\n");
    for job in 0..45_000 {
        trace += &format!("{},900,50,{}\n", job * 300, job % 4);
    }
    for stream in 0..4 {
        trace += &format!("14000000,10000,6000,{stream}\n");
    }
    let args = "compare in.csv --as-live --policy eager --format json";
    let json = Folder::with(&trace).run(args).json(0);
    assert!(!flags(&json["conclusion"]).contains("--processors"));
    assert_eq!(list(&json, "/rows").len(), 1);
}

/// A trace of 210,000 light jobs, and then the `rest`.
fn long_trace(rest: &str) -> Folder {
    let mut trace = String::from("arrival_us,relative_deadline_us,wcet_us\n");
    for job in 0..210_000 {
        trace += &format!("{},50000,10\n", job * 100);
    }
    Folder::with(&(trace + rest))
}

#[test]
fn a_long_workload_is_compared_on_its_start_and_the_advised_setting_runs_all_of_it() {
    let text = long_trace("").run("compare in.csv --as-live").text(0);
    for words in [
        "for the first 10 s",
        "ran all 210,000 jobs",
        "Use the default",
    ] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn a_start_that_is_not_typical_decides_nothing() {
    let hopeless_job = "21000000,10,20\n";
    let text = long_trace(hopeless_job)
        .run("compare in.csv --as-live")
        .text(0);
    assert!(
        !text.contains("for the first") && text.contains("Of 210,001 jobs"),
        "{text}"
    );
}
