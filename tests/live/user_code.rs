//! User code that has no budget (wakers and destructors) never has real-time priority, and holds up
//! nothing, however long it takes.

use std::cell::RefCell;
use std::collections::HashSet;
use std::panic::panic_any;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::Instant;

use drowse::{Builder, Executor, JobHandle, JoinError, Off, Period, unpinned};

use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Stall {
    Computes,
    Blocks,
}

/// Code that, once entered, goes on until it is let go.
#[derive(Clone)]
struct Slow {
    stall: Stall,
    entered: Flag,
    was_real_time: Flag,
    let_go: Flag,
    left: Flag,
}

impl Slow {
    fn new(stall: Stall) -> Self {
        Self {
            stall,
            entered: Flag::default(),
            was_real_time: Flag::default(),
            let_go: Flag::default(),
            left: Flag::default(),
        }
    }

    fn run(&self) {
        if scheduling().0 == SCHED_FIFO {
            self.was_real_time.raise();
        }
        self.entered.raise();
        match self.stall {
            Stall::Computes => self.let_go.spin(),
            Stall::Blocks => self.let_go.doze(),
        };
        self.left.raise();
    }

    /// A value whose destructor is this code.
    fn on_drop(&self) -> OnDrop {
        OnDrop(self.clone())
    }

    /// Waits until the code has been entered, and runs a job meanwhile.
    #[track_caller]
    fn assert_holds_up_no_job(&self, executor: &Executor) {
        self.entered.wait();
        let mut honest = executor.spawn(timing(4000, 100), || {}).unwrap();
        honest.wait_timeout(PATIENCE);
        let waited_for_it = self.left.is_raised();
        self.let_go.raise();
        assert!(
            !waited_for_it,
            "a job waited for code that {:?}",
            self.stall
        );
        assert_eq!(honest.on_time(), Some(true));
    }

    #[track_caller]
    fn assert_harmless(&self, executor: &Executor) {
        self.assert_holds_up_no_job(executor);
        assert!(!self.was_real_time.is_raised(), "it had real-time priority");
    }
}

impl Wake for Slow {
    fn wake(self: Arc<Self>) {
        self.run();
    }
}

struct OnDrop(Slow);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.run();
    }
}

impl Wake for OnDrop {
    fn wake(self: Arc<Self>) {
        // Waking is quick. It uses up the last reference, whose drop is not.
        drop(self);
    }
}

/// Runs `test` on one processor, so that no other core can cover for a held-up one.
fn with_slow_code(test: impl Fn(&Executor, &Slow) + Sync) {
    in_both_modes(|builder| {
        for stall in [Stall::Computes, Stall::Blocks] {
            let builder = builder.clone().processors(1).off(Off::TearDown);
            let executor = builder.build().unwrap();
            test(&executor, &Slow::new(stall));
            assert_balanced(&executor.shutdown());
        }
    });
}

/// A job, held back by [`occupy`], whose handle has been polled once with `waker`.
fn awaited(executor: &Executor, waker: impl Wake + Send + Sync + 'static) -> JobHandle<()> {
    let mut job = executor.spawn(timing(100_000, 1), || {}).unwrap();
    let waker = Waker::from(Arc::new(waker));
    let poll = Pin::new(&mut job).poll(&mut Context::from_waker(&waker));
    assert!(poll.is_pending());
    job
}

#[test]
fn a_slow_waker_is_harmless() {
    with_slow_code(|executor, slow| {
        let gate = occupy(executor);
        let _job = awaited(executor, slow.clone());
        gate.raise();
        slow.assert_harmless(executor);
    });
}

#[test]
fn a_waker_that_is_slow_to_drop_is_harmless() {
    with_slow_code(|executor, slow| {
        let gate = occupy(executor);
        let _job = awaited(executor, slow.on_drop());
        gate.raise();
        slow.assert_harmless(executor);
    });
}

#[test]
fn blocked_wakers_strand_no_other_waker() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let wakers = [(); 3].map(|()| Slow::new(Stall::Blocks));
        let gate = occupy(&executor);
        let _jobs = wakers.clone().map(|waker| awaited(&executor, waker));
        gate.raise();
        wakers.iter().for_each(|waker| waker.entered.wait());

        // Nor that of a job which ends later.
        let (gate, later) = (occupy(&executor), Slow::new(Stall::Blocks));
        let _job = awaited(&executor, later.clone());
        gate.raise();
        later.entered.wait();

        let any_gave_up = wakers.iter().any(|waker| waker.left.is_raised());
        for waker in wakers.iter().chain([&later]) {
            waker.let_go.raise();
        }
        assert!(
            !any_gave_up,
            "a waker was called only after another returned"
        );
    });
}

