//! What jobs, and the threads that they start, take over from the application.

use std::sync::mpsc;
use std::thread;

use drowse::{BuildError, Executor, Mode, RealTime};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::SignalFd;
use nix::unistd::getpid;
use thread_priority::NormalThreadSchedulePolicy::{Batch, Idle};
use thread_priority::RealtimeThreadSchedulePolicy::{Fifo, RoundRobin};
use thread_priority::ThreadSchedulePolicy::{self, Normal, Realtime};
use thread_priority::{ThreadPriority, set_thread_priority_and_policy, thread_native_id};

use crate::support::*;

#[test]
fn with_all_signals_blocked_after_building_one_that_comes_during_a_job_reaches_a_signalfd() {
    let term = SigSet::from(Signal::SIGTERM);
    // The child inherits this, which keeps the signal from the thread of its test harness.
    term.thread_block().unwrap();
    in_own_process(|| {
        in_both_modes(|builder| {
            SigSet::empty().thread_set_mask().unwrap();
            let executor = builder.build().unwrap();
            let (tell, sent) = mpsc::channel();
            let step = move || {
                let mask = SigSet::thread_get_mask().unwrap();
                if mask.contains(Signal::SIGTERM) {
                    _ = tell.send(kill(getpid(), Signal::SIGTERM));
                }
            };
            let task = executor.spawn_periodic(ms(20), timing(10_000, 10), step);
            // No spawn follows, so the executor must read the new mask from outside this thread.
            SigSet::all().thread_block().unwrap();
            let signals = SignalFd::new(&SigSet::all()).unwrap();
            let sent = sent.recv_timeout(PATIENCE);
            sent.expect("jobs never came to block the signal").unwrap();
            drop((task.unwrap(), executor));
            let signal = signals.read_signal().unwrap().unwrap();
            assert_eq!(signal.ssi_signo, Signal::SIGTERM as u32);
        });
    });
    term.thread_unblock().unwrap();
}

/// As if the program had been started by `chrt`. Returns whether that is allowed.
fn take_policy(policy: ThreadSchedulePolicy) -> bool {
    let priority = match policy {
        Realtime(_) => ThreadPriority::Crossplatform(5.try_into().unwrap()),
        Normal(_) => ThreadPriority::Min,
    };
    // It goes on to set a nice value, which may fail though the policy has been taken.
    _ = set_thread_priority_and_policy(thread_native_id(), priority, policy);
    scheduling().0 != SCHED_OTHER
}

#[test]
fn a_thread_that_unpinned_code_starts_has_the_applications_policy() {
    let policy_of_a_new_thread = || thread::spawn(scheduling).join().unwrap();
    in_both_modes(|builder| {
        let policies = [
            Realtime(Fifo),
            Realtime(RoundRobin),
            Normal(Batch),
            Normal(Idle),
        ];
        for policy in policies {
            let application = || {
                if !take_policy(policy) {
                    return assert!(matches!(policy, Realtime(_)));
                }
                let usual = policy_of_a_new_thread();
                assert_ne!(usual.0, SCHED_OTHER);
                let executor = builder.clone().build().unwrap();
                let job = move || drowse::unpinned(policy_of_a_new_thread);
                let job = executor.spawn(timing(60_000, 10_000), job).unwrap();
                assert_eq!(finish(job).unwrap(), usual, "{policy:?}");
            };
            thread::scope(|scope| scope.spawn(application).join().unwrap());
        }
    });
}

#[test]
fn a_priority_that_is_only_inherited_does_not_count_as_granted() {
    in_own_process(|| {
        let above_the_ladder = ThreadPriority::Crossplatform(50.try_into().unwrap());
        _ = set_thread_priority_and_policy(thread_native_id(), above_the_ladder, Realtime(Fifo));
        if scheduling().0 != SCHED_FIFO {
            return skip("real-time priority is not granted");
        }
        unprivileged(|| {
            assert_eq!(scheduling().1, 50);
            let required = Executor::builder().real_time(RealTime::Require).build();
            assert!(matches!(required, Err(BuildError::RealTimeDenied)));
            assert_eq!(Executor::new().unwrap().report().mode, Mode::BestEffort);
        });
    });
}
