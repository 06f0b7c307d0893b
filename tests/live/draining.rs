//! A drain or a shutdown runs the polls that its own work wakes, and ends though some never stop.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Poll;
use std::thread;

use drowse::{Executor, JobHandle, Stream};
use futures::channel::mpsc::{UnboundedSender, unbounded};
use futures::stream::{FuturesUnordered, StreamExt};

use crate::support::*;

/// Ways to wait for an executor's work. Each returns the executor if it goes on.
const ENDINGS: [fn(Executor) -> Option<Executor>; 3] = [
    |executor| {
        executor.drain();
        Some(executor)
    },
    |executor| {
        assert!(executor.shutdown().unfinished.is_empty());
        None
    },
    |executor| {
        let (stream, events) = (executor.stream("default").unwrap(), executor.events());
        drop(stream.spawn(timing(100, 1), move || drop(executor)));
        events.for_each(drop);
        None
    },
];

fn for_each_ending(test: impl Fn(&Stream) -> (Arc<AtomicUsize>, usize) + Sync) {
    in_both_modes(|builder| {
        for (number, end) in ENDINGS.into_iter().enumerate() {
            let executor = builder.clone().margin(ms(2)).build().unwrap();
            let (written, expected) = test(&executor.stream("default").unwrap());
            let ending = thread::spawn(move || (end(executor), written.load(SeqCst)));
            eventually("it returns", || ending.is_finished());
            assert_eq!(ending.join().unwrap().1, expected, "ending {number}");
        }
    });
}

/// A future that passes records on to a second, which counts them.
fn writer(stream: &Stream) -> (UnboundedSender<()>, Arc<AtomicUsize>) {
    let ((send, records), (pass_on, passed)) = (unbounded(), unbounded());
    let written = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&written);
    let first = records.map(Ok).forward(pass_on);
    let second = passed.for_each(move |()| {
        count.fetch_add(1, SeqCst);
        async {}
    });
    stream.spawn_future(IN_AN_HOUR, first).unwrap();
    stream.spawn_future(IN_AN_HOUR, second).unwrap();
    (send, written)
}

fn queue_records(stream: &Stream, send: &UnboundedSender<()>) {
    for _ in 0..100 {
        let send = send.clone();
        let job = move || send.unbounded_send(()).unwrap();
        stream.spawn(IN_AN_HOUR, job).unwrap();
    }
}

#[test]
fn the_records_of_queued_jobs_are_all_written() {
    for_each_ending(|stream| {
        let (send, written) = writer(stream);
        queue_records(stream, &send);
        (written, 100)
    });
}

/// The outside thread's wake comes first, so the job's wake finds the poll already asked for.
#[test]
fn a_jobs_record_is_written_though_an_outside_thread_woke_the_writer_first() {
    for_each_ending(|stream| {
        let (send, written) = writer(stream);
        let job = move || {
            // The writer's first polls are over by then.
            thread::sleep(ms(50));
            let outside = send.clone();
            let outside = thread::spawn(move || outside.unbounded_send(()).unwrap());
            outside.join().unwrap();
            send.unbounded_send(()).unwrap();
        };
        stream.spawn(timing(3_600_000, 1), job).unwrap();
        (written, 2)
    });
}

#[test]
fn a_future_that_wakes_itself_for_ever_holds_up_neither_them_nor_the_end() {
    for_each_ending(|stream| {
        let (send, written) = writer(stream);
        let restless = poll_fn(|context| {
            context.waker().wake_by_ref();
            Poll::<()>::Pending
        });
        queue_records(stream, &send);
        stream.spawn_future(IN_AN_HOUR, restless).unwrap();
        (written, 100)
    });
}

#[test]
fn the_record_of_a_blocking_call_is_written() {
    for_each_ending(|stream| {
        let (send, written) = writer(stream);
        let call = move || {
            thread::sleep(ms(300));
            send.unbounded_send(()).unwrap();
        };
        stream.spawn_blocking(call).unwrap();
        (written, 1)
    });
}

#[test]
fn a_future_hears_of_the_jobs_that_it_awaits_through_a_combinator() {
    for_each_ending(|stream| {
        let (send, written) = writer(stream);
        let spawn = |_| stream.spawn(IN_AN_HOUR, || {}).unwrap();
        let jobs: FuturesUnordered<JobHandle<()>> = (0..100).map(spawn).collect();
        let collect = jobs.map(Result::unwrap).map(Ok).forward(send);
        stream.spawn_future(timing(1_000_000, 50), collect).unwrap();
        (written, 100)
    });
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn a_shutdown_keeps_the_futures_for_as_long_as_a_job_computes() {
    let _turn = take_turn();
    let executor = prompt().real_time(drowse::RealTime::Never).build().unwrap();
    let (send, written) = writer(&executor.stream("default").unwrap());
    let job = move || {
        spin_for(ms(1600));
        send.unbounded_send(()).unwrap();
    };
    executor.spawn(timing(60_000, 10_000), job).unwrap();
    executor.shutdown();
    assert_eq!(written.load(SeqCst), 1);
}
