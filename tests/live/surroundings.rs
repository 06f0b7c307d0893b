//! A process that changes under the executor: its cores, its signals, its user, or by a fork.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::{fs, thread};

use drowse::io::Async;
use drowse::{Executor, Mode, Off, RealTime};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{daemon, getpid};
use rustix::process::{Pid, Resource};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::support::*;

/// Where a thread's `stat` file has its scheduling policy, counted from zero.
const POLICY_FIELD: usize = 40;

fn run<T: Send + 'static>(executor: &Executor, job: fn() -> T) -> T {
    let job = executor.spawn(timing(10_000, 1000), job).unwrap();
    job.join().unwrap()
}

/// What `taskset -a -p` does.
fn move_every_thread(cores: &CpuSet) {
    for thread in threads("") {
        let id = thread
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .parse()
            .unwrap();
        // It may have exited meanwhile.
        _ = sched_setaffinity(Pid::from_raw(id), cores);
    }
}

#[test]
fn work_leaves_a_core_that_the_process_has_lost_and_the_report_says_so() {
    in_own_process(|| {
        let all = sched_getaffinity(None).unwrap();
        if all.count() < 2 {
            return skip("it needs two cores");
        }
        in_both_modes(|builder| {
            for off in [Off::TearDown, Off::Park] {
                let executor = builder.clone().off(off).build().unwrap();
                let lost = run(&executor, rustix::thread::sched_getcpu);
                // A worker that is starting or leaving would slip past the move.
                thread::sleep(ms(100));
                let mut left = all;
                left.unset(lost);
                move_every_thread(&left);
                for _ in 0..10 {
                    let allowed = run(&executor, || sched_getaffinity(None).unwrap());
                    assert!(!allowed.is_set(lost), "a job went back to core {lost}");
                    thread::sleep(ms(5));
                }
                assert_noted(&executor, "no longer allowed");
                assert_balanced(&executor.shutdown());
                move_every_thread(&all);
            }
        });
    });
}

/// The kernel hands a signal to any thread that does not block it, and this one would be fatal.
#[test]
fn a_signal_that_the_program_blocks_after_building_is_left_for_it_to_wait_for() {
    let term = SigSet::from(Signal::SIGTERM);
    // The child inherits this, which keeps the signal from the thread of its test harness.
    term.thread_block().unwrap();
    in_own_process(|| {
        in_both_modes(|builder| {
            for off in [Off::TearDown, Off::Park] {
                term.thread_unblock().unwrap();
                let executor = builder.clone().off(off).build().unwrap();
                let _events = executor.events();
                run(&executor, || {});
                thread::sleep(ms(100));
                term.thread_block().unwrap();
                kill(getpid(), Signal::SIGTERM).unwrap();
                // Gives any thread that would take it the time to.
                thread::sleep(ms(100));
                assert_eq!(term.wait().unwrap(), Signal::SIGTERM);
                run(&executor, || {});
            }
        });
    });
    term.thread_unblock().unwrap();
}

#[test]
fn a_child_of_a_job_blocks_the_same_signals_as_any_other_child() {
    fn blocked_in_a_child() -> String {
        let grep = Command::new("grep")
            .args(["SigBlk", "/proc/self/status"])
            .output();
        String::from_utf8(grep.unwrap().stdout).unwrap()
    }
    in_both_modes(|builder| {
        let usual = blocked_in_a_child();
        assert!(usual.starts_with("SigBlk"));
        assert_eq!(run(&builder.build().unwrap(), blocked_in_a_child), usual);
    });
}

/// Has an urgent job preempt a long one, and returns how each of the two was scheduled.
fn preempt(executor: &Executor) -> [(i64, i64, i64); 2] {
    let (started, urgent_done) = (Flag::default(), Flag::default());
    let (tell, hear) = (started.clone(), urgent_done.clone());
    let long = executor.spawn(timing(60_000, 10_000), move || {
        tell.raise();
        (hear.spin(), scheduling())
    });
    started.wait();
    let urgent = run(executor, scheduling);
    urgent_done.raise();
    let (was_preempted, long) = long.unwrap().join().unwrap();
    assert!(was_preempted, "the urgent job ran only after it gave up");
    [long, urgent]
}

#[test]
fn after_setuid_preemption_works_or_the_mode_changes() {
    in_own_process(|| {
        set_soft_limit(Resource::Rtprio, Some(0));
        if !has_real_time() {
            return;
        }
        let builder = prompt().real_time(RealTime::Prefer).processors(1);
        let executor = builder.off(Off::Park).build().unwrap();
        preempt(&executor);
        if !become_nobody() {
            return skip("it needs root");
        }
        // From here on a worker can lose its priority, as in this overrun, and not get it back.
        preempt(&executor);
        let overrun = executor.spawn(timing(10_000, 1), || spin_for(ms(50)));
        overrun.unwrap().join().unwrap();
        preempt(&executor);

        let [long, urgent] = preempt(&executor);
        if executor.report().mode == Mode::RealTime {
            assert_eq!((long.0, urgent.0), (SCHED_FIFO, SCHED_FIFO));
            assert!(urgent.1 > long.1);
        } else {
            assert_eq!(executor.report().mode, Mode::BestEffort);
            assert_noted(&executor, "real-time priority was lost");
        }
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn after_setuid_the_first_descriptor_is_still_watched_at_real_time_priority() {
    in_own_process(|| {
        set_soft_limit(Resource::Rtprio, Some(0));
        if !has_real_time() {
            return;
        }
        let executor = prompt().real_time(RealTime::Require).build().unwrap();
        if !become_nobody() {
            return skip("it needs root");
        }
        let (ours, theirs) = UnixDatagram::pair().unwrap();
        let theirs = Async::new(theirs).unwrap();
        let read = async move { theirs.read_with(|socket| socket.recv(&mut [0])).await };
        let read = executor.spawn_future(timing(10_000, 1000), read).unwrap();
        eventually("there is a watcher", || !threads("drowse-watch").is_empty());
        let stat = fs::read_to_string(threads("drowse-watch")[0].join("stat")).unwrap();
        let policy = stat.split(' ').nth(POLICY_FIELD).unwrap();
        assert_eq!(policy.parse(), Ok(SCHED_FIFO));
        ours.send(&[1]).unwrap();
        assert_eq!(finish(read).unwrap().unwrap(), 1);
    });
}

#[test]
fn a_daemon_can_build_a_new_executor_after_its_fork() {
    /// Long enough for this thread and the workers to meet at the lock.
    fn contend() {
        let executor = prompt().build().unwrap();
        let spawn = |n| executor.spawn(timing(60_000, 1), move || n).unwrap();
        let jobs: Vec<_> = (0..10_000).map(spawn).collect();
        assert!(
            jobs.into_iter()
                .map(|job| job.join().unwrap())
                .eq(0..10_000)
        );
        assert_balanced(&executor.shutdown());
    }
    in_own_process(|| {
        contend();
        eventually("every thread is gone", || threads("drowse-").is_empty());
        daemon(true, true).unwrap();
        die_if_stuck();
        contend();
    });
}
