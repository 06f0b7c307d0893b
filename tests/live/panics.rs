//! A panic in user code reaches the handle, if there is one, and harms nothing else.

use std::panic::panic_any;
use std::time::Instant;

use drowse::JoinError;

use crate::support::*;

struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("in a destructor");
    }
}

#[test]
fn a_panic_reaches_its_handle_with_its_payload() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let text = executor
            .spawn(timing(5000, 1000), || panic!("boom {}", 1 + 1))
            .unwrap();
        let number = executor.spawn(timing(5000, 1000), || panic_any(7)).unwrap();
        assert_eq!(
            text.join().unwrap_err().to_string(),
            "the job panicked: boom 2"
        );
        let Err(JoinError::Panicked(panic)) = number.join() else {
            unreachable!()
        };
        assert_eq!(panic.into_payload().downcast_ref(), Some(&7));
        assert_eq!(
            executor
                .spawn(timing(5000, 1000), || 1)
                .unwrap()
                .join()
                .unwrap(),
            1
        );
        let report = executor.shutdown();
        assert_eq!((report.jobs.panicked, report.jobs.completed), (2, 1));
    });
}

#[test]
fn destructors_that_panic_lose_no_job() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (gate, usual) = (occupy(&executor), timing(100_000, 1000));
        let armed = || {
            let bomb = Bomb;
            move || {
                let _captured = &bomb;
            }
        };
        let in_captures = executor.spawn(usual, armed()).unwrap();
        drop(executor.spawn(usual, || Bomb).unwrap());
        drop(executor.spawn(usual, || panic_any(Bomb)).unwrap());
        assert!(executor.spawn(usual, armed()).unwrap().cancel());
        let refused_later =
            executor.spawn_at(Instant::now() + ms(300), timing(70_000, 69_000), armed());
        executor
            .spawn_at(Instant::now() + PATIENCE * 9, usual, armed())
            .unwrap();
        let last = executor.spawn(usual, || 1).unwrap();
        assert!(matches!(
            refused_later.unwrap().join(),
            Err(JoinError::Refused(_))
        ));
        gate.raise();

        assert!(matches!(in_captures.join(), Err(JoinError::Panicked(_))));
        assert_eq!(last.join().unwrap(), 1);
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!((report.jobs.panicked, report.jobs.cancelled), (3, 2));
    });
}

#[test]
fn a_result_that_panics_when_dropped_never_reaches_the_owner_of_its_handle() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let mut ended = executor.spawn(timing(10_000, 1000), || Bomb).unwrap();
        assert!(ended.wait_timeout(PATIENCE));
        let gate = occupy(&executor);
        let waiting = executor.spawn(timing(100_000, 1000), || Bomb).unwrap();
        let dropper = std::thread::spawn(move || drop((ended, waiting)));
        assert!(dropper.join().is_ok());
        gate.raise();
        assert_eq!(
            finish(executor.spawn(timing(100_000, 1), || 1).unwrap()).unwrap(),
            1
        );
        assert_balanced(&executor.shutdown());
    });
}