#[test]
fn a_crowd_of_slow_wakers_does_not_go_ahead_of_another_kind() {
    const CROWD: usize = 300;
    struct OfCrowd(Stall, Arc<AtomicUsize>, Flag);
    impl Wake for OfCrowd {
        fn wake(self: Arc<Self>) {
            self.1.fetch_add(1, SeqCst);
            match self.0 {
                _ if self.2.is_raised() => {}
                Stall::Computes => spin_for(ms(3)),
                Stall::Blocks => thread::sleep(ms(3)),
            }
        }
    }
    struct Unrelated(Arc<AtomicUsize>, mpsc::Sender<usize>);
    impl Wake for Unrelated {
        fn wake(self: Arc<Self>) {
            self.1.send(self.0.load(SeqCst)).unwrap();
        }
    }
    with_slow_code(|executor, slow| {
        let (gate, begun) = (occupy(executor), Arc::new(AtomicUsize::new(0)));
        let of_crowd = || OfCrowd(slow.stall, Arc::clone(&begun), slow.let_go.clone());
        let _crowd: Vec<_> = (0..CROWD).map(|_| awaited(executor, of_crowd())).collect();
        let (send, receive) = mpsc::channel();
        let _last = awaited(executor, Unrelated(Arc::clone(&begun), send));
        gate.raise();
        let ahead = receive.recv_timeout(PATIENCE).unwrap();
        slow.let_go.raise();
        assert!(ahead < CROWD / 2, "{ahead} wakers went first");
        eventually("all are woken", || begun.load(SeqCst) == CROWD);
    });
}

#[test]
fn a_waker_that_panics_loses_no_job_and_no_other_waker() {
    struct Panics;
    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            panic!("in a waker");
        }
    }
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (gate, next) = (occupy(&executor), Slow::new(Stall::Blocks));
        next.let_go.raise();
        let jobs = [awaited(&executor, Panics), awaited(&executor, next.clone())];
        gate.raise();
        next.entered.wait();
        jobs.into_iter().for_each(|job| job.join().unwrap());
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn the_destructor_of_a_task_that_ends_is_harmless() {
    with_slow_code(|executor, slow| {
        let owned = slow.on_drop();
        let step = move || _ = &owned;
        let twice = Period::every(ms(5)).times(2);
        let task = executor.spawn_periodic(twice, timing(5000, 1), step);
        slow.assert_harmless(executor);
        assert!(task.unwrap().wait_timeout(PATIENCE));
        assert!(
            slow.left.is_raised(),
            "it ended before its closure was gone"
        );
    });
}

#[test]
fn the_destructor_of_a_task_that_is_cancelled_while_it_runs_is_harmless() {
    with_slow_code(|executor, slow| {
        let (owned, running, cancelled) = (slow.on_drop(), Flag::default(), Flag::default());
        let (tell, hear) = (running.clone(), cancelled.clone());
        let step = move || {
            _ = &owned;
            tell.raise();
            hear.wait();
        };
        let task = executor.spawn_periodic(ms(60_000), timing(60_000, 30_000), step);
        running.wait();
        task.unwrap().cancel();
        cancelled.raise();
        slow.assert_harmless(executor);
    });
}

#[test]
fn the_destructor_of_a_job_that_is_refused_at_its_start_time_is_harmless() {
    with_slow_code(|executor, slow| {
        let gate = occupy(executor);
        // Either fits alone, and the first to be admitted leaves the other no room.
        let (start, timing) = (Instant::now() + ms(500), timing(3_000_000, 2_000_000));
        executor.spawn_at(start, timing, || {}).unwrap();
        let owned = slow.on_drop();
        let refused = executor.spawn_at(start + ms(1), timing, move || drop(owned));
        slow.entered.wait();
        gate.raise();
        slow.assert_harmless(executor);
        let error = refused.unwrap().join().unwrap_err();
        assert!(matches!(error, JoinError::Refused(_)), "{error}");
    });
}

