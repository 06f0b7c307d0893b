use super::*;

const TIMER: &str = r#""timer": { "ref": "unique", "period": 10000, }"#;

fn file(thread: &str) -> String {
    format!("/* a\nremark */ {{ \"tasks\": {{ // one\n\"t\": {{ {thread} }} }} }}")
}

#[track_caller]
fn assert_jobs_ms(thread: &str, options: &Options, expected: &[[u64; 3]]) {
    let expected: Vec<_> = expected.iter().map(|job| job.map(ms)).collect();
    assert_eq!(job_times(&file(thread), options), expected);
}

#[test]
fn run_is_due_at_the_end_of_its_timers_period() {
    let thread =
        format!(r#""loop": 2, "delay": 3000, "run0": 1000, "runtime": 1000, "sleep": 0, {TIMER}"#);
    assert_jobs_ms(&thread, &Options::default(), &[[3, 13, 2], [13, 23, 2]]);
}

#[test]
fn timer_may_come_before_the_run() {
    let thread =
        format!(r#""loop": 2, "phases": {{ "a": {{ {TIMER} }}, "b": {{ "run": 9000 }} }}"#);
    assert_jobs_ms(&thread, &Options::default(), &[[10, 20, 9], [20, 30, 9]]);
}

#[test]
fn repeated_phases_count_each_time_and_keep_their_order() {
    let phase =
        |name, loops, run| format!(r#""{name}": {{ "loop": {loops}, "run": {run}, {TIMER} }},"#);
    let phases = [
        phase("a", 2, 1000),
        phase("b", 1, 2000),
        phase("a", 1, 3000),
    ]
    .concat();
    let expected = [[0, 10, 1], [10, 20, 1], [20, 30, 2], [30, 40, 3]];
    assert_jobs_ms(
        &format!(r#""loop": 1, "phases": {{ {phases} }}"#),
        &Options::default(),
        &expected,
    );
}

#[test]
fn timer_starts_afresh_after_a_long_sleep() {
    let thread = format!(
        r#""loop": 1, "phases": {{ "a": {{ "sleep": 95000 }}, "b": {{ "run": 1000, {TIMER} }} }}"#
    );
    assert_jobs_ms(&thread, &Options::default(), &[[95, 105, 1]]);
}

#[test]
fn dl_deadline_comes_before_the_timer_and_the_flag() {
    let thread = format!(r#""loop": 1, "run": 1000, {TIMER}, "dl-deadline": 4000"#);
    assert_jobs_ms(&thread, &with_deadline(ms(7)), &[[0, 4, 1]]);
}

#[test]
fn run_and_sleep_needs_a_deadline() {
    let thread = r#""loop": 2, "run": 2000, "sleep": 8000"#;
    assert_refused(file(thread), &Options::default(), "f:3: ", "--deadline");
    assert_jobs_ms(thread, &with_deadline(ms(7)), &[[0, 7, 2], [10, 17, 2]]);
}

#[test]
fn each_instance_is_a_stream() {
    let workload = accepted(
        file(&format!(r#""instance": 2, "run": 1, {TIMER}"#)),
        &Options::default(),
    );
    assert_eq!(workload.streams, ["t-0", "t-1"]);
}

#[test]
fn endless_loop_ends_at_the_flag_or_the_files_duration_or_the_default() {
    let endless = file(&format!(r#""run": 1, {TIMER}"#));
    let limited = endless.replacen('{', r#"{ "global": { "duration": 2 },"#, 1);
    let flag = Options {
        duration: Some(ms(35)),
        ..Options::default()
    };
    assert_eq!(job_times(&endless, &Options::default()).len(), 1000);
    assert_eq!(job_times(&limited, &Options::default()).len(), 200);
    assert_eq!(job_times(&limited, &flag).len(), 4);
}

#[test]
fn what_independent_jobs_cannot_express_is_named() {
    for (thread, words) in [
        (r#""suspend", "run": 5"#, "the event \"suspend\""),
        (r#""run": 5, "resume1": "other""#, "the event \"resume1\""),
        (r#""mem": 4096"#, "bytes"),
        (r#""run": -5"#, "\"run\" is not a time"),
        (r#""run": 5 "sleep": 5"#, "expected a comma"),
        (r#""loop": -1"#, "no thread runs"),
        (r#""exec": 5, "period": 50"#, "not events: \"exec\""),
    ] {
        assert_refused(file(thread), &Options::default(), "f:", words);
    }
}

#[test]
fn deep_nesting_and_vast_loops_are_refused() {
    let options = Options::default();
    assert_refused(
        file(&format!("\"cpus\": {}", "[".repeat(100_000))),
        &options,
        "f:3: ",
        "nest",
    );
    assert_refused(file(r#""loop": 1e99"#), &options, "f:3: ", "not a count");
    assert_refused(
        file(r#""loop": 9999999999, "sleep": 1e12"#),
        &options,
        "f:3: ",
        "limit",
    );
}

const RESERVED: &str = r#""policy": "SCHED_DEADLINE", "dl-runtime": 10000, "dl-period": 100000"#;

fn until(millis: u64) -> Options {
    Options {
        duration: Some(ms(millis)),
        ..Options::default()
    }
}

#[test]
fn reservation_is_used_in_full_by_a_thread_with_no_events_or_no_timer() {
    for events in [
        "",
        r#""run": 3000"#,
        r#""run": 10000"#,
        r#""runtime": 250000"#,
    ] {
        let expected = [[0, 100, 10], [100, 200, 10], [200, 300, 10]];
        assert_jobs_ms(&format!("{RESERVED}, {events}"), &until(300), &expected);
    }
    let by_default =
        file(r#""dl-runtime": 1000, "dl-period": 5000, "dl-deadline": 2000, "loop": 2"#).replacen(
            '{',
            r#"{ "global": { "default_policy": "SCHED_DEADLINE" },"#,
            1,
        );
    assert_eq!(
        job_times(&by_default, &until(99)),
        [[0, 2, 1].map(ms), [5, 7, 1].map(ms)]
    );
}

#[test]
fn reservation_throttles_a_thread_that_wakes_too_often_and_spares_one_that_does_not() {
    let greedy = format!(r#"{RESERVED}, "loop": 2, "run": 8000, "sleep": 2000"#);
    assert_jobs_ms(
        &greedy,
        &until(999),
        &[[0, 100, 8], [10, 100, 2], [100, 200, 6]],
    );
    let modest = format!(r#"{RESERVED}, "loop": 2, "run": 1000, "sleep": 49000"#);
    assert_jobs_ms(&modest, &until(999), &[[0, 100, 1], [50, 150, 1]]);
}

#[test]
fn yield_ends_a_reserved_job_and_means_nothing_otherwise() {
    let thread = format!(r#"{RESERVED}, "run": 4000, "yield": """#);
    assert_jobs_ms(&thread, &until(200), &[[0, 100, 4], [100, 200, 4]]);
    let thread = format!(r#""loop": 1, "run": 1000, "yield", "run1": 1000, {TIMER}"#);
    assert_jobs_ms(&thread, &until(200), &[[0, 10, 2]]);
}

#[test]
fn legacy_runtime_beside_phases_is_the_reservation() {
    let thread = r#""policy": "SCHED_DEADLINE", "runtime": 2000, "period": 10000, "loop": 1,
                    "phases": { "p": { "run": 3000 } }"#;
    assert_jobs_ms(thread, &Options::default(), &[[0, 10, 2], [10, 20, 1]]);
}

#[test]
fn phase_that_sets_a_period_alone_makes_it_the_deadline_from_then_on() {
    for policy in ["", r#""policy": "SCHED_DEADLINE", "dl-runtime": 1000,"#] {
        let thread = format!(
            r#"{policy} "dl-period": 10000, "dl-deadline": 4000, "loop": 2, "phases": {{
               "a": {{ "run": 1000, {TIMER} }}, "b": {{ "dl-period": 8000, "run": 1000, {TIMER} }} }}"#
        );
        let expected = [[0, 4, 1], [10, 18, 1], [20, 28, 1], [30, 38, 1]];
        assert_jobs_ms(&thread, &Options::default(), &expected);
    }
}

#[test]
fn timer_is_shared_unless_its_ref_is_unique() {
    for name in ["", r#""ref": "tick","#] {
        let thread =
            format!(r#""instance": 2, "run": 1000, "timer": {{ {name} "period": 20000 }}"#);
        let expected = [
            [0, 20, 1],
            [0, 40, 1],
            [20, 60, 1],
            [40, 80, 1],
            [60, 100, 1],
        ];
        assert_jobs_ms(&thread, &until(70), &expected);
        assert!(accepted(file(&thread), &until(70)).notes[0].contains("share a timer"));
    }
}

#[test]
fn overrun_moves_a_relative_timer_but_not_an_absolute_one() {
    for (mode, starts) in [
        ("", [0, 50, 70, 90, 110]),
        (r#""mode": "absolute""#, [0, 20, 40, 60, 80]),
    ] {
        let timer = format!(r#""timer": {{ "ref": "unique", "period": 20000, {mode} }}"#);
        let thread = format!(
            r#""loop": 1, "phases": {{ "a": {{ "run": 50000, {timer} }},
               "b": {{ "loop": 4, "run": 5000, {timer} }} }}"#
        );
        let expected = starts.map(|at| [at, at + 20, if at == 0 { 50 } else { 5 }]);
        assert_jobs_ms(&thread, &Options::default(), &expected);
    }
}

#[test]
fn phases_on_one_core_share_its_stream() {
    let thread = format!(
        r#""instance": 2, "loop": 1, "cpus": [3.0], "phases": {{
           "a": {{ "run": 1, {TIMER} }}, "b": {{ "cpus": [0, 1], "run": 1, {TIMER} }} }}"#
    );
    let workload = accepted(file(&thread), &Options::default());
    let Load::Jobs(jobs) = &workload.load else {
        panic!("read as a task table");
    };
    let streams: Vec<_> = jobs
        .iter()
        .map(|job| &workload.streams[job.stream])
        .collect();
    assert_eq!(streams, ["cpu 3", "cpu 3", "t-0", "t-1"]);
    assert_eq!(workload.unused, ["cpus"]);
}

#[test]
fn whatever_has_no_effect_is_named() {
    let text = r#"{ "global": { "durration": 1, "logdir": "." }, "tasks": { "idle": { "dl-runtime": 5 },
        "t": { "priority": 9, "run": 1, "timer": { "period": 9000, "mod": "absolute" } } } }"#;
    let workload = accepted(text, &Options::default());
    assert_eq!(
        workload.unused,
        ["dl-runtime", "durration", "mod", "priority"]
    );
    assert!(
        workload.notes[1].starts_with("threads left out") && workload.notes[1].contains("idle")
    );

    let thread = format!(r#"{RESERVED}, "run": 11000, "timer": {{ "period": 200000 }}"#);
    assert!(accepted(file(&thread), &Options::default()).notes[0].contains("would throttle"));
}

#[test]
fn absolute_mode_holds_for_every_use_of_its_timer_and_for_no_other_threads_own() {
    let timer = |mode| format!(r#""timer": {{ "ref": "unique", "period": 20000, {mode} }}"#);
    let (plain, absolute) = (timer(""), timer(r#""mode": "absolute""#));
    let thread = |second: &str| {
        format!(
            r#""loop": 1, "phases": {{ "a": {{ "run": 50000, {plain} }},
               "b": {{ "loop": 2, "run": 5000, {second} }} }}"#
        )
    };
    let both = format!(
        r#"{{ "tasks": {{ "t": {{ {} }}, "u": {{ {} }} }} }}"#,
        thread(&absolute),
        thread(&plain)
    );
    let jobs = job_times(&both, &Options::default());
    let arrivals: Vec<_> = jobs.iter().map(|job| job[0]).collect();
    assert_eq!(arrivals, [0, 0, 20, 40, 50, 70].map(ms));
}

#[test]
fn a_phase_whose_loop_is_zero_repeats_for_ever() {
    let phase = format!(r#""loop": 0, "run": 1000, {TIMER}"#);
    let in_phases =
        format!(r#""loop": 1, "phases": {{ "a": {{ {phase} }}, "b": {{ "run": 7 }} }}"#);
    let endless = job_times(&file(&phase.replacen('0', "-1", 1)), &until(100));
    assert!(endless.len() > 2);
    for thread in [phase, in_phases] {
        assert_eq!(job_times(&file(&thread), &until(100)), endless);
        assert!(accepted(file(&thread), &until(100)).notes[0].contains("for ever"));
    }
}
