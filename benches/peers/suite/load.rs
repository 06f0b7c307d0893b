//! Playing requests and periodic tasks on a contender, and what that costs once it is under way.
//!
//! Costs are those of every thread but the one that sends the requests, plus the time that this one
//! spends inside `spawn`. Setting up and shutting down fall outside the measured window.

use std::time::{Duration, Instant};

use super::compare::{Column, Results};
use super::measure::{Others, micros, ms, percentile, sleep_until, wait_until, work};
use super::options::Options;
use super::pool::{Kind, Pool};
use super::table::Goal::{AtLeast, AtMost, Shown};
use super::table::{Target, target};
use super::task::{BUDGET, Response, Shape, Task, WORK};

/// Time to create the tasks in.
const LEAD: Duration = ms(50);
const WARM_UP: Duration = ms(200);
const WINDOW: Duration = ms(2000);
/// How long a load must go on.
pub const LENGTH: Duration = WARM_UP.saturating_add(WINDOW);

pub const WAKEUPS: Column<Run> = Column::median("wake-ups a second", |run| run.wakeups);
pub const WAKEUPS_A_JOB: Column<Run> =
    Column::median("wake-ups a job", |run| run.wakeups / run.jobs);
/// Beyond the job's own work.
pub const CPU: Column<Run> =
    Column::median("CPU a job, us", |run| (run.cpu_us - run.work_us) / run.jobs);
/// With the jobs' own work.
pub const ALL_CPU: Column<Run> = Column::median("all CPU, % core", |run| run.cpu_us / 1e4);
pub const SPAWN: Column<Run> = Column::median("spawn p50, us", |run| percentile(&run.calls_us, 50));
pub const RESPONSE: Column<Run> =
    Column::median("response p50, ms", |run| percentile(&run.responses_ms, 50));
pub const RESPONSE_P99: Column<Run> =
    Column::median("response p99, ms", |run| percentile(&run.responses_ms, 99));
pub const LATE: Column<Run> = Column::mean("late or lost, %", |run| run.failed_percent);

#[derive(Clone, Copy)]
pub struct Request {
    /// From the start of the run.
    pub at: Duration,
    pub deadline: Duration,
}

pub struct Load {
    /// In order of arrival.
    pub requests: Vec<Request>,
    pub tasks: Vec<Shape>,
}

/// The first four figures are for each second of the window.
pub struct Run {
    wakeups: f64,
    cpu_us: f64,
    jobs: f64,
    work_us: f64,
    calls_us: Vec<f64>,
    responses_ms: Vec<f64>,
    /// Of the jobs that came due, those of the warm-up included.
    failed_percent: f64,
}

/// What became of a request or a release.
struct Job {
    arrival: Instant,
    deadline: Duration,
    work: Duration,
    response: Option<Duration>,
}

struct Sent {
    arrival: Instant,
    call: Duration,
    deadline: Duration,
    accepted: bool,
    response: &'static Response,
}

impl Load {
    pub fn compare(&self, options: &Options, kinds: &[Kind]) -> Results<Run> {
        Results::of(options, kinds, 3, |kind| self.play(kind))
    }

    fn play(&self, kind: Kind) -> Option<Run> {
        let mut pool = kind.start();
        let start = Instant::now() + LEAD;
        let new_task = |shape: &Shape| Task::new(*shape, start, LENGTH);
        let tasks: Vec<_> = self.tasks.iter().map(new_task).collect();
        if !tasks.iter().all(|task| pool.repeat(task)) {
            return None;
        }

        let responses = Vec::from_iter(self.requests.iter().map(|_| Response::default())).leak();
        let mut requests = self.requests.iter().zip(&*responses).peekable();
        let mut sent = Vec::with_capacity(self.requests.len());
        let mut play_until = |end: Duration| {
            let from = Instant::now();
            while let Some((request, response)) = requests.next_if(|(it, _)| it.at < end) {
                sleep_until(start + request.at);
                sent.push(send(&pool, request.deadline, response));
            }
            sleep_until(start + end);
            from..Instant::now()
        };
        let mut window = play_until(WARM_UP);
        let others = Others::during(|| window = play_until(LENGTH));
        let has_ended = |it: &Sent| !it.accepted || it.response.get().is_some();
        wait_until(|| sent.iter().all(has_ended));

        let jobs = jobs(&sent, &tasks);
        let ended_within = |job: &&Job| {
            job.response
                .is_some_and(|it| window.contains(&(job.arrival + it)))
        };
        let ran = || jobs.iter().filter(ended_within);
        let due = || {
            jobs.iter()
                .filter(|it| it.arrival + it.deadline < window.end)
        };
        let failed = due().filter(|job| job.response.is_none_or(|it| it > job.deadline));
        let calls = sent.iter().filter(|it| window.contains(&it.arrival));
        let calls_us: Vec<_> = calls.map(|it| micros(it.call)).collect();
        let responses = ran().filter_map(|job| job.response);
        let seconds = (window.end - window.start).as_secs_f64();
        Some(Run {
            wakeups: others.wakeups / seconds,
            cpu_us: (others.cpu_us + calls_us.iter().sum::<f64>()) / seconds,
            jobs: ran().count() as f64 / seconds,
            work_us: micros(ran().map(|job| job.work).sum()) / seconds,
            calls_us,
            responses_ms: responses.map(|it| micros(it) / 1e3).collect(),
            failed_percent: failed.count() as f64 / due().count() as f64 * 100.0,
        })
    }
}

/// What learned budgets keep of the lead that declared ones have over `peer_wakeups` a second.
pub fn learned_targets(results: &Results<Run>, peer_wakeups: f64) -> [Target; 3] {
    let [declared, learned] =
        [Kind::Drowse, Kind::DrowseLearned].map(|it| results.get(it, WAKEUPS));
    let kept = (peer_wakeups - learned) / (peer_wakeups - declared) * 100.0;
    [
        target(
            "learned budgets: % of the wake-ups that declared ones save",
            kept,
            AtLeast(80.0),
        ),
        target(
            "  wake-ups, times those with declared budgets",
            learned / declared,
            Shown,
        ),
        target(
            "  % late or refused",
            results.get(Kind::DrowseLearned, LATE),
            AtMost(0.5),
        ),
    ]
}

fn send(pool: &Pool, deadline: Duration, response: &'static Response) -> Sent {
    let timing = pool.timing(deadline, BUDGET);
    let arrival = Instant::now();
    let accepted = pool.spawn(timing, move || {
        work(WORK);
        response.end(arrival);
    });
    Sent {
        arrival,
        call: arrival.elapsed(),
        deadline,
        accepted,
        response,
    }
}

fn jobs(sent: &[Sent], tasks: &[&Task]) -> Vec<Job> {
    let requests = sent.iter().map(|it| Job {
        arrival: it.arrival,
        deadline: it.deadline,
        work: WORK,
        response: it.response.get(),
    });
    let releases = tasks.iter().flat_map(|task| {
        task.record().map(|(arrival, response)| Job {
            arrival,
            deadline: task.shape().deadline,
            work: task.shape().work,
            response,
        })
    });
    requests.chain(releases).collect()
}
