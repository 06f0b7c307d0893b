//! What a live driver relies on, and a simulation cannot show.

use std::iter;

use crate::schedule::{Dispatcher, Job, JobId, JobKey, Policy, ProcessorId, Settings, Span};
use crate::schedule::{StreamId, Time};

fn at(millis: i64) -> Time {
    Time::ZERO + Span::from_millis(millis)
}

/// 256 processors, of which the first sleeps on a job until 40 ms, and the second until 20 ms.
fn two_asleep() -> (Dispatcher<()>, [JobKey; 2]) {
    let settings = Settings {
        processors: Some(256),
        ..Settings::ideal(Policy::Packed, 2)
    };
    let mut dispatcher = Dispatcher::new(&settings, |()| true).unwrap();
    dispatcher.prepare_for_threads();
    let keys = [(0, 60), (1, 80)].map(|(id, work)| {
        let key = JobKey {
            deadline: at(100),
            arrival: at(0),
            id: JobId(id),
        };
        let job = Job::new(key, Span::from_millis(work), StreamId(0), ());
        dispatcher.handle_arrival(job).unwrap();
        key
    });
    dispatcher.handle_timeout();
    (dispatcher, keys)
}

fn changed(dispatcher: &mut Dispatcher<()>) -> Vec<usize> {
    let mut ids: Vec<_> = iter::from_fn(|| dispatcher.poll_changed())
        .map(|id| id.0)
        .collect();
    ids.sort_unstable();
    ids
}

fn timers(dispatcher: &Dispatcher<()>) -> [Time; 3] {
    [0, 1, 2].map(|index| dispatcher.timer_of(ProcessorId(index)))
}

#[test]
fn each_processor_has_its_own_timer_and_hears_of_no_other() {
    let (mut dispatcher, keys) = two_asleep();
    assert_eq!(timers(&dispatcher), [at(40), at(20), Time::NEVER]);
    assert_eq!(
        (dispatcher.next_wake(), changed(&mut dispatcher)),
        (at(20), vec![0, 1])
    );

    dispatcher.advance(at(20));
    dispatcher.handle_timeout();
    assert_eq!(timers(&dispatcher), [at(40), Time::NEVER, Time::NEVER]);
    assert_eq!(changed(&mut dispatcher), [1]);

    dispatcher.handle_finish(ProcessorId(1), keys[1]).unwrap();
    dispatcher.handle_timeout();
    assert_eq!(timers(&dispatcher), [at(40), at(21), Time::NEVER]);
    assert_eq!(changed(&mut dispatcher), [1]);
}

#[test]
fn a_processor_whose_jobs_are_cancelled_leaves_the_pool_without_waking() {
    let (mut dispatcher, keys) = two_asleep();
    assert_eq!(dispatcher.first_choice(StreamId(1)), ProcessorId(0));
    dispatcher.handle_finish(ProcessorId(0), keys[0]).unwrap();
    dispatcher.handle_timeout();
    assert_eq!(dispatcher.first_choice(StreamId(1)), ProcessorId(1));
    assert_eq!(timers(&dispatcher), [Time::NEVER, at(20), Time::NEVER]);
}

#[test]
fn a_flushed_processor_drops_its_timer() {
    let (mut dispatcher, _) = two_asleep();
    dispatcher.handle_flush(ProcessorId(1));
    dispatcher.handle_timeout();
    assert!(dispatcher.processor(ProcessorId(1)).is_on());
    assert_eq!(dispatcher.next_wake(), at(40));
}
