//! Runs of four seconds on made-up machines with two CPUs.

use super::*;
use crate::made_up::{tree, write};
use drowse::report::SleepSource;

type Files = Vec<(String, &'static str, String)>;

fn measure(before: &[Files], after: &[Files]) -> Reading {
    let root = tree(&[]);
    let fill = |parts: &[Files]| {
        for (folder, name, content) in parts.iter().flatten() {
            write(&root, folder, name, content);
        }
    };
    fill(before);
    let cores = [0, 1, 9].map(CoreId);
    let mut gauges = Gauges::under(root.path(), &cores);
    gauges.counters = Counters::read(root.path(), &cores, &|| Duration::ZERO);
    fill(after);
    gauges.finish_by(&|| Duration::from_secs(4))
}

fn sleep(before: &[Files], after: &[Files]) -> Sleep {
    measure(before, after).sleep.unwrap()
}

/// Each CPU's idle and stolen ticks, past the first thousand.
fn stat(cpus: [(u64, u64); 2]) -> Files {
    let line = |cpu: usize| {
        let (idle, stolen) = (990 + cpus[cpu].0, 1000 + cpus[cpu].1);
        format!("cpu{cpu} 7 7 7 {idle} 10 3 3 {stolen} 0 0")
    };
    let text = format!("cpu  1 1 1 1 1 1 1 1 0 0\n{}\n{}\nctxt 5", line(0), line(1));
    vec![("proc".into(), "stat", text)]
}

/// Each state's name, milliseconds and stays.
fn cpuidle(cpu: usize, states: &[(&str, u64, u64)]) -> Files {
    let files = |(index, &(name, millis, stays)): (usize, &(&str, u64, u64))| {
        let folder = format!("sys/devices/system/cpu/cpu{cpu}/cpuidle/state{index}");
        let values = [
            ("name", name.to_owned()),
            ("latency", "1".into()),
            ("residency", "1".into()),
            ("time", (millis * 1000).to_string()),
            ("usage", stays.to_string()),
        ];
        values.map(|(file, value)| (folder.clone(), file, value))
    };
    states.iter().enumerate().flat_map(files).collect()
}

fn process(id: &str, name: &str, ticks: u64) -> Files {
    let text = format!("1 ({name}) S 1 1 1 0 -1 0 9 9 9 9 {ticks} 2 500 500 20 0");
    vec![(format!("proc/{id}"), "stat", text)]
}

fn figures(sleep: &Sleep) -> Vec<(usize, f64, Option<f64>)> {
    let cores = sleep.cores.iter();
    cores
        .map(|it| (it.core, it.idle_share, it.wakeups_per_second))
        .collect()
}

fn with_states(deep_millis: u64) -> Sleep {
    let before = [
        stat([(0, 0); 2]),
        cpuidle(0, &[("POLL", 5, 5), ("C6", 1000, 100)]),
        cpuidle(1, &[("POLL", 0, 0), ("C8", 0, 0)]),
    ];
    let after = [
        stat([(400, 0); 2]),
        cpuidle(0, &[("POLL", 1005, 900), ("C6", 1000 + deep_millis, 180)]),
        cpuidle(1, &[("POLL", 0, 0), ("C8", 4000, 2)]),
    ];
    sleep(&before, &after)
}

#[test]
fn cpuidle_gives_each_cores_states_and_counts_no_end_of_polling_as_a_wakeup() {
    let sleep = with_states(2000);
    assert_eq!(sleep.source, SleepSource::Cpuidle);
    assert_eq!(
        figures(&sleep),
        [(0, 0.75, Some(20.0)), (1, 1.0, Some(0.5))]
    );
    let states = sleep.cores[0].states.iter().map(|it| (&*it.name, it.share));
    assert_eq!(Vec::from_iter(states), [("POLL", 0.25), ("C6", 0.5)]);
    assert_eq!(sleep.wakeups_per_second(), Some(20.5));
}

#[test]
fn a_summary_averages_cores_of_two_kinds_and_spreads_over_runs() {
    let runs = [1000, 3000].map(with_states);
    let (label, runs) = ("", runs.iter().collect());
    let series = Series { label, runs };
    let both = series.summary(&[0, 1]).unwrap();
    let states = both.states.iter().map(|it| (&*it.name, it.share));
    assert_eq!(
        Vec::from_iter(states),
        [("POLL", 0.125), ("C6", 0.25), ("C8", 0.5)]
    );
    let idle = series.summary(&[0]).unwrap().idle_share;
    assert_eq!((idle.mean(), idle.furthest()), (0.75, Some(0.25)));
    assert!(series.summary(&[9]).is_none());
}

#[test]
fn without_cpuidle_proc_gives_the_idle_time_and_interrupts_stand_in() {
    let interrupts = |timer: u32, call: u32| {
        let text = format!(
            "CPU0 CPU1\n 24: 5 5 IO-APIC 5-edge\nLOC: {timer} 0 Local timer\n\
             CAL: 0 {call} Function call\nTLB: 0 {call} TLB shootdowns\nERR: {call}"
        );
        vec![("proc".into(), "interrupts", text)]
    };
    let [before, after] = [[(0, 0); 2], [(100, 0), (400, 0)]].map(stat);
    let wrapped = sleep(
        &[before.clone(), interrupts(u32::MAX - 99, 0)],
        &[after.clone(), interrupts(300, 8)],
    );
    assert_eq!(wrapped.source, SleepSource::Proc);
    assert_eq!(
        figures(&wrapped),
        [(0, 0.25, Some(100.0)), (1, 1.0, Some(2.0))]
    );
    assert_eq!(wrapped.wakeups_per_second(), None);
    assert_eq!(figures(&sleep(&[before], &[after]))[0], (0, 0.25, None));
}

#[test]
fn other_load_is_what_the_run_itself_did_not_use_and_is_named() {
    let with_own = |ticks| {
        let before = [
            stat([(0, 0); 2]),
            process("self", "drowse", 0),
            process("5000001", "busy long ago", 9000),
            process("5000002", "a) (b", 50),
        ];
        let after = [
            stat([(100, 0), (400, 0)]),
            process("self", "drowse", ticks),
            process("5000002", "a) (b", 110),
            process("5000003", "new", 138),
        ];
        sleep(&before, &after)
    };
    let loaded = with_own(100);
    assert!(loaded.had_other_load() && !loaded.had_time_stolen());
    assert_eq!(loaded.other_load_cores, 0.5);
    assert_eq!(loaded.other_programs, ["new", "a) (b"]);
    assert!(!with_own(295).is_spoiled());
}

#[test]
fn stolen_time_is_not_taken_for_other_load() {
    let sleep = sleep(&[stat([(0, 0); 2])], &[stat([(300, 100), (400, 0)])]);
    assert!(sleep.had_time_stolen() && !sleep.had_other_load());
    assert_eq!(sleep.stolen_cores, 0.25);
}

#[test]
fn energy_is_net_of_the_idle_power() {
    let zone = |microjoules: &str| {
        let files = [
            ("name", "package-0"),
            ("max_energy_range_uj", "65000000000"),
            ("energy_uj", microjoules),
        ];
        let folder = "sys/class/powercap/intel-rapl:0";
        Vec::from(files.map(|(name, value)| (folder.into(), name, value.into())))
    };
    let reading = measure(&[zone("64990000000")], &[zone("40000000")]);
    assert_eq!(reading.watts(), Some(12.5));
    assert_eq!(reading.joules_above(Some(10.0)), Some(10.0));
}

#[test]
fn without_counters_nothing_is_guessed() {
    let reading = measure(&[], &[]);
    assert!(reading.joules_above(Some(10.0)).is_none() && reading.sleep.is_none());
    let blank = vec![("proc".into(), "stat", "cpu0 0 0 0 0 0 0 0 0 0 0".into())];
    assert!(measure(&[blank], &[]).sleep.is_none());
}

#[test]
fn figures_differ_only_beyond_their_spreads_or_what_few_runs_can_show() {
    let differ = |one: &[f64], other: &[f64]| {
        let [one, other] = [one, other].map(|it| Spread::of(it.iter().copied().map(Some)));
        one.unwrap().differs_from(other.unwrap(), 0.1)
    };
    assert!(differ(&[99.0, 100.0, 101.0], &[102.0, 103.0, 104.0]));
    assert!(!differ(&[60.0, 100.0, 140.0], &[130.0, 150.0, 170.0]));
    assert!(!differ(&[100.0], &[109.0]) && differ(&[100.0], &[111.0]));
}
