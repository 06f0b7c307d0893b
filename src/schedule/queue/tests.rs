//! The queue against a plain list that recomputes everything from the definition.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Queue, QueueStock};
use crate::schedule::job::{Job, JobId, JobKey, StreamId};
use crate::schedule::time::{Span, Time};

#[derive(Clone, Debug)]
enum Step {
    Insert { deadline: i64, work: i64 },
    Append { work: i64 },
    Prepend { work: i64 },
    Pop,
    Remove(usize),
    Resize(usize, i64),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => (0..300i64, 0..20i64).prop_map(|(deadline, work)| Step::Insert { deadline, work }),
        3 => (0..20i64).prop_map(|work| Step::Append { work }),
        2 => (0..20i64).prop_map(|work| Step::Prepend { work }),
        2 => Just(Step::Pop),
        1 => any::<usize>().prop_map(Step::Remove),
        1 => (any::<usize>(), 0..15i64).prop_map(|(at, work)| Step::Resize(at, work)),
    ]
}

/// The latest and the guarded start, for the jobs from `first` on.
fn starts_from(jobs: &[Job<()>], first: JobKey) -> Option<(Time, Time)> {
    let start_for = |job: &Job<()>| {
        let due = jobs.iter().filter(|other| other.key <= job.key);
        due.fold(job.key.deadline, |start, other| start - other.work)
    };
    let affected = jobs.iter().filter(|job| job.key >= first);
    let latest = affected.clone().map(start_for).min();
    latest.zip(affected.map(|job| start_for(job) - job.guard()).min())
}

fn total<'a>(jobs: impl Iterator<Item = &'a Job<()>>) -> Span {
    jobs.fold(Span::ZERO, |sum, job| sum + job.work)
}

fn outline(job: &Job<()>) -> (JobKey, Span) {
    (job.key, job.work)
}

struct Both {
    queue: Queue<()>,
    stock: QueueStock<()>,
    plain: Vec<Job<()>>,
}

impl Both {
    fn insert(&mut self, id: i64, deadline: i64, work: i64) {
        let key = JobKey {
            deadline: Time::ZERO + Span::from_nanos(deadline),
            arrival: Time::ZERO,
            id: JobId(id as u64),
        };
        let mut job = Job::new(key, Span::from_nanos(work), StreamId(0), ());
        job.set_guard(Span::from_micros(id * 7 % 50));
        job.set_lead(Span::from_nanos(id % 11));
        let earlier = self.plain.iter().filter(|other| other.key < key);
        assert_eq!(self.queue.work_before(key), total(earlier));
        let next = self.plain.iter().find(|other| other.key > key);
        assert_eq!(self.queue.after(key).map(outline), next.map(outline));
        let predicted = self.queue.demand_with(&job);
        self.plain.push(job.clone());
        self.plain.sort_by_key(|job| job.key);
        assert_eq!(
            Some((predicted.latest_start, predicted.guarded_start)),
            starts_from(&self.plain, key)
        );
        self.queue.insert(job, &mut self.stock);
    }

    fn apply(&mut self, step: Step, id: i64) {
        let Self {
            queue,
            stock,
            plain,
        } = self;
        match step {
            Step::Insert { deadline, work } => self.insert(id, deadline, work),
            Step::Append { work } => self.insert(id, 200 + id, work),
            Step::Prepend { work } => self.insert(id, -id, work),
            _ if plain.is_empty() => assert!(queue.pop(stock).is_none()),
            Step::Pop => assert_eq!(queue.pop(stock).unwrap().key, plain.remove(0).key),
            Step::Remove(at) => {
                let job = plain.remove(at % plain.len());
                assert_eq!(queue.remove(job.key, stock).unwrap().work, job.work);
                assert!(queue.remove(job.key, stock).is_none());
                assert!(queue.edit(job.key, stock, |_| ()).is_none());
            }
            Step::Resize(at, work) => {
                let at = at % plain.len();
                let work = Span::from_nanos(work);
                plain[at].work = work;
                queue.edit(plain[at].key, stock, |job| job.work = work);
            }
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
        let mut both = Both { queue: Queue::new(), stock: QueueStock::default(), plain: Vec::new() };
        for (id, step) in steps.into_iter().enumerate() {
            both.apply(step, id as i64);
            let Both { queue, plain, .. } = &both;
            prop_assert_eq!(queue.head().map(outline), plain.first().map(outline));
            prop_assert_eq!(queue.last_key(), plain.last().map(|job| job.key));
            let demand = queue.demand();
            prop_assert_eq!(demand.work, total(plain.iter()));
            if let Some(first) = plain.first() {
                let starts = (demand.latest_start, demand.guarded_start);
                prop_assert_eq!(Some(starts), starts_from(plain, first.key));
            }
        }
        let rest = std::iter::from_fn(|| both.queue.pop(&mut both.stock));
        prop_assert!(rest.map(|job| outline(&job)).eq(both.plain.iter().map(outline)));
    }
}
