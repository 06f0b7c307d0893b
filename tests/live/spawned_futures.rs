//! Futures on the executor: their results, their ends, and what wakes them.

use std::future::{pending, poll_fn};
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::{Poll, Waker};
use std::thread;
use std::time::Instant;

use async_io::Async;
use drowse::{Deadline, Executor, JobHandle, JoinError, Refusal, Timing};
use futures::stream::FuturesUnordered;
use futures::{SinkExt, StreamExt};
use parking_lot::Mutex;

use crate::support::*;

const POLL: Timing = timing(10_000, 100);

/// A future that never completes, once it has been polled. The flag is raised when it is dropped.
fn waiting_for_ever(executor: &Executor) -> (JobHandle<()>, Flag) {
    let (polled, dropped) = (Flag::default(), Flag::default());
    let (tell, owned) = (polled.clone(), dropped.raised_on_drop());
    let future = async move {
        let _owned = owned;
        tell.raise();
        pending().await
    };
    let handle = executor.spawn_future(POLL, future).unwrap();
    polled.wait();
    (handle, dropped)
}

#[test]
fn a_future_can_be_joined_or_awaited_here_or_on_another_runtime() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let stream = executor.stream("default").unwrap();
        let outer = executor.spawn_future(POLL, async move {
            let future = stream.spawn_future(POLL, async { 6 }).unwrap();
            let closure = stream.spawn(POLL, || 7).unwrap();
            future.await.unwrap() * closure.await.unwrap()
        });
        assert_eq!(finish(outer.unwrap()).unwrap(), 42);

        let tokio = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        let handle = executor.spawn_future(POLL, async { "awaited" }).unwrap();
        assert_eq!(tokio.block_on(handle).unwrap(), "awaited");
        assert_balanced(&executor.shutdown());
    });
}

/// Each child takes its deadline, but the parent would take an hour.
#[test]
fn awaiting_a_child_costs_no_second_delay() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(2)).build().unwrap();
        let stream = executor.stream("default").unwrap();
        let parent = executor.spawn_future(IN_AN_HOUR, async move {
            let (mut sum, child) = (0, Deadline::within(ms(30)).learned_budget());
            for n in 0..10 {
                sum += stream.spawn(child, move || n).unwrap().await.unwrap();
                // This one goes through a combinator's waker, and so through a housekeeper.
                let future = stream.spawn_future(child, async move { n }).unwrap();
                let mut one: FuturesUnordered<_> = [future].into_iter().collect();
                sum += one.next().await.unwrap().unwrap();
            }
            sum
        });
        executor.flush();
        assert_eq!(finish(parent.unwrap()).unwrap(), 90);
    });
}

#[test]
fn a_refused_future_is_given_back_unpolled() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let fixed = Deadline::at(Instant::now() + PATIENCE).budget(ms(1));
    let error = executor.spawn_future(fixed, async { 5 }).unwrap_err();
    assert_eq!(error.reason(), Refusal::FixedDeadline);
    let error = executor
        .spawn_future(timing(1, 50), error.into_inner())
        .unwrap_err();
    assert!(matches!(error.reason(), Refusal::DeadlineTooClose { .. }));
    let handle = executor.spawn_future(POLL, error.into_inner()).unwrap();
    assert_eq!(finish(handle).unwrap(), 5);

    let stream = executor.stream("default").unwrap();
    assert_balanced(&executor.shutdown());
    let error = stream.spawn_future(POLL, async {}).unwrap_err();
    assert_eq!(error.reason(), Refusal::ShuttingDown);
}

#[test]
fn a_panic_in_a_later_poll_reaches_the_handle_and_drops_the_future() {
    in_both_modes(|builder| {
        let (executor, dropped) = (builder.build().unwrap(), Flag::default());
        let owned = dropped.raised_on_drop();
        let handle = executor.spawn_future(POLL, async move {
            let _owned = owned;
            drowse::sleep(ms(1)).await;
            panic!("in the second poll");
        });
        match finish(handle.unwrap()) {
            Err(JoinError::Panicked(panic)) => assert_eq!(panic.message(), "in the second poll"),
            other => panic!("{other:?}"),
        }
        dropped.wait();
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.panicked, 1);
    });
}

#[test]
fn cancelling_drops_a_future_before_its_first_poll_or_between_two() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (waiting, dropped) = waiting_for_ever(&executor);
        // On one processor, this starts only once that poll is over.
        let (gate, polled) = (occupy(&executor), Flag::default());
        let tell = polled.clone();
        let queued = executor.spawn_future(timing(100_000, 1), async move { tell.raise() });
        for handle in [waiting, queued.unwrap()] {
            assert!(handle.cancel());
            assert!(matches!(finish(handle), Err(JoinError::Cancelled)));
        }
        dropped.wait();
        gate.raise();
        assert_balanced(&executor.shutdown());
        assert!(!polled.is_raised());
    });
}

#[test]
fn a_future_goes_on_when_its_handle_is_dropped() {
    in_both_modes(|builder| {
        let (executor, done) = (builder.build().unwrap(), Flag::default());
        let ((send, receive), tell) = (futures::channel::oneshot::channel(), done.clone());
        let future = async move { receive.await.map(|()| tell.raise()) };
        drop(executor.spawn_future(POLL, future).unwrap());
        thread::sleep(ms(20));
        send.send(()).unwrap();
        done.wait();
    });
}

