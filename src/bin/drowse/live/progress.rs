//! Waiting for a run: a progress bar on a terminal, the energy meter, and Ctrl-C.

use std::process;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, bounded, never};
use drowse::__command::respecting_nohup;
use drowse::{Executor, Report};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::render::units::count;
use crate::status::Status;
use crate::terminal;

const TICK: Duration = Duration::from_millis(50);
const REDRAW: Duration = Duration::from_millis(250);
/// An executor reads its energy counters only for a report, and gives up on them if one could have
/// wrapped around since the last.
const METER_READING: Duration = Duration::from_secs(2);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// Nothing is ever sent: dropping the sender ends every thread's sleep at once.
static ALARM: OnceLock<Receiver<()>> = OnceLock::new();

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// From now on the first Ctrl-C ends the run in good order, and a second ends the process. So do
/// `SIGTERM` and, except under `nohup`, a hang-up.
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
        respecting_nohup(|| ctrlc::set_handler(handler)).map_or_else(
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
    let bar = progress_bar(label, length);
    let start = Instant::now();
    let (mut reported, mut may_have_meter) = (start, true);
    while !is_done() && sleep_until(Instant::now() + TICK) {
        let interval = report_interval(!bar.is_hidden(), may_have_meter);
        if interval.is_some_and(|interval| reported.elapsed() >= interval) {
            reported = Instant::now();
            let Report { jobs, energy, .. } = executor.report();
            may_have_meter = energy.measured_joules.is_some();
            let [done, missed, refused] = [jobs.completed, jobs.missed, jobs.rejected].map(count);
            bar.set_position(start.elapsed().as_millis() as u64);
            bar.set_message(format!("{done} done, {missed} missed, {refused} refused"));
        }
    }
}

/// Like [`follow`], but asks no executor for a report.
pub fn wait(label: &str, length: Duration, mut is_done: impl FnMut() -> bool) {
    let bar = progress_bar(label, length);
    let start = Instant::now();
    while !is_done() && sleep_until(Instant::now() + TICK) {
        bar.set_position(start.elapsed().as_millis() as u64);
    }
}

/// Its position is in milliseconds. It is drawn only on a terminal, and is cleared when dropped.
fn progress_bar(label: &str, length: Duration) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} [{bar:16}] {percent:>3}%  {wide_msg}");
    ProgressBar::new(length.as_millis() as u64)
        .with_style(style.expect("the template is valid").progress_chars("=> "))
        .with_prefix(label.to_owned())
        .with_finish(ProgressFinish::AndClear)
}

/// Does for `length` what [`follow`] does with no executor, so that a run's cores can be set against
/// a machine that differs only by the run.
pub fn rest(length: Duration) {
    let end = Instant::now() + length;
    while Instant::now() < end && sleep_until(end.min(Instant::now() + TICK)) {}
}

/// A report costs CPU time, which a run may be measuring, so none is taken for nothing.
fn report_interval(has_bar: bool, may_have_meter: bool) -> Option<Duration> {
    (has_bar.then_some(REDRAW)).or(may_have_meter.then_some(METER_READING))
}

/// Shuts down, without running what waits if the run was interrupted.
pub fn finish(executor: Executor) -> Report {
    if !is_interrupted() {
        return executor.shutdown();
    }
    let mut report = executor.shutdown_now();
    report
        .notes
        .push("the run was interrupted, and the jobs then running were cut short".into());
    report
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_meter_is_read_with_or_without_a_terminal() {
        // An AMD package's counter takes 65 s to wrap at a kilowatt.
        for has_bar in [false, true] {
            assert!(report_interval(has_bar, true).unwrap() < Duration::from_secs(30));
        }
        assert_eq!(report_interval(false, false), None);
    }
}