/// These two destructors may run within the job's budget, and so with its priority.
#[test]
fn the_destructor_of_a_result_or_panic_that_nobody_wants_holds_up_no_job() {
    with_slow_code(|executor, slow| {
        let (gate, result) = (occupy(executor), slow.on_drop());
        drop(executor.spawn(timing(100_000, 1), move || result));
        gate.raise();
        slow.assert_holds_up_no_job(executor);

        let slow = Slow::new(slow.stall);
        let mut payload = Some(slow.on_drop());
        let step = move || panic_any(payload.take());
        let once = Period::every(ms(5)).times(1);
        executor
            .spawn_periodic(once, timing(1000, 1), step)
            .unwrap();
        slow.assert_holds_up_no_job(executor);
    });
}

thread_local! {
    static LEFT_BEHIND: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
}

fn leave_thread_local(executor: &Executor, slow: &Slow) -> JobHandle<()> {
    let owned = slow.on_drop();
    let job = move || LEFT_BEHIND.set(Some(owned));
    executor.spawn(timing(2000, 500), job).unwrap()
}

#[test]
fn the_thread_local_of_a_job_is_harmless() {
    with_slow_code(|executor, slow| {
        leave_thread_local(executor, slow).join().unwrap();
        slow.assert_harmless(executor);
    });
}

#[test]
fn the_thread_local_of_a_job_that_preempted_another_is_harmless() {
    with_slow_code(|executor, slow| {
        let gate = occupy(executor);
        leave_thread_local(executor, slow).join().unwrap();
        gate.raise();
        slow.assert_harmless(executor);
    });
}

#[test]
fn no_destructor_holds_a_shutdown_past_its_timeout() {
    /// Each gives an executor a value that it must drop when it shuts down.
    const OWNERS: [fn(Builder, OnDrop) -> Executor; 7] = [
        |builder, owned| {
            let executor = builder.build().unwrap();
            let future = async move {
                let _owned = owned;
                std::future::pending::<()>().await;
            };
            executor.spawn_future(timing(10_000, 1), future).unwrap();
            executor
        },
        |builder, owned| {
            let executor = builder.build().unwrap();
            let step = move || _ = &owned;
            executor.spawn_periodic(ms(5), IN_AN_HOUR, step).unwrap();
            executor
        },
        |builder, owned| {
            let executor = builder.build().unwrap();
            let later = Instant::now() + PATIENCE * 9;
            executor
                .spawn_at(later, IN_AN_HOUR, || drop(owned))
                .unwrap();
            executor
        },
        |builder, owned| {
            let executor = builder.processors(1).build().unwrap();
            let first = || thread::sleep(ms(300));
            executor.spawn(timing(60_000, 30_000), first).unwrap();
            executor.spawn(IN_AN_HOUR, || drop(owned)).unwrap();
            executor
        },
        |builder, owned| {
            let executor = builder.max_blocking_threads(1).build().unwrap();
            executor.spawn_blocking(|| thread::sleep(ms(300))).unwrap();
            executor.spawn_blocking(|| drop(owned)).unwrap();
            executor
        },
        |builder, owned| {
            let executor = builder.off(Off::Park).build().unwrap();
            let job = || LEFT_BEHIND.set(Some(owned));
            finish(executor.spawn(timing(2000, 500), job).unwrap()).unwrap();
            executor
        },
        |builder, owned| builder.on_thread_start(move || _ = &owned).build().unwrap(),
    ];
    in_both_modes(|builder| {
        for (number, owner) in OWNERS.into_iter().enumerate() {
            let slow = Slow::new(Stall::Blocks);
            owner(builder.clone(), slow.on_drop()).shutdown_timeout(ms(50));
            assert!(!slow.left.is_raised(), "it waited for owner {number}");
            slow.entered.wait();
            slow.let_go.raise();
            assert!(!slow.was_real_time.is_raised(), "owner {number}");
        }
    });
}

/// A thread that stays is what makes such calls quick: starting one takes longer than they do.
#[test]
fn beside_a_blocked_unpinned_call_the_others_share_a_thread() {
    const CALLS: usize = 40;
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let slow = Slow::new(Stall::Blocks);
        let theirs = slow.clone();
        let blocked = executor.spawn(timing(60_000, 1), move || unpinned(|| theirs.run()));
        slow.entered.wait();
        let call = |_| {
            thread::sleep(ms(2));
            let job = || unpinned(|| thread::current().id());
            finish(executor.spawn(timing(10_000, 1000), job).unwrap()).unwrap()
        };
        let threads: HashSet<_> = (0..CALLS).map(call).collect();
        assert!(!slow.left.is_raised(), "they waited for the first");
        slow.let_go.raise();
        assert!(threads.len() < CALLS / 2, "{}", threads.len());
        finish(blocked.unwrap()).unwrap();
    });
}
