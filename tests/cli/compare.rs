//! `compare`, in simulation.

use serde_json::{Value, json};

use crate::support::*;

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

fn row<'a>(json: &'a Value, policy: &str) -> &'a Value {
    let mut rows = json["rows"].as_array().unwrap().iter();
    rows.find(|row| row["policy"] == policy).unwrap()
}

#[test]
fn compare_ends_with_what_to_use_what_it_saves_and_what_it_costs() {
    let folder = Folder::with(TASKS);
    let json = folder.run("compare in.csv --format json").json(0);
    assert_eq!(json["conclusion"]["flags"], json!([]));
    assert_eq!(json["as_live_rows"][0]["policy"], "shared");
    let saving = number(&json, "/as_live_rows/0/saving_vs_eager_percent");
    let text = folder.run("compare in.csv").text(0);
    let (_, ending) = text.split_once("How \"shared\" compares:").unwrap();
    assert!(ending.ends_with("Use the default, shared, with no further flags."));
    let against = format!("Against eager, simulated as live: {saving:.1}% less modelled energy");
    assert!(ending.contains(&against), "{ending}");
    assert!(ending.contains("The price is response time") && ending.contains("where eager has"));
}

#[test]
fn eager_is_advised_where_delay_costs_energy_even_if_it_was_not_listed() {
    let folder = Folder::with("period_ms,wcet_ms,stream\n50,30,x\n70,40,y\n90,55,z\n");
    let text = folder
        .run("compare in.csv --duration 1s --policy shared")
        .text(0);
    assert!(text.ends_with("Use --policy eager."), "{text}");
}

#[test]
fn a_tie_with_eager_goes_to_the_default() {
    let folder = Folder::with("arrival_ms,deadline_ms,wcet_ms\n0,100,50\n50,100,1\n");
    let text = folder.run("compare in.csv").text(0);
    assert!(text.contains("a tie goes to the default") && text.contains("Use the default"));
}

#[test]
fn a_loss_of_many_times_is_written_as_times() {
    let text = Folder::with("period_ms,wcet_us\n1000,10\n")
        .run("compare in.csv")
        .text(0);
    let (_, always_on) = text.split_once(" always-on 1 of 1 ").unwrap();
    assert!(always_on[..24].contains(" times "), "{always_on}");
}

#[test]
fn refusing_jobs_never_wins_and_the_advised_flags_give_the_advised_run() {
    let folder = Folder::with("task,period_ms,wcet_ms\na,10,6\nb,10,6\nc,10,6\n");
    let json = folder
        .run("compare in.csv --reserves 1 --format json")
        .json(0);
    let energy = |policy| number(row(&json, policy), "/report/energy/modelled_joules");
    assert!(energy("eager") < energy("packed"));
    assert_eq!(
        json["conclusion"]["flags"],
        json!(["--policy", "packed", "--reserves", "1"])
    );
    let advised =
        folder.run("simulate in.csv --policy packed --reserves 1 --max-misses 0 --format json");
    assert_eq!(
        advised.json(0)["processors"],
        row(&json, "packed")["report"]["processors"]
    );
}

#[test]
fn processors_that_are_never_used_do_not_lower_the_cores_on() {
    let json = Folder::with(TASKS)
        .run("compare in.csv --format json")
        .json(0);
    let figure = |policy, path| number(row(&json, policy), path);
    assert!(figure("shared", "/processors") > figure("packed", "/processors"));
    assert_eq!(figure("shared", "/cores_on"), figure("packed", "/cores_on"));
    assert_eq!(figure("always-on", "/cores_on"), 2.0);
}

#[test]
fn a_range_for_packed_starts_above_its_reserves_and_ends_when_it_has_enough() {
    let outcome = Folder::with(TASKS)
        .run("compare in.csv --policy packed --reserves 2 --processors 1..99999 --format json");
    let json = outcome.json(0);
    assert_eq!(json["rows"].as_array().unwrap().len(), 1);
    assert_eq!(number(&json, "/rows/0/processors"), 3.0);
}

#[test]
fn a_comparison_fits_a_terminal_and_has_one_word_for_a_refusal() {
    for content in [TASKS, HEAVY] {
        let outcome = Folder::with(content).run("compare in.csv --duration 1s");
        let text = outcome.text(0);
        assert!(
            !text.contains("reject") && !text.contains("-0.0%"),
            "{text}"
        );
        assert!(
            outcome.out.lines().all(|line| line.len() <= 80),
            "{}",
            outcome.out
        );
    }
}

#[test]
fn a_policy_that_ends_late_does_not_thin_out_the_cores_on() {
    let folder =
        Folder::with("task,period_ms,wcet_ms,offset_ms,stream\na,10,5,0,x\nb,1000,1,990,y\n");
    let json = folder
        .run("compare in.csv --duration 1s --format json")
        .json(0);
    for policy in ["shared", "paired", "eager", "lazy"] {
        let on = number(row(&json, policy), "/cores_on");
        assert!((0.5..0.62).contains(&on), "{policy}: {on}");
    }
    let shared = format!("{:.3}", number(row(&json, "shared"), "/cores_on"));
    let alone = folder.run("simulate in.csv --duration 1s").text(0);
    assert!(shared.starts_with("0.50") && alone.contains(&format!("{shared} on")));
}
