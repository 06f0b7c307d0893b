//! Which column is read as what: the textbooks' spellings, and `--columns`.

use super::*;

fn read(text: &str, mapping: Option<&str>) -> Result<Workload, String> {
    let mapping = mapping.map(str::parse).transpose()?;
    let read = parse(
        "f",
        text.as_bytes(),
        &with_unit(TimeUnit::Ms),
        mapping.as_ref(),
    );
    read.map_err(|error| error.to_string())
}

/// Each task's wcet, period, deadline, offset, jitter and blocking, in milliseconds.
#[track_caller]
fn times(text: &str, mapping: Option<&str>) -> Vec<[u128; 6]> {
    let Load::Tasks(tasks) = read(text, mapping).unwrap().load else {
        panic!("read as a job list: {text}");
    };
    let times = |it: &TaskRow| {
        [
            it.wcet,
            it.period,
            it.deadline,
            it.offset,
            it.jitter,
            it.blocking,
        ]
    };
    tasks
        .iter()
        .map(|task| times(task).map(|time| time.as_millis()))
        .collect()
}

#[test]
fn textbook_spellings_are_read() {
    for header in [
        "Ci,Ti,Di,Oi,Ji,Bi",
        "C_i,T_i,D_i,phi,J_i,B_i",
        "$C_i$,Tᵢ,ddl,Φ,release jitter,blocking time",
        "C,P,D,O,J,B",
        "Execution Time (C),Period (T),Deadline (D),Phase (φ),Jitter (J) [ms],B (blocking)",
        "ET,min_interarrival_ms,Relative deadline (D),Release time (r),jitterMs,blocking_ms",
    ] {
        let found = times(&format!("{header}\n1,10,9,3,2,4"), None);
        assert_eq!(found, [[1, 10, 9, 3, 2, 4]], "{header}");
    }
}

#[test]
fn a_symbol_gives_way_to_a_surer_column_or_to_its_other_meaning() {
    for (text, unused) in [
        ("C,T,P,Ri\n1,10,5,7", &["P", "Ri"][..]),
        ("ET,wcet,Ti,period,bins\n7,1,7,10,70", &["ET", "Ti", "bins"]),
        ("J,C,T\n7,1,10", &["J"]),
        ("Ti,Ci,Pi\nT1,1,10", &["Ti"]),
    ] {
        assert_eq!(times(text, None), [[1, 10, 10, 0, 0, 0]], "{text}");
        assert_eq!(read(text, None).unwrap().unused, unused);
    }
    let jobs = job_times("Ti,Ji,arrival,C,D,P\n7,7,2,1,9,7", &with_unit(TimeUnit::Ms));
    assert_eq!(jobs, [[2, 9, 1].map(ms)]);
    for text in [
        "arrival,offset,C,D,Ti\n0,7,0,0,7",
        "arrival,C,D,Ti\n0,0,0,7",
    ] {
        assert_eq!(job_times(text, &with_unit(TimeUnit::Ms)), [[ms(0); 3]]);
    }
}

#[test]
fn optional_column_that_holds_no_times_is_left_out_with_the_reason() {
    for (cell, reason) in [("low", "is not a time"), ("8", "has no unit")] {
        let text = format!("period,wcet,jitter\nms,ms,%\n10,1,{cell}");
        let workload = accepted(text, &Options::default());
        assert_eq!(workload.unused, ["jitter"]);
        let note = workload.notes.last().unwrap();
        assert!(note.starts_with("line 3") && note.contains(reason));
    }
    for text in ["Ci,Ti\n1,soon", "Ci,Ti,Pi\n1,soon,3", "Ci,Ti,Di\n1,10,soon"] {
        assert!(read(text, None).unwrap_err().contains("is not a time"));
    }
}

#[test]
fn a_jobs_jitter_delays_its_arrival_and_not_its_deadline() {
    let text = "arrival,relative deadline,wcet,jitter\n5,8,1,2";
    assert_eq!(
        job_times(text, &with_unit(TimeUnit::Ms)),
        [[7, 13, 1].map(ms)]
    );
}

#[test]
fn spaces_may_part_the_columns() {
    for text in [
        "C T D\n1 10 9\n2 20 -",
        "Set one\n  task  C (ms)\tT  D\n  ----  - - -\n\"a b\" 1 10 ms 9 # first\nc 2 20 20",
        "Task name  Execution time  Period  Deadline\nfast loop  1  10  9\nlog  2  20  20",
        "# C T D\n1 10 9\n2 20 20",
    ] {
        assert_eq!(
            times(text, None),
            [[1, 10, 9, 0, 0, 0], [2, 20, 20, 0, 0, 0]],
            "{text}"
        );
    }
    let gap = read("C D T O\n1 9 10 0\n2   20 5", None).unwrap_err();
    assert!(
        gap.starts_with("f:3: the row has 3 cells for 4 columns"),
        "{gap}"
    );
}

