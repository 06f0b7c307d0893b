//! What a way of scheduling hands back.

use super::workload::{Arrival, Workload};
use crate::report::{Ran, Recorder, StreamReport, TaskReport, Trace};
use crate::schedule::{JobId, JobKey, Policy, StateChange, StreamId, Time, Totals};

/// What a way of scheduling found, beside what it recorded.
pub(super) struct Outcome {
    pub policy: Policy,
    pub end: Time,
    pub processors: Vec<Totals>,
    pub notes: Vec<String>,
}

/// Records a workload's jobs by stream and by task.
pub(super) struct Records<'a> {
    workload: &'a Workload,
    recorder: Recorder,
    tasks: Vec<TaskReport>,
}

impl<'a> Records<'a> {
    /// `streams` are the streams' names.
    pub fn new(workload: &'a Workload, streams: Vec<String>, trace: Option<usize>) -> Self {
        Self {
            workload,
            tasks: workload.rows.blank(&streams),
            recorder: Recorder {
                streams: streams.into_iter().map(StreamReport::new).collect(),
                trace: trace.map(Trace::growing),
            },
        }
    }

    pub fn submitted(&mut self, job: &Arrival) {
        self.recorder.submitted(job.stream());
        if let Some(task) = self.task(job.key.id) {
            task.submitted(job.work);
        }
    }

    pub fn refused(&mut self, key: JobKey, stream: StreamId) {
        self.recorder.rejected(key, stream, key.arrival);
        if let Some(task) = self.task(key.id) {
            task.jobs.rejected += 1;
        }
    }

    pub fn ran(&mut self, ran: Ran) {
        let workload = self.workload;
        if let Some(task) = self.task(ran.key.id) {
            task.ran(&ran, workload.budget(ran.key.id));
        }
        self.recorder.ran(ran);
    }

    pub fn state_changes(&mut self, changes: impl Iterator<Item = StateChange>) {
        self.recorder.state_changes(changes);
    }

    pub fn finish(self) -> (Recorder, Vec<TaskReport>) {
        (self.recorder, self.tasks)
    }

    fn task(&mut self, id: JobId) -> Option<&mut TaskReport> {
        self.workload.rows.row(id).map(|row| &mut self.tasks[row])
    }
}
