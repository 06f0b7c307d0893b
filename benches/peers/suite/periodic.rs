//! A flight controller's tasks, on drowse and on a thread each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use drowse::{Deadline, Executor, Off, Period};
use thread_priority::{
    DeadlineFlags, RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
};

use super::Goal::AtMost;
use super::measure::{Others, become_fifo, sleep_until, work};
use super::{Target, heading, row, target};

/// Period in ms, work in us and number of such tasks in the ROSACE flight controller, as modelled
/// in OpenAADL's AADLib. Each job is due when its period ends.
const ROSACE: [(u64, u64, usize); 4] = [(5, 200, 1), (5, 100, 2), (10, 100, 5), (20, 100, 3)];
const LENGTH: Duration = Duration::from_secs(10);
const ROOM: Duration = Duration::from_micros(30);

struct Task {
    period: Duration,
    work: Duration,
    start: Instant,
    /// For each period, whether a job both started and ended within it.
    served: Vec<AtomicBool>,
}

impl Task {
    fn step(&self) {
        let period_now = || (self.start.elapsed().as_nanos() / self.period.as_nanos()) as usize;
        let first = period_now();
        work(self.work);
        if let Some(served) = self.served.get(first).filter(|_| period_now() == first) {
            served.store(true, Relaxed);
        }
    }
}

pub fn run() -> Vec<Target> {
    heading(
        "periodic: the ROSACE task table for 10 s",
        &["OS wake-ups", "CPU a job, us", "missed, %"],
    );
    let drowse = measure("drowse", |tasks| on_drowse(tasks, Off::TearDown));
    measure("drowse, Off::Park", |tasks| on_drowse(tasks, Off::Park));
    let fifo = measure("threads, SCHED_FIFO", |tasks| {
        on_threads(tasks, rate_monotonic)
    });
    let deadline = measure("threads, SCHED_DEADLINE", |tasks| {
        on_threads(tasks, reservation)
    });
    vec![
        target(
            "OS wake-ups, as a share of a thread per task's",
            drowse[0] / fifo[0].min(deadline[0]),
            AtMost(0.5),
        ),
        target("% missed or refused", drowse[2], AtMost(0.1)),
    ]
}

/// `run` returns whether it was allowed to.
fn measure(name: &str, run: impl FnOnce(&[Arc<Task>]) -> bool) -> [f64; 3] {
    let start = Instant::now() + Duration::from_millis(100);
    let task = |period_ms, work_us| {
        let releases = LENGTH.as_millis() as u64 / period_ms;
        Arc::new(Task {
            period: Duration::from_millis(period_ms),
            work: Duration::from_micros(work_us),
            start,
            served: (0..releases).map(|_| AtomicBool::new(false)).collect(),
        })
    };
    let tasks: Vec<_> = ROSACE
        .iter()
        .flat_map(|&(period, work, count)| (0..count).map(move |_| task(period, work)))
        .collect();
    let mut allowed = false;
    let others = Others::during(|| allowed = run(&tasks));
    if !allowed {
        println!("{name:<26}not permitted here");
        return [f64::NAN; 3];
    }
    let periods = || tasks.iter().flat_map(|task| &task.served);
    let jobs = periods().count() as f64;
    let missed = periods().filter(|served| !served.load(Relaxed)).count() as f64;
    let work: Duration = tasks
        .iter()
        .map(|task| task.work * task.served.len() as u32)
        .sum();
    let figures = [
        others.wakeups,
        (others.cpu_us - work.as_secs_f64() * 1e6) / jobs,
        missed / jobs * 100.0,
    ];
    row(name, &figures);
    figures
}

fn on_drowse(tasks: &[Arc<Task>], off: Off) -> bool {
    let executor = Executor::builder().off(off).build().unwrap();
    let spawn = |task: &Arc<Task>| {
        let period = Period::every(task.period)
            .starting_at(task.start)
            .times(task.served.len() as u64);
        let (timing, task) = (
            Deadline::within(task.period).budget(task.work + ROOM),
            Arc::clone(task),
        );
        executor
            .spawn_periodic(period, timing, move || task.step())
            .unwrap()
    };
    tasks
        .iter()
        .map(spawn)
        .collect::<Vec<_>>()
        .iter()
        .for_each(|task| task.wait());
    true
}

fn on_threads(tasks: &[Arc<Task>], set_policy: fn(&Task) -> bool) -> bool {
    let serve = |task: &Task| {
        let allowed = set_policy(task);
        for release in (0..task.served.len() as u32).filter(|_| allowed) {
            sleep_until(task.start + task.period * release);
            task.step();
        }
        allowed
    };
    thread::scope(|scope| {
        let threads: Vec<_> = tasks
            .iter()
            .map(|task| scope.spawn(|| serve(task)))
            .collect();
        threads.into_iter().all(|thread| thread.join().unwrap())
    })
}

fn rate_monotonic(task: &Task) -> bool {
    become_fifo(40 - task.period.as_millis() as u8)
}

/// Twice the work is reserved, since the kernel holds a job that exceeds it until the next period.
fn reservation(task: &Task) -> bool {
    let priority = ThreadPriority::Deadline {
        runtime: task.work * 2,
        deadline: task.period,
        period: task.period,
        flags: DeadlineFlags::empty(),
    };
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Deadline);
    thread_priority::set_thread_priority_and_policy(0, priority, policy).is_ok()
}
