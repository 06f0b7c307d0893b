use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;

const SAMPLES: &[&str] = &[
    "task,period_us,deadline_us,wcet_us,offset_us,stream\na,5000,4000,200.5,0,x\nb,90,,1,7,y\n",
    "Jobs\nArrival (ms);Deadline (ms);Cost\n0,5;1.000;250 µs\n# end\n\"2\";9;1ms\n",
    "T, J, Rmin, Rmax, Cmin, Cmax, DL, Prio\n1, 1, 0, 2, 3, 4, 20, 1\n",
    "Task  C_i  Period (T)  Ti  J  B\na  1 ms  10  9  2  -\n\"b c\"  2  20  9  0  1 # d\n",
    r#"{ "tasks": { "d": { "policy": "SCHED_DEADLINE", "dl-runtime": 20, "dl-period": 90, "instance": 2,
       "run": 50, "yield": "", "run1": 5, "timer": { "period": 70, "mode": "absolute" } } } }"#,
    r#"{ "tasks": { "t": { "instance": 2, "cpus": [0], /* c */ "phases": { "p": { "loop": 3,
       "run": 10, "sleep": 5, "timer": { "ref": "unique", "period": 100 }, } } } } }"#,
];

const PIECES: &[&str] = &[
    ",",
    ";",
    "\t",
    "|",
    "\n",
    "\r",
    "\"",
    "#",
    " # ",
    ".",
    "-",
    "-1",
    "0",
    "999",
    "e9",
    "e-40",
    "99999999999999999999999999999999999999999",
    "µs",
    "hz",
    "é",
    "\u{feff}",
    "\u{a0}",
    "\0",
    "\x1b[2J",
    "\u{202e}",
    "{",
    "}",
    "[",
    ":",
    "/*",
    "//",
    "\\u",
    "Total",
    "period",
    "wcet",
];

/// Whatever comes back has to be fit for the rest of the command.
fn assert_sound(bytes: &[u8], mapping: Option<&Mapping>) {
    let options = Options {
        duration: Some(ms(1)),
        deadline: Some(ms(5)),
        ..with_unit(TimeUnit::Us)
    };
    let messages = match parse("f", bytes, &options, mapping) {
        Err(error) => vec![error.to_string()],
        Ok(workload) => {
            let known = |stream| stream < workload.streams.len();
            assert!(match &workload.load {
                Load::Tasks(tasks) => tasks.iter().all(|t| !t.period.is_zero() && known(t.stream)),
                Load::Jobs(jobs) => jobs
                    .iter()
                    .all(|j| j.arrival <= j.deadline && known(j.stream)),
            });
            assert!(known(0));
            workload.notes
        }
    };
    for message in messages {
        assert_eq!(safe(&message), message);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        failure_persistence: None,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes_never_panic(bytes: Vec<u8>) {
        assert_sound(&bytes, None);
    }

    #[test]
    fn damaged_files_never_panic(
        sample in select(SAMPLES),
        mapping in select(&[None, None, Some("task,period,-,wcet"), Some("period=Ti,wcet=2")]),
        edits in prop::collection::vec((any::<Index>(), 0..4usize, select(PIECES)), 1..5),
    ) {
        let mut bytes = sample.as_bytes().to_vec();
        for (place, removed, piece) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + removed), piece.bytes());
        }
        assert_sound(&bytes, mapping.map(|text| text.parse().unwrap()).as_ref());
    }

    #[test]
    fn every_nanosecond_survives_every_unit(
        nanos in 0..time::MAX_TIME.as_nanos() as u64,
        (unit, places) in select(&[("us", 3), ("ms", 6), ("s", 9)]),
    ) {
        let one = 10u64.pow(places as u32);
        let cell = format!("{}.{:0places$}", nanos / one, nanos % one);
        let read = tasks(&format!("period_s,wcet_{unit}\n1,{cell}"));
        prop_assert_eq!(read[0].wcet, Duration::from_nanos(nanos));
    }
}
