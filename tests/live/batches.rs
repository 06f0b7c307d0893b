//! Short jobs share turns, and a job that goes wrong among them keeps no other waiting.

use std::future::poll_fn;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Poll;
use std::time::Duration;

use drowse::{Builder, Deadline, Executor, JobHandle, JoinError, Timing};
use futures::channel::mpsc::unbounded;
use futures::channel::oneshot;
use futures::stream::StreamExt;

use crate::support::*;

/// Short enough for a batch, and left waiting until a flush.
const SHORT: Timing = Deadline::within(ms(3_600_000)).budget(Duration::from_micros(10));

/// An executor on which jobs wait for a flush, so that they then start together.
fn delaying(builder: Builder) -> Option<Executor> {
    let executor = builder.build().unwrap();
    can_delay(&executor).then_some(executor)
}

#[test]
fn a_job_that_wakes_a_future_and_then_blocks_does_not_keep_it_waiting() {
    in_both_modes(|builder| {
        let Some(executor) = delaying(builder) else {
            return;
        };
        let (ask, asked) = oneshot::channel();
        let (answer, answered) = mpsc::channel();
        let server = async move { answer.send(asked.await.unwrap()).unwrap() };
        executor.spawn_future(SHORT, server).unwrap();
        executor.drain();

        let client = async move {
            ask.send(7).unwrap();
            answered.recv_timeout(PATIENCE)
        };
        let client = executor.spawn_future(SHORT, client).unwrap();
        executor.flush();
        assert_eq!(finish(client).unwrap(), Ok(7));
    });
}

#[test]
fn a_job_can_join_or_cancel_one_that_follows_it_in_its_batch() {
    in_both_modes(|builder| {
        let Some(executor) = delaying(builder) else {
            return;
        };
        let later = Arc::new(Mutex::new(Vec::<JobHandle<u32>>::new()));
        let theirs = Arc::clone(&later);
        let first = executor.spawn(SHORT, move || {
            let later = std::mem::take(&mut *theirs.lock().unwrap());
            let was_cancelled = later[0].cancel();
            let results: Vec<_> = later.into_iter().map(JobHandle::join).collect();
            (was_cancelled, results)
        });
        for number in 0..3 {
            let job = executor.spawn(SHORT, move || number).unwrap();
            later.lock().unwrap().push(job);
        }
        executor.flush();
        let (was_cancelled, results) = finish(first.unwrap()).unwrap();
        assert!(was_cancelled);
        assert!(
            matches!(results[..], [Err(JoinError::Cancelled), Ok(1), Ok(2)]),
            "{results:?}"
        );
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn jobs_that_have_ended_are_counted_while_a_later_one_of_their_batch_is_stuck() {
    in_both_modes(|builder| {
        let Some(executor) = delaying(builder) else {
            return;
        };
        let release = Flag::default();
        let theirs = release.clone();
        let before: Vec<_> = (0..5)
            .map(|_| executor.spawn(SHORT, || {}).unwrap())
            .collect();
        let stuck = executor.spawn(SHORT, move || theirs.doze()).unwrap();
        let after: Vec<_> = (0..5)
            .map(|_| executor.spawn(SHORT, || {}).unwrap())
            .collect();
        executor.flush();
        for job in before.into_iter().chain(after) {
            finish(job).unwrap();
        }
        assert_eq!(executor.report().jobs.completed, 10);
        release.raise();
        assert!(finish(stuck).unwrap());
    });
}

#[test]
fn a_ring_of_futures_loses_no_message_while_reports_interrupt_it() {
    const ROUNDS: u32 = 5000;
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let timing = Deadline::within(ms(50)).learned_budget();
        let (first, mut from_previous) = unbounded::<u32>();
        for _ in 0..3 {
            let (to_next, received) = unbounded();
            let mut input = std::mem::replace(&mut from_previous, received);
            let relay = async move {
                while let Some(number) = input.next().await {
                    to_next.unbounded_send(number + 1).unwrap();
                }
            };
            executor.spawn_future(timing, relay).unwrap();
        }
        let driver = async move {
            let mut number = 0;
            for _ in 0..ROUNDS {
                first.unbounded_send(number).unwrap();
                number = from_previous.next().await.unwrap();
            }
            number
        };
        let driver = executor.spawn_future(timing, driver).unwrap();
        eventually("the ring ends", || {
            executor.report();
            driver.is_finished()
        });
        assert_eq!(finish(driver).unwrap(), 3 * ROUNDS);
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn every_poll_of_futures_that_never_rest_is_counted_and_a_shutdown_ends_them() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let timing = Deadline::within(ms(100)).learned_budget();
        let polls = Arc::new(AtomicUsize::new(0));
        let spawn = |_| {
            let polls = Arc::clone(&polls);
            let future = poll_fn(move |context| {
                if polls.fetch_add(1, SeqCst) > 5_000_000 {
                    return Poll::Ready(());
                }
                context.waker().wake_by_ref();
                Poll::Pending
            });
            executor.spawn_future(timing, future).unwrap()
        };
        let futures: Vec<_> = (0..200).map(spawn).collect();
        eventually("they have run for a while", || polls.load(SeqCst) > 50_000);
        futures.iter().step_by(2).for_each(|future| {
            future.cancel();
        });
        let report = executor.shutdown_now();
        assert!(futures.iter().all(JobHandle::is_finished));
        assert_eq!(report.jobs.completed, polls.load(SeqCst) as u64);
        assert_balanced(&report);
    });
}