#[test]
fn every_kind_of_shutdown_cancels_a_future_that_never_completes() {
    in_both_modes(|builder| {
        let with_timeout = |executor: Executor| executor.shutdown_timeout(PATIENCE);
        for shut_down in [Executor::shutdown, Executor::shutdown_now, with_timeout] {
            let executor = builder.clone().build().unwrap();
            let (idle, dropped) = waiting_for_ever(&executor);
            let sleeping =
                executor.spawn_future(POLL, async { drowse::sleep(ms(3_600_000)).await });
            let restless = poll_fn(|context| {
                context.waker().wake_by_ref();
                Poll::<()>::Pending
            });
            let restless = executor.spawn_future(POLL, restless);
            let stopping = thread::spawn(move || shut_down(executor));
            eventually("the shutdown returns", || stopping.is_finished());
            let report = stopping.join().unwrap();
            assert_balanced(&report);
            assert!(report.unfinished.is_empty() && dropped.is_raised());
            for handle in [idle, sleeping.unwrap(), restless.unwrap()] {
                assert!(matches!(finish(handle), Err(JoinError::Cancelled)));
            }
        }
    });
}

#[test]
fn a_waker_may_outlive_its_future_and_the_executor() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let own_waker = poll_fn(|context| Poll::Ready(context.waker().clone()));
    let waker = finish(executor.spawn_future(POLL, own_waker).unwrap()).unwrap();
    waker.wake_by_ref();
    assert_eq!(executor.shutdown().jobs.submitted, 1, "it was polled again");
    waker.wake();
}

/// Each wake races the end of the poll that saw the one before.
#[test]
fn no_wake_is_lost() {
    const WAKES: u64 = 1000;
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let [sent, seen] = [(); 2].map(|()| Arc::new(AtomicU64::new(0)));
        let waker = Arc::new(Mutex::new(Waker::noop().clone()));
        let theirs = (Arc::clone(&sent), Arc::clone(&seen), Arc::clone(&waker));
        let future = poll_fn(move |context| {
            let (sent, seen, waker) = &theirs;
            waker.lock().clone_from(context.waker());
            let count = sent.load(SeqCst);
            seen.store(count, SeqCst);
            if count == WAKES {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        let handle = executor.spawn_future(POLL, future).unwrap();
        for count in 1..=WAKES {
            sent.store(count, SeqCst);
            let waker = waker.lock().clone();
            waker.wake();
            let start = Instant::now();
            while seen.load(SeqCst) < count {
                assert!(start.elapsed() < PATIENCE, "wake {count} was lost");
                thread::yield_now();
            }
        }
        finish(handle).unwrap();
    });
}

#[test]
fn a_wake_that_does_not_fit_is_not_refused() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (send, receive) = futures::channel::oneshot::channel();
        let handle = executor
            .spawn_future(timing(40_000, 35_000), receive)
            .unwrap();
        eventually("it has been polled", || {
            executor.report().jobs.completed == 1
        });
        // This takes 30 s of the next 60, which leaves a poll of 35 s no room.
        let gate = occupy(&executor);
        send.send(9).unwrap();
        gate.raise();
        assert_eq!(finish(handle).unwrap(), Ok(9));
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.rejected, 0);
    });
}

#[test]
fn wakes_that_can_wait_share_one_delayed_poll() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        if !can_delay(&executor) {
            return;
        }
        let (send, receive) = futures::channel::mpsc::unbounded();
        let mut all = executor
            .spawn_future(IN_AN_HOUR, receive.collect::<Vec<u32>>())
            .unwrap();
        executor.drain();
        // Long enough for the processors to turn off.
        thread::sleep(ms(100));
        (0..100).for_each(|n| send.unbounded_send(n).unwrap());
        drop(send);
        assert!(!all.wait_timeout(ms(200)));
        executor.flush();
        assert!(finish(all).unwrap().into_iter().eq(0..100));
        assert_eq!(executor.shutdown().jobs.completed, 2);
    });
}

/// The channels hold one message, so that each side must wake the other.
#[test]
fn the_channels_of_tokio_and_of_futures_work_both_ways() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (to_first, mut from_thread) = tokio::sync::mpsc::channel(1);
        let (mut to_second, mut from_first) = futures::channel::mpsc::channel(0);
        let (to_thread, mut from_second) = tokio::sync::mpsc::channel(1);
        let first = executor.spawn_future(POLL, async move {
            while let Some(n) = from_thread.recv().await {
                to_second.send(n).await.unwrap();
            }
        });
        let second = executor.spawn_future(POLL, async move {
            while let Some(n) = from_first.next().await {
                to_thread.send(n).await.unwrap();
            }
        });
        let sender = thread::spawn(move || (0..200).try_for_each(|n| to_first.blocking_send(n)));
        let receiver =
            thread::spawn(move || std::iter::from_fn(|| from_second.blocking_recv()).eq(0..200));
        finish(first.unwrap()).unwrap();
        finish(second.unwrap()).unwrap();
        sender.join().unwrap().unwrap();
        assert!(receiver.join().unwrap());
    });
}

#[test]
fn a_socket_of_async_io_can_be_served() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let server = Async::<UdpSocket>::bind(([127, 0, 0, 1], 0)).unwrap();
        let client = UdpSocket::bind("127.0.0.1:0").unwrap();
        client
            .connect(server.get_ref().local_addr().unwrap())
            .unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        let doubler = executor.spawn_future(POLL, async move {
            let mut byte = [0];
            for _ in 0..20 {
                let (_, peer) = server.recv_from(&mut byte).await?;
                server.send_to(&[byte[0] * 2], peer).await?;
            }
            std::io::Result::Ok(())
        });
        for n in 0..20 {
            let mut answer = [0];
            client.send(&[n]).unwrap();
            client.recv(&mut answer).unwrap();
            assert_eq!(answer, [n * 2]);
        }
        finish(doubler.unwrap()).unwrap().unwrap();
    });
}
