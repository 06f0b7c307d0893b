//! Nobody waits long for the executor's lock, and nothing is lost when much happens at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use drowse::{Deadline, Period, RealTime, Stream, Timing};
use rustix::thread::{CpuSet, sched_getaffinity};
use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use crate::support::*;

fn use_the_lock(stream: &Stream) {
    let later = Instant::now() + ms(3_600_000);
    assert!(stream.spawn_at(later, IN_AN_HOUR, || {}).unwrap().cancel());
}

/// A demoted job is preempted inside `spawn`, by a job that goes on until a real-time thread on
/// another core has spawned too. That thread has no priority above the job's to lend.
#[test]
fn a_demoted_job_that_is_preempted_inside_spawn_holds_up_no_other_core() {
    let _turn = take_turn();
    if !has_real_time() {
        return;
    }
    let builder = prompt().real_time(RealTime::Require).processors(1);
    let executor = builder.base_priority(2).build().unwrap();
    let (ours, allowed) = (
        executor.report().processors[0].core,
        sched_getaffinity(None).unwrap(),
    );
    let is_other = |core: &usize| allowed.is_set(*core) && Some(*core) != ours;
    let Some(other_core) = (0..CpuSet::MAX_CPU).find(is_other) else {
        return skip("it needs two cores");
    };

    let (stream, stop) = (executor.stream("default").unwrap(), Flag::default());
    let (theirs, hear, start) = (stream.clone(), stop.clone(), Instant::now());
    let spawner = move || {
        while !hear.is_raised() && start.elapsed() < PATIENCE {
            use_the_lock(&theirs);
        }
    };
    executor.spawn(timing(60_000, 1), spawner).unwrap();
    eventually("it is demoted", || executor.report().jobs.overran == 1);

    let never_held_up = on_core(other_core, || {
        thread_priority::set_thread_priority_and_policy(
            thread_priority::thread_native_id(),
            ThreadPriority::Crossplatform(2.try_into().unwrap()),
            ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo),
        )
        .unwrap();
        (0..30).all(|_| {
            let (started, spawned) = (Flag::default(), Flag::default());
            let (tell, hear) = (started.clone(), spawned.clone());
            let honest = stream.spawn(timing(30_000, 10_000), move || {
                // Lets the spawner in, to be preempted at an arbitrary point.
                thread::sleep(ms(5));
                tell.raise();
                hear.spin()
            });
            started.wait();
            use_the_lock(&stream);
            spawned.raise();
            honest.unwrap().join().unwrap()
        })
    });
    stop.raise();
    assert!(
        never_held_up,
        "the lock came free only when the job gave up"
    );
}

const TINY: Timing = Deadline::within(ms(100_000)).budget(Duration::from_micros(20));

/// `release` has `count` jobs arrive at one instant, while another stream goes on spawning.
fn burst(count: u64, release: impl Fn(&Stream, Instant, Arc<AtomicU64>) + Sync) {
    in_both_modes(|builder| {
        let executor = builder.stream("loop").stream("burst").build().unwrap();
        let (stream, ran) = (
            executor.stream("burst").unwrap(),
            Arc::new(AtomicU64::new(0)),
        );
        let at = Instant::now() + ms(500);
        (0..count).for_each(|_| release(&stream, at, Arc::clone(&ran)));
        thread::sleep(at.saturating_duration_since(Instant::now()));
        eventually("the burst has run", || {
            executor
                .spawn(timing(10_000, 100), || {})
                .unwrap()
                .join()
                .unwrap();
            ran.load(SeqCst) >= count
        });
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(
            (ran.load(SeqCst), report.streams[1].jobs.completed),
            (count, count)
        );
        assert_eq!((report.jobs.missed, report.jobs.rejected), (0, 0));
    });
}

#[test]
fn a_hundred_thousand_jobs_that_arrive_at_one_instant_each_run_once() {
    burst(100_000, |stream, at, ran| {
        stream
            .spawn_at(at, TINY, move || ran.fetch_add(1, SeqCst))
            .unwrap();
    });
}

#[test]
fn forty_thousand_tasks_that_are_released_at_one_instant_each_run_once() {
    burst(40_000, |stream, at, ran| {
        let hourly = Period::every(ms(3_600_000)).starting_at(at);
        let step = move || _ = ran.fetch_add(1, SeqCst);
        stream.spawn_periodic(hourly, TINY, step).unwrap();
    });
}
