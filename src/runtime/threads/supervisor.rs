//! The main loop of the *supervisor*. It sleeps until it has a duty: to act on a timer that no lane waits
//! for, to start a thread, or to inspect a job that is past its budget.
//!
//! It runs no user code, not even a destructor or a waker, because every promise needs it to respond at once.

use std::io;
use std::sync::Arc;

use super::affinity::{Affinity, CheckReason};
use super::chores::Chore;
use super::helpers::{HelperRequest, StartedThread, ThreadList, run_helper, spawn};
use super::shared::{Role, Shared};
use super::{current, futures, housekeeper, lane};
use crate::engine::{ChoreUrgency, Chores, Duty, Fate, LaneId, Observation};
use crate::platform::{Alarm, os, thread};
use crate::runtime::job::{Work, contain};
use crate::schedule::{ProcessorId, Span};

/// The stack is smaller than the default, since the supervisor runs no user code and locked memory is scarce.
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
            affinity: Affinity::new(&shared.setup.cores, shared.timers.len()),
            threads: ThreadList::default(),
            is_short_of_threads: false,
            shared,
        };
        supervisor.run()
    })
}

struct Supervisor {
    shared: Arc<Shared>,
    affinity: Affinity,
    threads: ThreadList,
    /// Whether the latest attempt to start a thread failed.
    is_short_of_threads: bool,
}

impl Supervisor {
    fn run(mut self) -> Threads {
        self.shared.hold(|state| state.helper_starts());
        self.take_priority();
        loop {
            if self.shared.cores.take_check_request() {
                self.check_cores(CheckReason::Requested);
            }
            futures::pass_on_reminders(&self.shared);
            match self.next_duty() {
                Duty::StartLane {
                    lane,
                    processor,
                    number,
                } => {
                    self.start_lane(lane, processor, number);
                }
                Duty::Inspect { lane, .. } => self.inspect(lane),
                Duty::StartHousekeeper => self.start_housekeeper(),
                Duty::Again => {}
                Duty::Sleep => self.shared.supervisor.wait(),
                Duty::Exit => {
                    #[cfg(unix)]
                    super::watcher::close(&self.shared);
                    self.drop_hook();
                    return self.threads.take();
                }
            }
        }
    }

    /// Takes a step, and returns the engine's next duty. This also starts a helper that has been asked for.
    /// While threads cannot be started, it tells the handles of the closures that the engine has discarded.
    fn next_duty(&mut self) -> Duty {
        let shared = &self.shared;
        let mut helper_request = None;
        let mut stranded = None;
        let duty = shared.step(Role::Other, |state, now| {
            let chores = Chores {
                more_may_come: state.threads_leaving_chores > 0
                    || !shared.blocking_calls.have_ended(),
                ..shared.chores.state()
            };
            let duty = state.engine.handle_supervisor(now, chores);
            if duty == Duty::Sleep {
                helper_request = state.helper_request.take();
            }
            if self.is_short_of_threads {
                stranded = state.engine.poll_discards();
            }
            if duty == Duty::Exit {
                state.helper_exits();
                for subscriber in &state.subscribers {
                    subscriber.close();
                }
            }
            duty
        });
        for (work, fate) in stranded.into_iter().flatten() {
            self.discard_without_housekeeper(work, fate);
        }
        if let Some(request) = helper_request {
            self.start_helper(request);
        }
        duty
    }

    /// A housekeeper may never come to drop the closure. Its handle is told first, so that no `join`
    /// waits for that.
    fn discard_without_housekeeper(&self, work: Arc<dyn Work>, fate: Fate) {
        if fate == Fate::Cancelled
            && let Some(waker) = work.publish_cancellation()
        {
            self.shared.chores.push(Chore::Wake(waker, work.kind()));
        }
        self.shared
            .delegate(Chore::Discard(work, fate), ChoreUrgency::Normal);
    }

    fn take_priority(&self) {
        let Some(priorities) = self.shared.setup.priorities else {
            os::become_responsive();
            return;
        };
        if !os::become_real_time(priorities.top()) {
            os::become_responsive();
            self.shared.step(Role::Other, |state, now| {
                state.thread_stats.lost_priority = true;
                state.engine.handle_lost_priority(now);
            });
        }
    }

