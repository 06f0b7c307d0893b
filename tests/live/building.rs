//! Builder options and their errors.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use drowse::{BuildError, Builder, Executor, Mode, Policy, RealTime};

use crate::support::*;

#[test]
fn bad_settings_say_what_to_do() {
    let _turn = take_turn();
    let error = |builder: Builder| builder.build().unwrap_err().to_string();
    let new = Executor::builder;
    assert!(error(new().stream("a").stream("a")).contains("two streams are named \"a\""));
    let many = (0..257).fold(new(), |builder, n| builder.stream(n.to_string()));
    assert!(error(many).contains("limit of 256"));
    assert!(error(new().processors(0)).contains("at least one"));
    assert!(error(new().cores([])).contains("at least one"));
    assert!(error(new().cores([100_000])).contains("outside the allowed set"));
    assert!(error(new().lambda(f64::NAN)).contains("from 0 to 1"));
    assert!(error(new().power(1.0, 2.0)).contains("standby <= busy"));
    assert!(error(new().base_priority(255)).contains("1 to 97"));
    assert!(error(new().trace(usize::MAX)).contains("memory"));
    assert!(error(new().max_blocking_threads(0)).contains("at least 1"));
    for policy in [Policy::Lazy, Policy::Optimum] {
        assert!(error(new().policy(policy).processors(1)).contains("only in simulation"));
    }
}

#[test]
fn one_processor_runs_eager_and_streams_that_share_are_noted() {
    let _turn = take_turn();
    let executor = Executor::builder()
        .stream("a")
        .stream("b")
        .processors(1)
        .build()
        .unwrap();
    executor.spawn(IN_AN_HOUR, || {}).unwrap().join().unwrap();
    let report = executor.shutdown();
    assert_eq!(report.policy, Policy::Eager);
    assert!(
        report
            .notes
            .iter()
            .any(|note| note.contains("2 streams share 1"))
    );
}

/// Field case: no right to real-time priority.
#[test]
fn without_privilege_it_works_and_insisting_gives_the_remedy() {
    let _turn = take_turn();
    unprivileged(|| {
        let executor = Executor::new().unwrap();
        let job = executor.spawn(IN_AN_HOUR, || 3).unwrap();
        let report = executor.shutdown();
        assert_eq!(job.join().unwrap(), 3);
        assert_eq!((report.mode, report.margin_share), (Mode::BestEffort, 0.2));
        assert!(report.margin_ns >= 2_000_000);
        let error = Executor::builder()
            .real_time(RealTime::Require)
            .build()
            .unwrap_err();
        assert!(matches!(error, BuildError::RealTimeDenied));
        assert!(error.to_string().contains("ulimit -r"));
    });
}

#[test]
fn workers_are_named_run_the_hook_and_get_their_stack() {
    let _turn = take_turn();
    let starts = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&starts);
    let hook = move || {
        counted.fetch_add(1, SeqCst);
        panic!("a hook's panic harms nothing");
    };
    let executor = prompt()
        .stack_size(64 << 20)
        .on_thread_start(hook)
        .build()
        .unwrap();
    let job = executor.spawn(timing(10_000, 5000), move || {
        std::hint::black_box(&mut [1u8; 16 << 20]);
        (
            thread::current().name().map(str::to_owned),
            starts.load(SeqCst),
        )
    });
    assert_eq!(
        job.unwrap().join().unwrap(),
        (Some("drowse-p0-l0".into()), 1)
    );
}

#[test]
fn jobs_are_cancelled_and_counted_if_no_thread_can_ever_start() {
    let _turn = take_turn();
    let executor = prompt().stack_size(usize::MAX / 4).build().unwrap();
    let job = executor.spawn(timing(50, 1), || {}).unwrap();
    assert!(matches!(job.join(), Err(drowse::JoinError::Cancelled)));
    let report = executor.shutdown();
    assert_eq!(report.jobs.cancelled, 1);
    if cfg!(all(target_os = "linux", not(drowse_portable))) {
        assert!(report.os.unwrap().failed_thread_starts > 0);
    }
}
