mod ambiguity;
mod columns;
mod job_sets;
mod properties;
mod rt_app;
mod spelling;

use std::time::Duration;

use super::*;

const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[track_caller]
fn accepted(bytes: impl AsRef<[u8]>, options: &Options) -> Workload {
    parse("f", bytes.as_ref(), options, None).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
fn tasks(text: &str) -> Vec<TaskRow> {
    match accepted(text, &Options::default()).load {
        Load::Tasks(tasks) => tasks,
        Load::Jobs(_) => panic!("read as a job list"),
    }
}

/// Each job's arrival, deadline and execution time.
#[track_caller]
fn job_times(text: &str, options: &Options) -> Vec<[Duration; 3]> {
    let Load::Jobs(jobs) = accepted(text, options).load else {
        panic!("read as a task table");
    };
    jobs.iter()
        .map(|job| [job.arrival, job.deadline, job.wcet])
        .collect()
}

/// Asserts that the message starts with `place` and holds `words`.
#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, options: &Options, place: &str, words: &str) {
    let message = parse("f", bytes.as_ref(), options, None)
        .unwrap_err()
        .to_string();
    assert!(
        message.starts_with(place) && message.contains(words),
        "{message}"
    );
}

fn with_unit(unit: TimeUnit) -> Options {
    Options {
        unit: Some(unit),
        ..Options::default()
    }
}

fn with_deadline(deadline: Duration) -> Options {
    Options {
        deadline: Some(deadline),
        ..Options::default()
    }
}
