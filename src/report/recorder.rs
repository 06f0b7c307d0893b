//! Where both drivers write down what happens.

use super::counts::MissCause;
use super::latency::Latencies;
use super::stream::StreamReport;
use super::trace::{JobOutcome, JobRecord, Trace};
use crate::schedule::{JobKey, ProcessorId, Span, StateChange, StreamId, Time};

/// No live executor has more streams than this. A simulation may have thousands, and may allocate.
const MOST_PREALLOCATED: usize = 256;

/// A job that has run to its end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ran {
    pub key: JobKey,
    pub stream: StreamId,
    pub processor: ProcessorId,
    pub start: Time,
    pub finish: Time,
    /// `Some` exactly when `finish` is after the deadline.
    pub missed: Option<MissCause>,
    pub overran: bool,
    pub panicked: bool,
}

/// With preallocated latencies and trace, no method here allocates.
#[derive(Debug)]
pub(crate) struct Recorder {
    pub streams: Vec<StreamReport>,
    pub trace: Option<Trace>,
}

impl Recorder {
    /// For so many streams, with no names yet.
    pub fn preallocated(streams: usize, trace: Option<Trace>) -> Self {
        let latencies = if streams <= MOST_PREALLOCATED {
            Latencies::preallocated
        } else {
            Latencies::growing
        };
        let stream = |_| StreamReport {
            latency: latencies(),
            ..StreamReport::new(String::new())
        };
        let streams = (0..streams).map(stream).collect();
        Self { streams, trace }
    }

    pub fn submitted(&mut self, stream: StreamId) {
        self.streams[stream.0].jobs.submitted += 1;
    }

    pub fn rejected(&mut self, key: JobKey, stream: StreamId, now: Time) {
        self.streams[stream.0].jobs.rejected += 1;
        self.trace_job(key, stream, now, JobOutcome::Rejected);
    }

    pub fn cancelled(&mut self, key: JobKey, stream: StreamId, now: Time) {
        self.streams[stream.0].jobs.cancelled += 1;
        self.trace_job(key, stream, now, JobOutcome::Cancelled);
    }

    /// For releases that were `skipped`, or else cancelled: the first's key, their period and count.
    /// Only a trace with room makes this take longer for more of them.
    pub fn forgone(
        &mut self,
        (mut key, period, count): (JobKey, Span, u64),
        stream: StreamId,
        skipped: bool,
        now: Time,
    ) {
        self.streams[stream.0].jobs.count_forgone(count, skipped);
        for _ in 0..count {
            if self.trace.as_ref().is_none_or(|it| it.full_at.is_some()) {
                break;
            }
            let outcome = if skipped {
                JobOutcome::Rejected
            } else {
                JobOutcome::Cancelled
            };
            self.trace_job(key, stream, now, outcome);
            key.arrival += period;
            key.deadline += period;
        }
    }

    #[inline]
    pub fn ran(&mut self, ran: Ran) {
        let StreamReport {
            jobs,
            miss_causes,
            latency,
            ..
        } = &mut self.streams[ran.stream.0];
        jobs.completed += u64::from(!ran.panicked);
        jobs.panicked += u64::from(ran.panicked);
        jobs.overran += u64::from(ran.overran);
        latency.start_delay.record(ran.start - ran.key.arrival);
        latency.response.record(ran.finish - ran.key.arrival);
        match ran.missed {
            None => latency.slack.record(ran.key.deadline - ran.finish),
            Some(cause) => {
                jobs.missed += 1;
                miss_causes.count(cause);
                latency.lateness.record(ran.finish - ran.key.deadline);
            }
        }
        if self.trace.is_some() {
            let outcome = JobOutcome::Ran {
                processor: ran.processor.0,
                start: ran.start.since_start().duration(),
                finish: ran.finish.since_start().duration(),
                missed: ran.missed,
                overran: ran.overran,
                panicked: ran.panicked,
            };
            self.trace_job(ran.key, ran.stream, ran.finish, outcome);
        }
    }

    /// Like `ran` for each of `count` jobs of one stream, none of which missed, overran or panicked.
    pub fn ran_well(
        &mut self,
        stream: StreamId,
        count: u64,
        all: impl Iterator<Item = Ran> + Clone,
    ) {
        if self.trace.is_some() {
            return all.for_each(|ran| self.ran(ran));
        }
        let StreamReport { jobs, latency, .. } = &mut self.streams[stream.0];
        jobs.completed += count;
        latency
            .start_delay
            .record_all(all.clone().map(|ran| ran.start - ran.key.arrival));
        latency
            .response
            .record_all(all.clone().map(|ran| ran.finish - ran.key.arrival));
        latency
            .slack
            .record_all(all.map(|ran| ran.key.deadline - ran.finish));
    }

    #[inline]
    pub fn state_changes(&mut self, changes: impl Iterator<Item = StateChange>) {
        if let Some(trace) = &mut self.trace {
            changes.for_each(|change| trace.push_state(change));
        }
    }

    fn trace_job(&mut self, key: JobKey, stream: StreamId, now: Time, outcome: JobOutcome) {
        if let Some(trace) = &mut self.trace {
            let record = JobRecord {
                id: key.id,
                stream: stream.0,
                arrival: key.arrival.since_start().duration(),
                deadline: key.deadline.since_start().duration(),
                outcome,
            };
            trace.push_job(record, now.since_start().duration());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::ProcessorState;
    use crate::schedule::JobId;

    #[test]
    fn recording_does_not_allocate_even_past_the_trace_limit() {
        let mut recorder = Recorder::preallocated(1, Trace::preallocated(40));
        let (stream, processor) = (StreamId(0), ProcessorId(0));
        let allocations = allocation_counter::measure(|| {
            for bit in 0..60 {
                let finish = Time::ZERO + Span::from_nanos(1 << bit);
                let deadline = Time::ZERO + Span::from_millis(1);
                let key = JobKey {
                    deadline,
                    arrival: Time::ZERO,
                    id: JobId(bit),
                };
                let missed = (finish > deadline).then_some(MissCause::TimeTaken);
                let (start, overran, panicked) = (finish, false, false);
                recorder.ran(Ran {
                    key,
                    stream,
                    processor,
                    start,
                    finish,
                    missed,
                    overran,
                    panicked,
                });
                let state = ProcessorState::Busy;
                recorder.state_changes(
                    [StateChange {
                        processor,
                        at: finish,
                        state,
                    }]
                    .into_iter(),
                );
            }
        });
        assert_eq!(allocations.count_total, 0);
        assert_eq!(recorder.streams[0].jobs.missed, 40);
        assert_eq!(recorder.trace.unwrap().jobs.len(), 40);
    }
}
