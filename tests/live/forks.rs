//! A child that is forked while an executor is at work.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::task::Poll;
use std::{process, thread};

use drowse::{Executor, Refusal};
use fork::{Fork, fork};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::support::*;

/// Runs `code` in a forked child, on that child's copy of `things`, and gives them back.
#[track_caller]
fn in_child<T>(things: T, code: impl FnOnce(T)) -> T {
    let Fork::Parent(child) = fork().unwrap() else {
        nix::unistd::alarm::set(PATIENCE.as_secs() as u32);
        let outcome = catch_unwind(AssertUnwindSafe(|| code(things)));
        process::exit(outcome.is_err().into());
    };
    let child = Pid::from_raw(child);
    assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0)));
    things
}

fn assert_refuses(executor: &Executor) {
    let soon = timing(100, 1);
    let reasons = [
        executor.spawn(soon, || {}).unwrap_err().reason(),
        (executor.spawn_future(soon, async {}).unwrap_err()).reason(),
        (executor.spawn_periodic(ms(100), soon, || {}).unwrap_err()).reason(),
    ];
    assert_eq!(reasons, [Refusal::Forked; 3]);
}

#[test]
fn a_child_is_refused_and_its_parents_waiting_job_still_runs() {
    in_own_process(|| {
        in_both_modes(|builder| {
            let executor = builder.margin(ms(5000)).build().unwrap();
            let waiting = executor.spawn(timing(5500, 10), || 7).unwrap();
            let executor = in_child(executor, |executor| {
                assert_refuses(&executor);
                drop(executor);
                let own = prompt().build().unwrap();
                let job = own.spawn(timing(10_000, 100), || 8).unwrap();
                assert_eq!(finish(job).unwrap(), 8);
            });
            assert_eq!(finish(waiting).unwrap(), 7);
            assert_eq!(executor.shutdown().jobs.submitted, 1);
        });
    });
}

#[test]
fn nothing_that_a_child_does_with_what_it_inherits_hangs_or_reaches_the_parent() {
    in_own_process(|| {
        let executor = Executor::builder().margin(ms(5000)).build().unwrap();
        let (send_waker, wakers) = mpsc::channel();
        let pending = poll_fn(move |context| {
            send_waker.send(context.waker().clone()).unwrap();
            Poll::<()>::Pending
        });
        executor.spawn_future(timing(1000, 100), pending).unwrap();
        let waker = wakers.recv_timeout(PATIENCE).unwrap();
        let later = std::time::Instant::now() + ms(3_600_000);
        let job = executor.spawn_at(later, timing(1000, 10), || {}).unwrap();
        let task = executor.spawn_periodic(ms(200), timing(5200, 10), || {});
        let things = (executor.events(), job, task.unwrap(), executor);

        let (_, job, task, executor) = in_child(things, |(mut events, job, task, executor)| {
            waker.wake_by_ref();
            task.cancel();
            assert!(!job.cancel());
            assert_eq!((events.next(), executor.events().next()), (None, None));
            drop(events);
            executor.drain();
            assert_noted(&executor, "forked");
            assert_eq!(executor.shutdown().jobs.submitted, 0);
            assert!(catch_unwind(AssertUnwindSafe(|| task.wait())).is_err());
            let panic = catch_unwind(AssertUnwindSafe(|| job.join())).unwrap_err();
            assert!(panic.downcast_ref::<String>().unwrap().contains("forked"));
        });

        let runs = task.runs();
        eventually("the task runs again", || task.runs() > runs + 1);
        assert!(job.cancel());
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn a_child_goes_on_though_the_lock_was_held_when_it_was_forked() {
    in_own_process(|| {
        let mut executor = Executor::new().unwrap();
        let (stream, done) = (executor.stream("default").unwrap(), Flag::default());
        let executor = thread::scope(|scope| {
            scope.spawn(|| {
                while !done.is_raised() {
                    stream.spawn(IN_AN_HOUR, || {}).unwrap().cancel();
                }
            });
            let _done = done.raised_on_drop();
            for _ in 0..20 {
                executor = in_child(executor, |executor| assert_refuses(&executor));
            }
            executor
        });
        assert_balanced(&executor.shutdown());
    });
}
