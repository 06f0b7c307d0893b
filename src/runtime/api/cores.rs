//! Chooses each processor's core when the executor is built.
//!
//! No two processors get SMT siblings, since one would slow the other down and so break its budgets.

use super::error::BuildError;
use crate::platform::{CoreId, CoreKind, SYSFS, Topology, core_kinds, online_cpus, os, thread};
use crate::report::ProcessorReport;

/// How many CPUs an affinity mask can name.
const MOST_CPUS: usize = 1024;

/// The cores that an executor may use, no two of them on one physical core.
#[derive(Clone, Debug)]
pub(super) struct Cores {
    in_order: Vec<CoreId>,
    kinds: Vec<CoreKind>,
}

impl Cores {
    /// Checks the cores that the builder has `named`. If it named none, takes those of the calling thread.
    pub fn choose(named: Option<&[usize]>) -> Result<Self, BuildError> {
        let own = os::topology();
        let Some(named) = named else {
            let kinds = core_kinds(SYSFS.as_ref(), &own.worker_cores());
            return Ok(Self::ordered_by_kind(kinds));
        };
        let is_own = |core: &usize| own.siblings(CoreId(*core)).is_some();
        let in_order = if named.iter().all(is_own) {
            check_named(named, &own)?
        } else {
            check_named(named, &reachable_cores()?)?
        };
        let kinds = core_kinds(SYSFS.as_ref(), &in_order);
        Ok(Self { in_order, kinds })
    }

    /// Processor 0's core, then processor 1's, and so on.
    pub fn in_order(&self) -> &[CoreId] {
        &self.in_order
    }

    /// A note for the report, if jobs have run on cores of different speeds.
    pub fn mixture_note(&self, processors: &[ProcessorReport]) -> Option<String> {
        let busy = processors.iter().filter(|processor| processor.busy_ns > 0);
        let used: Vec<_> = busy.filter_map(|processor| processor.core).collect();
        self.describe_mixture(&used)
    }

    fn describe_mixture(&self, used: &[usize]) -> Option<String> {
        let describe = |kind: &CoreKind| {
            let cpus = kind.cpus.iter().filter(|cpu| used.contains(&cpu.0));
            let cpus: Vec<_> = cpus.map(CoreId::to_string).collect();
            (!cpus.is_empty()).then(|| format!("{}: {}", kind.name, cpus.join(", ")))
        };
        let kinds: Vec<_> = self.kinds.iter().filter_map(describe).collect();
        (kinds.len() > 1).then(|| {
            format!(
                "jobs ran on cores of different kinds ({}); measure budgets on the slowest, or \
                 choose cores of one kind",
                kinds.join("; ")
            )
        })
    }

    /// Orders the cores by `kinds`, which has the fastest first. Jobs then stay on one kind for as long as
    /// possible, so that their budgets hold. But a kind with a single core does not come first, because
    /// the first two processors would then always differ in speed.
    fn ordered_by_kind(kinds: Vec<CoreKind>) -> Self {
        let mut order: Vec<_> = kinds.iter().map(|kind| &kind.cpus).collect();
        if let Some(leader) = order.iter().position(|cpus| cpus.len() > 1) {
            order[..=leader].rotate_right(1);
        }
        let in_order = order.into_iter().flatten().copied().collect();
        Self { in_order, kinds }
    }
}

/// Every core that the kernel lets a thread of this process move to, isolated ones included.
///
/// A temporary thread asks for all cores, and reads back what it got. Trying the cores one by one would
/// be as exact, but could leave that thread waiting behind another program's real-time work.
fn reachable_cores() -> Result<Topology, BuildError> {
    let probe = || {
        let online = online_cpus(SYSFS.as_ref());
        os::allow(&online.unwrap_or_else(|| (0..MOST_CPUS).map(CoreId).collect()));
        os::topology()
    };
    let thread = thread::Builder::new().name("drowse-probe".into());
    let thread = thread.spawn(probe).map_err(BuildError::Resources)?;
    Ok(thread.join().unwrap_or_else(|_| os::topology()))
}

/// Fails if a named core is not in `topology`, or shares a physical core with an earlier one.
fn check_named(named: &[usize], topology: &Topology) -> Result<Vec<CoreId>, BuildError> {
    let mut cores = Vec::new();
    for &core in named {
        let Some(siblings) = topology.siblings(CoreId(core)) else {
            let mut allowed: Vec<_> = topology.cores.iter().flatten().map(|cpu| cpu.0).collect();
            allowed.sort_unstable();
            return Err(BuildError::CoreNotAllowed { core, allowed });
        };
        if let Some(taken) = siblings.iter().find(|sibling| cores.contains(*sibling)) {
            return Err(BuildError::SameCore(taken.0, core));
        }
        cores.push(CoreId(core));
    }
    Ok(cores)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn machine(kinds: &[(&str, &[usize])]) -> Cores {
        let kind = |(name, cpus): &(&str, &[usize])| CoreKind {
            name: name.to_string(),
            cpus: cpus.iter().copied().map(CoreId).collect(),
        };
        Cores::ordered_by_kind(kinds.iter().map(kind).collect())
    }

    #[test]
    fn named_cores_keep_their_order_and_may_not_be_siblings() {
        let topology = Topology {
            cores: vec![vec![CoreId(0), CoreId(2)], vec![CoreId(1), CoreId(3)]],
        };
        assert_eq!(check_named(&[2, 1], &topology).unwrap(), [2, 1].map(CoreId));
        let siblings = check_named(&[3, 0, 1], &topology);
        assert!(matches!(siblings, Err(BuildError::SameCore(3, 1))));
    }

    #[test]
    fn the_fastest_kind_with_two_cores_is_used_up_first() {
        let hybrid = machine(&[("performance", &[2, 0]), ("efficiency", &[6, 5, 4])]);
        assert_eq!(hybrid.in_order(), [2, 0, 6, 5, 4].map(CoreId));
        let phone = machine(&[("prime", &[4]), ("big", &[3, 2]), ("little", &[1, 0])]);
        assert_eq!(phone.in_order(), [3, 2, 4, 1, 0].map(CoreId));
    }

    #[test]
    fn only_a_mixture_among_the_cores_used_is_noted() {
        let hybrid = machine(&[("performance", &[2, 0]), ("efficiency", &[6, 5, 4])]);
        assert_eq!(hybrid.describe_mixture(&[2, 0]), None);
        let note = hybrid.describe_mixture(&[2, 0, 6]).unwrap();
        assert!(
            note.contains("(performance: 2, 0; efficiency: 6)"),
            "{note}"
        );
    }
}
