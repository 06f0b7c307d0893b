//! The executor does what it did, with or without real-time priority. Nothing here asserts speed.

use std::fs::File;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use drowse::{
    BuildError, Builder, Deadline, Executor, JobHandle, JoinError, Off, Period, Policy, Refusal,
    SettingsError, Timing,
};

const PATIENCE: Duration = Duration::from_secs(20);
const GENEROUS: Timing = Deadline::within(PATIENCE).budget(ms(500));

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Holds the cores, against the other live tests, until it is dropped.
fn take_turn() -> File {
    let file = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
    file.lock().unwrap();
    file
}

/// With a margin beyond their deadlines, jobs start at once.
fn prompt() -> Builder {
    Executor::builder().margin(Duration::from_secs(600))
}

fn finish<T>(mut job: JobHandle<T>) -> Result<T, JoinError> {
    assert!(job.wait_timeout(PATIENCE), "the job never ended");
    job.join()
}

#[test]
fn a_future_sleeps_for_no_less_than_it_asks() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let start = Instant::now();
    let slept = executor.spawn_future(GENEROUS, async move {
        drowse::sleep(ms(10)).await;
        let first = start.elapsed();
        drowse::sleep_until(start + ms(30)).await;
        (first, start.elapsed())
    });
    let (first, second) = finish(slept.unwrap()).unwrap();
    assert!(first >= ms(10) && second >= ms(30));
}

#[test]
fn a_future_can_be_refused_or_cancelled() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let stream = executor.stream("default").unwrap();
    let fixed = Deadline::at(Instant::now() + PATIENCE).budget(ms(1));
    let refused = stream.spawn_future(fixed, async { 7 }).unwrap_err();
    assert_eq!(refused.reason(), Refusal::FixedDeadline);
    let again = stream.spawn_future(GENEROUS, refused.into_inner());
    assert_eq!(finish(again.unwrap()).unwrap(), 7);

    let endless = stream.spawn_future(GENEROUS, std::future::pending::<()>());
    let endless = endless.unwrap();
    assert!(endless.cancel());
    assert!(matches!(finish(endless), Err(JoinError::Cancelled)));
}

#[test]
fn named_jobs_have_rows_that_say_whether_their_budgets_were_learned() {
    let _turn = take_turn();
    let executor = prompt().stream("io").build().unwrap();
    let learned = Deadline::within(PATIENCE).learned_budget().named("parse");
    for timing in [learned; 8].into_iter().chain([GENEROUS.named("send")]) {
        finish(executor.spawn(timing, || ()).unwrap()).unwrap();
    }
    let rows = executor.shutdown().tasks;
    let row = |name| rows.iter().find(|row| row.name == name).unwrap();
    let (parse, send) = (row("parse"), row("send"));
    assert_eq!((&*parse.stream, parse.jobs.completed), ("io", 8));
    assert!(parse.learned && parse.budget_ns > 0 && parse.response_max_ns > 0);
    assert_eq!((send.learned, send.budget_ns), (false, 500_000_000));
}

#[test]
fn a_drain_runs_what_waits_and_the_executor_goes_on() {
    let _turn = take_turn();
    let executor = Executor::builder().off(Off::Auto).build().unwrap();
    for _ in 0..2 {
        let in_an_hour = Deadline::within(ms(3_600_000)).budget(ms(500));
        let job = executor.spawn(in_an_hour, || ()).unwrap();
        executor.drain();
        assert!(job.is_finished());
    }
}

#[test]
fn a_new_period_holds_from_the_next_release_on() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let hourly = Period::every(ms(3_600_000)).starting_at(Instant::now() + ms(1000));
    let task = executor.spawn_periodic(hourly.times(3), GENEROUS, || ());
    let task = task.unwrap();
    let too_short = task.set_period(Duration::from_micros(1));
    assert_eq!(too_short, Err(Refusal::PeriodTooShort));
    assert_eq!(task.set_period(ms(5)), Ok(()));
    assert!(task.wait_timeout(PATIENCE));
    assert_eq!(task.runs(), 3);
}

#[test]
fn unpinned_code_may_borrow_in_a_job_and_outside_one() {
    let _turn = take_turn();
    let borrow = || {
        let words = String::from("on loan");
        drowse::unpinned(|| &words[3..]).to_owned()
    };
    assert_eq!(borrow(), "loan");
    let executor = prompt().build().unwrap();
    let job = executor.spawn(GENEROUS, borrow).unwrap();
    assert_eq!(finish(job).unwrap(), "loan");
}

#[test]
fn only_packed_takes_a_number_of_reserves() {
    let _turn = take_turn();
    let executor = prompt().policy(Policy::Packed).reserves(1).build().unwrap();
    let (sender, receiver) = mpsc::channel();
    executor.spawn(GENEROUS, move || sender.send(7)).unwrap();
    assert_eq!(receiver.recv_timeout(PATIENCE), Ok(7));
    assert!(matches!(
        prompt().reserves(1).build(),
        Err(BuildError::Settings(SettingsError::ReservesUnused(
            Policy::Shared
        )))
    ));
}
