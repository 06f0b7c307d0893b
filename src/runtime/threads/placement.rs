//! Keeping processors on cores that the process may still use.
//!
//! The supervisor may run on all the chosen cores, so whatever takes one away (a cpuset, hotplug,
//! `taskset -a`) shows in its own mask. It looks before it starts a lane, and when a lane finds
//! itself on the wrong core.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

use crate::platform::{CoreId, Topology, os};
use crate::schedule::ProcessorId;

/// Where each processor's lanes belong.
pub(in crate::runtime) struct Cores {
    cores: Vec<AtomicUsize>,
    /// Goes up whenever lanes should pin themselves again.
    version: AtomicU32,
    is_doubted: AtomicBool,
    is_displaced: AtomicBool,
}

impl Cores {
    pub(super) fn new(cores: &[CoreId]) -> Self {
        Self {
            cores: cores.iter().map(|core| core.0.into()).collect(),
            version: AtomicU32::new(0),
            is_doubted: AtomicBool::new(false),
            is_displaced: AtomicBool::new(false),
        }
    }

    #[inline]
    pub fn of(&self, id: ProcessorId) -> CoreId {
        CoreId(self.cores[id.0].load(Relaxed))
    }

    #[inline]
    pub(super) fn version(&self) -> u32 {
        // Pairs with the Release in `Placement::survey`.
        self.version.load(Acquire)
    }

    /// Whether some processor is not on its own core, which may come back.
    pub(super) fn is_displaced(&self) -> bool {
        self.is_displaced.load(Relaxed)
    }

    /// Asks the supervisor, which the caller then wakes, for a survey.
    pub(super) fn doubt(&self) {
        self.is_doubted.store(true, Release);
    }

    pub(super) fn take_doubt(&self) -> bool {
        self.is_doubted.swap(false, AcqRel)
    }
}

/// What a survey found of one processor.
pub(super) struct Finding {
    pub id: ProcessorId,
    /// Its own core, if that is not allowed.
    pub lost: Option<CoreId>,
    /// Whether there is no other for it either.
    pub is_closed: bool,
}

/// The supervisor's own.
pub(super) struct Placement {
    /// Each processor's core, as first chosen.
    homes: Vec<CoreId>,
    /// The supervisor's mask as it asks for it, and as the kernel then has it.
    asked: Vec<CoreId>,
    granted: Vec<CoreId>,
    /// Where the application's threads may run.
    application: Vec<CoreId>,
}

impl Placement {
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

    /// Runs `start` on `core`, so that the thread is born there: migrating would cost it a wake-up.
    /// Also returns whether that worked.
    pub fn on_core<R>(&self, core: CoreId, start: impl FnOnce() -> R) -> (R, bool) {
        if !os::PINNING_IS_INHERITED {
            return (start(), true);
        }
        let outcome = (os::pin(core), start());
        os::allow(&self.asked);
        (outcome.1, outcome.0)
    }

    /// Moves processors as the mask demands. Finds nothing if that has not changed.
    pub fn survey(&mut self, cores: &Cores, is_doubted: bool) -> Vec<Finding> {
        let findings = match os::allowed() {
            allowed if allowed == self.granted || allowed.is_empty() => Vec::new(),
            allowed => self.adopt(cores, allowed),
        };
        if is_doubted || !findings.is_empty() {
            cores.version.fetch_add(1, Release);
        }
        findings
    }

    fn adopt(&mut self, cores: &Cores, allowed: Vec<CoreId>) -> Vec<Finding> {
        // If asking again undoes the change, it was somebody's wish and not the kernel's rule.
        os::allow(&self.asked);
        if os::allowed() != allowed {
            os::allow(&allowed);
            (self.asked, self.application) = (allowed.clone(), allowed.clone());
        }
        self.granted = allowed;
        let places = assign(&self.homes, &os::topology());
        let fallback = places.iter().flatten().next().copied();
        let each = places.iter().zip(&self.homes).enumerate();
        let findings: Vec<_> = each
            .map(|(index, (place, home))| {
                let core = place.or(fallback).unwrap_or(*home);
                cores.cores[index].store(core.0, Relaxed);
                Finding {
                    id: ProcessorId(index),
                    lost: (*place != Some(*home)).then_some(*home),
                    is_closed: place.is_none(),
                }
            })
            .collect();
        let is_displaced = findings.iter().any(|it| it.lost.is_some());
        cores.is_displaced.store(is_displaced, Relaxed);
        findings
    }
}

/// Each processor keeps its core if it can, and otherwise gets a physical core that is free.
fn assign(homes: &[CoreId], allowed: &Topology) -> Vec<Option<CoreId>> {
    let cores = allowed.cores.iter().rev();
    let mut free = cores.filter(|cpus| !cpus.iter().any(|cpu| homes.contains(cpu)));
    let place = |home: &CoreId| match allowed.siblings(*home) {
        Some(_) => Some(*home),
        None => free.next().map(|cpus| cpus[0]),
    };
    homes.iter().map(place).collect()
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
