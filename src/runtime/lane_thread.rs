//! The life of a lane's thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::budget::CpuClock;
use super::cell::{Remains, Work};
use super::husks::Husk;
use super::lane::{Duty, LaneThread, Post, Signals};
use super::panic::contain;
use super::priority::LEAST_RUN_LIMIT;
use super::state::{Shared, State};
use super::turn::{Finished, Order, Seat};
use crate::platform::{Alarm, Class, OsThread, os, spin_loop, thread};
use crate::schedule::{Span, Time};

/// Long enough that the thread is sure to have blocked.
const PAUSE: Duration = Duration::from_micros(50);

pub(super) fn main(shared: &Shared, seat: Seat) {
    if !os::PINNING_IS_INHERITED {
        os::pin(shared.config.cores[seat.processor.0]);
    }
    let signals = Arc::new(Signals::default());
    let alarm = shared.state.lock().enrol(seat, Arc::clone(&signals));
    if let Some(hook) = &shared.config.on_thread_start {
        contain(|| hook());
    }
    let now = shared.now();
    let lane = Lane {
        shared,
        seat,
        signals,
        alarm,
        cpu: CpuClock::new(now),
        husks: Vec::new(),
        awake_since: now,
        limit_read_at: now,
    };
    lane.take_turns(now);
}

impl State {
    /// Introduces a new thread, and takes it down from the dispatcher's priority.
    fn enrol(&mut self, seat: Seat, signals: Arc<Signals>) -> Arc<Alarm> {
        let real_time = self.config.ladder.is_some();
        let lane = &mut self.crews[seat.processor.0].lanes[seat.lane.0];
        lane.duty = Duty::Called;
        lane.thread = Some(LaneThread {
            os: OsThread::current(),
            parker: thread::current(),
            signals,
            class: (!real_time).then_some(Class::Normal),
        });
        let level = self.next_level(seat.processor).unwrap_or_default();
        self.set_class(seat.processor, seat.lane, self.class_at(level));
        self.wake_owner();
        Arc::clone(&self.crews[seat.processor.0].timer.alarm)
    }
}

/// How a job went, and whom to tell once that is recorded.
type Ended = (Finished, Remains);

struct Lane<'a> {
    shared: &'a Shared,
    seat: Seat,
    signals: Arc<Signals>,
    alarm: Arc<Alarm>,
    cpu: CpuClock,
    /// Of the jobs since the last turn.
    husks: Vec<Husk>,
    /// When the thread last blocked, as far as it knows.
    awake_since: Time,
    limit_read_at: Time,
}

impl Lane<'_> {
    fn take_turns(mut self, mut now: Time) {
        let mut ended: Option<Ended> = None;
        loop {
            self.cpu.refresh(now);
            let mut state = self.shared.state.lock();
            state.catch_up_in_turn(self.seat.processor, now);
            let missed = ended
                .as_ref()
                .and_then(|(job, _)| state.finish(self.seat, job));
            let cpu_time = self.cpu.at_most(state.now());
            let order = state.order(self.seat, cpu_time);
            state.desk.husks.offer(&mut self.husks);
            state.settle();
            Shared::unlock(state);
            self.husks.clear();
            if let Some((_, Remains::Listener(listener))) = ended.take() {
                listener.publish(missed);
            }
            now = match order {
                Order::Run {
                    work,
                    budget,
                    has_hand,
                } => {
                    let mut last = self.run(work, budget, self.shared.now());
                    if has_hand {
                        last = self.play_hand(last);
                    }
                    let finish = ended.insert(last).0.finish;
                    self.keep_within_run_limit(finish)
                }
                Order::Wait(post) => self.wait(post),
                Order::Exit => return,
            };
        }
    }

    /// Runs the jobs dealt after the one that has `ended`, until one needs a turn to be recorded.
    fn play_hand(&mut self, mut ended: Ended) -> Ended {
        loop {
            let mut start = ended.0.finish;
            let next = self
                .signals
                .hand
                .lock()
                .play_next(ended.0, self.cpu.at_most(start));
            let Some((work, budget)) = next else { break };
            match ended.1 {
                Remains::Listener(listener) => {
                    listener.publish(None);
                    start = self.shared.now();
                }
                Remains::Husk(husk) => self.husks.push(husk),
                Remains::Nothing => {}
            }
            ended = self.run(work, budget, start);
        }
        ended
    }

    #[inline]
    fn run(&mut self, work: Arc<dyn Work>, budget: Span, start: Time) -> Ended {
        // Both stores pair with the watchdog's Acquire load.
        self.signals.in_job.store(true, Release);
        let exit = work.run();
        self.signals.in_job.store(false, Release);
        let finish = self.shared.now();
        let finished = Finished {
            start,
            finish,
            panicked: exit.panicked,
            overran: self.cpu.confirms_overrun(start, finish, budget),
        };
        (finished, exit.remains)
    }

    fn wait(&mut self, post: Post) -> Time {
        let before = self.shared.now();
        match post {
            Post::Sentry => self.alarm.wait(),
            Post::Parked => thread::park(),
            // The swap pairs with the Release store in `Bell::ring`.
            Post::Spinning => {
                while !(self.signals.called.load(Relaxed)
                    && self.signals.called.swap(false, Acquire))
                {
                    spin_loop();
                }
            }
        }
        let now = self.shared.now();
        if post != Post::Spinning && now - before > Span::from(PAUSE) {
            self.awake_since = now;
        }
        self.cpu.read(now);
        now
    }

    /// Blocks for a moment after each quarter of `RLIMIT_RTTIME`, which restarts the kernel's
    /// count. No job that keeps real-time priority has a budget above half of it.
    #[inline]
    fn keep_within_run_limit(&mut self, now: Time) -> Time {
        if now - self.awake_since.max(self.limit_read_at) < Span::from(LEAST_RUN_LIMIT / 10) {
            return now;
        }
        self.limit_read_at = now;
        let limit = self.shared.config.ladder.and_then(|_| os::run_limit());
        if limit.is_none_or(|limit| now - self.awake_since < Span::from(limit / 4)) {
            return now;
        }
        thread::sleep(PAUSE);
        self.awake_since = self.shared.now();
        self.awake_since
    }
}