#[test]
fn the_flag_maps_columns_by_name_or_position_with_or_without_a_header() {
    for (text, mapping) in [
        (
            "Plan\nWho,Takt,Last\na,10,1\nb,20,2",
            "period=takt,wcet=Last",
        ),
        ("Who,Takt,Last\n,ms,ms\na,10,1\nb,20,2", "period=2,wcet=3"),
        ("T,C,worst\n10,7,1000\n20,7,2000", "wcet_us=worst"),
        ("deadline_miss,T,C\n7,10,1\n7,20,2", "-=1"),
        ("a,10,7,1\nb,20,7,2", "task,period,-,wcet"),
        ("# two tasks, both light\n1,0;10,0\n2,0;20,0", "wcet,period"),
        ("1 10\n2 20", "period=2,wcet=1"),
    ] {
        let expected = [[1, 10, 10, 0, 0, 0], [2, 20, 20, 0, 0, 0]];
        assert_eq!(times(text, Some(mapping)), expected, "{text}");
    }
    assert_eq!(
        read("1,10,7", Some("wcet,period")).unwrap().unused,
        ["column 3"]
    );
}

#[test]
fn a_mapping_that_does_not_fit_is_refused() {
    for (text, mapping, words) in [
        ("x,y\n1,10", "wcet=x,period=z", "there is no column \"z\""),
        ("1,10", "wcet=1,period=3", "there is no column 3"),
        ("1,10", "wcet=1,period=1", "a second meaning"),
        ("1,10", "wcet=1", "no period or arrival"),
        ("1,10", "wcet=0", "count from 1"),
        ("1,10", "wcet,colour", "\"colour\" is not one of"),
        ("C,T_ms\n1,10", "period_us=2", "a second unit"),
        ("a,n/a,10\nb,1,10", "task,wcet,period", "f:1: \"n/a\""),
        ("C,T,J\n1,10,low", "jitter=J", "is not a time"),
    ] {
        let message = read(text, Some(mapping)).unwrap_err();
        assert!(message.contains(words), "{mapping}: {message}");
    }
}

#[test]
fn t_and_p_are_refused_where_the_rows_speak_for_p_and_noted_where_they_allow_it() {
    for text in [
        "task t c d p\nA 50 4 6 6\nB 60 4 9 9",
        "T,C,P\n0,4,6\n5,4,9",
    ] {
        let message = read(text, None).unwrap_err();
        assert!(message.contains("could each be the period"), "{message}");
    }
    let settled = times("t c d p\n50 4 6 6", Some("offset=1,period=4"));
    assert_eq!(settled, [[4, 6, 6, 50, 0, 0]]);
    assert_eq!(times("t c d p\n50 4 6 6", Some("period=1"))[0][1], 50);
    for (text, is_noted) in [
        ("T,C,D,P\n50,4,6,6", true),
        ("t,c,p\n50,4,6", true),
        ("t,c,d,p\n50,1,6,6\n60,1,9,2", true),
        ("t,c,d,p\n50,4,50,99", false),
        ("t,c,d,p\n50,4,6,6\n60,4,9,1", false),
    ] {
        assert_eq!(times(text, None)[0][1], 50);
        let notes = read(text, None).unwrap().notes.join("\n");
        assert_eq!(notes.contains("is read as the period"), is_noted, "{text}");
    }
}

#[test]
fn ticks_take_the_flags_unit_and_give_way_to_a_real_one() {
    for text in [
        "Period (ticks),WCET (ticks)\n10,4",
        "T [time units];Execution time (C) in slots\n10;4",
        "Period (ticks)  C (tu)\n10  4",
        "wcet_ticks,jitter_ticks,P,Ci\n7,7,10,4",
    ] {
        assert_eq!(times(text, None), [[4, 10, 10, 0, 0, 0]], "{text}");
    }
    assert_refused("T (ticks),C\n10,4", &Options::default(), "f:2: ", "--unit");
    let message = read("period,WCET (cycles)\n10,4", None).unwrap_err();
    assert!(
        message.contains("\"WCET (cycles)\" (column 2)") && message.contains("wcet=COLUMN"),
        "{message}"
    );
}

