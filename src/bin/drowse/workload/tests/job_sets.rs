use super::*;

const ROWS: &str = " 2, 1, 10, 12, 1, 3, 40, 1\r\n 1, 1, 0, 0, 2, 5, 20, 2";

#[test]
fn columns_count_by_position_with_the_latest_arrival_and_largest_cost() {
    for header in [
        "Task ID, Job ID, Arrival min, Arrival max, Cost min, Cost max, Deadline, Priority\r\n",
        "TID, JID, Rmin, Rmax, Cmin, Cmax,  DL, Prio\n",
        "Task, Job, Release, Latest, BCET, WCET, Deadline, Priority\n",
        "a,b,c,d,e,f,g,h\n",
        "",
    ] {
        let times = job_times(&format!("{header}{ROWS}"), &with_unit(TimeUnit::Us));
        assert_eq!(
            times,
            [[us(12), us(40), us(3)], [us(0), us(20), us(5)]],
            "{header}"
        );
    }
}

#[test]
fn header_that_contradicts_the_positions_gets_a_note_or_the_layout() {
    let options = with_unit(TimeUnit::Us);
    let header = "Task,Job,Arrival min,Arrival max,Cost min,Cost max,Priority,Deadline";
    let notes = accepted(format!("{header}\n{ROWS}"), &options).notes;
    assert!(notes[1].contains("names are not followed"), "{notes:?}");
    assert_refused(header, &options, "f:1: ", "in that order");
}

#[test]
fn unit_must_be_supplied() {
    assert_refused(ROWS, &Options::default(), "f:1: ", "--unit");
}

#[test]
fn other_tables_of_eight_numbers_are_not_taken_for_job_sets() {
    let options = with_unit(TimeUnit::Us);
    assert_refused(
        "1,1,9,5,1,2,20,1",
        &options,
        "f:1: ",
        "minimum above its maximum",
    );
    assert_refused(
        format!("id,period,a,b,e,f,g,h\n{ROWS}"),
        &options,
        "f:1: ",
        "no execution time",
    );
}

#[test]
fn precedence_list_is_called_one() {
    let text = "Predecessor TID,\tPredecessor JID,\tSuccessor TID, Successor JID\n1, 1, 1, 2\n";
    assert_refused(text, &Options::default(), "f:1: ", "precedence list");
}

#[test]
fn its_own_header_allows_names_and_a_job_type() {
    let header = "Task ID,Job ID,Arrival min.,Arrival max.,Cost min.,Cost max.,Deadline,Priority";
    let options = with_unit(TimeUnit::Us);
    for text in [
        format!("{header}\ngyro,first,0,1,2,3,20,1"),
        format!("{header},Job type\n1,1,0,1,2,3,20,1,0"),
    ] {
        assert_eq!(job_times(&text, &options), [[1, 20, 3].map(us)]);
    }
    let branch = format!("{header},Job type\n1,1,0,1,2,3,20,1,2");
    assert_refused(branch, &options, "f:2: ", "conditional");
}

#[test]
fn symbols_in_a_job_sets_places_do_not_make_it_a_task_table() {
    for header in ["Ti,Ji,r0,r1,c0,Ci,Di,Pi", "Task,Job,Rmin,Rmax,BCET,C,D,P"] {
        let times = job_times(&format!("{header}\n{ROWS}"), &with_unit(TimeUnit::Us));
        assert_eq!(times[0], [12, 40, 3].map(us), "{header}");
    }
}

#[test]
fn a_priority_headed_p_is_no_period_where_the_header_speaks_of_jobs() {
    for header in [
        "Task,Job,r,jitter,BCET,WCET,D,P",
        "Ti,instance,O,Ji,BCET,C,Di,prio",
        "id,n,Release min,Release max,B,WCET,Deadline,P",
        "id,n,O,latest,Cmin,C,Di,Pi",
        "id,n,offset,jitter,c,WCET,D,P",
        "id,n,offset,jitter,BCET,WCET,abs deadline,P",
    ] {
        let times = job_times(&format!("{header}\n{ROWS}"), &with_unit(TimeUnit::Us));
        assert_eq!(times[0], [12, 40, 3].map(us), "{header}");
    }
}

#[test]
fn under_a_header_that_fits_both_the_first_column_tells_jobs_from_tasks() {
    let is_job_set = |header: &str, second_id: u8| {
        let text = format!("{header}\n1,1,0,0,1,2,10,10\n{second_id},2,0,1,1,2,20,20");
        matches!(accepted(text, &with_unit(TimeUnit::Us)).load, Load::Jobs(_))
    };
    assert!(is_job_set("id,n,O,J,B,C,D,P", 1));
    assert!(!is_job_set("id,n,O,J,B,C,D,P", 2));
    assert!(is_job_set("Ti,n,O,J,B,C,D,prio", 2));
    assert!(!is_job_set("Ti,n,O,J,B,C,D,prio", 20));
    assert!(!is_job_set("core,id,O,J,B,C,D,P", 1));
    assert!(!is_job_set("id,job,O,J,B,C,D,T", 1));
}
