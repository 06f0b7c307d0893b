//! Jobs that overrun, loop or block hurt only themselves.

use std::sync::{Arc, Mutex};
use std::thread;

use drowse::{EventKind, MissCause};

use crate::support::*;

/// Field case: a job that loops far past its budget.
#[test]
fn a_job_that_loops_is_demoted_and_later_jobs_of_its_stream_are_on_time() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (mut events, stop) = (executor.events(), Flag::default());
        let theirs = stop.clone();
        let mut looping = executor
            .spawn(timing(100, 1), move || theirs.spin())
            .unwrap();
        let others = [(); 5].map(|()| executor.spawn(timing(3000, 100), || {}).unwrap());
        for mut job in others {
            job.wait();
            assert_eq!(job.on_time(), Some(true));
        }
        let event = events.next_timeout(PATIENCE).unwrap();
        assert_eq!(event.job, looping.id());
        assert!(matches!(
            event.kind,
            EventKind::Overran { blocked: false, .. }
        ));
        assert_eq!(executor.report().jobs.overran, 1);

        thread::sleep(ms(100));
        stop.raise();
        looping.wait();
        assert_eq!(looping.miss_cause(), Some(MissCause::Overrun));
        assert!(
            looping.join().unwrap(),
            "the others ran only after it gave up"
        );
        let missed = events.next_timeout(PATIENCE).unwrap().kind;
        assert!(matches!(
            missed,
            EventKind::Missed {
                cause: MissCause::Overrun,
                ..
            }
        ));
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!((report.jobs.missed, report.jobs.overran), (1, 1));
    });
}

/// Field case: a job that sleeps far past its budget.
#[test]
fn a_job_that_sleeps_is_demoted_and_its_miss_is_explained() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let gate = Arc::new(std::sync::Barrier::new(2));
        let theirs = Arc::clone(&gate);
        let mut sleeper = executor
            .spawn(timing(100, 20), move || _ = theirs.wait())
            .unwrap();
        let mut other = executor.spawn(timing(5000, 100), || {}).unwrap();
        assert!(other.wait_timeout(PATIENCE));
        assert_eq!(other.on_time(), Some(true));
        thread::sleep(ms(100));
        gate.wait();
        sleeper.wait();
        // The fallback has no CPU clock to tell sleeping from computing by.
        let exact = cfg!(all(target_os = "linux", not(drowse_portable)));
        let cause = if exact {
            MissCause::TimeTaken
        } else {
            MissCause::Overrun
        };
        assert_eq!(sleeper.miss_cause(), Some(cause));
        assert_eq!(executor.shutdown().jobs.overran, 1);
    });
}

#[test]
fn frequent_preemption_does_not_hide_an_overrun() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (mut events, stop) = (executor.events(), Flag::default());
        let theirs = stop.clone();
        let looping = executor
            .spawn(timing(60_000, 5), move || theirs.spin())
            .unwrap();
        while events
            .try_next()
            .is_none_or(|event| event.job != looping.id())
        {
            executor
                .spawn(timing(5000, 100), || {})
                .unwrap()
                .join()
                .unwrap();
        }
        stop.raise();
        assert!(looping.join().unwrap(), "it was caught only when it ended");
    });
}

/// Field case: a preempted job holds a mutex that the urgent job wants.
#[test]
fn an_urgent_job_can_wait_for_a_lock_that_the_preempted_job_holds() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (lock, locked, wanted) = (Arc::new(Mutex::new(0)), Flag::default(), Flag::default());
        let (held, tell, hear) = (Arc::clone(&lock), locked.clone(), wanted.clone());
        let holder = executor.spawn(timing(60_000, 10_000), move || {
            let mut guard = held.lock().unwrap();
            tell.raise();
            while !hear.is_raised() {
                thread::sleep(ms(1));
            }
            spin_for(ms(120));
            *guard = 1;
        });
        locked.wait();
        let urgent = executor.spawn(timing(100, 20), move || {
            wanted.raise();
            *lock.lock().unwrap()
        });
        assert_eq!(urgent.unwrap().join().unwrap(), 1);
        holder.unwrap().join().unwrap();
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.missed, 1);
    });
}

