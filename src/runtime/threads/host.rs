//! What the engine holds when it runs on real threads.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam::utils::CachePadded;

use super::lock_wait::{JobActivity, excusing};
use crate::engine::Host;
use crate::platform::{Alarm, AtomicBool, Lock, OsThread, prefetch_arc, spin_loop, thread};
use crate::runtime::job::Work;
use crate::schedule::Span;

pub(in crate::runtime) struct Live;

impl Host for Live {
    type Work = Arc<dyn Work>;
    type Cell<B: Send + 'static> = Arc<CachePadded<Watched<B>>>;
    type Thread = Arc<LaneThread>;

    #[inline]
    fn with<B: Send + 'static, R>(cell: &Self::Cell<B>, visit: impl FnOnce(&mut B) -> R) -> R {
        cell.with(visit)
    }

    #[inline]
    fn try_with<B: Send + 'static, R>(
        cell: &Self::Cell<B>,
        visit: impl FnOnce(&mut B) -> R,
    ) -> Option<R> {
        cell.lock.try_lock().map(|mut data| visit(&mut data))
    }

    #[inline]
    fn prefetch(work: &Self::Work) {
        prefetch_arc(work);
    }

    #[inline]
    fn prefetch_contents(work: &Self::Work) {
        work.prefetch_contents();
    }
}

/// A lock whose holder always gets to run.
///
/// A waiter that grows impatient wakes the supervisor, which then waits for the executor's lock and
/// so lends its priority, the highest, to the holder. Every other lock of this kind is waited for
/// only by the holder of the executor's, or while that holder has it, so the loan reaches there too.
pub(in crate::runtime) struct Watched<B> {
    lock: Lock<B>,
    /// `None` in best-effort mode, where it has no priority to lend.
    supervisor: Option<Arc<Alarm>>,
}

impl<B> Watched<B> {
    pub fn new(data: B, supervisor: Option<&Arc<Alarm>>) -> CachePadded<Self> {
        CachePadded::new(Self {
            lock: Lock::new(data),
            supervisor: supervisor.cloned(),
        })
    }

    #[inline]
    pub fn note_core(&self) {
        self.lock.note_core();
    }

    #[inline(always)]
    pub fn with<R>(&self, visit: impl FnOnce(&mut B) -> R) -> R {
        let call_for_help = || self.supervisor.iter().for_each(|it| it.ring());
        let wait = || excusing(|| self.lock.lock_or(call_for_help));
        visit(&mut self.lock.try_lock().unwrap_or_else(wait))
    }
}

/// What others need of a lane's thread.
pub(in crate::runtime) struct LaneThread {
    pub os: OsThread,
    parker: thread::Thread,
    /// Ends a spin.
    called: AtomicBool,
    pub(super) activity: Arc<JobActivity>,
    /// From the end of a wait until its next turn. That clears it under the executor's lock, so a step
    /// that finds it set comes before the turn, and need not wake the thread.
    is_returning: AtomicBool,
}

impl LaneThread {
    pub(super) fn current() -> Self {
        Self {
            os: OsThread::current(),
            parker: thread::current(),
            called: AtomicBool::new(false),
            activity: JobActivity::of_new_lane(),
            is_returning: AtomicBool::new(false),
        }
    }

    pub(super) fn unpark(&self) {
        self.parker.unpark();
    }

    pub(super) fn end_spin(&self) {
        // Pairs with the Acquire swap in `spin`.
        self.called.store(true, Release);
    }

    pub(super) fn spin(&self) {
        while !(self.called.load(Relaxed) && self.called.swap(false, Acquire)) {
            spin_loop();
        }
    }

    #[inline]
    pub(super) fn set_returning(&self, is_returning: bool) {
        self.is_returning.store(is_returning, Relaxed);
    }

    #[inline]
    pub(super) fn is_returning(&self) -> bool {
        self.is_returning.load(Relaxed)
    }

    pub(super) fn is_in_job(&self) -> bool {
        self.activity.is_in_job()
    }

    /// Its CPU clock, less the time that its jobs have waited for the executor's locks.
    #[inline]
    pub(super) fn cpu_time(&self) -> Option<Span> {
        let cpu = Span::from(self.os.cpu_time()?);
        Some(cpu - self.activity.lock_wait())
    }
}