#[test]
fn a_bracket_is_a_cell_of_its_own_where_nothing_else_fits() {
    for (text, mapping) in [
        ("10 [0002] a[7] 4", Some("period,stream,task,wcet")),
        ("task cpu T C\na [2] 10 4", None),
        ("task T C\na (fast) 10 4", None),
    ] {
        assert_eq!(times(text, mapping), [[4, 10, 10, 0, 0, 0]], "{text}");
    }
}

#[test]
fn rows_with_no_header_are_refused_with_no_guess_at_their_columns() {
    for (text, words) in [
        ("10,1,10", "the 3 columns hold; add a header"),
        ("2\na 10 1\nb 20 1", "a word for each column"),
        ("1 9 9 3 4 5 6 7", "name its columns with --columns"),
        ("foo,bar\n10,1", "\"foo\" (column 1), \"bar\" (column 2)"),
    ] {
        let message = read(text, None).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn any_name_of_a_deadline_may_say_what_it_counts_from() {
    for name in ["rel_dl_ms", "D_rel", "Relative DL", "ddl (relative)"] {
        let found = times(&format!("period,wcet,{name}\n10,4,5"), None);
        assert_eq!(found, [[4, 10, 5, 0, 0, 0]], "{name}");
    }
    let jobs = job_times("arrival,C,rel_dl\n5,1,8", &with_unit(TimeUnit::Ms));
    assert_eq!(jobs, [[5, 13, 1].map(ms)]);
}

#[test]
fn unexplained_times_beside_assumed_deadlines_are_asked_about_and_both_remedies_work() {
    for text in [
        "period,wcet,limit_ms\n10,4,5",
        "period,wcet,Frist\n10,4,5 ms",
        "period,wcet,Frist\nms,ms,ms\n10,4,5",
        "period,wcet,Frist\n10,4,5",
        "| period | wcet | Frist |\n|-|-|-|\n| 10 | 4 | 5 |",
    ] {
        let message = read(text, None).unwrap_err();
        let remedy = "--columns deadline=3 to read it, or --columns -=3";
        assert!(message.contains(remedy), "{message}");
        assert_eq!(times(text, Some("deadline=3")), [[4, 10, 5, 0, 0, 0]]);
        assert_eq!(times(text, Some("-=3")), [[4, 10, 10, 0, 0, 0]]);
    }
}

#[test]
fn a_column_that_cannot_hold_the_deadlines_gets_only_a_note_that_they_were_assumed() {
    for rest in [
        "bcet_ms\n10,4,2",
        "priority\n10,4,5",
        "slot\n10,4,1",
        "grade\n10,4,H",
    ] {
        let notes = read(&format!("period,wcet,{rest}"), None).unwrap().notes;
        assert!(
            notes.join(" ").contains("due when its period ends"),
            "{rest}"
        );
    }
    assert!(read("period,wcet,deadline,limit_ms\n10,4,9,5", None).is_ok());
}

#[test]
fn the_longest_or_the_measured_execution_time_is_read_and_the_least_never_is() {
    for text in [
        "Period (ms),WCET min,WCET max\n10,2,6",
        "period,max exec time,avg exec time\n10,6,2",
        "| Task | Period (ms) | WCET measured (µs) |\n|---|---|---|\n| a | 10 | 6000 |",
        "period,WCET max,wcet\n10,9,6",
    ] {
        assert_eq!(times(text, None), [[6, 10, 10, 0, 0, 0]], "{text}");
    }
    for (header, named) in [
        (
            "period,WCET min,WCET mean",
            "\"WCET min\" (column 2), \"WCET mean\" (column 3)",
        ),
        (
            "period,max WCET,WCET measured",
            "\"max WCET\" (column 2), \"WCET measured\"",
        ),
    ] {
        let message = read(&format!("{header}\n10,2,6"), None).unwrap_err();
        assert!(
            message.contains(named) && message.ends_with("wcet=COLUMN"),
            "{message}"
        );
    }
}

#[test]
fn a_markdown_tables_columns_count_from_its_first_cell() {
    let text = "| Who | Takt | WCET in cycles |\n|---|---|---|\n| a | 10 | 4 |";
    let message = read(text, Some("period=2")).unwrap_err();
    assert!(
        message.contains("\"WCET in cycles\" (column 3)"),
        "{message}"
    );
    assert_eq!(times(text, Some("period=2,wcet=3")), [[4, 10, 10, 0, 0, 0]]);
    assert!(
        read(text, Some("period=3,wcet=4"))
            .unwrap_err()
            .contains("no column 4")
    );
    let bare = read("| 10 | 4 | 7 |", Some("period,wcet")).unwrap();
    assert_eq!(bare.unused, ["column 3"]);
}