    fn check_cores(&mut self, reason: CheckReason) {
        for status in self.affinity.check(&self.shared.cores, reason) {
            self.shared.step(Role::Other, |state, now| {
                state.thread_stats.lost_core = status.lost.or(state.thread_stats.lost_core);
                state.engine.handle_core(now, status.id, status.is_closed);
            });
        }
    }

    fn inspect(&self, lane: LaneId) {
        let thread = self.shared.hold(|state| {
            let view = state.engine.view();
            let (thread, _) = view.thread(lane)?;
            Some(Arc::clone(thread))
        });
        let os = thread.as_ref().map(|thread| thread.os);
        let seen = Observation {
            cpu: thread.as_ref().and_then(|thread| thread.cpu_time()),
            blocked: os.and_then(|os| os.is_blocked()),
            run_limit: os::run_limit().map(Span::from),
            // This is read last, because a lane clears it before it can block on a lock of the executor's.
            in_job: thread.is_some_and(|thread| thread.is_in_job()),
        };
        self.shared.step(Role::Other, |state, now| {
            state.engine.handle_observation(now, seen);
        });
    }

    fn start_lane(&mut self, lane: LaneId, processor: ProcessorId, number: usize) {
        self.check_cores(CheckReason::ThreadStart);
        let shared = Arc::clone(&self.shared);
        if shared.timers[processor.0].get().is_none()
            && let Ok(timer) = Alarm::new(&shared.clock)
        {
            _ = shared.timers[processor.0].set(timer);
        }
        let core = shared.cores.of(processor);
        let version = shared.cores.version();
        let name = format!("drowse-p{}-l{number}", processor.0);
        let main = move |shared: &_| lane::main(shared, lane, processor, version);
        let is_pinned = self.affinity.pin_for_start(core);
        let started = spawn(&shared, name, main);
        self.affinity.unpin();
        if !is_pinned {
            shared.hold(|state| state.thread_stats.pinning_denied = true);
        }
        if self.keep_handle(started).is_err() {
            shared.step(Role::Other, |state, now| {
                state.engine.handle_failed_start(now, lane);
            });
        }
    }

    fn start_housekeeper(&mut self) {
        self.check_cores(CheckReason::ThreadStart);
        let application = self.affinity.application();
        let main = move |shared: &_| housekeeper::main(shared, &application);
        let started = spawn(&self.shared, "drowse-chores".into(), main);
        if self.keep_handle(started).is_err() {
            self.shared
                .hold(|state| state.engine.handle_failed_housekeeper());
        }
    }

    fn start_helper(&mut self, request: HelperRequest) {
        self.check_cores(CheckReason::ThreadStart);
        let application = self.affinity.application();
        let main = move |shared: &_| {
            os::allow(&application);
            run_helper(shared, request.main);
        };
        let started = spawn(&self.shared, request.name.into(), main);
        if let Err(error) = self.keep_handle(started) {
            (request.on_failure)(&self.shared, error);
        }
    }

    /// Drops the `on_thread_start` hook. Its destructor is user code, so it gets a thread of its own, which a
    /// shutdown joins like any other. If that thread cannot be started, the hook is leaked.
    fn drop_hook(&mut self) {
        if self.shared.setup.on_thread_start.lock().is_none() {
            return;
        }
        let main = |shared: &Arc<Shared>| {
            os::become_ordinary();
            let hook = shared.setup.on_thread_start.lock().take();
            contain(|| drop(hook));
        };
        let started = spawn(&self.shared, "drowse-chores".into(), main);
        if self.keep_handle(started).is_err() {
            std::mem::forget(self.shared.setup.on_thread_start.lock().take());
        }
    }

    /// Keeps a new thread's handle for the shutdown to join, or notes that the start has failed.
    fn keep_handle(&mut self, started: io::Result<StartedThread>) -> io::Result<()> {
        self.is_short_of_threads = started.is_err();
        self.threads.add(started?);
        Ok(())
    }
}
