//! What the command makes of this machine.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::machine::*;

fn output(program: &str, args: &str) -> Vec<u8> {
    assert_in_guest();
    let output = Command::new(program)
        .args(args.split(' '))
        .output()
        .unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{program} {args}: {complaint}");
    output.stdout
}

fn drowse(args: &str) -> Value {
    serde_json::from_slice(&output("drowse", &format!("{args} --format json"))).unwrap()
}

fn measured_cores(findings: &Value) -> Vec<u64> {
    let rows = findings["lateness_by_core"].as_array().unwrap().iter();
    let rows = rows.filter(|row| !row["wakeup_lateness"].is_null());
    rows.map(|row| row["core"].as_u64().unwrap()).collect()
}

#[test]
fn doctor_sees_the_kernel_the_siblings_and_the_isolated_cores() {
    let findings = drowse("doctor --duration 100ms");
    assert_eq!(findings["kernel"]["preempt_rt"], true);
    assert_eq!(findings["mode"], "real-time");
    let pairs = json!([[0, 1], [2, 3], [4, 5], [6, 7], [8, 9], [10, 11]]);
    assert_eq!(findings["cores"], pairs);
    assert_eq!(findings["isolated_cpus"], json!([12, 13, 14, 15]));
    assert_eq!(measured_cores(&findings), [0, 2, 4, 6, 8, 10, 12, 14]);
}

#[test]
fn doctor_sees_a_quota_and_stays_inside_a_cpuset() {
    let group = Group::enter();
    group.set_cpus("0-3");
    group.set_quota(1500);
    let findings = drowse("doctor --duration 100ms");
    assert_eq!(findings["limits"]["cgroup_cores"], 1.5);
    assert_eq!(measured_cores(&findings), [0, 2]);
}

const ZONE: &str = "/sys/class/powercap/intel-rapl:0";

/// Until `/sys/class` is unmounted.
fn make_up_a_meter(microjoules: &str, range: &str) {
    output("mount", "-t tmpfs none /sys/class");
    fs::create_dir_all(ZONE).unwrap();
    for (file, value) in [
        ("name", "package-0"),
        ("energy_uj", microjoules),
        ("max_energy_range_uj", range),
    ] {
        fs::write(format!("{ZONE}/{file}"), value).unwrap();
    }
}

#[test]
fn a_counter_that_is_reset_gives_a_note_in_place_of_a_reading() {
    make_up_a_meter("100000000000", "262143328850");
    let executor = drowse::Executor::new().unwrap();
    fs::write(format!("{ZONE}/energy_uj"), "5000000").unwrap();
    let report = executor.shutdown();
    output("umount", "/sys/class");
    assert_eq!(report.energy.measured_joules, None);
    let says_so = |note: &String| note.contains("a counter jumped");
    assert!(report.notes.iter().any(says_so), "{:?}", report.notes);
}

/// The made-up counter's range is so small that it must be read every 10 s.
#[test]
fn a_long_run_without_a_terminal_keeps_its_energy_reading() {
    make_up_a_meter("5", "10000000000");
    let tasks = "task,period_ms,deadline_s,wcet_us\na,500,60,100\n";
    fs::write("/tmp/tasks.csv", tasks).unwrap();
    let report = drowse("run /tmp/tasks.csv --duration 12s --margin 60s");
    output("umount", "/sys/class");
    assert!(report["elapsed_ns"].as_f64().unwrap() > 10e9);
    assert_eq!(report["energy"]["measured_joules"], 0.0);
}

/// All the emulated CPUs share one real one, so the loads that hold say nothing of a real machine.
#[test]
fn a_sweep_searches_on_one_two_four_and_eight_cores() {
    let load = "--pattern steady --job-time 5ms --deadline 60s --margin 60s --duration 100ms";
    let sweep = drowse(&format!("stress --sweep --cores 14,12,10,8,6,4,2,0 {load}"));
    let searches = sweep["by_cores"].as_array().unwrap();
    assert_eq!(searches.len(), 4);
    for (search, cores) in searches.iter().zip([1, 2, 4, 8]) {
        assert_eq!(
            (&search["cores"], &search["complete"]),
            (&json!(cores), &json!(true))
        );
        for step in search["steps"].as_array().unwrap() {
            let report = &step["report"];
            assert_eq!(report["processors"].as_array().unwrap().len(), cores);
            assert_eq!(report["processors"][0]["core"], 14);
            assert_eq!(report["jobs"]["completed"], report["jobs"]["submitted"]);
        }
    }
}
