//! The dispatcher's own thread. It sleeps until something must happen that no other thread is there
//! to do: keep a timer, start a lane, look at an overdue job, or drop a refused closure.

use std::sync::Arc;
use std::{io, mem};

use super::JoinError;
use super::cell::Work;
use super::lane::{Duty, LaneId};
use super::lane_thread;
use super::state::{Phase, Shared, State};
use super::turn::Seat;
use crate::platform::{OsThread, os, thread};
use crate::schedule::{Span, Time};

const RETRY_AFTER: Span = Span::from_millis(2);
/// After this long without a thread, a processor's jobs are cancelled, so that no `join` hangs.
const GIVE_UP_AFTER: Span = Span::from_millis(1000);

enum Chore {
    Start(Seat),
    Discard(Vec<(Arc<dyn Work>, JoinError)>),
    /// Another timer is due already.
    TurnAgain,
    Sleep,
    Exit,
}

pub(super) fn main(shared: &Arc<Shared>) {
    let granted = match shared.config.ladder {
        Some(ladder) => os::become_real_time(ladder.top),
        None => {
            os::become_responsive();
            true
        }
    };
    os::allow(&shared.config.cores);
    let alarm = shared.step(|state| {
        state.tally.priority_denied |= !granted;
        state.tally.thread_starts += 1;
        state.dispatcher.thread = Some(OsThread::current());
        state.redirect_all();
        Arc::clone(&state.dispatcher.timer.alarm)
    });
    let mut started = None;
    loop {
        let mut state = shared.state.lock();
        state.dispatcher.awake = true;
        state.catch_up(shared.now());
        // Dropping the handle of a slot's last thread detaches it, which may unmap its stack.
        let _replaced = started
            .take()
            .and_then(|(seat, outcome)| state.note_start(seat, outcome));
        state.keep_timers();
        state.settle();
        let chore = state.next_chore();
        Shared::unlock(state);
        match chore {
            Chore::Start(seat) => started = Some((seat, start_lane(shared, seat))),
            Chore::Discard(all) => all.into_iter().for_each(|(work, why)| work.discard(why)),
            Chore::TurnAgain => {}
            Chore::Sleep => alarm.wait(),
            Chore::Exit => return,
        }
    }
}

/// A thread and whether it is on its core, or why there is none.
type Start = io::Result<(thread::JoinHandle<()>, bool)>;

fn start_lane(shared: &Arc<Shared>, seat: Seat) -> Start {
    let config = &shared.config;
    let name = format!("drowse-p{}-l{}", seat.processor.0, seat.lane.0);
    let mut builder = thread::Builder::new().name(name);
    if let Some(size) = config.stack_size {
        builder = builder.stack_size(size);
    }
    // Born on its core, the thread need not migrate there, which would cost a wake-up of its own.
    let pinned = !os::PINNING_IS_INHERITED || os::pin(config.cores[seat.processor.0]);
    let shared = Arc::clone(shared);
    let handle = builder.spawn(move || lane_thread::main(&shared, seat));
    os::allow(&config.cores);
    Ok((handle?, pinned))
}

impl State {
    fn note_start(&mut self, seat: Seat, start: Start) -> Option<thread::JoinHandle<()>> {
        let now = self.now();
        let crew = &mut self.crews[seat.processor.0];
        let lane = &mut crew.lanes[seat.lane.0];
        let Ok((handle, pinned)) = start else {
            lane.duty = Duty::Vacant;
            self.tally.failed_thread_starts += 1;
            // A failure that follows a quiet spell begins a new run of them.
            let recent = crew
                .failing
                .take()
                .filter(|run| now - run.end < GIVE_UP_AFTER);
            let since = recent.map_or(now, |run| run.start);
            crew.failing = Some(since..now);
            let hopeless = now - since >= GIVE_UP_AFTER;
            crew.retry_at = now
                + if hopeless {
                    GIVE_UP_AFTER.halved()
                } else {
                    RETRY_AFTER
                };
            if hopeless && crew.is_vacant() {
                let cancelled = self.cancel_queue(seat.processor);
                let discards = cancelled
                    .into_iter()
                    .map(|work| (work, JoinError::Cancelled));
                self.dispatcher.discards.extend(discards);
            }
            self.schedule.note_change(seat.processor);
            return None;
        };
        self.tally.thread_starts += 1;
        self.tally.pinning_denied |= !pinned;
        crew.failing = None;
        lane.handle.replace(handle)
    }

    fn keep_timers(&mut self) {
        let now = self.now();
        if self.dispatcher.due > now {
            return;
        }
        for id in self.schedule.processor_ids() {
            let crew = &mut self.crews[id.0];
            if crew.dispatcher_at > now {
                continue;
            }
            if crew.retry_at <= now {
                crew.retry_at = Time::NEVER;
            }
            if crew.watch_at <= now {
                self.inspect(id);
            }
            self.schedule.note_change(id);
        }
    }

    fn next_chore(&mut self) -> Chore {
        for processor in self.schedule.processor_ids() {
            let lanes = &mut self.crews[processor.0].lanes;
            if let Some(at) = lanes.iter().position(|lane| lane.duty == Duty::Wanted) {
                lanes[at].duty = Duty::Starting;
                return Chore::Start(Seat {
                    processor,
                    lane: LaneId(at),
                });
            }
        }
        if !self.dispatcher.discards.is_empty() {
            return Chore::Discard(mem::take(&mut self.dispatcher.discards));
        }
        if self.dispatcher.due <= self.now() {
            return Chore::TurnAgain;
        }
        self.wake_owner();
        if self.phase == Phase::Draining && self.is_drained() {
            self.stop();
            return Chore::Exit;
        }
        self.dispatcher.awake = false;
        Chore::Sleep
    }
}
