//! The queue against a plain list that recomputes everything from the definition.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Queue;
use crate::schedule::{Job, JobId, JobKey, Span, StreamId, Time};

#[derive(Clone, Debug)]
enum Step {
    Insert { deadline: i64, work: i64 },
    Append { work: i64 },
    AppendMany(Vec<i64>),
    Pop,
    PopBelow(i64),
    Remove(usize),
    Charge(usize, i64),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => (0..300i64, 0..20i64).prop_map(|(deadline, work)| Step::Insert { deadline, work }),
        3 => (0..20i64).prop_map(|work| Step::Append { work }),
        1 => prop::collection::vec(0..20i64, 0..6).prop_map(Step::AppendMany),
        1 => (0..18i64).prop_map(Step::PopBelow),
        2 => Just(Step::Pop),
        1 => any::<usize>().prop_map(Step::Remove),
        1 => (any::<usize>(), -5..15i64).prop_map(|(at, done)| Step::Charge(at, done)),
    ]
}

fn key(deadline: i64, id: usize) -> JobKey {
    JobKey {
        deadline: Time::ZERO + Span::from_nanos(deadline),
        arrival: Time::ZERO,
        id: JobId(id as u64),
    }
}

fn latest_start_from(jobs: &[(JobKey, Span)], from: Time) -> Option<Time> {
    let start_for = |deadline: Time| {
        let due = jobs.iter().filter(|(key, _)| key.deadline <= deadline);
        due.fold(deadline, |start, (_, work)| start - *work)
    };
    let deadlines = jobs.iter().map(|(key, _)| key.deadline);
    deadlines.filter(|d| *d >= from).map(start_for).min()
}

fn apply(step: Step, id: usize, queue: &mut Queue<()>, plain: &mut Vec<(JobKey, Span)>) {
    match step {
        Step::Insert { deadline, work } => {
            let (key, work) = (key(deadline, id), Span::from_nanos(work));
            let predicted = queue.latest_start_with(key, work);
            let earlier = plain.iter().filter(|(other, _)| *other < key);
            let work_before = earlier.fold(Span::ZERO, |sum, (_, work)| sum + *work);
            assert_eq!(queue.work_before(key), work_before);
            plain.push((key, work));
            plain.sort();
            assert_eq!(Some(predicted), latest_start_from(plain, key.deadline));
            let (stream, data) = (StreamId(0), ());
            queue.insert(Job {
                key,
                work,
                stream,
                data,
            });
        }
        Step::Append { work } => {
            let deadline = 200 + id as i64;
            apply(Step::Insert { deadline, work }, id, queue, plain);
        }
        Step::AppendMany(works) => {
            let deadline = plain.last().map_or(Time::ZERO, |last| last.0.deadline);
            let jobs = works.into_iter().enumerate().map(|(n, work)| {
                let key = key(deadline.since_start().nanos() as i64 + 1 + n as i64, id);
                let (work, stream, data) = (Span::from_nanos(work), StreamId(0), ());
                plain.push((key, work));
                Job {
                    key,
                    work,
                    stream,
                    data,
                }
            });
            queue.append(jobs);
        }
        Step::PopBelow(limit) => {
            let (limit, mut popped) = (Span::from_nanos(limit), Vec::new());
            queue.pop_while(|job| job.work < limit, &mut popped);
            let count = plain.iter().take_while(|job| job.1 < limit).count();
            assert!(
                popped
                    .iter()
                    .map(|job| (job.key, job.work))
                    .eq(plain.drain(..count))
            );
        }
        _ if plain.is_empty() => assert!(queue.pop().is_none()),
        Step::Pop => assert_eq!(queue.pop().map(|j| (j.key, j.work)), Some(plain.remove(0))),
        Step::Remove(at) => {
            let (key, work) = plain.remove(at % plain.len());
            assert_eq!(queue.remove(key).map(|job| job.work), Some(work));
            assert!(queue.remove(key).is_none());
        }
        Step::Charge(at, done) => {
            let (at, done) = (at % plain.len(), Span::from_nanos(done));
            plain[at].1 = (plain[at].1 - done).max(Span::ZERO);
            queue.charge(plain[at].0, done);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn agrees_with_a_plain_quadratic_queue(steps in prop::collection::vec(step(), 0..400)) {
        let mut queue = Queue::new();
        let mut plain = Vec::new();
        for (id, step) in steps.into_iter().enumerate() {
            apply(step, id, &mut queue, &mut plain);
            prop_assert_eq!(queue.head().map(|job| (job.key, job.work)), plain.first().copied());
            prop_assert_eq!(queue.last_key(), plain.last().map(|job| job.0));
            prop_assert_eq!(queue.work(), plain.iter().fold(Span::ZERO, |sum, job| sum + job.1));
            if let Some(expected) = latest_start_from(&plain, Time::ZERO) {
                prop_assert_eq!(queue.latest_start(), expected);
            }
        }
        let rest: Vec<_> = std::iter::from_fn(|| queue.pop()).map(|j| (j.key, j.work)).collect();
        prop_assert_eq!(rest, plain);
    }
}
