//! Limits on delay: `job::within`, and the rule for `timeout`. The futures are due in an hour, so a
//! poll that is wrongly delayed fails a test by never coming.

use std::future::pending;
use std::thread;
use std::time::Duration;

use drowse::job::{current, within};
use drowse::time::{sleep, timeout};
use drowse::{Executor, JobHandle};
use futures::channel::oneshot;
use futures::executor::block_on;
use futures::future::join;
use futures::stream::{FuturesUnordered, StreamExt};

use crate::support::*;

fn with_executor(test: impl Fn(Executor) + Sync) {
    in_both_modes(|builder| test(builder.margin(ms(2)).build().unwrap()));
}

/// Spawns a future that is due in an hour, and has only its first poll start at once.
fn start<F>(executor: &Executor, future: F) -> JobHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let handle = executor.spawn_future(IN_AN_HOUR, future).unwrap();
    executor.flush();
    handle
}

/// A call that another thread answers.
async fn call_thread(takes: Duration) {
    let (answer, answered) = oneshot::channel();
    thread::spawn(move || {
        thread::sleep(takes);
        _ = answer.send(());
    });
    answered.await.unwrap();
}

/// Five calls over a socket, to a backend that takes 5 ms for each.
#[cfg(unix)]
async fn call_backend_five_times() {
    use futures::{AsyncReadExt, AsyncWriteExt};
    use std::io::{Read, Write};

    let (ours, mut theirs) = std::os::unix::net::UnixStream::pair().unwrap();
    thread::spawn(move || {
        while theirs.read_exact(&mut [0]).is_ok() {
            thread::sleep(ms(5));
            _ = theirs.write_all(&[1]);
        }
    });
    let mut backend = drowse::io::Async::new(ours).unwrap();
    for _ in 0..5 {
        backend.write_all(&[1]).await.unwrap();
        backend.read_exact(&mut [0]).await.unwrap();
    }
}

async fn make_calls() {
    #[cfg(unix)]
    call_backend_five_times().await;
    for _ in 0..3 {
        call_thread(ms(5)).await;
        sleep(ms(1)).await;
    }
}

#[test]
fn a_request_is_not_delayed_and_its_polls_are_due_when_it_is() {
    with_executor(|executor| {
        let handle = start(&executor, async {
            let arrival = current().unwrap().arrival();
            let request = async {
                make_calls().await;
                current().unwrap().deadline()
            };
            within(PATIENCE, request).await - arrival
        });
        assert_eq!(finish(handle).unwrap(), PATIENCE);
        assert_eq!(executor.shutdown().jobs.missed, 0);
    });
}

#[test]
fn a_future_is_delayed_again_once_its_request_has_ended() {
    with_executor(|executor| {
        if !can_delay(&executor) {
            return;
        }
        let has_ended = Flag::default();
        let tell = has_ended.clone();
        let mut handle = start(&executor, async move {
            within(PATIENCE, call_thread(ms(5))).await;
            tell.raise();
            call_thread(ms(100)).await;
        });
        has_ended.wait();
        assert!(!handle.wait_timeout(ms(200)));
    });
}

/// The combinator polls only the part that was woken, so one poll leaves the request out.
#[test]
fn a_request_keeps_its_limit_through_polls_that_leave_it_out() {
    with_executor(|executor| {
        let handle = start(&executor, async {
            let parts = FuturesUnordered::new();
            parts.push(futures::future::Either::Left(sleep(ms(2))));
            let request = within(PATIENCE, call_thread(ms(50)));
            parts.push(futures::future::Either::Right(request));
            parts.count().await
        });
        assert_eq!(finish(handle).unwrap(), 2);
    });
}

#[test]
fn a_late_request_goes_on_and_counts_as_one_miss_though_it_is_given_up() {
    with_executor(|executor| {
        let late = async {
            // A request whose limit counts from a recent arrival.
            sleep(ms(1)).await;
            within(ms(1), async {
                for _ in 0..3 {
                    sleep(ms(20)).await;
                }
            })
            .await;
        };
        let mut handle = start(&executor, late);
        assert!(handle.wait_timeout(PATIENCE));
        assert_eq!(handle.on_time(), Some(false));
        assert_eq!(executor.report().jobs.missed, 1);

        let given_up = async { timeout(ms(20), within(ms(1), pending::<()>())).await };
        assert!(finish(start(&executor, given_up)).unwrap().is_err());
        let report = executor.shutdown();
        assert_eq!(report.jobs.missed, 2);
        assert_balanced(&report);
    });
}

#[test]
fn a_request_just_runs_on_another_runtime() {
    assert_eq!(block_on(within(Duration::MAX, async { 7 })), 7);
    assert_eq!(block_on(within(Duration::ZERO, async { 7 })), 7);
}

#[test]
fn delays_do_not_make_short_work_time_out() {
    with_executor(|executor| {
        let alone = start(&executor, async { timeout(ms(600), make_calls()).await });
        finish(alone).unwrap().unwrap();

        // Another part of the future causes polls, which find the answers before the executor does.
        let beside_ticks = start(&executor, async {
            let ticks = async {
                for _ in 0..4 {
                    sleep(ms(70)).await;
                }
            };
            join(timeout(ms(600), make_calls()), ticks).await.0
        });
        finish(beside_ticks).unwrap().unwrap();
    });
}

#[test]
fn a_timeout_makes_up_for_the_delay_before_its_first_poll() {
    with_executor(|executor| {
        let work = timeout(ms(400), call_thread(ms(5)));
        let handle = executor.spawn_future(IN_AN_HOUR, work).unwrap();
        thread::sleep(ms(420));
        executor.flush();
        finish(handle).unwrap().unwrap();
    });
}

#[test]
fn a_report_prints_as_a_few_lines_that_count_a_late_request() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let late = within(Duration::ZERO, async {});
    finish(start(&executor, late)).unwrap();
    let mut report = executor.shutdown();
    report.notes = vec![String::from("a stream is named \x1b[2J\n")];
    let text = report.to_string();
    let lines: Vec<_> = text.lines().collect();
    assert_eq!(lines.len(), 6, "{text}");
    assert_eq!(
        lines[1],
        "jobs: 1 submitted, 1 completed, 1 late, 0 refused"
    );
    assert!(lines[4].contains("J modelled"), "{text}");
    assert_eq!(lines[5], r"note: a stream is named \u{1b}[2J\n");
}
