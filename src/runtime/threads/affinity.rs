//! Keeps each processor on a core that the process may still use. A processor's *home* is the core that it
//! got when the executor was built.
//!
//! The supervisor's affinity mask holds all the chosen cores, so whatever takes a core away (a cpuset,
//! hotplug, `taskset -a`) shows in that mask. The supervisor checks it before it starts a thread, and
//! whenever a lane finds itself on the wrong core. Only the supervisor changes the [`CoreMap`].

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

use crate::platform::{CoreId, Topology, os};
use crate::schedule::ProcessorId;

/// The core on which each processor's lanes should run now.
pub(in crate::runtime) struct CoreMap {
    cores: Vec<AtomicUsize>,
    /// Goes up whenever the lanes should pin themselves again.
    version: AtomicU32,
    is_check_requested: AtomicBool,
    is_displaced: AtomicBool,
}

impl CoreMap {
    pub(super) fn new(cores: &[CoreId]) -> Self {
        Self {
            cores: cores.iter().map(|core| core.0.into()).collect(),
            version: AtomicU32::new(0),
            is_check_requested: AtomicBool::new(false),
            is_displaced: AtomicBool::new(false),
        }
    }

    #[inline]
    pub fn of(&self, id: ProcessorId) -> CoreId {
        CoreId(self.cores[id.0].load(Relaxed))
    }

    #[inline]
    pub(super) fn version(&self) -> u32 {
        // Pairs with the Release in `Affinity::check`.
        self.version.load(Acquire)
    }

    /// Whether some processor is away from its home core, which the process may yet get back.
    pub(super) fn is_displaced(&self) -> bool {
        self.is_displaced.load(Relaxed)
    }

    /// Asks the supervisor to check the cores. The caller must then wake the supervisor.
    pub(super) fn request_check(&self) {
        self.is_check_requested.store(true, Release);
    }

    pub(super) fn take_check_request(&self) -> bool {
        self.is_check_requested.swap(false, AcqRel)
    }
}

/// Why the supervisor checks the cores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CheckReason {
    /// The supervisor is about to start a thread.
    ThreadStart,
    /// A lane asked. The lanes pin themselves again even if the supervisor's mask is unchanged, since
    /// somebody may have moved just that lane.
    Requested,
}

/// Where a processor stands after the allowed cores have changed.
pub(super) struct CoreStatus {
    pub id: ProcessorId,
    /// The processor's home core, if that is no longer allowed.
    pub lost: Option<CoreId>,
    /// Whether the processor has lost its home and found no free core, so that it takes no more jobs.
    pub is_closed: bool,
}

/// What the supervisor knows of the affinity masks.
pub(super) struct Affinity {
    /// Each processor's home core.
    homes: Vec<CoreId>,
    /// The mask that the supervisor asks for.
    asked: Vec<CoreId>,
    /// The part of `asked` that the kernel granted at the last check.
    granted: Vec<CoreId>,
    /// Where the application's threads may run.
    application: Vec<CoreId>,
}

impl Affinity {
    /// The calling thread must still have the application's mask.
    pub fn new(chosen: &[CoreId], processors: usize) -> Self {
        let application = os::allowed();
        os::allow(chosen);
        Self {
            homes: chosen[..processors].to_vec(),
            asked: chosen.to_vec(),
            granted: os::allowed(),
            application,
        }
    }

    pub fn application(&self) -> Vec<CoreId> {
        self.application.clone()
    }

    /// Pins the supervisor to `core`, so that the next thread that it starts begins there. To migrate later
    /// would cost that thread a wake-up. Returns false if the kernel refused.
    pub fn pin_for_start(&self, core: CoreId) -> bool {
        if !os::PINNING_IS_INHERITED {
            return true;
        }
        os::pin(core)
    }

    /// Undoes `pin_for_start`.
    pub fn unpin(&self) {
        if os::PINNING_IS_INHERITED {
            os::allow(&self.asked);
        }
    }

    /// Moves processors if the supervisor's mask has changed, and then returns the status of each.
    /// Returns an empty list if the mask is as it was.
    pub fn check(&mut self, map: &CoreMap, reason: CheckReason) -> Vec<CoreStatus> {
        let allowed = os::allowed();
        let has_changed = allowed != self.granted && !allowed.is_empty();
        let mut statuses = Vec::new();
        if has_changed {
            self.adopt_mask(allowed);
            statuses = self.move_processors(map);
        }
        if reason == CheckReason::Requested || !statuses.is_empty() {
            map.version.fetch_add(1, Release);
        }
        statuses
    }

    fn adopt_mask(&mut self, allowed: Vec<CoreId>) {
        // Asking for the old mask again tells the causes apart. A cpuset or an offline core still applies
        // afterwards. If the old mask does come back, somebody had set the new one on purpose, as with
        // `taskset`, and the executor keeps to the new one.
        os::allow(&self.asked);
        if os::allowed() != allowed {
            os::allow(&allowed);
            self.asked.clone_from(&allowed);
            self.application.clone_from(&allowed);
        }
        self.granted = allowed;
    }

    fn move_processors(&self, map: &CoreMap) -> Vec<CoreStatus> {
        let assigned = assign(&self.homes, &os::topology());
        // A processor that has no core of its own finishes its work on another processor's.
        let fallback = assigned.iter().flatten().next().copied();
        let mut statuses = Vec::with_capacity(self.homes.len());
        for (index, (&own_core, &home)) in assigned.iter().zip(&self.homes).enumerate() {
            let core = own_core.or(fallback).unwrap_or(home);
            map.cores[index].store(core.0, Relaxed);
            statuses.push(CoreStatus {
                id: ProcessorId(index),
                lost: (own_core != Some(home)).then_some(home),
                is_closed: own_core.is_none(),
            });
        }
        let is_displaced = statuses.iter().any(|status| status.lost.is_some());
        map.is_displaced.store(is_displaced, Relaxed);
        statuses
    }
}

/// Each processor keeps its home core if that is allowed. Otherwise it gets a free physical core, or
/// `None` if there is none.
fn assign(homes: &[CoreId], allowed: &Topology) -> Vec<Option<CoreId>> {
    let cores = allowed.cores.iter().rev();
    let mut free = cores.filter(|cpus| !cpus.iter().any(|cpu| homes.contains(cpu)));
    let core_for = |home: &CoreId| match allowed.siblings(*home) {
        Some(_) => Some(*home),
        None => free.next().map(|cpus| cpus[0]),
    };
    homes.iter().map(core_for).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_processor_moves_to_a_free_physical_core_and_never_onto_a_sibling() {
        let allowed = Topology {
            cores: [vec![0, 1], vec![4, 5]]
                .map(|cpus| cpus.into_iter().map(CoreId).collect())
                .into(),
        };
        let places = assign(&[6, 4, 2].map(CoreId), &allowed);
        assert_eq!(places, [Some(CoreId(0)), Some(CoreId(4)), None]);
    }
}
