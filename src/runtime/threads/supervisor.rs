//! The life of the supervisor's thread. It sleeps until something must happen that no other thread
//! is there to do: keep a timer, start a thread, or look at an overdue job.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::helpers::spawn;
use super::placement::Placement;
use super::shared::{Role, Shared};
use super::{current, futures, housekeeper, lane};
use crate::engine::{Duty, LaneId, Observation};
use crate::platform::{Alarm, os, thread};
use crate::schedule::{ProcessorId, Span};

/// It runs user code only when no housekeeper can be had, and locked memory is scarce.
const STACK_SIZE: usize = 512 << 10;

/// The threads that the supervisor has started, and that may not have ended.
pub(in crate::runtime) type Threads = Vec<thread::JoinHandle<()>>;

pub(in crate::runtime) fn start_supervisor(
    shared: &Arc<Shared>,
) -> io::Result<thread::JoinHandle<Threads>> {
    let shared = Arc::clone(shared);
    let builder = thread::Builder::new().name("drowse-dispatch".into());
    builder.stack_size(STACK_SIZE).spawn(move || {
        os::block_signals();
        current::enter(&shared, None);
        let supervisor = Supervisor {
            placement: Placement::new(&shared.setup.cores, shared.timers.len()),
            threads: Vec::new(),
            shared,
        };
        supervisor.run()
    })
}

struct Supervisor {
    shared: Arc<Shared>,
    placement: Placement,
    /// Each with whether it is past the executor's part of its life.
    threads: Vec<(thread::JoinHandle<()>, Arc<AtomicBool>)>,
}

impl Supervisor {
    fn run(mut self) -> Threads {
        let shared = Arc::clone(&self.shared);
        shared.hold(|state| state.helper_starts());
        self.take_priority();
        loop {
            if shared.cores.take_doubt() {
                self.survey(true);
            }
            futures::pass_on_reminders(&shared);
            let duty = shared.step(Role::Other, |state, now| {
                let duty = state.engine.handle_supervisor(now, shared.chores.state());
                if duty == Duty::Exit {
                    state.helper_exits();
                    state.subscribers.iter().for_each(|it| it.close());
                }
                duty
            });
            match duty {
                Duty::StartLane(lane, processor, number) => {
                    self.start_lane(lane, processor, number)
                }
                Duty::Inspect(lane, _) => self.inspect(lane),
                Duty::StartHousekeeper => self.start_housekeeper(),
                Duty::DoChores => {
                    os::become_ordinary();
                    shared.chores.run_all();
                    self.take_priority();
                }
                Duty::Again => {}
                Duty::Sleep => shared.supervisor.wait(),
                Duty::Exit => {
                    #[cfg(unix)]
                    super::watcher::close(&shared);
                    return self.threads.into_iter().map(|it| it.0).collect();
                }
            }
        }
    }

    fn take_priority(&self) {
        if self
            .shared
            .setup
            .ladder
            .is_some_and(|it| os::become_real_time(it.top()))
        {
            return;
        }
        os::become_responsive();
        if self.shared.setup.ladder.is_some() {
            self.shared.step(Role::Other, |state, now| {
                state.tally.lost_priority = true;
                state.engine.handle_lost_priority(now);
            });
        }
    }

    fn survey(&mut self, is_doubted: bool) {
        for finding in self.placement.survey(&self.shared.cores, is_doubted) {
            self.shared.step(Role::Other, |state, now| {
                state.tally.lost_core = finding.lost.or(state.tally.lost_core);
                state.engine.handle_core(now, finding.id, finding.is_closed);
            });
        }
    }

    fn inspect(&self, lane: LaneId) {
        let thread = (self.shared).hold(|state| Some(state.engine.view().thread(lane)?.0.clone()));
        let os = thread.as_ref().map(|thread| thread.os);
        let seen = Observation {
            cpu: thread.as_ref().and_then(|thread| thread.cpu_time()),
            blocked: os.and_then(|os| os.is_blocked()),
            run_limit: os::run_limit().map(Span::from),
            // Read last: a lane clears it before it can block on a lock of the executor's.
            in_job: thread.is_some_and(|thread| thread.is_in_job()),
        };
        self.shared.step(Role::Other, |state, now| {
            state.engine.handle_observation(now, seen);
        });
    }

    fn start_lane(&mut self, lane: LaneId, processor: ProcessorId, number: usize) {
        self.survey(false);
        let shared = Arc::clone(&self.shared);
        if shared.timers[processor.0].get().is_none()
            && let Ok(timer) = Alarm::new(&shared.clock)
        {
            _ = shared.timers[processor.0].set(timer);
        }
        let (core, version) = (shared.cores.of(processor), shared.cores.version());
        let name = format!("drowse-p{}-l{number}", processor.0);
        let main = move |shared: &_| lane::main(shared, lane, processor, version);
        let (started, is_pinned) = self.placement.on_core(core, || spawn(&shared, name, main));
        if !is_pinned {
            shared.hold(|state| state.tally.pinning_denied = true);
        }
        if !self.keep(started) {
            shared.step(Role::Other, |state, now| {
                state.engine.handle_failed_start(now, lane);
            });
        }
    }

    fn start_housekeeper(&mut self) {
        self.survey(false);
        let application = self.placement.application();
        let main = move |shared: &_| housekeeper::main(shared, &application);
        let started = spawn(&self.shared, "drowse-chores".into(), main);
        if !self.keep(started) {
            (self.shared).hold(|state| state.engine.handle_failed_housekeeper());
        }
    }

    /// Returns whether the thread started.
    fn keep(&mut self, started: io::Result<(thread::JoinHandle<()>, Arc<AtomicBool>)>) -> bool {
        // Dropping a handle detaches its thread, and lets its stack be used again.
        self.threads.retain(|(_, is_done)| !is_done.load(Relaxed));
        let started = started.map(|thread| self.threads.push(thread));
        if let Err(error) = &started {
            (self.shared).hold(|state| state.tally.thread_fails_to_start(error));
        }
        started.is_ok()
    }
}
