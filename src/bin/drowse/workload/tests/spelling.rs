//! A table as people save or type it reads the same as a clean one.

use super::*;

const CLEAN: &str = "task,period_us,deadline_us,wcet_us,stream\n\
                     gyró,5000,4000,200.5,fast\n\
                     log,100000,100000,2500,slow\n";

#[track_caller]
fn assert_same_as_clean(bytes: impl AsRef<[u8]>) -> Vec<String> {
    let workload = accepted(bytes, &Options::default());
    let Load::Tasks(tasks) = &workload.load else {
        panic!("read as a job list");
    };
    let found: Vec<_> = tasks
        .iter()
        .map(|t| (&*t.name, t.period, t.deadline, t.wcet, t.stream))
        .collect();
    let expected = [
        ("gyró", ms(5), ms(4), Duration::from_nanos(200_500), 0),
        ("log", ms(100), ms(100), us(2500), 1),
    ];
    assert_eq!(found, expected);
    assert_eq!(workload.streams, ["fast", "slow"]);
    workload.notes
}

#[test]
fn unicode_encodings_need_no_flag_and_no_note() {
    assert!(assert_same_as_clean(CLEAN).is_empty());
    assert!(assert_same_as_clean(CLEAN.replace('ó', "o\u{301}")).is_empty());
    for text in [format!("\u{feff}{CLEAN}"), CLEAN.into()] {
        assert!(assert_same_as_clean(&text).is_empty());
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<_> = text.encode_utf16().flat_map(order).collect();
            assert!(assert_same_as_clean(bytes).is_empty());
        }
    }
}

#[test]
fn legacy_code_page_is_announced_or_taken_from_the_flag() {
    let notes = assert_same_as_clean(encoding_rs::WINDOWS_1252.encode(CLEAN).0);
    assert!(notes[0].contains("line 2") && notes[0].contains("--encoding"));

    let options = Options {
        encoding: Some(encoding_rs::SHIFT_JIS),
        ..Options::default()
    };
    let text = CLEAN.replace("gyró", "x").replace("fast", "制御");
    assert_eq!(
        accepted(encoding_rs::SHIFT_JIS.encode(&text).0, &options).streams[0],
        "制御"
    );
}

#[test]
fn separators_line_ends_and_padding_do_not_matter() {
    for separator in [";", "\t", " | ", " , "] {
        for end in ["\n", "\r\n", "\r", "\n\n  \n"] {
            assert_same_as_clean(CLEAN.replace(',', separator).replace('\n', end));
        }
    }
}

#[test]
fn synonyms_and_units_in_headers_cells_or_a_row_of_their_own() {
    for text in [
        "Stream,\"Budget\n(µs)\",Rate [Hz],NAME,Deadline in ms\nfast,200.5,200,gyró,4\nslow,2500,10,log,\n",
        "name,period,deadline,cost,stream\ngyró,200 Hz,4ms,200.5 μs,fast\nlog,0.1 s,-,2.5E+03us,slow\n",
        "task,T,D,C,stream\n,(ms),(ms),(us),\ngyró,5,4,200.5,fast\nlog,100,100,2500,slow\n",
        "taskName,periodMs,deadlineMs,wcetUs,stream\ngyró,5.0,4,200.5,fast\nlog,100,100,2500,slow\n",
    ] {
        assert_same_as_clean(text);
    }
}

#[test]
fn one_clear_number_settles_the_decimal_mark_for_the_rest() {
    let header = "task;period_us;deadline_us;wcet_us;stream\n";
    for rows in [
        "gyró;5.000;4.000;200,5;fast\nlog;100.000;100\u{a0}000;2.500;slow\n",
        "gyró;5,000;4,000;200.5;fast\nlog;100,000;100'000;2,500;slow\n",
    ] {
        assert_same_as_clean(format!("{header}{rows}"));
    }
}

#[test]
fn titles_comments_rules_and_repeated_headers_are_passed_over() {
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    let (first, second) = rows.split_once('\n').unwrap();
    for text in [
        format!("sep=,\nFlight \"tasks,,,,\n,,,,\n# period, wcet\n{CLEAN},,,,\n"),
        format!("```csv\n{header}\n---,---\n{first} # fused, raw\n// later\n{second}```\n"),
        format!("{header}\n{first}\n\u{feff}{header}\n{second}"),
        format!("# {CLEAN}"),
    ] {
        assert_same_as_clean(text);
    }
}

#[test]
fn whatever_is_left_out_gets_a_note() {
    let notes = assert_same_as_clean(format!("{CLEAN}#old,10,10,1,slow\nTotal,,,2700.5,\n"));
    assert!(notes[0].starts_with("line 4: skipped as a comment"));
    assert!(notes[1].starts_with("line 5: skipped as a row of totals"));
    let notes = assert_same_as_clean(CLEAN.replace('\n', ",owner\n"));
    assert_eq!(notes, ["columns not used: \"owner\""]);
}

#[test]
fn names_that_look_like_something_else_stay_tasks() {
    let read =
        tasks("task,period_ms,wcet_ms\na,10,1\nsum,10,1\n\"#3\",10,1\n\"b,\nc\",10,1\nd,5,9");
    let found: Vec<_> = read.iter().map(|task| (&*task.name, task.line)).collect();
    assert_eq!(
        found,
        [("a", 2), ("sum", 3), ("#3", 4), ("b,\nc", 5), ("d", 7)]
    );
}

#[test]
fn times_are_exact_where_floating_point_is_not() {
    let read = tasks("rate_hz,wcet_s,offset_s\n3,0.30000000000000004,123456789.123456789\n");
    assert_eq!(read[0].period, Duration::from_nanos(333_333_333));
    assert_eq!(read[0].wcet, ms(300));
    assert_eq!(read[0].offset, Duration::new(123_456_789, 123_456_789));
}

#[test]
fn flags_supply_a_unit_a_deadline_and_a_stream_column() {
    let options = Options {
        stream_column: Some("App".into()),
        deadline: Some(ms(50)),
        ..with_unit(TimeUnit::Ms)
    };
    let text = "release,duration_us,app\n3,0,b\n1,70,a\n2,80,b\n";
    let expected = [
        [ms(3), ms(53), us(0)],
        [ms(1), ms(51), us(70)],
        [ms(2), ms(52), us(80)],
    ];
    assert_eq!(job_times(text, &options), expected);
    assert_eq!(accepted(text, &options).streams, ["b", "a"]);
}

#[test]
fn job_deadlines_are_absolute_unless_the_header_says_otherwise() {
    let read = |column| {
        job_times(
            &format!("arrival_ms,{column},wcet_ms\n5,8,1"),
            &Options::default(),
        )
    };
    assert_eq!(read("deadline_ms"), [[ms(5), ms(8), ms(1)]]);
    assert_eq!(read("Relative deadline (ms)"), [[ms(5), ms(13), ms(1)]]);
}

#[test]
fn flag_values_need_a_unit_and_a_decimal_point() {
    assert_eq!(parse_duration("1.500ms"), Ok(us(1500)));
    assert_eq!(parse_duration("2 min"), Ok(ms(120_000)));
    assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
    for bad in ["10", "1,500ms", "-1s", "5hz", "", "1e30s"] {
        assert!(parse_duration(bad).is_err(), "{bad}");
    }
}
