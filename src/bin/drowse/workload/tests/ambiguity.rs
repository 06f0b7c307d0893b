//! What could mean two things is refused, with its line and a remedy.

use super::*;

#[track_caller]
fn refused(bytes: impl AsRef<[u8]>, place: &str, words: &str) {
    assert_refused(bytes, &Options::default(), place, words);
}

#[test]
fn bad_cells_are_named_with_their_line() {
    for (cell, words) in [
        ("n/a", "\"n/a\" under \"wcet_ms\" is not a time"),
        ("NaN", "is not a time"),
        ("#REF!", "is not a time"),
        ("1 5", "is not a time"),
        ("", "is empty"),
        ("-1", "is negative"),
        ("3 ticks", "unknown unit"),
        ("50 Hz", "is a rate"),
        ("1e99", "10 years"),
        ("0,5", "column 4, which has no header"),
        ("\"1,500\"", "--decimal"),
    ] {
        refused(
            format!("Title\r\rtask,period_ms,wcet_ms\r\ra,10,{cell}\r"),
            "f:5: ",
            words,
        );
    }
}

#[test]
fn missing_unit_is_not_guessed() {
    refused("task,period,wcet\na,10,1", "f:2: ", "--unit");
    refused(
        "task,periods,costs\na,10,1",
        "f:1: ",
        "does not explain \"periods\" (column 2), \"costs\" (column 3)",
    );
    assert_refused(
        "task,rate,wcet\na,10,1",
        &with_unit(TimeUnit::Ms),
        "f:2: ",
        "rate_hz",
    );
}

#[test]
fn thousands_or_decimals_is_settled_by_the_flag() {
    let text = "arrival_us;deadline_ms;wcet_us\n1.500;9;1";
    refused(text, "f:2: ", "--decimal");
    refused(format!("{text}\n0,5;9;0.5"), "f:2: ", "--decimal");
    let arrival = |mark| {
        let options = Options {
            decimal: Some(mark),
            ..Options::default()
        };
        job_times(text, &options)[0][0].as_nanos()
    };
    assert_eq!(arrival(DecimalMark::Point), 1_500);
    assert_eq!(arrival(DecimalMark::Comma), 1_500_000);
    let plain = job_times(&text.replace(';', ","), &Options::default());
    assert_eq!(plain[0][0].as_nanos(), 1_500);
}

#[test]
fn deadline_must_be_there_and_follow_the_arrival() {
    refused(
        "arrival_ms,deadline_ms,wcet_ms\n0,5,1\n9,5,1",
        "f:3: ",
        "before the job's arrival",
    );
    refused("arrival_ms,wcet_ms\n0,1", "f:2: ", "--deadline");
    refused("period_ms,deadline_ms,wcet_ms\n5,0,1", "f:2: ", "is zero");
    refused("rate_hz,wcet_ms\n0,1", "f:2: ", "is zero");
}

#[test]
fn doubtful_columns_do_not_fall_back_on_defaults() {
    refused(
        "period_ms,dedline_ms,wcet_ms\n10,5,1",
        "f:1: ",
        "looks like the deadline",
    );
    refused(
        "period_ms,offset_ticks,wcet_ms\n10,5,1",
        "f:1: ",
        "looks like the offset",
    );
    refused(
        "period_ms,budget_ms,wcet_ms\n10,5,1",
        "f:1: ",
        "the same thing",
    );
    refused("period_ms,wcet_ms\nms,us\n10,1", "f:2: ", "a second unit");
}

#[test]
fn rows_are_never_lost_quietly() {
    refused("10,1\nperiod_ms,wcet_ms\n20,1", "f:1: ", "above the header");
    refused(
        "period_ms,wcet_ms,task\n10,1,\"a\n20,1,b\n",
        "f:2: ",
        "quote",
    );
    refused(
        "period_ms,wcet_ms,task\n10,1,\"\n20,1,\"\n30,1,c",
        "f:2: ",
        "quote",
    );
    refused(
        "task,period_ms,wcet_ms\na,10,1\nTotal,10,3",
        "f:3: ",
        "totals",
    );
}

#[test]
fn files_with_no_table_say_what_they_are() {
    refused("", "f:1: ", "empty");
    refused("task,period_ms,wcet_ms\n", "f:1: ", "no rows");
    refused("hello\n", "f:1: ", "no header");
    for (text, format) in [
        (
            "# set\ntasks:\n  - name: a\n    period: 10\n    wcet: 1\n",
            "YAML",
        ),
        ("tasks:\n- {name: a, period: 10, wcet: 1}\n", "YAML"),
        (
            "<?xml version=\"1.0\"?>\n<task period=\"10\" wcet=\"1\"/>\n",
            "XML",
        ),
        ("[{\"period\": 10, \"wcet\": 1}]", "a JSON array"),
        ("[[task]]\nperiod = 10\nwcet = 1\n", "TOML"),
    ] {
        refused(text, "f: ", &format!("the file is {format}"));
    }
    refused(b"PK\x03\x04", "f: ", "save it as CSV");
    refused(b"\xef\xbb\xbfa\nb\xff", "f:2: ", "not valid UTF-8");
}

#[test]
fn too_many_streams_are_refused_at_the_first_one_over() {
    let rows: String = (0..=MAX_STREAMS).map(|n| format!("10,1,{n}\n")).collect();
    let place = format!("f:{}: ", MAX_STREAMS + 2);
    refused(format!("period_ms,wcet_ms,stream\n{rows}"), &place, "limit");
}
