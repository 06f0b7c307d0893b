//! Timeouts that never fire: each new one is set, and the oldest is cancelled.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use drowse::{Deadline, Executor};

use super::compare::{Column, Results};
use super::measure::{ms, process_cpu_us, us};
use super::options::Options;
use super::pool::Kind::{self, Drowse, TokioTimed};
use super::table::{Goal::AtMost, Target, target};

const TIMEOUT: Duration = Duration::from_secs(30);
const CHANGES: usize = 50_000;

const ONE: Column<[f64; 2]> = Column::median("1 pending", |costs| costs[0]);
const THOUSAND: Column<[f64; 2]> = Column::median("1,000 pending", |costs| costs[1]);

pub fn run(options: &Options) -> Vec<Target> {
    let results = Results::of(options, &[Drowse, TokioTimed], 3, |kind| {
        Some([1, 1000].map(|pending| cost(kind, pending)))
    });
    results.print(
        "timeouts: one is set and the oldest cancelled; us of CPU, on all threads",
        &[ONE, THOUSAND],
    );
    let growth = results.get(Drowse, THOUSAND) / results.get(Drowse, ONE);
    vec![target(
        "cost with 1,000 pending, times that with 1",
        growth,
        AtMost(2.0),
    )]
}

fn cost(kind: Kind, pending: usize) -> f64 {
    if kind == Drowse {
        let executor = Executor::new().unwrap();
        let timing = Deadline::within(ms(100)).budget(us(10));
        let set = || executor.spawn_at(Instant::now() + TIMEOUT, timing, || {});
        churn(pending, set, |job| assert!(job.unwrap().cancel()))
    } else {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(2).enable_time().build().unwrap();
        let set = || runtime.spawn(async { tokio::time::sleep(TIMEOUT).await });
        churn(pending, set, |task| task.abort())
    }
}

fn churn<H>(pending: usize, set: impl Fn() -> H, cancel: impl Fn(H)) -> f64 {
    let mut handles: VecDeque<_> = (0..pending).map(|_| set()).collect();
    let before = process_cpu_us();
    for _ in 0..CHANGES {
        handles.push_back(set());
        cancel(handles.pop_front().unwrap());
    }
    (process_cpu_us() - before) / CHANGES as f64
}