/// Field case: a job joins another.
#[test]
fn a_job_can_join_a_later_one_or_an_earlier_one() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        for inner_deadline in [2000, 60_000] {
            let stream = executor.stream("default").unwrap();
            let outer = executor.spawn(timing(10_000, 10), move || {
                stream
                    .spawn(timing(inner_deadline, 1), || 21)
                    .unwrap()
                    .join()
                    .unwrap()
                    * 2
            });
            assert_eq!(outer.unwrap().join().unwrap(), 42);
        }
    });
}

#[test]
fn jobs_beyond_the_lane_limit_wait_and_none_is_lost() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let gate = Arc::new(std::sync::RwLock::new(()));
        let closed = gate.write().unwrap();
        for _ in 0..140 {
            let gate = Arc::clone(&gate);
            executor
                .spawn(timing(60_000, 0), move || drop(gate.read()))
                .unwrap();
        }
        eventually("every lane is stuck", || {
            executor.report().jobs.overran == 128
        });
        thread::sleep(ms(20));
        assert_eq!(executor.report().jobs.overran, 128);
        drop(closed);
        assert_eq!(executor.shutdown().jobs.completed, 140);
    });
}

#[test]
fn preemptions_beyond_the_nesting_limit_wait_and_none_is_lost() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (gate, started) = (
            Arc::new(std::sync::RwLock::new(())),
            Arc::new(Mutex::new(0)),
        );
        let closed = gate.write().unwrap();
        for depth in 1..=40 {
            let (gate, count) = (Arc::clone(&gate), Arc::clone(&started));
            let job = move || {
                *count.lock().unwrap() += 1;
                drop(gate.read());
            };
            executor
                .spawn(timing(5_000_000 - depth * 100_000, 60_000), job)
                .unwrap();
            // Every ladder has at least two levels.
            eventually("it preempts", || *started.lock().unwrap() >= depth.min(2));
            thread::sleep(ms(2));
        }
        assert!(*started.lock().unwrap() <= 32);
        drop(closed);
        assert_eq!(executor.shutdown().jobs.completed, 40);
    });
}

/// Jobs this small reach their lane many at a time.
const TINY: drowse::Timing =
    drowse::Deadline::within(ms(100_000)).budget(std::time::Duration::from_micros(1));

#[test]
fn a_stuck_job_among_tiny_ones_holds_none_of_them_back() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (gate, stop, mut events) = (occupy(&executor), Flag::default(), executor.events());
        let spawn = |n| {
            let stop = stop.clone();
            executor
                .spawn(TINY, move || n != 40 || stop.spin())
                .unwrap()
        };
        let mut jobs: Vec<_> = (0..300).map(spawn).collect();
        let stuck = jobs.remove(40);
        gate.raise();
        assert!(jobs.into_iter().all(|job| job.join().unwrap()));
        assert_eq!(executor.report().jobs.completed, 300);
        assert!(
            std::iter::from_fn(|| events.next_timeout(PATIENCE))
                .any(|event| event.job == stuck.id())
        );
        stop.raise();
        assert!(stuck.join().unwrap());
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn a_tiny_job_can_be_cancelled_until_the_moment_it_starts() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let gate = occupy(&executor);
        let (send, victim) = std::sync::mpsc::channel::<drowse::JobHandle<bool>>();
        executor.spawn(TINY, || true).unwrap();
        let canceller = executor
            .spawn(TINY, move || victim.recv().unwrap().cancel())
            .unwrap();
        let mut others: Vec<_> = (0..50)
            .map(|_| executor.spawn(TINY, || true).unwrap())
            .collect();
        send.send(others.remove(45)).unwrap();
        gate.raise();
        let cancelled = canceller.join().unwrap();
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.cancelled, u64::from(cancelled));
        // Only a canceller that was held up, and so demoted, can come too late.
        assert!(cancelled || report.jobs.overran > 0);
    });
}
