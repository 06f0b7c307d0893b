//! Waiting for a run: a progress bar on a terminal, and Ctrl-C.

use std::process;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, bounded, never};
use drowse::Executor;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::commands::Status;
use crate::render::units::count;
use crate::terminal;

const TICK: Duration = Duration::from_millis(50);
const REDRAW: Duration = Duration::from_millis(250);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// Nothing is ever sent: dropping the sender ends every thread's sleep at once.
static ALARM: OnceLock<Receiver<()>> = OnceLock::new();

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// From now on the first Ctrl-C ends the run in good order, and a second ends the process.
pub fn catch_interrupts() {
    alarm();
}

fn alarm() -> &'static Receiver<()> {
    ALARM.get_or_init(|| {
        let (sender, receiver) = bounded(0);
        let mut sender = Some(sender);
        let handler = move || {
            INTERRUPTED.store(true, Relaxed);
            if sender.take().is_none() {
                process::exit(Status::Interrupted as i32);
            }
        };
        ctrlc::set_handler(handler).map_or_else(
            |error| {
                terminal::note(format_args!(
                    "Ctrl-C will end the run without a report: {error}"
                ));
                never()
            },
            |()| receiver,
        )
    })
}

/// Returns false, and at once, after Ctrl-C.
pub fn sleep_until(instant: Instant) -> bool {
    if instant > Instant::now() {
        _ = alarm().recv_deadline(instant);
    }
    !is_interrupted()
}

/// Calls `is_done` every tick until it says so or Ctrl-C is pressed, showing how far a run of about
/// `length` has come.
pub fn follow(
    executor: &Executor,
    label: &str,
    length: Duration,
    mut is_done: impl FnMut() -> bool,
) {
    let style = ProgressStyle::with_template("{prefix} [{bar:24}] {percent:>3}%  {wide_msg}");
    let bar = ProgressBar::new(length.as_millis() as u64)
        .with_style(style.expect("the template is valid").progress_chars("=> "))
        .with_prefix(label.to_owned())
        .with_finish(ProgressFinish::AndClear);
    let (start, mut drawn) = (Instant::now(), Instant::now());
    while !is_done() && sleep_until(Instant::now() + TICK) {
        if !bar.is_hidden() && drawn.elapsed() >= REDRAW {
            drawn = Instant::now();
            let jobs = executor.report().jobs;
            let [done, missed, rejected] = [jobs.completed, jobs.missed, jobs.rejected].map(count);
            bar.set_position(start.elapsed().as_millis() as u64);
            bar.set_message(format!("{done} done, {missed} missed, {rejected} rejected"));
        }
    }
}

/// Shuts down, without running what waits if the run was interrupted.
pub fn finish(executor: Executor) -> drowse::Report {
    if !is_interrupted() {
        return executor.shutdown();
    }
    let mut report = executor.shutdown_now();
    report
        .notes
        .push("the run was interrupted, and the jobs then running were cut short".into());
    report
}
