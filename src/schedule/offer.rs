//! Admission in a few comparisons, for jobs that would join the end of a queue.

use super::{ProcessorId, Span, StreamId, Time};

/// Terms on which the policy would put jobs at the end of one queue, and do nothing else. They hold
/// for as long as no other job arrives and that queue is not emptied.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offer {
    pub processor: ProcessorId,
    /// `None` if they hold for every stream.
    pub(super) stream: Option<StreamId>,
    pub(super) last_deadline: Time,
    /// All the work in the queue, plus the margin and a wake-up.
    pub(super) ahead: Span,
}

impl Offer {
    /// Takes the job if it would keep its margin though work on the queue began only at `ready`.
    #[inline]
    pub fn take(&mut self, stream: StreamId, deadline: Time, work: Span, ready: Time) -> bool {
        let fits = self.stream.is_none_or(|only| only == stream)
            && deadline >= self.last_deadline
            && deadline - self.ahead - work >= ready;
        if fits {
            self.last_deadline = deadline;
            self.ahead += work;
        }
        fits
    }

    /// Narrows the terms to deadlines from `deadline` on.
    pub fn not_before(&mut self, deadline: Time) {
        self.last_deadline = self.last_deadline.max(deadline);
    }
}

#[cfg(test)]
mod tests {
    use crate::schedule::{Dispatcher, Job, JobId, JobKey, Policy, Settings};

    use super::*;

    /// Every job that an offer takes is handed to the policy as well, which must agree.
    #[test]
    fn takes_only_jobs_that_the_policy_would_put_in_the_same_queue() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut taken = 0;
        for policy in [
            Policy::Shared,
            Policy::Paired,
            Policy::Grouped,
            Policy::Eager,
        ]
        .repeat(200)
        {
            let settings = Settings {
                processors: Some(random.usize(2..6)),
                margin: Span::from_micros(random.i64(0..300)),
                wake_cost: Span::from_micros(random.i64(0..50)),
                ..Settings::ideal(policy, 3)
            };
            let mut dispatcher = Dispatcher::new(&settings, |()| true).unwrap();
            let mut offer: Option<Offer> = None;
            for id in 0..40 {
                let now = dispatcher.now() + Span::from_micros(random.i64(0..20));
                let deadline = now + Span::from_micros(2000 + random.i64(0..40));
                let key = JobKey {
                    deadline,
                    arrival: now,
                    id: JobId(id),
                };
                let (stream, work) = (
                    StreamId(random.usize(0..3)),
                    Span::from_micros(random.i64(1..200)),
                );
                let promised = offer
                    .as_mut()
                    .and_then(|it| it.take(stream, deadline, work, now).then_some(it.processor));

                dispatcher.advance(now);
                let admitted = dispatcher
                    .handle_arrival(Job {
                        key,
                        work,
                        stream,
                        data: (),
                    })
                    .is_ok();
                dispatcher.handle_timeout();
                match promised {
                    Some(processor) => {
                        taken += 1;
                        assert!(admitted);
                        assert_eq!(dispatcher.processor(processor).queue.last_key(), Some(key));
                    }
                    None => offer = dispatcher.offer(stream),
                }
            }
        }
        assert!(taken > 5000, "only {taken} jobs were taken");
    }
}
