//! `spawn_blocking`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use drowse::{Executor, JobHandle, JoinError, Refusal};

use crate::support::*;

const MOST_THREADS: usize = 256;

/// Takes every thread until the flag is raised.
fn fill(executor: &Executor) -> (Flag, Vec<JobHandle<bool>>) {
    let (gate, begun) = (Flag::default(), Arc::new(AtomicUsize::new(0)));
    let spawn = |count| {
        let (gate, theirs) = (gate.clone(), Arc::clone(&begun));
        let call = executor.spawn_blocking(move || {
            theirs.fetch_add(1, SeqCst);
            (0..4).any(|_| gate.doze())
        });
        // A small `max_queued` must not refuse them.
        if count % 8 == 0 {
            eventually("they have begun", || begun.load(SeqCst) == count);
        }
        call.unwrap()
    };
    let calls = (1..=MOST_THREADS).map(spawn).collect();
    (gate, calls)
}

#[test]
fn calls_run_side_by_side_up_to_the_limit_and_then_wait_their_turn() {
    in_both_modes(|builder| {
        let executor = builder.max_queued(8).build().unwrap();
        let (gate, running) = fill(&executor);
        let call = |n: usize| executor.spawn_blocking(move || n);
        let mut waiting: Vec<_> = (0..8).map(|n| call(n).unwrap()).collect();
        let refused = call(8).unwrap_err();
        assert!(matches!(
            refused.reason(),
            Refusal::QueueFull { limit: 8, .. }
        ));
        assert_eq!(refused.into_inner()(), 8);
        assert!(!waiting[0].wait_timeout(ms(50)));
        assert_eq!(
            finish(executor.spawn(timing(10_000, 1), || 1).unwrap()).unwrap(),
            1
        );

        let cancelled = waiting.pop().unwrap();
        assert!(cancelled.cancel() && !running[0].cancel());
        assert!(matches!(cancelled.join(), Err(JoinError::Cancelled)));
        gate.raise();
        assert!(running.into_iter().all(|it| finish(it).unwrap()));
        assert!(waiting.into_iter().map(|it| finish(it).unwrap()).eq(0..7));
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.submitted, 1);
    });
}

#[test]
fn the_builder_sets_the_limit() {
    in_both_modes(|builder| {
        let executor = builder.max_blocking_threads(2).build().unwrap();
        let gate = Flag::default();
        let begun = [(); 3].map(|()| Flag::default());
        let calls = begun.clone().map(|begun| {
            let gate = gate.clone();
            let call = move || {
                begun.raise();
                gate.wait();
            };
            executor.spawn_blocking(call).unwrap()
        });
        begun[0].wait();
        begun[1].wait();
        thread::sleep(ms(50));
        assert!(!begun[2].is_raised(), "a third call began");
        gate.raise();
        for call in calls {
            finish(call).unwrap();
        }
    });
}

#[test]
fn a_future_can_await_a_call_and_its_panic_with_no_second_delay() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let stream = executor.stream("default").unwrap();
        let handle = executor.spawn_future(IN_AN_HOUR, async move {
            let nap = || thread::sleep(ms(50));
            stream.spawn_blocking(nap).unwrap().await.unwrap();
            stream.spawn_blocking(|| panic!("in a call")).unwrap().await
        });
        executor.flush();
        let error = finish(handle.unwrap()).unwrap().unwrap_err();
        assert_eq!(error.to_string(), "the job panicked: in a call");
    });
}

#[test]
fn a_drain_and_a_shutdown_wait_for_calls() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let stream = executor.stream("default").unwrap();
        let nap = || stream.spawn_blocking(|| thread::sleep(ms(400)));
        let call = nap().unwrap();
        executor.drain();
        assert!(call.is_finished());
        let call = nap().unwrap();
        executor.shutdown();
        assert!(call.is_finished() && call.join().is_ok());
        assert_eq!(nap().unwrap_err().reason(), Refusal::ShuttingDown);
    });
}

#[test]
fn a_shutdown_that_times_out_cancels_the_calls_that_wait_and_tells_of_the_rest() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let (gate, running) = fill(&executor);
    let waiting = executor.spawn_blocking(|| {}).unwrap();
    let notes = executor.shutdown_timeout(ms(30)).notes;
    assert!(matches!(finish(waiting), Err(JoinError::Cancelled)));
    let tells = |note: &String| note.contains("blocking calls") && note.contains("256");
    assert!(notes.iter().any(tells), "{notes:?}");
    gate.raise();
    assert!(running.into_iter().all(|it| finish(it).unwrap()));
}

#[test]
fn a_call_can_drain_and_drop_its_own_executor() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (stream, mut events) = (executor.stream("default").unwrap(), executor.events());
        finish(stream.spawn_blocking(move || executor.drain()).unwrap()).unwrap();
        assert_eq!(events.next(), None);
    });
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn a_call_from_a_job_is_ordinary_and_unpinned_and_its_thread_exits() {
    let surroundings = || {
        let [cpus, signals] = ["Cpus_allowed_list", "SigBlk"].map(|it| status(THIS_THREAD, it));
        (scheduling(), cpus, signals)
    };
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let stream = executor.stream("default").unwrap();
        let job = move || stream.spawn_blocking(surroundings).unwrap();
        let call = finish(executor.spawn(timing(10_000, 1000), job).unwrap()).unwrap();
        assert_eq!(finish(call).unwrap(), surroundings());
        eventually("it has exited", || threads("drowse-blocking").is_empty());
    });
}
