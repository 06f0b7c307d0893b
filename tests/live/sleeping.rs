//! Sleeps, timeouts and intervals.

use std::future::{pending, poll_fn};
use std::io;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use drowse::time::{interval, timeout};
use drowse::{JoinError, Off, Timing, sleep, sleep_until};
use futures::channel::oneshot;
use futures::future::{Either, FutureExt, join, select};
use futures::stream::{FuturesUnordered, StreamExt};

use crate::support::*;

const POLL: Timing = timing(10_000, 5);
const HOUR: Duration = ms(3_600_000);

#[test]
fn a_sleep_never_ends_early() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let sleeper = |n: u64| async move {
            let length = Duration::from_micros(n * 137);
            for _ in 0..5 {
                let start = Instant::now();
                sleep(length).await;
                assert!(start.elapsed() >= length);
                sleep_until(start + 2 * length).await;
                assert!(start.elapsed() >= 2 * length);
            }
        };
        let spawn = |n| executor.spawn_future(POLL, sleeper(n)).unwrap();
        let handles: Vec<_> = (0..100).map(spawn).collect();
        handles.into_iter().for_each(|it| finish(it).unwrap());
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn neither_another_wake_nor_a_flush_or_drain_ends_a_sleep() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (send, receive) = oneshot::channel::<()>();
        let future = async { join(sleep(HOUR), receive).await };
        let mut handle = executor.spawn_future(POLL, future).unwrap();
        executor.drain();
        send.send(()).unwrap();
        executor.flush();
        executor.drain();
        assert!(!handle.wait_timeout(ms(100)));
    });
}

#[test]
fn a_time_that_has_passed_is_ready_and_the_longest_sleep_is_accepted() {
    let _turn = take_turn();
    let (past, executor) = (Instant::now(), prompt().build().unwrap());
    let handle = executor.spawn_future(POLL, async move {
        sleep_until(past).await;
        sleep(Duration::ZERO).await;
        let (never, soon) = (pin!(sleep(Duration::MAX)), pin!(sleep(ms(5))));
        matches!(select(never, soon).await, Either::Right(_))
    });
    assert!(finish(handle.unwrap()).unwrap());
}

/// This combinator polls each of its futures with a waker of its own, and only once that is woken.
#[test]
fn several_sleeps_in_one_future_each_wake_their_own_waker() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let handle = executor.spawn_future(POLL, async {
            let start = Instant::now();
            let nap = |millis| async move {
                sleep_until(start + ms(millis)).await;
                start.elapsed() >= ms(millis)
            };
            let naps: FuturesUnordered<_> = [60, 20, 40, 20].into_iter().map(nap).collect();
            naps.collect::<Vec<_>>().await
        });
        assert_eq!(finish(handle.unwrap()).unwrap(), [true; 4]);
    });
}

#[test]
fn a_dropped_sleep_causes_no_poll() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (send, receive) = oneshot::channel::<()>();
        let handle = executor.spawn_future(POLL, async {
            poll_fn(|context| {
                _ = pin!(sleep(ms(50))).poll(context);
                Poll::Ready(())
            })
            .await;
            receive.await
        });
        eventually("it has been polled", || {
            executor.report().jobs.completed > 0
        });
        thread::sleep(ms(200));
        assert_eq!(executor.report().jobs.submitted, 1);
        send.send(()).unwrap();
        finish(handle.unwrap()).unwrap().unwrap();
    });
}

#[test]
fn a_sleep_anywhere_but_in_a_spawned_future_panics_and_says_where_it_belongs() {
    fn poll_a_sleep() {
        _ = pin!(sleep(HOUR)).poll(&mut Context::from_waker(Waker::noop()));
    }
    let payload = thread::spawn(poll_a_sleep).join().unwrap_err();
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap();
    assert!(text.contains("spawn_future"), "{text}");

    // Nor in a closure, though its worker has just polled a future.
    let _turn = take_turn();
    let executor = prompt().processors(1).off(Off::Park).build().unwrap();
    finish(
        executor
            .spawn_future(POLL, async { sleep(ms(1)).await })
            .unwrap(),
    )
    .unwrap();
    match finish(executor.spawn(timing(10_000, 1000), poll_a_sleep).unwrap()) {
        Err(JoinError::Panicked(panic)) => assert_eq!(panic.message(), text),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_shared_sleep_wakes_its_other_waiter_when_the_future_that_polled_it_ends() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (timer, woken) = (sleep(HOUR).shared(), Flag::default());
        let waker = Waker::from(Arc::new(Raises(woken.clone())));
        let mut theirs = timer.clone();
        let poll_once = async move {
            let poll = theirs.poll_unpin(&mut Context::from_waker(&waker));
            assert!(poll.is_pending());
            Some(theirs)
        };
        let _theirs = finish(executor.spawn_future(POLL, poll_once).unwrap()).unwrap();
        assert!(woken.is_raised());
    });
}

/// With a deadline of an hour, a sleep that was stretched by that would never end.
#[test]
fn short_sleeps_do_not_run_into_a_long_timeout() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(2)).build().unwrap();
        let handle = executor.spawn_future(IN_AN_HOUR, async {
            let mut ticks = interval(ms(10));
            for _ in 0..40 {
                let operation = async {
                    sleep(ms(2)).await;
                    sleep_until(Instant::now() + ms(2)).await;
                };
                timeout(ms(5000), operation).await.unwrap();
                ticks.tick().await;
            }
        });
        executor.flush();
        finish(handle.unwrap()).unwrap();
    });
}

