//! Playing requests and periodic tasks on a contender, and what that costs once it is under way.
//!
//! Costs are those of every thread but the one that sends the requests, plus the time that this one
//! spends inside `spawn`. Setting up and shutting down fall outside the measured window.

use std::time::{Duration, Instant};

use super::collector::{self, Collector};
use super::compare::{Column, Results};
use super::disturbance::Disturbance;
use super::measure::{Others, micros, ms, percentile, sleep_until, wait_until, work};
use super::options::Options;
use super::pool::{Kind, Pool};
use super::table::Goal::{AtLeast, AtMost, Shown};
use super::table::{Target, target};
use super::task::{BUDGET, Response, Shape, Task, WORK};

/// Time to create the tasks in.
const LEAD: Duration = ms(50);

pub const WAKEUPS: Column<Run> = Column::median("wake-ups a second", |run| run.wakeups);
pub const STARTS: Column<Run> = Column::median("threads a second", |run| run.starts);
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
pub const TASK_RESPONSE: Column<Run> =
    Column::median("task p50, us", |run| percentile(&run.task_responses_us, 50));
pub const TASK_RESPONSE_P99: Column<Run> =
    Column::median("task p99, us", |run| percentile(&run.task_responses_us, 99));
pub const DUE: Column<Run> = Column::mean("jobs", |run| run.due);
pub const FAILED: Column<Run> = Column::mean("late or lost", |run| run.failed);
pub const LATE: Column<Run> = Column::mean("late or lost, %", |run| run.failed / run.due * 100.0);

/// How long a load is played, and how often.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub warm_up: Duration,
    pub window: Duration,
    pub rounds: usize,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            warm_up: ms(200),
            window: ms(2000),
            rounds: 3,
        }
    }
}

impl Schedule {
    pub fn length(self) -> Duration {
        self.warm_up + self.window
    }
}

#[derive(Clone, Copy)]
pub struct Request {
    /// From the start of the run.
    pub at: Duration,
    pub deadline: Duration,
    pub work: Duration,
    pub budget: Duration,
}

impl Request {
    pub fn small(at: Duration, deadline: Duration) -> Self {
        Self {
            at,
            deadline,
            work: WORK,
            budget: BUDGET,
        }
    }
}

#[derive(Default)]
pub struct Load {
    /// In order of arrival.
    pub requests: Vec<Request>,
    pub tasks: Vec<Shape>,
    /// How many futures there are for the tasks to feed, each task one of them.
    pub collectors: usize,
    pub disturbance: Disturbance,
    pub schedule: Schedule,
}

/// The first five figures are for each second of the window.
pub struct Run {
    wakeups: f64,
    starts: f64,
    cpu_us: f64,
    jobs: f64,
    work_us: f64,
    calls_us: Vec<f64>,
    responses_ms: Vec<f64>,
    task_responses_us: Vec<f64>,
    /// The jobs that came due, those of the warm-up included, and the late or lost among them.
    due: f64,
    failed: f64,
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
    request: Request,
    accepted: bool,
    response: &'static Response,
}

impl Load {
    pub fn compare(&self, options: &Options, kinds: &[Kind]) -> Results<Run> {
        Results::of(options, kinds, self.schedule.rounds, |kind| self.play(kind))
    }

    /// tokio with the longest nap that is safe for this load.
    pub fn nap(&self) -> Kind {
        let requests = self.requests.iter().map(|it| it.deadline);
        let tasks = self.tasks.iter().map(|it| it.deadline);
        let collectors = (self.collectors > 0).then_some(collector::DEADLINE);
        let tightest = requests.chain(tasks).chain(collectors).min();
        Kind::nap_within(tightest.expect("a load has jobs"))
    }

    fn play(&self, kind: Kind) -> Option<Run> {
        let mut pool = kind.start();
        let (start, length) = (Instant::now() + LEAD, self.schedule.length());
        let start_collector = |_| {
            let (collector, collect) = Collector::new(WORK);
            pool.spawn_future(pool.timing(collector::DEADLINE, BUDGET), collect);
            collector
        };
        let collectors = Vec::from_iter((0..self.collectors).map(start_collector));
        let mut in_turn = collectors.iter().copied().cycle();
        let new_task = |shape: &Shape| Task::new(*shape, start, length, in_turn.next());
        let tasks: Vec<_> = self.tasks.iter().map(new_task).collect();
        if !tasks.iter().all(|task| pool.repeat(task)) {
            return None;
        }
        let _disturbers = self.disturbance.begin(start, length)?;

        let responses = Vec::from_iter(self.requests.iter().map(|_| Response::default())).leak();
        let mut requests = self.requests.iter().zip(&*responses).peekable();
        let mut sent = Vec::with_capacity(self.requests.len());
        let mut play_until = |end: Duration| {
            let from = Instant::now();
            while let Some((request, response)) = requests.next_if(|(it, _)| it.at < end) {
                sleep_until(start + request.at);
                sent.push(send(&pool, *request, response));
            }
            sleep_until(start + end);
            from..Instant::now()
        };
        let mut window = play_until(self.schedule.warm_up);
        let others = Others::during(|| window = play_until(length));
        let has_ended = |it: &Sent| !it.accepted || it.response.get().is_some();
        wait_until(|| sent.iter().all(has_ended));
        for collector in &collectors {
            let sent = collector.sent();
            wait_until(|| collector.record().0 >= sent);
        }
        let records = collectors.iter().map(|it| it.record());
        let (readings, late_readings) =
            records.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));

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
        let releases = tasks.iter().flat_map(|task| task.record());
        let releases = releases.filter(|(release, _)| window.contains(release));
        let seconds = (window.end - window.start).as_secs_f64();
        Some(Run {
            wakeups: others.wakeups / seconds,
            starts: others.starts / seconds,
            cpu_us: (others.cpu_us + calls_us.iter().sum::<f64>()) / seconds,
            jobs: ran().count() as f64 / seconds,
            work_us: micros(ran().map(|job| job.work).sum()) / seconds,
            calls_us,
            responses_ms: responses.map(|it| micros(it) / 1e3).collect(),
            task_responses_us: releases.filter_map(|(_, it)| it.map(micros)).collect(),
            due: due().count() as f64 + f64::from(readings),
            failed: failed.count() as f64 + f64::from(late_readings),
        })
    }
}

/// On a load with one deadline, a nap saves as much as can be saved. `most_cpu` is the target for
/// the CPU time of a job, as a multiple of the nap's.
pub fn nap_targets(results: &Results<Run>, nap: Kind, most_cpu: f64) -> [Target; 2] {
    let over_nap = |column| results.ratio(Kind::Drowse, nap, column);
    [
        target("CPU a job, over the nap's", over_nap(CPU), AtMost(most_cpu)),
        target("wake-ups, over the nap's", over_nap(WAKEUPS), AtMost(1.1)),
    ]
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

fn send(pool: &Pool, request: Request, response: &'static Response) -> Sent {
    let timing = pool.timing(request.deadline, request.budget);
    let length = request.work;
    let arrival = Instant::now();
    let accepted = pool.spawn(timing, move || {
        work(length);
        response.end(arrival);
    });
    Sent {
        arrival,
        call: arrival.elapsed(),
        request,
        accepted,
        response,
    }
}

fn jobs(sent: &[Sent], tasks: &[&Task]) -> Vec<Job> {
    let requests = sent.iter().map(|it| Job {
        arrival: it.arrival,
        deadline: it.request.deadline,
        work: it.request.work,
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
