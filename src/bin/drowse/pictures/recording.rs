//! A report's trace, rearranged the way pictures need it.

use std::time::Duration;

use drowse::report::{JobOutcome, JobRecord, ProcessorState};
use drowse::{MissCause, Report};

/// A time since the start of the run, or a length of time.
pub type Nanos = u64;

pub fn nanos(time: Duration) -> Nanos {
    Nanos::try_from(time.as_nanos()).unwrap_or(Nanos::MAX)
}

/// The time from `from` to `to`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Window {
    pub from: Nanos,
    pub to: Nanos,
}

impl Window {
    pub fn instant(at: Nanos) -> Self {
        Self { from: at, to: at }
    }

    pub fn length(self) -> Nanos {
        self.to.saturating_sub(self.from)
    }
}

/// Where and when a job ran.
#[derive(Clone, Copy, Debug)]
pub struct Execution {
    pub processor: usize,
    /// From its start to its finish, preemptions included.
    pub during: Window,
    pub missed: Option<MissCause>,
    pub overran: bool,
    pub panicked: bool,
}

impl Execution {
    /// `None` for a job that never ran.
    pub fn of(job: &JobRecord) -> Option<Self> {
        match job.outcome {
            JobOutcome::Ran {
                processor,
                start,
                finish,
                missed,
                overran,
                panicked,
                ..
            } => Some(Self {
                processor,
                during: Window {
                    from: nanos(start),
                    to: nanos(finish),
                },
                missed,
                overran,
                panicked,
            }),
            _ => None,
        }
    }
}

/// Where a job belongs on a time axis: at its finish, or at its arrival if it never ran.
pub fn moment(job: &JobRecord) -> Nanos {
    Execution::of(job).map_or(nanos(job.arrival), |ran| ran.during.to)
}

/// An unbroken time that a processor spent busy, or in standby.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spell {
    pub during: Window,
    pub busy: bool,
}

/// What one processor did, in order of time. Outside its spells it was off.
#[derive(Clone, Debug, Default)]
pub struct History {
    pub spells: Vec<Spell>,
    pub wakeups: Vec<Nanos>,
}

impl History {
    fn add(&mut self, state: ProcessorState, during: Window) {
        if state == ProcessorState::Off || during.length() == 0 {
            return;
        }
        let busy = state == ProcessorState::Busy;
        match self.spells.last_mut() {
            Some(last) if last.busy == busy && last.during.to == during.from => {
                last.during.to = during.to;
            }
            _ => self.spells.push(Spell { during, busy }),
        }
    }
}

/// What is known of a run's course.
pub struct Recording<'a> {
    pub jobs: &'a [JobRecord],
    pub processors: Vec<History>,
    /// Nothing is known past this time.
    pub end: Nanos,
    /// Whether the run went on past `end`, because the trace filled up.
    pub cut_short: bool,
}

impl<'a> Recording<'a> {
    /// `None` for a report without a trace.
    pub fn of(report: &'a Report) -> Option<Self> {
        let trace = report.trace.as_ref()?;
        let end = trace.full_at.map_or(report.elapsed_ns, nanos);
        let mut processors = vec![History::default(); report.processors.len()];
        let mut entered = vec![(ProcessorState::Off, 0); processors.len()];
        for change in &trace.states {
            let to = nanos(change.at);
            let history = &mut processors[change.processor];
            let (left, from) = entered[change.processor];
            entered[change.processor] = (change.state, to);
            history.add(left, Window { from, to });
            if left == ProcessorState::Off && change.state != ProcessorState::Off {
                history.wakeups.push(to);
            }
        }
        for (history, (state, from)) in processors.iter_mut().zip(entered) {
            history.add(state, Window { from, to: end });
        }
        Some(Self {
            jobs: &trace.jobs,
            processors,
            end,
            cut_short: trace.full_at.is_some(),
        })
    }

    /// The jobs that ran, each with its execution.
    pub fn executions(&self) -> impl Iterator<Item = (&'a JobRecord, Execution)> + use<'a> {
        let with_execution = |job| Some((job, Execution::of(job)?));
        self.jobs.iter().filter_map(with_execution)
    }
}
