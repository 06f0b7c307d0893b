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
        (
            r#""instance": 2, "run": 5, "timer": { "ref": "tick", "period": 9 }"#,
            "share the timer",
        ),
        (r#""run": -5"#, "\"run\" is not a time"),
        (r#""run": 5 "sleep": 5"#, "expected a comma"),
        (r#""loop": -1"#, "no thread runs"),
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
