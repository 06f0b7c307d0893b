//! A lane's affinity mask and signal mask.
//!
//! A job must run on its processor's present core (`affinity.rs`), and with the application's signal
//! mask (`signals.rs`). The lane remembers what it has set, and makes a system call only for a change.

use crate::platform::{Signals, os};
use crate::runtime::threads::shared::Shared;
use crate::schedule::{ProcessorId, Span, Time};

/// A lane asks the supervisor to check the cores at most this often.
const CORE_CHECK_INTERVAL: Span = Span::from_millis(100);

pub(super) struct LaneMasks {
    /// The signals that the lane blocks, or `None` while it blocks them all.
    blocked: Option<Signals>,
    /// The version of the core map under which the lane was last pinned.
    pinned_version: u32,
    next_core_check: Time,
}

impl LaneMasks {
    /// A new lane has inherited the supervisor's signal mask, which blocks them all.
    pub fn new(pinned_version: u32) -> Self {
        Self {
            blocked: None,
            pinned_version,
            next_core_check: Time::ZERO,
        }
    }

    /// Brings both masks up to date, before the lane runs a job.
    #[inline]
    pub fn update(&mut self, shared: &Shared, processor: ProcessorId) {
        let version = shared.cores.version();
        let blocked = shared.application_mask.get();
        if self.pinned_version != version {
            self.pinned_version = version;
            os::pin(shared.cores.of(processor));
        }
        if self.blocked != Some(blocked) {
            self.blocked = Some(blocked);
            os::set_blocked_signals(blocked);
        }
    }

    /// Blocks all signals, so that the kernel does not wake an idle lane to handle one.
    pub fn block_signals(&mut self) {
        if self.blocked.take().is_some() {
            os::block_signals();
        }
    }

    /// Asks the supervisor to check the cores if this lane is on the wrong core, or if some
    /// processor is waiting to get its home core back.
    pub fn check_core(&mut self, shared: &Shared, processor: ProcessorId, now: Time) {
        if now < self.next_core_check {
            return;
        }
        let is_wrong = |core| core != shared.cores.of(processor);
        if shared.cores.is_displaced() || os::current_core().is_some_and(is_wrong) {
            self.next_core_check = now + CORE_CHECK_INTERVAL;
            shared.cores.request_check();
            shared.supervisor.ring();
        }
    }
}