#[test]
fn a_timeout_gives_the_result_or_drops_the_future_once_its_time_has_passed() {
    in_both_modes(|builder| {
        let (executor, dropped) = (builder.build().unwrap(), Flag::default());
        let handle = executor.spawn_future(POLL, async move {
            assert_eq!(timeout(Duration::ZERO, async { 1 }).await, Ok(1));
            assert_eq!(timeout(Duration::MAX, sleep(ms(2))).await, Ok(()));
            let (owned, start) = (dropped.raised_on_drop(), Instant::now());
            let never = async move {
                let _owned = owned;
                pending::<()>().await;
            };
            let elapsed = timeout(ms(20), never).await.unwrap_err();
            assert!(start.elapsed() >= ms(20) && dropped.is_raised());
            io::Error::from(elapsed).kind()
        });
        assert_eq!(finish(handle.unwrap()).unwrap(), io::ErrorKind::TimedOut);
    });
}

#[test]
fn an_interval_ticks_at_once_and_then_on_its_grid_and_skips_what_it_has_missed() {
    const PERIOD: Duration = ms(10);
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let handle = executor.spawn_future(timing(10_000, 1000), async {
            assert!(interval(HOUR).tick().now_or_never().is_some());
            let (mut ticks, mut all) = (interval(PERIOD), Vec::new());
            for n in 0..8 {
                all.push(ticks.tick().await);
                assert!(all[n] <= Instant::now());
                if n == 3 {
                    thread::sleep(PERIOD * 5);
                }
            }
            all
        });
        let all = finish(handle.unwrap()).unwrap();
        let gaps: Vec<_> = all.windows(2).map(|it| it[1] - it[0]).collect();
        let is_on_grid = |gap: &Duration| gap.as_nanos().is_multiple_of(PERIOD.as_nanos());
        assert!(gaps.iter().all(|gap| *gap >= PERIOD && is_on_grid(gap)));
        assert!(gaps[3] >= PERIOD * 5, "{gaps:?}");
    });
}

#[test]
#[should_panic = "a period above zero"]
fn an_interval_of_zero_is_refused() {
    interval(Duration::ZERO);
}

/// The future that polls it last is stuck, and must not keep the other waiting.
#[test]
fn each_future_that_shares_a_sleep_is_polled_for_its_end() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (timer, polled) = (sleep(ms(500)).shared(), Flag::default());
        let urgent = executor.spawn_future(POLL, timer.clone()).unwrap();
        executor.drain();
        let (tell, release) = (polled.clone(), Flag::default());
        let (hear, mut theirs) = (release.clone(), timer.clone());
        let stuck = poll_fn(move |context| {
            _ = theirs.poll_unpin(context);
            tell.raise();
            hear.wait();
            Poll::Ready(())
        });
        let _stuck = executor.spawn_future(timing(3_600_000, 1), stuck).unwrap();
        executor.flush();
        polled.wait();
        finish(urgent).unwrap();
        release.raise();
    });
}

#[test]
fn a_sleep_that_is_moved_ends_in_its_new_future() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (send, receive) = oneshot::channel();
        let _first = executor.spawn_future(IN_AN_HOUR, async {
            let mut timer = sleep(ms(100));
            _ = poll_fn(|context| Poll::Ready(timer.poll_unpin(context))).await;
            send.send(timer).unwrap();
            pending::<()>().await;
        });
        executor.flush();
        let second = executor.spawn_future(POLL, async { receive.await.unwrap().await });
        finish(second.unwrap()).unwrap();
    });
}

#[test]
fn a_loop_whose_ticks_are_always_due_does_not_outlast_a_timeout() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let handle = executor.spawn_future(timing(10_000, 1000), async {
        let (mut ticks, mut rounds) = (interval(ms(2)), 0);
        let work = async {
            while rounds < 300 {
                ticks.tick().await;
                spin_for(ms(3));
                rounds += 1;
            }
        };
        let outcome = timeout(ms(100), work).await;
        (outcome, rounds)
    });
    let (outcome, rounds) = finish(handle.unwrap()).unwrap();
    // A stall can only make the rounds fewer. Without one, 34 fit.
    assert!(outcome.is_err() && rounds <= 42, "{rounds} rounds");
}

#[test]
fn a_reset_moves_a_sleep_that_is_awaited_and_revives_one_that_has_ended() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let timer = Arc::new(Mutex::new(sleep(HOUR)));
        let theirs = Arc::clone(&timer);
        let handle = executor.spawn_future(POLL, async move {
            let wait = || poll_fn(|context| theirs.lock().unwrap().poll_unpin(context));
            wait().await;
            let end = Instant::now() + ms(10);
            theirs.lock().unwrap().reset(end);
            wait().await;
            Instant::now() >= end
        });
        executor.drain();
        timer.lock().unwrap().reset(Instant::now() + ms(10));
        assert!(finish(handle.unwrap()).unwrap());
    });
}

#[test]
fn an_interval_can_be_polled_as_a_stream_and_a_dropped_tick_causes_no_poll() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let mut ticks = interval(ms(5));
        let stream = futures::stream::poll_fn(move |context| ticks.poll_tick(context).map(Some));
        let handle = executor.spawn_future(POLL, stream.take(4).collect::<Vec<_>>());
        let ticks = finish(handle.unwrap()).unwrap();
        assert!(ticks.windows(2).all(|pair| pair[1] - pair[0] >= ms(5)));

        let _gives_up = executor.spawn_future(POLL.named("gives up"), async {
            let mut ticks = interval(ms(30));
            while ticks.tick().now_or_never().is_some() {}
            pending::<()>().await;
        });
        executor.drain();
        thread::sleep(ms(80));
        assert_eq!(row(&executor.report(), "gives up").jobs.submitted, 1);
    });
}

struct Raises(Flag);

impl Wake for Raises {
    fn wake(self: Arc<Self>) {
        self.0.raise();
    }
}
